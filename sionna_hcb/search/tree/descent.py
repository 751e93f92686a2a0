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
    """One end's way down through chosen levels, which may repeat or be skipped.

    Beams are indices into the `BeamTable`. The first step starts from the *root*, which is beam 0
    of a level -1 above all others.

    Attributes:
        widths: for each step, how many beams it tries under each beam of the step before.
    """

    def __init__(self, table: BeamTable, levels: Sequence[int]) -> None:
        super().__init__()
        book = table.codebook
        under = []  # for each step, [beams of the level before, width]
        for above, below in itertools.pairwise([-1, *levels]):
            in_level = filled(descendants(book, above, below), book.levels[below])
            under.append(table.starts[below] + in_level)
        self.widths = [each.shape[1] for each in under]
        # Where the root's level begins in the table, and then that of each step.
        self._firsts = [0] + [table.starts[level] for level in levels]
        # All steps share one flat tensor, in which each begins at its offset.
        self._offsets = [0, *itertools.accumulate(each.size for each in under)]
        flat = [each.ravel() for each in under]
        self._under = ops.table(np.concatenate(flat) if flat else np.zeros(0, int), ops.int32)
        last_level = levels[-1] if levels else 0
        self._middle = ops.table(middle_leaves(book, last_level), ops.int32)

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
        """Return the beams to try, [..., width], under the beams [...] of the step before."""
        rows = self._under[self._offsets[step] : self._offsets[step + 1]]
        return ops.take(ops.reshape(rows, [-1, self.widths[step]]), beams - self._firsts[step])

    def leaf(self, beams: Tensor) -> Tensor:
        """Return the narrow beam in the middle of each beam of the last step, within its level."""
        return ops.take(self._middle, beams - self._firsts[-1])
