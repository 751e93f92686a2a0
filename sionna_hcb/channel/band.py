"""The subcarriers and time steps on which a channel is wanted."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from sionna_hcb import _checks
from sionna_hcb.arrays.steering import spread_evenly
from sionna_hcb.backend.types import Tensor
from sionna_hcb.channel import cir

NUM_PILOT_SUBCARRIERS = 8  # on which beams are trained, by default

ResourceGrid: TypeAlias = Any  # Sionna's, which has no types


@dataclass(frozen=True)
class Band:
    """The subcarriers and time steps on which a channel is wanted, for data and for training.

    Attributes:
        frequencies: the subcarriers of the data, as offsets from the carrier in Hz.
        pilot_frequencies: the subcarriers of training, likewise.
        num_time_steps: the number of time steps to ask of a channel model.
        sampling_frequency: the rate of those time steps, in Hz.
        width: the width in Hz of a continuous band, if the mean power is to be taken over that and
            not over `frequencies`.
        is_narrow: whether the link sees only one matrix, that of the carrier at the first step.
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
    def of_grid(
        cls, grid: ResourceGrid, num_pilot_subcarriers: int = NUM_PILOT_SUBCARRIERS
    ) -> "Band":
        """Return the band of a resource grid, with a time step for each OFDM symbol.

        The subcarriers in use are cut into equal parts, and pilots take the middle one of each.
        """
        if not hasattr(grid, "effective_subcarrier_ind"):
            raise _checks.refuse("resource_grid", grid, "give a Sionna ResourceGrid")
        indices = np.arange(grid.fft_size) - grid.fft_size // 2
        frequencies = indices * float(grid.subcarrier_spacing)
        in_use = frequencies[_checks.on_host(grid.effective_subcarrier_ind)]
        of_pilots = in_use[spread_evenly(num_pilot_subcarriers, in_use.size)]
        return cls(
            frequencies=tuple(frequencies.tolist()),
            pilot_frequencies=tuple(of_pilots.tolist()),
            num_time_steps=int(grid.num_ofdm_symbols),
            sampling_frequency=1 / float(grid.ofdm_symbol_duration),
        )

    @classmethod
    def spread(cls, frequencies: Sequence[float]) -> "Band":
        """Return a band that has pilots and data on the same few subcarriers."""
        return cls(frequencies=tuple(frequencies), pilot_frequencies=tuple(frequencies))

    @property
    def span(self) -> float:
        """The width of its evenly spaced subcarriers in Hz: their number times their spacing."""
        count = len(self.frequencies)
        first_to_last = self.frequencies[-1] - self.frequencies[0]
        return count * first_to_last / max(count - 1, 1)

    def coherence(self, tau: Tensor) -> Tensor:
        """Return the band's mean of exp(-j2πf(τp - τq)), [..., paths, paths], for [..., paths]."""
        if self.width is None:
            return cir.subcarrier_coherence(tau, self.frequencies)
        return cir.band_coherence(tau, self.width)

    def nearest_pilots(self) -> Sequence[int]:
        """Return, for each subcarrier, the index of the nearest one in `pilot_frequencies`."""
        pairs = itertools.pairwise(self.pilot_frequencies)
        borders = [(low + high) / 2 for low, high in pairs]

        def num_borders_below(frequency: float) -> int:
            return len([border for border in borders if border < frequency])

        return [num_borders_below(frequency) for frequency in self.frequencies]


NARROW = Band(is_narrow=True)
