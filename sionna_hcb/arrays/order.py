"""The order in which other tools count the antennas of a panel."""

import numpy as np
import numpy.typing as npt

from sionna_hcb import _checks
from sionna_hcb.arrays.geometry import ArrayLike, as_array, uniform

ORDERS = ("sionna", "deepmimo", "ns-3")


def reorder_antennas(
    x: npt.ArrayLike, array: ArrayLike, source: str, target: str = "sionna", *, axis: int = -1
) -> np.ndarray:
    """Channels or beams with the antennas of one end in another tool's order.

    Sionna counts down each column, from the top. DeepMIMO (`_ant_indices`) and ns-3
    (`UniformPlanarArray::GetElementLocation`) count along each row, from the bottom. In all
    three the columns go toward +y, and each polarisation is a block of its own.

    Args:
        x: any array with the antennas on `axis`.
        array: the panel, as (rows, cols). DeepMIMO writes a shape as [cols, rows].
        source, target: "sionna", "deepmimo" or "ns-3".

    >>> theirs = ["low left", "low right", "top left", "top right"]
    >>> reorder_antennas(theirs, (2, 2), "ns-3").tolist()
    ['top left', 'low left', 'top right', 'low right']
    """
    panel = uniform(as_array(array), "array", "other arrays have no order to convert").whole
    values = np.asarray(_checks.on_host(x))
    axis = _checks.integer("axis", axis, -values.ndim, values.ndim - 1)
    if values.shape[axis] not in (panel.num_elements, panel.num_ant):
        remedy = f"give an axis that holds {panel.num_ant} antennas"
        raise _checks.refuse(f"x.shape[{axis}]", values.shape[axis], remedy)
    ours = np.arange(values.shape[axis])
    theirs = ours.reshape(-1, panel.rows, panel.cols)[:, ::-1].swapaxes(1, 2).ravel()

    def index_of_each(name: str, order: str) -> np.ndarray:
        spelt = "ns-3" if str(order).lower() == "ns3" else order
        return ours if _checks.choice(name, spelt, ORDERS) == "sionna" else theirs

    moves = index_of_each("source", source)[np.argsort(index_of_each("target", target))]
    return values.take(moves, axis)
