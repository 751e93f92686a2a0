"""One end's way down a tree."""

import itertools
from collections.abc import Sequence

import numpy as np

from sionna_hcb.backend import ops
from sionna_hcb.backend.base import Tables
from sionna_hcb.backend.types import Tensor
from sionna_hcb.codebook.lineage import descendants, filled, middle_leaves
from sionna_hcb.pilots.tables import BeamTable


class Descent(Tables):
    """One end's way down through chosen levels, which may repeat or be skipped."""

    def __init__(self, table: BeamTable, levels: Sequence[int]) -> None:
        super().__init__()
        book = table.codebook
        steps = list(itertools.pairwise([-1, *levels]))
        under = [
            table.starts[b] + filled(descendants(book, a, b), book.levels[b]) for a, b in steps
        ]
        self.widths = [each.shape[1] for each in under]
        self._firsts = [0, *(table.starts[level] for level in levels)]
        self._offsets = [0, *itertools.accumulate(each.size for each in under)]
        self._under = ops.table(np.concatenate([[], *map(np.ravel, under)]).astype(int), ops.int32)
        self._middle = ops.table(middle_leaves(book, levels[-1] if levels else 0), ops.int32)

    def num_choices(self, kept: Sequence[int]) -> int:
        """Return how many steps choose among several of this end's beams, if each keeps so many."""
        count = 0
        candidates = 1
        for width, keeps in zip(self.widths, kept, strict=True):
            candidates *= width
            if candidates > 1:
                count += 1
            candidates = min(candidates, keeps)
        return count

    def below(self, step: int, beams: Tensor) -> Tensor:
        """[..., width], the beams to try under those of the step before. The root is beam 0."""
        rows = self._under[self._offsets[step] : self._offsets[step + 1]]
        return ops.take(ops.reshape(rows, [-1, self.widths[step]]), beams - self._firsts[step])

    def leaf(self, beams: Tensor) -> Tensor:
        """The index in the last level at which each of the last step's beams ends."""
        return ops.take(self._middle, beams - self._firsts[-1])
