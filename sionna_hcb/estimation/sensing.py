"""Pilots as a linear model, y = Σ gain·s + white noise, for each path's signature s."""

import math

from sionna_hcb.backend import ops
from sionna_hcb.backend.kernels import each_link, each_row
from sionna_hcb.backend.linalg import mean_amplitude, phasor, power, root, scaled, times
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
        max_turn: the most by which a frequency offset turns the phase from pilot to pilot.
        scale: [links], by which y was divided.
    """

    def __init__(
        self, record: Record, no: Tensor, impairments: Impairments, tx: Manifold, rx: Manifold
    ) -> None:
        self.tx, self.rx = tx, rx
        self.max_turn = min(impairments.frequency_offset, math.pi)
        links, samples, self._pilots, self._width = ops.dims(record.y)
        split = record.split[0][None]  # the same for all links
        white = impairments.whitener(ops.matrix_transpose(record.rx_weights), split)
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

    def turned_back(self, turn: Tensor) -> Tensor:
        """y as it would be without a steady turn, [links], from pilot to pilot."""
        if not self.max_turn:
            return self.y
        return times(self.y, phasor(-turn[:, None, None] * self._times()))

    def coarse_turn(self) -> Tensor:
        """[links], the turn at which one path explains the most, tried at twice the resolution."""
        count = math.ceil(self.max_turn * self._pilots / math.pi)
        turn = ops.zeros_like(self.no)
        if not count:
            return turn

        def try_next(tried: Tensor, turn: Tensor, best: Tensor) -> tuple[Tensor, ...]:
            score = self.best_pair(self.turned_back(tried))[2]
            return (
                tried + self.max_turn / count,
                ops.where(score > best, tried, turn),
                ops.maximum(score, best),
            )

        def goes_on(tried: Tensor, *_: Tensor) -> Tensor:
            return ops.any_of(ops.is_finite(tried))

        first = turn - self.max_turn
        _, turn, _ = ops.repeat_while(goes_on, try_next, 2 * count + 1, first, turn, turn)
        return turn

    def turn_step(self, turn: Tensor, residual: Tensor) -> tuple[Tensor, Tensor]:
        """Gauss-Newton's step of the turn, and the score that it promises.

        The gains take up any common phase, so time counts from the middle of the model's power.
        """
        model = self.turned_back(turn) - residual
        weights = ops.mean(power(model), 1) + 1e-20
        times_ = self._times()
        middle = ops.sum(weights * times_, 1, keepdims=True) / ops.sum(weights, 1, keepdims=True)
        late = times_ - middle
        descent = ops.sum(late * ops.mean(ops.imag(ops.conj(model) * residual), 1), 1)
        curvature = ops.sum(late**2 * weights, 1) + self.no * (self._pilots / math.pi) ** 2
        most = 2 * self.max_turn  # which leaves room to pass ±π
        step = ops.clip(turn + descent / curvature, -most, most) - turn
        return step, step * descent

    def _times(self) -> Tensor:
        """The pilot of each measurement."""
        return ops.cast(ops.arange(self._pilots * self._width) // self._width, self.no.dtype)

    def signatures(self, tx: Tensor, rx: Tensor) -> tuple[Tensor, Tensor]:
        """Of paths with `Manifold.responses` [links, paths, 1 + axes, num_elements] at each end.

        Returns [links, paths, measurements], and the slopes, [links, paths, both ends' axes, ...].
        """
        sent = each_link(tx, self._sent)[..., None]
        heard = each_link(rx, self._heard_on)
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
