"""What a chooser is asked, and what it answers."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from sionna_hcb.backend.types import Tensor
from sionna_hcb.beamforming.multipath import ChannelLike, Multipath
from sionna_hcb.beamforming.weights import DelayedWeights, HybridWeights
from sionna_hcb.channel.drawn import Taps
from sionna_hcb.search.base import Beams


class Service(NamedTuple):
    """Whom a station serves at once.

    Attributes:
        num_users: who share its beams, and a power of 1.
        num_streams: of each user, or None if every port may carry one.
        precoder: the method of the digital stage for several users.
        uplink: whether several users send. One user's link has no direction.
    """

    num_users: int = 1
    num_streams: int | None = 1
    precoder: str = "rzf"
    uplink: bool = False

    @property
    def total_streams(self) -> int:
        return self.num_users * (self.num_streams or 1)


class Situation(NamedTuple):
    """What a choice is made in.

    Attributes:
        h: the channel on the pilots' resource elements.
        pilot_no: the noise variance of the pilots, [1] or [batch].
        no: that of the data, if it is known.
        origin: the paths that the channel was drawn as, if any.
        trials: in a study, each example's number, or -1 for one that does not count.
    """

    h: ChannelLike
    pilot_no: Tensor
    no: Tensor | None = None
    origin: Multipath | Taps | None = None
    trials: np.ndarray | None = None


class Choice(NamedTuple):
    """What a chooser decided. It may be partial: `FrontEnds` completes it.

    Attributes:
        beams: indices into the last levels, [batch, ports] or [batch, num_rx, num_tx, ports].
        estimate: of the channel, shaped like it.
        stages: analog stages for the whole arrays, with any digital ones that they were made for.
            A link keeps only how those share the power.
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
    result: Any = None
