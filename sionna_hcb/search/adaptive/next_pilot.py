"""Which pilot would teach the most, under a belief over pairs of directions."""

from collections.abc import Sequence

from sionna_hcb.backend import ops
from sionna_hcb.backend.kernels import each_row
from sionna_hcb.backend.types import Tensor
from sionna_hcb.search.adaptive.directions import Grid

UNLIKELY = 1e-3  # keeps the SNR of a cell without probability from being 0/0
NUM_CANDIDATES = 2  # the likeliest transmit beams of each level that are considered


def next_pilot(
    tx: Grid, rx: Grid, at_once: Sequence[int], probability: Tensor, snr: Tensor
) -> tuple[Tensor, Tensor]:
    """Choose the beams of the pilot that is worth the most.

    A pair of beams asks "is the path in both cells?". That is worth the entropy of the answer, as
    far as the answer can be heard, and a pilot is worth the sum over its receive beams.

    Args:
        tx, rx: the directions of both ends.
        at_once: for each level of `rx`, how many of its beams hear one pilot.
        probability: [links, rx points, tx points], the belief.
        snr: of the same shape, the path's SNR if it lies there, where 1 means that half is heard.

    Returns:
        A transmit beam, [links], and receive beams of one level, [links, max(at_once)]. A level
        that has room for fewer of them repeats its first.
    """
    candidates = _likeliest_beams(tx, ops.sum(probability, 1))
    worth = _worth_of_pairs(tx, rx, candidates, probability, snr)
    places, totals = _best_of_each_level(worth, at_once)

    num_levels = len(at_once)
    num_options = totals.shape[1] * num_levels  # a candidate with a level of the receiver
    best = ops.argmax(ops.reshape(totals, [-1, num_options]))
    rx_beams = ops.reshape(_beams_at(rx, places), [-1, num_options, max(at_once)])
    return ops.take_each(candidates, best // num_levels), ops.take_each(rx_beams, best)


def _likeliest_beams(grid: Grid, marginal: Tensor) -> Tensor:
    """Return each level's likeliest beams, [links, candidates], under a belief [links, points]."""
    of_beams = _by_level(grid, each_row(marginal, grid.covers))
    places = ops.top_k(of_beams, min(NUM_CANDIDATES, max(grid.sizes)))  # [links, levels, count]
    return ops.reshape(_beams_at(grid, places), [-1, places.shape[1] * places.shape[2]])


def _worth_of_pairs(
    tx: Grid, rx: Grid, candidates: Tensor, probability: Tensor, snr: Tensor
) -> Tensor:
    """Return the worth of each pair of beams, as [links, candidates, rx levels, most]."""

    def pooled(values: Tensor, tx_weights: Tensor, rx_weights: Tensor) -> Tensor:
        """Return weighted sums over both ends' points, as [links, candidates, rx beams]."""
        over_tx = ops.matmul(ops.take(tx_weights, candidates), values, transpose_b=True)
        return each_row(over_tx, rx_weights)

    mass = ops.clip(pooled(probability, tx.covers, rx.covers), 1e-9, 1)
    entropy = -mass * ops.log(mass) - (1 - mass) * ops.log(1 - mass + 1e-6)
    pair_snr = pooled(probability * snr, tx.powers, rx.powers) / (mass + UNLIKELY)
    return ops.stop_gradient(_by_level(rx, entropy * pair_snr / (pair_snr + 1)))


def _best_of_each_level(worth: Tensor, at_once: Sequence[int]) -> tuple[Tensor, Tensor]:
    """Choose as many of each level's best receive beams as can hear one pilot.

    Returns:
        Their places, [links, candidates, rx levels, max(at_once)], and their total worth,
        [links, candidates, rx levels].
    """
    room = ops.constant(at_once, ops.int32)  # [rx levels]
    places: list[Tensor] = []
    totals = ops.zeros_like(worth[..., 0])
    for k in range(max(at_once)):
        has_room = k < room
        place = ops.argmax(worth)  # [links, candidates, rx levels]
        totals = totals + ops.max(worth, -1) * ops.cast(has_room, worth.dtype)
        places.append(ops.where(has_room, place, places[0]) if k else place)
        # No worth is above 1, so this puts the beam behind all that are not yet chosen.
        worth = worth - 2 * ops.one_hot(place, worth.shape[-1], worth.dtype)
    return ops.stack(places, -1), totals


def _by_level(grid: Grid, values: Tensor) -> Tensor:
    """Return values [..., beams] as [..., levels, most], filled up with -1."""
    values = ops.take(values, grid.levels, axis=values.ndim - 1)
    return ops.where(grid.is_beam, values, -ops.ones_like(values))


def _beams_at(grid: Grid, places: Tensor) -> Tensor:
    """Return the beams that stand at the places [..., levels, count] within their levels."""
    levels, most = grid.levels.shape
    row_starts = most * ops.arange(levels)[:, None]
    return ops.take(ops.reshape(grid.levels, [-1]), row_starts + places)
