"""A study's own channels as a set of samples: from a file, an array, ray-traced paths or rays."""

import hashlib
import math
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from sionna_hcb import _checks
from sionna_hcb._files import resolve
from sionna_hcb.arrays.array import Array
from sionna_hcb.arrays.order import reorder_antennas
from sionna_hcb.arrays.steering import spread_evenly
from sionna_hcb.study import channel_files
from sionna_hcb.study.axes import Layout, fits, given_layout, likely_layouts
from sionna_hcb.study.channel_files import Variable

SUBCARRIERS = [(k - 3.5) * 12.5e6 for k in range(8)]  # spread over 100 MHz
VALUES_AT_ONCE = 2**21
MAX_SAMPLE = 2**28  # values


class Samples:
    """Channels [count, subcarriers, rx, tx] that are read in pieces, and were all seen once.

    Attributes:
        count, num_blocked: of all samples, and of those that are zero.
        digest: of the numbers, wherever and however they are stored.
        source: how they were read, for a person.
    """

    def __init__(
        self, source: str, count: int, size: int, read: Callable[[int, int], np.ndarray]
    ) -> None:
        """`read(start, stop)` touches `size` values for each sample."""
        self.source, self.count, self._read = source, count, read
        self._step = max(
            1, VALUES_AT_ONCE // _checks.integer("values of a sample", size, 1, MAX_SAMPLE)
        )
        sha, self.num_blocked, self.largest = hashlib.sha256(), 0, 0.0
        for start in range(0, count, self._step):
            h = np.ascontiguousarray(read(start, min(start + self._step, count)), complex)
            if (bad := np.argwhere(~np.isfinite(h))).size:
                trial, *rest = bad[0].tolist()
                remedy = "give finite numbers, and zeros for a blocked user (indices count from 0)"
                name = f"{source}: [trial, subcarrier, rx, tx]={[start + trial, *rest]}"
                raise ValueError(f"{name} is {h[tuple(bad[0])]}: {remedy}")
            sha.update(h.tobytes())
            self.num_blocked += int((~h.any(axis=(1, 2, 3))).sum())
            self.largest = max(self.largest, float(np.abs(h).max()))
        if self.num_blocked == count:
            raise _checks.refuse("channel", source, "every sample is zero; give a user with a path")
        self.digest, self.num_subcarriers = sha.hexdigest()[:16], h.shape[1]

    def trials(self, first: int, count: int, normalize: bool) -> np.ndarray:
        """Complex64 [count, up to 8 subcarriers, rx, tx]. After the last sample comes the first."""
        pieces: list[np.ndarray] = []
        chosen = spread_evenly(len(SUBCARRIERS), self.num_subcarriers)
        while (done := sum(map(len, pieces))) < min(count, self.count):
            start = (first + done) % self.count
            size = min(self._step, min(count, self.count) - done, self.count - start)
            h = np.asarray(self._read(start, start + size), complex)
            if normalize:
                h = h / np.abs(h).max(axis=(1, 2, 3), keepdims=True).clip(1e-300)
                h = h / np.sqrt(np.mean(np.abs(h) ** 2, axis=(1, 2, 3), keepdims=True)).clip(1e-300)
            pieces.append(h[:, chosen].astype(np.complex64))
        return np.concatenate(pieces).take(np.arange(count), axis=0, mode="wrap")


def is_stored(channel: Any) -> bool:
    """Whether a channel is a file or an array."""
    is_array = isinstance(channel, list | tuple) or hasattr(channel, "__array__")
    return is_array or isinstance(channel, os.PathLike)


def read_samples(
    channel: Any, arrays: tuple[Array, Array], variable: str | None, axes: Any, order: str
) -> Samples | None:
    """None for a channel that is drawn instead."""
    if is_stored(channel):
        return _stored(channel, arrays, variable, axes, order)
    if hasattr(channel, "impulse_responses"):
        size = channel.num_rays * arrays[0].num_ant * arrays[1].num_ant

        def read(start: int, stop: int) -> np.ndarray:
            a, tau = (x.numpy() for x in channel.impulse_responses(np.arange(start, stop)))
            return _responses(a[:, 0, :, 0, :, :, 0], tau[:, 0, 0])

        return Samples("rays", channel.num_samples, size, read)
    if not hasattr(channel, "cir"):
        return None
    a, tau = channel.cir(out_type="numpy")
    if a.shape[2] != 1 or tau.ndim != 3:
        remedy = "trace one transmitter, with synthetic_array=True"
        raise _checks.refuse("the paths' (num_tx, delays)", (a.shape[2], tau.shape), remedy)
    a, tau = a[:, :, 0, :, :, 0], tau[:, 0]
    size = len(SUBCARRIERS) * math.prod(a.shape[1:3])
    return Samples("ray-traced paths", len(a), size, lambda i, j: _responses(a[i:j], tau[i:j]))


def _responses(a: np.ndarray, tau: np.ndarray) -> np.ndarray:
    turns = np.exp(-2j * np.pi * np.multiply.outer(tau, SUBCARRIERS))
    return np.moveaxis(a @ turns[:, None], -1, 1)


def _stored(
    channel: Any, arrays: tuple[Array, Array], name: str | None, axes: Any, order: str
) -> Samples:
    if isinstance(channel, os.PathLike):
        path = resolve(channel, "channel")
        found, source = channel_files.variables(path), path.name
    else:
        path, source = Path("array"), "an array"
        found = _in_memory(channel)
    antennas = arrays[0].num_ant, arrays[1].num_ant
    name, layout = _choose(path, found, antennas, name, axes)
    variable = found[name]
    sizes = dict(zip(layout, variable.shape, strict=True))

    def read(start: int, stop: int) -> np.ndarray:
        parts = {"trial": slice(start, stop), "first": slice(1)}
        with channel_files.readable(path):
            h = variable.read(tuple(parts.get(role, slice(None)) for role in layout))
        wanted = ("trial", "subcarrier", "rx", "tx", "part")
        places = [layout.index(role) for role in wanted if role in layout]
        shape = [stop - start, *(sizes.get(role, 1) for role in wanted[1:])]
        h = np.moveaxis(h, places, range(len(places))).reshape(shape)
        h = h[..., 0] + 1j * h[..., 1] if "part" in sizes else h[..., 0]
        for axis, array in ((3, arrays[0]), (2, arrays[1])) if order != "sionna" else ():
            h = reorder_antennas(h, array, order, axis=axis)
        return h

    source += f", variable {name}" * (len(found) > 1) + f" as [{', '.join(layout)}]"
    count = sizes.get("trial", 1)
    return Samples(source, count, math.prod(variable.shape) // count, read)


def _in_memory(channel: Any) -> dict[str, Variable]:
    try:
        values = np.asarray(channel.detach() if hasattr(channel, "detach") else channel)
    except ValueError:
        values = np.array(None)
    if values.dtype.kind not in "iufc":
        raise _checks.refuse("channel", channel, "give numbers [trials, rx, tx]")
    return {"h": Variable(values.shape, values.dtype.kind != "c", values.__getitem__)}


def _choose(
    path: Path, found: dict[str, Variable], antennas: tuple[int, int], name: str | None, axes: Any
) -> tuple[str, Layout]:
    """The one variable and layout that fit, or a question."""
    listed = ", ".join(f"{key} {list(each.shape)}" for key, each in found.items()) or "no numbers"
    if name is not None and name not in found:
        raise _checks.refuse("variable", name, f"{path.name} holds {listed}")

    def layouts(variable: Variable) -> list[Layout]:
        if axes is not None:
            return [layout] if fits(layout := given_layout(axes), variable.shape, antennas) else []
        is_real, from_matlab = variable.is_real, path.suffix.lower() == ".mat"
        if is_real is None and 2 in variable.shape and len(variable.shape) == 4:
            with channel_files.readable(path):
                is_real = np.isrealobj(variable.read((slice(1),)))
        return likely_layouts(variable.shape, antennas, bool(is_real), from_matlab)

    options = {key: layouts(found[key]) for key in ([name] if name else found)}
    options = {key: each for key, each in options.items() if each}
    options = {key: each for key, each in options.items() if "trial" in each[0]} or options
    if not options:
        remedy = (
            f"it holds {listed}, and nothing there has {antennas[1]} receive and {antennas[0]} "
            "transmit antennas; give the arrays (--rx, --tx), or name the axes (--axes), such as "
            "trial,subcarrier,rx,tx"
        )
        raise _checks.refuse("channel", path, remedy)
    if len(options) > 1:
        remedy = f"any of {', '.join(options)} could be the channels; choose one (--variable)"
        raise _checks.refuse("variable", None, remedy)
    ((name, candidates),) = options.items()
    if len(candidates) > 1:
        choices = " or ".join(",".join(layout) for layout in candidates)
        remedy = f"the shape {list(found[name].shape)} could be {choices}; choose one (--axes)"
        raise _checks.refuse("axes", None, remedy)
    return name, candidates[0]
