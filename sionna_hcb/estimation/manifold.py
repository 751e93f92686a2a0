"""The responses of one array, on a grid of directions and between its points.

A direction is the index of a point and an offset from it, in beamwidths along each axis that the
array resolves.
"""

import numpy as np

from sionna_hcb.arrays.array import Array, Measured
from sionna_hcb.arrays.geometry import Geometry
from sionna_hcb.arrays.steering import spread_evenly
from sionna_hcb.backend import ops
from sionna_hcb.backend.base import Tables
from sionna_hcb.backend.linalg import phasor, root, times
from sionna_hcb.backend.types import DType, Tensor
from sionna_hcb.codebook.book import Codebook
from sionna_hcb.codebook.relations import covered, normalized_power

DENSITY, IRREGULAR_DENSITY = 2, 3  # points of the grid for each beamwidth and axis
MEASURED_PER_ANTENNA = 32  # of a measured response's directions that are used


class Manifold(Tables):
    """By itself that of a measured array, which is known at the points of its grid alone.

    Attributes:
        grid: [num_points, num_elements], the responses at the points.
        num_axes: of an offset.
    """

    def __init__(self, array: Array, points: np.ndarray, widths: np.ndarray, dtype: DType) -> None:
        """`widths`, [2], is a beamwidth in each coordinate of a point, or 0 for no axis."""
        super().__init__()
        self.grid = ops.table(array.at(points), dtype)
        self.num_points, self.num_axes = len(points), int(np.count_nonzero(widths))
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


class Positioned(Manifold):
    """Antennas anywhere, whose points are (zenith, azimuth)/π."""

    def __init__(self, array: Array, points: np.ndarray, dtype: DType) -> None:
        assert array.positions is not None
        aperture = 0.5 + np.ptp(array.positions, axis=0).max()
        super().__init__(array, points, (np.ptp(points, axis=0) > 0) / (np.pi * aperture), dtype)
        self._phases = ops.table(2 * np.pi * array.positions.T, self._points.dtype)
        self._radians = float(1 / aperture)

    def responses(self, index: Tensor, offset: Tensor) -> Tensor:
        azimuth, zenith = self.angles(index, offset)
        flat, up, ahead, left = ops.sin(zenith), ops.cos(zenith), ops.cos(azimuth), ops.sin(azimuth)
        turned = [(up * ahead, up * left, -flat), (-flat * left, flat * ahead, 0 * up)]
        vectors = [(flat * ahead, flat * left, up), *(turned[axis] for axis in self._axes)]
        vectors = ops.stack([ops.stack(vector, -1) for vector in vectors], -2)
        phases = ops.sum(vectors[..., None] * self._phases, -2)
        return _with_slopes(phasor(phases[..., :1, :]), self._radians * phases[..., 1:, :])


class Uniform(Manifold):
    """A row or a panel, whose phases are linear in its points, Ω down and Ω across."""

    def __init__(self, array: Geometry, points: np.ndarray, dtype: DType) -> None:
        widths = np.where(np.greater(array.shape, 1), 2 / np.array(array.shape), 0)
        super().__init__(array, points, widths, dtype)
        col, row = np.divmod(np.arange(array.num_elements), array.rows)
        slopes = np.pi * widths[:, None] * np.stack([row, col])
        self._slopes = ops.table(slopes[self._axes], self._points.dtype)
        self._spacings = array.vertical_spacing, array.horizontal_spacing

    def responses(self, index: Tensor, offset: Tensor) -> Tensor:
        moved = phasor(ops.sum(offset[..., None] * self._slopes, -2, keepdims=True))
        return _with_slopes(times(super().responses(index, offset), moved), self._slopes)

    def angles(self, index: Tensor, offset: Tensor) -> tuple[Tensor, Tensor]:
        """As `Geometry.angles`."""
        down, across = ops.unstack((self._point(index, offset) + 1) % 2 - 1, axis=-1)
        up, left = -down / (2 * self._spacings[0]), across / (2 * self._spacings[1])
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


def manifold_of(array: Array, points: np.ndarray, dtype: DType) -> Manifold:
    if isinstance(array, Geometry):
        return Uniform(array, points, dtype)
    if isinstance(array, Measured):
        return Manifold(array, points, np.zeros(2), dtype)
    return Positioned(array, points, dtype)


def _with_slopes(response: Tensor, phase_slopes: Tensor) -> Tensor:
    slopes = ops.complex(-ops.imag(response) * phase_slopes, ops.real(response) * phase_slopes)
    return ops.concat([response, slopes], -2)
