"""What the phase shifters of one end make of the weights that a method asks for."""

from typing import NamedTuple

import numpy as np

from sionna_hcb.choosers.own.function import Broken
from sionna_hcb.codebook.book import Codebook
from sionna_hcb.design.codeword import nearest_index, phasors

EQUAL = 1e-3  # the relative difference up to which moduli, and phases in radians, are the same
UNEQUAL = (
    "has entries of unequal size, which phase shifters cannot set. Give phases alone, as "
    "`trial.round` does; send a codebook's wide beams with `trial.measure_beams`; or declare "
    'hardware="any"'
)


class Changes(NamedTuple):
    """How far the hardware moved a stage.

    Attributes:
        phase_error: in radians rms.
        cut: the share of the stage's power on wires that do not exist.
    """

    phase_error: float = 0.0
    cut: float = 0.0


class EndHardware:
    """The chains, the connections and the phase lattice behind one codebook.

    With `is_free`, any weights pass, and only the number of chains is kept.
    """

    def __init__(self, book: Codebook, is_free: bool) -> None:
        self.book = book
        self.is_free = is_free
        self.num_ant = book.num_ant
        self.num_elements = book.geometry.num_elements
        self.num_subarrays = book.geometry.num_subarrays
        self.num_chains = book.num_rf_chains * self.num_subarrays
        self._lattice = phasors(book.num_bits) if book.num_bits else None

    def nearest(self, weights: np.ndarray) -> np.ndarray:
        """Return the settings of modulus 1 that are nearest to these weights."""
        phases = np.arctan2(weights.imag, weights.real)
        if self._lattice is None:
            return np.exp(1j * phases)
        return self._lattice[nearest_index(phases, self.book.num_bits or 0)]

    def pilot_beams(self, name: str, weights: np.ndarray, digital: np.ndarray | None) -> np.ndarray:
        """Return beams of norm 1, from settings [..., elements] or [..., elements, chains]."""
        axis = -1 if digital is None else -2
        if not self.is_free:
            sizes = np.abs(weights)
            largest = sizes.max(axis, keepdims=True)
            if (sizes < (1 - EQUAL) * largest).any():
                raise Broken(f"{name} {UNEQUAL}")
            if digital is None and largest.all():
                return self.nearest(weights) * self.num_elements**-0.5
            weights = self.nearest(weights) * largest
        if digital is not None:
            weights = (weights @ digital[..., None])[..., 0]
        norms = np.linalg.norm(weights, axis=-1, keepdims=True)
        if not norms.all():
            raise Broken(f"{name} has a beam of zeros; leave it out")
        return np.asarray(weights / norms)

    def rounded(self, stage: np.ndarray) -> np.ndarray:
        """Return a stage [..., antennas, chains] as the shifters would set it."""
        return self.nearest(stage) * self._wires(stage)

    def held(self, name: str, stage: np.ndarray) -> tuple[np.ndarray, Changes]:
        """Return the analog weights that the hardware can set, and how much they changed.

        `stage` is [trials, ..., antennas, chains]. Entries without a wire become zero, and unequal
        moduli in a column are refused. A column that is on the lattice but for a common phase is
        kept, and any other is rounded. Each keeps its modulus, which a digital stage may rely on.
        """
        if self.is_free:
            return stage, Changes()
        wires = self._wires(stage)
        sizes = np.abs(stage) * wires
        largest = sizes.max(-2, keepdims=True)
        is_unequal = wires & (sizes < (1 - EQUAL) * largest)
        if is_unequal.any():
            raise Broken(f"{name} {UNEQUAL}", int(np.argwhere(is_unequal)[0, 0]))
        cut = np.sum(np.abs(stage * ~wires) ** 2) / max(np.sum(np.abs(stage) ** 2), 1e-300)
        kept = stage * wires
        if self._lattice is None:
            return kept, Changes(cut=float(cut))
        # Turned by the lattice's size, all phases of a column on the lattice become the same.
        turned = np.exp(1j * len(self._lattice) * np.angle(stage)) * wires
        spread = np.abs(turned - turned.sum(-2, keepdims=True) / self.num_elements) * wires
        is_off = spread.max(-2, keepdims=True) > EQUAL * len(self._lattice) ** 0.5
        held = np.where(is_off, self.nearest(stage) * largest * wires, kept)
        errors = np.angle(held * kept.conj())[wires & (sizes > 0)]
        return held, Changes(
            float(np.sqrt(np.mean(errors**2))) if is_off.any() else 0.0, float(cut)
        )

    def _wires(self, stage: np.ndarray) -> np.ndarray:
        """Return True where a chain that is on has a wire to an antenna.

        A stage keeps its own layout if every column lies in one sub-array and no sub-array has too
        many. Otherwise all its columns go to the sub-arrays in consecutive groups.
        """
        *lead, _, chains = stage.shape
        is_used = (stage != 0).reshape(*lead, self.num_subarrays, self.num_elements, chains).any(-2)
        if self.num_subarrays > 1:
            in_one_each = is_used.sum(-2).max(-1) <= 1
            fits = in_one_each & (is_used.sum(-1).max(-1) <= self.book.num_rf_chains)
            own = np.arange(chains) * self.num_subarrays // chains
            is_own = np.arange(self.num_subarrays)[:, None] == own
            is_used = is_used & (fits[..., None, None] | is_own)
        return np.repeat(is_used, self.num_elements, axis=-2)
