"""How a level divides the directions, and the lattice of cells that a uniform array gets.

A beam's *cell* is the directions that it serves. The *span* is the part of Ω that a tree covers,
as [2, 2]: the (low, high) down and across. A *lattice* divides a span into equal cells. Ω has the
period 2, and an axis with N antennas has the beamwidth 2/N.
"""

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
MAX_LEVELS = 64
MAX_OVERSAMPLING = 16
ALL_OF_OMEGA = np.array([[-1.0, 1.0], [-1.0, 1.0]])
NUM_SPAN_ANGLES = 721  # of each angle, at which a sector is sampled to find its span
MAX_SECTOR_ANGLES = 2048  # of each angle, at which it is sampled to find the cells that it meets
NUM_TURNS = 5041  # the shifts of all of Ω that are tried, to centre broadside in its cells
NUM_GROWTHS = 721  # the amounts by which each side of a sector's span tries to grow, to that end
ENOUGH_CLEARANCE = 1 / 3  # of a cell, between broadside and its edge


class Cells(NamedTuple):
    """Where the beams of a level point, and how they relate. Tables of beams are padded with -1.

    Attributes:
        centers: [num_beams, 2], as points of the array.
        bounds: [num_beams, 2, 2], the (low, high) of each coordinate.
        under: [beams of the level above, most], the beams here that lie under each of those. The
            first level has one row.
        neighbours: [num_beams, most], the beams of this level beside each.
        grid: the number of cells (down, across) of their lattice, or None if they lie on none.
        distance: [num_beams], in metres, at which each is focused; or None for plane waves.
    """

    centers: np.ndarray
    bounds: np.ndarray
    under: np.ndarray
    neighbours: np.ndarray
    grid: Grid | None
    distance: np.ndarray | None = None


def check_size(array: Array, counts: Sequence[int]) -> None:
    """Check that a codebook with so many beams in each level is within the limits of size."""
    if sum(counts) > MAX_BEAMS or sum(counts) * array.num_elements > MAX_WEIGHTS:
        remedy = (
            f"a codebook holds at most {MAX_BEAMS} beams and {MAX_WEIGHTS} weights; use fewer "
            "antennas, less oversampling, or a branching of which their number is a power"
        )
        raise _checks.refuse("beams per level", list(counts), remedy)


def nests(grids: Sequence[Grid]) -> bool:
    """Return whether the grids make a tree, in which each splits the cells of the one before."""
    if not 0 < len(grids) <= MAX_LEVELS:
        return False
    return bool(np.min(grids) > 0 and not np.mod(grids[1:], grids[:-1]).any())


def check_grids(array: Array, grids: Sequence[Grid]) -> None:
    """Check that these grids nest, and that their codebook is within the limits of size."""
    counts = [down * across for down, across in grids]
    if not nests(grids):
        remedy = "give the widest level first, each with a multiple of the beams above it"
        raise _checks.refuse("beams per level", counts, remedy)
    check_size(array, counts)


def prime_factors(number: int) -> list[int]:
    """Return the prime factors in rising order, with repeats."""
    for factor in range(2, number + 1):
        if number % factor == 0:
            return [factor, *prime_factors(number // factor)]
    return []


def widths_of(span: np.ndarray) -> np.ndarray:
    """Return the width of a span down and across, [2]."""
    return np.diff(span)[:, 0]


def tree_grids(
    geometry: Geometry, branching: int, span: np.ndarray = ALL_OF_OMEGA, oversampling: int = 1
) -> list[Grid]:
    """Return the grid of each level of a tree, widest first.

    Each level splits every axis whose cells are wider than a beam. A level for each prime factor
    of the oversampling follows.
    """
    num_beamwidths = widths_of(span) / 2 * geometry.shape - 1e-9  # down and across
    grid = np.ones(2, int)
    grids = []
    while (grid < num_beamwidths).any():
        grid = grid * np.where(grid < num_beamwidths, branching, 1)
        grids.append(grid)
    is_oversampled = np.greater(geometry.shape, 1) & (num_beamwidths * oversampling > 1)
    if is_oversampled.any():
        for factor in prime_factors(oversampling):
            grid = grid * np.where(is_oversampled, factor, 1)
            grids.append(grid)
    if not grids:
        return [(1, 1)]
    return [(int(down), int(across)) for down, across in grids]


def axis_by_axis(grids: Sequence[Grid]) -> list[Grid]:
    """Return the same tree, with a level put between any two that differ on both axes."""
    steps = []
    down_above = 1
    for down, across in grids:
        steps.append((down_above, across))
        steps.append((down, across))
        down_above = down
    distinct = [grid for grid in dict.fromkeys(steps) if grid != (1, 1)]
    return distinct or list(grids)


def sector_points(geometry: Geometry, sector: Sector, count: int) -> np.ndarray:
    """Return the Ω of about `count` × `count` directions over a sector, [points, 2]."""
    azimuth_range, zenith_range = sector.within(geometry.sector)
    odd_count = count | 1  # so that the middle of each range is among them
    azimuth = np.unique(np.linspace(*azimuth_range, odd_count))
    zenith = np.unique(np.linspace(*zenith_range, odd_count))
    return geometry.omega(azimuth[:, None], zenith).reshape(-1, 2)


def sector_span(geometry: Geometry, sector: Sector) -> np.ndarray:
    """Return the span [2, 2] that a sector takes up. An axis with one antenna gets all of Ω."""
    if not any(sector):
        return ALL_OF_OMEGA
    points = sector_points(geometry, sector, NUM_SPAN_ANGLES)
    span = np.stack([points.min(0), points.max(0)], 1).round(9)
    is_whole = (widths_of(span) > 2 - 1e-6) | np.equal(geometry.shape, 1)
    return np.where(is_whole[:, None], ALL_OF_OMEGA, span)


def around_broadside(geometry: Geometry, span: np.ndarray, grids: Sequence[Grid]) -> np.ndarray:
    """Return the span, moved so that Ω = 0 lies as deep inside a cell as it can at every level."""
    moved = span.copy()
    for axis, (low, high) in enumerate(span):
        counts = np.unique([grid[axis] for grid in grids if grid[axis] > 1])
        if counts.size and low <= 0 <= high:
            moved[axis] = _range_around_broadside(low, high, geometry.shape[axis], counts)
    return moved


def _range_around_broadside(
    low: float, high: float, num_ant: int, counts: np.ndarray
) -> np.ndarray:
    """Return the best (low, high) of one axis, whose levels have `counts` [levels] cells.

    All of Ω is a circle, which can turn: a binary tree turns by a third of a widest cell. A sector
    cannot, so it grows on one side, by at most a beamwidth.
    """
    width = high - low
    if width == 2:
        turns = np.linspace(0, 1, NUM_TURNS)
        options = turns[:, None] + (low, high)  # [options, 2]
        yardstick = 2 / counts
    else:
        beamwidth = 2 / num_ant
        left_of_omega = 2 - width
        left_of_narrow_beams = 2 * counts[-1] / num_ant - width
        room = max(min(beamwidth, left_of_omega, left_of_narrow_beams), 0)
        # [amounts, sides, 2]: the low end moves down, or the high end moves up.
        growth = np.linspace(0, room, NUM_GROWTHS)[:, None, None] * np.diag([-1, 1])
        options = growth.reshape(-1, 2) + np.array([low, high])
        yardstick = np.minimum(width / counts, beamwidth)
    cell_widths = np.diff(options) / counts  # [options, levels]
    to_edge = np.abs((options[:, :1] + cell_widths / 2) % cell_widths - cell_widths / 2)
    clearance = np.minimum((to_edge / yardstick).min(axis=1), ENOUGH_CLEARANCE)
    first_of_the_best = np.argmax(clearance > clearance.max() - 1e-9)
    return options[first_of_the_best]


def cell_positions(grids: Sequence[Grid]) -> list[np.ndarray]:
    """Return the (down, across) cell of each beam, as int [num_beams, 2] for each level.

    The children of a beam are consecutive, and among them `down` runs fastest.
    """
    levels = []
    cells = np.zeros((1, 2), int)
    grid_above = (1, 1)
    for grid in grids:
        split = np.floor_divide(grid, grid_above)
        across, down = np.divmod(np.arange(split.prod()), split[0])
        offsets = np.stack([down, across], axis=1)  # [children, 2]
        cells = (cells[:, None] * split + offsets).reshape(-1, 2)  # [parents × children, 2]
        levels.append(cells)
        grid_above = grid
    return levels


def positions_in(
    geometry: Geometry, sector: Sector, grids: Sequence[Grid], span: np.ndarray
) -> list[np.ndarray]:
    """Return `cell_positions`, less the cells of a panel that hold no direction of the sector."""
    levels = cell_positions(grids)
    finest = grids[-1]
    if not any(sector) or min(finest) == 1:
        return levels
    points = sector_points(geometry, sector, min(6 * max(finest), MAX_SECTOR_ANGLES))
    fractions = (points - span[:, 0] + 1e-9) % 2 / widths_of(span)  # of the span, [points, 2]
    cell_of_point = np.minimum((fractions * finest).astype(int), np.subtract(finest, 1))
    finest_hit = np.unique(cell_of_point, axis=0)
    kept = []
    for grid, cells in zip(grids, levels, strict=True):
        hit = finest_hit * grid // finest
        kept.append(cells[np.isin(_as_numbers(cells), _as_numbers(hit))])
    return kept


def _as_numbers(positions: np.ndarray) -> np.ndarray:
    """Return one distinct number for each (down, across) of positions [count, 2]."""
    return positions[:, 0] * MAX_BEAMS + positions[:, 1]


def lattice(
    grids: Sequence[Grid],
    span: np.ndarray = ALL_OF_OMEGA,
    positions: Sequence[np.ndarray] | None = None,
) -> list[Cells]:
    """Return each level's equal cells over a span of Ω: all, or those at these `positions`."""
    is_circle = np.isclose(widths_of(span), 2)  # whether each axis wraps around
    levels = []
    grid_above = (1, 1)
    beam_above = np.zeros((1, 1), int)
    for grid, cells in zip(grids, positions or cell_positions(grids), strict=True):
        beams = np.arange(len(cells))
        beam_at = np.full(grid, -1)  # [down, across]
        beam_at[cells[:, 0], cells[:, 1]] = beams

        cells_above = cells * grid_above // grid
        parents = beam_above[cells_above[:, 0], cells_above[:, 1]]
        first_children = np.flatnonzero(np.diff(parents)) + 1
        under = padded(np.split(beams, first_children))

        bounds = _bounds(cells, grid, span, is_circle)
        neighbours = _neighbours(cells, beam_at, is_circle)
        levels.append(Cells(bounds.mean(-1), bounds, under, neighbours, grid))
        grid_above = grid
        beam_above = beam_at
    return levels


def _bounds(cells: np.ndarray, grid: Grid, span: np.ndarray, is_circle: np.ndarray) -> np.ndarray:
    """Return the (low, high) of Ω on each axis, [num_beams, 2, 2], of cells [num_beams, 2]."""
    fractions = (cells[..., None] + np.arange(2)) / np.reshape(grid, (2, 1))
    bounds = span[:, :1] + np.diff(span) * fractions
    is_past_the_end = is_circle & (bounds.mean(-1) > 1)
    bounds[is_past_the_end] -= 2
    return bounds


def _neighbours(cells: np.ndarray, beam_at: np.ndarray, is_circle: np.ndarray) -> np.ndarray:
    """Return the beams before and after each on every axis that is split, [num_beams, sides].

    `cells` [num_beams, 2] is where each beam lies, and `beam_at` [down, across] the reverse.
    """
    sides = [np.zeros((len(cells), 0), int)]
    for axis, count in enumerate(beam_at.shape):
        if count == 1:
            continue
        for step in (-1, 1):
            beside = np.roll(beam_at, -step, axis)[cells[:, 0], cells[:, 1]]
            exists = is_circle[axis] | np.isin(cells[:, axis] + step, range(count))
            sides.append(np.where(exists, beside, -1)[:, None])
    return np.hstack(sides)


def padded(rows: Sequence[np.ndarray]) -> np.ndarray:
    """Return rows of beams as one table [rows, longest], with -1 after the end of each."""
    table = np.full((len(rows), max(map(len, rows))), -1)
    for row, entries in zip(table, rows, strict=True):
        row[: len(entries)] = entries
    return table
