"""Orthogonal matching pursuit, with the directions refined off the grid between its searches.

Each round

1. fits the gains of the paths so far;
2. moves all their directions by one Gauss-Newton step;
3. searches the grid, and adds the paths that explain more of the residual than noise would.

Under a frequency offset, the turn from pilot to pilot is one more parameter of the second step.
A link that has finished takes no part in later rounds, and one that has all its paths searches no
more.
"""

from typing import NamedTuple

from sionna_hcb.backend import ops
from sionna_hcb.backend.types import Pick, Tensor
from sionna_hcb.estimation.detection import Found, GridSearch, Rules, degrees_of_freedom
from sionna_hcb.estimation.fit import Fit, Paths, fit_gains, gauss_newton_step
from sionna_hcb.estimation.sensing import Sensing

# Chosen on CDL-B and UMa, and on rows of 16 with two and five paths.
ROOMS = 5, 12  # a round costs the square of the room for paths, which therefore grows in stages
# A step that promises less than this share of the noise is not worth another round. The noise
# puts an error into each path, so with many paths the share is counted for each.
SETTLED = 0.1
SETTLED_PER_PATH = 0.025
# Paths that lie close together can overshoot in turn for ever. So the steps of a link shrink by
# the first factor whenever its fit gets worse, and otherwise grow back by the second.
BRAKE = 0.5
RELEASE = 1.2


class Progress(NamedTuple):
    """How far the pursuit of each link has come.

    Attributes:
        paths: those found so far.
        misfit: [links], the power of the residual in the last round.
        pace: [links], the share of a Gauss-Newton step that is taken.
        is_busy: [links], whether the link needs another round.
    """

    paths: Paths
    misfit: Tensor
    pace: Tensor
    is_busy: Tensor


class Pursuit:
    """The pursuit of each link's paths, in the measurements of a `Sensing`."""

    def __init__(self, sensing: Sensing, rules: Rules) -> None:
        self._sensing = sensing
        self._rules = rules
        self._num_axes = sensing.tx.num_axes + sensing.rx.num_axes
        self._refines = rules.off_grid and self._num_axes > 0

    def run(self) -> tuple[Paths, Tensor]:
        """Return the paths and their gains, [links, max_paths, samples]."""
        max_paths = self._rules.max_paths
        progress = self._start()
        for room in [*(room for room in ROOMS if room < max_paths), max_paths]:
            progress = self._fill(progress._replace(paths=progress.paths.with_room(room)))

        # The loops have no gradient, so one last step stands outside them. Near the solution, the
        # gradient of a full step is that of the solution itself.
        paths = progress.paths
        if self._refines:
            step, _ = gauss_newton_step(self._fit(self._sensing, paths), self._sensing.no)
            held_back = ops.stop_gradient((1 - progress.pace[:, None, None]) * step)
            paths = paths._replace(offset=paths.offset + step - held_back)
        return paths, self._fit(self._sensing, paths).gain

    def _start(self) -> Progress:
        """Return the state before the first round, with no room for any path."""
        no = self._sensing.no
        links = ops.dims(no)[0]
        no_points = ops.zeros([links, 0], ops.int32)
        paths = Paths(
            tx=no_points,
            rx=no_points,
            offset=ops.zeros([links, 0, self._num_axes], no.dtype),
            power=ops.zeros([links, 0], no.dtype),
            turn=self._sensing.coarse_turn(),
        )
        ones = ops.ones_like(no)
        return Progress(paths, misfit=float("inf") * ones, pace=ones, is_busy=ones > 0)

    def _fill(self, progress: Progress) -> Progress:
        """Run rounds until each link is done, or has filled its room and may need more."""
        room = progress.paths.power.shape[1]

        def is_active(progress: Progress) -> Tensor:
            if room == self._rules.max_paths:
                return progress.is_busy
            return progress.is_busy & (progress.paths.num_paths < room)

        rounds_per_path = 2 if self._refines or self._sensing.max_turn else 1
        (progress,) = ops.repeat_while(
            lambda state: ops.any_of(is_active(state)),
            lambda state: (ops.update_rows(is_active(state), self._round, state),),
            rounds_per_path * room + 4,
            progress,
        )
        return progress

    def _round(self, pick: Pick, progress: Progress) -> Progress:
        """Run one round for the links that `pick` selects, whose progress this is."""
        sensing = self._sensing.of_links(pick)
        fit = self._fit(sensing, progress.paths)
        got_worse = fit.misfit > progress.misfit
        pace = ops.where(got_worse, BRAKE * progress.pace, ops.minimum(RELEASE * progress.pace, 1))
        paths, promised = self._refined(sensing, progress.paths, fit, pace)

        # What no path explains disturbs the directions as noise does.
        disturbance = ops.maximum(fit.misfit / degrees_of_freedom(sensing, paths), sensing.no)
        share = ops.maximum(SETTLED_PER_PATH * ops.cast(paths.num_paths, pace.dtype), SETTLED)
        is_unsettled = promised > share * disturbance

        def search(pick: Pick, found: Found) -> Found:
            grid = GridSearch(sensing.of_links(pick), self._rules, pick(fit.residual))
            return grid.add_to(found.paths, pick(fit.misfit), pick(promised), self._refines)

        has_room = paths.num_paths < self._rules.max_paths
        found = ops.update_rows(has_room, search, Found(paths, ops.zeros_like(has_room)))
        return Progress(found.paths, fit.misfit, pace, found.stands_out | is_unsettled)

    def _refined(
        self, sensing: Sensing, paths: Paths, fit: Fit, pace: Tensor
    ) -> tuple[Paths, Tensor]:
        """Return the paths after one step, and the score [links] that the step promises."""
        paths = paths._replace(power=fit.power)
        promised = ops.zeros_like(sensing.no)
        if self._refines:
            step, of_full_step = gauss_newton_step(fit, sensing.no)
            paths = paths._replace(offset=paths.offset + pace[:, None, None] * step)
            promised = pace * of_full_step
        if sensing.max_turn:
            step, of_turn = sensing.turn_step(paths.turn, fit.residual)
            paths = paths._replace(turn=paths.turn + step)
            promised = promised + of_turn
        return paths, promised

    def _fit(self, sensing: Sensing, paths: Paths) -> Fit:
        return fit_gains(sensing, paths, with_prior=self._rules.off_grid)
