"""Drawing from any Sionna channel model, or from ray-traced paths, in one way."""

import functools
import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from sionna_hcb import _checks, _sionna
from sionna_hcb.arrays.plane_waves import PlaneWaves
from sionna_hcb.backend import inputs, ops
from sionna_hcb.backend.types import DType, Size, Tensor, TensorLike
from sionna_hcb.beamforming.multipath import Multipath
from sionna_hcb.channel import cir
from sionna_hcb.channel.band import Band
from sionna_hcb.channel.drawn import Drawn, Rays, Response, Taps, on_band, users_as_receivers
from sionna_hcb.channel.saleh_valenzuela import SalehValenzuela
from sionna_hcb.codebook.matching import check_arrays

# From a batch size to the arguments of set_topology, in their order or by their names.
Topology = Callable[[Any], Sequence[Any] | Mapping[str, Any]]

FRESH_DROP = (
    'for new users in each call, give topology=lambda n: gen_single_sector_topology(n, 1, "umi")'
)


class Source:
    """A channel model that fits the (tx, rx) codebooks, if any, and what can be known of it."""

    def __init__(
        self, model: Any, dtype: DType, codebooks: Sequence[Any], topology: Topology | None = None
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
        self._num_ant: list[Any] = sizes or [None, None]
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
        """The batch size of the topology as it stands."""
        users = getattr(self._scenario, "ut_loc", None)
        return None if users is None else users.shape[0]

    @property
    def num_users(self) -> int | None:
        """The receivers of a draw, if that is known before one is made."""
        if isinstance(self.model, SalehValenzuela):
            return self.model.num_users
        return 1 if type(self.model).__name__ in ("CDL", "TDL", "RayChannel") else None

    @property
    def num_rays(self) -> int | None:
        """The rays of a Saleh-Valenzuela model, or None for any other model.

        A model that has this number is also known to have a mean power of 1.
        """
        model = self.model
        return model.num_paths * model.num_rays if isinstance(model, SalehValenzuela) else None

    @property
    def built_in_gains(self) -> list[str]:
        """What the model is known to multiply its unit mean power by."""
        known = {
            "path loss": self.is_traced or getattr(self._scenario, "pathloss_enabled", False),
            "shadow fading": getattr(self._scenario, "shadow_fading_enabled", False),
            "element gain": any(map(_sionna.has_directive_elements, self._arrays)),
        }
        return [name for name, present in known.items() if present]

    @property
    def is_uplink(self) -> bool:
        """Whether it is a system-level model that says so."""
        return getattr(self._scenario, "direction", None) == "uplink"

    def of_users(self, batch_size: Size, band: Band, uplink: bool = False) -> Drawn:
        """Return a draw of one station's links, in the form that is the fastest.

        The users are on the receivers' axis, also if they send.
        """
        if band.is_narrow and isinstance(self.model, SalehValenzuela):
            paths = self.model.paths(batch_size)
            paths = Multipath(*(ops.cast(part, self._dtype) for part in paths))
            if self.model.num_users > 1:
                return Response(paths.matrix()[:, :, :, None, :, None, None], paths)
            is_few = paths.gain.shape[1] <= _checks.FEW_RAYS
            return Rays(paths) if is_few else Response(paths.matrix(), paths)
        taps = self(batch_size, band.num_time_steps, band.sampling_frequency)
        # Saleh-Valenzuela's users have independent links, which serve either direction.
        taps = users_as_receivers(taps, uplink and not isinstance(self.model, SalehValenzuela))
        users = taps.devices()[0]
        if not band.is_narrow:
            return on_band(taps, band)
        h = on_band(taps, band).for_pilots(band)
        return Response(h[:, 0, :, 0, :, 0, 0] if users == 1 else h, taps)

    def __call__(
        self, batch_size: Size, num_time_steps: Size, sampling_frequency: TensorLike
    ) -> Taps:
        """A checked draw, whose numbers of devices and antennas are known while tracing."""
        draw = self._repeat_paths if self.is_traced else self._draw
        a, tau = draw(batch_size, num_time_steps, sampling_frequency)
        a, tau = cir.checked(a, tau, self._dtype)
        asked = None if batch_size is None else inputs.count("batch_size", batch_size)
        if isinstance(asked, int) and a.shape[0] not in (None, asked):
            remedy = FRESH_DROP if self.keeps_users else "set the model's own batch size"
            message = f"batch_size={asked} has no effect: the model draws {a.shape[0]}; {remedy}"
            _checks.warn(message)
        if self._waves.may_warn:
            self._check_waves(sampling_frequency)
        return Taps(self._with_known_sizes(a), tau)

    def _check_waves(self, sampling_frequency: TensorLike) -> None:
        """Warn if the sampling rate or the nearest user breaks the plane-wave model.

        The sampling rate is taken as the bandwidth. Values that only a running graph knows are
        skipped.
        """
        given = 0.0 if sampling_frequency is None else sampling_frequency
        rate = ops.known(inputs.as_tensors("sampling_frequency", given))
        distances = None if self._scenario is None else ops.known(self._scenario.distance_3d)
        nearest = None if distances is None else float(distances.min())
        self._waves.check(0.0 if rate is None else float(rate), nearest)

    def _draw(self, batch_size: Size, num_time_steps: Size, sampling_frequency: TensorLike) -> Any:
        if self.topology is not None:
            users = ops.call_foreign(self.topology, inputs.count("batch_size", batch_size))
            place_users(self.model, users)
        elif self._scenario is not None and self._scenario.ut_loc is None:
            remedy = f"call the model's set_topology, or {FRESH_DROP}"
            raise _checks.refuse("topology", None, remedy)
        return ops.call_foreign(self.model, batch_size, num_time_steps, sampling_frequency)[:2]

    def _repeat_paths(
        self, batch_size: Size, num_time_steps: Size, sampling_frequency: TensorLike
    ) -> Any:
        traced = self.model.cir(
            sampling_frequency=float(sampling_frequency),
            num_time_steps=int(num_time_steps),
            out_type="numpy",
        )
        copies = inputs.count("batch_size", 1 if batch_size is None else batch_size)
        return [ops.tile(ops.constant(part)[None], [copies] + [1] * part.ndim) for part in traced]

    def _with_known_sizes(self, a: Tensor) -> Tensor:
        """Return `a` with static numbers of devices and antennas where they were unknown.

        Sionna's models can lose static shapes while they are traced. A graph checks these when it
        runs.
        """
        num_rx, num_tx = self.num_users or 1, 1
        if self._scenario is not None:
            users = self._scenario.ut_loc.shape[1]
            stations = self._scenario.bs_loc.shape[1]
            downlink = self._scenario.direction == "downlink"
            num_rx, num_tx = (users, stations) if downlink else (stations, users)
        tx_ant, rx_ant = self._num_ant
        expected = [None, num_rx, rx_ant, num_tx, tx_ant, None, None]
        sizes = zip(a.shape, expected, strict=True)
        return ops.ensure_shape(a, [wanted if size is None else size for size, wanted in sizes])


def place_users(model: Any, users: Sequence[Tensor] | Mapping[str, Tensor]) -> None:
    """Set a new topology on the model, and keep the earlier arguments that `users` omits.

    Sionna 2 must be reset first, or it keeps the first drop's sizes and indoor distances. The
    earlier arguments are then passed again, but only the Boolean ones if `ut_loc` changes shape.
    """
    args, named = ((), dict(users)) if isinstance(users, Mapping) else (tuple(users), {})
    if hasattr(model, "reset_topology"):
        if before := _sionna.topology_as_given(model):
            named |= zip(inspect.signature(model.set_topology).parameters, args, strict=False)
            args = ()
            named = {name: value for name, value in named.items() if value is not None}
            if named.get("ut_loc", before["ut_loc"]).shape != before["ut_loc"].shape:
                before = {name: value for name, value in before.items() if type(value) is bool}
            named = before | named
        model.reset_topology()
    ops.call_foreign(functools.partial(model.set_topology, **named), *args)
