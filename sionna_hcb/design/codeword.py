"""The phase shifters' lattice, and a codeword that lies on it."""

from dataclasses import dataclass

import numpy as np

from sionna_hcb import _checks


def phase_set(num_bits: int) -> np.ndarray:
    """The paper's Φ_b in rising order: the odd multiples of π/2^b in (-π, π).

    >>> np.degrees(phase_set(2)).tolist()
    [-135.0, -45.0, 45.0, 135.0]
    """
    size = 2 ** _checks.num_bits(num_bits)
    return np.pi * ((2 * np.arange(size) + 1) / size - 1)


def phasors(num_bits: int) -> np.ndarray:
    return np.exp(1j * phase_set(num_bits))


def nearest_index(phase: np.ndarray, num_bits: int) -> np.ndarray:
    """The index of the nearest phase of the set, around the circle. Ties go up.

    Steering vectors often tie on every antenna. The nudge keeps rounding noise from deciding
    each tie differently, which would roughen the beam.
    """
    size = 2**num_bits
    return np.floor((phase / np.pi + 1) * (size / 2) + 1e-7).astype(int) & (size - 1)


@dataclass(frozen=True, eq=False)
class Codeword:
    """A realisable codeword F_RF·f_BB. `f_bb` is scaled so that its norm is 1.

    Attributes:
        phase_indices: int [num_ant, num_rf_chains], into `phase_set(num_bits)`.
        f_bb: complex [num_rf_chains], the digital weights.
        num_bits: the resolution of the phase shifters.

    >>> Codeword([[1], [0]], [1], num_bits=1).vector.imag.round(3).tolist()
    [0.707, -0.707]
    """

    phase_indices: np.ndarray
    f_bb: np.ndarray
    num_bits: int

    def __post_init__(self) -> None:
        num_bits = _checks.num_bits(self.num_bits)
        indices = np.asarray(self.phase_indices)
        f_bb = _checks.array("f_bb", self.f_bb, complex)
        if indices.ndim != 2 or not indices.size or f_bb.shape != indices.shape[1:]:
            remedy = f"give [num_ant, num_rf_chains], to go with f_bb of shape {f_bb.shape}"
            raise _checks.refuse("phase_indices.shape", indices.shape, remedy)
        if indices.dtype.kind not in "iu" or indices.min() < 0 or indices.max() >= 2**num_bits:
            remedy = f"give integers from 0 to {2**num_bits - 1}"
            raise _checks.refuse("phase_indices", indices, remedy)
        norm = np.linalg.norm(phasors(num_bits)[indices] @ f_bb)
        if not 1e-9 * np.abs(f_bb).max() < norm < np.inf:
            raise _checks.refuse("f_bb", f_bb, "the chains add up to zero; give other weights")
        if abs(norm - 1) > 1e-12:  # stored weights keep every bit
            f_bb = f_bb / norm
        object.__setattr__(self, "phase_indices", _checks.frozen(indices.astype(np.int16)))
        object.__setattr__(self, "f_bb", _checks.frozen(f_bb))
        object.__setattr__(self, "num_bits", num_bits)

    @property
    def f_rf(self) -> np.ndarray:
        """The analog stage, complex [num_ant, num_rf_chains] of modulus 1."""
        return phasors(self.num_bits)[self.phase_indices]

    @property
    def vector(self) -> np.ndarray:
        """The codeword, complex [num_ant] of unit norm."""
        return self.f_rf @ self.f_bb


def one_chain(v: np.ndarray, num_bits: int) -> Codeword:
    """The paper's codeword for one RF chain: each phase of `v`, rounded."""
    return Codeword(nearest_index(np.angle(v), num_bits)[:, None], np.ones(1), num_bits)
