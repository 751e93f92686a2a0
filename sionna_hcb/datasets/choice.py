"""Choosing the variable and the layout that hold a user's channels, or asking which."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from sionna_hcb import _checks
from sionna_hcb.datasets import axes as layouts
from sionna_hcb.datasets.axes import FOLD, Antennas, Layout
from sionna_hcb.datasets.variables import (
    Variable,
    are_parts,
    joined,
    unfolded,
    with_parts_joined,
)

MOST_SHOWN = 8  # variables or layouts in one message


class Reading(NamedTuple):
    """One way to read a variable as channels.

    Attributes:
        variable: the variable with an axis for each role, also where the file has folded several
            roles into one axis.
        layout: the roles of those axes.
        words: the stored axes as `--axes` would name them.
        pair: what the user called the two real numbers of an entry, such as "part" or "polar", or
            None if the user named none.
    """

    variable: Variable
    layout: Layout
    words: Layout
    pair: str | None = None


class Question(NamedTuple):
    """What is known of the channels that are looked for in a file.

    Attributes:
        path: the file.
        antennas: the numbers of transmit and of receive antennas.
        num_users: how many users a trial serves together.
        axes: the roles of the axes as the user gave them, or None if they are to be guessed.
    """

    path: Path
    antennas: Antennas
    num_users: int
    axes: str | Sequence[str] | None

    def readings(self, variable: Variable) -> list[Reading]:
        """Return the reading that the user gave if it fits, or else the usual ones that fit."""
        if self.axes is not None:
            reading = self._as_given(variable, layouts.given_axes(self.axes))
            return [reading] if reading else []
        if self.num_users > 1:
            usual = self._with_exactly_the_users(variable)
        else:
            may_be_parts = 2 in variable.shape and variable.is_real
            from_matlab = self.path.suffix.lower() == ".mat"
            usual = layouts.likely_layouts(
                variable.shape, self.antennas, may_be_parts, from_matlab, variable.cell_axes
            )
        return [Reading(variable, layout, layout) for layout in usual]

    def in_any_order(self, variable: Variable) -> list[Layout]:
        """Return every layout that the sizes allow, those with a folded axis last."""
        shape = variable.shape
        if 0 in shape:
            return []
        is_real = variable.is_real
        folded = layouts.folded_layouts(shape, self.antennas, is_real)
        if self.num_users == 1:
            return layouts.possible_layouts(shape, self.antennas, is_real) + folded
        with_users = layouts.layouts_with_users(shape, self.antennas, is_real, self.num_users)
        folded_with_users = [
            layouts.replaced(layout, axis, "user")
            for layout in folded
            for axis, role in enumerate(layout)
            if role == "trial" and shape[axis] >= self.num_users
        ]
        return with_users + folded_with_users

    def _with_exactly_the_users(self, variable: Variable) -> list[Layout]:
        """Return the layouts without a folded axis that have as many users as are served.

        Between equal arrays the receive antennas come first, as they do for one user.
        """
        found = [
            layout
            for layout in self.in_any_order(variable)
            if variable.shape[layout.index("user")] == self.num_users
            and FOLD not in "".join(layout)
        ]
        num_tx, num_rx = self.antennas
        if num_tx == num_rx and num_tx > 1:
            return [layout for layout in found if layout.index("rx") < layout.index("tx")]
        return found

    def _as_given(self, variable: Variable, given: list[Layout]) -> Reading | None:
        """Return the reading with the user's words for each axis, or None if they do not fit."""
        words = tuple(FOLD.join(axis) for axis in given)
        pairs = [word for axis in given for word in axis if layouts.role_of(word) == "part"]
        if variable.is_joined:  # its two variables may be named as a further axis
            given = [axis for axis in given if axis != tuple(pairs)]
        sizes = layouts.folded_sizes(given, variable.shape, self.antennas, self.num_users)
        if sizes is None:
            return None
        variable = unfolded(variable, sizes)
        layout = tuple(layouts.role_of(word) for axis in given for word in axis)
        if not layouts.fits(layout, variable.shape, self.antennas):
            return None
        if self.num_users == 1:  # each user is then a trial
            layout = tuple("trial" if role == "user" else role for role in layout)
        elif layout.count("user") != 1:
            return None
        return Reading(variable, layout, words, pairs[0] if pairs else None)


def choose(
    question: Question, found: Mapping[str, Variable], name: str | None
) -> tuple[str, Reading]:
    """Return the name of the variable that holds the channels, and its reading.

    `name` is the user's choice among the variables `found`, or None. Unless exactly one variable
    and one reading fit, this raises an error that says what to give.
    """
    if name is None:
        offered = with_parts_joined(found)
        name = _the_channels(question, offered)
        variable = offered[name]
    else:
        variable = _named(question.path, found, name)
    readings = question.readings(variable)
    if not readings:
        raise _no_usual_reading(question, name, variable)
    if len(readings) > 1:
        either = _either([reading.words for reading in readings])
        remedy = f"the shape {list(variable.shape)} could be {either}; choose one (--axes)"
        raise _checks.refuse("axes", None, remedy)
    return name, readings[0]


def _the_channels(question: Question, offered: Mapping[str, Variable]) -> str:
    """Return the name of the only variable that can be meant.

    One in a usual layout is taken unless a larger one fits in some other order, since a saved
    workspace holds a loop's last channel beside all of them.
    """
    sizes = {name: math.prod(variable.shape) for name, variable in offered.items()}
    readings = {name: question.readings(variable) for name, variable in offered.items()}
    fitting = [name for name in offered if readings[name] or question.in_any_order(offered[name])]
    fitting.sort(key=lambda name: -sizes[name])
    if not fitting:
        raise _nothing_fits(question, offered)

    readable = [name for name in fitting if readings[name]]
    with_trials = [name for name in readable if "trial" in readings[name][0].layout]
    usual = with_trials or readable
    if len(usual) == 1 and (question.axes is not None or sizes[usual[0]] == sizes[fitting[0]]):
        return usual[0]
    if len(fitting) == 1:
        return fitting[0]
    raise _several_fit(offered, fitting)


def _several_fit(offered: Mapping[str, Variable], fitting: Sequence[str]) -> ValueError:
    """Return the error that asks which of the fitting variables is meant."""
    listed = _listed({name: offered[name] for name in fitting})
    remedy = f"any of {listed} could be the channels; choose one (--variable)"
    one, other = fitting[:2]
    if are_parts(offered[one], offered[other]):
        remedy += (
            f", or give a real and an imaginary part as --variable {one},{other}; for a magnitude "
            "and a phase, also end --axes in polar"
        )
    return _checks.refuse("variable", None, remedy)


def _named(path: Path, found: Mapping[str, Variable], name: str) -> Variable:
    """Return the variable that the user named, which for "a,b" is a + j·b.

    The field of a struct may follow a dot or a slash.
    """
    if name in found:
        return found[name]
    spellings = {key.replace("/", "."): each for key, each in found.items()}
    names = [part.strip().strip("/").replace("/", ".") for part in str(name).split(",")]
    if not set(names) <= spellings.keys():
        raise _checks.refuse("variable", name, f"{path.name} holds {_listed(found)}")
    parts = [spellings[each] for each in names]
    if len(parts) == 1:
        return parts[0]
    real, imag = parts[:2]
    if len(parts) > 2 or not are_parts(real, imag):
        remedy = "give one name, or those of a real and an imaginary part of the same shape"
        raise _checks.refuse("variable", name, remedy)
    return joined(real, imag)


def _no_usual_reading(question: Question, name: str, variable: Variable) -> ValueError:
    """Return the error for a variable without a reading, which lists the axes that would fit."""
    possible = question.in_any_order(variable)
    if not possible:
        return _nothing_fits(question, {name: variable})
    axes = question.axes
    problem = "is no usual layout" if axes is None else f"does not fit the axes {axes!r}"
    request = "give" if question.num_users == 1 else "say which axis holds the users, with"
    remedy = (
        f"{name} has the shape {list(variable.shape)}, which {problem} for {_wanted(question)}; "
        f"{request} --axes {_either(possible)}. A trial there may also be a subcarrier, a path "
        "(added up), a part (real and imaginary), or first (only its first entry is read)"
    )
    if any(FOLD in word for layout in possible for word in layout):
        remedy += (
            ". Names joined by a colon share one axis, and the last counts fastest: part:tx is "
            "[Re H, Im H], rx:tx is NumPy's reshape of H, and tx:rx is MATLAB's H(:)"
        )
    return _checks.refuse("channel", question.path, remedy)


def _nothing_fits(question: Question, offered: Mapping[str, Variable]) -> ValueError:
    """Return the error for a file in which no variable has the antennas that are wanted."""
    remedy = (
        f"it holds {_listed(offered)}, and nothing there has {_wanted(question)}; give the arrays "
        "that the channels are for (--rx, --tx), or name an axis that holds several things, as "
        "in --axes trial,subcarrier:rx:tx"
    )
    return _checks.refuse("channel", question.path, remedy)


def _wanted(question: Question) -> str:
    """Return in words the users and the antennas that the channels must have."""
    tx, rx = question.antennas
    users = f"{question.num_users} users with " if question.num_users > 1 else ""
    return f"{users}{rx} receive and {tx} transmit antennas"


def _listed(found: Mapping[str, Variable]) -> str:
    """Return the names and the shapes of the first few variables, for a message."""
    words = [f"{name} {list(variable.shape)}" for name, variable in found.items()]
    shown = ", ".join(words[:MOST_SHOWN])
    if len(words) > MOST_SHOWN:
        shown += f" and {len(words) - MOST_SHOWN} more"
    return shown or "no numbers"


def _either(possible: Sequence[Layout]) -> str:
    """Return the first few layouts as `--axes` takes them, with "or" between."""
    return " or ".join(",".join(layout) for layout in possible[:MOST_SHOWN])
