"""How good a codeword is. Each function takes a vector or a `Codeword`."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from sionna_hcb import _checks
from sionna_hcb.arrays.steering import to_gains
from sionna_hcb.design.codeword import BeamLike
from sionna_hcb.design.patterns import DEGREES_HINT, Pattern, sample

POINTS_PER_ANT = 64  # of the grid of Ω on which a pattern is measured
EDGE_POINTS = POINTS_PER_ANT // 2  # the points in 1/N of Ω
MAX_OMEGA = 3  # beyond which a value is taken for an angle in degrees


def gain_pattern(v: BeamLike, omega: ArrayLike) -> np.ndarray:
    r"""Return the amplitude gain of a codeword on a row of antennas.

    .. math::

        |G(v, \Omega)| = \left| \sum_{n=0}^{N-1} v_n e^{-j \pi n \Omega} \right|

    Args:
        v: a codeword, as complex weights [num_ant] or a `Codeword`. It is scaled to unit norm.
        omega: the directions as Ω, of any shape. `degrees_to_omega` converts angles.

    Returns:
        The gain in the shape of `omega`. A steering beam has √N at its peak.

    Example:
        >>> gain_pattern([1, 1, 1, 1], [0, 0.5]).round(6).tolist()
        [2.0, 0.0]
    """
    points = _checks.array("omega", omega, float)
    if (np.abs(points) > MAX_OMEGA).any():
        raise _checks.refuse("omega", omega, DEGREES_HINT)
    vector = _checks.unit_vector("v", v)
    # G is a polynomial in exp(-jπΩ), and polyval takes the highest power first.
    return np.abs(np.polyval(vector[::-1], np.exp(-1j * np.pi * points)))


def main_lobe_mse(v: BeamLike, pattern: Pattern, *, inner: bool = False) -> float:
    """Return the mean squared error of a codeword's gain over the main lobe.

    It is the mean of `(|G| - target)²` over the Ω where the target is not zero. The target is
    scaled to the power of a unit-norm codeword.

    Args:
        v: a codeword, as complex weights [num_ant] or a `Codeword`. It is scaled to unit norm.
        pattern: a (low, high) interval of Ω, or a function from Ω to the wanted `|G|`.
        inner: whether to leave out 1/N at each edge of the lobe, where no codeword can follow a
            jump. By default the whole lobe counts.

    Example:
        >>> import sionna_hcb as hcb
        >>> main_lobe_mse(hcb.flat_top(32, (-1, 0)), (-1, 0), inner=True) < 0.01
        True
    """
    gain, target = _on_dense_grid(v, pattern)
    lobe = ~near(target == 0, EDGE_POINTS) if inner else target > 0
    if not lobe.any():
        raise _checks.refuse("pattern", pattern, "a lobe this narrow has no inner part; widen it")
    return float(np.mean((gain - target)[lobe] ** 2))


def stop_band_db(v: BeamLike, pattern: Pattern) -> float:
    """Return the power that a codeword leaks outside its lobe, in dB.

    It is the mean of `|G|²` more than 1/N outside the lobe, against the target's mean power inside.

    Args:
        v: a codeword, as complex weights [num_ant] or a `Codeword`. It is scaled to unit norm.
        pattern: a (low, high) interval of Ω, or a function from Ω to the wanted `|G|`.

    Example:
        >>> import sionna_hcb as hcb
        >>> stop_band_db(hcb.flat_top(32, (-1, 0)), (-1, 0)) < -20
        True
    """
    gain, target = _on_dense_grid(v, pattern)
    stop = ~near(target > 0, EDGE_POINTS)
    if not stop.any():
        raise _checks.refuse("pattern", pattern, "a lobe this wide has no stop band; narrow it")
    return float(10 * np.log10(np.mean(gain[stop] ** 2) / np.mean(target[target > 0] ** 2)))


def deviation(v: BeamLike, practical: BeamLike) -> float:
    """Return the distance between two codewords at unit norm, the paper's E = ‖v - v_p‖.

    Args:
        v: the ideal codeword, as complex weights [num_ant] or a `Codeword`.
        practical: the codeword v_p that stands in for it, in either form.

    Example:
        >>> round(deviation([1, 1], [1, -1]) ** 2, 3)
        2.0
    """
    ideal = _checks.unit_vector("v", v)
    built = _checks.unit_vector("practical", practical)
    if ideal.shape != built.shape:
        raise _checks.refuse("practical.shape", built.shape, f"give the shape of v, {ideal.shape}")
    return float(np.linalg.norm(ideal - built))


def near(mask: np.ndarray, radius: int) -> np.ndarray:
    """Return which grid points are at most `radius` points from one in `mask`, around Ω."""
    return ndimage.maximum_filter1d(mask, 2 * radius + 1, mode="wrap")


def _on_dense_grid(v: BeamLike, pattern: Pattern) -> tuple[np.ndarray, np.ndarray]:
    """Return the codeword's `|G|` and the target on the same grid, each [points]."""
    vector = _checks.unit_vector("v", v)
    num_points = POINTS_PER_ANT * vector.size
    return np.abs(to_gains(vector, num_points)), sample(pattern, num_points)
