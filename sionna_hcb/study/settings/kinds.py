"""The kinds of value that a setting can have: how one is checked, recorded and shown."""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from sionna_hcb import _checks
from sionna_hcb.arrays.geometry import Geometry
from sionna_hcb.arrays.near_field import checked_range
from sionna_hcb.datasets.stored import is_stored
from sionna_hcb.study.ends import CheckedEnd, checked_end
from sionna_hcb.study.searches import CheckedSearches, checked_searches
from sionna_hcb.study.settings.traits import NAMED, SALEH_VALENZUELA

Value: TypeAlias = Any  # of some setting; only its kind knows the type
Plain = str | float | bool | None  # as in JSON and in a cell of a table

ALIASES = {"sv": SALEH_VALENZUELA, "cdl": "cdl-c"}
MAX_SNRS = 1000


class Kind:
    """The base of all kinds. It accepts any value, which is then checked where it is used.

    Attributes:
        unit: the unit in figures and on the command line, if there is one.
    """

    unit = ""

    def checked(self, name: str, value: Value) -> Value:
        """Return the value in the form that a study keeps, or refuse it under this name."""
        return value

    def plain(self, value: Value) -> Value:
        """Return a checked value as plain data, for `study.json` and `results.csv`."""
        return value

    def shown(self, value: Value) -> Plain:
        """Return a checked value for a curve's name, a title or an axis.

        The result is None if the value has no short form, so that the user must name it.
        """
        return self.plain(value)


class Text(Kind):
    """Text that the command line passes on whole, and does not split at commas."""


class DesignMethod(Kind):
    """The name of a design method, or a user's function."""

    def plain(self, value: Value) -> Plain:
        if callable(value):
            return getattr(value, "__name__", "own")
        return value or "none"


class Switch(Kind):
    """True or False."""

    def checked(self, name: str, value: object) -> bool:
        return bool(value)


@dataclass(frozen=True)
class Whole(Kind):
    """An integer from `low` to `high`, both included."""

    low: int = 1
    high: int = _checks.MAX_ITERATIONS

    def checked(self, name: str, value: object) -> int:
        return _checks.integer(name, value, self.low, self.high)


@dataclass(frozen=True)
class Real(Kind):
    """A real number from `low` to `high`, both included and both in `unit`."""

    low: float
    high: float
    unit: str = ""

    def checked(self, name: str, value: object) -> float:
        name_with_unit = f"{name} in {self.unit}" if self.unit else name
        return _checks.real(name_with_unit, value, self.low, self.high)


@dataclass(frozen=True)
class Angle(Kind):
    """An angle from 0 to `high` radians.

    It is in radians in Python and in a table, and in degrees on the command line and in a figure.
    """

    high: float
    unit = "degrees"

    def checked(self, name: str, value: object) -> float:
        return _checks.real(f"{name} in radians", value, 0, self.high)

    def shown(self, value: float) -> float:
        return round(math.degrees(value), 6)


class Snr(Kind):
    """One SNR in dB, or infinity for no noise."""

    unit = "dB"

    def checked(self, name: str, value: object) -> float:
        return _checks.snr_db(name, value) + 0.0  # which turns -0.0 into 0.0

    def plain(self, value: float) -> float | str:
        return value if math.isfinite(value) else "inf"  # JSON has no infinity


class Snrs(Kind):
    """One SNR or several, which are kept in rising order and without repeats."""

    def checked(self, name: str, value: Value) -> tuple[float, ...]:
        is_one = np.isscalar(value) or not np.iterable(value)
        values: Value = [value] if is_one else value
        if not 1 <= len(values) <= MAX_SNRS:
            raise _checks.refuse(name, value, f"give 1 to {MAX_SNRS} values in dB")
        return tuple(sorted({Snr().checked(name, snr) for snr in values}))

    def plain(self, value: Sequence[float]) -> list[Plain]:
        return [Snr().plain(snr) for snr in value]


@dataclass(frozen=True)
class OneOf(Kind):
    """One of a few `options`, which may be spelt in any case."""

    options: tuple[str | int, ...]

    def checked(self, name: str, value: object) -> str | int:
        spellings = {str(option): option for option in self.options}
        return spellings[_checks.choice(name, value, spellings)]


class AngleRange(Kind):
    """The (low, high) of an angle, which is kept in radians and shown in degrees."""

    def plain(self, value: Sequence[float]) -> str:
        return ":".join(f"{angle:.6g}" for angle in value)

    def shown(self, value: Sequence[float]) -> str:
        return self.plain(np.degrees(value).tolist())


class Distance(Kind):
    """The (nearest, farthest) of a path's length, which may be the same."""

    unit = "m"

    def checked(self, name: str, value: Value) -> tuple[float, float]:
        return checked_range(name, value)

    def plain(self, value: Sequence[float]) -> Plain:
        nearest, farthest = value
        return nearest if nearest == farthest else f"{nearest:.10g}:{farthest:.10g}"


class End(Kind):
    """One end of the link: an array, a codebook, or codebooks by their names."""

    def checked(self, name: str, value: Value) -> CheckedEnd:
        return checked_end(name, value)

    def plain(self, value: object) -> Plain:
        """Return a uniform array as it is typed, such as 32 or "4x8x2", and None for the rest."""
        if not isinstance(value, Geometry):
            return None
        if value.num_polarizations == 2:
            return f"{value.rows}x{value.cols}x2"
        if value.rows == 1:
            return value.cols
        return f"{value.rows}x{value.cols}"


class Channel(Kind):
    """A channel's name, a file, samples, ray-traced paths, a model or a function that makes one."""

    def checked(self, name: str, value: object) -> object:
        if isinstance(value, str):
            is_file = os.sep in value or Path(value).suffix
            if is_file:
                return Path(value)
            full_name = ALIASES.get(value.strip().lower(), value)
            options = (*NAMED, "or a .npy, .npz, .mat or HDF5 file")
            return _checks.choice(name, full_name, options)
        if not (callable(value) or is_stored(value) or hasattr(value, "cir")):
            remedy = "give a name, a Sionna model, ray-traced paths, an array of matrices or a file"
            raise _checks.refuse(name, value, remedy)
        return value

    def plain(self, value: object) -> Plain:
        if isinstance(value, os.PathLike):
            return Path(value).name
        return value if isinstance(value, str) else None


class Searches(Kind):
    """One search, a list of them, or a dict of them by the names of their curves."""

    def checked(self, name: str, value: object) -> CheckedSearches:
        return checked_searches(name, value)
