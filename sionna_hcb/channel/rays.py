"""A channel model made of the rays that a ray tracer wrote."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
import numpy.typing as npt
from scipy.spatial.transform import Rotation

from sionna_hcb import _checks
from sionna_hcb.arrays import directions
from sionna_hcb.arrays.array import Array, Positioned, is_traced_array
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
from sionna_hcb.channel.sight import Sight, across_upright_arrays

MAX_RAYS = 2**26  # samples × the most rays of one
MAX_DELAY = 1.0  # second
MAX_GAIN = 10.0  # beyond any amplitude of a passive or a normalised channel
STRAIGHT = 0.02  # radians by which a line of sight may bend, as when angles are whole degrees
NOTICED_PHASE = 0.3  # radians at the arrays' corners, from which a line of sight is no product
REFERENCES = ("centre", "deepmimo", "origin")  # the choices of `phase_reference`

# A row for each sample, with a value for each of its rays. The rows may differ in length.
RayRows: TypeAlias = Sequence[TensorLike] | np.ndarray | Tensor


class RayChannel(ChannelModel):
    r"""A Sionna channel model whose samples are made of the rays that any tool has traced.

    .. math::
        H(f) = \sum_p g_p \, a_{rx,p} \, a_{tx,p}^T \, e^{-j 2 \pi f \tau_p}

    Here g is a ray's gain, τ its delay, and a an array's response to it. Each argument that
    describes rays is [samples, rays], with a row for each sample. Rows may differ in length, or be
    filled up with a gain of NaN or 0. A sample with no ray is a blocked user. Nothing changes with
    time.

    Args:
        tx_array: the transmit array, with one panel and one polarisation, or its codebook.
        rx_array: the receive array, likewise.
        gain: each ray's complex amplitude at the carrier, not in dB, with the elements' gains.
        delay: each ray's delay in seconds. Each sample's earliest ray is moved to 0, as Sionna's
            ray tracer does.
        aod: each ray's azimuth of departure, in radians. All four angles point away from their
            array. Without an orientation they are in that array's own frame.
        zod: each ray's zenith of departure, in radians.
        aoa: each ray's azimuth of arrival, in radians.
        zoa: each ray's zenith of arrival, in radians.
        tx_orientation: Sionna's (yaw, pitch, roll) in radians, [3] or [samples, 3], by which the
            transmit array is turned in the frame of those angles. By default it is not turned.
        rx_orientation: the same for the receive array.
        phase_reference: the point of each array at which `gain` has its phase. By default it is
            where Sionna's ray tracer puts the device: the "centre" of a row or a panel, and the
            "origin" of given positions. "deepmimo" is a panel's bottom left antenna, and a
            panel's "origin" is its top left one. A measured response has its own.
        distance: each ray's whole length in metres, between the arrays' centres. With it, the waves
            are spherical, and a line of sight has the exact distance between each pair of antennas.
            Any other ray is the product of two responses, each to a point that far away, as from a
            point scatterer. By default the waves are plane.
        carrier_frequency: the carrier in Hz, which `distance` and `squint` need.
        line_of_sight: with `distance`, True for the ray of each sample that is a line of sight, if
            any. By default it is the shortest ray, if that arrives from where it was sent. With
            angles in each array's own frame that cannot be seen, so say it here. The arrays are
            then taken to be upright.
        squint: whether each ray has a delay of its own at each antenna. By default it has not.
        precision: "single" or "double". By default it is Sionna's `config.precision`.
        device: the PyTorch device under Sionna 2. By default it is Sionna's `config.device`.

    Attributes:
        num_samples: the number of rows.
        num_rays: the length of the longest row.

    Example:
        >>> import numpy as np
        >>> horizon = [[np.pi / 2, np.pi / 2], [np.pi / 2]]  # two samples, with two rays and one
        >>> model = RayChannel(
        ...     8, 2, gain=[[1, 0.5j], [1]], delay=[[0, 1e-8], [0]],
        ...     aod=[[0, 0.5], [1]], zod=horizon, aoa=[[0, 0], [0]], zoa=horizon,
        ... )
        >>> a, tau = model(None)
        >>> list(a.shape)
        [2, 1, 2, 1, 8, 2, 1]
    """

    def __init__(
        self,
        tx_array: ArrayLike,
        rx_array: ArrayLike,
        gain: RayRows,
        delay: RayRows,
        *,
        aod: RayRows,
        zod: RayRows,
        aoa: RayRows,
        zoa: RayRows,
        tx_orientation: npt.ArrayLike = (0, 0, 0),
        rx_orientation: npt.ArrayLike = (0, 0, 0),
        phase_reference: str | None = None,
        distance: RayRows | None = None,
        carrier_frequency: float | None = None,
        line_of_sight: RayRows | None = None,
        squint: bool = False,
        precision: str | None = None,
        device: str | None = None,
    ) -> None:
        super().__init__(precision, device)
        self.tx_array = one_panel(tx_array, "tx_array")
        self.rx_array = one_panel(rx_array, "rx_array")
        arrays = self.tx_array, self.rx_array
        gains = _table("gain", gain, complex)
        present = ~np.isnan(gains) & (gains != 0)  # [samples, rays], False where a row is filled up
        _warn_of_decibels(gains[present])
        self.num_samples, self.num_rays = gains.shape
        delays = _relative_delays(delay, present)

        # Directions [samples, rays, 3], first in the frame of the angles and then in each array's.
        outward = _directions("aod", aod, "zod", zod, present)
        inward = _directions("aoa", aoa, "zoa", zoa, present)
        departure = _in_own_frame(outward, "tx_orientation", tx_orientation)
        arrival = _in_own_frame(inward, "rx_orientation", rx_orientation)

        # The arrays' responses have the phase 0 at their origins, so the gains are moved there.
        tx_detour = departure @ _reference(tx_array, self.tx_array, phase_reference)
        rx_detour = arrival @ _reference(rx_array, self.rx_array, phase_reference)
        gains = _checks.array("gain", np.where(present, gains, 0), complex)
        gains = gains * np.exp(-2j * np.pi * (tx_detour + rx_detour))

        self._gain = ops.table(gains, self.cdtype)
        self._delay = ops.table(delays, self.rdtype)
        self._departure = ops.table(departure, self.rdtype)
        self._arrival = ops.table(arrival, self.rdtype)
        self.carrier_frequency = carrier_frequency and checked_carrier(carrier_frequency)
        self.squint = checked_squint(squint, carrier_frequency, arrays)

        nearness = None
        self._has_sight = False
        if distance is not None:
            wavelength = SPEED_OF_LIGHT / checked_carrier(carrier_frequency, "distance")
            metres = _checked_distances(distance, present, arrays, wavelength)
            nearness = ops.table(wavelength / metres, self.rdtype)
            if line_of_sight is None:
                is_sight = _find_sight(outward, inward, metres)
                _warn_of_unseen_sight(is_sight, metres / wavelength, arrays)
            else:
                is_sight = _checked_sight(_of_each_ray("line_of_sight", line_of_sight, present))
            if is_sight.any() and min(array.num_ant for array in arrays) > 1:
                self._keep_sight(is_sight, outward, inward, tx_orientation, rx_orientation)
        elif line_of_sight is not None:
            _checks.warn("line_of_sight has no effect without a distance")
        self._nearness = nearness
        self._tx = ArrayResponse(self.tx_array, self.rdtype, self.cdtype)
        self._rx = ArrayResponse(self.rx_array, self.rdtype, self.cdtype)

    def _keep_sight(
        self,
        is_sight: np.ndarray,
        outward: np.ndarray,
        inward: np.ndarray,
        tx_orientation: npt.ArrayLike,
        rx_orientation: npt.ArrayLike,
    ) -> None:
        """Keep the fields of each sample's `Sight` as tables."""
        tx_across, rx_across = _across_sight(is_sight, outward, inward)
        tx_across = _in_own_frame(tx_across, "tx_orientation", tx_orientation)
        rx_across = _in_own_frame(rx_across, "rx_orientation", rx_orientation)
        self._has_sight = True
        self._is_sight = ops.table(is_sight.astype(float), self.rdtype)
        self._tx_across = ops.table(tx_across, self.rdtype)
        self._rx_across = ops.table(rx_across, self.rdtype)

    @ops.entry_point
    def paths(self, samples: TensorLike) -> Multipath:
        """Return some samples as their rays, at the carrier.

        A line of sight between two near arrays adds a term for each antenna of the smaller one.

        Args:
            samples: the indices of the samples, [batch].

        Returns:
            The flat channels, as a `Multipath` with one example for each index.

        Example:
            >>> angles = {"aod": [[0.5]], "zod": [[1.5]], "aoa": [[0.0]], "zoa": [[1.5]]}
            >>> model = RayChannel(8, 2, gain=[[1]], delay=[[0]], **angles)
            >>> list(model.paths([0, 0, 0]).matrix().shape)
            [3, 2, 8]
        """
        return self._traced(samples).paths(self._tx, self._rx)

    @ops.entry_point
    def impulse_responses(
        self, samples: TensorLike, num_time_steps: Size = 1
    ) -> tuple[Tensor, Tensor]:
        """Return some samples as impulse responses in Sionna's layout.

        Args:
            samples: the indices of the samples, [batch].
            num_time_steps: the number of time steps, which are all the same. By default it is 1.

        Returns:
            The gains `a`, [batch, 1, num_rx_ant, 1, num_tx_ant, num_rays, num_time_steps], and the
            delays `tau` in seconds, [batch, 1, 1, num_rays]. With `squint`, `tau` has the first six
            axes of `a`.

        Example:
            >>> angles = {"aod": [[0.5]], "zod": [[1.5]], "aoa": [[0.0]], "zoa": [[1.5]]}
            >>> model = RayChannel(8, 2, gain=[[1]], delay=[[0]], **angles)
            >>> a, tau = model.impulse_responses([0], num_time_steps=14)
            >>> list(a.shape), list(tau.shape)
            ([1, 1, 2, 1, 8, 1, 14], [1, 1, 1, 1])
        """
        rays = self._traced(samples)
        delay = ops.take(self._delay, inputs.as_tensors("samples", samples))  # [batch, rays]
        gains = rays.gains(self._tx, self._rx)  # [batch, rx, tx, rays]
        if self.squint and self.carrier_frequency:
            of_antennas = rays.delays(self._tx, self._rx, delay, self.carrier_frequency)
            tau = of_antennas[:, None, :, None]
        else:
            tau = delay[:, None, None]
        steps = inputs.count("num_time_steps", num_time_steps)
        a = gains[:, None, :, None, :, :, None]  # [batch, 1, rx, 1, tx, rays, 1]
        return ops.tile(a, [1, 1, 1, 1, 1, 1, steps]), tau

    @ops.entry_point
    def __call__(
        self,
        batch_size: Size | None,
        num_time_steps: Size = 1,
        sampling_frequency: TensorLike | None = None,
    ) -> tuple[Tensor, Tensor]:
        """Draw samples as impulse responses, as any Sionna channel model does.

        Args:
            batch_size: how many samples to draw at random, with replacement, or None for all of
                them in order.
            num_time_steps: the number of time steps, which are all the same. By default it is 1.
            sampling_frequency: the rate of the time steps in Hz. It has no effect.

        Returns:
            The gains `a`, [batch, 1, num_rx_ant, 1, num_tx_ant, num_rays, num_time_steps], and the
            delays `tau` in seconds, [batch, 1, 1, num_rays]. With `squint`, `tau` has the first six
            axes of `a`.
        """
        if batch_size is None:
            samples = ops.arange(self.num_samples)
        else:
            real_double, _ = ops.float_types("double")
            shares = ops.uniform([inputs.count("batch_size", batch_size)], real_double)
            samples = ops.cast(shares * self.num_samples, ops.int32)
        return self.impulse_responses(samples, num_time_steps)

    def _traced(self, samples: TensorLike) -> Traced:
        """Check the indices of some samples, and return their rays."""
        samples = inputs.as_tensors("samples", samples)
        if samples.ndim != 1 or not ops.is_integer(samples):
            raise inputs.refuse_shape("samples", samples, "give a list of indices")
        inputs.require_index("samples", samples, 0, self.num_samples, "the samples")
        sight = None
        if self._has_sight:
            sight = Sight(
                ray=ops.take(self._is_sight, samples),
                tx_across=ops.take(self._tx_across, samples),
                rx_across=ops.take(self._rx_across, samples),
            )
        return Traced(
            gain=ops.take(self._gain, samples),
            departure=ops.take(self._departure, samples),
            arrival=ops.take(self._arrival, samples),
            nearness=None if self._nearness is None else ops.take(self._nearness, samples),
            sight=sight,
        )


def _table(name: str, rays: RayRows, dtype: type) -> np.ndarray:
    """Return rows of any lengths as one array, [samples, most rays], filled up with NaN."""
    try:
        rows: list[np.ndarray] = [
            np.asarray(_checks.on_host(row)).astype(dtype, casting="same_kind")
            for row in _checks.on_host(rays)
        ]
        if not rows or any(row.ndim != 1 for row in rows):
            raise TypeError
    except (TypeError, ValueError):
        raise _checks.refuse(name, rays, "give a row of numbers for each sample") from None
    longest = max(len(row) for row in rows)
    width = max(longest, 1)
    _checks.integer("samples × rays", len(rows) * width, 1, MAX_RAYS)
    return np.stack([np.pad(row, (0, width - len(row)), constant_values=np.nan) for row in rows])


def _of_each_ray(name: str, rays: RayRows, present: np.ndarray) -> np.ndarray:
    """Check that each `present` ray has a finite value, and return them, with 0 for the others."""
    values = _table(name, rays, float)
    if values.shape != present.shape:
        raise _checks.refuse(f"{name}.shape", values.shape, f"give {present.shape}, as gain")
    missing = np.argwhere(present & ~np.isfinite(values))
    if missing.size:
        sample, ray = missing[0].tolist()
        raise _checks.refuse(f"{name}[{sample}, {ray}]", values[sample, ray], "this ray has a gain")
    return np.where(present, values, 0)


def _relative_delays(delay: RayRows, present: np.ndarray) -> np.ndarray:
    """Check the delays, and return them from each sample's earliest ray on, [samples, rays]."""
    delays = _of_each_ray("delay", delay, present)
    longest = np.abs(delays).max()
    if longest > MAX_DELAY:
        raise _checks.refuse("delay", longest, "give seconds")
    earliest = np.min(delays, axis=1, keepdims=True, where=present, initial=MAX_DELAY)
    return np.where(present, delays - earliest, 0)


def _directions(
    azimuth_name: str, azimuth: RayRows, zenith_name: str, zenith: RayRows, present: np.ndarray
) -> np.ndarray:
    """Check the angles of one end, and return them as unit vectors, [samples, rays, 3]."""
    azimuths = directions.checked_angles(azimuth_name, _of_each_ray(azimuth_name, azimuth, present))
    zeniths = directions.checked_zenith(zenith_name, _of_each_ray(zenith_name, zenith, present))
    return directions.unit_vectors(azimuths, zeniths)


def _checked_distances(
    distance: RayRows, present: np.ndarray, arrays: Sequence[Array], wavelength: float
) -> np.ndarray:
    """Check that no ray is shorter than an array is large, and return metres, [samples, rays].

    A ray that is not present is infinitely long.
    """
    metres = np.where(present, _of_each_ray("distance", distance, present), np.inf)
    for array in arrays:
        check_outside(metres.min() - 1e-12, array.placed("distance"), wavelength)
    return metres


def _warn_of_decibels(gains: np.ndarray) -> None:
    """Warn if the gains are all real and negative, or mostly too large, to be amplitudes."""
    if not gains.size:
        return
    all_negative = not gains.imag.any() and gains.real.max() < 0 and gains.real.min() < -1
    if all_negative or np.median(np.abs(gains)) > MAX_GAIN:
        _checks.warn(
            f"gain has sizes up to {np.abs(gains).max():.3g}, which look like dB; give amplitudes, "
            "as 10**(power_db / 20) * exp(1j * phase)"
        )


def _find_sight(outward: np.ndarray, inward: np.ndarray, metres: np.ndarray) -> np.ndarray:
    """Return a mask [samples, rays] of each shortest ray that arrives from where it was sent."""
    is_shortest = np.arange(metres.shape[1]) == metres.argmin(axis=1)[:, None]
    return is_shortest & np.isfinite(metres) & _are_opposite(outward, inward)


def _are_opposite(outward: np.ndarray, inward: np.ndarray) -> np.ndarray:
    """Return where two directions [..., 3] are opposite, as those of a line of sight are."""
    return np.linalg.norm(outward + inward, axis=-1) < STRAIGHT


def _warn_of_unseen_sight(
    is_sight: np.ndarray, lengths: np.ndarray, arrays: tuple[Array, Array]
) -> None:
    """Warn if no ray looks like a line of sight, though one would differ from its product.

    `lengths` are those of the rays, in wavelengths.
    """
    if is_sight.any():
        return
    tx_array, rx_array = arrays
    phase_at_corners = 2 * np.pi * _radius(tx_array) * _radius(rx_array) / lengths.min()
    if phase_at_corners > NOTICED_PHASE:
        _checks.warn(
            "no ray arrives from where it was sent, so each is taken to come from a point "
            "scatterer and carries one stream; give line_of_sight= to say which are which"
        )


def _radius(array: Array) -> float:
    """Return the distance from an array's centre to its farthest antenna, in wavelengths."""
    return float(np.linalg.norm(centred(array.placed("distance")), axis=1).max())


def _checked_sight(given: np.ndarray) -> np.ndarray:
    """Check that no sample has two lines of sight, and return their mask, [samples, rays]."""
    counts = np.count_nonzero(given, axis=1)
    if counts.max() > 1:
        name = f"lines of sight in line_of_sight[{counts.argmax()}]"
        raise _checks.refuse(name, counts.max(), "a sample has at most one")
    return np.asarray(given != 0)


def _across_sight(
    is_sight: np.ndarray, outward: np.ndarray, inward: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return each end's two unit vectors across the line, [samples, 2, 3], in the angles' frame."""
    samples = np.arange(len(is_sight))
    ray = is_sight.argmax(axis=1)
    departure = outward[samples, ray]  # [samples, 3]
    arrival = inward[samples, ray]
    real_double, _ = ops.float_types("double")
    tx_across, rx_across = across_upright_arrays(
        ops.table(departure, real_double), ops.table(arrival, real_double)
    )
    at_tx = _checks.on_host(tx_across)
    at_rx = _checks.on_host(rx_across)
    # Straight up or down, the azimuths say nothing. In one frame, both ends share the vectors.
    share_a_frame = _are_opposite(departure, arrival)
    return at_tx, np.where(share_a_frame[:, None, None], at_tx, at_rx)


def _in_own_frame(rays: np.ndarray, name: str, orientation: npt.ArrayLike) -> np.ndarray:
    """Return directions [samples, rays, 3] as a turned array sees them (TR 38.901, 7.1.3)."""
    angles = directions.checked_angles(name, orientation)
    if angles.size == 3:
        angles = angles.reshape(1, 3)
    elif angles.shape != (len(rays), 3):
        remedy = f"give (yaw, pitch, roll), or [{len(rays)}, 3] for each sample's own"
        raise _checks.refuse(f"{name}.shape", angles.shape, remedy)
    return rays @ Rotation.from_euler("ZYX", angles).as_matrix()


def _reference(given: ArrayLike, array: Array, name: str | None) -> np.ndarray:
    """Return the point at which gains have their phase, in wavelengths from the array's origin.

    Args:
        given: the array as the caller gave it.
        array: what that has become.
        name: the caller's `phase_reference`.
    """
    if is_traced_array(given):
        given = Array.from_positions(given)
    if name is not None:
        name = _checks.choice("phase_reference", str(name).replace("center", "centre"), REFERENCES)
    if array.positions is None:
        if name not in (None, "origin"):
            remedy = "a measured response has no positions; leave it out"
            raise _checks.refuse("phase_reference", name, remedy)
        return np.zeros(3)
    if name is None:
        name = "origin" if isinstance(given, Positioned) else "centre"
    if name == "centre":
        return array.positions.mean(axis=0)
    if name == "deepmimo":
        return array.positions.min(axis=0)
    if isinstance(given, Positioned):
        # Positions on a grid were moved when they became a uniform array.
        return array.positions[0] - given.positions[0]
    return np.zeros(3)
