"""A study's results as a table in the terminal."""

from typing import TYPE_CHECKING

from sionna_hcb.cli.text import print_table
from sionna_hcb.report.measures import MEASURES, measure_named

if TYPE_CHECKING:
    from sionna_hcb.report.results import Results

WITH_INTERVAL = ("success", "spectral_efficiency")  # the others' are in results.csv


def print_results(results: "Results") -> None:
    settings = results.record["settings"]
    shown = [
        measure
        for measure in map(measure_named, [*MEASURES, *results.record.get("own_measures", ())])
        if measure.heading and any(row.cell(measure.name) is not None for row in results.rows)
    ]
    if not (settings["qam"] or settings["coderate"]):
        shown.remove(MEASURES["bler"])
    columns = {
        "curve": [
            f"{row.curve} ({', '.join(row.marks)})" if row.marks else row.curve
            for row in results.rows
        ],
        "SNR": [f"{row.snr_db:5g}" for row in results.rows],
    }
    for measure in shown:
        values, *bounds = (_cells(results, column, measure.form) for column in measure.columns)
        columns[measure.heading] = values
        if measure.name in WITH_INTERVAL:
            pairs = zip(*bounds, strict=True)
            columns[f"95% of {measure.heading}"] = [low and f"{low}-{high}" for low, high in pairs]
    print_table([list(columns), *zip(*columns.values(), strict=True)], results.title)
    print(
        "A mean gain hides failures, so compare by b/s/Hz. A tenth of the trials stay below the "
        'gain in dB under "worst 10%".'
    )
    if results.best_is_greedy:
        print('With several beams "best pair" takes paths greedily, so it is no bound.')


def _cells(results: "Results", column: str, form: str) -> list[str]:
    values = [row.cell(column) for row in results.rows]
    return ["" if value is None else format(value, form) for value in values]
