"""Whether codebooks were made for the arrays of a channel model."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from sionna_hcb.arrays.geometry import ArrayLike, Geometry, as_geometry


def check_arrays(arrays: Sequence[Any], codebooks: Sequence[Any]) -> None:
    """Compare a channel's transmit and receive arrays with those of their codebooks."""
    geometries = [book.geometry for book in codebooks]
    swapped = all(map(_spacings, arrays, geometries[::-1]))
    for end, array, book in zip(("tx", "rx"), arrays, codebooks, strict=True):
        geometry, spacings = book.geometry, _spacings(array, book.geometry)
        own = book.settings.get("ideal") == "own vectors"
        if own and geometry.rows == 1:  # all that from_vectors knows may be their length
            continue
        designed = geometry.vertical_spacing, geometry.horizontal_spacing
        remedy = f"give both the same array, as in design_codebook(the model's {end} array)"
        if not spacings:
            if swapped:
                remedy = "swap the codebooks: in an uplink the user's array transmits"
            message = (
                f"{end}_codebook is for {geometry}, but the channel model's {end} array has "
                f"{_describe(array)}: {remedy}"
            )
            if not own:
                raise ValueError(message)
            warnings.warn(message, stacklevel=4)
        elif not np.allclose(spacings, designed, rtol=1e-2):
            warnings.warn(
                f"{end}_codebook is for spacings of {designed} wavelengths, but the channel "
                f"model's are {spacings}, so the beams' angles are wrong: {remedy}",
                stacklevel=4,
            )


def _spacings(array: ArrayLike, geometry: Geometry) -> tuple[float, float] | None:
    """The array's spacings down and across, if its antennas lie on this geometry's grids."""
    positions = _positions(array)
    if len(positions) != geometry.num_ant:
        return None
    grids = positions.reshape(-1, geometry.cols, geometry.rows, 3)
    grids = grids - grids[:, :1, :1]
    down = -grids[0, 0, 1, 2] if geometry.rows > 1 else geometry.vertical_spacing
    across = grids[0, 1, 0, 1] if geometry.cols > 1 else geometry.horizontal_spacing
    col, row = np.indices((geometry.cols, geometry.rows))
    regular = np.allclose(grids, np.stack([0 * col, across * col, -down * row], -1), atol=1e-2)
    spacings = round(float(down), 3), round(float(across), 3)
    return spacings if regular and min(spacings) > 0 else None


def _positions(array: ArrayLike) -> np.ndarray:
    """[num_ant, 3], in wavelengths."""
    if hasattr(array, "ant_pos"):
        return np.asarray(array.ant_pos, float) / float(array._lambda_0)
    if hasattr(array, "normalized_positions"):
        places = np.array(array.normalized_positions, float).reshape(3, -1).T
        return np.tile(places, (array.num_ant // len(places), 1))
    geometry = as_geometry(array)
    col, row = np.divmod(np.arange(geometry.num_ant) % geometry.num_elements, geometry.rows)
    across, down = geometry.horizontal_spacing * col, geometry.vertical_spacing * row
    return np.stack([0 * across, across, -down], -1)


def _describe(array: ArrayLike) -> str:
    try:
        return str(as_geometry(array))
    except ValueError:
        return f"{len(_positions(array))} antennas on no regular grid"
