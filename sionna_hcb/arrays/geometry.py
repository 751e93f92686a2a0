"""Uniform rows and panels: the arrays with a closed form and symmetries."""

import dataclasses
import itertools
import re
from collections.abc import Iterable, Sequence
from typing import Any, Protocol, TypeAlias

import numpy as np

from sionna_hcb import _checks
from sionna_hcb.arrays.array import (
    Array,
    ArrayDescription,
    Positioned,
    SionnaPanel,
    SionnaTracedArray,
    Zoom,
    in_wavelengths,
    is_sionna_panel,
    is_traced_array,
)
from sionna_hcb.arrays.directions import Sector, unit_vectors
from sionna_hcb.arrays.steering import MAX_SPACING, MIN_SPACING, grid, steering

COARSE_DENSITY = 2  # directions for each beamwidth and axis, at the coarse resolution of a zoom
NUM_DETAILS = 3  # the steps in which `around` narrows a direction down
DETAIL_RATIO = 8  # how much finer each of those steps is than the one before
POSITION_TOLERANCE = 1e-2  # wavelengths by which an antenna may miss its place on a grid


class HasGeometry(Protocol):
    """An object that stands for its array, such as a codebook."""

    @property
    def geometry(self) -> Array: ...


# All that a user may give as an antenna array. `as_array` turns it into an `Array`.
ArrayLike: TypeAlias = (
    Array
    | int  # a row, as 32
    | np.integer
    | Sequence[int]  # (rows, cols), or (rows, cols, polarisations)
    | np.ndarray
    | str  # "32", "4x8" or "4x8x2"
    | SionnaPanel
    | SionnaTracedArray
    | HasGeometry
)

# One of Sionna's 38.901 arrays, whose attributes depend on its class and on Sionna's version.
_UntypedPanel: TypeAlias = Any


@dataclasses.dataclass(frozen=True)
class Geometry(Array):
    """A uniform array: identical sub-arrays, one for each panel, polarisation and block.

    A *block* is the part of a panel that one RF chain drives, if the array is sub-connected.
    Antennas are in Sionna's order, `subarray·rows·cols + col·rows + row`. A direction appears as
    Ω = 2·spacing·sinθ·sinφ across the columns, and as Ω = -2·spacing·cosθ down the rows.

    Attributes:
        rows, cols: the size of one sub-array, in antennas.
        num_polarizations: 1 or 2.
        num_panels: the number of panels.
        vertical_spacing, horizontal_spacing: between neighbouring antennas, in wavelengths.
        blocks: how many blocks (down, across) make up a panel.
    """

    rows: int
    cols: int
    num_polarizations: int = 1
    num_panels: int = 1
    vertical_spacing: float = 0.5
    horizontal_spacing: float = 0.5
    blocks: tuple[int, int] = (1, 1)

    def __post_init__(self) -> None:
        def store(name: str, value: object) -> None:
            object.__setattr__(self, name, value)  # the dataclass is frozen

        for name in ("rows", "cols", "num_polarizations", "num_panels"):
            most = 2 if name == "num_polarizations" else _checks.MAX_ANT
            store(name, _checks.integer(name, getattr(self, name), 1, most))
        for name in ("vertical_spacing", "horizontal_spacing"):
            store(name, _checks.real(name, getattr(self, name), MIN_SPACING, MAX_SPACING))
        down, across = [_checks.integer("blocks", count) for count in self.blocks]
        store("blocks", (down, across))
        store("num_elements", self.rows * self.cols)
        store("num_subarrays", self.num_polarizations * self.num_panels * down * across)
        _checks.num_ant(self.num_ant)

        col, row = np.divmod(np.arange(self.num_elements), self.rows)
        x = np.zeros(self.num_elements)
        y = col * self.horizontal_spacing
        z = -row * self.vertical_spacing
        store("positions", _checks.frozen(np.stack([x, y, z], 1)))

    @property
    def shape(self) -> tuple[int, int]:
        """The (rows, cols) of one sub-array."""
        return self.rows, self.cols

    @property
    def whole(self) -> "Geometry":
        """The array as it was before any split into sub-connected blocks."""
        down, across = self.blocks
        rows = self.rows * down
        cols = self.cols * across
        return dataclasses.replace(self, rows=rows, cols=cols, blocks=(1, 1))

    def in_blocks(self, count: int) -> "Geometry":
        """Split each panel and polarisation into `count` equal blocks of consecutive antennas."""
        across = min(count, self.cols)
        down = count // across
        if self.cols % across or count % across or self.rows % down:
            remedy = f"{self.rows}×{self.cols} antennas do not split into so many equal blocks"
            raise _checks.refuse("num_rf_chains", count, f"{remedy}; give a divisor of {self.cols}")
        rows = self.rows // down
        cols = self.cols // across
        return dataclasses.replace(self, rows=rows, cols=cols, blocks=(down, across))

    def omega(self, azimuth: np.ndarray, zenith: np.ndarray) -> np.ndarray:
        """Return the points [..., 2] of directions, which are their Ω down and Ω across."""
        directions = unit_vectors(azimuth, zenith)
        down = -2 * self.vertical_spacing * directions[..., 2]
        across = 2 * self.horizontal_spacing * directions[..., 1]
        return np.stack([down, across], -1)

    def directions(self, points: np.ndarray) -> np.ndarray:
        """Return the (0, y, z) of points [..., 2], as [..., 3]. A flat array does not sense x."""
        left, up = self._left_and_up(points)
        return np.stack([0 * up, left, up], -1)

    def _left_and_up(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the y and the z of the unit vectors toward points [..., 2]."""
        left = points[..., 1] / (2 * self.horizontal_spacing)
        up = -points[..., 0] / (2 * self.vertical_spacing)
        return left, up

    def at(self, points: np.ndarray) -> np.ndarray:
        """Return the response [..., num_elements] at points [..., 2]."""
        down = steering(self.rows, points[..., 0])
        across = steering(self.cols, points[..., 1])
        # [..., cols, rows]
        response = across[..., :, None] * down[..., None, :] * np.sqrt(self.num_elements)
        return response.reshape(*response.shape[:-2], -1)

    def angles(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the azimuth and the zenith of points [count, 2], and whether each is visible.

        A point outside the visible region is no direction, and gets the angles at that edge.
        """
        left, up = self._left_and_up(points)
        forward = np.sqrt(np.maximum(0, 1 - up**2 - left**2))
        azimuth = np.arctan2(left, forward)
        zenith = np.arctan2(np.hypot(left, forward), up)
        is_visible = up**2 + left**2 <= 1
        return azimuth, zenith, is_visible

    def survey(self, sector: Sector, density: int) -> np.ndarray:
        """Return the points [count, 2] of an even grid over all of Ω, whatever the sector."""
        return _all_pairs(grid(count) for count in self._counts(density))

    def zoom(self, sector: Sector, splits: tuple[int, int]) -> Zoom:
        """Return a coarse grid over all of Ω, and the one detail that splits each of its cells."""
        split_on_one_axis, split_on_two_axes = splits
        split = split_on_two_axes if min(self.shape) > 1 else split_on_one_axis
        counts = self._counts(COARSE_DENSITY)
        offsets = _all_pairs(grid(split) / count if count > 1 else [0.0] for count in counts)
        coarse = self.at(self.survey(sector, COARSE_DENSITY))
        return Zoom(coarse, base=coarse, detail=self.at(offsets)[None])

    def around(self, points: np.ndarray, sector: Sector) -> tuple[np.ndarray, list[np.ndarray]]:
        """Return the responses at points [count, 2], and details that move them ever more finely.

        The first detail moves a point by up to a beamwidth, 2/size, to either side on each axis.
        """
        steps = np.linspace(-2, 2, 2 * DETAIL_RATIO + 1)
        offsets = _all_pairs(steps / size if size > 1 else [0.0] for size in self.shape)
        # Each is [1, choices, num_elements].
        details = [self.at(offsets / DETAIL_RATIO**k)[None] for k in range(NUM_DETAILS)]
        return self.at(points), details

    def _counts(self, density: int) -> list[int]:
        """Return the number of points down and across, at `density` for each beamwidth."""
        return [density * size if size > 1 else 1 for size in self.shape]

    def describe(self) -> ArrayDescription:
        """Return the fields by name. `blocks` is left out unless the array is split."""
        fields = dataclasses.asdict(self)
        blocks = fields.pop("blocks")
        return fields if blocks == (1, 1) else fields | {"blocks": list(blocks)}

    def __str__(self) -> str:
        copies = f"{self.num_subarrays} sub-arrays of " if self.num_subarrays > 1 else ""
        return f"{copies}{self.rows}×{self.cols} antennas"


def as_array(array: object, name: str = "array") -> Array:
    """Return the `Array` that an `ArrayLike` stands for, or refuse it under the argument's `name`.

    Sionna's arrays are known by their attributes, so that Sionna need not be imported. Positions
    that lie on a uniform grid become a `Geometry`.
    """
    if is_traced_array(array):
        array = Array.from_positions(array)
    if isinstance(array, Positioned):
        return _on_a_grid(array) or array
    if isinstance(array, Array):
        return array
    if hasattr(array, "geometry"):
        return array.geometry
    if hasattr(array, "num_rows_per_panel"):
        return _from_panel_array(array)
    if is_sionna_panel(array):  # any other array of 38.901, such as a handheld device
        num_polarizations = 2 if getattr(array, "polarization", None) == "dual" else 1
        first_polarization = np.split(in_wavelengths(array), num_polarizations)[0]
        return as_array(Positioned(first_polarization, num_polarizations))
    try:
        return _from_sizes(array)
    except (ValueError, TypeError):
        remedy = (
            f"give 1 to {_checks.MAX_ANT} antennas, as 32, (4, 8), '4x8', a Sionna array, or an "
            "Array from Array.from_positions or Array.from_response"
        )
        raise _checks.refuse(name, array, remedy) from None


def uniform(array: Array, name: str, remedy: str) -> Geometry:
    """Return the array if it is a uniform row or panel, and else refuse it with this remedy."""
    if not isinstance(array, Geometry):
        raise _checks.refuse(name, array, f"this needs a uniform row or panel; {remedy}")
    return array


def one_panel(array: object, name: str) -> Array:
    """Return the whole of an `ArrayLike`, which must have one panel and one polarisation."""
    whole = as_array(array, name).whole
    if whole.num_subarrays > 1:
        remedy = (
            "this channel knows one polarisation and one panel; use CDL or UMi, or give "
            "several panels as Array.from_positions"
        )
        raise _checks.refuse(name, str(whole), remedy)
    return whole


def _all_pairs(axes: Iterable[Iterable[float]]) -> np.ndarray:
    """Return the points [count, 2] of the grid with these values down and across."""
    return np.array(list(itertools.product(*axes)))


def _from_panel_array(panel: _UntypedPanel) -> Geometry:
    """Return the geometry of Sionna's `PanelArray`."""
    return Geometry(
        rows=int(panel.num_rows_per_panel),
        cols=int(panel.num_cols_per_panel),
        num_polarizations=2 if panel.polarization == "dual" else 1,
        num_panels=int(panel.num_panels),
        vertical_spacing=round(float(panel.element_vertical_spacing), 6),
        horizontal_spacing=round(float(panel.element_horizontal_spacing), 6),
    )


def _from_sizes(given: Any) -> Geometry:
    """Read 32, (4, 8) or "4x8x2". Anything else raises `ValueError` or `TypeError`."""
    if isinstance(given, str):
        sizes = [int(part) for part in re.split("[xX×]", given)]
    elif np.ndim(given):
        sizes = list(given)
    else:
        sizes = [given]
    match sizes:
        case [cols]:
            return Geometry(1, cols)
        case [rows, cols]:
            return Geometry(rows, cols)
        case [rows, cols, num_polarizations]:
            return Geometry(rows, cols, num_polarizations)
    raise ValueError


def _on_a_grid(array: Positioned) -> Geometry | None:
    """Return the uniform array at these positions, if they form one in Sionna's order."""
    x, y, z = array.positions.T
    num_elements = array.num_elements
    rows = int(np.isclose(y, y[0], atol=1e-4).sum())  # the antennas of the first column
    vertical = z[0] - z[1] if rows > 1 else 0.5
    horizontal = y[rows] - y[0] if rows < num_elements else 0.5
    col, row = np.divmod(np.arange(num_elements), rows)
    off_grid = np.abs([x - x[0], y - y[0] - col * horizontal, z - z[0] + row * vertical]).max()
    if num_elements % rows or off_grid > POSITION_TOLERANCE:
        return None
    if min(vertical, horizontal) < MIN_SPACING:
        return None
    return Geometry(
        rows=rows,
        cols=num_elements // rows,
        num_polarizations=array.num_subarrays,
        vertical_spacing=round(vertical, 5),
        horizontal_spacing=round(horizontal, 5),
    )
