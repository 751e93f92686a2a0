"""Argument checks and size limits. Every error names the argument, the value and the remedy."""

import inspect
import math
import numbers
import os
import reprlib
import traceback
import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np

MAX_ANT = 4096
MAX_RF_CHAINS = 64
MAX_USERS = 1024
MAX_BITS = 10
MAX_PATHS = 1024
MAX_BRANCHES = 64
MAX_PILOTS = 4096
MAX_RECORDED_PILOTS = 2**16  # of a search whose ports are concluded from all that it heard
MAX_MODELLED_ANT = 1024  # of a sub-array, for a method that fits paths on a grid of directions
MAX_BELIEF = 2**24  # pairs of directions × samples, for one link of the adaptive search
OWN_METHODS_DOWNLINK = "your own method serves several users in the downlink alone"
PRECODERS = ("rzf", "max-rate", "max-min")  # of a station with several users
MAX_PURSUIT = 2**26  # values in the estimator's largest tensor, for one link
MAX_ITERATIONS = 10**9
FEW_RAYS = 16  # beyond which a flat channel is faster as its matrix

_FRAMEWORKS = ("tensorflow", "keras", "torch", "sionna")
_SHORT = reprlib.Repr()
_SHORT.maxstring = 200
_SHORT.maxother = 60
_SHORT.maxtuple = 8


class HcbWarning(UserWarning):
    """Settings that run, but may well give a misleading result."""


def warn(message: str) -> None:
    """Warn at the line of the user's program that entered this package."""
    stack = traceback.walk_stack(inspect.currentframe())
    modules = [frame.f_globals.get("__name__", "") for frame, _ in stack]
    outermost = max(k for k, name in enumerate(modules) if name.startswith("sionna_hcb."))
    while outermost + 1 < len(modules) and modules[outermost + 1].split(".")[0] in _FRAMEWORKS:
        outermost += 1
    warnings.warn(message, HcbWarning, stacklevel=outermost + 2)


def refuse(name: str, value: Any, remedy: str) -> ValueError:
    """The error to raise for a bad argument."""
    shown = value.item() if isinstance(value, np.generic) else value
    text = repr(str(shown)) if isinstance(shown, os.PathLike) else _SHORT.repr(shown)
    return ValueError(f"{name}={' '.join(text.split())}: {remedy}")


def integer(name: str, value: Any, low: int = 1, high: int = MAX_ITERATIONS) -> int:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    whole = isinstance(value, numbers.Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not whole or not low <= int(value) <= high:
        raise refuse(name, value, f"give an integer from {low} to {high}")
    return int(value)


def real(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    if type(value) in (int, float) and low <= value <= high and abs(value) < 1e300:
        return float(value)  # without NumPy, so that it also serves inside compiled code
    number = array(name, value, float)
    if number.ndim or not low <= number <= high:
        raise refuse(name, value, f"give one number from {low:g} to {high:g}")
    return float(number)


def snr_db(name: str, value: Any) -> float:
    """A number of dB, or infinity for no noise."""
    return math.inf if np.isscalar(value) and value == math.inf else real(name, value, -200, 200)


def num_ant(value: Any) -> int:
    return integer("num_ant", value, 1, MAX_ANT)


def num_bits(value: Any) -> int:
    return integer("num_bits", value, 1, MAX_BITS)


def num_rf_chains(value: Any) -> int:
    return integer("num_rf_chains", value, 1, MAX_RF_CHAINS)


def seed(value: Any) -> int:
    return integer("seed", value, 0, 2**63 - 1)


def choice(name: str, value: Any, options: Iterable[str]) -> str:
    """The option that `value` spells, in any case and with `_` or a space for `-`."""
    spelt = str(value).strip().lower().replace("_", "-").replace(" ", "-")
    if spelt not in options:
        raise refuse(name, value, f"choose one of {', '.join(options)}")
    return spelt


def on_host(value: Any) -> Any:
    """A tensor of any framework and device as a NumPy array. Anything else stays as it is.

    Sionna's ray tracer gives a complex tensor as a pair of real ones, which is joined.
    """
    if is_traced_pair(value):
        return np.asarray(value[0]) + 1j * np.asarray(value[1])
    if hasattr(value, "detach"):
        return value.numpy(force=True)
    return value.numpy() if hasattr(value, "numpy") else value


def is_traced_pair(value: Any) -> bool:
    if not isinstance(value, tuple | list) or len(value) != 2:
        return False
    return all(type(part).__module__.startswith("drjit") and part.ndim > 1 for part in value)


def array(name: str, value: Any, dtype: type) -> np.ndarray:
    """A copy of `value` as a finite array of `float` or `complex`."""
    try:
        return _finite(np.asarray(on_host(value)).astype(dtype, casting="same_kind"))
    except (TypeError, ValueError):
        kind = "real numbers" if dtype is float else "numbers"
        raise refuse(name, value, f"give finite {kind}, with no NaN or infinity") from None


def _finite(values: np.ndarray) -> np.ndarray:
    if not np.isfinite(values).all():
        raise ValueError
    return values


def unit_vector(name: str, value: Any) -> np.ndarray:
    """The antenna weights in `value`, or in its `.vector`, scaled to unit norm."""
    vector = array(name, getattr(value, "vector", value), complex)
    if vector.ndim != 1 or not 1 <= vector.size <= MAX_ANT:
        raise refuse(f"{name}.shape", vector.shape, f"give a vector of 1 to {MAX_ANT} weights")
    if not vector.any():
        raise refuse(name, value, "give at least one antenna a weight other than zero")
    peak = np.abs(vector).max()
    norm = peak * np.linalg.norm(vector / peak)
    return vector if abs(norm - 1) < 1e-12 else vector / norm  # stored vectors keep every bit


def frozen(values: np.ndarray) -> np.ndarray:
    values.setflags(write=False)
    return values


def warn_of_idle_streams(num_streams: int, num_paths: int) -> None:
    if num_streams > num_paths:
        warn(
            f"num_streams={num_streams} is more than num_paths={num_paths}: a stream without a "
            "path loses half of its bits at any SNR; use fewer streams or more paths"
        )


def radians(name: str, value: Any, high: float, usual: float) -> float:
    """A deviation of phase. Beyond the `usual`, a round number is likely meant in degrees."""
    angle = real(f"{name} in radians", value, 0, high)
    if angle > math.pi or (angle > usual and (2 * angle).is_integer()):
        warn(
            f"{name}={angle:g} is in radians, so it is {math.degrees(angle):.0f}°; "
            f"for degrees, give np.radians({angle:g})"
        )
    return angle
