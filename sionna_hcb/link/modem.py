"""Bits over trained beams: the equivalent channel, its estimate, and Sionna's blocks around it."""

from typing import Any

from sionna.phy.channel import AWGN
from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder
from sionna.phy.mapping import BinarySource, Demapper, Mapper

from sionna_hcb.backend import ops
from sionna_hcb.backend.base import Tables
from sionna_hcb.backend.linalg import peak, power, scaled, unit_norm
from sionna_hcb.backend.types import Tensor
from sionna_hcb.beamforming.beamformers import BeamsLike, HybridCombiner, HybridPrecoder
from sionna_hcb.beamforming.digital import svd_weights
from sionna_hcb.search.multipath import ChannelLike, Multipath


def equivalent_channel(
    h: ChannelLike, precoder: HybridPrecoder, combiner: HybridCombiner, beams: BeamsLike
) -> Tensor:
    """[batch, subcarriers, rx ports, tx ports], for paths or h [batch, subcarriers, rx, tx]."""
    batch, ports = ops.dims(beams.tx_beam)[0], beams.tx_beam.shape[-1]
    assert precoder.codebook is not None
    ports *= precoder.codebook.geometry.num_subarrays
    # Each port sends alone in turn, with all the power that the precoder would share out.
    alone = ops.tile(ops.eye(ports, precoder.cdtype)[None], [batch, 1, 1])
    sent = unit_norm(precoder(alone, beams), -1)
    if isinstance(h, Multipath):
        on_paths = ops.sum(sent[:, :, None] * h.tx_response[:, None], -1) * h.gain[:, None]
        received = ops.sum(on_paths[..., None] * h.rx_response[:, None], 2)[:, None]
    else:
        received = ops.matmul(sent[:, None], h, transpose_b=True)
    return ops.matrix_transpose(combiner(received, beams))


class Modem(Tables):
    """Send one block for each stream over each equivalent channel.

    The combiner's ports are orthonormal, so noise added at the ports is exactly the antennas'.
    """

    def __init__(
        self,
        num_streams: int,
        num_bits_per_symbol: int,
        num_symbols: int,
        coderate: float | None,
        **options: Any,
    ) -> None:
        super().__init__()
        self.num_streams, self.precision = num_streams, options["precision"]
        self.n = num_symbols * num_bits_per_symbol
        self.k = self.n if coderate is None else round(self.n * coderate)
        self._source, self._awgn = BinarySource(**options), AWGN(**options)
        self._mapper = Mapper("qam", num_bits_per_symbol, **options)
        self._demapper = Demapper("app", "qam", num_bits_per_symbol, **options)
        self._encoder = self._decoder = None
        if coderate is not None:  # given the modulation, the encoder interleaves as 38.212 does
            self._encoder = LDPC5GEncoder(self.k, self.n, num_bits_per_symbol, **options)
            self._decoder = LDPC5GDecoder(self._encoder, **options)

    def __call__(self, h: Tensor, no: Tensor, csi_no: Tensor) -> tuple[Tensor, Tensor]:
        """(bits, bits_hat), [batch, subcarriers, num_streams, k].

        `no` and `csi_no`, the variance of the error in each entry of h, are [1] or [batch].
        """
        estimate = self._awgn(h, csi_no)
        if tuple(h.shape[-2:]) == (1, 1):  # there is no digital stage to design
            f_bb = w_bb = ops.ones_like(h)
        else:
            f_bb, w_bb = svd_weights(estimate, self.num_streams, precision=self.precision)
        bits = self._source([*ops.dims(h)[:2], self.num_streams, self.k])
        x = self._mapper(self._encoder(bits) if self._encoder else bits)
        y = ops.matmul(w_bb, self._awgn(h @ f_bb @ x, no), adjoint_a=True)

        gain = ops.sum(ops.conj(w_bb) * (estimate @ f_bb), -2)[..., None]
        factor = 1 / peak(gain, [2, 3])
        gain, y = scaled(gain, factor), scaled(y, factor)
        strength = power(gain) + 1e-12
        no_eff = (ops.sqrt(no + csi_no)[:, None, None, None] * factor) ** 2 / strength
        x_hat = scaled(y * ops.conj(gain), 1 / strength)
        llr = self._demapper(x_hat, ops.clip(no_eff, 1e-6, 1e4))
        return bits, self._decoder(llr) if self._decoder else ops.cast(llr > 0, bits.dtype)
