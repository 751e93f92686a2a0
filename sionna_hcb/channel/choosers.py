"""Whatever chooses the analog stages: a channel and the pilots' noise in, both ends' ports out.

Links, channel models and studies hold a `Chooser`, and never ask which one.
"""

import functools
import inspect
import math
from collections.abc import Callable
from typing import Any

from sionna_hcb import _checks
from sionna_hcb.backend import inputs, ops
from sionna_hcb.backend.base import Layer, Tables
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
from sionna_hcb.beamforming.analog import Shifters
from sionna_hcb.beamforming.hybrid import hybrid_weights
from sionna_hcb.beamforming.multipath import ChannelLike, Multipath
from sionna_hcb.beamforming.ports import Ports
from sionna_hcb.beamforming.weights import DelayedWeights, turned
from sionna_hcb.channel.band import Band
from sionna_hcb.channel.chains import Switches, with_best_number_of_chains
from sionna_hcb.channel.drawn import Drawn, Response
from sionna_hcb.channel.partners import Cells, Partners
from sionna_hcb.codebook.book import Codebook
from sionna_hcb.codebook.tree import check_num_beams, most_beams
from sionna_hcb.estimation.estimator import SparseEstimator
from sionna_hcb.pilots.impairments import IDEAL, Impairments
from sionna_hcb.pilots.reading import by_link
from sionna_hcb.search.base import BeamSearch, checked_search
from sionna_hcb.search.tracker import BeamTracker

Choice = Any  # what a search or a design returned: a named tuple of tensors
Designer = Callable[..., Choice]  # of h, and of its `frequencies` if it has that parameter
Chooses = BeamSearch | BeamTracker | SparseEstimator | Designer  # what a user gives
ONE_LINK = Cells(Partners(None, 1), Partners(None, 1))


class Chooser(Tables):
    """The interface. By itself it is fully digital: every antenna has an RF chain.

    Attributes:
        num_pilots: the overhead of one choice, or None if the channel is known.
        num_shared_pilots: those among them that serve all users at once.
        num_feedback_rounds: of one choice, or None.
        num_sounded: the transmit ports, which a link sounds after training if there are several.
        impairments: of which the noise after the splitter acts on the receive ports.
        codebooks: (tx, rx), or nothing if the ports come from no codebook.
        options: the precision and the device that it works in, if it has any.
        num_beams: the streams that it is for, unless a link says otherwise.
        max_streams: the ports of the end that has fewer.
    """

    num_pilots: int | None = None
    num_shared_pilots: int = 0
    num_feedback_rounds: int | None = None
    num_sounded: int | None = None
    impairments: Impairments = IDEAL
    codebooks: tuple[Codebook, ...] = ()
    num_beams: int = 1
    max_streams: float = math.inf

    def __init__(self) -> None:
        super().__init__()
        self.options: dict[str, Any] = {}

    def pilots_for(self, num_users: int) -> int | None:
        if self.num_pilots is None:
            return None
        return self.num_shared_pilots + num_users * (self.num_pilots - self.num_shared_pilots)

    def choose(self, h: ChannelLike, no: Tensor) -> Choice:
        """From the channel on the pilots' resource elements."""
        return ()

    def follow(self, h: ChannelLike, no: Tensor, before: Choice) -> Choice:
        """The choice that follows an earlier one, which most simply hold."""
        return inputs.as_tensors("beams", before)

    def weights(self, found: Choice, cells: Cells) -> tuple[Tensor, Tensor]:
        """What the receive and the transmit antennas multiply by, with orthonormal ports.

        Each is [batch, devices, antennas, ports]. Noise after the splitter shrinks the receive
        ports instead, until their noise is again white and of the variance `no`.
        """
        raise _checks.refuse("search", None, "a fully digital end has no ports; give a search")

    def behind(self, channel: Drawn, found: Choice, cells: Cells, band: Band) -> Drawn:
        """The channel between the ports."""
        return channel.behind(*self.weights(found, cells))

    def between_ports(self, channel: Drawn, found: Choice, band: Band, num_streams: int) -> Tensor:
        """One link, [batch, time steps, subcarriers, rx ports, tx ports]."""
        return channel.diagonalised(band, num_streams)

    def shares(self, found: Choice, band: Band, num_streams: int) -> Tensor | None:
        """Each stream's share of the power, [batch, subcarriers, streams], or None for equal."""
        return None

    def switches(self, found: Choice, num_streams: int) -> Switches | None:
        """The receive chains that a link may switch off after sounding, if that can help."""
        return None


class Hybrid(Chooser):
    """Phase shifters stand between the antennas and the ports."""

    def between_ports(self, channel: Drawn, found: Choice, band: Band, num_streams: int) -> Tensor:
        return self.behind(channel, found, ONE_LINK, band).matrices(band)


class Trained(Hybrid):
    """A search. A device has a port for each sub-array, partner that it serves, and beam."""

    def __init__(self, search: BeamSearch) -> None:
        super().__init__()
        self._search = unowned(search)
        self.options, self.impairments = search.options, search.impairments
        self.num_pilots, self.num_beams = search.num_pilots, search.num_beams
        self.num_feedback_rounds = search.num_feedback_rounds
        self.codebooks = search.tx_codebook, search.rx_codebook
        tx_ports, rx_ports = (
            min(search.num_ports, most_beams(book)) * book.geometry.num_subarrays
            for book in self.codebooks
        )
        self.max_streams = min(tx_ports, rx_ports)
        self.num_sounded = tx_ports
        self._tx_ports = Ports(search.tx_codebook, search.cdtype)
        self._rx_ports = Ports(search.rx_codebook, search.cdtype)

    def choose(self, h: ChannelLike, no: Tensor) -> Choice:
        return self._search(h, no)

    def weights(self, found: Choice, cells: Cells) -> tuple[Tensor, Tensor]:
        tx, rx = (b[:, None, None] if b.ndim == 2 else b for b in (found.tx_beam, found.rx_beam))
        f = self._of_devices(self._tx_ports, ops.transpose(tx, [0, 2, 1, 3]), cells.tx)
        w = self._of_devices(self._rx_ports, rx, cells.rx)
        return ports_of(w, self.codebooks[1], self.impairments), ports_of(f, self.codebooks[0])

    def switches(self, found: Choice, num_streams: int) -> Switches | None:
        rx = self.codebooks[1]
        stage = self._rx_ports.analog(found.rx_beam[..., : most_beams(rx)])
        return Switches.of(stage, self.impairments, num_streams, rx.geometry.num_subarrays)

    def _of_devices(self, ports: Ports, beams: Tensor, partners: Partners) -> Tensor:
        """Each device's analog stage, from its beams [batch, devices, partners, num_ports].

        Each partner gets its `num_beams`, and an equal share of the chains that are left.
        """
        check_num_beams("partners × num_beams", partners.most * self.num_beams, ports.codebook)
        beams = beams[..., : most_beams(ports.codebook) // partners.most]
        return partners.side_by_side(ports.analog(partners.chosen(beams)))


class Tracked(Trained):
    """A tracker, which searches where there are no beams to follow."""

    def __init__(self, tracker: BeamTracker) -> None:
        super().__init__(tracker.search)
        self._tracker = unowned(tracker)

    def follow(self, h: ChannelLike, no: Tensor, before: Choice) -> Choice:
        return self._tracker(h, no, before)


class Estimated(Hybrid):
    """An estimator. The analog stages are designed for its estimate, and each chain is a port.

    As with a codebook, all sub-arrays of a device have the same stage. A device that serves several
    partners gives each an equal share of its chains.
    """

    def __init__(self, estimator: SparseEstimator, num_streams: int | None) -> None:
        super().__init__()
        self._estimator, self._num_streams = unowned(estimator), num_streams
        self.options, self.num_pilots = estimator.options, estimator.num_pilots
        self.impairments = estimator.impairments
        self.num_feedback_rounds = estimator.num_feedback_rounds
        self.codebooks = estimator.tx_codebook, estimator.rx_codebook
        tx_ports, rx_ports = (b.num_rf_chains * b.geometry.num_subarrays for b in self.codebooks)
        self.max_streams, self.num_sounded = min(tx_ports, rx_ports), tx_ports

    def choose(self, h: ChannelLike, no: Tensor) -> Choice:
        return self._estimator(h, no)

    def weights(self, found: Choice, cells: Cells) -> tuple[Tensor, Tensor]:
        tx, rx = self.codebooks
        chains = _share(tx, cells.tx.most), _share(rx, cells.rx.most)
        shape, h = by_link(found.h, tx.geometry, rx.geometry)
        h, streams = ops.transpose(h, [0, 2, 1, 3]), min(self._num_streams or min(chains), *chains)
        usable = ops.all(inputs.is_finite(h), [1, 2, 3])[:, None, None]
        h = ops.where(usable[..., None], h, ops.zeros_like(h))
        stages = hybrid_weights(
            h, streams, chains, (tx.num_bits, rx.num_bits), precision=self.options["precision"]
        )
        w_rf = with_best_number_of_chains(
            h,
            stages.f_rf,
            stages.w_rf,
            streams,
            Shifters(chains[1], rx.num_bits, False),
            self.impairments,
        )
        w, f = (
            ops.reshape(
                inputs.nan_unless(usable, stage),
                [*[*shape, 1, 1][:3], *stage.shape[1:]],
            )
            for stage in (ops.conj(w_rf), stages.f_rf)
        )
        w = cells.rx.side_by_side(cells.rx.chosen(w))
        f = cells.tx.side_by_side(cells.tx.chosen(ops.transpose(f, [0, 2, 1, 3, 4])))
        return ports_of(w, rx, self.impairments), ports_of(f, tx)


class Designed(Hybrid):
    """A function that designs weights for the true channel. Its RF chains are the ports."""

    def __init__(self, design: Designer, band: Band, impairments: Impairments = IDEAL) -> None:
        super().__init__()
        self._design, self.impairments = unowned(design), impairments
        asked = inspect.signature(design).parameters.get("frequencies")
        if asked is not None and asked.default is asked.empty:
            self._design = functools.partial(design, frequencies=band.pilot_frequencies)

    def choose(self, h: ChannelLike, no: Tensor) -> Choice:
        found = self._design(h.matrix() if isinstance(h, Multipath) else h)
        if not hasattr(found, "f_rf"):
            remedy = "return what hybrid_weights or multi_user_weights does"
            raise _checks.refuse("search(h)", type(found).__name__, remedy)
        return found

    def follow(self, h: ChannelLike, no: Tensor, before: Choice) -> Choice:
        return before

    def weights(self, found: Choice, cells: Cells) -> tuple[Tensor, Tensor]:
        w, f = self._orthonormal(found.w_rf, found.f_rf)
        return ops.conj(w if w.ndim == 4 else w[:, None]), f[:, None]

    def behind(self, channel: Drawn, found: Choice, cells: Cells, band: Band) -> Drawn:
        if not isinstance(found, DelayedWeights):
            return super().behind(channel, found, cells, band)
        h = channel.matrices(band)
        turns = found.turns(ops.constant(band.frequencies, found.f_delays.dtype), h.ndim)
        w, f = self._orthonormal(turned(found.w_rf, turns[1]), turned(found.f_rf, turns[0]))
        h = adjoint(ops.cast(w, h.dtype)) @ h @ ops.cast(f, h.dtype)
        return Response(ops.transpose(h, [0, 3, 4, 1, 2])[:, None, :, None])

    def _orthonormal(self, w_rf: Tensor, f_rf: Tensor) -> tuple[Tensor, Tensor]:
        f = f_rf @ whitener(f_rf)[0]
        if not self.impairments.chain_noise:
            return w_rf @ whitener(w_rf)[0], f
        w = unit_norm(w_rf, -2)
        return w @ self.impairments.whitener(w), f

    def shares(self, found: Choice, band: Band, num_streams: int) -> Tensor | None:
        if found.f_bb.shape[-1] != num_streams:
            remedy = f"the weights are designed for {found.f_bb.shape[-1]}; give the link as many"
            raise _checks.refuse("num_streams", num_streams, remedy)
        sent = ops.sum(power(found.f), -2)
        sent = ops.reshape(sent, [ops.dims(sent)[0], math.prod(sent.shape[1:-1]), num_streams])
        shares = sent * reciprocal(ops.sum(sent, -1, keepdims=True))
        return shares if shares.shape[1] == 1 else ops.take(shares, band.nearest_pilots(), axis=1)


def as_chooser(search: Chooses | None, band: Band, num_streams: int | None = None) -> Chooser:
    """The one place that asks what a user's `search` is. Without streams, all ports count."""
    if search is None:
        return Chooser()
    if isinstance(search, BeamTracker):
        return Tracked(search)
    if isinstance(search, SparseEstimator):
        return Estimated(search, num_streams)
    if callable(search) and not isinstance(search, type | Layer):
        return Designed(search, band)
    return Trained(checked_search(search))


def unowned(layer: Callable[..., Choice]) -> Callable[..., Choice]:
    """The link owns the layer. A second owner would list its weights again in a `state_dict`."""
    return functools.partial(layer)


def ports_of(stage: Tensor, book: Codebook, impairments: Impairments = IDEAL) -> Tensor:
    """The weights of all sub-arrays, which each have this analog stage."""
    stage = scaled(stage, book.geometry.num_elements**-0.5)
    return block_diagonal(stage @ impairments.whitener(stage), book.geometry.num_subarrays)


def _share(book: Codebook, partners: int) -> int:
    if partners > book.num_rf_chains:
        remedy = f"a device with {book.num_rf_chains} RF chains serves no more; give it more"
        raise _checks.refuse("partners", partners, remedy)
    return book.num_rf_chains // partners
