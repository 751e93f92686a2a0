"""Estimating the path behind a pair of beams, so that a search can look past it.

A path between two beams also shows in their neighbours and side lobes. Blocking those would
hide other paths and still leak, so the path is located finely and subtracted instead.
"""

import numpy as np

from sionna_hcb.backend import ops
from sionna_hcb.backend.base import Tables
from sionna_hcb.backend.kernels import beam_gains
from sionna_hcb.backend.linalg import peak, power, scaled
from sionna_hcb.backend.types import Tensor
from sionna_hcb.beamforming.multipath import Multipath
from sionna_hcb.codebook.own import check_array_is_known
from sionna_hcb.codebook.tree import check_far_field
from sionna_hcb.pilots.pilots import Pilots
from sionna_hcb.pilots.probes import PathProbe
from sionna_hcb.pilots.tables import BeamTable


def num_locating_pilots(tx: BeamTable, rx: BeamTable) -> int:
    """The pair itself, and the neighbours of each of its beams."""
    return int(tx.nearby.shape[1] + rx.nearby.shape[1] - 1)


class Surroundings(Tables):
    """The directions near each narrow beam of one end."""

    def __init__(self, name: str, table: BeamTable) -> None:
        super().__init__()
        check_array_is_known(name, book := table.codebook, "num_beams > 1")
        check_far_field(name, book, "num_beams > 1")
        base, details = book.geometry.around(book.levels[-1].cells.centers, book.sector)
        self.table = table
        self._base = ops.table(base, table.weights.dtype)
        self._details = ops.table(np.stack(details), table.weights.dtype)

    def response(self, leaf: Tensor, y: Tensor) -> Tensor:
        """[links, num_elements], the best fit to y [links, samples, nearby beams of the leaf]."""
        weights = ops.take(self.table.weights, ops.take(self.table.nearby, leaf))
        response = ops.take(self._base, leaf)
        for detail in ops.unstack(self._details):
            behind = weights * response[:, None]
            if shared := detail.shape[0] == 1:
                expected = beam_gains(behind, detail[0])
            else:
                expected = ops.matmul(behind, detail := ops.take(detail, leaf), transpose_b=True)
            match = ops.sum(power(y @ ops.conj(expected)), 1)
            best = ops.argmax(match / (ops.sum(power(expected), 1) + 1e-9))
            chosen = ops.take(detail[0], best) if shared else ops.take_each(detail, best)
            response = response * chosen
        return response


def locate_path(
    pilots: Pilots, tx: Surroundings, rx: Surroundings, found: tuple[Tensor, ...]
) -> PathProbe:
    """The single path that best explains pilots on and around the narrow beams found."""
    tx_beams, rx_beams = ops.take(tx.table.nearby, found[0]), ops.take(rx.table.nearby, found[1])
    t = tx_beams.shape[1]
    r = rx_beams.shape[1]
    # First the transmitter turns, and then the receiver.
    sent = ops.take(tx_beams, [*range(t)] + [0] * (r - 1), axis=1)[..., None]
    heard_on = ops.take(rx_beams, [0] * t + [*range(1, r)], axis=1)[..., None]
    y = pilots.measure(sent, heard_on)[..., 0, 0]  # [links, samples, pilots]

    relative = scaled(y, 1 / peak(y, [1, 2]))
    responses = (
        tx.response(found[0], relative[..., :t])[:, None],
        rx.response(found[1], ops.take(relative, [0, *range(t, t + r - 1)], axis=2))[:, None],
    )
    weights = tx.table.weights, rx.table.weights
    path = PathProbe(Multipath(ops.ones_like(y[:, :1, :1]), *responses), *weights)
    expected = path.response(sent, heard_on)[..., 0, 0]
    gain = ops.sum(ops.conj(expected) * y, -1, keepdims=True)
    gain = scaled(gain, 1 / (ops.sum(power(expected), -1, keepdims=True) + 1e-9))
    return PathProbe(Multipath(gain, *responses), *weights)
