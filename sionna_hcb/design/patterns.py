"""Target patterns: a (low, high) interval of Ω, or a callable from Ω to the wanted |G|."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sionna_hcb import _checks
from sionna_hcb.arrays.steering import grid

Shape = Callable[[np.ndarray], ArrayLike]
Pattern = Sequence[float] | Shape

DEGREES_HINT = "Ω lies in [-1, 1]; convert angles with degrees_to_omega"


def interval(pattern: Any, name: str = "pattern") -> tuple[float, float]:
    """The checked ends of a flat pattern. One end may pass ±1, where Ω wraps around."""
    if callable(pattern) or _checks.array(name, pattern, float).shape != (2,):
        raise _checks.refuse(name, pattern, "give a (low, high) interval of Ω")
    low, high = map(float, pattern)
    if high - low > 2 + 1e-12 or max(low, -high) >= 1:
        raise _checks.refuse(name, pattern, DEGREES_HINT)
    if low >= high:
        raise _checks.refuse(name, pattern, "give low < high; to wrap around, write (0.8, 1.2)")
    return low, high


def step_pattern(edges: Sequence[float], heights: Sequence[float]) -> Shape:
    """A staircase with `heights[i]` from `edges[i]` to `edges[i + 1]`, and zero elsewhere.

    >>> step_pattern([-1, -0.5, 0], [1, 2])(np.array([-0.7, -0.2, 0.3])).tolist()
    [1.0, 2.0, 0.0]
    """
    at = _checks.array("edges", edges, float)
    steps = _checks.array("heights", heights, float)
    if at.ndim != 1 or at.size < 2 or (np.diff(at) <= 0).any():
        raise _checks.refuse("edges", edges, "give two or more rising values of Ω")
    if steps.shape != (at.size - 1,) or (steps < 0).any() or not steps.any():
        raise _checks.refuse("heights", heights, f"give {at.size - 1} gains ≥ 0, not all zero")
    low, _ = interval((at[0], at[-1]), "edges")
    steps = np.append(steps, 0)
    return lambda omega: steps[np.searchsorted(at[1:] - low, _past(omega, low), side="right")]


def triangular_pattern(low: float, high: float) -> Shape:
    """A triangle that rises from `low` to 1 in the middle and falls to `high`.

    >>> triangular_pattern(0.5, 1.5)(np.array([0.0, 0.75, -1.0])).tolist()
    [0.0, 0.5, 1.0]
    """
    low, high = interval((low, high), "(low, high)")
    return lambda omega: np.maximum(0, 1 - np.abs(2 * _past(omega, low) / (high - low) - 1))


def _past(omega: np.ndarray, low: float) -> np.ndarray:
    return (np.asarray(omega) - low) % 2


def sample(pattern: Pattern, num_points: int) -> np.ndarray:
    """The wanted |G| on the grid, scaled to the mean power 1 of a unit-norm codeword."""
    shape = pattern if callable(pattern) else step_pattern(interval(pattern), [1])
    omega = grid(num_points)
    try:
        values: Any = shape(omega)
    except (TypeError, ValueError):  # written for one number at a time
        values = [shape(point) for point in omega]
    target = _checks.array("pattern(Ω)", values, float)
    if target.shape not in ((), omega.shape) or (target < 0).any():
        raise _checks.refuse("pattern(Ω)", values, "return one gain ≥ 0 for each Ω")
    if not target.any():
        raise _checks.refuse(
            "pattern", pattern, f"it is zero at all {num_points} points of the grid; widen it"
        )
    target = np.broadcast_to(target / target.max(), omega.shape)
    return target / np.sqrt(np.mean(target**2))
