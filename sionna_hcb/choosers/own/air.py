"""The model of `Pilots` in NumPy, since a tensor's call would take longer than a user's method.

tests/choosers/test_own_pilots.py holds the two to each other.
"""

from collections.abc import Sequence

import numpy as np

from sionna_hcb.arrays.array import Array
from sionna_hcb.pilots.impairments import Impairments


class Air:
    """The true channel of one trial or of many, with the noise and the impairments of its pilots.

    Its *links* are the trials and then the users, each an axis only if there are several.
    """

    def __init__(
        self,
        h: np.ndarray,
        no: float | np.ndarray,
        tx: Array,
        rx: Array,
        impairments: Impairments,
        seed: Sequence[int],
    ) -> None:
        """`h` is [*links, subcarriers, rx, tx], and `no` is one value or has the links' axes."""
        *self.links, subcarriers, _, _ = h.shape
        self._samples = subcarriers, rx.num_subarrays, tx.num_subarrays
        self.has_subarrays = rx.num_subarrays * tx.num_subarrays > 1
        if self.has_subarrays:  # the transmitter's share a pilot's power
            by_subarray = rx.num_subarrays, rx.num_elements, tx.num_subarrays, tx.num_elements
            h = h.reshape(*self.links, subcarriers, *by_subarray).swapaxes(-3, -2)
            h = h * tx.num_subarrays**-0.5
        # [*links, samples × rx elements, tx elements]
        self._h = np.asarray(h, complex).reshape(*self.links, -1, tx.num_elements)
        self._rx_elements = rx.num_elements
        self._deviation = np.sqrt(np.asarray(no) / 2)[..., None, None, None]
        self._impairments = impairments
        self._rng = np.random.default_rng(seed)
        if impairments.turns_phase:
            self._phase = np.zeros((*self.links, 1))
            self._turn = impairments.frequency_offset * self._rng.uniform(-1, 1, self._phase.shape)

    def hear(self, f: np.ndarray, w: np.ndarray) -> np.ndarray:
        """Return y for beams of norm 1, f [..., pilots, tx] and w [..., pilots, beams, rx]."""
        pilots, beams = w.shape[-3:-1]
        arriving = f @ self._h.swapaxes(-1, -2)
        # [*links, pilots, rx elements, samples]
        arriving = arriving.reshape(*self.links, pilots, -1, self._rx_elements).swapaxes(-1, -2)
        if self._impairments.turns_phase:
            arriving = arriving * np.exp(1j * self._next_phases(pilots))[..., None, None]
        if beams == 1:
            y = w.conj() @ arriving
            y += self._noise(y.shape)
        else:  # the beams share the antennas' noise, and each has its own after the splitter
            share = self._impairments.chain_noise
            y = w.conj() @ (arriving + (1 - share) ** 0.5 * self._noise(arriving.shape))
            if share:
                y += (share * beams) ** 0.5 * self._noise(y.shape)
        return y.reshape(*y.shape[:-1], *self._samples) if self.has_subarrays else y

    def received(self, choice: np.ndarray, num_choices: int) -> np.ndarray:
        """Return indices below `num_choices` as the transmitter learns them."""
        if not self._impairments.feedback_error or num_choices < 2:
            return choice
        is_wrong = self._rng.random(choice.shape) < self._impairments.feedback_error
        other = (choice + self._rng.integers(1, num_choices, choice.shape)) % num_choices
        return np.where(is_wrong, other, choice)

    def _noise(self, shape: tuple[int, ...]) -> np.ndarray:
        return self._deviation * self._rng.standard_normal((*shape, 2)).view(complex)[..., 0]

    def _next_phases(self, count: int) -> np.ndarray:
        """Return [*links, count], by which the oscillators turn the next pilots."""
        walk = self._impairments.phase_noise * self._rng.standard_normal((*self.links, count))
        steps = self._turn + walk
        after = self._phase + np.cumsum(steps, -1)
        self._phase = after[..., -1:]
        return np.asarray(after - steps)
