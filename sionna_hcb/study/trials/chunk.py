"""One chunk of a study: a block of channels through the wanted curves at every SNR."""

import functools
import hashlib
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from sionna_hcb import _checks
from sionna_hcb.backend import ops
from sionna_hcb.link.digital_stage import NUM_CSI_PILOTS
from sionna_hcb.report.measures import summaries
from sionna_hcb.study.plan import CurvePlan, Part
from sionna_hcb.study.settings.declaration import Reach
from sionna_hcb.study.settings.table import Settings
from sionna_hcb.study.trials.block import Block, Purpose
from sionna_hcb.study.trials.route import Route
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
        block = Block(part.settings.seed, number, size, functools.partial(self._draw, samples))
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
        return {
            curve: about
            | {"points": list(map(summaries, self._points(block, plan, wanted[curve])))}
            for curve, plan in plans.items()
        }

    def _points(
        self, block: Block, plan: CurvePlan, wanted: Sequence[bool]
    ) -> Iterator[dict[str, np.ndarray]]:
        """Yield one curve's measures at each SNR, each with a value for each trial that counts."""
        settings, route, sender = plan.settings, self.routes.of(plan), self._sender(plan)
        pilot_snrs = _pilot_snrs(settings)
        points = zip(
            route.links(block, pilot_snrs), settings.snr_db, pilot_snrs, wanted, strict=True
        )
        for (ports, of_choice), snr, pilot_snr, sends in points:
            values = of_choice | sender.measured(block, ports, snr, pilot_snr, sends)
            overhead = route.chooser.overhead(service_of(settings))
            # A reference is told the channel, and a single port has no precoder to design.
            if route.chooser.sends_pilots and ports.h.shape[-1] > 1 and not settings.perfect_csi:
                overhead["num_sounding_pilots"] = NUM_CSI_PILOTS * ports.h.shape[-1]
            values |= {name: np.full(len(values["gain_db"]), n) for name, n in overhead.items()}
            if settings.coherence and "spectral_efficiency" in values:
                values["net_rate"] = _net_rate(values, settings.coherence, settings.feedback_cost)
            yield values

    def _warm_up(self, block: Block, plans: Sequence[CurvePlan]) -> None:
        """Compile the routes side by side, and with them the sender behind the last."""
        routes = {self.routes.of(plan): plan for plan in plans}
        senders = [None] * (len(routes) - 1) + [self._sender([*routes.values()][-1])]

        def compile_route(route: Route, plan: CurvePlan, sender: Sender | None) -> None:
            ports = route.warm_up(block, _pilot_snrs(plan.settings))
            if sender and ports:
                sender.warm_up(block, ports)

        pieces = zip(routes, routes.values(), senders, strict=True)
        ops.warm_up([functools.partial(compile_route, *each) for each in pieces][::-1])

    def _sender(self, plan: CurvePlan) -> Sender:
        key = plan.values_within([Reach.STREAMS, Reach.MODEM])
        if key not in self.senders:
            self.senders[key] = Sender(plan.settings, self._part)
        return self.senders[key]


def _net_rate(values: Mapping[str, np.ndarray], coherence: int, feedback_cost: float) -> np.ndarray:
    """Return each trial's rate, less the share of a coherence block that its overhead takes."""
    pilots = values.get("num_pilots", 0) + values.get("num_sounding_pilots", 0)
    overhead = pilots + feedback_cost * values.get("num_feedback_rounds", 0)
    return np.asarray(values["spectral_efficiency"] * np.maximum(0, 1 - overhead / coherence))


def _pilot_snrs(settings: Settings) -> list[float]:
    fixed = settings.pilot_snr_db
    return [snr if fixed is None else fixed for snr in settings.snr_db]
