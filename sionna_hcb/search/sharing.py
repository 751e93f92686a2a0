"""One station's beams, shared out among users from the pilots that each has heard."""

from typing import NamedTuple

from sionna_hcb.backend import ops
from sionna_hcb.backend.base import Tables, record
from sionna_hcb.backend.linalg import root
from sionna_hcb.backend.types import Tensor
from sionna_hcb.codebook.tree import most_beams
from sionna_hcb.pilots.pilots import Pilots
from sionna_hcb.search.base import BeamSearch
from sionna_hcb.search.spare_beams import Span, SpareBeams, heard_at_each_end


@record
class SharedBeams(NamedTuple):
    """The beams of a station and of its users, as indices into the last levels.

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
        """Run the search on the frequency response `h` of all users, and share out the beams."""
        links = search.links(h, no)
        pilots = search.recording_pilots(links)
        _, num_rx, num_tx = links.shape
        users = max(int(num_rx), int(num_tx))  # the other one is the station
        tx, rx, *_ = search.with_ports(pilots)
        at_tx, at_rx = heard_at_each_end(
            pilots, tx + search.tx.first_leaf, rx + search.rx.first_leaf
        )
        found = rx[:, 0] if self._is_uplink else tx[:, 0]  # the station's beam on each link
        heard = at_rx if self._is_uplink else at_tx
        scores = self._spare.scores(found, heard)  # [links, narrow beams]

        # Sort the users, strongest first.
        amplitude = root(ops.take_each(scores, found)) * links.scale
        order = ops.top_k(ops.reshape(amplitude, [-1, users]), users)  # [batch, users]
        found = ops.take_each(ops.reshape(found, [-1, users]), order)
        scores = ops.take_each(ops.reshape(scores, [-1, users, scores.shape[-1]]), order)

        beams, was_moved = self._assign(pilots, found, scores, users)
        beams = beams[:, None, None]  # [batch, 1, 1, chains]
        # Back to the users' own order.
        collided = ops.sum(was_moved[..., None] * ops.one_hot(order, users, ops.int32), 1)
        if self._is_uplink:
            return SharedBeams(links.unflattened(tx), beams, collided)
        return SharedBeams(beams, links.unflattened(rx), collided)

    def _assign(
        self, pilots: Pilots, found: Tensor, scores: Tensor, users: int
    ) -> tuple[Tensor, Tensor]:
        """Give each RF chain a beam, with the users taking turns in their order.

        Args:
            found: [batch, users], the station's beam from each user's search.
            scores: [batch, users, narrow beams], how strong each beam seems to each user.

        Returns:
            The beams, [batch, chains], and [batch, users] with 1 for a user that did not get the
            beam that it found.
        """
        station = self._spare.table
        span = Span(station)
        chosen = [found[:, 0]]
        was_moved = [ops.zeros_like(found[:, 0])]
        for turn in range(1, self._num_chains):
            user = turn % users
            span.add(chosen[-1])
            own = found[:, user]
            other = span.best_outside(scores[:, user])
            if not self._is_uplink:
                other = pilots.feed_back(other, station.num_leaves)
            is_taken = span.mostly_holds(own)
            chosen.append(ops.where(is_taken, other, own))
            was_moved.append(ops.cast(is_taken, ops.int32))
        return ops.stack(chosen, 1), ops.stack(was_moved[:users], 1)
