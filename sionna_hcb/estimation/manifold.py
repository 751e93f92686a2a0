"""The responses of one array, on a grid of directions and between its points.

A direction is the index of a point and an offset from it, in beamwidths along each axis that the
array resolves. The set of an array's responses is its *manifold*.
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

DENSITY = 2  # points of the grid for each beamwidth and axis
IRREGULAR_DENSITY = 3  # the same for an array that is no row or panel
MEASURED_PER_ANTENNA = 32  # of a measured response's directions that are used


class Manifold(Tables):
    """An array's responses at the points of a grid. Subclasses also know them in between.

    This class by itself serves a measured array, which is known at those points alone.

    Args:
        grid: [num_points, num_elements], the responses at the points.
        points: [num_points, coordinates]. Unless a subclass differs, they are (zenith, azimuth)/π.
        widths: a beamwidth in each coordinate, or 0 if the array does not resolve it.
        dtype: the complex type of the responses.

    Attributes:
        grid: the responses at the points, as a tensor.
        on_host: the same in NumPy.
        num_axes: how many coordinates the array resolves, which is the size of an offset.
    """

    def __init__(
        self, grid: np.ndarray, points: np.ndarray, widths: np.ndarray, dtype: DType
    ) -> None:
        super().__init__()
        self.grid = ops.table(grid, dtype)
        self.on_host = grid
        self.num_points = len(points)
        self.num_axes = int(np.count_nonzero(widths))
        self._axes = np.flatnonzero(widths).tolist()
        self._points = ops.table(points, ops.real_dtype(self.grid))
        self._steps = ops.table(np.diag(widths)[self._axes], ops.real_dtype(self.grid))

    def responses(self, index: Tensor, offset: Tensor) -> Tensor:
        """Return the response in each direction, followed by its slope along each axis.

        `index` is [...], `offset` is [..., num_axes], and the result is
        [..., 1 + num_axes, num_elements].
        """
        return ops.take(self.grid, index)[..., None, :]

    def angles(self, index: Tensor, offset: Tensor) -> tuple[Tensor, Tensor]:
        """Return each direction's azimuth and zenith, in radians and shaped like `index`."""
        zenith, azimuth = ops.unstack(np.pi * self._point(index, offset), axis=-1)
        return azimuth, zenith

    def _point(self, index: Tensor, offset: Tensor) -> Tensor:
        """Return the coordinates of each direction, [..., coordinates]."""
        return ops.take(self._points, index) + ops.sum(offset[..., None] * self._steps, -2)


class Irregular(Manifold):
    """The manifold of antennas at any positions, whose points are (zenith, azimuth)/π."""

    def __init__(self, array: Array, points: np.ndarray, dtype: DType) -> None:
        assert array.positions is not None
        aperture = 0.5 + np.ptp(array.positions, axis=0).max()  # in wavelengths
        is_resolved = np.ptp(points, axis=0) > 0
        widths = is_resolved / (np.pi * aperture)
        super().__init__(array.at(points), points, widths, dtype)
        self._phases = ops.table(2 * np.pi * array.positions.T, self._points.dtype)  # [3, elements]
        self._beamwidth = float(1 / aperture)  # in radians

    def responses(self, index: Tensor, offset: Tensor) -> Tensor:
        azimuth, zenith = self.angles(index, offset)
        sin_zenith = ops.sin(zenith)
        cos_zenith = ops.cos(zenith)
        cos_azimuth = ops.cos(azimuth)
        sin_azimuth = ops.sin(azimuth)
        # The unit vector (x, y, z) of the direction, and its derivatives.
        unit = (sin_zenith * cos_azimuth, sin_zenith * sin_azimuth, cos_zenith)
        by_zenith = (cos_zenith * cos_azimuth, cos_zenith * sin_azimuth, -sin_zenith)
        by_azimuth = (-sin_zenith * sin_azimuth, sin_zenith * cos_azimuth, 0 * cos_zenith)
        derivatives = (by_zenith, by_azimuth)
        rows = [unit] + [derivatives[axis] for axis in self._axes]

        vectors = ops.stack([ops.stack(row, -1) for row in rows], -2)  # [..., 1 + axes, 3]
        phases = ops.sum(vectors[..., None] * self._phases, -2)  # [..., 1 + axes, num_elements]
        return _with_slopes(phasor(phases[..., :1, :]), self._beamwidth * phases[..., 1:, :])


class Uniform(Manifold):
    """The manifold of a row or a panel, with phases linear in its points (Ω down, Ω across)."""

    def __init__(self, array: Geometry, points: np.ndarray, dtype: DType) -> None:
        widths = np.where(np.greater(array.shape, 1), 2 / np.array(array.shape), 0)
        super().__init__(array.at(points), points, widths, dtype)
        col, row = np.divmod(np.arange(array.num_elements), array.rows)
        # Each antenna's phase for an offset of one beamwidth, [2, num_elements].
        slopes = np.pi * widths[:, None] * np.stack([row, col])
        self._slopes = ops.table(slopes[self._axes], self._points.dtype)
        self._spacings = array.vertical_spacing, array.horizontal_spacing

    def responses(self, index: Tensor, offset: Tensor) -> Tensor:
        on_grid = super().responses(index, offset)  # [..., 1, num_elements]
        shift = phasor(ops.sum(offset[..., None] * self._slopes, -2, keepdims=True))
        return _with_slopes(times(on_grid, shift), self._slopes)

    def angles(self, index: Tensor, offset: Tensor) -> tuple[Tensor, Tensor]:
        return _angles_of_panel(self._point(index, offset), self._spacings)


class Focused(Manifold):
    """The near-field manifold of a row or a panel, with points (Ω down, Ω across, 1/distance)."""

    def __init__(self, array: Geometry, stage: focus.Stage, depth: Depth, dtype: DType) -> None:
        is_resolved = np.greater([*array.shape, depth.farthest / depth.nearest], 1)
        widths = DENSITY * np.array(stage.steps) * is_resolved
        super().__init__(focus.responses(array, stage.points, depth), stage.points, widths, dtype)
        self._spacings = array.vertical_spacing, array.horizontal_spacing
        self._wavelength = depth.wavelength
        real = self._points.dtype
        positions = array.placed("distance")
        for_each_omega = array.directions(np.eye(2))
        # u·p, [2, num_elements], for the direction u at which one Ω is 1, and each position p.
        self._from_origin = ops.table(for_each_omega @ positions.T, real)
        self._from_centre = ops.table(for_each_omega @ centred(positions).T, real)
        self._squared = ops.table(np.sum(centred(positions) ** 2, axis=1), real)
        self._widths = widths.tolist()

    def responses(self, index: Tensor, offset: Tensor) -> Tensor:
        point = self._point(index, offset)[..., None, None]
        down, across, inverse_distance = ops.unstack(point, axis=-3)  # each [..., 1, 1]
        along = down * self._from_centre[0] + across * self._from_centre[1]
        detour, ratio = detours(along, self._squared, self._wavelength * inverse_distance)
        plane = down * self._from_origin[0] + across * self._from_origin[1]

        # How the path to each antenna changes with each coordinate. The last is Fresnel's form.
        derivatives = [
            self._from_origin[0] + self._from_centre[0] * (1 / ratio - 1),
            self._from_origin[1] + self._from_centre[1] * (1 / ratio - 1),
            self._wavelength * (along**2 - self._squared) / (2 * ratio),
        ]
        slopes = [2 * np.pi * self._widths[axis] * derivatives[axis] for axis in self._axes]
        return _with_slopes(phasor(2 * np.pi * (plane - detour)), ops.concat(slopes, -2))

    def angles(self, index: Tensor, offset: Tensor) -> tuple[Tensor, Tensor]:
        return _angles_of_panel(self._point(index, offset)[..., :2], self._spacings)

    def distance(self, index: Tensor, offset: Tensor) -> Tensor:
        """Return the distance of each direction's source in metres, shaped like `index`."""
        return 1 / ops.maximum(self._point(index, offset)[..., 2], 1 / MAX_DISTANCE)


def _angles_of_panel(omega: Tensor, spacings: tuple[float, float]) -> tuple[Tensor, Tensor]:
    """Return the azimuth and the zenith for Ω [..., 2], as `Geometry.angles` does in NumPy."""
    vertical_spacing, horizontal_spacing = spacings
    wrapped = (omega + 1) % 2 - 1  # into [-1, 1)
    down, across = ops.unstack(wrapped, axis=-1)
    up = -down / (2 * vertical_spacing)
    left = across / (2 * horizontal_spacing)
    ahead = root(1 - up**2 - left**2) + 1e-9
    horizontal = ops.sqrt(left**2 + ahead**2)
    azimuth = ops.angle(ops.complex(ahead, left))
    zenith = ops.angle(ops.complex(up, horizontal))
    return azimuth, zenith


def points_of(book: Codebook) -> np.ndarray:
    """Return the grid, [num_points, 2], over the directions that a codebook is for."""
    array = book.geometry
    if isinstance(array, Geometry):
        points = array.survey(book.sector, DENSITY)
        if not any(book.sector):
            return points
        gains = normalized_power(array.at(points), book.levels[-1].vectors)
        return points[covered(gains)]

    points = array.survey(book.sector, IRREGULAR_DENSITY)
    if not isinstance(array, Measured):
        return points
    most = MEASURED_PER_ANTENNA * array.num_elements
    return points[spread_evenly(most, len(points))]


def manifold_of(book: Codebook, dtype: DType) -> Manifold:
    """Return the manifold that suits a codebook's array, over the codebook's sector."""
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
    """Return a response a, [..., 1, num_elements], followed by its slopes j·a·`phase_slopes`."""
    slopes = ops.complex(-ops.imag(response) * phase_slopes, ops.real(response) * phase_slopes)
    return ops.concat([response, slopes], -2)
