"""Sharing a station's power among its users, for the most rate or for the same SINR.

Every function takes the users' `rows`, [..., users, ports], on a scale where the noise is 1, and in
double precision. A precoder is [..., ports, users], with a total power of 1. The uplink over the
channel rowsᴴ is the dual of that downlink, and reaches the same SINRs with the same total power.
`priorities` weigh the users' rates, and are [..., users] or one number for all.
"""

from sionna_hcb.backend import ops
from sionna_hcb.backend.linalg import adjoint, power, reciprocal, root, scaled
from sionna_hcb.backend.types import Tensor

WMMSE_STEPS = 20  # within 0.6% of the rate of a hundred
BALANCING_STEPS = 20  # of Noda's iteration, toward the same SINR for all
NEGLIGIBLE = 1e-3  # a user with a smaller share of the sum rate gets no power at all

_HUGE = 1e300  # stands for infinity
_LEAST_POWER = 1e-300  # added under a root, so that zeros give zeros and not NaN


def sinr(heard: Tensor, no: Tensor | float) -> Tensor:
    """Return each user's SINR, [..., users], where stream k is meant for user k.

    `heard` is the amplitude at which each user hears each stream, [..., users, streams].
    """
    strength = power(heard)
    own = ops.eye(heard.shape[-1], strength.dtype)
    signal = ops.sum(strength * own, -1)
    interference = ops.sum(strength * (1 - own), -1)
    return signal / (interference + no)


def lmmse(rows: Tensor, powers: Tensor) -> Tensor:
    """Return the unit LMMSE combiners [..., ports, users] of the uplink with these powers."""
    combiners = ops.solve_positive(_uplink_covariance(rows, powers), adjoint(rows))
    return _of_unit_power(combiners, [-2])


def uplink_sinr(rows: Tensor, powers: Tensor) -> Tensor:
    """Return each user's SINR behind LMMSE, [..., users]."""
    heard = scaled(rows @ lmmse(rows, powers), root(powers)[..., None])  # [..., users, outputs]
    return sinr(ops.matrix_transpose(heard), 1.0)


def max_rate(rows: Tensor, priorities: Tensor | float) -> Tensor:
    """Return a precoder with a high Σ priority·log(1 + SINR), by WMMSE (Shi et al., 2011).

    WMMSE finds a local optimum, and at a high SNR it is slow to give up a user who collides with
    another. So it starts both from zero forcing for all, and from that for the best subset.
    """

    def step(_: Tensor, f: Tensor) -> tuple[Tensor]:
        return (_wmmse_step(rows, f, priorities),)

    for_all = _zero_forcing(rows, one_for_each_user(rows))
    for_subset = _for_best_subset(rows, for_all, priorities)
    starts = ops.stack([for_all, for_subset], 0)  # [2, ..., ports, users]
    (optima,) = ops.repeat(step, WMMSE_STEPS, starts)
    optima = _without_negligible_users(rows, optima, priorities)
    best = _better(rows, optima[0], optima[1], priorities)
    return _better(rows, for_all, best, priorities)


def max_rate_powers(rows: Tensor, priorities: Tensor | float) -> Tensor:
    """Return the uplink's powers that are dual to `max_rate`, or equal ones if they do better."""

    def weighted_rate(powers: Tensor) -> Tensor:
        return ops.sum(priorities * ops.log1p(uplink_sinr(rows, powers)), -1, keepdims=True)

    emphasis, _ = _wmmse_weights(rows, max_rate(rows, priorities), priorities)
    dual = _shares(emphasis)
    equal = equal_powers(rows)
    return ops.where(weighted_rate(dual) > weighted_rate(equal), dual, equal)


def equal_powers(rows: Tensor) -> Tensor:
    """Return the same power for every user, [..., users], with a total of 1."""
    return one_for_each_user(rows) / rows.shape[-2]


def one_for_each_user(rows: Tensor) -> Tensor:
    """Return real ones, [..., users]."""
    return ops.ones_like(ops.real(rows[..., 0]))


def max_min_powers(rows: Tensor) -> Tensor:
    """Return the uplink's powers that give all the same SINR (Schubert and Boche, 2004).

    A blocked user would take all the power and gain nothing, so it gets none.
    """
    own = ops.eye(rows.shape[-2], ops.real_dtype(rows))

    def balance(_: Tensor, powers: Tensor) -> tuple[Tensor]:
        # Behind these combiners, coupling @ powers is each user's power over its SINR. So the
        # balanced powers are the principal eigenvector, and this is a step of Noda's iteration.
        gains = ops.matrix_transpose(power(rows @ lmmse(rows, powers)))  # [..., outputs, users]
        coupling = (gains * (1 - own) + 1) * reciprocal(ops.diag_part(gains))[..., None]
        inverse_sinrs = ops.sum(coupling * powers[..., None, :], -1) * reciprocal(powers)
        # The shift lies just above the principal eigenvalue, so that the system stays regular.
        shift = ops.max(inverse_sinrs, -1)[..., None, None] * (1 + 1e-9) + 1e-100
        eigenvector = ops.solve(shift * own - coupling, powers[..., None])[..., 0]
        return (_shares(ops.abs(eigenvector)),)

    channel_gains = ops.sum(power(rows), -1)
    (powers,) = ops.repeat(balance, BALANCING_STEPS, _shares(reciprocal(channel_gains)))
    return powers


def max_min(rows: Tensor) -> Tensor:
    """Return the precoder that gives all the same SINR. Its directions are the uplink's."""
    dual_powers = max_min_powers(rows)
    directions = lmmse(rows, dual_powers)
    dual_sinrs = uplink_sinr(rows, dual_powers)
    is_served = ops.cast(dual_sinrs > 0, dual_powers.dtype)
    inverse_target = ops.max(reciprocal(dual_sinrs), -1, keepdims=True)[..., None]

    # For each user, power·own gain/target - Σ power·other gain = 1. A blocked one has power = 0.
    gains = power(rows @ directions)  # [..., users, streams]
    own = ops.eye(rows.shape[-2], dual_powers.dtype)
    system = gains * (own * inverse_target - (1 - own)) + own * (1 - is_served)[..., None]
    powers = ops.solve(system, is_served[..., None])[..., 0]
    powers = _shares(ops.maximum(powers, 0))
    return scaled(directions, root(powers)[..., None, :])


def _uplink_covariance(rows: Tensor, powers: Tensor) -> Tensor:
    """Return the covariance of signals and noise at the station's ports, [..., ports, ports]."""
    of_signals = adjoint(rows) @ scaled(rows, powers[..., None])
    return of_signals + ops.eye(rows.shape[-1], rows.dtype)


def _wmmse_weights(rows: Tensor, f: Tensor, priorities: Tensor | float) -> tuple[Tensor, Tensor]:
    """Return w·|u|² and w·u, [..., users], for each user's receiver u and its error's weight w."""
    heard = rows @ f
    total_power = 1 + ops.sum(power(heard), -1)
    receivers = scaled(ops.diag_part(heard), 1 / total_power)
    weights = priorities * (1 + sinr(heard, 1.0))
    return weights * power(receivers), scaled(receivers, weights)


def _wmmse_step(rows: Tensor, f: Tensor, priorities: Tensor | float) -> Tensor:
    """Return the precoder after one iteration of WMMSE.

    The diagonal loading is that of Christensen et al. (2008), which needs no bisection.
    """
    emphasis, targets = _wmmse_weights(rows, f, priorities)
    covariance = _uplink_covariance(rows, _shares(emphasis))
    f = ops.solve_positive(covariance, adjoint(rows) * targets[..., None, :])
    return _of_unit_power(f, [-2, -1])


def _without_negligible_users(rows: Tensor, f: Tensor, priorities: Tensor | float) -> Tensor:
    """Switch off the users with a negligible rate, and give their power to the others."""
    rates = _rates(rows, f, priorities)
    is_served = rates > NEGLIGIBLE * ops.sum(rates, -1, keepdims=True)
    f = scaled(f, ops.cast(is_served, rates.dtype)[..., None, :])
    return _of_unit_power(f, [-2, -1])


def _for_best_subset(rows: Tensor, f: Tensor, priorities: Tensor | float) -> Tensor:
    """Drop the user with the least rate again and again, and return the best precoder met.

    Serving only the user who does best alone is a candidate too.
    """
    num_users = rows.shape[-2]

    def drop_one(_: Tensor, is_on: Tensor, f: Tensor, best: Tensor) -> tuple[Tensor, ...]:
        rates = _rates(rows, f, priorities)
        weakest = ops.argmax(ops.where(is_on > 0, -rates, -_HUGE * ops.ones_like(rates)))
        is_on = is_on * (1 - ops.one_hot(weakest, num_users, is_on.dtype))
        f = _zero_forcing(rows, is_on * priorities)
        return is_on, f, _better(rows, best, f, priorities)

    everyone = one_for_each_user(rows)
    by_priority = _zero_forcing(rows, everyone * priorities)
    start = _better(rows, f, by_priority, priorities)
    _, _, best = ops.repeat(drop_one, num_users - 1, everyone, start, start)

    rates_alone = priorities * ops.log1p(ops.sum(power(rows), -1))
    is_strongest = ops.one_hot(ops.argmax(rates_alone), num_users, everyone.dtype)
    return _better(rows, best, _zero_forcing(rows, is_strongest), priorities)


def _zero_forcing(rows: Tensor, weights: Tensor) -> Tensor:
    """Return regularised zero forcing, with the power shared in proportion to these weights."""
    powers = _shares(weights)
    f = scaled(lmmse(rows, powers), root(powers)[..., None, :])
    return _of_unit_power(f, [-2, -1])


def _rates(rows: Tensor, f: Tensor, priorities: Tensor | float) -> Tensor:
    """Return each user's rate in nats, times its priority, [..., users]."""
    return priorities * ops.log1p(sinr(rows @ f, 1.0))


def _better(rows: Tensor, one: Tensor, other: Tensor, priorities: Tensor | float) -> Tensor:
    """Return the precoder with the higher weighted sum rate, and `one` in a tie."""
    gain = ops.sum(_rates(rows, other, priorities) - _rates(rows, one, priorities), -1)
    return ops.where((gain > 0)[..., None, None], other, one)


def _shares(values: Tensor) -> Tensor:
    """Scale values so that they add up to 1 along the last axis. Zeros stay zeros."""
    return values * reciprocal(ops.sum(values, -1, keepdims=True))


def _of_unit_power(weights: Tensor, axes: list[int]) -> Tensor:
    """Scale weights to a total power of 1 over these axes. Zeros stay zeros."""
    total = ops.sum(power(weights), axes, keepdims=True)
    return scaled(weights, ops.rsqrt(total + _LEAST_POWER))
