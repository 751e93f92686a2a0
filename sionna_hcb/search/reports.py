"""What is made of a table of beam powers: rankings, NR's report, and the scores of a prediction.

A table is [..., rx beams, tx beams], as from `BeamSweep`.
"""

import math
from typing import TYPE_CHECKING, NamedTuple, TypeGuard

import numpy as np

from sionna_hcb import _checks
from sionna_hcb.backend import inputs, ops
from sionna_hcb.backend.base import record
from sionna_hcb.backend.types import Tensor, TensorLike

if TYPE_CHECKING:
    from sionna_hcb.search.base import HasBeams

# The steps and ranges of NR's L1-RSRP report.
RSRP_RANGE_DBM = (-140.0, -44.0)
RSRP_GAP_STEP_DB = 2.0
RSRP_MAX_GAP_DB = 30.0

MAX_GAP_DB = 120.0  # of a prediction, near the limit of single precision
LEAST_POWER = 1e-37  # stands in for 0 under a logarithm


@record
class RankedBeams(NamedTuple):
    """The strongest pairs of a table of powers. Each field is [..., count], strongest first.

    Attributes:
        tx_beam: int32 columns of the table, with -1 where there is no beam.
        rx_beam: int32 rows of the table, with -1 where there is no beam.
        power: linear from `strongest_beams`, and in dBm from `rsrp_report`.
    """

    tx_beam: Tensor
    rx_beam: Tensor
    power: Tensor


@record
class Scores(NamedTuple):
    """How good a beam prediction is, with one value for each table.

    The mean of each of the first three fields is a share.

    Attributes:
        top_1: 1 where the first choice is a best pair, and 0 elsewhere.
        top_k: 1 where a best pair is among the first k choices.
        within_1_db: 1 where the first choice is at most 1 dB below the best.
        rsrp_difference_db: how far the first choice is below the best, in dB, and at most 120.
    """

    top_1: Tensor
    top_k: Tensor
    within_1_db: Tensor
    rsrp_difference_db: Tensor


@ops.entry_point
def strongest_beams(power: TensorLike, count: int = 1, *, floor: TensorLike = 0.0) -> RankedBeams:
    """Return the strongest pairs of beams in each table, and their powers.

    Args:
        power: linear powers, [batch, ..., rx beams, tx beams].
        count: how many pairs to return, 1 by default.
        floor: one linear power or [batch], such as `BeamSweep.noise_floor`, and 0 by default. A
            pair that is not above it gets the beams -1, so `tx_beam[..., 0] < 0` marks a blocked
            user.

    Returns:
        `RankedBeams` with `tx_beam`, `rx_beam` and `power`, each [batch, ..., count].

    Example:
        >>> strongest_beams([[[1.0, 5.0, 0.0]], [[0.0, 0.0, 0.0]]], 2).tx_beam.numpy().tolist()
        [[1, 0], [-1, -1]]
    """
    power = _table("power", power, is_power=True)
    count = _checks.integer("count", count, 1, _size(power))
    places, values = _ranked(power, count)
    floor = inputs.noise_level("floor", floor, values.shape[0], values.dtype)
    is_above = values > ops.reshape(floor, [-1] + [1] * (values.ndim - 1))
    num_tx = power.shape[-1]
    no_beam = -ops.ones_like(places)
    tx = ops.where(is_above, places % num_tx, no_beam)
    rx = ops.where(is_above, places // num_tx, no_beam)
    return RankedBeams(tx, rx, values)


@ops.entry_point
def rsrp_report(power: TensorLike, count: int = 4, *, offset_db: float = 0.0) -> RankedBeams:
    """Return NR's L1-RSRP report (TS 38.214, 5.2.1.4.3), as the transmitter would decode it.

    Each transmit beam counts with its best receive beam. The strongest is given in steps of 1 dB
    from -140 to -44 dBm, and each other as its gap to that, in steps of 2 dB up to 30 dB. The
    strongest is rounded down and the gaps toward 0, to the named end of each reported range.

    Args:
        power: linear powers, [batch, ..., rx beams, tx beams].
        count: how many transmit beams are reported, 4 by default.
        offset_db: the dBm of a power of 1, and 0 by default. It is the transmit power per resource
            element if the channel includes its path loss.

    Returns:
        `RankedBeams` with `tx_beam`, `rx_beam`, and `power` in dBm, each [batch, ..., count].

    Example:
        >>> rsrp_report([[[1e-9, 3e-10, 0.0]]], 3, offset_db=20.5).power.numpy().tolist()
        [[-70.0, -74.0, -100.0]]
    """
    power = _table("power", power, is_power=True)
    count = _checks.integer("count", count, 1, power.shape[-1])
    tx, values = _ranked(ops.max(power, -2, keepdims=True), count)
    best_rx = ops.argmax(ops.matrix_transpose(power))  # [..., tx beams]
    rx = _take_last(best_rx, tx)
    dbm = _db(values) + _checks.real("offset_db", offset_db, -300, 300)
    # A compiler may round the two terms differently, and leave a gap of 0 just below 0.
    exact_gaps = ops.maximum(dbm[..., :1] - dbm, 0.0)
    gaps = RSRP_GAP_STEP_DB * ops.floor(exact_gaps / RSRP_GAP_STEP_DB)
    strongest = ops.clip(ops.floor(dbm[..., :1]), *RSRP_RANGE_DBM)
    return RankedBeams(tx, rx, strongest - ops.minimum(gaps, RSRP_MAX_GAP_DB))


@ops.entry_point
def beam_scores(predicted: "TensorLike | HasBeams", power: TensorLike, k: int = 3) -> Scores:
    """Score a beam prediction by Top-1, Top-K, being within 1 dB, and the RSRP difference.

    Top-1 is 1 where the first choice is a best pair, and Top-K where one is among the first k.
    The RSRP difference is how far the first choice is below the best, in dB, at most 120. A
    blocked user has no best pair and is refused: leave such users out, and count them. These are
    the field's usual definitions; they are not checked against TR 38.843.

    Args:
        predicted: a table shaped like `power` in which larger is likelier, such as logits. Or
            indices, [batch, ...] for one choice or [batch, ..., choices] with the likeliest first.
            They may be what a search returned, a pair (tx_beam, rx_beam), or the indices of one
            end if the other has a single beam.
        power: the true linear powers without noise, [batch, ..., rx beams, tx beams].
        k: how many choices count for Top-K, 3 by default.

    Returns:
        `Scores` with `top_1`, `top_k`, `within_1_db` and `rsrp_difference_db`, each [batch, ...].

    Example:
        >>> scores = beam_scores([[[2, 1, 0]]], [[[1.0, 10.0, 0.0]]], k=2)
        >>> float(scores.top_1[0]), float(scores.top_k[0]), float(scores.within_1_db[0])
        (0.0, 1.0, 0.0)
    """
    power = _table("power", power, is_power=True)
    flat = _flattened(power)
    best = ops.max(flat, -1)
    k = min(_checks.integer("k", k), _size(power))
    ops.require("a table's best power", best, lambda p: p > 0, "leave blocked users out")
    indices = _as_indices(predicted, power)
    if indices is None:
        choices, is_missing = _choices_of_table(inputs.as_tensors("predicted", predicted), power, k)
    else:
        choices, is_missing = _choices_of_indices(indices, power, k)
    if not inputs.compatible(choices.shape[:-1], best.shape):
        raise inputs.refuse_shape("predicted", choices, "give one prediction for each table")

    # The true power of each choice, [..., choices].
    chosen = ops.where(is_missing, ops.zeros_like(best)[..., None], _take_last(flat, choices))
    first = chosen[..., 0]
    gap_db = ops.minimum(-_db(first / best), MAX_GAP_DB)
    return Scores(
        top_1=ops.cast(first >= best, gap_db.dtype),
        top_k=ops.cast(ops.max(chosen, -1) >= best, gap_db.dtype),
        within_1_db=ops.cast(gap_db <= 1, gap_db.dtype),
        rsrp_difference_db=gap_db,
    )


def _choices_of_table(predicted: Tensor, power: Tensor, k: int) -> tuple[Tensor, Tensor]:
    """Return the flat places of a table's k likeliest pairs, and where a choice is missing."""
    _warn_of_a_ranking(predicted, power)
    predicted = _table("predicted", predicted, is_power=False)
    if not inputs.compatible(predicted.shape[-2:], power.shape[-2:]):
        raise inputs.refuse_shape("predicted", predicted, f"give {inputs.shape(power)}")
    places, _ = _ranked(predicted, k)
    return places, places < 0


def _choices_of_indices(
    indices: tuple[TensorLike, TensorLike], power: Tensor, k: int
) -> tuple[Tensor, Tensor]:
    """Return the flat places of the first k (tx, rx) beams, and where either beam is -1."""
    num_rx, num_tx = power.shape[-2:]
    tx = _choices(indices[0], power)[..., :k]
    rx = _choices(indices[1], power)[..., :k]
    inputs.require_index("predicted", tx, -1, num_tx, "the table")
    inputs.require_index("predicted", rx, -1, num_rx, "the table")
    places = ops.maximum(rx * num_tx + tx, 0)
    return places, (tx < 0) | (rx < 0)


def _has_beams(predicted: object) -> TypeGuard["HasBeams"]:
    return hasattr(predicted, "tx_beam")


def _as_indices(predicted: object, power: Tensor) -> tuple[TensorLike, TensorLike] | None:
    """Return the (tx, rx) beams of a prediction, or None if it is a table."""
    if _has_beams(predicted):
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
    only_beam = ops.zeros_like(given)  # of the other end
    return (given, only_beam) if power.shape[-2] == 1 else (only_beam, given)


def _choices(beams: TensorLike, power: Tensor) -> Tensor:
    """Check one end's predicted indices, and return them as [..., choices]."""
    beams = inputs.as_tensors("predicted", beams)
    if not ops.is_integer(beams):
        raise _checks.refuse("predicted.dtype", inputs.dtype_name(beams), "give integer indices")
    return beams[..., None] if beams.ndim == power.ndim - 2 else beams


def _warn_of_a_ranking(table: Tensor, power: Tensor) -> None:
    """Warn if a table of scores looks like a ranking of all pairs, which has the same shape.

    A ranking shows by being a permutation that predicts better when it is read as a ranking.
    """
    if not ops.is_integer(table):
        return
    ranks = ops.known(table)
    powers = ops.known(power)
    if ranks is None or powers is None or ranks.shape != powers.shape:
        return
    num_pairs = _size(power)
    ranks = ranks.reshape(-1, num_pairs)
    powers = powers.reshape(-1, num_pairs)
    if (np.sort(ranks) != np.arange(num_pairs)).any():
        return
    shares = powers / powers.max(axis=1, keepdims=True)
    tables = np.arange(len(ranks))
    share_as_ranking = shares[tables, ranks[:, 0]].mean()
    share_as_scores = shares[tables, ranks.argmax(axis=1)].mean()
    if share_as_ranking > share_as_scores:
        _checks.warn(
            "predicted has the shape of power, so it is read as scores, but it looks like a "
            "ranking; give indices as [batch, choices], or as (tx_beam, rx_beam)"
        )


def _table(name: str, value: TensorLike, is_power: bool) -> Tensor:
    """Check a real table, and return it as a float tensor. A power must not be negative."""
    table = inputs.as_tensors(name, value)
    if table.ndim < 3 or table.dtype.is_complex:
        raise inputs.refuse_shape(name, table, "give real values [batch, ..., rx beams, tx beams]")
    table = inputs.finite(name, table, ops.float32 if ops.is_integer(table) else table.dtype)
    if is_power:
        ops.require(name, table, lambda p: p >= 0, "give linear powers, not dB")
    return table


def _size(table: Tensor) -> int:
    """Return the number of pairs of beams in a table."""
    return math.prod(table.shape[-2:])


def _flattened(table: Tensor) -> Tensor:
    """Return a table as [..., pairs], where a pair's flat place is rx·(tx beams) + tx."""
    return ops.reshape(table, [*ops.dims(table)[:-2], _size(table)])


def _ranked(table: Tensor, count: int) -> tuple[Tensor, Tensor]:
    """Return the flat places of a table's largest entries, and their values, each [..., count]."""
    flat = _flattened(table)
    places = ops.top_k(flat, count)
    return places, _take_last(flat, places)


def _take_last(values: Tensor, places: Tensor) -> Tensor:
    """Return the entries of values [..., n] at the places [..., count] on their last axis."""
    value_rows = ops.reshape(values, [-1, values.shape[-1]])
    place_rows = ops.reshape(places, [-1, places.shape[-1]])
    return ops.reshape(ops.take_each(value_rows, place_rows), ops.dims(places))


def _db(power: Tensor) -> Tensor:
    return 10 / math.log(10) * ops.log(ops.maximum(power, LEAST_POWER))
