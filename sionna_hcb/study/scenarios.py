"""The channels of one chunk of a study, whatever they come from."""

from typing import Any, NamedTuple

import numpy as np
from sionna.phy.ofdm import ResourceGrid

from sionna_hcb import _checks
from sionna_hcb.arrays.steering import spread_evenly
from sionna_hcb.backend import ops
from sionna_hcb.backend.layout import axes
from sionna_hcb.backend.types import Tensor
from sionna_hcb.beamforming.multipath import ChannelLike
from sionna_hcb.channel import cir
from sionna_hcb.channel.errors import HardwareErrors, with_errors
from sionna_hcb.channel.saleh_valenzuela import SalehValenzuela
from sionna_hcb.channel.source import FRESH_DROP, Source
from sionna_hcb.datasets.samples import SUBCARRIERS
from sionna_hcb.pilots.reading import check_antennas
from sionna_hcb.study.models import PRECISION, named_model
from sionna_hcb.study.settings import ERRORS, FEW_RAYS, GRID, SALEH_VALENZUELA, Study

SUBCARRIER_SPACING = 120e3


class Channels(NamedTuple):
    for_pilots: ChannelLike  # as a search takes them
    for_data: ChannelLike  # paths, or [batch, symbols, subcarriers, rx, tx]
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
        if study.name == SALEH_VALENZUELA:
            rays: Any = {"num_rays": study.num_rays, "angular_spread": study.angular_spread}
            model = SalehValenzuela(*study.codebooks, study.num_paths, **rays, precision=PRECISION)
            self._paths = ops.compiled(lambda: model.paths(study.chunk_size))
        elif not has_samples:
            self._source = _source(study)

    def __call__(self, samples: Any) -> Channels:
        """`samples` are matrices, the (a, tau) of a data set, or None to draw."""
        study = self.study
        if isinstance(samples, np.ndarray):
            h = ops.constant(samples.transpose(0, 2, 3, 1)[:, None, :, None, :, None])
            return _from_response(with_errors(h, self._errors), _served(samples))
        if study.name != SALEH_VALENZUELA:
            return self._from_model(samples)
        paths, served = with_errors(self._paths(), self._errors), np.ones(study.chunk_size, bool)
        if study.num_paths * study.num_rays > FEW_RAYS:
            return _from_response(paths.matrix()[:, None, :, None, :, None, None], served)
        return Channels(paths, paths, served)

    def _from_model(self, given: tuple[np.ndarray, np.ndarray] | None) -> Channels:
        study, band, pilots, timing = self.study, SUBCARRIERS, SUBCARRIERS, (1, 1.0)
        if study.has_grid:
            band = [(k - GRID[1] // 2) * SUBCARRIER_SPACING for k in range(GRID[1])]
            pilots = [band[k] for k in spread_evenly(len(SUBCARRIERS), len(band))]
            timing = 1 if study.name and not study.speed else GRID[0], SUBCARRIER_SPACING
        if given is None:
            a, tau = self._source(study.chunk_size, *timing)
        else:
            a, tau = cir.checked(*given, ops.float_types(PRECISION)[1])
        size = axes(a)
        if (size.batch, size.num_rx, size.num_tx) != (study.chunk_size, 1, 1):
            remedy = f"a study needs ({study.chunk_size}, 1, 1); give the model's own batch_size"
            raise _checks.refuse(
                "the model's (batch, num_rx, num_tx)", size[:2] + size[3:4], remedy
            )
        check_antennas("the channel", (size.rx_ant, size.tx_ant), *study.arrays)
        served = _served(ops.known(a))
        if study.normalize:
            a = cir.normalized(a, cir.subcarrier_coherence(tau, band))
        a = with_errors(a, self._errors)
        if not study.has_grid:
            return _from_response(cir.first_response(a, tau, pilots), served)
        return Channels(cir.first_response(a, tau, pilots), cir.matrices(a, tau, band), served)


def _served(channels: Any) -> np.ndarray:
    return np.asarray(channels.reshape(len(channels), -1).any(axis=1))


def _from_response(h: Tensor, served: np.ndarray) -> Channels:
    return Channels(h, ops.transpose(h[:, 0, :, 0], [0, 3, 4, 1, 2]), served)


def _source(study: Study) -> Source:
    model, topology = named_model(study) if study.name else (study.model, study.topology)
    source = Source(model, ops.float_types(PRECISION)[1], study.codebooks, topology)
    if source.keeps_users:
        raise _checks.refuse("topology", None, FRESH_DROP)
    return source
