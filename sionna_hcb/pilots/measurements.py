"""Pilots with their weights, as NumPy arrays: from a user's method, or from a laboratory."""

from dataclasses import KW_ONLY, dataclass, field
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from sionna_hcb import _checks


@dataclass(frozen=True, eq=False)
class Measurements:
    """What was heard of some pilots, y = wᴴ·H·f + noise, and the weights that they went through.

    `trial.measure` returns these, and `estimate_channel` takes them. `first + second` joins two
    sets along their pilots. Each array may have further axes in front, such as a batch. Weights
    without those axes serve the whole batch. The arguments are kept as they are given.

    Args:
        y: complex [pilots, beams, subcarriers], or [pilots, beams] for a flat channel. If the
            arrays have sub-arrays, two axes follow the subcarriers: the receiver's sub-arrays, and
            the transmitter's, which share a pilot's power on orthogonal sequences.
        f: complex [pilots, tx], the transmit weights of one sub-array. Their squared norm is the
            pilot's power. A codebook has its beams ready as `level.f`.
        w: complex [pilots, beams, rx], the receive beams that hear each pilot at once. A codebook
            has its beams ready as `level.w`. A beam of zeros was not used.
        no: the noise variance at each receive antenna; one value, or one for each of a batch.
        has_subcarriers: whether y has that axis. By default the sizes decide, so it is needed only
            where they leave it open.
        _pilot_axis: set by a trial, and not by users. It is the result of `pilot_axis`.
        _has_users: set by a trial, and not by users. It says that y has an axis of users before
            its pilots.

    Example:
        >>> heard = Measurements(np.ones((3, 1)), np.ones((3, 8)), np.ones((3, 1, 4)), no=0.1)
        >>> (heard + heard).f.shape
        (6, 8)
    """

    y: np.ndarray
    f: np.ndarray
    w: np.ndarray
    no: float | np.ndarray
    _: KW_ONLY
    has_subcarriers: bool | None = None
    _pilot_axis: int | None = field(default=None, repr=False)
    _has_users: bool = field(default=False, repr=False)

    if TYPE_CHECKING:  # lists and tensors are accepted too

        def __init__(
            self,
            y: ArrayLike,
            f: ArrayLike,
            w: ArrayLike,
            no: ArrayLike,
            *,
            has_subcarriers: bool | None = None,
            _pilot_axis: int | None = None,
            _has_users: bool = False,
        ) -> None: ...

    def __add__(self, other: "Measurements") -> "Measurements":
        """Return these pilots followed by the other's. Beams of zeros fill up the narrower set."""
        if np.any(np.asarray(self.no) != np.asarray(other.no)):
            raise _checks.refuse("no", (self.no, other.no), "join only pilots with the same noise")
        both = self, other
        axis = self.pilot_axis()
        lead = np.shape(self.y)[:axis]
        width = max(np.shape(each.w)[-2] for each in both)
        y = np.concatenate([_widened(each.y, width, beam_axis=axis + 1) for each in both], axis)
        f = _joined([np.asarray(each.f) for each in both], lead, own_axes=2)
        w = _joined([_widened(each.w, width, beam_axis=-2) for each in both], lead, own_axes=3)
        return Measurements(y, f, w, self.no, _pilot_axis=axis, _has_users=self._has_users)

    def pilot_axis(self, has_subarrays: bool | None = None) -> int:
        """Return the axis of y, counted from its end, that runs over the pilots.

        Args:
            has_subarrays: whether y ends with the two axes of the sub-arrays. By default the
                sizes decide.

        Example:
            >>> y = np.ones((3, 1, 12))  # 3 pilots, each heard on 1 beam and 12 subcarriers
            >>> Measurements(y, np.ones((3, 8)), np.ones((3, 1, 4)), no=0.1).pilot_axis()
            -3
        """
        if self._pilot_axis is not None:
            return self._pilot_axis
        y_shape = np.shape(self.y)
        f_shape = np.shape(self.f)
        w_shape = np.shape(self.w)
        if len(f_shape) < 2 or len(w_shape) < 3 or f_shape[-2] != w_shape[-3]:
            remedy = "give [pilots, tx] and [pilots, beams, rx]; for one beam, w[..., None, :]"
            raise _checks.refuse("(f.shape, w.shape)", (f_shape, w_shape), remedy)
        pilots, beams = w_shape[-3:-1]

        leading_axes = max(len(f_shape) - 2, len(w_shape) - 3)  # y has at least as many
        fitting = []
        for tail in self._possible_tails(has_subarrays):
            place = len(y_shape) - 2 - tail
            if place >= leading_axes and y_shape[place : place + 2] == (pilots, beams):
                fitting.append(place - len(y_shape))
        if len(fitting) == 1:
            return fitting[0]

        if fitting:
            remedy = "the pilots could be on either of two axes; give has_subcarriers=True or False"
        else:
            subarrays = ", rx sub-arrays, tx sub-arrays" if has_subarrays else ""
            shape = f"[..., {pilots}, {beams}, subcarriers{subarrays}]"
            remedy = f"give {shape}, where subcarriers may lack"
        raise _checks.refuse("y.shape", y_shape, remedy)

    def _possible_tails(self, has_subarrays: bool | None) -> list[int]:
        """Return how many axes of y may follow its beams: 1 for subcarriers, 2 for sub-arrays."""
        if has_subarrays is None:
            tails = [0, 1, 2, 3]
        elif has_subarrays:
            tails = [2, 3]
        else:
            tails = [0, 1]
        if self.has_subcarriers is None:
            return tails
        return [tail for tail in tails if (tail in (1, 3)) == self.has_subcarriers]


def _widened(values: ArrayLike, width: int, beam_axis: int) -> np.ndarray:
    """Return the values with zeros added along the axis of the beams, up to `width` beams."""
    values = np.asarray(values)
    padding = [(0, 0)] * values.ndim
    padding[beam_axis] = (0, width - values.shape[beam_axis])
    return np.pad(values, padding)


def _joined(weights: list[np.ndarray], lead: tuple[int, ...], own_axes: int) -> np.ndarray:
    """Join weights along their pilots, which are the first of their last `own_axes` axes.

    If the axes in front of those differ, each set is first broadcast to `lead`.
    """
    leading_shapes = {part.shape[:-own_axes] for part in weights}
    if len(leading_shapes) > 1:
        weights = [np.broadcast_to(part, lead + part.shape[-own_axes:]) for part in weights]
    return np.concatenate(weights, -own_axes)
