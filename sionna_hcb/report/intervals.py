"""95% intervals, which also hold where events are few or a few trials decide a mean."""

import math
from typing import NamedTuple

from scipy.special import betaincinv, gammaincinv

Z = 1.959963984540054
# How fast the trial that a sample lacks grows with the weight of its tail. With 1/2, path loss
# that deviates by 13 dB is covered in only 84% of studies of 256 trials.
TAIL_EXPONENT = 0.75


class Sums(NamedTuple):
    """What an interval needs to know of one value, which is never negative, in each trial."""

    trials: float
    total: float
    squares: float
    largest: float
    nonzero: float = 0

    @property
    def mean(self) -> float:
        return self.total / self.trials

    def joined(self, other: "Sums") -> "Sums":
        return Sums(
            self.trials + other.trials,
            self.total + other.total,
            self.squares + other.squares,
            max(self.largest, other.largest),
            self.nonzero + other.nonzero,
        )

    def worth(self, distinct: float) -> "Sums":
        """Return the sums of at most so many trials, since any others only repeat them."""
        share = min(1, distinct / self.trials)
        return Sums(share * self.trials, share * self.total, share * self.squares, self.largest)


def success_interval(hits: float, trials: float) -> tuple[float, float]:
    """Wilson's interval, as Brown, Cai and DasGupta modify it.

    The plain one covers as little as 84% where one to three hits, or misses, are seen. There the
    inner bound is the one-sided Poisson bound.
    """

    def low(count: float) -> float:
        if count <= 3:
            return float(gammaincinv(count, 0.05)) / trials if count > 1e-9 else 0.0
        spread = Z * math.sqrt(count * (trials - count) / trials + Z**2 / 4)
        return (count + Z**2 / 2 - spread) / (trials + Z**2)

    return low(hits), 1 - low(trials - hits)


def ber_interval(
    total: float, squares: float, trials: float, worst: float = 0.5
) -> tuple[float, float]:
    """The interval of the mean share of wrong bits or blocks, from its sum and sum of squares.

    A trial's bits share one channel, and most errors come from rare deep fades that a sample may
    lack. So each bound counts one trial more than was seen: without errors for the lower bound,
    and in a deep fade for the upper. The mean under Dirichlet weights is then taken to follow
    a beta distribution. If a trial is always all right or all wrong, this is Clopper and Pearson's
    interval.
    """
    # A deep fade loses the share `worst`, unless errors have been seen to come in larger bursts.
    fade = min(1.0, max(worst + total / trials, squares / total if total else 0))

    def bound(unseen: float, level: float) -> float:
        mean = (total + unseen) / (trials + 1)
        variance = ((squares + unseen**2) / (trials + 1) - mean**2) / (trials + 2)
        if variance <= 0:
            return mean
        weight = mean * (1 - mean) / variance - 1
        return float(betaincinv(weight * mean, weight * (1 - mean), level))

    return bound(0, 0.025), bound(fade, 0.975)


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
    tail = max(1.0, sums.largest / (sums.mean * max(1.0, math.log(count))))

    def bound(unseen: float, level: float) -> float:
        mean = (sums.total + unseen) / count
        variance = ((sums.squares + unseen**2) / count - mean**2) / (count + 1)
        if variance <= 1e-14 * mean**2:  # all trials are equal, but for rounding
            return mean
        return float(gammaincinv(mean**2 / variance, level)) * variance / mean

    return bound(0, 0.025), bound(sums.largest * tail**TAIL_EXPONENT, 0.975)


def ratio_interval(above: Sums, below: Sums, products: float) -> tuple[float, float]:
    """Return the interval of a ratio of two means, given the sum of the trials' products.

    The two means' own intervals are joined on a logarithmic scale, with their correlation (Zou
    and Donner, 2008).
    """
    if not above.total:
        return 0.0, 0.0
    covariance = products - above.total * below.mean
    variances = [max(0.0, sums.squares - sums.total * sums.mean) for sums in (above, below)]
    spread = math.sqrt(variances[0]) * math.sqrt(variances[1])
    correlation = max(-1.0, min(1.0, covariance / spread)) if spread else 0.0

    def reaches(sums: Sums) -> list[float]:
        """Return how far the interval reaches down and up, in nepers."""
        return [abs(math.log(max(end / sums.mean, 1e-30))) for end in mean_interval(sums)]

    def together(one: float, other: float) -> float:
        return math.sqrt(max(0.0, one**2 + other**2 - 2 * correlation * one * other))

    above_down, above_up = reaches(above)
    below_down, below_up = reaches(below)
    ratio = above.total / below.total
    return (
        ratio * math.exp(-together(above_down, below_up)),
        ratio * math.exp(together(above_up, below_down)),
    )
