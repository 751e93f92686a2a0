"""A channel model made of the rays that a ray tracer wrote."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import numpy.typing as npt
from scipy.spatial.transform import Rotation

from sionna_hcb import _checks
from sionna_hcb.arrays import directions
from sionna_hcb.arrays.array import Array, Positioned
from sionna_hcb.arrays.geometry import ArrayLike, one_panel
from sionna_hcb.arrays.near_field import (
    SPEED_OF_LIGHT,
    centred,
    check_outside,
    checked_carrier,
    checked_squint,
)
from sionna_hcb.backend import inputs, ops
from sionna_hcb.backend.base import ChannelModel
from sionna_hcb.backend.types import Size, Tensor, TensorLike
from sionna_hcb.beamforming.multipath import Multipath
from sionna_hcb.channel.response import ArrayResponse, Traced
from sionna_hcb.channel.sight import Sight

MAX_RAYS = 2**26  # samples × the most rays of one
MAX_DELAY = 1.0  # second
MAX_GAIN = 10.0  # beyond any amplitude of a passive or a normalised channel
STRAIGHT = 0.02  # radians by which a line of sight may bend, as when angles are whole degrees
NOTICED_PHASE = 0.3  # radians at the arrays' corners, from which a line of sight is no product
REFERENCES = ("centre", "deepmimo", "origin")

Rays = Sequence[Sequence[Any]] | np.ndarray


class RayChannel(ChannelModel):
    """Samples of H(f) = Σ gain·a_rx·a_txᵀ·exp(-j2πf·delay), from any tool's rays.

    Each argument has a row for each sample. Rows may differ in length, or be filled up with a
    gain of NaN or 0. A sample with no ray is a blocked user. Nothing changes with time.

    Args:
        tx_array, rx_array: arrays with one panel and one polarisation, or codebooks.
        gain: each ray's complex amplitude at the carrier, not in dB, with the elements' gains.
        delay: in seconds. Each sample's earliest ray is moved to 0, as Sionna's ray tracer does.
        aod, zod, aoa, zoa: the azimuth and the zenith of departure and of arrival, in radians,
            pointing away from the array. Without an orientation they are in its own frame.
        tx_orientation, rx_orientation: Sionna's (yaw, pitch, roll) in radians, [3] or
            [samples, 3], by which an array is turned in the frame of those angles.
        phase_reference: the point of each array at which `gain` has its phase. By default it is
            where Sionna's ray tracer puts the device: the "centre" of a row or a panel, and the
            "origin" of given positions. "deepmimo" is a panel's bottom left antenna, and a
            panel's "origin" its top left one. A measured response has its own.
        distance, carrier_frequency: each ray's whole length in metres, between the arrays' centres,
            and the carrier in Hz. The waves are then spherical. A line of sight has the exact
            distance between each pair of antennas. Any other ray is the product of two responses,
            each to a point that far away, as from a point scatterer.
        line_of_sight: True for the ray of each sample that is one, if any. By default it is the
            shortest ray, if that arrives from where it was sent. With angles in each array's own
            frame that cannot be seen: say it here, and the arrays are taken to be upright.
        squint: give each ray a delay of its own at each antenna. It needs the carrier.

    Input:
        batch_size: how many samples to draw at random, or None for all of them in order.
        num_time_steps, sampling_frequency: as for any channel model.

    >>> horizon = [[np.pi / 2, np.pi / 2], [np.pi / 2]]
    >>> angles = {"aod": [[0, 0.5], [1]], "aoa": [[0, 0], [0]], "zod": horizon, "zoa": horizon}
    >>> a, tau = RayChannel(8, 2, [[1, 0.5j], [1]], [[0, 1e-8], [0]], **angles)(None)
    >>> list(a.shape)
    [2, 1, 2, 1, 8, 2, 1]
    """

    def __init__(
        self,
        tx_array: ArrayLike,
        rx_array: ArrayLike,
        gain: Rays,
        delay: Rays,
        *,
        aod: Rays,
        zod: Rays,
        aoa: Rays,
        zoa: Rays,
        tx_orientation: npt.ArrayLike = (0, 0, 0),
        rx_orientation: npt.ArrayLike = (0, 0, 0),
        phase_reference: str | None = None,
        distance: Rays | None = None,
        carrier_frequency: float | None = None,
        line_of_sight: Rays | None = None,
        squint: bool = False,
        precision: str | None = None,
        device: str | None = None,
    ) -> None:
        super().__init__(precision, device)
        self.tx_array = one_panel(tx_array, "tx_array")
        self.rx_array = one_panel(rx_array, "rx_array")
        gains = _table("gain", gain, complex)
        present = ~np.isnan(gains) & (gains != 0)
        _warn_of_decibels(gains[present])

        def read(name: str, rays: Rays) -> np.ndarray:
            values = _table(name, rays, float)
            if values.shape != gains.shape:
                raise _checks.refuse(f"{name}.shape", values.shape, f"give {gains.shape}, as gain")
            if (missing := np.argwhere(present & ~np.isfinite(values))).size:
                where = tuple(missing[0].tolist())
                raise _checks.refuse(f"{name}{list(where)}", values[where], "this ray has a gain")
            return np.where(present, values, 0)

        delays = read("delay", delay)
        if np.abs(delays).max() > MAX_DELAY:
            raise _checks.refuse("delay", np.abs(delays).max(), "give seconds")
        first = np.min(delays, axis=1, keepdims=True, where=present, initial=MAX_DELAY)
        departure, arrival = (
            directions.unit_vectors(
                directions.checked_angles(f"a{end}", read(f"a{end}", azimuth)),
                directions.checked_zenith(f"z{end}", read(f"z{end}", zenith)),
            )
            for end, azimuth, zenith in (("od", aod, zod), ("oa", aoa, zoa))
        )
        outward, inward = departure, arrival  # in the frame of the angles
        departure = _in_own_frame(departure, "tx_orientation", tx_orientation)
        arrival = _in_own_frame(arrival, "rx_orientation", rx_orientation)
        # The arrays' responses have the phase 0 at their origins, so the gains are moved there.
        detour = departure @ _reference(tx_array, self.tx_array, phase_reference)
        detour += arrival @ _reference(rx_array, self.rx_array, phase_reference)
        gains = _checks.array("gain", np.where(present, gains, 0), complex)
        self.num_samples, self.num_rays = gains.shape
        self._gain = ops.table(gains * np.exp(-2j * np.pi * detour), self.cdtype)
        self._delay = ops.table(np.where(present, delays - first, 0), self.rdtype)
        self._departure = ops.table(departure, self.rdtype)
        self._arrival = ops.table(arrival, self.rdtype)
        arrays = self.tx_array, self.rx_array
        self.carrier_frequency = carrier_frequency and checked_carrier(carrier_frequency)
        self.squint = checked_squint(squint, carrier_frequency, arrays)
        nearness = None
        self._has_sight = False
        if distance is None and line_of_sight is not None:
            _checks.warn("line_of_sight has no effect without a distance")
        if distance is not None:
            wavelength = SPEED_OF_LIGHT / checked_carrier(carrier_frequency, "distance")
            metres = np.where(present, read("distance", distance), np.inf)
            for array in arrays:
                check_outside(metres.min() - 1e-12, array.placed("distance"), wavelength)
            nearness = ops.table(wavelength / metres, self.rdtype)
            if line_of_sight is None:
                is_sight = _find_sight(outward, inward, metres)
                _warn_of_unseen_sight(is_sight, metres / wavelength, arrays)
            else:
                is_sight = _checked_sight(read("line_of_sight", line_of_sight))
            self._has_sight = bool(is_sight.any()) and min(each.num_ant for each in arrays) > 1
        if self._has_sight:
            tx_across, rx_across = _across_sight(is_sight, outward, inward)
            tx_across = _in_own_frame(tx_across, "tx_orientation", tx_orientation)
            rx_across = _in_own_frame(rx_across, "rx_orientation", rx_orientation)
            self._is_sight = ops.table(is_sight.astype(float), self.rdtype)
            self._tx_across = ops.table(tx_across, self.rdtype)
            self._rx_across = ops.table(rx_across, self.rdtype)
        self._nearness = nearness
        self._tx = ArrayResponse(self.tx_array, self.rdtype, self.cdtype)
        self._rx = ArrayResponse(self.rx_array, self.rdtype, self.cdtype)

    @ops.entry_point
    def paths(self, samples: TensorLike) -> Multipath:
        """The samples with these indices, at the carrier.

        A line of sight between two near arrays adds a term for each antenna of the smaller one.
        """
        return self._traced(samples).paths(self._tx, self._rx)

    def _traced(self, samples: TensorLike) -> Traced:
        samples = inputs.as_tensors("samples", samples)
        count = self.num_samples
        if samples.ndim != 1 or not ops.is_integer(samples):
            raise inputs.refuse_shape("samples", samples, "give a list of indices")
        inputs.require_index("samples", samples, 0, count, "the samples")
        tx, rx = ops.take(self._departure, samples), ops.take(self._arrival, samples)
        nearness = None if self._nearness is None else ops.take(self._nearness, samples)
        sight = None
        if self._has_sight:
            tables = self._is_sight, self._tx_across, self._rx_across
            sight = Sight(*(ops.take(table, samples) for table in tables))
        return Traced(ops.take(self._gain, samples), tx, rx, nearness, sight)

    @ops.entry_point
    def impulse_responses(
        self, samples: TensorLike, num_time_steps: Size = 1
    ) -> tuple[Tensor, Tensor]:
        """The samples with these indices, as (a, tau) in Sionna's layout."""
        rays = self._traced(samples)
        delay = ops.take(self._delay, inputs.as_tensors("samples", samples))
        a = rays.gains(self._tx, self._rx)
        tau = delay[:, None, None]
        if self.squint and self.carrier_frequency:
            tau = rays.delays(self._tx, self._rx, delay, self.carrier_frequency)[:, None, :, None]
        steps = inputs.count("num_time_steps", num_time_steps)
        return ops.tile(a[:, None, :, None, :, :, None], [1, 1, 1, 1, 1, 1, steps]), tau

    @ops.entry_point
    def __call__(
        self, batch_size: Size, num_time_steps: Size = 1, sampling_frequency: TensorLike = None
    ) -> tuple[Tensor, Tensor]:
        if batch_size is None:
            return self.impulse_responses(ops.arange(self.num_samples), num_time_steps)
        shares = ops.uniform([inputs.count("batch_size", batch_size)], ops.float_types("double")[0])
        return self.impulse_responses(
            ops.cast(shares * self.num_samples, ops.int32), num_time_steps
        )


def _warn_of_decibels(gains: np.ndarray) -> None:
    if not gains.size:
        return
    all_negative = not gains.imag.any() and gains.real.max() < 0 and gains.real.min() < -1
    if all_negative or np.median(np.abs(gains)) > MAX_GAIN:
        _checks.warn(
            f"gain has sizes up to {np.abs(gains).max():.3g}, which look like dB; give amplitudes, "
            "as 10**(power_db / 20) * exp(1j * phase)"
        )


def _find_sight(outward: np.ndarray, inward: np.ndarray, metres: np.ndarray) -> np.ndarray:
    """Return [samples, rays], True for a shortest ray that arrives from where it was sent."""
    is_shortest = np.arange(metres.shape[1]) == metres.argmin(axis=1)[:, None]
    return is_shortest & np.isfinite(metres) & _are_opposite(outward, inward)


def _are_opposite(outward: np.ndarray, inward: np.ndarray) -> np.ndarray:
    return np.linalg.norm(outward + inward, axis=-1) < STRAIGHT


def _warn_of_unseen_sight(
    is_sight: np.ndarray, lengths: np.ndarray, arrays: Sequence[Array]
) -> None:
    """Warn if no ray looks like a line of sight, though one would differ from its product."""
    tx_radius, rx_radius = (
        np.linalg.norm(centred(array.placed("distance")), axis=1).max() for array in arrays
    )
    if not is_sight.any() and 2 * np.pi * tx_radius * rx_radius / lengths.min() > NOTICED_PHASE:
        _checks.warn(
            "no ray arrives from where it was sent, so each is taken to come from a point "
            "scatterer and carries one stream; give line_of_sight= to say which are which"
        )


def _checked_sight(given: np.ndarray) -> np.ndarray:
    counts = np.count_nonzero(given, axis=1)
    if counts.max() > 1:
        name = f"lines of sight in line_of_sight[{counts.argmax()}]"
        raise _checks.refuse(name, counts.max(), "a sample has at most one")
    return np.asarray(given != 0)


def _across_sight(
    is_sight: np.ndarray, outward: np.ndarray, inward: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return each end's two unit vectors across the line, [samples, 2, 3], in the angles' frame."""
    which = np.arange(len(is_sight)), is_sight.argmax(axis=1)
    ends = (ops.table(each[which], ops.float_types("double")[0]) for each in (outward, inward))
    upright = Sight.between_upright_arrays(None, *ends)
    at_tx, at_rx = _checks.on_host(upright.tx_across), _checks.on_host(upright.rx_across)
    # Straight up or down, the azimuths say nothing. In one frame, both ends share the vectors.
    share_a_frame = _are_opposite(outward[which], inward[which])
    return at_tx, np.where(share_a_frame[:, None, None], at_tx, at_rx)


def _in_own_frame(rays: np.ndarray, name: str, orientation: npt.ArrayLike) -> np.ndarray:
    """Directions [samples, rays, 3] as an array sees them (TR 38.901, 7.1.3)."""
    angles = directions.checked_angles(name, orientation)
    if angles.size == 3:
        angles = angles.reshape(1, 3)
    elif angles.shape != (len(rays), 3):
        remedy = f"give (yaw, pitch, roll), or [{len(rays)}, 3] for each sample's own"
        raise _checks.refuse(f"{name}.shape", angles.shape, remedy)
    return rays @ Rotation.from_euler("ZYX", angles).as_matrix()


def _reference(given: ArrayLike, array: Array, name: str | None) -> np.ndarray:
    """The point at which gains have their phase, in wavelengths from the array's origin."""
    if hasattr(given, "normalized_positions"):
        given = Array.from_positions(given)
    if name is None and array.positions is None:
        return np.zeros(3)
    if name is None:
        name = "origin" if isinstance(given, Positioned) else "centre"
    name = _checks.choice("phase_reference", str(name).replace("center", "centre"), REFERENCES)
    if array.positions is None:
        if name != "origin":
            remedy = "a measured response has no positions; leave it out"
            raise _checks.refuse("phase_reference", name, remedy)
        return np.zeros(3)
    if name == "origin":  # positions on a grid were moved when they became a uniform array
        is_given = isinstance(given, Positioned)
        return array.positions[0] - given.positions[0] if is_given else np.zeros(3)
    return array.positions.mean(axis=0) if name == "centre" else array.positions.min(axis=0)


def _table(name: str, rays: Rays, dtype: type) -> np.ndarray:
    """[samples, most rays], filled up with NaN."""
    try:
        rows: list[np.ndarray] = [
            np.asarray(_checks.on_host(row)).astype(dtype, casting="same_kind")
            for row in _checks.on_host(rays)
        ]
        most = max(1, *(len(row) for row in rows))
        if not rows or any(row.ndim != 1 for row in rows):
            raise TypeError
    except (TypeError, ValueError):
        raise _checks.refuse(name, rays, "give a row of numbers for each sample") from None
    _checks.integer("samples × rays", len(rows) * most, 1, MAX_RAYS)
    return np.stack([np.pad(row, (0, most - len(row)), constant_values=np.nan) for row in rows])
