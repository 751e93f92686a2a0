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
    """The beams of all levels in one table, widest first. A search has one as `tx` and one as `rx`.

    The narrow beams of the last level are also called its leaves.

    Args:
        codebook: the beams of one end.
        dtype: the complex type of `weights`.

    Attributes:
        codebook: the `Codebook`.
        geometry: its `Array`.
        vectors: the codewords, as a NumPy array [num_beams, num_elements].
        weights: what the antennas multiply by, as a tensor [num_beams, num_elements].
        starts: where each level begins in the table.
        sizes: how many beams each level has.
        first_leaf: where the last level begins.
        num_leaves: how many beams the last level has.
        leaves: the range of their indices.
        nearby: int [num_leaves, 1 + neighbours], each narrow beam and then its neighbours.
        ancestors: int [num_leaves, levels], the beams above each narrow beam, and itself.
        lines: the same as a NumPy array.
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

        nearby = np.column_stack([np.arange(self.num_leaves), last.neighbours])
        self.nearby = ops.table(self.first_leaf + filled(nearby, last), ops.int32)
        self.lines = ancestors(codebook).T + self.starts
        self.ancestors = ops.table(self.lines, ops.int32)
        leaves_under = np.bincount(self.lines.ravel(), minlength=len(self.vectors))
        self._num_under = ops.table(np.maximum(leaves_under, 1), ops.int32)

    def is_full(self, beams: Tensor, taken: Tensor) -> Tensor:
        """Return, for each beam, whether all narrow beams under it are taken.

        Args:
            beams: int32 [links, groups, beams], which is also the shape of the result.
            taken: narrow beams, int32 [links, n].
        """
        above_taken = ops.take(self.ancestors, taken - self.first_leaf)  # [links, n, levels]
        # [links, groups, beams, n, levels]
        is_above = beams[..., None, None] == above_taken[:, None, None]
        num_taken = ops.sum(ops.cast(is_above, ops.int32), [-2, -1])
        return num_taken >= ops.take(self._num_under, beams)
