"""The paper's search: down the tree, keeping the strongest pairs of each step."""

import math

from sionna_hcb import _checks
from sionna_hcb.backend.base import serializable
from sionna_hcb.backend.types import Tensor
from sionna_hcb.codebook.book import Codebook
from sionna_hcb.pilots.impairments import Impairments
from sionna_hcb.pilots.pilots import Pilots
from sionna_hcb.search.base import BeamSearch
from sionna_hcb.search.tree.plans import GivenPlan, Plan, Planner
from sionna_hcb.search.tree.sets import SetPlan, SetPlanner, SetWalk, is_plan_of_sets
from sionna_hcb.search.tree.walk import Walk

LEAST_SHARE = 0.5  # of the best pair's gain; a budget that leaves less gets a warning


@serializable
class HierarchicalSearch(BeamSearch):
    """Measure the power of all pairs of children, keep the strongest, and go down a level.

    This is the search of Chen, Qi and Li (arXiv:2002.06351). It needs no phase coherence. When one
    tree ends, the other goes on alone. XLA is the faster mode on paths, and a plain graph on
    matrices.

    Args:
        tx_codebook: the transmitter's beams.
        rx_codebook: the receiver's beams.
        num_branches: how many of the strongest pairs go on from each level, 1 by default. Two lose
            their way much less often in multipath, for nearly twice the pilots.
        num_pilots: a budget, never passed, for which the levels and branches are planned. With
            `num_ports`, each end keeps a set of beams, and no pilot leaves a receive chain idle.
            By default there is no budget, and every level is visited.
        plan: steps (tx_level, rx_level) or (tx_level, rx_level, num_branches), to plan by hand;
            or for sets (tx_level, rx_level, transmit beams kept, receive beams kept).
            A plan that stops above the last level takes the narrow beam in the middle. To plan
            the axes of a panel apart, design its codebook with `axis_by_axis=True`. By default
            the plan follows from `num_branches` or `num_pilots`.
        num_beams: how many distinct paths to find, 1 by default. Each path is located with a few
            more pilots and subtracted from later ones, so more than one needs coherent pilots.
        num_ports: how many beams to return, from `num_beams` (the default) up to the RF chains of
            the end that has more. The further ones are the best others that were heard, from power
            alone and with no further pilot. An end with fewer chains repeats its first beam.
        parallel: whether the receiver hears each pilot on as many beams as its RF chains can form
            together, False by default. Those beams share the antennas' noise, which by default
            enters before the splitters.
        impairments: the `Impairments` of pilots and feedback. By default there are none.
        precision: "single" or "double". By default it is Sionna's `config.precision`.
        device: the PyTorch device under Sionna 2. By default it is Sionna's `config.device`.
        name: the layer's name.
        trainable: whether training may change the layer's weights, if it has any.

    Example:
        >>> from sionna_hcb import design_codebook
        >>> tx, rx = design_codebook(16), design_codebook(8)
        >>> HierarchicalSearch(tx, rx).num_pilots
        14
        >>> HierarchicalSearch(tx, rx, plan=[(1, 1), (3, 2)]).num_pilots
        24
    """

    def __init__(
        self,
        tx_codebook: Codebook,
        rx_codebook: Codebook,
        *,
        num_branches: int = 1,
        num_pilots: int | None = None,
        plan: GivenPlan | None = None,
        num_beams: int = 1,
        num_ports: int | None = None,
        parallel: bool = False,
        impairments: Impairments | None = None,
        precision: str | None = None,
        device: str | None = None,
        name: str | None = None,
        trainable: bool = True,
    ) -> None:
        super().__init__(
            tx_codebook,
            rx_codebook,
            num_beams=num_beams,
            num_ports=num_ports,
            parallel=parallel,
            impairments=impairments,
            precision=precision,
            device=device,
            name=name,
            trainable=trainable,
        )
        self.num_branches = _checks.integer("num_branches", num_branches, 1, _checks.MAX_BRANCHES)
        self.at_once(range(len(rx_codebook.levels)))  # for its warning
        planner = Planner(tx_codebook, rx_codebook, self.parallel)
        if plan is None and num_pilots is not None:
            plan = self._planned(planner, num_pilots)
        self._walk = self._walk_of(planner, plan)
        budget = math.inf if num_pilots is None else _checks.integer("num_pilots", num_pilots, 0)
        if self.num_pilots > budget:
            remedy = f"this plan takes {self.num_pilots}; give more, or leave either out"
            raise _checks.refuse("num_pilots", num_pilots, remedy)

    def _walk_of(self, planner: Planner, plan: GivenPlan | None) -> Walk | SetWalk:
        """Check a plan, and return the walk that follows it. Without one, it visits every level."""
        if plan is None:
            return Walk(self.tx, self.rx, planner, planner.level_by_level(self.num_branches))
        if is_plan_of_sets(plan):
            set_planner = SetPlanner(planner, self.num_ports)
            return SetWalk(self.tx, self.rx, set_planner, set_planner.checked(plan))
        return Walk(self.tx, self.rx, planner, planner.checked(plan, self.num_branches))

    def _planned(self, planner: Planner, num_pilots: int) -> Plan | SetPlan:
        """Return the best plan for a budget, and warn if it loses much of the gain."""
        if self.num_branches > 1:
            remedy = "a budget plans its own branches; leave out either, or give a plan"
            raise _checks.refuse("num_branches", self.num_branches, remedy)
        first_step = planner.level_by_level(1)[:1]
        least = self.num_beams * sum(planner.pilots(first_step)) + self._locating_pilots
        budget = _checks.integer("num_pilots", num_pilots, least, _checks.MAX_PILOTS)
        budget_per_beam = (budget - self._locating_pilots) // self.num_beams

        plan: Plan | SetPlan = ()
        if self.num_ports > self.num_beams:
            plan = SetPlanner(planner, self.num_ports).within(budget_per_beam)
        if not plan:
            plan = planner.within(budget_per_beam)
        share = planner.share_of_gain(plan)
        if share < LEAST_SHARE:
            _checks.warn(
                f"num_pilots={budget} stops at wide beams, which loses about "
                f"{-10 * math.log10(share):.0f} dB; give more pilots, or parallel=True"
            )
        return plan

    @property
    def plan(self) -> Plan | SetPlan:
        """The steps of the search, each with its `tx_level`, its `rx_level` and what it keeps."""
        return self._walk.plan

    def pilots_per_beam(self, index: int) -> int:
        return sum(self._walk.pilots)

    def rounds_per_beam(self, index: int) -> int:
        return self._walk.num_rounds

    @property
    def num_shared_pilots(self) -> int:
        return sum(self._walk.pilots[:1])

    def find(self, pilots: Pilots, index: int) -> tuple[Tensor, ...]:
        return self._walk.find(pilots)


def walk_of_pairs(search: HierarchicalSearch) -> Walk | None:
    """Return the walk that a search follows, or None if it keeps sets of beams and not pairs."""
    return search._walk if isinstance(search._walk, Walk) else None
