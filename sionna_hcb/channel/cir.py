"""Impulse responses (a, tau) in Sionna's layout, without ever expanding them to a whole band."""

from typing import Any

import numpy as np
import tensorflow as tf

from sionna_hcb import _checks
from sionna_hcb.channel.saleh_valenzuela import SalehValenzuela
from sionna_hcb.layers import inputs
from sionna_hcb.layers.linalg import peak, phasor, scaled
from sionna_hcb.layers.search import BeamSearch


def draw(model: Any, batch_size: Any, num_time_steps: Any, sampling_frequency: Any) -> Any:
    """The (a, tau) of a channel model, or of ray-traced paths once for each example."""
    if not hasattr(model, "cir"):
        return model(batch_size, num_time_steps, sampling_frequency)[:2]
    cir = model.cir(
        sampling_frequency=float(sampling_frequency),
        num_time_steps=int(num_time_steps),
        out_type="numpy",
    )
    copies = inputs.count("batch_size", 1 if batch_size is None else batch_size)
    return [tf.tile(tf.constant(part)[None], [copies] + [1] * part.ndim) for part in cir]


def checked_model(model: Any, search: BeamSearch) -> Any:
    if not callable(model) and not hasattr(model, "cir"):
        raise _checks.refuse("channel_model", model, "give a Sionna ChannelModel or rt.Paths")
    if isinstance(model, SalehValenzuela):
        for array, tree in ((model.tx_array, search.tx), (model.rx_array, search.rx)):
            if array.num_ant == tree.geometry.num_ant and array.rows != tree.geometry.rows:
                remedy = f"its codebook is for {tree.geometry}; give both the same array"
                raise _checks.refuse("channel_model's array", (array.rows, array.cols), remedy)
    return model


def checked(a: Any, tau: Any, dtype: tf.DType) -> tuple[tf.Tensor, tf.Tensor]:
    """A batch of responses with one delay for each path, and at least one path."""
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


def normalized(a: tf.Tensor, tau: tf.Tensor, frequencies: np.ndarray) -> tf.Tensor:
    """Scale each link to mean power 1 on these frequencies, as Sionna's `normalize_channel`."""
    a, turns = scaled(a, 1 / peak(a, [2, 4, 5, 6])), _turns(tau, frequencies)
    overlap = tf.einsum("brmtnps,brmtnqs->brtpq", a, tf.math.conj(a))
    total = tf.reduce_sum(overlap * tf.matmul(turns, turns, adjoint_b=True), [-2, -1])
    _, _, rx_ant, _, tx_ant, _, steps = inputs.dims(a)
    mean = tf.math.real(total) / tf.cast(rx_ant * tx_ant * steps * len(frequencies), tau.dtype)
    factor = tf.math.divide_no_nan(tf.ones_like(mean), tf.sqrt(tf.nn.relu(mean)))
    return scaled(a, factor[:, :, None, :, None, None, None])


def _turns(tau: tf.Tensor, frequencies: np.ndarray) -> tf.Tensor:
    return phasor(tau[..., None] * (-2 * np.pi * frequencies))
