"""Drawing from any Sionna channel model, or from ray-traced paths, in one way."""

import functools
import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any, SupportsFloat, TypeAlias, cast

import numpy as np

from sionna_hcb import _checks, _sionna
from sionna_hcb.arrays.plane_waves import PlaneWaves
from sionna_hcb.backend import inputs, ops
from sionna_hcb.backend.types import DType, Size, Tensor, TensorLike
from sionna_hcb.beamforming.multipath import Multipath
from sionna_hcb.channel import cir
from sionna_hcb.channel.band import Band
from sionna_hcb.channel.drawn import Drawn, Rays, Response, Taps, on_band, users_as_receivers
from sionna_hcb.channel.saleh_valenzuela import SalehValenzuela
from sionna_hcb.codebook.book import Codebook
from sionna_hcb.codebook.matching import check_arrays

# A Sionna channel model, the ray tracer's `Paths`, or a user's callable. Sionna has no types.
ForeignModel: TypeAlias = Any

# A drop of users: the arguments of a model's `set_topology`, in their order or by their names.
Drop: TypeAlias = Sequence[object] | Mapping[str, object]

# From a batch size to a drop. The size is an int, or a tensor in a graph, and a user's function
# may declare either.
Topology: TypeAlias = Callable[[Any], Drop]

FRESH_DROP = (
    'for new users in each call, give topology=lambda n: gen_single_sector_topology(n, 1, "umi")'
)


class Source:
    """A channel model to draw from, and what can be known of it before a draw.

    Args:
        model: the channel model, or the ray tracer's paths.
        dtype: the complex type of the draws.
        codebooks: the (tx, rx) codebooks whose arrays the model must have, or none.
        topology: what places new users before each draw of a system-level model.

    Attributes:
        is_traced: whether the model is the ray tracer's paths, which every draw repeats.
        has_topology: whether it is a system-level model, such as UMi.
    """

    def __init__(
        self,
        model: ForeignModel,
        dtype: DType,
        codebooks: Sequence[Codebook],
        topology: Topology | None = None,
    ) -> None:
        self.model = model
        self.topology = topology
        self._dtype = dtype
        self.is_traced = hasattr(model, "cir")
        self.has_topology = hasattr(model, "set_topology")
        if not callable(model) and not self.is_traced:
            raise _checks.refuse("channel_model", model, "give a Sionna ChannelModel or rt.Paths")
        if topology is not None and not self.has_topology:
            remedy = "only a system-level model, such as UMi, has one; leave it out"
            raise _checks.refuse("topology", topology, remedy)
        if topology is not None and not callable(topology):
            raise _checks.refuse("topology", type(topology).__name__, FRESH_DROP)
        self._scenario = _sionna.scenario(model)
        self._arrays = _sionna.arrays(model)
        if self._arrays and codebooks:
            check_arrays(self._arrays, codebooks)
        sizes = [int(each.num_ant) for each in codebooks or self._arrays]
        self._num_ant: Sequence[int | None] = sizes or [None, None]  # of (tx, rx), where known
        self._codebooks = codebooks
        self._waves = PlaneWaves()

    def warn_of_plane_waves(self, band: Band) -> None:
        """Warn if the plane-wave model is too rough for these arrays and this band.

        The band is checked now. The users' distances and the sampling rate are checked at each
        draw.
        """
        self._waves = PlaneWaves.of_model(self.model, [book.geometry for book in self._codebooks])
        self._waves.check(band.span)

    @property
    def keeps_users(self) -> bool:
        """Whether every draw is for the users that the caller last set."""
        return self.has_topology and self.topology is None

    @property
    def num_drops(self) -> int | None:
        """The batch size of the topology as it stands, or None if there is none."""
        users = getattr(self._scenario, "ut_loc", None)
        return None if users is None else users.shape[0]

    @property
    def num_users(self) -> int | None:
        """The number of receivers in a draw, or None if that is not known before one is made."""
        if isinstance(self.model, SalehValenzuela):
            return self.model.num_users
        has_one_link = type(self.model).__name__ in ("CDL", "TDL", "RayChannel")
        return 1 if has_one_link else None

    @property
    def num_rays(self) -> int | None:
        """The number of rays of a Saleh-Valenzuela model, or None for any other model.

        A model that has this number is also known to have a mean power of 1.
        """
        if isinstance(self.model, SalehValenzuela):
            return self.model.num_paths * self.model.num_rays
        return None

    @property
    def built_in_gains(self) -> list[str]:
        """The names of the gains that the model is known to multiply its unit mean power by."""
        known = {
            "path loss": self.is_traced or getattr(self._scenario, "pathloss_enabled", False),
            "shadow fading": getattr(self._scenario, "shadow_fading_enabled", False),
            "element gain": any(map(_sionna.has_directive_elements, self._arrays)),
        }
        return [name for name, present in known.items() if present]

    @property
    def is_uplink(self) -> bool:
        """Whether it is a system-level model whose direction is "uplink"."""
        return getattr(self._scenario, "direction", None) == "uplink"

    def of_users(self, batch_size: Size, band: Band, uplink: bool = False) -> Drawn:
        """Return a draw of one station's links, in the form that is the fastest.

        The users are on the receivers' axis, also if they send.
        """
        is_saleh_valenzuela = isinstance(self.model, SalehValenzuela)
        if band.is_narrow and is_saleh_valenzuela:
            return self._flat_rays(self.model, batch_size)
        taps = self(batch_size, band.num_time_steps, band.sampling_frequency)
        # Saleh-Valenzuela's users have independent links, which serve either direction.
        taps = users_as_receivers(taps, uplink and not is_saleh_valenzuela)
        channel = on_band(taps, band)
        if not band.is_narrow:
            return channel
        h = channel.for_pilots(band)  # at the carrier and the first time step
        num_users, _ = taps.devices()
        if num_users == 1:
            h = h[:, 0, :, 0, :, 0, 0]  # [batch, rx, tx]
        return Response(h, taps)

    def _flat_rays(self, model: SalehValenzuela, batch_size: Size) -> Rays | Response:
        """Draw flat channels: as rays if one user has few of them, and else as matrices."""
        gain, tx, rx = model.paths(batch_size)
        paths = Multipath(
            ops.cast(gain, self._dtype), ops.cast(tx, self._dtype), ops.cast(rx, self._dtype)
        )
        if model.num_users > 1:
            h = paths.matrix()[:, :, :, None, :, None, None]  # [batch, users, rx, 1, tx, 1, 1]
            return Response(h, paths)
        has_few_rays = paths.gain.shape[1] <= _checks.FEW_RAYS
        return Rays(paths) if has_few_rays else Response(paths.matrix(), paths)

    def __call__(
        self, batch_size: Size | None, num_time_steps: Size, sampling_frequency: TensorLike
    ) -> Taps:
        """Return a checked draw, whose numbers of devices and antennas are known while tracing."""
        draw = self._repeat_paths if self.is_traced else self._draw
        a, tau = draw(batch_size, num_time_steps, sampling_frequency)
        a, tau = cir.checked(a, tau, self._dtype)
        if batch_size is not None:
            self._warn_of_other_batch_size(inputs.count("batch_size", batch_size), a.shape[0])
        if self._waves.may_warn:
            self._check_waves(sampling_frequency)
        return Taps(self._with_known_sizes(a), tau)

    def _warn_of_other_batch_size(self, asked: Size, drawn: int | None) -> None:
        """Warn if the model is known to have drawn another number of examples than was asked."""
        if isinstance(asked, int) and drawn not in (None, asked):
            remedy = FRESH_DROP if self.keeps_users else "set the model's own batch size"
            _checks.warn(f"batch_size={asked} has no effect: the model draws {drawn}; {remedy}")

    def _check_waves(self, sampling_frequency: TensorLike | None) -> None:
        """Warn if the sampling rate or the nearest user breaks the plane-wave model.

        The sampling rate is taken as the bandwidth. Values that only a running graph knows are
        skipped.
        """
        given = 0.0 if sampling_frequency is None else sampling_frequency
        rate = ops.known(inputs.as_tensors("sampling_frequency", given))
        bandwidth = 0.0 if rate is None else float(rate)
        distances = None if self._scenario is None else ops.known(self._scenario.distance_3d)
        nearest = None if distances is None else float(distances.min())
        self._waves.check(bandwidth, nearest)

    def _draw(
        self, batch_size: Size | None, num_time_steps: Size, sampling_frequency: TensorLike
    ) -> tuple[TensorLike, TensorLike]:
        """Place new users if there is a `topology`, and return the model's unchecked (a, tau)."""
        if self.topology is not None:
            users = ops.call_foreign(self.topology, inputs.count("batch_size", batch_size))
            place_users(self.model, users)
        elif self._scenario is not None and self._scenario.ut_loc is None:
            remedy = f"call the model's set_topology, or {FRESH_DROP}"
            raise _checks.refuse("topology", None, remedy)
        results = ops.call_foreign(self.model, batch_size, num_time_steps, sampling_frequency)
        a, tau = results[:2]  # a model may return more
        return a, tau

    def _repeat_paths(
        self, batch_size: Size | None, num_time_steps: Size, sampling_frequency: TensorLike
    ) -> tuple[TensorLike, TensorLike]:
        """Return the (a, tau) of ray-traced paths, with a copy for each example."""
        a, tau = self.model.cir(
            sampling_frequency=float(cast(SupportsFloat, sampling_frequency)),  # one number
            num_time_steps=int(num_time_steps),
            out_type="numpy",
        )
        copies = inputs.count("batch_size", 1 if batch_size is None else batch_size)

        def repeated(values: np.ndarray) -> Tensor:
            return ops.tile(ops.constant(values)[None], [copies] + [1] * values.ndim)

        return repeated(a), repeated(tau)

    def _with_known_sizes(self, a: Tensor) -> Tensor:
        """Return `a` with static numbers of devices and antennas where they were unknown.

        Sionna's models can lose static shapes while they are traced. A graph checks these when it
        runs.
        """
        num_rx, num_tx = self._expected_devices()
        tx_ant, rx_ant = self._num_ant
        expected = [None, num_rx, rx_ant, num_tx, tx_ant, None, None]
        sizes = zip(a.shape, expected, strict=True)
        return ops.ensure_shape(a, [wanted if size is None else size for size, wanted in sizes])

    def _expected_devices(self) -> tuple[int | None, int | None]:
        """Return the number of receivers and of transmitters that a draw should have."""
        if self._scenario is None:
            return self.num_users or 1, 1
        users = self._scenario.ut_loc.shape[1]
        stations = self._scenario.bs_loc.shape[1]
        if self._scenario.direction == "downlink":
            return users, stations
        return stations, users


def place_users(model: ForeignModel, users: Drop) -> None:
    """Set a new topology on the model, and keep the earlier arguments that `users` omits.

    Sionna 2 must be reset first, or it keeps the first drop's sizes and indoor distances. So the
    earlier arguments are passed again.
    """
    positional = () if isinstance(users, Mapping) else tuple(users)
    named = dict(users) if isinstance(users, Mapping) else {}
    if hasattr(model, "reset_topology"):
        earlier = _sionna.topology_as_given(model)
        if earlier:
            names = inspect.signature(model.set_topology).parameters
            named.update(zip(names, positional, strict=False))
            named = _with_earlier_arguments(named, earlier)
            positional = ()
        model.reset_topology()
    ops.call_foreign(functools.partial(model.set_topology, **named), *positional)


def _with_earlier_arguments(new: Mapping[str, Any], earlier: Mapping[str, Any]) -> dict[str, Any]:
    """Fill in the arguments of Sionna's `set_topology` that are missing or None from earlier ones.

    If `ut_loc` changes its shape, only the Boolean ones are kept.
    """
    given = {name: value for name, value in new.items() if value is not None}
    if "ut_loc" in given and given["ut_loc"].shape != earlier["ut_loc"].shape:
        earlier = {name: value for name, value in earlier.items() if type(value) is bool}
    return {**earlier, **given}
