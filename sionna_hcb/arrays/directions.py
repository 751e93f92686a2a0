"""Directions in Sionna's frame, and the sector of them in which users can be."""

from typing import Any, NamedTuple

import numpy as np
import numpy.typing as npt

from sionna_hcb import _checks

Range = tuple[float, float]
RADIANS = "give radians, as np.radians(degrees)"
HORIZON = np.pi / 2


def unit_vectors(azimuth: npt.ArrayLike, zenith: npt.ArrayLike) -> np.ndarray:
    """(x, y, z) on a new last axis. Azimuth 0 on the horizon is x, and zenith 0 is z."""
    azimuth, zenith = np.broadcast_arrays(azimuth, zenith)
    flat = np.sin(zenith)
    return np.stack([flat * np.cos(azimuth), flat * np.sin(azimuth), np.cos(zenith)], -1)


def checked_angles(name: str, value: Any) -> np.ndarray:
    angles = _checks.array(name, value, float)
    if (np.abs(angles) > 2 * np.pi + 1e-6).any():
        raise _checks.refuse(name, angles.flat[np.abs(angles).argmax()], RADIANS)
    return angles


def checked_zenith(name: str, value: Any) -> np.ndarray:
    angles = checked_angles(name, value)
    if (outside := np.abs(angles - HORIZON) > HORIZON + 1e-6).any():
        remedy = "give radians from 0 (up) to π; the horizon is π/2, and π/2 - elevation converts"
        raise _checks.refuse(name, angles[outside].flat[0], remedy)
    return angles


class Sector(NamedTuple):
    """The (low, high) of each angle in radians, or None for all that an array tells apart."""

    azimuth: Range | None = None
    zenith: Range | None = None

    @classmethod
    def checked(cls, azimuth: Any, zenith: Any, prefix: str = "") -> "Sector":
        def ends(name: str, value: Any, check: Any) -> Range | None:
            if value is None:
                return None
            angles = check(name, value)
            if angles.shape != (2,) or not 0 <= angles[1] - angles[0] <= 2 * np.pi + 1e-6:
                remedy = "give (low, high) with low ≤ high; to face backward, go past π, as (3, 4)"
                raise _checks.refuse(name, value, remedy)
            return float(angles[0]), float(angles[1])

        return cls(
            ends(f"{prefix}azimuth", azimuth, checked_angles),
            ends(f"{prefix}zenith", zenith, checked_zenith),
        )

    def within(self, default: "Sector") -> tuple[Range, Range]:
        """Both ranges, with the default's for any that is left open."""
        azimuth, zenith = self.azimuth or default.azimuth, self.zenith or default.zenith
        assert azimuth and zenith
        return azimuth, zenith

    def holds(self, azimuth: np.ndarray, zenith: np.ndarray) -> np.ndarray:
        inside = np.ones(np.shape(azimuth), bool)
        for angle, ends in ((azimuth, self.azimuth), (zenith, self.zenith)):
            if ends:
                inside &= (angle - ends[0] + 1e-6) % (2 * np.pi) <= ends[1] - ends[0] + 2e-6
        return inside


def natural_sector(positions: np.ndarray) -> Sector:
    """The directions that antennas at these positions can tell apart, in front if they are flat."""
    deep, wide, high = np.ptp(positions, axis=0) > 1e-3
    azimuths = {(0, 0): (0.0, 0.0), (0, 1): (-HORIZON, HORIZON), (1, 0): (0.0, np.pi)}
    azimuth = azimuths.get((int(deep), int(wide)), (-np.pi, np.pi))
    return Sector(azimuth, (0.0, np.pi) if high else (HORIZON, HORIZON))
