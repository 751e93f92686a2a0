"""The order in which other tools count the antennas of a panel."""

import numpy as np
import numpy.typing as npt

from sionna_hcb import _checks
from sionna_hcb.arrays.geometry import ArrayLike, Geometry, as_array, uniform

ORDERS = ("sionna", "deepmimo", "ns-3")


def reorder_antennas(
    x: npt.ArrayLike, array: ArrayLike, source: str, target: str = "sionna", *, axis: int = -1
) -> np.ndarray:
    """Return channels or beams with the antennas of one end in another tool's order.

    Sionna counts down each column, from the top. DeepMIMO (`_ant_indices`) and ns-3
    (`UniformPlanarArray::GetElementLocation`) count along each row, from the bottom. In all
    three the columns go toward +y, and each polarisation is a block of its own.

    Args:
        x: any array or tensor with the antennas on `axis`.
        array: the panel, as (rows, cols). DeepMIMO writes a shape as [cols, rows].
        source: the order that `x` is in, which is "sionna", "deepmimo" or "ns-3".
        target: the order to convert to, of the same three. By default it is "sionna".
        axis: the axis of `x` that holds the antennas, by default the last.

    Returns:
        A NumPy array in the shape of `x`.

    Example:
        >>> theirs = ["low left", "low right", "top left", "top right"]
        >>> reorder_antennas(theirs, (2, 2), "ns-3").tolist()
        ['top left', 'low left', 'top right', 'low right']
    """
    panel = uniform(as_array(array), "array", "other arrays have no order to convert").whole
    values = np.asarray(_checks.on_host(x))
    axis = _checks.integer("axis", axis, -values.ndim, values.ndim - 1)
    num_ant = values.shape[axis]
    if num_ant not in (panel.num_elements, panel.num_ant):
        remedy = f"give an axis that holds {panel.num_ant} antennas"
        raise _checks.refuse(f"x.shape[{axis}]", num_ant, remedy)
    in_source = _indices_in(_checked_order("source", source), panel, num_ant)
    in_target = _indices_in(_checked_order("target", target), panel, num_ant)
    return values.take(in_source[np.argsort(in_target)], axis)


def _checked_order(name: str, order: str) -> str:
    """Return the entry of `ORDERS` that a user's argument spells."""
    spelt = "ns-3" if str(order).lower() == "ns3" else order
    return _checks.choice(name, spelt, ORDERS)


def _indices_in(order: str, panel: Geometry, num_ant: int) -> np.ndarray:
    """Return the index that a tool gives to each antenna, with the antennas in Sionna's order."""
    indices = np.arange(num_ant)
    if order == "sionna":
        return indices
    from_the_bottom = indices.reshape(-1, panel.rows, panel.cols)  # [sub-arrays, rows, cols]
    from_the_top = from_the_bottom[:, ::-1]
    return from_the_top.swapaxes(1, 2).ravel()  # down each column
