"""Numbers as users type them, and tables as they read them."""

import math
import re
from collections.abc import Sequence
from fractions import Fraction

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from sionna_hcb import _checks

MAX_RANGE = 10_000  # values in one range of SNRs
TABLE_WIDTH = 200  # in characters, whatever the terminal's width


def parse_snrs(texts: Sequence[str]) -> list[float]:
    """Return the SNRs in dB of values and inclusive ranges, separated by commas or spaces.

    >>> parse_snrs(["-10:0:5, 12.5", "inf"])
    [-10.0, -5.0, 0.0, 12.5, inf]
    """
    items = " ".join(texts).replace("−", "-").replace(",", " ").split()
    values = []
    for item in items:
        try:
            values += _value_or_range(item)
        except (ValueError, ArithmeticError):
            remedy = "give dB values as -5,0,5 or a range as start:stop:step, such as -10:20:5"
            raise _checks.refuse("--snr", item, _matlab_hint(item) or remedy) from None
    return values


def _numbers(item: str) -> list[float]:
    """Return the numbers between the colons of a text, which may end in "dB"."""
    return [float(part) for part in item.lower().removesuffix("db").split(":")]


def _value_or_range(item: str) -> list[float]:
    """Return the values of one number, of start:stop in steps of 1, or of start:stop:step."""
    match _numbers(item):
        case [value]:
            return [value]
        case [start, stop]:
            return _range(item, start, stop, step=1)
        case [start, stop, step]:
            return _range(item, start, stop, step)
        case _:
            raise ValueError


def _range(text: str, start: float, stop: float, step: float) -> list[float]:
    """Return the values of a range, with a warning if its text looks like one of MATLAB's."""
    count, reaches_stop = _steps(start, stop, step)
    # So short a range that misses its end is surely a mistake.
    if not 1 <= count <= MAX_RANGE or (count <= 2 and not reaches_stop):
        raise ValueError
    hint = _matlab_hint(text, count)
    if hint:
        _checks.warn(f"--snr {text} gives {count} values; {hint}")
    return [round(start + k * step, 9) for k in range(count)]


def _steps(start: float, stop: float, step: float) -> tuple[int, bool]:
    """Return how many values a range has, and whether the last is its stop but for rounding."""
    count = math.floor((stop - start) / step + 1e-9) + 1
    return count, math.isclose(start + (count - 1) * step, stop, abs_tol=1e-9)


def _matlab_hint(text: str, count_as_ours: int = 1) -> str | None:
    """Return advice for a range that makes more sense in MATLAB's order than in ours, or None.

    It does if it then reaches its stop, with more values than the `count_as_ours` of our order.
    """
    try:
        start, step, stop = _numbers(text)
        count, reaches_stop = _steps(start, stop, step)
    except (ValueError, ArithmeticError):
        return None
    if not reaches_stop or not count_as_ours < count <= MAX_RANGE:
        return None
    return (
        "this looks like MATLAB's start:step:stop, but a range here is start:stop:step, so write "
        f"{start:g}:{stop:g}:{step:g}"
    )


def parse_sector(name: str, text: str | None) -> tuple[float, float] | None:
    """Return in radians the sector that the flag `name` gives in degrees, or None without a text.

    The text is low:high, low,high or one angle.

    >>> parse_sector("--azimuth", "-180:0")
    (-3.141592653589793, 0.0)
    """
    if text is None:
        return None
    is_zenith = name == "--zenith"
    least, most = (0, 180) if is_zenith else (-360, 360)
    plain = text.replace("−", "-").replace("°", "").strip()
    try:
        low, high = _ends(re.split(r"\s*[:,\s]\s*", plain))
        if not least <= low <= high <= min(most, low + 360):
            raise ValueError
    except ValueError:
        example = "80:120, from 0 (up) to 180" if is_zenith else "-60:60"
        raise _checks.refuse(name, text, f"give degrees as low:high, such as {example}") from None
    looks_like_radians = 0 < high - low < 2 * math.pi and max(-low, high) <= math.pi
    if looks_like_radians:
        _checks.warn(f"{name} {text} is read as degrees, not radians")
    return math.radians(low), math.radians(high)


def _ends(parts: Sequence[str]) -> tuple[float, float]:
    """Return the ends of an interval from two numbers, or from one that is both ends."""
    if len(parts) == 1:
        return float(parts[0]), float(parts[0])
    low, high = parts  # more than two raise ValueError
    return float(low), float(high)


def parse_distance(text: str) -> tuple[float, float]:
    """Return the nearest and the farthest distance in metres, from one number or from two.

    >>> parse_distance("3:30")
    (3.0, 30.0)
    """
    return _ends(text.lower().removesuffix("m").split(":"))


def parse_rate(text: str) -> float:
    """Return the value of a number or of a fraction.

    >>> parse_rate("3/4")
    0.75
    """
    try:
        return float(Fraction(text)) if "/" in text else float(text)
    except ZeroDivisionError:
        raise ValueError(text) from None


def parse_count(text: str | int) -> int:
    """Return the value of a whole number, which may also be in the form 1e4.

    >>> parse_count("2.5e4")
    25000
    """
    if not float(text).is_integer():
        raise ValueError(text)
    return int(float(text))


def print_table(rows: Sequence[Sequence[object]], title: str) -> None:
    """Print a table whose first row is its header. Numbers are never cut to fit a terminal."""
    table = Table(title=Text(title), box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    header, *body = rows
    for heading, example in zip(header, body[0], strict=True):
        table.add_column(str(heading), justify="left" if isinstance(example, str) else "right")
    for row in body:
        table.add_row(*map(_cell, row))
    Console(width=TABLE_WIDTH).print(table)


def _cell(value: object) -> Text:
    """Return a value as plain text, with three significant digits for a float."""
    if value is None:
        return Text("")
    return Text(f"{value:.3g}" if isinstance(value, float) else str(value))
