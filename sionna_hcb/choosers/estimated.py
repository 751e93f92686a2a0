"""An estimate of the channel, for which the analog stages are then designed."""

from sionna_hcb.backend import inputs
from sionna_hcb.choosers.base import Chooser, overhead_of
from sionna_hcb.choosers.choice import Choice, SearchResult, Service, Situation
from sionna_hcb.choosers.for_estimates import num_chains_of_array
from sionna_hcb.choosers.front_ends import FrontEnds
from sionna_hcb.estimation.estimator import SparseEstimator


class Estimated(Chooser):
    """A chooser that estimates each user's channel, from its own pilots or those that all hear."""

    sends_pilots = True
    _estimator: SparseEstimator

    def __init__(self, estimator: SparseEstimator) -> None:
        books = estimator.tx_codebook, estimator.rx_codebook
        super().__init__(FrontEnds(books, estimator.impairments, options=estimator.options))
        self._borrow(_estimator=estimator)
        self.max_streams = min(num_chains_of_array(book) for book in books)

    def choose(self, situation: Situation, service: Service) -> Choice:
        self.ends.check_users_fit(service, self.ends.station(service).num_rf_chains)
        result = self._estimator(situation.h, situation.pilot_no)
        return Choice(estimate=result.h, result=result)

    def follow(self, situation: Situation, before: SearchResult) -> Choice:
        result: SearchResult = inputs.as_tensors("beams", before)
        return Choice(estimate=result.h, result=result)

    def overhead(self, service: Service) -> dict[str, int]:
        return overhead_of(self._estimator, service)
