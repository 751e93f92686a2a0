"""The ideal codewords that the paper and the field compare against.

None of them is random. They take a `seed` so that all ideal designs share one signature, and
each returns complex128 [num_ant] of unit norm.
"""

import math

import numpy as np
from scipy.optimize import minimize_scalar

from sionna_hcb import _checks
from sionna_hcb.arrays.steering import moved, steering, to_gains, to_vector
from sionna_hcb.design.measures import main_lobe_mse
from sionna_hcb.design.patterns import Pattern, interval, sample
from sionna_hcb.design.ps_icd import MAX_POINTS, chirp

AMCF_ITERATIONS = 50
NUM_PHASE_STEPS = 256  # the values of ω that PS-DFT tries, before it refines the best


def ls_icd(
    num_ant: int, pattern: Pattern, *, seed: int = 0, num_points: int | None = None
) -> np.ndarray:
    """Design the least-squares codeword for a real, zero-phase target (Alkhateeb et al. 2014).

    It is v ∝ A·g, where A holds the steering vectors of a grid of Ω, and g the pattern there.

    Args:
        num_ant: the number of antennas N, in a row at half-wavelength spacing.
        pattern: a (low, high) interval of Ω, or a function from Ω to the wanted `|G|`.
        seed: unused; every ideal method takes one.
        num_points: the size of the grid of Ω, by default max(1024, 8·num_ant).

    Returns:
        The codeword, complex128 [num_ant] of unit norm.

    Example:
        >>> import sionna_hcb as hcb
        >>> v = hcb.ls_icd(16, (0, 0.5))
        >>> inside, outside = hcb.gain_pattern(v, [0.25, -0.5])
        >>> bool(inside > 3 * outside)
        True
    """
    num_ant = _checks.num_ant(num_ant)
    size = max(1024, 8 * num_ant) if num_points is None else num_points
    size = _checks.integer("num_points", size, num_ant, MAX_POINTS)
    target = sample(pattern, size)
    return _checks.unit_vector("pattern", to_vector(target, num_ant))


def deact(num_ant: int, pattern: Pattern, *, seed: int = 0) -> np.ndarray:
    """Widen a steering beam to an interval by switching antennas off (Xiao et al. 2016).

    The first 2/(high - low) antennas steer to the middle of the interval, and the others are off.

    Args:
        num_ant: the number of antennas N, in a row at half-wavelength spacing.
        pattern: the (low, high) interval of Ω to cover.
        seed: unused; every ideal method takes one.

    Returns:
        The codeword, complex128 [num_ant] of unit norm.

    Example:
        >>> np.abs(deact(4, (-1, 0))).round(3).tolist()
        [0.707, 0.707, 0.0, 0.0]
    """
    num_ant = _checks.num_ant(num_ant)
    low, high = interval(pattern)
    num_active = min(num_ant, round(2 / (high - low)))
    return np.pad(steering(num_active, (low + high) / 2), (0, num_ant - num_active))


def bmw_ss(num_ant: int, pattern: Pattern, *, seed: int = 0) -> np.ndarray:
    """Widen a beam with sub-arrays that point side by side (Xiao et al. 2016).

    It needs 2^n antennas and an interval of width 2/2^k. On every other level of a tree, half of
    the antennas are switched off.

    Args:
        num_ant: the number of antennas N, in a row at half-wavelength spacing.
        pattern: the (low, high) interval of Ω to cover.
        seed: unused; every ideal method takes one.

    Returns:
        The codeword, complex128 [num_ant] of unit norm.

    Example:
        >>> import sionna_hcb as hcb
        >>> v = hcb.bmw_ss(16, (0, 0.5))
        >>> inside, outside = hcb.gain_pattern(v, [0.25, -0.5])
        >>> bool(inside > 3 * outside)
        True
    """
    num_ant = _checks.num_ant(num_ant)
    low, high = interval(pattern)
    if num_ant.bit_count() != 1:
        remedy = "BMW-SS halves the array again and again; use a power of two, or another method"
        raise _checks.refuse("num_ant", num_ant, remedy)
    num_beamwidths = (high - low) * num_ant / 2
    doublings = round(math.log2(num_beamwidths))
    if doublings < 0 or not math.isclose(num_beamwidths, 2**doublings):
        remedy = f"BMW-SS makes only widths 2, 1, 1/2 … 2/{num_ant}; in a tree, use branching=2"
        raise _checks.refuse("pattern", pattern, remedy)
    num_subarrays = 2 ** ((doublings + 1) // 2)
    num_active = num_subarrays // 2 if doublings % 2 else num_subarrays
    size = num_ant // num_subarrays
    m = np.arange(1, num_active + 1)  # the number of each active sub-array
    beams = steering(size, (2 * m - 1) / size)  # [num_active, size], side by side from Ω = 0
    joining_phases = np.exp(-1j * np.pi * m * (size - 1) / size)
    active = (joining_phases[:, None] * beams).ravel() / np.sqrt(num_active)
    return moved(np.pad(active, (0, num_ant - active.size)), low)


def ps_dft(num_ant: int, pattern: Pattern, *, seed: int = 0) -> np.ndarray:
    """Design a wide beam as a sum of phase-shifted DFT beams (Noh, Zoltowski and Love 2017).

    The codeword is Σ exp(jωi)·a(N, Ω_i) over the DFT beams of the interval, and ω is searched for
    the flattest lobe. As its authors build it, each DFT beam takes one RF chain.

    Args:
        num_ant: the number of antennas N, in a row at half-wavelength spacing.
        pattern: the (low, high) interval of Ω to cover.
        seed: unused; every ideal method takes one.

    Returns:
        The codeword, complex128 [num_ant] of unit norm.

    Example:
        >>> import sionna_hcb as hcb
        >>> v = hcb.ps_dft(16, (0, 0.5))
        >>> inside, outside = hcb.gain_pattern(v, [0.25, -0.5])
        >>> bool(inside > 3 * outside)
        True
    """
    num_ant = _checks.num_ant(num_ant)
    low, high = interval(pattern)
    num_beams = max(1, round((high - low) * num_ant / 2))
    first_omega = (low + high) / 2 - (num_beams - 1) / num_ant

    def codeword(step: float) -> np.ndarray:
        summed = np.fft.ifft(np.exp(1j * step * np.arange(num_beams)), num_ant)
        return _checks.unit_vector("pattern", moved(summed, first_omega))

    def ripple(step: float) -> float:
        return main_lobe_mse(codeword(step), (low, high))

    steps, spacing = np.linspace(0, 2 * np.pi, NUM_PHASE_STEPS, endpoint=False, retstep=True)
    coarse = min(steps, key=ripple)
    fine = minimize_scalar(ripple, bounds=(coarse - spacing, coarse + spacing)).x
    return codeword(min(coarse, fine, key=ripple))


def amcf(num_ant: int, pattern: Pattern, *, seed: int = 0) -> np.ndarray:
    """Design the wide beam for one RF chain of Qi, Chen, Dobre and Li (arXiv:2203.06438).

    From a chirp, it repeats v = exp(j·arg(A·(g·exp(j·arg(Aᴴv)))))/√N, where A holds the steering
    vectors of a grid of Ω, and g the pattern there. So all weights are equal in size.

    Args:
        num_ant: the number of antennas N, in a row at half-wavelength spacing.
        pattern: a (low, high) interval of Ω, or a function from Ω to the wanted `|G|`.
        seed: unused; every ideal method takes one.

    Returns:
        The codeword, complex128 [num_ant] of unit norm.

    Example:
        >>> np.abs(amcf(4, (-1, 0))).round(3).tolist()
        [0.5, 0.5, 0.5, 0.5]
    """
    num_ant = _checks.num_ant(num_ant)
    target = sample(pattern, max(128, 8 * num_ant))
    phase = chirp(target, num_ant, spread=1)
    for _ in range(AMCF_ITERATIONS):
        v = np.exp(1j * np.angle(to_vector(target * np.exp(1j * phase), num_ant)))
        phase = np.angle(to_gains(v, target.size))
    return v / np.sqrt(num_ant)
