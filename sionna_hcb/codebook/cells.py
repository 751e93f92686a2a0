"""How a tree divides the directions. A level's grid is its number of cells (down, across)."""

from collections.abc import Sequence

import numpy as np

from sionna_hcb import _checks
from sionna_hcb.arrays.geometry import Geometry

Grid = tuple[int, int]

MAX_WEIGHTS = 2**26  # beams × elements over all levels: 1 GiB of vectors
MAX_BEAMS = 2**16


def tree_grids(geometry: Geometry, branching: int) -> list[Grid]:
    """Each level splits every axis that has fewer cells than antennas."""
    grids = [(1, 1)]
    while grids[-1][0] < geometry.rows or grids[-1][1] < geometry.cols:
        down, across = grids[-1]
        down *= branching if down < geometry.rows else 1
        across *= branching if across < geometry.cols else 1
        grids.append((down, across))
    return grids[1:] or grids


def check_grids(geometry: Geometry, grids: Sequence[Grid]) -> None:
    """Refuse levels that do not nest, or that are too large to hold."""
    counts = [down * across for down, across in grids]
    if not grids or len(grids) > 64 or np.min(grids) < 1 or np.mod(grids[1:], grids[:-1]).any():
        remedy = "give the widest level first, each with a multiple of the beams above it"
        raise _checks.refuse("beams per level", counts, remedy)
    if sum(counts) > MAX_BEAMS or sum(counts) * geometry.num_elements > MAX_WEIGHTS:
        remedy = (
            f"a codebook holds at most {MAX_BEAMS} beams and {MAX_WEIGHTS} weights; "
            "use fewer antennas, or a branching of which their number is a power"
        )
        raise _checks.refuse("beams per level", counts, remedy)


def cell_positions(grids: Sequence[Grid]) -> list[np.ndarray]:
    """For each level, int [num_beams, 2]: the (down, across) cell of each beam.

    The children of a beam are consecutive, and among them `down` runs fastest.
    """
    levels, cells, above = [], np.zeros((1, 2), int), (1, 1)
    for grid in grids:
        split = np.floor_divide(grid, above)
        offsets = np.stack(np.divmod(np.arange(split.prod()), split[0])[::-1], axis=1)
        cells, above = (cells[:, None] * split + offsets).reshape(-1, 2), grid
        levels.append(cells)
    return levels


def cell_bounds(cells: np.ndarray, grid: Grid) -> np.ndarray:
    """The (low, high) of Ω on a new last axis."""
    return -1 + 2 * (cells[..., None] + np.arange(2)) / np.reshape(grid, (2, 1))
