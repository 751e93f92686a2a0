"""What a design for a known channel returns."""

from typing import NamedTuple

from sionna_hcb.backend.base import record
from sionna_hcb.backend.linalg import product
from sionna_hcb.backend.types import Tensor
from sionna_hcb.beamforming.delays import delay_turns


@record
class HybridWeights(NamedTuple):
    """The four matrices of y = W_BBᴴ·W_RFᴴ·(H·F_RF·F_BB·x + n), as they are written there.

    Attributes:
        f_rf, w_rf: [batch, num_ant, num_rf_chains], of modulus 1, or 0 where not connected.
        f_bb, w_bb: [batch, ..., num_rf_chains, num_streams].
        f, w: the products, [batch, ..., num_ant, num_streams].
    """

    f_rf: Tensor
    f_bb: Tensor
    w_rf: Tensor
    w_bb: Tensor

    @property
    def f(self) -> Tensor:
        return product(self.f_rf, self.f_bb)

    @property
    def w(self) -> Tensor:
        return product(self.w_rf, self.w_bb)


@record
class DelayedWeights(NamedTuple):
    """`HybridWeights` with delay lines, whose analog stages differ between subcarriers.

    Attributes:
        f_delays, w_delays: [batch, num_delays, num_rf_chains], in seconds.
        frequencies: of the last axis of subcarriers in `f_bb` and `w_bb`.
    """

    f_rf: Tensor
    f_bb: Tensor
    w_rf: Tensor
    w_bb: Tensor
    f_delays: Tensor
    w_delays: Tensor
    frequencies: Tensor

    def turns(self, frequencies: Tensor, ndim: int) -> tuple[Tensor, Tensor]:
        """What F_RF and W_RF are multiplied by, [batch, 1, ..., subcarriers, num_ant, chains]."""
        spare = (slice(None), *[None] * (ndim - 4))
        return (
            delay_turns(self.f_delays, frequencies, self.f_rf.shape[1])[spare],
            delay_turns(self.w_delays, -frequencies, self.w_rf.shape[1])[spare],
        )

    @property
    def own_turns(self) -> tuple[Tensor, Tensor]:
        return self.turns(self.frequencies, self.f_bb.ndim)

    @property
    def f(self) -> Tensor:
        return turned(self.f_rf, self.own_turns[0]) @ self.f_bb

    @property
    def w(self) -> Tensor:
        return turned(self.w_rf, self.own_turns[1]) @ self.w_bb


def turned(stage: Tensor, turns: Tensor) -> Tensor:
    """An analog stage [batch, num_ant, chains] behind its delays."""
    return stage[(slice(None), *[None] * (turns.ndim - 3))] * turns


class UplinkWeights(HybridWeights):
    """`HybridWeights` of several users who send to one station.

    `f_rf`, `f_bb` and `f` have the users after the batch, and their powers add up to 1.
    """

    __slots__ = ()
