"""A whole narrowband link as one block, for Sionna's `sim_ber`."""

import warnings
from typing import Any

from sionna.phy.utils import ebnodb2no

from sionna_hcb import _checks
from sionna_hcb.backend import inputs, ops
from sionna_hcb.backend.base import Model, serializable
from sionna_hcb.backend.layout import axes
from sionna_hcb.backend.linalg import mean_amplitude, reciprocal, scaled
from sionna_hcb.backend.types import Size, Tensor, TensorLike
from sionna_hcb.beamforming.beamformers import HybridCombiner, HybridPrecoder
from sionna_hcb.channel import cir
from sionna_hcb.channel.errors import Errors, checked_errors, with_errors
from sionna_hcb.channel.saleh_valenzuela import SalehValenzuela
from sionna_hcb.channel.source import FRESH_DROP, Source, Topology
from sionna_hcb.link.modem import Modem, equivalent_channel
from sionna_hcb.link.power_check import PowerCheck
from sionna_hcb.search.base import BeamSearch, checked_search
from sionna_hcb.search.multipath import ChannelLike, Multipath


@serializable
class HybridLink(Model):
    """Train beams, estimate the channel between the ports, design the digital stage, send bits.

    The channel is flat: the model's response at the carrier and at its first time step. For a
    whole band, use `BeamformedChannel` with Sionna's OFDM blocks. XLA is the faster mode.

    With total transmit power 1, no = 1/(Eb/N0 · num_bits_per_symbol · coderate · num_streams).
    The array gain comes on top, and the energy of pilots is not counted. This assumes unit mean
    power per pair of antennas, and the link warns if it sees a channel that is far from that.

    Args:
        channel_model: a Sionna `ChannelModel` with one transmitter and one receiver.
        search: trains the beams, and sets the precision.
        num_bits_per_symbol: of the QAM constellation.
        coderate: of a 5G LDPC code with its bit interleaver, or None for no code.
        num_symbols: data symbols of each stream and channel draw; they form one codeword.
        num_streams: by default the search's `num_beams`.
        pilot_snr_db: 1/no of all pilots in dB, `inf` for none; by default the data's.
        num_csi_pilots: pilots from each port, averaged to estimate the equivalent channel.
        perfect_csi: know the equivalent channel exactly. Beam training stays noisy.
        normalize: scale each draw to unit mean power per pair of antennas, as Sionna's
            `normalize_channel` does. This takes out path loss and element gain, and also the
            fading that all antennas share.
        topology: for UMi, UMa and RMa, a function from the batch size to the arguments of
            `set_topology`, which then drops new users in each call. Without it, the users and
            the batch size are those that you last set.
        errors: `HardwareErrors`, or a list of them. They act after `normalize`.

    Input:
        batch_size, ebno_db: as `sim_ber` gives them.

    Output:
        bits, bits_hat: [batch, num_streams, information bits].
    """

    def __init__(
        self,
        channel_model: Any,
        search: BeamSearch,
        *,
        num_bits_per_symbol: int = 2,
        coderate: float | None = None,
        num_symbols: int = 128,
        num_streams: int | None = None,
        pilot_snr_db: float | None = None,
        num_csi_pilots: int = 4,
        perfect_csi: bool = False,
        normalize: bool = False,
        topology: Topology | None = None,
        errors: Errors = None,
        precision: str | None = None,
        **kwargs: Any,
    ) -> None:
        if checked_search(search).precision != (precision or search.precision):
            raise _checks.refuse("precision", precision, "give the search the same precision")
        super().__init__(**search.options | kwargs)
        self.channel_model, self.search = channel_model, search
        self.normalize, self.topology = bool(normalize), topology
        self.errors = checked_errors(errors)
        self._source, self._power_check = Source(channel_model, search, topology), PowerCheck()
        if self._source.keeps_users:
            message = (
                "without topology=, every call draws the users that set_topology last placed, "
                f"whatever its batch_size; {FRESH_DROP}"
            )
            warnings.warn(message, stacklevel=2)
        self.num_bits_per_symbol = _checks.integer(
            "num_bits_per_symbol", num_bits_per_symbol, 2, 10
        )
        if self.num_bits_per_symbol % 2:
            raise _checks.refuse(
                "num_bits_per_symbol", num_bits_per_symbol, "QAM takes 2, 4, 6, 8 or 10"
            )
        self.coderate = None if coderate is None else _checks.real("coderate", coderate, 0.2, 0.95)
        self.num_symbols = _checks.integer("num_symbols", num_symbols, 1, 2**20)
        ports = search.num_beams * min(t.geometry.num_subarrays for t in (search.tx, search.rx))
        streams = search.num_beams if num_streams is None else num_streams
        self.num_streams = _checks.integer("num_streams", streams)
        if self.num_streams > ports:
            raise _checks.refuse(
                "num_streams", streams, f"give at most {ports}, or raise num_beams"
            )
        if isinstance(channel_model, SalehValenzuela):
            _checks.warn_of_idle_streams(
                self.num_streams, channel_model.num_paths * channel_model.num_rays
            )
        self.pilot_snr_db = (
            None if pilot_snr_db is None else _checks.snr_db("pilot_snr_db", pilot_snr_db)
        )
        self.num_csi_pilots = _checks.integer("num_csi_pilots", num_csi_pilots)
        self.perfect_csi = bool(perfect_csi)
        self.precoder = HybridPrecoder(search.tx_codebook, **self.options)
        self.combiner = HybridCombiner(search.rx_codebook, **self.options)
        sizes = self.num_streams, self.num_bits_per_symbol, self.num_symbols
        try:
            self._modem = Modem(*sizes, self.coderate, **self.options)
        except ValueError as error:
            remedy = f"5G LDPC has no such code at coderate={coderate} ({error}); change either"
            raise _checks.refuse("num_symbols", num_symbols, remedy) from None

    @ops.entry_point
    def ebnodb2no(self, ebno_db: TensorLike) -> Tensor:
        """The noise variance per receive antenna at this Eb/N0."""
        bits = self.num_bits_per_symbol * self.num_streams
        return ebnodb2no(ebno_db, bits, self._modem.k / self._modem.n, **self.options)

    def _converted(self, arguments: dict[str, Any]) -> dict[str, Any]:
        batch_size = ops.as_size(inputs.count("batch_size", arguments.pop("batch_size")))
        return {"batch_size": batch_size, **super()._converted(arguments)}

    def call(self, batch_size: Size, ebno_db: Tensor) -> tuple[Tensor, Tensor]:
        batch_size = inputs.count("batch_size", batch_size)
        h = with_errors(self._draw(batch_size), self.errors)
        ebno_db = ops.cast(ebno_db, self.rdtype)
        ops.require("ebno_db", ebno_db, lambda x: x > -300, "give a number of dB, or inf")
        no = inputs.noise_level("ebno_db", self.ebnodb2no(ebno_db), batch_size, self.rdtype)
        pilot_no = no if self.pilot_snr_db is None else 0 * no + 10 ** (-self.pilot_snr_db / 10)
        beams = self.search(h, pilot_no)
        h = equivalent_channel(
            h if isinstance(h, tuple) else h[:, None], self.precoder, self.combiner, beams
        )
        csi_no = pilot_no * (0 if self.perfect_csi else 1 / self.num_csi_pilots)
        bits, bits_hat = self._modem(h, no, csi_no)
        return bits[:, 0], bits_hat[:, 0]

    def _draw(self, batch_size: Size) -> ChannelLike:
        if isinstance(self.channel_model, SalehValenzuela):  # whose mean power is 1
            paths = self.channel_model.paths(batch_size)
            paths = Multipath(*(ops.cast(part, self.cdtype) for part in paths))
            if self.normalize:
                return Multipath(
                    scaled(paths.gain, reciprocal(paths.amplitude())[:, None]), *paths[1:]
                )
            return paths
        a, tau = self._source(batch_size, 1, 1.0)
        if (devices := (axes(a).num_rx, axes(a).num_tx)) != (1, 1):
            remedy = "HybridLink joins one receiver to one transmitter; use BeamformedChannel"
            raise _checks.refuse("(num_rx, num_tx)", devices, remedy)
        h = cir.first_response(a, tau, [0.0])[:, 0, :, 0, :, 0, 0]
        amplitude = mean_amplitude(h, [1, 2])
        if self.normalize:
            return scaled(h, reciprocal(amplitude))
        seen = ops.observe(amplitude, self._power_check.observe)
        if not seen and (gains := self._source.built_in_gains):
            self._power_check.warn(f"the channel's mean power includes {' and '.join(gains)}")
        return h

    def get_config(self) -> dict[str, Any]:
        if not hasattr(self.channel_model, "get_config"):
            remedy = "Sionna's channel models cannot be saved; save a model with the search alone"
            raise _checks.refuse("channel_model", type(self.channel_model).__name__, remedy)
        return super().get_config()
