"""A station's digital stage for several users, by the name of its method.

`rows` is [batch, ..., users, ports]: each user behind its own beam, and the station behind
orthonormal ports. In the uplink the signal travels over their conjugate transpose. `no` is one
value or [batch].
"""

from sionna_hcb import _checks
from sionna_hcb.backend import inputs, ops
from sionna_hcb.backend.linalg import adjoint, peak, root, scaled
from sionna_hcb.backend.types import Tensor, TensorLike
from sionna_hcb.beamforming import allocation
from sionna_hcb.beamforming.digital import rzf_weights
from sionna_hcb.beamforming.matrices import along_batch

MAX_AMPLITUDE = 1e6  # over the noise's, so that a noiseless design still inverts a matrix


def checked_precoder(name: str, value: str) -> str:
    """Check the argument `name`, and return it as "rzf", "max-rate" or "max-min"."""
    return _checks.choice(name, value, _checks.PRECODERS)


def downlink_precoder(
    rows: Tensor, no: TensorLike, method: str, priorities: Tensor | float = 1.0
) -> Tensor:
    """Return the precoder of this method, [batch, ..., ports, users], of total power 1.

    Only "rzf" has a gradient. The others are optima, so the gradient of their rate needs none.
    """
    if method == "rzf":
        return rzf_weights(rows, no, precision=inputs.precision_of(rows))
    reduced, basis = _in_own_span(rows, no)
    if method == "max-rate":
        f = allocation.max_rate(reduced, priorities)
    else:
        f = allocation.max_min(reduced)
    return ops.cast(basis @ f, rows.dtype)


def uplink_powers(
    rows: Tensor, no: TensorLike, method: str, priorities: Tensor | float = 1.0
) -> Tensor:
    """Return each user's power, [batch, ..., users]. They add up to 1."""
    if method == "rzf":
        return allocation.equal_powers(rows)
    reduced, _ = _in_own_span(rows, no)
    if method == "max-rate":
        powers = allocation.max_rate_powers(reduced, priorities)
    else:
        powers = allocation.max_min_powers(reduced)
    return ops.cast(powers, ops.real_dtype(rows))


def uplink_combiner(rows: Tensor, no: TensorLike, powers: Tensor) -> Tensor:
    """Return the station's LMMSE combiner, [batch, ..., ports, users], with unit columns."""
    rows_over_noise = _over_noise(rows, no)
    powers = ops.cast(powers, ops.real_dtype(rows_over_noise))
    return ops.cast(allocation.lmmse(rows_over_noise, powers), rows.dtype)


def sinr_behind_lmmse(rows: Tensor, no: TensorLike) -> Tensor:
    """Return the SINRs [batch, ..., users] of an uplink whose rows hold the users' amplitudes."""
    rows_over_noise = _over_noise(rows, no)
    powers = allocation.one_for_each_user(rows_over_noise)
    return ops.cast(allocation.uplink_sinr(rows_over_noise, powers), ops.real_dtype(rows))


def _in_own_span(rows: Tensor, no: TensorLike) -> tuple[Tensor, Tensor]:
    """Return the rows over the noise in an orthonormal basis of their span, and that basis.

    They are [..., users, users] and [..., ports, users], and have no gradient.
    """
    rows = ops.stop_gradient(_over_noise(rows, no))
    basis, triangle = ops.qr(adjoint(rows))
    return adjoint(triangle), basis


def _over_noise(rows: Tensor, no: TensorLike) -> Tensor:
    """Return the rows in double precision, on the scale where the noise variance is 1."""
    real_double, complex_double = ops.float_types("double")
    variance = inputs.noise_level("no", no, rows.shape[0], ops.real_dtype(rows))
    rows = ops.cast(rows, complex_double)
    deviation = along_batch(root(ops.cast(variance, real_double)), rows.ndim)
    least_deviation = peak(rows, [-2, -1]) / MAX_AMPLITUDE
    return scaled(rows, 1 / ops.maximum(deviation, least_deviation))
