"""Alternating minimisation with every row of F_RF solved exactly."""

import numpy as np
from scipy.spatial import KDTree

from sionna_hcb import _checks
from sionna_hcb.design import altmin
from sionna_hcb.design.codeword import BeamLike, Codeword, phasors
from sionna_hcb.design.fs_altmin import fs_altmin
from sionna_hcb.design.measures import deviation

MAX_JOINT_BITS = 24  # chains × bits solved at once; each half is then a table of about 2^12 sums
MAX_ITERATIONS = 50  # from each start
MIN_GAIN = 1e-3  # the fraction by which the error must fall for the iterations to go on
SCOUT_STRIDE = 67  # one in so many lookups is made first, to bound the others


def exact_altmin(
    v: BeamLike, num_rf_chains: int = 4, num_bits: int = 6, *, seed: int = 0, num_starts: int = 8
) -> Codeword:
    """Minimise ‖v - F_RF·f_BB‖ like `fs_altmin`, but with exact rows and from several starts.

    The first start is FS-AltMin's result for the same seed, so this is never worse. Where
    chains × bits exceeds 24, overlapping subsets of the chains are solved exactly in turn. The
    method is this package's own.

    Args:
        v: the ideal codeword, complex [num_ant], or a `Codeword`.
        num_rf_chains: the number of RF chains, 4 by default. At most `num_ant` are used.
        num_bits: the resolution of each phase shifter, 1 to 10. By default it is 6.
        seed: fixes the random starts. By default it is 0.
        num_starts: how many starts are tried, 8 by default.

    Returns:
        A `Codeword`, with `f_rf` [num_ant, chains], `f_bb` [chains] and their product `vector`.

    Example:
        >>> import sionna_hcb as hcb
        >>> v = hcb.ps_icd(16, (0, 0.5))
        >>> hcb.deviation(v, hcb.exact_altmin(v, num_rf_chains=4)) < 0.01
        True
    """
    v, chains, num_bits, rng = altmin.checked(v, num_rf_chains, num_bits, seed)
    num_starts = _checks.integer("num_starts", num_starts)
    first = fs_altmin(v, chains, num_bits, seed=seed).phase_indices.astype(int)
    starts = [first]
    for _ in range(num_starts - 1):
        indices = exact_rows(v, _random_weights(v, chains, rng), first, num_bits)
        f_bb, _ = altmin.fit(v, indices, num_bits)
        starts.append(first if altmin.is_zero(f_bb) else indices)
    results = [
        altmin.alternate(v, start, num_bits, exact_rows, MAX_ITERATIONS, MIN_GAIN)
        for start in starts
    ]
    return min(results, key=lambda codeword: deviation(v, codeword))


def _random_weights(v: np.ndarray, chains: int, rng: np.random.Generator) -> np.ndarray:
    """Draw an f_BB [chains] whose weights together just reach the largest entry of `v`.

    Such weights pack their sums densest.
    """
    sizes = rng.uniform(0.5, 1, chains)
    total = np.abs(v).max() * rng.uniform(0.95, 1.15)
    sizes *= total / sizes.sum()
    return sizes * np.exp(2j * np.pi * rng.random(chains))


def exact_rows(v: np.ndarray, f_bb: np.ndarray, indices: np.ndarray, num_bits: int) -> np.ndarray:
    """Return the phase indices [num_ant, chains] of the best F_RF for a fixed f_BB.

    All chains are solved at once if they have few enough bits. Otherwise, subsets that overlap by
    half are solved in turn, starting from the given `indices`.
    """
    table = phasors(num_bits)
    indices = indices.copy()
    chains = f_bb.size
    subset_size = min(chains, MAX_JOINT_BITS // num_bits)
    stride = max(1, subset_size // 2) if subset_size < chains else chains
    for first in range(0, chains, stride):
        subset = (first + np.arange(subset_size)) % chains
        residual = v - table[indices] @ f_bb
        target = residual + table[indices[:, subset]] @ f_bb[subset]
        indices[:, subset] = _meet_in_the_middle(target, f_bb[subset], table, np.abs(residual))
    return indices


def _meet_in_the_middle(
    target: np.ndarray, weights: np.ndarray, table: np.ndarray, known_error: np.ndarray
) -> np.ndarray:
    """Return the phase indices [num_ant, chains] whose weighted sum is nearest to each target.

    The target less each sum of half the chains is looked up among all sums of the other half.

    Args:
        target: complex [num_ant].
        weights: complex [chains], the digital weights.
        table: the phasors that a phase shifter can take.
        known_error: [num_ant], an error that is known to be attainable.
    """
    first_half, second_half = np.array_split(weights, 2)
    tree = KDTree(_in_the_plane(_all_sums(first_half, table)))
    second_sums = _all_sums(second_half, table)
    choices = []
    for entry, bound in zip(target, known_error + 1e-12, strict=True):
        wanted = _in_the_plane(entry - second_sums)
        # A few lookups give a bound that lets the tree cut nearly all of the others short.
        scouted, _ = tree.query(wanted[::SCOUT_STRIDE], distance_upper_bound=bound)
        bound = min(bound, scouted.min() + 1e-12)
        distance, nearest = tree.query(wanted, distance_upper_bound=bound)
        best = distance.argmin()
        choices.append(nearest[best] * second_sums.size + best)
    # A choice is a number with one digit for each chain.
    return np.stack(np.unravel_index(choices, (table.size,) * weights.size), axis=1)


def _all_sums(weights: np.ndarray, table: np.ndarray) -> np.ndarray:
    """Return Σ weight·phasor for every choice of phasors, with the last chain's running fastest."""
    sums = np.zeros(1, complex)
    for terms in np.outer(weights, table):
        sums = np.add.outer(sums, terms)
    return sums.ravel()


def _in_the_plane(values: np.ndarray) -> np.ndarray:
    """Return complex values [count] as (real, imaginary) pairs, [count, 2]."""
    return values.view(float).reshape(-1, 2)
