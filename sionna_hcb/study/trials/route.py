"""Running one curve's chooser on a block of channels, and measuring what it chose."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from sionna_hcb.backend import ops
from sionna_hcb.backend.linalg import power
from sionna_hcb.backend.types import Tensor
from sionna_hcb.beamforming.multipath import Multipath
from sionna_hcb.channel.band import Band
from sionna_hcb.channel.drawn import Drawn
from sionna_hcb.choosers.base import Chooser
from sionna_hcb.choosers.choice import Choice, Service, Situation
from sionna_hcb.choosers.exhaustive import BestPair
from sionna_hcb.choosers.front_ends import FrontEnds, PortChannel
from sionna_hcb.search.base import Beams
from sionna_hcb.study.trials.block import Block, Purpose, joined, noise, taken

Measured = Mapping[str, Tensor]  # each measure by its name, [batch, ...]

# One reading of the channel compares several choices with the best pair. Each may need a tensor of
# the channel's size, so a large channel allows fewer.
MOST_JUDGED_TOGETHER = 12
VALUES_JUDGED_TOGETHER = 2**22


class Levels(NamedTuple):
    """The SNRs of one point of a curve, in dB.

    Attributes:
        data: the SNR of the data.
        pilots: that of the pilots, for training and for sounding.
    """

    data: float
    pilots: float


class Linked(NamedTuple):
    """What a curve's choice gives in a block, at one SNR.

    Attributes:
        ports: the channel between the chosen ports, in all trials.
        values: each measure of the choice by its name, in the trials that count.
    """

    ports: PortChannel
    values: dict[str, np.ndarray]


class Referee:
    """Completes and measures any choice on the same hardware, so that curves share its graphs.

    One user's beams are compared with the best pair of the same codebooks, and an estimate with
    the true channel.

    Args:
        ends: the hardware, which turns a choice into ports.
        best: what finds the best pair, or None if there are no codebooks or several users.
        band: the subcarriers and symbols of the channel.
        service: how many users and streams are served.
        xla: whether XLA compiles the step from a choice to its ports.
    """

    def __init__(
        self, ends: FrontEnds, best: BestPair | None, band: Band, service: Service, xla: bool
    ) -> None:
        self._ends = ends
        self._best = best
        self._band = band
        self.service = service
        self._best_pair = ops.compiled(self._find_best_pair)
        self._compared = ops.compiled(best.compared) if best else None
        self._judged = ops.compiled(self._judge, xla)

    def __call__(
        self, block: Block, trials: np.ndarray, choices: Sequence[Choice]
    ) -> Iterator[tuple[PortChannel, Measured]]:
        """Yield the ports behind each choice and its measures, for these trials of the block."""
        h = taken(block.channels.for_pilots, trials)
        channel = taken(block.channels.for_data, trials)
        comparisons = self._against_best_pair(block, trials, h, choices)
        for choice, comparison in zip(choices, comparisons, strict=True):
            ports, values = self._judged(h, channel, choice._replace(measures=None))
            choosers_values = choice.measures or {}
            yield ports, {**comparison, **values, **choosers_values}

    def _against_best_pair(
        self, block: Block, trials: np.ndarray, h: Tensor | Multipath, choices: Sequence[Choice]
    ) -> list[Measured]:
        """Return the success and the loss of each choice, or no measures unless all have beams."""
        found = [choice.beams for choice in choices]
        if self._compared is None or any(beams is None for beams in found):
            return [{} for _ in choices]
        key = self, trials[0], len(trials)
        if key not in block.best_pairs:
            block.best_pairs[key] = self._best_pair(h)
        return list(self._compared(h, found, block.best_pairs[key]))

    def _find_best_pair(self, h: Tensor | Multipath) -> Beams | None:
        """Return the best pair of beams for each trial, found without noise."""
        assert self._best is not None
        return self._best.choose(Situation(h, pilot_no=0.0), self.service).beams

    def _judge(
        self, h: Tensor | Multipath, channel: Drawn, choice: Choice
    ) -> tuple[PortChannel, Measured]:
        """Return the ports and any NMSE. `h` is the pilots' channel, and `channel` the data's."""
        values: dict[str, Tensor] = {}
        if choice.estimate is not None:
            values["nmse_db"] = _error_and_power(choice.estimate, h)
        return self._ends.link(channel, choice, self._band, self.service), values


def _error_and_power(estimate: Tensor, h: Tensor | Multipath) -> Tensor:
    """Return ‖estimate - h‖² and ‖h‖² of each trial, [batch, 2], whose sums give the NMSE."""
    true = h.matrix() if isinstance(h, Multipath) else h
    all_but_batch = list(range(1, true.ndim))
    error = ops.sum(power(estimate - true), all_but_batch)
    channel_power = ops.sum(power(true), all_but_batch)
    return ops.stack([error, channel_power], 1)


class Route:
    """Runs one curve's chooser on a block, and passes each choice to the referee.

    The noise variance is passed as a tensor, so one compiled graph serves all SNRs.
    """

    def __init__(self, chooser: Chooser, referee: Referee, batch_size: int, xla: bool) -> None:
        self.chooser = chooser
        self._referee = referee
        self._batch_size = batch_size
        self._in_early_chunks = ops.compiled(self._choices)
        self._in_later_chunks = ops.compiled(self._choices, xla) if xla else self._in_early_chunks

    def links(self, block: Block, levels: Sequence[Levels]) -> Iterator[Linked]:
        """Yield the ports and the measures for each entry of `levels`.

        Entries that lead to the same choice are computed once. They must be adjacent, as they are
        in a study, where either all choices are the same or all differ.
        """
        snrs = [self._relevant_snrs(level) for level in levels]
        distinct = list(dict.fromkeys(snrs))
        # Each of these yields one batch's outcome at each of the distinct SNRs.
        of_batches = [
            self._of_batch(block, number, trials, distinct)
            for number, trials in enumerate(block.batches(self._batch_size))
        ]
        for snr, outcomes in zip(distinct, zip(*of_batches, strict=True), strict=True):
            linked = _linked(block, outcomes)
            yield from itertools.repeat(linked, snrs.count(snr))

    def warm_up(self, block: Block, levels: Sequence[Levels]) -> PortChannel | None:
        """Compile the chooser by calling it once, and for a reference compile the referee too.

        A chooser that runs on the host is not compiled, so it is not called.

        Returns:
            The first batch's ports if the chooser is compiled and sends no pilots, or else None.
        """
        if self.chooser.runs_on_host:
            return None
        trials = block.batches(self._batch_size)[0]
        distinct = list(dict.fromkeys(map(self._relevant_snrs, levels)))
        of_one_call = distinct[: self.chooser.levels_at_once]
        choices = self._choose(block, self._situation(block, trials, of_one_call))
        if self.chooser.sends_pilots:
            return None
        ports, _ = next(self._referee(block, trials, choices))
        return ports

    def _relevant_snrs(self, levels: Levels) -> Levels:
        """Return the SNRs with infinity in place of each that the chooser ignores.

        Levels that lead to the same choice then compare equal.
        """
        return Levels(
            levels.data if self.chooser.reads_data_noise else np.inf,
            levels.pilots if self.chooser.sends_pilots else np.inf,
        )

    def _of_batch(
        self, block: Block, number: int, trials: np.ndarray, levels: Sequence[Levels]
    ) -> Iterator[tuple[PortChannel, Measured]]:
        """Yield the ports and the measures of the batch with this number, at each level."""
        choices = self._each_choice(block, number, trials, levels)
        judged_together = self._judged_together(block.channels.for_pilots, len(trials))
        while group := list(itertools.islice(choices, judged_together)):
            yield from self._referee(block, trials, group)

    def _judged_together(self, h: Tensor | Multipath, num_trials: int) -> int:
        """Return how many choices the referee gets at once, for so many trials of this channel."""
        if not self.chooser.has_small_choices:
            return 1
        tensors = h if isinstance(h, Multipath) else [h]
        num_values = num_trials * sum(math.prod(x.shape[1:]) for x in tensors)
        return max(1, min(MOST_JUDGED_TOGETHER, VALUES_JUDGED_TOGETHER // num_values))

    def _each_choice(
        self, block: Block, number: int, trials: np.ndarray, levels: Sequence[Levels]
    ) -> Iterator[Choice]:
        """Yield the choice for the batch with this number, at each level."""
        at_once = self.chooser.levels_at_once
        for first in range(0, len(levels), at_once):
            situation = self._situation(block, trials, levels[first : first + at_once])
            yield from block.seeded(Purpose.PILOTS, number, self._choose, block, situation)

    def _situation(self, block: Block, trials: np.ndarray, levels: Sequence[Levels]) -> Situation:
        """Return what the chooser is given for these trials, with a noise level for each SNR."""
        channels = block.channels
        h = taken(channels.for_pilots, trials)
        pilot_no = noise(*[level.pilots for level in levels])
        no = noise(*[level.data for level in levels])
        if not self.chooser.runs_on_host:
            return Situation(h, pilot_no, no)
        origin = taken(channels.origin, trials)
        return Situation(h, pilot_no, no, origin=origin, trials=block.numbers(trials))

    def _choose(self, block: Block, situation: Situation) -> list[Choice]:
        """Return `_choices`, in the execution mode that suits the chooser in this block.

        XLA draws other noise than a plain graph. So the mode goes by the block's number, and not by
        the study's length, and a study that grows keeps its finished chunks.
        """
        if self.chooser.runs_on_host:
            return self._choices(situation)
        is_early = block.number < self.chooser.chunks_before_xla
        choose = self._in_early_chunks if is_early else self._in_later_chunks
        return list(choose(situation))

    def _choices(self, situation: Situation) -> list[Choice]:
        """Return the choice at each noise level, without what the layer or function returned."""
        choices = self.chooser.choose_at_each(situation, self._referee.service)
        return [choice._replace(result=None) for choice in choices]


def _linked(block: Block, batches: Sequence[tuple[PortChannel, Measured]]) -> Linked:
    """Return the ports and the measures of a whole block, from those of each of its batches."""
    forms = {(ports.h.shape[-1], ports.h.shape[-2], tuple(measured)) for ports, measured in batches}
    if len(forms) > 1:
        raise ValueError("a method's keys or shapes differ between trials; keep them the same")
    all_ports = [ports for ports, _ in batches]
    all_measured = [measured for _, measured in batches]
    values = {
        name: block.counted([measured[name] for measured in all_measured])
        for name in all_measured[0]
    }
    return Linked(joined(all_ports), values)
