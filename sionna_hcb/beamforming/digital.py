"""The digital stage, designed on the channel between the ports or the antennas.

Each function takes matrices h, [batch, ..., rx, tx], with any axes between, or Sionna's frequency
response, which counts as [batch, num_symbols, num_subcarriers, rx, tx]. `no` is one value, or one
for each example.
"""

from sionna.phy.mimo import rzf_precoding_matrix

from sionna_hcb import _checks
from sionna_hcb.backend import ops
from sionna_hcb.backend.linalg import adjoint, peak, phasor, power, root, scaled, unit_norm
from sionna_hcb.backend.types import Tensor, TensorLike
from sionna_hcb.beamforming.matrices import read_matrices, relative_noise


@ops.entry_point
def svd_weights(
    h: TensorLike,
    num_streams: int,
    *,
    water_filling: bool = False,
    no: TensorLike = None,
    precision: str | None = None,
) -> tuple[Tensor, Tensor]:
    """F_BB and W_BB that send streams along the strongest singular vectors of h (Telatar, 1999).

    Args:
        h: [batch, ..., rx, tx], or Sionna's frequency response of one link.
        num_streams: how many.
        water_filling, no: share each matrix's power as max(0, μ - no/σ²), and not equally.

    Returns:
        f_bb: [..., tx, num_streams], of total power 1.
        w_bb: [..., rx, num_streams], with orthonormal columns.
        w_bbᴴ·h·f_bb is diagonal, falling and not negative. It holds zeros where h has too few
        paths.

    >>> f_bb, w_bb = svd_weights([[[1, 0], [0, 3]]], num_streams=1)
    >>> abs(f_bb.numpy()[0, :, 0]).tolist()
    [0.0, 1.0]
    """
    h, scale = read_matrices(h, precision)
    num_streams = _checks.integer("num_streams", num_streams, 1, min(h.shape[-2:]))
    if water_filling == (no is None):
        raise _checks.refuse("no", no, "give it together with water_filling=True, or neither")
    right, left = singular_vectors(h, num_streams)
    if not water_filling:
        return scaled(right, num_streams**-0.5), left
    shares = water_filled(ops.sum(power(h @ right), -2), relative_noise(no, scale))
    return scaled(right, root(shares)[..., None, :]), left


def singular_vectors(h: Tensor, count: int) -> tuple[Tensor, Tensor]:
    """The strongest right and left ones. XLA has no complex SVD."""
    if h.shape[-2] < h.shape[-1]:  # the smaller Gram matrix is far cheaper
        return singular_vectors(adjoint(h), count)[::-1]
    right = ops.flip(ops.eigh(ops.matmul(h, h, adjoint_a=True))[1], -1)[..., :count]
    left, triangle = ops.qr(h @ right)
    turn = ops.sign(ops.diag_part(triangle))[..., None, :]
    return right, left * ops.where(turn == 0, ops.ones_like(turn), turn)


def behind_svd(h: Tensor, known: Tensor, num_streams: int) -> Tensor:
    """h [batch, symbols, subcarriers, rx, tx] between the singular vectors of `known`.

    They are those of its first symbol, and each has unit norm. Their phases are free, and are
    matched over the band, so that a receiver can interpolate between pilots.
    """
    known = known[:, :1]
    right, left = singular_vectors(scaled(known, 1 / peak(known, [-2, -1])), num_streams)
    turn = phases_matched_over_band(right)
    return ops.matmul(left * turn, h @ (right * turn), adjoint_a=True)


def phases_matched_over_band(vectors: Tensor) -> Tensor:
    """Return the phasors that bring each column into phase with that of the middle subcarrier.

    `vectors` is [batch, symbols, subcarriers, ..., antennas, columns].
    """
    middle = vectors[:, :, vectors.shape[2] // 2][:, :, None]
    overlap = ops.stop_gradient(ops.sum(ops.conj(vectors) * middle, -2, keepdims=True))
    return phasor(ops.angle(overlap))


def water_filled(gains: Tensor, no: Tensor) -> Tensor:
    """Powers that add up to 1, for gains in falling order."""
    floors = ops.minimum(no, 1e12) / ops.maximum(gains, 1e-12)
    floors = floors - floors[..., :1]
    levels = (1 + ops.cumsum(floors)) / ops.cumsum(ops.ones_like(floors))  # with 1, 2, … streams
    return ops.maximum(-ops.max(-levels, -1, keepdims=True) - floors, 0)


@ops.entry_point
def rzf_weights(h: TensorLike, no: TensorLike, *, precision: str | None = None) -> Tensor:
    """F_BB ∝ hᴴ·(h·hᴴ + num_users·no·I)⁻¹, Sionna's regularised zero forcing.

    With `no=0` it is zero forcing. It is computed in double precision, since h·hᴴ squares the
    condition of h. Only what is below the rounding of h is left alone, so users who share a beam
    give no NaN.

    Args:
        h: [batch, ..., num_users, tx], or Sionna's frequency response of one transmitter, in which
            each receive antenna or port counts as a user.
        no: the noise variance, one value or [batch].

    Returns:
        [..., tx, num_users], with total power 1 shared equally.

    >>> h = [[[1, 0], [1, 1]]]
    >>> heard = h @ rzf_weights(h, no=0).numpy()
    >>> abs(heard[0]).round(2).tolist()
    [[0.5, 0.0], [0.0, 0.71]]
    """
    h, scale = read_matrices(h, precision, many_users=True)
    users = _checks.integer("num_users", h.shape[-2], 1, h.shape[-1])
    rounding = max((4 * ops.eps(scale)) ** 2, 1e-14)
    real, complex_ = ops.float_types("double")
    exact = ops.cast(h, complex_)
    floor = users * rounding * ops.sum(power(exact), -1, keepdims=True) + 1e-60  # of each user
    alpha = users * ops.minimum(ops.cast(relative_noise(no, scale), real), 1e9)[..., None]
    weights = rzf_precoding_matrix(exact, ops.maximum(floor, alpha), precision="double")
    return unit_norm(ops.cast(weights, h.dtype), [-2, -1])
