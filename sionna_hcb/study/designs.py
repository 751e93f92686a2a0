"""The pairs of codebooks that a study compares: one for each combination of its lists."""

import itertools
import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sionna_hcb import _checks
from sionna_hcb.arrays.array import Array
from sionna_hcb.arrays.geometry import Geometry, as_array
from sionna_hcb.codebook.book import Codebook, load_codebook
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


def checked_list(name: str, value: Any) -> Any:
    """One value, or a tuple of several."""
    if isinstance(value, str) or not hasattr(value, "__len__") or getattr(value, "ndim", 1) == 0:
        return value
    values = tuple(dict.fromkeys(value.tolist() if hasattr(value, "tolist") else value))
    if not values:
        raise _checks.refuse(name, value, "give at least one value")
    return values if len(values) > 1 else values[0]


def checked_end(name: str, value: Any) -> Any:
    """An array, a codebook, or codebooks by their names."""
    if isinstance(value, list | tuple) and value and all(map(_is_codebook, value)):
        names = [_name(each, k) for k, each in enumerate(value)]
        names = names if len(set(names)) == len(names) else list(map(str, value))
        value = dict(zip(names, value, strict=True)) if len(value) > 1 else value[0]
    if not isinstance(value, Mapping):
        if isinstance(value, list | range | np.ndarray) and np.size(value) > 1:
            _checks.warn(
                f"{name}={list(value)} is read as one panel of rows × columns, not as several "
                "arrays; write a panel as a tuple, or as '4x8'"
            )
        if not _is_codebook(value):
            return as_array(value, name)
        return value if isinstance(value, Codebook) else load_codebook(value)
    if not value or not all(map(_is_codebook, value.values())):
        raise _checks.refuse(name, value, "give a codebook, or its file, under each name")
    books = {str(key): checked_end(name, each) for key, each in value.items()}
    if len({repr(book.geometry.whole.describe()) for book in books.values()}) > 1:
        arrays = {key: str(book.geometry.whole) for key, book in books.items()}
        raise _checks.refuse(name, arrays, "they share channels, so give them the same array")
    return books


def array_of(end: Any) -> Array:
    return as_array(next(iter(end.values())) if isinstance(end, dict) else end).whole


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


def _is_codebook(value: Any) -> bool:
    if isinstance(value, str):
        return value.lower().endswith(".npz") or any(mark in value for mark in "/\\~")
    return isinstance(value, Codebook | os.PathLike)


def _name(value: Any, place: int) -> str:
    """`sionna-hcb design` calls every file codebook.npz, so the folder tells those apart."""
    if isinstance(value, Codebook):
        return f"codebook {place}"
    path = Path(value)
    return path.parent.name or path.stem if path.stem == "codebook" else path.stem


def _described(book: Codebook) -> dict[str, Any]:
    hardware = {"num_rf_chains": book.num_rf_chains, "num_bits": book.num_bits}
    return book.geometry.describe() | hardware | book.settings | {"digest": digest(book)}
