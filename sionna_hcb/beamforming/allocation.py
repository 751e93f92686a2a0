"""Sharing a station's power among its users, for the most rate or for the same SINR.

Every function takes the users' `rows`, [..., users, ports], on a scale where the noise is 1, and in
double precision. A precoder is [..., ports, users], with a total power of 1. The uplink over the
channel rowsᴴ is the dual of that downlink, and reaches the same SINRs with the same total power.
"""

from sionna_hcb.backend import ops
from sionna_hcb.backend.linalg import adjoint, power, reciprocal, root, scaled
from sionna_hcb.backend.types import Tensor

WMMSE_STEPS = 20  # within 0.6% of the rate of a hundred
BALANCING_STEPS = 20
NEGLIGIBLE = 1e-3  # a user with a smaller share of the sum rate gets no power at all


def sinr(heard: Tensor, no: Tensor) -> Tensor:
    """Return each user's, from what it hears of each stream, [..., users, streams]."""
    strength = power(heard)
    own = ops.eye(heard.shape[-1], strength.dtype)
    return ops.sum(strength * own, -1) / (ops.sum(strength * (1 - own), -1) + no)


def lmmse(rows: Tensor, powers: Tensor) -> Tensor:
    """Return the unit combiners [..., ports, users] of the uplink with these powers."""
    covariance = adjoint(rows) @ scaled(rows, powers[..., None])
    covariance = covariance + ops.eye(rows.shape[-1], rows.dtype)
    return _of_unit_power(ops.solve_positive(covariance, adjoint(rows)), [-2])


def uplink_sinr(rows: Tensor, powers: Tensor) -> Tensor:
    """Return each user's SINR behind LMMSE, [..., users]."""
    heard = scaled(rows @ lmmse(rows, powers), root(powers)[..., None])
    return sinr(ops.matrix_transpose(heard), 1.0)


def max_rate(rows: Tensor, priorities: Tensor) -> Tensor:
    """Return a precoder with a high Σ priority·log(1 + SINR), by WMMSE (Shi et al., 2011).

    WMMSE finds a local optimum, and at a high SNR it is slow to give up a user who collides with
    another. So it starts both from zero forcing for all, and from that for the best subset.
    """
    everyone = _zero_forcing(rows, ops.ones_like(ops.real(rows[..., 0])))
    starts = ops.stack([everyone, _for_best_subset(rows, everyone, priorities)], 0)
    (raised,) = ops.repeat(lambda _, f: (_wmmse_step(rows, f, priorities),), WMMSE_STEPS, starts)
    rates = _rates(rows, raised, priorities)
    is_served = rates > NEGLIGIBLE * ops.sum(rates, -1, keepdims=True)
    raised = scaled(raised, ops.cast(is_served, rates.dtype)[..., None, :])
    raised = _of_unit_power(raised, [-2, -1])
    return _better(rows, everyone, _better(rows, raised[0], raised[1], priorities), priorities)


def max_rate_powers(rows: Tensor, priorities: Tensor) -> Tensor:
    """Return the uplink's powers that are dual to `max_rate`, or equal ones if they do better."""
    dual = _shares(_wmmse_weights(rows, max_rate(rows, priorities), priorities)[0])
    equal = equal_powers(rows)
    dual_rate = ops.sum(priorities * ops.log1p(uplink_sinr(rows, dual)), -1, keepdims=True)
    equal_rate = ops.sum(priorities * ops.log1p(uplink_sinr(rows, equal)), -1, keepdims=True)
    return ops.where(dual_rate > equal_rate, dual, equal)


def equal_powers(rows: Tensor) -> Tensor:
    return ops.ones_like(ops.real(rows[..., 0])) / rows.shape[-2]


def max_min_powers(rows: Tensor) -> Tensor:
    """Return the uplink's powers that give all the same SINR (Schubert and Boche, 2004).

    A blocked user would take all the power and gain nothing, so it gets none.
    """

    def balance(_: Tensor, powers: Tensor) -> tuple[Tensor]:
        # Behind these combiners, coupling @ powers is each user's power over its SINR. So the
        # balanced powers are the principal eigenvector, and this is a step of Noda's iteration.
        gains = ops.matrix_transpose(power(rows @ lmmse(rows, powers)))
        coupling = (gains * (1 - own) + 1) * reciprocal(ops.diag_part(gains))[..., None]
        ratios = ops.sum(coupling * powers[..., None, :], -1) * reciprocal(powers)
        shift = ops.max(ratios, -1)[..., None, None] * (1 + 1e-9) + 1e-100
        return (_shares(ops.abs(ops.solve(shift * own - coupling, powers[..., None])[..., 0])),)

    own = ops.eye(rows.shape[-2], ops.real_dtype(rows))
    first = _shares(reciprocal(ops.sum(power(rows), -1)))
    return ops.repeat(balance, BALANCING_STEPS, first)[0]


def max_min(rows: Tensor) -> Tensor:
    """Return the precoder that gives all the same SINR. Its directions are the uplink's."""
    dual = max_min_powers(rows)
    directions = lmmse(rows, dual)
    reached = uplink_sinr(rows, dual)
    is_served = ops.cast(reached > 0, dual.dtype)
    over_target = ops.max(reciprocal(reached), -1, keepdims=True)[..., None]
    # For each user, power·own gain/target - Σ power·other gain = 1. A blocked one has power = 0.
    gains = power(rows @ directions)
    own = ops.eye(rows.shape[-2], dual.dtype)
    system = gains * (own * over_target - (1 - own)) + own * (1 - is_served)[..., None]
    powers = ops.solve(system, is_served[..., None])[..., 0]
    return scaled(directions, root(_shares(ops.maximum(powers, 0)))[..., None, :])


def _wmmse_weights(rows: Tensor, f: Tensor, priorities: Tensor) -> tuple[Tensor, Tensor]:
    """Return w·|u|² and w·u, for each user's receiver u and the weight w of its error."""
    heard = rows @ f
    receivers = scaled(ops.diag_part(heard), 1 / (1 + ops.sum(power(heard), -1)))
    weights = priorities * (1 + sinr(heard, 1.0))
    return weights * power(receivers), scaled(receivers, weights)


def _wmmse_step(rows: Tensor, f: Tensor, priorities: Tensor) -> Tensor:
    """The loading is that of Christensen et al. (2008), which needs no bisection."""
    emphasis, targets = _wmmse_weights(rows, f, priorities)
    covariance = adjoint(rows) @ scaled(rows, _shares(emphasis)[..., None])
    covariance = covariance + ops.eye(rows.shape[-1], rows.dtype)
    f = ops.solve_positive(covariance, adjoint(rows) * targets[..., None, :])
    return _of_unit_power(f, [-2, -1])


def _for_best_subset(rows: Tensor, f: Tensor, priorities: Tensor) -> Tensor:
    """Drop the user with the least rate again and again, and return the best precoder met."""
    users = rows.shape[-2]

    def drop_one(_: Tensor, is_on: Tensor, f: Tensor, best: Tensor) -> tuple[Tensor, ...]:
        rates = _rates(rows, f, priorities)
        least = ops.argmax(ops.where(is_on > 0, -rates, -1e300 * ops.ones_like(rates)))
        is_on = is_on * (1 - ops.one_hot(least, users, is_on.dtype))
        f = _zero_forcing(rows, is_on * priorities)
        return is_on, f, _better(rows, best, f, priorities)

    everyone = ops.ones_like(ops.real(rows[..., 0]))
    f = _better(rows, f, _zero_forcing(rows, everyone * priorities), priorities)
    best = ops.repeat(drop_one, users - 1, everyone, f, f)[2]
    loudest = ops.argmax(priorities * ops.log1p(ops.sum(power(rows), -1)))
    alone = _zero_forcing(rows, ops.one_hot(loudest, users, everyone.dtype))
    return _better(rows, best, alone, priorities)


def _zero_forcing(rows: Tensor, weights: Tensor) -> Tensor:
    """Return regularised zero forcing, with the power shared in proportion to these weights."""
    powers = _shares(weights)
    return _of_unit_power(scaled(lmmse(rows, powers), root(powers)[..., None, :]), [-2, -1])


def _rates(rows: Tensor, f: Tensor, priorities: Tensor) -> Tensor:
    return priorities * ops.log1p(sinr(rows @ f, 1.0))


def _better(rows: Tensor, one: Tensor, other: Tensor, priorities: Tensor) -> Tensor:
    gain = ops.sum(_rates(rows, other, priorities) - _rates(rows, one, priorities), -1)
    return ops.where((gain > 0)[..., None, None], other, one)


def _shares(values: Tensor) -> Tensor:
    return values * reciprocal(ops.sum(values, -1, keepdims=True))


def _of_unit_power(weights: Tensor, axes: list[int]) -> Tensor:
    return scaled(weights, ops.rsqrt(ops.sum(power(weights), axes, keepdims=True) + 1e-300))
