"""Reading a table that a spreadsheet may have saved again. Errors name the line and the cause."""

import codecs
import csv
import io
import math
import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

SEPARATORS = ",;\t|"  # between the cells of a line, in the order in which they are tried
ZIP_SIGNATURE = b"PK\x03\x04"  # with which a workbook begins

# A whole number with marks between its thousands, as 12,500 or 1'000'000.
GROUPED_THOUSANDS = re.compile(r"[1-9]\d{0,2}([,.' ]\d{3})+")
# A number such as 20.000, which is either twenty or twenty thousand.
ENDS_IN_THREE_ZEROS = re.compile(r"\d+(?P<mark>[,.])000")
# A number whose comma cannot be one between thousands, as 0,125 or 12,5.
DECIMAL_COMMA = re.compile(r"[-−]?(0,\d+|\d+,(\d{1,2}|\d{4,}))([eE].*|%)?")


class SheetRow(NamedTuple):
    """One row of a table, as text.

    Attributes:
        number: the number of its line in the file, from 1.
        cells: its cells under the names of their columns.
        has_decimal_commas: whether the table writes one half as 0,5.
    """

    number: int
    cells: dict[str, str]
    has_decimal_commas: bool

    def real(self, column: str) -> float | None:
        """Return the number in a column, or None if the cell is empty or the column missing."""
        text = self._plain(column)
        if not text:
            return None
        if self.has_decimal_commas and "." not in text:
            text = text.replace(",", ".")
        try:
            value = float(text[:-1]) / 100 if text.endswith("%") else float(text)
        except ValueError:
            value = math.nan
        if math.isnan(value):
            raise self.refuse(column, "write a number, or leave the cell empty")
        return value

    def whole(self, column: str) -> int | None:
        """Return the whole number in a column, or None if the cell is empty or the column missing.

        A whole number has no decimals, so a mark before three digits separates its thousands. The
        exception is a sheet that shows 20 as 20.000.
        """
        text = self._plain(column)
        if GROUPED_THOUSANDS.fullmatch(text):
            ambiguous = ENDS_IN_THREE_ZEROS.fullmatch(text)
            if ambiguous and self._is_decimal_mark(ambiguous["mark"]):
                return int(text[: ambiguous.start("mark")])
            return int(re.sub(r"\D", "", text))
        value = self.real(column)
        if value is not None and not (value.is_integer() and value >= 0):
            raise self.refuse(column, "write a whole number")
        return None if value is None else int(value)

    def refuse(self, column: str, remedy: str) -> ValueError:
        """Return the error to raise for a bad cell."""
        return ValueError(f"line {self.number} has {column}={self.cells.get(column)!r}: {remedy}")

    def _plain(self, column: str) -> str:
        """Return the text of a cell, with plain digits and signs in place of typographic ones."""
        return unicodedata.normalize("NFKC", self.cells.get(column, "")).replace("−", "-")

    def _is_decimal_mark(self, mark: str) -> bool:
        return mark == ("," if self.has_decimal_commas else ".")


def column_key(heading: str) -> str:
    """Return the name under which a column is found, however a spreadsheet has spelt it."""
    return re.sub(r"[\s-]+", "_", heading.lower())


def read_lines(content: bytes, required: Sequence[str]) -> list[SheetRow]:
    """Return the rows under the first header that has the required columns, without empty ones."""
    text = _decoded(content).replace("\N{NO-BREAK SPACE}", " ")
    fewest_missing: Sequence[str] = required
    for separator in SEPARATORS:
        rows = _numbered_rows(text, separator)
        for place, (_, header) in enumerate(rows):
            names = [column_key(heading) for heading in header]
            missing = [name for name in required if name not in names]
            if not missing:
                below = [(number, cells) for number, cells in rows[place + 1 :] if any(cells)]
                return _under_header(names, below)
            fewest_missing = min(fewest_missing, missing, key=len)
    raise ValueError(f"it has no header with the columns {', '.join(fewest_missing)}")


def _numbered_rows(text: str, separator: str) -> list[tuple[int, list[str]]]:
    """Return the line number and the cells of each row."""
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True)
    return [(reader.line_num, [cell.strip() for cell in row]) for row in reader]


def _under_header(names: list[str], rows: list[tuple[int, list[str]]]) -> list[SheetRow]:
    """Check that numbered rows fit the columns with these names, and name their cells."""
    if not rows:
        raise ValueError("it has no rows under its header")
    repeated = [name for name in names if name and names.count(name) > 1]
    if repeated:
        raise ValueError(f"it has two columns named {repeated[0]}; keep one")
    for number, row in rows:
        if any(row[len(names) :]):
            raise ValueError(f"line {number} has {len(row)} cells under {len(names)} columns")
    has_decimal_commas = any(DECIMAL_COMMA.fullmatch(cell) for _, row in rows for cell in row)
    return [
        SheetRow(number, dict(zip(names, row, strict=False)), has_decimal_commas)
        for number, row in rows
    ]


def _decoded(content: bytes) -> str:
    """Return the text of a file, in whichever encoding a spreadsheet has saved it."""
    if content.startswith(ZIP_SIGNATURE):
        raise ValueError("it is a workbook; save it as CSV")
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16")
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:
        return content.decode("cp1252", errors="replace")  # what Excel on Windows writes
