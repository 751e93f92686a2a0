"""Beams from a search. A device has a port for each sub-array, partner and beam."""

from sionna_hcb.backend import inputs, ops
from sionna_hcb.choosers.base import Chooser, overhead_of
from sionna_hcb.choosers.choice import Choice, SearchResult, Service, Situation
from sionna_hcb.choosers.front_ends import FrontEnds
from sionna_hcb.codebook.tree import most_beams
from sionna_hcb.search.adaptive.search import AdaptiveSearch
from sionna_hcb.search.base import Beams, BeamSearch
from sionna_hcb.search.sharing import Sharing

# XLA takes seconds to compile a tree or a sweep, and then saves about 0.1 s of each chunk.
CHUNKS_TO_REPAY_XLA = 24


class Trained(Chooser):
    """A chooser that runs a beam search for each user.

    Several users then share out the station's RF chains, all of which become ports.
    """

    sends_pilots = True
    suits_xla = True
    has_small_choices = True
    _search: BeamSearch

    def __init__(self, search: BeamSearch) -> None:
        books = search.tx_codebook, search.rx_codebook
        super().__init__(FrontEnds(books, search.impairments, search.num_beams, search.options))
        self._borrow(_search=search)
        self._downlink = Sharing(search, uplink=False)
        self._uplink = Sharing(search, uplink=True)
        self.needs_matrices = any(book.geometry.num_subarrays > 1 for book in books)
        # A user's search waits as long as ours, so that the same pilots hear the same noise.
        if not isinstance(search, AdaptiveSearch):  # which XLA makes several times as fast
            self.chunks_before_xla = CHUNKS_TO_REPAY_XLA
        ports_of_each_end = [
            min(search.num_ports, most_beams(book)) * book.geometry.num_subarrays for book in books
        ]
        self.max_streams = min(ports_of_each_end)

    def choose(self, situation: Situation, service: Service) -> Choice:
        if service.num_users == 1:
            return of_beams(self._search(situation.h, situation.pilot_no))
        self.ends.check_users_fit(service, most_beams(self.ends.station(service)))
        if self.ends.serves_users_on_blocks(service):
            return self._on_blocks(situation, service)
        return self._on_shared_chains(situation, service)

    def _on_shared_chains(self, situation: Situation, service: Service) -> Choice:
        """Return the beams of several users, none of whom may take a stronger user's beam."""
        sharing = self._uplink if service.uplink else self._downlink
        pilot_no = inputs.as_tensors("no", situation.pilot_no)
        shared = sharing(self._search, situation.dense_channel(), pilot_no)
        collision_rate = ops.mean(ops.cast(shared.collided, ops.float32), 1)  # [batch]
        beams = Beams(shared.tx_beam, shared.rx_beam)
        return Choice(beams, measures={"collision_rate": collision_rate})

    def _on_blocks(self, situation: Situation, service: Service) -> Choice:
        """Return the beams of several users of a sub-connected station.

        Each user keeps the beam that it found, since no other user has its blocks of antennas.
        """
        found = self._search(situation.h, situation.pilot_no)
        tx_beam = found.tx_beam
        rx_beam = found.rx_beam
        # The station gets each user's first beam as one of its own ports.
        pooled_shape = [-1, 1, 1, service.num_users]
        if service.uplink:
            rx_beam = ops.reshape(rx_beam[..., 0], pooled_shape)
        else:
            tx_beam = ops.reshape(tx_beam[..., 0], pooled_shape)
        return Choice(Beams(tx_beam, rx_beam))

    def follow(self, situation: Situation, before: SearchResult) -> Choice:
        return of_beams(inputs.as_tensors("beams", before))

    def overhead(self, service: Service) -> dict[str, int]:
        return overhead_of(self._search, service)


def of_beams(result: SearchResult) -> Choice:
    """Return the choice of the beams that a search or a tracker returned."""
    return Choice(Beams(result.tx_beam, result.rx_beam), result=result)


def at_each_level(beams: Beams) -> list[Choice]:
    """Return a choice of one port for each noise level, from beams [..., levels]."""
    tx_beams = ops.unstack(beams.tx_beam[..., None], axis=-2)
    rx_beams = ops.unstack(beams.rx_beam[..., None], axis=-2)
    return [Choice(Beams(tx, rx)) for tx, rx in zip(tx_beams, rx_beams, strict=True)]
