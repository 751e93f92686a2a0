"""Where the channels of a study's point come from, and how its trials divide into chunks."""

import inspect
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sionna_hcb import _checks, _sionna
from sionna_hcb.arrays.geometry import one_panel, uniform
from sionna_hcb.arrays.near_field import Depth
from sionna_hcb.arrays.plane_waves import PlaneWaves
from sionna_hcb.codebook.book import Codebook
from sionna_hcb.datasets.cir_dataset import Responses
from sionna_hcb.datasets.samples import BANDWIDTH, read_samples
from sionna_hcb.study.ends import books_of
from sionna_hcb.study.settings.table import Settings
from sionna_hcb.study.settings.traits import Traits

TR_38901 = "16.1"  # the release of the named channels: the one that both Sionnas have
VALUES_AT_ONCE = 2**24  # in the largest tensor of a batch
MAX_VALUES = 2**28
MAX_BLOCK = 4096  # trials
SHORT = 8  # a short study fills no more than this part of a chunk
RAYS = 480  # that a 38.901 model computes for each pair of antennas
GRID = 14, 48  # the OFDM symbols and subcarriers of a coded link
SUBCARRIER_SPACING = 120e3
MAX_38901_CARRIER = 1e11
FOCUSED_VALUES = 256  # for each antenna and ray, that the narrow beams of the near field may hold


@dataclass(frozen=True)
class Chunks:
    """So many trials, `size` at a time. Samples are gone through in whole rounds.

    Attributes:
        is_short: the trials fill so little of one chunk that XLA would not pay for compiling.
    """

    trials: int
    size: int
    num_samples: int | None
    is_short: bool = False

    @property
    def _round(self) -> int:
        """The fewest trials that end with a chunk and use all samples equally often."""
        return max(self.size, min(self.num_samples or 0, self.trials))

    @property
    def count(self) -> int:
        return -(-self.trials // self._round) * -(-self._round // self.size)

    def first_of(self, chunk: int) -> int:
        rounds, place = divmod(chunk, -(-self._round // self.size))
        return rounds * self._round + place * self.size

    def size_of(self, chunk: int) -> int:
        return min(self.first_of(chunk + 1), self.trials) - self.first_of(chunk)

    def ends_round(self, chunk: int) -> bool:
        return self.first_of(chunk + 1) % self._round == 0


class Scenario:
    """The checked channel of the points that share it.

    Attributes:
        traits: what the study needs to know of it.
        samples: the channel, if it is data.
        model: the user's own channel model.
        dataset: the samples of that model, if it is a `CIRDataset`.
        num_samples: how many distinct channels there are, unless each trial draws a new one.
    """

    def __init__(self, settings: Settings) -> None:
        self.settings = s = settings
        _check_arrays_and_rays(s)
        _check_users(s)
        _check_band_and_distance(s)
        self.samples = None
        self.model = None
        self.dataset = None
        if s.traits.is_data:
            self.samples = read_samples(
                s.channel,
                s.arrays,
                s.variable,
                s.axes,
                s.antenna_order,
                s.num_users,
                s.subcarriers,
                s.seed,
                s.uplink,
            )
        elif s.traits.is_users_model:
            self.model = made(s.channel)
        # A function shows what it makes only now.
        self.traits = s.traits if self.model is None else Traits.of(self.model)
        if generator := _sionna.dataset_generator(self.model):
            self.dataset = Responses(generator, s.num_trials or s.traits.num_trials)
        data = self.samples or self.dataset
        self.num_samples = data.count if data else None
        self._check_samples()

    @property
    def num_pilot_subcarriers(self) -> int:
        """The subcarriers on which each pilot is heard."""
        settings = self.settings
        if not (self.traits.has_delays or settings.has_bandwidth or settings.has_grid):
            return 1
        most = len(settings.subcarriers)
        return min(most, self.samples.num_subcarriers) if self.samples else most

    @property
    def carrier_frequency(self) -> float | None:
        if self.settings.name:
            return self.settings.carrier
        return _sionna.carrier_frequency(
            self.settings.channel if self.model is None else self.model
        )

    def chunks(self) -> Chunks:
        """Return the blocks of trials. The channel alone decides their size, and no curve."""
        values = _values(self.settings)
        count = self.num_samples
        if values > MAX_VALUES:
            pairs = math.prod(array.num_ant for array in self.settings.arrays)
            remedy = f"one trial would hold over {MAX_VALUES} values; use smaller arrays"
            raise _checks.refuse("tx × rx antennas", pairs, remedy)
        self._warn_of_plane_waves()
        trials = self.settings.num_trials or count or self.traits.num_trials
        if count and trials > count:  # a partial round would favour the first samples
            trials = -(-trials // count) * count
        size = min(MAX_BLOCK, batch_size_for(values))
        if self.settings.batch_size:
            size = _checks.integer("batch_size", self.settings.batch_size, 1, MAX_VALUES // values)
        is_short = SHORT * trials <= size
        size = min(size, trials)
        if count and count < size:
            size = size // count * count
        return Chunks(trials, size, count, is_short)

    def samples_of(self, chunks: Chunks, chunk: int) -> Any:
        """Matrices, the (a, tau) of a data set, or None if the trials draw their own."""
        first = chunks.first_of(chunk) % (self.num_samples or 1)
        if self.samples:
            most = len(self.settings.subcarriers)
            return self.samples.trials(first, chunks.size, self.settings.normalize, most)
        return self.dataset and self.dataset.trials(first, chunks.size_of(chunk), chunks.size)

    def held_out(self, chunks: Chunks, count: int) -> Callable[[int, int], Any]:
        """Return a function of (first, size) that gives samples behind those of the trials."""
        settings = self.settings
        tested = chunks.trials
        dataset = self.dataset and self.dataset.extended(tested + count)
        data = self.samples or dataset
        if data and tested + count > data.count:
            remedy = (
                f"the study tests {min(tested, data.count)} of {data.count} samples, and only the "
                "rest are held out; give it a smaller num_trials, or draw fewer"
            )
            raise _checks.refuse("num_trials of draw", count, remedy)

        def samples_of(first: int, size: int) -> Any:
            if self.samples:
                most = len(settings.subcarriers)
                return self.samples.trials(tested + first, chunks.size, settings.normalize, most)
            return dataset and dataset.trials(tested + first, size, chunks.size)

        return samples_of

    def _warn_of_plane_waves(self) -> None:
        s = self.settings
        if s.traits.is_38901:
            nearest = s.traits.site and s.traits.site[0]
            waves = PlaneWaves(s.arrays, s.carrier, nearest)
        else:
            waves = PlaneWaves.of_model(s.channel if self.model is None else self.model, s.arrays)
        width = s.bandwidth if s.has_bandwidth else BANDWIDTH
        waves.check(GRID[1] * SUBCARRIER_SPACING if s.has_grid else width or 0.0)

    def _check_samples(self) -> None:
        samples = self.samples
        asked = self.settings.num_trials
        if samples and not self.settings.normalize and not 1e-15 < samples.largest < 1e15:
            remedy = "physical gains must lie within ±300 dB; scale them, or normalise"
            raise _checks.refuse("the channel's largest entry", samples.largest, remedy)
        if samples and asked and asked < samples.count:
            message = f"num_trials={asked} takes the first of {samples.count} samples"
            _checks.warn(f"{message}, which misleads if they are in some order")
        if self.dataset and self.dataset.has_more and not asked:
            _checks.warn(
                f"the study takes the first {self.dataset.count} samples of the CIRDataset, which "
                "misleads if they are in some order; give their number as num_trials"
            )


def made(channel: Any) -> Any:
    """A user's model, from a function that makes it if need be. A model takes a batch size."""
    if hasattr(channel, "precision"):
        return channel
    parameters = inspect.signature(channel).parameters.values()
    makes = all(p.default is not p.empty or p.kind is p.VAR_KEYWORD for p in parameters)
    return channel() if makes else channel


def _check_arrays_and_rays(settings: Settings) -> None:
    name = settings.name
    _checks.integer("num_rays", settings.num_rays, 1, _checks.MAX_PATHS // settings.num_paths)
    if not settings.traits.places_paths and settings.num_paths != 1:
        remedy = f"{name or 'this channel'} has its own; leave it out"
        raise _checks.refuse("num_paths", settings.num_paths, remedy)
    for end, array in zip(("tx", "rx"), settings.arrays, strict=True):
        if settings.traits.places_paths:
            one_panel(array, end)
        elif settings.traits.is_38901:
            uniform(array, end, "38.901 models have no other")


def _check_users(s: Settings) -> None:
    if s.num_users == 1:
        return
    if s.num_streams > 1:
        raise _checks.refuse("num_streams", s.num_streams, "each user gets one; leave it out")
    if s.num_delays and s.has_bandwidth:
        raise _checks.refuse("num_delays", s.num_delays, "they serve one user; leave either out")
    if s.uplink and s.has_own_method:
        raise _checks.refuse("num_users", s.num_users, _checks.OWN_METHODS_DOWNLINK)


def _check_band_and_distance(s: Settings) -> None:
    if s.traits.is_38901 and s.carrier > MAX_38901_CARRIER:
        remedy = f"38.901 ends at {MAX_38901_CARRIER:g} Hz; use Saleh-Valenzuela beyond it"
        raise _checks.refuse("carrier_frequency", s.carrier, remedy)
    if s.name and s.has_bandwidth and (s.bandwidth or 0) > s.carrier:
        remedy = f"give no more than the carrier_frequency (--carrier), {s.carrier:g} Hz"
        raise _checks.refuse("bandwidth", s.bandwidth, remedy)
    if not s.traits.places_paths:
        return
    for book in books_of(s.tx, s.rx):
        if book.depth and book.depth.carrier_frequency != s.carrier:
            remedy = f"a codebook focuses at {book.depth.carrier_frequency:g} Hz; leave it out"
            raise _checks.refuse("carrier_frequency", s.carrier, remedy)
    for array in s.arrays:
        if depth := Depth.checked(s.distance, s.carrier):
            depth.check_outside(array.placed("distance"))
        if s.bandwidth:
            periods = np.linalg.norm(np.ptp(array.placed("bandwidth"), axis=0))
            if periods * s.bandwidth / s.carrier > len(s.subcarriers):
                _checks.warn(
                    f"bandwidth={s.bandwidth:g}: a beam of {array} can fall between the study's "
                    f"{len(s.subcarriers)} subcarriers; use HybridLink with a finer resource grid"
                )


def batch_size_for(values: int) -> int:
    """Return the power of two of trials that fit the memory, if each has so many values."""
    return int(2 ** (max(1, VALUES_AT_ONCE // values).bit_length() - 1))


def values_of_chooser(s: Settings, codebooks: Sequence[Codebook], needs_matrices: bool) -> int:
    """Return the size of the largest tensor that a chooser forms of one trial."""
    tx, rx = (array.num_ant for array in s.arrays)
    values = 4 * tx * rx if needs_matrices else 1
    if any(book.depth for book in codebooks):
        terms = s.num_paths * s.num_rays + min(tx, rx) - 1
        values = max(values, FOCUSED_VALUES * terms * max(tx, rx))
    return s.num_users * values


def _values(s: Settings) -> int:
    """Return the size of the largest tensor in one trial's channel."""
    tx, rx = (array.num_ant for array in s.arrays)
    if s.traits.is_data:
        channel = 4 * len(s.subcarriers) * tx * rx
    elif s.traits.places_paths:
        rays = s.num_paths * s.num_rays
        is_near = s.distance or any(book.depth for book in books_of(s.tx, s.rx))
        as_matrix = rays > _checks.FEW_RAYS or s.num_users > 1 or is_near
        channel = max(4 * rays * (tx + rx), 4 * tx * rx if as_matrix else 0)
        if s.has_bandwidth:
            channel = max(channel, 4 * tx * rx * max(rays, len(s.subcarriers)))
    else:
        channel = max(RAYS, math.prod(GRID) if s.has_grid else 0) * tx * rx
    return s.num_users * max(channel, max(tx, rx) ** 2 if s.coupling else 0)
