"""A tree over angle and distance, for users in the near field of a row or a panel.

Seen by a whole large array, a near user is spread over many directions. So the tree begins on the
middle antennas, for which the wave is still plane, and doubles that aperture from level to level.
An aperture twice as long resolves twice the angles, and four times the rings, which are even in
1/distance. Children reach beyond their parent's cell, so that its soft edge decides nothing.
"""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from sionna_hcb import _checks
from sionna_hcb.arrays.directions import Sector
from sionna_hcb.arrays.geometry import Geometry
from sionna_hcb.arrays.near_field import Depth, spherical
from sionna_hcb.codebook.cells import Cells, check_size, sector_span
from sionna_hcb.codebook.recipes import Recipe
from sionna_hcb.design.codeword import Codeword, nearest_index

FIRST_APERTURE = 16  # antennas, at most
RING_STEP = 3.4  # radians at the aperture's corner from one ring to the next: at worst 1.1 dB


class Stage(NamedTuple):
    """A level's (rows, cols) of antennas, and its beams' Ω down, Ω across and 1/distance."""

    aperture: tuple[int, int]
    axes: list[np.ndarray]
    steps: list[float]

    @property
    def shape(self) -> list[int]:
        return [len(axis) for axis in self.axes]

    @property
    def points(self) -> np.ndarray:
        return np.stack(np.meshgrid(*self.axes, indexing="ij"), -1).reshape(-1, 3)


def stage_of(
    array: Geometry,
    sector: Sector,
    depth: Depth,
    aperture: tuple[int, int],
    density: tuple[int, int],
) -> Stage:
    """With `density` points for each beamwidth, and for each ring."""
    axes = []
    steps = []
    for size, whole, (low, high) in zip(
        aperture, array.shape, sector_span(array, sector), strict=True
    ):
        step = 2 / (size * (density[0] if whole > 1 else 1))
        first, last = math.floor(low / step + 0.5), math.ceil(high / step - 0.5)
        count = min(max(last - first + 1, 1), round(2 / step))  # Ω has the period 2
        axes.append(step * (first + np.arange(count)) if size > 1 else np.zeros(1))
        steps.append(step)
    spacings = array.vertical_spacing, array.horizontal_spacing
    corner = np.sum((np.subtract(aperture, 1) * spacings / 2) ** 2) * depth.wavelength
    low, high = 1 / depth.farthest, 1 / depth.nearest
    rings = max(1, math.ceil(density[1] * np.pi * corner * (high - low) / RING_STEP))
    axes.append(low + (high - low) * (np.arange(rings) + 0.5) / rings)
    return Stage(aperture, axes, [*steps, (high - low) / rings])


def responses(array: Geometry, points: np.ndarray, depth: Depth) -> np.ndarray:
    """To points [..., 3] of a stage."""
    directions = array.directions(points[..., :2])
    return spherical(array.placed("distance"), directions, depth.wavelength * points[..., 2])


def focused_tree(
    recipe: Recipe, array: Geometry, sector: Sector, depth: Depth, oversampling: int
) -> tuple[list[Cells], list[list[Any]]]:
    """The last level has at least two beams for each beamwidth and ring."""
    depth.check_outside(array.placed("distance"))
    apertures = [array.shape]
    while math.prod(apertures[0]) > FIRST_APERTURE:
        rows, cols = apertures[0]
        apertures.insert(0, (-(-rows // 2), -(-cols // 2)))
    if len(apertures) > 1 and recipe.practical is not None and recipe.chains < 2:
        remedy = (
            "with a distance, wide beams switch antennas off, which takes two RF chains; give two, "
            "or practical=None for switches"
        )
        raise _checks.refuse("RF chains of a beam", recipe.chains, remedy)
    stages = [stage_of(array, sector, depth, aperture, (1, 1)) for aperture in apertures]
    for density in range(1, (max(oversampling, 2) - 1).bit_length() + 1):
        stages.append(stage_of(array, sector, depth, array.shape, (2**density, 2)))
    check_size(array, [math.prod(stage.shape) for stage in stages])
    cells = [_cells(above, stage) for above, stage in zip([None, *stages], stages, strict=False)]
    return cells, [_beams(recipe, array, stage, depth) for stage in stages]


def _beams(recipe: Recipe, array: Geometry, stage: Stage, depth: Depth) -> list[Any]:
    vectors = responses(array, stage.points, depth)
    if stage.aperture == array.shape:
        return list(map(recipe.narrow, vectors))
    col, row = np.divmod(np.arange(array.num_elements), array.rows)
    is_on = np.ones(array.num_elements, bool)
    for place, size, whole in zip((row, col), stage.aperture, array.shape, strict=True):
        is_on &= np.isin(place - (whole - size) // 2, range(size))
    if recipe.practical is None:
        return list(vectors * is_on)
    # Two chains add up on the aperture, and cancel outside it.
    size = 2**recipe.num_bits
    one = nearest_index(np.angle(vectors), recipe.num_bits)
    both = np.stack([one, (one + ~is_on * size // 2) % size], -1)
    return [Codeword(indices, np.ones(2), recipe.num_bits) for indices in both]


def _cells(above: Stage | None, stage: Stage) -> Cells:
    points = stage.points
    shape = stage.shape
    centers = points[:, :2]
    half = np.array(stage.steps[:2]) / 2
    index = np.arange(len(points)).reshape(shape)
    under = index.reshape(1, -1)
    if above is not None:
        each_axis = map(_nearest, above.axes, stage.axes, above.steps, stage.steps)
        under = np.array([index[np.ix_(*rows)].ravel() for rows in itertools.product(*each_axis)])
    sides = [np.zeros((len(points), 0), int)]
    for axis in np.flatnonzero(np.greater(shape, 1)):
        framed = np.pad(index, [(int(k == axis),) * 2 for k in range(3)], constant_values=-1)
        sides += [framed.take(np.arange(shape[axis]) + k, axis).reshape(-1, 1) for k in (0, 2)]
    bounds = np.stack([centers - half, centers + half], -1)
    return Cells(centers, bounds, under, np.hstack(sides), None, 1 / points[:, 2])


def _nearest(parents: np.ndarray, children: np.ndarray, step: float, finer: float) -> np.ndarray:
    """Along one axis, the children that fill each parent's cell, and one more."""
    ratio = step / finer if finer else 1
    count = min(len(children), math.floor(ratio + 1.5) if ratio > 1.01 else 1)
    return np.sort(np.argsort(np.abs(children - parents[:, None]), kind="stable")[:, :count])
