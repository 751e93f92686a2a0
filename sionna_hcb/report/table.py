"""A study's rows and percentiles as the cells of its tables, and back."""

import dataclasses
import re
from collections.abc import Iterator, Mapping, Sequence

from sionna_hcb import _checks
from sionna_hcb._files import from_cell
from sionna_hcb.report.curves import CAPACITY, Cell, JsonObject, axes_and_curves
from sionna_hcb.report.distribution import PERCENTS
from sionna_hcb.report.measures import MARKS, declared_columns
from sionna_hcb.report.row import FIELDS, Row
from sionna_hcb.report.spreadsheet import SheetRow, column_key, read_lines

Percentiles = Mapping[tuple[str, float], tuple[float, ...]]  # of each curve and SNR

REQUIRED = ("curve", "snr_db", "num_trials", "ber")  # the columns that results.csv must have
PERCENTILES = [f"p{percent}" for percent in PERCENTS]  # the columns of gain_cdf.csv
# The names of a row that someone has added to sum up the others.
TOTALS = re.compile(r"(grand |sub)?(totals?|sum|mean|average)\W*", re.IGNORECASE)
# The swept settings whose column has another name.
# A search may send fewer pilots than it was allowed, and `num_pilots` is what it sent.
RENAMED = {"num_pilots": "pilot_budget"}


def further_columns(record: JsonObject) -> list[str]:
    """Return the columns that follow those of the swept settings: ours, and then a method's."""
    declared = [name for name in declared_columns() if name not in FIELDS]
    return [*declared, *record.get("own_measures", ())]


def numeric_columns(record: JsonObject) -> list[str]:
    """Return the columns of results.csv that hold numbers, without the swept settings."""
    columns = FIELDS + further_columns(record)
    return [name for name in columns if name not in ("curve", "search")]


def row_cells(rows: Sequence[Row], record: JsonObject) -> Iterator[list[Cell]]:
    """Yield the lines of results.csv, the header first."""
    swept, _ = axes_and_curves(record)
    further = further_columns(record)
    # A method's measure may be called like a swept setting.
    taken = {column_key(name) for name in further}
    headings = [RENAMED.get(name, name) for name in swept]
    headings = [f"swept_{name}" if name in taken else name for name in headings]
    yield [*FIELDS, *headings, *further]
    for row in rows:
        cells = [row.cell(name) for name in FIELDS]
        cells += [row.swept.get(name) for name in swept]
        cells += [row.cell(name) for name in further]
        yield cells


def percentile_cells(percentiles: Percentiles) -> Iterator[list[Cell]]:
    """Yield the lines of gain_cdf.csv, the header first."""
    yield ["curve", "snr_db", *PERCENTILES]
    for (curve, snr_db), gains_db in percentiles.items():
        yield [curve, snr_db, *gains_db]


def read_rows(content: bytes) -> list[SheetRow]:
    """Return the lines in the content of results.csv, still as text."""
    return read_lines(content, REQUIRED)


def read_percentiles(content: bytes) -> Percentiles:
    """Return the percentiles of the gain in the content of gain_cdf.csv."""
    percentiles = {}
    for line in read_lines(content, ["curve", "snr_db", *PERCENTILES]):
        snr_db = _required_number(line, "snr_db")
        gains_db = tuple(_required_number(line, column) for column in PERCENTILES)
        curve = from_cell(line.cells["curve"])
        percentiles[curve, snr_db] = gains_db
    return percentiles


def with_settings(rows: Sequence[Row], record: JsonObject) -> tuple[Row, ...]:
    """Return the rows with the search and the swept settings that the record gives their curves.

    A row whose curve the record does not know stays as it is.
    """
    axes, curves = axes_and_curves(record)
    swept = {
        name: {setting: axes[setting].cells[index] for setting, index in curve.at.items()}
        for name, curve in curves.items()
    }

    def completed(row: Row) -> Row:
        if row.curve not in curves:
            return row
        return dataclasses.replace(row, search=curves[row.curve].search, swept=swept[row.curve])

    return tuple(completed(row) for row in rows)


def check_added_row(number: int, row: Row) -> None:
    """Warn of a row that the study did not write, in line `number`, or refuse it if it is a total.

    A user may have renamed or added a curve, but a sum over curves is no curve.
    """
    where = f"line {number} of results.csv, {row.curve!r},"
    if TOTALS.fullmatch(row.curve):
        raise ValueError(f"{where} sums up other rows; delete it")
    _checks.warn(f"{where} is new, and is read as a curve; if it sums up others, delete it")


def as_row(line: SheetRow, columns: Sequence[str]) -> Row:
    """Return the row in a line of results.csv, with the numbers of these columns."""
    curve = line.cells.get("curve", "")
    for name in REQUIRED:
        sends_no_bits = name == "ber" and curve.startswith(CAPACITY)
        if not line.cells.get(name) and not sends_no_bits:
            raise ValueError(f"the row {curve!r} lacks its {name} in line {line.number}")
    values: dict[str, float | None] = {}
    for name in columns:
        is_whole = name in MARKS or (name in FIELDS and name.startswith("num_"))
        values[name] = line.whole(name) if is_whole else line.real(column_key(name))
    return Row.of({"curve": from_cell(line.cells["curve"]), **values})


def _required_number(line: SheetRow, column: str) -> float:
    value = line.real(column)
    if value is None:
        raise line.refuse(column, "write a number")
    return value
