"""The limits of a study's searches, checked before any codebook is designed.

Designing a large codebook takes minutes. The layers check the same limits again, and there also
those that depend on the beams themselves, as in a sector.
"""

import math
from typing import Any, NamedTuple

from sionna_hcb import _checks
from sionna_hcb.arrays.array import Array
from sionna_hcb.arrays.directions import Sector
from sionna_hcb.arrays.geometry import Geometry
from sionna_hcb.codebook import cells
from sionna_hcb.codebook.book import Codebook
from sionna_hcb.study.designs import design_options
from sionna_hcb.study.searches import SEARCHES, by_name, is_parallel, takes_ports
from sionna_hcb.study.settings.table import Settings, with_flag


class Outline(NamedTuple):
    """What is known of one end before its beams are designed.

    Attributes:
        array: with its sub-arrays.
        num_rf_chains: of one sub-array.
        num_beams, num_directions: its narrow beams, and the points of a grid of two for each
            beamwidth. Each is 1 where only the design can tell.
    """

    array: Array
    num_rf_chains: int
    num_beams: int = 1
    num_directions: int = 1

    @classmethod
    def of(cls, end: Array | Codebook, options: dict[str, Any]) -> "Outline":
        """Also refuse a tree that is too large for a codebook."""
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
    tx_options, rx_options = design_options(settings)
    tx, rx = Outline.of(settings.tx, tx_options), Outline.of(settings.rx, rx_options)
    _check_chains(settings, tx, rx)
    samples = num_subcarriers * tx.array.num_subarrays * rx.array.num_subarrays
    for search in settings.named_searches.values():
        if not isinstance(search, str):
            continue
        layer = SEARCHES[search.partition(":")[0]].layer
        if layer == "SparseEstimator" or (
            settings.estimate and search in by_name(settings.searches).values()
        ):
            _check_grid(f"the estimate of {search}", tx, rx, samples, _checks.MAX_PURSUIT)
        if layer == "AdaptiveSearch":
            _check_grid(search, tx, rx, samples, _checks.MAX_BELIEF)
        has_ports = (settings.num_ports or 1) > (settings.num_beams or 1)
        if layer == "ExhaustiveSearch" and (has_ports or settings.num_users > 1):
            at_once = rx.num_rf_chains if is_parallel(search) else 1
            _check_record(search, tx.num_beams * -(-rx.num_beams // at_once))


def _check_chains(settings: Settings, tx: Outline, rx: Outline) -> None:
    tx_ports, rx_ports = (end.num_rf_chains * end.array.num_subarrays for end in (tx, rx))
    if settings.num_users > (rx_ports if settings.uplink else tx_ports):
        station = "rx in the uplink" if settings.uplink else "tx"
        remedy = (
            f"each needs an RF chain of the station, which is {station}; raise num_rf_chains "
            "(--chains), or its antennas"
        )
        raise _checks.refuse("num_users", settings.num_users, remedy)
    most = {
        "num_streams": min(tx_ports, rx_ports),
        "num_beams": min(tx.num_rf_chains, rx.num_rf_chains),
    }
    if any(map(takes_ports, settings.named_searches.values())):
        most["num_ports"] = max(tx.num_rf_chains, rx.num_rf_chains)
    for name, limit in most.items():
        if (getattr(settings, name) or 1) > limit:
            remedy = (
                f"the RF chains form at most {limit} beams at once; use fewer, or more chains "
                "(--chains) and antennas"
            )
            raise _checks.refuse(name, getattr(settings, name), remedy)


def _check_grid(search: str, tx: Outline, rx: Outline, samples: int, most_values: int) -> None:
    for name, end in (("tx", tx), ("rx", rx)):
        if end.array.num_elements > _checks.MAX_MODELLED_ANT:
            remedy = (
                f"{search} takes at most {_checks.MAX_MODELLED_ANT} in a sub-array; use a smaller "
                "array, or the tree"
            )
            raise _checks.refuse(f"antennas of {with_flag(name)}", end.array.num_elements, remedy)
    values = samples * tx.num_directions * rx.num_directions
    if values > most_values:
        remedy = f"{search} holds at most {most_values}; use smaller arrays, or the tree"
        raise _checks.refuse("pairs of directions × values per pilot", values, remedy)


def _check_record(search: str, num_pilots: int) -> None:
    if num_pilots > _checks.MAX_RECORDED_PILOTS:
        remedy = (
            f"with ports or several users a search sends at most {_checks.MAX_RECORDED_PILOTS}; "
            "leave it out (--no-exhaustive), or use smaller arrays"
        )
        raise _checks.refuse(f"pilots of {search}", num_pilots, remedy)
