"""Whether codebooks were made for the arrays of a channel model."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sionna_hcb import _checks
from sionna_hcb.arrays.array import Array, Measured, in_wavelengths
from sionna_hcb.arrays.geometry import ArrayLike, Geometry, as_array
from sionna_hcb.codebook.own import OWN


def check_arrays(arrays: Sequence[Any], codebooks: Sequence[Any]) -> None:
    """Compare a channel's transmit and receive arrays with those of their codebooks."""
    wholes = [book.geometry.whole for book in codebooks]
    swapped = all(map(_spacings, arrays, wholes[::-1]))
    for end, array, book in zip(("tx", "rx"), arrays, codebooks, strict=True):
        geometry = book.geometry.whole
        own = book.settings.get("ideal") == OWN
        if isinstance(geometry, Measured) or isinstance(getattr(array, "whole", array), Measured):
            continue  # only the number of antennas can be compared
        if own and getattr(geometry, "rows", 0) == 1 and not book.settings.get("array_given"):
            continue  # all that from_vectors knew may be the length of the vectors
        spacings = _spacings(array, geometry)
        designed = _spacings(geometry, geometry) or ()
        remedy = f"give both the same array, as in design_codebook(the model's {end} array)"
        if not spacings:
            if swapped:
                remedy = "swap the codebooks: in an uplink the user's array transmits"
            message = (
                f"{end}_codebook is for {geometry}, but the channel model's {end} array has "
                f"{as_array(array)}: {remedy}"
            )
            if not own:
                raise ValueError(message)
            _checks.warn(message)
        elif not np.allclose(spacings, designed, rtol=1e-2):
            _checks.warn(
                f"{end}_codebook is for spacings of {designed} wavelengths, but the channel "
                f"model's are {spacings}, so the beams' angles are wrong: {remedy}"
            )


def _spacings(array: ArrayLike, geometry: Array) -> tuple[float, float] | None:
    """The array's spacings down and across, if its antennas lie on this geometry's grids."""
    positions = _positions(array)
    if len(positions) != geometry.num_ant:
        return None
    if not isinstance(geometry, Geometry):
        ours = _positions(geometry)
        return (0, 0) if np.allclose(positions - positions[0], ours - ours[0], atol=1e-2) else None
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
        return in_wavelengths(array)
    known = as_array(array).whole
    if known.positions is None:
        return np.zeros((0, 3))
    return np.tile(known.positions, (known.num_subarrays, 1))
