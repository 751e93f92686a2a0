"""Rates in bit/s/Hz with Gaussian signals, one for each matrix of h, as `digital` reads it."""

import math

import numpy as np

from sionna_hcb import _checks
from sionna_hcb.backend import inputs, ops
from sionna_hcb.backend.layout import by_user, dual_downlink
from sionna_hcb.backend.linalg import (
    adjoint,
    orthonormalizer,
    peak,
    power,
    product,
    scaled,
    squared_singular_values,
    unit_norm,
)
from sionna_hcb.backend.types import Tensor, TensorLike
from sionna_hcb.beamforming.allocation import sinr
from sionna_hcb.beamforming.digital import water_filled
from sionna_hcb.beamforming.matrices import read_matrices, relative_noise
from sionna_hcb.beamforming.weights import UplinkWeights

MAX_POWER = 1.05  # on average, beyond which weights were surely not normalised


@ops.entry_point
def spectral_efficiency(
    h: TensorLike,
    no: TensorLike,
    num_streams: int,
    *,
    water_filling: bool = False,
    precision: str | None = None,
) -> Tensor:
    """Σ log2(1 + σ²/(num_streams·no)) over the strongest singular values σ of h, in bit/s/Hz.

    This is the rate of `svd_weights` at the ports. For the matrix between the antennas it is the
    fully digital bound with as many streams. It shares out a power of 1 itself, so **for weights
    that you already have, use `achievable_rate`**: on wᴴ·H·f this would split the power twice.

    Args:
        h: [batch, ..., rx, tx], or Sionna's frequency response of one link.
        no: the noise variance, one value or [batch].
        water_filling: share the power as well as can be (Telatar, 1999), and not equally.

    Returns:
        [batch, ...].

    >>> spectral_efficiency([[[2, 0], [0, 1]]], 4 / 15, num_streams=1).numpy().round(3).tolist()
    [4.0]
    """
    h, scale = read_matrices(h, precision)
    num_streams = _checks.integer("num_streams", num_streams, 1, min(h.shape[-2:]))
    gains = ops.flip(squared_singular_values(h), -1)[..., :num_streams]
    no = _noise(no, scale)
    return _bits(gains * (water_filled(gains, no) if water_filling else 1 / num_streams) / no)


@ops.entry_point
def achievable_rate(
    h: TensorLike, f: TensorLike, w: TensorLike, no: TensorLike, *, precision: str | None = None
) -> Tensor:
    """log2 det(I + (no·WᴴW)⁻¹·WᴴHF·FᴴHᴴW), the rate of given weights (El Ayach et al., 2014).

    F is used as it is, so its squared norm is the transmit power, and more than 1 warns. The
    combiner colours the noise, so only the space that its columns span counts.

    Args:
        h: [batch, ..., rx, tx], or Sionna's frequency response of one link.
        f, w: [batch, ..., tx, num_streams] and [batch, ..., rx, outputs], such as the `f` and `w`
            of `hybrid_weights`. They may lack the later leading axes, or all. A `w` of None keeps
            every antenna.
        no: the noise variance, one value or [batch].

    Returns:
        [batch, ...], in bit/s/Hz.

    >>> f, w = [[1], [0]], [[5], [0]]
    >>> achievable_rate([[[2, 0], [0, 1]]], f, w, 4 / 15).numpy().round(3).tolist()
    [4.0]
    """
    h, scale = read_matrices(h, precision, num_tx_ant=_antennas(f))
    received = product(h, _precoder(f, h))
    if w is not None:
        w = unit_norm(_weights("w", w, h, -2), -2)
        received = product(adjoint(w @ orthonormalizer(w)), received)
    return _bits(squared_singular_values(received) / _noise(no, scale))


@ops.entry_point
def sum_rate(
    h: TensorLike,
    f: TensorLike,
    no: TensorLike,
    *,
    w: TensorLike = None,
    precision: str | None = None,
) -> Tensor:
    """Σ log2(1 + SINR) over users, who each hear their own stream and the others as noise.

    SINR_k = |h_k·f_k|²/(no + Σ |h_k·f_j|² over j ≠ k), as in Alkhateeb, Leus and Heath
    (arXiv:1409.5162). For a user with several antennas, h_k is its row behind its combiner.

    Args:
        h: [batch, ..., users, tx], [batch, ..., users, rx, tx], or Sionna's frequency response of
            one transmitter. The columns of `f` tell which.
        f: [batch, ..., tx, users], used as it is; a total power above 1 warns. Or all that
            `multi_user_weights` returned, with its combiners. If that was for the uplink, so is the
            rate: each of the station's outputs has one user's stream, and the others as noise.
        no: the noise variance, one value or [batch].
        w: [batch, users, ..., rx, 1]. By default each user has its best linear combiner.

    Returns:
        [batch, ...], in bit/s/Hz.

    >>> h = [[[1, 0], [0, 1]]]  # two users, who each hear one antenna
    >>> f = [[0.5**0.5, 0], [0, 0.5**0.5]]
    >>> sum_rate(h, f, no=0.5).numpy().round(3).tolist()
    [2.0]
    """
    h = h.matrix() if hasattr(h, "matrix") else h
    if isinstance(f, UplinkWeights):
        return _uplink_rate(inputs.as_tensors("h", h), f.f, f.w if w is None else w, no, precision)
    if hasattr(f, "w_rf"):
        f, w = f.f, (f.w if w is None else w)
    h = inputs.as_tensors("h", h)
    f = inputs.as_tensors("f", f)
    if w is not None or _has_antennas_of_users(h, f):
        return _sum_rate_with_combiners(by_user(h), f, no, w, precision)
    h, scale = read_matrices(h, precision, many_users=True, num_tx_ant=_antennas(f))
    return _bits(sinr(product(h, _for_users(f, h, h.shape[-2])), _noise(no, scale)))


def _has_antennas_of_users(h: Tensor, f: Tensor) -> bool:
    if h.ndim < 4 or f.ndim < 2:
        return False
    if h.ndim == 7:
        return bool(f.shape[-1] == h.shape[1] and h.shape[2] != 1)
    could_have = f.shape[-1] == h.shape[-3] and f.ndim < h.ndim and h.ndim != 6
    if could_have and f.shape[-1] == h.shape[-2] > 1:
        _checks.warn(
            f"h.shape={inputs.shape(h)} is read as [batch, ..., users, tx]; for users with several "
            "antennas give w, or all that multi_user_weights returned"
        )
    return bool(could_have and f.shape[-1] != h.shape[-2])


def _sum_rate_with_combiners(
    h: Tensor, f: Tensor, no: TensorLike, w: TensorLike, precision: str | None
) -> Tensor:
    h = inputs.finite("h", h, ops.float_types(inputs.precision(precision))[1])
    scale = peak(h, [-3, -2, -1])
    (users, size) = h.shape[-3:-1]
    h = scaled(h, 1 / scale)
    no = _noise(no, scale[..., 0, 0])
    heard = product(h, _for_users(f, h[..., 0, :], users))  # [..., users, rx, streams]
    if w is None:  # each user's LMMSE combiner
        own = ops.sum(heard * ops.eye(users, h.dtype)[:, None], -1, keepdims=True)
        total = ops.matmul(heard, heard, adjoint_b=True)
        ridge = no[..., None, None] + 10 * ops.eps(no) * peak(total, [-2, -1])
        w = ops.solve_positive(total + scaled(ops.eye(size, h.dtype), ridge), own)
    else:
        w = _of_each_user("w", w, h)
    return _bits(sinr(ops.sum(ops.conj(unit_norm(w, -2)) * heard, -2), no))


def _uplink_rate(
    h: Tensor, f: Tensor, w: TensorLike, no: TensorLike, precision: str | None
) -> Tensor:
    dual = inputs.finite("h", dual_downlink(h), ops.float_types(inputs.precision(precision))[1])
    scale = peak(dual, [-3, -2, -1])
    f = _of_each_user("f", f, dual)
    ops.observe(ops.mean(ops.sum(power(f), [-3, -2, -1])), _warn_of_power)
    rows = ops.sum(ops.conj(f) * scaled(dual, 1 / scale), -2)  # [..., users, rx]
    heard = product(rows, unit_norm(_weights("w", w, rows, -1), -2))
    return _bits(sinr(ops.matrix_transpose(heard), _noise(no, scale[..., 0, 0])))


def _of_each_user(name: str, value: TensorLike, h: Tensor) -> Tensor:
    """Return beams [batch, users, ..., antennas, 1] with their axes where h has them."""
    beams = inputs.finite(name, value, h.dtype)
    users, size = h.shape[-3:-1]
    if not 4 <= beams.ndim <= h.ndim or (beams.shape[1], *beams.shape[-2:]) != (users, size, 1):
        raise inputs.refuse_shape(name, beams, f"give [batch, {users}, ..., {size}, 1]")
    while beams.ndim < h.ndim:
        beams = beams[..., None, :, :]
    last = beams.ndim - 1
    return ops.transpose(beams, [0, *range(2, last - 1), 1, last - 1, last])


def _for_users(f: Tensor, h: Tensor, users: int) -> Tensor:
    f = _precoder(f, h)
    if f.shape[-1] != users:
        raise inputs.refuse_shape("f", f, f"give a column for each of the {users} users")
    return f


def _antennas(f: TensorLike) -> int | None:
    shape = inputs.shape(inputs.as_tensors("f", f))
    return shape[-2] if len(shape) > 1 else None


def _precoder(f: TensorLike, h: Tensor) -> Tensor:
    f = _weights("f", f, h, -1)
    ops.observe(ops.mean(ops.sum(power(f), [-2, -1])), _warn_of_power)
    return f


def _warn_of_power(mean: np.ndarray) -> None:
    if mean > MAX_POWER:
        _checks.warn(
            f"f sends a power of {mean:.3g}, where other rates assume 1; divide it by its "
            "Frobenius norm, and divide no to raise the SNR"
        )


def _weights(name: str, value: TensorLike, h: Tensor, axis: int) -> Tensor:
    weights = inputs.finite(name, value, h.dtype)
    lead = zip(weights.shape[:-2], h.shape, strict=False)
    clash = any(a not in (1, None, b) and b is not None for a, b in lead)
    if not 2 <= weights.ndim <= h.ndim or weights.shape[-2] != h.shape[axis] or clash:
        wanted = [*h.shape[:-2], h.shape[axis], "num_streams"]
        raise inputs.refuse_shape(name, weights, f"give [{', '.join(map(str, wanted))}]")
    return weights


def _noise(no: TensorLike, scale: Tensor) -> Tensor:
    no = inputs.as_tensors("no", no)
    ops.require("no", no, lambda n: n != 0, "a noiseless rate is infinite; give no > 0")
    return relative_noise(no, scale)


def _bits(snr: Tensor) -> Tensor:
    return ops.sum(ops.log1p(snr), -1) / math.log(2)
