"""Which levels a tree search visits, and how to choose them for a budget of pilots."""

import functools
import itertools
import math
from collections.abc import Sequence
from typing import Generic, NamedTuple, TypeAlias, TypeVar

import numpy as np

from sionna_hcb import _checks
from sionna_hcb.codebook.lineage import ancestors, descendants, middle_leaves
from sionna_hcb.codebook.tree import Tree, beams_at_once

BRANCHES = (1, 2, 3, 4, 6, 8)  # that a planner tries
# A wide beam adds up several paths, which can cancel at any SNR. This is the chance that the best
# path's pair then comes second; that it comes later falls with the square of the branches kept.
MULTIPATH_RISK = 0.02
# A wide beam's edges are soft, so an edge is better left to the narrow beams. This is the chance
# of a wrong turn if wide beams decided all the edges of one end, and it falls likewise.
EDGE_RISK = 0.2
MAX_SAMPLED_BEAMS = 255  # the narrow beams over which a level's mean gain is taken


class Step(NamedTuple):
    """One step of a plan: measure all pairs of beams under the pairs kept, and keep the strongest.

    Attributes:
        tx_level: the level of the transmit beams, counted from the widest.
        rx_level: the level of the receive beams.
        num_branches: how many pairs go on to the next step.
    """

    tx_level: int
    rx_level: int
    num_branches: int = 1


Plan = tuple[Step, ...]
GivenPlan: TypeAlias = Sequence[Sequence[int]] | np.ndarray  # as a user writes it
StepKind = TypeVar("StepKind")

_ROOT = Step(-1, -1)  # stands before the first step


class Rated(NamedTuple, Generic[StepKind]):
    """A plan with its cost. These sort by their pilots, and then by their risk.

    Attributes:
        pilots: how many the plan sends.
        risk: roughly the chance that it loses the best pair. See `Planner.within`.
        plan: the steps.
    """

    pilots: int
    risk: float
    plan: tuple[StepKind, ...]

    def then(self, step: StepKind, pilots: int, risk: float) -> "Rated[StepKind]":
        """Return this plan with one more step, which adds these pilots and this risk."""
        return Rated(self.pilots + pilots, self.risk + risk, (*self.plan, step))


class Planner:
    """Makes plans for a pair of codebooks, and says what they cost.

    Attributes:
        books: the (tx, rx) codebooks.
        parallel: whether several receive beams hear one pilot.
        width: `width(book, above, below)` is how many beams of the level `below` lie under one
            of the level `above`.
    """

    def __init__(self, tx: Tree, rx: Tree, parallel: bool) -> None:
        self.books = (tx, rx)
        self.parallel = parallel
        self.width = functools.cache(_width)

    def at_once_on(self, rx_level: int) -> int:
        """Return how many receive beams of this level hear one pilot."""
        return beams_at_once(self.books[1], rx_level) if self.parallel else 1

    def pilots(self, plan: Sequence[Step]) -> list[int]:
        """Return how many pilots each step of a plan sends."""
        return [self._cost(before, step)[0] for before, step in itertools.pairwise([_ROOT, *plan])]

    def level_by_level(self, num_branches: int) -> Plan:
        """Return the paper's plan: both ends go down together, and then the deeper one alone."""
        tx_last = len(self.books[0].levels) - 1
        rx_last = len(self.books[1].levels) - 1
        steps = [[min(k, tx_last), min(k, rx_last)] for k in range(max(tx_last, rx_last) + 1)]
        return self.checked(steps, num_branches)

    def checked(self, steps: GivenPlan, num_branches: int) -> Plan:
        """Check a user's plan, and return it without the steps that have nothing to choose.

        A step that does not say how many pairs it keeps takes `num_branches`.
        """
        remedy = "give steps (tx_level, rx_level) or (tx_level, rx_level, num_branches)"
        if not np.iterable(steps) or any(np.shape(step) not in ((2,), (3,)) for step in steps):
            raise _checks.refuse("plan", steps, remedy)
        plan = [_ROOT]
        for given in steps:
            before = plan[-1]
            tx, rx = self.checked_levels(given, before, steps)
            kept = given[2] if len(given) == 3 else num_branches
            kept = _checks.integer("num_branches", kept, 1, _checks.MAX_BRANCHES)
            _, pairs = self._cost(before, Step(tx, rx))
            if pairs > before.num_branches:
                plan.append(Step(tx, rx, min(kept, pairs)))
        if len(plan) == 1 and any(book.levels[-1].num_beams > 1 for book in self.books):
            raise _checks.refuse("plan", steps, "give at least one step with beams to choose from")
        return tuple(plan[1:])

    def checked_levels(
        self, step: Sequence[int], before: Sequence[int], plan: GivenPlan
    ) -> tuple[int, int]:
        """Check the two levels of a user's step, and return them counted from the widest."""
        tx = _checked_level(step[0], self.books[0])
        rx = _checked_level(step[1], self.books[1])
        if tx < before[0] or rx < before[1]:
            raise _checks.refuse("plan", plan, "go from wide levels to narrow ones")
        return tx, rx

    def within(self, budget: int) -> Plan:
        """Return the plan of at most so many pilots with the least risk, or () if none fits.

        On a Rayleigh path at 0 dB, noise pushes the right pair out of the b strongest of M with
        a chance near (1/b + … + 1/(M - 1))/G, where G is the pair's gain. A plan's *risk* is the
        sum over its steps of that, `MULTIPATH_RISK` and `EDGE_RISK`, plus the share of gain lost
        if it stops above the last levels.
        """
        tx_gains, tx_shares = gains_and_shares(self.books[0])
        rx_gains, rx_shares = gains_and_shares(self.books[1])
        finished = []
        for last, plans in self._fronts(budget, tx_gains, rx_gains).items():
            if last == _ROOT or last.num_branches > 1:
                continue
            log_share = math.log(tx_shares[last.tx_level] * rx_shares[last.rx_level])
            finished += [rated._replace(risk=rated.risk - log_share) for rated in plans]
        if not finished:
            return ()
        return min(finished, key=lambda rated: (rated.risk, rated.pilots, rated.plan)).plan

    def _fronts(
        self, budget: int, tx_gains: list[float], rx_gains: list[float]
    ) -> dict[Step, list[Rated[Step]]]:
        """Return, for each last step, the plans that no other beats in both pilots and risk.

        This is dynamic programming, from wide levels to narrow ones.
        """
        fronts: dict[Step, list[Rated[Step]]] = {_ROOT: [Rated(0, 0.0, ())]}
        for tx, rx in itertools.product(range(len(tx_gains)), range(len(rx_gains))):
            gain = tx_gains[tx] * rx_gains[rx]
            earlier = [step for step in fronts if step.tx_level <= tx and step.rx_level <= rx]
            options: dict[Step, list[Rated[Step]]] = {}
            for before in earlier:
                pilots, pairs = self._cost(before, Step(tx, rx))
                if pairs <= before.num_branches:  # the step has nothing to choose
                    continue
                affordable = [rated for rated in fronts[before] if rated.pilots + pilots <= budget]
                tx_edges = _soft_edges(tx_gains, before.tx_level, tx)
                rx_edges = _soft_edges(rx_gains, before.rx_level, rx)
                wide_beam_risk = MULTIPATH_RISK + EDGE_RISK * (tx_edges + rx_edges)
                for kept in [count for count in BRANCHES if count < pairs]:
                    noise_risk = sum(1 / m for m in range(kept, min(pairs, 4 * budget))) / gain
                    risk = noise_risk + wide_beam_risk / kept**2
                    step = Step(tx, rx, kept)
                    extended = [rated.then(step, pilots, risk) for rated in affordable]
                    options.setdefault(step, []).extend(extended)
            fronts |= {step: unbeaten(plans) for step, plans in options.items() if plans}
        return fronts

    def share_of_gain(self, plan: Sequence[Sequence[int]]) -> float:
        """Return the mean share of the best pair's gain that is left where this plan stops."""
        if not plan:
            return 1
        tx_level, rx_level = plan[-1][:2]
        _, tx_shares = gains_and_shares(self.books[0])
        _, rx_shares = gains_and_shares(self.books[1])
        return tx_shares[tx_level] * rx_shares[rx_level]

    def _cost(self, before: Step, step: Step) -> tuple[int, int]:
        """Return the pilots that a step sends, and the pairs that it hears."""
        tx_width = self.width(self.books[0], before.tx_level, step.tx_level)
        rx_width = self.width(self.books[1], before.rx_level, step.rx_level)
        num_tx = before.num_branches * tx_width
        pilots_per_tx = math.ceil(rx_width / self.at_once_on(step.rx_level))
        return num_tx * pilots_per_tx, num_tx * rx_width


def _width(book: Tree, above: int, below: int) -> int:
    return descendants(book, above, below).shape[1]


def _checked_level(level: int, book: Tree) -> int:
    depth = len(book.levels)
    return _checks.integer("a level of plan", level, -depth, depth - 1) % depth


def is_wide(gains: list[float], level: int) -> bool:
    """Return whether a level's mean gain is below 1/√2 of the narrow beams'."""
    return gains[level] < gains[-1] / 2**0.5


def _soft_edges(gains: list[float], above: int, level: int) -> float:
    """Return the share of the edges between beamwidths that a step leaves to wide beams."""
    if not is_wide(gains, level):
        return 0.0
    gain_above = gains[above] if above >= 0 else 0.0
    return max(0, gains[level] - gain_above) / gains[-1]


def unbeaten(plans: list[Rated[StepKind]]) -> list[Rated[StepKind]]:
    """Return the Pareto front: the plans that no other beats in both pilots and risk."""
    front: list[Rated[StepKind]] = []
    for rated in sorted(plans):
        if not front or rated.risk < front[-1].risk:
            front.append(rated)
    return front


def gains_and_shares(book: Tree) -> tuple[list[float], list[float]]:
    """Return each level's mean gain, and the share of gain that is left by stopping there.

    The means are over paths in the middle of narrow beams. A search that stops at a wide beam
    takes the narrow beam in its middle, whose gain is compared with that of the right one.
    """
    last = book.levels[-1]
    stride = math.ceil(last.num_beams / MAX_SAMPLED_BEAMS)
    if stride % 2 == 0:
        stride += 1
    sampled = np.arange(0, last.num_beams, stride)
    response = book.geometry.at(last.cells.centers[sampled])
    if book.depth is not None:
        response = last.vectors[sampled] * book.geometry.num_elements**0.5

    def mean_gain(vectors: np.ndarray) -> float:
        return float(np.mean(np.abs(np.sum(response * vectors.conj(), axis=1)) ** 2)) + 1e-9

    gains = []
    middle_gains = []
    for level, above in enumerate(ancestors(book)[:, sampled]):
        middle = middle_leaves(book, level)[above]
        gains.append(mean_gain(book.levels[level].vectors[above]))
        middle_gains.append(mean_gain(last.vectors[middle]))
    return gains, [min(1, gain / middle_gains[-1]) for gain in middle_gains]
