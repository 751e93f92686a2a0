"""A whole link as one block, narrowband or OFDM, for Sionna's `sim_ber`."""

import dataclasses
from typing import TYPE_CHECKING, Any

from sionna.phy.utils import ebnodb2no

from sionna_hcb import _checks, _sionna
from sionna_hcb.backend import inputs, ops
from sionna_hcb.backend.base import Model, serializable
from sionna_hcb.backend.types import Size, Tensor, TensorLike
from sionna_hcb.beamforming.beamformers import HybridCombiner, HybridPrecoder
from sionna_hcb.beamforming.precoders import checked_precoder
from sionna_hcb.channel.band import NARROW, Band
from sionna_hcb.channel.drawn import Drawn, prepared, with_devices_swapped
from sionna_hcb.channel.errors import Errors, checked_errors
from sionna_hcb.channel.source import FRESH_DROP, Source, Topology
from sionna_hcb.choosers.choice import Service, Situation
from sionna_hcb.choosers.given import Chooses, as_chooser
from sionna_hcb.codebook.book import Codebook
from sionna_hcb.link.digital_stage import NUM_CSI_PILOTS, between_streams, switched
from sionna_hcb.link.modems import make_modem
from sionna_hcb.link.power_check import PowerCheck

NUM_SYMBOLS = 128


@serializable
class HybridLink(Model):
    """Train beams, estimate the channel between the ports, design the digital stage, send bits.

    Without a grid the channel is flat: the model's response at the carrier and at its first time
    step. With one, beams and digital weights are set at the first OFDM symbol and held while the
    user moves, and Sionna's mapper, estimator and equaliser run over them. XLA is the faster mode
    on a flat channel.

    With total transmit power 1, no = 1/(Eb/N0 · num_bits_per_symbol · coderate · num_streams).
    The array gain comes on top, and the energy of training is not counted; a grid's pilots and
    cyclic prefix are, as in Sionna's `ebnodb2no`. This assumes unit mean power per pair of
    antennas, and the link warns if it sees a channel that is far from that.

    Several receivers are users who each get one stream. Every RF chain of the station is then a
    port, with the `precoder` behind them. Of two users who find the same beam, the weaker gets the
    next best that it heard.

    Args:
        channel_model: a Sionna `ChannelModel` with one station.
        search: trains the beams, and sets the precision. Or an estimator; or your own `method`,
            called with two codebooks, whose digital stages are kept; or a function such as
            `lambda h: hybrid_weights(h, 1, 4)`, for a known channel, whose shares of the power are
            kept; or such a function of `multi_user_weights`, of which only the analog stages are
            kept; or None, for fully digital. A function with a parameter `frequencies` also gets
            those of h's subcarriers.
        num_bits_per_symbol: of the QAM constellation.
        coderate: of a 5G LDPC code with its bit interleaver, or None for no code.
        num_symbols: data symbols of each stream and channel draw; they form one block.
        num_streams: by default the grid's, or the search's `num_beams`, or 1; or one for each user.
        resource_grid: a Sionna `ResourceGrid`, in place of `num_symbols`. Several users are its
            streams, or in the uplink its transmitters.
        pilot_snr_db: 1/no of training and sounding in dB, `inf` for none; by default the data's.
        num_csi_pilots: pilots from each port, averaged to estimate the equivalent channel.
        perfect_csi: know the equivalent channel exactly. Beam training stays noisy.
        normalize: scale each draw to unit mean power per pair of antennas, as Sionna's
            `normalize_channel` does. This takes out path loss and element gain, and also the
            fading that all antennas share.
        topology: for UMi, UMa and RMa, a function from the batch size to the arguments of
            `set_topology`, which then drops new users in each call. Without it, the users and
            the batch size are those that you last set.
        errors: `HardwareErrors`, or a list of them. They act after `normalize`.
        precoder: for several users, a `method` of `multi_user_weights`. It is designed from the
            sounding, behind any analog stages.
        uplink: whether several users send to one station, each with the power 1/users. By default
            they do if a system-level model says so, or if the grid has several transmitters.

    Input:
        batch_size, ebno_db: as `sim_ber` gives them.

    Output:
        bits, bits_hat: [batch, num_streams, information bits]. A stream that gets no power sends no
            bits. So that `sim_ber` counts only bits that were sent, its place then repeats those of
            a random stream that has power. `transmit` tells the two apart.

    >>> import sionna_hcb as hcb
    >>> search = hcb.HierarchicalSearch(hcb.design_codebook(8), hcb.design_codebook(4))
    >>> link = HybridLink(hcb.SalehValenzuela(8, 4), search, num_symbols=16)
    >>> bits, bits_hat = link(batch_size=5, ebno_db=10.0)
    >>> list(bits_hat.shape)
    [5, 1, 32]
    """

    # Release 0.2.0 held its channel model and its search a second time under this name.
    FORMER_PARTS = ("_beamformed",)

    def __init__(
        self,
        channel_model: Any,
        search: Chooses | None,
        *,
        num_bits_per_symbol: int = 2,
        coderate: float | None = None,
        num_symbols: int = NUM_SYMBOLS,
        num_streams: int | None = None,
        resource_grid: Any = None,
        pilot_snr_db: float | None = None,
        num_csi_pilots: int = NUM_CSI_PILOTS,
        perfect_csi: bool = False,
        normalize: bool = False,
        topology: Topology | None = None,
        errors: Errors = None,
        precoder: str = "rzf",
        uplink: bool | None = None,
        precision: str | None = None,
        device: str | None = None,
        name: str | None = None,
        trainable: bool = True,
    ) -> None:
        band = NARROW if resource_grid is None else Band.of_grid(resource_grid)
        band = dataclasses.replace(band, carrier_frequency=_sionna.carrier_frequency(channel_model))
        chooser = as_chooser(search, band)
        options = chooser.ends.options or {"precision": precision}
        if options["precision"] != (precision or options["precision"]):
            raise _checks.refuse("precision", precision, "give the search the same precision")
        options = options if device is None else options | {"device": device}
        super().__init__(**options, name=name, trainable=trainable)
        self.channel_model = channel_model
        self.resource_grid = resource_grid
        self.search = search
        self._chooser = chooser
        self._band = band
        self._precoder_name = checked_precoder("precoder", precoder)
        self.normalize = bool(normalize)
        self.topology = topology
        self.errors = checked_errors(errors)
        self._power_check = PowerCheck()
        self._source = Source(channel_model, self.cdtype, chooser.ends.codebooks, topology)
        senders = 1 if resource_grid is None else int(resource_grid.num_tx)
        self.uplink = bool(self._source.is_uplink or senders > 1 if uplink is None else uplink)
        if search is not None:
            self._source.warn_of_plane_waves(band)
        if self._source.keeps_users:
            message = (
                "without topology=, every call draws the users that set_topology last placed, "
                f"whatever its batch_size; {FRESH_DROP}"
            )
            _checks.warn(message)
        self.num_bits_per_symbol = _checks.integer(
            "num_bits_per_symbol", num_bits_per_symbol, 2, 10
        )
        if self.num_bits_per_symbol % 2:
            raise _checks.refuse(
                "num_bits_per_symbol", num_bits_per_symbol, "QAM takes 2, 4, 6, 8 or 10"
            )
        self.coderate = None if coderate is None else _checks.real("coderate", coderate, 0.2, 0.95)
        self.num_symbols = _checks.integer("num_symbols", num_symbols, 1, 2**20)
        users = self._source.num_users
        self._asked_streams = _asked_streams(num_streams, resource_grid, self.uplink)
        self.num_streams = self._streams_for(users)
        if self._source.num_rays and users == 1 and not channel_model.has_near_sight:
            _checks.warn_of_idle_streams(self.num_streams, self._source.num_rays)
        self.pilot_snr_db = (
            None if pilot_snr_db is None else _checks.snr_db("pilot_snr_db", pilot_snr_db)
        )
        self.num_csi_pilots = _checks.integer("num_csi_pilots", num_csi_pilots)
        self.perfect_csi = bool(perfect_csi)
        if resource_grid is not None and self.num_symbols != NUM_SYMBOLS:
            _checks.warn("num_symbols has no effect: the resource_grid decides")
        block = self.num_bits_per_symbol, self.coderate, self.num_symbols
        self._modem = make_modem(*block, resource_grid, self.perfect_csi, **self.options)

    def _streams_for(self, users: int | None) -> int:
        """Before the first draw, the users of some models are not known."""
        asked = self._asked_streams
        chooser = self._chooser
        if users not in (None, 1):
            if asked not in (None, users):
                remedy = f"each user gets one; give {users}, in a grid as num_streams_per_tx"
                raise _checks.refuse("num_streams", asked, remedy)
            return users
        streams = asked or chooser.ends.num_beams
        if streams > chooser.max_streams and users == 1:
            remedy = f"give at most {chooser.max_streams}, or raise num_ports"
            raise _checks.refuse("num_streams", streams, remedy)
        return streams

    def _setting(self, name: str) -> Any:
        return self._precoder_name if name == "precoder" else getattr(self, name)

    @property
    def precoder(self) -> HybridPrecoder:
        """A precoder for the search's beams."""
        return HybridPrecoder(self._codebook(0), **self.options)

    @property
    def combiner(self) -> HybridCombiner:
        """A combiner for the search's beams."""
        return HybridCombiner(self._codebook(1), **self.options)

    def _codebook(self, end: int) -> Codebook:
        if not self._chooser.ends.codebooks:
            raise AttributeError("only a link with a search has a precoder and a combiner")
        return self._chooser.ends.codebooks[end]

    def fully_digital(self) -> "HybridLink":
        """The baseline: the same link with an RF chain for every antenna.

        In place of beam training, both ends know the channel's singular vectors on each subcarrier
        at the first symbol. All that follows is the same.
        """
        settings = {name: self._setting(name) for name in HybridLink._setting_names()}
        settings.update(self.options, search=None)
        if self._asked_streams is None and self.num_streams == 1:
            settings["num_streams"] = None  # so that a first draw can still bring several users
        return HybridLink(**settings)

    @ops.entry_point
    def ebnodb2no(self, ebno_db: TensorLike) -> Tensor:
        """The noise variance per receive antenna at this Eb/N0."""
        rate = self._modem.coding.k / self._modem.coding.n
        grid = self.resource_grid
        bits = self.num_bits_per_symbol * (self.num_streams if grid is None else int(grid.num_tx))
        return ebnodb2no(ebno_db, bits, rate, grid, **self.options)

    def _converted(self, arguments: dict[str, Any]) -> dict[str, Any]:
        batch_size = ops.as_size(inputs.count("batch_size", arguments.pop("batch_size")))
        return {"batch_size": batch_size, **super()._converted(arguments)}

    def call(self, batch_size: Size, ebno_db: Tensor) -> tuple[Tensor, Tensor]:
        bits, bits_hat, sent = self._transmit(batch_size, ebno_db)
        return (bits, bits_hat) if sent is None else _with_stand_ins(bits, bits_hat, sent)

    if TYPE_CHECKING:
        __call__ = call

    @ops.entry_point
    def transmit(self, batch_size: Size, ebno_db: TensorLike) -> tuple[Tensor, Tensor, Tensor]:
        """Return each stream's own bits, its decisions, and 1 for each bit that got power."""
        bits, bits_hat, sent = self._transmit(batch_size, inputs.as_tensors("ebno_db", ebno_db))
        return bits, bits_hat, ops.ones_like(bits) if sent is None else sent

    def _transmit(self, batch_size: Size, ebno_db: Tensor) -> tuple[Tensor, Tensor, Tensor | None]:
        batch_size = inputs.count("batch_size", batch_size)
        ebno_db = ops.cast(ebno_db, self.rdtype)
        ops.require("ebno_db", ebno_db, lambda x: x > -300, "give a number of dB, or inf")
        band = self._band
        channel = self._source.of_users(batch_size, band, self.uplink)
        users = channel.devices()[0]
        self.num_streams = self._streams_for(users)
        service = Service(
            users, self.num_streams // users, self._precoder_name, self.uplink and users > 1
        )
        if service.uplink:
            channel = with_devices_swapped(channel)

        no = inputs.noise_level("ebno_db", self.ebnodb2no(ebno_db), batch_size, self.rdtype)
        pilot_no = no if self.pilot_snr_db is None else 0 * no + 10 ** (-self.pilot_snr_db / 10)
        csi_no = pilot_no * (0 if self.perfect_csi else 1 / self.num_csi_pilots)
        self._check_power(channel)
        origin = channel.paths
        channel = prepared(channel, band, self.normalize, self.errors)
        situation = Situation(channel.for_pilots(band), pilot_no, no, origin)
        choice = self._chooser.choose(situation, service)
        ports = self._chooser.ends.link(channel, choice, band, service)
        streams = between_streams(switched(ports, no, csi_no, service), no, csi_no, service)
        frame = self._modem.draw(ops.dims(streams.h)[0], service.total_streams)
        sent = None if streams.powers is None else self._modem.bits_sent(streams.powers)
        return frame.bits, self._modem.send(streams, frame, no, csi_no), sent

    def _check_power(self, channel: Drawn) -> None:
        if self.normalize or self._source.num_rays:
            return
        seen = ops.observe(channel.amplitude(), self._power_check.observe)
        if not seen and (gains := self._source.built_in_gains):
            self._power_check.warn(f"the channel's mean power includes {' and '.join(gains)}")

    def get_config(self) -> dict[str, Any]:
        parts = {"channel_model": self.channel_model, "resource_grid": self.resource_grid}
        for name, part in (parts | {"search": self.search}).items():
            if part is not None and not hasattr(part, "get_config"):
                remedy = "Sionna's objects cannot be saved; save a model with the search alone"
                raise _checks.refuse(name, type(part).__name__, remedy)
        return super().get_config()


def _with_stand_ins(bits: Tensor, bits_hat: Tensor, sent: Tensor) -> tuple[Tensor, Tensor]:
    """Fill each place that was not sent from a random stream that sent there, or else from any."""
    batch, streams, count = ops.dims(bits)
    luck = ops.uniform([batch, streams, streams, 1], bits.dtype)
    # [batch, streams, the streams that could stand in, bits]
    scores = sent[:, None] * (2 + luck + ops.eye(streams, bits.dtype)[..., None])
    source = ops.argmax(ops.matrix_transpose(scores))
    places = source * count + ops.arange(count)
    return (
        ops.take_each(ops.reshape(bits, [batch, -1]), places),
        ops.take_each(ops.reshape(bits_hat, [batch, -1]), places),
    )


def _asked_streams(given: int | None, grid: Any, uplink: bool) -> int | None:
    if grid is None:
        return None if given is None else _checks.integer("num_streams", given)
    senders = int(grid.num_tx)
    each = int(grid.num_streams_per_tx)
    has_users_as_senders = uplink and each == 1
    if (senders > 1 and not has_users_as_senders) or given not in (None, senders * each):
        remedy = f"give it num_tx=1 and num_streams_per_tx={given or each}"
        raise _checks.refuse("resource_grid", (senders, each), remedy)
    return senders * each
