"""Numbers as users type them, and tables as they read them."""

import math
import re
from collections.abc import Sequence
from fractions import Fraction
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
            values += numbers if len(numbers) == 1 else _range(item, *numbers)
        except (ValueError, TypeError, ArithmeticError):
            remedy = "give dB values as -5,0,5 or a range as start:stop:step, such as -10:20:5"
            raise _checks.refuse("--snr", item, _matlab_hint(item) or remedy) from None
    return values


def _range(text: str, start: float, stop: float, step: float = 1) -> list[float]:
    count, ends = _steps(start, stop, step)
    # So short a range that misses its end is surely a mistake.
    if not 1 <= count <= MAX_RANGE or (count <= 2 and not ends):
        raise ValueError
    if hint := _matlab_hint(text, count):
        _checks.warn(f"--snr {text} gives {count} values; {hint}")
    return [round(start + k * step, 9) for k in range(count)]


def _steps(start: float, stop: float, step: float) -> tuple[int, bool]:
    """How many values a range has, and whether the last is its stop."""
    count = math.floor((stop - start) / step + 1e-9) + 1
    return count, math.isclose(start + (count - 1) * step, stop, abs_tol=1e-9)


def _matlab_hint(text: str, count_as_ours: int = 1) -> str | None:
    """Advice for a range that makes more sense in MATLAB's order than in ours."""
    try:
        start, step, stop = map(float, text.lower().removesuffix("db").split(":"))
        count, ends = _steps(start, stop, step)
    except (ValueError, ArithmeticError):
        return None
    if not ends or not count_as_ours < count <= MAX_RANGE:
        return None
    return (
        "this looks like MATLAB's start:step:stop, but a range here is start:stop:step, so write "
        f"{start:g}:{stop:g}:{step:g}"
    )


def parse_sector(name: str, text: str | None) -> tuple[float, float] | None:
    """Degrees as low:high or low,high, or one angle, in radians.

    >>> parse_sector("--azimuth", "-180:0")
    (-3.141592653589793, 0.0)
    """
    if text is None:
        return None
    try:
        parts = re.split(r"\s*[:,\s]\s*", text.replace("−", "-").replace("°", "").strip())
        low, high = map(float, parts * 2 if len(parts) == 1 else parts)
        least, most = (0, 180) if name == "--zenith" else (-360, 360)
        if not least <= low <= high <= min(most, low + 360):
            raise ValueError
    except ValueError:
        example = "80:120, from 0 (up) to 180" if name == "--zenith" else "-60:60"
        raise _checks.refuse(name, text, f"give degrees as low:high, such as {example}") from None
    if 0 < high - low < 2 * math.pi and max(-low, high) <= math.pi:
        _checks.warn(f"{name} {text} is read as degrees, not radians")
    return math.radians(low), math.radians(high)


def parse_distance(text: str) -> tuple[float, float]:
    """One number of metres, or nearest:farthest.

    >>> parse_distance("3:30")
    (3.0, 30.0)
    """
    parts = text.lower().removesuffix("m").split(":")
    nearest, farthest = map(float, parts * 2 if len(parts) == 1 else parts)
    return nearest, farthest


def parse_rate(text: str) -> float:
    """A number or a fraction.

    >>> parse_rate("3/4")
    0.75
    """
    try:
        return float(Fraction(text)) if "/" in text else float(text)
    except ZeroDivisionError:
        raise ValueError(text) from None


def parse_count(text: str | int) -> int:
    """A whole number, also in the form 1e4.

    >>> parse_count("2.5e4")
    25000
    """
    if not float(text).is_integer():
        raise ValueError(text)
    return int(float(text))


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
