"""A Sionna `CIRDataset` as samples, read in one place and in their order.

Drawn like any other model, it would start again in every worker, and go round its samples unseen.
"""

import itertools
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from sionna_hcb import _checks


class Responses:
    """The channel impulse responses that a generator yields.

    Args:
        generator: a function that starts anew to yield (a, tau), one sample at a time.
        most: the largest number of samples to use.

    Attributes:
        count: how many samples are used.
        has_more: whether the generator goes on after those.
    """

    source = "CIRDataset"

    def __init__(self, generator: Callable[[], Iterator[Sequence[object]]], most: int) -> None:
        found = sum(1 for _ in itertools.islice(generator(), most + 1))
        self.count = min(found, most)
        self.has_more = found > most
        if not found:
            raise _checks.refuse("channel", self.source, "its generator is empty; give samples")
        self._generator = generator
        self._items: Iterator[Sequence[object]] = iter(())
        # The index of the sample that `_items` yields next. It begins at the end, so that the first
        # reading starts the generator.
        self._next = self.count

    def extended(self, most: int) -> "Responses":
        """Return the same generator's samples up to a larger number."""
        return Responses(self._generator, most)

    def trials(self, first: int, count: int, size: int) -> tuple[np.ndarray, np.ndarray]:
        """Return (a, tau) of `count` samples from `first` on, repeated to a batch of `size`.

        Each has the shape that the generator gives it, behind a first axis of `size`.
        """
        if first < self._next:
            self._items = iter(self._generator())
            self._next = 0
        wanted = min(count, self.count - first)
        skipped = first - self._next
        items = list(itertools.islice(self._items, skipped, skipped + wanted))
        if len(items) < wanted:
            remedy = "its generator ended early; let each call of it start from the first sample"
            raise _checks.refuse("channel", self.source, remedy)
        self._next = first + wanted
        gains, delays = zip(*items, strict=True)
        a = np.stack([_checks.on_host(each) for each in gains])
        tau = np.stack([_checks.on_host(each) for each in delays])
        repeated = np.arange(size) % wanted
        return a[repeated], tau[repeated]
