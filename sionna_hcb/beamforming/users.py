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
from sionna_hcb.backend.types import Size, Tensor, TensorLike
from sionna_hcb.beamforming import analog, max_rate
from sionna_hcb.beamforming.digital import phases_matched_over_band, singular_vectors
from sionna_hcb.beamforming.hardware import AskedHardware, PerEnd, hardware_of_ends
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
    num_rf_chains: PerEnd[int | None] = None,
    num_bits: PerEnd[int | None] = 6,
    *,
    no: TensorLike | None = None,
    method: str = "rzf",
    priorities: TensorLike | None = None,
    uplink: bool = False,
    sub_connected: PerEnd[bool] = False,
    num_subarrays: PerEnd[int] = 1,
    precision: str | None = None,
) -> HybridWeights:
    """Design the weights of a base station and of its users, who each get one stream.

    Each user first combines along its own strongest direction. The station's analog stage is fitted
    to all users' rows, and then changed to raise their rate. The digital stage follows on each
    subcarrier (compare Liang, Xu and Dong, arXiv:1410.3947). A gradient flows only through the
    digital stage of "rzf".

    `num_bits`, `sub_connected` and `num_subarrays` each take one value for all, or the pair
    (station's, each user's). A pair has the station first in the uplink too.

    Args:
        h: the channel, as [batch, ..., users, rx, tx], or Sionna's frequency response of one
            transmitter. Three axes are users with one antenna, [batch, users, tx].
        num_rf_chains: the station's RF chains, at least one for each user; a user then has one
            chain. Or the pair (station's, each user's). None, the default, is a chain for every
            antenna, which is the fully digital baseline.
        num_bits: the resolution of the phase shifters, 1 to 10, or None for continuous phases. By
            default it is 6.
        no: the noise variance, one value or [batch]. Without it, "rzf" is plain zero forcing. The
            other methods need it.
        method: how the digital stage is designed.

            - "rzf", the default, is regularised zero forcing at equal power.
            - "max-rate" raises the sum rate from there by WMMSE, and may give a user no power.
            - "max-min" gives all users the same, highest SINR.

        priorities: the weights of the rates that "max-rate" adds up, [users] or [batch, users]. By
            default they are equal.
        uplink: whether the users send, and the station combines by LMMSE. `h` is as the signal
            travels, so rx is then the station, and three axes are [batch, users, rx]. With "rzf"
            each user has the power 1/users, and the other methods share the same total. By default
            the station sends.
        sub_connected: whether each chain drives only its own, equal block of consecutive antennas.
            By default an array is fully connected.
        num_subarrays: the polarisations times the panels of an array, by default 1. Each is wired
            only to its own, equal share of the chains.
        precision: "single" or "double". By default it is Sionna's `config.precision`.

    Returns:
        A `HybridWeights`, with `f_rf`, `f_bb`, `w_rf` and `w_bb`, and their products `f` and `w`.
        `f` is [batch, ..., tx, users], of total power 1, and `w` is [batch, users, ..., rx, 1].
        Give the whole to `sum_rate`, to `HybridPrecoder`, and to `HybridCombiner` with signals
        [batch, users, ..., rx]. In the uplink, `f` is [batch, users, ..., tx, 1] and `w` is
        [batch, ..., rx, users], and the two layers refuse the record.

    Example:
        >>> import numpy as np
        >>> h = np.ones((5, 3, 2, 16))  # three users with two antennas each
        >>> weights = multi_user_weights(h, num_rf_chains=4)
        >>> list(weights.f.shape), list(weights.w.shape)
        ([5, 16, 3], [5, 3, 2, 1])
    """
    # The uplink's analog stages are those of its dual downlink. So until the last step, F and tx
    # are the station's, and W and rx are the users'.
    h = _read_downlink(h, uplink, precision)
    batch, *between, users, num_rx, num_tx = ops.dims(h)
    # [batch, subcarriers, users, rx, tx], where all axes between count as subcarriers
    h = ops.reshape(h, [batch, math.prod(between), users, num_rx, num_tx])

    chains: object = num_rf_chains
    if num_rf_chains is not None and not isinstance(num_rf_chains, tuple | list):
        chains = (num_rf_chains, 1)
    asked_of_station, asked_of_user = hardware_of_ends(
        (num_tx, num_rx), chains, num_bits, sub_connected, num_subarrays
    )
    station = _shifters_if_any(asked_of_station)
    user = _shifters_if_any(asked_of_user)
    check_num_users(users, num_tx if station is None else station.num_rf_chains)
    method = checked_precoder("method", method)
    no = _checked_noise(no, method)
    rate_weights = _checked_priorities(priorities, method, h.shape[0], users)

    w_rf, w_bb = _combiners(h, user)
    w = ops.transpose(product(w_rf, w_bb), [0, 2, 1, 3, 4])  # [batch, subcarriers, users, rx, 1]
    rows = ops.matmul(w, h, adjoint_a=True)[..., 0, :]  # [batch, subcarriers, users, tx]

    if station is None:
        f_rf = _no_stage(num_tx, like=h[:, 0, 0])
    else:
        f_rf = _analog_stage(ops.stop_gradient(rows), station)
        white, _ = whitener(f_rf)
        rows = product(rows, f_rf @ white)  # at the station's orthonormal ports

    # f_bb is [batch, subcarriers, ports, users]
    if uplink:
        powers = uplink_powers(rows, no, method, rate_weights)
        f_bb = uplink_combiner(rows, no, powers)
        amplitudes = root(ops.matrix_transpose(powers))  # [batch, users, subcarriers]
        w_bb = scaled(w_bb, amplitudes[..., None, None])
    else:
        f_bb = downlink_precoder(rows, no, method, rate_weights)
    if station is not None:
        f_bb = product(white, f_bb)  # from the orthonormal ports to the RF chains
        if not uplink:
            norm = mean_amplitude(product(f_rf, f_bb), [-2, -1]) * (num_tx * users) ** 0.5
            f_bb = scaled(f_bb, reciprocal(norm))

    f_bb = ops.reshape(f_bb, [batch, *between, *f_bb.shape[-2:]])
    w_bb = ops.reshape(w_bb, [batch, users, *between, *w_bb.shape[-2:]])
    if uplink:
        return UplinkWeights(f_rf=w_rf, f_bb=w_bb, w_rf=f_rf, w_bb=f_bb)
    return HybridWeights(f_rf, f_bb, w_rf, w_bb)


def check_num_users(users: Size, chains: Size) -> None:
    """Check that the station has an RF chain for each user."""
    if users > chains:
        remedy = f"each needs an RF chain of the station, which has {chains}; serve no more at once"
        raise _checks.refuse("num_users", users, remedy)


def strongest_direction(h: Tensor) -> Tensor:
    """Return the unit combiner [..., rx, 1] that collects the most of matrices [..., rx, tx]."""
    if h.shape[-2] == 1:
        return ops.ones_like(h[..., :1])
    _, left = singular_vectors(scaled(h, 1 / peak(h, [-2, -1])), 1)
    return left


def behind_best_beams(h: Tensor, known: Tensor) -> Tensor:
    """Return an uplink's columns, [batch, symbols, subcarriers, rx, users].

    Both h and `known` are [batch, symbols, subcarriers, users, rx, tx]. Each user sends in the
    strongest direction of the first symbol of `known`. Its phase is matched over the band, so that
    the station can interpolate between pilots.
    """
    beams = strongest_direction(adjoint(known[:, :1]))  # [batch, 1, subcarriers, users, tx, 1]
    beams = beams * phases_matched_over_band(beams)
    received = (h @ beams)[..., 0]  # [batch, symbols, subcarriers, users, rx]
    return ops.matrix_transpose(received)


def in_span_of_users(columns: Tensor) -> Tensor:
    """Return an uplink's columns on a basis of those of the first symbol, which loses nothing.

    `columns` is [batch, symbols, subcarriers, rx, users], and the result has users in place of rx.
    The basis changes smoothly over the band, as the station's interpolation needs.
    """
    basis, triangle = ops.qr(unit_norm(columns[:, :1], -2))
    turns = phasor(ops.angle(ops.stop_gradient(ops.diag_part(triangle))))
    return adjoint(basis * turns[..., None, :]) @ columns


def _read_downlink(h: TensorLike, uplink: bool, precision: str | None) -> Tensor:
    """Check a channel, and return it, or the dual of an uplink, as [batch, ..., users, rx, tx]."""
    _, cdtype = ops.float_types(inputs.precision(precision))
    h = inputs.as_tensors("h", h)
    downlink = dual_downlink(h) if uplink else by_user(h)
    return inputs.finite("h", downlink, cdtype)


def _shifters_if_any(asked: AskedHardware) -> analog.Shifters | None:
    """Return an end's checked hardware, or None if that end is fully digital."""
    return None if asked.num_rf_chains is None else asked.checked(num_streams=1)


def _checked_noise(no: TensorLike | None, method: str) -> TensorLike:
    """Return the noise variance, which only "rzf" may leave out, and which is then 0."""
    if no is not None:
        return no
    if method != "rzf":
        raise _checks.refuse("no", no, f"{method} shares the power by the noise; give its variance")
    return 0.0


def _checked_priorities(
    priorities: TensorLike | None, method: str, batch: int | None, users: Size
) -> Tensor | float:
    """Return the priorities as [1 or batch, 1, users] in double precision, or 1 for None."""
    if priorities is None:
        return 1.0
    if method != "max-rate":
        raise _checks.refuse("method", method, 'priorities act in "max-rate" alone')
    real_double, _ = ops.float_types("double")
    given = inputs.finite("priorities", priorities, real_double)
    fits_batch = given.ndim != 2 or batch is None or given.shape[0] in (None, 1, batch)
    if given.ndim not in (1, 2) or given.shape[-1] != users or not fits_batch:
        raise inputs.refuse_shape("priorities", given, f"give [{users}] or [batch, {users}]")
    ops.require("priorities", given, lambda each: each >= 0, "give none below 0")
    ops.require("priorities", ops.max(given, -1), lambda most: most > 0, "give one above 0")
    return ops.reshape(given, [-1, 1, users])


def _combiners(h: Tensor, user: analog.Shifters | None) -> tuple[Tensor, Tensor]:
    """Aim each user along its strongest direction in h, [batch, subcarriers, users, rx, tx].

    Returns:
        W_RF, [batch, users, rx, chains], and W_BB, [batch, users, subcarriers, chains, 1]. Their
        product has unit norm.
    """
    batch, subcarriers, users, num_rx, num_tx = ops.dims(h)
    h = ops.transpose(h, [0, 2, 1, 3, 4])  # [batch, users, subcarriers, rx, tx]
    h = ops.reshape(h, [-1, subcarriers, num_rx, num_tx])
    w_opt = strongest_direction(h)
    if user is None:
        w_rf = _no_stage(num_rx, like=h[:, 0])
        w_bb = w_opt
    else:
        w_rf = analog.fitted(ops.stop_gradient(w_opt), user)
        white, _ = whitener(w_rf)
        at_ports = product(adjoint(w_rf @ white), h)  # [batch·users, subcarriers, chains, tx]
        w_bb = product(white, strongest_direction(at_ports))
        amplitude = mean_amplitude(product(w_rf, w_bb), [-2])
        w_bb = scaled(w_bb, reciprocal(amplitude) / num_rx**0.5)
    return (
        ops.reshape(w_rf, [batch, users, *w_rf.shape[1:]]),
        ops.reshape(w_bb, [batch, users, subcarriers, *w_bb.shape[2:]]),
    )


def _analog_stage(rows: Tensor, station: analog.Shifters) -> Tensor:
    """Return the station's F_RF, [batch, tx, chains], for rows [batch, subcarriers, users, tx].

    Users count alike, however weak, since each gets an equal share of the power.
    """
    rows = unit_norm(rows, [1, 3])
    no_noise = ops.zeros_like(ops.real(rows[:, 0, 0, 0]))  # [batch]

    def raise_rate(_: Tensor, f_rf: Tensor) -> tuple[Tensor]:
        return (max_rate.raised(f_rf, rows, station, no_noise),)

    f_rf = analog.fitted(adjoint(rows), station)
    has_no_spare_chain = station.num_rf_chains == rows.shape[2]
    if station.num_blocks > 1 or has_no_spare_chain:
        (f_rf,) = ops.repeat(raise_rate, max_rate.NUM_ROUNDS, f_rf)
    return f_rf


def _no_stage(num_ant: Size, like: Tensor) -> Tensor:
    """Return the analog stage of a fully digital end: the identity, [batch, num_ant, num_ant].

    `like` has three axes, and gives the batch and the type.
    """
    return ops.eye(int(num_ant), like.dtype) * ops.ones_like(like[:, :1, :1])
