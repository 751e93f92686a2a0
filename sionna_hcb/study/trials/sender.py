"""Sending a study's bits over any ports, and rating those ports."""

import math
from typing import NamedTuple

import numpy as np

from sionna_hcb.backend import ops
from sionna_hcb.backend.linalg import adjoint, peak, power, root, scaled, squared_singular_values
from sionna_hcb.backend.types import Tensor
from sionna_hcb.beamforming.allocation import sinr
from sionna_hcb.beamforming.precoders import sinr_behind_lmmse
from sionna_hcb.choosers.front_ends import PortChannel
from sionna_hcb.link.digital_stage import NUM_CSI_PILOTS, between_streams, switched
from sionna_hcb.link.modem import Frame
from sionna_hcb.link.modems import make_modem
from sionna_hcb.study.plan import Part
from sionna_hcb.study.scenario import GRID_SUBCARRIERS, GRID_SYMBOLS, batch_size_for
from sionna_hcb.study.settings.table import Settings
from sionna_hcb.study.trials.block import Block, Purpose, noise, taken
from sionna_hcb.study.trials.models import PRECISION
from sionna_hcb.study.trials.routes import service_of
from sionna_hcb.study.trials.sampler import resource_grid

# The symbols of each stream in each trial, unless there is a resource grid.
UNCODED_SYMBOLS = 32
CODED_SYMBOLS = 256

DECODER_POINTS = 16  # the decoder takes as much memory as the demapper does for so many points


class BitCounts(NamedTuple):
    """What became of the bits of one batch.

    Attributes:
        errors: the wrong bits, [batch, streams].
        sent: the bits that were sent, [batch, streams], or None if no stream can be idle.
    """

    errors: Tensor
    sent: Tensor | None = None


class Sender:
    """Measures the link behind a curve's ports: its gain, its rate and its errors.

    All curves with the same modem send the same bits, in the same noise but for its level.
    """

    def __init__(self, settings: Settings, part: Part) -> None:
        self._service = service_of(settings)
        # The variance of a sounding's error, as a share of the noise of one pilot.
        self._csi_share = 0 if settings.perfect_csi else 1 / NUM_CSI_PILOTS
        streams = self._service.total_streams
        points = settings.qam or 4
        bits_per_symbol = int(math.log2(points))
        grid = resource_grid(streams, settings.seed) if part.has_grid else None
        symbols = UNCODED_SYMBOLS if settings.coderate is None else CODED_SYMBOLS
        symbols -= symbols % part.num_subcarriers  # so that each subcarrier has as many
        self._modem = make_modem(
            bits_per_symbol,
            settings.coderate,
            symbols,
            grid,
            settings.perfect_csi,
            precision=PRECISION,
        )

        # The demapper weighs every point of the constellation for every symbol.
        values_per_symbol = 4 * max(points, DECODER_POINTS if settings.coderate else 0)
        symbols_sent = GRID_SYMBOLS * GRID_SUBCARRIERS if part.has_grid else symbols
        self._batch_size = batch_size_for(streams * symbols_sent * values_per_symbol)

        self._switched = ops.compiled(self._switch)
        self._rated = ops.compiled(self._rate)
        self._errors = ops.compiled(self._send, xla=part.uses_xla)

    def measured(
        self, block: Block, ports: PortChannel, snr_db: float, pilot_snr_db: float, sends: bool
    ) -> dict[str, np.ndarray]:
        """Return the link's gain and rates in each trial that counts, and if `sends` its errors.

        Without noise there are no rates. "gain_db" and "gain_p10_db" both hold the linear gain,
        which becomes a mean or a percentile in dB only when it is summarised.
        """
        no = noise(snr_db)
        csi_no = self._csi_share * noise(pilot_snr_db)
        if ports.switches is not None:
            ports = block.seeded(Purpose.SWITCHING, 0, self._switched, ports, no, csi_no)
        gain, rates = self._rated(ports, no)
        values = {"gain_db": block.counted([gain]), "gain_p10_db": block.counted([gain])}
        if math.isfinite(snr_db):
            user_rates = block.counted([rates])  # [trials, users]
            values["spectral_efficiency"] = user_rates.sum(axis=1)
            if self._service.num_users > 1:
                values["weakest_rate"] = user_rates.min(axis=1)
            if ports.analog is not None:  # a method's analog stages, under our digital stage
                _, analog_rates = self._rated(PortChannel(ports.analog), no)
                values["analog_rate"] = block.counted([analog_rates]).sum(axis=1)
        if sends:
            values |= self._error_rates(block, ports, no, csi_no)
        return values

    def warm_up(self, block: Block, ports: PortChannel) -> None:
        """Send one batch, which compiles the modem."""
        trials = block.batches(self._batch_size)[0]
        self._errors(taken(ports, trials), self._draw(len(trials)), noise(0), noise(0))

    def _error_rates(
        self, block: Block, ports: PortChannel, no: Tensor, csi_no: Tensor
    ) -> dict[str, np.ndarray]:
        """Return each trial's BER and BLER, and its share of unsent bits if streams can be idle."""
        batches = self._errors_of_batches(block, ports, no, csi_no)
        bits_per_stream = self._modem.coding.k
        errors = block.counted([batch.errors for batch in batches])  # [trials, streams]
        sent_of_batches = [batch.sent for batch in batches if batch.sent is not None]
        if sent_of_batches:
            sent = block.counted(sent_of_batches)
        else:
            sent = np.full(errors.shape, bits_per_stream)
        values = {
            "ber": errors.sum(axis=1) / sent.sum(axis=1),
            "bler": (errors > 0).sum(axis=1) / (sent > 0).sum(axis=1),
        }
        if sent_of_batches:
            values["unsent_share"] = 1 - sent.mean(axis=1) / bits_per_stream
        return values

    def _errors_of_batches(
        self, block: Block, ports: PortChannel, no: Tensor, csi_no: Tensor
    ) -> list[BitCounts]:
        """Send the block's frames over these ports, and return the counts of each batch."""
        batches = block.batches(self._batch_size)
        if block.sender_of_frames is not self:
            block.sender_of_frames = self
            block.frames = [
                block.seeded(Purpose.DATA, number, self._draw, len(trials))
                for number, trials in enumerate(batches)
            ]
        counts = []
        for number, trials in enumerate(batches):
            of_batch = taken(ports, trials)
            frame = block.frames[number]
            counts.append(
                block.seeded(Purpose.SOUNDING, number, self._errors, of_batch, frame, no, csi_no)
            )
        return counts

    def _draw(self, batch_size: int) -> Frame:
        """Return a frame of random bits and noise for so many trials."""
        return self._modem.draw(batch_size, self._service.total_streams)

    def _switch(self, ports: PortChannel, no: Tensor, csi_no: Tensor) -> PortChannel:
        """Return the ports behind the receive chains that a noisy sounding leaves switched on."""
        return switched(ports, no, csi_no, self._service)

    def _send(self, ports: PortChannel, frame: Frame, no: Tensor, csi_no: Tensor) -> BitCounts:
        """Sound the ports, send a frame through the digital stage for them, and count errors."""
        streams = between_streams(ports, no, csi_no, self._service)
        received_bits = self._modem.send(streams, frame, no, csi_no)
        wrong = ops.cast(frame.bits != received_bits, ops.int32)  # [batch, streams, bits]
        if streams.powers is None:
            return BitCounts(ops.sum(wrong, -1))
        sent = ops.cast(self._modem.bits_sent(streams.powers), ops.int32)
        return BitCounts(ops.sum(wrong * sent, -1), ops.sum(sent, -1))

    def _rate(self, ports: PortChannel, no: Tensor) -> tuple[Tensor, Tensor]:
        """Return the linear gain, [batch], and each user's rate in bit/s/Hz, [batch, users].

        The gain is the mean over symbols, subcarriers and streams. It is multiplied by the number
        of streams, which undoes their sharing of the power.
        """
        num_streams = self._service.total_streams
        finite_no = ops.where(no > 0, no, ops.ones_like(no))  # noiseless, the rate is not reported
        h, are_apart = self._true_streams(ports, no)
        # `gains` is [batch, symbols, subcarriers, streams], and `nats` has the users last instead.
        if self._service.uplink:
            gains = ops.sum(power(h), -2)
            nats = ops.log1p(sinr_behind_lmmse(adjoint(h), finite_no))
        elif are_apart:
            gains = power(ops.diag_part(h))
            nats = ops.log1p(sinr(scaled(h, 1 / root(finite_no)), 1.0))
        else:
            gains, nats = _eigenmodes(h, num_streams, finite_no)
        return num_streams * ops.mean(gains, [1, 2, 3]), ops.mean(nats, [1, 2]) / math.log(2)

    def _true_streams(self, ports: PortChannel, no: Tensor) -> tuple[Tensor, bool]:
        """Return the channel from streams to outputs, and whether each output is a user of its own.

        The channel is [batch, symbols, subcarriers, outputs, streams]. The digital stage is
        designed on the true channel at the first symbol, and stays the same for the others.
        """
        has_equal_powers = ports.shares is None and ports.powers is None
        has_one_symbol = ports.h.shape[1] == 1
        if self._service.num_users == 1 and has_one_symbol and has_equal_powers:
            # An SVD would change nothing, so the power is only shared among the streams.
            of_only_user = ports.h[:, :, :, 0]
            return scaled(of_only_user, self._service.total_streams**-0.5), False
        exactly_sounded = ports._replace(sounding=ports.h[:, :1])
        streams = between_streams(exactly_sounded, no, 0 * no, self._service)
        return streams.h, streams.are_apart


def _eigenmodes(h: Tensor, num_streams: int, no: Tensor) -> tuple[Tensor, Tensor]:
    """Return the gains of one user's strongest eigenmodes, and the sum of their rates in nats.

    For h [..., outputs, streams], the gains are [..., num_streams] and the rate is [..., 1].
    """
    scale = peak(h, [-2, -1])[..., 0]  # [..., 1]
    unit_peak = scaled(h, 1 / scale[..., None])
    relative_gains = squared_singular_values(unit_peak)[..., -num_streams:]
    gains = relative_gains * ops.square(scale)
    snr = relative_gains * ops.square(scale / root(no))
    return gains, ops.sum(ops.log1p(snr), -1, keepdims=True)
