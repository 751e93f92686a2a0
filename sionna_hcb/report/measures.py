"""Every measure of a study, declared once.

A declaration gives a measure its columns in results.csv, its field in a row, its panel in a figure
and its place in the printed table. The trials hand in its values under its name.
"""

from collections.abc import Mapping
from dataclasses import dataclass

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
# A *mark* tells that a user's method has an advantage. These are its column, and its words in a
# table or a legend.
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
        name: the name of its column, under which the trials also hand in their values.
        statistic: how the trials add up, and the interval of the result.
        label: what the axis of a figure calls it.
        unit: its unit on that axis, if it has one.
        heading: its heading in the printed table. Without one, that table leaves it out.
        form: the format of its numbers in the printed table.
        of_bits: whether it comes from the bits that are sent, which `min_errors` may stop early.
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
        """The names of its columns: that of its value, and then those of any bounds."""
        if self.statistic.has_interval:
            return [self.name, f"{self.name}_low", f"{self.name}_high"]
        return [self.name]

    def cells(self, summary: Summary, distinct: float) -> dict[str, float]:
        """Return its value and its interval under the names of their columns.

        Args:
            summary: the summary of its trials.
            distinct: how many of those trials, at most, are not repeats of others.
        """
        value = self.statistic.value(summary)
        if value is None:
            return {}
        numbers = [value]
        if self.statistic.has_interval:
            numbers.extend(self.statistic.interval(summary, distinct))
        python_numbers = [np.asarray(number).item() for number in numbers]
        return dict(zip(self.columns, python_numbers, strict=True))


_DECLARED = [
    Measure("num_pilots", Count(), "Pilots sent", heading="pilots", form="d"),
    Measure(
        "num_sounding_pilots", Count(), "Pilots that sound the ports", heading="sounding", form="d"
    ),
    Measure("num_feedback_rounds", Count(), "Rounds of feedback", heading="rounds", form="d"),
    Measure("success", Share(), "Success rate", heading="success", form=".3f"),
    Measure("within_1_db", Statistic(), "Share within 1 dB of the best pair"),
    Measure(
        "gain_db",
        MeanInDb(),
        "Mean beamforming gain",
        unit="dB",
        heading="dB of mean gain",
        form="7.2f",
    ),
    Measure(
        "gain_p10_db",
        Percentile(10),
        "10th percentile of the gain",
        unit="dB",
        heading="worst 10%",
        form="6.1f",
    ),
    Measure(
        "gain_loss_db",
        Statistic(),
        "Mean gain lost against the best pair",
        unit="dB",
        heading="loss dB",
        form="5.2f",
    ),
    Measure("ber", Errors(span=0.5), "BER", heading="BER", form=".2e", of_bits=True),
    Measure(
        "spectral_efficiency",
        Mean(),
        "Spectral efficiency",
        unit=RATE,
        heading="b/s/Hz",
        form=".2f",
    ),
    Measure("weakest_rate", Statistic(), "Minimum user rate", unit=RATE, heading="weakest"),
    Measure(
        "collision_rate",
        Statistic(),
        "Beam collision rate",
        heading="collided",
        form=".3f",
    ),
    Measure("bler", Errors(span=1.0), "BLER", heading="BLER", form=".2e", of_bits=True),
    Measure("net_rate", Statistic(), "Rate net of training", unit=RATE, heading="net b/s/Hz"),
    Measure("nmse_db", RatioInDb(), "NMSE", unit="dB", heading="NMSE dB", form="6.1f"),
    Measure(
        "unsent_share",
        Statistic(),
        "Share of bits not sent, for lack of power",
        heading="unsent",
        form=".3f",
        of_bits=True,
    ),
    # Only a user's own method has the following.
    Measure(
        "analog_rate",
        Mean(),
        "Rate of the analog stages under our digital one",
        unit=RATE,
        heading="analog b/s/Hz",
        form=".2f",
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
    """Return the columns of all declared measures, with those of their intervals."""
    return [column for measure in MEASURES.values() for column in measure.columns]


def summaries(values: Mapping[str, np.ndarray]) -> dict[str, Summary]:
    """Return the summary of each measure, from its values in each trial."""
    for name, each in values.items():
        if not np.isfinite(each).all():
            message = f"a trial's {name} is NaN; does a search return an index out of range?"
            raise FloatingPointError(message)
    return {name: measure_named(name).statistic.summary(each) for name, each in values.items()}
