"""Checks on the tensors that a layer is called with.

Types and shapes are checked while a graph is traced. Values are checked at once if they are
known, and by an assertion in a graph. XLA drops assertions, so `require` also returns a mask,
with which a layer spoils its output for every bad example.
"""

from collections.abc import Callable
from typing import Any

import keras
import numpy as np
import tensorflow as tf
from sionna.phy import config

from sionna_hcb import _checks

# For public entry points: the code here needs no AutoGraph, which would only slow tracing.
no_autograph = tf.autograph.experimental.do_not_convert


def with_autograph(function: Callable[..., Any], *args: Any) -> Any:
    """Call code that is not ours, and that may branch on tensors as Sionna's UMi does."""
    if tf.executing_eagerly():
        return function(*args)
    context = tf.__internal__.autograph.control_status_ctx()
    enabled = type(context)(type(context.status).ENABLED)
    return tf.__internal__.autograph.tf_convert(lambda *given: function(*given), enabled)(*args)


def observe(value: tf.Tensor, observer: Callable[[np.ndarray], None]) -> bool:
    """Show `value` to Python whenever it is computed. Returns False under XLA, which cannot."""
    if under_xla():
        return False
    if tf.executing_eagerly():
        observer(value.numpy())
    else:
        tf.numpy_function(observer, [tf.stop_gradient(value)], [])
    return True


def precision(value: str | None) -> str:
    return _checks.choice("precision", value or config.precision, ("single", "double"))


def start_generator() -> None:
    """Sionna makes its random generator on first use, which must not be inside a graph."""
    with tf.init_scope():
        _ = config.tf_rng


def table(values: np.ndarray, dtype: tf.DType) -> tf.Tensor:
    """A constant that outlives the graph in which its layer happens to be made."""
    with tf.init_scope():
        return tf.constant(values, dtype)


def under_xla() -> bool:
    return tf.__internal__.get_enclosing_xla_context() is not None


def count(name: str, value: Any) -> Any:
    """A positive size, as an int if it is known while tracing."""
    known = tf.get_static_value(value) if tf.is_tensor(value) else value
    return value if known is None and value is not None else _checks.integer(name, known)


def as_tensors(name: str, value: Any) -> Any:
    """Numbers, lists and arrays as tensors, with none of their precision lost."""
    if value is None or isinstance(value, tf.Tensor | keras.KerasTensor):
        return value
    if hasattr(value, "_fields"):
        return type(value)(*(as_tensors(name, part) for part in value))
    try:
        if any(tf.is_tensor(part) for part in tf.nest.flatten(value)):
            return tf.convert_to_tensor(value)
        array = np.asarray(value)
    except (TypeError, ValueError):
        array = np.array(None)
    if array.dtype.kind not in "iufc":
        raise _checks.refuse(name, value, "give a tensor, an array or a list of numbers")
    return tf.constant(array)


def require(
    name: str, value: tf.Tensor, valid: Callable[[tf.Tensor], tf.Tensor], remedy: str
) -> tf.Tensor:
    """Refuse `value` unless `valid(value)` holds everywhere, and return that mask."""
    mask = valid(value)
    known = value if tf.executing_eagerly() else tf.get_static_value(value)
    if known is not None:
        with tf.init_scope():
            good = np.asarray(mask if known is value else valid(tf.constant(known)))
        if not good.all():
            raise _checks.refuse(name, np.asarray(known)[~good].flat[0], remedy)
    elif not under_xla():
        # The raw operation, because TensorFlow 2.18 logs warnings about the usual one's branches.
        shown = tf.boolean_mask(tf.reshape(value, [-1]), ~tf.reshape(mask, [-1]))[:1]
        check = tf.raw_ops.Assert(condition=tf.size(shown) == 0, data=[f"{name}=", shown, remedy])
        with tf.control_dependencies([check]):
            return tf.identity(mask)
    return mask


def is_finite(x: tf.Tensor) -> tf.Tensor:
    return tf.math.is_finite(tf.math.real(x)) & tf.math.is_finite(tf.math.imag(x))


def require_finite(name: str, x: tf.Tensor) -> tf.Tensor:
    return require(name, x, is_finite, "give finite numbers, with no NaN or infinity")


def finite(name: str, x: tf.Tensor, dtype: tf.DType) -> tf.Tensor:
    """`x` in this type, checked. Under XLA a NaN or an infinity flows on to the output."""
    x = tf.cast(x, dtype)
    require_finite(name, x)
    return x


def spoil(x: tf.Tensor, valid: tf.Tensor) -> tf.Tensor:
    """`x`, with NaN wherever the input was not valid."""
    return tf.where(valid, x, tf.constant(np.nan, x.dtype))


def noise_level(name: str, no: tf.Tensor, batch_size: int | None, dtype: tf.DType) -> tf.Tensor:
    """A noise variance as [1] or [batch], with NaN for values that XLA lets through."""
    if no.dtype.is_complex:
        raise _checks.refuse(f"{name}.dtype", no.dtype.name, "give a real variance")
    first, *others = shape(no) or (1,)
    fits = first in (1, None, batch_size) or batch_size is None
    if not fits or any(size != 1 for size in others):
        raise _checks.refuse(f"{name}.shape", shape(no), "give one value, or one for each example")
    remedy = "give a finite variance ≥ 0; for an SNR in dB, give 10**(-snr_db / 10)"
    valid = require(name, no, lambda n: (n >= 0) & tf.math.is_finite(tf.cast(n, dtype)), remedy)
    return tf.reshape(spoil(tf.cast(no, dtype), valid), [-1])


def shape(x: tf.Tensor) -> tuple[int | None, ...]:
    """The static shape, for messages and checks."""
    return tuple(x.shape.as_list())


def dims(x: tf.Tensor) -> list[Any]:
    """The shape, with ints where it is static and tensors elsewhere."""
    return [tf.shape(x)[axis] if size is None else size for axis, size in enumerate(x.shape)]
