"""A Sionna `CIRDataset` as samples, read in one place and in their order.

Drawn like any other model, it would start again in every worker, and go round its samples unseen.
"""

import itertools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from sionna_hcb import _checks


class Responses:
    """The impulse responses that a generator yields, up to `most` of them.

    Attributes:
        count: how many are used.
        has_more: whether the generator goes on after those.
    """

    source = "CIRDataset"

    def __init__(self, generator: Callable[[], Iterator[Any]], most: int) -> None:
        found = sum(1 for _ in itertools.islice(generator(), most + 1))
        self.count = min(found, most)
        self.has_more = found > most
        if not found:
            raise _checks.refuse("channel", self.source, "its generator is empty; give samples")
        self._generator = generator
        self._items: Iterator[Any] = iter(())
        self._next = self.count

    def extended(self, most: int) -> "Responses":
        """Return the same generator's samples up to a larger number."""
        return Responses(self._generator, most)

    def trials(self, first: int, count: int, size: int) -> tuple[np.ndarray, np.ndarray]:
        """(a, tau) of `count` samples from `first` on, repeated to a batch of `size`."""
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
        a, tau = (np.stack(list(map(_checks.on_host, part))) for part in zip(*items, strict=True))
        again = np.arange(size) % wanted
        return a[again], tau[again]
