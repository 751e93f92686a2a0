"""The searches of a study: known by name, made by a user's function, or ready layers."""

import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple, Protocol, TypeAlias, TypeGuard, cast

from sionna_hcb import _checks
from sionna_hcb.choosers.own.method import Method
from sionna_hcb.codebook.book import Codebook
from sionna_hcb.report.curves import CAPACITY, MAX_RATE, REFERENCES
from sionna_hcb.study.own_methods import IN_A_FILE, as_method, from_file

if TYPE_CHECKING:
    from sionna_hcb.pilots.impairments import Impairments


class ReadyLayer(Protocol):
    """A search, an estimator or a method that the user has made already, on its own codebooks."""

    @property
    def tx_codebook(self) -> Codebook: ...
    @property
    def impairments(self) -> "Impairments": ...
    def _setting_names(self) -> Iterable[str]: ...


# A class or a function that makes a layer, as f(tx_codebook, rx_codebook, num_beams=, precision=).
Maker: TypeAlias = Callable[..., object]
Search: TypeAlias = str | Method | ReadyLayer | Maker

# What a user may give as `searches`, and what `checked_searches` makes of it. The entries of a
# list or a dict are `object`, since that is what a type checker infers for names beside layers.
SearchesLike: TypeAlias = Search | Sequence[object] | Mapping[str, object]
CheckedSearches: TypeAlias = tuple[Search, ...] | dict[str, Search]


class Named(NamedTuple):
    """One of our searches, which a study knows by its name.

    Attributes:
        layer: the name of its public class.
        argument: the argument of that class that "name:number" sets, or None if it takes no number.
        most: the largest such number.
        options: further arguments of that class.
    """

    layer: str
    argument: str | None = None
    most: int = 0
    options: Mapping[str, bool] = {}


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
ALIASES = {
    "tree": "hierarchical",
    "parallel": "parallel-planned",
    "sweep": "exhaustive",
    "parallel-tree": "parallel-hierarchical",
}


def checked_searches(name: str, value: object) -> CheckedSearches:
    """Return the searches in their standard form, in a dict if they were named, or else a tuple."""
    if isinstance(value, Mapping):
        searches = {str(key).strip(): _canonical(each) for key, each in value.items()}
        _check_names(name, searches, len(value))
        return searches
    given = value if isinstance(value, list | tuple) else [value]
    distinct = tuple(dict.fromkeys(map(_canonical, given)))
    _check_names(name, by_name(distinct), len(distinct))
    return distinct


def _check_names(setting: str, searches: Mapping[str, Search], num_given: int) -> None:
    """Refuse a name that is empty, or that two curves would share."""
    reserved = list(REFERENCES)
    if any(map(is_method, searches.values())):  # which bring further references
        reserved += [CAPACITY, MAX_RATE]
    has_repeats = len(searches) < num_given
    if has_repeats or any(name == "" or name in reserved for name in searches):
        remedy = f"give each search a name of its own, in a dict, other than {', '.join(reserved)}"
        raise _checks.refuse(setting, list(searches), remedy)


def by_name(searches: Sequence[Search] | Mapping[str, Search]) -> dict[str, Search]:
    """Return a new dict of the searches, under the names of their curves."""
    if isinstance(searches, Mapping):
        return dict(searches)
    return {label_of(search): search for search in searches}


def label_of(thing: object) -> str:
    """Return a text itself, the name of a function or a class, or that of an object's class."""
    if isinstance(thing, str):
        return thing
    return getattr(thing, "__name__", type(thing).__name__)


def layer_of(name: str) -> str:
    """Return the name of the class behind one of our searches, such as "adaptive:12"."""
    kind, _, _ = name.partition(":")
    return SEARCHES[kind].layer


def is_ready(search: object) -> TypeGuard[ReadyLayer]:
    """Return whether it is a layer, which has its own codebooks, beams and pilots."""
    return hasattr(search, "tx_codebook") and not inspect.isclass(search)


def is_method(search: object) -> bool:
    """Return whether it is a user's own method, with or without its codebooks."""
    return isinstance(getattr(search, "method", search), Method)


def finds_beams(search: Search) -> bool:
    """Return whether it gives beam indices, and not a channel estimate, as far as is known."""
    if isinstance(search, str):
        return layer_of(search) != "SparseEstimator"
    if is_method(search):
        return False
    kind = search if inspect.isclass(search) else type(search)
    # The class is known by its name, since its import would load a framework.
    return all(base.__name__ != "SparseEstimator" for base in kind.__mro__)


def takes_ports(search: Search) -> bool:
    """Return whether the study's `num_beams` and `num_ports` apply to it."""
    return finds_beams(search) and not is_ready(search)


def is_parallel(search: Search | None) -> bool:
    """Return whether it is one of ours whose receiver listens on several beams at once."""
    return isinstance(search, str) and search.startswith(PARALLEL)


def takes_budget(search: Search) -> bool:
    """Return whether it takes a number of pilots, and has none of its own."""
    if isinstance(search, Method):
        return True
    if isinstance(search, str) and search in SEARCHES:  # a name without a number
        return SEARCHES[search].argument == "num_pilots"
    return False


def _canonical(search: object) -> Search:
    """Return one search in its standard form, or refuse it."""
    if is_ready(search) or is_method(search):
        return cast(Search, search)
    if isinstance(search, str):
        in_file = IN_A_FILE.fullmatch(search.strip())
        if in_file:
            file, name = in_file.groups()
            return _canonical(from_file(file, name))
    if inspect.isclass(search) or inspect.isfunction(search):
        return _checked_maker(search)
    return _checked_name(search)


def _checked_name(search: object) -> str:
    """Return the name of one of our searches in its standard spelling, with any number."""
    given_kind, colon, number = str(search).partition(":")
    without_alias = ALIASES.get(given_kind.strip().lower(), given_kind)
    kind = _checks.choice("search", without_alias, SEARCHES)
    if not colon:
        return kind
    argument = SEARCHES[kind].argument
    most = SEARCHES[kind].most
    if not (number.strip().isdecimal() and 1 <= int(number) <= most):
        remedy = f"write {kind}:N with {argument} N from 1 to {most}" if most else f"write {kind}"
        raise _checks.refuse("search", search, remedy)
    return f"{kind}:{int(number)}"


def _checked_maker(maker: Maker) -> Maker | Method:
    """Return what makes a search of two codebooks, or a method for a design `f(h)`."""
    signature = inspect.signature(maker)
    first_parameter = next(iter(signature.parameters), None)
    if first_parameter == "trial":
        raise _checks.refuse("search", f"{label_of(maker)}{signature}", "put @hcb.method above it")
    takes_two = _takes_two_codebooks(signature)
    takes_only_one = len(signature.parameters) == 1 and not takes_two
    if first_parameter == "h" or takes_only_one:
        return as_method(maker)
    if not takes_two:
        remedy = "give a function of two codebooks or of h, or one of a trial under @hcb.method"
        raise _checks.refuse("search", f"{label_of(maker)}{signature}", remedy)
    return maker


def _takes_two_codebooks(signature: inspect.Signature) -> bool:
    try:
        signature.bind_partial("tx_codebook", "rx_codebook")
    except TypeError:
        return False
    return True
