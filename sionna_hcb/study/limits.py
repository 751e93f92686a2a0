"""The limits of a study's searches, checked before any codebook is designed.

Designing a large codebook takes minutes. The layers check the same limits again, and there also
those that depend on the beams themselves, as in a sector.
"""

import math
from typing import NamedTuple

from sionna_hcb import _checks
from sionna_hcb.arrays.array import Array
from sionna_hcb.arrays.directions import Sector
from sionna_hcb.arrays.geometry import Geometry
from sionna_hcb.codebook import cells
from sionna_hcb.codebook.book import Codebook
from sionna_hcb.study.designs import DesignOptions, design_options
from sionna_hcb.study.searches import by_name, is_parallel, layer_of, takes_ports
from sionna_hcb.study.settings.table import Settings, ends_of, with_flag


class Outline(NamedTuple):
    """What is known of one end before its beams are designed.

    Attributes:
        array: the array, divided into its sub-arrays.
        num_rf_chains: the RF chains of one sub-array.
        num_beams: the number of narrow beams, or 1 where only the design can tell.
        num_directions: the points of a grid with two directions for each beamwidth, or likewise 1.
    """

    array: Array
    num_rf_chains: int
    num_beams: int = 1
    num_directions: int = 1

    @property
    def num_ports(self) -> int:
        """The RF chains of all sub-arrays."""
        return self.num_rf_chains * self.array.num_subarrays

    @classmethod
    def of(cls, end: Array | Codebook, options: DesignOptions) -> "Outline":
        """Return the outline of an end, and refuse a tree that is too large for a codebook."""
        if isinstance(end, Codebook):
            return cls(end.geometry, end.num_rf_chains, end.levels[-1].num_beams)
        chains = min(options["num_rf_chains"], end.num_elements)
        if not isinstance(end, Geometry) or options.get("distance"):
            return cls(end, chains)
        if options["sub_connected"]:
            end = end.whole.in_blocks(chains)
            chains = 1
        sector = Sector.checked(options["azimuth"], options["zenith"])
        span = cells.sector_span(end, sector)
        grids = cells.tree_grids(end, options["branching"], span, options["oversampling"])
        if str(options["ideal"]).lower().endswith("nr-dft"):
            return cls(end, chains)
        cells.check_grids(end, grids)
        if any(sector):
            return cls(end, chains)
        directions = math.prod(2 * size for size in end.shape if size > 1)
        return cls(end, chains, math.prod(grids[-1]), directions)


def check_limits(settings: Settings, num_subcarriers: int) -> None:
    """Refuse a point of a study that its hardware or one of its searches cannot run."""
    tx_end, rx_end = ends_of(settings)
    tx_options, rx_options = design_options(settings)
    tx = Outline.of(tx_end, tx_options)
    rx = Outline.of(rx_end, rx_options)
    _check_users(settings, tx, rx)
    _check_chains(settings, tx, rx)
    values_per_pilot = num_subcarriers * tx.array.num_subarrays * rx.array.num_subarrays
    for search in settings.named_searches.values():
        if isinstance(search, str):
            _check_search(search, settings, tx, rx, values_per_pilot)


def _check_users(settings: Settings, tx: Outline, rx: Outline) -> None:
    """Check that the base station has an RF chain for each user."""
    station = rx if settings.uplink else tx
    if settings.num_users > station.num_ports:
        which = "rx in the uplink" if settings.uplink else "tx"
        remedy = (
            f"each needs an RF chain of the station, which is {which} and has "
            f"{station.num_ports}; raise num_rf_chains (--chains), up to the number of its antennas"
        )
        raise _checks.refuse("num_users", settings.num_users, remedy)


def _check_chains(settings: Settings, tx: Outline, rx: Outline) -> None:
    """Check that there are enough RF chains for the streams, the beams and the ports."""
    limits = {
        "num_streams": min(tx.num_ports, rx.num_ports),
        "num_beams": min(tx.num_rf_chains, rx.num_rf_chains),
    }
    if any(map(takes_ports, settings.named_searches.values())):
        limits["num_ports"] = max(tx.num_rf_chains, rx.num_rf_chains)
    for name, limit in limits.items():
        asked = getattr(settings, name)
        if (asked or 1) > limit:
            remedy = (
                f"the RF chains form at most {limit} beams at once; use fewer, or more chains "
                "(--chains) and antennas"
            )
            raise _checks.refuse(name, asked, remedy)


def _check_search(
    search: str, settings: Settings, tx: Outline, rx: Outline, values_per_pilot: int
) -> None:
    """Check that one of our searches, and any estimate from its pilots, fits into memory."""
    layer = layer_of(search)
    gets_estimate = settings.estimate and search in by_name(settings.searches).values()
    if layer == "SparseEstimator" or gets_estimate:
        _check_grid(f"the estimate of {search}", tx, rx, values_per_pilot, _checks.MAX_PURSUIT)
    if layer == "AdaptiveSearch":
        _check_grid(search, tx, rx, values_per_pilot, _checks.MAX_BELIEF)
    has_further_ports = (settings.num_ports or 1) > (settings.num_beams or 1)
    if layer == "ExhaustiveSearch" and (has_further_ports or settings.num_users > 1):
        rx_beams_at_once = rx.num_rf_chains if is_parallel(search) else 1
        pilots_per_tx_beam = math.ceil(rx.num_beams / rx_beams_at_once)
        _check_record(search, tx.num_beams * pilots_per_tx_beam)


def _check_grid(
    search: str, tx: Outline, rx: Outline, values_per_pilot: int, most_values: int
) -> None:
    """Check the size of a method that fits paths on a grid of pairs of directions."""
    for name, end in (("tx", tx), ("rx", rx)):
        if end.array.num_elements > _checks.MAX_MODELLED_ANT:
            remedy = (
                f"{search} takes at most {_checks.MAX_MODELLED_ANT} in a sub-array; use a smaller "
                "array, or the tree"
            )
            raise _checks.refuse(f"antennas of {with_flag(name)}", end.array.num_elements, remedy)
    values = values_per_pilot * tx.num_directions * rx.num_directions
    if values > most_values:
        remedy = f"{search} holds at most {most_values}; use smaller arrays, or the tree"
        raise _checks.refuse("pairs of directions × values per pilot", values, remedy)


def _check_record(search: str, num_pilots: int) -> None:
    """Check that a search can keep a record of all its pilots."""
    if num_pilots > _checks.MAX_RECORDED_PILOTS:
        remedy = (
            f"with ports or several users a search sends at most {_checks.MAX_RECORDED_PILOTS}; "
            "leave it out (--no-exhaustive), or use smaller arrays"
        )
        raise _checks.refuse(f"pilots of {search}", num_pilots, remedy)
