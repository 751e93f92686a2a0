"""A study as plain data, for study.json: all that decides its results, and what its curves are."""

import uuid
from collections.abc import Sequence

from sionna_hcb.study.data import Json
from sionna_hcb.study.identity import UnknownCode, as_data, fingerprint
from sionna_hcb.study.plan import Axes, Group, Part
from sionna_hcb.study.scenario import TR_38901
from sionna_hcb.study.searches import label_of
from sionna_hcb.study.settings.declaration import Reach
from sionna_hcb.study.settings.table import SETTINGS, Settings


def settings(groups: Sequence[Group], parts: Sequence[Part], axes: Axes) -> dict[str, Json]:
    """Return the settings of the first point, with the swept values and a digest of the rest."""
    part = parts[0]
    first = part.settings
    described = {
        name: declared.plain(getattr(first, name))
        for name, declared in SETTINGS.items()
        if declared.recorded
    }
    described |= _inputs(groups[0], part)
    described |= {
        "searches": [_in_words(search) for search in first.named_searches.values()],
        "num_beams": part.designs[0].num_beams(first),
        "num_trials": part.chunks.trials,
        "batch_size": part.chunks.size,
        "resource_grid": part.has_grid,
    }
    if isinstance(first.searches, dict):
        described["search_names"] = list(first.named_searches)
    if any(each.settings.traits.is_38901 for each in parts):
        described["tr_38901_release"] = TR_38901
    return described | _sweep(groups, parts, axes)


def _sweep(groups: Sequence[Group], parts: Sequence[Part], axes: Axes) -> dict[str, Json]:
    """Return the swept values and a digest of all parts. `_inputs` has the swept designs."""
    swept = {name: each for name, each in axes.items() if each.reach is not Reach.CODEBOOKS}
    if not swept:
        return {}
    values = {
        name: [SETTINGS[name].plain(change[name]) for change in each.changes]
        for name, each in swept.items()
    }
    inputs = [_inputs(group, part) for group, part in zip(groups, parts, strict=True)]
    return {
        "sweep": {name: each.axis.cells for name, each in swept.items()},
        "sweep_digest": fingerprint([values, *inputs]),
    }


def layout(groups: Sequence[Group], parts: Sequence[Part], axes: Axes) -> dict[str, Json]:
    """Return the axes, the curves and the notes from which a table and a figure are made."""
    described: dict[str, Json] = {
        "axes": {name: each.axis._asdict() for name, each in axes.items()},
        "curves": [plan.curve._asdict() for part in parts for plan in part.plans],
        "notes": _notes(groups, parts[0].settings, axes),
    }
    samples = groups[0].scenario.samples
    if samples:
        described["source"] = samples.source
    return described


def _notes(groups: Sequence[Group], first: Settings, axes: Axes) -> list[str]:
    """Return what a figure's title says of the settings that are neither swept nor default."""
    notes = []
    for name, declared in SETTINGS.items():
        if declared.titled and name not in axes and not first.is_default(name):
            words = declared.in_words(declared.shown(getattr(first, name)))
            notes.append(f"{words} {declared.kind.unit}".strip())
    counts = sorted({group.scenario.num_pilot_subcarriers for group in groups})
    if counts != [1]:  # each subcarrier adds to a pilot's energy
        notes.append(f"pilots on {'/'.join(map(str, counts))} subcarriers")
    return notes


def _inputs(group: Group, part: Part) -> dict[str, Json]:
    """Return the codebooks and the channel of a part, with digests in place of their values."""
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


def _in_words(thing: object) -> str:
    """Return the name of a search or a channel, with a digest if it is an object.

    No two runs of a user's code count as the same.
    """
    if isinstance(thing, str):
        return thing
    try:
        return f"{label_of(thing)}, digest {fingerprint(as_data(thing))}"
    except UnknownCode:
        return f"{label_of(thing)}, run {uuid.uuid4().hex[:8]}"
