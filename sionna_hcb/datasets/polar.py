"""Channels that were saved as a magnitude and a phase: recognising them, and reading them."""

import math
from typing import NamedTuple

import numpy as np

# The names of such an axis. Units that a name leaves open follow from the values.
POLAR = ("polar", "polar-db", "polar-deg", "polar-db-deg")
MIN_VALUES = 16  # with fewer, real and imaginary parts can look like anything
# A uniform phase deviates by 0.29 of its period. Normal values that stay within one period
# deviate by much less.
LEAST_SPREAD = 0.2
ROUNDING = 1.001  # by which a saved phase may pass its bounds


class Polar(NamedTuple):
    """The order and the units of two real numbers that are a magnitude and a phase."""

    phase_first: bool
    in_db: bool
    in_degrees: bool

    @classmethod
    def of(cls, word: str, first: np.ndarray, second: np.ndarray) -> "Polar":
        """Read the name of an axis, and take what it leaves open from a sample of its values.

        A magnitude that is ever negative is in dB, and a phase beyond 2π is in degrees.
        """
        first, second = _telling(first, second)
        phase_first = _is_phase(first) and not _is_phase(second)
        magnitude, phase = (second, first) if phase_first else (first, second)
        in_db = "db" in word or bool((magnitude < 0).any())
        in_degrees = "deg" in word or bool((np.abs(phase) > ROUNDING * 2 * math.pi).any())
        return cls(phase_first, in_db, in_degrees)

    def complex(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        magnitude, phase = (second, first) if self.phase_first else (first, second)
        if self.in_db:
            magnitude = 10 ** (magnitude.astype(float) / 20)
        return np.asarray(
            magnitude * np.exp(1j * (np.radians(phase) if self.in_degrees else phase))
        )

    def __str__(self) -> str:
        magnitude = "magnitude in dB" if self.in_db else "linear magnitude"
        phase = "phase in degrees" if self.in_degrees else "phase in radians"
        return f"{phase} and {magnitude}" if self.phase_first else f"{magnitude} and {phase}"


def look_polar(first: np.ndarray, second: np.ndarray) -> bool:
    """Whether two arrays are more like a magnitude and a phase than a real and an imaginary part.

    The two parts of a channel have the same distribution. A phase fills its period evenly, and
    a magnitude is unlike it in any unit.
    """
    first, second = _telling(first, second)
    if first.size < MIN_VALUES:
        return False
    return any(
        _is_phase(phase) and _is_unlike(phase, other)
        for phase, other in ((second, first), (first, second))
    )


def _telling(first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Leave out the zeros of blocked users, and all that is not finite."""
    tells = np.isfinite(first) & np.isfinite(second) & ((first != 0) | (second != 0))
    return first[tells].astype(float), second[tells].astype(float)


def _is_phase(values: np.ndarray) -> bool:
    if not values.size:
        return False
    for period in (2 * math.pi, 360.0):
        is_centred = np.abs(values).max() <= ROUNDING * period / 2
        is_from_zero = values.min() >= 0 and values.max() <= ROUNDING * period
        if (is_centred or is_from_zero) and values.std() > LEAST_SPREAD * period:
            return True
    return False


def _is_unlike(phase: np.ndarray, other: np.ndarray) -> bool:
    spread = phase.std()
    has_other_spread = not spread / 1.5 < other.std() < 1.5 * spread
    return bool(other.min() >= 0 or has_other_spread or abs(other.mean()) > spread)
