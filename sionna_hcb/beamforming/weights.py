"""What a design for a known channel returns."""

from typing import NamedTuple, TypeGuard

from sionna_hcb.backend.base import record
from sionna_hcb.backend.linalg import product
from sionna_hcb.backend.types import Tensor
from sionna_hcb.beamforming.delays import delay_turns


@record
class HybridWeights(NamedTuple):
    r"""The analog and digital matrices of both ends, as the system model writes them.

    .. math::
        y = W_{BB}^H W_{RF}^H (H F_{RF} F_{BB} x + n)

    Give the whole record to `HybridPrecoder` and `HybridCombiner` in place of beams. The shapes
    here are those of one link. `multi_user_weights` gives the users' end an axis after the batch.

    Attributes:
        f_rf: the analog precoder, [batch, num_tx_ant, num_rf_chains]. Its entries have modulus 1,
            or are 0 where a chain is not connected to an antenna.
        f_bb: the digital precoder, [batch, ..., num_rf_chains, num_streams].
        w_rf: the analog combiner, [batch, num_rx_ant, num_rf_chains], with entries like `f_rf`.
        w_bb: the digital combiner, [batch, ..., num_rf_chains, num_streams].

    Example:
        >>> import numpy as np
        >>> import sionna_hcb as hcb
        >>> weights = hcb.hybrid_weights(np.ones((5, 4, 16)), num_streams=1, num_rf_chains=2)
        >>> list(weights.f_rf.shape), list(weights.f_bb.shape), list(weights.f.shape)
        ([5, 16, 2], [5, 2, 1], [5, 16, 1])
    """

    f_rf: Tensor
    f_bb: Tensor
    w_rf: Tensor
    w_bb: Tensor

    @property
    def f(self) -> Tensor:
        """The whole precoder F_RF·F_BB, [batch, ..., num_tx_ant, num_streams]."""
        return product(self.f_rf, self.f_bb)

    @property
    def w(self) -> Tensor:
        """The whole combiner W_RF·W_BB, [batch, ..., num_rx_ant, num_streams]."""
        return product(self.w_rf, self.w_bb)


class UplinkWeights(HybridWeights):
    """The `HybridWeights` of several users who send to one station.

    `f_rf`, `f_bb` and `f` have the users after the batch, and the users' powers add up to 1.
    """

    __slots__ = ()


@record
class DelayedWeights(NamedTuple):
    """The matrices of both ends, and the delays between their RF chains and phase shifters.

    A delay τ multiplies the signal at the offset f from the carrier by exp(-j2πf·τ), so the analog
    stages differ between subcarriers. Give the whole record to `HybridPrecoder` and
    `HybridCombiner` in place of beams.

    Attributes:
        f_rf: the transmitter's phase shifters, [batch, num_tx_ant, num_rf_chains].
        f_bb: the digital precoder, [batch, ..., subcarriers, num_rf_chains, num_streams].
        w_rf: the receiver's phase shifters, [batch, num_rx_ant, num_rf_chains].
        w_bb: the digital combiner, [batch, ..., subcarriers, num_rf_chains, num_streams].
        f_delays: the transmitter's delays in seconds, [batch, num_delays, num_rf_chains]. Each
            serves an equal block of consecutive antennas.
        w_delays: the receiver's delays in seconds, [batch, num_delays, num_rf_chains].
        frequencies: the offsets from the carrier of the subcarriers of `f_bb` and `w_bb`, in Hz.

    Example:
        >>> import numpy as np
        >>> import sionna_hcb as hcb
        >>> h = np.ones((5, 3, 4, 16))  # on three subcarriers
        >>> weights = hcb.hybrid_weights(h, 1, 2, num_delays=4, frequencies=[-1e9, 0, 1e9])
        >>> list(weights.f_delays.shape), list(weights.f.shape)
        ([5, 4, 2], [5, 3, 16, 1])
    """

    f_rf: Tensor
    f_bb: Tensor
    w_rf: Tensor
    w_bb: Tensor
    f_delays: Tensor
    w_delays: Tensor
    frequencies: Tensor

    def turns(self, frequencies: Tensor, ndim: int) -> tuple[Tensor, Tensor]:
        """Return the phasors by which the delays multiply F_RF and W_RF.

        Args:
            frequencies: offsets from the carrier in Hz, [subcarriers].
            ndim: the number of axes of each result, at least 4.

        Returns:
            The transmitter's and the receiver's, each [batch, 1, ..., subcarriers, num_ant,
            num_rf_chains].
        """
        f_turns = delay_turns(self.f_delays, frequencies, self.f_rf.shape[1])
        # The combiner enters the system model with a Hermitian, which undoes this sign.
        w_turns = delay_turns(self.w_delays, -frequencies, self.w_rf.shape[1])
        missing = ndim - 4
        return with_axes_after_batch(f_turns, missing), with_axes_after_batch(w_turns, missing)

    @property
    def own_turns(self) -> tuple[Tensor, Tensor]:
        """The `turns` on the subcarriers that the digital stages were designed for."""
        return self.turns(self.frequencies, self.f_bb.ndim)

    @property
    def f(self) -> Tensor:
        """The whole precoder with its delays, [batch, ..., subcarriers, tx, num_streams]."""
        f_turns, _ = self.own_turns
        return turned(self.f_rf, f_turns) @ self.f_bb

    @property
    def w(self) -> Tensor:
        """The whole combiner with its delays, [batch, ..., subcarriers, rx, num_streams]."""
        _, w_turns = self.own_turns
        return turned(self.w_rf, w_turns) @ self.w_bb


def is_of_both_ends(value: object) -> TypeGuard[HybridWeights | DelayedWeights]:
    """Return whether a value holds the weights of both ends, and not one matrix or beams."""
    return hasattr(value, "w_rf")


def turned(stage: Tensor, turns: Tensor) -> Tensor:
    """Return an analog stage on each subcarrier, [batch, ..., subcarriers, num_ant, chains].

    `stage` is [batch, num_ant, chains], and `turns` are the phasors of its delays.
    """
    return with_axes_after_batch(stage, turns.ndim - 3) * turns


def with_axes_after_batch(x: Tensor, count: int) -> Tensor:
    """Insert `count` axes of size 1 after the first, as `x[:, None]` inserts one."""
    new_axes = (None,) * count
    return x[(slice(None), *new_axes)]
