"""Pilots as a linear model, y = Σ gain·s + white noise, for each path's signature s."""

import copy
import math
from typing import NamedTuple

from sionna_hcb.backend import ops
from sionna_hcb.backend.kernels import each_link, each_row
from sionna_hcb.backend.linalg import mean_amplitude, phasor, power, root, scaled, times
from sionna_hcb.backend.types import Pick, Tensor
from sionna_hcb.estimation.manifold import Manifold
from sionna_hcb.pilots.impairments import Impairments
from sionna_hcb.pilots.record import Record

UNLIT = 0.02  # of the mean energy of the grid's signatures, below which one counts as unheard


class Observed(NamedTuple):
    """The part of a `Record` that an estimate needs, for pilots that have no beam indices.

    Attributes:
        tx_weights: [1 or links, pilots, num_elements].
        rx_weights: [1 or links, pilots, width, num_elements].
        split: [1 or links, pilots, width], how many beams heard the pilot, or 0 for an unused one.
        y: [links, samples, pilots, width].
    """

    tx_weights: Tensor
    rx_weights: Tensor
    split: Tensor
    y: Tensor


class Sensing:
    """The sensing model of some pilots: what was heard, and what any path would have given.

    A path's *signature* is what it gives in all measurements, which are pilots × beams at once. A
    *turn* is the phase, in radians, that a frequency offset adds from one pilot to the next. Each
    link is on a scale of its own, and the beams that hear one pilot are whitened.

    Attributes:
        tx, rx: the responses of the two arrays.
        y: [links, samples, measurements].
        no: [links], the noise on that scale, which is never less than y's rounding.
        num_measurements: [1 or links], those of a sample that repeat no other.
        max_turn: the largest turn that the impairments allow.
        energy: [1 or links, pairs], ‖s‖² for each pair of a tx and an rx point of the grids.
        scale: [links], by which y was divided.
    """

    def __init__(
        self,
        record: Record | Observed,
        no: Tensor,
        impairments: Impairments,
        tx: Manifold,
        rx: Manifold,
    ) -> None:
        self.tx, self.rx = tx, rx
        self.max_turn = min(impairments.frequency_offset, math.pi)
        links, samples, pilots, width = ops.dims(record.y)
        self._pilots = pilots
        self._width = width

        # Whiten the beams that hear one pilot.
        split = record.split[0][None]  # the same for all links
        whitener = impairments.whitener(ops.matrix_transpose(record.rx_weights), split)
        self._sent = record.tx_weights
        self._heard_on = ops.matmul(whitener, record.rx_weights, transpose_a=True)
        is_new = ops.cast(power(ops.diag_part(whitener)) > 0, no.dtype)  # [..., pilots, width]
        self.num_measurements = ops.sum(is_new, [1, 2])
        y = ops.sum(record.y[..., None] * whitener[:, None], 3)
        y = ops.reshape(y, [links, samples, pilots * width])

        # Bring each link to a scale near 1.
        level = ops.maximum(mean_amplitude(y, [1, 2])[:, 0, 0], root(no))
        self.scale = ops.stop_gradient(ops.maximum(level, 1e-30))
        self.y = scaled(y, 1 / self.scale[:, None, None])
        self.no = ops.square(root(no) / self.scale) + 100 * ops.eps(no)

        # Each end's factor of the conjugate signatures on the grid, and their energy ‖s‖².
        tx_grid = ops.conj(each_row(self._sent, tx.grid))  # [1 or links, pilots, tx points]
        rx_grid = ops.conj(each_row(self._heard_on, rx.grid))  # [..., pilots, width, rx points]
        rx_power = ops.sum(power(rx_grid), 2)
        # [1 or links, rx points, tx points]
        energy = ops.matmul(rx_power, power(tx_grid), transpose_a=True)
        energy = energy + UNLIT * ops.mean(energy, [1, 2], keepdims=True) + 1e-20
        self.energy = ops.reshape(energy, [-1, rx.num_points * tx.num_points])

        # A small receiver has far fewer antennas than grid points. It then takes fewer products to
        # match the transmitter's grid at each antenna, and to turn to the receiver's grid last.
        antennas = rx.grid.shape[-1]
        by_antennas = antennas * (pilots + rx.num_points)
        self._matches_antennas = bool(by_antennas < pilots * rx.num_points)
        self._tx_factor = ops.matrix_transpose(tx_grid)
        self._rx_factor = ops.conj(self._heard_on) if self._matches_antennas else rx_grid

    def of_links(self, pick: Pick) -> "Sensing":
        """Return the same model for only the links that `pick` selects."""

        def picked(x: Tensor) -> Tensor:
            return x if x.shape[0] == 1 else pick(x)  # all links may share one

        some = copy.copy(self)
        some.y = pick(self.y)
        some.no = pick(self.no)
        some.scale = pick(self.scale)
        some.num_measurements = picked(self.num_measurements)
        some.energy = picked(self.energy)
        some._sent = picked(self._sent)
        some._heard_on = picked(self._heard_on)
        some._tx_factor = picked(self._tx_factor)
        some._rx_factor = picked(self._rx_factor)
        return some

    def turned_back(self, turn: Tensor) -> Tensor:
        """Return y as it would be without a steady turn, [links], from pilot to pilot."""
        if not self.max_turn:
            return self.y
        return times(self.y, phasor(-turn[:, None, None] * self._pilot_numbers()))

    def coarse_turn(self) -> Tensor:
        """Return the turn, [links], at which one path explains the most.

        The turns from `-max_turn` to `max_turn` are tried at twice the pilots' resolution.
        """
        steps_each_way = math.ceil(self.max_turn * self._pilots / math.pi)
        zeros = ops.zeros_like(self.no)
        if not steps_each_way:
            return zeros

        def try_next(tried: Tensor, best_turn: Tensor, best_score: Tensor) -> tuple[Tensor, ...]:
            score = ops.max(self.scores(self.turned_back(tried)), 1)
            return (
                tried + self.max_turn / steps_each_way,
                ops.where(score > best_score, tried, best_turn),
                ops.maximum(score, best_score),
            )

        def goes_on(tried: Tensor, *_: Tensor) -> Tensor:
            return ops.any_of(ops.is_finite(tried))

        first = zeros - self.max_turn
        num_tries = 2 * steps_each_way + 1
        _, turn, _ = ops.repeat_while(goes_on, try_next, num_tries, first, zeros, zeros)
        return turn

    def turn_step(self, turn: Tensor, residual: Tensor) -> tuple[Tensor, Tensor]:
        """Return Gauss-Newton's step of the turn, and the score that it promises, each [links].

        `residual` has the shape of y. The gains take up any common phase, so time counts from the
        middle of the model's power.
        """
        model = self.turned_back(turn) - residual
        weights = ops.mean(power(model), 1) + 1e-20  # [links, measurements]
        time = self._pilot_numbers()
        middle = ops.sum(weights * time, 1, keepdims=True) / ops.sum(weights, 1, keepdims=True)
        lag = time - middle
        phase_error = ops.mean(ops.imag(ops.conj(model) * residual), 1)
        descent = ops.sum(lag * phase_error, 1)
        curvature = ops.sum(lag**2 * weights, 1) + self.no * (self._pilots / math.pi) ** 2
        most = 2 * self.max_turn  # which leaves room to pass ±π
        step = ops.clip(turn + descent / curvature, -most, most) - turn
        return step, step * descent

    def _pilot_numbers(self) -> Tensor:
        """Return the number of the pilot that each measurement belongs to, [measurements]."""
        return ops.cast(ops.arange(self._pilots * self._width) // self._width, self.no.dtype)

    def signatures(self, tx: Tensor, rx: Tensor) -> tuple[Tensor, Tensor]:
        """Return the signatures of some paths, and their slopes along the axes of the directions.

        Args:
            tx, rx: each end's `Manifold.responses`, [links, paths, 1 + axes, num_elements].

        Returns:
            [links, paths, measurements] and [links, paths, tx axes + rx axes, measurements].
        """
        sent = each_link(tx, self._sent)[..., None]  # [links, paths, 1 + tx axes, pilots, 1]
        heard = each_link(rx, self._heard_on)  # [links, paths, 1 + rx axes, pilots, width]
        signature_and_tx_slopes = times(sent, heard[:, :, :1])
        rx_slopes = times(sent[:, :, :1], heard[:, :, 1:])
        rows = ops.concat([signature_and_tx_slopes, rx_slopes], 2)
        rows = ops.reshape(rows, [*ops.dims(rows)[:3], self._pilots * self._width])
        return rows[:, :, 0], rows[:, :, 1:]

    def points(self, pair: Tensor) -> tuple[Tensor, Tensor]:
        """Return the tx point and the rx point of the pairs with these indices."""
        return pair % self.tx.num_points, pair // self.tx.num_points

    def signature_of_pair(self, pair: Tensor) -> Tensor:
        """Return the signature of one pair for each link, as [links, 1, measurements]."""
        tx_point, rx_point = self.points(pair)
        tx = ops.take(self.tx.grid, tx_point)[:, None, None]  # [links, 1, 1, num_elements]
        rx = ops.take(self.rx.grid, rx_point)[:, None, None]
        signature, _ = self.signatures(tx, rx)
        return signature

    def scores(self, residual: Tensor) -> Tensor:
        """Return how well each pair of grid points explains a residual r, as [links, pairs].

        A pair's *score* is the mean of `|sᴴr|²/‖s‖²` over the samples of r, which is
        [links, samples, measurements]. The match sᴴr factors into the two ends, so the dictionary
        of all pairs is never formed.
        """
        links, samples, _ = ops.dims(residual)
        residual = ops.reshape(residual, [links, samples, self._pilots, self._width])
        # [links, pilots, samples, rx points or antennas]
        at_rx = ops.transpose(residual, [0, 2, 1, 3]) @ self._rx_factor
        at_rx = ops.transpose(at_rx, [0, 2, 3, 1])  # [links, samples, rx, pilots]
        match = each_link(at_rx, self._tx_factor)  # [links, samples, rx, tx points]
        if self._matches_antennas:
            match = ops.conj(self.rx.grid) @ match  # [links, samples, rx points, tx points]
        mean_power = ops.mean(power(match), 1)
        return ops.reshape(mean_power, [links, self.energy.shape[1]]) / self.energy
