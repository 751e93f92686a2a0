"""Impulse responses (a, tau) in Sionna's layout, without ever expanding them to a whole band."""

import math
from collections.abc import Sequence

import numpy as np

from sionna_hcb import _checks
from sionna_hcb.backend import inputs, ops
from sionna_hcb.backend.kernels import each_row
from sionna_hcb.backend.layout import axes
from sionna_hcb.backend.linalg import WORKING_SET, peak, phasor, scaled
from sionna_hcb.backend.types import DType, Tensor, TensorLike

Served = Sequence[Sequence[bool]]  # [num_rx][num_tx]: whether a pair aims beams at each other


def checked(a: TensorLike, tau: TensorLike, dtype: DType) -> tuple[Tensor, Tensor]:
    """A batch of responses with at least one path, whose delay may differ between antennas."""
    if type(tau).__module__.startswith("drjit"):
        raise _checks.refuse("out_type", "drjit", 'call paths.cir(out_type="numpy")')
    a = ops.cast(inputs.as_tensors("a", a), dtype)
    tau = inputs.as_tensors("tau", tau)
    if a.ndim == 6:
        a = a[None]
        tau = tau[None]
    if a.ndim != 7:
        remedy = "give [batch, num_rx, num_rx_ant, num_tx, num_tx_ant, num_paths, num_time_steps]"
        raise inputs.refuse_shape("a", a, remedy)
    batch, num_rx, _, num_tx, _, num_paths, _ = a.shape
    layouts = [batch, num_rx, num_tx, num_paths], a.shape[:-1]
    if not any(inputs.compatible(tau.shape, each) for each in layouts):
        remedy = "give [batch, num_rx, num_tx, num_paths], or the first six axes of a"
        raise inputs.refuse_shape("tau", tau, remedy)
    if num_paths == 0:
        a = ops.sum(a, 5, keepdims=True)
        tau = ops.sum(tau, -1, keepdims=True)
    return a, inputs.finite("tau", tau, ops.real_dtype(a))


def first_response(a: Tensor, tau: Tensor, frequencies: Sequence[float]) -> Tensor:
    """The frequency response at the first time step, in Sionna's layout with one symbol."""
    return ops.einsum("brmtnp,brtpf->brmtnf", a[..., 0], _turns(tau, frequencies))[..., None, :]


def squinted_response(a: Tensor, tau: Tensor, frequencies: Sequence[float]) -> Tensor:
    """The frequency response in Sionna's layout, where each pair of antennas has its own delays."""
    size = axes(a)
    a = ops.reshape(a, [-1, *size.tail])
    tau = ops.reshape(tau, [-1, size.tail[0]])

    def of_pairs(pairs: Tensor) -> list[Tensor]:
        turns = _turns(ops.take(tau, pairs), frequencies)
        return [ops.matmul(ops.take(a, pairs), turns, transpose_a=True)]

    paths = size.tail[0] if isinstance(size.tail[0], int) else 64
    at_once = max(1, WORKING_SET // (paths * len(frequencies)))
    row = size.tail[1], len(frequencies)
    (h,) = ops.in_parts(of_pairs, ops.dims(a)[0], at_once, [(a.dtype, *row)])
    return ops.reshape(h, [*size[:5], *row])


def as_taps(h: Tensor, frequencies: Sequence[float]) -> tuple[Tensor, Tensor]:
    """The (a, tau) whose response on these evenly spaced subcarriers is h: an inverse DFT."""
    count = len(frequencies)
    size = axes(h)
    spacing = frequencies[1] - frequencies[0] if count > 1 else 1.0
    tau = ops.cast(ops.arange(count), ops.real_dtype(h)) / (count * spacing)
    a = ops.matrix_transpose(each_row(h, scaled(ops.conj(_turns(tau, frequencies)), 1 / count)))
    return a, ops.broadcast_to(tau, [size.batch, size.num_rx, size.num_tx, count])


def between_ports(a: Tensor, w: Tensor, f: Tensor) -> Tensor:
    """Apply each device's weights, [batch, devices, antennas, ports], to its antennas in `a`."""
    w, f = ops.cast(w, a.dtype), ops.cast(f, a.dtype)
    size = axes(a)
    rx_ports = w.shape[-1]
    tx_ports = f.shape[-1]
    receivers = [size.batch, size.num_rx]
    rest = math.prod(size.tail)
    a = ops.reshape(a, [*receivers, size.rx_ant, size.num_tx * size.tx_ant * rest])
    a = ops.matmul(w, a, transpose_a=True)
    a = ops.reshape(a, [*receivers, rx_ports, size.num_tx, size.tx_ant, rest])
    a = ops.matmul(f[:, None, None], a, transpose_a=True)
    return ops.reshape(a, [*receivers, rx_ports, size.num_tx, tx_ports, *size.tail])


def matrices(a: Tensor, tau: Tensor, frequencies: Sequence[float]) -> Tensor:
    """One transmitter's response, [batch, time steps, subcarriers, all receive antennas, tx]."""
    size = axes(a)
    h = ops.einsum("brmnps,brpf->bsfrmn", a[:, :, :, 0], _turns(tau[:, :, 0], frequencies))
    return ops.reshape(h, [*ops.dims(h)[:3], size.num_rx * size.rx_ant, size.tx_ant])


def normalized(a: Tensor, coherence: Tensor, serving: Served | None = None) -> Tensor:
    """Scale each link to mean power 1 over a band, as Sionna's `normalize_channel` does.

    `coherence`, [batch, num_rx, num_tx, paths, paths], is the band's mean of exp(-j2πf(τp - τq)).
    With `serving`, [num_rx, num_tx], a receiver's links share the scale of those that serve it.
    """
    scale = peak(a, [2, 4, 5, 6])
    if serving is not None:
        mask = ops.constant([list(map(float, row)) for row in serving], scale.dtype)
        own = ops.max(scale * mask[:, None, :, None, None, None], 3, keepdims=True)
        scale = ops.maximum(own, 1e-12 * ops.max(scale, 3, keepdims=True))
    a = scaled(a, 1 / scale)
    overlap = ops.einsum("brmtnps,brmtnqs->brtpq", a, ops.conj(a))
    total = ops.sum(overlap * coherence, [-2, -1])
    size = axes(a)
    mean = ops.real(total) / ops.cast(size.rx_ant * size.tx_ant * size.tail[1], ops.real_dtype(a))
    if serving is not None:
        mean = ops.sum(mean * mask, -1, keepdims=True) / ops.sum(mask, -1, keepdims=True)
    factor = ops.rsqrt(ops.maximum(mean, 1e-12))  # a blocked link stays zero
    return scaled(a, factor[:, :, None, :, None, None, None])


def subcarrier_coherence(tau: Tensor, frequencies: Sequence[float]) -> Tensor:
    turns = _turns(tau, frequencies)
    return scaled(ops.matmul(turns, turns, adjoint_b=True), 1 / len(frequencies))


def band_coherence(tau: Tensor, bandwidth: Tensor) -> Tensor:
    """Over a continuous band, whose mean power is the energy of a time channel's taps."""
    x = ops.maximum(np.pi * bandwidth * ops.abs(tau[..., None] - tau[..., None, :]), 1e-9)
    return ops.complex(ops.sin(x) / x, ops.zeros_like(x))


def _turns(tau: Tensor, frequencies: Sequence[float]) -> Tensor:
    return phasor(tau[..., None] * (-2 * np.pi * ops.constant(frequencies, tau.dtype)))
