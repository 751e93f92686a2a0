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

# The largest sizes that are accepted.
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
MAX_PURSUIT = 2**26  # values in the estimator's largest tensor, for one link
MAX_ITERATIONS = 10**9  # and any other count that has no limit of its own
MAX_SNR_DB = 200  # in magnitude, unless the SNR is infinite

FEW_RAYS = 16  # beyond which a flat channel is faster as its matrix
PRECODERS = ("rzf", "max-rate", "max-min")  # of a station with several users
OWN_METHODS_DOWNLINK = "your own method serves several users in the downlink alone"

_FRAMEWORKS = ("tensorflow", "keras", "torch", "sionna")

# Shortens a value for an error message.
_SHORT = reprlib.Repr()
_SHORT.maxstring = 200
_SHORT.maxother = 60
_SHORT.maxtuple = 8


class HcbWarning(UserWarning):
    """A warning of settings that run, but may well give a misleading result."""


def warn(message: str) -> None:
    """Warn at the line of the user's program that entered this package."""
    stack = traceback.walk_stack(inspect.currentframe())
    modules = [frame.f_globals.get("__name__", "") for frame, _ in stack]  # the innermost first
    outermost = max(depth for depth, name in enumerate(modules) if name.startswith("sionna_hcb."))
    # The user may have called this package through a framework, whose frames are skipped too.
    caller = outermost + 1
    while caller < len(modules) and modules[caller].split(".")[0] in _FRAMEWORKS:
        caller += 1
    warnings.warn(message, HcbWarning, stacklevel=caller + 1)  # levels count from 1


def refuse(name: str, value: object, remedy: str) -> ValueError:
    """Return the error to raise for a bad argument, which reads "name=value: remedy"."""
    shown = value.item() if isinstance(value, np.generic) else value
    text = repr(str(shown)) if isinstance(shown, os.PathLike) else _SHORT.repr(shown)
    one_line = " ".join(text.split())
    return ValueError(f"{name}={one_line}: {remedy}")


def integer(name: str, value: object, low: int = 1, high: int = MAX_ITERATIONS) -> int:
    """Check that a value is a whole number from `low` to `high`, and return it as an int."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    whole = _whole(value)
    if whole is None or not low <= whole <= high:
        raise refuse(name, value, f"give an integer from {low} to {high}")
    return whole


def _whole(value: object) -> int | None:
    """Return an integer or a whole float as an int, and None for anything else, even a bool."""
    if isinstance(value, bool):
        return None
    if isinstance(value, numbers.Integral) or (isinstance(value, float) and value.is_integer()):
        return int(value)
    return None


def real(name: str, value: object, low: float = -math.inf, high: float = math.inf) -> float:
    """Check that a value is one finite number from `low` to `high`, and return it as a float."""
    if (type(value) is int or type(value) is float) and low <= value <= high and abs(value) < 1e300:
        return float(value)  # without NumPy, so that it also serves inside compiled code
    number = array(name, value, float)
    if number.ndim or not low <= number <= high:
        raise refuse(name, value, f"give one number from {low:g} to {high:g}")
    return float(number)


def snr_db(name: str, value: object) -> float:
    """Check that a value is an SNR in dB, or infinity for no noise, and return it as a float."""
    if np.isscalar(value) and value == math.inf:
        return math.inf
    return real(name, value, -MAX_SNR_DB, MAX_SNR_DB)


def num_ant(value: object) -> int:
    return integer("num_ant", value, 1, MAX_ANT)


def num_bits(value: object) -> int:
    return integer("num_bits", value, 1, MAX_BITS)


def num_rf_chains(value: object) -> int:
    return integer("num_rf_chains", value, 1, MAX_RF_CHAINS)


def seed(value: object) -> int:
    return integer("seed", value, 0, 2**63 - 1)


def choice(name: str, value: object, options: Iterable[str]) -> str:
    """Return the option that `value` spells, in any case and with `_` or a space for `-`."""
    spelt = str(value).strip().lower().replace("_", "-").replace(" ", "-")
    if spelt not in options:
        raise refuse(name, value, f"choose one of {', '.join(options)}")
    return spelt


def on_host(value: Any) -> Any:
    """Return a tensor of any framework and device as a NumPy array, and anything else as it is.

    Sionna's ray tracer gives a complex tensor as a pair of real ones, which is joined.
    """
    if is_traced_pair(value):
        return np.asarray(value[0]) + 1j * np.asarray(value[1])
    if hasattr(value, "detach"):  # PyTorch's, which may have a gradient or be on a GPU
        return value.numpy(force=True)
    return value.numpy() if hasattr(value, "numpy") else value


def is_traced_pair(value: object) -> bool:
    """Whether a value is the real and the imaginary part of a tensor of Sionna's ray tracer."""
    if not isinstance(value, tuple | list) or len(value) != 2:
        return False
    return all(type(part).__module__.startswith("drjit") and part.ndim > 1 for part in value)


def array(name: str, value: object, dtype: type) -> np.ndarray:
    """Check that a value holds finite numbers, and return a copy as `float` or `complex`."""
    try:
        return _finite(np.asarray(on_host(value)).astype(dtype, casting="same_kind"))
    except (TypeError, ValueError):
        kind = "real numbers" if dtype is float else "numbers"
        raise refuse(name, value, f"give finite {kind}, with no NaN or infinity") from None


def _finite(values: np.ndarray) -> np.ndarray:
    """Return the values, or raise `ValueError` if any is NaN or infinite."""
    if not np.isfinite(values).all():
        raise ValueError
    return values


def unit_vector(name: str, value: object) -> np.ndarray:
    """Return the antenna weights in `value`, or in its `.vector`, with unit norm, [num_ant]."""
    vector = array(name, getattr(value, "vector", value), complex)
    if vector.ndim != 1 or not 1 <= vector.size <= MAX_ANT:
        raise refuse(f"{name}.shape", vector.shape, f"give a vector of 1 to {MAX_ANT} weights")
    if not vector.any():
        raise refuse(name, value, "give at least one antenna a weight other than zero")
    # Dividing by the peak first keeps the squares from overflowing or vanishing.
    peak = np.abs(vector).max()
    norm = peak * np.linalg.norm(vector / peak)
    return vector if abs(norm - 1) < 1e-12 else vector / norm  # stored vectors keep every bit


def frozen(values: np.ndarray) -> np.ndarray:
    """Make an array read-only, in place, and return it."""
    values.setflags(write=False)
    return values


def warn_of_idle_streams(num_streams: int, num_paths: int) -> None:
    """Warn if there are more streams than paths to carry them."""
    if num_streams > num_paths:
        warn(
            f"num_streams={num_streams} is more than num_paths={num_paths}: a stream without a "
            "path loses half of its bits at any SNR; use fewer streams or more paths"
        )


def radians(name: str, value: object, high: float, usual: float) -> float:
    """Check that a value is a deviation of phase from 0 to `high` radians, and return it.

    A warning follows if it is likely meant in degrees, because it is above π, or because it is a
    multiple of 0.5 above `usual`.
    """
    angle = real(f"{name} in radians", value, 0, high)
    is_round = (2 * angle).is_integer()
    if angle > math.pi or (angle > usual and is_round):
        warn(
            f"{name}={angle:g} is in radians, so it is {math.degrees(angle):.0f}°; "
            f"for degrees, give np.radians({angle:g})"
        )
    return angle
