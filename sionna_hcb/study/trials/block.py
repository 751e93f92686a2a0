"""One block of trials: its channels, its random streams, and its batches."""

from collections.abc import Callable, Sequence
from enum import IntEnum
from typing import Any, TypeVar

import numpy as np

from sionna_hcb import _checks
from sionna_hcb.backend import ops
from sionna_hcb.backend.types import Tensor
from sionna_hcb.study.trials.sampler import Channels

Nested = TypeVar("Nested")  # a tensor, or named tuples of tensors and None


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
        first: the number of its first trial in the study.
        size: its trials. The last block may draw more channels, and the surplus is ignored.
        shared: results that several curves use, each computed by the first of them.
    """

    def __init__(
        self, seed: int, number: int, first: int, size: int, draw: Callable[[], Channels]
    ) -> None:
        self.seed = seed
        self.number = number
        self.first = first
        self.size = size
        self.channels: Channels = self.seeded(Purpose.CHANNELS, 0, draw)
        self.shared: dict[Any, Any] = {}

    def seeded(self, purpose: Purpose, batch: int, function: Callable[..., Any], *args: Any) -> Any:
        """Call `function(*args)` under a seed that the block, the purpose and the batch fix.

        Sionna's generator is left as it was.
        """
        with ops.seeded(np.random.SeedSequence(self.seed, spawn_key=(self.number, purpose, batch))):
            return function(*args)

    def batches(self, most: int) -> list[np.ndarray]:
        """Return the trials of equally large batches. The last repeats a trial to be full."""
        drawn = len(self.channels.served)
        count = -(-drawn // most)
        places = np.arange(count * -(-drawn // count)).reshape(count, -1)
        return [np.minimum(batch, drawn - 1) for batch in places if batch[0] < self.size]

    def numbers(self, batch: np.ndarray) -> np.ndarray:
        """Return the number of each trial of a batch in the study, or -1 if it does not count."""
        is_new = np.diff(batch, prepend=-1) > 0
        counts = is_new & (batch < self.size) & self.channels.served[batch]
        return np.where(counts, self.first + batch, -1)

    def counted(self, batches: Sequence[Tensor]) -> np.ndarray:
        """Return the values of the trials that count, from those of each batch."""
        values = np.concatenate([_checks.on_host(batch) for batch in batches])
        return values[np.flatnonzero(self.channels.served[: self.size])]


def mapped(function: Callable[..., Tensor], *trees: Nested) -> Nested:
    """Apply a function to the tensors that stand at the same place in each tree."""
    first: Any = trees[0]
    if isinstance(first, tuple):
        kind: Any = type(first)
        first = kind(*[mapped(function, *parts) for parts in zip(*trees, strict=True)])
    elif first is not None:
        first = function(*trees)
    return first


def taken(tree: Nested, trials: np.ndarray) -> Nested:
    """Return these trials of every tensor."""

    def take(x: Tensor) -> Tensor:
        is_all = len(trials) == x.shape[0] and trials[0] == 0
        return x if is_all else ops.take(x, ops.constant(np.minimum(trials, x.shape[0] - 1)))

    return mapped(take, tree)


def joined(trees: Sequence[Nested]) -> Nested:
    return trees[0] if len(trees) == 1 else mapped(lambda *parts: ops.concat(parts, 0), *trees)


def noise(*snr_db: float) -> Tensor:
    """Return the noise variance at each SNR, for a signal of unit power."""
    return ops.constant([10 ** (-snr / 10) for snr in snr_db], ops.float32)
