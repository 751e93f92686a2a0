"""A study's rows and percentiles as the cells of its tables, and back."""

import dataclasses
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from sionna_hcb import _checks
from sionna_hcb._files import from_cell
from sionna_hcb.report.curves import CAPACITY, axes_and_curves
from sionna_hcb.report.distribution import PERCENTS
from sionna_hcb.report.measures import MARKS, declared_columns
from sionna_hcb.report.row import FIELDS, Row
from sionna_hcb.report.spreadsheet import SheetRow, column_key, read_lines

Percentiles = Mapping[tuple[str, float], tuple[float, ...]]  # of each curve and SNR

REQUIRED = ("curve", "snr_db", "num_trials", "ber")
PERCENTILES = [f"p{percent}" for percent in PERCENTS]
TOTALS = re.compile(r"(grand |sub)?(totals?|sum|mean|average)\W*", re.IGNORECASE)
# A search may send fewer pilots than it was allowed, and `num_pilots` is what it sent.
RENAMED = {"num_pilots": "pilot_budget"}


def further_columns(record: dict[str, Any]) -> list[str]:
    """Return the columns that follow those of the swept settings: ours, and then a method's."""
    declared = [name for name in declared_columns() if name not in FIELDS]
    return [*declared, *record.get("own_measures", ())]


def numeric_columns(record: dict[str, Any]) -> list[str]:
    return [name for name in [*FIELDS, *further_columns(record)] if name not in ("curve", "search")]


def row_cells(rows: Sequence[Row], record: dict[str, Any]) -> Iterator[list[Any]]:
    swept = axes_and_curves(record)[0]
    further = further_columns(record)
    # A method's measure may be called like a swept setting.
    headings = [RENAMED.get(name, name) for name in swept]
    headings = [f"swept_{name}" if name in map(column_key, further) else name for name in headings]
    yield [*FIELDS, *headings, *further]
    for row in rows:
        yield [*map(row.cell, FIELDS), *map(row.swept.get, swept), *map(row.cell, further)]


def percentile_cells(percentiles: Percentiles) -> Iterator[list[Any]]:
    yield ["curve", "snr_db", *PERCENTILES]
    yield from ([*point, *values] for point, values in percentiles.items())


def read_rows(content: bytes) -> list[SheetRow]:
    return read_lines(content, REQUIRED)


def read_percentiles(content: bytes) -> Percentiles:
    found = {}
    for line in read_lines(content, ["curve", "snr_db", *PERCENTILES]):
        snr_db, *values = (_needed(line, name) for name in ("snr_db", *PERCENTILES))
        found[from_cell(line.cells["curve"]), snr_db] = tuple(values)
    return found


def with_settings(rows: Sequence[Row], record: dict[str, Any]) -> tuple[Row, ...]:
    """With the search and the swept settings that the record gives each curve."""
    axes, curves = axes_and_curves(record)
    known: dict[str, dict[str, Any]] = {
        name: {"search": search, "swept": {key: axes[key].cells[k] for key, k in at.items()}}
        for name, (search, at) in curves.items()
    }
    return tuple(dataclasses.replace(row, **known.get(row.curve, {})) for row in rows)


def check_added_row(number: int, row: Row) -> None:
    """A curve may have been renamed or added, but a sum over curves is none."""
    where = f"line {number} of results.csv, {row.curve!r},"
    if TOTALS.fullmatch(row.curve):
        raise ValueError(f"{where} sums up other rows; delete it")
    _checks.warn(f"{where} is new, and is read as a curve; if it sums up others, delete it")


def as_row(line: SheetRow, columns: Sequence[str]) -> Row:
    curve = line.cells.get("curve", "")
    for name in REQUIRED:
        sends_no_bits = name == "ber" and curve.startswith(CAPACITY)
        if not line.cells.get(name) and not sends_no_bits:
            raise ValueError(f"the row {curve!r} lacks its {name} in line {line.number}")
    values: dict[str, Any] = {}
    for name in columns:
        is_whole = name in MARKS or (name in FIELDS and name.startswith("num_"))
        values[name] = line.whole(name) if is_whole else line.real(column_key(name))
    return Row.of({"curve": from_cell(line.cells["curve"]), **values})


def _needed(line: SheetRow, column: str) -> float:
    if (value := line.real(column)) is None:
        raise line.refuse(column, "write a number")
    return value
