"""Between bits and symbols: Sionna's source, 5G LDPC code, mapper and demapper."""

from typing import Any

from sionna.phy.mapping import BinarySource, Demapper, Mapper

from sionna_hcb.backend import ops
from sionna_hcb.backend.base import Tables
from sionna_hcb.backend.kernels import as_reals
from sionna_hcb.backend.types import Size, Tensor
from sionna_hcb.link.decoder import Decoder
from sionna_hcb.link.ldpc import ldpc_code


class Coding(Tables):
    """One block of `k` bits on `num_symbols` symbols, in as few equal codewords as can hold it."""

    def __init__(
        self, num_bits_per_symbol: int, num_symbols: int, coderate: float | None, **options: Any
    ) -> None:
        super().__init__()
        self.num_symbols = num_symbols
        self.n = num_symbols * num_bits_per_symbol
        self.k = self.n
        self._is_qpsk = num_bits_per_symbol == 2
        self._source = BinarySource(**options)
        self._mapper = Mapper("qam", num_bits_per_symbol, **options)
        self._demapper = Demapper("app", "qam", num_bits_per_symbol, **options)
        self._encoder = self._decoder = None
        if coderate is not None:
            words, self._encoder = ldpc_code(num_bits_per_symbol, num_symbols, coderate, **options)
            self._word = self._encoder.k, self._encoder.n
            self.k = words * self._encoder.k
            self._decoder = Decoder(self._encoder, **options)

    def draw(self, batch: Size, num_streams: int) -> tuple[Tensor, Tensor]:
        """Random bits [batch, streams, k], and their symbols [batch, streams, num_symbols]."""
        coded = bits = self._source([batch, num_streams, self.k])
        if self._encoder:
            coded = self._encoder(ops.reshape(bits, [-1, self._word[0]]))
        return bits, self._mapper(ops.reshape(coded, [-1, num_streams, self.n]))

    def bits_sent(self, has_power: Tensor) -> Tensor:
        """Return 1 for each bit that is sent, from 1 for each symbol that has power.

        A code's block is held back if more of it would be erased than half of its parity bits. If
        nothing at all is sent, all counts as sent, and so as lost.
        """
        if self._decoder:
            share = ops.mean(has_power, 2, keepdims=True)
            is_sent = ops.cast(share >= (1 + self.k / self.n) / 2, share.dtype)
            has_power = ops.broadcast_to(is_sent, ops.dims(has_power))
        has_power = has_power + (1 - ops.max(has_power, [1, 2], keepdims=True))
        return ops.take(has_power, ops.arange(self.k) // (self.n // self.num_symbols), axis=2)

    def decide(self, x_hat: Tensor, no: Tensor) -> Tensor:
        """The bits of unbiased symbol estimates whose error has the variance `no`."""
        real = ops.real_dtype(x_hat)
        if self._is_qpsk and not self._decoder:  # the demapper would only find these signs
            return ops.cast(as_reals(x_hat) < 0, real)
        llr = self._demapper(x_hat, ops.clip(no, 1e-6, 1e4))
        if not self._decoder:
            return ops.cast(llr > 0, real)
        bits = self._decoder(ops.reshape(llr, [-1, self._word[1]]))
        return ops.reshape(bits, [-1, x_hat.shape[1], self.k])
