"""Bits over the streams of a link, with each subcarrier equalised by its own estimate."""

from typing import NamedTuple

from sionna_hcb.backend import ops
from sionna_hcb.backend.base import Tables
from sionna_hcb.backend.linalg import adjoint, peak, power, root, scaled, times
from sionna_hcb.backend.types import Size, Tensor
from sionna_hcb.link.coding import Coding
from sionna_hcb.link.digital_stage import Streams, noisy, white

MIN_LOADING = 1e-6  # of an equaliser, so that it can invert a channel with too few paths

# Floors under what the equalisers divide by, which is 0 for a stream that is not heard.
MIN_STRENGTH = 1e-12
MIN_BIAS = 1e-9


class Frame(NamedTuple):
    """What is random in a transmission. A study sends the same frame at every SNR.

    Attributes:
        bits: the information bits, [batch, streams, k].
        x: their symbols, [batch, streams, symbols], or as an `OfdmModem` puts them on its grid.
        noise: shaped like x, of variance 1. It is that behind the combiner, whose outputs are
            orthonormal.
    """

    bits: Tensor
    x: Tensor
    noise: Tensor


class Modem(Tables):
    """Sends one block on each stream. Each subcarrier takes an equal run of its symbols."""

    def __init__(self, coding: Coding) -> None:
        super().__init__()
        self.coding = coding

    def draw(self, batch: Size, num_streams: int) -> Frame:
        """Draw the bits and the noise of one transmission."""
        bits, x = self.coding.draw(batch, num_streams)
        return Frame(bits, x, white(x))

    def bits_sent(self, powers: Tensor) -> Tensor:
        """Return 1 for each bit that gets power, [batch, streams, k], and 0 for the others.

        `powers` is [batch, 1 or subcarriers, streams].
        """
        num_symbols = self.coding.num_symbols
        symbols_per_subcarrier = num_symbols // powers.shape[1]
        subcarrier_of_symbol = ops.arange(num_symbols) // symbols_per_subcarrier
        # [batch, streams, symbols]
        on_symbols = ops.take(ops.matrix_transpose(powers), subcarrier_of_symbol, axis=2)
        return self.coding.bits_sent(ops.sign(on_symbols))

    def send(self, streams: Streams, frame: Frame, no: Tensor, csi_no: Tensor) -> Tensor:
        """Send the whole frame, and return the decided bits, [batch, streams, k].

        A receiver that has not sounded the streams learns them from one pilot each.

        Args:
            streams: the channel, which stays at its value in the first OFDM symbol.
            frame: the symbols and the noise.
            no: the variance of the noise, [1] or [batch].
            csi_no: the variance of the error in each entry of an estimate, [1] or [batch].
        """
        known = noisy(streams.h, csi_no) if streams.known is None else streams.known
        # [batch, subcarriers, outputs, streams]
        h = streams.h[:, 0]
        known = known[:, 0]
        num_subcarriers = h.shape[1]
        num_streams = h.shape[-1]

        # [batch, subcarriers, streams, symbols of one subcarrier]
        x = self._by_subcarrier(frame.x, num_streams, num_subcarriers)
        noise = self._by_subcarrier(frame.noise, num_streams, num_subcarriers)
        signal = times(h, x) if num_streams == 1 else h @ x
        y = signal + scaled(noise, root(no)[:, None, None, None])

        deviation = ops.sqrt(no + csi_no)[:, None, None, None]
        if streams.are_apart or streams.is_diagonal or num_streams == 1:
            x_hat, error_variance = _equalise_each_alone(y, known, deviation)
        else:
            x_hat, error_variance = _equalise_jointly(y, known, deviation)
        error_variance = ops.broadcast_to(error_variance, ops.dims(x_hat))
        return self.coding.decide(
            self._by_stream(x_hat, num_streams), self._by_stream(error_variance, num_streams)
        )

    def _by_subcarrier(self, x: Tensor, num_streams: int, num_subcarriers: int) -> Tensor:
        """Return [batch, streams, symbols] as [batch, subcarriers, streams, symbols of one]."""
        symbols_per_subcarrier = self.coding.num_symbols // num_subcarriers
        x = ops.reshape(x, [-1, num_streams, num_subcarriers, symbols_per_subcarrier])
        return ops.transpose(x, [0, 2, 1, 3])

    def _by_stream(self, x: Tensor, num_streams: int) -> Tensor:
        """Return [batch, subcarriers, streams, symbols of one] as [batch, streams, symbols]."""
        x = ops.transpose(x, [0, 2, 1, 3])
        return ops.reshape(x, [-1, num_streams, self.coding.num_symbols])


def _equalise_each_alone(y: Tensor, known: Tensor, deviation: Tensor) -> tuple[Tensor, Tensor]:
    """Return unbiased symbols and their errors' variance, with the other streams as noise.

    Each output is on a scale of its own, so that a strong user sets no floor for a weak one.

    Args:
        y: [batch, subcarriers, outputs, symbols].
        known: the estimate of the channel, [batch, subcarriers, outputs, streams].
        deviation: that of the noise and the estimate's error together, [1 or batch, 1, 1, 1].
    """
    num_streams = known.shape[-1]
    # [batch, subcarriers, streams, 1]
    gain = known if num_streams == 1 else ops.diag_part(known)[..., None]
    factor = 1 / peak(gain, 3)
    gain = scaled(gain, factor)
    strength = power(gain) + MIN_STRENGTH
    x_hat = times(scaled(y, factor), scaled(ops.conj(gain), 1 / strength))
    disturbance = (deviation * factor) ** 2
    if num_streams > 1:
        is_other_stream = 1 - ops.eye(num_streams, factor.dtype)
        interference = power(scaled(known, is_other_stream * factor))
        disturbance = disturbance + ops.sum(interference, -1, keepdims=True)
    return x_hat, disturbance / strength


def _equalise_jointly(y: Tensor, known: Tensor, deviation: Tensor) -> tuple[Tensor, Tensor]:
    """Equalise all streams by LMMSE, and return unbiased symbols and their errors' variance.

    Each stream's column is normalised first, so that a weak stream keeps its precision. The
    arguments have the shapes that `_equalise_each_alone` takes.
    """
    scale = peak(known, 2)  # [batch, subcarriers, 1, streams]
    columns = scaled(known, 1 / scale)
    loading = ops.clip(ops.square(deviation / scale), MIN_LOADING, 1 / MIN_LOADING)
    identity = ops.eye(known.shape[-1], known.dtype)
    gram = adjoint(columns) @ columns + scaled(identity, loading)
    weights = ops.solve_positive(gram, adjoint(columns))  # [batch, subcarriers, streams, outputs]
    own_gain = ops.real(ops.diag_part(weights @ columns))
    bias = ops.clip(own_gain, MIN_BIAS, 1)[..., None]  # [batch, subcarriers, streams, 1]
    x_hat = scaled(weights @ y, 1 / (bias * ops.matrix_transpose(scale)))
    return x_hat, 1 / bias - 1
