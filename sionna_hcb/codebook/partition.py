"""Nested cells for an array without symmetry, as sets of the directions of a survey."""

import itertools
import math

import numpy as np

from sionna_hcb.arrays.array import BEAM_EDGE
from sionna_hcb.codebook.cells import prime_factors
from sionna_hcb.codebook.relations import normalized_power

# The round main lobe of a planar array covers less than the square cell that a DFT beam serves.
SLACK = 1.3
CLEARANCE = 0.4  # beamwidths between broadside and the edge of a cell, where it is to be aligned


def beam_shares(response: np.ndarray) -> np.ndarray:
    """The part of a beam that each direction stands for: one over those within its main lobe.

    The sum is the number of beams that the array resolves, however unevenly it was sampled.
    """
    parts = np.array_split(response, -(-len(response) // 1024))
    alike = [(normalized_power(part, response) >= BEAM_EDGE).sum(axis=1) for part in parts]
    return 1 / np.concatenate(alike)


def splits(points: np.ndarray, shares: np.ndarray, branching: int, oversampling: int) -> list[int]:
    """Into how many parts each level splits a cell: down to a beamwidth, and then finer."""
    depth = max(0, math.ceil(math.log(shares.sum() / SLACK, branching)))
    return [branching] * depth + prime_factors(oversampling) * _num_axes(points) or [1]


def split(
    cell: np.ndarray,
    count: int,
    points: np.ndarray,
    response: np.ndarray,
    shares: np.ndarray,
    align: bool,
) -> list[np.ndarray]:
    """Equal parts of a cell along zenith or azimuth, whichever leaves the parts less alike."""
    options = []
    for axis, broadside in enumerate((0.5, 0.0)):
        place = points[cell, axis]
        order = np.lexsort([points[cell, 1 - axis], place])
        total = shares[cell].sum()
        cuts = np.arange(1, count) / count
        if align and place.min() < broadside < place.max():
            own = shares[cell][place < broadside].sum() / total
            gap = min(1 / (3 * count), CLEARANCE / total ** (1 / _num_axes(points)))
            cuts = np.where(np.abs(cuts - own) < gap, own + np.copysign(gap, cuts - own), cuts)
        reached = (np.cumsum(shares[cell[order]]) - shares[cell[order]] / 2) / total
        parts = np.split(cell[order], np.searchsorted(reached, cuts))
        options.append([part for part in parts if part.size])

    def likeness(parts: list[np.ndarray]) -> float:
        some = [part[:: -(-len(part) // 256)] for part in parts]
        pairs = itertools.pairwise(some)
        return float(np.sum([normalized_power(response[a], response[b]).mean() for a, b in pairs]))

    return min(options, key=likeness)


def _num_axes(points: np.ndarray) -> int:
    return int((np.ptp(points, axis=0) > 1e-9).sum())
