"""What is made of a table of beam powers: rankings, NR's report, and the scores of a prediction.

A table is [..., rx beams, tx beams], as from `BeamSweep`.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from sionna_hcb import _checks
from sionna_hcb.backend import inputs, ops
from sionna_hcb.backend.base import record
from sionna_hcb.backend.types import Tensor, TensorLike

RSRP_RANGE_DBM = (-140.0, -44.0)
RSRP_GAP_STEP_DB = 2.0
RSRP_MAX_GAP_DB = 30.0
MAX_GAP_DB = 120.0  # near the limit of single precision


@record
class RankedBeams(NamedTuple):
    """Places in a table, [..., count] and strongest first, with -1 where there is no beam."""

    tx_beam: Tensor
    rx_beam: Tensor
    power: Tensor


@record
class Scores(NamedTuple):
    """One value for each table. The mean of each of the first three is a share."""

    top_1: Tensor
    top_k: Tensor
    within_1_db: Tensor
    rsrp_difference_db: Tensor


@ops.entry_point
def strongest_beams(power: TensorLike, count: int = 1, *, floor: TensorLike = 0.0) -> RankedBeams:
    """The strongest pairs of each table, and their powers.

    Args:
        power: [..., rx beams, tx beams].
        count: how many pairs.
        floor: one power or [batch], such as `BeamSweep.noise_floor`. A pair that is not above it
            gets the beams -1, so `tx_beam[..., 0] < 0` marks a blocked user.

    >>> strongest_beams([[[1.0, 5.0, 0.0]], [[0.0, 0.0, 0.0]]], 2).tx_beam.numpy().tolist()
    [[1, 0], [-1, -1]]
    """
    power = _table("power", power, is_power=True)
    places, values = _ranked(power, _checks.integer("count", count, 1, _size(power)))
    floor = inputs.noise_level("floor", floor, values.shape[0], values.dtype)
    above = values > ops.reshape(floor, [-1] + [1] * (values.ndim - 1))
    beams = places % power.shape[-1], places // power.shape[-1]
    tx, rx = (ops.where(above, beam, -ops.ones_like(beam)) for beam in beams)
    return RankedBeams(tx, rx, values)


@ops.entry_point
def rsrp_report(power: TensorLike, count: int = 4, *, offset_db: float = 0.0) -> RankedBeams:
    """NR's L1-RSRP report (TS 38.214, 5.2.1.4.3), as the transmitter would decode it.

    Each transmit beam counts with its best receive beam. The strongest is given in steps of 1 dB
    from -140 to -44 dBm, and each other as its gap to that, in steps of 2 dB up to 30 dB. The
    strongest is rounded down and the gaps toward 0, to the named end of each reported range.

    Args:
        power: [..., rx beams, tx beams].
        count: how many transmit beams are reported.
        offset_db: the dBm of a power of 1, which is the transmit power per resource element if
            the channel includes its path loss.

    Returns:
        `tx_beam`, `rx_beam`, and `power` in dBm, each [..., count].

    >>> rsrp_report([[[1e-9, 3e-10, 0.0]]], 3, offset_db=20.5).power.numpy().tolist()
    [[-70.0, -74.0, -100.0]]
    """
    power = _table("power", power, is_power=True)
    count = _checks.integer("count", count, 1, power.shape[-1])
    tx, values = _ranked(ops.max(power, -2, keepdims=True), count)
    best_rx = ops.argmax(ops.matrix_transpose(power))
    rx = _take_last(best_rx, tx)
    dbm = _db(values) + _checks.real("offset_db", offset_db, -300, 300)
    # A compiler may round the two terms differently, and leave a gap of 0 just below 0.
    gaps = RSRP_GAP_STEP_DB * ops.floor(ops.maximum(dbm[..., :1] - dbm, 0.0) / RSRP_GAP_STEP_DB)
    strongest = ops.clip(ops.floor(dbm[..., :1]), *RSRP_RANGE_DBM)
    return RankedBeams(tx, rx, strongest - ops.minimum(gaps, RSRP_MAX_GAP_DB))


@ops.entry_point
def beam_scores(predicted: TensorLike, power: TensorLike, k: int = 3) -> Scores:
    """Top-1, Top-K, within 1 dB and the RSRP difference of a beam prediction.

    Top-1 is 1 where the first choice is a best pair, and Top-K where one is among the first k.
    The RSRP difference is how far the first choice is below the best, in dB, at most 120. A
    blocked user has no best pair and is refused: leave such users out, and count them. These are
    the field's usual definitions; they are not checked against TR 38.843.

    Args:
        predicted: a table in which larger is likelier, such as logits. Or indices, [...] for one
            choice or [..., choices] with the likeliest first: what a search returned, a pair
            (tx_beam, rx_beam), or those of one end if the other has a single beam.
        power: the true table, without noise.
        k: of Top-K.

    >>> [float(x[0]) for x in beam_scores([[[2, 1, 0]]], [[[1.0, 10.0, 0.0]]], k=2)[:3]]
    [0.0, 1.0, 0.0]
    """
    power = _table("power", power, is_power=True)
    flat = ops.reshape(power, [*ops.dims(power)[:-2], _size(power)])
    best = ops.max(flat, -1)
    k = min(_checks.integer("k", k), _size(power))
    ops.require("a table's best power", best, lambda p: p > 0, "leave blocked users out")
    if pair := _as_indices(predicted, power):
        rows, cols = power.shape[-2:]
        tx, rx = (_choices(beam, power)[..., :k] for beam in pair)
        for beam, size in ((tx, cols), (rx, rows)):
            inputs.require_index("predicted", beam, -1, size, "the table")
        choices = ops.maximum(rx * cols + tx, 0)
        missing = (tx < 0) | (rx < 0)
    else:
        _warn_of_a_ranking(predicted := inputs.as_tensors("predicted", predicted), power)
        predicted = _table("predicted", predicted, is_power=False)
        if not inputs.compatible(predicted.shape[-2:], power.shape[-2:]):
            raise inputs.refuse_shape("predicted", predicted, f"give {inputs.shape(power)}")
        choices = _ranked(predicted, k)[0]
        missing = choices < 0
    if not inputs.compatible(choices.shape[:-1], best.shape):
        raise inputs.refuse_shape("predicted", choices, "give one prediction for each table")
    got = ops.where(missing, ops.zeros_like(best)[..., None], _take_last(flat, choices))
    gap = ops.minimum(-_db(got[..., 0] / best), MAX_GAP_DB)
    hits = got[..., 0] >= best, ops.max(got, -1) >= best, gap <= 1
    top_1, top_k, near = (ops.cast(hit, gap.dtype) for hit in hits)
    return Scores(top_1, top_k, near, gap)


def _as_indices(predicted: Any, power: Tensor) -> tuple[TensorLike, TensorLike] | None:
    """The (tx, rx) beams of a prediction, or None if it is a table."""
    if hasattr(predicted, "tx_beam"):
        return predicted.tx_beam, predicted.rx_beam
    given = inputs.as_tensors("predicted", predicted)
    if not ops.is_integer(given) or inputs.compatible(given.shape, power.shape):
        return None
    if isinstance(predicted, tuple) and len(predicted) == 2:
        return given[0], given[1]
    if 1 not in tuple(power.shape[-2:]):
        remedy = f"give (tx_beam, rx_beam) for both ends, or a table of {inputs.shape(power)}"
        raise inputs.refuse_shape("predicted", given, remedy)
    if given.ndim == power.ndim and given.shape[-2] == 1:  # as from an argsort of the table
        given = given[..., 0, :]
    other = ops.zeros_like(given)
    return (given, other) if power.shape[-2] == 1 else (other, given)


def _choices(beams: TensorLike, power: Tensor) -> Tensor:
    beams = inputs.as_tensors("predicted", beams)
    if not ops.is_integer(beams):
        raise _checks.refuse("predicted.dtype", inputs.dtype_name(beams), "give integer indices")
    return beams[..., None] if beams.ndim == power.ndim - 2 else beams


def _warn_of_a_ranking(table: Tensor, power: Tensor) -> None:
    """A whole ranking has the shape of a table. It shows by being the better prediction."""
    if not ops.is_integer(table) or (ranks := ops.known(table)) is None:
        return
    if (powers := ops.known(power)) is None or ranks.shape != powers.shape:
        return
    ranks, powers = (each.reshape(-1, _size(power)) for each in (ranks, powers))
    if (np.sort(ranks) != np.arange(_size(power))).any():
        return
    shares = powers / powers.max(axis=1, keepdims=True)
    tables = np.arange(len(ranks))
    if shares[tables, ranks[:, 0]].mean() > shares[tables, ranks.argmax(axis=1)].mean():
        _checks.warn(
            "predicted has the shape of power, so it is read as scores, but it looks like a "
            "ranking; give indices as [batch, choices], or as (tx_beam, rx_beam)"
        )


def _table(name: str, value: TensorLike, is_power: bool) -> Tensor:
    table = inputs.as_tensors(name, value)
    if table.ndim < 3 or table.dtype.is_complex:
        raise inputs.refuse_shape(name, table, "give real values [batch, ..., rx beams, tx beams]")
    table = inputs.finite(name, table, ops.float32 if ops.is_integer(table) else table.dtype)
    if is_power:
        ops.require(name, table, lambda p: p >= 0, "give linear powers, not dB")
    return table


def _size(table: Tensor) -> int:
    return math.prod(table.shape[-2:])


def _ranked(table: Tensor, count: int) -> tuple[Tensor, Tensor]:
    """The flat places of the largest entries, and their values."""
    flat = ops.reshape(table, [*ops.dims(table)[:-2], _size(table)])
    places = ops.top_k(flat, count)
    return places, _take_last(flat, places)


def _take_last(values: Tensor, places: Tensor) -> Tensor:
    rows = ops.reshape(values, [-1, values.shape[-1]])
    each = [-1, places.shape[-1]]
    return ops.reshape(ops.take_each(rows, ops.reshape(places, each)), ops.dims(places))


def _db(power: Tensor) -> Tensor:
    return 10 / math.log(10) * ops.log(ops.maximum(power, 1e-37))
