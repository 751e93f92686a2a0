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
    """A transmit beam [links], and receive beams of one level, [links, max(at_once)].

    A pair of beams asks "is the path in both cells?". That is worth the entropy of the answer, as
    far as the answer can be heard, and a pilot is worth the sum over its receive beams. A level
    that has room for fewer of them repeats its first. `snr` is 1 where half is heard.
    """
    marginal = _by_level(tx, each_row(ops.sum(probability, 1), tx.covers))
    places = ops.top_k(marginal, min(NUM_CANDIDATES, max(tx.sizes)))  # [links, levels, candidates]
    candidates = ops.reshape(_beams_at(tx, places), [-1, places.shape[1] * places.shape[2]])

    def pooled(values: Tensor, tx_weights: Tensor, rx_weights: Tensor) -> Tensor:
        """[links, candidates, rx beams]."""
        across = ops.matmul(ops.take(tx_weights, candidates), values, transpose_b=True)
        return each_row(across, rx_weights)

    mass = ops.clip(pooled(probability, tx.covers, rx.covers), 1e-9, 1)
    entropy = -mass * ops.log(mass) - (1 - mass) * ops.log(1 - mass + 1e-6)
    heard = pooled(probability * snr, tx.powers, rx.powers) / (mass + UNLIKELY)
    worth = ops.stop_gradient(_by_level(rx, entropy * heard / (heard + 1)))

    room = ops.constant(at_once, ops.int32)  # [rx levels]
    places = []
    totals = ops.zeros_like(worth[..., 0])
    for k in range(max(at_once)):
        place = ops.argmax(worth)  # [links, candidates, rx levels]
        totals = totals + ops.max(worth, -1) * ops.cast(k < room, worth.dtype)
        places.append(ops.where(k < room, place, places[0]) if k else place)
        worth = worth - 2 * ops.one_hot(place, worth.shape[-1], worth.dtype)  # worth ≤ 1
    options = totals.shape[1] * len(at_once)
    best = ops.argmax(ops.reshape(totals, [-1, options]))
    beams = ops.reshape(_beams_at(rx, ops.stack(places, -1)), [-1, options, len(places)])
    return ops.take_each(candidates, best // len(at_once)), ops.take_each(beams, best)


def _by_level(grid: Grid, values: Tensor) -> Tensor:
    """[..., beams] as [..., levels, most], filled up with -1."""
    values = ops.take(values, grid.levels, axis=values.ndim - 1)
    return ops.where(grid.real, values, -ops.ones_like(values))


def _beams_at(grid: Grid, places: Tensor) -> Tensor:
    """The beams at places [..., levels, count] within their levels."""
    levels, most = grid.levels.shape
    return ops.take(ops.reshape(grid.levels, [-1]), most * ops.arange(levels)[:, None] + places)
