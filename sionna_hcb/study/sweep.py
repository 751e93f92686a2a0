"""The axes of a study, and its points: one for each combination of their values."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from sionna_hcb import _checks
from sionna_hcb.report.curves import Axis
from sionna_hcb.study.ends import array_of
from sionna_hcb.study.settings import kinds
from sionna_hcb.study.settings.declaration import Reach, Setting
from sionna_hcb.study.settings.table import SETTINGS, Settings

MAX_POINTS = 256

Sweep = Mapping[str, Sequence[Any] | Mapping[str, Any]]  # a setting's values, or those by names


class Swept(NamedTuple):
    """An axis, and the settings that each of its values stands for."""

    axis: Axis
    changes: list[dict[str, Any]]
    reach: Reach


class Point(NamedTuple):
    """Settings with one value each, and their index on each axis."""

    settings: Settings
    at: dict[str, int]


def checked_sweep(sweep: Any) -> dict[str, Any]:
    if not isinstance(sweep, Mapping):
        raise _checks.refuse("sweep", sweep, 'give settings and their values, as {"tx": [16, 32]}')
    checked: dict[str, Any] = {}
    for name, values in sweep.items():
        if name not in SETTINGS or not SETTINGS[name].reach:
            options = ", ".join(key for key, each in SETTINGS.items() if each.reach)
            remedy = f"choose among {options}; snr_db and searches take lists themselves"
            raise _checks.refuse("a setting of sweep", name, remedy)
        if isinstance(values, str) or not hasattr(values, "__len__") or not len(values):
            raise _checks.refuse(f"sweep[{name!r}]", values, "give a list of values")
        _checks.integer(f"values of sweep[{name!r}]", len(values), 1, MAX_POINTS)
        check = SETTINGS[name].checked_one
        if isinstance(values, Mapping):
            checked[name] = {str(label): check(value) for label, value in values.items()}
        else:
            checked[name] = tuple(map(check, values))
    return checked


def axes_of(settings: Settings, sweep: Sweep) -> dict[str, Swept]:
    """Named codebooks, then the settings that were given as lists, then the sweep."""
    axes = _named_codebooks(settings)
    for name, declared in SETTINGS.items():
        if declared.listed and isinstance(values := getattr(settings, name), tuple):
            axes[name] = _swept(declared, values)
    for name, values in sweep.items():
        if any(name in each.changes[0] for each in axes.values()):
            raise _checks.refuse("a setting of sweep", name, "it has several values already")
        axes[name] = _swept(SETTINGS[name], values)
    return axes


def points_of(settings: Settings, axes: Mapping[str, Swept]) -> list[Point]:
    sizes = [len(each.changes) for each in axes.values()]
    if math.prod(sizes) > MAX_POINTS:
        remedy = f"a study has at most {MAX_POINTS} combinations of values; sweep fewer"
        raise _checks.refuse("values of each axis", dict(zip(axes, sizes, strict=True)), remedy)
    points = []
    for indices in itertools.product(*map(range, sizes)):
        at = dict(zip(axes, indices, strict=True))
        values = {name: getattr(settings, name) for name in SETTINGS}
        for name, index in at.items():
            values |= axes[name].changes[index]
        points.append(Point(Settings(**values), at))
    return points


def _swept(setting: Setting, values: Sequence[Any] | Mapping[str, Any]) -> Swept:
    assert setting.reach
    if isinstance(values, Mapping):
        names = list(values)
        values = list(values.values())
        axis = Axis(setting.axis_title, [*names], names, [*names])
    else:
        places = [setting.shown(value) for value in values]
        if None in places:
            remedy = "these have no short form, so give them in a dict of names"
            raise _checks.refuse(f"sweep[{setting.name!r}]", values, remedy)
        words = list(map(setting.in_words, places))
        axis = Axis(setting.axis_title, list(map(setting.plain, values)), words, places)
    if len(set(axis.words)) < len(axis.words):
        raise _checks.refuse(setting.name, axis.words, "give each value once, or its own name")
    if isinstance(setting.kind, kinds.End):
        if any(isinstance(value, dict) for value in values):
            raise _checks.refuse(setting.name, axis.words, "give one array or codebook for each")
        sizes: list[Any] = [array_of(value).num_ant for value in values]
        axis = axis._replace(places=sizes) if len(set(sizes)) == len(sizes) else axis
    return Swept(axis, [{setting.name: value} for value in values], setting.reach)


def _named_codebooks(settings: Settings) -> dict[str, Swept]:
    """Codebooks of one array, which therefore share their channels."""
    ends = {"tx": settings.tx, "rx": settings.rx}
    ends = {end: books for end, books in ends.items() if isinstance(books, dict)}
    if not ends:
        return {}
    first, *_ = ends
    names = list(ends[first])
    if any(set(books) != set(names) for books in ends.values()):
        remedy = f"give the names of tx, {names}, or one array"
        raise _checks.refuse("rx", list(settings.rx), remedy)
    changes = [{end: books[name] for end, books in ends.items()} for name in names]
    return {first: Swept(Axis("Codebook", names, names, names), changes, Reach.CODEBOOKS)}
