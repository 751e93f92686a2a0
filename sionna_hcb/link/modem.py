"""Bits over the streams of a link, with each subcarrier equalised by its own estimate."""

from typing import NamedTuple

from sionna_hcb.backend import ops
from sionna_hcb.backend.base import Tables
from sionna_hcb.backend.linalg import adjoint, peak, power, root, scaled, times
from sionna_hcb.backend.types import Size, Tensor
from sionna_hcb.link.coding import Coding
from sionna_hcb.link.digital_stage import Streams, noisy, white

MIN_LOADING = 1e-6  # of an equaliser, so that it can invert a channel with too few paths


class Frame(NamedTuple):
    """What is random in a transmission. A study sends the same frame at every SNR."""

    bits: Tensor  # [batch, streams, k]
    x: Tensor  # [batch, streams, symbols]
    noise: Tensor  # of variance 1, behind the combiner, whose outputs are orthonormal


class Modem(Tables):
    """Send one block for each stream, spread over the subcarriers."""

    def __init__(self, coding: Coding) -> None:
        super().__init__()
        self.coding = coding

    def draw(self, batch: Size, num_streams: int) -> Frame:
        bits, x = self.coding.draw(batch, num_streams)
        return Frame(bits, x, white(x))

    def bits_sent(self, powers: Tensor) -> Tensor:
        """Return [batch, streams, k], 0 for each bit that gets no power and otherwise 1."""
        count = self.coding.num_symbols
        subcarriers = ops.arange(count) // (count // powers.shape[1])
        on_symbols = ops.take(ops.matrix_transpose(powers), subcarriers, axis=2)
        return self.coding.bits_sent(ops.sign(on_symbols))

    def send(self, streams: Streams, frame: Frame, no: Tensor, csi_no: Tensor) -> Tensor:
        """Send the whole frame, and return the decided bits.

        The channel is held at its value in the first OFDM symbol of `streams`.

        `no` and `csi_no`, the variance of the error in each entry of an estimate, are [1] or
        [batch]. A receiver that has not sounded the streams learns them from one pilot each.
        """
        known = noisy(streams.h, csi_no) if streams.known is None else streams.known
        h = streams.h[:, 0]
        known = known[:, 0]
        subcarriers = h.shape[1]
        count = h.shape[-1]
        by_subcarrier = [-1, count, subcarriers, self.coding.num_symbols // subcarriers]
        # [batch, subcarriers, streams, symbols]
        x = ops.transpose(ops.reshape(frame.x, by_subcarrier), [0, 2, 1, 3])
        noise = ops.transpose(ops.reshape(frame.noise, by_subcarrier), [0, 2, 1, 3])
        y = (times(h, x) if count == 1 else h @ x) + scaled(noise, root(no)[:, None, None, None])
        is_diagonal = streams.is_diagonal or count == 1
        equalise = _equalise_each_alone if streams.are_apart or is_diagonal else _equalise_jointly
        x_hat, no_eff = equalise(y, known, ops.sqrt(no + csi_no)[:, None, None, None])
        by_stream = [-1, count, self.coding.num_symbols]
        no_eff = ops.broadcast_to(no_eff, ops.dims(x_hat))
        return self.coding.decide(
            ops.reshape(ops.transpose(x_hat, [0, 2, 1, 3]), by_stream),
            ops.reshape(ops.transpose(no_eff, [0, 2, 1, 3]), by_stream),
        )


def _equalise_each_alone(y: Tensor, known: Tensor, deviation: Tensor) -> tuple[Tensor, Tensor]:
    """Return unbiased symbols and their errors' variance, with the other streams as noise.

    Each output is on a scale of its own, so that a strong user sets no floor for a weak one.
    """
    gain = known if known.shape[-1] == 1 else ops.diag_part(known)[..., None]
    factor = 1 / peak(gain, 3)
    gain = scaled(gain, factor)
    strength = power(gain) + 1e-12
    x_hat = times(scaled(y, factor), scaled(ops.conj(gain), 1 / strength))
    disturbance = (deviation * factor) ** 2
    if known.shape[-1] > 1:
        others = 1 - ops.eye(known.shape[-1], factor.dtype)
        disturbance = disturbance + ops.sum(
            power(scaled(known, others * factor)), -1, keepdims=True
        )
    return x_hat, disturbance / strength


def _equalise_jointly(y: Tensor, known: Tensor, deviation: Tensor) -> tuple[Tensor, Tensor]:
    """Equalise all streams by LMMSE, and return unbiased symbols and their errors' variance.

    Each stream's column is normalised first, so that a weak stream keeps its precision.
    """
    scale = peak(known, 2)  # [batch, subcarriers, 1, streams]
    columns = scaled(known, 1 / scale)
    loading = ops.clip(ops.square(deviation / scale), MIN_LOADING, 1 / MIN_LOADING)
    identity = ops.eye(known.shape[-1], known.dtype)
    gram = adjoint(columns) @ columns + scaled(identity, loading)
    weights = ops.solve_positive(gram, adjoint(columns))
    bias = ops.clip(ops.real(ops.diag_part(weights @ columns)), 1e-9, 1)[..., None]
    x_hat = scaled(weights @ y, 1 / (bias * ops.matrix_transpose(scale)))
    return x_hat, 1 / bias - 1
