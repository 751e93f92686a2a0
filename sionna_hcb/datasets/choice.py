"""Choosing the variable and the layout that hold a user's channels, or asking which."""

import itertools
from collections.abc import Mapping, Sequence
from pathlib import Path

from sionna_hcb import _checks
from sionna_hcb.datasets.axes import (
    Antennas,
    Layout,
    fits,
    given_layout,
    likely_layouts,
    possible_layouts,
)
from sionna_hcb.datasets.variables import Variable, are_parts, joined, with_parts_joined

MOST_SHOWN = 8  # variables or layouts in one message


def choose(
    path: Path,
    found: Mapping[str, Variable],
    antennas: Antennas,
    name: str | None,
    axes: str | Sequence[str] | None,
) -> tuple[str, Variable, Layout]:
    """The one variable and layout that fit."""
    offered = with_parts_joined(found) if name is None else {name: _named(path, found, name)}

    def layouts(variable: Variable) -> list[Layout]:
        if axes is not None:
            return [layout] if fits(layout := given_layout(axes), variable.shape, antennas) else []
        may_be_parts = 2 in variable.shape and variable.is_real
        from_matlab = path.suffix.lower() == ".mat"
        return likely_layouts(
            variable.shape, antennas, may_be_parts, from_matlab, variable.cell_axes
        )

    options = {key: fitting for key, each in offered.items() if (fitting := layouts(each))}
    options = {key: each for key, each in options.items() if "trial" in each[0]} or options
    if not options:
        raise _nothing_fits(path, offered, antennas, axes)
    if len(options) > 1:
        remedy = f"any of {_some(list(options))} could be the channels; choose one (--variable)"
        one, other = list(options)[:2]
        if are_parts(offered[one], offered[other]):
            remedy += f", or give a real and an imaginary part as --variable {one},{other}"
        raise _checks.refuse("variable", None, remedy)
    ((name, candidates),) = options.items()
    if len(candidates) > 1:
        shape = list(offered[name].shape)
        remedy = f"the shape {shape} could be {_either(candidates)}; choose one (--axes)"
        raise _checks.refuse("axes", None, remedy)
    return name, offered[name], candidates[0]


def _named(path: Path, found: Mapping[str, Variable], name: str) -> Variable:
    """One variable, or "a,b" for a + j·b. A field follows a dot or a slash."""
    if name in found:
        return found[name]
    spellings = {key.replace("/", "."): each for key, each in found.items()}
    names = [part.strip().strip("/").replace("/", ".") for part in str(name).split(",")]
    if not set(names) <= spellings.keys():
        raise _checks.refuse("variable", name, f"{path.name} holds {_listed(found)}")
    parts = [spellings[each] for each in names]
    if len(parts) == 1:
        return parts[0]
    if len(parts) > 2 or not are_parts(*parts):
        remedy = "give one name, or those of a real and an imaginary part of the same shape"
        raise _checks.refuse("variable", name, remedy)
    return joined(*parts)


def _nothing_fits(
    path: Path,
    offered: Mapping[str, Variable],
    antennas: Antennas,
    axes: str | Sequence[str] | None,
) -> ValueError:
    ends = f"{antennas[1]} receive and {antennas[0]} transmit antennas"
    for name, variable in offered.items():
        if readings := possible_layouts(variable.shape, antennas):
            unmet = "no usual layout" if axes is None else f"the axes {axes!r}"
            remedy = (
                f"{name} has the shape {list(variable.shape)}, which "
                f"{'is' if axes is None else 'does not fit'} {unmet} for {ends}; give --axes "
                f"{_either(readings)}. A trial there may also be a subcarrier, a path (added up), "
                "a part (real and imaginary), or first (only its first entry is read)"
            )
            return _checks.refuse("channel", path, remedy)
    remedy = (
        f"it holds {_listed(offered)}, and nothing there has {ends}; give the arrays that the "
        "channels are for (--rx, --tx)"
    )
    return _checks.refuse("channel", path, remedy)


def _listed(found: Mapping[str, Variable]) -> str:
    return _some([f"{name} {list(each.shape)}" for name, each in found.items()]) or "no numbers"


def _some(words: Sequence[str]) -> str:
    more = len(words) - MOST_SHOWN
    return ", ".join(words[:MOST_SHOWN]) + (f" and {more} more" if more > 0 else "")


def _either(layouts: Sequence[Layout]) -> str:
    return " or ".join(",".join(layout) for layout in itertools.islice(layouts, MOST_SHOWN))
