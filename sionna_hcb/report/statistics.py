"""How the trials of a measure add up, and the cells of a table that follow from them.

A statistic keeps a *summary* of the trials so far. It is plain data of a bounded size, so chunks
can be stored and joined in any number.
"""

import math
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from sionna_hcb.report.distribution import PERCENTS, Histogram
from sionna_hcb.report.intervals import (
    Sums,
    ber_interval,
    mean_interval,
    ratio_interval,
    success_interval,
)

# JSON from a chunk's file, which only the statistic that made it can read. For most it is the
# fields of `Sums`; `RatioInDb` and `Percentile` describe their own.
Summary: TypeAlias = Any
Interval: TypeAlias = tuple[float, float]


class Statistic:
    """A rule by which trials add up to one number. This base class is the mean, with no interval.

    Attributes:
        has_interval: whether `interval` may be called.
        is_smooth: whether each trial moves the result only a little, as `influences` needs.
        span: how far the values of two trials can differ, or 0 if that is not known beforehand.
    """

    has_interval = False
    is_smooth = True
    span = 0.0

    def summary(self, values: np.ndarray) -> Summary:
        """Return the summary of one value in each trial, [trials]."""
        values = values.astype(float)
        return Sums(
            trials=len(values),
            total=values.sum(),
            squares=values @ values,
            largest=values.max(initial=0),
            nonzero=int(np.count_nonzero(values)),
        )

    def joined(self, one: Summary, other: Summary) -> Summary:
        """Return the summary of the trials of two summaries."""
        return Sums(*one).joined(Sums(*other))

    def value(self, summary: Summary) -> float | None:
        """Return the result of the summarised trials, or None if they do not define one."""
        return Sums(*summary).mean

    def interval(self, summary: Summary, distinct: float) -> Interval:
        """Return the 95% interval, if at most `distinct` trials are not repeats of others."""
        raise NotImplementedError

    def of_each(self, values: np.ndarray) -> np.ndarray:
        """Return each trial's value in the unit of the result, [trials]."""
        return values

    def influences(self, values: np.ndarray) -> np.ndarray:
        """Return how each trial moves the result, [trials].

        This is the influence function: to first order, its mean is the error of the result.
        """
        return np.asarray(values - values.mean())


class Count(Statistic):
    """The largest value in any trial of something that is counted, such as pilots."""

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
    """The mean share of wrong bits or blocks.

    Attributes:
        span: the share that a trial in a deep fade loses.
    """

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
    """The ratio of two summed powers, in dB.

    Its values are [trials, 2], the numerator and then the denominator. Its summary is a list of the
    `Sums` of the numerator, those of the denominator, and the sum of the trials' products.
    """

    has_interval = True

    def summary(self, values: np.ndarray) -> Summary:
        above, below = values.astype(float).T
        return [super().summary(above), super().summary(below), above @ below]

    def joined(self, one: Summary, other: Summary) -> Summary:
        above, below, products = one
        other_above, other_below, other_products = other
        return [
            super().joined(above, other_above),
            super().joined(below, other_below),
            products + other_products,
        ]

    def value(self, summary: Summary) -> float | None:
        above = Sums(*summary[0])
        below = Sums(*summary[1])
        return db(above.total / below.total) if below.total else None

    def interval(self, summary: Summary, distinct: float) -> Interval:
        above = Sums(*summary[0])
        below = Sums(*summary[1])
        products = summary[2] * min(1, distinct / above.trials)
        low, high = ratio_interval(above.worth(distinct), below.worth(distinct), products)
        return db(low), db(high)

    def of_each(self, values: np.ndarray) -> np.ndarray:
        return np.asarray(_each_in_db(values[:, 0]) - _each_in_db(values[:, 1]))

    def influences(self, values: np.ndarray) -> np.ndarray:
        return np.asarray(_influences_in_db(values[:, 0]) - _influences_in_db(values[:, 1]))


@dataclass(frozen=True)
class Percentile(Statistic):
    """A percentile of a power, in dB. Its summary is a packed `Histogram`.

    Attributes:
        percent: how many percent of the trials stay below the result.
    """

    percent: int
    is_smooth = False

    def summary(self, values: np.ndarray) -> Summary:
        return Histogram.of(values).packed()

    def joined(self, one: Summary, other: Summary) -> Summary:
        return (Histogram.unpacked(one) + Histogram.unpacked(other)).packed()

    def value(self, summary: Summary) -> float:
        percentiles = Histogram.unpacked(summary).percentiles()
        return percentiles[PERCENTS.index(self.percent)]

    def of_each(self, values: np.ndarray) -> np.ndarray:
        return _each_in_db(values)


def db(power: float) -> float:
    """Return a power in dB, which is -inf for zero."""
    return 10 * math.log10(power) if power else -math.inf


def _each_in_db(powers: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore"):
        return np.asarray(10 * np.log10(powers))


def _influences_in_db(powers: np.ndarray) -> np.ndarray:
    """Return each trial's influence on 10·log10 of the mean power, [trials]."""
    relative_deviations = powers / (powers.mean() or 1) - 1
    return np.asarray(10 / math.log(10) * relative_deviations)
