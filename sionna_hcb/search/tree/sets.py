"""A walk for ports: each end keeps a set of beams, and all of one set hear all of the other.

Ports lie in several clusters at each end, so the ends are pruned apart and not as pairs.
"""

import itertools
import math
from typing import NamedTuple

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
    GivenPlan,
    Planner,
    Rated,
    gains_and_shares,
    is_wide,
    unbeaten,
)

# Clusters cost a port with the chance MULTIPATH_RISK if no more wide beams are kept than there are
# ports. That value also served best on CDL-B and UMa.
NARROW_SHARE = 0.25  # of that risk, if the beams dropped are narrow ones


class SetStep(NamedTuple):
    """One step of a plan of sets: measure all beams under those kept, and keep each end's best.

    Attributes:
        tx_level: the level of the transmit beams, counted from the widest.
        rx_level: the level of the receive beams.
        num_tx_kept: how many transmit beams go on to the next step.
        num_rx_kept: how many receive beams do.
    """

    tx_level: int
    rx_level: int
    num_tx_kept: int
    num_rx_kept: int

    @property
    def kept(self) -> tuple[int, int]:
        """The numbers of transmit and of receive beams that are kept."""
        return self.num_tx_kept, self.num_rx_kept


SetPlan = tuple[SetStep, ...]
_ROOT = SetStep(-1, -1, 1, 1)  # stands before the first step


class SetPlanner:
    """Makes plans of sets for the codebooks of a `Planner`."""

    def __init__(self, planner: Planner, num_ports: int) -> None:
        self._planner = planner
        self.books = planner.books
        self._ports = [min(num_ports, most_beams(book)) for book in self.books]
        tx_gains, tx_shares = gains_and_shares(self.books[0])
        rx_gains, rx_shares = gains_and_shares(self.books[1])
        self._gains = tx_gains, rx_gains
        self._shares = tx_shares, rx_shares

    def sizes(self, before: SetStep, tx_level: int, rx_level: int) -> tuple[int, int, int]:
        """Return how many transmit and receive beams a step tries, and how many hear one pilot."""
        tx = before.num_tx_kept * self._planner.width(self.books[0], before.tx_level, tx_level)
        rx = before.num_rx_kept * self._planner.width(self.books[1], before.rx_level, rx_level)
        return tx, rx, self._planner.at_once_on(rx_level)

    def checked(self, steps: GivenPlan) -> SetPlan:
        """Check a user's plan of sets, and return it. No step keeps more beams than it tries."""
        plan = [_ROOT]
        for given in steps:
            before = plan[-1]
            tx, rx = self._planner.checked_levels(given, before, steps)
            tx_kept = _checks.integer("beams kept", given[2], 1, _checks.MAX_BRANCHES)
            rx_kept = _checks.integer("beams kept", given[3], 1, _checks.MAX_BRANCHES)
            num_tx, num_rx, _ = self.sizes(before, tx, rx)
            plan.append(SetStep(tx, rx, min(tx_kept, num_tx), min(rx_kept, num_rx)))
        return tuple(plan[1:])

    def within(self, budget: int) -> SetPlan:
        """Return the least risky plan that leaves no receive chain idle, or () if none fits.

        The risk is that of `Planner.within`, with each end's ports in place of one pair.
        """
        tx_book, rx_book = self.books
        tx_ports, rx_ports = self._ports
        # For each last step, the plans that no other beats in both pilots and risk.
        fronts: dict[SetStep, list[Rated[SetStep]]] = {_ROOT: [Rated(0, 0.0, ())]}
        finished: list[Rated[SetStep]] = []
        for tx, rx in itertools.product(range(len(tx_book.levels)), range(len(rx_book.levels))):
            earlier = [step for step in fronts if step.tx_level <= tx and step.rx_level <= rx]
            options: dict[SetStep, list[Rated[SetStep]]] = {}
            for before in earlier:
                num_tx, num_rx, at_once = self.sizes(before, tx, rx)
                counts = num_tx, num_rx
                pilots = num_pilots(num_tx, num_rx, at_once)
                affordable = [rated for rated in fronts[before] if rated.pilots + pilots <= budget]
                leaves_chains_idle = num_rx < min(at_once, rx_book.levels[-1].num_beams)
                if not affordable or leaves_chains_idle:
                    continue

                # Either the plan ends with this step, and keeps a beam for each port,
                last = SetStep(tx, rx, min(num_tx, tx_ports), min(num_rx, rx_ports))
                risk = self._risk_of_ending(last, counts)
                finished += [rated.then(last, pilots, risk) for rated in affordable]

                # or it goes on with any number of beams.
                for tx_kept, rx_kept in itertools.product(_keepable(num_tx), _keepable(num_rx)):
                    step = SetStep(tx, rx, tx_kept, rx_kept)
                    risk = self._noise_risk(step, counts) + self._cluster_risk(step, counts)
                    extended = [rated.then(step, pilots, risk) for rated in affordable]
                    options.setdefault(step, []).extend(extended)
            fronts |= {step: unbeaten(plans) for step, plans in options.items()}
        if not finished:
            return ()
        return min(finished, key=lambda rated: (rated.risk, rated.pilots)).plan

    def _noise_risk(self, step: SetStep, counts: tuple[int, int]) -> float:
        """Return the risk that noise drops a right beam, among the (tx, rx) `counts` tried."""
        gain = self._gains[0][step.tx_level] * self._gains[1][step.rx_level]
        pairs = zip(counts, step.kept, strict=True)
        return sum(math.log((count - 0.5) / (kept - 0.5)) for count, kept in pairs) / gain

    def _cluster_risk(self, step: SetStep, counts: tuple[int, int]) -> float:
        """Return the risk that a step drops a beam whose cluster should have had a port."""
        risk = 0.0
        for end, level in enumerate((step.tx_level, step.rx_level)):
            share = 1 if is_wide(self._gains[end], level) else NARROW_SHARE
            dropped = 1 - step.kept[end] / counts[end]
            wanted = self._ports[end] / step.kept[end]
            risk += share * MULTIPATH_RISK * dropped * wanted**2
        return risk

    def _risk_of_ending(self, step: SetStep, counts: tuple[int, int]) -> float:
        """Return the risk of a last step.

        Beside the noise, it counts the gain that wide beams lose, and the ports that no beam of
        this step serves.
        """
        share = self._shares[0][step.tx_level] * self._shares[1][step.rx_level]
        unheard = sum(ports / kept - 1 for ports, kept in zip(self._ports, step.kept, strict=True))
        return self._noise_risk(step, counts) - math.log(share) + MULTIPATH_RISK * unheard


def _keepable(count: int) -> set[int]:
    """Return the numbers of beams that a planner tries to keep out of `count`."""
    return {min(count, kept) for kept in BRANCHES}


class SetWalk(Tables):
    """The search that follows a plan of `SetStep`s.

    Attributes:
        pilots: for each step, how many pilots it sends.
        num_rounds: the rounds of feedback of the whole walk.
    """

    def __init__(self, tx: BeamTable, rx: BeamTable, planner: SetPlanner, plan: SetPlan) -> None:
        super().__init__()
        self.plan = plan
        self.pilots: list[int] = []
        self._at_once: list[int] = []
        for before, step in itertools.pairwise([_ROOT, *plan]):
            num_tx, num_rx, at_once = planner.sizes(before, step.tx_level, step.rx_level)
            self.pilots.append(num_pilots(num_tx, num_rx, at_once))
            self._at_once.append(min(at_once, num_rx))
        self._kept = [step.kept for step in plan]
        self._tx_way = Descent(tx, [step.tx_level for step in plan])
        self._rx_way = Descent(rx, [step.rx_level for step in plan])
        self.num_rounds = self._tx_way.num_choices([tx_kept for tx_kept, _ in self._kept])

    def find(self, pilots: Pilots) -> tuple[Tensor, Tensor]:
        """Follow the plan, and return the narrow beams, each [links], of its last step's best pair.

        The record holds all else that was heard.
        """
        root = ops.zeros([pilots.num_links, 1], ops.int32)
        tx, rx = root, root
        for step, (tx_kept, rx_kept) in enumerate(self._kept):
            tx = _flat(self._tx_way.below(step, tx))  # [links, T]
            rx = _flat(self._rx_way.below(step, rx))  # [links, R]
            strength = self._strength(pilots, tx, rx, self._at_once[step])
            if step + 1 < len(self._kept):
                # The receiver keeps its best beams, and reports what those have heard best.
                rows = ops.top_k(ops.sum(strength, 2), rx_kept)
                on_kept_rows = ops.sum(ops.take_each(strength, rows), 1)
                columns = pilots.feed_back(ops.top_k(on_kept_rows, tx_kept), tx.shape[1])
                tx = ops.take_each(tx, columns)
                rx = ops.take_each(rx, rows)
        num_tx = tx.shape[1]
        best = ops.argmax(_flat(strength))
        column = pilots.feed_back(best % num_tx, num_tx)
        tx = ops.take_each(tx, column)
        rx = ops.take_each(rx, best // num_tx)
        return self._tx_way.leaf(tx), self._rx_way.leaf(rx)

    def _strength(self, pilots: Pilots, tx: Tensor, rx: Tensor, at_once: int) -> Tensor:
        """Measure all pairs of beams [links, T] and [links, R], and return their strength.

        It is [links, R, T]. Chains that the last beams would leave idle hear the first ones again.
        """
        num_rx = rx.shape[1]
        num_places = math.ceil(num_rx / at_once) * at_once
        filled = ops.take(rx, [place % num_rx for place in range(num_places)], axis=1)
        y = pilots.measure(tx[:, None], filled[:, None], at_once)
        return pilots.strength(y[..., :num_rx, :], tx[:, None], rx[:, None])[:, 0]


def is_plan_of_sets(steps: GivenPlan) -> bool:
    """Return whether each step of a plan, which is not yet checked, has four numbers."""
    return np.iterable(steps) and {np.shape(step) for step in steps} == {(4,)}


def _flat(x: Tensor) -> Tensor:
    """Return [links, a, b] as [links, a·b]."""
    return ops.reshape(x, [-1, x.shape[1] * x.shape[2]])
