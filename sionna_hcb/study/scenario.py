"""Where the channels of a study's point come from, and how its trials divide into chunks."""

import inspect
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from sionna_hcb import _checks, _sionna
from sionna_hcb.arrays.array import Array
from sionna_hcb.arrays.geometry import one_panel, uniform
from sionna_hcb.arrays.near_field import Depth
from sionna_hcb.arrays.plane_waves import PlaneWaves
from sionna_hcb.codebook.book import Codebook
from sionna_hcb.datasets.cir_dataset import Responses
from sionna_hcb.datasets.samples import BANDWIDTH, Samples, read_samples
from sionna_hcb.study.data import ChunkSamples
from sionna_hcb.study.ends import books_of
from sionna_hcb.study.settings.table import Settings
from sionna_hcb.study.settings.traits import ForeignChannel, Traits

TR_38901 = "16.1"  # the release of the named channels: the one that both Sionnas have
VALUES_AT_ONCE = 2**24  # in the largest tensor of a batch
MAX_VALUES = 2**28  # in the largest tensor of a single trial, or of a given `batch_size`
MAX_BLOCK = 4096  # trials in a chunk, by default
SHORT = 8  # a study is short if this many times its trials fit into one chunk
# A study is also short up to so many trials and chunks, unless it decodes on a resource grid. XLA
# would compile for longer than it saves.
FEW_TRIALS = 512
FEW_CHUNKS = 8
RAYS = 480  # that a 38.901 model computes for each pair of antennas
FOCUSED_VALUES = 256  # for each antenna and ray, that the narrow beams of the near field may hold
MAX_38901_CARRIER = 1e11  # Hz

# The resource grid of a coded link.
GRID_SYMBOLS = 14
GRID_SUBCARRIERS = 48
SUBCARRIER_SPACING = 120e3  # Hz


@dataclass(frozen=True)
class Chunks:
    """How a study's trials are divided into chunks.

    Samples are gone through in *rounds*, and no chunk spans two of them. A round is the fewest
    trials that end with a chunk and use all samples equally often.

    Attributes:
        trials: the number of trials in all.
        size: the number of trials in a full chunk.
        num_samples: the number of distinct channels, or None if each trial draws a new one.
        is_short: whether the trials are so few that XLA would not pay for compiling.
    """

    trials: int
    size: int
    num_samples: int | None
    is_short: bool = False

    @property
    def _trials_per_round(self) -> int:
        samples_used = min(self.num_samples or 0, self.trials)
        return max(self.size, samples_used)

    @property
    def _chunks_per_round(self) -> int:
        return math.ceil(self._trials_per_round / self.size)

    @property
    def count(self) -> int:
        """The number of chunks."""
        num_rounds = math.ceil(self.trials / self._trials_per_round)
        return num_rounds * self._chunks_per_round

    def first_of(self, chunk: int) -> int:
        """Return the number of a chunk's first trial."""
        rounds, place = divmod(chunk, self._chunks_per_round)
        return rounds * self._trials_per_round + place * self.size

    def size_of(self, chunk: int) -> int:
        """Return a chunk's number of trials. The last of a round or a study may not be full."""
        end = min(self.first_of(chunk + 1), self.trials)
        return end - self.first_of(chunk)

    def ends_round(self, chunk: int) -> bool:
        """Return whether all samples have been used equally often after this chunk."""
        return self.first_of(chunk + 1) % self._trials_per_round == 0


class Scenario:
    """The checked channel of the points that share it.

    Attributes:
        settings: those of the first of these points.
        traits: what sort of channel it is.
        samples: the channel, if it is data.
        model: the user's own channel model, if there is one.
        dataset: the samples of that model, if it is a `CIRDataset`.
        num_samples: how many distinct channels there are, unless each trial draws a new one.
    """

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        _check_arrays_and_rays(settings)
        _check_users(settings)
        _check_band_and_distance(settings)

        self.samples: Samples | None = None
        self.model: ForeignChannel = None
        if settings.traits.is_data:
            self.samples = read_samples(
                settings.channel,
                settings.arrays,
                settings.variable,
                settings.axes,
                settings.antenna_order,
                settings.num_users,
                settings.subcarriers,
                settings.seed,
                settings.uplink,
            )
        elif settings.traits.is_users_model:
            self.model = made(settings.channel)
        # If the channel is a function, its traits are known only from the model that it made.
        self.traits = settings.traits if self.model is None else Traits.of(self.model)

        self.dataset: Responses | None = None
        generator = _sionna.dataset_generator(self.model)
        if generator:
            self.dataset = Responses(generator, settings.num_trials or settings.traits.num_trials)
        data = self.samples or self.dataset
        self.num_samples = data.count if data else None
        self._check_samples()

    @property
    def num_pilot_subcarriers(self) -> int:
        """The number of subcarriers on which each pilot is heard."""
        settings = self.settings
        if not (self.traits.has_delays or settings.has_bandwidth or settings.has_grid):
            return 1
        most = len(settings.subcarriers)
        return min(most, self.samples.num_subcarriers) if self.samples else most

    @property
    def carrier_frequency(self) -> float | None:
        """The carrier in Hz, or None if the user's channel does not tell it."""
        if self.settings.name:
            return self.settings.carrier
        return _sionna.carrier_frequency(self._channel)

    @property
    def _channel(self) -> ForeignChannel:
        """The channel that was given, or the model that it made if it is a function."""
        return self.settings.channel if self.model is None else self.model

    def chunks(self) -> Chunks:
        """Return how the trials divide into chunks, whose size does not depend on the curves.

        It also refuses a channel that is too large, and warns if plane waves are too rough for it.
        """
        settings = self.settings
        values_per_trial = _values_of_channel(settings)
        if values_per_trial > MAX_VALUES:
            tx, rx = settings.arrays
            remedy = f"one trial would hold over {MAX_VALUES} values; use smaller arrays"
            raise _checks.refuse("tx × rx antennas", tx.num_ant * rx.num_ant, remedy)
        self._warn_of_plane_waves()

        num_samples = self.num_samples
        trials = settings.num_trials or num_samples or self.traits.num_trials
        if num_samples and trials > num_samples:  # a partial round would favour the first samples
            trials = math.ceil(trials / num_samples) * num_samples

        if settings.batch_size:
            most = MAX_VALUES // values_per_trial
            size = _checks.integer("batch_size", settings.batch_size, 1, most)
        else:
            size = min(MAX_BLOCK, batch_size_for(values_per_trial))
        is_short = SHORT * trials <= size
        if not (settings.has_grid or settings.batch_size):
            is_short = is_short or trials <= min(FEW_TRIALS, FEW_CHUNKS * size)
        size = min(size, trials)
        if num_samples and num_samples < size:  # so that a chunk uses all samples equally often
            size -= size % num_samples
        return Chunks(trials, size, num_samples, is_short)

    def samples_of(self, chunks: Chunks, chunk: int) -> ChunkSamples:
        """Return the channels of a chunk, or None if its trials draw their own."""
        first = chunks.first_of(chunk) % (self.num_samples or 1)
        return self._read(self.dataset, first, chunks.size_of(chunk), chunks.size)

    def held_out(self, chunks: Chunks, count: int) -> Callable[[int, int], ChunkSamples]:
        """Return a function that reads the `count` samples after those that the study tests.

        The function takes (first, size), where `first` counts from the first held-out sample. It
        returns None if the trials draw their own channels.
        """
        tested = chunks.trials
        dataset = self.dataset.extended(tested + count) if self.dataset else None
        data = self.samples or dataset
        if data and tested + count > data.count:
            remedy = (
                f"the study tests {min(tested, data.count)} of {data.count} samples, and only the "
                "rest are held out; give it a smaller num_trials, or draw fewer"
            )
            raise _checks.refuse("num_trials of draw", count, remedy)

        def samples_of(first: int, size: int) -> ChunkSamples:
            return self._read(dataset, tested + first, size, chunks.size)

        return samples_of

    def _read(
        self, dataset: Responses | None, first: int, count: int, batch_size: int
    ) -> ChunkSamples:
        """Return `batch_size` samples from `first` on, or None if the trials draw their own.

        Only the first `count` of them are needed. The rest fill the batch.
        """
        if self.samples:
            most_subcarriers = len(self.settings.subcarriers)
            return self.samples.trials(first, batch_size, self.settings.normalize, most_subcarriers)
        if dataset:
            return dataset.trials(first, count, batch_size)
        return None

    def _warn_of_plane_waves(self) -> None:
        """Warn if the model's plane waves are too rough for these arrays and this band."""
        settings = self.settings
        if settings.traits.is_38901:
            site = settings.traits.site
            nearest = site.min_distance if site else None
            waves = PlaneWaves(settings.arrays, settings.carrier, nearest)
        else:
            waves = PlaneWaves.of_model(self._channel, settings.arrays)

        if settings.has_grid:
            bandwidth = GRID_SUBCARRIERS * SUBCARRIER_SPACING
        elif settings.has_bandwidth:
            bandwidth = settings.bandwidth or 0.0
        else:
            bandwidth = BANDWIDTH
        waves.check(bandwidth)

    def _check_samples(self) -> None:
        """Refuse physical gains out of range, and warn if only the first samples are used."""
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


def made(channel: ForeignChannel) -> ForeignChannel:
    """Return a user's channel model, which is `channel` itself or what `channel()` makes.

    A model must be called with a batch size, so what needs no arguments is taken to make one.
    """
    if hasattr(channel, "precision"):  # as Sionna's models have
        return channel
    needs_no_arguments = all(
        parameter.default is not parameter.empty or parameter.kind is parameter.VAR_KEYWORD
        for parameter in inspect.signature(channel).parameters.values()
    )
    return channel() if needs_no_arguments else channel


def _check_arrays_and_rays(settings: Settings) -> None:
    """Check that the channel can have these paths and these arrays."""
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


def _check_users(settings: Settings) -> None:
    """Refuse the settings that do not go with several users."""
    if settings.num_users == 1:
        return
    if settings.num_streams > 1:
        remedy = "each user gets one; leave it out"
        raise _checks.refuse("num_streams", settings.num_streams, remedy)
    if settings.num_delays and settings.has_bandwidth:
        remedy = "they serve one user; leave either out"
        raise _checks.refuse("num_delays", settings.num_delays, remedy)
    if settings.uplink and settings.has_own_method:
        raise _checks.refuse("num_users", settings.num_users, _checks.OWN_METHODS_DOWNLINK)


def _check_band_and_distance(settings: Settings) -> None:
    """Check the carrier, the bandwidth and the distance against the channel and the arrays."""
    carrier = settings.carrier
    if settings.traits.is_38901 and carrier > MAX_38901_CARRIER:
        remedy = f"38.901 ends at {MAX_38901_CARRIER:g} Hz; use Saleh-Valenzuela beyond it"
        raise _checks.refuse("carrier_frequency", carrier, remedy)
    if settings.name and settings.has_bandwidth and (settings.bandwidth or 0) > carrier:
        remedy = f"give no more than the carrier_frequency (--carrier), {carrier:g} Hz"
        raise _checks.refuse("bandwidth", settings.bandwidth, remedy)
    if not settings.traits.places_paths:
        return

    for book in books_of(settings.tx, settings.rx):
        if book.depth and book.depth.carrier_frequency != carrier:
            remedy = f"a codebook focuses at {book.depth.carrier_frequency:g} Hz; leave it out"
            raise _checks.refuse("carrier_frequency", carrier, remedy)
    depth = Depth.checked(settings.distance, carrier)
    for array in settings.arrays:
        if depth:
            depth.check_outside(array.placed("distance"))
        if settings.bandwidth:
            _warn_of_few_subcarriers(array, settings.bandwidth, carrier, len(settings.subcarriers))


def _warn_of_few_subcarriers(
    array: Array, bandwidth: float, carrier: float, num_subcarriers: int
) -> None:
    """Warn if a beam squints by more than its width from one subcarrier to the next."""
    extent = np.ptp(array.placed("bandwidth"), axis=0)  # along each axis, in wavelengths
    aperture = np.linalg.norm(extent)
    if aperture * bandwidth / carrier > num_subcarriers:
        _checks.warn(
            f"bandwidth={bandwidth:g}: a beam of {array} can fall between the study's "
            f"{num_subcarriers} subcarriers; use HybridLink with a finer resource grid"
        )


def batch_size_for(values: int) -> int:
    """Return how many trials of `values` numbers each fit into `VALUES_AT_ONCE`.

    The count is rounded down to a power of two, and is at least 1.
    """
    most_trials = max(1, VALUES_AT_ONCE // values)
    exponent = most_trials.bit_length() - 1  # its log₂, rounded down
    return int(2**exponent)


def values_of_chooser(
    settings: Settings, codebooks: Sequence[Codebook], needs_matrices: bool
) -> int:
    """Return the size of the largest tensor that a chooser forms of one trial."""
    tx_ant = settings.arrays[0].num_ant
    rx_ant = settings.arrays[1].num_ant
    per_user = 4 * tx_ant * rx_ant if needs_matrices else 1
    if any(book.depth for book in codebooks):
        terms = settings.num_paths * settings.num_rays + min(tx_ant, rx_ant) - 1
        per_user = max(per_user, FOCUSED_VALUES * terms * max(tx_ant, rx_ant))
    return settings.num_users * per_user


def _values_of_channel(settings: Settings) -> int:
    """Return the size of the largest tensor in one trial's channel."""
    tx_ant = settings.arrays[0].num_ant
    rx_ant = settings.arrays[1].num_ant
    if settings.traits.is_data:
        per_user = 4 * len(settings.subcarriers) * tx_ant * rx_ant
    elif settings.traits.places_paths:
        per_user = _values_of_paths(settings, tx_ant, rx_ant)
    else:
        resource_elements = GRID_SYMBOLS * GRID_SUBCARRIERS if settings.has_grid else 0
        per_user = max(RAYS, resource_elements) * tx_ant * rx_ant
    if settings.coupling:  # which is a square matrix at each end
        per_user = max(per_user, max(tx_ant, rx_ant) ** 2)
    return settings.num_users * per_user


def _values_of_paths(settings: Settings, tx_ant: int, rx_ant: int) -> int:
    """Return the size of the largest tensor in one user's Saleh-Valenzuela channel."""
    rays = settings.num_paths * settings.num_rays
    values = 4 * rays * (tx_ant + rx_ant)
    is_near = settings.distance or any(book.depth for book in books_of(settings.tx, settings.rx))
    forms_matrix = rays > _checks.FEW_RAYS or settings.num_users > 1 or is_near
    if forms_matrix:
        values = max(values, 4 * tx_ant * rx_ant)
    if settings.has_bandwidth:
        values = max(values, 4 * tx_ant * rx_ant * max(rays, len(settings.subcarriers)))
    return values
