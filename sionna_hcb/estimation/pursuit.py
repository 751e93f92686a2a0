"""Orthogonal matching pursuit, with the directions refined off the grid after each new path.

All samples share the directions, and each has its own gains. Each round

1. fits the gains, under a normal prior whose power each path learns (Tipping, 2001);
2. moves all directions by one Gauss-Newton step (compare Mamandipoor, Ramasamy and Madhow, 2016);
3. adds the pair of the grid that best explains the residual, if that is more than noise.

Under a frequency offset, the turn from pilot to pilot is one more parameter of the second step.
"""

from statistics import NormalDist
from typing import NamedTuple

from sionna_hcb.backend import ops
from sionna_hcb.backend.linalg import adjoint, power, scaled
from sionna_hcb.backend.types import Tensor
from sionna_hcb.estimation.sensing import Sensing
from sionna_hcb.pilots.pilots import noise_ceiling

# Chosen on CDL-B and UMa, and on rows of 16 with two and five paths.
FIRST_FALSE_ALARM = 5e-4  # the chance that noise alone passes each test for a first path
FALSE_ALARM = 0.05  # and for a further one
MAX_STEP = 0.25  # beamwidths
DAMPING = 1e-3
SETTLED = 0.1  # of the noise: a step that promises less is not worth another round
ROOMS = 5, 12  # a round costs the square of the room for paths, which therefore grows in stages


class Alarm:
    """The thresholds, in normal deviations, that noise passes with a given chance.

    Attributes:
        anywhere: for the best of `num_pairs` pairs of the grid.
        overall: for a single test, on the power of the whole residual.
    """

    def __init__(self, chance: float, num_pairs: float) -> None:
        self.anywhere = -NormalDist().inv_cdf(chance / num_pairs)
        self.overall = -NormalDist().inv_cdf(chance)


class Rules:
    """When a pursuit adds a path, and when it stops.

    Attributes:
        max_paths: the most paths that are kept.
        off_grid: whether directions are refined. Without that, the pursuit is plain OMP.
        first, further: the thresholds for the first path, and for each later one.
    """

    def __init__(self, max_paths: int, off_grid: bool, num_pairs: float) -> None:
        self.max_paths = max_paths
        self.off_grid = off_grid
        self.first = Alarm(FIRST_FALSE_ALARM, num_pairs)
        self.further = Alarm(FALSE_ALARM, num_pairs)


class Paths(NamedTuple):
    """The paths found so far. Their *room* is the number of places, which need not all be filled.

    Attributes:
        tx, rx: [links, room], the points of each end's grid.
        offset: [links, room, tx axes + rx axes], from those points, in beamwidths.
        power: [links, room], that of each gain's prior, and 0 for an empty place.
        turn: [links], the phase from pilot to pilot, which all paths of a link share.
    """

    tx: Tensor
    rx: Tensor
    offset: Tensor
    power: Tensor
    turn: Tensor

    def with_room(self, room: int) -> "Paths":
        """Return the same paths, with empty places added up to `room`."""

        def padded(x: Tensor) -> Tensor:
            links, size, *axes = ops.dims(x)
            return ops.concat([x, ops.zeros([links, room - size, *axes], x.dtype)], 1)

        return Paths(
            padded(self.tx), padded(self.rx), padded(self.offset), padded(self.power), self.turn
        )


class Fit(NamedTuple):
    """The gains of some paths, and all that follows from them.

    Attributes:
        gain: [links, room, samples].
        residual: [links, samples, measurements], what the paths leave unexplained.
        power: [links, room], the power that each path has learned.
        signatures: [links, room, measurements].
        slopes: [links, room, axes, measurements], the signatures' derivatives by the offsets.
        covariance: [links, room, room], that of the gains, over the noise.
    """

    gain: Tensor
    residual: Tensor
    power: Tensor
    signatures: Tensor
    slopes: Tensor
    covariance: Tensor


class Pursuit:
    """The pursuit of each link's paths, in the measurements of a `Sensing`."""

    def __init__(self, sensing: Sensing, rules: Rules) -> None:
        self.sensing = sensing
        self._rules = rules
        self._max_paths = rules.max_paths
        self._num_axes = sensing.tx.num_axes + sensing.rx.num_axes
        self._refines = rules.off_grid and self._num_axes > 0

    def run(self) -> tuple[Paths, Tensor]:
        """Return the paths and their gains, [links, max_paths, samples].

        The last round stands outside the loop, so that it has a gradient.
        """
        links = ops.dims(self.sensing.y)[0]
        real = self.sensing.no.dtype
        none = ops.zeros([links, 0], ops.int32)
        offset = ops.zeros([links, 0, self._num_axes], real)
        turn = self.sensing.coarse_turn()
        paths = Paths(none, none, offset, ops.zeros([links, 0], real), turn)
        busy = ops.zeros([links], real) == 0
        for room in [*(room for room in ROOMS if room < self._max_paths), self._max_paths]:
            paths, busy = self._fill(paths.with_room(room), busy)
        if self._refines:
            paths = paths._replace(offset=paths.offset + self._step(self._fit(paths))[0])
        return paths, self._fit(paths).gain

    def responses(self, paths: Paths) -> tuple[Tensor, Tensor]:
        """Return both ends' responses with their slopes, [links, room, 1 + axes, num_elements]."""
        tx, rx = self.sensing.tx, self.sensing.rx
        tx_offset, rx_offset = self.offsets(paths)
        return tx.responses(paths.tx, tx_offset), rx.responses(paths.rx, rx_offset)

    def offsets(self, paths: Paths) -> tuple[Tensor, Tensor]:
        """Return the transmitter's and the receiver's offsets, each [links, room, its axes]."""
        split = self.sensing.tx.num_axes
        return paths.offset[..., :split], paths.offset[..., split:]

    def _fill(self, paths: Paths, busy: Tensor) -> tuple[Paths, Tensor]:
        """Run rounds until each link is done, or has filled this room and may need more.

        `busy`, [links], marks the links that are not done, and is returned with the paths.
        """
        room = paths.power.shape[1]

        def is_active(paths: Paths, busy: Tensor) -> Tensor:
            return busy if room == self._max_paths else busy & (paths.power[:, -1] == 0)

        def one_round(paths: Paths, busy: Tensor) -> tuple[Paths, Tensor]:
            active = is_active(paths, busy)
            (after, goes_on) = self._round(paths)
            pairs = zip(after, paths, strict=True)
            kept = (
                ops.where(ops.reshape(active, [-1] + [1] * (a.ndim - 1)), a, b) for a, b in pairs
            )
            return Paths(*kept), ops.where(active, goes_on, busy)

        most = (2 if self._refines or self.sensing.max_turn else 1) * room + 4
        paths, busy = ops.repeat_while(
            lambda *state: ops.any_of(is_active(*state)), one_round, most, paths, busy
        )
        return paths, busy

    def _round(self, paths: Paths) -> tuple[Paths, Tensor]:
        """Return the paths after one round, and whether each link needs another."""
        sensing = self.sensing
        fit = self._fit(paths)
        offset = paths.offset
        promised = ops.zeros_like(sensing.no)
        if self._refines:
            step, promised = self._step(fit)
            offset = offset + step
        turn = paths.turn
        if sensing.max_turn:
            step, more = sensing.turn_step(turn, fit.residual)
            turn = turn + step
            promised = promised + more
        tx, rx, score, energy = sensing.best_pair(fit.residual)
        count = ops.sum(ops.cast(paths.power > 0, ops.int32), 1)
        is_more = ops.where(
            count > 0,
            self._is_more_than_noise(fit, score, count, self._rules.further),
            self._is_more_than_noise(fit, score, count, self._rules.first),
        )
        stands_out = is_more & (count < self._max_paths)
        # What a path that is not yet in its place leaves behind is no new path.
        is_next = ops.arange(paths.power.shape[1]) == count[:, None]
        is_new = is_next & (stands_out & (score > promised))[:, None]
        after = Paths(
            ops.where(is_new, tx[:, None], paths.tx),
            ops.where(is_new, rx[:, None], paths.rx),
            offset,
            ops.where(is_new, (score / energy)[:, None], fit.power),
            turn,
        )
        return after, stands_out | (promised > SETTLED * sensing.no)

    def _is_more_than_noise(self, fit: Fit, score: Tensor, count: Tensor, alarm: Alarm) -> Tensor:
        """Return whether the residual of `count` paths holds more than noise, [links].

        One strong path shows in the best score, and many weak ones in the residual's power.
        """
        sensing = self.sensing
        samples = ops.cast(ops.dims(sensing.y)[1], score.dtype)
        left = samples * ops.maximum(sensing.num_measurements - ops.cast(count, score.dtype), 1)
        spread = ops.sum(power(fit.residual), [1, 2]) / left
        is_strong = score > sensing.no * noise_ceiling(samples, alarm.anywhere)
        return is_strong | (spread > sensing.no * noise_ceiling(left, alarm.overall))

    def _fit(self, paths: Paths) -> Fit:
        """Fit the gains of the paths, by regularised least squares."""
        y = self.sensing.turned_back(paths.turn)
        no = self.sensing.no[:, None]
        present = paths.power > 0
        signatures, slopes = self.sensing.signatures(*self.responses(paths))
        signatures = scaled(signatures, ops.cast(present, no.dtype)[..., None])
        gram = ops.matmul(ops.conj(signatures), signatures, transpose_b=True)
        ridge = 100 * ops.eps(no) * ops.real(ops.diag_part(gram))
        if self._rules.off_grid:
            ridge = ridge + no / ops.maximum(paths.power, 1e-12)
        identity = ops.eye(gram.shape[-1], gram.dtype)
        ridge = scaled(identity, ops.where(present, ridge + 1e-12, ops.ones_like(ridge))[..., None])
        covariance = ops.solve_positive(gram + ridge, identity + ops.zeros_like(gram))
        gain = covariance @ ops.matmul(ops.conj(signatures), y, transpose_b=True)
        learned = ops.mean(power(gain), -1) + no * ops.real(ops.diag_part(covariance))
        learned = ops.where(present, ops.maximum(learned, 1e-12), paths.power)
        residual = y - ops.matmul(gain, signatures, transpose_a=True)
        return Fit(gain, residual, learned, signatures, slopes, covariance)

    def _step(self, fit: Fit) -> tuple[Tensor, Tensor]:
        """Return Gauss-Newton's step of the offsets, and the score [links] that it promises.

        The gains are projected out. The step is [links, room, axes].
        """
        links, _, _, size = ops.dims(fit.slopes)
        room, axes = fit.slopes.shape[1:3]  # which a graph always knows
        samples = ops.cast(ops.dims(fit.gain)[-1], self.sensing.no.dtype)
        no = self.sensing.no
        slopes = ops.reshape(fit.slopes, [links, room * axes, size])
        overlap = ops.matmul(ops.conj(slopes), slopes, transpose_b=True)
        explained = ops.matmul(ops.conj(slopes), fit.signatures, transpose_b=True)
        each_axis = ops.take(fit.gain, [k // axes for k in range(room * axes)], axis=1)
        weights = ops.matmul(ops.conj(each_axis), each_axis, transpose_b=True)
        curvature = ops.real((overlap - explained @ fit.covariance @ adjoint(explained)) * weights)
        prior = no[:, None] / (2 * MAX_STEP**2)
        damping = DAMPING * ops.real(ops.diag_part(overlap * weights)) + prior
        curvature = curvature + ops.eye(room * axes, no.dtype) * damping[..., None]
        match = ops.matmul(ops.conj(slopes), fit.residual, transpose_b=True)
        descent = ops.sum(ops.real(ops.conj(each_axis) * match), -1)
        step = ops.solve_positive(curvature, descent[..., None])[..., 0]
        step = ops.clip(
            ops.where(ops.is_finite(step), step, ops.zeros_like(step)), -MAX_STEP, MAX_STEP
        )
        return ops.reshape(step, [links, room, axes]), ops.sum(step * descent, 1) / samples
