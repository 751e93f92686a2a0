"""The paper's channel: a few paths, or clusters of rays, with random gains and directions."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sionna_hcb import _checks
from sionna_hcb.arrays.array import Array, Measured, Positioned
from sionna_hcb.arrays.directions import Sector
from sionna_hcb.arrays.geometry import ArrayLike, Geometry, one_panel
from sionna_hcb.arrays.near_field import Depth, checked_carrier, checked_squint
from sionna_hcb.backend import inputs, ops
from sionna_hcb.backend.base import ChannelModel, Tables, serializable
from sionna_hcb.backend.types import DType, Size, Tensor, TensorLike
from sionna_hcb.beamforming.multipath import Multipath
from sionna_hcb.channel.response import ArrayResponse, Traced, unit_vectors
from sionna_hcb.channel.sight import Sight
from sionna_hcb.design.patterns import interval

Range = Sequence[float] | None


@serializable
class SalehValenzuela(ChannelModel):
    """H = Σ μ·a_rx·a_txᵀ/√L over L rays, with μ ~ CN(0, 1) and the arrays' responses a.

    By default each path is one ray, and its Ω is uniform on each axis, as in Chen, Qi and Li. With
    several rays it is the clustered model of El Ayach et al. (arXiv:1305.2460). The mean power of
    each pair of antennas is 1, and nothing changes with time.

    Args:
        tx_array, rx_array: an array with one panel and one polarisation, or a codebook. Paths
            then lie in the codebook's sector, if it has one.
        num_paths: the number of paths, or clusters.
        max_delay: delays are uniform up to this, in seconds. With 0 the channel is flat.
        tx_sector, rx_sector: the (low, high) of Ω, across the columns, in which paths lie.
        num_rays: of each cluster. They share its delay.
        angular_spread: the standard deviation of a ray's Laplacian angles around its cluster's,
            in radians. In Ω, rays spread everywhere as they do at broadside.
        uniform_in: "omega" or "angle". An irregular array, or a range of angles, needs "angle",
            and then has it by default.
        tx_azimuth, tx_zenith, rx_azimuth, rx_zenith: the (low, high) of the clusters' angles of
            departure and arrival, in radians; by default all that the array tells apart.
        num_users: receivers, each with paths of its own. Several have an axis after the batch.
        distance, carrier_frequency: each path is uniformly (nearest, farthest) metres long, and its
            wave is spherical at both ends. By default they are those of a codebook that has them.
            The first ray is then a line of sight between upright arrays, with the exact distance
            between each pair of antennas. Each other ray is a product of two responses, as from a
            point scatterer.
        squint: give each ray a delay of its own at each antenna, as tau [batch, num_rx, rx_ant,
            num_tx, tx_ant, rays]. It needs the carrier.

    >>> list(SalehValenzuela(16, 8, num_paths=3).matrix(5).shape)
    [5, 8, 16]
    """

    def __init__(
        self,
        tx_array: ArrayLike,
        rx_array: ArrayLike,
        num_paths: int = 1,
        *,
        max_delay: float = 0.0,
        tx_sector: Sequence[float] = (-1, 1),
        rx_sector: Sequence[float] = (-1, 1),
        num_rays: int = 1,
        angular_spread: float = 0.0,
        uniform_in: str | None = None,
        tx_azimuth: Range = None,
        tx_zenith: Range = None,
        rx_azimuth: Range = None,
        rx_zenith: Range = None,
        num_users: int = 1,
        distance: float | Range = None,
        carrier_frequency: float | None = None,
        squint: bool = False,
        precision: str | None = None,
        device: str | None = None,
    ) -> None:
        super().__init__(precision, device)
        self.tx_array = one_panel(tx_array, "tx_array")
        self.rx_array = one_panel(rx_array, "rx_array")
        self.num_paths = _checks.integer("num_paths", num_paths, 1, _checks.MAX_PATHS)
        self.num_rays = _checks.integer(
            "num_rays", num_rays, 1, _checks.MAX_PATHS // self.num_paths
        )
        self.num_users = _checks.integer("num_users", num_users, 1, _checks.MAX_USERS)
        self.max_delay = _checks.real("max_delay", max_delay, 0, 1)
        self.angular_spread = _checks.real("angular_spread in radians", angular_spread, 0, 1.5)
        if self.num_rays > 1 and not self.angular_spread:
            raise _checks.refuse("num_rays", num_rays, "give the rays an angular_spread")
        self.uniform_in = uniform_in and _checks.choice(
            "uniform_in", uniform_in, ("omega", "angle")
        )
        self.tx_sector = interval(tx_sector, "tx_sector")
        self.rx_sector = interval(rx_sector, "rx_sector")
        self.tx_azimuth, self.tx_zenith = tx = _sector("tx_", tx_array, tx_azimuth, tx_zenith)
        self.rx_azimuth, self.rx_zenith = rx = _sector("rx_", rx_array, rx_azimuth, rx_zenith)
        own = getattr(tx_array, "depth", None) or getattr(rx_array, "depth", None)
        if own is not None:
            distance = own[:2] if distance is None else distance
            carrier_frequency = carrier_frequency or own.carrier_frequency
        self.carrier_frequency = carrier_frequency and checked_carrier(carrier_frequency)
        self._depth = Depth.checked(distance, carrier_frequency)
        self.distance = self._depth and self._depth[:2]
        if self._depth is not None:
            for array in (self.tx_array, self.rx_array):
                self._depth.check_outside(array.placed("distance"))
        self.squint = checked_squint(squint, carrier_frequency, (self.tx_array, self.rx_array))
        common = self.uniform_in, self.rdtype, self.cdtype
        self._tx = _Scatterers("tx", self.tx_array, tx, self.tx_sector, *common)
        self._rx = _Scatterers("rx", self.rx_array, rx, self.rx_sector, *common)

    @ops.entry_point
    def paths(self, batch_size: Size) -> Multipath:
        """Draw channels as their rays. A search is fastest on these, if they are few.

        A line of sight between two near arrays adds a term for each antenna of the smaller one.
        """
        paths = self._of_links(batch_size).paths(self._tx.response, self._rx.response)
        if self.num_users == 1:
            return paths
        return Multipath(*(ops.reshape(x, [-1, self.num_users, *x.shape[1:]]) for x in paths))

    def matrix(self, batch_size: Size) -> Tensor:
        """Draw flat channels, [batch, num_rx_ant, num_tx_ant] or [batch, num_users, ...]."""
        return self.paths(batch_size).matrix()

    def _of_links(self, batch_size: Size) -> Traced:
        links = inputs.count("batch_size", batch_size) * self.num_users
        count = self.num_paths * self.num_rays
        re, im = ops.unstack(ops.normal([2, links, count], self.rdtype) / (2 * count) ** 0.5)
        rays = links, self.num_paths, self.num_rays, self.angular_spread
        departure = self._tx.draw(*rays)
        arrival = self._rx.draw(*rays)
        nearness = None
        if self._depth is not None:
            nearest, farthest, _ = self._depth
            shares = ops.tile(
                ops.uniform([links, self.num_paths, 1], self.rdtype), [1, 1, self.num_rays]
            )
            metres = nearest + (farthest - nearest) * ops.reshape(shares, [links, count])
            nearness = self._depth.wavelength / metres
        sight = None
        if self.has_near_sight:
            is_first = ops.one_hot(ops.zeros([links], ops.int32), count, self.rdtype)
            sight = Sight.between_upright_arrays(
                is_first, self._tx.resolved(departure[:, 0]), self._rx.resolved(arrival[:, 0])
            )
        return Traced(ops.complex(re, im), departure, arrival, nearness, sight)

    @property
    def has_near_sight(self) -> bool:
        """Whether its first ray can carry several streams."""
        return self._depth is not None and min(self.tx_array.num_ant, self.rx_array.num_ant) > 1

    @ops.entry_point
    def __call__(
        self, batch_size: Size, num_time_steps: Size = 1, sampling_frequency: TensorLike = None
    ) -> tuple[Tensor, Tensor]:
        """Draw impulse responses (a, tau) in Sionna's layout, with a path for each cluster."""
        a, tau = self._squinted(batch_size) if self.squint else self._clusters(batch_size)
        steps = inputs.count("num_time_steps", num_time_steps)
        return ops.tile(a[..., None], [1, 1, 1, 1, 1, 1, steps]), tau

    def _squinted(self, batch_size: Size) -> tuple[Tensor, Tensor]:
        rays = self._of_links(batch_size)
        delay = self.max_delay * ops.uniform([ops.dims(rays.gain)[0], self.num_paths], self.rdtype)
        delay = ops.take(delay, [k // self.num_rays for k in range(rays.gain.shape[1])], axis=1)
        assert self.carrier_frequency
        a = rays.gains(self._tx.response, self._rx.response)
        tau = rays.delays(self._tx.response, self._rx.response, delay, self.carrier_frequency)
        shape = [-1, self.num_users, self.rx_array.num_ant, 1, *a.shape[2:]]
        return ops.reshape(a, shape), ops.reshape(tau, shape)

    def _clusters(self, batch_size: Size) -> tuple[Tensor, Tensor]:
        traced = self._of_links(batch_size)
        rays = traced.products(self._tx.response, self._rx.response)
        gain, tx, rx = (
            ops.reshape(part, [-1, self.num_users, self.num_paths, self.num_rays, *part.shape[2:]])
            for part in rays
        )
        a = ops.matmul(gain[..., None] * rx, tx, transpose_a=True)  # [..., paths, rx, tx]
        if traced.sight is not None:
            missing = traced.missing(rays, self._tx.response, self._rx.response)
            missing = ops.reshape(rays.gain[:, :1, None] * missing, ops.dims(a[:, :, :1]))
            a = ops.concat([a[:, :, :1] + missing, a[:, :, 1:]], 2)
        a = ops.transpose(a, [0, 1, 3, 4, 2])[:, :, :, None]
        tau = self.max_delay * ops.uniform(ops.dims(gain)[:3], self.rdtype)
        return a, tau[:, :, None]

    def get_config(self) -> dict[str, Any]:
        names = ["num_paths", "max_delay", "num_rays", "angular_spread", "uniform_in", "precision"]
        names += ["num_users", "distance", "carrier_frequency", "squint"]
        names += [f"{end}_{n}" for end in ("tx", "rx") for n in ("sector", "azimuth", "zenith")]
        arrays = {"tx_array": _as_data(self.tx_array), "rx_array": _as_data(self.rx_array)}
        return arrays | {name: getattr(self, name) for name in names}

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> "SalehValenzuela":
        return cls(**config | {name: _from_data(config[name]) for name in ("tx_array", "rx_array")})


class _Scatterers(Tables):
    """Where the paths of one end lie: in a box of (azimuth, zenith), or of (Ω across, Ω down)."""

    def __init__(
        self,
        end: str,
        array: Array,
        sector: Sector,
        omega: tuple[float, float],
        uniform_in: str | None,
        rdtype: DType,
        cdtype: DType,
    ) -> None:
        super().__init__()
        needs_angles = any(sector) or not isinstance(array, Geometry)
        self._in_angle = needs_angles or uniform_in == "angle"
        if needs_angles and uniform_in == "omega":
            remedy = f"{end} has an irregular array or a range of angles; give 'angle'"
            raise _checks.refuse("uniform_in", uniform_in, remedy)
        if self._in_angle and omega != (-1, 1):
            remedy = f"this is a range of Ω, and paths are uniform in angle; give {end}_azimuth"
            raise _checks.refuse(f"{end}_sector", omega, remedy)
        if isinstance(array, Geometry) and not self._in_angle:
            # In (y, z) of the direction, which Ω is proportional to.
            spacings = np.array([[array.horizontal_spacing], [array.vertical_spacing]])
            box = np.array([omega, (-1, 1)]) / (2 * spacings)
            spreads = np.ones(2)
        else:
            box = np.array(sector.within(array.sector))
            spreads = np.ptp(Sector().within(array.sector), axis=1) > 0
        self._box = ops.table(box.T, rdtype)
        self._spreads = ops.table(spreads * 1.0, rdtype)
        self.response = ArrayResponse(array, rdtype, cdtype)
        is_resolved = [True] * 3
        if isinstance(array, Geometry) and not self._in_angle:
            is_resolved = [False, array.cols > 1, array.rows > 1]
        self._is_resolved = ops.table(np.array(is_resolved, float), rdtype)

    def resolved(self, directions: Tensor) -> Tensor:
        """Return directions [..., 3] with a row's paths on the horizon, whatever their Ω down."""
        return directions * self._is_resolved

    def draw(self, batch: Size, num_paths: int, num_rays: int, spread: float) -> Tensor:
        """Directions [batch, num_paths·num_rays, 3]."""
        low = self._box[0]
        high = self._box[1]
        dtype = self._box.dtype
        places = low + (high - low) * ops.uniform([batch, num_paths, 1, 2], dtype)
        if spread:  # the difference of two exponentials is Laplacian, with a variance of 2
            one, other = ops.unstack(
                ops.log1p(-ops.uniform([2, batch, num_paths, num_rays, 2], dtype))
            )
            places = places + (one - other) * self._spreads * (spread / 2**0.5)
        first, second = ops.unstack(ops.reshape(places, [batch, num_paths * num_rays, 2]), axis=-1)
        if self._in_angle:
            return unit_vectors(first, second)
        return ops.stack([ops.zeros_like(first), first, second], -1)


def _sector(prefix: str, array: ArrayLike, azimuth: Range, zenith: Range) -> Sector:
    given = Sector.checked(azimuth, zenith, prefix)
    own = Sector()
    if hasattr(array, "levels"):
        own = array.sector
    return Sector(given.azimuth or own.azimuth, given.zenith or own.zenith)


def _as_data(array: Array) -> dict[str, Any]:
    tables = {name: [x.real.tolist(), x.imag.tolist()] for name, x in array.contents().items()}
    return tables or array.describe()


def _from_data(data: Any) -> ArrayLike:
    if not isinstance(data, dict):  # (rows, cols), as release 0.1.0 wrote
        return data
    if "response" in data:
        zenith, azimuth = np.transpose(data["angles"][0])
        return Measured(np.tensordot([1, 1j], data["response"], 1), azimuth, zenith)
    return Positioned(data["positions"][0]) if "positions" in data else Geometry(**data)
