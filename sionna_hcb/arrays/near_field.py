"""Spherical waves. Positions are in wavelengths."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sionna_hcb import _checks
from sionna_hcb._sionna import SPEED_OF_LIGHT

MIN_CARRIER = 1e6
MAX_CARRIER = 1e13
MAX_DISTANCE = 1e6  # metres


class Depth(NamedTuple):
    """The range of distances in which users can be, in metres, and the carrier, in Hz."""

    nearest: float
    farthest: float
    carrier_frequency: float

    @classmethod
    def checked(cls, distance: Any, carrier_frequency: Any) -> "Depth | None":
        if distance is None:
            return None
        return cls(
            *checked_range("distance", distance), checked_carrier(carrier_frequency, "distance")
        )

    @property
    def wavelength(self) -> float:
        return SPEED_OF_LIGHT / self.carrier_frequency

    def check_outside(self, positions: np.ndarray) -> None:
        check_outside(self.nearest, positions, self.wavelength)


def checked_range(name: str, value: Any) -> tuple[float, float]:
    ends = _checks.array(name, value, float)
    if ends.shape not in ((), (2,)) or not 0 < ends.flat[0] <= ends.flat[-1] <= MAX_DISTANCE:
        remedy = (
            f"give metres above 0 and up to {MAX_DISTANCE:g}, as one value or (nearest, farthest)"
        )
        raise _checks.refuse(name, value, remedy)
    return float(ends.flat[0]), float(ends.flat[-1])


def checked_carrier(value: Any, needed_by: str = "this") -> float:
    if value is None:
        raise _checks.refuse("carrier_frequency", None, f"{needed_by} needs it; give it in Hz")
    return _checks.real("carrier_frequency in Hz", value, MIN_CARRIER, MAX_CARRIER)


def checked_squint(squint: Any, carrier_frequency: Any, arrays: Sequence[Any]) -> bool:
    if squint:
        checked_carrier(carrier_frequency, "squint")
        for array in arrays:
            array.placed("squint")
    return bool(squint)


def check_outside(nearest: float, positions: np.ndarray, wavelength: float) -> None:
    """Nearer than its own size, the antennas of an array would not receive equal amplitudes."""
    size = wavelength * float(np.linalg.norm(np.ptp(positions, axis=0)))
    if nearest < size:
        remedy = f"the array is {size:.3g} m across; give metres, and no less than that"
        raise _checks.refuse("distance", nearest, remedy)


def centred(positions: np.ndarray) -> np.ndarray:
    return np.asarray(positions - positions.mean(axis=0))


def spherical(positions: np.ndarray, directions: np.ndarray, nearness: np.ndarray) -> np.ndarray:
    """The response [..., antennas] in directions [..., 3], at 1/`nearness` from the centre.

    It is that of a plane wave, less the detour rₙ - r + u·pₙ, written so that nothing cancels.
    """
    places = centred(positions)
    q = np.asarray(nearness)[..., None]
    along = directions @ places.T
    squared = np.sum(places**2, axis=1)
    ratio = np.sqrt(np.maximum(1 - 2 * q * along + q**2 * squared, 0))  # rₙ/r
    detour = q * (squared - along**2) / (ratio + 1 - q * along)
    return np.exp(2j * np.pi * (directions @ positions.T - detour))
