"""A codebook as the tables that a search needs."""

import itertools

import numpy as np

from sionna_hcb.backend import ops
from sionna_hcb.backend.base import Tables
from sionna_hcb.backend.linalg import phasor
from sionna_hcb.backend.types import DType, Tensor
from sionna_hcb.codebook.book import Codebook
from sionna_hcb.codebook.tree import antenna_weights

OFFSETS = np.linspace(-1, 1, 257)  # where a path may lie, in cells from the centre of a beam


class BeamTable(Tables):
    """The beams of all levels in one table, widest first.

    Attributes:
        weights: [num_beams, num_elements], what the antennas multiply by.
        starts, sizes: where each level begins in the table, and how many beams it has.
        num_leaves, first_leaf: the same for the last level, whose indices are `leaves`.
        axes: the axes of the array, 0 down and 1 across, on which directions differ.
        centers: [num_leaves, 2], the Ω of each narrow beam on both axes.
        widths: [2], the width of its cell.
    """

    def __init__(self, codebook: Codebook, dtype: DType) -> None:
        super().__init__()
        levels, last = codebook.levels, codebook.levels[-1]
        self.geometry = codebook.geometry
        self.sizes = [level.num_beams for level in levels]
        self.starts = [0, *itertools.accumulate(self.sizes[:-1])]
        self.num_leaves, self.first_leaf = self.sizes[-1], self.starts[-1]
        self.leaves = range(self.first_leaf, self.first_leaf + self.num_leaves)
        self.axes = [axis for axis in (0, 1) if last.grid[axis] > 1]
        self.centers = np.stack([last.vertical_omega, last.omega], axis=1)
        self.widths = 2 / np.array(last.grid)
        self.vectors = np.concatenate([level.vectors for level in levels])
        self.weights = ops.table(antenna_weights(self.vectors), dtype)
        real = ops.real_dtype(self.weights)
        self.directions = ops.table(self.centers, real)
        self.neighbours = ops.table(
            np.stack([self._neighbours(axis) for axis in (0, 1)]), ops.int32
        )
        self.shifts = ops.table(OFFSETS[:, None] * np.diag(self.widths)[:, None], real)

    def step(self, depth: int) -> tuple[int, int]:
        """Where the level at this depth starts, and the children that a beam has in it.

        Past the last level a beam is its own only child, so that the longer tree goes on alone.
        """
        if depth >= len(self.sizes):
            return self.first_leaf, 1
        return self.starts[depth], self.sizes[depth] // (self.sizes[depth - 1] if depth else 1)

    def leaves_under(self, depth: int) -> int:
        """The narrow beams that one beam at this depth covers."""
        return self.num_leaves // self.sizes[min(depth, len(self.sizes) - 1)]

    def _neighbours(self, axis: int) -> np.ndarray:
        """[num_leaves, 2], the narrow beams on either side of each, around the circle of Ω."""
        cells = np.floor((self.centers + 1) / self.widths).astype(int)
        beam_at = np.empty(cells.max(axis=0) + 1, np.int32)
        beam_at[*cells.T] = np.arange(self.num_leaves)
        return np.stack([np.roll(beam_at, side, axis)[*cells.T] for side in (1, -1)], axis=1)

    def response(self, omega: Tensor) -> Tensor:
        """The array's response to directions [..., 2], on the last axis."""
        return array_response(self.geometry.rows, self.geometry.cols, omega)


def array_response(rows: int, cols: int, omega: Tensor) -> Tensor:
    """exp(+jπ(row·Ω_down + col·Ω_across)) in Sionna's antenna order, for `omega` [..., 2]."""
    antennas = ops.arange(rows * cols)
    col, row = (np.pi * ops.cast(n, omega.dtype) for n in (antennas // rows, antennas % rows))
    across = omega[..., 1:] * col
    return phasor(across + omega[..., :1] * row if rows > 1 else across)
