"""Following a plan down two trees."""

from collections.abc import Callable

from sionna_hcb.backend import ops
from sionna_hcb.backend.base import Tables
from sionna_hcb.backend.types import Size, Tensor
from sionna_hcb.pilots.pilots import Pilots
from sionna_hcb.pilots.reading import Links
from sionna_hcb.pilots.record import in_groups, one_by_one
from sionna_hcb.pilots.tables import BeamTable
from sionna_hcb.search.tree.descent import Descent
from sionna_hcb.search.tree.plans import Plan, Planner


class Walk(Tables):
    """The search that follows a plan of `Step`s, and so keeps pairs of beams.

    Attributes:
        pilots: for each step, how many pilots it sends.
        at_once: for each step, how many receive beams hear one pilot.
        num_rounds: the rounds of feedback of the whole walk.
    """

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
        """Follow the plan by the power of its pilots, and return the narrow beams, each [links]."""

        def hear(step: int, tx: Tensor, rx: Tensor) -> Tensor:
            return pilots.strength(pilots.measure(tx, rx, self.at_once[step]), tx, rx)

        return self.follow(pilots, hear, pilots.feed_back)

    def first_beams(self, num_links: Size) -> tuple[Tensor, Tensor]:
        """Return the beams that the first step tries, [links, 1, T] and [links, 1, R]."""
        root = ops.zeros([num_links, 1], ops.int32)
        return self._tx_way.below(0, root), self._rx_way.below(0, root)

    def draw_noise(self, links: Links) -> list[Tensor]:
        """Draw the standard normal values of each step, as `Pilots.measure` would."""
        of_each_pair = [2, links.probe.num_links, links.probe.num_samples]
        branches = [1, *self._kept[:-1]]
        pairs = zip(branches, self._rx_way.widths, self._tx_way.widths, strict=False)
        return [ops.normal([*of_each_pair, *sizes], links.no.dtype) for sizes in pairs]

    def follow(
        self,
        pilots: Pilots,
        hear: Callable[[int, Tensor, Tensor], Tensor],
        tell: Callable[[Tensor, int], Tensor],
    ) -> tuple[Tensor, Tensor]:
        """Follow the plan, and return the narrow beams, each [links], at which the links end.

        `hear(step, tx, rx)` gets beams [links, branches, T] and [links, branches, R], and returns
        their strength, [links, branches, R, T]. `tell` passes a choice to the transmitter.
        """
        root = ops.zeros([pilots.num_links, 1], ops.int32)
        tx, rx = root, root  # [links, branches]
        for step, kept in enumerate(self._kept):
            tx = self._tx_way.below(step, tx)  # [links, branches, T]
            rx = self._rx_way.below(step, rx)  # [links, branches, R]
            strength = self._without_full(pilots, hear(step, tx, rx), tx, rx)
            branches = tx.shape[1]
            num_tx = tx.shape[2]
            num_rx = rx.shape[2]

            # The best places among [branches, R, T], and then among each end's own beams.
            best = ops.top_k(ops.reshape(strength, [-1, branches * num_rx * num_tx]), kept)
            branch = best // (num_rx * num_tx)
            tx_place = tell(branch * num_tx + best % num_tx, branches * num_tx)
            rx_place = best // num_tx
            tx = ops.take_each(ops.reshape(tx, [-1, branches * num_tx]), tx_place)
            rx = ops.take_each(ops.reshape(rx, [-1, branches * num_rx]), rx_place)
        return self._tx_way.leaf(tx[:, 0]), self._rx_way.leaf(rx[:, 0])

    def _without_full(self, pilots: Pilots, strength: Tensor, tx: Tensor, rx: Tensor) -> Tensor:
        """Return the strength, with -1 for a beam under which all narrow beams are taken."""
        if len(pilots.taken) <= 1:  # too few to fill a wide beam
            return strength
        tx_taken = ops.stack([beam for beam, _ in pilots.taken], 1)
        rx_taken = ops.stack([beam for _, beam in pilots.taken], 1)
        tx_is_full = self.tx.is_full(tx, tx_taken)
        rx_is_full = self.rx.is_full(rx, rx_taken)
        is_full = tx_is_full[..., None, :] | rx_is_full[..., None]
        return ops.where(is_full, -ops.ones_like(strength), strength)

    def as_pilots(
        self, pilots: Pilots, width: int, strength: Tensor | None
    ) -> tuple[Tensor, Tensor]:
        """List the walk's pilots one by one, for a search that sends them itself.

        A pilot follows from earlier steps alone, so all are right up to the next one to send.

        Args:
            pilots: they give the links and the beams that are taken. Nothing is sent.
            width: how many receive beams to list for each pilot. The last is repeated to fill it.
            strength: [links, pilots, width], what the pilots have heard so far, or None at first.

        Returns:
            The transmit beams, [links, pilots], and the receive beams, [links, pilots, width].
        """
        sent = []
        heard_on = []

        def hear(step: int, tx: Tensor, rx: Tensor) -> Tensor:
            branches = tx.shape[1]
            num_tx = tx.shape[2]
            num_rx = rx.shape[2]
            at_once = self.at_once[step]
            groups = [
                group + [group[-1]] * (width - at_once) for group in in_groups(num_rx, at_once)
            ]
            step_tx, step_rx = one_by_one(tx, rx, groups)
            sent.append(step_tx)
            heard_on.append(step_rx)
            if strength is None:
                return ops.zeros([pilots.num_links, branches, num_rx, num_tx])
            first = sum(self.pilots[:step])
            logged = strength[:, first : first + self.pilots[step], :at_once]
            logged = ops.reshape(logged, [-1, branches, num_tx, len(groups) * at_once])
            return ops.matrix_transpose(logged[..., :num_rx])  # [links, branches, R, T]

        self.follow(pilots, hear, tell=lambda choice, _: choice)
        return ops.concat(sent, 1), ops.concat(heard_on, 1)
