"""A Bayesian search that picks each pilot from what the earlier ones showed."""

import math
from typing import TYPE_CHECKING, NamedTuple

from sionna_hcb import _checks
from sionna_hcb.backend import ops
from sionna_hcb.backend.base import record, serializable
from sionna_hcb.backend.types import Spec, Tensor, TensorLike
from sionna_hcb.beamforming.multipath import ChannelLike
from sionna_hcb.codebook.book import Codebook
from sionna_hcb.pilots.impairments import Impairments, warn_of_drift
from sionna_hcb.pilots.pilots import Pilots
from sionna_hcb.pilots.record import in_groups
from sionna_hcb.search.adaptive.directions import Grid
from sionna_hcb.search.adaptive.listener import Listener, Log, PowerListener, stands_out
from sionna_hcb.search.adaptive.next_pilot import next_pilot
from sionna_hcb.search.base import Beams, BeamSearch
from sionna_hcb.search.tree.plans import Plan, Planner
from sionna_hcb.search.tree.walk import Walk

STATE_AT_ONCE = 2**18  # values in the largest tensor, which sets how many links train together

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
    """The beams that an adaptive search found, in the order found, and its confidence in them.

    Each field is [batch, num_ports] or [batch, num_rx, num_tx, num_ports].

    Attributes:
        tx_beam: int32 indices into the last level of the transmitter's codebook.
        rx_beam: the same for the receiver.
        confidence: the probability that the pair is the best one, and 0 for the further ports.
    """

    tx_beam: Tensor
    rx_beam: Tensor
    confidence: Tensor


@serializable
class AdaptiveSearch(BeamSearch):
    r"""Keep a belief over directions, and send each pilot where it should teach the most.

    A pair of directions predicts the responses sᵢ to the pilots yᵢ. For a Rayleigh path of power p
    and the noise variance N₀, the belief in that pair is proportional to

    .. math::

        \frac{1}{N_0 + pE} \exp \frac{p \left| \sum_i s_i^* y_i \right|^2}{N_0 (N_0 + pE)},
        \qquad E = \sum_i |s_i|^2.

    Choosing beams by a posterior follows Chiu, Ronquillo and Javidi (arXiv:1812.07722).

    It opens with the widest beams. A link that hears them loudly has multipath to fear, not
    noise, so it walks the tree with as many branches as the budget allows. Any other link may try
    any pair of any levels next, so that an early mistake is not final. In the end the belief
    decides, unless one path cannot explain what was heard; then the loudest narrow pair wins.

    By default this **needs phase-coherent pilots**: the channel and both oscillators must
    hold their phase through the training. It also trusts the response of each codebook's array.
    XLA is the faster mode. Memory does not grow with the batch. A sub-array may have up to 1024
    antennas.

    Args:
        tx_codebook: the transmitter's beams.
        rx_codebook: the receiver's beams.
        num_pilots: the pilots of one training, for all `num_beams` together, and 20 by default.
        channel_power: the mean of `|h|²` for one pair of antennas. By default it is estimated from
            the pilots of each link.
        coherent: whether the phase holds from pilot to pilot, True by default. With False, it need
            only hold between the beams that hear one pilot.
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
        self._tx_grid = Grid("tx_codebook", self.tx)
        self._rx_grid = Grid("rx_codebook", self.rx)
        sizes = self._rx_grid.sizes
        formed = self.at_once(range(len(sizes)))
        self._at_once = tuple(min(count, size) for count, size in zip(formed, sizes, strict=True))

        planner = Planner(tx_codebook, rx_codebook, self.parallel)
        room = self.pilots_per_beam(-1)  # the last path has the fewest
        self._walks = self._has_room_to_walk(planner, room)
        plan = _widest_plan(planner, room)
        self._walk = Walk(self.tx, self.rx, planner, plan if self._walks else plan[:1])
        # The opening is the pilots of the walk's first step, which all links send.
        self._opening = sum(self._walk.pilots[:1])
        if not self._walks:
            self._opening = min(self._opening, room // 2)

        width = max([*self._at_once, *self._walk.at_once])
        listener = Listener if self.coherent else PowerListener
        self._listener = listener(self.tx, self.rx, self._tx_grid, self._rx_grid, width)
        self._call = ops.graph_when_eager(self._checked_call)

    def _has_room_to_walk(self, planner: Planner, room: int) -> bool:
        """Return whether `room` pilots are enough for a loud link to walk down the whole tree."""
        # The belief finds an oversampled beam without the pilots that one branch would spend.
        grids = self._tx_grid, self._rx_grid
        is_oversampled = any(grid.num_leaves > grid.num_points for grid in grids)
        least_branches = 2 if is_oversampled else 1
        needed = sum(planner.pilots(planner.level_by_level(least_branches)))
        return 0 < needed <= room

    def pilots_per_beam(self, index: int) -> int:
        each, spare = divmod(self._budget - self._locating_pilots, self.num_beams)
        gets_a_spare = index % self.num_beams < spare
        return each + 1 if gets_a_spare else each

    def rounds_per_beam(self, index: int) -> int:
        # The opening's beams are fixed. Each later pilot needs a round, and so does the result.
        return self.pilots_per_beam(index) - max(self._opening, 1) + 1

    @property
    def num_shared_pilots(self) -> int:
        return self._opening

    def call(self, h: ChannelLike, no: TensorLike) -> RatedBeams:  # type: ignore[override]
        """Train the beams on a channel.

        Args:
            h: the channel. It is complex [batch, num_rx_ant, num_tx_ant], a `Multipath`, or a
                frequency response [batch, num_rx, num_rx_ant, num_tx, num_tx_ant, num_symbols,
                num_subcarriers] on the pilot's resource elements. The six axes of the ray
                tracer's `paths.cfr()` are a batch of one.
            no: the noise variance at each antenna, one value or [batch]. 0 is noiseless.

        Returns:
            `RatedBeams` with `tx_beam`, `rx_beam` and `confidence`, each [batch, num_ports] or
            [batch, num_rx, num_tx, num_ports]. The beams are int32 indices into the last levels.
            The confidence is calibrated on a channel with one path.
        """
        self._links_at_once(Pilots(self.links(h, no)))  # bad input is refused outside the graph
        return self._call(h, no)

    if TYPE_CHECKING:
        __call__ = call  # type: ignore[assignment]

    def _checked_call(self, h: ChannelLike, no: Tensor) -> Beams | RatedBeams:
        """Run the base class's call, which fills this class's `result_type`."""
        return super().call(h, no)

    def find(self, pilots: Pilots, index: int) -> tuple[Tensor, ...]:
        count = self.pilots_per_beam(index)
        width = self._listener.width
        phases = pilots.next_phases(count)

        def train_part(links: Tensor) -> tuple[Tensor, ...]:
            own_pilots = pilots.take(links)
            log, snr = self._train(own_pilots, ops.take(phases, links), pilots.is_recording)
            tx, rx, confidence = self._decide(own_pilots, log, snr)
            if pilots.is_recording:
                return tx, rx, confidence, log.tx, log.rx, log.measured[0]
            return tx, rx, confidence

        # The type and the shape, for one link, of each result of `train_part`.
        specs: list[Spec] = [(ops.int32,), (ops.int32,), (self.rdtype,)]
        if pilots.is_recording:
            specs.append((ops.int32, count))
            specs.append((ops.int32, count, width))
            specs.append((self.cdtype, pilots.num_samples, count, width))
        results = ops.in_parts(train_part, pilots.num_links, self._links_at_once(pilots), specs)
        tx, rx, confidence, *logged = results
        if pilots.is_recording:
            sent, heard_on, y = logged
            pilots.note(sent[..., None], heard_on, y[..., None], width)
        return tx, rx, confidence

    def _links_at_once(self, pilots: Pilots) -> int:
        """Return how many links to train together, and refuse a channel with too many samples."""
        tx, rx = self._tx_grid, self._rx_grid
        pairs = max(tx.num_points * rx.num_points, tx.num_close_points * rx.num_close_points)
        samples = pilots.num_samples if isinstance(pilots.num_samples, int) else 1
        if pairs * samples > _checks.MAX_BELIEF:
            remedy = (
                f"these arrays allow {_checks.MAX_BELIEF // pairs} resource elements × pairs of "
                "sub-arrays; give h on fewer subcarriers"
            )
            raise _checks.refuse("values per pilot", samples, remedy)
        close = max(grid.num_close_points * max(grid.num_leaves, self._budget) for grid in (tx, rx))
        values_per_link = max(pairs * samples, close, tx.num_leaves * rx.num_leaves)
        count = max(1, STATE_AT_ONCE // values_per_link)
        if isinstance(pilots.num_links, int):
            return min(count, max(1, pilots.num_links))
        return count

    def _train(self, pilots: Pilots, phases: Tensor, record: bool) -> tuple[Log, Tensor]:
        """Send one pilot for each of the oscillators' `phases`, [links, pilots].

        Returns:
            The log, and the last estimate of the path's SNR, [links].
        """
        listener = self._listener
        walk_pilots = sum(self._walk.pilots) if self._walks else 0
        log = self._open(pilots, listener.empty_log(pilots, phases, record))
        is_loud = stands_out(log.heard, pilots.no, LOUD)
        root_samples = ops.sqrt(ops.cast(pilots.num_samples, self.rdtype))

        def step(after_opening: Tensor, log: Log, estimate: Tensor) -> tuple[Log, Tensor]:
            i = after_opening + self._opening
            _, probability, snr = self._belief(pilots, log, estimate)
            clarity = snr * (root_samples / listener.clear_snr)
            tx, rx = next_pilot(self._tx_grid, self._rx_grid, self._at_once, probability, clarity)
            filled = in_groups(rx.shape[1], listener.width)[0]
            rx = ops.take(rx, filled, axis=1)  # [links, width]
            if walk_pilots > self._opening:
                walk = self._walk.as_pilots(pilots, listener.width, log.strength)
                tree_tx, tree_rx = _pilot_at(i, walk)
                on_tree = is_loud & (i < walk_pilots)
                tx = ops.where(on_tree, tree_tx, tx)
                rx = ops.where(on_tree[:, None], tree_rx, rx)
            sent = pilots.feed_back(tx, len(self.tx.vectors))
            log = listener.listen(pilots, log, i, tx, rx, sent)
            return log, ops.sum(probability * snr, [1, 2])

        estimate = ops.zeros_like(pilots.no) + HOPED_SNR / (self.tx.sizes[0] * self.rx.sizes[0])
        num_steps = phases.shape[1] - self._opening
        if num_steps > 0:
            log, estimate = ops.repeat(step, num_steps, log, estimate)
        return log, estimate

    def _open(self, pilots: Pilots, log: Log) -> Log:
        """Send the opening's pilots on the widest beams, and return the log with them.

        One pilot cannot tell a weak path inside its beams from a strong one outside.
        """
        if not self._opening:
            return log
        walk = self._walk.as_pilots(pilots, self._listener.width, None)

        def step(i: Tensor, log: Log) -> tuple[Log]:
            tx, rx = _pilot_at(i, walk)
            return (self._listener.listen(pilots, log, i, tx, rx, sent=tx),)

        return ops.repeat(step, self._opening, log)[0]

    def _belief(self, pilots: Pilots, log: Log, estimate: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Return the belief after the pilots of the log, given an estimate [links] of the SNR.

        Returns:
            The path's amplitude in the prior, [links]. Then the probability of each pair of
            directions, and the path's SNR if it lies there, each [links, rx points, tx points].
        """
        evidence = self._listener.evidence(pilots, log)
        if self.channel_power is None:
            samples = ops.cast(pilots.num_samples, self.rdtype)
            gain = self.tx.geometry.num_elements * self.rx.geometry.num_elements * samples
            snr = ops.clip((1 + OPTIMISM / samples) * estimate, WEAKEST_SNR / gain, 1e6)
        else:
            amplitude = (self.channel_power / self.tx.geometry.num_subarrays) ** 0.5
            snr = ops.clip(amplitude / evidence.noise, 1e-6, 1e3) ** 2
        probability, snr_there = evidence.posterior(snr)
        return ops.sqrt(snr) * evidence.noise, probability, snr_there

    def _decide(self, pilots: Pilots, log: Log, estimate: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Return the two narrow beams, and the confidence in them, each [links].

        The probability of the likeliest points is first shared out on a finer grid.
        """
        amplitude, probability, _ = self._belief(pilots, log, estimate)
        tx = self._tx_grid.look_closer(ops.sum(probability, 1))
        rx = self._rx_grid.look_closer(ops.sum(probability, 2))
        evidence = self._listener.close_evidence(pilots, log, tx, rx)
        close, _ = evidence.posterior(ops.square(amplitude / evidence.noise))

        # The probability of each narrow pair, [links, rx leaves, tx leaves].
        mass = rx.leaves @ ops.matmul(close, tx.leaves, transpose_b=True)
        replaced = probability * rx.replaced[:, :, None] * tx.replaced[:, None]
        mass = mass * ops.sum(replaced, [1, 2], keepdims=True)
        tx_leaves = ops.arange(self.tx.leaves.start, self.tx.leaves.stop)[None]
        rx_leaves = ops.arange(self.rx.leaves.start, self.rx.leaves.stop)[None]
        mass = pilots.without_taken(mass, tx_leaves, rx_leaves)
        num_tx = self.tx.num_leaves
        mass = ops.reshape(mass, [-1, self.rx.num_leaves * num_tx])

        loudest, is_loud = self._loudest_narrow_pair(pilots, log)
        mismatch = self._tx_grid.close_mismatch + self._rx_grid.close_mismatch
        has_other_paths = evidence.others > MISFIT * mismatch
        pair = ops.where(is_loud & has_other_paths, loudest, ops.argmax(mass))
        confidence = ops.clip(ops.take_each(mass, pair), 0, 1)
        return pair % num_tx, pair // num_tx, confidence

    def _loudest_narrow_pair(self, pilots: Pilots, log: Log) -> tuple[Tensor, Tensor]:
        """Return the loudest narrow pair that was measured, and whether it stands out of the noise.

        Both are [links]. The pair is its place among all narrow pairs.
        """
        tx = log.tx[..., None] - self.tx.first_leaf  # [links, pilots, 1], below 0 if it is wide
        rx = log.rx - self.rx.first_leaf  # [links, pilots, width]
        is_candidate = (tx >= 0) & (rx >= 0) & (log.strength >= 0)
        strength = ops.where(is_candidate, log.strength, -ops.ones_like(log.strength))
        flat = [-1, math.prod(rx.shape[1:])]
        pairs = ops.reshape(rx * self.tx.num_leaves + tx, flat)
        loudest = ops.take_each(pairs, ops.argmax(ops.reshape(strength, flat)))
        heard = ops.where(is_candidate[:, None], log.heard, ops.zeros_like(log.heard))
        return loudest, stands_out(heard, pilots.no, LOUD)


def _widest_plan(planner: Planner, room: int) -> Plan:
    """Return the plan over all levels with the most branches that fit, and at least one."""
    plan = planner.level_by_level(1)
    for branches in range(2, _checks.MAX_BRANCHES + 1):
        wider = planner.level_by_level(branches)
        if sum(planner.pilots(wider)) > room:
            break
        plan = wider
    return plan


def _pilot_at(i: Tensor, walk: tuple[Tensor, Tensor]) -> tuple[Tensor, Tensor]:
    """Return the beams of pilot i in `Walk.as_pilots`, or of the last if there are fewer."""
    tx, rx = walk
    index = ops.minimum(ops.cast(i, ops.int32), tx.shape[1] - 1)
    return ops.take(tx, index, axis=1), ops.take(rx, index, axis=1)
