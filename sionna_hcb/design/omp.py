"""The two greedy hardware steps that the paper compares against. Neither uses its `seed`."""

from collections.abc import Callable

import numpy as np

from sionna_hcb.design import altmin
from sionna_hcb.design.codeword import BeamLike, Codeword, nearest_index


def omp(
    v: BeamLike,
    num_rf_chains: int = 4,
    num_bits: int = 6,
    *,
    seed: int = 0,
    shape: tuple[int, int] | None = None,
) -> Codeword:
    """Approximate `v` by orthogonal matching pursuit over a dictionary (Alkhateeb et al. 2014).

    Each new chain takes the atom that best matches the residual v - F_RF·f_BB. The atoms are the
    steering vectors whose phase step is a multiple of 2π/2^bits, along both axes of a planar array.

    Args:
        v: the ideal codeword, complex [num_ant], or a `Codeword`.
        num_rf_chains: the number of RF chains, 4 by default. At most `num_ant` are used.
        num_bits: the resolution of each phase shifter, 1 to 10. By default it is 6.
        seed: unused; every practical method takes one.
        shape: the (rows, cols) of a planar array. By default the antennas form a row.

    Returns:
        A `Codeword`, with `f_rf` [num_ant, chains], `f_bb` [chains] and their product `vector`.

    Example:
        >>> import sionna_hcb as hcb
        >>> v = hcb.ps_icd(16, (0, 0.5))
        >>> hcb.deviation(v, hcb.omp(v, num_rf_chains=4)) < 0.7
        True
    """
    v, chains, num_bits, _ = altmin.checked(v, num_rf_chains, num_bits, seed)
    rows, cols = altmin.checked_shape(shape, v.size)
    num_phases = 2**num_bits
    across = _atoms(cols, num_phases)
    down = _atoms(rows, num_phases)
    conj_across = np.exp(-2j * np.pi / num_phases * across)
    conj_down = np.exp(-2j * np.pi / num_phases * down)

    def best_atom(residual: np.ndarray) -> np.ndarray:
        # [atoms across, atoms down]
        match = np.abs(conj_across @ residual.reshape(cols, rows) @ conj_down.T)
        best_across, best_down = np.unravel_index(match.argmax(), match.shape)
        return np.add.outer(across[best_across], down[best_down]).ravel() % num_phases

    return _pursue(v, chains, num_bits, best_atom)


def _atoms(num_ant: int, num_phases: int) -> np.ndarray:
    """Return the phases [atoms, num_ant] of one axis's steering vectors, in lattice steps."""
    num_atoms = num_phases if num_ant > 1 else 1
    return np.outer(np.arange(num_atoms), np.arange(num_ant))


def residual_omp(
    v: BeamLike, num_rf_chains: int = 4, num_bits: int = 6, *, seed: int = 0
) -> Codeword:
    """Approximate `v` by giving each chain the residual's rounded phases (Song, Choi and Love).

    The residual is v - F_RF·f_BB, with f_BB fitted again after each chain.

    Args:
        v: the ideal codeword, complex [num_ant], or a `Codeword`.
        num_rf_chains: the number of RF chains, 4 by default. At most `num_ant` are used.
        num_bits: the resolution of each phase shifter, 1 to 10. By default it is 6.
        seed: unused; every practical method takes one.

    Returns:
        A `Codeword`, with `f_rf` [num_ant, chains], `f_bb` [chains] and their product `vector`.

    Example:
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
    """Add one chain at a time, and fit f_BB again after each.

    `next_column` takes the residual [num_ant], and returns the new chain's phase indices.
    """
    indices = np.empty((v.size, 0), int)
    residual = v
    for _ in range(chains):
        indices = np.column_stack([indices, next_column(residual)])
        f_bb, residual = altmin.fit(v, indices, num_bits)
    if altmin.is_zero(f_bb):
        raise ValueError(
            f"num_bits={num_bits}: no atom of so coarse a dictionary sees this beam of {v.size} "
            "antennas; use more bits, or residual_omp"
        )
    return Codeword(indices, f_bb, num_bits)
