"""The codebooks of a study's points. Each is designed once."""

from typing import Any, NamedTuple

from sionna_hcb import _checks
from sionna_hcb.arrays.array import Array
from sionna_hcb.arrays.geometry import Geometry
from sionna_hcb.codebook.book import Codebook
from sionna_hcb.codebook.factory import design_codebook
from sionna_hcb.codebook.tree import check_num_beams, digest, most_beams
from sionna_hcb.study.searches import is_parallel
from sionna_hcb.study.settings.table import DESIGN, Settings

MAX_FITTED = 64  # antennas, beyond which pattern-fit would take longer than most studies


class Design(NamedTuple):
    """`parallel_rx` is the receiver's codebook for parallel searches, with the same last level."""

    label: str
    listed: dict[str, Any]
    tx: Codebook
    rx: Codebook
    parallel_rx: Codebook

    def describe(self) -> dict[str, Any]:
        return {"tx": _described(self.tx), "rx": _described(self.rx)}

    @property
    def is_focused(self) -> bool:
        return bool(self.tx.depth or self.rx.depth)

    def lacks_beams_for_streams(self, settings: Settings) -> bool:
        """Whether further ports must carry streams, since a near-field search finds one path."""
        copies = min(book.geometry.num_subarrays for book in (self.tx, self.rx))
        return self.is_focused and (settings.num_beams or 1) == 1 and settings.num_streams > copies

    def num_beams(self, settings: Settings) -> int:
        """One for each stream. Where no more can be formed, sub-arrays carry the rest."""
        if self.lacks_beams_for_streams(settings):
            return 1
        books = (self.tx, self.rx)
        streams = settings.num_streams
        copies = min(book.geometry.num_subarrays for book in books)
        beams = settings.num_beams or min(streams, *map(most_beams, books))
        if settings.num_ports:  # a reference has none, and needs beams for the streams
            beams = max(beams, -(-streams // copies))
        for book in books:
            check_num_beams("num_beams", beams, book)
            check_num_beams("num_streams", -(-streams // copies), book)
        if streams > beams * copies:
            remedy = f"give at most {beams * copies}, or raise num_beams (--beams)"
            raise _checks.refuse("num_streams", streams, remedy)
        return beams

    def beams_and_ports(self, settings: Settings) -> dict[str, int]:
        """Of a search. With ports, one path and the beams heard on the way carry the streams."""
        beams = self.num_beams(settings)
        if settings.num_ports is None and self.lacks_beams_for_streams(settings):
            return {"num_beams": 1, "num_ports": settings.num_streams}
        if settings.num_ports is None:
            return {"num_beams": beams}
        return {"num_beams": settings.num_beams or 1, "num_ports": settings.num_ports}


class Designer:
    """Remembers the codebooks that it has designed."""

    def __init__(self) -> None:
        self._made: dict[str, Codebook] = {}

    def codebooks(self, settings: Settings) -> tuple[Codebook, Codebook, Codebook]:
        """Return tx, rx and parallel_rx."""
        of_tx, of_rx = design_options(settings)
        if settings.focusing_end == "rx":  # first, since it alone can still be refused for its size
            self._book(settings.rx, of_rx)
        tx, rx = self._book(settings.tx, of_tx), self._book(settings.rx, of_rx)
        has_parallel = any(map(is_parallel, settings.named_searches.values()))
        if settings.chains_per_beam or not has_parallel or rx.depth:
            return tx, rx, rx
        one_chain: dict[str, Any] = {"chains_per_beam": 1}
        is_small = isinstance(settings.rx, Geometry) and settings.rx.num_elements <= MAX_FITTED
        if is_small and rx.settings.get("practical") == "fs-altmin":
            one_chain["practical"] = "pattern-fit"  # which makes better use of one chain
        return tx, rx, self._book(settings.rx, of_rx | one_chain)

    def _book(self, end: Array | Codebook, options: dict[str, Any]) -> Codebook:
        if isinstance(end, Codebook):
            return end
        if (key := repr((end.describe(), options))) not in self._made:
            self._made[key] = design_codebook(end, **options)
        return self._made[key]


def design_options(settings: Settings) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the arguments of `design_codebook` for tx and rx. Only the station gets the sector."""
    station = {name: getattr(settings, name) for name in (*DESIGN, "seed")}
    user = station | {"azimuth": None, "zenith": None}
    of_tx, of_rx = (user, station) if settings.uplink else (station, user)
    if end := settings.focusing_end:
        depth = {"distance": settings.distance, "carrier_frequency": settings.carrier}
        (of_tx if end == "tx" else of_rx).update(depth)
    return of_tx, of_rx


def can_listen_in_parallel(settings: Settings) -> bool:
    """Whether a receiver that the study designs has chains to spare."""
    is_designed = isinstance(settings.rx, Array) and str(settings.practical).lower() != "none"
    if not is_designed or settings.chains_per_beam or settings.sub_connected:
        return False
    if settings.focusing_end == "rx":
        return False
    return settings.num_rf_chains != 1 and settings.rx.num_elements >= 3


def _described(book: Codebook) -> dict[str, Any]:
    hardware = {"num_rf_chains": book.num_rf_chains, "num_bits": book.num_bits}
    return book.geometry.describe() | hardware | book.settings | {"digest": digest(book)}
