"""Beams from a tracker."""

from typing import Any

from sionna_hcb.choosers.choice import Choice, Situation
from sionna_hcb.choosers.trained import Trained, of_beams
from sionna_hcb.search.tracker import BeamTracker


class Tracked(Trained):
    """It follows earlier beams, and searches where there are none."""

    _tracker: BeamTracker

    def __init__(self, tracker: BeamTracker) -> None:
        super().__init__(tracker.search)
        self._borrow(_tracker=tracker)

    def follow(self, situation: Situation, before: Any) -> Choice:
        return of_beams(self._tracker(situation.h, situation.pilot_no, before))
