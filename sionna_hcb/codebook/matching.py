"""Whether codebooks were made for the arrays of a channel model."""

from collections.abc import Sequence

import numpy as np

from sionna_hcb import _checks
from sionna_hcb.arrays.array import Array, Measured, in_wavelengths, is_sionna_panel
from sionna_hcb.arrays.geometry import POSITION_TOLERANCE, ArrayLike, Geometry, as_array
from sionna_hcb.codebook.own import OWN, has_assumed_row
from sionna_hcb.codebook.tree import Tree

SPACING_TOLERANCE = 1e-2  # the fraction by which two spacings may differ and count as the same


def check_arrays(arrays: Sequence[ArrayLike], codebooks: Sequence[Tree]) -> None:
    """Check that a channel's transmit and receive arrays are those of the two codebooks.

    Another layout of the antennas raises `ValueError`, or warns for a user's own vectors. The same
    layout at another spacing warns.
    """
    other_ends = [book.geometry.whole for book in reversed(codebooks)]
    fit_if_swapped = all(map(_spacings, arrays, other_ends))
    for end, array, book in zip(("tx", "rx"), arrays, codebooks, strict=True):
        _check_end(end, array, book, fit_if_swapped)


def _check_end(end: str, array: ArrayLike, book: Tree, fit_if_swapped: bool) -> None:
    """Compare the channel's array at one end, "tx" or "rx", with that of its codebook."""
    geometry = book.geometry.whole
    if isinstance(geometry, Measured) or isinstance(getattr(array, "whole", array), Measured):
        return  # only the number of antennas can be compared
    if has_assumed_row(book):
        return  # all that from_vectors knew may be the length of the vectors
    spacings = _spacings(array, geometry)
    remedy = f"give both the same array, as in design_codebook(the model's {end} array)"
    if spacings is None:
        if fit_if_swapped:
            remedy = "swap the codebooks: in an uplink the user's array transmits"
        message = (
            f"{end}_codebook is for {geometry}, but the channel model's {end} array has "
            f"{as_array(array)}: {remedy}"
        )
        if book.settings.get("ideal") != OWN:
            raise ValueError(message)
        _checks.warn(message)
        return
    designed = _spacings(geometry, geometry) or ()
    if not np.allclose(spacings, designed, rtol=SPACING_TOLERANCE):
        _checks.warn(
            f"{end}_codebook is for spacings of {designed} wavelengths, but the channel "
            f"model's are {spacings}, so the beams' angles are wrong: {remedy}"
        )


def _spacings(array: ArrayLike, geometry: Array) -> tuple[float, float] | None:
    """Return the array's spacings down and across, or None unless it has this geometry's layout.

    An irregular array has no spacings, so it gives (0, 0) if its positions are the geometry's.
    """
    positions = _positions(array)
    if len(positions) != geometry.num_ant or isinstance(geometry, Measured):
        return None
    if not isinstance(geometry, Geometry):
        designed = _positions(geometry)
        is_same = np.allclose(
            positions - positions[0], designed - designed[0], atol=POSITION_TOLERANCE
        )
        return (0, 0) if is_same else None

    # [sub-arrays, cols, rows, 3], each from its own first antenna
    panels = positions.reshape(-1, geometry.cols, geometry.rows, 3)
    panels = panels - panels[:, :1, :1]
    first_panel = panels[0]
    down = -first_panel[0, 1, 2] if geometry.rows > 1 else geometry.vertical_spacing
    across = first_panel[1, 0, 1] if geometry.cols > 1 else geometry.horizontal_spacing
    col, row = np.indices((geometry.cols, geometry.rows))
    regular = np.stack([0 * col, across * col, -down * row], -1)
    is_regular = np.allclose(panels, regular, atol=POSITION_TOLERANCE)
    spacings = round(float(down), 3), round(float(across), 3)
    return spacings if is_regular and min(spacings) > 0 else None


def _positions(array: ArrayLike) -> np.ndarray:
    """Return the positions [num_ant, 3] in wavelengths, or none for a measured array."""
    if is_sionna_panel(array):
        return in_wavelengths(array)
    known = as_array(array).whole
    if known.positions is None:
        return np.zeros((0, 3))
    return np.tile(known.positions, (known.num_subarrays, 1))
