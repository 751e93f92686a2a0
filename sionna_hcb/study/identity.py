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
from sionna_hcb.study.data import Json
from sionna_hcb.study.plan import ALWAYS, CurvePlan, Group, Part, paths_within
from sionna_hcb.study.searches import is_method, is_parallel, is_ready
from sionna_hcb.study.settings.declaration import Reach
from sionna_hcb.study.settings.table import SETTINGS, Settings

DIGEST_LENGTH = 16  # hexadecimal digits


class UnknownCode(Exception):
    """Raised for a user's own code, since nothing shows whether it has changed."""


def fingerprint(data: Json) -> str:
    """Return a short digest of plain data."""
    text = json.dumps(data, sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:DIGEST_LENGTH]


def curve_identities(group: Group, part: Part, versions: Mapping[str, str]) -> list[str | None]:
    """Return the identity of each curve of a part, or None for one that cannot be stored.

    A curve cannot be stored if it depends on a user's code, other than a method with a version.
    """
    identities: list[str | None] = []
    for plan in part.plans:
        try:
            built_from = [versions, _channels(group, part), _curve(plan)]
            identities.append(fingerprint(built_from))
        except UnknownCode:
            identities.append(None)
    return identities


def as_data(thing: object) -> Json:
    """Return plain data that tells this value from any other that could give other results.

    Raises:
        UnknownCode: if the value holds a user's code, other than a method with a version.
    """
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
        return _method(thing)
    if isinstance(thing, np.ndarray) and thing.dtype.kind in "biufc":  # Booleans and numbers
        return [thing.dtype.str, thing.shape, hashlib.sha256(thing.tobytes()).hexdigest()]
    if isinstance(thing, complex):
        return repr(thing)
    if hasattr(thing, "tolist"):
        return as_data(thing.tolist())
    return _class_or_instance(thing)


def _method(method: Method) -> list[Json]:
    """Return a user's method as its name, code digest, version, declarations and options.

    Raises:
        UnknownCode: if it has no version, or its options hold a user's code.
    """
    if method.version is None:
        raise UnknownCode
    options = as_data(method.settings)
    code = method.code_digest()
    return [method.__name__, code, method.version, method.batched, method.hardware, options]


def _class_or_instance(thing: Any) -> Json:
    """Return one of this package's classes as its name, and an instance with its settings too."""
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


def _codebook(book: Codebook) -> list[Json]:
    """Return a codebook as digests of its beams and directions, and its bits, chains and depth."""
    centers = b"".join(level.cells.centers.tobytes() for level in book.levels)
    directions = hashlib.sha256(centers).hexdigest()
    chains = [level.num_chains for level in book.levels]
    return [digest(book), book.num_bits, chains, book.depth, directions]


def _channels(group: Group, part: Part) -> dict[str, Json]:
    """Return what decides the channels of a part, beside the settings that reach all its curves."""
    samples = group.scenario.samples
    return {
        "channel": [samples.count, samples.digest] if samples else as_data(part.settings.channel),
        "arrays": as_data(part.settings.arrays),
        "paths lie within": paths_within(part.settings, part.designs[0]),
        "subcarriers": part.settings.subcarriers,
        "has_bandwidth": part.settings.has_bandwidth,
    }


def _curve(plan: CurvePlan) -> dict[str, Json]:
    """Return what decides a curve on given channels: its settings, search and codebooks."""
    approach = plan.approach
    design = plan.design
    # A setting that cannot be swept has the reach None.
    reaches = [None, *ALWAYS, *approach.reaches]
    search_or_reference = plan.curve.search if approach.search is None else approach.search
    built_from = {
        "settings": _settings_within(plan.settings, reaches),
        "search": as_data(search_or_reference),
        "estimates": approach.estimates,
    }
    if is_method(approach.search):  # Only the name may tell two methods apart.
        built_from["name"] = plan.curve.search
    if Reach.CODEBOOKS in approach.reaches:
        rx = design.parallel_rx if is_parallel(approach.search) else design.rx
        built_from["codebooks"] = as_data([design.tx, rx])
    return built_from


def _settings_within(settings: Settings, reaches: Collection[Reach | None]) -> dict[str, Json]:
    """Return the settings that have one of these reaches, and can change a chunk.

    The arrays, the channel and the settings of the codebooks are left out, since an identity has
    what was made from them instead.
    """
    within = {}
    for name, declared in SETTINGS.items():
        changes_chunks = declared.reach in reaches and not (declared.free or declared.selects)
        is_described_elsewhere = declared.reach is Reach.CODEBOOKS or name in (
            "tx",
            "rx",
            "channel",
        )
        if changes_chunks and not is_described_elsewhere:
            within[name] = as_data(getattr(settings, name))
    return within
