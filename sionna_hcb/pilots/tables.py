"""A codebook as the tables that a search needs."""

import itertools

import numpy as np

from sionna_hcb.backend import ops
from sionna_hcb.backend.base import Tables
from sionna_hcb.backend.types import DType, Tensor
from sionna_hcb.codebook.book import Codebook
from sionna_hcb.codebook.lineage import ancestors, filled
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
        levels = codebook.levels
        last = codebook.levels[-1]
        self.codebook = codebook
        self.geometry = codebook.geometry
        self.sizes = [level.num_beams for level in levels]
        self.starts = [0, *itertools.accumulate(self.sizes[:-1])]
        self.num_leaves = self.sizes[-1]
        self.first_leaf = self.starts[-1]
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
