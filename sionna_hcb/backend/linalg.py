"""Small pieces of complex algebra that compile under XLA and do not depend on scale."""

from sionna_hcb.backend import ops
from sionna_hcb.backend.types import Axis, Tensor

WORKING_SET = 2**21  # values in one intermediate tensor, where a computation is done in pieces

_LEAST_SCALE = 1e-36  # whose reciprocal is still finite in single precision
_LEAST_POWER = 1e-20  # added under a root, so that zeros give zeros and not NaN
_NEW_SHARE = 1e-5  # of a column's power: less than this outside the others' span is rounding


def parts(x: Tensor) -> tuple[Tensor, Tensor]:
    """Return the real and the imaginary part."""
    return ops.real(x), ops.imag(x)


def power(x: Tensor) -> Tensor:
    """Return |x|², in a form that has a gradient at zero."""
    return ops.square(ops.real(x)) + ops.square(ops.imag(x))


scaled = ops.scaled
times = ops.times


def root(x: Tensor) -> Tensor:
    """Return √x, with a gradient of 0 at 0 in place of infinity. A NaN stays NaN."""
    zero = x <= 0
    return ops.where(zero, ops.zeros_like(x), ops.sqrt(ops.where(zero, ops.ones_like(x), x)))


def phasor(phase: Tensor) -> Tensor:
    """Return exp(j·phase)."""
    return ops.complex(ops.cos(phase), ops.sin(phase))


def peak(x: Tensor, axis: Axis) -> Tensor:
    """Return the largest real or imaginary part over these axes, which are kept.

    It is a positive scale to divide by, so that squares neither underflow nor overflow.
    """
    size = ops.maximum(ops.abs(ops.real(x)), ops.abs(ops.imag(x)))
    return ops.stop_gradient(ops.maximum(ops.max(size, axis, keepdims=True), _LEAST_SCALE))


def unit_norm(x: Tensor, axis: Axis) -> Tensor:
    """Scale `x` to unit norm over these axes. Zeros stay zeros."""
    x = scaled(x, 1 / peak(x, axis))
    return scaled(x, ops.rsqrt(ops.sum(power(x), axis, keepdims=True) + _LEAST_POWER))


def orthonormalizer(columns: Tensor) -> Tensor:
    """Return the triangular T, [..., k, k], for which `columns @ T` has orthonormal columns.

    This is Gram-Schmidt, so the first column keeps its direction. A column that adds nothing
    to those before it becomes zero. QR would invent a beam there that the hardware lacks.
    """
    size = columns.shape[-1]
    basis: list[Tensor] = []
    weights: list[Tensor] = []
    for k, column in enumerate(ops.unstack(columns, axis=-1)):
        weight = ops.eye(size, columns.dtype)[k]
        whole = ops.sum(power(column), -1, keepdims=True)
        for _ in range(2):  # the second pass removes what rounding left of the first
            for earlier, its_weight in zip(basis, weights, strict=True):
                overlap = ops.sum(ops.conj(earlier) * column, -1, keepdims=True)
                column = column - overlap * earlier
                weight = weight - overlap * its_weight
        left = ops.sum(power(column), -1, keepdims=True)
        factor = ops.cast(left > _NEW_SHARE * whole, left.dtype) * ops.rsqrt(left + _LEAST_POWER)
        basis.append(scaled(column, factor))
        weights.append(scaled(weight, factor))
    return ops.stack(weights, axis=-1)


def block_diagonal(x: Tensor, count: int) -> Tensor:
    """Return matrices that have `count` copies of the matrices `x` along their diagonal."""
    *lead, rows, cols = ops.dims(x)
    # [..., count, rows, count, cols]
    blocks = ops.eye(count, x.dtype)[:, None, :, None] * x[..., None, :, None, :]
    return ops.reshape(blocks, [*lead, count * rows, count * cols])


def mean_amplitude(x: Tensor, axis: Axis) -> Tensor:
    """Return the root mean square over these axes, which are kept."""
    scale = peak(x, axis)
    return scale * root(ops.mean(power(scaled(x, 1 / scale)), axis, keepdims=True))


def reciprocal(x: Tensor) -> Tensor:
    """Return 1/x, and 0 for 0."""
    return ops.cast(x != 0, x.dtype) / ops.where(x == 0, ops.ones_like(x), x)


def coloured(white: Tensor, covariance: Tensor) -> Tensor:
    """Give white noise [..., k, n] a covariance [..., k, k] whose diagonal is near 1.

    The result is L·white for Cholesky's L, which is written out so that the covariance may be
    singular. The leading axes of the covariance are broadcast to those of the noise.
    """
    while covariance.ndim < white.ndim:
        covariance = covariance[None]
    # There are many matrices and each is tiny, so loops are much faster with the matrices' axes
    # in front.
    remaining = _matrix_axes_first(covariance)  # [k, k, ...]
    rows = []
    lower_rows = ops.zeros([], white.dtype)  # what the columns so far add to the rows still open
    for source in ops.unstack(_matrix_axes_first(white)):  # [n, ...]
        pivot = ops.real(remaining[0, 0])
        is_new = ops.cast(pivot > _NEW_SHARE, pivot.dtype)
        factor = is_new * ops.rsqrt(ops.maximum(pivot, _NEW_SHARE))
        column = scaled(remaining[:, 0], factor)  # of L, from its diagonal down
        lower_rows = lower_rows + times(column[:, None], source[None])
        rows.append(lower_rows[0])
        lower_rows = lower_rows[1:]
        below = column[1:]
        remaining = remaining[1:, 1:] - times(below[:, None], ops.conj(below)[None])
    return ops.transpose(ops.stack(rows), [*range(2, white.ndim), 0, 1])


def _matrix_axes_first(x: Tensor) -> Tensor:
    """Return [..., a, b] as [a, b, ...], in memory too, which PyTorch's transpose does not do."""
    *lead, rows, columns = ops.dims(x)
    each_entry = ops.reshape(x, [-1, rows * columns])
    in_new_order = ops.reshape(ops.matrix_transpose(each_entry), [-1])
    return ops.reshape(in_new_order, [rows, columns, *lead])


def adjoint(x: Tensor) -> Tensor:
    """Return the conjugate transpose of the matrices `x`."""
    return ops.conj(ops.matrix_transpose(x))


def product(a: Tensor, b: Tensor) -> Tensor:
    """Return a @ b, where the leading axes are matched from the first onward, not from the last."""
    while a.ndim < b.ndim:
        a = a[..., None, :, :]
    while b.ndim < a.ndim:
        b = b[..., None, :, :]
    return a @ b


def squared_singular_values(x: Tensor) -> Tensor:
    """Return the squared singular values in rising order, with 0 for mere rounding errors."""
    if 1 in tuple(x.shape[-2:]):
        return ops.sum(power(x), [-2, -1])[..., None]
    wide = x.shape[-2] < x.shape[-1]
    smaller_gram = ops.matmul(x, x, adjoint_a=not wide, adjoint_b=wide)
    values, _ = ops.eigh(smaller_gram)
    rounding = 8 * ops.eps(values) * values[..., -1:]
    return ops.where(values <= rounding, ops.zeros_like(values), values)


def whitener(columns: Tensor) -> tuple[Tensor, Tensor]:
    """Return T, for which `columns @ T` has orthonormal or zero columns, and T's unitary factor.

    Unlike `orthonormalizer` it keeps no column's direction, and its graph has a fixed size.
    """
    values, vectors = ops.eigh(ops.matmul(columns, columns, adjoint_a=True))
    rounding = 300 * ops.eps(values) * values[..., -1:]
    kept = ops.cast(values > rounding, values.dtype)
    factors = kept * ops.rsqrt(ops.maximum(values, _LEAST_POWER))  # [..., k]
    return scaled(vectors, factors[..., None, :]), vectors


def detours(along: Tensor, squared: Tensor, nearness: Tensor) -> tuple[Tensor, Tensor]:
    """Return how a spherical wave differs from a plane one, as `arrays.near_field.spherical` does.

    Args:
        along: u·p, for the direction u and each antenna's position p from the array's centre.
        squared: |p|².
        nearness: 1/r, for the source's distance r from the centre.

    Returns: The path to each antenna beyond the plane wave's, and its length rₙ as the ratio rₙ/r.
    """
    ratio = ops.sqrt(ops.maximum(1 - 2 * nearness * along + nearness**2 * squared, 1e-6))
    detour = nearness * (squared - along**2) / (ratio + 1 - nearness * along)
    return detour, ratio
