"""The channel that the data sees: behind the analog stages, and behind the digital ones."""

from sionna_hcb.backend import ops
from sionna_hcb.backend.linalg import peak, phasor, scaled, unit_norm
from sionna_hcb.backend.types import Tensor
from sionna_hcb.beamforming.beamformers import BeamsLike, HybridCombiner, HybridPrecoder
from sionna_hcb.beamforming.digital import singular_vectors
from sionna_hcb.beamforming.hybrid import HybridWeights, port_weights
from sionna_hcb.beamforming.multipath import ChannelLike, Multipath


def behind_beams(
    h: ChannelLike, precoder: HybridPrecoder, combiner: HybridCombiner, beams: BeamsLike
) -> Tensor:
    """[batch, symbols, subcarriers, rx ports, tx ports], for paths or h with the same axes."""
    batch, ports = ops.dims(beams.tx_beam)[0], beams.tx_beam.shape[-1]
    assert precoder.codebook is not None
    ports *= precoder.codebook.geometry.num_subarrays
    # Each port sends alone in turn, with all the power that the precoder would share out.
    alone = ops.tile(ops.eye(ports, precoder.cdtype)[None], [batch, 1, 1])
    sent = unit_norm(precoder(alone, beams), -1)
    if isinstance(h, Multipath):
        on_paths = ops.sum(sent[:, :, None] * h.tx_response[:, None], -1) * h.gain[:, None]
        received = ops.sum(on_paths[..., None] * h.rx_response[:, None], 2)[:, None, None]
    else:
        received = ops.einsum("bpt,bsfrt->bsfpr", sent, h)
    return ops.matrix_transpose(combiner(received, beams))


def behind_weights(h: Tensor, found: HybridWeights) -> Tensor:
    """The same behind the analog stages of a design for a known channel."""
    w, f = (ops.cast(weights, h.dtype) for weights in port_weights(found))
    return ops.einsum("brq,bsfrp->bsfqp", w, ops.einsum("bsfrt,btp->bsfrp", h, f))


def behind_svd(h: Tensor, known: Tensor, num_streams: int) -> Tensor:
    """h [batch, symbols, subcarriers, rx, tx] between the singular vectors of `known`.

    They are those of its first symbol, and each has unit norm. Their phases are free, and are
    matched over the band, so that a receiver can interpolate between pilots.
    """
    known = known[:, :1]
    right, left = singular_vectors(scaled(known, 1 / peak(known, [-2, -1])), num_streams)
    middle = right[:, :, right.shape[2] // 2][:, :, None]
    overlap = ops.stop_gradient(ops.sum(ops.conj(right) * middle, -2, keepdims=True))
    turn = phasor(ops.angle(overlap))
    return ops.matmul(left * turn, h @ (right * turn), adjoint_a=True)
