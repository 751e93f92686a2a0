"""95% intervals of rates, which also hold where events are few."""

import math

from scipy.special import betaincinv, gammaincinv

Z = 1.959963984540054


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
