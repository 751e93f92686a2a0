"""The way of each curve from a chunk's channels to its ports."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from sionna_hcb import _checks
from sionna_hcb.backend import ops
from sionna_hcb.backend.linalg import power
from sionna_hcb.backend.types import Tensor
from sionna_hcb.beamforming.multipath import ChannelLike, Multipath
from sionna_hcb.channel.band import Band
from sionna_hcb.channel.chains import Switches
from sionna_hcb.channel.choosers import Choice, Chooser, Estimated, Trained
from sionna_hcb.channel.drawn import Drawn
from sionna_hcb.channel.users import for_users
from sionna_hcb.codebook.book import Codebook
from sionna_hcb.codebook.matching import check_arrays
from sionna_hcb.estimation.estimator import SparseEstimator
from sionna_hcb.link.modem import NUM_CSI_PILOTS
from sionna_hcb.pilots.impairments import Impairments
from sionna_hcb.report.curves import BEST_PAIR, KNOWN
from sionna_hcb.search.base import Beams, BeamSearch, ExhaustiveSearch
from sionna_hcb.study.plan import Recipe
from sionna_hcb.study.settings.table import Settings
from sionna_hcb.study.trials.judge import BestPair, Verdict
from sionna_hcb.study.trials.known import known_channel
from sionna_hcb.study.trials.models import PRECISION
from sionna_hcb.study.trials.sampler import Channels
from sionna_hcb.study.trials.training import training_layer

CHANNELS, PILOTS, DATA, SOUNDING, SWITCHING = range(5)  # the random streams of a chunk
SNRS_AT_ONCE = 16  # of an exhaustive search


class Chunk:
    """The channels of one chunk, its random streams, and the choices that need no pilots."""

    def __init__(self, seed: int, number: int, draw: Callable[[], Channels]) -> None:
        self._seed, self._number = seed, number
        self.channels: Channels = self.seeded(CHANNELS, draw)
        self.known: dict[Route, Choice] = {}

    def seeded(self, stream: int, function: Callable[..., Any], *args: Any) -> Any:
        """Every call on a stream draws the same numbers. Sionna's generator is left as it was."""
        with ops.seeded(np.random.SeedSequence(self._seed, spawn_key=(self._number, stream))):
            return function(*args)


class Link(NamedTuple):
    """The channel between the ports, and how well it was found.

    Attributes:
        verdict: of beams, against the best pair.
        powers: of an estimate's error and of the channel, each [batch].
        collided: [batch], the share of the users whose beam a stronger one had taken.
    """

    h: Tensor
    verdict: Verdict | None = None
    powers: tuple[Tensor, Tensor] | None = None
    collided: Tensor | None = None
    switches: Switches | None = None


class Route:
    """A chooser whose noise level is an argument, so that it compiles once."""

    snrs_at_once = 1
    has_beams = has_collisions = False

    def __init__(self, chooser: Chooser, band: Band, num_streams: int, xla: bool) -> None:
        self.chooser, self._band, self._num_streams = chooser, band, num_streams
        self._choose = ops.compiled(self._choices, xla)
        self._link = ops.compiled(self._linked, xla)

    def facts(self, settings: Settings) -> dict[str, Any]:
        """What a row says of this curve, as `Row.of` takes it."""
        # A reference is told the channel, and a single port has no precoder to design.
        is_sounded = not settings.perfect_csi and self.chooser.num_pilots is not None
        sounded = self.chooser.num_sounded if is_sounded and self.chooser.num_sounded != 1 else None
        return {
            "num_pilots": self.chooser.pilots_for(settings.num_users),
            "num_sounding_pilots": sounded and sounded * NUM_CSI_PILOTS,
            "num_feedback_rounds": self.chooser.num_feedback_rounds,
            "has_beams": self.has_beams,
            "has_collisions": self.has_collisions,
        }

    def links(self, chunk: Chunk, snrs: Sequence[float]) -> Iterator[Link]:
        """One for each SNR of the pilots. Those that cannot differ are the same object."""
        if self.chooser.num_pilots is None:
            yield from itertools.repeat(self._switchable(chunk, self.known(chunk)), len(snrs))
            return
        distinct = list(dict.fromkeys(snrs))
        for first in range(0, len(distinct), self.snrs_at_once):
            some = distinct[first : first + self.snrs_at_once]
            choices = chunk.seeded(PILOTS, self._choose, chunk.channels.for_pilots, noise(*some))
            for snr, found in zip(some, choices, strict=True):
                yield from itertools.repeat(self._switchable(chunk, found), snrs.count(snr))

    def warm_up(self, chunk: Chunk, snrs: Sequence[float]) -> Choice:
        """Make the first call of each piece that is this route's own, which compiles it."""
        no = noise(*snrs[: min(len(set(snrs)), self.snrs_at_once)])
        return self._choose(chunk.channels.for_pilots, no)[0]

    def known(self, chunk: Chunk) -> Choice:
        if self not in chunk.known:
            h, no = chunk.channels.for_pilots, noise(np.inf)
            (chunk.known[self],) = chunk.seeded(PILOTS, self._choose, h, no)
        return chunk.known[self]

    def link(self, chunk: Chunk, found: Choice) -> Link:
        return Link(self._link(chunk.channels.for_data, found))

    def _switchable(self, chunk: Chunk, found: Choice) -> Link:
        link = self.link(chunk, found)
        if not self.chooser.impairments.chain_noise:
            return link
        return link._replace(switches=self.chooser.switches(found, self._num_streams))

    def _choices(self, h: ChannelLike, no: Tensor) -> list[Choice]:
        return [self.chooser.choose(h, no)]

    def _linked(self, channel: Drawn, found: Choice) -> Tensor:
        return self.chooser.between_ports(channel, found, self._band, self._num_streams)


class Judge(Route):
    """The route of the best pair, which also links and scores any beams of its codebooks."""

    chooser: BestPair
    has_beams = True

    def __init__(self, chooser: BestPair, band: Band, num_streams: int, xla: bool) -> None:
        super().__init__(chooser, band, num_streams, xla)
        self._link = ops.compiled(self._judged, xla)

    def link(self, chunk: Chunk, found: Choice) -> Link:
        h, channel, _ = chunk.channels
        return Link(*self._link(h, channel, Beams(*found[:2]), self.known(chunk)))

    def warm_up(self, chunk: Chunk, snrs: Sequence[float]) -> Choice:
        (h, channel, _), best = chunk.channels, super().warm_up(chunk, snrs)
        return self._link(h, channel, best, best)

    def _judged(self, h: ChannelLike, channel: Drawn, found: Beams, best: Beams) -> Link:
        return Link(self._linked(channel, found), self.chooser.verdict(h, found, best))


class Judged(Route):
    """A search, scored against the best pair of its own codebooks."""

    has_beams = True

    def __init__(self, search: Any, judge: Judge, band: Band, num_streams: int, xla: bool) -> None:
        super().__init__(Trained(search), band, num_streams, xla)
        self._search, self._judge = search, judge

    def link(self, chunk: Chunk, found: Choice) -> Link:
        return self._judge.link(chunk, found)


class Swept(Judged):
    """The exhaustive search, whose one table of all pairs serves many SNRs."""

    snrs_at_once = SNRS_AT_ONCE

    def _choices(self, h: ChannelLike, no: Tensor) -> list[Choice]:
        tx, rx = self._search.at_each(h, no)
        return [Beams(tx[..., k : k + 1], rx[..., k : k + 1]) for k in range(no.shape[0])]


class Estimating(Route):
    """An estimator, scored by its error on the pilots' resource elements."""

    def link(self, chunk: Chunk, found: Choice) -> Link:
        h = chunk.channels.for_pilots
        h = h.matrix() if isinstance(h, Multipath) else h
        missed, whole = (ops.sum(power(x), list(range(1, h.ndim))) for x in (found.h - h, h))
        return super().link(chunk, found)._replace(powers=(missed, whole))


class Shared(Route):
    """A search for several users."""

    has_collisions = True

    def link(self, chunk: Chunk, found: Choice) -> Link:
        collided = ops.mean(ops.cast(found.collided, ops.float32), 1)
        return super().link(chunk, found)._replace(collided=collided)


class Routes:
    """Makes the routes of one part, each once."""

    def __init__(self, band: Band, xla: bool) -> None:
        self._band, self._xla = band, xla
        self._made: dict[Any, Route] = {}
        self._judges: list[Judge] = []

    def of(self, recipe: Recipe) -> Route:
        settings, design = recipe.settings, recipe.design
        sizes = settings.num_streams, settings.num_beams, settings.num_ports, settings.num_pilots
        key = recipe.curve.search, design.label, *sizes, *settings.impairments.values()
        key += settings.num_delays, settings.max_delay
        if key not in self._made:
            self._made[key] = route = self._new(recipe)
            if settings.num_streams > (ports := route.chooser.max_streams):
                remedy = f"{recipe.curve.search} has {ports} ports; give it more"
                raise _checks.refuse("num_streams", settings.num_streams, remedy)
        return self._made[key]

    def _new(self, recipe: Recipe) -> Route:
        design, streams = recipe.design, recipe.settings.num_streams
        if recipe.method.search is not None:
            return self._of_training(training_layer(recipe), recipe)
        books, chain_noise = (design.tx, design.rx), recipe.settings.chain_noise
        if recipe.curve.search == BEST_PAIR:
            return self._judge(books, design.num_beams(recipe.settings), chain_noise)
        chooser = for_users(None, self._band) if recipe.settings.num_users > 1 else Chooser()
        if recipe.curve.search == KNOWN:
            chooser = known_channel(recipe.settings, *books, self._band)
        return Route(chooser, self._band, streams, xla=False)  # XLA's eigh is slow

    def _of_training(self, layer: BeamSearch | SparseEstimator, recipe: Recipe) -> Route:
        books, streams = (layer.tx_codebook, layer.rx_codebook), recipe.settings.num_streams
        if books[0] is not recipe.design.tx or books[1] is not recipe.design.rx:
            check_arrays(recipe.settings.arrays, books)
        if recipe.settings.num_users > 1:
            if isinstance(layer, SparseEstimator):
                return Estimating(for_users(layer, self._band), self._band, streams, xla=False)
            return Shared(for_users(layer, self._band), self._band, streams, self._xla)
        if isinstance(layer, SparseEstimator):
            return Estimating(Estimated(layer, streams), self._band, streams, xla=False)
        is_sweep = type(layer) is ExhaustiveSearch and layer.num_ports == 1
        judge = self._judge(books, layer.num_beams, layer.impairments.chain_noise)
        return (Swept if is_sweep else Judged)(layer, judge, self._band, streams, self._xla)

    def _judge(self, books: tuple[Codebook, Codebook], num_beams: int, chain_noise: float) -> Judge:
        splitter = Impairments(chain_noise=chain_noise)
        for judge in self._judges:
            best = judge.chooser
            is_alike = (best.num_beams, best.impairments) == (num_beams, splitter)
            if is_alike and best.has_beams_of(books):
                return judge
        reference = ExhaustiveSearch(
            *books, num_beams=num_beams, impairments=splitter, precision=PRECISION
        )
        self._judges.append(Judge(BestPair(reference), self._band, num_beams, self._xla))
        return self._judges[-1]


def noise(*snr_db: float) -> Tensor:
    return ops.constant([10 ** (-snr / 10) for snr in snr_db], ops.float32)
