"""How the trials of a measure add up, and the cells of a table that follow from them.

A statistic keeps a *summary* of the trials so far. It is plain data of a bounded size, so chunks
can be stored and joined in any number.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from sionna_hcb.report.distribution import PERCENTS, Histogram
from sionna_hcb.report.intervals import (
    Sums,
    ber_interval,
    mean_interval,
    ratio_interval,
    success_interval,
)

Summary = Any
Interval = tuple[float, float]


class Statistic:
    """By itself the mean over trials, with no interval.

    Attributes:
        is_smooth: each trial moves its value a little, as `influences` needs.
        span: how far two trials may differ, if that is known before any has.
    """

    has_interval = False
    is_smooth = True
    span = 0.0

    def summary(self, values: np.ndarray) -> Summary:
        """Return the summary of one value in each trial."""
        values = values.astype(float)
        nonzero = int(np.count_nonzero(values))
        return Sums(len(values), values.sum(), values @ values, values.max(initial=0), nonzero)

    def joined(self, one: Summary, other: Summary) -> Summary:
        return Sums(*one).joined(Sums(*other))

    def value(self, summary: Summary) -> float | None:
        return Sums(*summary).mean

    def interval(self, summary: Summary, distinct: float) -> Interval:
        """Return the 95% interval, if at most `distinct` trials are not repeats of others."""
        raise NotImplementedError

    def of_each(self, values: np.ndarray) -> np.ndarray:
        """Return each trial's value in the unit of the result."""
        return values

    def influences(self, values: np.ndarray) -> np.ndarray:
        """Return a number for each trial, whose mean is to first order the result's error."""
        return np.asarray(values - values.mean())


class Count(Statistic):
    """The most that any trial has, of something that is counted."""

    is_smooth = False

    def value(self, summary: Summary) -> int:
        return round(Sums(*summary).largest)


class Share(Statistic):
    """The share of the trials in which something happens."""

    has_interval = True
    span = 1.0

    def interval(self, summary: Summary, distinct: float) -> Interval:
        sums = Sums(*summary).worth(distinct)
        return success_interval(sums.total, sums.trials)


@dataclass(frozen=True)
class Errors(Statistic):
    """The mean share of wrong bits or blocks, of which a deep fade loses the share `span`."""

    span: float
    has_interval = True

    def interval(self, summary: Summary, distinct: float) -> Interval:
        sums = Sums(*summary).worth(distinct)
        return ber_interval(sums.total, sums.squares, sums.trials, self.span)


class Mean(Statistic):
    """The mean of a value that is never negative."""

    has_interval = True

    def interval(self, summary: Summary, distinct: float) -> Interval:
        return mean_interval(Sums(*summary).worth(distinct))


class MeanInDb(Mean):
    """The mean of a power, in dB."""

    def value(self, summary: Summary) -> float:
        return db(Sums(*summary).mean)

    def interval(self, summary: Summary, distinct: float) -> Interval:
        low, high = super().interval(summary, distinct)
        return db(low), db(high)

    def of_each(self, values: np.ndarray) -> np.ndarray:
        return _each_in_db(values)

    def influences(self, values: np.ndarray) -> np.ndarray:
        return _influences_in_db(values)


class RatioInDb(Statistic):
    """The ratio of two summed powers, in dB. Each trial has both, on an axis of two."""

    has_interval = True

    def summary(self, values: np.ndarray) -> Summary:
        above, below = values.astype(float).T
        return [super().summary(above), super().summary(below), above @ below]

    def joined(self, one: Summary, other: Summary) -> Summary:
        above = super().joined(one[0], other[0])
        below = super().joined(one[1], other[1])
        return [above, below, one[2] + other[2]]

    def value(self, summary: Summary) -> float | None:
        above, below = Sums(*summary[0]), Sums(*summary[1])
        return db(above.total / below.total) if below.total else None

    def interval(self, summary: Summary, distinct: float) -> Interval:
        above, below = Sums(*summary[0]), Sums(*summary[1])
        products = summary[2] * min(1, distinct / above.trials)
        low, high = ratio_interval(above.worth(distinct), below.worth(distinct), products)
        return db(low), db(high)

    def of_each(self, values: np.ndarray) -> np.ndarray:
        return np.asarray(_each_in_db(values[:, 0]) - _each_in_db(values[:, 1]))

    def influences(self, values: np.ndarray) -> np.ndarray:
        return np.asarray(_influences_in_db(values[:, 0]) - _influences_in_db(values[:, 1]))


@dataclass(frozen=True)
class Percentile(Statistic):
    """The power in dB that so many percent of the trials stay below."""

    percent: int
    is_smooth = False

    def summary(self, values: np.ndarray) -> Summary:
        return Histogram.of(values).packed()

    def joined(self, one: Summary, other: Summary) -> Summary:
        return (Histogram.unpacked(one) + Histogram.unpacked(other)).packed()

    def value(self, summary: Summary) -> float:
        return Histogram.unpacked(summary).percentiles()[PERCENTS.index(self.percent)]

    def of_each(self, values: np.ndarray) -> np.ndarray:
        return _each_in_db(values)


def db(power: float) -> float:
    return 10 * math.log10(power) if power else -math.inf


def _each_in_db(powers: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore"):
        return np.asarray(10 * np.log10(powers))


def _influences_in_db(powers: np.ndarray) -> np.ndarray:
    return np.asarray(10 / math.log(10) * (powers / (powers.mean() or 1) - 1))
