"""What a chooser is asked, and what it answers."""

from collections.abc import Mapping
from typing import Any, NamedTuple, TypeAlias, cast

import numpy as np

from sionna_hcb.backend.types import Tensor, TensorLike
from sionna_hcb.beamforming.multipath import Multipath
from sionna_hcb.beamforming.weights import DelayedWeights, HybridWeights
from sionna_hcb.channel.drawn import Taps
from sionna_hcb.search.base import Beams

# The record that a user's search, tracker, estimator or function returned. Its fields are theirs.
SearchResult: TypeAlias = Any

# Stands for `f_bb` and `w_bb` in a choice of analog stages alone. No public design leaves them
# out, so the records of weights declare them as tensors.
NO_DIGITAL_STAGE = cast(Tensor, None)


class Service(NamedTuple):
    """Whom a station serves at once, and how: the users, their streams and the direction.

    Attributes:
        num_users: the users who share the station's beams, and a total power of 1.
        num_streams: the streams of each user, or None if every port may carry one.
        precoder: the method of the digital stage for several users.
        uplink: whether several users send. One user's link has no direction.
    """

    num_users: int = 1
    num_streams: int | None = 1
    precoder: str = "rzf"
    uplink: bool = False

    @property
    def total_streams(self) -> int:
        """The streams of all users together, with one for each where their number is open."""
        return self.num_users * (self.num_streams or 1)


class Situation(NamedTuple):
    """The channel and the noise for which a choice is made.

    Attributes:
        h: the channel on the pilots' resource elements.
        pilot_no: the noise variance of the pilots, one value or [batch].
        no: the noise variance of the data, if it is known.
        origin: the paths that the channel was drawn as, if any.
        trials: in a study, each example's number, or -1 for one that does not count.
    """

    h: Tensor | Multipath
    pilot_no: TensorLike
    no: Tensor | None = None
    origin: Multipath | Taps | None = None
    trials: np.ndarray | None = None

    def dense_channel(self) -> Tensor:
        """Return `h` as a tensor, forming its matrix if it comes as paths."""
        return self.h.matrix() if isinstance(self.h, Multipath) else self.h


class Choice(NamedTuple):
    """What a chooser decided. It may be partial: `FrontEnds` completes it.

    Attributes:
        beams: indices into the last levels, [batch, ports] or [batch, num_rx, num_tx, ports].
        estimate: an estimate of the channel, shaped like it.
        stages: analog stages for the whole arrays, with any digital ones that they were made for.
            Of the digital ones, a link keeps only how they share the power.
        precoder: weights that are used as they are, [batch, 1 or subcarriers, tx, streams].
        combiner: likewise, [batch, users, 1 or subcarriers, rx, streams], with white noise behind.
        no: the noise variance that the powers are to be shared for, where that is still to do.
        measures: what else can be said of the choice, by name, each [batch].
        result: what the user's layer or function returned.
    """

    beams: Beams | None = None
    estimate: Tensor | None = None
    stages: HybridWeights | DelayedWeights | None = None
    precoder: Tensor | None = None
    combiner: Tensor | None = None
    no: Tensor | None = None
    measures: Mapping[str, Tensor] | None = None
    result: SearchResult = None


def analog_only(f_rf: Tensor, w_rf: Tensor) -> HybridWeights:
    """Return these analog stages as weights whose digital stages the link must still design."""
    return HybridWeights(f_rf=f_rf, f_bb=NO_DIGITAL_STAGE, w_rf=w_rf, w_bb=NO_DIGITAL_STAGE)
