"""Uniform rows and panels: the arrays with a closed form and symmetries."""

import dataclasses
import itertools
import re
from typing import Any, TypeAlias

import numpy as np

from sionna_hcb import _checks
from sionna_hcb.arrays.array import Array, Positioned, Zoom, in_wavelengths
from sionna_hcb.arrays.directions import Sector, unit_vectors
from sionna_hcb.arrays.steering import grid, steering

ArrayLike: TypeAlias = Any  # an Array, 32, (4, 8), "4x8x2", a Sionna array, or a codebook


@dataclasses.dataclass(frozen=True)
class Geometry(Array):
    """Identical sub-arrays of rows × cols antennas, one for each panel, polarisation and block.

    Antennas are in Sionna's order, `subarray·rows·cols + col·rows + row`. Spacings are in
    wavelengths. A direction appears as Ω = 2·spacing·sinθ·sinφ along the columns, and as
    Ω = -2·spacing·cosθ along the rows, which count downward. `blocks` is how many sub-connected
    blocks (down, across) make up a panel.
    """

    rows: int
    cols: int
    num_polarizations: int = 1
    num_panels: int = 1
    vertical_spacing: float = 0.5
    horizontal_spacing: float = 0.5
    blocks: tuple[int, int] = (1, 1)

    def __post_init__(self) -> None:
        def keep(name: str, value: Any) -> None:
            object.__setattr__(self, name, value)

        for name in ("rows", "cols", "num_polarizations", "num_panels"):
            most = 2 if name == "num_polarizations" else _checks.MAX_ANT
            keep(name, _checks.integer(name, getattr(self, name), 1, most))
        for name in ("vertical_spacing", "horizontal_spacing"):
            keep(name, _checks.real(name, getattr(self, name), 1e-3, 1e3))
        down, across = (_checks.integer("blocks", count) for count in self.blocks)
        keep("blocks", (down, across))
        keep("num_elements", self.rows * self.cols)
        keep("num_subarrays", self.num_polarizations * self.num_panels * down * across)
        _checks.num_ant(self.num_ant)
        col, row = np.divmod(np.arange(self.num_elements), self.rows)
        places = [0 * col, col * self.horizontal_spacing, -row * self.vertical_spacing]
        keep("positions", _checks.frozen(np.stack(places, 1)))

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows, self.cols

    @property
    def whole(self) -> "Geometry":
        rows, cols = self.rows * self.blocks[0], self.cols * self.blocks[1]
        return dataclasses.replace(self, rows=rows, cols=cols, blocks=(1, 1))

    def in_blocks(self, count: int) -> "Geometry":
        """Each panel and polarisation as `count` equal blocks of consecutive antennas."""
        across = min(count, self.cols)
        down = count // across
        if self.cols % across or count % across or self.rows % down:
            remedy = f"{self.rows}×{self.cols} antennas do not split into so many equal blocks"
            raise _checks.refuse("num_rf_chains", count, f"{remedy}; give a divisor of {self.cols}")
        rows, cols = self.rows // down, self.cols // across
        return dataclasses.replace(self, rows=rows, cols=cols, blocks=(down, across))

    def omega(self, azimuth: np.ndarray, zenith: np.ndarray) -> np.ndarray:
        """The points (Ω down, Ω across) of these directions."""
        _, left, up = np.moveaxis(unit_vectors(azimuth, zenith), -1, 0)
        return np.stack([-2 * self.vertical_spacing * up, 2 * self.horizontal_spacing * left], -1)

    def directions(self, points: np.ndarray) -> np.ndarray:
        """The (0, y, z) of points: all of a direction that a flat array responds to."""
        up = -points[..., 0] / (2 * self.vertical_spacing)
        return np.stack([0 * up, points[..., 1] / (2 * self.horizontal_spacing), up], -1)

    def at(self, points: np.ndarray) -> np.ndarray:
        down = steering(self.rows, points[..., 0])
        across = steering(self.cols, points[..., 1])
        product = across[..., :, None] * down[..., None, :] * np.sqrt(self.num_elements)
        return product.reshape(*product.shape[:-2], -1)

    def angles(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A point that is no direction gets the angles at the edge of those that are."""
        up = -points[:, 0] / (2 * self.vertical_spacing)
        left = points[:, 1] / (2 * self.horizontal_spacing)
        forward = np.sqrt(np.maximum(0, 1 - up**2 - left**2))
        zenith = np.arctan2(np.hypot(left, forward), up)
        return np.arctan2(left, forward), zenith, up**2 + left**2 <= 1

    def survey(self, sector: Sector, density: int) -> np.ndarray:
        """All of Ω, whatever the sector."""
        return np.array(list(itertools.product(*map(grid, self._counts(density)))))

    def zoom(self, sector: Sector, splits: tuple[int, int]) -> Zoom:
        split = splits[min(self.shape) > 1]
        offsets = [grid(split) / count if count > 1 else [0.0] for count in self._counts(2)]
        coarse = self.at(self.survey(sector, 2))
        return Zoom(coarse, coarse, self.at(np.array(list(itertools.product(*offsets))))[None])

    def around(self, points: np.ndarray, sector: Sector) -> tuple[np.ndarray, list[np.ndarray]]:
        """Each detail is eight times finer than the one before."""
        axes = [np.linspace(-2, 2, 17) / size if size > 1 else [0.0] for size in self.shape]
        offsets = np.array(list(itertools.product(*axes)))
        return self.at(points), [self.at(offsets / 8**k)[None] for k in range(3)]

    def _counts(self, density: int) -> list[int]:
        return [density * size if size > 1 else 1 for size in self.shape]

    def describe(self) -> dict[str, Any]:
        fields = dataclasses.asdict(self)
        blocks = fields.pop("blocks")
        return fields if blocks == (1, 1) else fields | {"blocks": list(blocks)}

    def __str__(self) -> str:
        copies = f"{self.num_subarrays} sub-arrays of " if self.num_subarrays > 1 else ""
        return f"{copies}{self.rows}×{self.cols} antennas"


def as_array(array: ArrayLike, name: str = "array") -> Array:
    """Sionna's arrays are read without importing Sionna. "4x8x2" has two polarisations."""
    if hasattr(array, "normalized_positions"):
        array = Array.from_positions(array)
    if isinstance(array, Positioned):
        return _on_a_grid(array) or array
    if isinstance(array, Array):
        return array
    if hasattr(array, "geometry"):
        return array.geometry
    if hasattr(array, "num_rows_per_panel"):
        return Geometry(
            int(array.num_rows_per_panel),
            int(array.num_cols_per_panel),
            2 if array.polarization == "dual" else 1,
            int(array.num_panels),
            round(float(array.element_vertical_spacing), 6),
            round(float(array.element_horizontal_spacing), 6),
        )
    if hasattr(array, "ant_pos"):  # any other array of 38.901, such as a handheld device
        count = 2 if getattr(array, "polarization", None) == "dual" else 1
        return as_array(Positioned(np.split(in_wavelengths(array), count)[0], count))
    try:
        if isinstance(array, str):
            sizes = [int(part) for part in re.split("[xX×]", array)]
        else:
            sizes = list(array) if np.ndim(array) else [array]
        if not 1 <= len(sizes) <= 3:
            raise ValueError
        rows, cols, *polarizations = [1, *sizes] if len(sizes) == 1 else sizes
        return Geometry(rows, cols, max(polarizations, default=1))
    except (ValueError, TypeError):
        remedy = (
            f"give 1 to {_checks.MAX_ANT} antennas, as 32, (4, 8), '4x8', a Sionna array, or an "
            "Array from Array.from_positions or Array.from_response"
        )
        raise _checks.refuse(name, array, remedy) from None


def uniform(array: Array, name: str, remedy: str) -> Geometry:
    if not isinstance(array, Geometry):
        raise _checks.refuse(name, array, f"this needs a uniform row or panel; {remedy}")
    return array


def one_panel(array: ArrayLike, name: str) -> Array:
    """The whole of an array that has one response for each direction."""
    whole = as_array(array, name).whole
    if whole.num_subarrays > 1:
        remedy = (
            "this channel knows one polarisation and one panel; use CDL or UMi, or give "
            "several panels as Array.from_positions"
        )
        raise _checks.refuse(name, str(whole), remedy)
    return whole


def _on_a_grid(array: Positioned) -> Geometry | None:
    """The uniform array at these positions, if they are one in Sionna's order."""
    x, y, z = array.positions.T
    rows = int(np.isclose(y, y[0], atol=1e-4).sum())
    vertical = z[0] - z[1] if rows > 1 else 0.5
    horizontal = y[rows] - y[0] if rows < y.size else 0.5
    col, row = np.divmod(np.arange(y.size), rows)
    error = np.abs([x - x[0], y - y[0] - col * horizontal, z - z[0] + row * vertical]).max()
    if y.size % rows or error > 1e-2 or min(vertical, horizontal) < 1e-3:
        return None
    spacings = round(vertical, 5), round(horizontal, 5)
    return Geometry(rows, y.size // rows, array.num_subarrays, 1, *spacings)
