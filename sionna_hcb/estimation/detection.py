"""Finding new paths in a residual: one search of the grid, and the tests against noise.

A search takes the best pair of grid points. It then lowers every other pair's score by as much as
that path could have leaked into it. A pair that still stands out is a path of its own, so one
search can give several.
"""

from statistics import NormalDist
from typing import NamedTuple

from sionna_hcb.backend import inputs, ops
from sionna_hcb.backend.types import Tensor
from sionna_hcb.estimation.fit import Paths
from sionna_hcb.estimation.sensing import Sensing
from sionna_hcb.pilots.pilots import noise_ceiling

# Chosen on CDL-B and UMa, and on rows of 16 with two and five paths.
FIRST_FALSE_ALARM = 5e-4  # the chance that noise alone passes each test for a first path
FALSE_ALARM = 0.05  # and for a further one
PATHS_PER_SEARCH = 4
LEAST_SHARE = 0.4  # of the best score: a weaker pair waits until the stronger paths are refined
REFINED_GAIN = 2  # how much more a path will explain off the grid than its score on it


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


class Found(NamedTuple):
    """The paths after a search, and whether the residual held more than noise, [links]."""

    paths: Paths
    stands_out: Tensor


class _Taking(NamedTuple):
    """The state of a search while it takes one path after another.

    Attributes:
        paths: all paths so far.
        amplitudes: [links, pairs], the roots of the scores, less what the new paths may explain.
        misfit: [links], the power that the residual is expected to keep.
        pair: [links], the pair that was looked at last.
        was_taken: [links], whether that became a path.
    """

    paths: Paths
    amplitudes: Tensor
    misfit: Tensor
    pair: Tensor
    was_taken: Tensor


class GridSearch:
    """One search of the grid, for the residual [links, samples, measurements] of some paths."""

    def __init__(self, sensing: Sensing, rules: Rules, residual: Tensor) -> None:
        self._sensing = sensing
        self._rules = rules
        self._scores = sensing.scores(residual)
        self._energies = ops.broadcast_to(sensing.energy, ops.dims(self._scores))
        self._samples = ops.cast(ops.dims(residual)[1], sensing.no.dtype)

    def add_to(self, paths: Paths, misfit: Tensor, promised: Tensor, several: bool) -> Found:
        """Add the paths that stand out, as far as there is room.

        Args:
            paths: those that left the residual.
            misfit: [links], the residual's summed power.
            promised: [links], the score that refining those paths will remove. What a path that
                is not yet in its place leaves behind is no new path, so a new one must pass this.
            several: whether to take more than one path.
        """
        best = ops.max(self._scores, 1)
        stands_out = self._is_more_than_noise(paths, best, misfit)
        amplitudes = ops.sqrt(self._scores)  # a search has no gradient, so 0 needs no guard
        state = self._take_best(paths, amplitudes, misfit, stands_out & (best > promised))

        # A further path costs as much as searching one sample, so it pays only with several.
        num_samples = inputs.shape(self._sensing.y)[1] or PATHS_PER_SEARCH
        most_further = min(PATHS_PER_SEARCH, num_samples) - 1
        if several and most_further:
            least = ops.maximum(promised, LEAST_SHARE * best)
            (state,) = ops.repeat_while(
                lambda state: ops.any_of(state.was_taken),
                lambda state: (self._take_further(state, least),),
                most_further,
                state,
            )
        return Found(state.paths, stands_out)

    def _take_further(self, state: _Taking, least: Tensor) -> _Taking:
        """Discount the path that was taken last, and take the next if its score passes `least`."""
        signature = self._sensing.signature_of_pair(state.pair)
        squared_gain = ops.take_each(self._scores, state.pair) / ops.take_each(
            self._energies, state.pair
        )
        leaked = ops.sqrt(self._sensing.scores(signature) * squared_gain[:, None])
        amplitudes = ops.maximum(state.amplitudes - leaked, 0)

        score = ops.square(ops.max(amplitudes, 1))
        is_path = self._is_more_than_noise(state.paths, score, state.misfit) & (score > least)
        return self._take_best(state.paths, amplitudes, state.misfit, state.was_taken & is_path)

    def _take_best(
        self, paths: Paths, amplitudes: Tensor, misfit: Tensor, is_path: Tensor
    ) -> _Taking:
        """Put the pair with the largest amplitude into the next free place, where it is a path."""
        pair = ops.argmax(amplitudes)
        tx_point, rx_point = self._sensing.points(pair)
        squared_gain = ops.square(ops.max(amplitudes, 1)) / ops.take_each(self._energies, pair)
        room = paths.power.shape[1]
        is_next_place = ops.arange(room) == paths.num_paths[:, None]  # [links, room]
        is_new = is_next_place & is_path[:, None]
        paths = paths._replace(
            tx=ops.where(is_new, tx_point[:, None], paths.tx),
            rx=ops.where(is_new, rx_point[:, None], paths.rx),
            power=ops.where(is_new, squared_gain[:, None], paths.power),
        )
        explained = REFINED_GAIN * self._samples * ops.take_each(self._scores, pair)
        return _Taking(paths, amplitudes, misfit - explained, pair, ops.any_of(is_new, 1))

    def _is_more_than_noise(self, paths: Paths, score: Tensor, misfit: Tensor) -> Tensor:
        """Return whether the residual of these paths holds more than noise, [links].

        One strong path shows in the best score, and many weak ones in the residual's power.
        """
        no = self._sensing.no
        freedom = degrees_of_freedom(self._sensing, paths)

        def passes(alarm: Alarm) -> Tensor:
            is_strong = score > no * noise_ceiling(self._samples, alarm.anywhere)
            is_loud = misfit / freedom > no * noise_ceiling(freedom, alarm.overall)
            return is_strong | is_loud

        is_first = paths.num_paths == 0
        return ops.where(is_first, passes(self._rules.first), passes(self._rules.further))


def degrees_of_freedom(sensing: Sensing, paths: Paths) -> Tensor:
    """Return how many values of noise the residual of these paths holds, [links]."""
    real = sensing.no.dtype
    samples = ops.cast(ops.dims(sensing.y)[1], real)
    return samples * ops.maximum(sensing.num_measurements - ops.cast(paths.num_paths, real), 1)
