"""Small pieces of complex algebra that compile under XLA and do not depend on scale."""

from sionna_hcb.backend import ops
from sionna_hcb.backend.types import Axis, Tensor

WORKING_SET = 2**21  # values in one intermediate tensor, where a computation is done in pieces


def parts(x: Tensor) -> tuple[Tensor, Tensor]:
    return ops.real(x), ops.imag(x)


def power(x: Tensor) -> Tensor:
    """|x|², with a gradient at zero."""
    return ops.square(ops.real(x)) + ops.square(ops.imag(x))


scaled = ops.scaled
times = ops.times


def root(x: Tensor) -> Tensor:
    """√x, with a gradient of 0 at 0 in place of infinity. A NaN stays NaN."""
    zero = x <= 0
    return ops.where(zero, ops.zeros_like(x), ops.sqrt(ops.where(zero, ops.ones_like(x), x)))


def phasor(phase: Tensor) -> Tensor:
    return ops.complex(ops.cos(phase), ops.sin(phase))


def peak(x: Tensor, axis: Axis) -> Tensor:
    """A positive scale to divide by, so that squares neither underflow nor overflow."""
    size = ops.maximum(ops.abs(ops.real(x)), ops.abs(ops.imag(x)))
    return ops.stop_gradient(ops.maximum(ops.max(size, axis, keepdims=True), 1e-36))


def unit_norm(x: Tensor, axis: Axis) -> Tensor:
    """`x` at unit norm over these axes. Zeros stay zeros."""
    x = scaled(x, 1 / peak(x, axis))
    return scaled(x, ops.rsqrt(ops.sum(power(x), axis, keepdims=True) + 1e-20))


def orthonormalizer(columns: Tensor) -> Tensor:
    """The triangular T, [..., k, k], for which `columns @ T` has orthonormal columns.

    This is Gram-Schmidt, so the first column keeps its direction. A column that adds nothing
    to those before it becomes zero. QR would invent a beam there that the hardware lacks.
    """
    size = columns.shape[-1]
    basis: list[Tensor] = []
    weights: list[Tensor] = []
    for k, column in enumerate(ops.unstack(columns, axis=-1)):
        weight = ops.eye(size, columns.dtype)[k]
        whole = ops.sum(power(column), -1, keepdims=True)
        for earlier, its_weight in 2 * list(zip(basis, weights, strict=True)):  # twice, to be exact
            overlap = ops.sum(ops.conj(earlier) * column, -1, keepdims=True)
            column = column - overlap * earlier
            weight = weight - overlap * its_weight
        left = ops.sum(power(column), -1, keepdims=True)
        factor = ops.cast(left > 1e-5 * whole, left.dtype) * ops.rsqrt(left + 1e-20)
        basis.append(scaled(column, factor))
        weights.append(scaled(weight, factor))
    return ops.stack(weights, axis=-1)


def block_diagonal(x: Tensor, count: int) -> Tensor:
    """`count` copies of the matrices `x` along a diagonal."""
    *lead, rows, cols = ops.dims(x)
    blocks = ops.eye(count, x.dtype)[:, None, :, None] * x[..., None, :, None, :]
    return ops.reshape(blocks, [*lead, count * rows, count * cols])


def mean_amplitude(x: Tensor, axis: Axis) -> Tensor:
    """The root mean square over these axes, which are kept."""
    scale = peak(x, axis)
    return scale * root(ops.mean(power(scaled(x, 1 / scale)), axis, keepdims=True))


def reciprocal(x: Tensor) -> Tensor:
    """1/x, and 0 for 0."""
    return ops.cast(x != 0, x.dtype) / ops.where(x == 0, ops.ones_like(x), x)


def coloured(white: Tensor, covariance: Tensor) -> Tensor:
    """L·white, [..., k, n], where L·Lᴴ is a covariance [..., k, k] with a diagonal near 1.

    This is Cholesky's L, written out so that the covariance may be singular.
    """
    total = ops.zeros_like(white)
    for k in range(covariance.shape[-1]):
        column = covariance[..., k : k + 1]
        pivot = ops.real(column[..., k : k + 1, :])
        factor = ops.cast(pivot > 1e-5, pivot.dtype) * ops.rsqrt(ops.maximum(pivot, 1e-5))
        column = scaled(column, factor)
        total = total + times(column, white[..., k : k + 1, :])
        covariance = covariance - times(column, ops.conj(ops.matrix_transpose(column)))
    return total


def adjoint(x: Tensor) -> Tensor:
    return ops.conj(ops.matrix_transpose(x))


def product(a: Tensor, b: Tensor) -> Tensor:
    """a @ b, with leading axes matched from the batch onward."""
    while a.ndim < b.ndim:
        a = a[..., None, :, :]
    while b.ndim < a.ndim:
        b = b[..., None, :, :]
    return a @ b


def squared_singular_values(x: Tensor) -> Tensor:
    """In rising order, with 0 for those that are only rounding errors."""
    if 1 in tuple(x.shape[-2:]):
        return ops.sum(power(x), [-2, -1])[..., None]
    wide = x.shape[-2] < x.shape[-1]
    values = ops.eigh(ops.matmul(x, x, adjoint_a=not wide, adjoint_b=wide))[0]
    rounding = 8 * ops.eps(values) * values[..., -1:]
    return ops.where(values <= rounding, ops.zeros_like(values), values)


def whitener(columns: Tensor) -> tuple[Tensor, Tensor]:
    """T, for which `columns @ T` has orthonormal or zero columns, and the unitary in it.

    Unlike `orthonormalizer` it keeps no column's direction, and its graph has a fixed size.
    """
    values, vectors = ops.eigh(ops.matmul(columns, columns, adjoint_a=True))
    kept = ops.cast(values > 300 * ops.eps(values) * values[..., -1:], values.dtype)
    return scaled(vectors, (kept * ops.rsqrt(ops.maximum(values, 1e-20)))[..., None, :]), vectors


def detours(along: Tensor, squared: Tensor, nearness: Tensor) -> tuple[Tensor, Tensor]:
    """Those of `arrays.near_field.spherical`, for u·p and |p|² from the centre, and rₙ/r."""
    ratio = ops.sqrt(ops.maximum(1 - 2 * nearness * along + nearness**2 * squared, 1e-6))
    return nearness * (squared - along**2) / (ratio + 1 - nearness * along), ratio
