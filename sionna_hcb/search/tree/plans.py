"""Which levels a tree search visits, and how to choose them for a budget of pilots."""

import functools
import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeVar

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
MAX_SAMPLED_BEAMS = 255


class Step(NamedTuple):
    """Measure all pairs of beams of these levels under the pairs kept, and keep the strongest."""

    tx_level: int
    rx_level: int
    num_branches: int = 1


Plan = tuple[Step, ...]
Steps = TypeVar("Steps")


class Planner:
    """Makes plans for a pair of codebooks, and says what they cost."""

    def __init__(self, tx: Tree, rx: Tree, parallel: bool) -> None:
        self.books = (tx, rx)
        self.parallel = parallel
        self.width = functools.cache(lambda *args: descendants(*args).shape[1])

    def at_once_on(self, rx_level: int) -> int:
        """The receive beams that hear one pilot."""
        return beams_at_once(self.books[1], rx_level) if self.parallel else 1

    def pilots(self, plan: Sequence[Step]) -> list[int]:
        """Of each step."""
        return [self._cost(*steps)[0] for steps in itertools.pairwise([_ROOT, *plan])]

    def level_by_level(self, num_branches: int) -> Plan:
        """The paper's: both ends go down together, and then the deeper tree goes on alone."""
        depths = [len(book.levels) for book in self.books]
        steps = [[min(k, depth - 1) for depth in depths] for k in range(max(depths))]
        return self.checked(steps, num_branches)

    def checked(self, steps: Any, num_branches: int) -> Plan:
        """A plan as a user writes it, without the steps that have nothing to choose."""
        remedy = "give steps (tx_level, rx_level) or (tx_level, rx_level, num_branches)"
        if not np.iterable(steps) or any(np.shape(step) not in ((2,), (3,)) for step in steps):
            raise _checks.refuse("plan", steps, remedy)
        plan = [_ROOT]
        for given in steps:
            tx, rx = self.checked_levels(given, plan[-1], steps)
            kept = [*given, num_branches][2]
            kept = _checks.integer("num_branches", kept, 1, _checks.MAX_BRANCHES)
            pairs = self._cost(plan[-1], Step(tx, rx))[1]
            if pairs > plan[-1].num_branches:
                plan.append(Step(tx, rx, min(kept, pairs)))
        if len(plan) == 1 and any(book.levels[-1].num_beams > 1 for book in self.books):
            raise _checks.refuse("plan", steps, "give at least one step with beams to choose from")
        return tuple(plan[1:])

    def checked_levels(self, step: Sequence[Any], before: Sequence[int], plan: Any) -> list[int]:
        """The two levels of a user's step, counted from the widest."""
        levels = [
            _checks.integer("a level of plan", level, -depth, depth - 1) % depth
            for level, depth in zip(step, (len(book.levels) for book in self.books), strict=False)
        ]
        if levels[0] < before[0] or levels[1] < before[1]:
            raise _checks.refuse("plan", plan, "go from wide levels to narrow ones")
        return levels

    def within(self, budget: int) -> Plan:
        """The plan of at most so many pilots with the least risk, by dynamic programming.

        On a Rayleigh path at 0 dB, noise pushes the right pair out of the b strongest of M with
        a chance near (1/b + … + 1/(M - 1))/G, where G is the pair's gain. A plan's risk is the
        sum of that and the two risks above over its steps, plus the share of gain lost if it
        stops above the last levels.
        """
        gains, shares = zip(*map(gains_and_shares, self.books), strict=True)
        # For each last step, the plans that no other beats in both pilots and risk.
        fronts: dict[Step, list[tuple[int, float, Plan]]] = {_ROOT: [(0, 0.0, ())]}
        for tx, rx in itertools.product(*(range(len(each)) for each in gains)):
            earlier = [s for s in fronts if s.tx_level <= tx and s.rx_level <= rx]
            options: dict[Step, list[tuple[int, float, Plan]]] = {}
            for before in earlier:
                pilots, pairs = self._cost(before, Step(tx, rx))
                edges = sum(map(_soft_edges, gains, before, (tx, rx)))
                for kept in (b for b in BRANCHES if b < pairs and pairs > before.num_branches):
                    noise = sum(1 / m for m in range(kept, min(pairs, 4 * budget)))
                    risk = noise / (gains[0][tx] * gains[1][rx])
                    risk += (MULTIPATH_RISK + EDGE_RISK * edges) / kept**2
                    step = Step(tx, rx, kept)
                    options.setdefault(step, []).extend(
                        (used + pilots, so_far + risk, (*plan, step))
                        for used, so_far, plan in fronts[before]
                        if used + pilots <= budget
                    )
            fronts |= {step: unbeaten(plans) for step, plans in options.items() if plans}
        ends = [
            (risk - math.log(shares[0][step.tx_level] * shares[1][step.rx_level]), used, plan)
            for step, plans in fronts.items()
            for used, risk, plan in plans
            if step.num_branches == 1 and plan
        ]
        return min(ends)[2] if ends else ()

    def share_of_gain(self, plan: Sequence[Sequence[int]]) -> float:
        """What is left of the best pair's gain, on average, by stopping where this plan does."""
        ends = zip(self.books, plan[-1], strict=False) if plan else ()
        return math.prod(gains_and_shares(book)[1][level] for book, level in ends)

    def _cost(self, before: Step, step: Step) -> tuple[int, int]:
        """The pilots that a step sends, and the pairs that it hears."""
        tx, rx = (self.width(book, before[end], step[end]) for end, book in enumerate(self.books))
        groups = before.num_branches * tx
        return groups * -(-rx // self.at_once_on(step.rx_level)), groups * rx


_ROOT = Step(-1, -1)


def _soft_edges(gains: list[float], above: int, level: int) -> float:
    """The share of the edges between beamwidths that a step to a level of wide beams decides."""
    is_wide = gains[level] < gains[-1] / 2**0.5
    return is_wide * max(0, gains[level] - (above >= 0) * gains[above]) / gains[-1]


def unbeaten(plans: list[tuple[int, float, Steps]]) -> list[tuple[int, float, Steps]]:
    """The (pilots, risk, plan) that no other beats in both."""
    front: list[tuple[int, float, Steps]] = []
    for plan in sorted(plans):
        if not front or plan[1] < front[-1][1]:
            front.append(plan)
    return front


def gains_and_shares(book: Tree) -> tuple[list[float], list[float]]:
    """For each level: its mean gain, and the share of the last's that its middle leaves get."""
    last = book.levels[-1]
    some = np.arange(last.num_beams)[:: -(-last.num_beams // MAX_SAMPLED_BEAMS) | 1]
    response = book.geometry.at(last.cells.centers[some])
    if book.depth is not None:
        response = last.vectors[some] * book.geometry.num_elements**0.5

    def mean_gain(vectors: np.ndarray) -> float:
        return float(np.mean(np.abs(np.sum(response * vectors.conj(), axis=1)) ** 2)) + 1e-9

    gains = []
    ends = []
    for depth, above in enumerate(ancestors(book)[:, some]):
        gains.append(mean_gain(book.levels[depth].vectors[above]))
        ends.append(mean_gain(last.vectors[middle_leaves(book, depth)[above]]))
    return gains, [min(1, end / ends[-1]) for end in ends]
