"""The tables of design methods. A new method is one function and one entry here."""

from collections.abc import Callable, Mapping

import numpy as np

from sionna_hcb import _checks
from sionna_hcb.design.baselines import amcf, bmw_ss, deact, ls_icd, ps_dft
from sionna_hcb.design.codeword import BeamLike, Codeword
from sionna_hcb.design.exact_altmin import exact_altmin
from sionna_hcb.design.flat_top import flat_top
from sionna_hcb.design.fs_altmin import fs_altmin
from sionna_hcb.design.measures import main_lobe_mse, stop_band_db
from sionna_hcb.design.omp import omp, residual_omp
from sionna_hcb.design.pattern_fit import pattern_fit
from sionna_hcb.design.patterns import Pattern, interval
from sionna_hcb.design.ps_icd import ps_icd

# The first step, f(num_ant, pattern), which designs a beam without regard to the hardware.
Ideal = Callable[..., BeamLike]
# The hardware step, f(v, num_rf_chains, num_bits), which finds a codeword that can be made.
Practical = Callable[..., Codeword]

IDEAL: dict[str, Callable[..., np.ndarray]] = {
    "ps-icd": ps_icd,
    "flat-top": flat_top,
    "ls-icd": ls_icd,
    "ps-dft": ps_dft,
    "bmw-ss": bmw_ss,
    "deact": deact,
    "amcf": amcf,
}
PRACTICAL: dict[str, Practical] = {
    "fs-altmin": fs_altmin,
    "exact-altmin": exact_altmin,
    "pattern-fit": pattern_fit,
    "omp": omp,
    "residual-omp": residual_omp,
}


def compare_designs(
    num_ant: int, pattern: Pattern = (-1, 0), **own: Ideal
) -> Mapping[str, dict[str, float]]:
    """Measure every ideal method that can build a beam for this interval, and your own.

    Args:
        num_ant: the number of antennas N, in a row at half-wavelength spacing.
        pattern: the (low, high) interval of Ω to cover, by default (-1, 0).
        **own: your own methods by name, each a function `f(num_ant, (low, high)) -> vector`.

    Returns:
        For each method's name, a dict of three measures. "whole_mse" and "inner_mse" are
        `main_lobe_mse` with and without the lobe's edges, and "stop_band_db" is `stop_band_db`.

    Example:
        >>> table = compare_designs(16, mine=lambda num_ant, pattern: np.ones(num_ant))
        >>> min(table, key=lambda name: table[name]["inner_mse"])
        'flat-top'
    """
    num_ant = _checks.num_ant(num_ant)
    pattern = interval(pattern)
    table = {}
    for name, method in (IDEAL | own).items():
        try:
            v = method(num_ant, pattern)
        except ValueError:
            if name in own:
                raise
            continue  # this method cannot build such a beam
        table[name] = quality(v, pattern)
    return table


def quality(v: BeamLike, pattern: Pattern) -> dict[str, float]:
    """Return the three measures of how well a codeword follows a pattern, by name."""
    return {
        "whole_mse": main_lobe_mse(v, pattern),
        "inner_mse": main_lobe_mse(v, pattern, inner=True),
        "stop_band_db": stop_band_db(v, pattern),
    }
