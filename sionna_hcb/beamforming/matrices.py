"""Reading the channel and the noise that a function on matrices is given."""

from typing import Protocol, TypeAlias

from sionna_hcb.backend import inputs, ops
from sionna_hcb.backend.layout import as_matrices
from sionna_hcb.backend.linalg import peak, root, scaled
from sionna_hcb.backend.types import Tensor, TensorLike

MAX_RELATIVE_NOISE = 1e12  # the cap on a noise variance, on the scale where the channel's peak is 1


class HasMatrix(Protocol):
    """A channel that can form its own matrices, as a `Multipath` can."""

    def matrix(self) -> Tensor: ...


MatricesLike: TypeAlias = TensorLike | HasMatrix


def channel_tensor(h: MatricesLike) -> Tensor:
    """Return a channel as one tensor. If it is kept as paths, that is its matrices."""
    return inputs.as_tensors("h", h.matrix() if hasattr(h, "matrix") else h)


def read_matrices(
    h: MatricesLike, precision: str | None, many_users: bool = False, num_tx_ant: int | None = None
) -> tuple[Tensor, Tensor]:
    """Check a channel, and return its matrices, each divided by its peak, and those peaks.

    The matrices are [batch, ..., rx, tx], and the peaks [batch, ..., 1]. `many_users` and
    `num_tx_ant` tell `as_matrices` how to read Sionna's frequency response.
    """
    matrices = as_matrices(channel_tensor(h), many_users, num_tx_ant)
    _, cdtype = ops.float_types(inputs.precision(precision))
    matrices = inputs.finite("h", matrices, cdtype)
    scale = peak(matrices, [-2, -1])
    return scaled(matrices, 1 / scale), scale[..., 0]


def relative_noise(no: TensorLike, scale: Tensor) -> Tensor:
    """Return the noise variance of matrices that were divided by `scale`, in the shape of that."""
    variance = inputs.noise_level("no", no, scale.shape[0], scale.dtype)
    deviation = along_batch(root(variance), scale.ndim)
    return (deviation / scale) ** 2


def along_batch(values: Tensor, ndim: int) -> Tensor:
    """Return values [batch] as [batch, 1, ..., 1], with `ndim` axes."""
    return ops.reshape(values, [-1] + [1] * (ndim - 1))


def on_one_scale(band: Tensor, scale: Tensor, no: TensorLike | None) -> tuple[Tensor, Tensor]:
    """Bring the matrices of each example to one scale, which is the largest among them.

    Args:
        band: matrices [batch, count, rx, tx], each of which was divided by its own scale.
        scale: those scales, [batch, ...] with `count` values for each example.
        no: the noise variance before any scaling, or None for no noise.

    Returns:
        The matrices and the noise variance [batch] on the common scale, without a gradient.
    """
    scale = ops.reshape(scale, ops.dims(band)[:2])  # [batch, count]
    largest = ops.max(scale, 1)
    relative_no = relative_noise(0 if no is None else no, largest)
    relative_no = ops.minimum(relative_no, MAX_RELATIVE_NOISE)
    relative_scale = scale / largest[:, None]
    band = scaled(band, relative_scale[..., None, None])
    return ops.stop_gradient(band), ops.stop_gradient(relative_no)


def leading_axes_clash(matrices: Tensor, x: Tensor) -> bool:
    """Return whether the axes before a matrix fail to broadcast to the first axes of `x`.

    A size that a graph does not know clashes with nothing.
    """
    pairs = zip(matrices.shape[:-2], x.shape, strict=False)
    return any(own not in (1, None, size) and size is not None for own, size in pairs)
