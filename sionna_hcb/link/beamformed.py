"""Any Sionna channel, seen between RF ports after beam training."""

import dataclasses
import numbers
from typing import TYPE_CHECKING, Any, overload

import numpy as np

from sionna_hcb import _checks, _sionna
from sionna_hcb.backend import inputs, ops
from sionna_hcb.backend.base import Adjustable, ChannelModel
from sionna_hcb.backend.layout import axes
from sionna_hcb.backend.types import Size, Tensor, TensorLike
from sionna_hcb.channel import cir
from sionna_hcb.channel.band import NUM_PILOT_SUBCARRIERS, Band
from sionna_hcb.channel.drawn import Drawn, Response, Taps, on_band
from sionna_hcb.channel.errors import Errors, checked_errors
from sionna_hcb.channel.source import Source, Topology
from sionna_hcb.choosers.choice import SearchResult, Service, Situation
from sionna_hcb.choosers.given import Chooses, as_chooser
from sionna_hcb.choosers.partners import Association
from sionna_hcb.codebook.tree import most_beams
from sionna_hcb.pilots.reading import check_antennas
from sionna_hcb.search.tracker import BeamTracker

if TYPE_CHECKING:
    from sionna.phy.channel import ChannelModel as SionnaChannelModel
    from sionna.phy.ofdm import ResourceGrid
    from sionna.rt import Paths

MAX_SYMBOL_RATE = 1e6  # of NR's OFDM; a channel sampled faster is taken for a time channel
SERVING = "serving"


class BeamformedChannel(ChannelModel):
    r"""A channel model whose antennas are the RF ports of a hybrid transmitter and receiver.

    Wrap any Sionna channel model in it, and the rest of a Sionna link runs behind trained beams.
    Each path's matrix A becomes

    .. math::

        A_\text{ports} = W^H A F,

    where F and W hold the trained beams as columns. Each draw trains the beams with noisy pilots at
    its first time step, and keeps them to its last.

    A device has a port for each sub-array, each partner that it serves and each beam, the beam
    counting fastest. The ports are orthonormal, so white noise at the ports is exact, and power
    at the ports is the radiated power. A beam that repeats an earlier one leaves its port silent.

    Leave `normalize_channel` off in the Sionna blocks that use this model, since normalising after
    beamforming erases the array gain. XLA is the faster mode on CDL, but not on one path.

    Args:
        channel_model: a Sionna `ChannelModel`, or the `Paths` of `sionna.rt`.
        search: what chooses the beams. It also sets the precision. It is one of these:

            - A search, such as `HierarchicalSearch`, or a `SparseEstimator`.
            - A `BeamTracker`. Each draw is a new channel, so it follows beams only through
              `beamform`, and otherwise uses its search.
            - A function such as `lambda h: hybrid_weights(h, 2, 4)`, which gets the true channel on
              the pilots' subcarriers. Its RF chains are then the ports.
            - Your own `method`, called with two codebooks. If it gives digital stages, its streams
              are the ports.

        resource_grid: a Sionna `ResourceGrid`, which gives the band. By default there is none, and
            pilots see the carrier alone.
        pilot_no: the noise variance of the training pilots at each receive antenna, as one number.
            It can be set again at any time, inside a graph too, with no retracing.
        num_pilot_subcarriers: how many subcarriers, spread over the grid, carry each pilot. The
            default is 8.
        normalize: True scales each link to unit mean power per pair of antennas, before training.
            That makes an interfering cell as loud as the serving one. "serving" scales all links of
            a receiver by its serving link, or by the mean of several, and so keeps their ratios.
            The mean is over the grid's subcarriers, or without a grid over a band as wide as the
            call's `sampling_frequency`, which suits a `TimeChannel`. The default is False.
        rx_tx_association: [num_rx, num_tx], 1 where a pair aims beams at each other and otherwise
            0, like the table of Sionna's `StreamManagement`. It is needed only with several devices
            at both ends; by default all pairs are served. Cells may have unequal numbers of users,
            and a smaller cell's last ports are then silent.
        topology: for UMi, UMa and RMa, a function from the batch size to the arguments of
            `set_topology`, which then drops new users in each call. By default, the users and the
            batch size are those that you last set.
        errors: `HardwareErrors`, or a list of them, which act after `normalize`. By default there
            are none.

    Example:
        >>> import sionna_hcb as hcb
        >>> search = hcb.HierarchicalSearch(hcb.design_codebook(8), hcb.design_codebook(4))
        >>> channel = hcb.BeamformedChannel(hcb.SalehValenzuela(8, 4), search, pilot_no=0.1)
        >>> a, tau = channel(batch_size=5, num_time_steps=1, sampling_frequency=1e6)
        >>> list(a.shape)  # one port at each end
        [5, 1, 1, 1, 1, 1, 1]
    """

    def __init__(
        self,
        channel_model: "SionnaChannelModel | Paths",
        search: Chooses,
        resource_grid: "ResourceGrid | None" = None,
        *,
        pilot_no: TensorLike,
        num_pilot_subcarriers: int = NUM_PILOT_SUBCARRIERS,
        normalize: bool | str = False,
        rx_tx_association: TensorLike | None = None,
        topology: Topology | None = None,
        errors: Errors = None,
    ) -> None:
        if search is None:
            raise _checks.refuse("search", None, "give a search, as HierarchicalSearch(tx, rx)")
        num_pilot_subcarriers = _checks.integer("num_pilot_subcarriers", num_pilot_subcarriers)
        band = Band()
        if resource_grid is not None:
            band = Band.of_grid(resource_grid, num_pilot_subcarriers)
        band = dataclasses.replace(band, carrier_frequency=_sionna.carrier_frequency(channel_model))
        chooser = as_chooser(search, band)
        super().__init__(**chooser.ends.options)

        self.channel_model = channel_model
        self._chooser = chooser
        self.tracker = search if isinstance(search, BeamTracker) else None
        self.search = search if self.tracker is None else self.tracker.search
        self._source = Source(channel_model, self.cdtype, chooser.ends.codebooks, topology)
        self._source.warn_of_plane_waves(band)
        self.errors = checked_errors(errors)
        if isinstance(normalize, str):
            normalize = _checks.choice("normalize", normalize, [SERVING])
        self.normalize = normalize

        self._has_grid = resource_grid is not None
        self._num_streams = 1 if resource_grid is None else int(resource_grid.num_streams_per_tx)
        self._band = band
        self.pilot_frequencies = np.array(band.pilot_frequencies)
        if not self._has_grid and num_pilot_subcarriers not in (1, NUM_PILOT_SUBCARRIERS):
            _checks.warn("num_pilot_subcarriers has no effect without a resource_grid; give one")

        self._association = _checked_association(rx_tx_association, normalize)
        self._beams: SearchResult = None
        self._pilot_no = Adjustable(self.rdtype)
        self.pilot_no = pilot_no

    @property
    def pilot_no(self) -> Tensor:
        """The noise variance of the training pilots, a scalar. Setting it causes no retracing.

        Example:
            >>> import sionna_hcb as hcb
            >>> search = hcb.HierarchicalSearch(hcb.design_codebook(8), hcb.design_codebook(4))
            >>> channel = hcb.BeamformedChannel(hcb.SalehValenzuela(8, 4), search, pilot_no=0.1)
            >>> channel.pilot_no = 0.5
            >>> float(channel.pilot_no)
            0.5
        """
        return self._pilot_no.read()

    @pilot_no.setter
    @ops.entry_point
    def pilot_no(self, value: TensorLike) -> None:
        no = inputs.as_tensors("pilot_no", value)
        if any(size != 1 for size in no.shape):
            remedy = "give one value; beamform takes one for each example"
            raise inputs.refuse_shape("pilot_no", no, remedy)
        checked = inputs.noise_level("pilot_no", no, 1, self.rdtype)  # [1]
        self._pilot_no.assign(checked[0])

    @property
    def beams(self) -> SearchResult:
        """What the search returned in the draw just made. In a graph, read it in that graph.

        Example:
            >>> import sionna_hcb as hcb
            >>> search = hcb.HierarchicalSearch(hcb.design_codebook(8), hcb.design_codebook(4))
            >>> channel = hcb.BeamformedChannel(hcb.SalehValenzuela(8, 4), search, pilot_no=0.1)
            >>> a, tau = channel(5, 1, 1e6)
            >>> list(channel.beams.tx_beam.shape)  # [batch, num_rx, num_tx, ports]
            [5, 1, 1, 1]
        """
        if self._beams is None or _is_stale(self._beams):
            raise RuntimeError(
                "beams: no draw was made here; read it after the channel's call, inside the same "
                "tf.function, and return it from there"
            )
        return self._beams

    @overload
    def __call__(
        self,
        batch_size: Size | None = None,
        num_time_steps: Size = 1,
        sampling_frequency: Tensor | float = 1.0,
    ) -> tuple[Tensor, Tensor]: ...

    @overload
    def __call__(
        self, num_time_steps: Size, sampling_frequency: Tensor | float, /
    ) -> tuple[Tensor, Tensor]: ...

    @ops.entry_point
    def __call__(self, *args: Any, **kwargs: Any) -> tuple[Tensor, Tensor]:
        """Draw channels, train the beams on them, and return their response between the ports.

        Around UMi, UMa or RMa the batch size may be left out, as it may there:
        `channel(14, 1e6)` asks for 14 time steps. To leave no doubt, name the arguments.

        Args:
            *args: `batch_size`, `num_time_steps` and `sampling_frequency`, the arguments of any
                Sionna channel model. By default there is one time step, and the frequency is 1 Hz.
            **kwargs: the same arguments, by name.

        Returns:
            The paths' gains `a`, [batch, num_rx, rx ports, num_tx, tx ports, paths, time steps],
            and their delays `tau`, [batch, num_rx, num_tx, paths], in seconds. If antennas or
            weights have delays of their own, there is a tap for each of the grid's subcarriers. The
            response is then exact on those subcarriers, so use it with `OFDMChannel`.

        Example:
            >>> import sionna_hcb as hcb
            >>> search = hcb.HierarchicalSearch(hcb.design_codebook(8), hcb.design_codebook(4))
            >>> model = hcb.SalehValenzuela(8, 4, num_paths=3)
            >>> a, tau = hcb.BeamformedChannel(model, search, pilot_no=0.1)(5, 1, 1e6)
            >>> list(tau.shape)
            [5, 1, 1, 3]
        """
        if self._lacks_batch_size(args, kwargs):
            return self._draw(None, *args, **kwargs)
        return self._draw(*args, **kwargs)

    def _lacks_batch_size(self, args: tuple[TensorLike, ...], kwargs: dict[str, object]) -> bool:
        """Return whether a call's first argument is `num_time_steps`, and not the batch size.

        Only UMi, UMa and RMa allow that, and only in the forms (x, y) and (x,
        sampling_frequency=y). In the first form, a y that is no integer is a frequency, so x is
        `num_time_steps`. Otherwise x is `num_time_steps` only if the topology is fixed, and x is an
        integer other than its batch size.
        """
        names_frequency = len(args) == 1 and kwargs.keys() == {"sampling_frequency"}
        has_two_positional = len(args) == 2 and not kwargs
        if not self._source.has_topology or not (names_frequency or has_two_positional):
            return False
        if has_two_positional:
            second = inputs.as_tensors("sampling_frequency", args[1])
            if not ops.is_integer(second):
                return True
        first = args[0]
        if self._source.topology or not isinstance(first, numbers.Integral):
            return False
        if first == self._source.num_drops:
            if names_frequency and first != 1:
                _checks.warn(
                    f"the first argument, {first}, is read as the batch size, which it equals; "
                    "Sionna's model reads it as num_time_steps, so name it, or give all three"
                )
            return False
        if has_two_positional:
            _checks.warn(
                f"{args} is read as (num_time_steps, sampling_frequency), as Sionna's model reads "
                "it; write the frequency as a float, or give the batch size first of three"
            )
        return True

    def _draw(
        self,
        batch_size: Size | None = None,
        num_time_steps: Size = 1,
        sampling_frequency: Tensor | float = 1.0,
    ) -> tuple[Tensor, Tensor]:
        """Draw from the model and beamform, keeping the search's result for `beams`."""
        a, tau = self._source(batch_size, num_time_steps, sampling_frequency)
        is_symbol_rate = (
            isinstance(sampling_frequency, float) and 1 < sampling_frequency < MAX_SYMBOL_RATE
        )
        has_several_paths = a.shape[5] != 1
        if self.normalize and not self._has_grid and is_symbol_rate and has_several_paths:
            _checks.warn(
                f"normalize=True has no resource_grid, so it averages over {sampling_frequency:g} "
                "Hz only; for an OFDM channel, give the grid"
            )
        bandwidth = 0.0 if sampling_frequency is None else sampling_frequency
        a, tau, beams = self.beamform(a, tau, bandwidth=bandwidth)
        self._beams = beams
        return a, tau

    @ops.entry_point
    def beamform(
        self,
        a: TensorLike,
        tau: TensorLike,
        pilot_no: TensorLike | None = None,
        *,
        bandwidth: TensorLike = 0.0,
        beams: SearchResult = None,
        scheduled: TensorLike | None = None,
    ) -> tuple[Tensor, Tensor, SearchResult]:
        """Train the beams on an impulse response of your own, and return it between the ports.

        Use this to keep or track beams from slot to slot, and to schedule users.

        Args:
            a: the paths' gains, [batch, num_rx, num_rx_ant, num_tx, num_tx_ant, paths, time steps].
                The batch axis may be missing, as it is from `Paths.cir`.
            tau: the paths' delays in seconds, [batch, num_rx, num_tx, paths], or with the axes of
                the antennas too.
            pilot_no: the noise variance of the pilots, one value or [batch]. By default it is the
                model's `pilot_no`.
            bandwidth: the band in Hz over which `normalize` averages if there is no grid. The
                default, 0, is the carrier alone.
            beams: what an earlier call returned. A `BeamTracker` starts from those beams, and any
                other search keeps them without training. By default the beams are trained anew.
            scheduled: [batch, num_rx] or [batch, num_rx, num_tx], 1 for those who are served now.
                A station's ports are then theirs, in their order, and the rest are silent. So a
                cell may have more users than RF chains. An idle user keeps its own beam, so in an
                uplink it must send zeros. By default all are served.

        Returns:
            The gains `a` with ports in place of antennas, their delays `tau`, and what the search
            returned.

        Example:
            >>> import sionna_hcb as hcb
            >>> model = hcb.SalehValenzuela(8, 4)
            >>> search = hcb.HierarchicalSearch(hcb.design_codebook(8), hcb.design_codebook(4))
            >>> channel = hcb.BeamformedChannel(model, search, pilot_no=0.1)
            >>> a, tau = model(5, 1, 1e6)
            >>> a_ports, tau_ports, beams = channel.beamform(a, tau)
            >>> a_again, _, _ = channel.beamform(a, tau, beams=beams)  # with no pilots
            >>> np.allclose(a_again, a_ports)
            True
        """
        a, tau = cir.checked(a, tau, self.cdtype)
        taps = Taps(a, tau)
        if taps.tau.ndim == 6:
            self._check_grid("antennas have delays of their own")
        channel = on_band(taps, self._band)
        self._check_antennas(taps)
        served = self._served(num_rx=a.shape[1], num_tx=a.shape[3])
        if self.normalize:
            serving = served if self.normalize == SERVING else None
            channel = channel.normalized(self._band_to_normalize_on(bandwidth), serving)
        channel = channel.with_errors(self.errors)

        no = self.pilot_no if pilot_no is None else pilot_no
        situation = Situation(channel.for_pilots(self._band), no, origin=taps)
        if beams is None:  # each pair of devices chooses for itself
            choice = self._chooser.choose(situation, Service(num_streams=None))
        else:
            choice = self._chooser.follow(situation, beams)

        pairs = Association.of(served)
        if scheduled is not None:
            pairs = self._scheduled_pairs(scheduled, served, pairs)
        ports = self._chooser.ends.behind(channel, choice, pairs, self._band)
        a_ports, tau_ports = self._as_impulse_response(ports)
        self._warn_of_few_ports(inputs.shape(a_ports)[4])
        return a_ports, tau_ports, choice.result

    def _warn_of_few_ports(self, num_tx_ports: int | None) -> None:
        """Warn if the grid has more streams than a transmitter has ports.

        Sionna would add the streams up on a single port, and raise no error.
        """
        if num_tx_ports is not None and num_tx_ports < self._num_streams:
            _checks.warn(
                f"resource_grid has num_streams_per_tx={self._num_streams}, but a transmitter has "
                f"only {num_tx_ports} of the ports that they need; give the search "
                f"num_ports={self._num_streams} or more"
            )

    def _check_antennas(self, taps: Taps) -> None:
        """Check that the channel has the antennas of the codebooks, if there are any."""
        if self._chooser.ends.codebooks:
            tx, rx = self._chooser.ends.codebooks
            size = axes(taps.a)
            check_antennas("the channel", (size.rx_ant, size.tx_ant), tx.geometry, rx.geometry)

    def _check_grid(self, cause: str) -> None:
        """Check that there is a resource grid, which is needed for this cause."""
        if not self._has_grid:
            remedy = f"{cause}, so the ports' channel is exact on given subcarriers alone; give one"
            raise _checks.refuse("resource_grid", None, remedy)

    def _as_impulse_response(self, ports: Drawn) -> tuple[Tensor, Tensor]:
        """Return `a` and `tau`. A frequency response becomes a tap for each subcarrier."""
        if isinstance(ports, Response):
            self._check_grid("the weights have delays")
            return cir.as_taps(ports.h, self._band.frequencies)
        assert isinstance(ports, Taps)
        return ports.a, ports.tau

    def _scheduled_pairs(
        self, scheduled: TensorLike, served: list[list[bool]], pairs: Association
    ) -> Association:
        """Return the association restricted to the pairs that are scheduled in each example.

        A schedule that gives a device more partners than its RF chains can serve is refused.
        """
        ends = self._chooser.ends
        now = inputs.as_tensors("scheduled", scheduled)
        if not ends.codebooks:
            raise _checks.refuse("scheduled", "given", "a function chooses its users itself")
        num_rx, num_tx = len(served), len(served[0])
        if inputs.shape(now)[1:] not in ((num_rx,), (num_rx, num_tx)):
            remedy = f"give [batch, {num_rx}] or [batch, {num_rx}, {num_tx}]"
            raise inputs.refuse_shape("scheduled", now, remedy)
        if now.ndim == 2:
            now = now[..., None]
        is_scheduled = ops.sign(ops.abs(ops.cast(now, ops.float32)))
        is_served = ops.constant([[float(entry) for entry in row] for row in served], ops.float32)
        now = is_scheduled * is_served  # [batch, num_rx, num_tx]

        tx, rx = ends.codebooks
        most_of_tx = most_beams(tx) // ends.num_beams
        most_of_rx = most_beams(rx) // ends.num_beams
        remedy = (
            f"the RF chains serve {most_of_tx} at a transmitter and {most_of_rx} at a receiver; "
            "give no more"
        )
        ops.require("scheduled at once", ops.sum(now, 1), lambda count: count <= most_of_tx, remedy)
        ops.require("scheduled at once", ops.sum(now, 2), lambda count: count <= most_of_rx, remedy)
        return pairs.scheduled(now, most_of_tx, most_of_rx)

    def _band_to_normalize_on(self, bandwidth: TensorLike) -> Band:
        """Return the grid's band, or without a grid a continuous band of this width."""
        if self._has_grid:
            return self._band
        return Band(width=inputs.finite("bandwidth", bandwidth, self.rdtype))

    def _served(self, num_rx: int, num_tx: int) -> list[list[bool]]:
        """Return who serves whom, [num_rx][num_tx]. A lone device at one end serves all."""
        served = self._association
        if served is None and 1 in (num_rx, num_tx):
            return [[True] * num_tx for _ in range(num_rx)]
        if served is None or (len(served), len(served[0])) != (num_rx, num_tx):
            remedy = f"say who serves whom, with zeros and ones of shape ({num_rx}, {num_tx})"
            raise _checks.refuse("rx_tx_association", served, remedy)
        return served


def _checked_association(
    value: TensorLike | None, normalize: bool | str
) -> list[list[bool]] | None:
    """Return `rx_tx_association` as nested lists, and check that it goes with `normalize`."""
    if value is None:
        return None
    table = _checks.array("rx_tx_association", value, float)
    if table.ndim != 2 or not table.any() or not np.isin(table, (0, 1)).all():
        raise _checks.refuse("rx_tx_association", value, "give [num_rx, num_tx] zeros and ones")
    has_interfering_links = not table.all()
    if normalize and normalize != SERVING and has_interfering_links:
        _checks.warn(
            "normalize=True makes every interfering link as loud as a serving one; give "
            f'normalize="{SERVING}" to scale each receiver by its serving link'
        )
    if normalize == SERVING and not table.any(axis=1).all():
        remedy = f'normalize="{SERVING}" needs a partner for every receiver'
        raise _checks.refuse("rx_tx_association", value, remedy)
    return table.astype(bool).tolist()


def _is_stale(result: object) -> bool:
    """Return whether a tensor, or any in a record, belongs to a graph that has been left."""
    if isinstance(result, tuple):
        return any(_is_stale(field) for field in result)
    return ops.is_tensor(result) and ops.is_stale(result)
