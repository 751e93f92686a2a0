"""A study's results as a table in the terminal."""

from typing import TYPE_CHECKING

from sionna_hcb.cli.text import print_table
from sionna_hcb.report.curves import BEST_PAIR, CAPACITY, DIGITAL, KNOWN, MAX_RATE
from sionna_hcb.report.measures import MEASURES, Measure, measure_named

if TYPE_CHECKING:
    from sionna_hcb.report.results import Results

# The measures whose intervals are printed. Those of the others are in results.csv.
WITH_INTERVAL = ("success", "spectral_efficiency")
# The references, which follow all methods, from the weakest to the strongest.
AT_THE_END = ("exhaustive", BEST_PAIR, KNOWN, DIGITAL, MAX_RATE, CAPACITY)


def print_results(results: "Results") -> None:
    """Print a line for each curve and SNR, and under the table how to read it."""
    columns = {
        "curve": [
            f"{row.curve} ({', '.join(row.marks)})" if row.marks else row.curve
            for row in results.rows
        ],
        "SNR": [f"{row.snr_db:5g}" for row in results.rows],
    }
    for measure in _shown_measures(results):
        columns[measure.heading] = _cells(results, measure.name, measure.form)
        if measure.name in WITH_INTERVAL:
            columns[f"95% of {measure.heading}"] = _intervals(results, measure)
    header = list(columns)
    lines = list(zip(*columns.values(), strict=True))
    order = sorted(range(len(lines)), key=lambda index: _place(results.rows[index].search))
    print_table([header, *(lines[index] for index in order)], results.title)
    print(
        "A mean gain hides failures, so compare by b/s/Hz. A tenth of the trials stay below the "
        'gain in dB under "worst 10%".'
    )
    if results.best_is_greedy:
        print('With several beams "best pair" takes paths greedily, so it is no bound.')


def _place(search: str | None) -> int:
    """Return 0 for a method, and for a reference its place among those that end the table."""
    return 1 + AT_THE_END.index(search) if search in AT_THE_END else 0


def _shown_measures(results: "Results") -> list[Measure]:
    """Return the measures that have a heading, and a value in some row.

    The BLER is left out unless the study was given a modulation or a code.
    """
    names = [*MEASURES, *results.record.get("own_measures", ())]
    shown = [
        measure
        for measure in map(measure_named, names)
        if measure.heading and any(row.cell(measure.name) is not None for row in results.rows)
    ]
    settings = results.record["settings"]
    if not (settings["qam"] or settings["coderate"]):
        shown.remove(MEASURES["bler"])
    return shown


def _intervals(results: "Results", measure: Measure) -> list[str]:
    """Return a measure's interval in each row as "low-high", or "" where it has none."""
    lows = _cells(results, f"{measure.name}_low", measure.form)
    highs = _cells(results, f"{measure.name}_high", measure.form)
    return [f"{low}-{high}" if low else "" for low, high in zip(lows, highs, strict=True)]


def _cells(results: "Results", column: str, form: str) -> list[str]:
    """Return a column's value in each row in this format, or "" where it does not apply."""
    values = [row.cell(column) for row in results.rows]
    return ["" if value is None else format(value, form) for value in values]
