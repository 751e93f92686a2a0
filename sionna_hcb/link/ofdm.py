"""Bits over the streams of a link, through Sionna's OFDM transmitter and receiver."""

import functools
from typing import Any

import numpy as np
from sionna.phy import ofdm
from sionna.phy.mimo import StreamManagement, lmmse_equalizer

from sionna_hcb import _checks
from sionna_hcb.backend import ops
from sionna_hcb.backend.base import Tables
from sionna_hcb.backend.linalg import peak, power, root, scaled
from sionna_hcb.backend.types import Size, Tensor
from sionna_hcb.link.coding import Coding
from sionna_hcb.link.digital_stage import Streams, white
from sionna_hcb.link.grid_pilots import channel_estimator
from sionna_hcb.link.modem import Frame

MAX_SNR = 1e5  # that the receiver assumes, so that it can invert a channel with too few paths


class OfdmModem(Tables):
    """A modem on a resource grid, with Sionna's least-squares estimator and LMMSE equaliser.

    The receiver estimates the streams' channel from the grid's pilots, interpolating linearly.
    """

    def __init__(
        self, grid: ofdm.ResourceGrid, coding: Coding, perfect_csi: bool, **options: Any
    ) -> None:
        super().__init__()
        grid = _of_one_transmitter(grid, **options)
        self.num_streams = int(grid.num_streams_per_tx)
        self.coding = coding
        self._shape = [1, self.num_streams, int(grid.num_ofdm_symbols), int(grid.fft_size)]
        self._subcarriers = ops.table(_subcarriers_of_data(grid), ops.int32)
        self._to_grid = ofdm.ResourceGridMapper(grid, **options)
        self._in_use = ofdm.RemoveNulledSubcarriers(grid, **options)
        one_link = StreamManagement(np.ones((1, 1), int), self.num_streams)
        # This is Sionna's LMMSEEqualizer, which holds a closure and so cannot be pickled.
        lmmse = functools.partial(lmmse_equalizer, precision=options["precision"])
        self._equalizer = ofdm.OFDMEqualizer(lmmse, grid, one_link, **options)
        self._estimator = None if perfect_csi else channel_estimator(grid, **options)

    def draw(self, batch: Size, num_streams: int) -> Frame:
        """Draw a frame, whose symbols and noise are [batch, 1, streams, symbols, subcarriers]."""
        bits, x = self.coding.draw(batch, num_streams)
        on_grid = ops.call_foreign(self._to_grid, x[:, None])
        on_grid = ops.reshape(on_grid, [-1, *self._shape])
        return Frame(bits, on_grid, white(on_grid))

    def bits_sent(self, powers: Tensor) -> Tensor:
        """Return 1 for each bit that gets power, [batch, streams, k], and 0 for the others.

        `powers` is [batch, 1 or subcarriers, streams].
        """
        # On a flat channel the powers have one subcarrier, to which the modulo maps every index.
        subcarriers = self._subcarriers % powers.shape[1]
        on_symbols = [
            ops.take(powers[:, :, stream], subcarriers[stream], axis=1)
            for stream in range(self.num_streams)
        ]
        return self.coding.bits_sent(ops.sign(ops.stack(on_symbols, 1)))

    def send(self, streams: Streams, frame: Frame, no: Tensor, csi_no: Tensor) -> Tensor:
        """Send the frame over all symbols of the grid, and return the bits, [batch, streams, k].

        `no` is [1] or [batch]. The receiver uses the grid's own pilots, so `csi_no` plays no part.
        """
        h, deviation = _on_receivers_scales(streams, no)
        x = frame.x[:, None, None]
        # In Sionna's layout, [batch, 1, outputs, 1, streams, symbols, subcarriers]
        h = ops.transpose(h, [0, 3, 4, 1, 2])[:, None, :, None]
        h = h * ops.ones_like(x)  # a flat or static channel is repeated over the grid
        # [batch, 1, outputs, symbols, subcarriers]
        y = ops.sum(h * x, [3, 4]) + scaled(frame.noise, deviation)

        assumed_no = ops.maximum(ops.square(deviation[:, :, :, 0, 0]), 1 / MAX_SNR)
        assumed_no = ops.broadcast_to(assumed_no, ops.dims(y)[:3])  # [batch, 1, outputs]
        h_hat, error_variance = self._estimate(h, y, assumed_no)
        if streams.are_apart:
            h_hat, error_variance = _each_alone(h_hat, error_variance)
        x_hat, no_eff = ops.call_foreign(self._equalizer, y, h_hat, error_variance, assumed_no)
        return self._decide(x_hat, no_eff)

    def _estimate(self, h: Tensor, y: Tensor, no: Tensor) -> tuple[Tensor, Tensor]:
        """Return the receiver's estimate of h on the subcarriers in use, and its error variance."""
        if self._estimator is None:  # perfect CSI
            return ops.call_foreign(self._in_use, h), ops.zeros([], no.dtype)
        h_hat, error_variance = ops.call_foreign(self._estimator, y, no)
        return h_hat, error_variance

    def _decide(self, x_hat: Tensor, no_eff: Tensor) -> Tensor:
        """Return the bits of the equaliser's symbols, whose errors have the variance `no_eff`."""
        # A stream without a path leaves the equaliser with 0/0.
        is_heard = ops.is_finite(ops.abs(x_hat)) & ops.is_finite(no_eff)
        x_hat = ops.where(is_heard, x_hat, ops.zeros_like(x_hat))
        no_eff = ops.where(is_heard, no_eff, ops.ones_like(no_eff))
        by_stream = [-1, self.num_streams, self.coding.num_symbols]
        return self.coding.decide(ops.reshape(x_hat, by_stream), ops.reshape(no_eff, by_stream))


def _on_receivers_scales(streams: Streams, no: Tensor) -> tuple[Tensor, Tensor]:
    """Return h and the noise's deviation, both divided by each receiver's largest entry or noise.

    The cap `MAX_SNR` is then relative to a receiver's own signal, and not to a stronger user's. The
    deviation is [batch, 1, receivers, 1, 1].
    """
    axes_of_a_receiver = [1, 2, 4] if streams.are_apart else [1, 2, 3, 4]
    deviation = root(no)[:, None, None, None, None]
    # [batch, 1, 1, receivers, 1]
    scale = ops.maximum(peak(streams.h, axes_of_a_receiver), deviation)
    return scaled(streams.h, 1 / scale), ops.transpose(deviation / scale, [0, 1, 3, 2, 4])


def _subcarriers_of_data(grid: ofdm.ResourceGrid) -> np.ndarray:
    """Return the subcarrier on which each data symbol is sent, as int32 [streams, data symbols]."""
    in_use = np.asarray(_checks.on_host(grid.effective_subcarrier_ind))
    is_data = _checks.on_host(grid.pilot_pattern.mask)[0] == 0  # [streams, symbols, subcarriers]
    of_each_stream = []
    for mask in is_data:
        _, places_in_use = np.nonzero(mask)
        of_each_stream.append(in_use[places_in_use])
    return np.stack(of_each_stream).astype(np.int32)


def _of_one_transmitter(grid: ofdm.ResourceGrid, **options: Any) -> ofdm.ResourceGrid:
    """Return the grid with all streams from one transmitter, since ports have no owner here.

    Its pilots are in the link's precision, to which Sionna 1 does not convert them.
    """
    pattern = grid.pilot_pattern
    if pattern.precision == grid.precision == options["precision"] and grid.num_tx == 1:
        return grid
    streams = int(grid.num_tx * grid.num_streams_per_tx)
    mask = _checks.on_host(pattern.mask)
    pilots = _checks.on_host(pattern.pilots)
    mask = mask.reshape(1, streams, *mask.shape[2:])
    pilots = pilots.reshape(1, streams, pilots.shape[-1])
    return ofdm.ResourceGrid(
        grid.num_ofdm_symbols,
        grid.fft_size,
        grid.subcarrier_spacing,
        num_tx=1,
        num_streams_per_tx=streams,
        cyclic_prefix_length=grid.cyclic_prefix_length,
        num_guard_carriers=tuple(grid.num_guard_carriers),
        dc_null=grid.dc_null,
        pilot_pattern=ofdm.PilotPattern(mask, pilots, normalize=False, **options),
        **options,
    )


def _each_alone(h_hat: Tensor, error_variance: Tensor) -> tuple[Tensor, Tensor]:
    """Return the diagonal of the channel estimate, and a larger variance of its error.

    Separate users cannot equalise together. So the power of the other users' streams is passed as
    an error of the estimate, which the equaliser treats as noise.
    """
    # [outputs, 1, streams, 1, 1]
    is_own = ops.eye(h_hat.shape[2], error_variance.dtype)[:, None, :, None, None]
    return scaled(h_hat, is_own), is_own * error_variance + (1 - is_own) * power(h_hat)
