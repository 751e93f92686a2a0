"""Impulse responses (a, tau) in Sionna's layout, without ever expanding them to a whole band.

The gains `a` are [batch, num_rx, rx_ant, num_tx, tx_ant, paths, time steps], and the delays `tau`
are [batch, num_rx, num_tx, paths], in seconds. Frequencies are offsets from the carrier, in Hz.

In an einsum, b is the batch, r a receiver and m its antenna, t a transmitter and n its antenna,
p and q are paths, s is a time step and f a subcarrier.
"""

import math
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from sionna_hcb import _checks
from sionna_hcb.backend import inputs, ops
from sionna_hcb.backend.kernels import each_row
from sionna_hcb.backend.layout import axes
from sionna_hcb.backend.linalg import WORKING_SET, peak, phasor, scaled
from sionna_hcb.backend.types import DType, Tensor, TensorLike

# [num_rx][num_tx]: whether a transmitter serves a receiver, so that they aim beams at each other.
Served: TypeAlias = Sequence[Sequence[bool]]

_ASSUMED_PATHS = 64  # to plan the memory, where a graph does not know their number


def checked(a: TensorLike, tau: TensorLike, dtype: DType) -> tuple[Tensor, Tensor]:
    """Check impulse responses, and return them with a batch axis and at least one path.

    Where each pair of antennas has its own delays, `tau` has the first six axes of `a`.
    """
    if type(tau).__module__.startswith("drjit"):
        raise _checks.refuse("out_type", "drjit", 'call paths.cir(out_type="numpy")')
    a = ops.cast(inputs.as_tensors("a", a), dtype)
    tau = inputs.as_tensors("tau", tau)
    if a.ndim == 6:  # the ray tracer's, which have no batch
        a = a[None]
        tau = tau[None]
    if a.ndim != 7:
        remedy = "give [batch, num_rx, num_rx_ant, num_tx, num_tx_ant, num_paths, num_time_steps]"
        raise inputs.refuse_shape("a", a, remedy)
    batch, num_rx, _, num_tx, _, num_paths, _ = a.shape
    is_per_link = inputs.compatible(tau.shape, [batch, num_rx, num_tx, num_paths])
    is_per_antenna = inputs.compatible(tau.shape, a.shape[:-1])
    if not (is_per_link or is_per_antenna):
        remedy = "give [batch, num_rx, num_tx, num_paths], or the first six axes of a"
        raise inputs.refuse_shape("tau", tau, remedy)
    if num_paths == 0:  # the sum of none is one path of zeros
        a = ops.sum(a, 5, keepdims=True)
        tau = ops.sum(tau, -1, keepdims=True)
    return a, inputs.finite("tau", tau, ops.real_dtype(a))


def first_response(a: Tensor, tau: Tensor, frequencies: Sequence[float]) -> Tensor:
    """Return the frequency response at the first time step, in Sionna's layout with one symbol."""
    h = ops.einsum("brmtnp,brtpf->brmtnf", a[..., 0], _delay_phasors(tau, frequencies))
    return h[..., None, :]


def squinted_response(a: Tensor, tau: Tensor, frequencies: Sequence[float]) -> Tensor:
    """Return the frequency response in Sionna's layout, where antennas have their own delays.

    `tau` has the first six axes of `a`. To bound the memory, a few pairs of antennas are done at a
    time.
    """
    size = axes(a)
    num_paths, num_steps = size.tail
    num_subcarriers = len(frequencies)
    a = ops.reshape(a, [-1, num_paths, num_steps])  # with all pairs of antennas on the first axis
    tau = ops.reshape(tau, [-1, num_paths])

    def of_pairs(pairs: Tensor) -> list[Tensor]:
        phasors = _delay_phasors(ops.take(tau, pairs), frequencies)  # [pairs, paths, subcarriers]
        return [ops.matmul(ops.take(a, pairs), phasors, transpose_a=True)]

    planned_paths = num_paths if isinstance(num_paths, int) else _ASSUMED_PATHS
    pairs_at_once = max(1, WORKING_SET // (planned_paths * num_subcarriers))
    of_one_pair = (a.dtype, num_steps, num_subcarriers)
    (h,) = ops.in_parts(of_pairs, ops.dims(a)[0], pairs_at_once, [of_one_pair])
    antenna_axes = [size.batch, size.num_rx, size.rx_ant, size.num_tx, size.tx_ant]
    return ops.reshape(h, [*antenna_axes, num_steps, num_subcarriers])


def as_taps(h: Tensor, frequencies: Sequence[float]) -> tuple[Tensor, Tensor]:
    """Return the (a, tau) whose response on these evenly spaced subcarriers is h.

    This is an inverse DFT, so there is a tap for each subcarrier.
    """
    count = len(frequencies)
    size = axes(h)
    spacing = frequencies[1] - frequencies[0] if count > 1 else 1.0
    tau = ops.cast(ops.arange(count), ops.real_dtype(h)) / (count * spacing)
    inverse_dft = scaled(ops.conj(_delay_phasors(tau, frequencies)), 1 / count)
    a = ops.matrix_transpose(each_row(h, inverse_dft))  # [..., taps, symbols]
    return a, ops.broadcast_to(tau, [size.batch, size.num_rx, size.num_tx, count])


def between_ports(a: Tensor, w: Tensor, f: Tensor) -> Tensor:
    """Apply each device's weights, [batch, devices, antennas, ports], to its antennas in `a`.

    The result has ports in place of antennas. `a` may also be a frequency response.
    """
    w = ops.cast(w, a.dtype)
    f = ops.cast(f, a.dtype)
    size = axes(a)
    rx_ports = w.shape[-1]
    tx_ports = f.shape[-1]
    receivers = [size.batch, size.num_rx]
    rest = math.prod(size.tail)
    a = ops.reshape(a, [*receivers, size.rx_ant, size.num_tx * size.tx_ant * rest])
    a = ops.matmul(w, a, transpose_a=True)  # [batch, num_rx, rx_ports, all the others]
    a = ops.reshape(a, [*receivers, rx_ports, size.num_tx, size.tx_ant, rest])
    # [batch, num_rx, rx_ports, num_tx, tx_ports, rest]
    a = ops.matmul(f[:, None, None], a, transpose_a=True)
    return ops.reshape(a, [*receivers, rx_ports, size.num_tx, tx_ports, *size.tail])


def matrices(a: Tensor, tau: Tensor, frequencies: Sequence[float]) -> Tensor:
    """Return the first transmitter's response, [batch, time steps, subcarriers, rx, tx].

    The axis rx has the antennas of all receivers, one receiver after another.
    """
    size = axes(a)
    phasors = _delay_phasors(tau[:, :, 0], frequencies)
    h = ops.einsum("brmnps,brpf->bsfrmn", a[:, :, :, 0], phasors)
    batch, num_steps, num_subcarriers = ops.dims(h)[:3]
    num_rows = size.num_rx * size.rx_ant
    return ops.reshape(h, [batch, num_steps, num_subcarriers, num_rows, size.tx_ant])


def normalized(a: Tensor, coherence: Tensor, serving: Served | None = None) -> Tensor:
    """Scale each link to mean power 1 over a band, as Sionna's `normalize_channel` does.

    `coherence`, [batch, num_rx, num_tx, paths, paths], is the band's mean of exp(-j2πf(τp - τq)).
    With `serving`, [num_rx, num_tx], a receiver's links share the scale of those that serve it.
    """
    # A first, rough scale keeps the squares from underflowing.
    scale = peak(a, [2, 4, 5, 6])  # [batch, num_rx, 1, num_tx, 1, 1, 1]
    if serving is not None:
        mask = serving_mask(serving, scale.dtype)
        of_serving = ops.max(scale * mask[:, None, :, None, None, None], 3, keepdims=True)
        scale = ops.maximum(of_serving, 1e-12 * ops.max(scale, 3, keepdims=True))
    a = scaled(a, 1 / scale)

    overlap = ops.einsum("brmtnps,brmtnqs->brtpq", a, ops.conj(a))
    total_power = ops.real(ops.sum(overlap * coherence, [-2, -1]))  # [batch, num_rx, num_tx]
    size = axes(a)
    _, num_steps = size.tail
    mean_power = total_power / ops.cast(size.rx_ant * size.tx_ant * num_steps, ops.real_dtype(a))
    if serving is not None:
        num_serving = ops.sum(mask, -1, keepdims=True)
        mean_power = ops.sum(mean_power * mask, -1, keepdims=True) / num_serving
    factor = ops.rsqrt(ops.maximum(mean_power, 1e-12))  # a blocked link stays zero
    return scaled(a, factor[:, :, None, :, None, None, None])


def serving_mask(serving: Served, dtype: DType) -> Tensor:
    """Return a mask [num_rx, num_tx], with 1 where a transmitter serves a receiver."""
    return ops.constant([[float(serves) for serves in row] for row in serving], dtype)


def subcarrier_coherence(tau: Tensor, frequencies: Sequence[float]) -> Tensor:
    """Return the mean of exp(-j2πf(τp - τq)) over these subcarriers, [..., paths, paths]."""
    phasors = _delay_phasors(tau, frequencies)
    return scaled(ops.matmul(phasors, phasors, adjoint_b=True), 1 / len(frequencies))


def band_coherence(tau: Tensor, bandwidth: Tensor) -> Tensor:
    """Return the mean of exp(-j2πf(τp - τq)) over a continuous band, [..., paths, paths].

    That is a sinc. The mean power over such a band is the energy of a time channel's taps.
    """
    gaps = ops.abs(tau[..., None] - tau[..., None, :])
    x = ops.maximum(np.pi * bandwidth * gaps, 1e-9)  # above 0, where sin(x)/x would be NaN
    return ops.complex(ops.sin(x) / x, ops.zeros_like(x))


def _delay_phasors(tau: Tensor, frequencies: Sequence[float]) -> Tensor:
    """Return exp(-j2πf·τ), with the subcarriers on a new last axis."""
    radians_per_second = -2 * np.pi * ops.constant(frequencies, tau.dtype)
    return phasor(tau[..., None] * radians_per_second)
