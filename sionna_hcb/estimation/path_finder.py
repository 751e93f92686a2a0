"""From a record of pilots to paths and a channel, whoever sent the pilots."""

import numpy as np

from sionna_hcb import _checks
from sionna_hcb.backend import ops
from sionna_hcb.backend.base import Tables
from sionna_hcb.backend.linalg import scaled, times
from sionna_hcb.backend.types import DType, Tensor
from sionna_hcb.codebook.book import Codebook
from sionna_hcb.codebook.own import check_array_is_known
from sionna_hcb.estimation.detection import Rules
from sionna_hcb.estimation.fit import Paths, offsets, responses
from sionna_hcb.estimation.manifold import Focused, manifold_of
from sionna_hcb.estimation.pursuit import Pursuit
from sionna_hcb.estimation.sensing import Observed, Sensing
from sionna_hcb.pilots.impairments import Impairments
from sionna_hcb.pilots.record import Record

MAX_PATHS = 64
STATE_AT_ONCE = 2**19  # values in the largest tensor; more links at once are no faster


def check_arrays(tx_codebook: Codebook, rx_codebook: Codebook, caller: str) -> None:
    """Refuse a codebook whose array has no known response, or too many antennas to model."""
    for end, book in (("tx_codebook", tx_codebook), ("rx_codebook", rx_codebook)):
        check_array_is_known(end, book, caller)
        _checks.integer(
            f"antennas of {end}", book.geometry.num_elements, 1, _checks.MAX_MODELLED_ANT
        )


class PathFinder(Tables):
    """The estimator between the arrays of (tx, rx) codebooks, for a given number of pilots.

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
        tx_codebook, rx_codebook = books
        self.tx = manifold_of(tx_codebook, dtype)
        self.rx = manifold_of(rx_codebook, dtype)
        self._num_pilots = num_pilots
        self._impairments = impairments
        self._max_paths = max_paths
        self._num_tx_subarrays = tx_codebook.geometry.num_subarrays
        # Noise can pass for a path at any pair of points, and at any frequency offset.
        num_turns = 1 + num_pilots * min(impairments.frequency_offset / np.pi, 1)
        num_tests = self.tx.num_points * self.rx.num_points * num_turns
        self._rules = Rules(max_paths, off_grid, num_tests)

    def estimate(self, record: Record | Observed, no: Tensor) -> list[Tensor]:
        """Return the fields of an `Estimate` or a `NearEstimate`, for the noise `no` [links].

        `h` is [links, rx elements, samples, tx elements], `gain` is [links, max_paths, samples],
        and each of the others is [links, max_paths].
        """
        sensing = Sensing(record, no, self._impairments, self.tx, self.rx)
        paths, gain = Pursuit(sensing, self._rules).run()
        # The directions of departure are fed back.
        paths = paths._replace(tx=self._impairments.received(paths.tx, self.tx.num_points))
        # Transmit sub-arrays shared the pilots' power.
        gain = scaled(gain, sensing.scale[:, None, None] * self._num_tx_subarrays**0.5)
        return [self._channel(sensing, paths, gain), gain, *self._directions(sensing, paths)]

    def _channel(self, sensing: Sensing, paths: Paths, gain: Tensor) -> Tensor:
        """Return H = Σ gain·a_rx·a_txᵀ, as [links, rx elements, samples, tx elements]."""
        tx_with_slopes, rx_with_slopes = responses(sensing, paths)
        a_tx = tx_with_slopes[:, :, 0]  # [links, paths, tx elements]
        a_rx = rx_with_slopes[:, :, 0]
        at_rx = times(a_rx[..., None], gain[:, :, None])  # [links, paths, rx elements, samples]
        links, _, rx_elements, samples = ops.dims(at_rx)
        at_rx = ops.reshape(at_rx, [links, self._max_paths, -1])
        h = ops.matmul(at_rx, a_tx, transpose_a=True)
        return ops.reshape(h, [links, rx_elements, samples, a_tx.shape[-1]])

    def _directions(self, sensing: Sensing, paths: Paths) -> list[Tensor]:
        """Return the four angles, and in the near field the distance, with 0 for no path."""
        tx_offset, rx_offset = offsets(sensing, paths)
        aod, zod = self.tx.angles(paths.tx, tx_offset)
        aoa, zoa = self.rx.angles(paths.rx, rx_offset)
        fields = [aod, zod, aoa, zoa]
        if isinstance(self.tx, Focused):
            fields.append(self.tx.distance(paths.tx, tx_offset))
        elif isinstance(self.rx, Focused):
            fields.append(self.rx.distance(paths.rx, rx_offset))
        is_path = paths.power > 0
        return [ops.where(is_path, field, ops.zeros_like(field)) for field in fields]

    def links_at_once(self, samples: int, width: int) -> int:
        """Return how many links to estimate together, if `width` beams hear each pilot."""
        tx_points, rx_points = self.tx.num_points, self.rx.num_points
        slopes = self._max_paths * (1 + self.tx.num_axes + self.rx.num_axes)
        # The values in the largest tensor that one link needs.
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
