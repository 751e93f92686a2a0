"""What the hardware steps share: fitting f_BB, and alternating it with a solver for F_RF."""

from collections.abc import Callable

import numpy as np

from sionna_hcb import _checks
from sionna_hcb.design.codeword import BeamLike, Codeword, nearest_index, phasors

NEGLIGIBLE_WEIGHT = 1e-9  # digital weights that are all below this count as zero

# A solver for F_RF at a fixed f_BB: (v, f_bb, current phase indices, num_bits) -> new indices.
RowSolver = Callable[[np.ndarray, np.ndarray, np.ndarray, int], np.ndarray]


def checked(
    v: BeamLike, num_rf_chains: int, num_bits: int, seed: int
) -> tuple[np.ndarray, int, int, np.random.Generator]:
    """Check the arguments of a hardware step.

    Returns:
        `v` at unit norm, the number of chains, the number of bits, and the seed's generator. An
        array uses no more chains than it has antennas.
    """
    vector = _checks.unit_vector("v", v)
    chains = min(_checks.num_rf_chains(num_rf_chains), vector.size)
    num_bits = _checks.num_bits(num_bits)
    rng = np.random.default_rng(_checks.seed(seed))
    return vector, chains, num_bits, rng


def checked_shape(shape: tuple[int, int] | None, num_ant: int) -> tuple[int, int]:
    """Return the (rows, cols) of the array that has `num_ant` weights. None stands for a row."""
    if shape is None:
        return 1, num_ant
    if np.shape(shape) != (2,) or np.prod(shape) != num_ant:
        raise _checks.refuse("shape", shape, f"give (rows, cols) of {num_ant} antennas in all")
    return _checks.integer("shape[0]", shape[0]), _checks.integer("shape[1]", shape[1])


def fit(v: np.ndarray, indices: np.ndarray, num_bits: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the least-squares f_BB [chains], and the residual v - F_RF·f_BB [num_ant].

    F_RF has the phase `indices` [num_ant, chains], and may be rank-deficient.
    """
    f_rf = phasors(num_bits)[indices]
    f_bb = np.linalg.lstsq(f_rf, v, rcond=1e-10)[0]
    return f_bb, v - f_rf @ f_bb


def is_zero(f_bb: np.ndarray) -> bool:
    """Return whether all digital weights vanish, as they do if F_RF is orthogonal to `v`."""
    return bool(np.abs(f_bb).max() < NEGLIGIBLE_WEIGHT)


def random_start(v: np.ndarray, chains: int, num_bits: int, rng: np.random.Generator) -> np.ndarray:
    """Return random phase indices [num_ant, chains] to start the alternation from."""
    indices = rng.integers(2**num_bits, size=(v.size, chains))
    f_bb, _ = fit(v, indices, num_bits)
    if is_zero(f_bb):  # f_BB = 0 would never move
        indices[:, 0] = nearest_index(np.angle(v), num_bits)
    return indices


def alternate(
    v: np.ndarray,
    indices: np.ndarray,
    num_bits: int,
    solve_rows: RowSolver,
    num_iterations: int,
    min_gain: float = -np.inf,
) -> Codeword:
    """Design f_BB and F_RF in turn, and return the best iterate: rounding can raise the error.

    Stops when F_RF stays as it is, or the error falls by less than the fraction `min_gain`.
    """
    f_bb, residual = fit(v, indices, num_bits)
    best_indices = indices
    best_f_bb = f_bb
    least_error = float(np.linalg.norm(residual))
    for _ in range(num_iterations):
        previous = indices
        indices = solve_rows(v, f_bb, indices, num_bits)
        f_bb, residual = fit(v, indices, num_bits)
        error = float(np.linalg.norm(residual))
        gains_too_little = least_error - error < min_gain * (least_error + 1e-12)
        if error < least_error:
            best_indices = indices
            best_f_bb = f_bb
            least_error = error
        if gains_too_little or np.array_equal(indices, previous):
            break
    return Codeword(best_indices, best_f_bb, num_bits)
