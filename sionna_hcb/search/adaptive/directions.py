"""The directions in which the adaptive search looks for a path, at one end."""

from typing import NamedTuple

import numpy as np

from sionna_hcb import _checks
from sionna_hcb.backend import ops
from sionna_hcb.backend.base import Tables
from sionna_hcb.backend.kernels import beam_gains
from sionna_hcb.backend.types import Tensor
from sionna_hcb.codebook.cells import padded
from sionna_hcb.codebook.own import check_array_is_known
from sionna_hcb.codebook.relations import covered, normalized_power
from sionna_hcb.codebook.tree import antenna_weights, check_far_field
from sionna_hcb.pilots.tables import BeamTable

SPLITS = (16, 6)  # of a point along each axis in a close look: with one axis, and with two
NUM_LOOKS = 4  # the points that a close look splits, for each axis


class CloseLook(NamedTuple):
    replaced: Tensor  # [links, num_points], 1 for the points that were split
    response: Tensor  # [links, num_close_points, num_elements]
    leaves: Tensor  # [links, num_leaves, num_close_points], 1 for the best narrow beam


class Grid(Tables):
    """About two points for each beamwidth and axis, wherever the codebook has beams.

    Attributes:
        levels: int [levels, most], the beams worth asking with: none finer than the points.
        real: [levels, most], False where a row of `levels` is only filled up.
        covers: [those beams, num_points], 1 where a point's best narrow beam lies under that beam.
        powers: [those beams, num_points], the power gains.
        mismatch, close_mismatch: the mean share of a path's power that the nearest point, and the
            nearest point of a close look, fails to explain.
    """

    def __init__(self, name: str, table: BeamTable) -> None:
        super().__init__()
        book = table.codebook
        array = table.geometry
        dtype = table.weights.dtype
        check_array_is_known(name, book, "AdaptiveSearch")
        check_far_field(name, book, "AdaptiveSearch")
        if array.num_elements > _checks.MAX_MODELLED_ANT:
            remedy = f"give at most {_checks.MAX_MODELLED_ANT}, or use HierarchicalSearch"
            raise _checks.refuse(f"antennas of {name}", array.num_elements, remedy)
        coarse, base, detail = array.zoom(book.sector, SPLITS)
        narrow = book.levels[-1].vectors
        power = normalized_power(coarse, narrow)
        kept = covered(power)
        coarse = coarse[kept]
        base = base[kept]
        power = power[kept]
        detail = detail[kept] if len(detail) > 1 else detail
        self.num_points = len(coarse)
        self.num_leaves = table.num_leaves
        num_axes = table.nearby.shape[1] // 2
        self._num_looks = min(max(1, NUM_LOOKS * num_axes), self.num_points)
        self.num_close_points = self._num_looks * detail.shape[1]

        sizes = [table.sizes[0], *(size for size in table.sizes[1:] if size <= self.num_points)]
        levels = padded(
            [start + np.arange(n) for start, n in zip(table.starts, sizes, strict=False)]
        )
        beams = np.arange(levels.max() + 1)
        covers = (table.lines[power.argmax(axis=1)] == beams[:, None, None]).any(axis=-1)
        gains = antenna_weights(table.vectors[beams]) @ coarse.T
        real = ops.real_dtype(table.weights)
        self.sizes = sizes
        self.levels = ops.table(np.where(levels < 0, levels[:, :1], levels), ops.int32)
        self.real = ops.table(levels, ops.int32) >= 0
        self.covers = ops.table(covers.astype(float), real)
        self.powers = ops.table(np.abs(gains) ** 2, real)

        # The best narrow beam of a close point is among those that are strong at its point.
        likely = np.argsort(-power, axis=1)[:, : 16 * -(-len(narrow) // len(coarse))]
        leaves = []
        misses = []
        for k, candidates in enumerate(likely):
            close = base[k] * detail[k % len(detail)]
            leaves.append(candidates[normalized_power(close, narrow[candidates]).argmax(axis=1)])
            misses.append(1 - normalized_power(close, coarse[[k]] / np.linalg.norm(coarse[k])))
        self.mismatch = max(0.0, float(np.mean(misses)))
        self.close_mismatch = self.mismatch / detail.shape[1] ** (2 / max(1, num_axes))
        self._leaves = ops.table(np.array(leaves), ops.int32)
        self._coarse = ops.table(coarse, dtype)
        self._base = ops.table(base, dtype)
        self._detail = ops.table(detail, dtype)

    def gains(self, weights: Tensor) -> Tensor:
        """[..., num_points], what antenna weights [..., num_elements] would measure."""
        return beam_gains(weights, self._coarse)

    def look_closer(self, marginal: Tensor) -> CloseLook:
        """Split the points that are likeliest under a probability [links, num_points]."""
        chosen = ops.top_k(marginal, self._num_looks)
        detail = self._detail if self._detail.shape[0] == 1 else ops.take(self._detail, chosen)
        response = ops.take(self._base, chosen)[:, :, None] * detail
        leaves = ops.reshape(ops.take(self._leaves, chosen), [-1, self.num_close_points])
        return CloseLook(
            ops.sum(ops.one_hot(chosen, self.num_points, marginal.dtype), 1),
            ops.reshape(response, [-1, self.num_close_points, self._base.shape[1]]),
            ops.matrix_transpose(ops.one_hot(leaves, self.num_leaves, marginal.dtype)),
        )
