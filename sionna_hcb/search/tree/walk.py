"""Following a plan down two trees."""

from collections.abc import Callable

from sionna_hcb.backend import ops
from sionna_hcb.backend.base import Tables
from sionna_hcb.backend.types import Tensor
from sionna_hcb.pilots.pilots import Pilots
from sionna_hcb.pilots.record import in_groups, one_by_one
from sionna_hcb.pilots.tables import BeamTable
from sionna_hcb.search.tree.descent import Descent
from sionna_hcb.search.tree.plans import Plan, Planner


class Walk(Tables):
    """A plan, ready to be followed."""

    def __init__(self, tx: BeamTable, rx: BeamTable, planner: Planner, plan: Plan) -> None:
        super().__init__()
        self.plan = plan
        self.tx = tx
        self.rx = rx
        self.pilots = planner.pilots(plan)
        self.at_once = [planner.at_once_on(step.rx_level) for step in plan]
        self._kept = [step.num_branches for step in plan]
        self._tx_way = Descent(tx, [step.tx_level for step in plan])
        self._rx_way = Descent(rx, [step.rx_level for step in plan])
        self.num_rounds = self._tx_way.num_choices(self._kept)

    def find(self, pilots: Pilots) -> tuple[Tensor, Tensor]:
        """Follow the plan by the power of its pilots."""

        def hear(step: int, tx: Tensor, rx: Tensor) -> Tensor:
            return pilots.strength(pilots.measure(tx, rx, self.at_once[step]), tx, rx)

        return self.follow(pilots, hear, pilots.feed_back)

    def follow(
        self,
        pilots: Pilots,
        hear: Callable[[int, Tensor, Tensor], Tensor],
        tell: Callable[[Tensor, int], Tensor],
    ) -> tuple[Tensor, Tensor]:
        """The pair at which each link ends.

        `hear(step, tx, rx)` gets beams [links, branches, T] and [links, branches, R], and returns
        their strength, [links, branches, R, T]. `tell` passes a choice to the transmitter.
        """
        tx = rx = ops.zeros([pilots.num_links, 1], ops.int32)  # [links, branches]
        for step, kept in enumerate(self._kept):
            tx, rx = self._tx_way.below(step, tx), self._rx_way.below(step, rx)
            strength = hear(step, tx, rx)
            if len(pilots.taken) > 1:  # enough to fill a wide beam
                tx_taken, rx_taken = (ops.stack(end, 1) for end in zip(*pilots.taken, strict=True))
                tx_full, rx_full = self.tx.is_full(tx, tx_taken), self.rx.is_full(rx, rx_taken)
                full = tx_full[..., None, :] | rx_full[..., None]
                strength = ops.where(full, -ops.ones_like(strength), strength)
            branches = tx.shape[1]
            r = rx.shape[2]
            t = tx.shape[2]
            best = ops.top_k(ops.reshape(strength, [-1, branches * r * t]), kept)
            told = tell(best // (r * t) * t + best % t, branches * t)
            tx = ops.take_each(ops.reshape(tx, [-1, branches * t]), told)
            rx = ops.take_each(ops.reshape(rx, [-1, branches * r]), best // t)
        return self._tx_way.leaf(tx[:, 0]), self._rx_way.leaf(rx[:, 0])

    def as_pilots(
        self, pilots: Pilots, width: int, strength: Tensor | None
    ) -> tuple[Tensor, Tensor]:
        """The walk one pilot at a time: beams [links, pilots] and [links, pilots, width].

        `strength`, [links, pilots, width], is what those have heard so far. A pilot follows from
        earlier steps alone, so all are right up to the next one to send.
        """
        steps = []

        def hear(step: int, tx: Tensor, rx: Tensor) -> Tensor:
            branches = tx.shape[1]
            r = rx.shape[2]
            t = tx.shape[2]
            first = sum(self.pilots[:step])
            count = self.pilots[step]
            at_once = self.at_once[step]
            groups = [group + group[-1:] * (width - at_once) for group in in_groups(r, at_once)]
            steps.append(one_by_one(tx, rx, groups))
            if strength is None:
                return ops.zeros([pilots.num_links, branches, r, t])
            logged = strength[:, first : first + count, :at_once]
            logged = ops.reshape(logged, [-1, branches, t, len(groups) * at_once])
            return ops.matrix_transpose(logged[..., :r])

        self.follow(pilots, hear, lambda choice, _: choice)
        sent, heard_on = zip(*steps, strict=True)
        return ops.concat(sent, 1), ops.concat(heard_on, 1)
