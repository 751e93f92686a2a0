"""The pairs of codebooks that a study compares: one for each combination of its lists."""

import itertools
import math
from typing import Any, NamedTuple

from sionna_hcb import _checks
from sionna_hcb.arrays.geometry import Geometry
from sionna_hcb.codebook.book import Codebook
from sionna_hcb.codebook.factory import design_codebook
from sionna_hcb.codebook.tree import digest

# The settings that may be lists, and how each value then shows in a curve's name.
LISTS = {
    "ideal": "{}",
    "practical": "{}",
    "num_rf_chains": "chains={}",
    "num_bits": "bits={}",
    "branching": "branching={}",
    "oversampling": "oversampling={}",
    "chains_per_beam": "chains per beam={}",
}
DESIGN = (*LISTS, "align_broadside", "sub_connected", "azimuth", "zenith")
MAX_DESIGNS = 64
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


def make_designs(
    ends: tuple[Any, Any], settings: dict[str, Any], station: int, parallel: bool
) -> list[Design]:
    """Only the base station's end, 0 for tx and 1 for rx, gets the sector."""
    named = [list(end) for end in ends if isinstance(end, dict)]
    if len(named) == 2 and set(named[0]) != set(named[1]):
        raise _checks.refuse("rx", named[1], f"give the names of tx, {named[0]}, or one array")
    lists = {key: settings[key] for key in LISTS if isinstance(settings[key], tuple)}
    choices: list[Any] = [named[0] if named else [None], *lists.values()]
    _checks.integer("designs", math.prod(map(len, choices)), 1, MAX_DESIGNS)
    made: dict[str, Codebook] = {}

    def book(end: Any, is_station: bool, **chosen: Any) -> Codebook:
        if isinstance(end, Codebook):
            return end
        options = settings | chosen
        if not is_station:
            options.update(azimuth=None, zenith=None)
        if (key := repr((end.describe(), options))) not in made:
            made[key] = design_codebook(end, **options)
        return made[key]

    found = []
    for name, *values in itertools.product(*choices):
        listed = dict(zip(lists, values, strict=True))
        tx, rx = (end[name] if isinstance(end, dict) else end for end in ends)
        pair = book(tx, station == 0, **listed), book(rx, station == 1, **listed)
        listener = pair[1]
        if parallel and (settings | listed)["chains_per_beam"] is None:
            one_chain: dict[str, Any] = {"chains_per_beam": 1}
            is_small = isinstance(rx, Geometry) and rx.num_elements <= MAX_FITTED
            if is_small and pair[1].settings.get("practical") == "fs-altmin":
                one_chain["practical"] = "pattern-fit"  # which makes better use of one chain
            listener = book(rx, station == 1, **listed | one_chain)
        shown = {key: _plain(value) for key, value in listed.items()}
        words = [LISTS[key].format(value) for key, value in shown.items()]
        found.append(Design(", ".join([name, *words] if named else words), shown, *pair, listener))
    if len({design.label for design in found}) < len(found):
        raise _checks.refuse("designs", [d.label for d in found], "give each method its own name")
    return found


def _plain(value: Any) -> Any:
    if callable(value):
        return getattr(value, "__name__", "own")
    return "none" if value is None else value.item() if hasattr(value, "item") else value


def _described(book: Codebook) -> dict[str, Any]:
    hardware = {"num_rf_chains": book.num_rf_chains, "num_bits": book.num_bits}
    return book.geometry.describe() | hardware | book.settings | {"digest": digest(book)}
