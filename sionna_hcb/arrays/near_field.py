"""Spherical waves. Positions are in wavelengths."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from sionna_hcb import _checks
from sionna_hcb._sionna import SPEED_OF_LIGHT

MIN_CARRIER = 1e6  # Hz
MAX_CARRIER = 1e13  # Hz
MAX_DISTANCE = 1e6  # metres


class _Placeable(Protocol):
    """An `Array`, which this module cannot import: it may know where its antennas are."""

    def placed(self, needed_by: str) -> np.ndarray: ...


class Depth(NamedTuple):
    """The range of distances in which users can be.

    Attributes:
        nearest: the least distance from the array's centre, in metres.
        farthest: the greatest distance, in metres.
        carrier_frequency: in Hz, which turns those into wavelengths.
    """

    nearest: float
    farthest: float
    carrier_frequency: float

    @classmethod
    def checked(cls, distance: object, carrier_frequency: object) -> "Depth | None":
        """Return the range that a user's arguments give, or None if they give no distance."""
        if distance is None:
            return None
        nearest, farthest = checked_range("distance", distance)
        return cls(nearest, farthest, checked_carrier(carrier_frequency, "distance"))

    @property
    def wavelength(self) -> float:
        """The wavelength in metres."""
        return SPEED_OF_LIGHT / self.carrier_frequency

    def check_outside(self, positions: np.ndarray) -> None:
        """Check that no user is nearer than the size of the array at these positions."""
        check_outside(self.nearest, positions, self.wavelength)


def checked_range(name: str, value: object) -> tuple[float, float]:
    """Return the (nearest, farthest) in metres, from such a pair or from a single distance."""
    ends = _checks.array(name, value, float)
    if ends.shape not in ((), (2,)) or not 0 < ends.flat[0] <= ends.flat[-1] <= MAX_DISTANCE:
        remedy = (
            f"give metres above 0 and up to {MAX_DISTANCE:g}, as one value or (nearest, farthest)"
        )
        raise _checks.refuse(name, value, remedy)
    return float(ends.flat[0]), float(ends.flat[-1])


def checked_carrier(value: object, needed_by: str = "this") -> float:
    """Return a carrier frequency in Hz. If there is none, the error says what needs it."""
    if value is None:
        raise _checks.refuse("carrier_frequency", None, f"{needed_by} needs it; give it in Hz")
    return _checks.real("carrier_frequency in Hz", value, MIN_CARRIER, MAX_CARRIER)


def checked_squint(squint: object, carrier_frequency: object, arrays: Sequence[_Placeable]) -> bool:
    """Return whether beams squint, after checking for the carrier and positions that this needs."""
    if squint:
        checked_carrier(carrier_frequency, "squint")
        for array in arrays:
            array.placed("squint")
    return bool(squint)


def check_outside(nearest: float, positions: np.ndarray, wavelength: float) -> None:
    """Check that a distance in metres is no less than the size of the array at these positions.

    From any nearer, its antennas would not receive equal amplitudes.
    """
    size = wavelength * float(np.linalg.norm(np.ptp(positions, axis=0)))
    if nearest < size:
        remedy = f"the array is {size:.3g} m across; give metres, and no less than that"
        raise _checks.refuse("distance", nearest, remedy)


def centred(positions: np.ndarray) -> np.ndarray:
    """Return positions [antennas, 3] as seen from their mean."""
    return np.asarray(positions - positions.mean(axis=0))


def spherical(positions: np.ndarray, directions: np.ndarray, nearness: np.ndarray) -> np.ndarray:
    """Return the response [..., antennas] to spherical waves.

    A source in direction u is r from the centre, and rₙ from the antenna at pₙ. Its phase there is
    that of a plane wave, less the detour rₙ - r + u·pₙ, which is written so that nothing cancels.

    Args:
        positions: [antennas, 3], in wavelengths.
        directions: [..., 3], the unit vectors u.
        nearness: [...], the 1/r of each source, with r in wavelengths.
    """
    offsets = centred(positions)
    inverse_r = np.asarray(nearness)[..., None]
    along = directions @ offsets.T  # u·pₙ, [..., antennas]
    squared = np.sum(offsets**2, axis=1)  # ‖pₙ‖², [antennas]
    ratio = np.sqrt(np.maximum(1 - 2 * inverse_r * along + inverse_r**2 * squared, 0))  # rₙ/r
    detour = inverse_r * (squared - along**2) / (ratio + 1 - inverse_r * along)
    return np.exp(2j * np.pi * (directions @ positions.T - detour))
