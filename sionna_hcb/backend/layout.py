"""The one reader of a channel's axes, and Sionna's order of them under their names."""

from typing import NamedTuple

from sionna_hcb import _checks
from sionna_hcb.backend import inputs, ops
from sionna_hcb.backend.types import Size, Tensor, TensorLike

SIONNAS = "[batch, num_rx, num_rx_ant, num_tx, num_tx_ant, num_symbols, num_subcarriers]"
TRACED = (
    "for the six axes of paths.cfr(), give h[:, None] to make each receiver an example, "
    "or h[None] to serve all together"
)


class Axes(NamedTuple):
    """The sizes of a frequency response, or of the gains `a` of an impulse response."""

    batch: Size
    num_rx: Size
    rx_ant: Size
    num_tx: Size
    tx_ant: Size
    tail: list[Size]  # [symbols, subcarriers] or [paths, time steps]


def axes(x: Tensor) -> Axes:
    """Return the sizes of a tensor in Sionna's layout, under their names."""
    batch, num_rx, rx_ant, num_tx, tx_ant, *tail = ops.dims(x)
    return Axes(batch, num_rx, rx_ant, num_tx, tx_ant, tail)


def as_response(h: Tensor) -> Tensor:
    """Return a channel with Sionna's seven axes.

    It may come with those, with the ray tracer's six, or as matrices [batch, rx, tx].
    """
    if h.ndim not in (3, 6, 7) or 0 in h.shape[1:]:
        remedy = (
            f"give [batch, num_rx_ant, num_tx_ant], or {SIONNAS}, whose batch may be missing as "
            "from paths.cfr()"
        )
        raise inputs.refuse_shape("h", h, remedy)
    if h.ndim == 3:
        return h[:, None, :, None, :, None, None]
    return h[None] if h.ndim == 6 else h


def as_matrices(h: Tensor, many_users: bool, num_tx_ant: int | None) -> Tensor:
    """Return a channel as [batch, ..., rx, tx], from that or from Sionna's frequency response.

    Six axes may be either. They count as the ray tracer's if only that reading agrees with
    `num_tx_ant`. The response must have one transmitter, and one receiver unless `many_users`.
    """
    if h.ndim < 2:
        raise inputs.refuse_shape("h", h, f"give [batch, ..., rx, tx], or {SIONNAS}")
    if h.ndim == 6:
        as_traced = num_tx_ant in (None, h.shape[3])
        as_given = num_tx_ant in (None, h.shape[-1])
        if as_traced and not as_given:
            h = h[None] if many_users else h[:, None]
        elif as_traced:
            _checks.warn(f"h.shape={inputs.shape(h)} is read as [batch, ..., rx, tx]; {TRACED}")
    if h.ndim != 7:
        return h
    if h.shape[3] not in (1, None) or not (many_users or h.shape[1] in (1, None)):
        remedy = "separate devices cannot share weights; give one link, as h[:, :1, :, :1]"
        if many_users:
            remedy += ", or see that uplink= says who sends"
        raise _checks.refuse("(num_rx, num_tx)", (h.shape[1], h.shape[3]), remedy)
    return channel_matrices(h)


def by_user(h: Tensor) -> Tensor:
    """Return a downlink as [batch, ..., users, rx, tx].

    It may come like that, as [batch, users, tx], or with Sionna's seven axes.
    """
    if h.ndim == 7:
        size = axes(h)
        matrices = as_matrices(h, True, None)
        return ops.reshape(
            matrices, [size.batch, *size.tail, size.num_rx, size.rx_ant, size.tx_ant]
        )
    if h.ndim < 3:
        raise inputs.refuse_shape("h", h, f"give [batch, ..., users, rx, tx], or {SIONNAS}")
    if h.ndim == 6:
        _checks.warn(f"h.shape={inputs.shape(h)} is read as [batch, ..., users, rx, tx]; {TRACED}")
    return h[:, :, None] if h.ndim == 3 else h


def dual_downlink(h: Tensor) -> Tensor:
    """Return the conjugate transpose of an uplink: the downlink [batch, ..., users, rx, tx]."""
    if h.ndim == 7:
        # [batch, num_tx, num_tx_ant, num_rx, num_rx_ant, num_symbols, num_subcarriers]
        ends_swapped = ops.transpose(h, [0, 3, 4, 1, 2, 5, 6])
        return ops.conj(by_user(ends_swapped))
    if h.ndim == 3:  # [batch, users, the station's antennas] is the same in both directions
        return ops.conj(by_user(h))
    return ops.conj(ops.matrix_transpose(by_user(h)))


@ops.entry_point
def channel_matrices(h: TensorLike) -> Tensor:
    """Turn Sionna's frequency response into one matrix for each resource element.

    Args:
        h: [batch, num_rx, num_rx_ant, num_tx, num_tx_ant, num_symbols, num_subcarriers]. The six
            axes of the ray tracer's `paths.cfr()` are a batch of one.

    Returns:
        [batch, num_symbols, num_subcarriers, num_rx·num_rx_ant, num_tx·num_tx_ant]. The antennas
        of one device are consecutive.

    Example:
        >>> import numpy as np
        >>> tuple(channel_matrices(np.ones((5, 3, 2, 1, 8, 14, 12))).shape)
        (5, 14, 12, 6, 8)
    """
    h = inputs.as_tensors("h", h)
    if h.ndim not in (6, 7):
        raise inputs.refuse_shape("h", h, "give the seven axes of Sionna's frequency response")
    h = as_response(h)
    size = axes(h)
    num_rows = size.num_rx * size.rx_ant
    num_columns = size.num_tx * size.tx_ant
    # [batch, rows, columns, num_symbols, num_subcarriers]
    matrices = ops.reshape(h, [size.batch, num_rows, num_columns, *size.tail])
    return ops.transpose(matrices, [0, 3, 4, 1, 2])
