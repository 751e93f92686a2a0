"""PS-ICD refined as a filter designer would, with a free transition band."""

import numpy as np
from scipy.optimize import minimize

from sionna_hcb import _checks
from sionna_hcb.arrays.steering import to_gains, to_vector
from sionna_hcb.design.measures import near
from sionna_hcb.design.patterns import Pattern, sample
from sionna_hcb.design.ps_icd import ps_icd

POINTS_PER_ANT = 32
STOP_WEIGHT = 0.5  # of an error where the target is zero; less is a flatter lobe, but more leakage
JUMP = 0.1  # of the pattern's peak: a larger step between neighbouring points is a jump


def flat_top(num_ant: int, pattern: Pattern, *, seed: int = 0, num_starts: int = 4) -> np.ndarray:
    """Design an ideal codeword with a flatter lobe and a lower stop band than PS-ICD's.

    No codeword can follow a jump of the pattern, and trying to makes ripple everywhere. So,
    from each of `num_starts` PS-ICD designs, L-BFGS minimises `Σ (|G| - target)²` at unit norm
    over all Ω but those within 1/N of a jump, with the stop band at half weight. The price is a
    softer edge. The method is this package's own.

    Args:
        num_ant: the number of antennas N, in a row at half-wavelength spacing.
        pattern: a (low, high) interval of Ω, or a function from Ω to the wanted `|G|`.
        seed: fixes the random starts. By default it is 0.
        num_starts: how many designs are refined, 4 by default.

    Returns:
        The codeword, complex128 [num_ant] of unit norm.

    Example:
        >>> import sionna_hcb as hcb
        >>> v = hcb.flat_top(16, (0, 0.5))
        >>> inside, outside = hcb.gain_pattern(v, [0.25, -0.5])
        >>> bool(inside > 3 * outside)
        True
    """
    num_ant = _checks.num_ant(num_ant)
    rng = np.random.default_rng(_checks.seed(seed))
    num_starts = _checks.integer("num_starts", num_starts, 1, 1000)
    seeds = rng.integers(2**32, size=num_starts)
    target = sample(pattern, POINTS_PER_ANT * num_ant)
    is_counted = ~_transition_band(target)
    if not target[is_counted].any():  # the lobe is all edge
        return ps_icd(num_ant, pattern, seed=seed)
    weight = is_counted * np.where(target > 0, 1, STOP_WEIGHT)

    def cost(x: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the error and its gradient, for weights as real and imaginary parts in turn."""
        norm = np.linalg.norm(x)
        gains = to_gains(x.view(complex) / norm, target.size)
        error = np.abs(gains) - target
        slope = 2 * to_vector(weight * error * np.exp(1j * np.angle(gains)), num_ant).view(float)
        gradient = (slope - x * (slope @ x) / norm**2) / norm  # through the scaling to unit norm
        return float(np.mean(weight * error**2)), gradient

    options = {"maxiter": 1000, "ftol": 1e-12, "gtol": 1e-9}
    results = []
    for start_seed in seeds:
        start = ps_icd(num_ant, pattern, seed=start_seed).view(float)
        results.append(minimize(cost, start, jac=True, method="L-BFGS-B", options=options))
    best = min(results, key=lambda result: result.fun)
    return _checks.unit_vector("pattern", best.x.view(complex))


def _transition_band(target: np.ndarray) -> np.ndarray:
    """Return which points of the grid lie within 1/N of a jump of the target."""
    is_after_jump = np.abs(target - np.roll(target, 1)) > JUMP * target.max()
    is_before_jump = np.roll(is_after_jump, -1)
    return near(is_after_jump | is_before_jump, POINTS_PER_ANT // 2 - 1)
