"""Steering vectors, and the transform between antenna weights and gains on a grid of Ω.

The paper's matrix A has a column √N·a(N, Ω_k) for each of the K points of the grid.
"""

import numpy as np
from numpy.typing import ArrayLike

from sionna_hcb import _checks

MIN_SPACING = 1e-3  # wavelengths between neighbouring antennas
MAX_SPACING = 1e3


def steering(num_ant: int, omega: ArrayLike) -> np.ndarray:
    """Return the paper's a(N, Ω) = exp(jπnΩ)/√N, with the antennas on a new last axis."""
    return np.exp(1j * np.pi * np.multiply.outer(omega, np.arange(num_ant))) / np.sqrt(num_ant)


def moved(vector: np.ndarray, shift: float) -> np.ndarray:
    """Return the weights [num_ant] of the same beam, `shift` further along Ω."""
    return vector * np.exp(1j * np.pi * shift * np.arange(vector.size))


def grid(num_points: int) -> np.ndarray:
    """Return the paper's Ω_k, which are the centres of equal cells of [-1, 1]."""
    return -1 + (2 * np.arange(num_points) + 1) / num_points


def to_gains(vector: np.ndarray, num_points: int) -> np.ndarray:
    """Return Aᴴv, the complex gain [num_points] of weights [num_ant] on the grid."""
    # The FFT's first bin is Ω = 0, so the grid's first point is moved there.
    return np.fft.fft(moved(vector, 1 - 1 / num_points), num_points)


def to_vector(gains: np.ndarray, num_ant: int) -> np.ndarray:
    """Return Ag/K, the weights [num_ant] whose gains on the grid are nearest to `gains` [K]."""
    return moved(np.fft.ifft(gains)[:num_ant], 1 / gains.size - 1)


def degrees_to_omega(degrees: ArrayLike, spacing: float = 0.5) -> np.ndarray:
    """Convert angles from broadside to Ω = 2·spacing·sin(angle), in which patterns are given.

    Args:
        degrees: the angles from broadside in degrees, of any shape.
        spacing: between neighbouring antennas, in wavelengths. By default it is 0.5.

    Returns:
        Ω, in the shape of `degrees`.

    Example:
        >>> degrees_to_omega([-90, 30]).round(3).tolist()
        [-1.0, 0.5]
    """
    angle = np.radians(_checks.array("degrees", degrees, float))
    spacing = _checks.real("spacing", spacing, MIN_SPACING, MAX_SPACING)
    return 2 * spacing * np.sin(angle)


def omega_to_degrees(omega: ArrayLike, spacing: float = 0.5) -> np.ndarray:
    """Convert Ω to the angle from broadside, arcsin(Ω/(2·spacing)).

    Args:
        omega: values of Ω within ±2·spacing, of any shape.
        spacing: between neighbouring antennas, in wavelengths. By default it is 0.5.

    Returns:
        The angles in degrees, in the shape of `omega`.

    Example:
        >>> omega_to_degrees([-1, 0.5]).round(3).tolist()
        [-90.0, 30.0]
    """
    endfire = 2 * _checks.real("spacing", spacing, MIN_SPACING, MAX_SPACING)  # the Ω of 90°
    sine = _checks.array("omega", omega, float) / endfire
    if (np.abs(sine) > 1).any():
        raise _checks.refuse("omega", omega, f"no direction has this Ω; stay within ±{endfire:g}")
    return np.degrees(np.arcsin(sine))


def spread_evenly(count: int, total: int) -> np.ndarray:
    """Return up to `count` of `total` indices, one in the middle of each equal part."""
    count = min(count, total)
    return (2 * np.arange(count) + 1) * total // (2 * count)


def ceil_div(numerator: int, denominator: int) -> int:
    """Return the quotient, rounded up."""
    return -(-numerator // denominator)
