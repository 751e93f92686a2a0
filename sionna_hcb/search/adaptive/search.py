"""A Bayesian search that picks each pilot from what the earlier ones showed."""

import math
from typing import TYPE_CHECKING, Any, NamedTuple

from sionna_hcb import _checks
from sionna_hcb.backend import ops
from sionna_hcb.backend.base import record, serializable
from sionna_hcb.backend.types import Spec, Tensor
from sionna_hcb.beamforming.multipath import ChannelLike
from sionna_hcb.codebook.book import Codebook
from sionna_hcb.pilots.impairments import Impairments, warn_of_drift
from sionna_hcb.pilots.pilots import Pilots
from sionna_hcb.pilots.record import in_groups
from sionna_hcb.search.adaptive.directions import Grid
from sionna_hcb.search.adaptive.listener import Listener, Log, PowerListener, stands_out
from sionna_hcb.search.adaptive.next_pilot import next_pilot
from sionna_hcb.search.base import BeamSearch
from sionna_hcb.search.tree.plans import Planner
from sionna_hcb.search.tree.walk import Walk

STATE_AT_ONCE = 2**18
# These constants were chosen on 16×16 antennas with 2 and 5 paths, CDL-A and CDL-B.
# A path wrongly thought weak is hunted with narrow beams only. So its power is overestimated by
# this share, and taken to give at least this SNR behind both narrow beams, over all samples.
OPTIMISM = 1.0
WEAKEST_SNR = 30.0
HOPED_SNR = 4.0  # behind the widest beams, before anything is known
LOUD = 1.5  # the squared distance from noise, in deviations, at which a pilot can be trusted
MISFIT = 4.0  # one path does not fit if it leaves this many times what a close look must


@record
class RatedBeams(NamedTuple):
    """`Beams`, and the probability that each pair is the best one."""

    tx_beam: Tensor
    rx_beam: Tensor
    confidence: Tensor


@serializable
class AdaptiveSearch(BeamSearch):
    """Keep a belief over directions, and send each pilot where it should teach the most.

    For a pair of directions that predicts the responses s_i to the pilots y_i, the belief is
    ∝ exp(|Σ conj(s_i)·y_i|²·p/(no·(no + p·E)))/(no + p·E), with E = Σ|s_i|² and a Rayleigh path of
    power p. Choosing beams by a posterior follows Chiu, Ronquillo and Javidi (arXiv:1812.07722).

    It opens with the widest beams. A link that hears them loudly has multipath to fear, not
    noise, so it walks the tree with as many branches as the budget allows. Any other link may try
    any pair of any levels next, so that an early mistake is not final. In the end the belief
    decides, unless one path cannot explain what was heard; then the loudest narrow pair wins.

    By default this **needs phase-coherent pilots**: the channel and both oscillators must
    hold their phase through the training. It also trusts the response of each codebook's array.

    The other arguments and the input are those of `BeamSearch`. The output also has a
    `confidence`, calibrated on a channel with one path. XLA is the faster mode. Memory does not
    grow with the batch. A sub-array may have up to 1024 antennas.

    Args:
        num_pilots: the pilots of one training, for all `num_beams` together.
        channel_power: the mean of |h|² for one pair of antennas, or None to estimate it from
            the pilots of each link.
        coherent: False needs no phase between pilots, only between the beams that hear one.

    >>> import sionna_hcb as hcb
    >>> tx, rx = hcb.design_codebook(8), hcb.design_codebook(1)
    >>> h = tx.levels[-1].vectors[5].reshape(1, 1, 8)  # a path in the middle of beam 5
    >>> int(AdaptiveSearch(tx, rx, num_pilots=10)(h, no=1e-4).tx_beam[0, 0])
    5
    """

    result_type = RatedBeams

    def __init__(
        self,
        tx_codebook: Codebook,
        rx_codebook: Codebook,
        *,
        num_pilots: int = 20,
        channel_power: float | None = None,
        coherent: bool = True,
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
        least = self.num_beams + self._locating_pilots
        self._budget = _checks.integer("num_pilots", num_pilots, least, _checks.MAX_PILOTS)
        self.coherent = bool(coherent)
        if self.coherent:
            drift = self.impairments.drift(self._budget)
            warn_of_drift("AdaptiveSearch", drift, "give it coherent=False (--search noncoherent)")
        if channel_power is not None:
            channel_power = _checks.real("channel_power", channel_power, 1e-60, 1e60)
        self.channel_power = channel_power
        self._tx_grid, self._rx_grid = Grid("tx_codebook", self.tx), Grid("rx_codebook", self.rx)
        sizes = self._rx_grid.sizes
        self._at_once = tuple(map(min, self.at_once(range(len(sizes))), sizes))

        planner = Planner(tx_codebook, rx_codebook, self.parallel)
        room = self.pilots_per_beam(-1)
        plan = planner.level_by_level(1)
        # The belief finds an oversampled beam without the pilots that one branch would spend.
        finer = any(g.num_leaves > g.num_points for g in (self._tx_grid, self._rx_grid))
        least = sum(planner.pilots(planner.level_by_level(1 + finer)))
        self._walks = 0 < least <= room
        for branches in range(2, _checks.MAX_BRANCHES + 1):
            if sum(planner.pilots(wider := planner.level_by_level(branches))) > room:
                break
            plan = wider
        self._walk = Walk(self.tx, self.rx, planner, plan if self._walks else plan[:1])
        width = max([*self._at_once, *self._walk.at_once])
        listener = Listener if self.coherent else PowerListener
        self._listener = listener(self.tx, self.rx, self._tx_grid, self._rx_grid, width)
        self._opening = sum(self._walk.pilots[:1])
        if not self._walks:
            self._opening = min(self._opening, room // 2)
        self._call = ops.graph_when_eager(self._checked_call)

    def pilots_per_beam(self, index: int) -> int:
        each, spare = divmod(self._budget - self._locating_pilots, self.num_beams)
        return each + (index % self.num_beams < spare)

    def rounds_per_beam(self, index: int) -> int:
        """One before each pilot after the opening, whose beams are fixed, and one at the end."""
        return self.pilots_per_beam(index) - max(self._opening, 1) + 1

    @property
    def num_shared_pilots(self) -> int:
        return self._opening

    def call(self, h: ChannelLike, no: Tensor) -> RatedBeams:  # type: ignore[override]
        self._links_at_once(Pilots(self.links(h, no)))  # bad input is refused outside the graph
        return self._call(h, no)

    if TYPE_CHECKING:
        __call__ = call  # type: ignore[assignment]

    def _checked_call(self, h: ChannelLike, no: Tensor) -> Any:
        return super().call(h, no)

    def find(self, pilots: Pilots, index: int) -> tuple[Tensor, ...]:
        count = self.pilots_per_beam(index)
        width = self._listener.width
        phases = pilots.next_phases(count)

        def part(links: Tensor) -> tuple[Tensor, ...]:
            own = ops.take(phases, links)
            *found, log = self._train(pilots.take(links), own, pilots.is_recording)
            return (*found, log.tx, log.rx, *log.measured) if pilots.is_recording else tuple(found)

        specs: list[Spec] = [(ops.int32,), (ops.int32,), (self.rdtype,)]
        if pilots.is_recording:
            specs += [(ops.int32, count), (ops.int32, count, width)]
            specs += [(self.cdtype, pilots.num_samples, count, width)]
        tx, rx, confidence, *log = ops.in_parts(
            part, pilots.num_links, self._links_at_once(pilots), specs
        )
        if pilots.is_recording:
            sent, heard_on, y = log
            pilots.note(sent[..., None], heard_on, y[..., None], width)
        return tx, rx, confidence

    def _links_at_once(self, pilots: Pilots) -> int:
        tx, rx = self._tx_grid, self._rx_grid
        pairs = max(tx.num_points * rx.num_points, tx.num_close_points * rx.num_close_points)
        samples = pilots.num_samples if isinstance(pilots.num_samples, int) else 1
        if pairs * samples > _checks.MAX_BELIEF:
            remedy = (
                f"these arrays allow {_checks.MAX_BELIEF // pairs} resource elements × pairs of "
                "sub-arrays; give h on fewer subcarriers"
            )
            raise _checks.refuse("values per pilot", samples, remedy)
        close = max(g.num_close_points * max(g.num_leaves, self._budget) for g in (tx, rx))
        size = max(1, STATE_AT_ONCE // max(pairs * samples, close, tx.num_leaves * rx.num_leaves))
        return min(size, max(1, pilots.num_links)) if isinstance(pilots.num_links, int) else size

    def _train(self, pilots: Pilots, phases: Tensor, record: bool) -> tuple[Any, ...]:
        """The two beams, the confidence in them, and the log."""
        listener = self._listener
        walked = sum(self._walk.pilots) * self._walks
        count = phases.shape[1]
        log = listener.empty_log(pilots, phases, record)
        if self._opening:
            # One pilot cannot tell a weak path inside its beams from a strong one outside.
            opening = self._walk.as_pilots(pilots, listener.width, None)

            def open_with(i: Tensor, log: Log) -> tuple[Log]:
                tx, rx = _column(i, *opening)
                return (listener.listen(pilots, log, i, tx, rx, sent=tx),)

            (log,) = ops.repeat(open_with, self._opening, log)
        loud = stands_out(log.heard, pilots.no, LOUD)
        root_samples = ops.sqrt(ops.cast(pilots.num_samples, self.rdtype))

        def step(i: Tensor, log: Log, estimate: Tensor) -> tuple[Log, Tensor]:
            _, probability, snr = self._belief(pilots, log, estimate)
            grids = (self._tx_grid, self._rx_grid)
            i = i + self._opening
            clarity = snr * (root_samples / listener.clear_snr)
            tx, rx = next_pilot(*grids, self._at_once, probability, clarity)
            rx = ops.take(rx, in_groups(rx.shape[1], listener.width)[0], axis=1)
            if walked > self._opening:
                tree = _column(i, *self._walk.as_pilots(pilots, listener.width, log.strength))
                on_tree = loud & (i < walked)
                tx, rx = ops.where(on_tree, tree[0], tx), ops.where(on_tree[:, None], tree[1], rx)
            sent = pilots.feed_back(tx, len(self.tx.vectors))
            return listener.listen(pilots, log, i, tx, rx, sent), ops.sum(probability * snr, [1, 2])

        estimate = ops.zeros_like(pilots.no) + HOPED_SNR / (self.tx.sizes[0] * self.rx.sizes[0])
        if count > self._opening:
            log, estimate = ops.repeat(step, count - self._opening, log, estimate)
        return *self._decide(pilots, log, estimate), log

    def _belief(self, pilots: Pilots, log: Log, estimate: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The path's amplitude in the prior, and the posterior, after an estimate of its SNR."""
        evidence = self._listener.evidence(pilots, log)
        if self.channel_power is None:
            samples = ops.cast(pilots.num_samples, self.rdtype)
            gain = self.tx.geometry.num_elements * self.rx.geometry.num_elements * samples
            snr = ops.clip((1 + OPTIMISM / samples) * estimate, WEAKEST_SNR / gain, 1e6)
        else:
            amplitude = (self.channel_power / self.tx.geometry.num_subarrays) ** 0.5
            snr = ops.clip(amplitude / evidence.noise, 1e-6, 1e3) ** 2
        return ops.sqrt(snr) * evidence.noise, *evidence.posterior(snr)

    def _decide(self, pilots: Pilots, log: Log, estimate: Tensor) -> tuple[Tensor, ...]:
        """Share out the likeliest points' probability on a finer grid, then pick a pair."""
        amplitude, probability, _ = self._belief(pilots, log, estimate)
        tx = self._tx_grid.look_closer(ops.sum(probability, 1))
        rx = self._rx_grid.look_closer(ops.sum(probability, 2))
        evidence = self._listener.close_evidence(pilots, log, tx, rx)
        close, _ = evidence.posterior(ops.square(amplitude / evidence.noise))

        replaced = probability * rx.replaced[:, :, None] * tx.replaced[:, None]
        mass = rx.leaves @ ops.matmul(close, tx.leaves, transpose_b=True)  # of each narrow pair
        mass = mass * ops.sum(replaced, [1, 2], keepdims=True)
        beams = (ops.arange(end.leaves.start, end.leaves.stop)[None] for end in (self.tx, self.rx))
        num_tx = self.tx.num_leaves
        mass = ops.reshape(pilots.without_taken(mass, *beams), [-1, self.rx.num_leaves * num_tx])

        loudest, is_loud = self._loudest_narrow_pair(pilots, log)
        mismatch = self._tx_grid.close_mismatch + self._rx_grid.close_mismatch
        pair = ops.where(is_loud & (evidence.others > MISFIT * mismatch), loudest, ops.argmax(mass))
        return pair % num_tx, pair // num_tx, ops.clip(ops.take_each(mass, pair), 0, 1)

    def _loudest_narrow_pair(self, pilots: Pilots, log: Log) -> tuple[Tensor, Tensor]:
        """Its place among all narrow pairs, and whether there is one that stands out."""
        tx, rx = log.tx[..., None] - self.tx.first_leaf, log.rx - self.rx.first_leaf
        narrow = (tx >= 0) & (rx >= 0) & (log.strength >= 0)
        flat = [-1, math.prod(rx.shape[1:])]
        strength = ops.where(narrow, log.strength, -ops.ones_like(log.strength))
        pairs = ops.reshape(rx * self.tx.num_leaves + tx, flat)
        heard = ops.where(narrow[:, None], log.heard, ops.zeros_like(log.heard))
        loudest = ops.take_each(pairs, ops.argmax(ops.reshape(strength, flat)))
        return loudest, stands_out(heard, pilots.no, LOUD)


def _column(i: Tensor, tx: Tensor, rx: Tensor) -> tuple[Tensor, Tensor]:
    """Pilot i of each link, or the last one."""
    index = ops.minimum(ops.cast(i, ops.int32), tx.shape[1] - 1)
    return ops.take(tx, index, axis=1), ops.take(rx, index, axis=1)
