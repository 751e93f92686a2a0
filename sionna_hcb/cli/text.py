"""Numbers as users type them, and tables as they read them."""

import math
from collections.abc import Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from sionna_hcb import _checks

MAX_RANGE = 10_000


def parse_snrs(texts: Sequence[str]) -> list[float]:
    """Values and inclusive ranges, separated by commas or spaces.

    >>> parse_snrs(["-10:0:5, 12.5", "inf"])
    [-10.0, -5.0, 0.0, 12.5, inf]
    """
    values = []
    for item in " ".join(texts).replace("−", "-").replace(",", " ").split():
        try:
            numbers = [float(part) for part in item.lower().removesuffix("db").split(":")]
            values += numbers if len(numbers) == 1 else _inclusive(*numbers)
        except (ValueError, TypeError, ArithmeticError):
            remedy = "give dB values as -5,0,5 or a range as start:stop:step, such as -10:20:5"
            raise _checks.refuse("--snr", item, remedy) from None
    return values


def _inclusive(start: float, stop: float, step: float = 1) -> list[float]:
    count = math.floor((stop - start) / step + 1e-9) + 1
    # So short a range that misses its end is surely in MATLAB's order, start:step:stop.
    misses = not math.isclose(start + (count - 1) * step, stop, abs_tol=1e-9)
    if not 1 <= count <= MAX_RANGE or (count <= 2 and misses):
        raise ValueError
    return [round(start + k * step, 9) for k in range(count)]


def print_table(rows: Sequence[Sequence[Any]], title: str) -> None:
    """The first row is the header. Numbers are never cut to fit a narrow terminal."""
    table = Table(title=Text(title), box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for name, example in zip(rows[0], rows[1], strict=True):
        table.add_column(name, justify="left" if isinstance(example, str) else "right")
    for row in rows[1:]:
        table.add_row(*map(_cell, row))
    Console(width=200).print(table)


def _cell(value: Any) -> Text:
    return Text("" if value is None else f"{value:.3g}" if isinstance(value, float) else str(value))
