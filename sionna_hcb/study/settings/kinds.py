"""The kinds of value that a setting can have: how one is checked, recorded and shown."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from sionna_hcb import _checks
from sionna_hcb.arrays.geometry import Geometry
from sionna_hcb.arrays.near_field import checked_range
from sionna_hcb.datasets.stored import is_stored
from sionna_hcb.study.ends import checked_end
from sionna_hcb.study.searches import checked_searches
from sionna_hcb.study.settings.traits import NAMED, SALEH_VALENZUELA

Plain = str | float | bool | None  # as in JSON and in a cell of a table

ALIASES = {"sv": SALEH_VALENZUELA, "cdl": "cdl-c"}
MAX_SNRS = 1000


class Kind:
    """Any value, checked where it is used. `unit` is the one that a reader sees."""

    unit = ""

    def checked(self, name: str, value: Any) -> Any:
        return value

    def plain(self, value: Any) -> Any:
        return value

    def shown(self, value: Any) -> Plain:
        """In a name, a title or on an axis. None if only the user could name this value."""
        return self.plain(value)


class Text(Kind):
    pass


class DesignMethod(Kind):
    """The name of a design method, or a user's function."""

    def plain(self, value: Any) -> Plain:
        return getattr(value, "__name__", "own") if callable(value) else value or "none"


class Switch(Kind):
    def checked(self, name: str, value: Any) -> bool:
        return bool(value)


@dataclass(frozen=True)
class Whole(Kind):
    low: int = 1
    high: int = _checks.MAX_ITERATIONS

    def checked(self, name: str, value: Any) -> int:
        return _checks.integer(name, value, self.low, self.high)


@dataclass(frozen=True)
class Real(Kind):
    low: float
    high: float
    unit: str = ""

    def checked(self, name: str, value: Any) -> float:
        named = f"{name} in {self.unit}" if self.unit else name
        return _checks.real(named, value, self.low, self.high)


@dataclass(frozen=True)
class Angle(Kind):
    """Radians in Python and in a table, and degrees on the command line and in a figure."""

    high: float
    unit = "degrees"

    def checked(self, name: str, value: Any) -> float:
        return _checks.real(f"{name} in radians", value, 0, self.high)

    def shown(self, value: float) -> float:
        return round(math.degrees(value), 6)


class Snr(Kind):
    unit = "dB"

    def checked(self, name: str, value: Any) -> float:
        return _checks.snr_db(name, value) + 0.0

    def plain(self, value: Any) -> Any:
        return value if math.isfinite(value) else "inf"  # JSON has no infinity


class Snrs(Kind):
    def checked(self, name: str, value: Any) -> tuple[float, ...]:
        values: Any = [value] if np.isscalar(value) or not np.iterable(value) else value
        if not 1 <= len(values) <= MAX_SNRS:
            raise _checks.refuse(name, value, f"give 1 to {MAX_SNRS} values in dB")
        return tuple(sorted({Snr().checked(name, snr) for snr in values}))

    def plain(self, value: Sequence[float]) -> list[Plain]:
        return list(map(Snr().plain, value))


@dataclass(frozen=True)
class OneOf(Kind):
    options: tuple[str | int, ...]

    def checked(self, name: str, value: Any) -> str | int:
        spellings = {str(option): option for option in self.options}
        return spellings[_checks.choice(name, value, spellings)]


class AngleRange(Kind):
    """The (low, high) of an angle."""

    def plain(self, value: Sequence[float]) -> str:
        return ":".join(f"{angle:.6g}" for angle in value)

    def shown(self, value: Sequence[float]) -> str:
        return self.plain(np.degrees(value).tolist())


class Distance(Kind):
    """The (nearest, farthest) of a path's length, which may be the same."""

    unit = "m"

    def checked(self, name: str, value: Any) -> tuple[float, float]:
        return checked_range(name, value)

    def plain(self, value: Sequence[float]) -> Plain:
        nearest, farthest = value
        return nearest if nearest == farthest else f"{nearest:.10g}:{farthest:.10g}"


class End(Kind):
    """An array, a codebook, or codebooks by their names."""

    def checked(self, name: str, value: Any) -> Any:
        return checked_end(name, value)

    def plain(self, value: Any) -> Plain:
        if not isinstance(value, Geometry):
            return None
        sizes = [value.rows, value.cols, *([2] if value.num_polarizations == 2 else [])]
        return value.cols if sizes == [1, value.cols] else "x".join(map(str, sizes))


class Channel(Kind):
    def checked(self, name: str, value: Any) -> Any:
        if isinstance(value, str):
            if os.sep in value or Path(value).suffix:
                return Path(value)
            options = (*NAMED, "or a .npy, .npz, .mat or HDF5 file")
            return _checks.choice(name, ALIASES.get(value.strip().lower(), value), options)
        if not (callable(value) or is_stored(value) or hasattr(value, "cir")):
            remedy = "give a name, a Sionna model, ray-traced paths, an array of matrices or a file"
            raise _checks.refuse(name, value, remedy)
        return value

    def plain(self, value: Any) -> Plain:
        if isinstance(value, os.PathLike):
            return Path(value).name
        return value if isinstance(value, str) else None


class Searches(Kind):
    def checked(self, name: str, value: Any) -> tuple[Any, ...] | Mapping[str, Any]:
        return checked_searches(name, value)
