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
from sionna_hcb.choosers.base import Chooser
from sionna_hcb.choosers.choice import Service, Situation
from sionna_hcb.choosers.front_ends import PortChannel
from sionna_hcb.choosers.given import Chooses, as_chooser
from sionna_hcb.codebook.book import Codebook
from sionna_hcb.link.digital_stage import NUM_CSI_PILOTS, between_streams, switched
from sionna_hcb.link.modems import make_modem
from sionna_hcb.link.power_check import PowerCheck

if TYPE_CHECKING:
    from sionna.phy.channel import ChannelModel as SionnaChannelModel
    from sionna.phy.ofdm import ResourceGrid

NUM_SYMBOLS = 128  # of a block, by default
MAX_SYMBOLS = 2**20
LEAST_EBNO_DB = -300


@serializable
class HybridLink(Model):
    r"""A whole link with hybrid beamforming, as one block for Sionna's `sim_ber`.

    Each call draws channels, trains the beams, estimates the channel between the RF ports, designs
    the digital stage, and sends bits over

    .. math::

        y = W_{BB}^H W_{RF}^H (H F_{RF} F_{BB} x + n).

    Without a grid the channel is flat: it is the model's response at the carrier and at its first
    time step. With a grid, beams and digital weights are set at the first OFDM symbol and kept
    while the user moves, and Sionna's mapper, estimator and equaliser run over them. XLA is the
    faster mode on a flat channel.

    The total transmit power is 1. With m bits per symbol, the code rate R and S streams, the noise
    variance at each receive antenna is

    .. math::

        \sigma^2 = \frac{1}{(E_b/N_0) \, m \, R \, S}.

    The array gain comes on top, and the energy of training is not counted. A grid's pilots and
    cyclic prefix are counted, as Sionna's `ebnodb2no` does. This assumes unit mean power per pair
    of antennas, and the link warns if it sees a channel that is far from that.

    Several receivers are users who each get one stream. Every RF chain of the station is then a
    port, with the `precoder` behind them. Of two users who find the same beam, the weaker gets the
    next best that it heard.

    Args:
        channel_model: a Sionna `ChannelModel` with one base station.
        search: what chooses the beams. It is one of these:

            - A search, such as `HierarchicalSearch`, or a `SparseEstimator`.
            - Your own `method`, called with two codebooks. Its digital stages are kept.
            - A function such as `lambda h: hybrid_weights(h, 1, 4)`, which gets the true channel.
              Its analog stages and its shares of the power are kept; of `multi_user_weights`, only
              the analog stages are. If it has a parameter `frequencies`, it also gets the
              frequencies of h's subcarriers.
            - None, for fully digital beamforming.

        num_bits_per_symbol: the bits of a QAM symbol: 2, the default, or 4, 6, 8 or 10.
        coderate: the rate of a 5G LDPC code with its bit interleaver, from 0.2 to 0.95. By default
            there is no code.
        num_symbols: the data symbols that each stream sends over one channel draw, which form one
            block. The default is 128.
        num_streams: the streams of the link. By default it is the grid's, or the search's
            `num_beams`, or 1. Several users get one each.
        resource_grid: a Sionna `ResourceGrid`, in place of `num_symbols`. Several users are its
            streams, or in the uplink its transmitters. By default there is none.
        pilot_snr_db: the SNR of beam training and of sounding the ports, 1/σ² in dB, or `inf` for
            no noise. By default it is that of the data.
        num_csi_pilots: the pilots from each port that are averaged to estimate the channel between
            the ports. The default is 4.
        perfect_csi: whether the channel between the ports is known exactly. Beam training stays
            noisy. The default is False.
        normalize: whether to scale each draw to unit mean power per pair of antennas, as Sionna's
            `normalize_channel` does. This takes out path loss and element gain, and also the
            fading that all antennas share. The default is False.
        topology: for UMi, UMa and RMa, a function from the batch size to the arguments of
            `set_topology`, which then drops new users in each call. By default, the users and the
            batch size are those that you last set.
        errors: `HardwareErrors`, or a list of them, which act after `normalize`. By default there
            are none.
        precoder: the digital stage for several users, which is designed from the sounding. "rzf",
            the default, is regularised zero forcing. "max-rate" raises the sum rate, and may give a
            user no power. "max-min" gives all users the same SINR.
        uplink: whether several users send to one station, each with the power 1/users. By default
            they do if a system-level model says so, or if the grid has several transmitters.
        precision: "single" or "double". By default it is the search's, which it must agree with,
            or else Sionna's `config.precision`.
        device: the PyTorch device under Sionna 2. By default it is the search's, or else Sionna's
            `config.device`.
        name: the layer's name.
        trainable: whether training may change the layer's weights, if it has any.

    Example:
        >>> import sionna_hcb as hcb
        >>> search = hcb.HierarchicalSearch(hcb.design_codebook(8), hcb.design_codebook(4))
        >>> link = hcb.HybridLink(hcb.SalehValenzuela(8, 4), search, num_symbols=16)
        >>> bits, bits_hat = link(batch_size=5, ebno_db=10.0)
        >>> list(bits_hat.shape)
        [5, 1, 32]
    """

    # Release 0.2.0 held its channel model and its search a second time under this name.
    FORMER_PARTS = ("_beamformed",)

    def __init__(
        self,
        channel_model: "SionnaChannelModel",
        search: Chooses | None,
        *,
        num_bits_per_symbol: int = 2,
        coderate: float | None = None,
        num_symbols: int = NUM_SYMBOLS,
        num_streams: int | None = None,
        resource_grid: "ResourceGrid | None" = None,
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
        options = _precision_and_device(chooser, precision, device)
        super().__init__(**options, name=name, trainable=trainable)

        # The channel, and what chooses the beams for it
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
        grid_has_several_senders = resource_grid is not None and int(resource_grid.num_tx) > 1
        if uplink is None:
            uplink = self._source.is_uplink or grid_has_several_senders
        self.uplink = bool(uplink)
        self._warn_of_channel_model()

        # The streams and their blocks
        self.num_bits_per_symbol = _checked_bits_per_symbol(num_bits_per_symbol)
        self.coderate = None if coderate is None else _checks.real("coderate", coderate, 0.2, 0.95)
        self.num_symbols = _checks.integer("num_symbols", num_symbols, 1, MAX_SYMBOLS)
        users = self._source.num_users
        self._asked_streams = _asked_streams(num_streams, resource_grid, self.uplink)
        self.num_streams = self._streams_for(users)
        if self._source.num_rays and users == 1 and not channel_model.has_near_sight:
            _checks.warn_of_idle_streams(self.num_streams, self._source.num_rays)

        # The pilots and the modem
        if pilot_snr_db is not None:
            pilot_snr_db = _checks.snr_db("pilot_snr_db", pilot_snr_db)
        self.pilot_snr_db = pilot_snr_db
        self.num_csi_pilots = _checks.integer("num_csi_pilots", num_csi_pilots)
        self.perfect_csi = bool(perfect_csi)
        if resource_grid is not None and self.num_symbols != NUM_SYMBOLS:
            _checks.warn("num_symbols has no effect: the resource_grid decides")
        self._modem = make_modem(
            self.num_bits_per_symbol,
            self.coderate,
            self.num_symbols,
            resource_grid,
            self.perfect_csi,
            **self.options,
        )

    def _warn_of_channel_model(self) -> None:
        """Warn if plane waves are too rough for the beams, or if all draws have the same users."""
        if self.search is not None:
            self._source.warn_of_plane_waves(self._band)
        if self._source.keeps_users:
            _checks.warn(
                "without topology=, every call draws the users that set_topology last placed, "
                f"whatever its batch_size; {FRESH_DROP}"
            )

    def _streams_for(self, users: int | None) -> int:
        """Return the streams of the link for so many users, and refuse a number that cannot be.

        `users` is None for a model whose users are not known before the first draw.
        """
        asked = self._asked_streams
        if users is not None and users != 1:
            if asked not in (None, users):
                remedy = f"each user gets one; give {users}, in a grid as num_streams_per_tx"
                raise _checks.refuse("num_streams", asked, remedy)
            return users
        streams = asked or self._chooser.ends.num_beams
        most = self._chooser.max_streams
        if users == 1 and streams > most:
            remedy = f"give at most {most}, or raise num_ports"
            raise _checks.refuse("num_streams", streams, remedy)
        return streams

    def _setting(self, name: str) -> Any:
        """Return an argument of the constructor. The attribute `precoder` is a layer instead."""
        return self._precoder_name if name == "precoder" else getattr(self, name)

    @property
    def precoder(self) -> HybridPrecoder:
        """A new `HybridPrecoder` on the search's transmit codebook, to apply its beams by hand.

        Example:
            >>> import sionna_hcb as hcb
            >>> search = hcb.HierarchicalSearch(hcb.design_codebook(8), hcb.design_codebook(4))
            >>> hcb.HybridLink(hcb.SalehValenzuela(8, 4), search).precoder.codebook.num_ant
            8
        """
        tx, _ = self._codebooks()
        return HybridPrecoder(tx, **self.options)

    @property
    def combiner(self) -> HybridCombiner:
        """A new `HybridCombiner` on the search's receive codebook, to apply its beams by hand.

        Example:
            >>> import sionna_hcb as hcb
            >>> search = hcb.HierarchicalSearch(hcb.design_codebook(8), hcb.design_codebook(4))
            >>> hcb.HybridLink(hcb.SalehValenzuela(8, 4), search).combiner.codebook.num_ant
            4
        """
        _, rx = self._codebooks()
        return HybridCombiner(rx, **self.options)

    def _codebooks(self) -> tuple[Codebook, ...]:
        """Return the search's (tx, rx) codebooks, which a link without a search lacks."""
        if not self._chooser.ends.codebooks:
            raise AttributeError("only a link with a search has a precoder and a combiner")
        return self._chooser.ends.codebooks

    def fully_digital(self) -> "HybridLink":
        """Return the baseline, which is the same link with an RF chain for every antenna.

        In place of beam training, both ends know the channel's singular vectors on each subcarrier
        at the first symbol. All that follows is the same.

        Example:
            >>> import sionna_hcb as hcb
            >>> search = hcb.HierarchicalSearch(hcb.design_codebook(8), hcb.design_codebook(4))
            >>> link = hcb.HybridLink(hcb.SalehValenzuela(8, 4), search, num_symbols=16)
            >>> baseline = link.fully_digital()
            >>> baseline.search, baseline.num_symbols
            (None, 16)
        """
        settings = {name: self._setting(name) for name in HybridLink._setting_names()}
        settings.update(self.options, search=None)
        if self._asked_streams is None and self.num_streams == 1:
            settings["num_streams"] = None  # so that a first draw can still bring several users
        return HybridLink(**settings)

    @ops.entry_point
    def ebnodb2no(self, ebno_db: TensorLike) -> Tensor:
        """Return the noise variance at each receive antenna that the link uses at this Eb/N0.

        Args:
            ebno_db: Eb/N0 in dB, one value or [batch].

        Returns:
            The variance, shaped like `ebno_db`.

        Example:
            >>> import sionna_hcb as hcb
            >>> link = hcb.HybridLink(hcb.SalehValenzuela(8, 4), None)  # uncoded QPSK
            >>> round(float(link.ebnodb2no(10.0)), 3)
            0.05
        """
        coding = self._modem.coding
        grid = self.resource_grid
        # Sionna itself shares the power among the streams of each of a grid's transmitters.
        num_sharing = self.num_streams if grid is None else int(grid.num_tx)
        bits_per_use = self.num_bits_per_symbol * num_sharing
        return ebnodb2no(ebno_db, bits_per_use, coding.k / coding.n, grid, **self.options)

    def _converted(self, arguments: dict[str, Any]) -> dict[str, Any]:
        """Return the arguments of `call`, with the batch size as a size and the rest as tensors."""
        batch_size = ops.as_size(inputs.count("batch_size", arguments.pop("batch_size")))
        return {"batch_size": batch_size, **super()._converted(arguments)}

    def call(self, batch_size: Size, ebno_db: Tensor) -> tuple[Tensor, Tensor]:
        """Send a block on each stream over new channels, and return its bits and their decisions.

        Args:
            batch_size: the number of channels to draw.
            ebno_db: Eb/N0 in dB, one value or [batch]. `inf` is no noise.

        Returns:
            `bits` and `bits_hat`, each [batch, num_streams, information bits]. A stream that gets
            no power sends no bits. So that `sim_ber` counts only bits that were sent, its place
            then repeats the bits of a random stream that has power. `transmit` tells the two apart.

        Example:
            >>> import numpy as np
            >>> import sionna_hcb as hcb
            >>> link = hcb.HybridLink(hcb.SalehValenzuela(8, 4), None, num_symbols=16)
            >>> bits, bits_hat = link(batch_size=5, ebno_db=np.inf)
            >>> np.array_equal(bits, bits_hat)
            True
        """
        bits, bits_hat, sent = self._transmit(batch_size, ebno_db)
        if sent is None:
            return bits, bits_hat
        return _with_stand_ins(bits, bits_hat, sent, self.num_streams)

    if TYPE_CHECKING:

        def __call__(self, batch_size: Size, ebno_db: TensorLike) -> tuple[Tensor, Tensor]: ...

    @ops.entry_point
    def transmit(self, batch_size: Size, ebno_db: TensorLike) -> tuple[Tensor, Tensor, Tensor]:
        """Run the link, and return each stream's own bits together with which of them were sent.

        Unlike a call, this puts no other stream's bits in the place of a stream without power. So
        use it to count the errors of each user.

        Args:
            batch_size: the number of channels to draw.
            ebno_db: Eb/N0 in dB, one value or [batch]. `inf` is no noise.

        Returns:
            `bits`, `bits_hat` and `sent`, each [batch, num_streams, information bits]. `sent` is 1
            for each bit that got power, and otherwise 0.

        Example:
            >>> import sionna_hcb as hcb
            >>> model = hcb.SalehValenzuela(8, 1, num_users=2)
            >>> link = hcb.HybridLink(model, None, num_symbols=16, precoder="max-rate")
            >>> bits, bits_hat, sent = link.transmit(batch_size=5, ebno_db=0.0)
            >>> list(sent.shape)
            [5, 2, 32]
        """
        bits, bits_hat, sent = self._transmit(batch_size, inputs.as_tensors("ebno_db", ebno_db))
        if sent is None:
            sent = ops.ones_like(bits)
        return bits, bits_hat, sent

    def _transmit(self, batch_size: Size, ebno_db: Tensor) -> tuple[Tensor, Tensor, Tensor | None]:
        """Return what `transmit` does, but None for `sent` if no stream can be idle."""
        batch_size = inputs.count("batch_size", batch_size)
        ebno_db = ops.cast(ebno_db, self.rdtype)
        ops.require("ebno_db", ebno_db, lambda x: x > LEAST_EBNO_DB, "give a number of dB, or inf")
        channel, service = self._draw_users(batch_size)

        no = inputs.noise_level("ebno_db", self.ebnodb2no(ebno_db), batch_size, self.rdtype)
        pilot_no = self._pilot_noise(no)
        csi_no = pilot_no * (0 if self.perfect_csi else 1 / self.num_csi_pilots)
        self._check_power(channel)

        ports = self._behind_chosen_beams(channel, no, pilot_no, service)
        ports = switched(ports, no, csi_no, service)
        streams = between_streams(ports, no, csi_no, service)

        num_drawn = ops.dims(streams.h)[0]  # a model may have a batch size of its own
        frame = self._modem.draw(num_drawn, service.total_streams)
        powers = ports.shares if streams.powers is None else streams.powers  # either may be 0
        sent = None if powers is None else self._modem.bits_sent(ops.cast(powers, self.rdtype))
        bits_hat = self._modem.send(streams, frame, no, csi_no)
        return frame.bits, bits_hat, sent

    def _draw_users(self, batch_size: Size) -> tuple[Drawn, Service]:
        """Draw the users' channels, and return them with how they are served.

        The draw shows how many users there are, so this also sets `num_streams`.
        """
        channel = self._source.of_users(batch_size, self._band, self.uplink)
        users, _ = channel.devices()
        self.num_streams = self._streams_for(users)
        service = Service(
            num_users=users,
            num_streams=self.num_streams // users,
            precoder=self._precoder_name,
            uplink=self.uplink and users > 1,
        )
        if service.uplink:
            channel = with_devices_swapped(channel)
        return channel, service

    def _pilot_noise(self, no: Tensor) -> Tensor:
        """Return the noise variance of the pilots, shaped like that of the data."""
        if self.pilot_snr_db is None:
            return no
        return 0 * no + 10 ** (-self.pilot_snr_db / 10)

    def _behind_chosen_beams(
        self, channel: Drawn, no: Tensor, pilot_no: Tensor, service: Service
    ) -> PortChannel:
        """Normalise a draw, give it its hardware errors, choose its beams, and return its ports."""
        band = self._band
        origin = channel.paths
        channel = prepared(channel, band, self.normalize, self.errors)
        situation = Situation(channel.for_pilots(band), pilot_no, no, origin)
        choice = self._chooser.choose(situation, service)
        return self._chooser.ends.link(channel, choice, band, service)

    def _check_power(self, channel: Drawn) -> None:
        """Warn if the channel's mean power is not 1.

        Under XLA its values cannot be seen, so the warning rests on what is known of the model.
        """
        if self.normalize or self._source.num_rays:  # Saleh-Valenzuela's mean power is 1 already
            return
        is_checked_by_value = ops.observe(channel.amplitude(), self._power_check.observe)
        if is_checked_by_value:
            return
        gains = self._source.built_in_gains
        if gains:
            self._power_check.warn(f"the channel's mean power includes {' and '.join(gains)}")

    def get_config(self) -> dict[str, Any]:
        """Return the arguments from which Keras rebuilds the link, under Sionna 1.

        Sionna's own channel models and grids cannot be saved, so a link that has one is refused.
        """
        parts = {
            "channel_model": self.channel_model,
            "resource_grid": self.resource_grid,
            "search": self.search,
        }
        for name, part in parts.items():
            if part is not None and not hasattr(part, "get_config"):
                remedy = "Sionna's objects cannot be saved; save a model with the search alone"
                raise _checks.refuse(name, type(part).__name__, remedy)
        return super().get_config()


def _precision_and_device(
    chooser: Chooser, precision: str | None, device: str | None
) -> dict[str, Any]:
    """Return the link's options: the search's, if it has any, and the device if one is given."""
    options = chooser.ends.options or {"precision": precision}
    if precision and precision != options["precision"]:
        raise _checks.refuse("precision", precision, "give the search the same precision")
    return options if device is None else options | {"device": device}


def _checked_bits_per_symbol(value: int) -> int:
    num_bits = _checks.integer("num_bits_per_symbol", value, 2, 10)
    if num_bits % 2:
        raise _checks.refuse("num_bits_per_symbol", value, "QAM takes 2, 4, 6, 8 or 10")
    return num_bits


def _with_stand_ins(
    bits: Tensor, bits_hat: Tensor, sent: Tensor, streams: int
) -> tuple[Tensor, Tensor]:
    """Replace each bit that was not sent, and its decision, by that of a stream that sent.

    The stand-in is the bit at the same position in a random stream that sent there. If no stream
    did, an unsent bit remains. All tensors are [batch, streams, bits].
    """
    batch, _, num_bits = ops.dims(bits)
    luck = ops.uniform([batch, streams, streams, 1], bits.dtype)
    is_itself = ops.eye(streams, bits.dtype)[..., None]
    # A stream that sent scores above 3 for its own place, and 2 to 3 for another's. Others score 0.
    # [batch, streams, the streams that could stand in, bits]
    scores = sent[:, None] * (2 + luck + is_itself)
    source = ops.argmax(ops.matrix_transpose(scores))  # [batch, streams, bits]
    places = source * num_bits + ops.arange(num_bits)  # among all bits of an example
    return (
        ops.take_each(ops.reshape(bits, [batch, -1]), places),
        ops.take_each(ops.reshape(bits_hat, [batch, -1]), places),
    )


def _asked_streams(given: int | None, grid: "ResourceGrid | None", uplink: bool) -> int | None:
    """Return the streams that `num_streams` or the grid asks for, or None if neither does."""
    if grid is None:
        return None if given is None else _checks.integer("num_streams", given)
    senders = int(grid.num_tx)
    streams_of_each = int(grid.num_streams_per_tx)
    senders_are_users = uplink and streams_of_each == 1
    has_too_many_senders = senders > 1 and not senders_are_users
    if has_too_many_senders or given not in (None, senders * streams_of_each):
        remedy = f"give it num_tx=1 and num_streams_per_tx={given or streams_of_each}"
        raise _checks.refuse("resource_grid", (senders, streams_of_each), remedy)
    return senders * streams_of_each
