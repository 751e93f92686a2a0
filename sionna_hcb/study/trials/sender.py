"""Sending a study's bits over any ports, and rating those ports."""

import math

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
from sionna_hcb.study.scenario import GRID, batch_size_for
from sionna_hcb.study.settings.table import Settings
from sionna_hcb.study.trials.block import Block, Purpose, noise, taken
from sionna_hcb.study.trials.models import PRECISION
from sionna_hcb.study.trials.routes import service_of
from sionna_hcb.study.trials.sampler import resource_grid

UNCODED_SYMBOLS, CODED_SYMBOLS = 32, 256  # of each stream and trial, without a grid


class Sender:
    """All curves with the same modem send the same bits, in the same noise but for its level."""

    def __init__(self, settings: Settings, part: Part) -> None:
        self._service = service_of(settings)
        self._csi_share = 0 if settings.perfect_csi else 1 / NUM_CSI_PILOTS
        streams = self._service.total_streams
        points = settings.qam or 4
        grid = resource_grid(streams, settings.seed) if part.has_grid else None
        symbols = UNCODED_SYMBOLS if settings.coderate is None else CODED_SYMBOLS
        symbols -= symbols % part.num_subcarriers
        block = int(math.log2(points)), settings.coderate, symbols
        self._modem = make_modem(*block, grid, settings.perfect_csi, precision=PRECISION)
        # The demapper weighs every point, and the decoder takes as much as 16 points do.
        per_symbol = 4 * max(points, 16 if settings.coderate else 0)
        symbols = math.prod(GRID) if part.has_grid else symbols
        self._batch_size = batch_size_for(streams * symbols * per_symbol)
        self._switched = ops.compiled(self._switch)
        self._rated = ops.compiled(self._rate)
        self._errors = ops.compiled(self._send, xla=part.uses_xla)

    def measured(
        self, block: Block, ports: PortChannel, snr_db: float, pilot_snr_db: float, sends: bool
    ) -> dict[str, np.ndarray]:
        """Return the measures of the link in the trials that count."""
        no = noise(snr_db)
        csi_no = self._csi_share * noise(pilot_snr_db)
        if ports.switches is not None:
            ports = block.seeded(Purpose.SWITCHING, 0, self._switched, ports, no, csi_no)
        gain, rates = self._rated(ports, no)
        values = {"gain_db": block.counted([gain]), "gain_p10_db": block.counted([gain])}
        if math.isfinite(snr_db):
            values["spectral_efficiency"] = block.counted([rates]).sum(axis=1)
            if self._service.num_users > 1:
                values["weakest_rate"] = block.counted([rates]).min(axis=1)
            if ports.analog is not None:
                _, under_ours = self._rated(PortChannel(ports.analog), no)
                values["analog_rate"] = block.counted([under_ours]).sum(axis=1)
        if sends:
            batches = self._errors_of_batches(block, ports, no, csi_no)
            errors, *powered = map(block.counted, zip(*batches, strict=True))
            bits = self._modem.coding.k
            sent = powered[0] if powered else np.full(errors.shape, bits)
            values["ber"] = errors.sum(axis=1) / sent.sum(axis=1)
            values["bler"] = (errors > 0).sum(axis=1) / (sent > 0).sum(axis=1)
            if powered:
                values["unsent_share"] = 1 - sent.mean(axis=1) / bits
        return values

    def warm_up(self, block: Block, ports: PortChannel) -> None:
        trials = block.batches(self._batch_size)[0]
        self._errors(taken(ports, trials), self._draw(len(trials)), noise(0), noise(0))

    def _errors_of_batches(
        self, block: Block, ports: PortChannel, no: Tensor, csi_no: Tensor
    ) -> list[list[Tensor]]:
        batches = block.batches(self._batch_size)
        if block.shared.get("sender") is not self:  # only the last one's frames are kept
            block.shared["sender"] = self
            block.shared["frames"] = [
                block.seeded(Purpose.DATA, number, self._draw, len(trials))
                for number, trials in enumerate(batches)
            ]
        return [
            block.seeded(
                Purpose.SOUNDING, number, self._errors, taken(ports, trials), frame, no, csi_no
            )
            for number, (trials, frame) in enumerate(
                zip(batches, block.shared["frames"], strict=True)
            )
        ]

    def _draw(self, batch_size: int) -> Frame:
        return self._modem.draw(batch_size, self._service.total_streams)

    def _switch(self, ports: PortChannel, no: Tensor, csi_no: Tensor) -> PortChannel:
        return switched(ports, no, csi_no, self._service)

    def _send(self, ports: PortChannel, frame: Frame, no: Tensor, csi_no: Tensor) -> list[Tensor]:
        """Return each stream's bit errors in each trial, and its bits sent if that can be fewer."""
        streams = between_streams(ports, no, csi_no, self._service)
        wrong = ops.cast(frame.bits != self._modem.send(streams, frame, no, csi_no), ops.int32)
        if streams.powers is None:
            return [ops.sum(wrong, -1)]
        sent = ops.cast(self._modem.bits_sent(streams.powers), ops.int32)
        return [ops.sum(wrong * sent, -1), ops.sum(sent, -1)]

    def _rate(self, ports: PortChannel, no: Tensor) -> tuple[Tensor, Tensor]:
        """Return a stream's mean gain, [batch], and each user's rate, [batch, users].

        The digital stage is designed on the true channel at the first symbol, and held.
        """
        count = self._service.total_streams
        finite_no = ops.where(no > 0, no, ops.ones_like(no))  # noiseless, the rate is not reported
        is_plain = ports.shares is None and ports.powers is None
        if self._service.num_users == ports.h.shape[1] == 1 and is_plain:
            h, are_apart = scaled(ports.h[:, :, :, 0], count**-0.5), False  # an SVD changes nothing
        else:
            exact = ports._replace(sounding=ports.h[:, :1])
            h, _, are_apart, *_ = between_streams(exact, no, 0 * no, self._service)
        if self._service.uplink:
            powers = ops.sum(power(h), -2)
            nats = ops.log1p(sinr_behind_lmmse(adjoint(h), finite_no))
        elif are_apart:
            powers = power(ops.diag_part(h))
            nats = ops.log1p(sinr(scaled(h, 1 / root(finite_no)), 1.0))
        else:
            scale = peak(h, [-2, -1])[..., 0]
            relative = squared_singular_values(scaled(h, 1 / scale[..., None]))[..., -count:]
            powers = relative * ops.square(scale)
            snr = relative * ops.square(scale / root(finite_no))
            nats = ops.sum(ops.log1p(snr), -1, keepdims=True)
        return count * ops.mean(powers, [1, 2, 3]), ops.mean(nats, [1, 2]) / math.log(2)
