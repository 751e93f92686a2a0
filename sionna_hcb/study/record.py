"""A study as plain data, for study.json: all that decides its results, and what its curves are."""

import uuid
from collections.abc import Sequence
from typing import Any

from sionna_hcb.study.identity import UnknownCode, as_data, fingerprint
from sionna_hcb.study.plan import Axes, Group, Part
from sionna_hcb.study.scenario import TR_38901
from sionna_hcb.study.searches import label_of
from sionna_hcb.study.settings.declaration import Reach
from sionna_hcb.study.settings.table import SETTINGS


def settings(groups: Sequence[Group], parts: Sequence[Part], axes: Axes) -> dict[str, Any]:
    """Those of the first point, and the values and a digest of the rest."""
    first = parts[0].settings
    chunks = parts[0].chunks
    described = {
        name: declared.plain(getattr(first, name))
        for name, declared in SETTINGS.items()
        if declared.recorded
    }
    described |= _inputs(groups[0], parts[0]) | {
        "searches": list(map(_in_words, first.named_searches.values())),
        "num_beams": parts[0].designs[0].num_beams(first),
        "num_trials": chunks.trials,
        "batch_size": chunks.size,
        "resource_grid": parts[0].has_grid,
    }
    if isinstance(first.searches, dict):
        described["search_names"] = list(first.named_searches)
    if any(part.settings.traits.is_38901 for part in parts):
        described["tr_38901_release"] = TR_38901
    if swept := {name: each for name, each in axes.items() if each.reach is not Reach.CODEBOOKS}:
        values = {
            name: [SETTINGS[name].plain(change[name]) for change in each.changes]
            for name, each in swept.items()
        }
        described["sweep"] = {name: each.axis.cells for name, each in swept.items()}
        described["sweep_digest"] = fingerprint([values, *map(_inputs, groups, parts)])
    return described


def layout(groups: Sequence[Group], parts: Sequence[Part], axes: Axes) -> dict[str, Any]:
    """What a table and a figure are made from."""
    first = parts[0].settings
    titled = [each for each in SETTINGS.values() if each.titled and each.name not in axes]
    notes = [
        f"{each.in_words(each.shown(getattr(first, each.name)))} {each.kind.unit}".strip()
        for each in titled
        if not first.is_default(each.name)
    ]
    counts = sorted({group.scenario.num_pilot_subcarriers for group in groups})
    if counts != [1]:  # each adds to a pilot's energy
        notes.append(f"pilots on {'/'.join(map(str, counts))} subcarriers")
    described: dict[str, Any] = {
        "axes": {name: each.axis._asdict() for name, each in axes.items()},
        "curves": [plan.curve._asdict() for part in parts for plan in part.plans],
        "notes": notes,
    }
    if samples := groups[0].scenario.samples:
        described["source"] = samples.source
    return described


def _inputs(group: Group, part: Part) -> dict[str, Any]:
    """The codebooks and the channels, which digests stand for."""
    samples = group.scenario.samples
    designs = part.designs
    described = designs[0].describe()
    described["channel"] = "samples" if samples else _in_words(part.settings.channel)
    if samples:
        described["samples"] = {"count": samples.count, "digest": samples.digest}
    if designs[0].label:
        described["designs"] = [
            {"label": each.label, "listed": each.listed, **each.describe()} for each in designs
        ]
    return described


def _in_words(thing: Any) -> str:
    """Return the name of a search or a channel, with a digest if it is an object.

    No two runs of a user's code count as the same.
    """
    if isinstance(thing, str):
        return thing
    try:
        return f"{label_of(thing)}, digest {fingerprint(as_data(thing))}"
    except UnknownCode:
        return f"{label_of(thing)}, run {uuid.uuid4().hex[:8]}"
