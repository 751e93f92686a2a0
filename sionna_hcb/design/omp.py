"""The two greedy hardware steps that the paper compares against. Neither uses its `seed`."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from sionna_hcb.design import altmin
from sionna_hcb.design.codeword import Codeword, nearest_index


def omp(
    v: ArrayLike,
    num_rf_chains: int = 4,
    num_bits: int = 6,
    *,
    seed: int = 0,
    shape: tuple[int, int] | None = None,
) -> Codeword:
    """Orthogonal matching pursuit over a dictionary (Alkhateeb et al. 2014).

    The atoms are the steering vectors whose phase step is a multiple of 2π/2^bits, along both
    axes if `shape` gives the (rows, cols) of a planar array.

    Args:
        v: the ideal codeword, complex [num_ant].
        num_rf_chains: the columns of F_RF, 4 by default.
        num_bits: the resolution of each phase shifter, 6 by default.
        seed: unused; every practical method takes one.
        shape: the (rows, cols) of a planar array, or None for a row.

    Returns:
        A `Codeword`, with `f_rf` [num_ant, chains], `f_bb` [chains] and their product `vector`.

    >>> import sionna_hcb as hcb
    >>> v = hcb.ps_icd(16, (0, 0.5))
    >>> hcb.deviation(v, hcb.omp(v, num_rf_chains=4)) < 0.7
    True
    """
    v, chains, num_bits, _ = altmin.checked(v, num_rf_chains, num_bits, seed)
    rows, cols = altmin.checked_shape(shape, v.size)
    size = 2**num_bits
    across, down = (np.outer(np.arange(size if n > 1 else 1), np.arange(n)) for n in (cols, rows))
    left, right = (np.exp(-2j * np.pi / size * steps) for steps in (across, down))

    def best_atom(residual: np.ndarray) -> np.ndarray:
        match = np.abs(left @ residual.reshape(cols, rows) @ right.T)
        i, j = np.unravel_index(match.argmax(), match.shape)
        return np.add.outer(across[i], down[j]).ravel() % size

    return _pursue(v, chains, num_bits, best_atom)


def residual_omp(
    v: ArrayLike, num_rf_chains: int = 4, num_bits: int = 6, *, seed: int = 0
) -> Codeword:
    """Give each new chain the rounded phases of the residual (Song, Choi and Love).

    The residual is v - F_RF·f_BB, with f_BB fitted again after each chain.

    Args:
        v: the ideal codeword, complex [num_ant].
        num_rf_chains: the columns of F_RF, 4 by default.
        num_bits: the resolution of each phase shifter, 6 by default.
        seed: unused; every practical method takes one.

    Returns:
        A `Codeword`, with `f_rf` [num_ant, chains], `f_bb` [chains] and their product `vector`.

    >>> import sionna_hcb as hcb
    >>> v = hcb.ps_icd(16, (0, 0.5))
    >>> hcb.deviation(v, hcb.residual_omp(v, num_rf_chains=4)) < 0.2
    True
    """
    v, chains, num_bits, _ = altmin.checked(v, num_rf_chains, num_bits, seed)
    return _pursue(v, chains, num_bits, lambda rest: nearest_index(np.angle(rest), num_bits))


def _pursue(
    v: np.ndarray, chains: int, num_bits: int, next_column: Callable[[np.ndarray], np.ndarray]
) -> Codeword:
    indices = np.empty((v.size, 0), int)
    residual = v
    for _ in range(chains):
        indices = np.column_stack([indices, next_column(residual)])
        f_bb, residual = altmin.fit(v, indices, num_bits)
    if np.abs(f_bb).max() < 1e-9:
        raise ValueError(
            f"num_bits={num_bits}: no atom of so coarse a dictionary sees this beam of {v.size} "
            "antennas; use more bits, or residual_omp"
        )
    return Codeword(indices, f_bb, num_bits)
