"""Completing a choice: from beams, an estimate or analog stages to the channel between ports.

A *block* is a group of consecutive antennas of a sub-connected array, with RF chains of its own.
"""

import math
from typing import Any, NamedTuple

from sionna_hcb import _checks
from sionna_hcb.backend import ops
from sionna_hcb.backend.base import Tables
from sionna_hcb.backend.linalg import (
    adjoint,
    block_diagonal,
    power,
    reciprocal,
    scaled,
    unit_norm,
    whitener,
)
from sionna_hcb.backend.types import Tensor
from sionna_hcb.beamforming.ports import Ports
from sionna_hcb.beamforming.users import check_num_users, multi_user_weights
from sionna_hcb.beamforming.weights import DelayedWeights, HybridWeights, turned
from sionna_hcb.channel.band import Band
from sionna_hcb.channel.drawn import Drawn, Response, with_devices_swapped
from sionna_hcb.choosers.chains import Switches
from sionna_hcb.choosers.choice import Choice, Service, analog_only
from sionna_hcb.choosers.for_estimates import is_sub_connected, stages_for_estimate, whole_arrays
from sionna_hcb.choosers.partners import POOLED, Association, Partners
from sionna_hcb.codebook.book import Codebook
from sionna_hcb.codebook.tree import check_num_beams, most_beams
from sionna_hcb.pilots.impairments import IDEAL, Impairments


class PortChannel(NamedTuple):
    """The channel between the ports of one transmitter and its users. Their noise is white.

    Attributes:
        h: [batch, symbols, subcarriers, users, rx ports, tx ports].
        shares: each stream's share of the power, [batch, subcarriers, streams], or None for equal.
        switches: the receive chains that may be switched off after sounding, if that can help.
        sounding: the estimate of h at the first symbol, once one has been made.
        powers: each stream's power, [batch, 1 or subcarriers, streams], if the transmit ports are
            the streams of a given precoder.
        analog: the channel behind the analog stages alone, if h is behind given digital stages too.
    """

    h: Tensor
    shares: Tensor | None = None
    switches: Switches | None = None
    sounding: Tensor | None = None
    powers: Tensor | None = None
    analog: Tensor | None = None


class FrontEnds(Tables):
    """The phase shifters at both ends, which stand between the antennas and the ports.

    Attributes:
        codebooks: (tx, rx), or nothing if the stages come from no codebook.
        impairments: of these, the noise after the splitter acts on the receive ports.
        num_beams: the paths that a search finds, for each of which a partner needs a port.
        options: the precision and the device, if a layer has set them.
    """

    def __init__(
        self,
        codebooks: tuple[Codebook, ...] = (),
        impairments: Impairments = IDEAL,
        num_beams: int = 1,
        options: dict[str, Any] | None = None,
    ) -> None:
        super().__init__()
        self.codebooks = codebooks
        self.impairments = impairments
        self.num_beams = num_beams
        self.options = options or {}
        if codebooks:
            tx, rx = codebooks
            _, complex_type = ops.float_types(self.options["precision"])
            self._tx_ports = Ports(tx, complex_type)
            self._rx_ports = Ports(rx, complex_type)

    def station(self, service: Service) -> Codebook:
        """Return the codebook of the base station, which receives in the uplink."""
        tx, rx = self.codebooks
        return rx if service.uplink else tx

    def serves_users_on_blocks(self, service: Service) -> bool:
        """Return whether a sub-connected station serves several users, a beam on each block."""
        if service.num_users == 1 or not self.codebooks:
            return False
        return is_sub_connected(self.station(service))

    def check_users_fit(self, service: Service, num_chains: int) -> None:
        """Refuse more users than the station can form beams for.

        The limit is `num_chains`, or the number of blocks if the station is sub-connected.
        """
        if self.serves_users_on_blocks(service):
            num_chains = self.station(service).geometry.num_subarrays
        check_num_users(service.num_users, num_chains)

    def link(self, channel: Drawn, choice: Choice, band: Band, service: Service) -> PortChannel:
        """Return the channel between the ports of one transmitter and its users."""
        if choice.precoder is not None or choice.combiner is not None:
            return self._link_of_given_weights(channel, choice, band, service)
        if choice.stages is not None:
            return self._link_of_stages(channel, choice.stages, band, service)
        if self.serves_users_on_blocks(service):
            stages = self._stages_of_blocks(choice, service)
            return self._link_of_stages(channel, stages, band, service)
        return self._link_of_subarrays(channel, choice, band, service)

    def behind(self, channel: Drawn, choice: Choice, pairs: Association, band: Band) -> Drawn:
        """Return the channel between the ports of all transmitters and all receivers.

        Unlike `link`, this allows several cells, and returns a drawn channel in place of one matrix
        for each user. For beams or an estimate, `pairs` says which devices aim at each other.
        Weights and stages that the choice gives are applied as they are.
        """
        if choice.precoder is not None or choice.combiner is not None:
            w, f = self._given_weights(choice, band)
            serves_whole_band = w.shape[2] == f.shape[1] == 1
            if serves_whole_band:
                return channel.behind(ops.conj(w[:, :, 0]), f)
            return _behind_each_subcarrier(channel, w, f, band)
        if choice.stages is not None:
            return self._behind_stages(channel, choice.stages, band)
        rx_stage, tx_stage = self._stages_of_subarrays(choice, pairs, Service(num_streams=None))
        return self._behind_subarrays(channel, rx_stage, tx_stage)

    def _link_of_given_weights(
        self, channel: Drawn, choice: Choice, band: Band, service: Service
    ) -> PortChannel:
        """Return the ports behind a precoder or a combiner that is to be used as it is."""
        h = by_user(channel, band, service)
        w, f = self._given_weights(choice, band)
        ports = PortChannel(_between(w, h, f))
        if choice.precoder is not None:
            ports = ports._replace(powers=ops.sum(power(f), -2))
        if choice.stages is not None:
            w_rf, f_rf = self._on_subcarriers(choice.stages, band)
            ports = ports._replace(analog=_between(w_rf, h, f_rf))
        return ports

    def _link_of_stages(
        self, channel: Drawn, stages: HybridWeights | DelayedWeights, band: Band, service: Service
    ) -> PortChannel:
        """Return the ports behind the whole arrays' analog stages, with one user's power shares."""
        ports = self._behind_stages(channel, stages, band)
        has_shares = service.num_users == 1 and stages.f_bb is not None
        shares = _power_shares(stages, band, service) if has_shares else None
        return PortChannel(by_user(ports, band, service), shares)

    def _link_of_subarrays(
        self, channel: Drawn, choice: Choice, band: Band, service: Service
    ) -> PortChannel:
        """Return the ports for beams or an estimate, with the same stage on every sub-array."""
        rx_stage, tx_stage = self._stages_of_subarrays(choice, POOLED, service)
        ports = self._behind_subarrays(channel, rx_stage, tx_stage)
        if service.uplink:  # the station needs its chains for the users, and switches none off
            return PortChannel(by_user(ports, band, service))
        _, rx = self.codebooks
        num_streams = service.num_streams or 1
        switches = Switches.of(rx_stage, self.impairments, num_streams, rx.geometry.num_subarrays)
        return PortChannel(by_user(ports, band, service), switches=switches)

    def _stages_of_blocks(self, choice: Choice, service: Service) -> HybridWeights:
        """Return the whole arrays' analog stages, for several users of a sub-connected station.

        With n beams, block k of the station forms beam k mod n, so spare blocks repeat beams. With
        an estimate, `multi_user_weights` designs the stages.
        """
        if choice.beams is None:
            assert choice.estimate is not None
            return multi_user_weights(
                choice.estimate,
                **whole_arrays(self.codebooks, rx_first=service.uplink),
                uplink=service.uplink,
                precision=self.options["precision"],
            )
        tx_beam, rx_beam = choice.beams  # [batch, receivers, transmitters, ports]
        if service.uplink:
            f_rf = _on_every_subarray(self._tx_ports, tx_beam[:, 0])
            w_rf = _on_each_block(self._rx_ports, rx_beam[:, 0, 0])
        else:
            f_rf = _on_each_block(self._tx_ports, tx_beam[:, 0, 0])
            w_rf = _on_every_subarray(self._rx_ports, rx_beam[:, :, 0])
        return analog_only(f_rf, ops.conj(w_rf))

    def _stages_of_subarrays(
        self, choice: Choice, pairs: Association, service: Service
    ) -> tuple[Tensor, Tensor]:
        """Return the receive and the transmit stage of one sub-array, in that order.

        Each is [batch, devices, elements, chains]. The receive stage is conj(w), ready to multiply
        the signal, whereas `HybridWeights.w_rf` holds w.
        """
        if choice.beams is None:
            assert choice.estimate is not None
            tx, rx = self.codebooks
            precision = self.options["precision"]
            return stages_for_estimate(
                choice.estimate, tx, rx, self.impairments, pairs, service, precision
            )
        # [batch, receivers, transmitters, ports]
        tx_beam = _with_device_axes(choice.beams.tx_beam)
        rx_beam = _with_device_axes(choice.beams.rx_beam)
        # [batch, transmitters, receivers, ports]
        tx_beam = ops.transpose(tx_beam, [0, 2, 1, 3])
        return (
            self._stage_of_beams(self._rx_ports, rx_beam, pairs.rx),
            self._stage_of_beams(self._tx_ports, tx_beam, pairs.tx),
        )

    def _stage_of_beams(self, ports: Ports, beams: Tensor, partners: Partners) -> Tensor:
        """Return each device's analog stage, from its beams [batch, devices, partners, num_ports].

        Each partner keeps as many of its first beams as an equal share of the RF chains can form. A
        share that is too small for `num_beams` is refused.
        """
        check_num_beams("partners × num_beams", partners.most * self.num_beams, ports.codebook)
        beams_for_each = most_beams(ports.codebook) // partners.most
        beams = partners.chosen(beams[..., :beams_for_each])
        return partners.side_by_side(ports.analog(beams))

    def _behind_subarrays(self, channel: Drawn, rx_stage: Tensor, tx_stage: Tensor) -> Drawn:
        """Return the channel between the ports, if every sub-array has these stages."""
        tx, rx = self.codebooks
        return channel.behind(ports_of(rx_stage, rx, self.impairments), ports_of(tx_stage, tx))

    def _behind_stages(
        self, channel: Drawn, stages: HybridWeights | DelayedWeights, band: Band
    ) -> Drawn:
        """Return the channel between the ports of the whole arrays' analog stages."""
        if isinstance(stages, DelayedWeights):
            w, f = self._on_subcarriers(stages, band)
            return _behind_each_subcarrier(channel, w, f, band)
        w, f = self._orthonormal(stages.w_rf, stages.f_rf)
        # [batch, devices, antennas, chains]
        w = w if w.ndim == 4 else w[:, None]
        f = f if f.ndim == 4 else f[:, None]
        return channel.behind(ops.conj(w), f)

    def _given_weights(self, choice: Choice, band: Band) -> tuple[Tensor, Tensor]:
        """Return the combiner and the precoder. An end that gave none has its analog ports."""
        if choice.stages is None:  # fully digital weights always come for both ends
            assert choice.combiner is not None and choice.precoder is not None
            return choice.combiner, choice.precoder
        w_rf, f_rf = self._on_subcarriers(choice.stages, band)
        combiner = w_rf if choice.combiner is None else choice.combiner
        precoder = f_rf if choice.precoder is None else choice.precoder
        return combiner, precoder

    def _on_subcarriers(
        self, stages: HybridWeights | DelayedWeights, band: Band
    ) -> tuple[Tensor, Tensor]:
        """Return the orthonormal analog stages in the shapes of a choice's combiner and precoder.

        Those are [batch, users, 1 or subcarriers, rx, chains] and [batch, 1 or subcarriers, tx,
        chains].
        """
        if isinstance(stages, DelayedWeights):
            frequencies = ops.constant(band.frequencies, stages.f_delays.dtype)
            f_turns, w_turns = stages.turns(frequencies, ndim=4)
            w, f = self._orthonormal(turned(stages.w_rf, w_turns), turned(stages.f_rf, f_turns))
            return w[:, None], f
        w, f = self._orthonormal(stages.w_rf, stages.f_rf)
        return w[:, :, None], f[:, None]

    def _orthonormal(self, w_rf: Tensor, f_rf: Tensor) -> tuple[Tensor, Tensor]:
        """Return the analog combiner and precoder with orthonormal columns.

        If noise is added after the splitter, the combiner whitens the total noise instead, which
        lowers its gain.
        """
        f = _with_orthonormal_columns(f_rf)
        if not self.impairments.chain_noise:
            return _with_orthonormal_columns(w_rf), f
        w = unit_norm(w_rf, -2)
        return w @ self.impairments.whitener(w), f


def _with_orthonormal_columns(stage: Tensor) -> Tensor:
    transform, _ = whitener(stage)
    return stage @ transform


def _with_device_axes(beams: Tensor) -> Tensor:
    """Return beams as [batch, receivers, transmitters, ports], from that or [batch, ports]."""
    return beams[:, None, None] if beams.ndim == 2 else beams


def _on_every_subarray(ports: Ports, beams: Tensor) -> Tensor:
    """Return the stages [batch, users, antennas, chains] of beams [batch, users, ports]."""
    analog, _ = ports.stages(beams[..., : most_beams(ports.codebook)])
    return analog


def _on_each_block(ports: Ports, beams: Tensor) -> Tensor:
    """Return the stage [batch, antennas, blocks] in which the blocks take beams [batch, count]."""
    array = ports.codebook.geometry
    num_blocks = array.num_subarrays
    beam_of_block = [block % beams.shape[-1] for block in range(num_blocks)]
    beams = ops.take(beams, beam_of_block, axis=1)  # [batch, blocks]
    columns = ports.analog(beams[..., None])  # [batch, blocks, elements, 1]
    # [batch, blocks, elements, blocks]
    stage = columns * ops.eye(num_blocks, columns.dtype)[:, None]
    return ops.reshape(stage, [-1, array.num_ant, num_blocks])


def ports_of(stage: Tensor, book: Codebook, impairments: Impairments = IDEAL) -> Tensor:
    """Return the weights [..., antennas, ports] of an array whose sub-arrays all have one stage.

    `stage` is [..., elements, chains]. The ports have white noise.
    """
    stage = scaled(stage, book.geometry.num_elements**-0.5)
    return block_diagonal(stage @ impairments.whitener(stage), book.geometry.num_subarrays)


def by_user(channel: Drawn, band: Band, service: Service) -> Tensor:
    """Return a matrix for each user, [batch, symbols, subcarriers, users, rx, tx]."""
    if service.uplink:
        channel = with_devices_swapped(channel)
    h = channel.matrices(band)  # [batch, symbols, subcarriers, users × rx, tx]
    batch, symbols, subcarriers, _, _ = ops.dims(h)
    users = service.num_users
    num_rx_ant = h.shape[3] // users
    num_tx_ant = h.shape[4]
    return ops.reshape(h, [batch, symbols, subcarriers, users, num_rx_ant, num_tx_ant])


def _between(combiner: Tensor, h: Tensor, precoder: Tensor) -> Tensor:
    """Return wᴴ·H·f, as [batch, symbols, subcarriers, users, rx ports, tx ports].

    Args:
        combiner: [batch, users, 1 or subcarriers, rx, rx ports].
        h: [batch, symbols, subcarriers, users, rx, tx].
        precoder: [batch, 1 or subcarriers, tx, tx ports].
    """
    # [batch, 1, subcarriers, users, rx, rx ports]
    w = ops.cast(ops.transpose(combiner, [0, 2, 1, 3, 4]), h.dtype)[:, None]
    # [batch, 1, subcarriers, 1, tx, tx ports]
    f = ops.cast(precoder, h.dtype)[:, None, :, None]
    return adjoint(w) @ h @ f


def _behind_each_subcarrier(channel: Drawn, w: Tensor, f: Tensor, band: Band) -> Response:
    """Return one link's frequency response behind weights that differ between subcarriers."""
    h = by_user(channel, band, Service())
    ports = _between(w, h, f)[:, :, :, 0]  # [batch, symbols, subcarriers, rx ports, tx ports]
    # [batch, 1, rx ports, 1, tx ports, symbols, subcarriers]
    return Response(ops.transpose(ports, [0, 3, 4, 1, 2])[:, None, :, None])


def _power_shares(stages: HybridWeights | DelayedWeights, band: Band, service: Service) -> Tensor:
    """Return how a design divides its power, [batch, 1 or subcarriers, streams]."""
    streams = service.total_streams
    if stages.f_bb.shape[-1] != streams:
        remedy = f"the weights are designed for {stages.f_bb.shape[-1]}; give the link as many"
        raise _checks.refuse("num_streams", streams, remedy)
    powers = ops.sum(power(stages.f), -2)  # [batch, ..., streams]
    batch = ops.dims(powers)[0]
    pilot_subcarriers = math.prod(powers.shape[1:-1])
    powers = ops.reshape(powers, [batch, pilot_subcarriers, streams])
    shares = powers * reciprocal(ops.sum(powers, -1, keepdims=True))
    if pilot_subcarriers == 1:
        return shares
    return ops.take(shares, band.nearest_pilots(), axis=1)
