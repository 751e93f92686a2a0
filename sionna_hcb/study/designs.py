"""The codebooks of a study's points. Each is designed once."""

import math
from typing import Any, NamedTuple, TypeAlias

from sionna_hcb import _checks
from sionna_hcb.arrays.array import Array
from sionna_hcb.arrays.geometry import Geometry
from sionna_hcb.codebook.book import Codebook
from sionna_hcb.codebook.factory import design_codebook
from sionna_hcb.codebook.tree import check_num_beams, digest, most_beams
from sionna_hcb.report.curves import Cell
from sionna_hcb.study.searches import is_parallel
from sionna_hcb.study.settings.table import DESIGN, Settings, ends_of

DesignOptions: TypeAlias = dict[str, Any]  # keyword arguments of `design_codebook`

MAX_FITTED = 64  # antennas, beyond which pattern-fit would take longer than most studies
MIN_PARALLEL_ANT = 3  # of a receiver's sub-array, for a parallel search to be added


class Design(NamedTuple):
    """The codebooks of one point of a study.

    Attributes:
        label: the swept settings of the design in words, such as "bits=2", or "" if none is swept.
        listed: the values of those settings, by their names.
        tx, rx: the codebooks of the transmitter and of the receiver.
        parallel_rx: the receiver's codebook for parallel searches, with the last level of `rx`.
    """

    label: str
    listed: dict[str, Cell]
    tx: Codebook
    rx: Codebook
    parallel_rx: Codebook

    def describe(self) -> dict[str, object]:
        """Return both codebooks as plain data, for `study.json`."""
        return {"tx": _described(self.tx), "rx": _described(self.rx)}

    @property
    def is_focused(self) -> bool:
        """Whether one of the codebooks is for the near field."""
        return bool(self.tx.depth or self.rx.depth)

    @property
    def streams_per_beam(self) -> int:
        """How many streams one pair of beams can carry, since every sub-array forms the beam."""
        return min(self.tx.geometry.num_subarrays, self.rx.geometry.num_subarrays)

    def lacks_beams_for_streams(self, settings: Settings) -> bool:
        """Return whether further ports must carry streams. A near-field search finds one path."""
        finds_one_path = self.is_focused and (settings.num_beams or 1) == 1
        return finds_one_path and settings.num_streams > self.streams_per_beam

    def num_beams(self, settings: Settings) -> int:
        """Return the number of beams at each end, or refuse streams that they cannot carry.

        By default there is one for each stream. Where no more can be formed, sub-arrays carry the
        rest.
        """
        if self.lacks_beams_for_streams(settings):
            return 1
        streams = settings.num_streams
        fewest_beams = math.ceil(streams / self.streams_per_beam)
        beams = settings.num_beams or min(streams, most_beams(self.tx), most_beams(self.rx))
        if settings.num_ports:  # a reference has no further ports, and needs beams for the streams
            beams = max(beams, fewest_beams)
        for book in (self.tx, self.rx):
            check_num_beams("num_beams", beams, book)
            check_num_beams("num_streams", fewest_beams, book)
        most_streams = beams * self.streams_per_beam
        if streams > most_streams:
            remedy = f"give at most {most_streams}, or raise num_beams (--beams)"
            raise _checks.refuse("num_streams", streams, remedy)
        return beams

    def beams_and_ports(self, settings: Settings) -> dict[str, int]:
        """Return a search's arguments `num_beams` and, if it has further ports, `num_ports`.

        With ports, one path and the beams that were heard on the way carry the streams.
        """
        beams = self.num_beams(settings)
        if settings.num_ports is not None:
            return {"num_beams": settings.num_beams or 1, "num_ports": settings.num_ports}
        if self.lacks_beams_for_streams(settings):
            return {"num_beams": 1, "num_ports": settings.num_streams}
        return {"num_beams": beams}


class Designer:
    """Designs codebooks, and remembers them so that none is designed twice."""

    def __init__(self) -> None:
        self._made: dict[str, Codebook] = {}

    def codebooks(self, settings: Settings) -> tuple[Codebook, Codebook, Codebook]:
        """Return the `tx`, `rx` and `parallel_rx` of a point's `Design`."""
        tx_end, rx_end = ends_of(settings)
        tx_options, rx_options = design_options(settings)
        if settings.focusing_end == "rx":  # first, since it alone can still be refused for its size
            self._book(rx_end, rx_options)
        tx = self._book(tx_end, tx_options)
        rx = self._book(rx_end, rx_options)

        has_parallel = any(map(is_parallel, settings.named_searches.values()))
        if settings.chains_per_beam or not has_parallel or rx.depth:
            return tx, rx, rx
        parallel_options = rx_options | {"chains_per_beam": 1}
        is_small = isinstance(rx_end, Geometry) and rx_end.num_elements <= MAX_FITTED
        if is_small and rx.settings.get("practical") == "fs-altmin":
            parallel_options["practical"] = "pattern-fit"  # which makes better use of one chain
        return tx, rx, self._book(rx_end, parallel_options)

    def _book(self, end: Array | Codebook, options: DesignOptions) -> Codebook:
        """Return a given codebook as it is, or else the design for an array."""
        if isinstance(end, Codebook):
            return end
        key = repr((end.describe(), options))
        if key not in self._made:
            self._made[key] = design_codebook(end, **options)
        return self._made[key]


def design_options(settings: Settings) -> tuple[DesignOptions, DesignOptions]:
    """Return the arguments of `design_codebook` for tx and rx. Only the station gets the sector."""
    station = {name: getattr(settings, name) for name in (*DESIGN, "seed")}
    user = station | {"azimuth": None, "zenith": None}
    tx_options, rx_options = (user, station) if settings.uplink else (station, user)
    if settings.focusing_end:
        focused = tx_options if settings.focusing_end == "tx" else rx_options
        focused["distance"] = settings.distance
        focused["carrier_frequency"] = settings.carrier
    return tx_options, rx_options


def can_listen_in_parallel(settings: Settings) -> bool:
    """Return whether the study designs the receiver's codebook, and that has chains to spare."""
    rx = settings.rx
    if not isinstance(rx, Array) or str(settings.practical).lower() == "none":
        return False
    if settings.chains_per_beam or settings.sub_connected or settings.focusing_end == "rx":
        return False
    return settings.num_rf_chains != 1 and rx.num_elements >= MIN_PARALLEL_ANT


def _described(book: Codebook) -> dict[str, object]:
    """Return a codebook's array, hardware and settings, and a digest of its beams."""
    hardware = {"num_rf_chains": book.num_rf_chains, "num_bits": book.num_bits}
    return {**book.geometry.describe(), **hardware, **book.settings, "digest": digest(book)}
