"""Beams from a tracker."""

from sionna_hcb.choosers.choice import Choice, SearchResult, Situation
from sionna_hcb.choosers.trained import Trained, of_beams
from sionna_hcb.search.tracker import BeamTracker


class Tracked(Trained):
    """A chooser that tracks earlier beams, and runs the tracker's search where there are none."""

    _tracker: BeamTracker

    def __init__(self, tracker: BeamTracker) -> None:
        super().__init__(tracker.search)
        self._borrow(_tracker=tracker)

    def follow(self, situation: Situation, before: SearchResult) -> Choice:
        return of_beams(self._tracker(situation.h, situation.pilot_no, before))
