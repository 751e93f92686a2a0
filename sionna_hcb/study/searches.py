"""The searches of a study: known by name, made by a user's function, or ready layers."""

import inspect
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from sionna_hcb import _checks
from sionna_hcb.choosers.own.method import Method
from sionna_hcb.report.curves import CAPACITY, MAX_RATE, REFERENCES
from sionna_hcb.study.own_methods import IN_A_FILE, as_method, from_file

Search = Any  # a name, f(tx_codebook, rx_codebook, num_beams=, precision=), or a layer


class Named(NamedTuple):
    """A public class, and the argument that "name:number" sets, with its largest value."""

    layer: str
    argument: str | None = None
    most: int = 0
    options: Mapping[str, Any] = {}


SEARCHES = {
    "hierarchical": Named("HierarchicalSearch", "num_branches", _checks.MAX_BRANCHES),
    "adaptive": Named("AdaptiveSearch", "num_pilots", _checks.MAX_PILOTS),
    "noncoherent": Named("AdaptiveSearch", "num_pilots", _checks.MAX_PILOTS, {"coherent": False}),
    "exhaustive": Named("ExhaustiveSearch"),
    "planned": Named("HierarchicalSearch", "num_pilots", _checks.MAX_PILOTS),
    "compressive": Named("SparseEstimator", "num_pilots", _checks.MAX_PILOTS),
}
PARALLEL = "parallel-"
SEARCHES |= {PARALLEL + name: entry for name, entry in SEARCHES.items()}
ALIASES = {"tree": "hierarchical", "parallel": "parallel-planned", "sweep": "exhaustive"}
ALIASES |= {"parallel-tree": "parallel-hierarchical"}


def checked_searches(name: str, value: Any) -> tuple[Search, ...] | dict[str, Search]:
    if isinstance(value, Mapping):
        searches = {str(key).strip(): _canonical(each) for key, each in value.items()}
        _check_names(name, searches, len(value))
        return searches
    given = value if isinstance(value, list | tuple) else [value]
    listed = tuple(dict.fromkeys(map(_canonical, given)))
    _check_names(name, by_name(listed), len(listed))
    return listed


def _check_names(setting: str, searches: Mapping[str, Search], count: int) -> None:
    """Refuse names that two curves would share. Own methods bring further references."""
    taken = [*REFERENCES, *([CAPACITY, MAX_RATE] if any(map(is_method, searches.values())) else [])]
    if len(searches) < count or searches.keys() & {"", *taken}:
        remedy = f"give each search a name of its own, in a dict, other than {', '.join(taken)}"
        raise _checks.refuse(setting, list(searches), remedy)


def by_name(searches: Sequence[Search] | Mapping[str, Search]) -> dict[str, Search]:
    if isinstance(searches, Mapping):
        return dict(searches)
    return {label_of(search): search for search in searches}


def is_ready(search: Search) -> bool:
    """Whether it is a layer, which has its own codebooks, beams and pilots."""
    return hasattr(search, "tx_codebook") and not inspect.isclass(search)


def is_method(search: Search) -> bool:
    """Whether it is a user's own method, with or without its codebooks."""
    return isinstance(getattr(search, "method", search), Method)


def finds_beams(search: Search) -> bool:
    """Whether it returns beam indices, and not an estimate of the channel, as far as is known."""
    if isinstance(search, str):
        return SEARCHES[search.partition(":")[0]].layer != "SparseEstimator"
    if is_method(search):
        return False
    kind = search if inspect.isclass(search) else type(search)
    return "SparseEstimator" not in (base.__name__ for base in kind.__mro__)


def takes_ports(search: Search) -> bool:
    return finds_beams(search) and not is_ready(search)


def is_parallel(search: Search) -> bool:
    return isinstance(search, str) and search.startswith(PARALLEL)


def takes_budget(search: Search) -> bool:
    """Whether it takes a number of pilots, and has none of its own."""
    if isinstance(search, Method):
        return True
    is_bare = isinstance(search, str) and search in SEARCHES
    return is_bare and SEARCHES[search].argument == "num_pilots"


def _canonical(search: Search) -> Search:
    if is_ready(search) or is_method(search):
        return search
    if isinstance(search, str) and (in_file := IN_A_FILE.fullmatch(search.strip())):
        return _canonical(from_file(*in_file.groups()))
    if inspect.isclass(search) or inspect.isfunction(search):
        return _checked_maker(search)
    kind, colon, number = str(search).partition(":")
    kind = _checks.choice("search", ALIASES.get(kind.strip().lower(), kind), SEARCHES)
    argument = SEARCHES[kind].argument
    most = SEARCHES[kind].most
    if colon and not (number.strip().isdecimal() and 1 <= int(number) <= most):
        remedy = f"write {kind}:N with {argument} N from 1 to {most}" if most else f"write {kind}"
        raise _checks.refuse("search", search, remedy)
    return f"{kind}:{int(number)}" if colon else kind


def _checked_maker(maker: Search) -> Search:
    """Return what makes a search of two codebooks, or a method for a design `f(h)`."""
    signature = inspect.signature(maker)
    if next(iter(signature.parameters), None) == "trial":
        raise _checks.refuse("search", f"{label_of(maker)}{signature}", "put @hcb.method above it")
    if next(iter(signature.parameters), None) == "h" or (
        len(signature.parameters) == 1 and not _takes_two(signature)
    ):
        return as_method(maker)
    if not _takes_two(signature):
        remedy = "give a function of two codebooks or of h, or one of a trial under @hcb.method"
        raise _checks.refuse("search", f"{label_of(maker)}{signature}", remedy)
    return maker


def _takes_two(signature: inspect.Signature) -> bool:
    try:
        signature.bind_partial("tx_codebook", "rx_codebook")
    except TypeError:
        return False
    return True


def label_of(search: Search) -> str:
    return search if isinstance(search, str) else getattr(search, "__name__", type(search).__name__)
