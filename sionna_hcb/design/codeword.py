"""The phases that a phase shifter can take, called its *lattice*, and a codeword made of them."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from sionna_hcb import _checks

TIE_NUDGE = 1e-7  # of a step between two phases


def phase_set(num_bits: int) -> np.ndarray:
    """Return the phases that a phase shifter of b bits can take, the paper's Φ_b.

    They are the odd multiples of π/2^b in (-π, π).

    Args:
        num_bits: the resolution b, 1 to 10.

    Returns:
        The phases in radians and in rising order, [2^b].

    Example:
        >>> np.degrees(phase_set(2)).tolist()
        [-135.0, -45.0, 45.0, 135.0]
    """
    size = 2 ** _checks.num_bits(num_bits)
    return np.pi * ((2 * np.arange(size) + 1) / size - 1)


def phasors(num_bits: int) -> np.ndarray:
    """Return exp(jφ) for each phase φ of `phase_set`, as [2^num_bits]."""
    return np.exp(1j * phase_set(num_bits))


def nearest_index(phase: np.ndarray, num_bits: int) -> np.ndarray:
    """Return the index in `phase_set` that is nearest to each phase, around the circle.

    Ties go up. Steering vectors often tie on every antenna, and a nudge keeps rounding noise from
    deciding each tie differently, which would roughen the beam.
    """
    size = 2**num_bits
    steps = (phase / np.pi + 1) * (size / 2)  # from -π, in steps of the lattice
    return np.floor(steps + TIE_NUDGE).astype(int) & (size - 1)  # modulo a power of two


@dataclass(frozen=True, eq=False)
class Codeword:
    """A codeword F_RF·f_BB that phase shifters and a few RF chains can make.

    The hardware steps, such as `fs_altmin`, return one. It cannot be changed, and `f_bb` is scaled
    so that the codeword has unit norm.

    Attributes:
        phase_indices: int [num_ant, num_rf_chains], the setting of each phase shifter, as an index
            into `phase_set(num_bits)`.
        f_bb: complex [num_rf_chains], the digital weights.
        num_bits: the resolution of the phase shifters, 1 to 10.

    Example:
        >>> Codeword([[1], [0]], [1], num_bits=1).vector.imag.round(3).tolist()
        [0.707, -0.707]
    """

    phase_indices: np.ndarray
    f_bb: np.ndarray
    num_bits: int

    if TYPE_CHECKING:  # the fields are arrays, but the arguments may be lists

        def __init__(self, phase_indices: ArrayLike, f_bb: ArrayLike, num_bits: int) -> None: ...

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


# One beam: ideal weights [num_ant], or a codeword that the hardware can make.
Beam: TypeAlias = np.ndarray | Codeword

# What a user may give as one beam.
BeamLike: TypeAlias = ArrayLike | Codeword


def one_chain(v: np.ndarray, num_bits: int) -> Codeword:
    """Return the paper's codeword for one RF chain, which rounds each phase of `v` [num_ant]."""
    indices = nearest_index(np.angle(v), num_bits)
    return Codeword(indices[:, None], np.ones(1), num_bits)
