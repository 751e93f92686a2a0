"""95% intervals, which also hold where events are few or a few trials decide a mean."""

import math
from typing import NamedTuple

from scipy.special import betaincinv, gammaincinv

# The quantiles at which a 95% interval ends, and the standard normal value at the upper one.
LOWER = 0.025
UPPER = 0.975
Z = 1.959963984540054
FEW_EVENTS = 3  # up to which a Poisson bound replaces Wilson's
# How fast the trial that a sample lacks grows with the weight of its tail. With 1/2, path loss
# that deviates by 13 dB is covered in only 84% of studies of 256 trials.
TAIL_EXPONENT = 0.75


class Sums(NamedTuple):
    """What an interval needs to know of a value that each trial has, and that is never negative.

    Attributes:
        trials: the number of trials.
        total: the sum of their values.
        squares: the sum of their squared values.
        largest: the largest value.
        nonzero: the number of trials whose value is not zero.
    """

    trials: float
    total: float
    squares: float
    largest: float
    nonzero: float = 0

    @property
    def mean(self) -> float:
        return self.total / self.trials

    def joined(self, other: "Sums") -> "Sums":
        """Return the sums over the trials of both."""
        return Sums(
            self.trials + other.trials,
            self.total + other.total,
            self.squares + other.squares,
            max(self.largest, other.largest),
            self.nonzero + other.nonzero,
        )

    def worth(self, distinct: float) -> "Sums":
        """Return the sums scaled to at most `distinct` trials, since others only repeat those."""
        share = min(1, distinct / self.trials)
        return Sums(share * self.trials, share * self.total, share * self.squares, self.largest)


def success_interval(hits: float, trials: float) -> tuple[float, float]:
    """Return the interval of a share: Wilson's, as Brown, Cai and DasGupta modify it.

    The plain one covers as little as 84% where one to three hits, or misses, are seen. There the
    inner bound is the one-sided Poisson bound.
    """

    def lower_bound(count: float) -> float:
        if count <= 1e-9:  # none, but for rounding
            return 0.0
        if count <= FEW_EVENTS:
            return float(gammaincinv(count, 0.05)) / trials
        spread = Z * math.sqrt(count * (trials - count) / trials + Z**2 / 4)
        return (count + Z**2 / 2 - spread) / (trials + Z**2)

    misses = trials - hits
    return lower_bound(hits), 1 - lower_bound(misses)


def ber_interval(
    total: float, squares: float, trials: float, worst: float = 0.5
) -> tuple[float, float]:
    """Return the interval of the mean share of wrong bits or blocks.

    A trial's bits share one channel, and most errors come from rare deep fades that a sample may
    lack. So each bound counts one trial more than was seen: without errors for the lower bound,
    and in a deep fade for the upper. The mean under Dirichlet weights is then taken to follow
    a beta distribution. If a trial is always all right or all wrong, this is Clopper and Pearson's
    interval.

    Args:
        total: the sum over the trials of each one's share of errors.
        squares: the sum of the squares of those shares.
        trials: the number of trials.
        worst: the share that a trial in a deep fade loses.
    """
    # A deep fade loses the share `worst`, unless errors have been seen to come in larger bursts.
    burst = squares / total if total else 0
    fade = min(1.0, max(worst + total / trials, burst))

    def bound(unseen: float, level: float) -> float:
        """Return the mean's quantile at `level`, with one more trial of the value `unseen`."""
        mean = (total + unseen) / (trials + 1)
        variance = ((squares + unseen**2) / (trials + 1) - mean**2) / (trials + 2)
        if variance <= 0:
            return mean
        weight = mean * (1 - mean) / variance - 1
        return float(betaincinv(weight * mean, weight * (1 - mean), level))

    return bound(0, LOWER), bound(fade, UPPER)


def mean_interval(sums: Sums) -> tuple[float, float]:
    """Return the interval of a mean, after the gamma interval of Fay and Feuer (1997).

    A few strong trials may decide the mean, and a sample may lack the strongest. So each bound
    counts one trial more than was seen: a zero for the lower bound, and for the upper a trial at
    least as strong as the strongest. That trial is stronger still if the strongest stands out more
    than it would among values that fade exponentially.
    """
    if not sums.total:
        return 0.0, 0.0
    count = sums.trials + 1
    largest_if_exponential = sums.mean * max(1.0, math.log(count))
    tail = max(1.0, sums.largest / largest_if_exponential)

    def bound(unseen: float, level: float) -> float:
        """Return the mean's quantile at `level`, with one more trial of the value `unseen`."""
        mean = (sums.total + unseen) / count
        variance = ((sums.squares + unseen**2) / count - mean**2) / (count + 1)
        if variance <= 1e-14 * mean**2:  # all trials are equal, but for rounding
            return mean
        return float(gammaincinv(mean**2 / variance, level)) * variance / mean

    strongest_unseen = sums.largest * tail**TAIL_EXPONENT
    return bound(0, LOWER), bound(strongest_unseen, UPPER)


def ratio_interval(above: Sums, below: Sums, products: float) -> tuple[float, float]:
    """Return the interval of a ratio of two means.

    The two means' own intervals are joined on a logarithmic scale, with their correlation (Zou
    and Donner, 2008).

    Args:
        above: the sums of the numerator.
        below: the sums of the denominator.
        products: the sum over the trials of the numerator times the denominator.
    """
    if not above.total:
        return 0.0, 0.0
    covariance = products - above.total * below.mean
    spread = _scatter(above) * _scatter(below)
    correlation = max(-1.0, min(1.0, covariance / spread)) if spread else 0.0

    def together(one: float, other: float) -> float:
        """Return the margin of a difference, from those of its two correlated terms."""
        return math.sqrt(max(0.0, one**2 + other**2 - 2 * correlation * one * other))

    above_down, above_up = _log_margins(above)
    below_down, below_up = _log_margins(below)
    ratio = above.total / below.total
    low = ratio * math.exp(-together(above_down, below_up))
    high = ratio * math.exp(together(above_up, below_down))
    return low, high


def _scatter(sums: Sums) -> float:
    """Return the root of the summed squared deviations from the mean."""
    return math.sqrt(max(0.0, sums.squares - sums.total * sums.mean))


def _log_margins(sums: Sums) -> tuple[float, float]:
    """Return how far the interval of a mean extends below and above it, in nepers."""

    def margin(bound: float) -> float:
        return abs(math.log(max(bound / sums.mean, 1e-30)))  # a bound of 0 has no logarithm

    low, high = mean_interval(sums)
    return margin(low), margin(high)
