"""The one place that asks what a user has given as a `search`."""

from sionna_hcb import _checks
from sionna_hcb.backend.base import Layer
from sionna_hcb.channel.band import Band
from sionna_hcb.choosers.base import Chooser
from sionna_hcb.choosers.designed import DesignFunction, UsersDesign
from sionna_hcb.choosers.digital import Digital
from sionna_hcb.choosers.estimated import Estimated
from sionna_hcb.choosers.own.bound import BoundMethod
from sionna_hcb.choosers.own.chooser import Own
from sionna_hcb.choosers.own.function import UserFunction
from sionna_hcb.choosers.tracked import Tracked
from sionna_hcb.choosers.trained import Trained
from sionna_hcb.estimation.estimator import SparseEstimator
from sionna_hcb.search.base import BeamSearch, checked_search
from sionna_hcb.search.tracker import BeamTracker

# Whatever a link or a channel model takes as its `search`.
Chooses = BeamSearch | BeamTracker | SparseEstimator | BoundMethod | DesignFunction


def as_chooser(search: Chooses | None, band: Band) -> Chooser:
    """Return the chooser that runs a `search` on this band. None stands for fully digital."""
    if search is None:
        return Digital()
    if isinstance(search, BeamTracker):
        return Tracked(search)
    if isinstance(search, SparseEstimator):
        return Estimated(search)
    if isinstance(search, BoundMethod):
        return Own(search, band)
    if isinstance(search, UserFunction):
        raise _checks.refuse("search", search, f"give it two codebooks, as {search!r}(tx, rx)")
    if callable(search) and not isinstance(search, type | Layer):  # a design function
        return UsersDesign(search, band)
    return Trained(checked_search(search))
