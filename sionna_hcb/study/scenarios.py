"""The channels of one chunk of a study, whatever they come from."""

import dataclasses
import functools
from typing import Any, NamedTuple

import numpy as np
from sionna.phy.ofdm import ResourceGrid

from sionna_hcb import _checks
from sionna_hcb.backend import ops
from sionna_hcb.backend.layout import axes
from sionna_hcb.beamforming.multipath import ChannelLike
from sionna_hcb.channel import cir
from sionna_hcb.channel.band import NARROW, Band
from sionna_hcb.channel.drawn import Drawn, Response, Taps, prepared
from sionna_hcb.channel.errors import HardwareErrors
from sionna_hcb.channel.saleh_valenzuela import SalehValenzuela
from sionna_hcb.channel.source import FRESH_DROP, Source
from sionna_hcb.datasets.samples import SUBCARRIERS
from sionna_hcb.pilots.reading import check_antennas
from sionna_hcb.study.models import PRECISION, named_model
from sionna_hcb.study.study import ERRORS, GRID, SALEH_VALENZUELA, Study

SUBCARRIER_SPACING = 120e3


class Channels(NamedTuple):
    for_pilots: ChannelLike  # as a search takes them
    for_data: Drawn
    served: np.ndarray  # [batch], False for a blocked user


def resource_grid(num_streams: int) -> ResourceGrid:
    pilots = {"pilot_pattern": "kronecker", "pilot_ofdm_symbol_indices": [2, 11]}
    if GRID[1] % num_streams:
        raise _checks.refuse("num_streams", num_streams, f"pilots need a divisor of {GRID[1]}")
    return ResourceGrid(*GRID, SUBCARRIER_SPACING, 1, num_streams, **pilots, precision=PRECISION)


class Sampler:
    """Draws eagerly: tracing Sionna's models takes longer than a study's draws do."""

    def __init__(self, study: Study, has_samples: bool) -> None:
        self.study, errors = study, {name: getattr(study, name) for name in ERRORS}
        self._errors = (
            HardwareErrors(**errors, precision=PRECISION) if any(errors.values()) else None
        )
        self.band = _band(study)
        if study.name == SALEH_VALENZUELA:
            rays: Any = {"num_rays": study.num_rays, "angular_spread": study.angular_spread}
            model = SalehValenzuela(*study.codebooks, study.num_paths, **rays, precision=PRECISION)
            source = Source(model, model.cdtype, ())
            self._draw = ops.compiled(lambda: source.one_link(study.chunk_size, NARROW))
        elif not has_samples:
            self._draw = functools.partial(_source(study).one_link, study.chunk_size, self.band)

    def __call__(self, samples: Any) -> Channels:
        """`samples` are matrices, the (a, tau) of a data set, or None to draw."""
        study, band = self.study, self.band
        channel: Drawn
        if isinstance(samples, np.ndarray):
            channel = Response(
                ops.constant(samples.transpose(0, 2, 3, 1)[:, None, :, None, :, None])
            )
        elif samples is None:
            channel = self._draw()
        else:
            channel = Taps(*cir.checked(samples[0], samples[1], ops.float_types(PRECISION)[1]))
        served = _checks.on_host(channel.amplitude()) > 0
        if isinstance(channel, Taps):
            size = axes(channel.a)
            if (found := (size.batch, size.num_rx, size.num_tx)) != (study.chunk_size, 1, 1):
                remedy = (
                    f"a study needs ({study.chunk_size}, 1, 1); give the model's own batch_size"
                )
                raise _checks.refuse("the model's (batch, num_rx, num_tx)", found, remedy)
            check_antennas("the channel", (size.rx_ant, size.tx_ant), *study.arrays)
        channel = prepared(
            channel, band, study.normalize and isinstance(channel, Taps), self._errors
        )
        h = channel.for_pilots(band)
        return Channels(
            h, Response(h) if isinstance(channel, Taps) and not study.has_grid else channel, served
        )


def _band(study: Study) -> Band:
    if not study.has_grid:
        return Band(tuple(SUBCARRIERS), tuple(SUBCARRIERS))
    band = Band.of_grid(resource_grid(study.num_streams))
    return dataclasses.replace(band, num_time_steps=1) if study.name and not study.speed else band


def _source(study: Study) -> Source:
    model, topology = named_model(study) if study.name else (study.model, study.topology)
    source = Source(model, ops.float_types(PRECISION)[1], study.codebooks, topology)
    if source.keeps_users:
        raise _checks.refuse("topology", None, FRESH_DROP)
    return source
