"""Directions in Sionna's frame, and the sector of them in which users can be."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import numpy.typing as npt

from sionna_hcb import _checks

Range = tuple[float, float]  # (low, high)
RADIANS = "give radians, as np.radians(degrees)"
HORIZON = np.pi / 2  # as a zenith
ANGLE_TOLERANCE = 1e-6  # radians by which an angle may pass a limit
MIN_EXTENT = 1e-3  # wavelengths; an array that is thinner along an axis counts as flat


def unit_vectors(azimuth: npt.ArrayLike, zenith: npt.ArrayLike) -> np.ndarray:
    """Return the (x, y, z) of directions, on a new last axis.

    Azimuth 0 on the horizon is x, and zenith 0 is z.
    """
    azimuth, zenith = np.broadcast_arrays(azimuth, zenith)
    horizontal = np.sin(zenith)
    x = horizontal * np.cos(azimuth)
    y = horizontal * np.sin(azimuth)
    z = np.cos(zenith)
    return np.stack([x, y, z], -1)


def checked_angles(name: str, value: object) -> np.ndarray:
    """Return angles as an array. Any beyond ±2π is refused, since it is likely in degrees."""
    angles = _checks.array(name, value, float)
    if (np.abs(angles) > 2 * np.pi + ANGLE_TOLERANCE).any():
        largest = angles.flat[np.abs(angles).argmax()]
        raise _checks.refuse(name, largest, RADIANS)
    return angles


def checked_zenith(name: str, value: object) -> np.ndarray:
    """Return zenith angles as an array, after checking that they lie from 0 to π."""
    angles = checked_angles(name, value)
    is_outside = np.abs(angles - HORIZON) > HORIZON + ANGLE_TOLERANCE
    if is_outside.any():
        remedy = "give radians from 0 (up) to π; the horizon is π/2, and π/2 - elevation converts"
        raise _checks.refuse(name, angles[is_outside].flat[0], remedy)
    return angles


class Sector(NamedTuple):
    """The directions in which users can be.

    Attributes:
        azimuth: its (low, high) in radians, or None for all that an array tells apart.
        zenith: its (low, high) in radians, or None for all that an array tells apart.
    """

    azimuth: Range | None = None
    zenith: Range | None = None

    @classmethod
    def checked(cls, azimuth: object, zenith: object, prefix: str = "") -> "Sector":
        """Return the sector of a user's arguments. Errors put `prefix` before their names."""
        return cls(
            _checked_range(f"{prefix}azimuth", azimuth, checked_angles),
            _checked_range(f"{prefix}zenith", zenith, checked_zenith),
        )

    def within(self, default: "Sector") -> tuple[Range, Range]:
        """Return the ranges of azimuth and zenith, with the default's for any that is left open."""
        azimuth = self.azimuth or default.azimuth
        zenith = self.zenith or default.zenith
        assert azimuth and zenith
        return azimuth, zenith

    def holds(self, azimuth: np.ndarray, zenith: np.ndarray) -> np.ndarray:
        """Return whether each direction lies in the sector."""
        is_inside = np.ones(np.shape(azimuth), bool)
        for angle, ends in ((azimuth, self.azimuth), (zenith, self.zenith)):
            if ends:
                low, high = ends
                past_low = (angle - low + ANGLE_TOLERANCE) % (2 * np.pi)
                is_inside &= past_low <= high - low + 2 * ANGLE_TOLERANCE
        return is_inside


def _checked_range(
    name: str, value: object, check: Callable[[str, object], np.ndarray]
) -> Range | None:
    """Return the (low, high) of an angle whose values pass `check`, or None if it is left open."""
    if value is None:
        return None
    angles = check(name, value)
    if angles.shape != (2,) or not 0 <= angles[1] - angles[0] <= 2 * np.pi + ANGLE_TOLERANCE:
        remedy = "give (low, high) with low ≤ high; to face backward, go past π, as (3, 4)"
        raise _checks.refuse(name, value, remedy)
    return float(angles[0]), float(angles[1])


def natural_sector(positions: np.ndarray) -> Sector:
    """Return the directions that antennas at positions [antennas, 3] can tell apart.

    A flat array cannot tell its two sides apart, so it gets the one in front.
    """
    has_depth, has_width, has_height = np.ptp(positions, axis=0) > MIN_EXTENT
    if has_depth and has_width:
        azimuth = (-np.pi, np.pi)
    elif has_width:
        azimuth = (-np.pi / 2, np.pi / 2)
    elif has_depth:
        azimuth = (0.0, np.pi)
    else:
        azimuth = (0.0, 0.0)
    zenith = (0.0, np.pi) if has_height else (HORIZON, HORIZON)
    return Sector(azimuth, zenith)
