"""FS-AltMin, the paper's second step: the nearest codeword that the hardware can make."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sionna_hcb import _checks
from sionna_hcb.design import altmin
from sionna_hcb.design.codeword import BeamLike, Codeword, nearest_index, one_chain, phasors

NUM_CELLS = 8192  # of the table that bounds an error
MIN_IMPROVEMENT = 1e-15  # by which a try must lower the error to count as better


def fs_altmin(
    v: BeamLike,
    num_rf_chains: int = 4,
    num_bits: int = 6,
    *,
    seed: int = 0,
    num_iterations: int = 50,
) -> Codeword:
    """Find a codeword near `v` that the hardware can make, by FS-AltMin (Chen, Qi and Li).

    Fast-search alternating minimisation lowers ‖v - F_RF·f_BB‖ in turns. It fits the digital
    weights f_BB by least squares, and then searches the quantised phases of each row of F_RF.
    With one RF chain, it rounds the phases of `v`.

    Args:
        v: the ideal codeword, complex [num_ant], or a `Codeword`.
        num_rf_chains: the number of RF chains, 4 by default. At most `num_ant` are used.
        num_bits: the resolution of each phase shifter, 1 to 10. By default it is 6.
        seed: fixes the first F_RF, which is random. By default it is 0.
        num_iterations: the most turns, the paper's T_max. By default it is 50.

    Returns:
        A `Codeword`, with `f_rf` [num_ant, chains], `f_bb` [chains] and their product `vector`.

    Example:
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
    """Return the phase indices [num_ant, chains] of a new F_RF, for a fixed f_BB.

    Each chain past the second is *free*. The free chains try all their phases in turn, and the
    first two chains answer each try in closed form, until a whole round changes nothing. Most
    tries cannot win, which a cheap bound shows, and are left out.
    """
    table = phasors(num_bits)
    indices = indices.copy()
    num_free = f_bb.size - 2
    remainder = v - table[indices[:, 2:]] @ f_bb[2:]  # what the first two chains must form
    pair = two_chains(remainder, f_bb, num_bits)
    indices[:, 0] = pair.first
    indices[:, 1] = pair.second
    error = pair.error
    least_error = _error_bound(f_bb, table, largest=np.abs(v).max() + np.abs(f_bb[2:]).sum())

    turns_unchanged = np.zeros(v.size, int)
    open_rows = np.flatnonzero(turns_unchanged < num_free)
    turn = 0
    while open_rows.size:
        chain = 2 + turn % num_free
        choices = f_bb[chain] * table  # what this chain can add, [phases]
        without_chain = remainder[open_rows] + choices[indices[open_rows, chain]]

        # The tries that may win, as flat indices into [open rows, phases].
        hopeful = np.flatnonzero(least_error(without_chain, choices) < error[open_rows, None])
        place = hopeful >> num_bits
        phase = hopeful & (table.size - 1)
        row = open_rows.take(place)
        tries = without_chain.take(place) - choices.take(phase)
        pair = two_chains(tries, f_bb, num_bits)

        improved, best = _best_tries(row, pair.error, error)
        indices[improved, 0] = pair.first[best]
        indices[improved, 1] = pair.second[best]
        indices[improved, chain] = phase[best]
        remainder[improved] = tries[best]
        error[improved] = pair.error[best]

        turns_unchanged[improved] = 0
        turns_unchanged[open_rows] += 1
        open_rows = np.flatnonzero(turns_unchanged < num_free)
        turn += 1
    return indices


def _best_tries(
    row: np.ndarray, try_error: np.ndarray, row_error: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows of F_RF that some try improves, and the index of the best try for each.

    Args:
        row: [tries], the row to which each try belongs.
        try_error: [tries], the error of each try.
        row_error: [num_ant], the error of each row so far.
    """
    better = np.flatnonzero(try_error < row_error.take(row) - MIN_IMPROVEMENT)
    best_first = better[np.argsort(try_error[better], kind="stable")]
    improved, first_of_each = np.unique(row[best_first], return_index=True)
    return improved, best_first[first_of_each]


def _error_bound(
    f_bb: np.ndarray, table: np.ndarray, largest: float
) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
    """Return a function that bounds the error of `two_chains` from below.

    The function takes targets [rows] and choices [phases], and gives the bound [rows, phases] for
    each target less each choice. The sums of two chains lie on 2^bits circles, and none is nearer
    to a point than the nearest circle. That distance is tabulated for sizes up to `largest`.
    """
    radii = np.sort(np.abs(f_bb[0] * table[0] + f_bb[1] * table))
    cell = largest / NUM_CELLS
    middles = (np.arange(NUM_CELLS + 1) + 0.5) * cell
    outer = np.searchsorted(radii, middles)
    to_inner = np.abs(middles - radii.take(outer - 1, mode="clip"))
    to_outer = np.abs(middles - radii.take(outer, mode="clip"))
    margin = 0.51 * cell  # half a cell, and room for single precision
    bounds = np.minimum(to_inner, to_outer) - margin

    def least_error(targets: np.ndarray, choices: np.ndarray) -> np.ndarray:
        targets = np.asarray(targets / cell, np.complex64)
        choices = np.asarray(choices / cell, np.complex64)
        return bounds.take(np.abs(targets[:, None] - choices).astype(np.intp))

    return least_error


class PhasePair(NamedTuple):
    """The setting of the first two chains for each of some targets.

    Attributes:
        first, second: [targets], the phase index of each chain.
        error: [targets], the distance of the two chains' sum from the target.
    """

    first: np.ndarray
    second: np.ndarray
    error: np.ndarray


def two_chains(target: np.ndarray, f_bb: np.ndarray, num_bits: int) -> PhasePair:
    """Return the phases with which the first two chains come near each `target` [targets].

    The target α·exp(jβ) and the two weights ζ·exp(jψ) are the sides of a triangle. Both of its
    mirror images are rounded to the lattice, and the better one is kept.
    """
    # The angles only pick among at most 1024 phases, and single precision is much faster.
    scale = np.abs(f_bb[:2]).sum() + 1e-300
    x = np.asarray(target.real / scale, np.float32)
    y = np.asarray(target.imag / scale, np.float32)
    alpha = np.maximum(np.sqrt(x * x + y * y), 1e-9)
    beta = np.arctan2(y, x)
    zeta_1, zeta_2 = (np.abs(f_bb[:2]) / scale).tolist()
    psi_1, psi_2 = np.angle(f_bb[:2]).tolist()
    corner_1 = _corner(alpha, zeta_1, opposite=zeta_2)
    corner_2 = _corner(alpha, zeta_2, opposite=zeta_1)
    table = phasors(num_bits)

    def rounded(mirror: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return both phase indices and the squared error of one mirror image, 1 or -1."""
        first = nearest_index(beta - psi_1 + mirror * corner_1, num_bits)
        second = nearest_index(beta - psi_2 - mirror * corner_2, num_bits)
        miss = target - (f_bb[0] * table).take(first) - (f_bb[1] * table).take(second)
        return first, second, miss.real**2 + miss.imag**2

    first, second, squared = rounded(1)
    mirrored_first, mirrored_second, mirrored_squared = rounded(-1)
    is_mirrored = mirrored_squared < squared
    return PhasePair(
        first=np.where(is_mirrored, mirrored_first, first),
        second=np.where(is_mirrored, mirrored_second, second),
        error=np.sqrt(np.where(is_mirrored, mirrored_squared, squared)),
    )


def _corner(a: np.ndarray, b: float, opposite: float) -> np.ndarray:
    """Return a triangle's angle between sides a > 0 and b, or 0 or π if there is no triangle."""
    cosine = (a * a + (b + opposite) * (b - opposite)) / (a * max(2 * b, 1e-20))
    return np.arccos(np.clip(cosine, -1, 1))
