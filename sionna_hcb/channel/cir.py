"""Impulse responses (a, tau) in Sionna's layout, without ever expanding them to a whole band."""

from typing import Any

import numpy as np
import tensorflow as tf

from sionna_hcb import _checks
from sionna_hcb.backend import inputs
from sionna_hcb.backend.linalg import peak, phasor, scaled


def checked(a: Any, tau: Any, dtype: tf.DType) -> tuple[tf.Tensor, tf.Tensor]:
    """A batch of responses with one delay for each path, and at least one path."""
    if type(tau).__module__.startswith("drjit"):
        raise _checks.refuse("out_type", "drjit", 'call paths.cir(out_type="numpy")')
    a, tau = tf.cast(inputs.as_tensors("a", a), dtype), inputs.as_tensors("tau", tau)
    if a.shape.rank == 6:
        a, tau = a[None], tau[None]
    if a.shape.rank != 7:
        remedy = "give [batch, num_rx, num_rx_ant, num_tx, num_tx_ant, num_paths, num_time_steps]"
        raise _checks.refuse("a.shape", inputs.shape(a), remedy)
    if tau.shape.rank == 6:
        remedy = (
            "antennas with delays of their own cannot be added up; trace with synthetic_array=True"
        )
        raise _checks.refuse("tau.shape", inputs.shape(tau), remedy)
    if not tau.shape.is_compatible_with([a.shape[axis] for axis in (0, 1, 3, 5)]):
        raise _checks.refuse(
            "tau.shape", inputs.shape(tau), "give [batch, num_rx, num_tx, num_paths]"
        )
    if a.shape[5] == 0:
        a, tau = tf.reduce_sum(a, 5, keepdims=True), tf.reduce_sum(tau, 3, keepdims=True)
    return a, inputs.finite("tau", tau, dtype.real_dtype)


def first_response(a: tf.Tensor, tau: tf.Tensor, frequencies: np.ndarray) -> tf.Tensor:
    """The frequency response at the first time step, in Sionna's layout with one symbol."""
    return tf.einsum("brmtnp,brtpf->brmtnf", a[..., 0], _turns(tau, frequencies))[..., None, :]


def normalized(a: tf.Tensor, coherence: tf.Tensor) -> tf.Tensor:
    """Scale each link to mean power 1 over a band, as Sionna's `normalize_channel` does.

    `coherence`, [batch, num_rx, num_tx, paths, paths], is the band's mean of exp(-j2πf(τp - τq)).
    """
    a = scaled(a, 1 / peak(a, [2, 4, 5, 6]))
    overlap = tf.einsum("brmtnps,brmtnqs->brtpq", a, tf.math.conj(a))
    total = tf.reduce_sum(overlap * coherence, [-2, -1])
    _, _, rx_ant, _, tx_ant, _, steps = inputs.dims(a)
    mean = tf.math.real(total) / tf.cast(rx_ant * tx_ant * steps, total.dtype.real_dtype)
    factor = tf.math.rsqrt(tf.maximum(mean, 1e-12))  # a blocked link stays zero
    return scaled(a, factor[:, :, None, :, None, None, None])


def subcarrier_coherence(tau: tf.Tensor, frequencies: np.ndarray) -> tf.Tensor:
    turns = _turns(tau, frequencies)
    return scaled(tf.matmul(turns, turns, adjoint_b=True), 1 / len(frequencies))


def band_coherence(tau: tf.Tensor, bandwidth: tf.Tensor) -> tf.Tensor:
    """Over a continuous band, whose mean power is the energy of a time channel's taps."""
    x = tf.maximum(np.pi * bandwidth * tf.abs(tau[..., None] - tau[..., None, :]), 1e-9)
    return tf.complex(tf.sin(x) / x, tf.zeros_like(x))


def _turns(tau: tf.Tensor, frequencies: np.ndarray) -> tf.Tensor:
    return phasor(tau[..., None] * (-2 * np.pi * frequencies))
