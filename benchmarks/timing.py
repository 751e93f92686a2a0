"""Time, compile time and peak memory of competing functions, measured in turn in one run."""

import contextlib
import ctypes
import functools
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
from sizes import TINY, sized

from sionna_hcb.backend import FRAMEWORK, ops

MODES = ["graph", "XLA"] if FRAMEWORK == "tensorflow" else ["eager"]


class Cost(NamedTuple):
    seconds: float
    compile_seconds: float
    megabytes: float


def compiled(function, *args):
    """The same call in each mode in which a study can run."""
    return {
        mode: functools.partial(ops.compiled(function, mode == "XLA" and not TINY), *args)
        for mode in MODES
    }


def measure(functions, repeats=5):
    """Median times after a first call. The rounds interleave, so that drift hits all alike."""
    if not sized(repeats, 0):  # too slow to repeat, so this one call includes any compiling
        return {name: _once(function) for name, function in functions.items()}
    first = {name: _seconds(function) for name, function in functions.items()}
    rounds = [[steady(function) for function in functions.values()] for _ in range(repeats)]
    return {
        name: Cost(seconds, max(0, first[name] - seconds), _once(functions[name]).megabytes)
        for name, seconds in zip(functions, np.median(rounds, axis=0), strict=True)
    }


def steady(function):
    """The mean time of calls in a row for half a second, as a simulation would make them."""
    times = [_seconds(function)]
    while sum(times) < sized(0.5, 0):
        times.append(_seconds(function))
    return np.mean(times)


def _once(function):
    """One call, and how far it raises the tensors in use or the resident memory (on Linux).

    Resident memory alone would miss what TensorFlow's allocator keeps from earlier calls.
    """
    ctypes.CDLL("libc.so.6").malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")
    before = np.array([_resident_peak(), _tensors_peak(reset=True)])
    seconds = _seconds(function)
    return Cost(seconds, np.nan, max([_resident_peak(), _tensors_peak()] - before) / 2**20)


def _resident_peak():
    return 1024 * int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0])


def _tensors_peak(reset=False):
    if FRAMEWORK == "tensorflow":
        import tensorflow as tf

        with contextlib.suppress(ValueError, tf.errors.OpError):  # only oneDNN's allocator counts
            if reset:
                tf.config.experimental.reset_memory_stats("CPU:0")
            return tf.config.experimental.get_memory_info("CPU:0")["peak"]
    return 0


def _seconds(function):
    """On a CPU, a call returns when its results are there."""
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


def report(title, functions, repeats=5):
    """Print each function's cost against the first one's."""
    costs = measure(functions, repeats)
    base = next(iter(costs.values())).seconds
    print(f"\n{title}\n| | Speed-up | Time ratio | ms | Compile (s) | Peak (MB) |")
    for name, (seconds, compiling, megabytes) in costs.items():
        ratios = f"{base / seconds:.3g} | {seconds / base:.3g}"
        print(
            f"| {name} | {ratios} | {1e3 * seconds:.1f} | {compiling:.1f} | {megabytes:.0f} |",
            flush=True,
        )
