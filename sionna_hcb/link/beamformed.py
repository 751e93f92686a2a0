"""Any Sionna channel, seen between RF ports after beam training."""

import dataclasses
import numbers
from typing import Any

import numpy as np

from sionna_hcb import _checks, _sionna
from sionna_hcb.backend import inputs, ops
from sionna_hcb.backend.base import Adjustable, ChannelModel
from sionna_hcb.backend.layout import axes
from sionna_hcb.backend.types import Size, Tensor, TensorLike
from sionna_hcb.channel import cir
from sionna_hcb.channel.band import NUM_PILOT_SUBCARRIERS, Band
from sionna_hcb.channel.drawn import Response, Taps, on_band
from sionna_hcb.channel.errors import Errors, checked_errors
from sionna_hcb.channel.source import Source, Topology
from sionna_hcb.choosers.choice import Service, Situation
from sionna_hcb.choosers.given import Chooses, as_chooser
from sionna_hcb.choosers.partners import Association
from sionna_hcb.codebook.tree import most_beams
from sionna_hcb.pilots.reading import check_antennas
from sionna_hcb.search.tracker import BeamTracker

MAX_SYMBOL_RATE = 1e6  # of NR's OFDM; a channel sampled faster is taken for a time channel
SERVING = "serving"


class BeamformedChannel(ChannelModel):
    """A channel model whose antennas are the RF ports of a hybrid transmitter and receiver.

    Each path's matrix A becomes Wᴴ·A·F, where F and W hold the trained beams as columns.
    Each draw trains beams with noisy pilots at its first time step, and holds them to its last.
    Leave `normalize_channel` off in the Sionna blocks that use this model: normalising after
    beamforming erases the array gain. XLA is the faster mode on CDL, but not on one path.

    A device has a port for each sub-array, each partner that it serves and each beam, the beam
    counting fastest. The ports are orthonormal, so white noise at the ports is exact, and power
    at the ports is the radiated power. A beam that repeats an earlier one leaves its port silent.

    Args:
        channel_model: a Sionna `ChannelModel`, or the `Paths` of `sionna.rt`.
        search: trains the beams, and sets the precision. Each draw is a new channel, so a
            `BeamTracker` follows beams only through `beamform`, and else uses its search. Or a
            function such as `lambda h: hybrid_weights(h, 2, 4)`, which gets the true channel on
            the pilots' subcarriers; its RF chains are then the ports. Or your own `method`, called
            with two codebooks; if it gives digital stages, its streams are the ports.
        resource_grid: the band. Without one, pilots see the carrier alone.
        pilot_no: the noise variance of the training pilots. It can be set again at any time,
            inside a graph too, with no retracing.
        num_pilot_subcarriers: how many subcarriers, spread over the band, carry each pilot.
        normalize: scale each link to unit mean power per pair of antennas, before training.
            The mean is over the grid's subcarriers, or without a grid over a band as wide as
            the call's `sampling_frequency`, as in a `TimeChannel`. That makes an interfering cell
            as loud as the serving one; "serving" scales all links of a receiver by its serving
            link, or by the mean of several, and so keeps their ratios.
        topology: for UMi, UMa and RMa, a function from the batch size to the arguments of
            `set_topology`, which then drops new users in each call. Without it, the users and
            the batch size are those that you last set.
        rx_tx_association: [num_rx, num_tx], 1 where a pair aims beams at each other, as in
            Sionna's `StreamManagement`. It is needed only with several devices at both ends.
            Cells may have unequal numbers of users; a smaller one's last ports are silent.
        errors: `HardwareErrors`, or a list of them. They act after `normalize`.

    Input:
        batch_size, num_time_steps, sampling_frequency: as for any channel model. Around UMi, UMa
            or RMa the batch size may be left out, as it may there.

    Output:
        (a, tau) as from any channel model, with ports in place of antennas. If antennas or weights
        have delays of their own, it has a tap for each of the grid's subcarriers, and is exact on
        those: use it with `OFDMChannel`.

    >>> import sionna_hcb as hcb
    >>> search = hcb.HierarchicalSearch(hcb.design_codebook(8), hcb.design_codebook(4))
    >>> channel = BeamformedChannel(hcb.SalehValenzuela(8, 4), search, pilot_no=0.1)
    >>> a, tau = channel(batch_size=5, num_time_steps=1, sampling_frequency=1e6)
    >>> list(a.shape)  # one port at each end
    [5, 1, 1, 1, 1, 1, 1]
    """

    def __init__(
        self,
        channel_model: Any,
        search: Chooses,
        resource_grid: Any = None,
        *,
        pilot_no: TensorLike,
        num_pilot_subcarriers: int = NUM_PILOT_SUBCARRIERS,
        normalize: bool | str = False,
        rx_tx_association: TensorLike = None,
        topology: Topology | None = None,
        errors: Errors = None,
    ) -> None:
        if search is None:
            raise _checks.refuse("search", None, "give a search, as HierarchicalSearch(tx, rx)")
        count = _checks.integer("num_pilot_subcarriers", num_pilot_subcarriers)
        band = Band() if resource_grid is None else Band.of_grid(resource_grid, count)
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
        self.normalize = normalize
        if isinstance(normalize, str):
            self.normalize = _checks.choice("normalize", normalize, [SERVING])
        self._has_grid = resource_grid is not None
        self._band = band
        self.pilot_frequencies = np.array(self._band.pilot_frequencies)
        if not self._has_grid and count not in (1, NUM_PILOT_SUBCARRIERS):
            message = "num_pilot_subcarriers has no effect without a resource_grid; give one"
            _checks.warn(message)
        self._association = None if rx_tx_association is None else _association(rx_tx_association)
        if normalize and self.normalize != SERVING and not np.all(self._association or True):
            _checks.warn(
                "normalize=True makes every interfering link as loud as a serving one; give "
                f'normalize="{SERVING}" to scale each receiver by its serving link'
            )
        if self.normalize == SERVING and not all(map(any, self._association or ())):
            remedy = f'normalize="{SERVING}" needs a partner for every receiver'
            raise _checks.refuse("rx_tx_association", rx_tx_association, remedy)
        self._beams: Any = None
        self._pilot_no = Adjustable(self.rdtype)
        self.pilot_no = pilot_no

    @property
    def pilot_no(self) -> Tensor:
        return self._pilot_no.read()

    @pilot_no.setter
    @ops.entry_point
    def pilot_no(self, value: TensorLike) -> None:
        value = inputs.as_tensors("pilot_no", value)
        if any(size != 1 for size in value.shape):
            remedy = "give one value; beamform takes one for each example"
            raise inputs.refuse_shape("pilot_no", value, remedy)
        self._pilot_no.assign(inputs.noise_level("pilot_no", value, None, self.rdtype)[0])

    @property
    def beams(self) -> Any:
        """What the search returned in the draw just made. In a graph, read it in that graph."""
        if self._beams is None or ops.is_stale(self._beams[0]):
            raise RuntimeError(
                "beams: no draw was made here; read it after the channel's call, inside the same "
                "tf.function, and return it from there"
            )
        return self._beams

    @ops.entry_point
    def __call__(self, *args: Any, **kwargs: Any) -> tuple[Tensor, Tensor]:
        if self._lacks_batch_size(args, kwargs):
            args = (None, *args)
        return self._draw(*args, **kwargs)

    def _lacks_batch_size(self, args: tuple[Any, ...], kwargs: dict[str, Any]) -> bool:
        """Return whether a call's first argument is `num_time_steps`, and not the batch size.

        Only Sionna's system-level models are called so. Of two positional arguments, a second one
        that is no integer is a frequency. In any other case the first is the batch size, unless it
        is an integer that differs from the size of a fixed topology.
        """
        by_name = len(args) == 1 and kwargs.keys() == {"sampling_frequency"}
        if not self._source.has_topology or not (by_name or (len(args) == 2 and not kwargs)):
            return False
        if not by_name and not ops.is_integer(inputs.as_tensors("sampling_frequency", args[1])):
            return True
        first = args[0]
        if self._source.topology or not isinstance(first, numbers.Integral):
            return False
        if first == self._source.num_drops:
            return False
        if not by_name:
            _checks.warn(
                f"{args} is read as (num_time_steps, sampling_frequency), as Sionna's model reads "
                "it; write the frequency as a float, or give the batch size first of three"
            )
        return True

    def _draw(
        self,
        batch_size: Size = None,
        num_time_steps: Size = 1,
        sampling_frequency: TensorLike = 1.0,
    ) -> tuple[Tensor, Tensor]:
        a, tau = self._source(batch_size, num_time_steps, sampling_frequency)
        slow = isinstance(sampling_frequency, float) and 1 < sampling_frequency < MAX_SYMBOL_RATE
        if self.normalize and not self._has_grid and slow and a.shape[5] != 1:
            _checks.warn(
                f"normalize=True has no resource_grid, so it averages over {sampling_frequency:g} "
                "Hz only; for an OFDM channel, give the grid"
            )
        bandwidth = 0.0 if sampling_frequency is None else sampling_frequency
        a, tau, self._beams = self.beamform(a, tau, bandwidth=bandwidth)
        return a, tau

    @ops.entry_point
    def beamform(
        self,
        a: TensorLike,
        tau: TensorLike,
        pilot_no: TensorLike = None,
        *,
        bandwidth: TensorLike = 0.0,
        beams: Any = None,
        scheduled: TensorLike = None,
    ) -> tuple[Tensor, Tensor, Any]:
        """Train on a response of your own, and return the ports' `a` and `tau`, and the beams.

        The batch axis may be missing, as from `Paths.cir`. `pilot_no` may be [batch]. Without a
        grid, `normalize` averages over `bandwidth`, in Hz. With `beams`, a `BeamTracker` starts
        from those, and a search holds them without training.

        `scheduled`, [batch, num_rx] or [batch, num_rx, num_tx], is 1 for those who are served now.
        A station's ports are then theirs, in their order, and the rest are silent. So a cell may
        have more users than RF chains.
        """
        taps = Taps(*cir.checked(a, tau, self.cdtype))
        chooser = self._chooser
        if taps.tau.ndim == 6:
            self._check_grid("antennas have delays of their own")
        channel = on_band(taps, self._band)
        size = axes(taps.a)
        if chooser.ends.codebooks:
            arrays = (book.geometry for book in chooser.ends.codebooks)
            check_antennas("the channel", (size.rx_ant, size.tx_ant), *arrays)
        served = self._served(size.num_rx, size.num_tx)
        if self.normalize:
            serving = served if self.normalize == SERVING else None
            channel = channel.normalized(self._of_width(bandwidth), serving)
        channel = channel.with_errors(self.errors)
        no = self.pilot_no if pilot_no is None else pilot_no
        situation = Situation(channel.for_pilots(self._band), no, origin=taps)
        if beams is None:  # each pair of devices chooses for itself
            choice = chooser.choose(situation, Service(num_streams=None))
        else:
            choice = chooser.follow(situation, beams)
        pairs = Association.of(served)
        if scheduled is not None:
            pairs = self._only(scheduled, served, pairs)
        ports = chooser.ends.behind(channel, choice, pairs, self._band)
        found = choice.result
        if isinstance(ports, Response):
            self._check_grid("the weights have delays")
            return *cir.as_taps(ports.h, self._band.frequencies), found
        assert isinstance(ports, Taps)
        return ports.a, ports.tau, found

    def _check_grid(self, cause: str) -> None:
        if not self._has_grid:
            remedy = f"{cause}, so the ports' channel is exact on given subcarriers alone; give one"
            raise _checks.refuse("resource_grid", None, remedy)

    def _only(
        self, scheduled: TensorLike, served: list[list[bool]], pairs: Association
    ) -> Association:
        """Return the association restricted to the pairs that are scheduled in each example.

        A schedule that gives a device more partners than its RF chains can serve is refused.
        """
        chooser = self._chooser
        now = inputs.as_tensors("scheduled", scheduled)
        if not chooser.ends.codebooks:
            raise _checks.refuse("scheduled", "given", "a function chooses its users itself")
        if inputs.shape(now)[1:] not in ((len(served),), (len(served), len(served[0]))):
            remedy = f"give [batch, {len(served)}] or [batch, {len(served)}, {len(served[0])}]"
            raise inputs.refuse_shape("scheduled", now, remedy)
        now = ops.sign(ops.abs(ops.cast(now if now.ndim == 3 else now[..., None], ops.float32)))
        now = now * ops.constant([[float(x) for x in row] for row in served], ops.float32)
        tx, rx = (most_beams(book) // chooser.ends.num_beams for book in chooser.ends.codebooks)
        remedy = f"the RF chains serve {tx} at a transmitter and {rx} at a receiver; give no more"
        ops.require("scheduled at once", ops.sum(now, 1), lambda count: count <= tx, remedy)
        ops.require("scheduled at once", ops.sum(now, 2), lambda count: count <= rx, remedy)
        return pairs.scheduled(now, (tx, rx))

    def _of_width(self, bandwidth: TensorLike) -> Band:
        """The grid's band, or without one a band so wide."""
        if self._has_grid:
            return self._band
        return Band(width=inputs.finite("bandwidth", bandwidth, self.rdtype))

    def _served(self, num_rx: int, num_tx: int) -> list[list[bool]]:
        served = self._association
        if served is None and 1 in (num_rx, num_tx):
            return [[True] * num_tx] * num_rx
        if served is None or (len(served), len(served[0])) != (num_rx, num_tx):
            remedy = f"say who serves whom, with zeros and ones of shape ({num_rx}, {num_tx})"
            raise _checks.refuse("rx_tx_association", served, remedy)
        return served


def _association(value: TensorLike) -> list[list[bool]]:
    table = _checks.array("rx_tx_association", value, float)
    if table.ndim != 2 or not table.any() or not np.isin(table, (0, 1)).all():
        raise _checks.refuse("rx_tx_association", value, "give [num_rx, num_tx] zeros and ones")
    return table.astype(bool).tolist()
