"""The curves of a study and its swept settings, read from its record.

The *record* is the content of study.json. A *curve* is a search or a reference, at one value of
each swept setting that it depends on.
"""

from typing import Any, NamedTuple, TypeAlias

# The references, which every study compares its searches with.
BEST_PAIR = "best pair"
KNOWN = "known channel"
DIGITAL = "fully digital"
REFERENCES = (BEST_PAIR, KNOWN, DIGITAL)
CAPACITY = "capacity"  # a further reference, beside a method that gives its own digital stages
MAX_RATE = "fully digital max-rate"  # likewise, beside any method for several users
ESTIMATE = "+estimate"  # ends the name of a search whose pilots are made into an estimate

Cell: TypeAlias = str | float | bool | None  # one entry of a table
JsonObject: TypeAlias = dict[str, Any]  # a study's record, or a part of it

# Release 0.2.0 recorded its lists of designs, and no axes. For each setting that it could list,
# these are the title of its axis and the form of a value in a curve's name.
LISTED = {
    "ideal": ("Ideal step", "{}"),
    "practical": ("Hardware step", "{}"),
    "num_rf_chains": ("RF chains", "chains={}"),
    "num_bits": ("Bits of the phase shifters", "bits={}"),
    "branching": ("Branching", "branching={}"),
    "oversampling": ("Oversampling", "oversampling={}"),
    "chains_per_beam": ("RF chains of a wide beam", "chains per beam={}"),
}


class Axis(NamedTuple):
    """A swept setting. Each of its values has an entry in each list.

    Attributes:
        title: the setting's title in a figure.
        cells: the values as results.csv has them.
        words: the values as a curve's name has them.
        places: the values as the axis of a figure shows them, which are numbers or names.
    """

    title: str
    cells: list[Cell]
    words: list[str]
    places: list[Cell]

    @property
    def is_numeric(self) -> bool:
        """Whether the places are distinct numbers, so that they can be drawn to scale."""
        are_numbers = all(type(place) in (int, float) for place in self.places)
        return are_numbers and len(set(self.places)) == len(self.places)

    @property
    def coordinates(self) -> list[float]:
        """Where each value is drawn: at its number, or else at 0, 1, 2 and so on."""
        if self.is_numeric:
            return [place for place in self.places if isinstance(place, int | float)]
        return list(range(len(self.places)))


class Curve(NamedTuple):
    """A search or a reference, at one value of each swept setting that it depends on.

    Attributes:
        search: the name of the search or of the reference.
        at: for each of those settings, the index of the value on its `Axis`.
    """

    search: str
    at: dict[str, int]

    def name(self, axes: dict[str, Axis]) -> str:
        """Return the curve's name in the results, such as "hierarchical, bits=2"."""
        values = [axes[setting].words[index] for setting, index in self.at.items()]
        return ", ".join([self.search, *values])


def axes_and_curves(record: JsonObject) -> tuple[dict[str, Axis], dict[str, Curve]]:
    """Return the swept settings and the curves of a study, each under its name."""
    if "curves" in record:
        axes = {name: Axis(**axis) for name, axis in record["axes"].items()}
        curves = [Curve(**curve) for curve in record["curves"]]
    else:
        axes, curves = _of_older_releases(record["settings"])
    return axes, {curve.name(axes): curve for curve in curves}


def _of_older_releases(settings: JsonObject) -> tuple[dict[str, Axis], list[Curve]]:
    """Return the axes and the curves of a record that lists only designs and searches."""
    axes: dict[str, Axis] = {}
    designs_at = []
    for design in settings.get("designs", [{"label": "", "listed": {}}]):
        at = {}
        for setting, value in _listed_values(design).items():
            title, word = LISTED.get(setting, ("Codebook", "{}"))
            axis = axes.setdefault(setting, Axis(title, cells=[], words=[], places=[]))
            if value not in axis.cells:
                axis.cells.append(value)
                axis.words.append(word.format(value))
                axis.places.append(value)
            at[setting] = axis.cells.index(value)
        designs_at.append(at)

    searches = [name.partition(", run ")[0] for name in settings["searches"]]
    searches += [BEST_PAIR, KNOWN]
    curves = [Curve(search, at) for at in designs_at for search in searches]
    curves.append(Curve(DIGITAL, {}))
    return axes, curves


def _listed_values(design: JsonObject) -> dict[str, Cell]:
    """Return what sets an older release's design apart from the study's other designs."""
    values: dict[str, Cell] = design["listed"]
    label = design["label"]
    # The label ends with a word for each listed value. What comes before is a codebook's name.
    codebook = label.rsplit(", ", len(values))[0]
    if label.count(", ") >= len(values) and codebook:
        return {"tx": codebook} | values
    return values
