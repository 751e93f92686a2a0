"""Rates in bit/s/Hz with Gaussian signals, one for each matrix of a channel."""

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
from sionna_hcb.beamforming.matrices import (
    MatricesLike,
    channel_tensor,
    leading_axes_clash,
    read_matrices,
    relative_noise,
)
from sionna_hcb.beamforming.weights import (
    DelayedWeights,
    HybridWeights,
    UplinkWeights,
    is_of_both_ends,
)

MAX_POWER = 1.05  # on average, beyond which weights were surely not normalised


@ops.entry_point
def spectral_efficiency(
    h: MatricesLike,
    no: TensorLike,
    num_streams: int,
    *,
    water_filling: bool = False,
    precision: str | None = None,
) -> Tensor:
    r"""Return the rate of streams along the strongest singular vectors of a channel, in bit/s/Hz.

    .. math::
        R = \sum_{k=1}^{N_s} \log_2 \left( 1 + \frac{p_k \sigma_k^2}{N_0} \right)

    The σ are the singular values of h, and the powers p add up to 1. This is the rate of
    `svd_weights` at the ports. For the matrix between the antennas it is the fully digital bound
    with as many streams. It shares out the power itself, so on wᴴ·H·f it would split the power
    twice. **For weights that you already have,** use `achievable_rate`.

    Args:
        h: the channel, as matrices [batch, ..., rx, tx], a `Multipath`, or Sionna's frequency
            response of one link, which counts as [batch, num_symbols, num_subcarriers, rx, tx].
        no: the noise variance N₀, above 0, as one value or [batch].
        num_streams: the number of streams, at most the smaller of rx and tx.
        water_filling: whether to share the power as well as can be (Telatar, 1999). By default each
            stream gets 1/num_streams.
        precision: "single" or "double". By default it is Sionna's `config.precision`.

    Returns:
        The rate of each matrix in bit/s/Hz, [batch, ...].

    Example:
        >>> rate = spectral_efficiency([[[2, 0], [0, 1]]], no=4 / 15, num_streams=1)
        >>> rate.numpy().round(3).tolist()
        [4.0]
    """
    h, scale = read_matrices(h, precision)
    num_streams = _checks.integer("num_streams", num_streams, 1, min(h.shape[-2:]))
    gains = ops.flip(squared_singular_values(h), -1)[..., :num_streams]
    no = _noise(no, scale)
    powers = water_filled(gains, no) if water_filling else 1 / num_streams
    return _bits(gains * powers / no)


@ops.entry_point
def achievable_rate(
    h: MatricesLike,
    f: TensorLike,
    w: TensorLike | None,
    no: TensorLike,
    *,
    precision: str | None = None,
) -> Tensor:
    r"""Return the rate of a link with a given precoder F and combiner W (El Ayach et al., 2014).

    .. math::
        R = \log_2 \det \left( I + (N_0 W^H W)^{-1} W^H H F F^H H^H W \right)

    F is used as it is, so its squared norm is the transmit power, and more than 1 warns. The
    combiner colours the noise, so only the space that its columns span counts.

    Args:
        h: the channel, as matrices [batch, ..., rx, tx], a `Multipath`, or Sionna's frequency
            response of one link, which counts as [batch, num_symbols, num_subcarriers, rx, tx].
        f: the precoder, [batch, ..., tx, num_streams], such as the `f` of `hybrid_weights`. It may
            lack the later leading axes, or all of them.
        w: the combiner, [batch, ..., rx, outputs], which may lack leading axes likewise. None keeps
            every antenna.
        no: the noise variance N₀, above 0, as one value or [batch].
        precision: "single" or "double". By default it is Sionna's `config.precision`.

    Returns:
        The rate of each matrix in bit/s/Hz, [batch, ...].

    Example:
        >>> h = [[[2, 0], [0, 1]]]
        >>> rate = achievable_rate(h, f=[[1], [0]], w=[[5], [0]], no=4 / 15)
        >>> rate.numpy().round(3).tolist()
        [4.0]
    """
    h, scale = read_matrices(h, precision, num_tx_ant=_num_antennas(f))
    received = product(h, _checked_precoder(f, h))  # [batch, ..., rx, streams]
    if w is not None:
        w = unit_norm(_checked_weights("w", w, h, antenna_axis=-2), -2)
        orthonormal = w @ orthonormalizer(w)
        received = product(adjoint(orthonormal), received)  # [batch, ..., outputs, streams]
    return _bits(squared_singular_values(received) / _noise(no, scale))


@ops.entry_point
def sum_rate(
    h: MatricesLike,
    f: TensorLike | HybridWeights | DelayedWeights,
    no: TensorLike,
    *,
    w: TensorLike | None = None,
    precision: str | None = None,
) -> Tensor:
    r"""Return the sum rate of users, who each hear their own stream and the others as noise.

    .. math::
        R = \sum_k \log_2 \left( 1 +
            \frac{\lvert h_k f_k \rvert^2}{N_0 + \sum_{j \ne k} \lvert h_k f_j \rvert^2} \right)

    This is the rate of Alkhateeb, Leus and Heath (arXiv:1409.5162). For a user with several
    antennas, h_k is its row behind its combiner.

    Args:
        h: the channel, as [batch, ..., users, tx], as [batch, ..., users, rx, tx], or as Sionna's
            frequency response of one transmitter. The number of columns of `f` tells which.
        f: the precoder, [batch, ..., tx, users]. It is used as it is, and a total power above 1
            warns. Or give all that `multi_user_weights` returned, with its combiners. If that was
            for the uplink, so is the rate: each of the station's outputs has one user's stream,
            and the others as noise.
        no: the noise variance N₀, above 0, as one value or [batch].
        w: the users' combiners, [batch, users, ..., rx, 1]. By default they are those that came
            with `f`, or else each user has its best linear combiner.
        precision: "single" or "double". By default it is Sionna's `config.precision`.

    Returns:
        The sum rate in bit/s/Hz, [batch, ...].

    Example:
        >>> h = [[[1, 0], [0, 1]]]  # two users, who each hear one antenna
        >>> f = [[0.5**0.5, 0], [0, 0.5**0.5]]
        >>> sum_rate(h, f, no=0.5).numpy().round(3).tolist()
        [2.0]
    """
    h = channel_tensor(h)
    is_uplink = isinstance(f, UplinkWeights)
    if is_of_both_ends(f):
        w = f.w if w is None else w
        if is_uplink:
            return _uplink_rate(h, f.f, w, no, precision)
        f = f.f
    f = inputs.as_tensors("f", f)
    if w is not None or _has_antennas_of_users(h, f):
        return _sum_rate_with_combiners(by_user(h), f, no, w, precision)
    rows, scale = read_matrices(h, precision, many_users=True, num_tx_ant=_num_antennas(f))
    f = _checked_precoder_of_users(f, rows, num_users=rows.shape[-2])
    heard = product(rows, f)  # [batch, ..., users, streams]
    return _bits(sinr(heard, _noise(no, scale)))


def _has_antennas_of_users(h: Tensor, f: Tensor) -> bool:
    """Return whether h has an axis for each user's antennas, judged by the columns of f.

    Where both readings fit, it warns, and takes the one without that axis.
    """
    if h.ndim < 4 or f.ndim < 2:
        return False
    num_users = f.shape[-1]
    if h.ndim == 7:  # [batch, num_rx, num_rx_ant, ...]
        return bool(num_users == h.shape[1] and h.shape[2] != 1)
    fits_with_antennas = num_users == h.shape[-3] and f.ndim < h.ndim and h.ndim != 6
    fits_without = num_users == h.shape[-2]
    if fits_with_antennas and fits_without and num_users > 1:
        _checks.warn(
            f"h.shape={inputs.shape(h)} is read as [batch, ..., users, tx]; for users with several "
            "antennas give w, or all that multi_user_weights returned"
        )
    return bool(fits_with_antennas and not fits_without)


def _sum_rate_with_combiners(
    h: Tensor, f: Tensor, no: TensorLike, w: TensorLike | None, precision: str | None
) -> Tensor:
    """Return the sum rate of a downlink [batch, ..., users, rx, tx] behind users' combiners."""
    _, cdtype = ops.float_types(inputs.precision(precision))
    h = inputs.finite("h", h, cdtype)
    scale = peak(h, [-3, -2, -1])
    h = scaled(h, 1 / scale)
    no = _noise(no, scale[..., 0, 0])
    f = _checked_precoder_of_users(f, h[..., 0, :], num_users=h.shape[-3])
    at_antennas = product(h, f)  # [batch, ..., users, rx, streams]
    w = _lmmse_of_users(at_antennas, no) if w is None else _checked_beams_of_users("w", w, h)
    heard = ops.sum(ops.conj(unit_norm(w, -2)) * at_antennas, -2)  # [batch, ..., users, streams]
    return _bits(sinr(heard, no))


def _lmmse_of_users(at_antennas: Tensor, no: Tensor) -> Tensor:
    """Return the LMMSE combiners [..., users, rx, 1], for streams [..., users, rx, users]."""
    num_users, num_rx = at_antennas.shape[-3:-1]
    is_own = ops.eye(num_users, at_antennas.dtype)[:, None]
    own_stream = ops.sum(at_antennas * is_own, -1, keepdims=True)
    of_streams = ops.matmul(at_antennas, at_antennas, adjoint_b=True)  # [..., users, rx, rx]
    rounding = 10 * ops.eps(no) * peak(of_streams, [-2, -1])
    of_noise = scaled(ops.eye(num_rx, at_antennas.dtype), no[..., None, None] + rounding)
    return ops.solve_positive(of_streams + of_noise, own_stream)


def _uplink_rate(
    h: Tensor, f: Tensor, w: TensorLike, no: TensorLike, precision: str | None
) -> Tensor:
    """Return the sum rate of users who send along `f`, to a station that combines by `w`."""
    dual = dual_downlink(h)  # [batch, ..., users, a user's antennas, the station's]
    _, cdtype = ops.float_types(inputs.precision(precision))
    dual = inputs.finite("h", dual, cdtype)
    scale = peak(dual, [-3, -2, -1])
    f = _checked_beams_of_users("f", f, dual)
    ops.observe(ops.mean(ops.sum(power(f), [-3, -2, -1])), _warn_of_power)
    rows = ops.sum(ops.conj(f) * scaled(dual, 1 / scale), -2)  # [batch, ..., users, rx]
    w = unit_norm(_checked_weights("w", w, rows, antenna_axis=-1), -2)
    heard = ops.matrix_transpose(product(rows, w))  # [batch, ..., outputs, users]
    return _bits(sinr(heard, _noise(no, scale[..., 0, 0])))


def _checked_beams_of_users(name: str, value: TensorLike, h: Tensor) -> Tensor:
    """Check beams [batch, users, ..., antennas, 1], and move the users to where h has them.

    `h` is [batch, ..., users, antennas, tx], and the result is [batch, ..., users, antennas, 1].
    """
    beams = inputs.finite(name, value, h.dtype)
    users, num_ant = h.shape[-3:-1]
    fits = (
        4 <= beams.ndim <= h.ndim
        and beams.shape[1] == users
        and tuple(beams.shape[-2:]) == (num_ant, 1)
    )
    if not fits:
        raise inputs.refuse_shape(name, beams, f"give [batch, {users}, ..., {num_ant}, 1]")
    while beams.ndim < h.ndim:
        beams = beams[..., None, :, :]
    batch_axis, user_axis, *between, antenna_axis, last_axis = range(beams.ndim)
    return ops.transpose(beams, [batch_axis, *between, user_axis, antenna_axis, last_axis])


def _checked_precoder_of_users(f: Tensor, h: Tensor, num_users: int) -> Tensor:
    """Check that a precoder fits the channel and has a column for each user, and return it."""
    f = _checked_precoder(f, h)
    if f.shape[-1] != num_users:
        raise inputs.refuse_shape("f", f, f"give a column for each of the {num_users} users")
    return f


def _num_antennas(f: TensorLike) -> int | None:
    """Return the number of rows of a precoder that is not yet checked, or None if it has none."""
    shape = inputs.shape(inputs.as_tensors("f", f))
    return shape[-2] if len(shape) > 1 else None


def _checked_precoder(f: TensorLike, h: Tensor) -> Tensor:
    """Check that a precoder fits the channel, warn if it sends too much power, and return it."""
    f = _checked_weights("f", f, h, antenna_axis=-1)
    ops.observe(ops.mean(ops.sum(power(f), [-2, -1])), _warn_of_power)
    return f


def _warn_of_power(mean: np.ndarray) -> None:
    if mean > MAX_POWER:
        _checks.warn(
            f"f sends a power of {mean:.3g}, where other rates assume 1; divide it by its "
            "Frobenius norm, and divide no to raise the SNR"
        )


def _checked_weights(name: str, value: TensorLike, h: Tensor, antenna_axis: int) -> Tensor:
    """Check that weights have a row for each antenna on this axis of h, and return them."""
    weights = inputs.finite(name, value, h.dtype)
    num_ant = h.shape[antenna_axis]
    fits = 2 <= weights.ndim <= h.ndim and weights.shape[-2] == num_ant
    if not fits or leading_axes_clash(weights, h):
        wanted = [*h.shape[:-2], num_ant, "num_streams"]
        raise inputs.refuse_shape(name, weights, f"give [{', '.join(map(str, wanted))}]")
    return weights


def _noise(no: TensorLike, scale: Tensor) -> Tensor:
    """Refuse a noise variance of 0, and return it for matrices that were divided by `scale`."""
    no = inputs.as_tensors("no", no)
    ops.require("no", no, lambda n: n != 0, "a noiseless rate is infinite; give no > 0")
    return relative_noise(no, scale)


def _bits(snr: Tensor) -> Tensor:
    """Return Σ log2(1 + snr) over the last axis."""
    return ops.sum(ops.log1p(snr), -1) / math.log(2)
