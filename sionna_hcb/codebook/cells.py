"""How a level divides the directions, and the lattice of cells that a uniform array gets."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sionna_hcb import _checks
from sionna_hcb.arrays.array import Array
from sionna_hcb.arrays.directions import Sector
from sionna_hcb.arrays.geometry import Geometry

Grid = tuple[int, int]  # the number of cells (down, across)

MAX_WEIGHTS = 2**26  # beams × antennas over all levels: 1 GiB of vectors
MAX_BEAMS = 2**16
MAX_OVERSAMPLING = 16
ALL_OF_OMEGA = np.array([[-1.0, 1.0], [-1.0, 1.0]])


class Cells(NamedTuple):
    """Where the beams of a level point, and how they relate. Tables of beams are padded with -1.

    Attributes:
        centers: [num_beams, 2], as points of the array.
        bounds: [num_beams, 2, 2], the (low, high) of each coordinate.
        under: [beams of the level above, or 1, most], the beams here that lie under each of those.
        neighbours: [num_beams, most].
        grid: that of the lattice on which the cells lie, if there is one.
        distance: [num_beams], in metres, at which each is focused; or None for plane waves.
    """

    centers: np.ndarray
    bounds: np.ndarray
    under: np.ndarray
    neighbours: np.ndarray
    grid: Grid | None
    distance: np.ndarray | None = None


def check_size(array: Array, counts: Sequence[int]) -> None:
    if sum(counts) > MAX_BEAMS or sum(counts) * array.num_elements > MAX_WEIGHTS:
        remedy = (
            f"a codebook holds at most {MAX_BEAMS} beams and {MAX_WEIGHTS} weights; use fewer "
            "antennas, less oversampling, or a branching of which their number is a power"
        )
        raise _checks.refuse("beams per level", list(counts), remedy)


def nests(grids: Sequence[Grid]) -> bool:
    return 0 < len(grids) <= 64 and np.min(grids) > 0 and not np.mod(grids[1:], grids[:-1]).any()


def check_grids(array: Array, grids: Sequence[Grid]) -> None:
    counts = [down * across for down, across in grids]
    if not nests(grids):
        remedy = "give the widest level first, each with a multiple of the beams above it"
        raise _checks.refuse("beams per level", counts, remedy)
    check_size(array, counts)


def prime_factors(number: int) -> list[int]:
    least = next((factor for factor in range(2, number + 1) if number % factor == 0), None)
    return [least, *prime_factors(number // least)] if least else []


def tree_grids(
    geometry: Geometry, branching: int, span: np.ndarray = ALL_OF_OMEGA, oversampling: int = 1
) -> list[Grid]:
    """Each level splits every axis whose cells are wider than a beam. Finer levels follow."""
    beams = np.diff(span)[:, 0] / 2 * geometry.shape - 1e-9
    grids = [np.ones(2, int)]
    while (wide := grids[-1] < beams).any():
        grids.append(grids[-1] * np.where(wide, branching, 1))
    coarse = np.greater(geometry.shape, 1) & (beams * oversampling > 1)
    for factor in prime_factors(oversampling) * bool(coarse.any()):
        grids.append(grids[-1] * np.where(coarse, factor, 1))
    return [(int(down), int(across)) for down, across in grids[1:] or grids]


def axis_by_axis(grids: Sequence[Grid]) -> list[Grid]:
    """The same tree, with a level between two that differ on both axes."""
    steps = zip([(1, 1), *grids], grids, strict=False)
    finer = [grid for above, below in steps for grid in ((above[0], below[1]), below)]
    return [grid for grid in dict.fromkeys(finer) if grid != (1, 1)] or list(grids)


def sector_points(geometry: Geometry, sector: Sector, count: int) -> np.ndarray:
    """The Ω of `count` × `count` directions over a sector, [..., 2]."""
    azimuth, zenith = (np.linspace(*ends, count | 1) for ends in sector.within(geometry.sector))
    return geometry.omega(np.unique(azimuth)[:, None], np.unique(zenith)).reshape(-1, 2)


def sector_span(geometry: Geometry, sector: Sector) -> np.ndarray:
    """[2, 2]: the (low, high) of Ω that a sector takes up, down and across."""
    if not any(sector):
        return ALL_OF_OMEGA
    points = sector_points(geometry, sector, 721)
    span = np.stack([points.min(0), points.max(0)], 1).round(9)
    whole = (np.diff(span) > 2 - 1e-6) | np.equal(geometry.shape, 1)[:, None]
    return np.where(whole, ALL_OF_OMEGA, span)


def around_broadside(geometry: Geometry, span: np.ndarray, grids: Sequence[Grid]) -> np.ndarray:
    """Move the span so that Ω = 0 lies as deep inside a cell as it can at every level.

    All of Ω is a circle, which can turn: a binary tree turns by a third of a widest cell. A sector
    cannot, so it grows on one side, by at most a beamwidth.
    """
    moved = span.copy()
    for axis, (size, (low, high)) in enumerate(zip(geometry.shape, span, strict=True)):
        counts = np.unique([grid[axis] for grid in grids if grid[axis] > 1])
        if not counts.size or not low <= 0 <= high:
            continue
        if high - low == 2:
            options = np.linspace(0, 1, 5041)[:, None] + (low, high)
            enough = 2 / counts
        else:
            room = min(2 / size, 2 - (high - low), (2 * counts[-1] / size) - (high - low))
            growth = np.linspace(0, max(room, 0), 721)[:, None, None] * np.diag([-1, 1])
            options = growth.reshape(-1, 2) + span[axis]
            enough = np.minimum((high - low) / counts, 2 / size)
        widths = np.diff(options) / counts
        margin = np.abs((options[:, :1] + widths / 2) % widths - widths / 2)
        depth = np.minimum((margin / enough).min(axis=1), 1 / 3)
        moved[axis] = options[np.argmax(depth > depth.max() - 1e-9)]
    return moved


def cell_positions(grids: Sequence[Grid]) -> list[np.ndarray]:
    """For each level, int [num_beams, 2]: the (down, across) cell of each beam.

    The children of a beam are consecutive, and among them `down` runs fastest.
    """
    levels = []
    cells = np.zeros((1, 2), int)
    above = (1, 1)
    for grid in grids:
        split = np.floor_divide(grid, above)
        offsets = np.stack(np.divmod(np.arange(split.prod()), split[0])[::-1], axis=1)
        cells = (cells[:, None] * split + offsets).reshape(-1, 2)
        above = grid
        levels.append(cells)
    return levels


def positions_in(
    geometry: Geometry, sector: Sector, grids: Sequence[Grid], span: np.ndarray
) -> list[np.ndarray]:
    """`cell_positions`, less the cells of a panel that hold no direction of the sector."""
    levels = cell_positions(grids)
    if not any(sector) or min(grids[-1]) == 1:
        return levels
    points = sector_points(geometry, sector, min(6 * max(grids[-1]), 2048))
    finest = grids[-1]
    shares = (points - span[:, 0] + 1e-9) % 2 / np.diff(span)[:, 0]
    hit = np.unique(np.minimum((shares * finest).astype(int), np.subtract(finest, 1)), axis=0)
    return [
        cells[np.isin(cells @ (MAX_BEAMS, 1), hit * grid // finest @ (MAX_BEAMS, 1))]
        for grid, cells in zip(grids, levels, strict=True)
    ]


def lattice(
    grids: Sequence[Grid],
    span: np.ndarray = ALL_OF_OMEGA,
    positions: Sequence[np.ndarray] | None = None,
) -> list[Cells]:
    """Equal cells over a span of Ω: all of them, or those at these positions."""
    circle = np.isclose(np.diff(span)[:, 0], 2)
    levels = []
    above = (1, 1)
    beam_above = np.zeros((1, 1), int)
    for grid, cells in zip(grids, positions or cell_positions(grids), strict=True):
        shares = (cells[..., None] + np.arange(2)) / np.reshape(grid, (2, 1))
        bounds = span[:, :1] + np.diff(span) * shares
        bounds -= 2 * (circle & (bounds.mean(-1) > 1))[..., None]
        beam_at = np.full(grid, -1)
        beam_at[*cells.T] = np.arange(len(cells))
        parents = beam_above[*(cells * above // grid).T]
        under = padded(np.split(np.arange(len(cells)), np.flatnonzero(np.diff(parents)) + 1))
        sides = [np.zeros((len(cells), 0), int)]
        for axis in np.flatnonzero(np.greater(grid, 1)):
            for step in (-1, 1):
                beside = np.roll(beam_at, -step, axis)[*cells.T]
                inside = circle[axis] | np.isin(cells[:, axis] + step, range(grid[axis]))
                sides.append(np.where(inside, beside, -1)[:, None])
        levels.append(Cells(bounds.mean(-1), bounds, under, np.hstack(sides), grid))
        above = grid
        beam_above = beam_at
    return levels


def padded(rows: Sequence[np.ndarray]) -> np.ndarray:
    table = np.full((len(rows), max(map(len, rows))), -1)
    for row, entries in zip(table, rows, strict=True):
        row[: len(entries)] = entries
    return table
