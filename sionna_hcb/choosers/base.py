"""The interface of whatever chooses the beams, for one user or several.

Links, channel models and studies hold a `Chooser`, and never ask which one.
"""

import math

from sionna_hcb.backend.base import Tables
from sionna_hcb.choosers.choice import Choice, SearchResult, Service, Situation
from sionna_hcb.choosers.front_ends import FrontEnds
from sionna_hcb.estimation.estimator import SparseEstimator
from sionna_hcb.search.base import BeamSearch


class Chooser(Tables):
    """A way to choose the beams. It takes a channel and the pilots' noise, and gives a `Choice`.

    Attributes:
        ends: the hardware at both ends, which turns a choice into ports.
        sends_pilots: False if it is told the channel, so that noise cannot change its choice.
        reads_data_noise: whether its choice also depends on the noise of the data.
        runs_on_host: whether it calls NumPy, so that a study gains nothing by compiling it.
        notes: the warnings that have come up, each under its cause. A study passes them on.
        max_streams: an upper limit on the streams. For a search it is the ports at the end that has
            fewer, and for a user's method the antennas there. By default there is no limit.
        suits_xla: whether a study should compile it with XLA. One that needs `eigh` should not be,
            since that is slow there.
        chunks_before_xla: how many of a study's first chunks it chooses for in a plain graph,
            because XLA would take longer to compile than it saves on so few.
        needs_matrices: whether it forms the whole matrix of a channel that comes as a few paths.
        has_small_choices: whether it gives beams and no matrices, so that a study may hold many
            choices at once.
        levels_at_once: how many noise levels one call of `choose_at_each` serves.
    """

    sends_pilots = False
    reads_data_noise = False
    runs_on_host = False
    max_streams: float = math.inf
    suits_xla = False
    chunks_before_xla = 0
    needs_matrices = True
    has_small_choices = False
    levels_at_once = 1

    def __init__(self, ends: FrontEnds) -> None:
        super().__init__()
        self.ends = ends
        self.notes: dict[str, str] = {}

    def choose(self, situation: Situation, service: Service) -> Choice:
        """Return the beams, the estimate or the stages with which to serve these users."""
        raise NotImplementedError

    def choose_at_each(self, situation: Situation, service: Service) -> list[Choice]:
        """Return one choice for each noise level in `situation.pilot_no`.

        There are at most `levels_at_once` levels. This default serves one.
        """
        return [self.choose(situation, service)]

    def follow(self, situation: Situation, before: SearchResult) -> Choice:
        """Return the choice for a later slot, given the `result` of an earlier choice.

        A tracker starts from that result. The other choosers keep it, and send no pilots.
        """
        raise NotImplementedError

    def overhead(self, service: Service) -> dict[str, int]:
        """Return the pilots and the feedback that one choice takes, named as a study's measures."""
        return {}

    def _borrow(self, **layers: object) -> None:
        """Keep layers that the link owns as plain attributes, which the framework does not track.

        Otherwise their weights would be listed a second time, under this chooser.
        """
        for name, layer in layers.items():
            object.__setattr__(self, name, layer)


def overhead_of(layer: BeamSearch | SparseEstimator, service: Service) -> dict[str, int]:
    """Return the pilots and the rounds of feedback that a layer takes to train all users.

    In the downlink, the pilots that depend on no user's answer are sent once for all. In the
    uplink, each user sends all of its own.
    """
    shared = 0 if service.uplink else layer.num_shared_pilots
    for_each_user = layer.num_pilots - shared
    return {
        "num_pilots": shared + service.num_users * for_each_user,
        "num_feedback_rounds": layer.num_feedback_rounds,
    }
