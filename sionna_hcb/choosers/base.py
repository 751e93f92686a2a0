"""The interface of whatever chooses the beams, for one user or several.

Links, channel models and studies hold a `Chooser`, and never ask which one.
"""

import math
from typing import Any

from sionna_hcb.backend.base import Tables
from sionna_hcb.choosers.choice import Choice, Service, Situation
from sionna_hcb.choosers.front_ends import FrontEnds


class Chooser(Tables):
    """Takes a channel and the pilots' noise, and gives a choice and its overhead.

    Attributes:
        ends: the hardware at both ends, which turns a choice into ports.
        sends_pilots: False if it is told the channel, so that noise cannot change its choice.
        reads_data_noise: whether its choice also depends on the noise of the data.
        runs_on_host: whether it calls NumPy, so that a study gains nothing by compiling it.
        notes: a warning for each cause that has come up, which a study passes on.
        max_streams: the ports of the end that has fewer.
        suits_xla: whether a study should compile it with XLA, whose `eigh` is slow.
        needs_matrices: whether it forms the whole matrix of a channel that comes as a few paths.
        levels_at_once: how many noise levels one call of `choose_at_each` serves.
    """

    sends_pilots = False
    reads_data_noise = False
    runs_on_host = False
    max_streams: float = math.inf
    suits_xla = False
    needs_matrices = True
    levels_at_once = 1

    def __init__(self, ends: FrontEnds) -> None:
        super().__init__()
        self.ends = ends
        self.notes: dict[str, str] = {}

    def choose(self, situation: Situation, service: Service) -> Choice:
        raise NotImplementedError

    def choose_at_each(self, situation: Situation, service: Service) -> list[Choice]:
        """Return a choice for each of the levels in `situation.pilot_no`."""
        return [self.choose(situation, service)]

    def follow(self, situation: Situation, before: Any) -> Choice:
        """Return the choice that follows an earlier `result`, which most choosers simply hold."""
        raise NotImplementedError

    def overhead(self, service: Service) -> dict[str, int]:
        """Return what one choice takes, under the names of a study's measures."""
        return {}

    def _borrow(self, **layers: Any) -> None:
        """Keep layers that the link owns. A second owner would list their weights again."""
        vars(self).update(layers)


def overhead_of(layer: Any, service: Service) -> dict[str, int]:
    """Return that of a layer that trains. Pilots that depend on no answer serve all users.

    In the uplink, each user sends all of its own.
    """
    shared = 0 if service.uplink else layer.num_shared_pilots
    for_each_user = layer.num_pilots - shared
    return {
        "num_pilots": shared + service.num_users * for_each_user,
        "num_feedback_rounds": layer.num_feedback_rounds,
    }
