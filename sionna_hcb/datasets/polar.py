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
ROUNDING = 1.001  # the factor by which a saved phase may pass its bounds
UNLIKE_SPREADS = 1.5  # the ratio of two standard deviations from which they count as different


class Polar(NamedTuple):
    """The order and the units of two real numbers that are a magnitude and a phase.

    Attributes:
        phase_first: whether the phase comes before the magnitude.
        in_db: whether the magnitude is in dB, and not linear.
        in_degrees: whether the phase is in degrees, and not in radians.
    """

    phase_first: bool
    in_db: bool
    in_degrees: bool

    @classmethod
    def of(cls, word: str, first: np.ndarray, second: np.ndarray) -> "Polar":
        """Return the form that a word of `POLAR` names, completed from a sample of the values.

        A magnitude that is ever negative is in dB, and a phase beyond 2π is in degrees.
        """
        first, second = _informative(first, second)
        phase_first = _is_phase(first) and not _is_phase(second)
        magnitude, phase = (second, first) if phase_first else (first, second)
        in_db = "db" in word or bool((magnitude < 0).any())
        in_degrees = "deg" in word or bool((np.abs(phase) > ROUNDING * 2 * math.pi).any())
        return cls(phase_first, in_db, in_degrees)

    def complex(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Return the complex numbers that two real arrays of one shape stand for."""
        magnitude, phase = (second, first) if self.phase_first else (first, second)
        if self.in_db:
            magnitude = 10 ** (magnitude.astype(float) / 20)
        if self.in_degrees:
            phase = np.radians(phase)
        return np.asarray(magnitude * np.exp(1j * phase))

    def __str__(self) -> str:
        magnitude = "magnitude in dB" if self.in_db else "linear magnitude"
        phase = "phase in degrees" if self.in_degrees else "phase in radians"
        return f"{phase} and {magnitude}" if self.phase_first else f"{magnitude} and {phase}"


def look_polar(first: np.ndarray, second: np.ndarray) -> bool:
    """Whether two arrays are more like a magnitude and a phase than a real and an imaginary part.

    The two parts of a channel have the same distribution. A phase fills its period evenly, and
    a magnitude is unlike it in any unit.
    """
    first, second = _informative(first, second)
    if first.size < MIN_VALUES:
        return False
    return any(
        _is_phase(phase) and _is_unlike(phase, other)
        for phase, other in ((second, first), (first, second))
    )


def _informative(first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return both arrays flattened, without the zeros of blocked users or what is not finite."""
    is_finite = np.isfinite(first) & np.isfinite(second)
    is_nonzero = (first != 0) | (second != 0)
    kept = is_finite & is_nonzero
    return first[kept].astype(float), second[kept].astype(float)


def _is_phase(values: np.ndarray) -> bool:
    """Whether values stay within one period, in radians or in degrees, and spread over it."""
    if not values.size:
        return False
    for period in (2 * math.pi, 360.0):
        is_centred = np.abs(values).max() <= ROUNDING * period / 2
        is_from_zero = values.min() >= 0 and values.max() <= ROUNDING * period
        if (is_centred or is_from_zero) and values.std() > LEAST_SPREAD * period:
            return True
    return False


def _is_unlike(phase: np.ndarray, other: np.ndarray) -> bool:
    """Whether `other` is distributed too differently to be the phase's real or imaginary part."""
    spread = phase.std()
    has_like_spread = spread / UNLIKE_SPREADS < other.std() < UNLIKE_SPREADS * spread
    is_never_negative = other.min() >= 0
    is_off_centre = abs(other.mean()) > spread
    return bool(is_never_negative or not has_like_spread or is_off_centre)
