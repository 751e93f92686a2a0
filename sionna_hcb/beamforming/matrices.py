"""Reading the channel and the noise that a function on matrices is given."""

from sionna_hcb.backend import inputs, ops
from sionna_hcb.backend.layout import as_matrices
from sionna_hcb.backend.linalg import peak, root, scaled
from sionna_hcb.backend.types import Tensor, TensorLike


def read_matrices(
    h: TensorLike, precision: str | None, many_users: bool = False, num_tx_ant: int | None = None
) -> tuple[Tensor, Tensor]:
    """Each matrix [..., rx, tx] divided by its peak, and that peak as [..., 1]."""
    h = inputs.as_tensors("h", h.matrix() if hasattr(h, "matrix") else h)
    h = as_matrices(h, many_users, num_tx_ant)
    h = inputs.finite("h", h, ops.float_types(inputs.precision(precision))[1])
    scale = peak(h, [-2, -1])
    return scaled(h, 1 / scale), scale[..., 0]


def relative_noise(no: TensorLike, scale: Tensor) -> Tensor:
    """`no` on the scale of matrices that were divided by `scale`."""
    no = inputs.noise_level("no", no, scale.shape[0], scale.dtype)
    return (ops.reshape(root(no), [-1] + [1] * (scale.ndim - 1)) / scale) ** 2


def on_one_scale(band: Tensor, scale: Tensor, no: TensorLike) -> tuple[Tensor, Tensor]:
    """Matrices [batch, count, rx, tx] that were each divided by `scale`, and `no`, [batch].

    Both are now over each example's largest scale, and have no gradient. None is no noise.
    """
    scale = ops.reshape(scale, ops.dims(band)[:2])
    largest = ops.max(scale, 1)
    relative_no = ops.minimum(relative_noise(0 if no is None else no, largest), 1e12)
    band = scaled(band, (scale / largest[:, None])[..., None, None])
    return ops.stop_gradient(band), ops.stop_gradient(relative_no)
