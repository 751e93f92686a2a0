"""FS-AltMin, the paper's second step: the nearest codeword that the hardware can make."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from sionna_hcb import _checks
from sionna_hcb.design import altmin
from sionna_hcb.design.codeword import Codeword, nearest_index, one_chain, phasors

NUM_CELLS = 8192  # of the table that bounds an error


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
    each try in closed form, until a whole round changes nothing. Most tries cannot win, which a
    cheap bound shows, and are left out.
    """
    table = phasors(num_bits)
    indices = indices.copy()
    num_free = f_bb.size - 2
    rest = v - table[indices[:, 2:]] @ f_bb[2:]
    indices[:, 0], indices[:, 1], error = two_chains(rest, f_bb, num_bits)
    least_error = _error_bound(f_bb, table, reach=np.abs(v).max() + np.abs(f_bb[2:]).sum())
    unchanged = np.zeros(v.size, int)
    chain = 0
    while (rows := np.flatnonzero(unchanged < num_free)).size:
        p = 2 + chain % num_free
        choices = f_bb[p] * table
        without = rest[rows] + choices[indices[rows, p]]
        hopeful = np.flatnonzero(least_error(without, choices) < error[rows, None])
        place = hopeful >> num_bits
        phase = hopeful & (table.size - 1)
        row = rows.take(place)
        tries = without.take(place) - choices.take(phase)
        first, second, errors = two_chains(tries, f_bb, num_bits)
        better = np.flatnonzero(errors < error.take(row) - 1e-15)
        better = better[np.argsort(errors[better], kind="stable")]
        won, at = np.unique(row[better], return_index=True)  # the best try of each row
        best = better[at]
        indices[won, 0] = first[best]
        indices[won, 1] = second[best]
        indices[won, p] = phase[best]
        rest[won] = tries[best]
        error[won] = errors[best]
        unchanged[won] = 0
        unchanged[rows] += 1
        chain += 1
    return indices


def _error_bound(
    f_bb: np.ndarray, table: np.ndarray, reach: float
) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
    """A function that bounds the error of `two_chains` from below, for targets less choices.

    The sums of two chains lie on 2^bits circles, and none is nearer to a point than the nearest
    circle. That distance is tabulated for points of a size up to `reach`.
    """
    radii = np.sort(np.abs(f_bb[0] * table[0] + f_bb[1] * table))
    cell = reach / NUM_CELLS
    middles = (np.arange(NUM_CELLS + 1) + 0.5) * cell
    above = np.searchsorted(radii, middles)
    distances = [np.abs(middles - radii.take(k, mode="clip")) for k in (above - 1, above)]
    bounds = np.minimum(*distances) - 0.51 * cell  # half a cell, and room for single precision

    def least_error(targets: np.ndarray, choices: np.ndarray) -> np.ndarray:
        targets, choices = (np.asarray(x / cell, np.complex64) for x in (targets, choices))
        return bounds.take(np.abs(targets[:, None] - choices).astype(np.intp))

    return least_error


def two_chains(
    target: np.ndarray, f_bb: np.ndarray, num_bits: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The phase indices with which the first two chains come near `target`, and the error.

    The target and the two weights are the sides of a triangle. Both of its mirror images are
    rounded to the lattice, and the better one is kept.
    """
    # The angles only pick among at most 1024 phases, and single precision is much faster.
    scale = np.abs(f_bb[:2]).sum() + 1e-300
    x, y = (np.asarray(part / scale, np.float32) for part in (target.real, target.imag))
    alpha = np.maximum(np.sqrt(x * x + y * y), 1e-9)
    beta = np.arctan2(y, x)
    (zeta_1, zeta_2) = (np.abs(f_bb[:2]) / scale).tolist()
    psi = np.angle(f_bb[:2]).tolist()
    corners = _corner(alpha, zeta_1, zeta_2), -_corner(alpha, zeta_2, zeta_1)
    images = []
    table = phasors(num_bits)
    for mirror in (1, -1):
        first, second = (
            nearest_index(beta - psi[k] + mirror * corners[k], num_bits) for k in (0, 1)
        )
        miss = target - (f_bb[0] * table).take(first) - (f_bb[1] * table).take(second)
        images.append((first, second, miss.real**2 + miss.imag**2))
    flip = images[1][2] < images[0][2]
    first, second, squared = (np.where(flip, b, a) for a, b in zip(*images, strict=True))
    return first, second, np.sqrt(squared)


def _corner(a: np.ndarray, b: float, opposite: float) -> np.ndarray:
    """The angle between sides a > 0 and b; 0 or π where the sides make no triangle."""
    cosine = (a * a + (b + opposite) * (b - opposite)) / (a * max(2 * b, 1e-20))
    return np.arccos(np.clip(cosine, -1, 1))
