"""Hybrid precoding and combining for a channel that both ends know."""

import math
from typing import Any, NamedTuple

from sionna_hcb import _checks
from sionna_hcb.backend import inputs, ops
from sionna_hcb.backend.base import record
from sionna_hcb.backend.linalg import adjoint, power, product, scaled, whitener
from sionna_hcb.backend.types import Tensor, TensorLike
from sionna_hcb.beamforming import analog, max_rate
from sionna_hcb.beamforming.digital import singular_vectors, svd_weights
from sionna_hcb.beamforming.matrices import on_one_scale, read_matrices
from sionna_hcb.codebook.book import Codebook
from sionna_hcb.codebook.tree import antenna_weights

METHODS = {
    "column-updates": analog.column_updates,
    "rounded": analog.rounded_afterwards,
    "pe-altmin": analog.pe_altmin,
    "omp": None,
    "max-rate": analog.column_updates,  # from which it starts
}


@record
class HybridWeights(NamedTuple):
    """The four matrices of y = W_BBᴴ·W_RFᴴ·(H·F_RF·F_BB·x + n), as they are written there.

    Attributes:
        f_rf, w_rf: [batch, num_ant, num_rf_chains], of modulus 1, or 0 where not connected.
        f_bb, w_bb: [batch, ..., num_rf_chains, num_streams].
        f, w: the products, [batch, ..., num_ant, num_streams].
    """

    f_rf: Tensor
    f_bb: Tensor
    w_rf: Tensor
    w_bb: Tensor

    @property
    def f(self) -> Tensor:
        return product(self.f_rf, self.f_bb)

    @property
    def w(self) -> Tensor:
        return product(self.w_rf, self.w_bb)


@ops.entry_point
def hybrid_weights(
    h: TensorLike,
    num_streams: int,
    num_rf_chains: int | tuple[int, int],
    num_bits: int | tuple[int | None, int | None] | None = 6,
    *,
    method: str = "column-updates",
    sub_connected: bool | tuple[bool, bool] = False,
    dictionary: tuple[Any, Any] | None = None,
    water_filling: bool = False,
    no: TensorLike = None,
    precision: str | None = None,
) -> HybridWeights:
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
        method: "column-updates", the second step of Chen, Qi and Li (arXiv:2002.06351) for a
            matrix; "rounded", the same with the rounding after the loop; "pe-altmin" (Yu et al.,
            arXiv:1601.07340); "omp" (El Ayach et al., arXiv:1305.2460); or "max-rate", which goes
            on from the default to raise the rate at `no` itself, or without one at a high SNR
            (Sohrabi and Yu, arXiv:1601.06814). Use that if sub-connected, or with 1 or 2 bits.
        dictionary: for "omp", (transmitter's, receiver's). Each is a `Codebook`, or candidates for
            the columns of F_RF or W_RF as they are written: [num_ant, count], or with a batch axis.
        water_filling, no: as for `svd_weights`.

    Returns:
        `f_rf`, `f_bb`, `w_rf` and `w_bb`, and their products `f` and `w`. Give the whole to
        `HybridPrecoder` and `HybridCombiner` in place of beams.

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
    chains, bits = both_ends_of("num_rf_chains", num_rf_chains), both_ends_of("num_bits", num_bits)
    ends = zip(
        (num_tx, num_rx), chains, bits, both_ends_of("sub_connected", sub_connected), strict=True
    )
    shifters = [checked_shifters(streams, *end) for end in ends]
    is_pair = dictionary is not None and len(dictionary) == 2
    if not (is_pair if method == "omp" else dictionary is None):
        remedy = 'give (tx, rx) codebooks or matrices with method="omp", and else leave it out'
        raise _checks.refuse("dictionary", dictionary, remedy)

    def design(end: int, target: Tensor) -> Tensor:
        if fit := METHODS[method]:
            return analog.without_repeats(fit(target, shifters[end]), target, shifters[end])
        assert dictionary is not None
        atoms = _atoms(dictionary[end], end, target, shifters[end])
        return analog.omp(target, shifters[end], atoms)

    band = ops.stop_gradient(ops.reshape(h, [batch, math.prod(between), num_rx, num_tx]))
    f_rf = design(0, singular_vectors(band, streams)[0])
    w_rf = design(1, singular_vectors(product(band, f_rf @ whitener(f_rf)[0]), streams)[1])
    if method == "max-rate":
        band, relative_no = on_one_scale(band, scale, no)
        f_rf, w_rf = max_rate.both_ends(band, (f_rf, w_rf), shifters, streams, relative_no)
        no = no if water_filling else None
    f_white, w_white = whitener(f_rf)[0], whitener(w_rf)[0]

    ports = product(adjoint(w_rf @ w_white), product(h, f_rf @ f_white))
    options: dict[str, Any] = {"water_filling": water_filling, "no": no, "precision": precision}
    ports = scaled(ports, scale[..., None])
    ports = ops.reshape(ports, [batch, math.prod(between), *ports.shape[-2:]])
    f_bb, w_bb = (
        ops.reshape(stage, [batch, *between, *stage.shape[-2:]])
        for stage in svd_weights(ports, streams, **options)
    )
    f_bb, w_bb = product(f_white, f_bb), product(w_white, w_bb)
    # A stream on a port that repeats another is silent, and leaves its power to the rest.
    sent = ops.sum(power(product(f_rf, f_bb)), [-2, -1], keepdims=True)
    return HybridWeights(f_rf, scaled(f_bb, ops.rsqrt(sent + 1e-20)), w_rf, w_bb)


def both_ends_of(name: str, value: Any) -> tuple[Any, ...]:
    pair = tuple(value) if isinstance(value, tuple | list) else (value, value)
    if len(pair) != 2:
        raise _checks.refuse(name, value, "give one value, or (transmitter's, receiver's)")
    return pair


def checked_shifters(
    streams: int, num_ant: int, chains: Any, bits: Any, sub: Any
) -> analog.Shifters:
    chains = _checks.num_rf_chains(chains)
    if chains > num_ant:
        remedy = f"an end has {num_ant} antennas; give no more chains, as (tx chains, rx chains)"
        raise _checks.refuse("num_rf_chains", chains, remedy)
    if streams > chains:
        raise _checks.refuse("num_streams", streams, f"an end has {chains} RF chains; give no more")
    if sub and num_ant % chains:
        raise _checks.refuse("num_rf_chains", chains, f"sub-connected, give a divisor of {num_ant}")
    return analog.Shifters(chains, None if bits is None else _checks.num_bits(bits), bool(sub))


def _atoms(given: Any, end: int, target: Tensor, shifters: analog.Shifters) -> Tensor:
    if shifters.sub_connected:
        raise _checks.refuse("method", "omp", "it needs a fully connected array")
    if isinstance(given, Codebook):
        vectors = given.levels[-1].vectors.T
        given = vectors if end else antenna_weights(vectors)
    atoms, size = inputs.finite("dictionary", given, target.dtype), target.shape[-2]
    if atoms.ndim not in (2, 3) or atoms.shape[-2] != size:
        raise inputs.refuse_shape("dictionary", atoms, f"give [{size}, count] for this end")
    return atoms if atoms.ndim == 3 else atoms[None]
