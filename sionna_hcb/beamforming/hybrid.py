"""Hybrid precoding and combining for a channel that both ends know."""

import math
from collections.abc import Sequence
from typing import NamedTuple, overload

from sionna_hcb import _checks
from sionna_hcb.backend import inputs, ops
from sionna_hcb.backend.linalg import adjoint, power, product, scaled, whitener
from sionna_hcb.backend.types import Tensor, TensorLike
from sionna_hcb.beamforming import analog, max_rate
from sionna_hcb.beamforming.delays import (
    MAX_DELAY,
    DelayLines,
    checked_blocks,
    delay_turns,
    with_delays,
)
from sionna_hcb.beamforming.digital import singular_vectors, svd_weights
from sionna_hcb.beamforming.hardware import PerEnd, both_ends_of, hardware_of_ends
from sionna_hcb.beamforming.matrices import MatricesLike, on_one_scale, read_matrices
from sionna_hcb.beamforming.weights import (
    DelayedWeights,
    HybridWeights,
    turned,
    with_axes_after_batch,
)
from sionna_hcb.codebook.book import Codebook
from sionna_hcb.codebook.tree import antenna_weights

METHODS: dict[str, analog.AnalogMethod | None] = {
    "column-updates": analog.column_updates,
    "rounded": analog.rounded_afterwards,
    "pe-altmin": analog.pe_altmin,
    "omp": None,  # which needs a dictionary too
    "max-rate": analog.column_updates,  # from which it starts
}

_TX, _RX = 0, 1  # the places of the two ends in a pair


@overload
def hybrid_weights(
    h: MatricesLike,
    num_streams: int,
    num_rf_chains: PerEnd[int],
    num_bits: PerEnd[int | None] = 6,
    *,
    method: str = "column-updates",
    sub_connected: PerEnd[bool] = False,
    num_subarrays: PerEnd[int] = 1,
    dictionary: Sequence[Codebook | TensorLike] | None = None,
    water_filling: bool = False,
    no: TensorLike | None = None,
    num_delays: None = None,
    frequencies: TensorLike | None = None,
    max_delay: float = MAX_DELAY,
    carrier_frequency: float | None = None,
    precision: str | None = None,
) -> HybridWeights: ...


@overload
def hybrid_weights(
    h: MatricesLike,
    num_streams: int,
    num_rf_chains: PerEnd[int],
    num_bits: PerEnd[int | None] = 6,
    *,
    method: str = "column-updates",
    sub_connected: PerEnd[bool] = False,
    num_subarrays: PerEnd[int] = 1,
    dictionary: Sequence[Codebook | TensorLike] | None = None,
    water_filling: bool = False,
    no: TensorLike | None = None,
    num_delays: int | Sequence[int | None],
    frequencies: TensorLike | None = None,
    max_delay: float = MAX_DELAY,
    carrier_frequency: float | None = None,
    precision: str | None = None,
) -> DelayedWeights: ...


@ops.entry_point
def hybrid_weights(
    h: MatricesLike,
    num_streams: int,
    num_rf_chains: PerEnd[int],
    num_bits: PerEnd[int | None] = 6,
    *,
    method: str = "column-updates",
    sub_connected: PerEnd[bool] = False,
    num_subarrays: PerEnd[int] = 1,
    dictionary: Sequence[Codebook | TensorLike] | None = None,
    water_filling: bool = False,
    no: TensorLike | None = None,
    num_delays: PerEnd[int | None] = None,
    frequencies: TensorLike | None = None,
    max_delay: float = MAX_DELAY,
    carrier_frequency: float | None = None,
    precision: str | None = None,
) -> HybridWeights | DelayedWeights:
    r"""Design the hybrid precoder and combiner of one link, for a channel that both ends know.

    The analog precoder is fitted to the strongest right singular vectors F_opt of the channel:

    .. math::
        \min \lVert F_{opt} - F_{RF} F_{BB} \rVert_F

    One analog stage serves all subcarriers. The combiner is fitted to what the precoder sends.
    Every method ends with an SVD of the channel behind its analog stages, which is the best digital
    stage for them. ‖F_RF·F_BB‖ = 1, and W_RF·W_BB has orthonormal columns. No gradient flows
    through the analog stages. A plain graph is the faster mode.

    `num_rf_chains`, `num_bits`, `sub_connected`, `num_subarrays` and `num_delays` each take one
    value for both ends, or the pair (transmitter's, receiver's).

    Args:
        h: the channel, as matrices [batch, ..., num_rx_ant, num_tx_ant], a `Multipath`, or Sionna's
            frequency response of one link, which counts as
            [batch, num_symbols, num_subcarriers, rx, tx].
        num_streams: the number of streams, at most the RF chains of either end.
        num_rf_chains: the RF chains of an end, at most its antennas.
        num_bits: the resolution of the phase shifters, 1 to 10, or None for continuous phases. By
            default it is 6.
        method: how the analog stages are designed.

            - "column-updates", the default, is the second step of Chen, Qi and Li
              (arXiv:2002.06351) for a matrix.
            - "rounded" is the same, with the rounding after the loop.
            - "pe-altmin" is that of Yu et al. (arXiv:1601.07340).
            - "omp" picks columns from `dictionary` (El Ayach et al., arXiv:1305.2460).
            - "max-rate" goes on from the default to raise the rate itself, at `no` or else at a
              high SNR (Sohrabi and Yu, arXiv:1601.06814). Use it if an end is sub-connected, or
              has 1 or 2 bits.

        sub_connected: whether each chain drives only its own, equal block of consecutive antennas.
            By default an array is fully connected.
        num_subarrays: the polarisations times the panels of an array, by default 1. Each is wired
            only to its own, equal share of the chains, as behind a codebook.
        dictionary: for "omp" alone, the pair (transmitter's, receiver's). Each is a `Codebook`, or
            candidates for the columns of F_RF or W_RF as the system model writes them,
            [num_ant, count] or [batch, num_ant, count].
        water_filling: whether a stream with the singular value σ gets the power max(0, μ - no/σ²).
            By default the streams get equal power.
        no: the noise variance, one value or [batch]. `water_filling` needs it, and "max-rate" can
            use it. Otherwise leave it out.
        num_delays: the delay lines of each chain, against beam squint. Each feeds an equal block of
            the chain's phase shifters. They need the default method and fully connected arrays. By
            default there are none.
        frequencies: with `num_delays`, the offsets from the carrier in Hz of the subcarriers, which
            are the last axis of `h` before rx and tx.
        max_delay: the longest delay of a line, in seconds. By default it is 1 ns.
        carrier_frequency: the carrier in Hz. With it, delays are whole periods, which leave the
            carrier's phase, and so the phases that the shifters can take, alone. Without it, they
            are taken to be rounded to whole periods later.
        precision: "single" or "double". By default it is Sionna's `config.precision`.

    Returns:
        A `HybridWeights`, with `f_rf`, `f_bb`, `w_rf` and `w_bb`, and their products `f` and `w`.
        Give the whole to `HybridPrecoder` and `HybridCombiner` in place of beams. With `num_delays`
        it is a `DelayedWeights`, which also has `f_delays` and `w_delays` in seconds,
        [batch, num_delays, num_rf_chains].

    Example:
        >>> import numpy as np
        >>> weights = hybrid_weights(np.ones((5, 4, 16)), num_streams=2, num_rf_chains=(3, 2))
        >>> list(weights.f_rf.shape), list(weights.f_bb.shape)
        ([5, 16, 3], [5, 3, 2])
    """
    h, scale = read_matrices(h, precision, num_tx_ant=_num_tx_ant_of(dictionary))
    if h.ndim < 3:
        raise inputs.refuse_shape("h", h, "give [batch, ..., rx, tx], as h[None]")
    batch, *between, num_rx, num_tx = ops.dims(h)
    method = _checks.choice("method", method, METHODS)
    streams = _checks.integer("num_streams", num_streams)
    ends = hardware_of_ends((num_tx, num_rx), num_rf_chains, num_bits, sub_connected, num_subarrays)
    shifters = [end.checked(streams) for end in ends]
    _check_dictionary(dictionary, method)
    # [batch, subcarriers, rx, tx], where all axes between count as subcarriers
    band = ops.stop_gradient(ops.reshape(h, [batch, math.prod(between), num_rx, num_tx]))

    if num_delays is not None:
        blocks = _checked_num_delays(num_delays, method, shifters, (int(num_tx), int(num_rx)))
        num_subcarriers = between[-1] if between else 1
        lines = DelayLines.checked(frequencies, num_subcarriers, max_delay, carrier_frequency)
        offsets = ops.constant(lines.frequencies, ops.real_dtype(band))
        tx, rx = _delayed_stages(band, streams, shifters, blocks, lines, offsets)
        f_analog = tx.on_subcarriers(offsets, h.ndim)
        w_analog = rx.on_subcarriers(-offsets, h.ndim)
        f_bb, w_bb = _digital_stages(
            h, scale, f_analog, w_analog, streams, water_filling, no, precision
        )
        return DelayedWeights(tx.phases, f_bb, rx.phases, w_bb, tx.delays, rx.delays, offsets)

    if frequencies is not None:
        _checks.warn("frequencies has no effect without num_delays")
    f_rf, w_rf = _analog_stages(band, streams, shifters, method, dictionary)
    if method == "max-rate":
        band, relative_no = on_one_scale(band, scale, no)
        f_rf, w_rf = max_rate.both_ends(band, (f_rf, w_rf), shifters, streams, relative_no)
        if not water_filling:
            no = None  # which the digital stage would refuse
    f_bb, w_bb = _digital_stages(h, scale, f_rf, w_rf, streams, water_filling, no, precision)
    return HybridWeights(f_rf, f_bb, w_rf, w_bb)


def _num_tx_ant_of(dictionary: Sequence[Codebook | TensorLike] | None) -> int | None:
    """Return the number of transmit antennas if the dictionary is two codebooks, and else None."""
    if dictionary is None:
        return None
    books = [each for each in dictionary if isinstance(each, Codebook)]
    return books[_TX].num_ant if len(books) == 2 else None


def _check_dictionary(dictionary: Sequence[Codebook | TensorLike] | None, method: str) -> None:
    """Check that "omp" has a dictionary for each end, and that no other method has any."""
    is_pair = dictionary is not None and len(dictionary) == 2
    suits_method = is_pair if method == "omp" else dictionary is None
    if not suits_method:
        remedy = 'give (tx, rx) codebooks or matrices with method="omp", and else leave it out'
        raise _checks.refuse("dictionary", dictionary, remedy)


def _checked_num_delays(
    num_delays: object, method: str, shifters: Sequence[analog.Shifters], num_ant: tuple[int, int]
) -> list[int]:
    """Check that delays suit this design, and return the delay lines of a chain at each end."""
    if method != "column-updates" or any(end.sub_connected for end in shifters):
        remedy = "delays need the default method and a fully connected array"
        raise _checks.refuse("num_delays", num_delays, remedy)
    asked = both_ends_of("num_delays", num_delays)
    return [
        checked_blocks(asked[end], num_ant[end] // shifters[end].num_subarrays)
        for end in (_TX, _RX)
    ]


def _analog_stages(
    band: Tensor,
    streams: int,
    shifters: Sequence[analog.Shifters],
    method: str,
    dictionary: Sequence[Codebook | TensorLike] | None,
) -> tuple[Tensor, Tensor]:
    """Fit F_RF to a channel [batch, subcarriers, rx, tx], and then W_RF to what F_RF sends."""
    fit = METHODS[method]

    def design(end: int, target: Tensor) -> Tensor:
        if fit is not None:
            return analog.fitted(target, shifters[end], fit)
        assert dictionary is not None
        atoms = _atoms(dictionary[end], end, target, shifters[end])
        return analog.omp(target, shifters[end], atoms)

    f_opt, _ = singular_vectors(band, streams)
    f_rf = design(_TX, f_opt)
    _, w_opt = singular_vectors(product(band, max_rate.orthonormal(f_rf)), streams)
    return f_rf, design(_RX, w_opt)


class _DelayedStage(NamedTuple):
    """The analog stage of one end that has delay lines.

    Attributes:
        phases: the phase shifters, [batch, num_ant, chains].
        delays: in seconds, [batch, blocks, chains].
    """

    phases: Tensor
    delays: Tensor

    def on_subcarriers(self, frequencies: Tensor, ndim: int = 4) -> Tensor:
        """Return the stage as [batch, 1, ..., subcarriers, num_ant, chains], with `ndim` axes."""
        turns = delay_turns(self.delays, frequencies, self.phases.shape[1])
        return turned(self.phases, with_axes_after_batch(turns, ndim - turns.ndim))


def _delayed_stages(
    band: Tensor,
    streams: int,
    shifters: Sequence[analog.Shifters],
    blocks: Sequence[int],
    lines: DelayLines,
    frequencies: Tensor,
) -> tuple[_DelayedStage, _DelayedStage]:
    """Fit the transmitter's phase shifters and delays, and then the receiver's to what it sends.

    `frequencies` are those of `lines`, as a tensor. Any symbols after the first are left out.
    """
    band = band[:, : len(lines.frequencies)]

    def design(end: int, target: Tensor, own_lines: DelayLines) -> _DelayedStage:
        def of_subarray(rows: Tensor, subarray: analog.Shifters) -> tuple[Tensor, Tensor]:
            plain = analog.column_updates(rows, subarray)
            return with_delays(rows, plain, subarray, blocks[end], own_lines)

        phases, delays = analog.by_subarray(of_subarray, target, shifters[end])
        return _DelayedStage(phases, delays)

    f_opt, _ = singular_vectors(band, streams)
    tx = design(_TX, f_opt, lines)
    sent = tx.on_subcarriers(frequencies)
    white, _ = whitener(sent)
    _, w_opt = singular_vectors(band @ sent @ white, streams)
    return tx, design(_RX, w_opt, lines.mirrored())


def _digital_stages(
    h: Tensor,
    scale: Tensor,
    f_rf: Tensor,
    w_rf: Tensor,
    streams: int,
    water_filling: bool,
    no: TensorLike | None,
    precision: str | None,
) -> tuple[Tensor, Tensor]:
    """Return F_BB and W_BB, [batch, ..., chains, streams], by an SVD behind the analog stages.

    The matrices h, [batch, ..., rx, tx], have been divided by `scale`, but `no` has not.
    """
    batch, *between, _, _ = ops.dims(h)
    f_white, _ = whitener(f_rf)
    w_white, _ = whitener(w_rf)
    # The channel between orthonormal ports, [batch, ..., rx chains, tx chains], on its own scale.
    ports = product(adjoint(w_rf @ w_white), product(h, f_rf @ f_white))
    ports = scaled(ports, scale[..., None])

    # With the axes between joined, `svd_weights` cannot take it for Sionna's frequency response.
    ports = ops.reshape(ports, [batch, math.prod(between), *ports.shape[-2:]])
    f_bb, w_bb = svd_weights(
        ports, streams, water_filling=water_filling, no=no, precision=precision
    )
    f_bb = ops.reshape(f_bb, [batch, *between, *f_bb.shape[-2:]])
    w_bb = ops.reshape(w_bb, [batch, *between, *w_bb.shape[-2:]])
    f_bb = product(f_white, f_bb)
    w_bb = product(w_white, w_bb)

    # A stream on a port that repeats another is silent, and leaves its power to the rest.
    sent_power = ops.sum(power(product(f_rf, f_bb)), [-2, -1], keepdims=True)
    return scaled(f_bb, ops.rsqrt(sent_power + 1e-20)), w_bb


def _atoms(
    given: Codebook | TensorLike, end: int, target: Tensor, shifters: analog.Shifters
) -> Tensor:
    """Check the dictionary of one end, and return its columns as [1 or batch, num_ant, count]."""
    if shifters.sub_connected or shifters.num_subarrays > 1:
        raise _checks.refuse("method", "omp", "it needs a fully connected array")
    if isinstance(given, Codebook):
        vectors = given.levels[-1].vectors.T
        # The Hermitian of the system model turns a combiner's columns into antenna weights.
        given = vectors if end == _RX else antenna_weights(vectors)
    atoms = inputs.finite("dictionary", given, target.dtype)
    num_ant = target.shape[-2]
    if atoms.ndim not in (2, 3) or atoms.shape[-2] != num_ant:
        raise inputs.refuse_shape("dictionary", atoms, f"give [{num_ant}, count] for this end")
    return atoms if atoms.ndim == 3 else atoms[None]
