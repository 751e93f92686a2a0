"""Alternating minimisation with every row of F_RF solved exactly."""

from functools import reduce

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from sionna_hcb import _checks
from sionna_hcb.design import altmin
from sionna_hcb.design.codeword import Codeword, phasors
from sionna_hcb.design.fs_altmin import fs_altmin
from sionna_hcb.design.measures import deviation

MAX_JOINT_BITS = 24  # chains × bits solved at once; each half is then a table of about 2^12 sums


def exact_altmin(
    v: ArrayLike, num_rf_chains: int = 4, num_bits: int = 6, *, seed: int = 0, num_starts: int = 8
) -> Codeword:
    """Minimise ‖v - F_RF·f_BB‖ like `fs_altmin`, with exact rows and from several starts.

    The first start is FS-AltMin's result for the same seed, so this is never worse. Where
    chains × bits exceeds 24, overlapping subsets of the chains are solved exactly in turn. The
    method is this package's own.

    Args:
        v: the ideal codeword, complex [num_ant].
        num_rf_chains: the columns of F_RF, 4 by default.
        num_bits: the resolution of each phase shifter, 6 by default.
        seed: fixes the random starts.
        num_starts: how many starts are tried, 8 by default.

    Returns:
        A `Codeword`, with `f_rf` [num_ant, chains], `f_bb` [chains] and their product `vector`.

    >>> import sionna_hcb as hcb
    >>> v = hcb.ps_icd(16, (0, 0.5))
    >>> hcb.deviation(v, hcb.exact_altmin(v, num_rf_chains=4)) < 0.01
    True
    """
    v, chains, num_bits, rng = altmin.checked(v, num_rf_chains, num_bits, seed)
    num_starts = _checks.integer("num_starts", num_starts)
    starts = [fs_altmin(v, chains, num_bits, seed=seed).phase_indices.astype(int)]
    for _ in range(num_starts - 1):
        # Weights that together just reach the largest entry of v pack their sums densest.
        size = rng.uniform(0.5, 1, chains)
        size *= np.abs(v).max() * rng.uniform(0.95, 1.15) / size.sum()
        f_bb = size * np.exp(2j * np.pi * rng.random(chains))
        rows = exact_rows(v, f_bb, starts[0], num_bits)
        starts.append(rows if np.abs(altmin.fit(v, rows, num_bits)[0]).max() > 1e-9 else starts[0])
    results = [altmin.alternate(v, start, num_bits, exact_rows, 50, 1e-3) for start in starts]
    return min(results, key=lambda codeword: deviation(v, codeword))


def exact_rows(v: np.ndarray, f_bb: np.ndarray, indices: np.ndarray, num_bits: int) -> np.ndarray:
    """The best row of F_RF for each antenna: over all chains at once, or subset by subset."""
    table = phasors(num_bits)
    indices = indices.copy()
    chains = f_bb.size
    size = min(chains, MAX_JOINT_BITS // num_bits)
    for first in range(0, chains if size < chains else 1, max(1, size // 2)):
        subset = (first + np.arange(size)) % chains
        residual = v - table[indices] @ f_bb
        target = residual + table[indices[:, subset]] @ f_bb[subset]
        indices[:, subset] = _meet_in_the_middle(target, f_bb[subset], table, np.abs(residual))
    return indices


def _meet_in_the_middle(
    target: np.ndarray, weights: np.ndarray, table: np.ndarray, known_error: np.ndarray
) -> np.ndarray:
    """Look up target minus each sum of half the chains among all sums of the other half."""
    stored, queried = (
        reduce(np.add.outer, np.outer(half, table), np.zeros(1, complex)).ravel()
        for half in np.array_split(weights, 2)
    )
    tree = KDTree(_points(stored))
    choices = []
    for entry, bound in zip(target, known_error + 1e-12, strict=True):
        wanted = _points(entry - queried)
        # A few lookups give a bound that lets the tree cut nearly all of the others short.
        bound = min(bound, tree.query(wanted[::67], distance_upper_bound=bound)[0].min() + 1e-12)
        distance, nearest = tree.query(wanted, distance_upper_bound=bound)
        best = distance.argmin()
        choices.append(nearest[best] * queried.size + best)
    return np.stack(np.unravel_index(choices, (table.size,) * weights.size), axis=1)


def _points(values: np.ndarray) -> np.ndarray:
    return values.view(float).reshape(-1, 2)
