"""Which rows of a study form which lines of a figure."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from sionna_hcb import _checks
from sionna_hcb.report.curves import BEST_PAIR, Axis, Cell, Curve, axes_and_curves
from sionna_hcb.report.row import Row

Labels = Sequence[str] | Mapping[str, str] | None
SNR = "snr_db"
PILOTS = "num_pilots"
WITH_PILOTS = re.compile(r"(.*(?:planned|adaptive|noncoherent|compressive)):\d+((?:\+estimate)?)")


class Line(NamedTuple):
    """`variant` is all that tells it from other lines of its search."""

    search: str
    variant: str
    label: str
    x: np.ndarray
    rows: list[Row]


class Selection:
    """The rows that a user chose, in the order of the curves chosen."""

    def __init__(
        self,
        rows: Sequence[Row],
        record: dict[str, Any],
        curves: str | Sequence[str] | None,
        at: Mapping[str, Any] | None,
        best_is_greedy: bool,
    ) -> None:
        self.record = record
        self._best_is_greedy = best_is_greedy
        self.axes, self._curves = axes_and_curves(record)
        snrs: list[Any] = sorted({row.snr_db for row in rows})
        self.axes[SNR] = Axis("", snrs, [f"{snr:g} dB" for snr in snrs], snrs)
        self.kept = {name: list(range(len(axis.cells))) for name, axis in self.axes.items()}
        self.kept |= {name: self._indices(name, values) for name, values in (at or {}).items()}
        self.rows = [
            row
            for row in (rows if curves is None else self._of_curves(rows, curves))
            if all(index in self.kept[name] for name, index in self._curve(row).at.items())
        ]
        if not self.rows:
            raise _checks.refuse("at", at, "none of these curves has a point there")

    def checked_x(self, x: str | None) -> str:
        options = list(dict.fromkeys([SNR, PILOTS, *self.axes]))
        if x is not None and x not in options:
            raise _checks.refuse("x", x, f"choose one of {', '.join(options)}")
        if x is not None or len(self.kept[SNR]) > 1:
            return x or SNR
        for name, axis in self.axes.items():
            if len(self.kept[name]) > 1 and axis.is_numeric:
                return name
        searches = {self._curve(row).search for row in self.rows}
        return PILOTS if len(set(map(_without_pilots, searches))) < len(searches) else SNR

    def lines(self, x: str, labels: Labels) -> list[Line]:
        """A curve that does not depend on `x` is level across it."""
        points: dict[tuple[str, str], list[tuple[float, Row]]] = {}
        for row in self.rows:
            search, at = self._curve(row)
            varies = [name for name in at if name != x and len(self.kept[name]) > 1]
            variant = ", ".join(self.axes[name].words[at[name]] for name in varies)
            search = _without_pilots(search) if x == PILOTS else search
            points.setdefault((search, variant), []).extend((p, row) for p in self._places(x, row))
        lines = []
        for (search, variant), each in points.items():
            each.sort(key=lambda point: point[0])
            rows = [row for _, row in each]
            label = self._label(search, variant, rows, x)
            lines.append(Line(search, variant, label, np.array([p for p, _ in each], float), rows))
        return _labelled(lines, labels)

    def fixed(self, x: str) -> list[str]:
        """The words for each axis, other than `x` and the SNR, of which one value is left."""
        alone = {name: kept[0] for name, kept in self.kept.items() if len(kept) == 1}
        return [self.axes[name].words[k] for name, k in alone.items() if name not in (x, SNR)]

    def _curve(self, row: Row) -> Curve:
        search, at = self._curves.get(row.curve, Curve(row.curve, {}))
        return Curve(search, at | {SNR: self.axes[SNR].cells.index(row.snr_db)})

    def _places(self, x: str, row: Row) -> list[float]:
        if x == PILOTS:
            sent = sorted({each.num_pilots for each in self.rows if each.num_pilots is not None})
            return [*sent[:1], *sent[1:][-1:]] if row.num_pilots is None else [row.num_pilots]
        axis = self.axes[x]
        at = self._curve(row).at
        indices = [at[x]] if x in at else self.kept[x]
        places: list[Any] = axis.places if axis.is_numeric else list(range(len(axis.places)))
        return [places[index] for index in indices]

    def _label(self, search: str, variant: str, rows: Sequence[Row], x: str) -> str:
        words = [search, variant]
        pilots = {row.num_pilots for row in rows}
        sent = pilots.pop() if len(pilots) == 1 and x != PILOTS else None
        sounding = {row.num_sounding_pilots for row in rows}
        if sent is not None and len(sounding) == 1 and None not in sounding:
            words.append(f"{sent} + {sounding.pop()} pilots")
        elif (sent or (sent == 0 and not rows[0].marks)) and f"pilots={sent}" not in variant.split(
            ", "
        ):
            words.append(f"{sent} pilots")
        words += dict.fromkeys(mark for row in rows for mark in row.marks)
        if search == BEST_PAIR and self._best_is_greedy:
            words.append("greedy: no bound")
        return ", ".join(filter(None, words))

    def _indices(self, name: str, values: Any) -> list[int]:
        if name not in self.axes:
            raise _checks.refuse("a setting of at", name, f"choose among {', '.join(self.axes)}")
        cells = self.axes[name].cells
        indices = []
        for value in values if isinstance(values, list | tuple) else [values]:
            if not (same := [k for k, cell in enumerate(cells) if _is_same(cell, value)]):
                raise _checks.refuse(f"at[{name!r}]", value, f"choose among {cells}")
            indices += same
        return sorted(set(indices))

    def _of_curves(self, rows: Sequence[Row], curves: str | Sequence[str]) -> list[Row]:
        chosen: list[Row] = []
        for name in [curves] if isinstance(curves, str) else curves:
            if not (own := [row for row in rows if name in _names(row)]):
                options = "; ".join(dict.fromkeys(name for row in rows for name in _names(row)))
                raise _checks.refuse("curves", name, f"choose among {options}")
            chosen += own
        return list({(row.curve, row.snr_db): row for row in chosen}.values())


def _names(row: Row) -> list[str]:
    search = row.search or row.curve
    return [_without_pilots(search), search, row.curve]


def _without_pilots(search: str) -> str:
    numbered = WITH_PILOTS.fullmatch(search)
    return numbered[1] + numbered[2] if numbered else search


def _is_same(cell: Cell, value: Any) -> bool:
    if isinstance(cell, float) and isinstance(value, int | float):
        return math.isclose(cell, value, rel_tol=1e-6)
    return bool(str(cell) == str(value) or cell == value)


def _labelled(lines: list[Line], labels: Labels) -> list[Line]:
    if labels is None:
        return lines
    if not isinstance(labels, Mapping):
        labels = [labels] if isinstance(labels, str) else labels
        if len(labels) != len(lines):
            remedy = f"give one for each of {[line.label for line in lines]}"
            raise _checks.refuse("labels", labels, remedy)
        return [line._replace(label=str(text)) for line, text in zip(lines, labels, strict=True)]
    labelled = []
    used = set()
    for line in lines:
        own = [line.label, *{row.curve for row in line.rows}]
        if (name := next((n for n in own if n in labels and n != line.search), None)) is not None:
            line = line._replace(label=str(labels[name]))
        elif (name := line.search) in labels:
            line = line._replace(label=", ".join(filter(None, [str(labels[name]), line.variant])))
        labelled.append(line)
        used.add(name)
    if unknown := [name for name in labels if name not in used]:
        remedy = f"no line has this name; they are {[line.label for line in lines]}"
        raise _checks.refuse("a name in labels", unknown[0], remedy)
    return labelled
