"""Pilots with their weights, as NumPy arrays: from a user's method, or from a laboratory."""

from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from sionna_hcb import _checks


@dataclass(frozen=True, eq=False)
class Measurements:
    """What was heard of some pilots, y = wᴴ·H·f + noise, and the weights that they went through.

    `trial.measure` returns these, and `estimate_channel` takes them. `first + second` joins two
    sets along their pilots. Each array may have further axes in front, such as a batch. Weights
    without them serve all.

    Args:
        y: complex [pilots, beams, subcarriers], or [pilots, beams] for a flat channel. If the
            arrays have sub-arrays, two axes follow the subcarriers: the receiver's sub-arrays, and
            the transmitter's, which share a pilot's power on orthogonal sequences.
        f: complex [pilots, tx], the transmit weights of one sub-array. Their squared norm is the
            pilot's power. A codebook has its beams ready as `level.f`.
        w: complex [pilots, beams, rx], the receive beams that hear each pilot at once, as in
            `level.w`. A beam of zeros was not used.
        no: the noise variance at each receive antenna; one value, or one for each of a batch.
        has_subcarriers: whether y has that axis. It is needed only where the sizes leave it open.

    >>> heard = Measurements(np.ones((3, 1)), np.ones((3, 8)), np.ones((3, 1, 4)), no=0.1)
    >>> (heard + heard).f.shape
    (6, 8)
    """

    y: Any
    f: Any
    w: Any
    no: Any
    _: KW_ONLY
    has_subcarriers: bool | None = None
    # What a trial knows of the axes of y: that of the pilots, and whether users stand before it.
    _pilot_axis: int | None = field(default=None, repr=False)
    _has_users: bool = field(default=False, repr=False)

    def __add__(self, other: "Measurements") -> "Measurements":
        if np.any(np.asarray(self.no) != np.asarray(other.no)):
            raise _checks.refuse("no", (self.no, other.no), "join only pilots with the same noise")
        both = self, other
        axis = self.pilot_axis()
        lead = np.shape(self.y)[:axis]
        width = max(np.shape(each.w)[-2] for each in both)

        def widened(values: np.ndarray, beam_axis: int) -> np.ndarray:
            padding = [(0, 0)] * values.ndim
            padding[beam_axis] = (0, width - values.shape[beam_axis])
            return np.pad(values, padding)

        def joined(parts: list[np.ndarray], own_axes: int) -> np.ndarray:
            if len({part.shape[:-own_axes] for part in parts}) > 1:
                parts = [np.broadcast_to(part, lead + part.shape[-own_axes:]) for part in parts]
            return np.concatenate(parts, -own_axes)

        return Measurements(
            np.concatenate([widened(np.asarray(each.y), axis + 1) for each in both], axis),
            joined([np.asarray(each.f) for each in both], 2),
            joined([widened(np.asarray(each.w), -2) for each in both], 3),
            self.no,
            _pilot_axis=axis,
            _has_users=self._has_users,
        )

    def pilot_axis(self, has_subarrays: bool | None = None) -> int:
        """Return the axis of y, counted from its end, that runs over the pilots."""
        if self._pilot_axis is not None:
            return self._pilot_axis
        y = np.shape(self.y)
        f = np.shape(self.f)
        w = np.shape(self.w)
        if len(f) < 2 or len(w) < 3 or f[-2] != w[-3]:
            remedy = "give [pilots, tx] and [pilots, beams, rx]; for one beam, w[..., None, :]"
            raise _checks.refuse("(f.shape, w.shape)", (f, w), remedy)
        # How many axes may follow the beams.
        tails = [0, 1, 2, 3] if has_subarrays is None else [2, 3] if has_subarrays else [0, 1]
        if self.has_subcarriers is not None:
            tails = [tail for tail in tails if tail % 2 == self.has_subcarriers]
        least = max(len(f) - 2, len(w) - 3)
        fitting = [
            -2 - tail
            for tail in tails
            if len(y) - 2 - tail >= least and y[len(y) - 2 - tail :][:2] == w[-3:-1]
        ]
        if len(fitting) == 1:
            return fitting[0]
        subarrays = ", rx sub-arrays, tx sub-arrays" if has_subarrays else ""
        remedy = f"give [..., {w[-3]}, {w[-2]}, subcarriers{subarrays}], where subcarriers may lack"
        if fitting:
            remedy = "the pilots could be on either of two axes; give has_subcarriers=True or False"
        raise _checks.refuse("y.shape", y, remedy)
