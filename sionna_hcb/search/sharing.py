"""One station's beams, shared out among users from the pilots that each has heard."""

from typing import NamedTuple

from sionna_hcb.backend import ops
from sionna_hcb.backend.base import Tables, record
from sionna_hcb.backend.linalg import root
from sionna_hcb.backend.types import Tensor
from sionna_hcb.codebook.tree import most_beams
from sionna_hcb.search.base import BeamSearch
from sionna_hcb.search.spare_beams import Span, SpareBeams, heard_at_each_end


@record
class SharedBeams(NamedTuple):
    """Indices into the last levels.

    Attributes:
        tx_beam, rx_beam: the station's are [batch, 1, 1, chains], those of the strongest user
            first. The users' are [batch, num_rx, num_tx, num_ports].
        collided: [batch, users], 1 for a user whose beam a stronger one had taken.
    """

    tx_beam: Tensor
    rx_beam: Tensor
    collided: Tensor


class Sharing(Tables):
    """Assigns a beam to each of a station's RF chains, taking the users in turn.

    The strongest user goes first. A user gets the beam that its search found, unless the beams
    already assigned mostly cover that one, as they do from its second turn on. It then gets its
    best remaining beam, which in the downlink it reports by feedback.
    """

    def __init__(self, search: BeamSearch, uplink: bool = False) -> None:
        super().__init__()
        self._is_uplink = uplink
        self._num_chains = most_beams(search.rx_codebook if uplink else search.tx_codebook)
        self._spare = SpareBeams(search.rx if uplink else search.tx, self._num_chains)

    def __call__(self, search: BeamSearch, h: Tensor, no: Tensor) -> SharedBeams:
        links = search.links(h, no)
        pilots = search.recording_pilots(links)
        users = max(links.shape[1:])
        tx, rx, *_ = search.with_ports(pilots)
        at_tx, at_rx = heard_at_each_end(
            pilots, tx + search.tx.first_leaf, rx + search.rx.first_leaf
        )
        station, best, heard = (
            (search.rx, rx[:, 0], at_rx) if self._is_uplink else (search.tx, tx[:, 0], at_tx)
        )
        scores = self._spare.scores(best, *heard)
        amplitude = root(ops.take_each(scores, best)) * links.scale
        order = ops.top_k(ops.reshape(amplitude, [-1, users]), users)
        found = ops.take_each(ops.reshape(best, [-1, users]), order)
        scores = ops.take_each(ops.reshape(scores, [-1, users, scores.shape[-1]]), order)

        span = Span(station)
        chosen = [found[:, 0]]
        moves = [ops.zeros_like(found[:, 0])]
        for turn in range(1, self._num_chains):
            span.add(chosen[-1])
            own = found[:, turn % users]
            other = span.best_outside(scores[:, turn % users])
            if not self._is_uplink:
                other = pilots.feed_back(other, station.num_leaves)
            is_taken = span.mostly_holds(own)
            chosen.append(ops.where(is_taken, other, own))
            moves.append(ops.cast(is_taken, ops.int32))
        beams = ops.stack(chosen, 1)[:, None, None]
        moved = ops.stack(moves[:users], 1)[..., None]
        collided = ops.sum(moved * ops.one_hot(order, users, ops.int32), 1)
        if self._is_uplink:
            return SharedBeams(links.unflattened(tx), beams, collided)
        return SharedBeams(beams, links.unflattened(rx), collided)
