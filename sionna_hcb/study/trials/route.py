"""Running one curve's chooser on a block of channels, and measuring what it chose."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from sionna_hcb.backend import ops
from sionna_hcb.backend.linalg import power
from sionna_hcb.backend.types import Tensor
from sionna_hcb.beamforming.multipath import ChannelLike, Multipath
from sionna_hcb.channel.band import Band
from sionna_hcb.channel.drawn import Drawn
from sionna_hcb.choosers.base import Chooser
from sionna_hcb.choosers.choice import Choice, Service, Situation
from sionna_hcb.choosers.exhaustive import BestPair
from sionna_hcb.choosers.front_ends import FrontEnds, PortChannel
from sionna_hcb.search.base import Beams
from sionna_hcb.study.trials.block import Block, Purpose, joined, noise, taken

Measured = Mapping[str, Tensor]


class Levels(NamedTuple):
    """The SNRs of one point, in dB."""

    data: float
    pilots: float


class Linked(NamedTuple):
    """A block's ports, and what was measured of the choice in the trials that count."""

    ports: PortChannel
    values: dict[str, np.ndarray]


class Referee:
    """Completes and measures any choice on the same hardware, so that this compiles only once.

    One user's beams are compared with the best pair of the same codebooks.
    """

    def __init__(
        self, ends: FrontEnds, best: BestPair | None, band: Band, service: Service, xla: bool
    ) -> None:
        self._ends = ends
        self._best = best
        self._band = band
        self.service = service
        self._best_pair = ops.compiled(self._find_best_pair, xla)
        self._judged = ops.compiled(self._judge, xla)

    def __call__(
        self, block: Block, trials: np.ndarray, choice: Choice
    ) -> tuple[PortChannel, Measured]:
        h = taken(block.channels.for_pilots, trials)
        best = None
        if self._best is not None and choice.beams is not None:
            key = self, trials[0], len(trials)
            if key not in block.shared:
                block.shared[key] = self._best_pair(h)
            best = block.shared[key]
        channel = taken(block.channels.for_data, trials)
        ports, values = self._judged(h, channel, choice._replace(measures=None), best)
        return ports, {**values, **(choice.measures or {})}

    def _find_best_pair(self, h: ChannelLike) -> Beams | None:
        assert self._best is not None
        return self._best.choose(Situation(h, None), self.service).beams

    def _judge(
        self, h: ChannelLike, channel: Drawn, choice: Choice, best: Beams | None
    ) -> tuple[PortChannel, Measured]:
        values: dict[str, Tensor] = {}
        if self._best is not None and choice.beams is not None and best is not None:
            values |= self._best.compared(h, choice.beams, best)
        if choice.estimate is not None:
            h = h.matrix() if isinstance(h, Multipath) else h
            entries = list(range(1, h.ndim))
            powers = [ops.sum(power(choice.estimate - h), entries), ops.sum(power(h), entries)]
            values["nmse_db"] = ops.stack(powers, 1)
        return self._ends.link(channel, choice, self._band, self.service), values


class Route:
    """Runs one curve's chooser on a block, and passes each choice to the referee.

    The noise variance is passed as a tensor, so one compiled graph serves all SNRs.
    """

    def __init__(self, chooser: Chooser, referee: Referee, batch_size: int, xla: bool) -> None:
        self.chooser = chooser
        self._referee = referee
        self._batch_size = batch_size
        self._choose = self._choices if chooser.runs_on_host else ops.compiled(self._choices, xla)

    def links(self, block: Block, levels: Sequence[Levels]) -> Iterator[Linked]:
        """Yield the ports and the measures for each entry of `levels`.

        Entries that lead to the same choice are computed once. They must be adjacent, as they are
        in a study, where either all choices are the same or all differ.
        """
        snrs = list(map(self._relevant_snrs, levels))
        distinct = list(dict.fromkeys(snrs))
        of_batches = [
            self._of_batch(block, number, trials, distinct)
            for number, trials in enumerate(block.batches(self._batch_size))
        ]
        for snr, *batches in zip(distinct, *of_batches, strict=True):
            ports, measured = zip(*batches, strict=True)
            if len({(each.h.shape[-1], each.h.shape[-2], *names) for each, names in batches}) > 1:
                raise ValueError(
                    "a method's keys or shapes differ between trials; keep them the same"
                )
            values = {
                name: block.counted([each[name] for each in measured]) for name in measured[0]
            }
            yield from itertools.repeat(Linked(joined(ports), values), snrs.count(snr))

    def warm_up(self, block: Block, levels: Sequence[Levels]) -> PortChannel | None:
        """Make the first call of the chooser, which compiles it, and of a reference's referee."""
        if self.chooser.runs_on_host:
            return None
        trials = block.batches(self._batch_size)[0]
        some = list(dict.fromkeys(map(self._relevant_snrs, levels)))[: self.chooser.levels_at_once]
        choice, *_ = self._choose(self._situation(block, trials, some))
        return None if self.chooser.sends_pilots else self._referee(block, trials, choice)[0]

    def _relevant_snrs(self, levels: Levels) -> Levels:
        """Replace each SNR that the chooser ignores by infinity, so that such points are equal."""
        return Levels(
            levels.data if self.chooser.reads_data_noise else np.inf,
            levels.pilots if self.chooser.sends_pilots else np.inf,
        )

    def _of_batch(
        self, block: Block, number: int, trials: np.ndarray, levels: Sequence[Levels]
    ) -> Iterator[tuple[PortChannel, Measured]]:
        at_once = self.chooser.levels_at_once
        for first in range(0, len(levels), at_once):
            situation = self._situation(block, trials, levels[first : first + at_once])
            for choice in block.seeded(Purpose.PILOTS, number, self._choose, situation):
                yield self._referee(block, trials, choice)

    def _situation(self, block: Block, trials: np.ndarray, levels: Sequence[Levels]) -> Situation:
        channels = block.channels
        data, pilots = zip(*levels, strict=True)
        situation = Situation(taken(channels.for_pilots, trials), noise(*pilots), noise(*data))
        if not self.chooser.runs_on_host:
            return situation
        return situation._replace(
            origin=taken(channels.origin, trials), trials=block.numbers(trials)
        )

    def _choices(self, situation: Situation) -> list[Choice]:
        choices = self.chooser.choose_at_each(situation, self._referee.service)
        return [choice._replace(result=None) for choice in choices]
