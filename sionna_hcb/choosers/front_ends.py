"""Completing a choice: from beams, an estimate or analog stages to the channel between ports."""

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
from sionna_hcb.choosers.choice import Choice, Service
from sionna_hcb.choosers.for_estimates import stages_for_estimate, whole_arrays
from sionna_hcb.choosers.partners import POOLED, Association, Partners
from sionna_hcb.codebook.book import Codebook
from sionna_hcb.codebook.tree import check_num_beams, most_beams
from sionna_hcb.pilots.impairments import IDEAL, Impairments
from sionna_hcb.search.base import Beams


class PortChannel(NamedTuple):
    """The channel between the ports of one transmitter and its users. Their noise is white.

    Attributes:
        h: [batch, symbols, subcarriers, users, rx ports, tx ports].
        shares: each stream's share of the power, [batch, subcarriers, streams], or None for equal.
        switches: the receive chains that may be switched off after sounding, if that can help.
        sounding: the estimate of h at the first symbol, once one has been made.
        powers: [batch, 1 or subcarriers, streams], if the transmit ports are the streams of a given
            precoder.
        analog: the ports of the analog stages alone, if h is behind given digital stages too.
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
        impairments: of which the noise after the splitter acts on the receive ports.
        num_beams: the paths that a search finds, for which each partner needs a port.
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
            dtype = ops.float_types(self.options["precision"])[1]
            self._tx_ports = Ports(codebooks[0], dtype)
            self._rx_ports = Ports(codebooks[1], dtype)

    def station(self, service: Service) -> Codebook:
        return self.codebooks[1] if service.uplink else self.codebooks[0]

    def serves_users_on_blocks(self, service: Service) -> bool:
        """Whether a sub-connected station serves several users, with a beam on each block."""
        if service.num_users == 1 or not self.codebooks:
            return False
        array = self.station(service).geometry
        return array != array.whole  # which holds only for an array that is split into blocks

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
            return self._link_as_given(channel, choice, band, service)
        if choice.stages is None and self.serves_users_on_blocks(service):
            choice = choice._replace(stages=self._stages_of_blocks(choice, service))
        if choice.stages is not None:
            ports = self._behind_stages(channel, choice.stages, band)
            has_shares = service.num_users == 1 and choice.stages.f_bb is not None
            shares = _shares(choice.stages, band, service) if has_shares else None
            return PortChannel(by_user(ports, band, service), shares)
        rx_stage, tx_stage = self._stages_of_subarrays(choice, POOLED, service)
        ports = self._behind_subarrays(channel, rx_stage, tx_stage)
        if service.uplink:  # the station needs its chains for the users, and switches none off
            return PortChannel(by_user(ports, band, service))
        copies = self.codebooks[1].geometry.num_subarrays
        switches = Switches.of(rx_stage, self.impairments, service.num_streams or 1, copies)
        return PortChannel(by_user(ports, band, service), switches=switches)

    def behind(self, channel: Drawn, choice: Choice, pairs: Association, band: Band) -> Drawn:
        """Return the channel between the ports of all transmitters and all receivers.

        `pairs` says which devices aim beams at each other. Unlike `link`, this allows several
        cells, and returns a drawn channel in place of one matrix for each user.
        """
        if choice.precoder is not None or choice.combiner is not None:
            w, f = self._given_weights(choice, band)
            if w.shape[2] == f.shape[1] == 1:
                return channel.behind(ops.conj(w[:, :, 0]), f)
            return _as_response(_between(w, by_user(channel, band, Service()), f)[:, :, :, 0])
        if choice.stages is not None:
            return self._behind_stages(channel, choice.stages, band)
        stages = self._stages_of_subarrays(choice, pairs, Service(num_streams=None))
        return self._behind_subarrays(channel, *stages)

    def _stages_of_blocks(self, choice: Choice, service: Service) -> HybridWeights:
        """Return the whole arrays' analog stages, for several users of a sub-connected station.

        With beams, block k of the station forms beam k modulo their number. With an estimate,
        `multi_user_weights` designs the stages.
        """
        if choice.beams is None:
            options = whole_arrays(self.codebooks, service.uplink)
            found: HybridWeights = multi_user_weights(
                choice.estimate,
                **options,
                uplink=service.uplink,
                precision=self.options["precision"],
            )
            return found
        tx_beam, rx_beam = choice.beams
        if service.uplink:
            f_rf = _on_every_subarray(self._tx_ports, tx_beam[:, 0])
            w_rf = _on_each_block(self._rx_ports, rx_beam[:, 0, 0])
        else:
            f_rf = _on_each_block(self._tx_ports, tx_beam[:, 0, 0])
            w_rf = _on_every_subarray(self._rx_ports, rx_beam[:, :, 0])
        return HybridWeights(f_rf, None, ops.conj(w_rf), None)

    def _stages_of_subarrays(
        self, choice: Choice, pairs: Association, service: Service
    ) -> tuple[Tensor, Tensor]:
        """Return what the receive and the transmit antennas of every sub-array multiply by.

        Each is [batch, devices, elements, chains].
        """
        if choice.beams is None:
            tx, rx = self.codebooks
            precision = self.options["precision"]
            return stages_for_estimate(
                choice.estimate, tx, rx, self.impairments, pairs, service, precision
            )
        # [batch, receivers, transmitters, ports]
        beams = Beams(*(each[:, None, None] if each.ndim == 2 else each for each in choice.beams))
        of_transmitters = ops.transpose(beams.tx_beam, [0, 2, 1, 3])
        return (
            self._stage_of_beams(self._rx_ports, beams.rx_beam, pairs.rx),
            self._stage_of_beams(self._tx_ports, of_transmitters, pairs.tx),
        )

    def _stage_of_beams(self, ports: Ports, beams: Tensor, partners: Partners) -> Tensor:
        """Return each device's analog stage, from its beams [batch, devices, partners, num_ports].

        Each partner gets its `num_beams`, and an equal share of the chains that are left.
        """
        check_num_beams("partners × num_beams", partners.most * self.num_beams, ports.codebook)
        beams = beams[..., : most_beams(ports.codebook) // partners.most]
        return partners.side_by_side(ports.analog(partners.chosen(beams)))

    def _behind_subarrays(self, channel: Drawn, rx_stage: Tensor, tx_stage: Tensor) -> Drawn:
        tx, rx = self.codebooks
        return channel.behind(ports_of(rx_stage, rx, self.impairments), ports_of(tx_stage, tx))

    def _behind_stages(
        self, channel: Drawn, stages: HybridWeights | DelayedWeights, band: Band
    ) -> Drawn:
        if not isinstance(stages, DelayedWeights):
            w, f = self._orthonormal(stages.w_rf, stages.f_rf)
            return channel.behind(
                ops.conj(w if w.ndim == 4 else w[:, None]), f if f.ndim == 4 else f[:, None]
            )
        w, f = self._on_subcarriers(stages, band)
        return _as_response(_between(w, by_user(channel, band, Service()), f)[:, :, :, 0])

    def _link_as_given(
        self, channel: Drawn, choice: Choice, band: Band, service: Service
    ) -> PortChannel:
        h = by_user(channel, band, service)
        w, f = self._given_weights(choice, band)
        ports = PortChannel(_between(w, h, f))
        if choice.precoder is not None:
            ports = ports._replace(powers=ops.sum(power(f), -2))
        if choice.stages is not None:
            w, f = self._on_subcarriers(choice.stages, band)
            ports = ports._replace(analog=_between(w, h, f))
        return ports

    def _given_weights(self, choice: Choice, band: Band) -> tuple[Tensor, Tensor]:
        """Return the combiner and the precoder. An end that gave none has its analog ports."""
        w, f = (None, None) if choice.stages is None else self._on_subcarriers(choice.stages, band)
        return (
            w if choice.combiner is None else choice.combiner,
            f if choice.precoder is None else choice.precoder,
        )

    def _on_subcarriers(
        self, stages: HybridWeights | DelayedWeights, band: Band
    ) -> tuple[Tensor, Tensor]:
        """Return the orthonormal ports in the shapes of a choice's combiner and precoder."""
        if isinstance(stages, DelayedWeights):
            frequencies = ops.constant(band.frequencies, stages.f_delays.dtype)
            f_turns, w_turns = stages.turns(frequencies, 4)
            w, f = self._orthonormal(turned(stages.w_rf, w_turns), turned(stages.f_rf, f_turns))
            return w[:, None], f
        w, f = self._orthonormal(stages.w_rf, stages.f_rf)
        return w[:, :, None], f[:, None]

    def _orthonormal(self, w_rf: Tensor, f_rf: Tensor) -> tuple[Tensor, Tensor]:
        """Return the analog combiner and precoder with orthonormal columns.

        If noise is added after the splitter, the combiner whitens the total noise instead, which
        lowers its gain.
        """
        f = f_rf @ whitener(f_rf)[0]
        if not self.impairments.chain_noise:
            return w_rf @ whitener(w_rf)[0], f
        w = unit_norm(w_rf, -2)
        return w @ self.impairments.whitener(w), f


def _on_every_subarray(ports: Ports, beams: Tensor) -> Tensor:
    """Return the stages [batch, users, antennas, chains] of beams [batch, users, ports]."""
    return ports.stages(beams[..., : most_beams(ports.codebook)])[0]


def _on_each_block(ports: Ports, beams: Tensor) -> Tensor:
    """Return the stage [batch, antennas, blocks] of beams [batch, count]."""
    array = ports.codebook.geometry
    beam_of_block = [block % beams.shape[-1] for block in range(array.num_subarrays)]
    columns = ports.analog(
        ops.take(beams, beam_of_block, axis=1)[..., None]
    )  # [batch, blocks, elements, 1]
    stage = columns * ops.eye(array.num_subarrays, columns.dtype)[:, None]
    return ops.reshape(stage, [-1, array.num_ant, array.num_subarrays])


def ports_of(stage: Tensor, book: Codebook, impairments: Impairments = IDEAL) -> Tensor:
    """Return the weights of all sub-arrays, which each have this analog stage."""
    stage = scaled(stage, book.geometry.num_elements**-0.5)
    return block_diagonal(stage @ impairments.whitener(stage), book.geometry.num_subarrays)


def by_user(channel: Drawn, band: Band, service: Service) -> Tensor:
    """Return [batch, symbols, subcarriers, users, rx, tx]."""
    h = (with_devices_swapped(channel) if service.uplink else channel).matrices(band)
    users = service.num_users
    return ops.reshape(h, [*ops.dims(h)[:3], users, h.shape[3] // users, h.shape[4]])


def _between(combiner: Tensor, h: Tensor, precoder: Tensor) -> Tensor:
    """Return wᴴ·H·f, in the shapes of a `Choice` and of `by_user`."""
    w = ops.cast(ops.transpose(combiner, [0, 2, 1, 3, 4]), h.dtype)[:, None]
    return adjoint(w) @ h @ ops.cast(precoder, h.dtype)[:, None, :, None]


def _as_response(h: Tensor) -> Response:
    """Return matrices [batch, symbols, subcarriers, rx, tx] in Sionna's layout."""
    return Response(ops.transpose(h, [0, 3, 4, 1, 2])[:, None, :, None])


def _shares(stages: HybridWeights | DelayedWeights, band: Band, service: Service) -> Tensor:
    """Return how a design divides its power, [batch, 1 or subcarriers, streams]."""
    streams = service.total_streams
    if stages.f_bb.shape[-1] != streams:
        remedy = f"the weights are designed for {stages.f_bb.shape[-1]}; give the link as many"
        raise _checks.refuse("num_streams", streams, remedy)
    sent = ops.sum(power(stages.f), -2)
    sent = ops.reshape(sent, [ops.dims(sent)[0], math.prod(sent.shape[1:-1]), streams])
    shares = sent * reciprocal(ops.sum(sent, -1, keepdims=True))
    return shares if shares.shape[1] == 1 else ops.take(shares, band.nearest_pilots(), axis=1)
