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
    """`Modem` on a resource grid, with Sionna's least-squares estimator and LMMSE equaliser.

    The receiver estimates the streams' channel from the grid's pilots, interpolating linearly.
    """

    def __init__(self, grid: Any, coding: Coding, perfect_csi: bool, **options: Any) -> None:
        super().__init__()
        grid = _of_one_transmitter(grid, **options)
        self.num_streams = int(grid.num_streams_per_tx)
        self.coding = coding
        self._shape = [1, self.num_streams, int(grid.num_ofdm_symbols), int(grid.fft_size)]
        in_use = np.asarray(_checks.on_host(grid.effective_subcarrier_ind))
        is_data = _checks.on_host(grid.pilot_pattern.mask)[0] == 0
        # [streams, data symbols], on which subcarrier each is sent
        places = np.stack([in_use[np.nonzero(each)[1]] for each in is_data])
        self._subcarriers = ops.table(places.astype(np.int32), ops.int32)
        self._to_grid = ofdm.ResourceGridMapper(grid, **options)
        self._in_use = ofdm.RemoveNulledSubcarriers(grid, **options)
        streams = StreamManagement(np.ones((1, 1), int), self.num_streams)
        # This is Sionna's LMMSEEqualizer, which holds a closure and so cannot be pickled.
        lmmse = functools.partial(lmmse_equalizer, precision=options["precision"])
        self._equalizer = ofdm.OFDMEqualizer(lmmse, grid, streams, **options)
        self._estimator = None if perfect_csi else channel_estimator(grid, **options)

    def draw(self, batch: Size, num_streams: int) -> Frame:
        bits, x = self.coding.draw(batch, num_streams)
        x = ops.reshape(ops.call_foreign(self._to_grid, x[:, None]), [-1, *self._shape])
        return Frame(bits, x, white(x))

    def bits_sent(self, powers: Tensor) -> Tensor:
        """Return [batch, streams, k], 0 for each bit that gets no power and otherwise 1."""
        # On a flat channel the powers have one subcarrier, to which the modulo maps every index.
        subcarriers = self._subcarriers % powers.shape[1]
        on_symbols = [
            ops.take(powers[:, :, stream], subcarriers[stream], axis=1)
            for stream in range(self.num_streams)
        ]
        return self.coding.bits_sent(ops.sign(ops.stack(on_symbols, 1)))

    def send(self, streams: Streams, frame: Frame, no: Tensor, csi_no: Tensor) -> Tensor:
        """Return the bits received over all symbols of the grid.

        `no` is [1] or [batch]. The receiver uses the grid's own pilots, so `csi_no` plays no part.
        """
        h = streams.h
        # Each receiver is scaled by its own largest entry, [batch, 1, 1, receivers, 1]. The cap
        # MAX_SNR is then relative to its own signal, and not to a stronger user's.
        amplitude = root(no)[:, None, None, None, None]
        scale = ops.maximum(peak(h, [1, 2, 4] if streams.are_apart else [1, 2, 3, 4]), amplitude)
        h = scaled(h, 1 / scale)
        deviation = ops.transpose(amplitude / scale, [0, 1, 3, 2, 4])  # [batch, 1, receivers, 1, 1]
        # In Sionna's layout: [batch, 1, rx streams, 1, tx streams, symbols, subcarriers].
        h = ops.transpose(h, [0, 3, 4, 1, 2])[:, None, :, None] * ops.ones_like(
            frame.x[:, None, None]
        )
        y = ops.sum(h * frame.x[:, None, None], [3, 4]) + scaled(frame.noise, deviation)
        no = ops.maximum(ops.square(deviation[:, :, :, 0, 0]), 1 / MAX_SNR)
        no = ops.broadcast_to(no, ops.dims(y)[:3])
        if self._estimator is None:
            estimate = ops.call_foreign(self._in_use, h), ops.zeros([], no.dtype)
        else:
            estimate = ops.call_foreign(self._estimator, y, no)
        if streams.are_apart:
            estimate = _each_alone(*estimate)
        x_hat, no_eff = ops.call_foreign(self._equalizer, y, *estimate, no)
        shape = [-1, self.num_streams, self.coding.num_symbols]
        # A stream without a path leaves the equaliser with 0/0.
        heard = ops.is_finite(ops.abs(x_hat)) & ops.is_finite(no_eff)
        x_hat = ops.where(heard, x_hat, ops.zeros_like(x_hat))
        no_eff = ops.where(heard, no_eff, ops.ones_like(no_eff))
        return self.coding.decide(ops.reshape(x_hat, shape), ops.reshape(no_eff, shape))


def _of_one_transmitter(grid: Any, **options: Any) -> Any:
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
        1,
        streams,
        grid.cyclic_prefix_length,
        tuple(grid.num_guard_carriers),
        grid.dc_null,
        ofdm.PilotPattern(mask, pilots, normalize=False, **options),
        **options,
    )


def _each_alone(h_hat: Tensor, error: Tensor) -> tuple[Tensor, Tensor]:
    """Return the diagonal of the channel estimate, and a larger variance of its error.

    Separate users cannot equalise together. So the power of the other users' streams is passed as
    an error of the estimate, which the equaliser treats as noise.
    """
    own = ops.eye(h_hat.shape[2], error.dtype)[:, None, :, None, None]
    return scaled(h_hat, own), own * error + (1 - own) * power(h_hat)
