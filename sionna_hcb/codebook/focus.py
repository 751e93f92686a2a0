"""A tree over angle and distance, for users in the near field of a row or a panel.

Seen by a whole large array, a near user is spread over many directions. So the tree begins on the
middle antennas, for which the wave is still plane, and doubles that aperture from level to level.
An aperture twice as long resolves twice the angles, and four times the rings, which are even in
1/distance. Children reach beyond their parent's cell, so that its soft edge decides nothing.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from sionna_hcb import _checks
from sionna_hcb.arrays.directions import Sector
from sionna_hcb.arrays.geometry import Geometry
from sionna_hcb.arrays.near_field import Depth, spherical
from sionna_hcb.arrays.steering import ceil_div
from sionna_hcb.codebook.cells import Cells, check_size, sector_span
from sionna_hcb.codebook.recipes import Recipe
from sionna_hcb.design.codeword import Beam, Codeword, nearest_index

FIRST_APERTURE = 16  # antennas, at most
RING_STEP = 3.4  # radians at the aperture's corner from one ring to the next: at worst 1.1 dB


class Stage(NamedTuple):
    """The plan of one level, whose beams lie on a grid over Ω down, Ω across and 1/distance.

    Attributes:
        aperture: the (rows, cols) of the antennas that are on.
        axes: the values that the beams take on each of the three axes. 1/distance is in 1/m.
        steps: the spacing of those values on each axis.
    """

    aperture: tuple[int, int]
    axes: list[np.ndarray]
    steps: list[float]

    @property
    def shape(self) -> list[int]:
        """The number of values on each axis."""
        return [len(axis) for axis in self.axes]

    @property
    def points(self) -> np.ndarray:
        """The three coordinates of each beam, [num_beams, 3]."""
        return np.stack(np.meshgrid(*self.axes, indexing="ij"), -1).reshape(-1, 3)


def stage_of(
    array: Geometry,
    sector: Sector,
    depth: Depth,
    aperture: tuple[int, int],
    density: tuple[int, int],
) -> Stage:
    """Return the plan of a level that covers a sector and a range of distances with an aperture.

    `density` is the number of beams for each beamwidth, and then for each ring.
    """
    per_beamwidth, per_ring = density
    span = sector_span(array, sector)
    axes = []
    steps = []
    for axis, num_on in enumerate(aperture):
        axis_density = per_beamwidth if array.shape[axis] > 1 else 1
        step = 2 / (num_on * axis_density)
        axes.append(_multiples_over(span[axis], step) if num_on > 1 else np.zeros(1))
        steps.append(step)
    rings, ring_step = _rings(array, depth, aperture, per_ring)
    return Stage(aperture, [*axes, rings], [*steps, ring_step])


def _multiples_over(ends: np.ndarray, step: float) -> np.ndarray:
    """Return the multiples of `step` whose cells cover the (low, high) of Ω."""
    low, high = ends
    first = math.floor(low / step + 0.5)
    last = math.ceil(high / step - 0.5)
    count = min(max(last - first + 1, 1), round(2 / step))  # Ω has the period 2
    return step * (first + np.arange(count))


def _rings(
    array: Geometry, depth: Depth, aperture: tuple[int, int], density: int
) -> tuple[np.ndarray, float]:
    """Return the 1/distance of each ring on which an aperture focuses, and their spacing."""
    spacings = array.vertical_spacing, array.horizontal_spacing
    to_corner = np.subtract(aperture, 1) * spacings / 2  # from the centre, in wavelengths
    # A wave from the distance r lags at the corner by the phase π·curvature/r.
    curvature = np.sum(to_corner**2) * depth.wavelength
    low = 1 / depth.farthest
    high = 1 / depth.nearest
    count = max(1, math.ceil(density * np.pi * curvature * (high - low) / RING_STEP))
    rings = low + (high - low) * (np.arange(count) + 0.5) / count
    return rings, (high - low) / count


def responses(array: Geometry, points: np.ndarray, depth: Depth) -> np.ndarray:
    """Return the responses [..., num_elements] to waves from a stage's points [..., 3]."""
    directions = array.directions(points[..., :2])
    return spherical(array.placed("distance"), directions, depth.wavelength * points[..., 2])


def focused_tree(
    recipe: Recipe, array: Geometry, sector: Sector, depth: Depth, oversampling: int
) -> tuple[list[Cells], list[list[Beam]]]:
    """Return the cells and the beams of each level of a tree over angle and distance.

    The last level has at least two beams for each beamwidth and ring.
    """
    depth.check_outside(array.placed("distance"))
    apertures = _apertures(array)
    if len(apertures) > 1 and recipe.practical is not None and recipe.chains < 2:
        remedy = (
            "with a distance, wide beams switch antennas off, which takes two RF chains; give two, "
            "or practical=None for switches"
        )
        raise _checks.refuse("RF chains of a beam", recipe.chains, remedy)
    stages = [stage_of(array, sector, depth, aperture, (1, 1)) for aperture in apertures]
    per_beamwidth = 1
    while per_beamwidth < max(oversampling, 2):
        per_beamwidth *= 2
        stages.append(stage_of(array, sector, depth, array.shape, (per_beamwidth, 2)))
    check_size(array, [math.prod(stage.shape) for stage in stages])
    stages_above = [None, *stages[:-1]]
    cells = [_cells(above, stage) for above, stage in zip(stages_above, stages, strict=True)]
    beams = [_beams(recipe, array, stage, depth) for stage in stages]
    return cells, beams


def _apertures(array: Geometry) -> list[tuple[int, int]]:
    """Return the (rows, cols) of apertures that double from the first to the whole array."""
    apertures = [array.shape]
    while math.prod(apertures[0]) > FIRST_APERTURE:
        rows, cols = apertures[0]
        apertures.insert(0, (ceil_div(rows, 2), ceil_div(cols, 2)))
    return apertures


def _beams(recipe: Recipe, array: Geometry, stage: Stage, depth: Depth) -> list[Beam]:
    """Return the beam that focuses the stage's aperture on each of its points."""
    vectors = responses(array, stage.points, depth)  # [num_beams, num_elements]
    if stage.aperture == array.shape:
        return [recipe.narrow(vector) for vector in vectors]
    col, row = np.divmod(np.arange(array.num_elements), array.rows)
    rows_on, cols_on = stage.aperture
    is_on = _is_in_middle(row, rows_on, array.rows) & _is_in_middle(col, cols_on, array.cols)
    if recipe.practical is None:
        return list(vectors * is_on)
    # Two chains add up on the aperture, and cancel outside it.
    num_phases = 2**recipe.num_bits
    first_chain = nearest_index(np.angle(vectors), recipe.num_bits)
    second_chain = np.where(is_on, first_chain, (first_chain + num_phases // 2) % num_phases)
    both = np.stack([first_chain, second_chain], -1)  # [num_beams, num_elements, 2]
    return [Codeword(indices, np.ones(2), recipe.num_bits) for indices in both]


def _is_in_middle(index: np.ndarray, count: int, total: int) -> np.ndarray:
    """Return whether each index is among the middle `count` of `total`."""
    first = (total - count) // 2
    return (first <= index) & (index < first + count)


def _cells(above: Stage | None, stage: Stage) -> Cells:
    """Return the cells of a stage, below the stage `above`, or at the top of the tree."""
    points = stage.points
    centers = points[:, :2]
    half_step = np.array(stage.steps[:2]) / 2
    bounds = np.stack([centers - half_step, centers + half_step], -1)
    beam_at = np.arange(len(points)).reshape(stage.shape)  # [down, across, rings]
    under = beam_at.reshape(1, -1) if above is None else _children(above, stage, beam_at)
    return Cells(centers, bounds, under, _neighbours(beam_at), grid=None, distance=1 / points[:, 2])


def _children(above: Stage, stage: Stage, beam_at: np.ndarray) -> np.ndarray:
    """Return the beams of a stage that lie under each beam above, [beams above, children]."""
    on_each_axis = [
        _nearest(above.axes[axis], stage.axes[axis], above.steps[axis], stage.steps[axis])
        for axis in range(3)
    ]
    children = [
        beam_at[np.ix_(down, across, rings)].ravel()
        for down, across, rings in itertools.product(*on_each_axis)
    ]
    return np.array(children)


def _neighbours(beam_at: np.ndarray) -> np.ndarray:
    """Return the beams before and after each on every axis that is split, or -1 at its ends."""
    sides = [np.zeros((beam_at.size, 0), int)]
    for axis, count in enumerate(beam_at.shape):
        if count == 1:
            continue
        padding = [(1, 1) if k == axis else (0, 0) for k in range(beam_at.ndim)]
        framed = np.pad(beam_at, padding, constant_values=-1)
        before = framed.take(np.arange(count), axis)
        after = framed.take(np.arange(count) + 2, axis)
        sides += [before.reshape(-1, 1), after.reshape(-1, 1)]
    return np.hstack(sides)


def _nearest(
    parents: np.ndarray, children: np.ndarray, parent_step: float, child_step: float
) -> np.ndarray:
    """Return the indices [parents, count] of the children that fill each parent's cell on one axis.

    Where the children are finer than the parents, each parent gets one more than it needs.
    """
    ratio = parent_step / child_step if child_step else 1
    is_finer = ratio > 1.01
    count = min(len(children), math.floor(ratio + 1.5)) if is_finer else 1
    nearest_first = np.argsort(np.abs(children - parents[:, None]), kind="stable")
    return np.sort(nearest_first[:, :count])
