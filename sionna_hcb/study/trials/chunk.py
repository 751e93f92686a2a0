"""One chunk of a study: a block of channels through the wanted curves at every SNR."""

import functools
import hashlib
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from sionna_hcb import _checks
from sionna_hcb.backend import ops
from sionna_hcb.link.digital_stage import NUM_CSI_PILOTS
from sionna_hcb.report.kept import CHANNEL
from sionna_hcb.report.measures import summaries
from sionna_hcb.study.plan import CurvePlan, Part
from sionna_hcb.study.settings.declaration import Reach
from sionna_hcb.study.settings.table import Settings
from sionna_hcb.study.trials.block import Block, Purpose
from sionna_hcb.study.trials.route import Levels, Route
from sionna_hcb.study.trials.routes import Routes, service_of
from sionna_hcb.study.trials.sampler import Sampler
from sionna_hcb.study.trials.sender import Sender


class Trials:
    """The compiled pieces of one part of a study."""

    def __init__(self, part: Part) -> None:
        self._part = part
        self._draw = Sampler(part)
        self.routes = Routes(part, self._draw.band)
        self.senders: dict[Any, Sender] = {}

    def run(
        self, number: int, wanted: Mapping[int, Sequence[bool]], samples: Any
    ) -> dict[int, Any]:
        """Return the summaries of each wanted curve at each SNR, as plain data.

        Args:
            wanted: for each curve, by its place in the part, whether bits are sent at each SNR.
        """
        part = self._part
        plans = {curve: part.plans[curve] for curve in wanted}
        for plan in plans.values():  # so that a search that cannot be made is refused at once
            self.routes.of(plan)
        size = part.chunks.size_of(number)
        block = Block(
            part.settings.seed,
            number,
            part.chunks.first_of(number),
            size,
            functools.partial(self._draw, samples),
        )
        if not self.senders and part.uses_xla:  # this is the first chunk
            block.seeded(Purpose.PILOTS, 0, self._warm_up, block, list(plans.values()))
        about = {
            "block": part.block_of(number),
            "served": int(block.channels.served[:size].sum()),
            "drawn": "",
        }
        if self._draw.may_repeat:
            drawn = _checks.on_host(block.channels.for_pilots)
            about["drawn"] = hashlib.sha256(drawn.tobytes()).hexdigest()
        results = {}
        for curve, plan in plans.items():
            values = list(self._points(block, plan, wanted[curve]))
            notes = dict(self.routes.of(plan).chooser.notes)
            results[curve] = about | {"points": list(map(summaries, values)), "notes": notes}
            if part.settings.keep_trials:
                results[curve]["trials"] = [self._each_trial(block, each) for each in values]
        return results

    def _each_trial(self, block: Block, values: Mapping[str, np.ndarray]) -> dict[str, list[Any]]:
        numbers = block.first + np.flatnonzero(block.channels.served[: block.size])
        if num_samples := self._part.chunks.num_samples:
            numbers %= num_samples
        return {name: each.tolist() for name, each in {**values, CHANNEL: numbers}.items()}

    def _points(
        self, block: Block, plan: CurvePlan, wanted: Sequence[bool]
    ) -> Iterator[dict[str, np.ndarray]]:
        """Yield one curve's measures at each SNR, each with a value for each trial that counts."""
        settings = plan.settings
        route = self.routes.of(plan)
        sender = self._sender(plan)
        levels = _levels(settings)
        for linked, level, sends in zip(route.links(block, levels), levels, wanted, strict=True):
            values = linked.values | sender.measured(block, linked.ports, *level, sends)
            each = np.ones(len(values["gain_db"]))
            for name, count in route.chooser.overhead(service_of(settings)).items():
                values[name] = count * each
            # A reference is told the channel, and a single port has no precoder to design.
            num_ports = linked.ports.h.shape[-1] if route.chooser.sends_pilots else 0
            if settings.several_users_send:  # each user sounds its own
                num_ports *= settings.num_users
            sounded = values.pop("num_sounded", num_ports * each)
            if (sounded > 1).any() and not settings.perfect_csi:
                values["num_sounding_pilots"] = np.where(sounded > 1, NUM_CSI_PILOTS * sounded, 0)
            if settings.coherence and "spectral_efficiency" in values:
                values["net_rate"] = _net_rate(values, settings.coherence, settings.feedback_cost)
            yield values

    def _warm_up(self, block: Block, plans: Sequence[CurvePlan]) -> None:
        """Compile the routes side by side, and with them the sender behind the last."""
        routes = {self.routes.of(plan): plan for plan in plans if plan.approach.sends_bits}
        if not routes:
            return
        senders = [None] * (len(routes) - 1) + [self._sender([*routes.values()][-1])]

        def compile_route(route: Route, plan: CurvePlan, sender: Sender | None) -> None:
            ports = route.warm_up(block, _levels(plan.settings))
            if sender and ports:
                sender.warm_up(block, ports)

        pieces = zip(routes, routes.values(), senders, strict=True)
        ops.warm_up([functools.partial(compile_route, *each) for each in pieces][::-1])

    def _sender(self, plan: CurvePlan) -> Sender:
        key = plan.values_within([Reach.STREAMS, Reach.MODEM]), plan.settings.precoder
        if key not in self.senders:
            self.senders[key] = Sender(plan.settings, self._part)
        return self.senders[key]


def _net_rate(values: Mapping[str, np.ndarray], coherence: int, feedback_cost: float) -> np.ndarray:
    """Return each trial's rate, less the share of a coherence block that its overhead takes."""
    pilots = values.get("num_pilots", 0) + values.get("num_sounding_pilots", 0)
    overhead = pilots + feedback_cost * values.get("num_feedback_rounds", 0)
    return np.asarray(values["spectral_efficiency"] * np.maximum(0, 1 - overhead / coherence))


def _levels(settings: Settings) -> list[Levels]:
    fixed = settings.pilot_snr_db
    return [Levels(snr, snr if fixed is None else fixed) for snr in settings.snr_db]
