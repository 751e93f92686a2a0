"""Sionna's order of axes, under their names."""

from typing import NamedTuple

from sionna_hcb.backend import inputs, ops
from sionna_hcb.backend.types import Size, Tensor, TensorLike


class Axes(NamedTuple):
    """The sizes of a frequency response, or of the gains `a` of an impulse response."""

    batch: Size
    num_rx: Size
    rx_ant: Size
    num_tx: Size
    tx_ant: Size
    tail: list[Size]  # [symbols, subcarriers] or [paths, time steps]


def axes(x: Tensor) -> Axes:
    batch, num_rx, rx_ant, num_tx, tx_ant, *tail = ops.dims(x)
    return Axes(batch, num_rx, rx_ant, num_tx, tx_ant, tail)


@ops.entry_point
def channel_matrices(h: TensorLike) -> Tensor:
    """Sionna's frequency response as one matrix for each resource element.

    Args:
        h: [batch, num_rx, num_rx_ant, num_tx, num_tx_ant, num_symbols, num_subcarriers].

    Returns:
        [batch, num_symbols, num_subcarriers, num_rx·num_rx_ant, num_tx·num_tx_ant]. The antennas
        of one device are consecutive.

    >>> import numpy as np
    >>> tuple(channel_matrices(np.ones((5, 3, 2, 1, 8, 14, 12))).shape)
    (5, 14, 12, 6, 8)
    """
    h = inputs.as_tensors("h", h)
    if h.ndim != 7:
        raise inputs.refuse_shape("h", h, "give the seven axes of Sionna's frequency response")
    size = axes(h)
    rows, cols = size.num_rx * size.rx_ant, size.num_tx * size.tx_ant
    return ops.transpose(ops.reshape(h, [size.batch, rows, cols, *size.tail]), [0, 3, 4, 1, 2])
