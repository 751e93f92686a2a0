"""What the hardware steps share: fitting f_BB, and alternating it with a solver for F_RF."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from sionna_hcb import _checks
from sionna_hcb.design.codeword import Codeword, nearest_index, phasors

# (v, f_bb, current phase indices, num_bits) -> new phase indices
RowSolver = Callable[[np.ndarray, np.ndarray, np.ndarray, int], np.ndarray]


def checked(
    v: ArrayLike, num_rf_chains: int, num_bits: int, seed: int
) -> tuple[np.ndarray, int, int, np.random.Generator]:
    """The arguments of a hardware step. An array uses no more chains than it has antennas."""
    vector = _checks.unit_vector("v", v)
    chains = min(_checks.num_rf_chains(num_rf_chains), vector.size)
    return vector, chains, _checks.num_bits(num_bits), np.random.default_rng(_checks.seed(seed))


def checked_shape(shape: tuple[int, int] | None, num_ant: int) -> tuple[int, int]:
    """The (rows, cols) of the array that a vector of `num_ant` weights belongs to."""
    if shape is None:
        return 1, num_ant
    if np.shape(shape) != (2,) or np.prod(shape) != num_ant:
        raise _checks.refuse("shape", shape, f"give (rows, cols) of {num_ant} antennas in all")
    return _checks.integer("shape[0]", shape[0]), _checks.integer("shape[1]", shape[1])


def fit(v: np.ndarray, indices: np.ndarray, num_bits: int) -> tuple[np.ndarray, np.ndarray]:
    """The least-squares f_BB, also where F_RF is rank-deficient, and the residual."""
    f_rf = phasors(num_bits)[indices]
    f_bb = np.linalg.lstsq(f_rf, v, rcond=1e-10)[0]
    return f_bb, v - f_rf @ f_bb


def random_start(v: np.ndarray, chains: int, num_bits: int, rng: np.random.Generator) -> np.ndarray:
    indices = rng.integers(2**num_bits, size=(v.size, chains))
    if np.abs(fit(v, indices, num_bits)[0]).max() < 1e-9:  # f_BB = 0 would never move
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
    best = (indices, f_bb)
    least = float(np.linalg.norm(residual))
    for _ in range(num_iterations):
        previous = indices
        indices = solve_rows(v, f_bb, indices, num_bits)
        f_bb, residual = fit(v, indices, num_bits)
        error = float(np.linalg.norm(residual))
        settled = np.array_equal(indices, previous) or least - error < min_gain * (least + 1e-12)
        if error < least:
            best = (indices, f_bb)
            least = error
        if settled:
            break
    return Codeword(*best, num_bits)
