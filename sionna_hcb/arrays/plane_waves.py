"""The losses that a channel hides if its waves are plane and its beams do not squint."""

import math
from collections.abc import Sequence
from typing import Protocol, TypeGuard

import numpy as np

from sionna_hcb import _checks, _sionna
from sionna_hcb.arrays.geometry import ArrayLike, as_array
from sionna_hcb.arrays.near_field import SPEED_OF_LIGHT, centred, spherical

TOLERANCE_DB = 1.0  # the largest hidden loss that gives no warning
TYPICAL_SINE = 0.5**0.5  # a direction 45° off broadside
NUM_FREQUENCIES = 65  # at which a band is sampled


class _TracedDelays(Protocol):
    """The `Paths` of Sionna's ray tracer, of which only the delays in seconds are read."""

    @property
    def tau(self) -> object: ...


def _is_traced(model: object) -> TypeGuard[_TracedDelays]:
    return hasattr(model, "synthetic_array")


class PlaneWaves:
    """A check that warns, once, if a channel of plane waves hides a loss of gain.

    Args:
        arrays: those of both ends. Without arrays or without a carrier, it never warns.
        carrier: the carrier frequency in Hz.
        nearest: the distance of the nearest user in metres, if it is known.
    """

    def __init__(
        self,
        arrays: Sequence[ArrayLike] = (),
        carrier: float | None = None,
        nearest: float | None = None,
    ) -> None:
        positions = [as_array(array).positions for array in arrays] if carrier else []
        self._positions = [each for each in positions if each is not None]
        self._carrier = carrier or 1.0
        self._nearest = nearest or math.inf
        self._widest_checked = 0.0
        self._nearest_checked = math.inf

    @classmethod
    def of_model(cls, model: object, arrays: Sequence[ArrayLike] = ()) -> "PlaneWaves":
        """Return the check for a channel model, or for the ray tracer's paths.

        It uses the model's own arrays, unless those behind the phase shifters are given.
        """
        if getattr(model, "squint", False) or not getattr(model, "synthetic_array", True):
            return cls()
        nearest = None
        if _is_traced(model):
            lengths = SPEED_OF_LIGHT * _checks.on_host(model.tau)  # negative for invalid paths
            nearest = float(lengths.min(where=lengths > 0, initial=np.inf))
        return cls(arrays or _sionna.arrays(model), _sionna.carrier_frequency(model), nearest)

    @property
    def may_warn(self) -> bool:
        """Whether enough is known for a warning, and none has been given yet."""
        return bool(self._positions)

    def check(self, bandwidth: float, nearest: float | None = None) -> None:
        """Warn of any loss over a `bandwidth` in Hz, for users from `nearest` metres on."""
        bandwidth = max(bandwidth, self._widest_checked)
        nearest = min(nearest or self._nearest, self._nearest_checked)
        if bandwidth == self._widest_checked and nearest == self._nearest_checked:
            return
        self._widest_checked = bandwidth
        self._nearest_checked = nearest
        hidden = self._hidden_losses(bandwidth, nearest)
        if hidden:
            self._positions = []
            _checks.warn(
                f"this channel hides a loss of {' and of '.join(hidden)}; give SalehValenzuela or "
                "RayChannel a distance and squint=True, or trace with synthetic_array=False"
            )

    def _hidden_losses(self, bandwidth: float, nearest: float) -> list[str]:
        """Describe each loss of both ends together that is beyond the tolerance."""
        relative_bandwidth = bandwidth / self._carrier
        wavelengths = nearest * self._carrier / SPEED_OF_LIGHT
        squint_db = sum(squint_loss_db(each, relative_bandwidth) for each in self._positions)
        near_field_db = sum(near_field_loss_db(each, wavelengths) for each in self._positions)
        hidden = []
        if squint_db > TOLERANCE_DB:
            hidden.append(f"{squint_db:.1f} dB of beam squint at 45°")
        if near_field_db > TOLERANCE_DB:
            hidden.append(f"{near_field_db:.1f} dB in the near field at {nearest:.3g} m")
        return hidden


def near_field_loss_db(positions: np.ndarray, distance: float) -> float:
    """Return what a beam for a plane wave loses at a point `distance` wavelengths ahead."""
    offsets = centred(positions)
    ahead = np.array([1.0, 0, 0])
    response = spherical(offsets, ahead, nearness=np.array(1 / distance))
    weights = np.exp(-2j * np.pi * offsets[:, 0])
    gain = np.abs(np.mean(response * weights)) ** 2
    return -10 * float(np.log10(gain))


def squint_loss_db(positions: np.ndarray, relative_bandwidth: float) -> float:
    """Return what a beam's mean gain loses over a band, at 45° along the array's longest axis."""
    longest_axis = np.ptp(positions, axis=0).argmax()
    path_lengths = TYPICAL_SINE * positions[:, longest_axis]
    offsets = relative_bandwidth * np.linspace(-0.5, 0.5, NUM_FREQUENCIES)
    phase_errors = np.exp(2j * np.pi * np.outer(offsets, path_lengths))  # [frequencies, antennas]
    gains = np.abs(phase_errors.mean(axis=1)) ** 2
    return -10 * float(np.log10(gains.mean()))
