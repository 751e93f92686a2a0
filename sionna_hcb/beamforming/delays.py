"""True time delays between each RF chain and its blocks of phase shifters, against beam squint.

A chain's column at the offset f is x·exp(-j2πf·τ), with a τ for each block (Dai, Tan, Chen and
Poor, arXiv:2102.05211). Here the delays are found from the channel alone. Each chain in turn fits
what the others leave: first on its middle block, which hardly squints, and then on ever more.
"""

import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from sionna_hcb import _checks
from sionna_hcb.arrays.near_field import checked_carrier
from sionna_hcb.backend import ops
from sionna_hcb.backend.kernels import each_row
from sionna_hcb.backend.linalg import phasor, power, scaled, times, unit_norm
from sionna_hcb.backend.types import Tensor
from sionna_hcb.beamforming.analog import Shifters, best_turn, least_squares

MAX_DELAY = 1e-9  # seconds, by default
MAX_SUBCARRIERS = 1024
TRIES = 8  # delays within the time that the band resolves
NUM_STARTS = 3  # passes on the middle block alone


class DelayLines(NamedTuple):
    """The frequencies of a channel, and the delays that are tried for it, in rising order."""

    frequencies: tuple[float, ...]
    choices: tuple[float, ...]

    @classmethod
    def checked(
        cls, frequencies: Any, count: int, max_delay: float, carrier: float | None
    ) -> "DelayLines":
        """Delays further apart than 1/spacing would look the same on these subcarriers."""
        if frequencies is None:
            raise _checks.refuse("frequencies", None, "num_delays needs those of h's subcarriers")
        if not isinstance(frequencies, tuple):
            frequencies = _checks.array("frequencies", frequencies, float).ravel().tolist()
        offsets = tuple(float(each) for each in frequencies)
        gaps = [high - low for low, high in itertools.pairwise(sorted(offsets))]
        if len(offsets) != count or not gaps or min(gaps) <= 0 or count > MAX_SUBCARRIERS:
            remedy = (
                f"give one for each of h's {count} subcarriers, 2 to {MAX_SUBCARRIERS} distinct"
            )
            raise _checks.refuse("frequencies", offsets, remedy)
        if min(offsets) > sum(gaps):
            raise _checks.refuse("frequencies", offsets, "give offsets from the carrier, in Hz")
        longest = min(_checks.real("max_delay in seconds", max_delay, 1e-15, 1e-6), 1 / min(gaps))
        step = max(1 / (TRIES * sum(gaps)), longest / (TRIES * count))
        step = min(step, longest / 2)
        if carrier is not None:  # whole periods do not turn the carrier
            period = 1 / checked_carrier(carrier)
            step = period * max(1, math.floor(step / period))
        return cls(offsets, tuple(k * step for k in range(math.floor(longest / step + 1e-9) + 1)))

    def mirrored(self) -> "DelayLines":
        """For a combiner, which enters the system model with a Hermitian."""
        return self._replace(frequencies=tuple(-each for each in self.frequencies))


def delay_turns(delays: Tensor, frequencies: Tensor, num_ant: int) -> Tensor:
    """[batch, subcarriers, num_ant, chains] for delays [batch, blocks, chains]."""
    turns = phasor(-2 * math.pi * frequencies[:, None, None] * delays[:, None])
    return ops.take(turns, [n * delays.shape[1] // num_ant for n in range(num_ant)], axis=2)


def with_delays(
    target: Tensor, plain: Tensor, shifters: Shifters, num_blocks: int, lines: DelayLines
) -> tuple[Tensor, Tensor]:
    """F_RF and its delays for a target [batch, subcarriers, num_ant, streams].

    They never fit worse than the `plain` F_RF does without any.
    """
    size = target.shape[2]
    chains = shifters.num_rf_chains
    real = ops.real_dtype(target)
    frequencies = ops.constant(lines.frequencies, real)
    none = ops.zeros([ops.dims(target)[0], num_blocks, chains], real)

    def left_by(f_rf: Tensor, delays: Tensor) -> Tensor:
        columns = f_rf[:, None] * delay_turns(delays, frequencies, size)
        return target - columns @ least_squares(columns, target)

    def update(turn: Tensor, f_rf: Tensor, delays: Tensor) -> tuple[Tensor, Tensor]:
        is_own = ops.arange(chains) == turn % chains
        residual = left_by(ops.where(is_own, ops.zeros_like(f_rf), f_rf), delays)
        x, tau = _one_chain(residual, shifters, num_blocks, lines)
        return ops.where(is_own, x[..., None], f_rf), ops.where(is_own, tau[..., None], delays)

    f_rf, delays = ops.repeat(update, 2 * chains - 1, ops.zeros_like(plain), none)
    error = ops.sum(power(left_by(f_rf, delays)), [1, 2, 3])
    is_better = (error < ops.sum(power(left_by(plain, none)), [1, 2, 3]))[:, None, None]
    return ops.where(is_better, f_rf, plain), ops.where(is_better, delays, none)


def _one_chain(
    residual: Tensor, shifters: Shifters, num_blocks: int, lines: DelayLines
) -> tuple[Tensor, Tensor]:
    """The phases [batch, num_ant] and the delays [batch, blocks] that collect the most of it."""
    (_, count, size, _) = ops.dims(residual)
    real = ops.real_dtype(residual)
    frequencies, choices = (ops.constant(values, real) for values in lines)
    undo = phasor(2 * math.pi * choices[:, None] * frequencies)  # [choices, subcarriers]
    blocks = ops.arange(size) * num_blocks // size
    away = ops.cast(ops.abs(blocks - num_blocks // 2), real)

    def refit(i: Tensor, x: Tensor, tau: Tensor) -> tuple[Tensor, Tensor]:
        reach = 2.0 ** ops.cast(i - NUM_STARTS, real) - 0.5
        x = scaled(x, ops.cast(away <= ops.maximum(reach, 0), real))
        column = x[:, None, :, None] * delay_turns(tau[..., None], frequencies, size)
        digital = ops.matmul(residual, column, adjoint_a=True)
        wanted = ops.matrix_transpose((residual @ digital)[..., 0])  # [batch, num_ant, subcarriers]
        match = each_row(wanted, undo)
        by_block = ops.reshape(
            power(match), [-1, num_blocks, size // num_blocks, len(lines.choices)]
        )
        best = ops.argmax(ops.sum(by_block, 2))
        chosen = ops.take(ops.take(undo, best), blocks, axis=1)
        return phasor(ops.angle(ops.sum(times(wanted, chosen), -1))), ops.take(choices, best)

    # The middle block starts in the middle of the delays, which leaves room to both sides.
    tau = ops.zeros([ops.dims(residual)[0], num_blocks], real) + choices[len(lines.choices) // 2]
    x = _strongest_column(residual[:, count // 2])
    x, tau = ops.repeat(refit, NUM_STARTS + num_blocks.bit_length() + 2, x, tau)
    return shifters.nearest(best_turn(x, shifters)), tau + ops.max(-tau, 1, keepdims=True)


def _strongest_column(x: Tensor) -> Tensor:
    return unit_norm(ops.take_each(x, ops.argmax(ops.sum(power(x), 1)), axis=2), -1)


def checked_blocks(num_delays: Sequence[Any], sizes: Sequence[int]) -> list[int]:
    """An end with fewer antennas has a delay for each."""
    blocks = []
    for asked, size in zip(num_delays, sizes, strict=True):
        blocks.append(min(_checks.integer("num_delays", 1 if asked is None else asked), size))
        if size % blocks[-1]:
            raise _checks.refuse("num_delays", asked, f"give a divisor of an end's {size} antennas")
    return blocks
