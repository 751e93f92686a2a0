"""Which rows of a study form which lines of a figure."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from sionna_hcb import _checks
from sionna_hcb.report.curves import BEST_PAIR, Axis, Cell, Curve, JsonObject, axes_and_curves
from sionna_hcb.report.row import Row

Labels = Sequence[str] | Mapping[str, str] | None
SNR = "snr_db"
PILOTS = "num_pilots"
# The name of a search with its number of pilots, as "adaptive:12" or "planned:20+estimate".
WITH_PILOTS = re.compile(r"(.*(?:planned|adaptive|noncoherent|compressive)):\d+((?:\+estimate)?)")


class Line(NamedTuple):
    """One line of a figure.

    Attributes:
        search: the name of its search or reference.
        variant: the swept settings, in words, that tell it from other lines of that search.
        label: its text in the legend.
        x: [points], the coordinates of its points, in rising order.
        rows: the row of each point.
    """

    search: str
    variant: str
    label: str
    x: np.ndarray
    rows: list[Row]


class Selection:
    """The rows that a user chose to draw, in the order of the curves chosen.

    Args:
        rows: all rows of the study.
        record: the study's record.
        curves: the names of the curves or searches to keep, or None for all.
        at: for the SNR or any swept setting, the value or the list of values to keep.
        best_is_greedy: whether the legend must say that "best pair" is no bound.

    Attributes:
        record: the study's record.
        axes: the swept settings and the SNR, each under its name.
        kept: for each of those axes, the indices of the values that are kept.
        rows: the rows that are kept.
    """

    def __init__(
        self,
        rows: Sequence[Row],
        record: JsonObject,
        curves: str | Sequence[str] | None,
        at: Mapping[str, object] | None,
        best_is_greedy: bool,
    ) -> None:
        self.record = record
        self._best_is_greedy = best_is_greedy
        self.axes, self._curves = axes_and_curves(record)
        self.axes[SNR] = _snr_axis(rows)
        self.kept = {name: list(range(len(axis.cells))) for name, axis in self.axes.items()}
        for name, values in (at or {}).items():
            self.kept[name] = self._indices(name, values)
        if curves is not None:
            rows = _of_curves(rows, curves)
        self.rows = [row for row in rows if self._is_kept(row)]
        if not self.rows:
            raise _checks.refuse("at", at, "none of these curves has a point there")

    def checked_x(self, x: str | None) -> str:
        """Return the name of what goes on the x axis, which is `x` if that is given."""
        if x is None:
            return self._default_x()
        options = list(dict.fromkeys([SNR, PILOTS, *self.axes]))
        if x not in options:
            raise _checks.refuse("x", x, f"choose one of {', '.join(options)}")
        return x

    def lines(self, x: str, labels: Labels) -> list[Line]:
        """Return the lines against `x`. A curve that does not depend on `x` is level across it."""
        points_of_line: dict[tuple[str, str], list[tuple[float, Row]]] = {}
        for row in self.rows:
            curve = self._curve(row)
            search = _without_pilots(curve.search) if x == PILOTS else curve.search
            points = points_of_line.setdefault((search, self._variant(curve, x)), [])
            points.extend((coordinate, row) for coordinate in self._coordinates(x, row))

        lines = []
        for (search, variant), points in points_of_line.items():
            points.sort(key=lambda point: point[0])
            coordinates = np.array([coordinate for coordinate, _ in points], float)
            rows = [row for _, row in points]
            label = self._label(search, variant, rows, x)
            lines.append(Line(search, variant, label, coordinates, rows))
        return _labelled(lines, labels)

    def fixed(self, x: str) -> list[str]:
        """Return the words for each swept setting other than `x` of which one value is kept."""
        return [
            self.axes[name].words[indices[0]]
            for name, indices in self.kept.items()
            if len(indices) == 1 and name not in (x, SNR)
        ]

    def _default_x(self) -> str:
        """Return the first that varies of the SNR, a numeric setting and a search's pilots."""
        if len(self.kept[SNR]) > 1:
            return SNR
        for name, axis in self.axes.items():
            if len(self.kept[name]) > 1 and axis.is_numeric:
                return name
        searches = {self._curve(row).search for row in self.rows}
        kinds = {_without_pilots(search) for search in searches}
        return PILOTS if len(kinds) < len(searches) else SNR

    def _curve(self, row: Row) -> Curve:
        """Return a row's curve, with the SNR as one more setting that it depends on."""
        curve = self._curves.get(row.curve, Curve(row.curve, {}))
        snr_index = self.axes[SNR].cells.index(row.snr_db)
        return Curve(curve.search, curve.at | {SNR: snr_index})

    def _is_kept(self, row: Row) -> bool:
        return all(index in self.kept[name] for name, index in self._curve(row).at.items())

    def _variant(self, curve: Curve, x: str) -> str:
        """Return the words for a curve's settings that differ among the lines against `x`."""
        varying = [name for name in curve.at if name != x and len(self.kept[name]) > 1]
        return ", ".join(self.axes[name].words[curve.at[name]] for name in varying)

    def _coordinates(self, x: str, row: Row) -> list[float]:
        """Return where a row is drawn: at one place, or all across if `x` does not change it."""
        if x == PILOTS:
            if row.num_pilots is not None:
                return [row.num_pilots]
            sent = {each.num_pilots for each in self.rows if each.num_pilots is not None}
            return sorted({min(sent), max(sent)}) if sent else []
        at = self._curve(row).at
        indices = [at[x]] if x in at else self.kept[x]
        coordinates = self.axes[x].coordinates
        return [coordinates[index] for index in indices]

    def _label(self, search: str, variant: str, rows: Sequence[Row], x: str) -> str:
        """Return the text that a line has in the legend unless the user gives one."""
        words = [search, variant]
        if x != PILOTS:
            words.append(_pilots_in_words(rows, variant))
        words += dict.fromkeys(mark for row in rows for mark in row.marks)
        if search == BEST_PAIR and self._best_is_greedy:
            words.append("greedy: no bound")
        return ", ".join(filter(None, words))

    def _indices(self, name: str, values: object) -> list[int]:
        """Return where a value, or each in a list or tuple, lies on the axis of this name."""
        if name not in self.axes:
            raise _checks.refuse("a setting of at", name, f"choose among {', '.join(self.axes)}")
        cells = self.axes[name].cells
        wanted = values if isinstance(values, list | tuple) else [values]
        indices = []
        for value in wanted:
            matches = [index for index, cell in enumerate(cells) if _is_same(cell, value)]
            if not matches:
                raise _checks.refuse(f"at[{name!r}]", value, f"choose among {cells}")
            indices += matches
        return sorted(set(indices))


def _snr_axis(rows: Sequence[Row]) -> Axis:
    """Return the SNRs of the rows as if they were a swept setting."""
    snrs = sorted({row.snr_db for row in rows})
    words = [f"{snr:g} dB" for snr in snrs]
    return Axis(title="", cells=list(snrs), words=words, places=list(snrs))


def _of_curves(rows: Sequence[Row], curves: str | Sequence[str]) -> list[Row]:
    """Return the rows of the named curves or searches, once each, in the order of the names."""
    names = [curves] if isinstance(curves, str) else curves
    chosen: list[Row] = []
    for name in names:
        matches = [row for row in rows if name in _names(row)]
        if not matches:
            options = dict.fromkeys(option for row in rows for option in _names(row))
            raise _checks.refuse("curves", name, f"choose among {'; '.join(options)}")
        chosen += matches
    row_of_point = {(row.curve, row.snr_db): row for row in chosen}
    return list(row_of_point.values())


def _pilots_in_words(rows: Sequence[Row], variant: str) -> str:
    """Return what a legend says of a line's pilots, which is nothing if they vary along it."""
    training = _shared({row.num_pilots for row in rows})
    sounding = _shared({row.num_sounding_pilots for row in rows})
    if training is None:
        return ""
    if sounding is not None:
        return f"{training} + {sounding} pilots"
    marks_say_it = training == 0 and bool(rows[0].marks)
    variant_says_it = f"pilots={training}" in variant.split(", ")
    return "" if marks_say_it or variant_says_it else f"{training} pilots"


def _shared(counts: set[int | None]) -> int | None:
    """Return the only count in a set, or None if it has several."""
    return next(iter(counts)) if len(counts) == 1 else None


def _names(row: Row) -> list[str]:
    """Return the names by which a user may choose a row, from the widest to the narrowest."""
    search = row.search or row.curve
    return [_without_pilots(search), search, row.curve]


def _without_pilots(search: str) -> str:
    """Return a search's name without its number of pilots, as "adaptive" for "adaptive:12"."""
    numbered = WITH_PILOTS.fullmatch(search)
    return numbered[1] + numbered[2] if numbered else search


def _is_same(cell: Cell, value: object) -> bool:
    """Whether a user's value means this cell, also if it is rounded or given as text."""
    if isinstance(cell, float) and isinstance(value, int | float):
        return math.isclose(cell, value, rel_tol=1e-6)
    return bool(str(cell) == str(value) or cell == value)


def _labelled(lines: list[Line], labels: Labels) -> list[Line]:
    """Return the lines with the user's labels, which come in their order or by name."""
    if labels is None:
        return lines
    if isinstance(labels, Mapping):
        return _labelled_by_name(lines, labels)
    labels = [labels] if isinstance(labels, str) else labels
    if len(labels) != len(lines):
        remedy = f"give one for each of {[line.label for line in lines]}"
        raise _checks.refuse("labels", labels, remedy)
    return [line._replace(label=str(text)) for line, text in zip(lines, labels, strict=True)]


def _labelled_by_name(lines: list[Line], labels: Mapping[str, str]) -> list[Line]:
    """Return the lines with the labels that are given for them, their curves or their searches.

    The label of a search is followed by each line's variant, so that its lines stay distinct.
    """
    labelled = []
    used = set()
    for line in lines:
        curves = {row.curve for row in line.rows}
        own_names = [
            name for name in (line.label, *curves) if name in labels and name != line.search
        ]
        label = line.label
        if own_names:
            label = str(labels[own_names[0]])
            used.add(own_names[0])
        elif line.search in labels:
            words = [str(labels[line.search]), line.variant]
            label = ", ".join(filter(None, words))
            used.add(line.search)
        labelled.append(line._replace(label=label))

    unknown = [name for name in labels if name not in used]
    if unknown:
        remedy = f"no line has this name; they are {[line.label for line in lines]}"
        raise _checks.refuse("a name in labels", unknown[0], remedy)
    return labelled
