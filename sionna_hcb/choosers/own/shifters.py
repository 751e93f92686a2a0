"""What the phase shifters of one end make of the weights that a method asks for.

The *lattice* is the set of phases that a shifter with a given number of bits can set.
"""

from typing import NamedTuple

import numpy as np

from sionna_hcb.choosers.own.function import Broken
from sionna_hcb.codebook.book import Codebook
from sionna_hcb.design.codeword import nearest_index, phasors

EQUAL = 1e-3  # the relative difference up to which moduli, and phases in radians, are the same
LEAST_DIVISOR = 1e-300  # stands in for a norm or a power of zero
UNEQUAL = (
    "has entries of unequal size, which phase shifters cannot set. Give phases alone, as "
    "`trial.round` does; send a codebook's wide beams with `trial.measure_beams`; or declare "
    'hardware="any"'
)


class Changes(NamedTuple):
    """How far the hardware moved a stage.

    Attributes:
        phase_error: the rms change of the phases, in radians.
        cut: the share of the stage's power on wires that do not exist.
    """

    phase_error: float = 0.0
    cut: float = 0.0


class EndHardware:
    """The RF chains, the connections and the phase lattice behind one codebook.

    Attributes:
        book: the codebook.
        is_free: whether any weights pass, so that only the number of chains is enforced.
        num_ant: the antennas of the whole array.
        num_elements: the antennas of one sub-array.
        num_subarrays: the panels, polarisations or blocks that have chains of their own.
        num_chains: the RF chains of all sub-arrays together.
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
        """Return the beams [..., elements] of norm 1 that the hardware forms for pilots.

        Args:
            name: what errors call the weights.
            weights: [..., elements], or with `digital` [..., elements, chains].
            digital: [..., chains], which combines the chains into one beam, or None for one chain.
        """
        if not self.is_free:
            element_axis = -1 if digital is None else -2
            moduli = np.abs(weights)
            largest = moduli.max(element_axis, keepdims=True)
            if (moduli < (1 - EQUAL) * largest).any():
                raise Broken(f"{name} {UNEQUAL}")
            if digital is None and largest.all():  # the norm is then known
                return self.nearest(weights) * self.num_elements**-0.5
            weights = self.nearest(weights) * largest
        if digital is not None:
            weights = (weights @ digital[..., None])[..., 0]  # [..., elements]
        norms = np.linalg.norm(weights, axis=-1, keepdims=True)
        if not norms.all():
            raise Broken(f"{name} has a beam of zeros; leave it out")
        return np.asarray(weights / norms)

    def rounded(self, stage: np.ndarray) -> np.ndarray:
        """Return a stage [..., antennas, chains] as the shifters would set it."""
        return self.nearest(stage) * self._wires(stage)

    def realised(self, name: str, stage: np.ndarray) -> tuple[np.ndarray, Changes]:
        """Return the analog weights that the hardware can set, and how much they changed.

        `stage` is [trials, ..., antennas, chains]. Entries without a wire become zero, and unequal
        moduli in a column are refused. A column that is on the lattice but for a common phase is
        kept, and any other is rounded. Each keeps its modulus, which a digital stage may rely on.
        """
        if self.is_free:
            return stage, Changes()
        wires = self._wires(stage)
        moduli = np.abs(stage) * wires
        largest = moduli.max(-2, keepdims=True)
        is_unequal = wires & (moduli < (1 - EQUAL) * largest)
        if is_unequal.any():
            raise Broken(f"{name} {UNEQUAL}", place=int(np.argwhere(is_unequal)[0, 0]))

        unwired_power = np.sum(np.abs(stage * ~wires) ** 2)
        total_power = np.sum(np.abs(stage) ** 2)
        cut = float(unwired_power / max(total_power, LEAST_DIVISOR))
        wired = stage * wires
        if self._lattice is None:
            return wired, Changes(cut=cut)

        needs_rounding = self._is_off_lattice(stage, wires, len(self._lattice))
        realised = np.where(needs_rounding, self.nearest(stage) * largest * wires, wired)
        if not needs_rounding.any():
            return realised, Changes(cut=cut)
        errors = np.angle(realised * wired.conj())[wires & (moduli > 0)]
        return realised, Changes(phase_error=float(np.sqrt(np.mean(errors**2))), cut=cut)

    def _is_off_lattice(self, stage: np.ndarray, wires: np.ndarray, num_phases: int) -> np.ndarray:
        """Return True, [..., 1, chains], for a column that no common phase puts on the lattice."""
        # Multiplied by the lattice's size, all phases of a column on the lattice become the same.
        folded = np.exp(1j * num_phases * np.angle(stage)) * wires
        mean = folded.sum(-2, keepdims=True) / self.num_elements
        spread = np.abs(folded - mean) * wires
        return np.asarray(spread.max(-2, keepdims=True) > EQUAL * num_phases**0.5)

    def _wires(self, stage: np.ndarray) -> np.ndarray:
        """Return True, [..., antennas, chains], where a chain that is on has a wire to an antenna.

        A stage keeps its own layout if every column lies in one sub-array and no sub-array has too
        many. Otherwise all its columns go to the sub-arrays in consecutive groups.
        """
        *leading, _, chains = stage.shape
        by_subarray = stage.reshape(*leading, self.num_subarrays, self.num_elements, chains)
        is_used = (by_subarray != 0).any(-2)  # [..., sub-arrays, chains]
        if self.num_subarrays > 1:
            each_chain_in_one = is_used.sum(-2).max(-1) <= 1
            has_enough_chains = is_used.sum(-1).max(-1) <= self.book.num_rf_chains
            keeps_layout = each_chain_in_one & has_enough_chains
            subarray_of_chain = np.arange(chains) * self.num_subarrays // chains
            is_in_group = np.arange(self.num_subarrays)[:, None] == subarray_of_chain
            is_used = is_used & (keeps_layout[..., None, None] | is_in_group)
        return np.repeat(is_used, self.num_elements, axis=-2)
