"""A walk for ports: each end keeps a set of beams, and all of one set hear all of the other.

Ports lie in several clusters at each end, so the ends are pruned apart and not as pairs.
"""

import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sionna_hcb import _checks
from sionna_hcb.backend import ops
from sionna_hcb.backend.base import Tables
from sionna_hcb.backend.types import Tensor
from sionna_hcb.codebook.tree import most_beams
from sionna_hcb.pilots.pilots import Pilots, num_pilots
from sionna_hcb.pilots.tables import BeamTable
from sionna_hcb.search.tree.descent import Descent
from sionna_hcb.search.tree.plans import (
    BRANCHES,
    MULTIPATH_RISK,
    Planner,
    gains_and_shares,
    unbeaten,
)

# Clusters cost a port with the chance MULTIPATH_RISK if no more wide beams are kept than there are
# ports. That value also served best on CDL-B and UMa.
NARROW_SHARE = 0.25  # of that risk, if the beams dropped are narrow ones


class SetStep(NamedTuple):
    """Measure all beams of these levels under those kept, and keep the strongest of each end."""

    tx_level: int
    rx_level: int
    num_tx_kept: int
    num_rx_kept: int

    @property
    def kept(self) -> tuple[int, int]:
        return self.num_tx_kept, self.num_rx_kept


SetPlan = tuple[SetStep, ...]
Rated = tuple[int, float, SetPlan]  # with its pilots and its risk
_ROOT = SetStep(-1, -1, 1, 1)


class SetPlanner:
    """Makes plans of sets for the codebooks of a `Planner`."""

    def __init__(self, planner: Planner, num_ports: int) -> None:
        self._planner = planner
        self.books = planner.books
        self._ports = [min(num_ports, most_beams(book)) for book in self.books]
        self._gains, self._shares = zip(*map(gains_and_shares, self.books), strict=True)

    def sizes(self, before: SetStep, tx_level: int, rx_level: int) -> tuple[int, int, int]:
        """The transmit and the receive beams of a step, and those that hear one pilot."""
        tx = before.num_tx_kept * self._planner.width(self.books[0], before.tx_level, tx_level)
        rx = before.num_rx_kept * self._planner.width(self.books[1], before.rx_level, rx_level)
        return tx, rx, self._planner.at_once_on(rx_level)

    def checked(self, steps: Sequence[Sequence[Any]]) -> SetPlan:
        plan = [_ROOT]
        for given in steps:
            tx, rx = self._planner.checked_levels(given, plan[-1], steps)
            kept = [_checks.integer("beams kept", n, 1, _checks.MAX_BRANCHES) for n in given[2:]]
            plan.append(SetStep(tx, rx, *map(min, kept, self.sizes(plan[-1], tx, rx))))
        return tuple(plan[1:])

    def within(self, budget: int) -> SetPlan:
        """The plan with the least risk that leaves no receive chain idle, or none if none fits.

        The risk is that of `Planner.within`, with each end's ports in place of one pair.
        """
        depths = (range(len(book.levels)) for book in self.books)
        fronts: dict[SetStep, list[Rated]] = {_ROOT: [(0, 0.0, ())]}
        finished: list[Rated] = []
        for tx, rx in itertools.product(*depths):
            options: dict[SetStep, list[Rated]] = {}
            for before in [s for s in fronts if s.tx_level <= tx and s.rx_level <= rx]:
                t, r, at_once = self.sizes(before, tx, rx)
                pilots = num_pilots(t, r, at_once)
                plans = [plan for plan in fronts[before] if plan[0] + pilots <= budget]
                if not plans or r < min(at_once, self.books[1].levels[-1].num_beams):
                    continue
                last = SetStep(tx, rx, min(t, self._ports[0]), min(r, self._ports[1]))
                finished += _extended(plans, last, pilots, self._risk_of_ending(last, (t, r)))
                for kept in itertools.product(*({min(n, b) for b in BRANCHES} for n in (t, r))):
                    step = SetStep(tx, rx, *kept)
                    risk = self._noise_risk(step, (t, r)) + self._cluster_risk(step, (t, r))
                    options.setdefault(step, []).extend(_extended(plans, step, pilots, risk))
            fronts |= {step: unbeaten(plans) for step, plans in options.items()}
        return min(finished, key=lambda each: (each[1], each[0]))[2] if finished else ()

    def _noise_risk(self, step: SetStep, counts: tuple[int, int]) -> float:
        gain = self._gains[0][step.tx_level] * self._gains[1][step.rx_level]
        pairs = zip(counts, step.kept, strict=True)
        return sum(math.log((count - 0.5) / (kept - 0.5)) for count, kept in pairs) / gain

    def _cluster_risk(self, step: SetStep, counts: tuple[int, int]) -> float:
        risk = 0.0
        for end, level in enumerate((step.tx_level, step.rx_level)):
            is_wide = self._gains[end][level] < self._gains[end][-1] / 2**0.5
            dropped = 1 - step.kept[end] / counts[end]
            wanted = self._ports[end] / step.kept[end]
            risk += (1 if is_wide else NARROW_SHARE) * MULTIPATH_RISK * dropped * wanted**2
        return risk

    def _risk_of_ending(self, step: SetStep, counts: tuple[int, int]) -> float:
        """With the gain that wide beams lose, and the ports that no beam of this step serves."""
        share = self._shares[0][step.tx_level] * self._shares[1][step.rx_level]
        unheard = sum(ports / kept - 1 for ports, kept in zip(self._ports, step.kept, strict=True))
        return self._noise_risk(step, counts) - math.log(share) + MULTIPATH_RISK * unheard


def _extended(plans: Sequence[Rated], step: SetStep, pilots: int, risk: float) -> list[Rated]:
    return [(used + pilots, so_far + risk, (*plan, step)) for used, so_far, plan in plans]


class SetWalk(Tables):
    """A plan of sets, ready to be followed."""

    def __init__(self, tx: BeamTable, rx: BeamTable, planner: SetPlanner, plan: SetPlan) -> None:
        super().__init__()
        self.plan = plan
        sizes = [
            planner.sizes(a, b.tx_level, b.rx_level) for a, b in itertools.pairwise([_ROOT, *plan])
        ]
        self.pilots = [num_pilots(*each) for each in sizes]
        self._at_once = [min(at_once, r) for _, r, at_once in sizes]
        self._kept = [step.kept for step in plan]
        self._tx_way = Descent(tx, [step.tx_level for step in plan])
        self._rx_way = Descent(rx, [step.rx_level for step in plan])
        self.num_rounds = self._tx_way.num_choices([tx_kept for tx_kept, _ in self._kept])

    def find(self, pilots: Pilots) -> tuple[Tensor, Tensor]:
        """The strongest pair of the last step. The record holds all else that was heard."""
        tx = rx = ops.zeros([pilots.num_links, 1], ops.int32)
        for step, (tx_kept, rx_kept) in enumerate(self._kept):
            tx, rx = _flat(self._tx_way.below(step, tx)), _flat(self._rx_way.below(step, rx))
            strength = self._strength(pilots, tx, rx, self._at_once[step])
            if step + 1 < len(self._kept):
                rows = ops.top_k(ops.sum(strength, 2), rx_kept)
                columns = ops.top_k(ops.sum(ops.take_each(strength, rows), 1), tx_kept)
                columns = pilots.feed_back(columns, tx.shape[1])
                tx, rx = ops.take_each(tx, columns), ops.take_each(rx, rows)
        best = ops.argmax(_flat(strength))
        column, row = pilots.feed_back(best % tx.shape[1], tx.shape[1]), best // tx.shape[1]
        tx, rx = ops.take_each(tx, column), ops.take_each(rx, row)
        return self._tx_way.leaf(tx), self._rx_way.leaf(rx)

    def _strength(self, pilots: Pilots, tx: Tensor, rx: Tensor, at_once: int) -> Tensor:
        """[links, R, T]. Chains that the last beams would leave idle hear the first ones again."""
        count = rx.shape[1]
        filled = ops.take(rx, [k % count for k in range(count + -count % at_once)], axis=1)
        y = pilots.measure(tx[:, None], filled[:, None], at_once)
        return pilots.strength(y[..., :count, :], tx[:, None], rx[:, None])[:, 0]


def is_plan_of_sets(steps: Any) -> bool:
    return np.iterable(steps) and {np.shape(step) for step in steps} == {(4,)}


def _flat(x: Tensor) -> Tensor:
    return ops.reshape(x, [-1, x.shape[1] * x.shape[2]])
