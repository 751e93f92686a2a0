"""The axes of a study, and its points: one for each combination of their values."""

import itertools
import math
from collections.abc import Collection, Mapping
from typing import NamedTuple

from sionna_hcb import _checks
from sionna_hcb.report.curves import Axis, Cell
from sionna_hcb.study.ends import array_of
from sionna_hcb.study.settings import kinds
from sionna_hcb.study.settings.declaration import Reach, Setting
from sionna_hcb.study.settings.kinds import Value
from sionna_hcb.study.settings.table import SETTINGS, Settings

MAX_POINTS = 256

# For the name of each swept setting, its values in a list or an array, or in a dict of names.
# The type is no narrower, since a type checker infers `object` for lists of different types.
Sweep = Mapping[str, Value]


class Swept(NamedTuple):
    """One axis of a study.

    Attributes:
        axis: how its values appear in names, tables and figures.
        changes: for each value, the settings that it stands for. Named codebooks may set both ends.
        reach: the curves that it can change.
    """

    axis: Axis
    changes: list[dict[str, Value]]
    reach: Reach


class Point(NamedTuple):
    """One combination of the swept values.

    Attributes:
        settings: all settings, with one value each.
        at: the index of its value on each axis, by the axis's name.
    """

    settings: Settings
    at: dict[str, int]


def checked_sweep(sweep: object) -> Sweep:
    """Return a sweep with every value checked, in a tuple or in a dict of names."""
    if not isinstance(sweep, Mapping):
        raise _checks.refuse("sweep", sweep, 'give settings and their values, as {"tx": [16, 32]}')
    return {name: _checked_values(name, values) for name, values in sweep.items()}


def _checked_values(name: str, values: Collection[Value]) -> Collection[Value]:
    """Return the checked values of one swept setting."""
    if name not in SETTINGS or not SETTINGS[name].reach:
        options = ", ".join(key for key, each in SETTINGS.items() if each.reach)
        remedy = f"choose among {options}; snr_db and searches take lists themselves"
        raise _checks.refuse("a setting of sweep", name, remedy)
    if isinstance(values, str) or not hasattr(values, "__len__") or not len(values):
        raise _checks.refuse(f"sweep[{name!r}]", values, "give a list of values")
    _checks.integer(f"values of sweep[{name!r}]", len(values), 1, MAX_POINTS)
    check = SETTINGS[name].checked_one
    if isinstance(values, Mapping):
        return {str(label): check(value) for label, value in values.items()}
    return tuple(map(check, values))


def axes_of(settings: Settings, sweep: Sweep) -> dict[str, Swept]:
    """Return the axes: named codebooks, then the settings given as lists, then those of `sweep`."""
    axes = _named_codebooks(settings)
    for name, declared in SETTINGS.items():
        value = getattr(settings, name)
        if declared.listed and isinstance(value, tuple):
            axes[name] = _swept(declared, value)
    for name, values in sweep.items():
        if any(name in each.changes[0] for each in axes.values()):
            raise _checks.refuse("a setting of sweep", name, "it has several values already")
        axes[name] = _swept(SETTINGS[name], values)
    return axes


def points_of(settings: Settings, axes: Mapping[str, Swept]) -> list[Point]:
    """Return a point for each combination of the axes' values. The last axis counts fastest."""
    sizes = {name: len(each.changes) for name, each in axes.items()}
    if math.prod(sizes.values()) > MAX_POINTS:
        remedy = f"a study has at most {MAX_POINTS} combinations of values; sweep fewer"
        raise _checks.refuse("values of each axis", sizes, remedy)
    ranges = [range(size) for size in sizes.values()]
    points = []
    for indices in itertools.product(*ranges):
        at = dict(zip(axes, indices, strict=True))
        values = {name: getattr(settings, name) for name in SETTINGS}
        for name, index in at.items():
            values |= axes[name].changes[index]
        points.append(Point(Settings(**values), at))
    return points


def _swept(setting: Setting, values: Collection[Value]) -> Swept:
    """Return the axis of one setting, from its checked values."""
    assert setting.reach
    if isinstance(values, Mapping):
        axis = _axis_of_names(setting.axis_title, values.keys())
        values = list(values.values())
    else:
        axis = _axis_of_values(setting, values)
    if len(set(axis.words)) < len(axis.words):
        raise _checks.refuse(setting.name, axis.words, "give each value once, or its own name")

    if isinstance(setting.kind, kinds.End):
        if any(isinstance(value, dict) for value in values):
            raise _checks.refuse(setting.name, axis.words, "give one array or codebook for each")
        # A figure places arrays by their numbers of antennas, if those tell them apart.
        sizes: list[Cell] = [array_of(value).num_ant for value in values]
        if len(set(sizes)) == len(sizes):
            axis = axis._replace(places=sizes)
    changes = [{setting.name: value} for value in values]
    return Swept(axis, changes, setting.reach)


def _axis_of_names(title: str, names: Collection[str]) -> Axis:
    """Return an axis whose values appear everywhere under these names."""
    return Axis(title, cells=list(names), words=list(names), places=list(names))


def _axis_of_values(setting: Setting, values: Collection[Value]) -> Axis:
    """Return an axis whose values appear as themselves, or refuse those that need names."""
    places = [setting.shown(value) for value in values]
    if None in places:
        remedy = "these have no short form, so give them in a dict of names"
        raise _checks.refuse(f"sweep[{setting.name!r}]", values, remedy)
    words = [setting.in_words(place) for place in places]
    cells = [setting.plain(value) for value in values]
    return Axis(setting.axis_title, cells, words, places)


def _named_codebooks(settings: Settings) -> dict[str, Swept]:
    """Return the one axis of any codebooks that were given by name, at one end or at both.

    They are all for one array, and therefore share their channels.
    """
    given = {"tx": settings.tx, "rx": settings.rx}
    ends = {end: books for end, books in given.items() if isinstance(books, dict)}
    if not ends:
        return {}
    first_end = next(iter(ends))
    names = list(ends[first_end])
    if any(set(books) != set(names) for books in ends.values()):
        remedy = f"give the names of tx, {names}, or one array"
        raise _checks.refuse("rx", list(ends["rx"]), remedy)
    changes = [{end: books[name] for end, books in ends.items()} for name in names]
    return {first_end: Swept(_axis_of_names("Codebook", names), changes, Reach.CODEBOOKS)}
