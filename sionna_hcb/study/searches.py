"""The searches that a study knows by name."""

import inspect
import uuid
from typing import Any

import sionna_hcb
from sionna_hcb import _checks
from sionna_hcb.codebook.book import Codebook

# name: the public class, and the argument that "name:number" sets, with its largest value
SEARCHES = {
    "hierarchical": ("HierarchicalSearch", "num_branches", _checks.MAX_BRANCHES),
    "adaptive": ("AdaptiveSearch", "num_pilots", _checks.MAX_PILOTS),
    "exhaustive": ("ExhaustiveSearch", None, 0),
    "planned": ("HierarchicalSearch", "num_pilots", _checks.MAX_PILOTS),
}
PARALLEL = "parallel-"
SEARCHES |= {PARALLEL + name: entry for name, entry in SEARCHES.items()}
ALIASES = {"tree": "hierarchical", "parallel": "parallel-planned", "sweep": "exhaustive"}
ALIASES |= {"parallel-tree": "parallel-hierarchical"}


def checked_searches(name: str, value: Any) -> tuple[Any, ...]:
    given = value if isinstance(value, list | tuple) else [value]
    searches = tuple(dict.fromkeys(map(_canonical, given)))
    if len(set(labels := list(map(label_of, searches)))) < len(labels):
        raise _checks.refuse(name, labels, "give each of your searches a name of its own")
    return searches


def _canonical(search: Any) -> Any:
    if inspect.isclass(search) or inspect.isfunction(search):
        return search
    kind, colon, number = str(search).partition(":")
    kind = _checks.choice("search", ALIASES.get(kind.strip().lower(), kind), SEARCHES)
    _, argument, most = SEARCHES[kind]
    if colon and not (number.strip().isdecimal() and 1 <= int(number) <= most):
        remedy = f"write {kind}:N with {argument} N from 1 to {most}" if most else f"write {kind}"
        raise _checks.refuse("search", search, remedy)
    return f"{kind}:{int(number)}" if colon else kind


def label_of(search: Any) -> str:
    return search if isinstance(search, str) else search.__name__


def is_parallel(search: Any) -> bool:
    return isinstance(search, str) and search.startswith(PARALLEL)


def identity(thing: Any) -> str:
    """Nothing shows whether a user's code has changed, so no two runs of it count as the same."""
    name = getattr(thing, "__name__", type(thing).__name__)
    return thing if isinstance(thing, str) else f"{name}, run {uuid.uuid4().hex[:8]}"


def build(search: Any, tx: Codebook, rx: Codebook, **options: Any) -> Any:
    """A planned search without a number gets the pilots of the paper's tree."""
    if not isinstance(search, str):
        return search(tx, rx, **options)
    kind, _, number = search.partition(":")
    name, argument, _ = SEARCHES[kind]
    layer = getattr(sionna_hcb, name)
    if number:
        options[str(argument)] = int(number)
    elif kind.endswith("planned"):
        options["num_pilots"] = layer(tx, rx, **options).num_pilots
    return layer(tx, rx, parallel=is_parallel(search), **options)
