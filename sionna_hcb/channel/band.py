"""The subcarriers and time steps on which a channel is wanted."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sionna_hcb import _checks
from sionna_hcb.arrays.steering import spread_evenly
from sionna_hcb.backend.types import Tensor
from sionna_hcb.channel import cir

NUM_PILOT_SUBCARRIERS = 8


@dataclass(frozen=True)
class Band:
    """Frequencies are offsets from the carrier, in Hz.

    Attributes:
        frequencies, pilot_frequencies: those of the data, and of training.
        num_time_steps, sampling_frequency: as a channel model takes them.
        width: of a continuous band, which then stands for `frequencies` in the mean power.
        is_narrow: the link sees one matrix, that of the carrier at the first time step.
        carrier_frequency: in Hz, if it is known.
        is_known: False if the frequencies only stand in for those of a file.
    """

    frequencies: tuple[float, ...] = (0.0,)
    pilot_frequencies: tuple[float, ...] = (0.0,)
    num_time_steps: int = 1
    sampling_frequency: float = 1.0
    width: Tensor | None = None
    is_narrow: bool = False
    carrier_frequency: float | None = None
    is_known: bool = True

    @classmethod
    def of_grid(cls, grid: Any, num_pilot_subcarriers: int = NUM_PILOT_SUBCARRIERS) -> "Band":
        """Pilots take one subcarrier in the middle of each equal part of those in use."""
        if not hasattr(grid, "effective_subcarrier_ind"):
            raise _checks.refuse("resource_grid", grid, "give a Sionna ResourceGrid")
        every = (np.arange(grid.fft_size) - grid.fft_size // 2) * float(grid.subcarrier_spacing)
        used = every[_checks.on_host(grid.effective_subcarrier_ind)]
        pilots = used[spread_evenly(num_pilot_subcarriers, used.size)]
        timing = int(grid.num_ofdm_symbols), 1 / float(grid.ofdm_symbol_duration)
        return cls(tuple(every.tolist()), tuple(pilots.tolist()), *timing)

    @classmethod
    def spread(cls, frequencies: Sequence[float]) -> "Band":
        """Pilots and data on the same few subcarriers."""
        return cls(tuple(frequencies), tuple(frequencies))

    @property
    def span(self) -> float:
        """The width of its evenly spaced subcarriers, in Hz."""
        count = len(self.frequencies)
        return count * (self.frequencies[-1] - self.frequencies[0]) / max(count - 1, 1)

    def coherence(self, tau: Tensor) -> Tensor:
        """The mean over the band of exp(-j2πf(τp - τq)), for each two paths."""
        if self.width is None:
            return cir.subcarrier_coherence(tau, self.frequencies)
        return cir.band_coherence(tau, self.width)

    def nearest_pilots(self) -> Sequence[int]:
        """For each subcarrier, the place of the pilots' subcarrier that is nearest to it."""
        pairs = itertools.pairwise(self.pilot_frequencies)
        borders = [(low + high) / 2 for low, high in pairs]
        return [sum(border < frequency for border in borders) for frequency in self.frequencies]


NARROW = Band(is_narrow=True)
