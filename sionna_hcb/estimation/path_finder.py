"""From a record of pilots to paths and a channel, whoever sent the pilots."""

import numpy as np

from sionna_hcb import _checks
from sionna_hcb.backend import ops
from sionna_hcb.backend.base import Tables
from sionna_hcb.backend.linalg import scaled, times
from sionna_hcb.backend.types import DType, Tensor
from sionna_hcb.codebook.book import Codebook
from sionna_hcb.codebook.own import check_array_is_known
from sionna_hcb.estimation.manifold import Focused, manifold_of
from sionna_hcb.estimation.pursuit import Pursuit, Rules
from sionna_hcb.estimation.sensing import Sensing
from sionna_hcb.pilots.impairments import Impairments
from sionna_hcb.pilots.record import Record

MAX_PATHS = 64
STATE_AT_ONCE = 2**19  # more links at once are no faster


def check_arrays(tx_codebook: Codebook, rx_codebook: Codebook, caller: str) -> None:
    for end, book in (("tx_codebook", tx_codebook), ("rx_codebook", rx_codebook)):
        check_array_is_known(end, book, caller)
        _checks.integer(
            f"antennas of {end}", book.geometry.num_elements, 1, _checks.MAX_MODELLED_ANT
        )


class PathFinder(Tables):
    """The estimator between two arrays, for so many pilots.

    Attributes:
        tx, rx: each array's responses, as a `Manifold`.
    """

    def __init__(
        self,
        books: tuple[Codebook, Codebook],
        num_pilots: int,
        impairments: Impairments,
        max_paths: int,
        off_grid: bool,
        dtype: DType,
    ) -> None:
        super().__init__()
        self.tx = manifold_of(books[0], dtype)
        self.rx = manifold_of(books[1], dtype)
        self._num_pilots = num_pilots
        self._impairments = impairments
        self._max_paths = max_paths
        self._num_tx_subarrays = books[0].geometry.num_subarrays
        turns = 1 + num_pilots * min(impairments.frequency_offset / np.pi, 1)
        self._rules = Rules(max_paths, off_grid, self.tx.num_points * self.rx.num_points * turns)

    def estimate(self, record: Record, no: Tensor) -> list[Tensor]:
        """Return the fields of an `Estimate`, with h as [links, rx, samples, tx]."""
        sensing = Sensing(record, no, self._impairments, self.tx, self.rx)
        pursuit = Pursuit(sensing, self._rules)
        paths, gain = pursuit.run()
        paths = paths._replace(tx=self._impairments.received(paths.tx, self.tx.num_points))

        # Transmit sub-arrays shared the pilots' power.
        gain = scaled(gain, sensing.scale[:, None, None] * self._num_tx_subarrays**0.5)
        tx, rx = (response[:, :, 0] for response in pursuit.responses(paths))
        at_rx = times(rx[..., None], gain[:, :, None])  # [links, paths, rx antennas, samples]
        count, _, size, samples = ops.dims(at_rx)
        h = ops.matmul(ops.reshape(at_rx, [count, self._max_paths, -1]), tx, transpose_a=True)
        tx_offset, rx_offset = pursuit.offsets(paths)
        angles = [*self.tx.angles(paths.tx, tx_offset), *self.rx.angles(paths.rx, rx_offset)]
        if isinstance(self.tx, Focused):
            angles.append(self.tx.distance(paths.tx, tx_offset))
        elif isinstance(self.rx, Focused):
            angles.append(self.rx.distance(paths.rx, rx_offset))
        shown = [ops.where(paths.power > 0, angle, ops.zeros_like(angle)) for angle in angles]
        return [ops.reshape(h, [count, size, samples, tx.shape[-1]]), gain, *shown]

    def links_at_once(self, samples: int, width: int) -> int:
        """Return how many links to estimate together, if `width` beams hear each pilot."""
        tx_points, rx_points = self.tx.num_points, self.rx.num_points
        slopes = self._max_paths * (1 + self.tx.num_axes + self.rx.num_axes)
        state = max(
            samples * rx_points * max(tx_points, self._num_pilots),
            self._num_pilots * width * max(slopes, rx_points),
            self._num_pilots * tx_points,
        )
        if state > _checks.MAX_PURSUIT:
            remedy = (
                f"at most {_checks.MAX_PURSUIT} fit; give h on fewer subcarriers, or fewer pilots"
            )
            raise _checks.refuse("values for one link of SparseEstimator", state, remedy)
        return max(1, STATE_AT_ONCE // state)
