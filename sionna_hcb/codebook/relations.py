"""What any beams are to each other, read from their patterns on an array.

A beam's *cell* is the directions in which it is the strongest of its level.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from sionna_hcb import _checks
from sionna_hcb.arrays.array import FINE_DENSITY, Array, unit_rows
from sionna_hcb.arrays.directions import Sector
from sionna_hcb.arrays.geometry import Geometry
from sionna_hcb.codebook.cells import Cells, padded

MAX_GAINS = 2**26  # directions × beams of one level
COVERED = 0.1  # of a beam's peak power: above a side lobe, and below the corner of a DFT cell
OVERLAP = 0.1  # the share of a beam's cell that makes it the child of a further parent
MAIN_LOBE = 0.5  # of the peak power
PANEL_DENSITY = 32  # points for each beamwidth and axis, at most, in the survey of a panel


def normalized_power(response: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Return the share of each direction's full gain that each beam collects, [directions, beams].

    `response` is [directions, num_elements], and `vectors` [beams, num_elements] of unit norm.
    """
    unit = unit_rows(response).astype(np.complex64)
    return np.abs(unit @ vectors.conj().T.astype(np.complex64)) ** 2


def covered(power: np.ndarray) -> np.ndarray:
    """Return which directions lie in some beam's main lobe, from the power [directions, beams]."""
    return np.asarray((power >= COVERED * power.max(axis=0)).any(axis=1))


def wrapped(coordinate: np.ndarray) -> np.ndarray:
    """Return coordinates of points, or their differences, wrapped into [-1, 1)."""
    return (coordinate + 1) % 2 - 1


def varying_axes(points: np.ndarray) -> np.ndarray:
    """Return whether points [count, 2] differ in each of their two coordinates."""
    return np.ptp(points, axis=0) > 1e-9


def relate(array: Array, sector: Sector, levels: Sequence[np.ndarray]) -> list[Cells]:
    """Return the cells of levels of unit-norm vectors [num_beams, num_elements], widest first.

    Where the cells of two levels do not nest, a beam is the child of several parents. So a search
    without noise reaches the best beam from whichever parent is the strongest.
    """
    points = _survey(array, sector, len(levels[-1]))
    response = array.at(points)
    is_covered = covered(normalized_power(response, levels[-1]))
    most_neighbours = 2 * int(varying_axes(points).sum())
    cells = []
    winner_above = np.zeros(len(points), int)
    num_above = 1
    for vectors in levels:
        num_beams = len(vectors)
        power = normalized_power(response, vectors)  # [points, num_beams]
        centers = _centers(points, power)
        peaks = power.argmax(axis=0)  # the best point of each beam
        winner = power.argmax(axis=1)  # the best beam at each point
        power[np.arange(len(points)), winner] = -1
        runner_up = power.argmax(axis=1)

        overlap = _tally(winner_above[is_covered], winner[is_covered], (num_above, num_beams))
        borders = _tally(winner[is_covered], runner_up[is_covered], (num_beams, num_beams))
        bounds = _bounds(points[is_covered], winner[is_covered], centers)
        under = _children(overlap, parent_at_peak=winner_above[peaks])
        neighbours = _neighbours(borders, most_neighbours)
        cells.append(Cells(centers, bounds, under, neighbours, grid=None))
        winner_above = winner
        num_above = num_beams
    return cells


def _survey(array: Array, sector: Sector, num_beams: int) -> np.ndarray:
    """Return points [count, 2] that sample the sector as finely as `MAX_GAINS` allows."""
    density = FINE_DENSITY
    if isinstance(array, Geometry):
        num_axes = 2 if min(array.shape) > 1 else 1
        wanted = FINE_DENSITY if num_axes == 1 else PANEL_DENSITY
        points_per_beam = MAX_GAINS / (array.num_elements * max(num_beams, array.num_elements))
        density = min(wanted, int(points_per_beam ** (1 / num_axes)))
    points = array.survey(sector, max(density, 2))
    if density < 2 or len(points) * num_beams > MAX_GAINS:
        remedy = f"beams × directions examined may be at most {MAX_GAINS}; give fewer beams"
        raise _checks.refuse("beams of the last level", num_beams, remedy)
    return points


def _centers(points: np.ndarray, power: np.ndarray) -> np.ndarray:
    """Return the middle [beams, 2] of each beam's main lobe, or its peak if it has several."""
    peaks = points[power.argmax(axis=0)]
    lobe = np.maximum(power - MAIN_LOBE * power.max(axis=0), 0)  # [points, beams]
    # Coordinates have the period 2, so their mean is taken on the unit circle.
    resultant = lobe.T @ np.exp(1j * np.pi * points).astype(np.complex64)  # [beams, 2]
    middles = np.where(varying_axes(points), np.angle(resultant) / np.pi, peaks)
    for beam, middle in enumerate(middles):
        nearest_point = np.abs(wrapped(points - middle)).sum(axis=1).argmin()
        if not lobe[nearest_point, beam]:  # the middle fell between two lobes
            middles[beam] = peaks[beam]
    return middles.round(7)


def _bounds(points: np.ndarray, winner: np.ndarray, centers: np.ndarray) -> np.ndarray:
    """Return the box [beams, 2, 2] around each beam's centre and the points that it wins."""
    offsets = wrapped(points - centers[winner])
    low = np.zeros_like(centers)
    high = np.zeros_like(centers)
    np.minimum.at(low, winner, offsets)
    np.maximum.at(high, winner, offsets)
    return centers[..., None] + np.stack([low, high], -1)


def _tally(rows: np.ndarray, cols: np.ndarray, shape: tuple[int, int]) -> sparse.csr_matrix:
    """Return a matrix that counts how often each pair (row, col) occurs."""
    return sparse.csr_matrix((np.ones(len(rows)), (rows, cols)), shape)


def _children(overlap: sparse.csr_matrix, parent_at_peak: np.ndarray) -> np.ndarray:
    """Return the beams under each parent, [parents, most]. Each has a parent, and each parent one.

    Args:
        overlap: [parents, beams], the number of points that lie in the cells of both.
        parent_at_peak: [beams], the strongest parent at each beam's peak.
    """
    shared = overlap.toarray().astype(float)
    num_parents, num_beams = shared.shape
    shared[parent_at_peak, np.arange(num_beams)] += 1e-3  # for a beam that wins nowhere
    shares_enough = shared >= OVERLAP * shared.sum(axis=0)
    is_main_parent = shared == shared.max(axis=0)
    is_child = shares_enough | is_main_parent
    is_child[np.arange(num_parents), shared.argmax(axis=1)] = True
    return padded([np.flatnonzero(row) for row in is_child])


def _neighbours(borders: sparse.csr_matrix, count: int) -> np.ndarray:
    """Return, for each beam, up to `count` others with which it is most often the best two.

    `borders` [beams, beams] counts the points at which one is the best and the other the second.
    """
    rows = []
    for beam, row in enumerate(borders + borders.T):
        others = row.indices[np.argsort(-row.data, kind="stable")]
        rows.append(others[others != beam][:count])
    return padded(rows)
