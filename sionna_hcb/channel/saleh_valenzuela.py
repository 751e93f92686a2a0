"""The paper's channel: a few paths, or clusters of rays, with random gains and directions."""

from collections.abc import Sequence
from typing import Any, TypeAlias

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
from sionna_hcb.codebook.book import Codebook
from sionna_hcb.design.patterns import interval

Range: TypeAlias = Sequence[float] | np.ndarray  # (low, high)

_ALL_OMEGA = (-1, 1)

# The arguments that a saved model holds as they are, beside the two arrays.
_SETTINGS = (
    "num_paths",
    "max_delay",
    "num_rays",
    "angular_spread",
    "uniform_in",
    "precision",
    "num_users",
    "distance",
    "carrier_frequency",
    "squint",
    "tx_sector",
    "tx_azimuth",
    "tx_zenith",
    "rx_sector",
    "rx_azimuth",
    "rx_zenith",
)


@serializable
class SalehValenzuela(ChannelModel):
    r"""The Saleh-Valenzuela channel model: a few paths, with random gains and directions.

    .. math::
        H = \frac{1}{\sqrt{L}} \sum_{l=1}^{L} \mu_l \, a_{rx,l} \, a_{tx,l}^T

    The sum is over all L rays, with the gains μ ~ CN(0, 1) and the arrays' responses a. By default
    each path is one ray, and its Ω is uniform on each axis, as in Chen, Qi and Li. With several
    rays it is the clustered model of El Ayach et al. (arXiv:1305.2460). The mean power of each pair
    of antennas is 1, and nothing changes with time.

    Args:
        tx_array: the transmit array, with one panel and one polarisation, or its codebook. Paths
            then lie in the codebook's sector, if it has one.
        rx_array: the receive array, likewise.
        num_paths: the number of paths, or clusters. By default it is 1.
        max_delay: the paths' delays are uniform from 0 to this, in seconds. With 0, the default,
            the channel is flat.
        tx_sector: the (low, high) of Ω, across the columns, in which paths depart. By default it is
            (-1, 1), which is all of it.
        rx_sector: the same for the Ω in which paths arrive.
        num_rays: the rays of each cluster, which share its delay. By default it is 1, and more need
            an `angular_spread`.
        angular_spread: the standard deviation of a ray's Laplacian angles around its cluster's,
            in radians, by default 0. In Ω, rays spread everywhere as they do at broadside.
        uniform_in: whether the clusters are uniform in "omega" or in "angle". An irregular array,
            or a range of angles, needs "angle", and then has it by default. Otherwise the default
            is "omega".
        tx_azimuth: the (low, high) of the clusters' azimuth of departure, in radians. By default
            it is all that the array tells apart.
        tx_zenith: the same for the zenith of departure.
        rx_azimuth: the same for the azimuth of arrival.
        rx_zenith: the same for the zenith of arrival.
        num_users: the number of receivers, each with paths of its own. By default it is 1. Several
            have an axis after the batch.
        distance: the (nearest, farthest) in metres between which a path's length is uniform, or
            one length for all. Its wave is then spherical at both ends. The first ray is a line of
            sight between upright arrays, with the exact distance between each pair of antennas.
            Each other ray is a product of two responses, as from a point scatterer. By default it
            is that of a codebook that has one, and otherwise the waves are plane.
        carrier_frequency: the carrier in Hz, which `distance` and `squint` need. By default it is
            that of a codebook that has a distance.
        squint: whether each ray has a delay of its own at each antenna. By default it has not.
        precision: "single" or "double". By default it is Sionna's `config.precision`.
        device: the PyTorch device under Sionna 2. By default it is Sionna's `config.device`.

    Example:
        >>> model = SalehValenzuela(16, 8, num_paths=3)
        >>> list(model.matrix(batch_size=5).shape)
        [5, 8, 16]
        >>> a, tau = model(batch_size=5)
        >>> list(a.shape), list(tau.shape)
        ([5, 1, 8, 1, 16, 3, 1], [5, 1, 1, 3])
    """

    def __init__(
        self,
        tx_array: ArrayLike,
        rx_array: ArrayLike,
        num_paths: int = 1,
        *,
        max_delay: float = 0.0,
        tx_sector: Range = (-1, 1),
        rx_sector: Range = (-1, 1),
        num_rays: int = 1,
        angular_spread: float = 0.0,
        uniform_in: str | None = None,
        tx_azimuth: Range | None = None,
        tx_zenith: Range | None = None,
        rx_azimuth: Range | None = None,
        rx_zenith: Range | None = None,
        num_users: int = 1,
        distance: float | Range | None = None,
        carrier_frequency: float | None = None,
        squint: bool = False,
        precision: str | None = None,
        device: str | None = None,
    ) -> None:
        super().__init__(precision, device)
        self.tx_array = one_panel(tx_array, "tx_array")
        self.rx_array = one_panel(rx_array, "rx_array")
        self.num_paths = _checks.integer("num_paths", num_paths, 1, _checks.MAX_PATHS)
        most_rays = _checks.MAX_PATHS // self.num_paths
        self.num_rays = _checks.integer("num_rays", num_rays, 1, most_rays)
        self.num_users = _checks.integer("num_users", num_users, 1, _checks.MAX_USERS)
        self.max_delay = _checks.real("max_delay", max_delay, 0, 1)
        self.angular_spread = _checks.real("angular_spread in radians", angular_spread, 0, 1.5)
        if self.num_rays > 1 and not self.angular_spread:
            raise _checks.refuse("num_rays", num_rays, "give the rays an angular_spread")

        if uniform_in:
            uniform_in = _checks.choice("uniform_in", uniform_in, ("omega", "angle"))
        self.uniform_in = uniform_in
        self.tx_sector = interval(tx_sector, "tx_sector")
        self.rx_sector = interval(rx_sector, "rx_sector")
        tx_angles = _range_of_angles("tx_", tx_array, tx_azimuth, tx_zenith)
        rx_angles = _range_of_angles("rx_", rx_array, rx_azimuth, rx_zenith)
        self.tx_azimuth, self.tx_zenith = tx_angles
        self.rx_azimuth, self.rx_zenith = rx_angles

        of_codebook = getattr(tx_array, "depth", None) or getattr(rx_array, "depth", None)
        self._set_distance(distance, carrier_frequency, of_codebook)
        self.squint = checked_squint(squint, self.carrier_frequency, (self.tx_array, self.rx_array))
        self._tx = _Scatterers(
            "tx", self.tx_array, tx_angles, self.tx_sector, uniform_in, self.rdtype, self.cdtype
        )
        self._rx = _Scatterers(
            "rx", self.rx_array, rx_angles, self.rx_sector, uniform_in, self.rdtype, self.cdtype
        )

    def _set_distance(
        self, distance: float | Range | None, carrier: float | None, of_codebook: Depth | None
    ) -> None:
        """Check and keep the distances and the carrier, which by default are a codebook's."""
        if of_codebook is not None:
            if distance is None:
                distance = of_codebook.nearest, of_codebook.farthest
            carrier = carrier or of_codebook.carrier_frequency
        self.carrier_frequency = carrier and checked_carrier(carrier)
        depth = Depth.checked(distance, carrier)
        self._depth = depth
        self.distance = None if depth is None else (depth.nearest, depth.farthest)
        if depth is not None:
            for array in (self.tx_array, self.rx_array):
                depth.check_outside(array.placed("distance"))

    @property
    def has_near_sight(self) -> bool:
        """Whether the first ray is a near line of sight, which can carry several streams."""
        return self._depth is not None and min(self.tx_array.num_ant, self.rx_array.num_ant) > 1

    @ops.entry_point
    def paths(self, batch_size: Size) -> Multipath:
        """Draw flat channels as their rays. A search is fastest on these, if they are few.

        A line of sight between two near arrays adds a term for each antenna of the smaller one.

        Args:
            batch_size: the number of examples to draw.

        Returns:
            The rays as a `Multipath`. With several users, each field has them after the batch.

        Example:
            >>> list(SalehValenzuela(16, 8, num_paths=3).paths(5).gain.shape)
            [5, 3]
        """
        paths = self._draw_rays(batch_size).paths(self._tx.response, self._rx.response)
        if self.num_users == 1:
            return paths

        def by_user(x: Tensor) -> Tensor:
            return ops.reshape(x, [-1, self.num_users, *x.shape[1:]])

        gain, tx, rx = paths
        return Multipath(by_user(gain), by_user(tx), by_user(rx))

    def matrix(self, batch_size: Size) -> Tensor:
        """Draw flat channels as matrices.

        Args:
            batch_size: the number of examples to draw.

        Returns:
            [batch, num_rx_ant, num_tx_ant], or with several users
            [batch, num_users, num_rx_ant, num_tx_ant].

        Example:
            >>> list(SalehValenzuela(16, 8, num_users=2).matrix(5).shape)
            [5, 2, 8, 16]
        """
        return self.paths(batch_size).matrix()

    @ops.entry_point
    def __call__(
        self,
        batch_size: Size,
        num_time_steps: Size = 1,
        sampling_frequency: TensorLike | None = None,
    ) -> tuple[Tensor, Tensor]:
        """Draw impulse responses in Sionna's layout, with a path for each cluster.

        Args:
            batch_size: the number of examples to draw.
            num_time_steps: the number of time steps, which are all the same. By default it is 1.
            sampling_frequency: the rate of the time steps in Hz. It has no effect.

        Returns:
            The gains `a`, [batch, num_users, num_rx_ant, 1, num_tx_ant, num_paths, num_time_steps],
            and the delays `tau` in seconds, [batch, num_users, 1, num_paths]. With `squint`, each
            ray is a path of its own, and `tau` has the first six axes of `a`.
        """
        a, tau = self._squinted(batch_size) if self.squint else self._clusters(batch_size)
        steps = inputs.count("num_time_steps", num_time_steps)
        return ops.tile(a[..., None], [1, 1, 1, 1, 1, 1, steps]), tau

    def _draw_rays(self, batch_size: Size) -> Traced:
        """Draw the rays of batch·users links. Those of one cluster are consecutive."""
        links = inputs.count("batch_size", batch_size) * self.num_users
        count = self.num_paths * self.num_rays
        re, im = ops.unstack(ops.normal([2, links, count], self.rdtype) / (2 * count) ** 0.5)
        departure = self._tx.draw(links, self.num_paths, self.num_rays, self.angular_spread)
        arrival = self._rx.draw(links, self.num_paths, self.num_rays, self.angular_spread)
        nearness = None if self._depth is None else self._draw_nearness(links, self._depth)
        sight = None
        if self.has_near_sight:
            is_first = ops.one_hot(ops.zeros([links], ops.int32), count, self.rdtype)
            first_departure = self._tx.resolved(departure[:, 0])
            first_arrival = self._rx.resolved(arrival[:, 0])
            sight = Sight.between_upright_arrays(is_first, first_departure, first_arrival)
        return Traced(ops.complex(re, im), departure, arrival, nearness, sight)

    def _draw_nearness(self, links: Size, depth: Depth) -> Tensor:
        """Draw each cluster's length, and return the wavelength over it, [links, all rays]."""
        shares = ops.uniform([links, self.num_paths, 1], self.rdtype)
        shares = ops.tile(shares, [1, 1, self.num_rays])
        shares = ops.reshape(shares, [links, self.num_paths * self.num_rays])
        metres = depth.nearest + (depth.farthest - depth.nearest) * shares
        return depth.wavelength / metres

    def _squinted(self, batch_size: Size) -> tuple[Tensor, Tensor]:
        """Draw each ray's gain and delay at each antenna, both [batch, users, rx, 1, tx, rays]."""
        assert self.carrier_frequency
        rays = self._draw_rays(batch_size)
        links = ops.dims(rays.gain)[0]
        cluster_delay = self.max_delay * ops.uniform([links, self.num_paths], self.rdtype)
        cluster_of_ray = [k // self.num_rays for k in range(rays.gain.shape[1])]
        delay = ops.take(cluster_delay, cluster_of_ray, axis=1)
        # [links, rx, tx, rays]
        a = rays.gains(self._tx.response, self._rx.response)
        tau = rays.delays(self._tx.response, self._rx.response, delay, self.carrier_frequency)
        shape = [-1, self.num_users, self.rx_array.num_ant, 1, *a.shape[2:]]
        return ops.reshape(a, shape), ops.reshape(tau, shape)

    def _clusters(self, batch_size: Size) -> tuple[Tensor, Tensor]:
        """Draw the clusters' gains, [batch, users, rx, 1, tx, paths], and their delays."""
        traced = self._draw_rays(batch_size)
        rays = traced.products(self._tx.response, self._rx.response)

        def by_cluster(x: Tensor) -> Tensor:
            return ops.reshape(x, [-1, self.num_users, self.num_paths, self.num_rays, *x.shape[2:]])

        gain = by_cluster(rays.gain)
        tx = by_cluster(rays.tx_response)
        rx = by_cluster(rays.rx_response)
        a = ops.matmul(gain[..., None] * rx, tx, transpose_a=True)  # [batch, users, paths, rx, tx]
        if traced.sight is not None:  # which is the first ray of the first cluster
            missing = traced.missing(rays, self._tx.response, self._rx.response)
            first_cluster = a[:, :, :1]
            missing = ops.reshape(rays.gain[:, :1, None] * missing, ops.dims(first_cluster))
            a = ops.concat([first_cluster + missing, a[:, :, 1:]], 2)
        a = ops.transpose(a, [0, 1, 3, 4, 2])  # [batch, users, rx, tx, paths]
        tau = self.max_delay * ops.uniform(ops.dims(gain)[:3], self.rdtype)  # [batch, users, paths]
        return a[:, :, :, None], tau[:, :, None]  # each with an axis for the one transmitter

    def get_config(self) -> dict[str, Any]:
        """Return the model's arguments in a form that JSON can hold, so that Keras can save it."""
        arrays = {"tx_array": _as_data(self.tx_array), "rx_array": _as_data(self.rx_array)}
        return arrays | {name: getattr(self, name) for name in _SETTINGS}

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> "SalehValenzuela":
        """Make a model again from its saved arguments.

        Args:
            config: what `get_config` returned.

        Example:
            >>> config = SalehValenzuela(16, 8, num_paths=3).get_config()
            >>> SalehValenzuela.from_config(config).num_paths
            3
        """
        arguments = dict(config)
        arguments["tx_array"] = _from_data(config["tx_array"])
        arguments["rx_array"] = _from_data(config["rx_array"])
        return cls(**arguments)


class _Scatterers(Tables):
    """Where the paths of one end lie: in a box of (azimuth, zenith), or of (Ω across, Ω down).

    Attributes:
        response: the response of this end's array.
    """

    def __init__(
        self,
        end: str,
        array: Array,
        angles: Sector,
        omega: tuple[float, float],
        uniform_in: str | None,
        rdtype: DType,
        cdtype: DType,
    ) -> None:
        super().__init__()
        needs_angles = any(angles) or not isinstance(array, Geometry)
        self._in_angle = needs_angles or uniform_in == "angle"
        if needs_angles and uniform_in == "omega":
            remedy = f"{end} has an irregular array or a range of angles; give 'angle'"
            raise _checks.refuse("uniform_in", uniform_in, remedy)
        if self._in_angle and omega != _ALL_OMEGA:
            remedy = f"this is a range of Ω, and paths are uniform in angle; give {end}_azimuth"
            raise _checks.refuse(f"{end}_sector", omega, remedy)

        # `box` has the (low, high) of each of the two coordinates. Rays spread along those that
        # `can_spread` marks, and `is_resolved` marks the parts (x, y, z) of a direction that count.
        if isinstance(array, Geometry) and not self._in_angle:
            # In (y, z) of the direction, which Ω is proportional to.
            spacings = np.array([[array.horizontal_spacing], [array.vertical_spacing]])
            box = np.array([omega, _ALL_OMEGA]) / (2 * spacings)
            can_spread = np.array([True, True])
            is_resolved = [False, array.cols > 1, array.rows > 1]
        else:
            box = np.array(angles.within(array.sector))
            can_spread = np.ptp(Sector().within(array.sector), axis=1) > 0
            is_resolved = [True, True, True]
        self._box = ops.table(box.T, rdtype)
        self._spreads = ops.table(can_spread.astype(float), rdtype)
        self.response = ArrayResponse(array, rdtype, cdtype)
        self._is_resolved = ops.table(np.array(is_resolved, float), rdtype)

    def resolved(self, directions: Tensor) -> Tensor:
        """Return directions [..., 3] with 0 for the parts that the array does not resolve.

        That puts the paths of a single row on the horizon, whatever their Ω down.
        """
        return directions * self._is_resolved

    def draw(self, batch: Size, num_paths: int, num_rays: int, spread: float) -> Tensor:
        """Draw directions, [batch, num_paths·num_rays, 3]. Those uniform in Ω have 0 for x."""
        low = self._box[0]
        high = self._box[1]
        dtype = self._box.dtype
        places = low + (high - low) * ops.uniform([batch, num_paths, 1, 2], dtype)
        if spread:
            # The difference of two exponentials is Laplacian, with a variance of 2.
            uniform = ops.uniform([2, batch, num_paths, num_rays, 2], dtype)
            one, other = ops.unstack(ops.log1p(-uniform))
            places = places + (one - other) * self._spreads * (spread / 2**0.5)
        places = ops.reshape(places, [batch, num_paths * num_rays, 2])
        if self._in_angle:
            azimuth, zenith = ops.unstack(places, axis=-1)
            return unit_vectors(azimuth, zenith)
        y, z = ops.unstack(places, axis=-1)
        return ops.stack([ops.zeros_like(y), y, z], -1)


def _range_of_angles(
    prefix: str, array: ArrayLike, azimuth: Range | None, zenith: Range | None
) -> Sector:
    """Check one end's ranges of angles, and fill in a codebook's own for any that is left out."""
    given = Sector.checked(azimuth, zenith, prefix)
    own = array.sector if isinstance(array, Codebook) else Sector()
    return Sector(given.azimuth or own.azimuth, given.zenith or own.zenith)


def _as_data(array: Array) -> dict[str, Any]:
    """Return an array as JSON can hold it: its tables as [real, imaginary], or its description."""
    tables = {name: [x.real.tolist(), x.imag.tolist()] for name, x in array.contents().items()}
    return tables or array.describe()


def _from_data(data: Any) -> ArrayLike:
    """Return the array that `_as_data` wrote as JSON."""
    if not isinstance(data, dict):  # (rows, cols), as release 0.1.0 wrote
        return data
    if "response" in data:
        angles, _ = data["angles"]  # which are real
        zenith, azimuth = np.transpose(angles)
        response = np.tensordot([1, 1j], data["response"], 1)  # real + j·imaginary
        return Measured(response, azimuth, zenith)
    if "positions" in data:
        positions, _ = data["positions"]
        return Positioned(positions)
    return Geometry(**data)
