"""Reading channels from a file or an array, with a warning where the numbers belie the reading."""

import math
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from sionna_hcb import _checks
from sionna_hcb._files import resolve
from sionna_hcb.arrays.array import Array
from sionna_hcb.arrays.order import reorder_antennas
from sionna_hcb.datasets import files
from sionna_hcb.datasets.axes import Layout
from sionna_hcb.datasets.choice import Question, Reading, choose
from sionna_hcb.datasets.polar import POLAR, Polar, look_polar
from sionna_hcb.datasets.variables import Index, Variable

ORDER = ("trial", "subcarrier", "user", "rx", "tx", "part", "path", "first")
EXAMINED = 2**18  # values that are looked at for the signs of paths, or of a magnitude and a phase


def is_stored(channel: Any) -> bool:
    """Whether a channel is a file or an array."""
    is_array = isinstance(channel, list | tuple) or hasattr(channel, "__array__")
    return is_array or isinstance(channel, os.PathLike)


class Stored:
    """A variable as channels [trials, subcarriers, users, rx, tx].

    Attributes:
        source: how it is read, for a person.
        count, size: its trials, and the values of each.
    """

    def __init__(
        self,
        channel: Any,
        arrays: tuple[Array, Array],
        name: str | None,
        axes: str | Sequence[str] | None,
        antenna_order: str,
        num_users: int = 1,
    ) -> None:
        if isinstance(channel, os.PathLike):
            self._path = resolve(channel, "channel")
            found = files.variables(self._path)
            self.source = self._path.name
        else:
            self._path = Path("array")
            self.source = "an array"
            found = {"h": _in_memory(channel)}
        self._arrays = arrays
        self._antenna_order = antenna_order
        antennas = arrays[0].num_ant, arrays[1].num_ant
        readable = {key: self._guarded(each) for key, each in found.items()}
        name, reading = choose(Question(self._path, antennas, num_users, axes), readable, name)
        self._variable = reading.variable
        self._layout = reading.layout
        self.num_users = num_users
        if num_users > 1:
            _checks.integer("num_users", num_users, 1, *self._sizes("user", self._layout))
        if len(found) > 1:
            self.source += f", variable {name}"
        self.source += f" as [{', '.join(reading.words)}]"
        self.count = math.prod(self._sizes("trial", self._layout))
        self.size = math.prod(self._variable.shape) // self.count
        self._num_examined = min(self.count, max(1, EXAMINED // self.size))
        self._is_guessed = axes is None
        self._polar = self._polar_form(reading)
        if self._polar:
            self.source += f", with {self._polar}"

    def _polar_form(self, reading: Reading) -> Polar | None:
        """Return how a magnitude and a phase are read, or None for real and imaginary parts."""
        has_pairs = "part" in self._layout or self._variable.is_joined
        if not has_pairs or reading.pair == "part":
            return None
        first, second = self._pairs(self._layout, 0, self._num_examined)
        if reading.pair in POLAR:
            return Polar.of(reading.pair, first, second)
        if not look_polar(first, second):
            return None
        words = reading.words if "part" in reading.words else (*reading.words, "part")
        as_parts = ",".join(words)
        remedy = (
            f"these look like a {Polar.of('polar', first, second)}, and not like real and "
            f"imaginary parts; give --axes {as_parts.replace('part', 'polar')} if they are, or "
            f"--axes {as_parts} if they are not"
        )
        raise _checks.refuse("channel", self.source, remedy)

    def read(self, start: int, stop: int) -> np.ndarray:
        h = self._read(self._layout, start, stop)
        if self._antenna_order != "sionna":
            for axis, array in zip((4, 3), self._arrays, strict=True):
                h = reorder_antennas(h, array, self._antenna_order, axis=axis)
        return h

    def warn_of_paths(self) -> None:
        """Look at the axes that were guessed to be subcarriers or time steps."""
        for axis, role in enumerate(self._layout if self._is_guessed else ()):
            if role not in ("subcarrier", "first") or self._variable.shape[axis] == 1:
                continue
            layout = ["first" if each == "subcarrier" else each for each in self._layout]
            layout[axis] = "subcarrier"
            if look_like_paths(self._read(tuple(layout), 0, self._num_examined)):
                meant = [*self._layout[:axis], "path", *self._layout[axis + 1 :]]
                _checks.warn(
                    f"{self.source}: the {self._variable.shape[axis]} entries of axis {axis} look "
                    f"like paths or taps; to add them up give --axes {','.join(meant)}, or name "
                    "the axes as they are read now to keep that"
                )

    def _read(self, layout: Layout, start: int, stop: int) -> np.ndarray:
        """Return complex [trials, subcarriers, users, rx, tx], with any paths added up."""
        if self._polar:
            h = self._polar.complex(*self._pairs(layout, start, stop))
        else:
            h = self._entries(layout, start, stop)
            h = h[..., 0, :] + 1j * h[..., 1, :] if "part" in layout else h[..., 0, :]
        return h.sum(axis=-1, dtype=np.result_type(h, float)) if "path" in layout else h[..., 0]

    def _pairs(self, layout: Layout, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the two real numbers of each entry, from an axis of two or from two variables."""
        entries = self._entries(layout, start, stop)
        if "part" in layout:
            return entries[..., 0, :].real, entries[..., 1, :].real
        return entries[..., 0, :].real, entries[..., 0, :].imag

    def _entries(self, layout: Layout, start: int, stop: int) -> np.ndarray:
        """Return the stored numbers as [trials, subcarriers, users, rx, tx, parts, paths]."""
        order = sorted(range(len(layout)), key=lambda axis: ORDER.index(layout[axis]))
        sizes = [math.prod(self._sizes(role, layout)) for role in ORDER[1:-1]]
        wanted = {"first": 1, "user": self.num_users}
        sizes[ORDER.index("user") - 1] = self.num_users
        pieces = []
        for block in _blocks(self._sizes("trial", layout), start, stop):
            trials = iter(block)
            index = [
                next(trials) if role == "trial" else slice(wanted.get(role)) for role in layout
            ]
            pieces.append(self._variable.read(tuple(index)).transpose(order).reshape(-1, *sizes))
        return np.concatenate(pieces)

    def _sizes(self, role: str, layout: Layout) -> list[int]:
        return [n for each, n in zip(layout, self._variable.shape, strict=True) if each == role]

    def _guarded(self, variable: Variable) -> Variable:
        def read(index: Index) -> np.ndarray:
            with files.readable(self._path):
                return np.asarray(variable.read(index))

        return variable._replace(read=read)


def look_like_paths(h: np.ndarray) -> bool:
    """Whether the entries of axis 1 of [trials, entries, rx, tx] are unlike subcarriers.

    Subcarriers have the same mean power. Paths and taps do not, and each path is a plane wave,
    which reaches all antennas equally, from a direction of its own.
    """
    h = h.reshape(*h.shape[:2], -1)
    h = h[h.any(axis=(1, 2))].astype(complex)
    if not len(h):
        return False
    h = h / np.abs(h).max(axis=(1, 2), keepdims=True)
    power = np.sum(np.abs(h) ** 2, axis=2)
    shares = power / power.sum(axis=1, keepdims=True)
    is_much_data = len(h) * h.shape[2] >= 32  # fading alone can do the following to a few values
    strongest_quarter = -np.sort(-shares)[:, : -(-h.shape[1] // 4)].sum(axis=1)
    profile = np.sort(shares.mean(axis=0))
    is_uneven = strongest_quarter.mean() > 0.85
    is_uneven |= len(h) >= 16 and profile[-1] > 3 * profile[(len(profile) - 1) // 2]

    sizes = np.abs(h)
    are_plane_waves = np.allclose(sizes, sizes[..., :1], rtol=1e-2, atol=1e-9)
    overlap = np.abs(np.sum(h[:, 1:] * h[:, :-1].conj(), axis=2)).sum()
    are_unlike = overlap < 0.9 * np.sqrt(power[:, 1:] * power[:, :-1]).sum()
    return bool((is_much_data and is_uneven) or (are_plane_waves and are_unlike))


def _blocks(shape: Sequence[int], start: int, stop: int) -> Iterator[Index]:
    """The entries from `start` to `stop` of a flattened array, as a few boxes in their order."""
    if not shape:
        yield ()
        return
    inner = math.prod(shape[1:])
    while start < stop:
        row, offset = divmod(start, inner)
        if not offset and (rows := (stop - start) // inner):
            yield slice(row, row + rows), *(slice(None) for _ in shape[1:])
            start += rows * inner
            continue
        end = min(inner, offset + stop - start)
        for rest in _blocks(shape[1:], offset, end):
            yield slice(row, row + 1), *rest
        start += end - offset


def _in_memory(channel: Any) -> Variable:
    try:
        values = np.asarray(_checks.on_host(channel))
    except ValueError:
        values = np.array(None)
    if values.dtype.kind not in "iufc":
        raise _checks.refuse("channel", channel, "give numbers [trials, rx, tx]")
    return Variable.of(values)
