"""One chunk of a study: a block of channels through the wanted curves at every SNR."""

import functools
import hashlib
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from sionna_hcb import _checks
from sionna_hcb.backend import ops
from sionna_hcb.choosers.base import Chooser
from sionna_hcb.choosers.front_ends import PortChannel
from sionna_hcb.link.digital_stage import NUM_CSI_PILOTS
from sionna_hcb.report.kept import CHANNEL
from sionna_hcb.report.measures import summaries
from sionna_hcb.study.data import ChunkResult, ChunkResults, ChunkSamples
from sionna_hcb.study.plan import CurvePlan, Part, SweptValues
from sionna_hcb.study.settings.declaration import Reach
from sionna_hcb.study.settings.table import Settings
from sionna_hcb.study.trials.block import Block, Purpose
from sionna_hcb.study.trials.route import Levels, Route
from sionna_hcb.study.trials.routes import Routes, service_of
from sionna_hcb.study.trials.sampler import Sampler
from sionna_hcb.study.trials.sender import Sender


class Trials:
    """Runs the chunks of one part of a study, and keeps what it compiled for the next chunk.

    Attributes:
        routes: for each curve, the way from the channels to the ports.
        senders: for each modem and precoder, what sends the bits over those ports.
    """

    def __init__(self, part: Part) -> None:
        self._part = part
        self._sampler = Sampler(part)
        self.routes = Routes(part, self._sampler.band)
        self.senders: dict[tuple[SweptValues, str], Sender] = {}

    def run(
        self, number: int, wanted: Mapping[int, Sequence[bool]], samples: ChunkSamples
    ) -> ChunkResults:
        """Return the summaries of each wanted curve at each SNR, as plain data.

        Args:
            number: the index of the chunk.
            wanted: for each curve, by its place in the part, whether bits are sent at each SNR.
            samples: the chunk's channels, or None to draw them.
        """
        part = self._part
        plans = {curve: part.plans[curve] for curve in wanted}
        for plan in plans.values():  # so that a search that cannot be made is refused at once
            self.routes.of(plan)
        block = Block(
            part.settings.seed,
            number,
            part.chunks.first_of(number),
            part.chunks.size_of(number),
            functools.partial(self._sampler, samples),
        )
        is_first_chunk = not self.senders
        if is_first_chunk and part.uses_xla:
            block.seeded(Purpose.PILOTS, 0, self._warm_up, block, list(plans.values()))

        digest = self._digest_of_channels(block)
        results = {}
        for curve, plan in plans.items():
            at_each_snr = list(self._points(block, plan, wanted[curve]))
            result = ChunkResult(
                block=part.block_of(number),
                served=len(block.served_trials),
                drawn=digest,
                points=[summaries(values) for values in at_each_snr],
                notes=dict(self.routes.of(plan).chooser.notes),
            )
            if part.settings.keep_trials:
                result["trials"] = [self._each_trial(block, values) for values in at_each_snr]
            results[curve] = result
        return results

    def _digest_of_channels(self, block: Block) -> str:
        """Return a digest of the block's channels, or "" if no other chunk could repeat them."""
        if not self._sampler.may_repeat:
            return ""
        h = _checks.on_host(block.channels.for_pilots)
        return hashlib.sha256(h.tobytes()).hexdigest()

    def _each_trial(self, block: Block, values: Mapping[str, np.ndarray]) -> dict[str, list[float]]:
        """Return a list for each measure, and one of the channels' numbers, over served trials."""
        channel_numbers = block.first + block.served_trials
        num_samples = self._part.chunks.num_samples
        if num_samples:
            channel_numbers %= num_samples
        columns = {**values, CHANNEL: channel_numbers}
        return {name: column.tolist() for name, column in columns.items()}

    def _points(
        self, block: Block, plan: CurvePlan, wanted: Sequence[bool]
    ) -> Iterator[dict[str, np.ndarray]]:
        """Yield one curve's measures at each SNR, as arrays over the trials that count.

        A trial counts unless it only fills a batch or has a blocked user. `wanted` says at which
        SNRs bits are sent.
        """
        settings = plan.settings
        route = self.routes.of(plan)
        sender = self._sender(plan)
        levels = _levels(settings)
        for linked, level, sends in zip(route.links(block, levels), levels, wanted, strict=True):
            of_link = sender.measured(block, linked.ports, level.data, level.pilots, sends)
            values = linked.values | of_link
            _add_overhead(values, route.chooser, linked.ports, settings)
            if settings.coherence and "spectral_efficiency" in values:
                values["net_rate"] = _net_rate(values, settings.coherence, settings.feedback_cost)
            yield values

    def _warm_up(self, block: Block, plans: Sequence[CurvePlan]) -> None:
        """Compile the routes of the curves that send bits, side by side.

        If the last route is a reference's, its ports are used to compile its sender too.
        """
        plan_of_route = {self.routes.of(plan): plan for plan in plans if plan.approach.sends_bits}
        if not plan_of_route:
            return
        last_route = list(plan_of_route)[-1]
        sender = self._sender(plan_of_route[last_route])

        def compile_route(route: Route) -> None:
            ports = route.warm_up(block, _levels(plan_of_route[route].settings))
            if route is last_route and ports:
                sender.warm_up(block, ports)

        ops.warm_up([functools.partial(compile_route, route) for route in reversed(plan_of_route)])

    def _sender(self, plan: CurvePlan) -> Sender:
        """Return the sender of a curve. Curves with the same modem and precoder share one."""
        key = plan.values_within([Reach.STREAMS, Reach.MODEM]), plan.settings.precoder
        if key not in self.senders:
            self.senders[key] = Sender(plan.settings, self._part)
        return self.senders[key]


def _add_overhead(
    values: dict[str, np.ndarray], chooser: Chooser, ports: PortChannel, settings: Settings
) -> None:
    """Add to `values` each trial's training pilots, feedback and sounding pilots.

    Sounding estimates the channel between the chosen ports. If a user's method left its number of
    sounded ports in `values`, as "num_sounded", that entry is used and removed.
    """
    ones = np.ones(len(values["gain_db"]))  # [trials]
    for name, count in chooser.overhead(service_of(settings)).items():
        values[name] = count * ones

    # A reference is told the channel, so it sounds no ports.
    num_tx_ports = ports.h.shape[-1] if chooser.sends_pilots else 0
    if settings.several_users_send:  # each user sounds its own
        num_tx_ports *= settings.num_users
    num_sounded = values.pop("num_sounded", num_tx_ports * ones)
    needs_sounding = num_sounded > 1  # a single port has no precoder to design
    if needs_sounding.any() and not settings.perfect_csi:
        values["num_sounding_pilots"] = np.where(needs_sounding, NUM_CSI_PILOTS * num_sounded, 0)


def _net_rate(values: Mapping[str, np.ndarray], coherence: int, feedback_cost: float) -> np.ndarray:
    """Return each trial's rate times the share of a coherence block that is left for data."""
    pilots = values.get("num_pilots", 0) + values.get("num_sounding_pilots", 0)
    overhead = pilots + feedback_cost * values.get("num_feedback_rounds", 0)
    share_for_data = np.maximum(0, 1 - overhead / coherence)
    return np.asarray(values["spectral_efficiency"] * share_for_data)


def _levels(settings: Settings) -> list[Levels]:
    """Return the SNRs of the data and of the pilots, for each entry of `snr_db`."""
    fixed = settings.pilot_snr_db
    return [Levels(snr, snr if fixed is None else fixed) for snr in settings.snr_db]
