"""Reading channels from a file or an array, with a warning where they seem to be misread."""

import math
import os
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from sionna_hcb import _checks
from sionna_hcb._files import resolve
from sionna_hcb.arrays.array import Array
from sionna_hcb.arrays.order import reorder_antennas
from sionna_hcb.datasets import files
from sionna_hcb.datasets.axes import Layout, replaced
from sionna_hcb.datasets.choice import Question, Reading, choose
from sionna_hcb.datasets.polar import POLAR, Polar, look_polar
from sionna_hcb.datasets.variables import NUMBER_KINDS, Index, Variable

# The order into which the stored axes are brought.
ORDER = ("trial", "subcarrier", "user", "rx", "tx", "part", "path", "first")
EXAMINED = 2**18  # values that are looked at for the signs of paths, or of a magnitude and a phase
RX_AXIS = 3  # in [trials, subcarriers, users, rx, tx]
TX_AXIS = 4

# The thresholds by which an axis looks like paths or taps.
MIN_VALUES_FOR_POWERS = 32  # trials × antenna pairs; fading alone can make fewer look uneven
MIN_TRIALS_FOR_PROFILE = 16  # over which each entry's mean power is taken
UNEVEN_SHARE = 0.85  # of the power, in the strongest quarter of the entries
UNEVEN_RATIO = 3  # of the strongest entry's mean power to the median one
ALIKE_CORRELATION = 0.9  # between neighbouring entries, below which their directions differ


def is_stored(channel: object) -> bool:
    """Whether a channel is a file or an array."""
    is_array = isinstance(channel, list | tuple) or hasattr(channel, "__array__")
    return is_array or isinstance(channel, os.PathLike)


class Stored:
    """A variable of a file, or an array, read as channels [trials, subcarriers, users, rx, tx].

    Args:
        channel: the path of the file, or the array.
        arrays: the transmit and the receive array.
        name: the name of the variable, or None to find it.
        axes: the roles of its axes, or None to guess them.
        antenna_order: the order of its antennas, which is changed into Sionna's.
        num_users: how many users a trial serves together.

    Attributes:
        source: where the channels come from and how they are read, in words.
        count: the number of trials.
        size: the number of stored values for each trial.
    """

    def __init__(
        self,
        channel: object,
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

        tx, rx = arrays
        question = Question(self._path, (tx.num_ant, rx.num_ant), num_users, axes)
        guarded = {key: self._guarded(variable) for key, variable in found.items()}
        name, reading = choose(question, guarded, name)
        self._variable = reading.variable
        self._layout = reading.layout
        self.num_users = num_users
        if num_users > 1:
            num_stored_users = self._variable.shape[self._layout.index("user")]
            _checks.integer("num_users", num_users, 1, num_stored_users)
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
        """Return how a magnitude and a phase are read, or None for real and imaginary parts.

        Pairs that look like a magnitude and a phase are refused unless the user named them.
        """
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
        """Return the trials from `start` to `stop`, as [trials, subcarriers, users, rx, tx]."""
        h = self._read(self._layout, start, stop)
        if self._antenna_order != "sionna":
            tx, rx = self._arrays
            h = reorder_antennas(h, tx, self._antenna_order, axis=TX_AXIS)
            h = reorder_antennas(h, rx, self._antenna_order, axis=RX_AXIS)
        return h

    def warn_of_paths(self) -> None:
        """Warn of each axis that looks like paths, but was taken for subcarriers or time steps."""
        if not self._is_guessed:
            return
        others = tuple("first" if role == "subcarrier" else role for role in self._layout)
        for axis, role in enumerate(self._layout):
            size = self._variable.shape[axis]
            if role not in ("subcarrier", "first") or size == 1:
                continue
            # Read this axis in the place of the subcarriers.
            h = self._read(replaced(others, axis, "subcarrier"), 0, self._num_examined)
            if look_like_paths(h):
                meant = replaced(self._layout, axis, "path")
                _checks.warn(
                    f"{self.source}: the {size} entries of axis {axis} look "
                    f"like paths or taps; to add them up give --axes {','.join(meant)}, or name "
                    "the axes as they are read now to keep that"
                )

    def _read(self, layout: Layout, start: int, stop: int) -> np.ndarray:
        """Return complex [trials, subcarriers, users, rx, tx], with any paths added up."""
        # Each branch gives [trials, subcarriers, users, rx, tx, paths].
        if self._polar:
            first, second = self._pairs(layout, start, stop)
            h = self._polar.complex(first, second)
        elif "part" in layout:
            entries = self._entries(layout, start, stop)
            h = entries[..., 0, :] + 1j * entries[..., 1, :]
        else:
            h = self._entries(layout, start, stop)[..., 0, :]
        if "path" in layout:
            return h.sum(axis=-1, dtype=np.result_type(h, float))
        return h[..., 0]

    def _pairs(self, layout: Layout, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the two real numbers of each entry, from an axis of two or from two variables.

        Each is [trials, subcarriers, users, rx, tx, paths].
        """
        entries = self._entries(layout, start, stop)
        if "part" in layout:
            return entries[..., 0, :].real, entries[..., 1, :].real
        return entries[..., 0, :].real, entries[..., 0, :].imag

    def _entries(self, layout: Layout, start: int, stop: int) -> np.ndarray:
        """Return the stored numbers as [trials, subcarriers, users, rx, tx, parts, paths]."""
        axis_order = sorted(range(len(layout)), key=lambda axis: ORDER.index(layout[axis]))
        # Axes that share a role are merged, and a role without an axis gets one of size 1.
        trial_shape = [
            self.num_users if role == "user" else math.prod(self._sizes(role, layout))
            for role in ORDER
            if role not in ("trial", "first")
        ]
        pieces = []
        for box in _boxes(self._sizes("trial", layout), start, stop):
            values = self._variable.read(self._index(layout, box))
            pieces.append(values.transpose(axis_order).reshape(-1, *trial_shape))
        return np.concatenate(pieces)

    def _index(self, layout: Layout, box: Index) -> Index:
        """Return a slice for each stored axis, given those for the axes of trials."""
        trial_slices = iter(box)
        index = []
        for role in layout:
            if role == "trial":
                index.append(next(trial_slices))
            elif role == "user":
                index.append(slice(self.num_users))
            elif role == "first":
                index.append(slice(1))
            else:
                index.append(slice(None))
        return tuple(index)

    def _sizes(self, role: str, layout: Layout) -> list[int]:
        """Return the sizes of the axes that have this role."""
        return [n for each, n in zip(layout, self._variable.shape, strict=True) if each == role]

    def _guarded(self, variable: Variable) -> Variable:
        """Return the variable, with errors in reading it turned into ones that name the file."""

        def read(index: Index) -> np.ndarray:
            with files.readable(self._path):
                return np.asarray(variable.read(index))

        return variable._replace(read=read)


def look_like_paths(h: np.ndarray) -> bool:
    """Whether the entries of axis 1 of [trials, entries, users, rx, tx] are unlike subcarriers.

    Subcarriers have the same mean power. Paths and taps do not, and each path is a plane wave,
    which reaches all antennas equally, from a direction of its own.
    """
    num_trials, num_entries = h.shape[:2]
    h = h.reshape(num_trials, num_entries, -1)  # [trials, entries, antenna pairs]
    has_path = h.any(axis=(1, 2))
    if not has_path.any():
        return False
    h = h[has_path].astype(complex)
    h = h / np.abs(h).max(axis=(1, 2), keepdims=True)
    power = np.sum(np.abs(h) ** 2, axis=2)  # [trials, entries]
    is_much_data = len(h) * h.shape[2] >= MIN_VALUES_FOR_POWERS
    return (is_much_data and _is_uneven(power)) or _are_distinct_plane_waves(h, power)


def _is_uneven(power: np.ndarray) -> bool:
    """Whether a few entries hold most of the power [trials, entries], in each trial or overall."""
    num_trials, num_entries = power.shape
    shares = power / power.sum(axis=1, keepdims=True)
    descending = -np.sort(-shares)
    strongest_quarter = descending[:, : math.ceil(num_entries / 4)].sum(axis=1)  # [trials]
    if strongest_quarter.mean() > UNEVEN_SHARE:
        return True
    profile = np.sort(shares.mean(axis=0))  # [entries], the weakest first
    median = profile[(num_entries - 1) // 2]
    return bool(num_trials >= MIN_TRIALS_FOR_PROFILE and profile[-1] > UNEVEN_RATIO * median)


def _are_distinct_plane_waves(h: np.ndarray, power: np.ndarray) -> bool:
    """Whether each entry is equally strong at all antennas, and unlike its neighbours.

    `h` is [trials, entries, antenna pairs], and `power` is its power, [trials, entries].
    """
    magnitudes = np.abs(h)
    are_plane_waves = np.allclose(magnitudes, magnitudes[..., :1], rtol=1e-2, atol=1e-9)
    overlap = np.abs(np.sum(h[:, 1:] * h[:, :-1].conj(), axis=2)).sum()
    overlap_if_alike = np.sqrt(power[:, 1:] * power[:, :-1]).sum()
    return bool(are_plane_waves and overlap < ALIKE_CORRELATION * overlap_if_alike)


def _boxes(shape: Sequence[int], start: int, stop: int) -> Iterator[Index]:
    """Yield a few boxes that cover, in order, the entries `start` to `stop` of a flattened array.

    A box is a slice for each axis. A row is all that has one index on the first axis.
    """
    if not shape:
        yield ()
        return
    row_shape = shape[1:]
    row_size = math.prod(row_shape)
    whole_row = tuple(slice(None) for _ in row_shape)
    while start < stop:
        row, offset = divmod(start, row_size)
        num_whole_rows = (stop - start) // row_size
        if offset == 0 and num_whole_rows:
            yield (slice(row, row + num_whole_rows), *whole_row)
            start += num_whole_rows * row_size
        else:
            end = min(row_size, offset + stop - start)
            for within_row in _boxes(row_shape, offset, end):
                yield (slice(row, row + 1), *within_row)
            start += end - offset


def _in_memory(channel: object) -> Variable:
    """Return an array, a tensor or nested lists as a variable, and refuse all but numbers."""
    try:
        values = np.asarray(_checks.on_host(channel))
    except ValueError:  # lists of unequal lengths, which are refused below
        values = np.array(None)
    if values.dtype.kind not in NUMBER_KINDS:
        raise _checks.refuse("channel", channel, "give numbers [trials, rx, tx]")
    return Variable.of(values)
