"""The model of `Pilots` in NumPy, since a tensor's call would take longer than a user's method.

tests/choosers/test_own_pilots.py checks that the two agree.
"""

from collections.abc import Sequence

import numpy as np

from sionna_hcb.arrays.array import Array
from sionna_hcb.pilots.impairments import Impairments


class Air:
    """The true channel of one trial or of many, with the noise and the impairments of its pilots.

    Its *links* are the trials and then the users, each an axis only if there are several. The
    *samples* of a pilot are its subcarriers, and on each the pairs of sub-arrays.

    Args:
        h: [*links, subcarriers, rx, tx].
        no: the noise variance, as one value or with the links' axes.
        tx, rx: the arrays at both ends.
        impairments: those of the pilots and of feedback.
        seed: of the noise and the impairments.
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
        self.links = h.shape[:-3]
        subcarriers = h.shape[-3]
        self._sample_axes = subcarriers, rx.num_subarrays, tx.num_subarrays
        self.has_subarrays = rx.num_subarrays * tx.num_subarrays > 1
        if self.has_subarrays:
            by_subarray = rx.num_subarrays, rx.num_elements, tx.num_subarrays, tx.num_elements
            # [*links, subcarriers, rx sub-arrays, tx sub-arrays, rx elements, tx elements]
            h = h.reshape(*self.links, subcarriers, *by_subarray).swapaxes(-3, -2)
            h = h * tx.num_subarrays**-0.5  # the transmitter's sub-arrays share a pilot's power
        # [*links, samples × rx elements, tx elements]
        self._h = np.asarray(h, complex).reshape(*self.links, -1, tx.num_elements)
        self._rx_elements = rx.num_elements
        # The deviation of the real and of the imaginary part, [*links, 1, 1, 1]
        self._deviation = np.sqrt(np.asarray(no) / 2)[..., None, None, None]
        self._impairments = impairments
        self._rng = np.random.default_rng(seed)
        if impairments.turns_phase:
            self._phase = np.zeros((*self.links, 1))
            offset_share = self._rng.uniform(-1, 1, self._phase.shape)
            self._turn_per_pilot = impairments.frequency_offset * offset_share

    def hear(self, f: np.ndarray, w: np.ndarray) -> np.ndarray:
        """Return what the receivers hear of some pilots, y = wᴴ·H·f + noise.

        Args:
            f: [..., pilots, tx], beams of norm 1.
            w: [..., pilots, beams, rx], beams of norm 1.

        Returns:
            y as [*links, pilots, beams, subcarriers]. If there are sub-arrays, the receiver's and
            the transmitter's follow as two further axes.
        """
        num_pilots, num_beams = w.shape[-3:-1]
        arriving = f @ self._h.swapaxes(-1, -2)  # [*links, pilots, samples × rx elements]
        arriving = arriving.reshape(*self.links, num_pilots, -1, self._rx_elements)
        arriving = arriving.swapaxes(-1, -2)  # [*links, pilots, rx elements, samples]
        if self._impairments.turns_phase:
            arriving = arriving * np.exp(1j * self._next_phases(num_pilots))[..., None, None]

        # y is [*links, pilots, beams, samples].
        if num_beams == 1:
            y = w.conj() @ arriving
            y += self._noise(y.shape)
        else:  # the beams share the antennas' noise, and each has its own after the splitter
            share = self._impairments.chain_noise
            antenna_noise = (1 - share) ** 0.5 * self._noise(arriving.shape)
            y = w.conj() @ (arriving + antenna_noise)
            if share:
                y += (share * num_beams) ** 0.5 * self._noise(y.shape)
        return y.reshape(*y.shape[:-1], *self._sample_axes) if self.has_subarrays else y

    def received(self, choice: np.ndarray, num_choices: int) -> np.ndarray:
        """Return indices below `num_choices` as the transmitter learns them through feedback."""
        if not self._impairments.feedback_error or num_choices < 2:
            return choice
        is_wrong = self._rng.random(choice.shape) < self._impairments.feedback_error
        other = (choice + self._rng.integers(1, num_choices, choice.shape)) % num_choices
        return np.where(is_wrong, other, choice)

    def _noise(self, shape: tuple[int, ...]) -> np.ndarray:
        """Draw complex Gaussian noise of the variance `no`."""
        real_and_imaginary = self._rng.standard_normal((*shape, 2))
        return self._deviation * real_and_imaginary.view(complex)[..., 0]

    def _next_phases(self, count: int) -> np.ndarray:
        """Advance the oscillators, and return the phases [*links, count] of the next pilots."""
        walk = self._impairments.phase_noise * self._rng.standard_normal((*self.links, count))
        steps = self._turn_per_pilot + walk
        after_each = self._phase + np.cumsum(steps, -1)
        self._phase = after_each[..., -1:]
        return np.asarray(after_each - steps)
