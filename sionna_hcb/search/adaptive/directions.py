"""The directions in which the adaptive search looks for a path, at one end."""

import math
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
NUM_LIKELY = 16  # the narrow beams tried for a close point, if there is one for each point


class CloseLook(NamedTuple):
    """A finer grid around each link's likeliest points, which are split into *close points*.

    Attributes:
        replaced: [links, num_points], 1 for the points that were split.
        response: [links, num_close_points, num_elements], the array's at the close points.
        leaves: [links, num_leaves, num_close_points], 1 for each close point's best narrow beam.
    """

    replaced: Tensor
    response: Tensor
    leaves: Tensor


class Grid(Tables):
    """The directions of one end: about two points for each beamwidth and axis, where it has beams.

    Attributes:
        sizes: the number of beams in each level worth asking with: none finer than the points.
        levels: int [levels, most], the beams of those levels, with each row filled up to the most.
        is_beam: [levels, most], False where a row of `levels` is only filled up.
        covers: [those beams, num_points], 1 where a point's best narrow beam lies under that beam.
        powers: [those beams, num_points], the power gains.
        mismatch, close_mismatch: the mean share of a path's power that the nearest point, and the
            nearest point of a close look, fails to explain.
    """

    def __init__(self, name: str, table: BeamTable) -> None:
        super().__init__()
        _check_codebook(name, table)
        # `coarse` has the responses at the points. That at a close point is its point's `base`
        # times a row of `detail`, [1 or points, close points of one point, num_elements].
        coarse, base, detail = table.geometry.zoom(table.codebook.sector, SPLITS)
        narrow = table.codebook.levels[-1].vectors
        power = normalized_power(coarse, narrow)  # [points, narrow beams]
        kept = covered(power)
        coarse = coarse[kept]
        base = base[kept]
        power = power[kept]
        if len(detail) > 1:
            detail = detail[kept]

        self.num_points = len(coarse)
        self.num_leaves = table.num_leaves
        num_axes = table.nearby.shape[1] // 2  # a beam has two neighbours along each
        num_splits = detail.shape[1]
        self._num_looks = min(max(1, NUM_LOOKS * num_axes), self.num_points)
        self.num_close_points = self._num_looks * num_splits
        self._tabulate_beams(table, coarse, best_leaves=power.argmax(axis=1))

        leaves, mismatch = _survey_close_points(coarse, base, detail, narrow, power)
        self.mismatch = mismatch
        self.close_mismatch = mismatch / num_splits ** (2 / max(1, num_axes))
        self._leaves = ops.table(leaves, ops.int32)
        self._coarse = ops.table(coarse, table.weights.dtype)
        self._base = ops.table(base, table.weights.dtype)
        self._detail = ops.table(detail, table.weights.dtype)

    def _tabulate_beams(
        self, table: BeamTable, coarse: np.ndarray, best_leaves: np.ndarray
    ) -> None:
        """Make the tables of the beams to ask with, from each point's response and narrow beam."""
        finer_sizes = [size for size in table.sizes[1:] if size <= self.num_points]
        self.sizes = [table.sizes[0], *finer_sizes]
        rows = [table.starts[level] + np.arange(size) for level, size in enumerate(self.sizes)]
        levels = padded(rows)  # filled up with -1
        self.levels = ops.table(np.where(levels < 0, levels[:, :1], levels), ops.int32)
        self.is_beam = ops.table(levels, ops.int32) >= 0

        beams = np.arange(levels.max() + 1)
        above_points = table.lines[best_leaves]  # [num_points, levels]
        covers = (above_points == beams[:, None, None]).any(axis=-1)
        gains = antenna_weights(table.vectors[beams]) @ coarse.T
        real = ops.real_dtype(table.weights)
        self.covers = ops.table(covers.astype(float), real)
        self.powers = ops.table(np.abs(gains) ** 2, real)

    def gains(self, weights: Tensor) -> Tensor:
        """Return the gains, [..., num_points], of antenna weights [..., num_elements]."""
        return beam_gains(weights, self._coarse)

    def look_closer(self, marginal: Tensor) -> CloseLook:
        """Split the points that are likeliest under a probability [links, num_points]."""
        chosen = ops.top_k(marginal, self._num_looks)  # [links, looks]
        detail = self._detail if self._detail.shape[0] == 1 else ops.take(self._detail, chosen)
        # [links, looks, close points of one point, num_elements]
        response = ops.take(self._base, chosen)[:, :, None] * detail
        leaves = ops.reshape(ops.take(self._leaves, chosen), [-1, self.num_close_points])
        return CloseLook(
            replaced=ops.sum(ops.one_hot(chosen, self.num_points, marginal.dtype), 1),
            response=ops.reshape(response, [-1, self.num_close_points, self._base.shape[1]]),
            leaves=ops.matrix_transpose(ops.one_hot(leaves, self.num_leaves, marginal.dtype)),
        )


def _check_codebook(name: str, table: BeamTable) -> None:
    """Refuse a codebook whose array the search cannot model."""
    check_array_is_known(name, table.codebook, "AdaptiveSearch")
    check_far_field(name, table.codebook, "AdaptiveSearch")
    num_elements = table.geometry.num_elements
    if num_elements > _checks.MAX_MODELLED_ANT:
        remedy = f"give at most {_checks.MAX_MODELLED_ANT}, or use HierarchicalSearch"
        raise _checks.refuse(f"antennas of {name}", num_elements, remedy)


def _survey_close_points(
    coarse: np.ndarray, base: np.ndarray, detail: np.ndarray, narrow: np.ndarray, power: np.ndarray
) -> tuple[np.ndarray, float]:
    """Return each close point's best narrow beam, [points, close points], and the `mismatch`.

    The best narrow beam of a close point is among those that are strong at its point.
    """
    num_likely = NUM_LIKELY * math.ceil(len(narrow) / len(coarse))
    likely = np.argsort(-power, axis=1)[:, :num_likely]
    leaves = []
    misses = []
    for point, candidates in enumerate(likely):
        own_detail = detail[0] if len(detail) == 1 else detail[point]
        close = base[point] * own_detail
        best = normalized_power(close, narrow[candidates]).argmax(axis=1)
        leaves.append(candidates[best])
        unit_response = coarse[[point]] / np.linalg.norm(coarse[point])
        misses.append(1 - normalized_power(close, unit_response))
    return np.array(leaves), max(0.0, float(np.mean(misses)))
