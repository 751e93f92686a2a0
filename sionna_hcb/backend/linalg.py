"""Small pieces of complex algebra that compile under XLA and do not depend on scale.

Several work on real and imaginary parts, because XLA does not vectorise complex loops on a CPU.
"""

from collections.abc import Callable
from typing import Any

import tensorflow as tf

from sionna_hcb.backend.inputs import dims, under_xla

WORKING_SET = 2**21  # values in one intermediate tensor, where a computation is done in pieces


def parts(x: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
    return tf.math.real(x), tf.math.imag(x)


def power(x: tf.Tensor) -> tf.Tensor:
    """|x|², with a gradient at zero."""
    return tf.square(tf.math.real(x)) + tf.square(tf.math.imag(x))


def scaled(x: tf.Tensor, factor: Any) -> tf.Tensor:
    """Complex `x` times a real factor."""
    return tf.complex(tf.math.real(x) * factor, tf.math.imag(x) * factor)


def root(x: tf.Tensor) -> tf.Tensor:
    """√x, with a gradient of 0 at 0 in place of infinity. A NaN stays NaN."""
    zero = x <= 0
    return tf.where(zero, tf.zeros_like(x), tf.sqrt(tf.where(zero, tf.ones_like(x), x)))


def as_reals(a: tf.Tensor) -> tf.Tensor:
    """[..., 2n]: real and imaginary parts in turn. Only XLA needs a copy for this."""
    *lead, size = dims(a)
    pairs = tf.stack(parts(a), -1) if under_xla() else _pairs_in_place(a)
    return tf.reshape(pairs, [*lead, 2 * size])


@tf.custom_gradient
def _pairs_in_place(a: tf.Tensor) -> tuple[tf.Tensor, Callable[[tf.Tensor], tf.Tensor]]:
    pairs = tf.stop_gradient(tf.bitcast(a, a.dtype.real_dtype))
    return pairs, lambda slope: tf.complex(*tf.unstack(slope, axis=-1))


def real_form(b: tf.Tensor) -> tf.Tensor:
    """[..., 2, 2n]: the rows that turn `as_reals(a)` into both parts of Σ a·b."""
    re, im = parts(b)
    return tf.stack([as_reals(tf.complex(re, -im)), as_reals(tf.complex(im, re))], -2)


def each_row(x: tf.Tensor, table: tf.Tensor) -> tf.Tensor:
    """[..., *table.shape[:-1]]: the product of the last axis of x with each row of a table.

    Not an einsum: in TensorFlow 2.18, a float32 einsum of two matrices can be silently wrong.
    """
    *lead, size = dims(x)
    product = tf.matmul(tf.reshape(x, [-1, size]), tf.reshape(table, [-1, size]), transpose_b=True)
    return tf.reshape(product, [*lead, *dims(table)[:-1]])


def times(a: tf.Tensor, b: tf.Tensor) -> tf.Tensor:
    (a_re, a_im), (b_re, b_im) = parts(a), parts(b)
    return tf.complex(a_re * b_re - a_im * b_im, a_re * b_im + a_im * b_re)


def phasor(phase: tf.Tensor) -> tf.Tensor:
    return tf.complex(tf.cos(phase), tf.sin(phase))


def peak(x: tf.Tensor, axis: Any) -> tf.Tensor:
    """A positive scale to divide by, so that squares neither underflow nor overflow."""
    size = tf.maximum(tf.abs(tf.math.real(x)), tf.abs(tf.math.imag(x)))
    return tf.stop_gradient(tf.maximum(tf.reduce_max(size, axis, keepdims=True), 1e-36))


def unit_norm(x: tf.Tensor, axis: Any) -> tf.Tensor:
    """`x` at unit norm over these axes. Zeros stay zeros."""
    x = scaled(x, 1 / peak(x, axis))
    return scaled(x, tf.math.rsqrt(tf.reduce_sum(power(x), axis, keepdims=True) + 1e-20))


def orthonormalizer(columns: tf.Tensor) -> tf.Tensor:
    """The triangular T, [..., k, k], for which `columns @ T` has orthonormal columns.

    This is Gram-Schmidt, so the first column keeps its direction. A column that adds nothing
    to those before it becomes zero. QR would invent a beam there that the hardware lacks.
    """
    size = columns.shape[-1]
    basis: list[tf.Tensor] = []
    weights: list[tf.Tensor] = []
    for k, column in enumerate(tf.unstack(columns, axis=-1)):
        weight = tf.one_hot(k, size, dtype=columns.dtype.real_dtype)
        weight = tf.cast(weight, columns.dtype)
        whole = tf.reduce_sum(power(column), -1, keepdims=True)
        for earlier, its_weight in 2 * list(zip(basis, weights, strict=True)):  # twice, to be exact
            overlap = tf.reduce_sum(tf.math.conj(earlier) * column, -1, keepdims=True)
            column, weight = column - overlap * earlier, weight - overlap * its_weight
        left = tf.reduce_sum(power(column), -1, keepdims=True)
        factor = tf.cast(left > 1e-5 * whole, left.dtype) * tf.math.rsqrt(left + 1e-20)
        basis.append(scaled(column, factor))
        weights.append(scaled(weight, factor))
    return tf.stack(weights, axis=-1)


def block_diagonal(x: tf.Tensor, count: int) -> tf.Tensor:
    """`count` copies of the matrices `x` along a diagonal."""
    *lead, rows, cols = dims(x)
    blocks = tf.eye(count, dtype=x.dtype)[:, None, :, None] * x[..., None, :, None, :]
    return tf.reshape(blocks, [*lead, count * rows, count * cols])


def best_of(values: tf.Tensor, count: int = 1) -> tf.Tensor:
    """The indices of the largest values on the last axis, largest first."""
    if count == 1:
        return tf.argmax(values, -1, tf.int32)[..., None]
    return tf.math.top_k(values, count).indices


def pick(values: tf.Tensor, indices: tf.Tensor) -> tf.Tensor:
    """Index the second axis of `values` with each row's own indices."""
    return tf.gather(values, indices, batch_dims=1)


def repeat(step: Callable[..., tuple[Any, ...]], count: Any, *state: Any) -> tuple[Any, ...]:
    """`state = step(i, *state)` for i below `count`, in one copy of the graph, one at a time."""
    return tf.while_loop(
        lambda i, *_: i < count,
        lambda i, *values: (i + 1, *step(i, *values)),
        (0, *state),
        parallel_iterations=1,
        maximum_iterations=count,  # which XLA needs for a gradient
    )[1:]
