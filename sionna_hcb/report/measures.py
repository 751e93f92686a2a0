"""Every measure of a study, declared once.

A declaration gives a measure its columns in results.csv, its field in a row, its panel in a figure
and its place in the printed table. The trials hand in its values under its name.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sionna_hcb.report.spreadsheet import column_key
from sionna_hcb.report.statistics import (
    Count,
    Errors,
    Mean,
    MeanInDb,
    Percentile,
    RatioInDb,
    Share,
    Statistic,
    Summary,
)

RATE = "bit/s/Hz"
# What a table and a legend say of a user's method wherever it is so.
MARKS = {
    "knows_channel": "knows the channel",
    "any_hardware": "any hardware",
    "fully_digital": "fully digital",
}
# The columns and attributes of a row that are no measures.
OTHER_COLUMNS = ("curve", "snr_db", "num_trials", "num_blocked", "num_channels", "search", "swept")


@dataclass(frozen=True)
class Measure:
    """One number that a study reports of each curve at each SNR.

    Attributes:
        name: of its column, and of its values as the trials hand them in.
        statistic: how the trials add up, and the interval of the result.
        label, unit: on the axis of a figure.
        heading, form: its heading and format in the printed table, which leaves it out without.
        of_bits: it comes from the bits that are sent, which `min_errors` may stop early.
    """

    name: str
    statistic: Statistic
    label: str
    unit: str = ""
    heading: str = ""
    form: str = ".3g"
    of_bits: bool = False

    @property
    def axis_label(self) -> str:
        return f"{self.label} ({self.unit})" if self.unit else self.label

    @property
    def columns(self) -> list[str]:
        bounds = [f"{self.name}_low", f"{self.name}_high"] if self.statistic.has_interval else []
        return [self.name, *bounds]

    def cells(self, summary: Summary, distinct: float) -> dict[str, Any]:
        """Return its value and its interval under the names of their columns."""
        value = self.statistic.value(summary)
        if value is None:
            return {}
        bounds = self.statistic.interval(summary, distinct) if self.statistic.has_interval else ()
        plain = [np.asarray(each).item() for each in (value, *bounds)]
        return dict(zip(self.columns, plain, strict=True))


_DECLARED = [
    Measure("num_pilots", Count(), "Pilots sent", "", "pilots", "d"),
    Measure("num_sounding_pilots", Count(), "Pilots that sound the ports", "", "sounding", "d"),
    Measure("num_feedback_rounds", Count(), "Rounds of feedback", "", "rounds", "d"),
    Measure("success", Share(), "Success rate", "", "success", ".3f"),
    Measure("within_1_db", Statistic(), "Share within 1 dB of the best pair"),
    Measure("gain_db", MeanInDb(), "Mean beamforming gain", "dB", "dB of mean gain", "7.2f"),
    Measure(
        "gain_p10_db", Percentile(10), "10th percentile of the gain", "dB", "worst 10%", "6.1f"
    ),
    Measure(
        "gain_loss_db", Statistic(), "Mean gain lost against the best pair", "dB", "loss dB", "5.2f"
    ),
    Measure("ber", Errors(span=0.5), "BER", "", "BER", ".2e", of_bits=True),
    Measure("spectral_efficiency", Mean(), "Spectral efficiency", RATE, "b/s/Hz", ".2f"),
    Measure("weakest_rate", Statistic(), "Rate of the weakest user", RATE, "weakest"),
    Measure(
        "collision_rate", Statistic(), "Share of users whose beam was taken", "", "collided", ".3f"
    ),
    Measure("bler", Errors(span=1.0), "BLER", "", "BLER", ".2e", of_bits=True),
    Measure("net_rate", Statistic(), "Rate net of training", RATE, "net b/s/Hz"),
    Measure("nmse_db", RatioInDb(), "NMSE of the estimate", "dB", "NMSE dB", "6.1f"),
    Measure(
        "unsent_share",
        Statistic(),
        "Share of bits not sent, for lack of power",
        "",
        "unsent",
        ".3f",
        of_bits=True,
    ),
    # Of a user's own method.
    Measure(
        "analog_rate",
        Mean(),
        "Rate of the analog stages under our digital one",
        RATE,
        "analog b/s/Hz",
        ".2f",
    ),
    Measure("mean_pilots", Statistic(), "Pilots sent on average"),
    *(Measure(name, Count(), words) for name, words in MARKS.items()),
]
MEASURES = {measure.name: measure for measure in _DECLARED}


def measure_named(name: str) -> Measure:
    """Return a declared measure, or else the mean of a number that a user's method returns."""
    return MEASURES.get(name) or Measure(name, Statistic(), name, heading=name)


def is_taken(name: str) -> bool:
    """Whether a spreadsheet could confuse a column of this name with one of ours."""
    ours = [*OTHER_COLUMNS, *declared_columns(), "further", "num_sounded", "pilot_budget"]
    return column_key(name) in ours


def declared_columns() -> list[str]:
    return [column for measure in MEASURES.values() for column in measure.columns]


def summaries(values: Mapping[str, np.ndarray]) -> dict[str, Summary]:
    """Return the summary of each measure, from its values in each trial."""
    for name, each in values.items():
        if not np.isfinite(each).all():
            message = f"a trial's {name} is NaN; does a search return an index out of range?"
            raise FloatingPointError(message)
    return {name: measure_named(name).statistic.summary(each) for name, each in values.items()}
