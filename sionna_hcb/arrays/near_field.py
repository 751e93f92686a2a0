"""Spherical waves, and what plane waves without squint get wrong. Positions are in wavelengths."""

from typing import Any, NamedTuple

import numpy as np

from sionna_hcb import _checks

SPEED_OF_LIGHT = 299_792_458.0
MIN_CARRIER, MAX_CARRIER = 1e6, 1e13
MAX_DISTANCE = 1e6  # metres
TOLERANCE_DB = 1.0
TYPICAL_SINE = 0.5**0.5  # a direction 45° off broadside


class Depth(NamedTuple):
    """The range of distances in which users can be, in metres, and the carrier, in Hz."""

    nearest: float
    farthest: float
    carrier_frequency: float

    @classmethod
    def checked(cls, distance: Any, carrier_frequency: Any) -> "Depth | None":
        if distance is None:
            return None
        return cls(
            *checked_range("distance", distance), checked_carrier(carrier_frequency, "distance")
        )

    @property
    def wavelength(self) -> float:
        return SPEED_OF_LIGHT / self.carrier_frequency

    def check_outside(self, positions: np.ndarray) -> None:
        check_outside(self.nearest, positions, self.wavelength)


def checked_range(name: str, value: Any) -> tuple[float, float]:
    ends = _checks.array(name, value, float)
    if ends.shape not in ((), (2,)) or not 0 < ends.flat[0] <= ends.flat[-1] <= MAX_DISTANCE:
        raise _checks.refuse(name, value, "give metres, as one value or as (nearest, farthest)")
    return float(ends.flat[0]), float(ends.flat[-1])


def checked_carrier(value: Any, needed_by: str) -> float:
    if value is None:
        raise _checks.refuse("carrier_frequency", None, f"{needed_by} needs it; give it in Hz")
    return _checks.real("carrier_frequency in Hz", value, MIN_CARRIER, MAX_CARRIER)


def check_outside(nearest: float, positions: np.ndarray, wavelength: float) -> None:
    """Nearer than its own size, the antennas of an array would not receive equal amplitudes."""
    size = wavelength * float(np.linalg.norm(np.ptp(positions, axis=0)))
    if nearest < size:
        remedy = f"the array is {size:.3g} m across; give metres, and no less than that"
        raise _checks.refuse("distance", nearest, remedy)


def centred(positions: np.ndarray) -> np.ndarray:
    return np.asarray(positions - positions.mean(axis=0))


def spherical(positions: np.ndarray, directions: np.ndarray, nearness: np.ndarray) -> np.ndarray:
    """The response [..., antennas] in directions [..., 3], at 1/`nearness` from the centre.

    It is that of a plane wave, less the detour rₙ - r + u·pₙ, written so that nothing cancels.
    """
    places, q = centred(positions), np.asarray(nearness)[..., None]
    along, squared = directions @ places.T, np.sum(places**2, axis=1)
    ratio = np.sqrt(np.maximum(1 - 2 * q * along + q**2 * squared, 0))  # rₙ/r
    detour = q * (squared - along**2) / (ratio + 1 - q * along)
    return np.exp(2j * np.pi * (directions @ positions.T - detour))


def near_field_loss_db(positions: np.ndarray, distance: float) -> float:
    """Of a plane wave's beam, at a point so far ahead."""
    response = spherical(centred(positions), np.array([1.0, 0, 0]), np.array(1 / distance))
    return -20 * float(
        np.log10(np.abs(np.mean(response * np.exp(-2j * np.pi * centred(positions)[:, 0]))))
    )


def squint_loss_db(positions: np.ndarray, relative_bandwidth: float) -> float:
    """Of a beam's mean gain over a band, at 45° along the array's longest axis."""
    along = TYPICAL_SINE * positions[:, np.ptp(positions, axis=0).argmax()]
    offsets = relative_bandwidth * np.linspace(-0.5, 0.5, 65)
    gains = np.abs(np.exp(2j * np.pi * np.outer(offsets, along)).mean(axis=1)) ** 2
    return -10 * float(np.log10(gains.mean()))


def warn_of_plane_waves(
    arrays: list[np.ndarray], carrier: float, bandwidth: float, nearest: float | None
) -> None:
    """For a model without squint over `bandwidth`, with plane waves from `nearest` metres on."""
    squint = sum(squint_loss_db(each, bandwidth / carrier) for each in arrays)
    hidden = [f"{squint:.1f} dB of beam squint at 45°"] if squint > TOLERANCE_DB else []
    if nearest:
        distance = nearest * carrier / SPEED_OF_LIGHT
        if (near := sum(near_field_loss_db(each, distance) for each in arrays)) > TOLERANCE_DB:
            hidden.append(f"{near:.1f} dB in the near field at {nearest:.3g} m")
    if hidden:
        _checks.warn(
            f"this channel hides a loss of {' and of '.join(hidden)}; give SalehValenzuela or "
            "RayChannel a distance and squint=True, or trace with synthetic_array=False"
        )
