"""Reading the channel and the noise that a function on matrices is given."""

from sionna_hcb import _checks
from sionna_hcb.backend import inputs, ops
from sionna_hcb.backend.layout import axes, channel_matrices
from sionna_hcb.backend.linalg import peak, root, scaled
from sionna_hcb.backend.types import Tensor, TensorLike


def read_matrices(
    h: TensorLike, precision: str | None, many_users: bool = False
) -> tuple[Tensor, Tensor]:
    """Each matrix [..., rx, tx] divided by its peak, and that peak as [..., 1]."""
    h = inputs.as_tensors("h", h.matrix() if hasattr(h, "matrix") else h)
    if h.ndim == 7:
        _, num_rx, _, num_tx, *_ = axes(h)
        if h.shape[3] not in (1, None) or not (many_users or h.shape[1] in (1, None)):
            remedy = "separate devices cannot share weights; give one link, as h[:, :1, :, :1]"
            raise _checks.refuse("(num_rx, num_tx)", (num_rx, num_tx), remedy)
        h = channel_matrices(h)
    if h.ndim < 2:
        raise inputs.refuse_shape("h", h, "give [..., rx, tx], or Sionna's frequency response")
    h = inputs.finite("h", h, ops.float_types(inputs.precision(precision))[1])
    scale = peak(h, [-2, -1])
    return scaled(h, 1 / scale), scale[..., 0]


def relative_noise(no: TensorLike, scale: Tensor) -> Tensor:
    """`no` on the scale of matrices that were divided by `scale`."""
    no = inputs.noise_level("no", no, scale.shape[0], scale.dtype)
    return (ops.reshape(root(no), [-1] + [1] * (scale.ndim - 1)) / scale) ** 2
