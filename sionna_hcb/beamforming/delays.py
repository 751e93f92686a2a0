"""True time delays between each RF chain and its blocks of phase shifters, against beam squint.

A block is a group of consecutive antennas that share a delay line. A chain's column at the offset f
is x·exp(-j2πf·τ), with a τ for each block (Dai, Tan, Chen and Poor, arXiv:2102.05211). Here the
delays are found from the channel alone. Each chain in turn fits what the others leave: first on its
middle block, which hardly squints, and then on ever more.
"""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

from sionna_hcb import _checks
from sionna_hcb.arrays.near_field import checked_carrier
from sionna_hcb.backend import ops
from sionna_hcb.backend.kernels import each_row
from sionna_hcb.backend.linalg import phasor, power, scaled, times, unit_norm
from sionna_hcb.backend.types import Size, Tensor, TensorLike
from sionna_hcb.beamforming.analog import Shifters, best_turn, least_squares

MAX_DELAY = 1e-9  # seconds, by default
MAX_SUBCARRIERS = 1024
TRIES = 8  # delays that are tried within 1/bandwidth, the time that the band resolves
NUM_STARTS = 3  # passes on the middle block alone


class DelayLines(NamedTuple):
    """The subcarriers of a channel, and the delays that are tried for it.

    Attributes:
        frequencies: the subcarriers' offsets from the carrier, in Hz.
        choices: the delays that a line can take, in seconds and in rising order.
    """

    frequencies: tuple[float, ...]
    choices: tuple[float, ...]

    @classmethod
    def checked(
        cls, frequencies: TensorLike | None, count: Size, max_delay: float, carrier: float | None
    ) -> "DelayLines":
        """Check the frequencies of `count` subcarriers, and choose the delays to try on them."""
        offsets = _checked_offsets(frequencies, count)
        gaps = _gaps(offsets)
        bandwidth = sum(gaps)
        max_delay = _checks.real("max_delay in seconds", max_delay, 1e-15, 1e-6)
        # Delays further apart than 1/spacing would look the same on these subcarriers.
        longest = min(max_delay, 1 / min(gaps))
        step = max(1 / (TRIES * bandwidth), longest / (TRIES * len(offsets)))
        step = min(step, longest / 2)
        if carrier is not None:  # whole periods do not turn the carrier
            period = 1 / checked_carrier(carrier)
            step = period * max(1, math.floor(step / period))
        num_steps = math.floor(longest / step + 1e-9)  # so that rounding loses no last step
        return cls(offsets, tuple(k * step for k in range(num_steps + 1)))

    def mirrored(self) -> "DelayLines":
        """Negate the frequencies for a combiner, which enters the system model with a Hermitian."""
        return self._replace(frequencies=tuple(-each for each in self.frequencies))


def _checked_offsets(frequencies: TensorLike | None, count: Size) -> tuple[float, ...]:
    """Check that these are `count` distinct offsets from the carrier, and return them as floats."""
    if frequencies is None:
        raise _checks.refuse("frequencies", None, "num_delays needs those of h's subcarriers")
    if isinstance(frequencies, tuple):
        offsets = tuple(float(each) for each in frequencies)
    else:
        offsets = tuple(_checks.array("frequencies", frequencies, float).ravel().tolist())
    gaps = _gaps(offsets)
    if len(offsets) != count or not gaps or min(gaps) <= 0 or count > MAX_SUBCARRIERS:
        remedy = f"give one for each of h's {count} subcarriers, 2 to {MAX_SUBCARRIERS} distinct"
        raise _checks.refuse("frequencies", offsets, remedy)
    if min(offsets) > sum(gaps):  # so far above 0, they are absolute frequencies
        raise _checks.refuse("frequencies", offsets, "give offsets from the carrier, in Hz")
    return offsets


def _gaps(offsets: Sequence[float]) -> list[float]:
    """Return the distances between neighbouring frequencies."""
    return [high - low for low, high in itertools.pairwise(sorted(offsets))]


def checked_blocks(num_delays: object, num_ant: int) -> int:
    """Return the number of delay lines between a chain and the `num_ant` antennas that it drives.

    None counts as 1. An end with fewer antennas than `num_delays` has a delay for each.
    """
    asked = _checks.integer("num_delays", 1 if num_delays is None else num_delays)
    num_blocks = min(asked, num_ant)
    if num_ant % num_blocks:
        remedy = f"give a divisor of an end's {num_ant} antennas"
        raise _checks.refuse("num_delays", num_delays, remedy)
    return num_blocks


def delay_turns(delays: Tensor, frequencies: Tensor, num_ant: int) -> Tensor:
    """Return exp(-j2πf·τ) at each antenna, [batch, subcarriers, num_ant, chains].

    `delays` is [batch, blocks, chains] in seconds, and `frequencies` is [subcarriers] in Hz.
    """
    # [batch, subcarriers, blocks, chains]
    turns = phasor(-2 * math.pi * frequencies[:, None, None] * delays[:, None])
    num_blocks = delays.shape[1]
    block_of_antenna = [n * num_blocks // num_ant for n in range(num_ant)]
    return ops.take(turns, block_of_antenna, axis=2)


def with_delays(
    target: Tensor, plain: Tensor, shifters: Shifters, num_blocks: int, lines: DelayLines
) -> tuple[Tensor, Tensor]:
    """Fit phase shifters and delays to a target [batch, subcarriers, num_ant, streams].

    Returns:
        F_RF, [batch, num_ant, chains], and its delays, [batch, num_blocks, chains]. They never fit
        worse than the `plain` F_RF does without any delays.
    """
    num_ant = target.shape[2]
    chains = shifters.num_rf_chains
    rdtype = ops.real_dtype(target)
    frequencies = ops.constant(lines.frequencies, rdtype)
    no_delays = ops.zeros([ops.dims(target)[0], num_blocks, chains], rdtype)

    def residual_of(f_rf: Tensor, delays: Tensor) -> Tensor:
        columns = f_rf[:, None] * delay_turns(delays, frequencies, num_ant)
        return target - columns @ least_squares(columns, target)

    def error_of(f_rf: Tensor, delays: Tensor) -> Tensor:
        return ops.sum(power(residual_of(f_rf, delays)), [1, 2, 3])

    def update(step: Tensor, f_rf: Tensor, delays: Tensor) -> tuple[Tensor, Tensor]:
        is_own = ops.arange(chains) == step % chains
        others = ops.where(is_own, ops.zeros_like(f_rf), f_rf)
        x, tau = _one_chain(residual_of(others, delays), shifters, num_blocks, lines)
        return ops.where(is_own, x[..., None], f_rf), ops.where(is_own, tau[..., None], delays)

    # Each chain is fitted once, and then all but the last once more.
    f_rf, delays = ops.repeat(update, 2 * chains - 1, ops.zeros_like(plain), no_delays)
    is_better = error_of(f_rf, delays) < error_of(plain, no_delays)
    is_better = is_better[:, None, None]
    return ops.where(is_better, f_rf, plain), ops.where(is_better, delays, no_delays)


def _one_chain(
    residual: Tensor, shifters: Shifters, num_blocks: int, lines: DelayLines
) -> tuple[Tensor, Tensor]:
    """Fit one chain, so that it collects the most of a residual [batch, subcarriers, ant, streams].

    Returns:
        Its phase shifters x, [batch, num_ant], and its delays τ, [batch, num_blocks], of which
        the shortest is 0.
    """
    batch, num_subcarriers, num_ant, _ = ops.dims(residual)
    num_choices = len(lines.choices)
    rdtype = ops.real_dtype(residual)
    frequencies = ops.constant(lines.frequencies, rdtype)
    choices = ops.constant(lines.choices, rdtype)
    undo_delay = phasor(2 * math.pi * choices[:, None] * frequencies)  # [choices, subcarriers]
    block_of_antenna = ops.arange(num_ant) * num_blocks // num_ant
    blocks_from_middle = ops.cast(ops.abs(block_of_antenna - num_blocks // 2), rdtype)

    def refit(step: Tensor, x: Tensor, tau: Tensor) -> tuple[Tensor, Tensor]:
        # The digital weights follow from the blocks within a radius that doubles in each step.
        radius = 2.0 ** ops.cast(step - NUM_STARTS, rdtype) - 0.5
        is_inside = blocks_from_middle <= ops.maximum(radius, 0)
        x = scaled(x, ops.cast(is_inside, rdtype))
        # [batch, subcarriers, num_ant, 1]
        column = x[:, None, :, None] * delay_turns(tau[..., None], frequencies, int(num_ant))
        digital = ops.matmul(residual, column, adjoint_a=True)  # [batch, subcarriers, streams, 1]
        wanted = ops.matrix_transpose((residual @ digital)[..., 0])  # [batch, num_ant, subcarriers]

        # Each block takes the delay behind which its antennas add up best over the band.
        match = power(each_row(wanted, undo_delay))  # [batch, num_ant, choices]
        by_block = ops.reshape(match, [-1, num_blocks, num_ant // num_blocks, num_choices])
        best = ops.argmax(ops.sum(by_block, 2))  # [batch, blocks]
        undo_of_block = ops.take(undo_delay, best)  # [batch, blocks, subcarriers]
        undo_of_antenna = ops.take(undo_of_block, block_of_antenna, axis=1)
        aligned = ops.sum(times(wanted, undo_of_antenna), -1)  # [batch, num_ant]
        return phasor(ops.angle(aligned)), ops.take(choices, best)

    # The middle block starts in the middle of the delays, which leaves room to both sides.
    tau = ops.zeros([batch, num_blocks], rdtype) + choices[num_choices // 2]
    x = _strongest_column(residual[:, num_subcarriers // 2])
    num_steps = NUM_STARTS + num_blocks.bit_length() + 2
    x, tau = ops.repeat(refit, num_steps, x, tau)
    shortest = -ops.max(-tau, 1, keepdims=True)
    return shifters.nearest(best_turn(x, shifters)), tau - shortest


def _strongest_column(x: Tensor) -> Tensor:
    """Return the strongest column of matrices [batch, rows, columns], at unit norm."""
    strongest = ops.argmax(ops.sum(power(x), 1))
    return unit_norm(ops.take_each(x, strongest, axis=2), -1)
