"""The losses that a channel hides if its waves are plane and its beams do not squint."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from sionna_hcb import _checks, _sionna
from sionna_hcb.arrays.geometry import ArrayLike, as_array
from sionna_hcb.arrays.near_field import SPEED_OF_LIGHT, centred, spherical

TOLERANCE_DB = 1.0
TYPICAL_SINE = 0.5**0.5  # a direction 45° off broadside


class PlaneWaves:
    """Warns once, for arrays at a carrier in Hz. Without either, nothing is known."""

    def __init__(
        self,
        arrays: Sequence[ArrayLike] = (),
        carrier: float | None = None,
        nearest: float | None = None,
    ) -> None:
        positions = (as_array(array).positions for array in (arrays if carrier else ()))
        self._positions = [each for each in positions if each is not None]
        self._carrier = carrier or 1.0
        self._nearest = nearest or math.inf
        self._checked = 0.0, math.inf  # the widest band and the least distance so far

    @classmethod
    def of_model(cls, model: Any, arrays: Sequence[ArrayLike] = ()) -> "PlaneWaves":
        """With the model's own arrays, unless those behind the phase shifters are given."""
        if getattr(model, "squint", False) or not getattr(model, "synthetic_array", True):
            return cls()
        nearest = None
        if hasattr(model, "synthetic_array"):  # traced paths, of which invalid ones are negative
            lengths = SPEED_OF_LIGHT * _checks.on_host(model.tau)
            nearest = float(lengths.min(where=lengths > 0, initial=np.inf))
        return cls(arrays or _sionna.arrays(model), _sionna.carrier_frequency(model), nearest)

    @property
    def may_warn(self) -> bool:
        return bool(self._positions)

    def check(self, bandwidth: float, nearest: float | None = None) -> None:
        """For a band in Hz, and users from so many metres on."""
        worst = max(bandwidth, self._checked[0]), min(nearest or self._nearest, self._checked[1])
        if worst == self._checked:
            return
        self._checked = bandwidth, nearest = worst
        distance = nearest * self._carrier / SPEED_OF_LIGHT
        squint = sum(squint_loss_db(each, bandwidth / self._carrier) for each in self._positions)
        near = sum(near_field_loss_db(each, distance) for each in self._positions)
        losses = {"of beam squint at 45°": squint, f"in the near field at {nearest:.3g} m": near}
        hidden = [f"{loss:.1f} dB {cause}" for cause, loss in losses.items() if loss > TOLERANCE_DB]
        if hidden:
            self._positions = []
            _checks.warn(
                f"this channel hides a loss of {' and of '.join(hidden)}; give SalehValenzuela or "
                "RayChannel a distance and squint=True, or trace with synthetic_array=False"
            )


def near_field_loss_db(positions: np.ndarray, distance: float) -> float:
    """Of a plane wave's beam, at a point so many wavelengths ahead."""
    places = centred(positions)
    response = spherical(places, np.array([1.0, 0, 0]), np.array(1 / distance))
    gain = np.abs(np.mean(response * np.exp(-2j * np.pi * places[:, 0]))) ** 2
    return -10 * float(np.log10(gain))


def squint_loss_db(positions: np.ndarray, relative_bandwidth: float) -> float:
    """Of a beam's mean gain over a band, at 45° along the array's longest axis."""
    along = TYPICAL_SINE * positions[:, np.ptp(positions, axis=0).argmax()]
    offsets = relative_bandwidth * np.linspace(-0.5, 0.5, 65)
    gains = np.abs(np.exp(2j * np.pi * np.outer(offsets, along)).mean(axis=1)) ** 2
    return -10 * float(np.log10(gains.mean()))
