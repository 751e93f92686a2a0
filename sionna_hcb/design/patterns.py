"""Target patterns: a (low, high) interval of Ω, or a callable from Ω to the wanted |G|."""

from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from sionna_hcb import _checks
from sionna_hcb.arrays.steering import grid

# A function from an array of Ω to the wanted |G| at each.
Shape: TypeAlias = Callable[[ArrayLike], np.ndarray]
# What a user may give as a pattern. A function may take an array of Ω, or one number at a time.
Pattern: TypeAlias = Sequence[float] | np.ndarray | Callable[..., ArrayLike]

DEGREES_HINT = "Ω lies in [-1, 1]; convert angles with degrees_to_omega"


def interval(pattern: Pattern, name: str = "pattern") -> tuple[float, float]:
    """Return the checked (low, high) of a flat pattern. One end may pass ±1, where Ω wraps."""
    if callable(pattern) or _checks.array(name, pattern, float).shape != (2,):
        raise _checks.refuse(name, pattern, "give a (low, high) interval of Ω")
    low, high = map(float, pattern)
    if high - low > 2 + 1e-12 or low >= 1 or high <= -1:
        raise _checks.refuse(name, pattern, DEGREES_HINT)
    if low >= high:
        raise _checks.refuse(name, pattern, "give low < high; to wrap around, write (0.8, 1.2)")
    return low, high


def step_pattern(edges: ArrayLike, heights: ArrayLike) -> Shape:
    """Return a target pattern in the shape of a staircase, which is zero outside its edges.

    Args:
        edges: [steps + 1], rising values of Ω. One end may pass ±1, where Ω wraps around.
        heights: [steps], the wanted `|G|` from `edges[i]` to `edges[i + 1]`. Only their ratios
            matter to a design.

    Returns:
        A function from Ω to the wanted gain, to give as the `pattern` of a design.

    Example:
        >>> step_pattern([-1, -0.5, 0], [1, 2])(np.array([-0.7, -0.2, 0.3])).tolist()
        [1.0, 2.0, 0.0]
    """
    borders = _checks.array("edges", edges, float)
    gains = _checks.array("heights", heights, float)
    if borders.ndim != 1 or borders.size < 2 or (np.diff(borders) <= 0).any():
        raise _checks.refuse("edges", edges, "give two or more rising values of Ω")
    num_steps = borders.size - 1
    if gains.shape != (num_steps,) or (gains < 0).any() or not gains.any():
        raise _checks.refuse("heights", heights, f"give {num_steps} gains ≥ 0, not all zero")
    low, _ = interval((borders[0], borders[-1]), "edges")
    step_ends = borders[1:] - low
    gains = np.append(gains, 0)  # for all Ω past the last edge
    return lambda omega: gains[np.searchsorted(step_ends, _past(omega, low), side="right")]


def triangular_pattern(low: float, high: float) -> Shape:
    """Return a target pattern in the shape of a triangle, which is 1 in its middle.

    Args:
        low: the Ω at which it starts to rise from zero.
        high: the Ω at which it is back at zero. One end may pass ±1, where Ω wraps around.

    Returns:
        A function from Ω to the wanted gain, to give as the `pattern` of a design.

    Example:
        >>> triangular_pattern(0.5, 1.5)(np.array([0.0, 0.75, -1.0])).tolist()
        [0.0, 0.5, 1.0]
    """
    low, high = interval((low, high), "(low, high)")
    return lambda omega: np.maximum(0, 1 - np.abs(2 * _past(omega, low) / (high - low) - 1))


def _past(omega: ArrayLike, low: float) -> np.ndarray:
    """Return how far each Ω lies past `low`, from 0 to 2 around the circle."""
    return (np.asarray(omega) - low) % 2


def sample(pattern: Pattern, num_points: int) -> np.ndarray:
    """Return the wanted `|G|` [num_points] on the grid, at the power of a unit-norm codeword."""
    shape: Callable[..., ArrayLike]
    shape = pattern if callable(pattern) else step_pattern(interval(pattern), [1])
    omega = grid(num_points)
    values: object
    try:
        values = shape(omega)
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
