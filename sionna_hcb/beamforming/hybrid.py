"""Hybrid precoding and combining for a channel that both ends know."""

import math
from typing import Any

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
from sionna_hcb.beamforming.matrices import on_one_scale, read_matrices
from sionna_hcb.beamforming.weights import DelayedWeights, HybridWeights, turned
from sionna_hcb.codebook.book import Codebook
from sionna_hcb.codebook.tree import antenna_weights

METHODS = {
    "column-updates": analog.column_updates,
    "rounded": analog.rounded_afterwards,
    "pe-altmin": analog.pe_altmin,
    "omp": None,
    "max-rate": analog.column_updates,  # from which it starts
}


@ops.entry_point
def hybrid_weights(
    h: TensorLike,
    num_streams: int,
    num_rf_chains: int | tuple[int, int],
    num_bits: int | tuple[int | None, int | None] | None = 6,
    *,
    method: str = "column-updates",
    sub_connected: bool | tuple[bool, bool] = False,
    num_subarrays: int | tuple[int, int] = 1,
    dictionary: tuple[Any, Any] | None = None,
    water_filling: bool = False,
    no: TensorLike = None,
    num_delays: int | tuple[int | None, int | None] | None = None,
    frequencies: TensorLike = None,
    max_delay: float = MAX_DELAY,
    carrier_frequency: float | None = None,
    precision: str | None = None,
) -> HybridWeights | DelayedWeights:
    """Design both ends so that ‖F_opt - F_RF·F_BB‖ is small, for the top singular vectors F_opt.

    One analog stage serves all subcarriers. The combiner is fitted to what the precoder sends.
    Every method ends with an SVD of the channel behind its analog stages, which is the best digital
    stage for them. ‖F_RF·F_BB‖ = 1, and W_RF·W_BB has orthonormal columns. No gradient flows
    through the analog stages. A plain graph is the faster mode.

    Args:
        h: [batch, ..., num_rx_ant, num_tx_ant], a `Multipath`, or Sionna's frequency response of
            one link, which counts as [batch, num_symbols, num_subcarriers, rx, tx].
        num_streams: at most the RF chains of either end.
        num_rf_chains, num_bits, sub_connected: one value, or (transmitter's, receiver's). With
            `num_bits=None` phases are continuous. Sub-connected chains each drive an equal block
            of consecutive antennas.
        num_subarrays: likewise, the polarisations times the panels of an array. Each is then wired
            to an equal share of the chains alone, as behind a codebook.
        method: "column-updates", the second step of Chen, Qi and Li (arXiv:2002.06351) for a
            matrix; "rounded", the same with the rounding after the loop; "pe-altmin" (Yu et al.,
            arXiv:1601.07340); "omp" (El Ayach et al., arXiv:1305.2460); or "max-rate", which goes
            on from the default to raise the rate at `no` itself, or without one at a high SNR
            (Sohrabi and Yu, arXiv:1601.06814). Use that if sub-connected, or with 1 or 2 bits.
        dictionary: for "omp", (transmitter's, receiver's). Each is a `Codebook`, or candidates for
            the columns of F_RF or W_RF as they are written: [num_ant, count], or with a batch axis.
        water_filling, no: share the power as max(0, μ - no/σ²), and not equally.
        num_delays, frequencies: delay lines between each chain and equal blocks of its phase
            shifters, against beam squint; and the offsets of h's last subcarriers from the carrier.
        max_delay, carrier_frequency: the longest delay in seconds, and the carrier in Hz. With
            it, delays are whole periods, which leave the carrier's phase and so the shifters'
            lattice alone. Without it, they are taken to be rounded to whole periods later.

    Returns:
        `f_rf`, `f_bb`, `w_rf` and `w_bb`, and their products `f` and `w`. Give the whole to
        `HybridPrecoder` and `HybridCombiner` in place of beams. With delays, `f_delays` and
        `w_delays` follow, [batch, num_delays, num_rf_chains].

    >>> import numpy as np
    >>> list(hybrid_weights(np.ones((5, 4, 16)), 2, (3, 2)).f_bb.shape)
    [5, 3, 2]
    """
    books = [
        book for book in (() if dictionary is None else dictionary) if isinstance(book, Codebook)
    ]
    num_tx_ant = books[0].num_ant if len(books) == 2 else None
    h, scale = read_matrices(h, precision, num_tx_ant=num_tx_ant)
    if h.ndim < 3:
        raise inputs.refuse_shape("h", h, "give [batch, ..., rx, tx], as h[None]")
    batch, *between, num_rx, num_tx = ops.dims(h)
    method = _checks.choice("method", method, METHODS)
    streams = _checks.integer("num_streams", num_streams)
    ends = hardware_of_ends((num_tx, num_rx), num_rf_chains, num_bits, sub_connected, num_subarrays)
    shifters = [checked_shifters(streams, *end) for end in ends]
    is_pair = dictionary is not None and len(dictionary) == 2
    if not (is_pair if method == "omp" else dictionary is None):
        remedy = 'give (tx, rx) codebooks or matrices with method="omp", and else leave it out'
        raise _checks.refuse("dictionary", dictionary, remedy)

    def design(end: int, target: Tensor) -> Tensor:
        if fit := METHODS[method]:
            return analog.fitted(target, shifters[end], fit)
        assert dictionary is not None
        atoms = _atoms(dictionary[end], end, target, shifters[end])
        return analog.omp(target, shifters[end], atoms)

    band = ops.stop_gradient(ops.reshape(h, [batch, math.prod(between), num_rx, num_tx]))
    if num_delays is not None:
        if method != "column-updates" or any(end.sub_connected for end in shifters):
            remedy = "delays need the default method and a fully connected array"
            raise _checks.refuse("num_delays", num_delays, remedy)
        reached = num_tx // shifters[0].num_subarrays, num_rx // shifters[1].num_subarrays
        blocks = checked_blocks(both_ends_of("num_delays", num_delays), reached)
        lines = DelayLines.checked(frequencies, [1, *between][-1], max_delay, carrier_frequency)
        found = _delayed_stages(band, streams, shifters, blocks, lines)
        f_turns, w_turns = found.turns(found.frequencies, h.ndim)
        f_rf, w_rf = turned(found.f_rf, f_turns), turned(found.w_rf, w_turns)
        f_bb, w_bb = _digital_stages(h, scale, f_rf, w_rf, streams, water_filling, no, precision)
        return found._replace(f_bb=f_bb, w_bb=w_bb)
    if frequencies is not None:
        _checks.warn("frequencies has no effect without num_delays")
    f_rf = design(0, singular_vectors(band, streams)[0])
    w_rf = design(1, singular_vectors(product(band, f_rf @ whitener(f_rf)[0]), streams)[1])
    if method == "max-rate":
        band, relative_no = on_one_scale(band, scale, no)
        f_rf, w_rf = max_rate.both_ends(band, (f_rf, w_rf), shifters, streams, relative_no)
        no = no if water_filling else None
    f_bb, w_bb = _digital_stages(h, scale, f_rf, w_rf, streams, water_filling, no, precision)
    return HybridWeights(f_rf, f_bb, w_rf, w_bb)


def _delayed_stages(
    band: Tensor,
    streams: int,
    shifters: list[analog.Shifters],
    blocks: list[int],
    lines: DelayLines,
) -> DelayedWeights:
    """As yet without digital stages. Any symbols after the first are left out."""
    band = band[:, : len(lines.frequencies)]
    frequencies = ops.constant(lines.frequencies, ops.real_dtype(band))

    def design(end: int, target: Tensor) -> list[Tensor]:
        def of_subarray(rows: Tensor, own: analog.Shifters) -> tuple[Tensor, Tensor]:
            plain = analog.column_updates(rows, own)
            return with_delays(rows, plain, own, blocks[end], lines.mirrored() if end else lines)

        return analog.by_subarray(of_subarray, target, shifters[end])

    f_rf, f_delays = design(0, singular_vectors(band, streams)[0])
    sent = turned(f_rf, delay_turns(f_delays, frequencies, f_rf.shape[1]))
    w_rf, w_delays = design(1, singular_vectors(band @ sent @ whitener(sent)[0], streams)[1])
    return DelayedWeights(f_rf, None, w_rf, None, f_delays, w_delays, frequencies)


def _digital_stages(
    h: Tensor,
    scale: Tensor,
    f_rf: Tensor,
    w_rf: Tensor,
    streams: int,
    water_filling: bool,
    no: TensorLike,
    precision: str | None,
) -> tuple[Tensor, Tensor]:
    """By an SVD behind the analog stages, for matrices h that were divided by `scale`."""
    batch, *between, _, _ = ops.dims(h)
    f_white, w_white = whitener(f_rf)[0], whitener(w_rf)[0]
    ports = scaled(product(adjoint(w_rf @ w_white), product(h, f_rf @ f_white)), scale[..., None])
    ports = ops.reshape(ports, [batch, math.prod(between), *ports.shape[-2:]])
    f_bb, w_bb = (
        ops.reshape(stage, [batch, *between, *stage.shape[-2:]])
        for stage in svd_weights(
            ports, streams, water_filling=water_filling, no=no, precision=precision
        )
    )
    f_bb, w_bb = product(f_white, f_bb), product(w_white, w_bb)
    # A stream on a port that repeats another is silent, and leaves its power to the rest.
    sent = ops.sum(power(product(f_rf, f_bb)), [-2, -1], keepdims=True)
    return scaled(f_bb, ops.rsqrt(sent + 1e-20)), w_bb


def both_ends_of(name: str, value: Any) -> tuple[Any, ...]:
    pair = tuple(value) if isinstance(value, tuple | list) else (value, value)
    if len(pair) != 2:
        raise _checks.refuse(name, value, "give one value, or (transmitter's, receiver's)")
    return pair


def hardware_of_ends(
    num_ant: tuple[int, int], chains: Any, bits: Any, sub_connected: Any, subarrays: Any
) -> list[tuple[Any, ...]]:
    """Return what `checked_shifters` takes of each end, from one value or a pair of each."""
    return list(
        zip(
            num_ant,
            both_ends_of("num_rf_chains", chains),
            both_ends_of("num_bits", bits),
            both_ends_of("sub_connected", sub_connected),
            both_ends_of("num_subarrays", subarrays),
            strict=True,
        )
    )


def checked_shifters(
    streams: int, num_ant: int, chains: Any, bits: Any, sub: Any, subarrays: Any
) -> analog.Shifters:
    chains = _checks.num_rf_chains(chains)
    if chains > num_ant:
        remedy = f"an end has {num_ant} antennas; give no more chains, as (tx chains, rx chains)"
        raise _checks.refuse("num_rf_chains", chains, remedy)
    if streams > chains:
        raise _checks.refuse("num_streams", streams, f"an end has {chains} RF chains; give no more")
    if sub and num_ant % chains:
        raise _checks.refuse("num_rf_chains", chains, f"sub-connected, give a divisor of {num_ant}")
    subarrays = _checks.integer("num_subarrays", subarrays, 1, chains)
    if num_ant % subarrays or chains % subarrays:
        remedy = f"give a divisor of an end's {num_ant} antennas and of its {chains} RF chains"
        raise _checks.refuse("num_subarrays", subarrays, remedy)
    bits = None if bits is None else _checks.num_bits(bits)
    return analog.Shifters(chains, bits, bool(sub), subarrays)


def _atoms(given: Any, end: int, target: Tensor, shifters: analog.Shifters) -> Tensor:
    if shifters.sub_connected or shifters.num_subarrays > 1:
        raise _checks.refuse("method", "omp", "it needs a fully connected array")
    if isinstance(given, Codebook):
        vectors = given.levels[-1].vectors.T
        given = vectors if end else antenna_weights(vectors)
    atoms = inputs.finite("dictionary", given, target.dtype)
    size = target.shape[-2]
    if atoms.ndim not in (2, 3) or atoms.shape[-2] != size:
        raise inputs.refuse_shape("dictionary", atoms, f"give [{size}, count] for this end")
    return atoms if atoms.ndim == 3 else atoms[None]
