"""What any beams are to each other, read from their patterns on an array.

A beam's *cell* is the directions in which it is the strongest of its level.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from sionna_hcb import _checks
from sionna_hcb.arrays.array import Array
from sionna_hcb.arrays.directions import Sector
from sionna_hcb.arrays.geometry import Geometry
from sionna_hcb.codebook.cells import Cells, padded

MAX_GAINS = 2**26  # directions × beams of one level
COVERED = 0.1  # of a beam's peak power: above a side lobe, and below the corner of a DFT cell
OVERLAP = 0.1  # the share of a beam's cell that makes it the child of a further parent
MAIN_LOBE = 0.5  # of the peak power


def normalized_power(response: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """[directions, beams]: the share of what each direction allows that each beam collects."""
    unit = response / np.linalg.norm(response, axis=1, keepdims=True)
    return np.abs(unit.astype(np.complex64) @ vectors.conj().T.astype(np.complex64)) ** 2


def covered(power: np.ndarray) -> np.ndarray:
    """The directions that lie in the main lobe of some beam."""
    return np.asarray((power >= COVERED * power.max(axis=0)).any(axis=1))


def relate(array: Array, sector: Sector, levels: Sequence[np.ndarray]) -> list[Cells]:
    """The cells of these levels of unit-norm vectors, widest first.

    Where the cells of two levels do not nest, a beam is the child of several parents. So a search
    without noise reaches the best beam from whichever parent is the strongest.
    """
    points = _survey(array, sector, len(levels[-1]))
    response = array.at(points)
    served = covered(normalized_power(response, levels[-1]))
    num_axes = int((np.ptp(points, axis=0) > 1e-9).sum())
    cells = []
    above = np.zeros(len(points), int)
    num_above = 1
    for vectors in levels:
        power = normalized_power(response, vectors)
        count = len(vectors)
        centers = _centers(points, power)
        peaks = power.argmax(axis=0)
        winner = power.argmax(axis=1)
        power[np.arange(len(points)), winner] = -1
        runner_up = power.argmax(axis=1)
        shared = _tally(above[served], winner[served], (num_above, count)).toarray().astype(float)
        # A beam that wins nowhere needs a parent too.
        shared[above[peaks], np.arange(count)] += 1e-3
        child = (shared >= OVERLAP * shared.sum(axis=0)) | (shared == shared.max(axis=0))
        child[np.arange(num_above), shared.argmax(axis=1)] = True
        borders = _tally(winner[served], runner_up[served], (count, count))
        bounds = _bounds(points[served], winner[served], centers)
        under = padded([np.flatnonzero(row) for row in child])
        cells.append(Cells(centers, bounds, under, _most(borders, 2 * num_axes), None))
        above = winner
        num_above = count
    return cells


def _survey(array: Array, sector: Sector, num_beams: int) -> np.ndarray:
    density = 64
    if isinstance(array, Geometry):
        num_axes = max(1, int(np.greater(array.shape, 1).sum()))
        room = MAX_GAINS / (array.num_elements * max(num_beams, array.num_elements))
        density = min(64 if num_axes == 1 else 32, int(room ** (1 / num_axes)))
    points = array.survey(sector, max(density, 2))
    if density < 2 or len(points) * num_beams > MAX_GAINS:
        remedy = f"beams × directions examined may be at most {MAX_GAINS}; give fewer beams"
        raise _checks.refuse("beams of the last level", num_beams, remedy)
    return points


def _centers(points: np.ndarray, power: np.ndarray) -> np.ndarray:
    """The middle of each beam's main lobe, or its peak if it has several lobes."""
    peaks = points[power.argmax(axis=0)]
    lobe = np.maximum(power - MAIN_LOBE * power.max(axis=0), 0)
    turns = lobe.T @ np.exp(1j * np.pi * points).astype(np.complex64)
    middles = np.where(np.ptp(points, axis=0) > 1e-9, np.angle(turns) / np.pi, peaks)
    for beam, middle in enumerate(middles):
        if not lobe[np.abs(_wrapped(points - middle)).sum(axis=1).argmin(), beam]:
            middles[beam] = peaks[beam]
    return middles.round(7)


def _bounds(points: np.ndarray, winner: np.ndarray, centers: np.ndarray) -> np.ndarray:
    offsets = _wrapped(points - centers[winner])
    low, high = np.zeros_like(centers), np.zeros_like(centers)
    np.minimum.at(low, winner, offsets)
    np.maximum.at(high, winner, offsets)
    return centers[..., None] + np.stack([low, high], -1)


def _wrapped(difference: np.ndarray) -> np.ndarray:
    return (difference + 1) % 2 - 1


def _tally(rows: np.ndarray, cols: np.ndarray, shape: tuple[int, int]) -> sparse.csr_matrix:
    return sparse.csr_matrix((np.ones(len(rows)), (rows, cols)), shape)


def _most(borders: sparse.csr_matrix, count: int) -> np.ndarray:
    """For each beam, the others with which it shares the most of its cell as the runner-up."""
    rows = []
    for beam, row in enumerate(borders + borders.T):
        others = row.indices[np.argsort(-row.data, kind="stable")]
        rows.append(others[others != beam][:count])
    return padded(rows)
