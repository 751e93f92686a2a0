"""FS-AltMin, the paper's second step: the nearest codeword that the hardware can make."""

import numpy as np
from numpy.typing import ArrayLike

from sionna_hcb import _checks
from sionna_hcb.design import altmin
from sionna_hcb.design.codeword import Codeword, nearest_index, one_chain, phasors


def fs_altmin(
    v: ArrayLike,
    num_rf_chains: int = 4,
    num_bits: int = 6,
    *,
    seed: int = 0,
    num_iterations: int = 50,
) -> Codeword:
    """Fast-search alternating minimisation of ‖v - F_RF·f_BB‖ (Chen, Qi and Li).

    Args:
        v: the ideal codeword, [num_ant].
        num_rf_chains: RF chains, of which at most `num_ant` are used.
        num_bits: the resolution of the phase shifters, 1 to 10.
        seed: draws the first F_RF.
        num_iterations: the paper's T_max.

    >>> from sionna_hcb import deviation, ps_icd
    >>> v = ps_icd(32, (-1, 0))
    >>> deviation(v, fs_altmin(v, num_rf_chains=4, num_bits=6)) < 0.01
    True
    """
    v, chains, num_bits, rng = altmin.checked(v, num_rf_chains, num_bits, seed)
    num_iterations = _checks.integer("num_iterations", num_iterations)
    if chains == 1:
        return one_chain(v, num_bits)
    start = altmin.random_start(v, chains, num_bits, rng)
    return altmin.alternate(v, start, num_bits, fast_search, num_iterations)


def fast_search(v: np.ndarray, f_bb: np.ndarray, indices: np.ndarray, num_bits: int) -> np.ndarray:
    """Design every row of F_RF for a fixed f_BB.

    Each chain past the second tries all its phases in turn, and the first two chains answer
    each try in closed form, until a whole round changes nothing.
    """
    table, indices, num_free = phasors(num_bits), indices.copy(), f_bb.size - 2
    rest = v - table[indices[:, 2:]] @ f_bb[2:]
    indices[:, 0], indices[:, 1], error = two_chains(rest, f_bb, num_bits)
    unchanged = np.zeros(v.size, int)
    chain = 0
    while (rows := np.flatnonzero(unchanged < num_free)).size:
        p = 2 + chain % num_free
        tries = rest[rows, None] + f_bb[p] * (table[indices[rows, p], None] - table)
        first, second, errors = two_chains(tries, f_bb, num_bits)
        phase = errors.argmin(axis=1)
        better = np.flatnonzero(errors.min(axis=1) < error[rows] - 1e-15)
        won, at = rows[better], (better, phase[better])
        indices[won, 0], indices[won, 1], indices[won, p] = first[at], second[at], phase[better]
        rest[won], error[won] = tries[at], errors[at]
        unchanged[won] = 0
        unchanged[rows] += 1
        chain += 1
    return indices


def two_chains(
    target: np.ndarray, f_bb: np.ndarray, num_bits: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The phase indices with which the first two chains come near `target`, and the error.

    The target and the two weights are the sides of a triangle. Both of its mirror images are
    rounded to the lattice, and the better one is kept.
    """
    table = phasors(num_bits)
    alpha, beta = np.abs(target), np.angle(target)
    (zeta_1, zeta_2), (psi_1, psi_2) = np.abs(f_bb[:2]), np.angle(f_bb[:2])
    mirror = np.reshape([1, -1], (2,) + (1,) * target.ndim)
    first = nearest_index(beta - psi_1 + mirror * _corner(alpha, zeta_1, zeta_2), num_bits)
    second = nearest_index(beta - psi_2 - mirror * _corner(alpha, zeta_2, zeta_1), num_bits)
    error = np.abs(target - (f_bb[0] * table)[first] - (f_bb[1] * table)[second])
    flip = error[1] < error[0]
    return np.where(flip, *first[::-1]), np.where(flip, *second[::-1]), error.min(axis=0)


def _corner(a: np.ndarray, b: float, opposite: float) -> np.ndarray:
    """The angle between sides a and b; 0 or π where the sides make no triangle."""
    a = np.maximum(a, 1e-9 * (b + opposite))  # a zero target still needs opposed chains
    cosine = (a**2 + (b + opposite) * (b - opposite)) / np.maximum(2 * a * b, 1e-300)
    return np.arccos(np.clip(cosine, -1, 1))
