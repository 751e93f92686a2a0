"""Making the route of each curve of a part. Curves share one wherever their settings allow."""

import hashlib

from sionna_hcb import _checks
from sionna_hcb.channel.band import Band
from sionna_hcb.choosers.base import Chooser
from sionna_hcb.choosers.capacity import Capacity
from sionna_hcb.choosers.choice import Service
from sionna_hcb.choosers.digital import Digital
from sionna_hcb.choosers.exhaustive import BestPair, Exhaustive
from sionna_hcb.choosers.front_ends import FrontEnds
from sionna_hcb.choosers.given import as_chooser
from sionna_hcb.choosers.hierarchical import Hierarchical
from sionna_hcb.choosers.own.chooser import Own
from sionna_hcb.codebook.book import Codebook
from sionna_hcb.codebook.matching import check_arrays
from sionna_hcb.pilots.impairments import Impairments
from sionna_hcb.report.curves import BEST_PAIR, CAPACITY, KNOWN
from sionna_hcb.search.base import ExhaustiveSearch
from sionna_hcb.search.tree.search import HierarchicalSearch
from sionna_hcb.study.plan import CurvePlan, Part, SweptValues
from sionna_hcb.study.settings.declaration import Reach
from sionna_hcb.study.settings.table import Settings
from sionna_hcb.study.trials.known import known_channel
from sionna_hcb.study.trials.models import PRECISION
from sionna_hcb.study.trials.route import Referee, Route
from sionna_hcb.study.trials.training import training_layer


class Routes:
    """The routes of one part, each made when a curve first needs it."""

    def __init__(self, part: Part, band: Band) -> None:
        self._part = part
        self._band = band
        self._routes: dict[tuple[str, SweptValues], Route] = {}
        self._referees: dict[tuple[object, Service, bool], Referee] = {}

    def of(self, plan: CurvePlan) -> Route:
        """Return the route of a curve. Curves that differ only behind the ports share one."""
        key = plan.curve.search, plan.values_within([Reach.STREAMS, *plan.approach.reaches])
        if key not in self._routes:
            self._routes[key] = self._new(plan)
        return self._routes[key]

    def _new(self, plan: CurvePlan) -> Route:
        chooser = self._chooser(plan)
        if plan.settings.num_streams > chooser.max_streams:
            remedy = f"{plan.curve.search} has {chooser.max_streams} ports; give it more"
            raise _checks.refuse("num_streams", plan.settings.num_streams, remedy)
        # The precoder acts behind the ports, so one route serves them all.
        service = service_of(plan.settings)._replace(precoder="rzf")
        xla = self._part.uses_xla and chooser.suits_xla
        referee = self._referee(chooser.ends, service, xla)
        batch_size = self._part.batch_size(chooser.ends.codebooks, chooser.needs_matrices)
        return Route(chooser, referee, batch_size, xla)

    def _referee(self, ends: FrontEnds, service: Service, xla: bool) -> Referee:
        """Return the referee for this hardware. All routes on the same hardware share one."""
        key = _hardware(ends), service, xla
        if key not in self._referees:
            best = None
            if ends.codebooks and service.num_users == 1:
                tx, rx = ends.codebooks
                best = _best_pair(tx, rx, ends.num_beams)
            self._referees[key] = Referee(ends, best, self._band, service, xla)
        return self._referees[key]

    def _chooser(self, plan: CurvePlan) -> Chooser:
        """Return what chooses the beams of a curve, whether it is a search or a reference."""
        if plan.approach.search is not None:
            return self._chooser_of_search(plan)
        settings = plan.settings
        design = plan.design
        if plan.curve.search == BEST_PAIR:
            num_beams = design.num_beams(settings)
            return _best_pair(design.tx, design.rx, num_beams, settings.chain_noise)
        if plan.curve.search == KNOWN:
            return known_channel(settings, design.tx, design.rx, self._band)
        return Capacity() if plan.curve.search == CAPACITY else Digital()

    def _chooser_of_search(self, plan: CurvePlan) -> Chooser:
        settings = plan.settings
        design = plan.design
        layer = training_layer(plan)
        if layer.tx_codebook is not design.tx or layer.rx_codebook is not design.rx:
            check_arrays(settings.arrays, (layer.tx_codebook, layer.rx_codebook))
        if settings.num_users == 1:  # these two share their work among the SNRs
            if type(layer) is ExhaustiveSearch and layer.num_ports == 1:
                return Exhaustive(layer)
            if type(layer) is HierarchicalSearch and Hierarchical.can_run(layer):
                return Hierarchical(layer)
        chooser = as_chooser(layer, self._band)
        if isinstance(chooser, Own):  # the runner warns, since a worker cannot
            chooser.name = plan.curve.search
            chooser.warns = False
        return chooser


def service_of(settings: Settings) -> Service:
    """Return whom the station serves at once: the users, their streams and the precoder."""
    uplink = settings.several_users_send
    return Service(settings.num_users, settings.num_streams, settings.precoder, uplink)


def _best_pair(tx: Codebook, rx: Codebook, num_beams: int, chain_noise: float = 0.0) -> BestPair:
    """Return the chooser that is told the channel, and takes the best beams of these codebooks."""
    splitter = Impairments(chain_noise=chain_noise)
    search = ExhaustiveSearch(
        tx, rx, num_beams=num_beams, impairments=splitter, precision=PRECISION
    )
    return BestPair(search)


def _hardware(ends: FrontEnds) -> tuple[object, ...]:
    """Return all that decides how a choice is completed. Wide beams play no part in that."""
    of_codebooks = []
    for book in ends.codebooks:
        narrow_beams = hashlib.sha256(book.levels[-1].vectors.tobytes()).digest()
        of_codebooks.append((narrow_beams, book.num_rf_chains, book.num_bits))
    return type(ends), tuple(of_codebooks), ends.impairments.chain_noise, ends.num_beams
