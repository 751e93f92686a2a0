"""Pilots as a linear model, y = Σ gain·s + white noise, for each path's signature s."""

from sionna_hcb.backend import ops
from sionna_hcb.backend.kernels import each_link, each_row
from sionna_hcb.backend.linalg import mean_amplitude, power, root, scaled, times
from sionna_hcb.backend.types import Tensor
from sionna_hcb.estimation.manifold import Manifold
from sionna_hcb.pilots.impairments import Impairments
from sionna_hcb.pilots.record import Record

UNLIT = 0.02  # of the mean energy of the grid's signatures, below which one counts as unheard


class Sensing:
    """Each link is on a scale of its own, and the beams that hear one pilot are whitened.

    Attributes:
        y: [links, samples, measurements].
        no: [links], the noise on that scale, which is never less than y's rounding.
        num_measurements: [1 or links], those of a sample that repeat no other.
        scale: [links], by which y was divided.
    """

    def __init__(
        self, record: Record, no: Tensor, impairments: Impairments, tx: Manifold, rx: Manifold
    ) -> None:
        self.tx, self.rx = tx, rx
        links, samples, self._pilots, self._width = ops.dims(record.y)
        white = impairments.whitener(ops.matrix_transpose(record.rx_weights), record.split[:1])
        self._sent = record.tx_weights
        self._heard_on = ops.matmul(white, record.rx_weights, transpose_a=True)
        is_new = ops.cast(power(ops.diag_part(white)) > 0, no.dtype)
        self.num_measurements = ops.sum(is_new, [1, 2])
        y = ops.sum(record.y[..., None] * white[:, None], 3)
        y = ops.reshape(y, [links, samples, self._pilots * self._width])
        level = ops.maximum(mean_amplitude(y, [1, 2])[:, 0, 0], root(no))
        self.scale = ops.stop_gradient(ops.maximum(level, 1e-30))
        self.y = scaled(y, 1 / self.scale[:, None, None])
        self.no = ops.square(root(no) / self.scale) + 100 * ops.eps(no)

        self._tx_grid = ops.conj(each_row(self._sent, tx.grid))  # [links, pilots, points]
        self._rx_grid = ops.conj(each_row(self._heard_on, rx.grid))  # [..., width, points]
        energy = ops.matmul(
            ops.sum(power(self._rx_grid), 2), power(self._tx_grid), transpose_a=True
        )
        self._energy = energy + UNLIT * ops.mean(energy, [1, 2], keepdims=True) + 1e-20

    def signatures(self, tx: Tensor, rx: Tensor) -> tuple[Tensor, Tensor]:
        """Of paths with `Manifold.responses` [links, paths, 1 + axes, num_elements] at each end.

        Returns [links, paths, measurements], and the slopes, [links, paths, both ends' axes, ...].
        """
        sent, heard = each_link(tx, self._sent)[..., None], each_link(rx, self._heard_on)
        pairs = [times(sent, heard[:, :, :1]), times(sent[:, :, :1], heard[:, :, 1:])]
        both = ops.concat(pairs, 2)
        both = ops.reshape(both, [*ops.dims(both)[:3], self._pilots * self._width])
        return both[:, :, 0], both[:, :, 1:]

    def best_pair(self, residual: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """The tx and rx points with the largest mean of |sᴴr|²/‖s‖², that score, and ‖s‖².

        The match factors into the two ends, so the dictionary of all pairs is never formed.
        """
        links, samples, _ = ops.dims(residual)
        residual = ops.reshape(residual, [links, samples, self._pilots, self._width])
        # [links, pilots, samples, rx points]
        at_rx = ops.transpose(residual, [0, 2, 1, 3]) @ self._rx_grid
        match = each_link(ops.transpose(at_rx, [0, 2, 3, 1]), ops.matrix_transpose(self._tx_grid))
        pairs = self.rx.num_points * self.tx.num_points
        scores = ops.reshape(ops.mean(power(match), 1) / self._energy, [links, pairs])
        best = ops.argmax(scores)
        energy = ops.take_each(
            ops.broadcast_to(ops.reshape(self._energy, [-1, pairs]), [links, pairs]), best
        )
        return best % self.tx.num_points, best // self.tx.num_points, ops.max(scores, 1), energy
