"""The layout of an antenna array, read from Sionna's array classes without importing them."""

import re
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from sionna_hcb import _checks
from sionna_hcb.arrays.steering import steering

ArrayLike: TypeAlias = Any  # 32, (4, 8), "4x8x2", a Sionna array, or a codebook for its array


@dataclass(frozen=True)
class Geometry:
    """Identical sub-arrays of rows × cols elements, one for each panel and polarisation.

    Antennas are in Sionna's order, `subarray·rows·cols + col·rows + row`. Spacings are in
    wavelengths. A direction appears as Ω = 2·spacing·sinθ·sinφ along the columns, and as
    Ω = -2·spacing·cosθ along the rows, which count downward.
    """

    rows: int
    cols: int
    num_polarizations: int = 1
    num_panels: int = 1
    vertical_spacing: float = 0.5
    horizontal_spacing: float = 0.5

    def __post_init__(self) -> None:
        for name in ("rows", "cols", "num_polarizations", "num_panels"):
            most = 2 if name == "num_polarizations" else _checks.MAX_ANT
            object.__setattr__(self, name, _checks.integer(name, getattr(self, name), 1, most))
        for name in ("vertical_spacing", "horizontal_spacing"):
            object.__setattr__(self, name, _checks.real(name, getattr(self, name), 1e-3, 1e3))
        _checks.num_ant(self.num_ant)

    @property
    def num_elements(self) -> int:
        """The antennas of one sub-array, which is the length of a codeword."""
        return self.rows * self.cols

    @property
    def num_subarrays(self) -> int:
        return self.num_polarizations * self.num_panels

    @property
    def num_ant(self) -> int:
        return self.num_subarrays * self.num_elements

    def __str__(self) -> str:
        copies = f"{self.num_subarrays} sub-arrays of " if self.num_subarrays > 1 else ""
        return f"{copies}{self.rows}×{self.cols} antennas"

    def check_one_subarray(self, name: str) -> None:
        if self.num_subarrays > 1:
            remedy = "Saleh-Valenzuela has one panel and one polarisation; for more, use CDL or UMi"
            raise _checks.refuse(f"sub-arrays of {name}", self.num_subarrays, remedy)

    def steering(self, vertical: np.ndarray, horizontal: np.ndarray) -> np.ndarray:
        """Unit-norm steering vectors of one sub-array, on a new last axis."""
        across, down = steering(self.cols, horizontal), steering(self.rows, vertical)
        product = across[..., :, None] * down[..., None, :]
        return product.reshape(*product.shape[:-2], -1)


def as_geometry(array: ArrayLike, name: str = "array") -> Geometry:
    """The geometry of an int, (rows, cols), "4x8", "4x8x2" (two polarisations) or Sionna array."""
    if isinstance(array, Geometry):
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
    if hasattr(array, "normalized_positions"):
        return _from_positions(array, name)
    try:
        if isinstance(array, str):
            sizes = [int(part) for part in re.split("[xX×]", array)]
        else:
            sizes = list(array) if np.ndim(array) else [array]
        if not 1 <= len(sizes) <= 3:
            raise ValueError
        return Geometry(1, *sizes) if len(sizes) == 1 else Geometry(*sizes)
    except ValueError:
        remedy = f"give 1 to {_checks.MAX_ANT} antennas, as 32, (4, 8), '4x8' or a Sionna array"
        raise _checks.refuse(name, array, remedy) from None


def _from_positions(array: Any, name: str) -> Geometry:
    """The ray tracer's arrays keep only their positions."""
    x, y, z = np.array(array.normalized_positions, float).reshape(3, -1)
    rows = int(np.isclose(y, y[0], atol=1e-4).sum())
    vertical = z[0] - z[1] if rows > 1 else 0.5
    horizontal = y[rows] - y[0] if rows < y.size else 0.5
    col, row = np.divmod(np.arange(y.size), rows)
    error = np.abs([x - x[0], y - y[0] - col * horizontal, z - z[0] + row * vertical]).max()
    if y.size % rows or error > 1e-2 or min(vertical, horizontal) <= 0:
        raise _checks.refuse(name, array, "its antennas are not a regular grid; use a PlanarArray")
    spacings = round(vertical, 5), round(horizontal, 5)
    return Geometry(rows, y.size // rows, array.num_ant // y.size, 1, *spacings)
