"""One block of trials: its channels, its random streams, and its batches."""

import math
from collections.abc import Callable, Sequence
from enum import IntEnum
from typing import Any, TypeVar, TypeVarTuple

import numpy as np

from sionna_hcb import _checks
from sionna_hcb.backend import ops
from sionna_hcb.backend.types import Tensor
from sionna_hcb.link.modem import Frame
from sionna_hcb.search.base import Beams
from sionna_hcb.study.trials.sampler import Channels

Nested = TypeVar("Nested")  # a tensor, or named tuples of tensors and None
Arguments = TypeVarTuple("Arguments")
Returned = TypeVar("Returned")


class Purpose(IntEnum):
    """What random numbers are drawn for. All curves get the same ones for the same purpose."""

    CHANNELS = 0
    PILOTS = 1
    DATA = 2
    SOUNDING = 3
    SWITCHING = 4


class Block:
    """A group of trials whose channels and noise follow from the seed and its number alone.

    A curve that needs much memory goes through it in smaller batches, which changes no other curve.

    Attributes:
        seed: the study's seed.
        number: the number of the block, which is that of its chunk.
        first: the number of its first trial in the study.
        size: its number of trials. The last block may draw more channels, which are ignored.
        channels: those that `draw` returned, under the block's seed.
        best_pairs: the best pair of beams of each batch, by (referee, first trial, batch size).
            The first curve that needs one computes it, and the others reuse it.
        frames: the bits and the noise of each batch, which the curves of one sender share.
        sender_of_frames: the sender that drew them. Only the latest one's frames are kept.
    """

    def __init__(
        self, seed: int, number: int, first: int, size: int, draw: Callable[[], Channels]
    ) -> None:
        self.seed = seed
        self.number = number
        self.first = first
        self.size = size
        self.channels: Channels = self.seeded(Purpose.CHANNELS, 0, draw)
        self.best_pairs: dict[tuple[object, int, int], Beams | None] = {}
        self.frames: list[Frame] = []
        self.sender_of_frames: object = None

    def seeded(
        self,
        purpose: Purpose,
        batch: int,
        function: Callable[[*Arguments], Returned],
        *args: *Arguments,
    ) -> Returned:
        """Call `function(*args)` under a seed that the block, the purpose and the batch fix.

        Sionna's generator is left as it was.
        """
        stream = np.random.SeedSequence(self.seed, spawn_key=(self.number, purpose, batch))
        with ops.seeded(stream):
            return function(*args)

    def batches(self, most: int) -> list[np.ndarray]:
        """Return the trials' indices, in equal batches of at most `most`.

        The last batch repeats a trial to be full. A batch of surplus channels alone is left out.
        """
        num_drawn = len(self.channels.served)
        num_batches = math.ceil(num_drawn / most)
        batch_size = math.ceil(num_drawn / num_batches)
        indices = np.arange(num_batches * batch_size).reshape(num_batches, batch_size)
        return [np.minimum(batch, num_drawn - 1) for batch in indices if batch[0] < self.size]

    def numbers(self, batch: np.ndarray) -> np.ndarray:
        """Return the number of each trial of a batch in the study, or -1 if it does not count.

        A trial does not count if it is a repeat, is surplus, or has a blocked user.
        """
        is_new = np.diff(batch, prepend=-1) > 0
        counts = is_new & (batch < self.size) & self.channels.served[batch]
        return np.where(counts, self.first + batch, -1)

    @property
    def served_trials(self) -> np.ndarray:
        """The indices of the trials that count, which are neither surplus nor blocked."""
        return np.flatnonzero(self.channels.served[: self.size])

    def counted(self, batches: Sequence[Tensor]) -> np.ndarray:
        """Return the values of the trials that count, [trials, ...], from those of each batch."""
        values = np.concatenate([_checks.on_host(batch) for batch in batches])
        return values[self.served_trials]


def mapped(function: Callable[..., Tensor], *trees: Nested) -> Nested:
    """Apply a function to the tensors that stand at the same place in each tree."""
    first = trees[0]
    if first is None:
        return first
    result: Any  # of the first tree's type, which a type checker cannot follow
    if isinstance(first, tuple):
        fields = [mapped(function, *same_field) for same_field in zip(*trees, strict=True)]
        result = type(first)(*fields)
    else:
        result = function(*trees)
    return result


def taken(tree: Nested, trials: np.ndarray) -> Nested:
    """Return these trials of every tensor. An index beyond a tensor's end takes its last trial."""

    def take(x: Tensor) -> Tensor:
        num_trials = x.shape[0]
        if len(trials) == num_trials and trials[0] == 0:  # these are all of them
            return x
        return ops.take(x, ops.constant(np.minimum(trials, num_trials - 1)))

    return mapped(take, tree)


def joined(trees: Sequence[Nested]) -> Nested:
    """Return the trees of several batches as one, with their trials in order."""
    if len(trees) == 1:
        return trees[0]
    return mapped(lambda *batches: ops.concat(batches, 0), *trees)


def noise(*snr_db: float) -> Tensor:
    """Return the noise variance at each SNR, [SNRs], for a signal of unit power."""
    return ops.constant([10 ** (-snr / 10) for snr in snr_db], ops.float32)
