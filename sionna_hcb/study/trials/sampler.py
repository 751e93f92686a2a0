"""The channels of one chunk of a study, whatever they come from."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from sionna.phy.ofdm import ResourceGrid

from sionna_hcb import _checks
from sionna_hcb.backend import ops
from sionna_hcb.backend.layout import axes
from sionna_hcb.beamforming.multipath import ChannelLike, Multipath
from sionna_hcb.channel import cir
from sionna_hcb.channel.band import NARROW, Band
from sionna_hcb.channel.drawn import (
    Drawn,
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
from sionna_hcb.study.plan import Part, paths_within
from sionna_hcb.study.scenario import GRID, SUBCARRIER_SPACING, made
from sionna_hcb.study.trials.models import PRECISION, named_model

ERRORS = ("phase_std", "gain_std_db", "dead_probability", "coupling")
COMPLEX = ops.float_types(PRECISION)[1]


class Channels(NamedTuple):
    for_pilots: ChannelLike  # as a search takes them
    for_data: Drawn
    served: np.ndarray  # [batch], False for a blocked user
    origin: Multipath | Taps | None  # the paths that were drawn


def resource_grid(num_streams: int, seed: int = 0) -> ResourceGrid:
    """Return the grid of a coded study. Sionna 2 draws its pilots, so they follow the seed."""
    pilots = {"pilot_pattern": "kronecker", "pilot_ofdm_symbol_indices": [2, 11]}
    if GRID[1] % num_streams:
        raise _checks.refuse("num_streams", num_streams, f"pilots need a divisor of {GRID[1]}")
    with ops.seeded(np.random.SeedSequence(seed)):
        return ResourceGrid(
            *GRID, SUBCARRIER_SPACING, 1, num_streams, **pilots, precision=PRECISION
        )


class Sampler:
    """Provides each chunk's channels, from stored matrices, stored paths or a channel model.

    Sionna's models are not compiled, because tracing them takes longer than all of a study's draws.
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
            self._draw: Callable[[], Any] = functools.partial(
                _source(part).of_users, part.chunks.size * self._copies, self.band, self._uplink
            )
        # Saleh-Valenzuela without a grid needs no check and no scaling, so its draw is compiled.
        self._has_compiled_draw = part.traits.keeps_fading and not part.has_grid
        # On another worker, a user's model may start its own generator afresh.
        self.may_repeat = part.traits.is_users_model and not (
            self._has_compiled_draw or part.chunks.num_samples
        )
        if self._has_compiled_draw:
            self._draw = ops.compiled(self._draw)

    def __call__(self, samples: Any) -> Channels:
        """`samples` are matrices, the (a, tau) of a data set, or None to draw."""
        if isinstance(samples, np.ndarray):
            users = self._part.settings.num_users
            h = samples.reshape(*samples.shape[:2], users, -1, samples.shape[-1])
            h = h.transpose(0, 2, 3, 4, 1)[:, :, :, None, :, None]
            return self._channels(Response(ops.constant(h)), _served(h))  # read normalised
        if self._has_compiled_draw:  # Saleh-Valenzuela keeps its fading
            return self._channels(self._draw(), np.ones(self._part.chunks.size, bool))
        if samples is None:
            drawn = self._draw()
        else:
            drawn = Taps(*cir.checked(samples[0], samples[1], COMPLEX))
            drawn = on_band(users_as_receivers(drawn, self._uplink), self.band)
        if self._copies > 1:
            drawn = Taps(*(ops.reshape(x, [-1, self._copies, *x.shape[2:]]) for x in drawn))
        self._check_sizes(drawn[0])
        served = _served(_checks.on_host(drawn[0]))
        settings = self._part.settings
        channels = self._channels(
            drawn, served, settings.normalize and not self._part.traits.keeps_fading
        )
        if self._part.has_grid:
            return channels
        return channels._replace(for_data=Response(channels.for_pilots))

    def _channels(self, channel: Drawn, served: np.ndarray, normalize: bool = False) -> Channels:
        channel = with_devices_swapped(channel) if self._uplink else channel
        delivered = prepared(channel, self.band, normalize, self._errors)
        for_data = Response(delivered.h) if isinstance(delivered, Response) else delivered
        return Channels(delivered.for_pilots(self.band), for_data, served, channel.paths)

    def _check_sizes(self, a: Any) -> None:
        size = axes(a)
        wanted = (self._part.chunks.size, self._part.settings.num_users, 1)
        if (found := (size.batch, size.num_rx, size.num_tx)) != wanted:
            remedy = f"a study needs {wanted}; give the model's own batch_size, and num_users"
            raise _checks.refuse("the model's (batch, num_rx, num_tx)", found, remedy)
        check_antennas("the channel", (size.rx_ant, size.tx_ant), *self._part.settings.arrays)


def _served(channels: np.ndarray) -> np.ndarray:
    """Whether every user of [batch, users, ...] has a path."""
    return np.all(channels.reshape(*channels.shape[:2], -1).any(axis=2), axis=1)


def _band(part: Part) -> Band:
    settings = part.settings
    if not part.traits.has_delays and part.num_subcarriers == 1:
        return NARROW
    if not part.has_grid:
        return Band.spread(settings.subcarriers)
    band = Band.of_grid(resource_grid(1))
    stands_still = settings.name and not settings.speed
    return dataclasses.replace(band, num_time_steps=1) if stands_still else band


def _source(part: Part) -> Source:
    s = part.settings
    books = (part.designs[0].tx, part.designs[0].rx)
    if s.traits.places_paths:
        model = SalehValenzuela(
            *books,
            s.num_paths,
            num_rays=s.num_rays,
            angular_spread=s.angular_spread,
            num_users=s.num_users,
            **paths_within(s, part.designs[0]),
            squint=s.has_bandwidth,
            precision=PRECISION,
        )
        return Source(model, COMPLEX, ())
    if s.name:
        model, topology = named_model(s, part.chunks.size)
    else:
        model = made(s.channel) if part.model is None else part.model
        topology = s.topology
    source = Source(model, COMPLEX, books, topology)
    if source.keeps_users:
        raise _checks.refuse("topology", None, FRESH_DROP)
    return source
