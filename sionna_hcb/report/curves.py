"""What the curves of a study are, and its axes, as its record tells them."""

from typing import Any, NamedTuple

REFERENCES = BEST_PAIR, KNOWN, DIGITAL = "best pair", "known channel", "fully digital"
CAPACITY = "capacity"  # a further reference, beside a method that gives its own digital stages
MAX_RATE = "fully digital max-rate"  # likewise, beside any method for several users
ESTIMATE = "+estimate"  # ends the name of a search whose pilots are made into an estimate

Cell = str | float | bool | None

# Release 0.2.0 recorded its lists of designs, and no axes.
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
        title: in a figure.
        cells: as in results.csv.
        words: as in a curve's name.
        places: along the axis of a figure; numbers, or names.
    """

    title: str
    cells: list[Cell]
    words: list[str]
    places: list[Cell]

    @property
    def is_numeric(self) -> bool:
        are_numbers = all(type(place) in (int, float) for place in self.places)
        return are_numbers and len(set(self.places)) == len(self.places)


class Curve(NamedTuple):
    """A search or a reference, at the index `at` on each axis that it depends on."""

    search: str
    at: dict[str, int]

    def name(self, axes: dict[str, Axis]) -> str:
        return ", ".join([self.search, *(axes[key].words[k] for key, k in self.at.items())])


def axes_and_curves(record: dict[str, Any]) -> tuple[dict[str, Axis], dict[str, Curve]]:
    """Each by its name."""
    if "curves" in record:
        axes = {name: Axis(**axis) for name, axis in record["axes"].items()}
        curves = [Curve(**curve) for curve in record["curves"]]
    else:
        axes, curves = _of_older_releases(record["settings"])
    return axes, {curve.name(axes): curve for curve in curves}


def _of_older_releases(settings: dict[str, Any]) -> tuple[dict[str, Axis], list[Curve]]:
    axes: dict[str, Axis] = {}
    points = []
    for design in settings.get("designs", [{"label": "", "listed": {}}]):
        values = design["listed"]
        named = design["label"].rsplit(", ", len(values))[0]
        if design["label"].count(", ") >= len(values) and named:  # it begins with a codebook's name
            values = {"tx": named} | values
        at = {}
        for key, value in values.items():
            title, word = LISTED.get(key, ("Codebook", "{}"))
            axis = axes.setdefault(key, Axis(title, [], [], []))
            if value not in axis.cells:
                axis.cells.append(value)
                axis.words.append(word.format(value))
                axis.places.append(value)
            at[key] = axis.cells.index(value)
        points.append(at)
    searches = [name.partition(", run ")[0] for name in settings["searches"]]
    curves = [Curve(search, at) for at in points for search in (*searches, BEST_PAIR, KNOWN)]
    return axes, [*curves, Curve(DIGITAL, {})]
