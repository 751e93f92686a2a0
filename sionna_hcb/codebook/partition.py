"""Nested cells for an array without symmetry, as sets of the directions of a survey."""

import itertools
import math

import numpy as np

from sionna_hcb.arrays.array import BEAM_EDGE
from sionna_hcb.arrays.steering import ceil_div
from sionna_hcb.codebook.cells import prime_factors
from sionna_hcb.codebook.relations import normalized_power, varying_axes

# The round main lobe of a planar array covers less than the square cell that a DFT beam serves.
SLACK = 1.3
CLEARANCE = 0.4  # beamwidths between broadside and the edge of a cell, where it is to be aligned
BROADSIDE = (0.5, 0.0)  # as a point: (zenith, azimuth)/π
DIRECTIONS_AT_ONCE = 1024  # that are compared with all others, which bounds the memory
COMPARED_DIRECTIONS = 256  # of each part, to tell how alike two parts are


def beam_shares(response: np.ndarray) -> np.ndarray:
    """Return the part of a beam that each direction stands for, [directions].

    It is one over the number of directions within its main lobe. So the sum is the number of beams
    that the array resolves, however unevenly it was sampled. `response` is [directions,
    num_elements], with rows of unit norm.
    """
    batches = np.array_split(response, ceil_div(len(response), DIRECTIONS_AT_ONCE))
    in_lobe = [(normalized_power(batch, response) >= BEAM_EDGE).sum(axis=1) for batch in batches]
    return 1 / np.concatenate(in_lobe)


def splits(points: np.ndarray, shares: np.ndarray, branching: int, oversampling: int) -> list[int]:
    """Return into how many parts each level splits a cell: down to a beamwidth, and then finer."""
    num_levels = max(0, math.ceil(math.log(shares.sum() / SLACK, branching)))
    to_beamwidth = [branching] * num_levels
    finer = prime_factors(oversampling) * _num_axes(points)
    return (to_beamwidth + finer) or [1]


def split(
    cell: np.ndarray,
    count: int,
    points: np.ndarray,
    response: np.ndarray,
    shares: np.ndarray,
    align: bool,
) -> list[np.ndarray]:
    """Split a cell into equal parts along zenith or azimuth, whichever leaves them less alike.

    Args:
        cell: the indices of its directions.
        count: the number of parts.
        points: [directions, 2], the whole survey.
        response: [directions, num_elements], with rows of unit norm.
        shares: [directions], the part of a beam that each direction stands for.
        align: whether to keep the cuts away from broadside.

    Returns:
        The indices of the directions of each part that has any.
    """
    options = [_split_along(axis, cell, count, points, shares, align) for axis in (0, 1)]
    return min(options, key=lambda parts: _likeness(parts, response))


def _split_along(
    axis: int, cell: np.ndarray, count: int, points: np.ndarray, shares: np.ndarray, align: bool
) -> list[np.ndarray]:
    """Split a cell along zenith (axis 0) or azimuth (1), into parts of as many beamwidths."""
    coordinate = points[cell, axis]
    total = shares[cell].sum()
    cuts = np.arange(1, count) / count  # as fractions of the total
    if align and coordinate.min() < BROADSIDE[axis] < coordinate.max():
        broadside = shares[cell][coordinate < BROADSIDE[axis]].sum() / total
        beamwidths_across = total ** (1 / _num_axes(points))
        gap = min(1 / (3 * count), CLEARANCE / beamwidths_across)
        moved_aside = broadside + np.copysign(gap, cuts - broadside)
        cuts = np.where(np.abs(cuts - broadside) < gap, moved_aside, cuts)
    ordered = cell[np.lexsort([points[cell, 1 - axis], coordinate])]  # the other axis breaks ties
    fractions = (np.cumsum(shares[ordered]) - shares[ordered] / 2) / total
    parts = np.split(ordered, np.searchsorted(fractions, cuts))
    return [part for part in parts if part.size]


def _likeness(parts: list[np.ndarray], response: np.ndarray) -> float:
    """Return the mean |correlation|² between the responses of neighbouring parts, added up."""
    samples = [part[:: ceil_div(len(part), COMPARED_DIRECTIONS)] for part in parts]
    correlations = [
        normalized_power(response[one], response[following]).mean()
        for one, following in itertools.pairwise(samples)
    ]
    return float(np.sum(correlations))


def _num_axes(points: np.ndarray) -> int:
    return int(varying_axes(points).sum())
