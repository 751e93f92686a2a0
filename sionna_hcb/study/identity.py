"""What identifies a curve: a digest of everything that it is built from.

The digest follows from the declarations of the settings, so a new setting cannot be forgotten.
Stored counts are found by it, and never by a curve's name or its place in a study.
"""

import dataclasses
import hashlib
import inspect
import json
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from sionna_hcb.arrays.array import Array
from sionna_hcb.choosers.own.method import Method
from sionna_hcb.codebook.book import Codebook
from sionna_hcb.codebook.tree import digest
from sionna_hcb.study.plan import ALWAYS, CurvePlan, Group, Part, paths_within
from sionna_hcb.study.searches import is_method, is_parallel, is_ready
from sionna_hcb.study.settings.declaration import Reach
from sionna_hcb.study.settings.table import SETTINGS, Settings


class UnknownCode(Exception):
    """Raised for a user's own code, since nothing shows whether it has changed."""


def fingerprint(data: Any) -> str:
    """Return a short digest of plain data."""
    return hashlib.sha256(json.dumps(data, sort_keys=True).encode()).hexdigest()[:16]


def curve_identities(group: Group, part: Part, versions: Mapping[str, str]) -> list[str | None]:
    """Return the identity of each curve of a part, or None for one that has a user's code in it."""
    identities: list[str | None] = []
    for plan in part.plans:
        try:
            built_from = [versions, _channels(group, part), _curve(plan)]
            identities.append(fingerprint(built_from))
        except UnknownCode:
            identities.append(None)
    return identities


def as_data(thing: Any) -> Any:
    """Return plain data that tells this value from any other that could give other results."""
    if thing is None or isinstance(thing, str | int | float):
        return thing
    if isinstance(thing, Codebook):
        return _codebook(thing)
    if isinstance(thing, Array):
        return thing.describe()
    if isinstance(thing, list | tuple):
        return [as_data(each) for each in thing]
    if isinstance(thing, Mapping):
        return {str(key): as_data(value) for key, value in thing.items()}
    if isinstance(thing, Method):
        if thing.version is None:
            raise UnknownCode
        declared = [thing.version, thing.batched, thing.hardware, as_data(thing.settings)]
        return [thing.__name__, thing.code_digest(), *declared]
    if isinstance(thing, np.ndarray) and thing.dtype.kind in "biufc":
        return [thing.dtype.str, thing.shape, hashlib.sha256(thing.tobytes()).hexdigest()]
    if isinstance(thing, complex):
        return repr(thing)
    if hasattr(thing, "tolist"):
        return as_data(thing.tolist())
    kind = thing if inspect.isclass(thing) else type(thing)
    if not kind.__module__.startswith("sionna_hcb."):
        raise UnknownCode
    if thing is kind:
        return kind.__name__
    if is_ready(thing):
        names = thing._setting_names()
    elif hasattr(thing, "num_paths"):  # Saleh-Valenzuela
        return thing.get_config()
    elif dataclasses.is_dataclass(thing):
        names = [field.name for field in dataclasses.fields(thing)]
    else:
        raise UnknownCode
    return {kind.__name__: {name: as_data(getattr(thing, name)) for name in names}}


def _codebook(book: Codebook) -> list[Any]:
    """Return the digest of its beams, with the hardware and the directions that they stand for."""
    directions = hashlib.sha256(b"".join(level.cells.centers.tobytes() for level in book.levels))
    chains = [level.num_chains for level in book.levels]
    return [digest(book), book.num_bits, chains, book.depth, directions.hexdigest()]


def _channels(group: Group, part: Part) -> dict[str, Any]:
    """Return what decides the channels of a part, beside the settings that reach all its curves."""
    samples = group.scenario.samples
    return {
        "channel": [samples.count, samples.digest] if samples else as_data(part.settings.channel),
        "arrays": as_data(part.settings.arrays),
        "paths lie within": paths_within(part.settings, part.designs[0]),
        "subcarriers": part.settings.subcarriers,
        "has_bandwidth": part.settings.has_bandwidth,
    }


def _curve(plan: CurvePlan) -> dict[str, Any]:
    approach = plan.approach
    design = plan.design
    built_from = {
        "settings": _settings_within(plan.settings, [None, *ALWAYS, *approach.reaches]),
        "search": as_data(plan.curve.search if approach.search is None else approach.search),
        "estimates": approach.estimates,
    }
    if is_method(approach.search):  # two may differ only in what no digest shows
        built_from["name"] = plan.curve.search
    if Reach.CODEBOOKS in approach.reaches:
        rx = design.parallel_rx if is_parallel(approach.search) else design.rx
        built_from["codebooks"] = as_data([design.tx, rx])
    return built_from


def _settings_within(settings: Settings, reaches: Collection[Reach | None]) -> dict[str, Any]:
    """Return the settings with these reaches, but for those whose outcome is described instead."""
    return {
        name: as_data(getattr(settings, name))
        for name, declared in SETTINGS.items()
        if declared.reach in reaches
        and not (declared.free or declared.selects)
        and declared.reach is not Reach.CODEBOOKS
        and name not in ("tx", "rx", "channel")
    }
