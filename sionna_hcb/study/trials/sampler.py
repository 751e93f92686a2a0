"""The channels of one chunk of a study, whatever they come from."""

import dataclasses
import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from sionna.phy.ofdm import ResourceGrid

from sionna_hcb import _checks
from sionna_hcb.backend import ops
from sionna_hcb.backend.layout import axes
from sionna_hcb.backend.types import Tensor
from sionna_hcb.beamforming.multipath import Multipath
from sionna_hcb.channel import cir
from sionna_hcb.channel.band import NARROW, Band
from sionna_hcb.channel.drawn import (
    Drawn,
    Rays,
    Response,
    Taps,
    on_band,
    prepared,
    users_as_receivers,
    with_devices_swapped,
)
from sionna_hcb.channel.errors import HardwareErrors
from sionna_hcb.channel.saleh_valenzuela import SalehValenzuela
from sionna_hcb.channel.source import FRESH_DROP, Source
from sionna_hcb.pilots.reading import check_antennas
from sionna_hcb.study.data import ChunkSamples
from sionna_hcb.study.plan import Part, paths_within
from sionna_hcb.study.scenario import GRID_SUBCARRIERS, GRID_SYMBOLS, SUBCARRIER_SPACING, made
from sionna_hcb.study.trials.models import PRECISION, named_model

ERRORS = ("phase_std", "gain_std_db", "dead_probability", "coupling")  # of `HardwareErrors`
_, COMPLEX = ops.float_types(PRECISION)


class Channels(NamedTuple):
    """The channels of one block of trials.

    Attributes:
        for_pilots: the channel on the pilots' resource elements, as a search takes it.
        for_data: the channel that the data goes through.
        served: [batch], False for a trial with a blocked user.
        origin: the paths that were drawn, if the channel came as paths.
    """

    for_pilots: Tensor | Multipath
    for_data: Drawn
    served: np.ndarray
    origin: Multipath | Taps | None


def resource_grid(num_streams: int, seed: int = 0) -> ResourceGrid:
    """Return the OFDM resource grid of a study, with pilots for so many streams.

    Sionna 2 draws the pilots at random, so the grid is made under `seed`.
    """
    if GRID_SUBCARRIERS % num_streams:
        remedy = f"pilots need a divisor of {GRID_SUBCARRIERS}"
        raise _checks.refuse("num_streams", num_streams, remedy)
    with ops.seeded(np.random.SeedSequence(seed)):
        return ResourceGrid(
            num_ofdm_symbols=GRID_SYMBOLS,
            fft_size=GRID_SUBCARRIERS,
            subcarrier_spacing=SUBCARRIER_SPACING,
            num_tx=1,
            num_streams_per_tx=num_streams,
            pilot_pattern="kronecker",
            pilot_ofdm_symbol_indices=[2, 11],
            precision=PRECISION,
        )


class Sampler:
    """Provides each chunk's channels, from stored matrices, stored paths or a channel model.

    Sionna's models are not compiled, because tracing them takes longer than all of a study's draws.

    Attributes:
        band: the subcarriers and symbols on which the channels are given.
        may_repeat: whether two chunks might draw the same channels.
    """

    def __init__(self, part: Part) -> None:
        self._part = part
        self.band = dataclasses.replace(
            _band(part),
            carrier_frequency=part.carrier_frequency,
            is_known=not part.traits.is_stored,
        )
        errors = {name: getattr(part.settings, name) for name in ERRORS}
        has_errors = any(errors.values())
        self._errors = HardwareErrors(**errors, precision=PRECISION) if has_errors else None
        self._uplink = part.settings.several_users_send
        # A CDL has one user, so further draws stand for the others.
        self._copies = part.settings.num_users if part.settings.traits.is_cdl else 1
        if not part.chunks.num_samples:
            batch_size = part.chunks.size * self._copies
            self._draw: Callable[[], Drawn] = functools.partial(
                _source(part).of_users, batch_size, self.band, self._uplink
            )
        # Saleh-Valenzuela without a grid needs no check and no scaling, so its draw is compiled.
        self._has_compiled_draw = part.traits.keeps_fading and not part.has_grid
        # On another worker, a user's model may start its own generator afresh.
        self.may_repeat = part.traits.is_users_model and not (
            self._has_compiled_draw or part.chunks.num_samples
        )
        if self._has_compiled_draw:
            self._draw = ops.compiled(self._draw)

    def __call__(self, samples: ChunkSamples) -> Channels:
        """Return the channels of these samples, or draw new ones if there are none."""
        part = self._part
        if isinstance(samples, np.ndarray):
            return self._of_matrices(samples)
        if self._has_compiled_draw:
            nobody_blocked = np.ones(part.chunks.size, bool)
            return self._channels(self._draw(), nobody_blocked)

        drawn = self._draw() if samples is None else self._of_impulse_responses(*samples)
        if self._copies > 1:
            drawn = self._copies_as_users(drawn)
        assert not isinstance(drawn, Rays)  # only the compiled draw gives those
        gains = drawn.a if isinstance(drawn, Taps) else drawn.h
        self._check_sizes(gains)
        served = _served(_checks.on_host(gains))
        normalize = part.settings.normalize and not part.traits.keeps_fading
        channels = self._channels(drawn, served, normalize)
        if part.has_grid:
            return channels
        # Without a grid, the data goes over the subcarriers of the pilots.
        assert not isinstance(channels.for_pilots, Multipath)
        return channels._replace(for_data=Response(channels.for_pilots))

    def _of_matrices(self, samples: np.ndarray) -> Channels:
        """Return the channels of matrices [batch, subcarriers, users × rx, tx].

        If they are to be normalised, that was done when they were read.
        """
        batch, num_subcarriers, _, tx_ant = samples.shape
        h = samples.reshape(batch, num_subcarriers, self._part.settings.num_users, -1, tx_ant)
        h = h.transpose(0, 2, 3, 4, 1)  # [batch, users, rx, tx, subcarriers]
        h = h[:, :, :, None, :, None]  # [batch, users, rx, 1 station, tx, 1 symbol, subcarriers]
        return self._channels(Response(ops.constant(h)), _served(h))

    def _of_impulse_responses(self, a: np.ndarray, tau: np.ndarray) -> Drawn:
        """Return a data set's samples on the study's band, with the users as its receivers."""
        gains, delays = cir.checked(a, tau, COMPLEX)
        taps = users_as_receivers(Taps(gains, delays), self._uplink)
        return on_band(taps, self.band)

    def _copies_as_users(self, drawn: Drawn) -> Taps:
        """Return a CDL's taps, [batch × users, 1, ...], as [batch, users, ...]."""
        assert isinstance(drawn, Taps)

        def by_user(x: Tensor) -> Tensor:
            return ops.reshape(x, [-1, self._copies, *x.shape[2:]])

        return Taps(by_user(drawn.a), by_user(drawn.tau))

    def _channels(self, channel: Drawn, served: np.ndarray, normalize: bool = False) -> Channels:
        """Return a draw as the channels for pilots and data, with normalisation and errors if any.

        The ends are swapped only for an uplink of several users. One user's link runs alike either
        way.
        """
        channel = with_devices_swapped(channel) if self._uplink else channel
        delivered = prepared(channel, self.band, normalize, self._errors)
        for_data = Response(delivered.h) if isinstance(delivered, Response) else delivered
        return Channels(delivered.for_pilots(self.band), for_data, served, channel.paths)

    def _check_sizes(self, gains: Tensor) -> None:
        """Check that a draw has the study's numbers of trials, devices and antennas."""
        settings = self._part.settings
        size = axes(gains)
        wanted = (self._part.chunks.size, settings.num_users, 1)
        found = (size.batch, size.num_rx, size.num_tx)
        if found != wanted:
            remedy = f"a study needs {wanted}; give the model's own batch_size, and num_users"
            raise _checks.refuse("the model's (batch, num_rx, num_tx)", found, remedy)
        tx, rx = settings.arrays
        check_antennas("the channel", (size.rx_ant, size.tx_ant), tx, rx)


def _served(channels: np.ndarray) -> np.ndarray:
    """Return whether every user has a path, [batch], for channels [batch, users, ...]."""
    batch, num_users = channels.shape[:2]
    has_path = channels.reshape(batch, num_users, -1).any(axis=2)  # [batch, users]
    return np.all(has_path, axis=1)


def _band(part: Part) -> Band:
    """Return the band of a part: one subcarrier, a few that are spread out, or a resource grid."""
    settings = part.settings
    if not part.traits.has_delays and part.num_subcarriers == 1:
        return NARROW
    if not part.has_grid:
        return Band.spread(settings.subcarriers)
    band = Band.of_grid(resource_grid(1))
    stands_still = settings.name and not settings.speed
    return dataclasses.replace(band, num_time_steps=1) if stands_still else band


def _source(part: Part) -> Source:
    """Return what draws the channels of a part: Saleh-Valenzuela, 38.901 or the user's model."""
    settings = part.settings
    design = part.designs[0]
    if settings.traits.places_paths:
        model = SalehValenzuela(
            design.tx,
            design.rx,
            settings.num_paths,
            num_rays=settings.num_rays,
            angular_spread=settings.angular_spread,
            num_users=settings.num_users,
            **paths_within(settings, design),
            squint=settings.has_bandwidth,
            precision=PRECISION,
        )
        return Source(model, COMPLEX, ())
    if settings.name:
        model, topology = named_model(settings, part.chunks.size)
    else:
        model = made(settings.channel) if part.model is None else part.model
        topology = settings.topology
    source = Source(model, COMPLEX, (design.tx, design.rx), topology)
    if source.keeps_users:
        raise _checks.refuse("topology", None, FRESH_DROP)
    return source
