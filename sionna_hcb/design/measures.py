"""How good a codeword is. Each function takes a vector or a `Codeword`."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from sionna_hcb import _checks
from sionna_hcb.arrays.steering import to_gains
from sionna_hcb.design.codeword import Codeword
from sionna_hcb.design.patterns import DEGREES_HINT, Pattern, sample

POINTS_PER_ANT = 64


def gain_pattern(v: ArrayLike | Codeword, omega: ArrayLike) -> np.ndarray:
    """|G(v, Ω)| = |Σ v[n]·exp(-jπnΩ)| of `v` at unit norm, in the shape of `omega`.

    >>> gain_pattern([1, 1, 1, 1], [0, 0.5]).round(6).tolist()
    [2.0, 0.0]
    """
    points = _checks.array("omega", omega, float)
    if (np.abs(points) > 3).any():
        raise _checks.refuse("omega", omega, DEGREES_HINT)
    return np.abs(np.polyval(_checks.unit_vector("v", v)[::-1], np.exp(-1j * np.pi * points)))


def main_lobe_mse(v: ArrayLike | Codeword, pattern: Pattern, *, inner: bool = False) -> float:
    """The mean of (|G| - target)² where the target, scaled to unit power, is not zero.

    Args:
        v: a codeword, complex [num_ant].
        pattern: a (low, high) interval of Ω, or a function from Ω to the wanted |G|.
        inner: leave out 1/N at each edge of the lobe, where no codeword can follow a jump.

    >>> import sionna_hcb as hcb
    >>> main_lobe_mse(hcb.flat_top(32, (-1, 0)), (-1, 0), inner=True) < 0.01
    True
    """
    gain, target = _on_dense_grid(v, pattern)
    lobe = ~near(target == 0, POINTS_PER_ANT // 2) if inner else target > 0
    if not lobe.any():
        raise _checks.refuse("pattern", pattern, "a lobe this narrow has no inner part; widen it")
    return float(np.mean((gain - target)[lobe] ** 2))


def stop_band_db(v: ArrayLike | Codeword, pattern: Pattern) -> float:
    """The mean of |G|² more than 1/N outside the lobe, in dB against the lobe's target power.

    Args:
        v: a codeword, complex [num_ant].
        pattern: a (low, high) interval of Ω, or a function from Ω to the wanted |G|.

    >>> import sionna_hcb as hcb
    >>> stop_band_db(hcb.flat_top(32, (-1, 0)), (-1, 0)) < -20
    True
    """
    gain, target = _on_dense_grid(v, pattern)
    stop = ~near(target > 0, POINTS_PER_ANT // 2)
    if not stop.any():
        raise _checks.refuse("pattern", pattern, "a lobe this wide has no stop band; narrow it")
    return float(10 * np.log10(np.mean(gain[stop] ** 2) / np.mean(target[target > 0] ** 2)))


def deviation(v: ArrayLike | Codeword, practical: ArrayLike | Codeword) -> float:
    """The paper's E = ‖v - v_p‖, with both at unit norm.

    Args:
        v: a codeword, complex [num_ant].
        practical: the codeword that stands in for it.

    >>> round(deviation([1, 1], [1, -1]) ** 2, 3)
    2.0
    """
    ideal = _checks.unit_vector("v", v)
    built = _checks.unit_vector("practical", practical)
    if ideal.shape != built.shape:
        raise _checks.refuse("practical.shape", built.shape, f"give the shape of v, {ideal.shape}")
    return float(np.linalg.norm(ideal - built))


def near(mask: np.ndarray, reach: int) -> np.ndarray:
    """The grid points at most `reach` points from one in `mask`, around the circle."""
    return ndimage.maximum_filter1d(mask, 2 * reach + 1, mode="wrap")


def _on_dense_grid(v: ArrayLike | Codeword, pattern: Pattern) -> tuple[np.ndarray, np.ndarray]:
    vector = _checks.unit_vector("v", v)
    num_points = POINTS_PER_ANT * vector.size
    return np.abs(to_gains(vector, num_points)), sample(pattern, num_points)
