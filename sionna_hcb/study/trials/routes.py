"""Making the route of each curve of a part. Curves share one wherever their settings allow."""

import hashlib
from typing import Any

from sionna_hcb import _checks
from sionna_hcb.channel.band import Band
from sionna_hcb.choosers.base import Chooser
from sionna_hcb.choosers.capacity import Capacity
from sionna_hcb.choosers.choice import Service
from sionna_hcb.choosers.digital import Digital
from sionna_hcb.choosers.exhaustive import BestPair, Exhaustive
from sionna_hcb.choosers.front_ends import FrontEnds
from sionna_hcb.choosers.given import as_chooser
from sionna_hcb.choosers.own.chooser import Own
from sionna_hcb.codebook.book import Codebook
from sionna_hcb.codebook.matching import check_arrays
from sionna_hcb.pilots.impairments import Impairments
from sionna_hcb.report.curves import BEST_PAIR, CAPACITY, KNOWN
from sionna_hcb.search.base import ExhaustiveSearch
from sionna_hcb.study.plan import CurvePlan, Part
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
        self._routes: dict[Any, Route] = {}
        self._referees: dict[Any, Referee] = {}

    def of(self, plan: CurvePlan) -> Route:
        key = plan.curve.search, plan.values_within([Reach.STREAMS, *plan.approach.reaches])
        if key not in self._routes:
            self._routes[key] = self._new(plan)
        return self._routes[key]

    def _new(self, plan: CurvePlan) -> Route:
        chooser = self._chooser(plan)
        service = service_of(plan.settings)._replace(precoder="rzf")  # which acts behind the ports
        if plan.settings.num_streams > chooser.max_streams:
            remedy = f"{plan.curve.search} has {chooser.max_streams} ports; give it more"
            raise _checks.refuse("num_streams", plan.settings.num_streams, remedy)
        xla = self._part.uses_xla and chooser.suits_xla
        ends = chooser.ends
        key = _hardware(ends), service, xla
        if key not in self._referees:
            has_best_pair = ends.codebooks and service.num_users == 1
            best = _best_pair(ends.codebooks, ends.num_beams) if has_best_pair else None
            self._referees[key] = Referee(ends, best, self._band, service, xla)
        batch_size = self._part.batch_size(ends.codebooks, chooser.needs_matrices)
        return Route(chooser, self._referees[key], batch_size, xla)

    def _chooser(self, plan: CurvePlan) -> Chooser:
        settings = plan.settings
        design = plan.design
        if plan.approach.search is not None:
            layer = training_layer(plan)
            if layer.tx_codebook is not design.tx or layer.rx_codebook is not design.rx:
                check_arrays(settings.arrays, (layer.tx_codebook, layer.rx_codebook))
            if type(layer) is ExhaustiveSearch and layer.num_ports == settings.num_users == 1:
                return Exhaustive(layer)
            chooser = as_chooser(layer, self._band)
            if isinstance(chooser, Own):  # the runner warns, since a worker cannot
                chooser.name = plan.curve.search
                chooser.warns = False
            return chooser
        if plan.curve.search == BEST_PAIR:
            books = design.tx, design.rx
            return _best_pair(books, design.num_beams(settings), settings.chain_noise)
        if plan.curve.search == KNOWN:
            return known_channel(settings, design.tx, design.rx, self._band)
        return Capacity() if plan.curve.search == CAPACITY else Digital()


def service_of(settings: Settings) -> Service:
    uplink = settings.several_users_send
    return Service(settings.num_users, settings.num_streams, settings.precoder, uplink)


def _best_pair(books: tuple[Codebook, ...], num_beams: int, chain_noise: float = 0.0) -> BestPair:
    tx, rx = books
    splitter = Impairments(chain_noise=chain_noise)
    options: dict[str, Any] = {"impairments": splitter, "precision": PRECISION}
    return BestPair(ExhaustiveSearch(tx, rx, num_beams=num_beams, **options))


def _hardware(ends: FrontEnds) -> tuple[Any, ...]:
    """Return all that decides how a choice is completed. Wide beams play no part in that."""
    narrow = [
        (
            hashlib.sha256(book.levels[-1].vectors.tobytes()).digest(),
            book.num_rf_chains,
            book.num_bits,
        )
        for book in ends.codebooks
    ]
    return type(ends), *narrow, ends.impairments.chain_noise, ends.num_beams
