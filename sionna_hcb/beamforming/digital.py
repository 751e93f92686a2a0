"""The digital stage, designed on the equivalent channel between the ports.

Each function takes matrices h, [batch, ..., num_rx_ports, num_tx_ports], with any axes between,
such as subcarriers. `no` is one value, or one for each example.
"""

import math

from sionna.phy.mimo import rzf_precoding_matrix

from sionna_hcb import _checks
from sionna_hcb.backend import inputs, ops
from sionna_hcb.backend.linalg import peak, power, root, scaled, unit_norm
from sionna_hcb.backend.types import Tensor, TensorLike


@ops.entry_point
def svd_weights(
    h: TensorLike, num_streams: int, *, precision: str | None = None
) -> tuple[Tensor, Tensor]:
    """F_BB and W_BB that send streams along the strongest singular vectors of h, at equal power.

    Returns:
        f_bb: [..., num_tx_ports, num_streams], of total power 1.
        w_bb: [..., num_rx_ports, num_streams], with orthonormal columns.
        w_bbᴴ·h·f_bb is diagonal, falling and not negative. It holds zeros where h has too few
        paths.
    """
    h, _ = _normalized(h, precision)
    num_streams = _checks.integer("num_streams", num_streams, 1, min(h.shape[-2:]))
    # XLA has no complex SVD.
    right = ops.flip(ops.eigh(ops.matmul(h, h, adjoint_a=True))[1], -1)[..., :num_streams]
    left, triangle = ops.qr(h @ right)
    turn = ops.sign(ops.diag_part(triangle))[..., None, :]
    return scaled(right, num_streams**-0.5), left * ops.where(turn == 0, ops.ones_like(turn), turn)


@ops.entry_point
def rzf_weights(h: TensorLike, no: TensorLike, *, precision: str | None = None) -> Tensor:
    """F_BB that separates users, one for each row of h, with Sionna's regularised zero forcing.

    The regulariser is num_users·no, and never so small that users who share a beam give NaN.

    Returns:
        [..., num_tx_ports, num_users], with total power 1 shared equally.
    """
    h, scale = _normalized(h, precision)
    users = _checks.integer("num_users", h.shape[-2], 1, h.shape[-1])
    floor = 30 * ops.eps(scale) * (1 + ops.sum(power(h), [-2, -1]))
    alpha = ops.clip(users * _relative_noise(no, scale)[..., 0], floor, 1e9)
    weights = rzf_precoding_matrix(h, alpha, precision=inputs.precision(precision))
    return unit_norm(weights, [-2, -1])


@ops.entry_point
def spectral_efficiency(
    h: TensorLike, no: TensorLike, num_streams: int, *, precision: str | None = None
) -> Tensor:
    """Σ log2(1 + σ²/(num_streams·no)) over the strongest singular values σ of h, in bit/s/Hz.

    This is the rate of `svd_weights` at the ports. For the matrix between the antennas it is the
    fully digital bound with as many streams.

    >>> spectral_efficiency([[[2, 0], [0, 1]]], 4 / 15, num_streams=1).numpy().round(3).tolist()
    [4.0]
    """
    h, scale = _normalized(h, precision)
    num_streams = _checks.integer("num_streams", num_streams, 1, min(h.shape[-2:]))
    no = inputs.as_tensors("no", no)
    ops.require("no", no, lambda n: n != 0, "a noiseless rate is infinite; give no > 0")
    wide = h.shape[-2] < h.shape[-1]
    gram = ops.matmul(h, h, adjoint_a=not wide, adjoint_b=wide)
    gains = ops.eigh(gram)[0][..., -num_streams:]
    rounding = 8 * ops.eps(gains) * gains[..., -1:]
    gains = ops.where(gains <= rounding, ops.zeros_like(gains), gains)
    snr = gains / (num_streams * _relative_noise(no, scale))
    return ops.sum(ops.log1p(snr), -1) / math.log(2)


def _normalized(h: TensorLike, precision: str | None) -> tuple[Tensor, Tensor]:
    """Each matrix divided by its peak, and that peak as [..., 1]."""
    h = inputs.as_tensors("h", h)
    if h.ndim < 2 or h.ndim == 7:  # Sionna's layout has the antennas in the middle
        raise inputs.refuse_shape("h", h, "give [..., rx, tx], as from channel_matrices(h)")
    h = inputs.finite("h", h, ops.float_types(inputs.precision(precision))[1])
    scale = peak(h, [-2, -1])
    return scaled(h, 1 / scale), scale[..., 0]


def _relative_noise(no: TensorLike, scale: Tensor) -> Tensor:
    no = inputs.noise_level("no", no, scale.shape[0], scale.dtype)
    return (ops.reshape(root(no), [-1] + [1] * (scale.ndim - 1)) / scale) ** 2
