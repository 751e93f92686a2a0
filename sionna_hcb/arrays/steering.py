"""Steering vectors, and the transform between antenna weights and gains on a grid of Ω."""

import numpy as np
from numpy.typing import ArrayLike

from sionna_hcb import _checks


def steering(num_ant: int, omega: ArrayLike) -> np.ndarray:
    """The paper's a(N, Ω) = exp(jπnΩ)/√N, with the antennas on a new last axis."""
    return np.exp(1j * np.pi * np.multiply.outer(omega, np.arange(num_ant))) / np.sqrt(num_ant)


def moved(vector: np.ndarray, shift: float) -> np.ndarray:
    """The same beam, `shift` further along Ω."""
    return vector * np.exp(1j * np.pi * shift * np.arange(vector.size))


def grid(num_points: int) -> np.ndarray:
    """The paper's Ω_k: the centres of equal cells of [-1, 1]."""
    return -1 + (2 * np.arange(num_points) + 1) / num_points


def to_gains(vector: np.ndarray, num_points: int) -> np.ndarray:
    """Aᴴv, the complex gain at each point of the grid."""
    return np.fft.fft(moved(vector, 1 - 1 / num_points), num_points)


def to_vector(gains: np.ndarray, num_ant: int) -> np.ndarray:
    """Ag/K, the weights whose gains are nearest to `gains`."""
    return moved(np.fft.ifft(gains)[:num_ant], 1 / gains.size - 1)


def degrees_to_omega(degrees: ArrayLike, spacing: float = 0.5) -> np.ndarray:
    """Ω = 2·spacing·sin(angle), for angles from broadside and a spacing in wavelengths.

    >>> degrees_to_omega([-90, 30]).round(3).tolist()
    [-1.0, 0.5]
    """
    angle = np.radians(_checks.array("degrees", degrees, float))
    return 2 * _checks.real("spacing", spacing, 1e-3, 1e3) * np.sin(angle)


def omega_to_degrees(omega: ArrayLike, spacing: float = 0.5) -> np.ndarray:
    """The angle from broadside at which an array with this spacing sees Ω.

    >>> omega_to_degrees([-1, 0.5]).round(3).tolist()
    [-90.0, 30.0]
    """
    reach = 2 * _checks.real("spacing", spacing, 1e-3, 1e3)
    sine = _checks.array("omega", omega, float) / reach
    if (np.abs(sine) > 1).any():
        raise _checks.refuse("omega", omega, f"no direction has this Ω; stay within ±{reach:g}")
    return np.degrees(np.arcsin(sine))


def spread_evenly(count: int, total: int) -> np.ndarray:
    """Up to `count` of `total` indices: one in the middle of each equal part."""
    count = min(count, total)
    return (2 * np.arange(count) + 1) * total // (2 * count)
