"""The digital stage, designed on the channel between the ports or the antennas.

Each public function takes matrices h, [batch, ..., rx, tx], with any axes between, or Sionna's
frequency response, which counts as [batch, num_symbols, num_subcarriers, rx, tx].
"""

from sionna.phy.mimo import rzf_precoding_matrix

from sionna_hcb import _checks
from sionna_hcb.backend import ops
from sionna_hcb.backend.linalg import adjoint, peak, phasor, power, root, scaled, unit_norm
from sionna_hcb.backend.types import Tensor, TensorLike
from sionna_hcb.beamforming.matrices import (
    MAX_RELATIVE_NOISE,
    MatricesLike,
    read_matrices,
    relative_noise,
)

# These bounds are on the scale where the peak of a matrix is 1.
_LEAST_GAIN = 1e-12  # by which water-filling divides
_MAX_RZF_NOISE = 1e9  # the cap on the noise variance that regularises zero forcing
_LEAST_LOADING = 1e-60  # which keeps the matrix of a blocked user invertible


@ops.entry_point
def svd_weights(
    h: MatricesLike,
    num_streams: int,
    *,
    water_filling: bool = False,
    no: TensorLike | None = None,
    precision: str | None = None,
) -> tuple[Tensor, Tensor]:
    """Design F_BB and W_BB that send streams along the strongest singular vectors of h.

    This is the design of Telatar (1999). W_BBᴴ·h·F_BB is diagonal, and its entries are falling and
    not negative. It holds zeros where h has too few paths.

    Args:
        h: the channel, as matrices [batch, ..., rx, tx], a `Multipath`, or Sionna's frequency
            response of one link, which counts as [batch, num_symbols, num_subcarriers, rx, tx].
        num_streams: the number of streams, at most the smaller of rx and tx.
        water_filling: whether a stream with the singular value σ gets the power max(0, μ - no/σ²),
            for each matrix's own water level μ. By default the streams get equal power.
        no: the noise variance, one value or [batch]. Give it with `water_filling`, and only then.
        precision: "single" or "double". By default it is Sionna's `config.precision`.

    Returns:
        The pair `(f_bb, w_bb)`. The precoder is [batch, ..., tx, num_streams], of total power 1.
        The combiner is [batch, ..., rx, num_streams], with orthonormal columns.

    Example:
        >>> f_bb, w_bb = svd_weights([[[1, 0], [0, 3]]], num_streams=1)
        >>> abs(f_bb.numpy()[0, :, 0]).tolist()
        [0.0, 1.0]
    """
    h, scale = read_matrices(h, precision)
    num_streams = _checks.integer("num_streams", num_streams, 1, min(h.shape[-2:]))
    if bool(water_filling) == (no is None):
        raise _checks.refuse("no", no, "give it together with water_filling=True, or neither")
    right, left = singular_vectors(h, num_streams)
    if not water_filling:
        return scaled(right, num_streams**-0.5), left
    assert no is not None
    gains = ops.sum(power(h @ right), -2)  # [batch, ..., streams]
    shares = water_filled(gains, relative_noise(no, scale))
    return scaled(right, root(shares)[..., None, :]), left


def singular_vectors(h: Tensor, count: int) -> tuple[Tensor, Tensor]:
    """Return the strongest right and left singular vectors, [..., tx, count] and [..., rx, count].

    They come from the Gram matrix, because XLA has no complex SVD.
    """
    if h.shape[-2] < h.shape[-1]:  # the smaller Gram matrix is far cheaper
        left, right = singular_vectors(adjoint(h), count)
        return right, left
    _, rising = ops.eigh(ops.matmul(h, h, adjoint_a=True))
    right = ops.flip(rising, -1)[..., :count]
    left, triangle = ops.qr(h @ right)
    # QR leaves each column's phase open. This one makes the singular value real and positive.
    turn = ops.sign(ops.diag_part(triangle))[..., None, :]
    return right, left * ops.where(turn == 0, ops.ones_like(turn), turn)


def behind_svd(h: Tensor, known: Tensor, num_streams: int) -> Tensor:
    """Return the streams' channel, behind the singular vectors of the first symbol of `known`.

    Each vector has unit norm. Their phases are free, and are matched over the band, so that a
    receiver can interpolate between pilots.

    Args:
        h: the true channel, [batch, symbols, subcarriers, rx, tx].
        known: the channel as the ends know it, with the same axes.
        num_streams: the number of singular vectors at each end.

    Returns:
        [batch, symbols, subcarriers, num_streams, num_streams].
    """
    first_symbol = known[:, :1]
    first_symbol = scaled(first_symbol, 1 / peak(first_symbol, [-2, -1]))
    right, left = singular_vectors(first_symbol, num_streams)
    turn = phases_matched_over_band(right)
    return ops.matmul(left * turn, h @ (right * turn), adjoint_a=True)


def phases_matched_over_band(vectors: Tensor) -> Tensor:
    """Return the phasors that bring each column into phase with that of the middle subcarrier.

    `vectors` is [batch, symbols, subcarriers, ..., antennas, columns]. The result has 1 in place of
    the antennas.
    """
    middle = vectors[:, :, vectors.shape[2] // 2]
    overlap = ops.sum(ops.conj(vectors) * middle[:, :, None], -2, keepdims=True)
    return phasor(ops.angle(ops.stop_gradient(overlap)))


def water_filled(gains: Tensor, no: Tensor) -> Tensor:
    """Return the water-filling powers, which add up to 1, for falling gains [..., streams]."""
    floors = ops.minimum(no, MAX_RELATIVE_NOISE) / ops.maximum(gains, _LEAST_GAIN)
    floors = floors - floors[..., :1]
    # The water level if the first 1, 2, … streams are in use. The true one is the lowest.
    levels = (1 + ops.cumsum(floors)) / ops.cumsum(ops.ones_like(floors))
    level = -ops.max(-levels, -1, keepdims=True)
    return ops.maximum(level - floors, 0)


@ops.entry_point
def rzf_weights(h: MatricesLike, no: TensorLike, *, precision: str | None = None) -> Tensor:
    r"""Design the digital precoder for K users by Sionna's regularised zero forcing.

    .. math::
        F_{BB} \propto h^H (h h^H + K \, N_0 \, I)^{-1}

    With `no=0` it is zero forcing. It is computed in double precision, since h·hᴴ squares the
    condition number of h. The regularisation never falls below the rounding errors of h, so users
    who share a beam give no NaN.

    Args:
        h: the channel, as a row for each user, [batch, ..., num_users, tx], or as Sionna's
            frequency response of one transmitter, in which each receive antenna or port counts as
            a user. There may be no more users than tx.
        no: the noise variance N₀, one value or [batch].
        precision: "single" or "double". By default it is Sionna's `config.precision`.

    Returns:
        The precoder, [batch, ..., tx, num_users]. The users share its total power of 1 equally.

    Example:
        >>> h = [[[1, 0], [1, 1]]]
        >>> heard = h @ rzf_weights(h, no=0).numpy()
        >>> abs(heard[0]).round(2).tolist()
        [[0.5, 0.0], [0.0, 0.71]]
    """
    h, scale = read_matrices(h, precision, many_users=True)
    num_users = _checks.integer("num_users", h.shape[-2], 1, h.shape[-1])
    real_double, complex_double = ops.float_types("double")
    exact = ops.cast(h, complex_double)

    rounding = max((4 * ops.eps(scale)) ** 2, 1e-14)  # as a share of a row's power
    row_power = ops.sum(power(exact), -1, keepdims=True)  # [batch, ..., users, 1]
    least_loading = num_users * rounding * row_power + _LEAST_LOADING
    relative_no = ops.cast(relative_noise(no, scale), real_double)
    noise_loading = num_users * ops.minimum(relative_no, _MAX_RZF_NOISE)[..., None]
    loading = ops.maximum(least_loading, noise_loading)

    weights = rzf_precoding_matrix(exact, loading, precision="double")
    return unit_norm(ops.cast(weights, h.dtype), [-2, -1])
