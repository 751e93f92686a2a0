"""The responses of one array, on a grid of directions and between its points.

A direction is the index of a point and an offset from it, in beamwidths along each axis that the
array resolves.
"""

import numpy as np

from sionna_hcb.arrays.array import Array, Measured
from sionna_hcb.arrays.geometry import Geometry
from sionna_hcb.arrays.near_field import MAX_DISTANCE, Depth, centred
from sionna_hcb.arrays.steering import spread_evenly
from sionna_hcb.backend import ops
from sionna_hcb.backend.base import Tables
from sionna_hcb.backend.linalg import detours, phasor, root, times
from sionna_hcb.backend.types import DType, Tensor
from sionna_hcb.codebook import focus
from sionna_hcb.codebook.book import Codebook
from sionna_hcb.codebook.relations import covered, normalized_power

DENSITY, IRREGULAR_DENSITY = 2, 3  # points of the grid for each beamwidth and axis
MEASURED_PER_ANTENNA = 32  # of a measured response's directions that are used


class Manifold(Tables):
    """By itself that of a measured array, which is known at the points of its grid alone.

    Attributes:
        grid: [num_points, num_elements], the responses at the points.
        on_host: the same in NumPy.
        num_axes: of an offset.
    """

    def __init__(
        self, grid: np.ndarray, points: np.ndarray, widths: np.ndarray, dtype: DType
    ) -> None:
        """`widths` is a beamwidth in each coordinate of a point, or 0 for no axis."""
        super().__init__()
        self.grid = ops.table(grid, dtype)
        self.on_host = grid
        self.num_points = len(points)
        self.num_axes = int(np.count_nonzero(widths))
        self._axes = np.flatnonzero(widths).tolist()
        self._points = ops.table(points, ops.real_dtype(self.grid))
        self._steps = ops.table(np.diag(widths)[self._axes], ops.real_dtype(self.grid))

    def responses(self, index: Tensor, offset: Tensor) -> Tensor:
        """[..., 1 + num_axes, num_elements]: the response, then its slope along each axis."""
        return ops.take(self.grid, index)[..., None, :]

    def angles(self, index: Tensor, offset: Tensor) -> tuple[Tensor, Tensor]:
        """The azimuth and the zenith."""
        zenith, azimuth = ops.unstack(np.pi * self._point(index, offset), axis=-1)
        return azimuth, zenith

    def _point(self, index: Tensor, offset: Tensor) -> Tensor:
        return ops.take(self._points, index) + ops.sum(offset[..., None] * self._steps, -2)


class Irregular(Manifold):
    """Antennas anywhere, whose points are (zenith, azimuth)/π."""

    def __init__(self, array: Array, points: np.ndarray, dtype: DType) -> None:
        assert array.positions is not None
        aperture = 0.5 + np.ptp(array.positions, axis=0).max()
        super().__init__(
            array.at(points), points, (np.ptp(points, axis=0) > 0) / (np.pi * aperture), dtype
        )
        self._phases = ops.table(2 * np.pi * array.positions.T, self._points.dtype)
        self._radians = float(1 / aperture)

    def responses(self, index: Tensor, offset: Tensor) -> Tensor:
        azimuth, zenith = self.angles(index, offset)
        flat = ops.sin(zenith)
        up = ops.cos(zenith)
        ahead = ops.cos(azimuth)
        left = ops.sin(azimuth)
        turned = [(up * ahead, up * left, -flat), (-flat * left, flat * ahead, 0 * up)]
        vectors = [(flat * ahead, flat * left, up), *(turned[axis] for axis in self._axes)]
        vectors = ops.stack([ops.stack(vector, -1) for vector in vectors], -2)
        phases = ops.sum(vectors[..., None] * self._phases, -2)
        return _with_slopes(phasor(phases[..., :1, :]), self._radians * phases[..., 1:, :])


class Uniform(Manifold):
    """A row or a panel, whose phases are linear in its points, Ω down and Ω across."""

    def __init__(self, array: Geometry, points: np.ndarray, dtype: DType) -> None:
        widths = np.where(np.greater(array.shape, 1), 2 / np.array(array.shape), 0)
        super().__init__(array.at(points), points, widths, dtype)
        col, row = np.divmod(np.arange(array.num_elements), array.rows)
        slopes = np.pi * widths[:, None] * np.stack([row, col])
        self._slopes = ops.table(slopes[self._axes], self._points.dtype)
        self._spacings = array.vertical_spacing, array.horizontal_spacing

    def responses(self, index: Tensor, offset: Tensor) -> Tensor:
        moved = phasor(ops.sum(offset[..., None] * self._slopes, -2, keepdims=True))
        return _with_slopes(times(super().responses(index, offset), moved), self._slopes)

    def angles(self, index: Tensor, offset: Tensor) -> tuple[Tensor, Tensor]:
        return _angles_of_panel(self._point(index, offset), self._spacings)


class Focused(Manifold):
    """A row or a panel in the near field, whose points are Ω down, Ω across and 1/distance."""

    def __init__(self, array: Geometry, stage: focus.Stage, depth: Depth, dtype: DType) -> None:
        is_resolved = np.greater([*array.shape, depth.farthest / depth.nearest], 1)
        widths = DENSITY * np.array(stage.steps) * is_resolved
        super().__init__(focus.responses(array, stage.points, depth), stage.points, widths, dtype)
        self._spacings = array.vertical_spacing, array.horizontal_spacing
        self._wavelength = depth.wavelength
        real = self._points.dtype
        positions = array.placed("distance")
        for_each_omega = array.directions(np.eye(2))
        self._from_origin = ops.table(for_each_omega @ positions.T, real)  # u·p, for an Ω of 1
        self._from_centre = ops.table(for_each_omega @ centred(positions).T, real)
        self._squared = ops.table(np.sum(centred(positions) ** 2, axis=1), real)
        self._widths = widths.tolist()

    def responses(self, index: Tensor, offset: Tensor) -> Tensor:
        down, across, inverse = ops.unstack(self._point(index, offset)[..., None, None], axis=-3)
        along = down * self._from_centre[0] + across * self._from_centre[1]
        detour, ratio = detours(along, self._squared, self._wavelength * inverse)
        plane = down * self._from_origin[0] + across * self._from_origin[1]
        slopes = [self._from_origin[k] + self._from_centre[k] * (1 / ratio - 1) for k in (0, 1)]
        slopes.append(self._wavelength * (along**2 - self._squared) / (2 * ratio))  # Fresnel's
        slopes = ops.concat([2 * np.pi * self._widths[k] * slopes[k] for k in self._axes], -2)
        return _with_slopes(phasor(2 * np.pi * (plane - detour)), slopes)

    def angles(self, index: Tensor, offset: Tensor) -> tuple[Tensor, Tensor]:
        return _angles_of_panel(self._point(index, offset)[..., :2], self._spacings)

    def distance(self, index: Tensor, offset: Tensor) -> Tensor:
        return 1 / ops.maximum(self._point(index, offset)[..., 2], 1 / MAX_DISTANCE)


def _angles_of_panel(omega: Tensor, spacings: tuple[float, float]) -> tuple[Tensor, Tensor]:
    """As `Geometry.angles`."""
    down, across = ops.unstack((omega + 1) % 2 - 1, axis=-1)
    up = -down / (2 * spacings[0])
    left = across / (2 * spacings[1])
    ahead = root(1 - up**2 - left**2) + 1e-9
    sideways = ops.sqrt(left**2 + ahead**2)
    return ops.angle(ops.complex(ahead, left)), ops.angle(ops.complex(up, sideways))


def points_of(book: Codebook) -> np.ndarray:
    """[num_points, 2], the grid over the directions that a codebook is for."""
    array = book.geometry
    if not isinstance(array, Geometry):
        points = array.survey(book.sector, IRREGULAR_DENSITY)
        most = MEASURED_PER_ANTENNA * array.num_elements
        return points[spread_evenly(most, len(points))] if isinstance(array, Measured) else points
    points = array.survey(book.sector, DENSITY)
    if any(book.sector):
        return points[covered(normalized_power(array.at(points), book.levels[-1].vectors))]
    return points


def manifold_of(book: Codebook, dtype: DType) -> Manifold:
    array = book.geometry
    if isinstance(array, Geometry) and book.depth is not None:
        stage = focus.stage_of(array, book.sector, book.depth, array.shape, (DENSITY, 1))
        return Focused(array, stage, book.depth, dtype)
    points = points_of(book)
    if isinstance(array, Geometry):
        return Uniform(array, points, dtype)
    if isinstance(array, Measured):
        return Manifold(array.at(points), points, np.zeros(2), dtype)
    return Irregular(array, points, dtype)


def _with_slopes(response: Tensor, phase_slopes: Tensor) -> Tensor:
    slopes = ops.complex(-ops.imag(response) * phase_slopes, ops.real(response) * phase_slopes)
    return ops.concat([response, slopes], -2)
