"""Whatever chooses the analog stages: a channel and the pilots' noise in, both ends' ports out.

Links, channel models and studies hold a `Chooser`, and never ask which one.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

from sionna_hcb import _checks
from sionna_hcb.backend import inputs, ops
from sionna_hcb.backend.base import Layer, Tables
from sionna_hcb.backend.linalg import power, product, reciprocal, whitener
from sionna_hcb.backend.types import Tensor
from sionna_hcb.beamforming.hybrid import HybridWeights
from sionna_hcb.beamforming.multipath import ChannelLike, Multipath
from sionna_hcb.beamforming.ports import Ports
from sionna_hcb.channel.band import Band
from sionna_hcb.channel.cir import Served
from sionna_hcb.channel.drawn import Drawn
from sionna_hcb.codebook.book import Codebook
from sionna_hcb.codebook.tree import check_num_beams
from sionna_hcb.search.base import BeamSearch, checked_search
from sionna_hcb.search.tracker import BeamTracker

Choice = Any  # what a search or a design returned: a named tuple of tensors
Designer = Callable[[Tensor], HybridWeights]
Chooses = BeamSearch | BeamTracker | Designer  # what a user gives
ONE_LINK = ((True,),)


class Chooser(Tables):
    """The interface. By itself it is fully digital: every antenna has an RF chain.

    Attributes:
        num_pilots: the overhead of one choice, or None if the channel is known.
        codebooks: (tx, rx), or nothing if the ports come from no codebook.
        options: the precision and the device that it works in, if it has any.
        num_beams: the streams that it is for, unless a link says otherwise.
        max_streams: the ports of the end that has fewer.
    """

    num_pilots: int | None = None
    codebooks: tuple[Codebook, ...] = ()
    num_beams: int = 1
    max_streams: float = math.inf

    def __init__(self) -> None:
        super().__init__()
        self.options: dict[str, Any] = {}

    def choose(self, h: ChannelLike, no: Tensor) -> Choice:
        """From the channel on the pilots' resource elements."""
        return ()

    def follow(self, h: ChannelLike, no: Tensor, before: Choice) -> Choice:
        """The choice that follows an earlier one, which most simply hold."""
        return inputs.as_tensors("beams", before)

    def weights(self, found: Choice, served: Served) -> tuple[Tensor, Tensor]:
        """What the receive and the transmit antennas multiply by, with orthonormal ports.

        Each is [batch, devices, antennas, ports].
        """
        raise _checks.refuse("search", None, "a fully digital end has no ports; give a search")

    def between_ports(self, channel: Drawn, found: Choice, band: Band, num_streams: int) -> Tensor:
        """One link, [batch, time steps, subcarriers, rx ports, tx ports]."""
        return channel.diagonalised(band, num_streams)

    def shares(self, found: Choice, band: Band, num_streams: int) -> Tensor | None:
        """Each stream's share of the power, [batch, subcarriers, streams], or None for equal."""
        return None


class Hybrid(Chooser):
    """Phase shifters stand between the antennas and the ports."""

    def between_ports(self, channel: Drawn, found: Choice, band: Band, num_streams: int) -> Tensor:
        return channel.behind(*self.weights(found, ONE_LINK)).matrices(band)


class Trained(Hybrid):
    """A search. A device has a port for each sub-array, partner that it serves, and beam."""

    def __init__(self, search: BeamSearch) -> None:
        super().__init__()
        self._search = _unowned(search)
        self.options = search.options
        self.num_pilots, self.num_beams = search.num_pilots, search.num_beams
        self.codebooks = search.tx_codebook, search.rx_codebook
        copies = min(book.geometry.num_subarrays for book in self.codebooks)
        self.max_streams = search.num_beams * copies
        self._tx_ports = Ports(search.tx_codebook, search.cdtype)
        self._rx_ports = Ports(search.rx_codebook, search.cdtype)

    def choose(self, h: ChannelLike, no: Tensor) -> Choice:
        return self._search(h, no)

    def weights(self, found: Choice, served: Served) -> tuple[Tensor, Tensor]:
        tx, rx = (b[:, None, None] if b.ndim == 2 else b for b in (found.tx_beam, found.rx_beam))
        serving = [[row[k] for row in served] for k in range(len(served[0]))]
        f = _of_devices(self._tx_ports, ops.transpose(tx, [0, 2, 1, 3]), serving)
        return _of_devices(self._rx_ports, rx, served), f


class Tracked(Trained):
    """A tracker, which searches where there are no beams to follow."""

    def __init__(self, tracker: BeamTracker) -> None:
        super().__init__(tracker.search)
        self._tracker = _unowned(tracker)

    def follow(self, h: ChannelLike, no: Tensor, before: Choice) -> Choice:
        return self._tracker(h, no, before)


class Designed(Hybrid):
    """A function that designs weights for the true channel. Its RF chains are the ports."""

    def __init__(self, design: Designer) -> None:
        super().__init__()
        self._design = _unowned(design)

    def choose(self, h: ChannelLike, no: Tensor) -> Choice:
        found = self._design(h.matrix() if isinstance(h, Multipath) else h)
        if not hasattr(found, "f_rf"):
            remedy = "return what hybrid_weights does"
            raise _checks.refuse("search(h)", type(found).__name__, remedy)
        return found

    def follow(self, h: ChannelLike, no: Tensor, before: Choice) -> Choice:
        return before

    def weights(self, found: Choice, served: Served) -> tuple[Tensor, Tensor]:
        w, f = (stage @ whitener(stage)[0] for stage in (found.w_rf, found.f_rf))
        return ops.conj(w)[:, None], f[:, None]

    def shares(self, found: Choice, band: Band, num_streams: int) -> Tensor | None:
        if found.f_bb.shape[-1] != num_streams:
            remedy = f"the weights are designed for {found.f_bb.shape[-1]}; give the link as many"
            raise _checks.refuse("num_streams", num_streams, remedy)
        sent = ops.sum(power(product(found.f_rf, found.f_bb)), -2)
        sent = ops.reshape(sent, [ops.dims(sent)[0], math.prod(sent.shape[1:-1]), num_streams])
        shares = sent * reciprocal(ops.sum(sent, -1, keepdims=True))
        return shares if shares.shape[1] == 1 else ops.take(shares, band.nearest_pilots(), axis=1)


def as_chooser(search: Chooses | None) -> Chooser:
    """The one place that asks what a user's `search` is."""
    if search is None:
        return Chooser()
    if isinstance(search, BeamTracker):
        return Tracked(search)
    if callable(search) and not isinstance(search, type | Layer):
        return Designed(search)
    return Trained(checked_search(search))


def _unowned(layer: Callable[..., Choice]) -> Callable[..., Choice]:
    """The link owns the layer. A second owner would list its weights again in a `state_dict`."""
    return functools.partial(layer)


def _of_devices(ports: Ports, beams: Tensor, served: Served) -> Tensor:
    """Each device's one set of weights, from its beams [batch, devices, partners, num_beams]."""
    batch, devices, partners, each = ops.dims(beams)
    count = sum(served[0]) * each
    check_num_beams("partners × num_beams", count, ports.codebook)
    if not all(map(all, served)):
        pairs = [d * partners + p for d in range(devices) for p in range(partners) if served[d][p]]
        beams = ops.take(ops.reshape(beams, [batch, devices * partners, each]), pairs, axis=1)
    return ports.weights(ops.reshape(beams, [batch, devices, count]))
