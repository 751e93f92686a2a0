"""Reading a table that a spreadsheet may have saved again. Errors name the line and the cause."""

import codecs
import csv
import io
import math
import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

SEPARATORS = ",;\t|"


class SheetRow(NamedTuple):
    """A row's cells under the names of their columns."""

    number: int
    cells: dict[str, str]
    has_decimal_commas: bool

    def real(self, column: str) -> float | None:
        """None for an empty cell, or a column that is not there."""
        if not (text := self._plain(column)):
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
        """A whole number has no decimals, so a mark before three digits parts its thousands."""
        text = self._plain(column)
        if re.fullmatch(r"[1-9]\d{0,2}([,.' ]\d{3})+", text):
            if re.fullmatch(r"\d+[,.]000", text) and self._has_three_decimals(text[-4]):
                return int(text[:-4])
            return int(re.sub(r"\D", "", text))
        value = self.real(column)
        if value is not None and not (value.is_integer() and value >= 0):
            raise self.refuse(column, "write a whole number")
        return None if value is None else int(value)

    def refuse(self, column: str, remedy: str) -> ValueError:
        return ValueError(f"line {self.number} has {column}={self.cells.get(column)!r}: {remedy}")

    def _plain(self, column: str) -> str:
        return unicodedata.normalize("NFKC", self.cells.get(column, "")).replace("−", "-")

    def _has_three_decimals(self, mark: str) -> bool:
        """Whether this mark is the decimal one, as in a sheet that shows 20 as 20.000."""
        return (mark == ",") == self.has_decimal_commas


def column_key(heading: str) -> str:
    """Return the name under which a column is found, however a spreadsheet has spelt it."""
    return re.sub(r"[\s-]+", "_", heading.lower())


def read_lines(content: bytes, required: Sequence[str]) -> list[SheetRow]:
    """The rows that are not empty under the first header with the required columns."""
    text = _decoded(content).replace("\N{NO-BREAK SPACE}", " ")
    nearest: Sequence[str] = required
    for separator in SEPARATORS:
        reader = csv.reader(
            io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True
        )
        rows = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
        for place, (_, row) in enumerate(rows):
            names = list(map(column_key, row))
            missing = [name for name in required if name not in names]
            if not missing:
                return _lines(names, [each for each in rows[place + 1 :] if any(each[1])])
            nearest = min(nearest, missing, key=len)
    raise ValueError(f"it has no header with the columns {', '.join(nearest)}")


def _lines(names: list[str], rows: list[tuple[int, list[str]]]) -> list[SheetRow]:
    if not rows:
        raise ValueError("it has no rows under its header")
    if twice := [name for name in names if name and names.count(name) > 1]:
        raise ValueError(f"it has two columns named {twice[0]}; keep one")
    for number, row in rows:
        if any(row[len(names) :]):
            raise ValueError(f"line {number} has {len(row)} cells under {len(names)} columns")
    cells = [cell for _, row in rows for cell in row]
    commas = any(re.fullmatch(r"[-−]?(0,\d+|\d+,(\d{1,2}|\d{4,}))([eE].*|%)?", c) for c in cells)
    return [SheetRow(number, dict(zip(names, row, strict=False)), commas) for number, row in rows]


def _decoded(content: bytes) -> str:
    if content.startswith(b"PK\x03\x04"):
        raise ValueError("it is a workbook; save it as CSV")
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16")
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:
        return content.decode("cp1252", errors="replace")  # what Excel on Windows writes
