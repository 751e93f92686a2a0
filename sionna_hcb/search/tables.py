"""A codebook as the tables that a search needs."""

import itertools
from collections.abc import Sequence

import numpy as np

from sionna_hcb.backend import ops
from sionna_hcb.backend.base import Tables
from sionna_hcb.backend.types import DType, Tensor
from sionna_hcb.codebook.book import Codebook
from sionna_hcb.codebook.lineage import ancestors, descendants, filled, middle_leaves
from sionna_hcb.codebook.tree import antenna_weights


class BeamTable(Tables):
    """The beams of all levels in one table, widest first: a search's `tx` or `rx`.

    Attributes:
        codebook, geometry: the `Codebook` and its `Array`.
        weights: [num_beams, num_elements], what the antennas multiply by.
        starts, sizes: where each level begins in the table, and how many beams it has.
        num_leaves, first_leaf: the same for the last level, whose indices are `leaves`.
        nearby: int [num_leaves, 1 + neighbours], each narrow beam and then its neighbours.
        ancestors: int [num_leaves, levels], the beams above each narrow beam, and itself.
    """

    def __init__(self, codebook: Codebook, dtype: DType) -> None:
        super().__init__()
        levels, last = codebook.levels, codebook.levels[-1]
        self.codebook, self.geometry = codebook, codebook.geometry
        self.sizes = [level.num_beams for level in levels]
        self.starts = [0, *itertools.accumulate(self.sizes[:-1])]
        self.num_leaves, self.first_leaf = self.sizes[-1], self.starts[-1]
        self.leaves = range(self.first_leaf, self.first_leaf + self.num_leaves)
        self.vectors = np.concatenate([level.vectors for level in levels])
        self.weights = ops.table(antenna_weights(self.vectors), dtype)
        nearby = filled(np.column_stack([np.arange(self.num_leaves), last.neighbours]), last)
        self.nearby = ops.table(self.first_leaf + nearby, ops.int32)
        self.lines = ancestors(codebook).T + self.starts
        self.ancestors = ops.table(self.lines, ops.int32)
        under = np.bincount(self.lines.ravel(), minlength=len(self.vectors))
        self._num_under = ops.table(np.maximum(under, 1), ops.int32)

    def is_full(self, beams: Tensor, taken: Tensor) -> Tensor:
        """Whether all narrow beams under [links, groups, beams] are among `taken`, [links, n]."""
        above_taken = ops.take(self.ancestors, taken - self.first_leaf)[:, None, None]
        hits = ops.sum(ops.cast(beams[..., None, None] == above_taken, ops.int32), [-2, -1])
        return hits >= ops.take(self._num_under, beams)


class Descent(Tables):
    """One end's way down through chosen levels, which may repeat or be skipped."""

    def __init__(self, table: BeamTable, levels: Sequence[int]) -> None:
        super().__init__()
        book, steps = table.codebook, list(itertools.pairwise([-1, *levels]))
        under = [
            table.starts[b] + filled(descendants(book, a, b), book.levels[b]) for a, b in steps
        ]
        self.widths = [each.shape[1] for each in under]
        self._firsts = [0, *(table.starts[level] for level in levels)]
        self._offsets = [0, *itertools.accumulate(each.size for each in under)]
        self._under = ops.table(np.concatenate([[], *map(np.ravel, under)]).astype(int), ops.int32)
        self._middle = ops.table(middle_leaves(book, levels[-1] if levels else 0), ops.int32)

    def below(self, step: int, beams: Tensor) -> Tensor:
        """[..., width], the beams to try under those of the step before. The root is beam 0."""
        rows = self._under[self._offsets[step] : self._offsets[step + 1]]
        return ops.take(ops.reshape(rows, [-1, self.widths[step]]), beams - self._firsts[step])

    def leaf(self, beams: Tensor) -> Tensor:
        """The index in the last level at which each of the last step's beams ends."""
        return ops.take(self._middle, beams - self._firsts[-1])
