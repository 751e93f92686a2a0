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
    """Return the pilots of `locate_path`: one for the pair, and one for each beam's neighbours."""
    return int(tx.nearby.shape[1] + rx.nearby.shape[1] - 1)


class Surroundings(Tables):
    """The directions near each narrow beam of one end, among which a path is located.

    A response there is the beam's *base* times one factor from each table of *details*. The
    factors are chosen one table after another.
    """

    def __init__(self, name: str, table: BeamTable) -> None:
        super().__init__()
        book = table.codebook
        check_array_is_known(name, book, "num_beams > 1")
        check_far_field(name, book, "num_beams > 1")
        base, details = book.geometry.around(book.levels[-1].cells.centers, book.sector)
        self.table = table
        self._base = ops.table(base, table.weights.dtype)
        self._details = ops.table(np.stack(details), table.weights.dtype)

    def response(self, leaf: Tensor, y: Tensor) -> Tensor:
        """Return the array response, [links, num_elements], that best fits some measurements.

        Args:
            leaf: [links], the narrow beam that was found.
            y: [links, samples, nearby beams], measured on that beam and on its neighbours.
        """
        # [links, nearby beams, num_elements]
        weights = ops.take(self.table.weights, ops.take(self.table.nearby, leaf))
        response = ops.take(self._base, leaf)
        for detail in ops.unstack(self._details):  # [1 or narrow beams, choices, num_elements]
            behind = weights * response[:, None]
            if detail.shape[0] == 1:  # all narrow beams share the factors
                best = _best_choice(y, beam_gains(behind, detail[0]))
                factor = ops.take(detail[0], best)
            else:
                choices = ops.take(detail, leaf)
                best = _best_choice(y, ops.matmul(behind, choices, transpose_b=True))
                factor = ops.take_each(choices, best)
            response = response * factor
        return response


def _best_choice(y: Tensor, expected: Tensor) -> Tensor:
    """Return the column of `expected` [links, beams, choices] that best matches y, as [links]."""
    match = ops.sum(power(y @ ops.conj(expected)), 1)
    energy = ops.sum(power(expected), 1)
    return ops.argmax(match / (energy + 1e-9))


def locate_path(
    pilots: Pilots, tx: Surroundings, rx: Surroundings, tx_leaf: Tensor, rx_leaf: Tensor
) -> PathProbe:
    """Measure on and around two narrow beams, each [links], and return the path that fits best."""
    tx_beams = ops.take(tx.table.nearby, tx_leaf)
    rx_beams = ops.take(rx.table.nearby, rx_leaf)
    num_tx = tx_beams.shape[1]
    num_rx = rx_beams.shape[1]
    # The first pilot is on the pair itself. Then the transmitter turns, and then the receiver.
    tx_places = list(range(num_tx)) + [0] * (num_rx - 1)
    rx_places = [0] * num_tx + list(range(1, num_rx))
    sent = ops.take(tx_beams, tx_places, axis=1)[..., None]  # [links, pilots, 1]
    heard_on = ops.take(rx_beams, rx_places, axis=1)[..., None]
    y = pilots.measure(sent, heard_on)[..., 0, 0]  # [links, samples, pilots]

    # Each end's direction follows from the pilots in which that end turned.
    relative = scaled(y, 1 / peak(y, [1, 2]))
    rx_pilots = [0, *range(num_tx, len(rx_places))]
    tx_response = tx.response(tx_leaf, relative[..., :num_tx])[:, None]
    rx_response = rx.response(rx_leaf, ops.take(relative, rx_pilots, axis=2))[:, None]

    def path_with(gain: Tensor) -> PathProbe:
        path = Multipath(gain, tx_response, rx_response)
        return PathProbe(path, tx.table.weights, rx.table.weights)

    # The gain of each sample follows by least squares.
    expected = path_with(ops.ones_like(y[:, :1, :1])).response(sent, heard_on)[..., 0, 0]
    match = ops.sum(ops.conj(expected) * y, -1, keepdims=True)
    energy = ops.sum(power(expected), -1, keepdims=True)
    return path_with(scaled(match, 1 / (energy + 1e-9)))
