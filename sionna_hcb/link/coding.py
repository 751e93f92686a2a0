"""Between bits and symbols: Sionna's source, 5G LDPC code, mapper and demapper."""

from typing import Any

from sionna.phy.fec.ldpc import LDPC5GEncoder
from sionna.phy.mapping import BinarySource, Demapper, Mapper

from sionna_hcb.backend import ops
from sionna_hcb.backend.base import Tables
from sionna_hcb.backend.kernels import as_reals
from sionna_hcb.backend.types import Size, Tensor
from sionna_hcb.link.decoder import Decoder
from sionna_hcb.link.ldpc import ldpc_code

# The range to which the noise variance of unit-power symbols is clipped for the demapper.
LEAST_DEMAPPER_NO = 1e-6
MOST_DEMAPPER_NO = 1e4


class Coding(Tables):
    """The code and the QAM of one block, which is what one stream sends over one channel draw.

    A coded block is split into as few equal codewords as can hold it.

    Attributes:
        num_symbols: the QAM symbols of a block.
        n: the bits on those symbols.
        k: the information bits among them.
    """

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
        self._encoder: LDPC5GEncoder | None = None
        self._decoder: Decoder | None = None
        if coderate is not None:
            num_words, encoder = ldpc_code(num_bits_per_symbol, num_symbols, coderate, **options)
            self._encoder = encoder
            self._k_of_word = encoder.k
            self._n_of_word = encoder.n
            self.k = num_words * encoder.k
            self._decoder = Decoder(encoder, **options)

    def draw(self, batch: Size, num_streams: int) -> tuple[Tensor, Tensor]:
        """Return random bits [batch, streams, k], and their symbols [batch, streams, symbols]."""
        bits = self._source([batch, num_streams, self.k])
        coded = bits
        if self._encoder:
            words = ops.reshape(bits, [-1, self._k_of_word])
            coded = self._encoder(words)
        symbols = self._mapper(ops.reshape(coded, [-1, num_streams, self.n]))
        return bits, symbols

    def bits_sent(self, has_power: Tensor) -> Tensor:
        """Return 1 for each bit that is sent, [batch, streams, k], and 0 for the others.

        `has_power` is [batch, streams, symbols], 1 for each symbol that has power. A coded block is
        not sent if more of it would be erased than half of its parity bits. If nothing at all is
        sent, all counts as sent, and so as lost.
        """
        if self._decoder:
            share_with_power = ops.mean(has_power, 2, keepdims=True)
            least_share = (1 + self.k / self.n) / 2
            is_sent = ops.cast(share_with_power >= least_share, share_with_power.dtype)
            has_power = ops.broadcast_to(is_sent, ops.dims(has_power))
        nothing_is_sent = 1 - ops.max(has_power, [1, 2], keepdims=True)
        bits_per_symbol = self.n // self.num_symbols
        symbol_of_bit = ops.arange(self.k) // bits_per_symbol
        return ops.take(has_power + nothing_is_sent, symbol_of_bit, axis=2)

    def decide(self, x_hat: Tensor, no: Tensor) -> Tensor:
        """Return the decided bits, [batch, streams, k].

        `x_hat` holds unbiased estimates of the symbols, and `no` the variances of their errors.
        Both are [batch, streams, symbols].
        """
        real_type = ops.real_dtype(x_hat)
        if self._is_qpsk and not self._decoder:  # the demapper would only find these signs
            return ops.cast(as_reals(x_hat) < 0, real_type)
        llr = self._demapper(x_hat, ops.clip(no, LEAST_DEMAPPER_NO, MOST_DEMAPPER_NO))
        if not self._decoder:
            return ops.cast(llr > 0, real_type)
        words = self._decoder(ops.reshape(llr, [-1, self._n_of_word]))
        num_streams = x_hat.shape[1]
        return ops.reshape(words, [-1, num_streams, self.k])
