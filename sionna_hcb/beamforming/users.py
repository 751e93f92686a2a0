"""One station that sends a stream to each of several users, or receives one from each."""

import math

from sionna_hcb import _checks
from sionna_hcb.backend import inputs, ops
from sionna_hcb.backend.layout import by_user, dual_downlink
from sionna_hcb.backend.linalg import (
    adjoint,
    mean_amplitude,
    peak,
    phasor,
    product,
    reciprocal,
    root,
    scaled,
    unit_norm,
    whitener,
)
from sionna_hcb.backend.types import Tensor, TensorLike
from sionna_hcb.beamforming import analog, max_rate
from sionna_hcb.beamforming.digital import phases_matched_over_band, singular_vectors
from sionna_hcb.beamforming.hybrid import checked_shifters, hardware_of_ends
from sionna_hcb.beamforming.precoders import (
    checked_precoder,
    downlink_precoder,
    uplink_combiner,
    uplink_powers,
)
from sionna_hcb.beamforming.weights import HybridWeights, UplinkWeights


@ops.entry_point
def multi_user_weights(
    h: TensorLike,
    num_rf_chains: int | tuple[int | None, int | None] | None = None,
    num_bits: int | tuple[int | None, int | None] | None = 6,
    *,
    no: TensorLike = None,
    method: str = "rzf",
    priorities: TensorLike = None,
    uplink: bool = False,
    sub_connected: bool | tuple[bool, bool] = False,
    num_subarrays: int | tuple[int, int] = 1,
    precision: str | None = None,
) -> HybridWeights:
    """Design a base station and its users, who each get one stream.

    Each user first combines along its own strongest direction. The station's analog stage is fitted
    to all users' rows and then raises their rate, as in `hybrid_weights`. The digital stage follows
    on each subcarrier (compare Liang, Xu and Dong, arXiv:1410.3947). A gradient flows only through
    the digital stage of "rzf".

    Args:
        h: [batch, ..., users, rx, tx], or Sionna's frequency response of one transmitter. Three
            axes are users with one antenna.
        num_rf_chains: the station's, with one chain for each user; or (station's, each user's).
            None has a chain for every antenna, which is the fully digital baseline.
        num_bits, sub_connected, num_subarrays: as for `hybrid_weights`; one value, or (station's,
            users').
        no: the noise variance. Without it, "rzf" is plain zero forcing; the others need it.
        method: "rzf" is regularised zero forcing at equal power. "max-rate" raises the sum rate
            from there by WMMSE, and may give a user no power. "max-min" gives all users the same,
            highest SINR.
        priorities: [users] or [batch, users], the weights of the rates that "max-rate" adds up.
        uplink: the users send, and the station combines by LMMSE. h is as the signal travels, so rx
            is the station; three axes are [batch, users, rx]. Pairs of arguments still have the
            station's first. With "rzf" each user has the power 1/users, and the other methods share
            that total.

    Returns:
        What `hybrid_weights` does. `f` is [batch, ..., tx, users], of total power 1, and `w` is
        [batch, users, ..., rx, 1]. Give the whole to `sum_rate`, to `HybridPrecoder`, and to
        `HybridCombiner` with signals [batch, users, ..., rx]. In the uplink, `f` is
        [batch, users, ..., tx, 1] and `w` is [batch, ..., rx, users].

    >>> import numpy as np
    >>> list(multi_user_weights(np.ones((5, 3, 2, 16)), num_rf_chains=4).f.shape)
    [5, 16, 3]
    """
    dtype = ops.float_types(inputs.precision(precision))[1]
    # The uplink's analog stages are those of its dual downlink.
    h = inputs.as_tensors("h", h)
    h = inputs.finite("h", dual_downlink(h) if uplink else by_user(h), dtype)
    batch, *between, users, num_rx, num_tx = ops.dims(h)
    h = ops.reshape(h, [batch, math.prod(between), users, num_rx, num_tx])
    if not isinstance(num_rf_chains, tuple | list):
        num_rf_chains = num_rf_chains, None if num_rf_chains is None else 1
    ends = hardware_of_ends((num_tx, num_rx), num_rf_chains, num_bits, sub_connected, num_subarrays)
    station, user = (None if end[1] is None else checked_shifters(1, *end) for end in ends)
    check_num_users(users, station.num_rf_chains if station else num_tx)
    method = checked_precoder("method", method)
    if no is None and method != "rzf":
        raise _checks.refuse("no", no, f"{method} shares the power by the noise; give its variance")
    weights = _checked_priorities(priorities, method, h.shape[0], users)

    w_rf, w_bb = _combiners(h, user)
    w = ops.transpose(product(w_rf, w_bb), [0, 2, 1, 3, 4])
    rows = ops.matmul(w, h, adjoint_a=True)[..., 0, :]  # [batch, subcarriers, users, tx]
    no = 0.0 if no is None else no
    if station is None:
        f_rf = _no_stage(num_tx, h[:, 0, 0])
    else:
        f_rf = _analog_stage(ops.stop_gradient(rows), station)
        white = whitener(f_rf)[0]
        rows = product(rows, f_rf @ white)  # at the station's orthonormal ports
    if uplink:
        powers = uplink_powers(rows, no, method, weights)
        f_bb = uplink_combiner(rows, no, powers)
        w_bb = scaled(w_bb, root(ops.matrix_transpose(powers))[..., None, None])
    else:
        f_bb = downlink_precoder(rows, no, method, weights)
    if station is not None:
        f_bb = product(white, f_bb)
    if station is not None and not uplink:
        norm = mean_amplitude(product(f_rf, f_bb), [-2, -1]) * (num_tx * users) ** 0.5
        f_bb = scaled(f_bb, reciprocal(norm))
    f_bb = ops.reshape(f_bb, [batch, *between, *f_bb.shape[-2:]])
    w_bb = ops.reshape(w_bb, [batch, users, *between, *w_bb.shape[-2:]])
    return (
        UplinkWeights(w_rf, w_bb, f_rf, f_bb) if uplink else HybridWeights(f_rf, f_bb, w_rf, w_bb)
    )


def check_num_users(users: int, chains: int) -> None:
    if users > chains:
        remedy = f"each needs an RF chain of the station, which has {chains}; serve no more at once"
        raise _checks.refuse("num_users", users, remedy)


def strongest_direction(h: Tensor) -> Tensor:
    """[..., rx, 1], the unit combiner of matrices [..., rx, tx]."""
    if h.shape[-2] == 1:
        return ops.ones_like(h[..., :1])
    return singular_vectors(scaled(h, 1 / peak(h, [-2, -1])), 1)[1]


def behind_best_beams(h: Tensor, known: Tensor) -> Tensor:
    """Return an uplink's columns, [batch, symbols, subcarriers, rx, users].

    Both h and `known` are [batch, symbols, subcarriers, users, rx, tx]. Each user sends in the
    strongest direction of the first symbol of `known`. Its phase is matched over the band, so that
    the station can interpolate between pilots.
    """
    beams = strongest_direction(adjoint(known[:, :1]))
    return ops.matrix_transpose((h @ (beams * phases_matched_over_band(beams)))[..., 0])


def in_span_of_users(columns: Tensor) -> Tensor:
    """Return an uplink's columns on a basis of those of the first symbol, which loses nothing.

    That basis changes smoothly over the band, as the station's interpolation needs.
    """
    basis, triangle = ops.qr(unit_norm(columns[:, :1], -2))
    turns = phasor(ops.angle(ops.stop_gradient(ops.diag_part(triangle))))
    return adjoint(basis * turns[..., None, :]) @ columns


def _checked_priorities(
    priorities: TensorLike, method: str, batch: int | None, users: int
) -> Tensor | float:
    """Return them as [1 or batch, 1, users], in double precision."""
    if priorities is None:
        return 1.0
    if method != "max-rate":
        raise _checks.refuse("method", method, 'priorities act in "max-rate" alone')
    given = inputs.finite("priorities", priorities, ops.float_types("double")[0])
    fits_batch = given.ndim != 2 or batch is None or given.shape[0] in (None, 1, batch)
    if given.ndim not in (1, 2) or given.shape[-1] != users or not fits_batch:
        raise inputs.refuse_shape("priorities", given, f"give [{users}] or [batch, {users}]")
    ops.require("priorities", given, lambda each: each >= 0, "give none below 0")
    ops.require("priorities", ops.max(given, -1), lambda most: most > 0, "give one above 0")
    return ops.reshape(given, [-1, 1, users])


def _combiners(h: Tensor, user: analog.Shifters | None) -> tuple[Tensor, Tensor]:
    """[batch, users, rx, chains] and [batch, users, subcarriers, chains, 1]."""
    batch, subcarriers, users, num_rx, num_tx = ops.dims(h)
    h = ops.reshape(ops.transpose(h, [0, 2, 1, 3, 4]), [-1, subcarriers, num_rx, num_tx])
    w_rf = _no_stage(num_rx, h[:, 0])
    w_bb = strongest_direction(h)
    if user is not None:
        w_rf = analog.fitted(ops.stop_gradient(w_bb), user)
        white = whitener(w_rf)[0]
        w_bb = product(white, strongest_direction(product(adjoint(w_rf @ white), h)))
        w_bb = scaled(w_bb, reciprocal(mean_amplitude(product(w_rf, w_bb), [-2])) / num_rx**0.5)
    return (
        ops.reshape(w_rf, [batch, users, *w_rf.shape[1:]]),
        ops.reshape(w_bb, [batch, users, subcarriers, *w_bb.shape[2:]]),
    )


def _analog_stage(rows: Tensor, station: analog.Shifters) -> Tensor:
    """Users count alike, however weak, since each gets an equal share of the power."""
    rows = unit_norm(rows, [1, 3])
    target = adjoint(rows)
    no = ops.zeros_like(ops.real(rows[:, 0, 0, 0]))
    f_rf = analog.fitted(target, station)
    if station.num_blocks > 1 or station.num_rf_chains == rows.shape[2]:
        (f_rf,) = ops.repeat(
            lambda _, x: (max_rate.raised(x, rows, station, no),), max_rate.NUM_ROUNDS, f_rf
        )
    return f_rf


def _no_stage(size: int, like: Tensor) -> Tensor:
    """[batch, size, size]: each antenna has its own chain."""
    return ops.eye(size, like.dtype) * ops.ones_like(like[:, :1, :1])
