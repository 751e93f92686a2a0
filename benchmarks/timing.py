"""Time, compile time and peak memory of competing functions, measured in turn in one run."""

import contextlib
import ctypes
import functools
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import tensorflow as tf
from sizes import TINY, sized


class Cost(NamedTuple):
    seconds: float
    compile_seconds: float
    megabytes: float


def compiled(function, *args):
    """The same call as a graph and under XLA."""
    graphs = {
        mode: tf.function(
            functools.partial(function), autograph=False, jit_compile=mode == "XLA" and not TINY
        )
        for mode in ("graph", "XLA")
    }
    return {mode: lambda graph=graph: graph(*args) for mode, graph in graphs.items()}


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
    times = []
    while sum(times) < 0.5:
        times.append(_seconds(function))
    return np.mean(times)


def _once(function):
    """One call, and how far it raises the tensors in use or the resident memory (on Linux).

    Resident memory alone would miss what TensorFlow's allocator keeps from earlier calls.
    """
    ctypes.CDLL("libc.so.6").malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")
    with contextlib.suppress(ValueError, tf.errors.OpError):  # only oneDNN's allocator counts
        tf.config.experimental.reset_memory_stats("CPU:0")
    before, seconds = _high_water_marks(), _seconds(function)
    return Cost(seconds, np.nan, max(_high_water_marks() - before) / 2**20)


def _high_water_marks():
    kilobytes = int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0])
    tensors = 0
    with contextlib.suppress(ValueError, tf.errors.OpError):
        tensors = tf.config.experimental.get_memory_info("CPU:0")["peak"]
    return np.array([1024 * kilobytes, tensors])


def _seconds(function):
    start = time.perf_counter()
    for result in tf.nest.flatten(function()):
        if tf.is_tensor(result):
            result.numpy()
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
