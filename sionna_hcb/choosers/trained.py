"""Beams from a search. A device has a port for each sub-array, partner and beam."""

from typing import Any

from sionna_hcb.backend import inputs, ops
from sionna_hcb.choosers.base import Chooser, overhead_of
from sionna_hcb.choosers.choice import Choice, Service, Situation
from sionna_hcb.choosers.front_ends import FrontEnds
from sionna_hcb.codebook.tree import most_beams
from sionna_hcb.search.base import Beams, BeamSearch
from sionna_hcb.search.sharing import Sharing


class Trained(Chooser):
    """Each user searches. Several then share out the station's chains, which are all ports."""

    sends_pilots = True
    suits_xla = True
    _search: BeamSearch

    def __init__(self, search: BeamSearch) -> None:
        books = search.tx_codebook, search.rx_codebook
        super().__init__(FrontEnds(books, search.impairments, search.num_beams, search.options))
        self._borrow(_search=search)
        self._downlink = Sharing(search, uplink=False)
        self._uplink = Sharing(search, uplink=True)
        self.needs_matrices = any(book.geometry.num_subarrays > 1 for book in books)
        self.max_streams = min(
            min(search.num_ports, most_beams(book)) * book.geometry.num_subarrays for book in books
        )

    def choose(self, situation: Situation, service: Service) -> Choice:
        if service.num_users == 1:
            return of_beams(self._search(situation.h, situation.pilot_no))
        self.ends.check_users_fit(service, most_beams(self.ends.station(service)))
        if self.ends.serves_users_on_blocks(service):
            return self._on_blocks(situation, service)
        sharing = self._uplink if service.uplink else self._downlink
        shared = sharing(self._search, situation.h, situation.pilot_no)
        collided = ops.mean(ops.cast(shared.collided, ops.float32), 1)
        beams = Beams(shared.tx_beam, shared.rx_beam)
        return Choice(beams, measures={"collision_rate": collided})

    def _on_blocks(self, situation: Situation, service: Service) -> Choice:
        """Each user keeps the beam that it found, since no other has its blocks."""
        found = self._search(situation.h, situation.pilot_no)
        pooled = [-1, 1, 1, service.num_users]
        if service.uplink:
            return Choice(Beams(found.tx_beam, ops.reshape(found.rx_beam[..., 0], pooled)))
        return Choice(Beams(ops.reshape(found.tx_beam[..., 0], pooled), found.rx_beam))

    def follow(self, situation: Situation, before: Any) -> Choice:
        return of_beams(inputs.as_tensors("beams", before))

    def overhead(self, service: Service) -> dict[str, int]:
        return overhead_of(self._search, service)


def of_beams(result: Any) -> Choice:
    """Return the choice in what a search or a tracker returned."""
    return Choice(Beams(result.tx_beam, result.rx_beam), result=result)
