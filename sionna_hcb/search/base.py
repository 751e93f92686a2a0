"""The interface of all searches, and the exhaustive one."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from sionna_hcb import _checks
from sionna_hcb.backend import ops
from sionna_hcb.backend.base import Layer, record, serializable
from sionna_hcb.backend.types import Tensor
from sionna_hcb.beamforming.multipath import ChannelLike
from sionna_hcb.codebook.book import Codebook, checked_codebook
from sionna_hcb.codebook.tree import beams_at_once, check_num_beams, digest, most_beams
from sionna_hcb.pilots.impairments import IDEAL, Impairments, checked_impairments, warn_of_drift
from sionna_hcb.pilots.pilots import Pilots, num_pilots, strongest_pair
from sionna_hcb.pilots.probes import PathProbe
from sionna_hcb.pilots.reading import Links, read_links
from sionna_hcb.pilots.record import Keep
from sionna_hcb.pilots.tables import BeamTable
from sionna_hcb.search.cancellation import Surroundings, locate_path, num_locating_pilots
from sionna_hcb.search.spare_beams import SpareBeams, heard_at_each_end

SHORTEST_TRAINING = 20  # pilots for each of several paths, over which the phase must hold


@record
class Beams(NamedTuple):
    """int32 indices into the last level of each codebook, in the order found."""

    tx_beam: Tensor
    rx_beam: Tensor


class Training(Layer):
    """A layer that sends pilots between the beams of two codebooks."""

    @property
    def num_feedback_rounds(self) -> int:
        """How often the transmitter must wait for the receiver's answer, the last one included.

        A round counts only if the transmitter has something to learn in it.
        """
        return 1 if self.tx.num_leaves > 1 else 0

    def __init__(
        self,
        tx_codebook: Codebook,
        rx_codebook: Codebook,
        *,
        parallel: bool = False,
        impairments: Impairments | None = None,
        precision: str | None = None,
        device: str | None = None,
        name: str | None = None,
        trainable: bool = True,
    ) -> None:
        super().__init__(precision=precision, device=device, name=name, trainable=trainable)
        self.tx_codebook = checked_codebook("tx_codebook", tx_codebook)
        self.rx_codebook = checked_codebook("rx_codebook", rx_codebook)
        self.parallel = bool(parallel)
        self.impairments = checked_impairments(impairments)
        self.tx, self.rx = BeamTable(tx_codebook, self.cdtype), BeamTable(rx_codebook, self.cdtype)

    def at_once(self, rx_levels: Sequence[int]) -> list[int]:
        """How many receive beams of these levels hear one pilot. It warns if that is no gain."""
        counts = [beams_at_once(self.rx.codebook, k) if self.parallel else 1 for k in rx_levels]
        alone = [k for k, n in zip(rx_levels, counts, strict=True) if n == 1 < self.rx.sizes[k]]
        if self.parallel and alone:
            _checks.warn(
                f"parallel=True gains nothing on level {alone[0]} of rx_codebook, where one beam "
                "leaves no RF chain free: design it with chains_per_beam=1 "
                "(--chains-per-beam 1), and num_rf_chains of 2 or more"
            )
        return counts

    def links(self, h: ChannelLike, no: Tensor) -> Links:
        arrays = self.tx.geometry, self.rx.geometry
        return read_links(h, no, arrays, (self.tx.weights, self.rx.weights))

    def _own_search(self, search: object) -> "BeamSearch":
        """A search that sends its pilots within this layer, and so must agree with it."""
        search = checked_search(search)
        theirs = search.tx_codebook, search.rx_codebook
        ours = self.tx_codebook, self.rx_codebook
        if list(map(digest, theirs)) != list(map(digest, ours)):
            raise _checks.refuse("search", type(search).__name__, "give it the same codebooks")
        if search.precision != self.precision:
            remedy = f"give it the precision {self.precision}"
            raise _checks.refuse("search.precision", search.precision, remedy)
        if self.impairments not in (IDEAL, search.impairments):
            remedy = f"give it {self.impairments}, or leave them to the search"
            raise _checks.refuse("search.impairments", search.impairments, remedy)
        self.impairments = search.impairments
        return search

    def pilots(self, links: Links, keep: Keep = Keep.NOTHING) -> Pilots:
        return Pilots(links, self.rx.codebook.num_rf_chains, keep, self.impairments)


class BeamSearch(Training):
    """Beam training. A new search is a subclass with `find` and `pilots_per_beam`.

    A pilot is one setting of the phase shifters at both ends, and measures
    y = wᴴ·H·conj(v) + noise on each resource element. `find` sends them through a
    `BeamSearch.Pilots`, on the beams of `self.tx` and `self.rx`, each a `BeamSearch.BeamTable`.
    `help` describes both. `BeamSearch.ops` has tensor operations that run on either framework.

    Args:
        tx_codebook, rx_codebook: the beams of the two ends.
        num_beams: how many distinct paths to find. Each path is located with a few more pilots
            and subtracted from later ones, so more than one needs phase-coherent pilots.
        num_ports: how many beams to return, up to the RF chains of the end that has more. After
            the `num_beams` come the best others that were heard, from power alone and with no
            further pilot. An end with fewer chains repeats its first beam.
        parallel: the receiver hears each pilot on as many beams as its RF chains can form
            together. They share the antennas' noise, which by default enters before the splitters.
        impairments: the `Impairments` of pilots and feedback; by default none.
        precision: "single", "double", or None for Sionna's setting.

    Input:
        h: [batch, num_rx_ant, num_tx_ant], a `Multipath`, or a frequency response [batch,
            num_rx, num_rx_ant, num_tx, num_tx_ant, num_symbols, num_subcarriers] on the pilot's
            resource elements. The six axes of the ray tracer's `paths.cfr()` are a batch of one.
        no: the noise variance, one value or [batch]; 0 is noiseless.

    Output:
        `tx_beam` and `rx_beam`, int32 [batch, num_ports] or [batch, num_rx, num_tx, num_ports].
    """

    result_type: Any = Beams

    def __init__(
        self,
        tx_codebook: Codebook,
        rx_codebook: Codebook,
        *,
        num_beams: int = 1,
        num_ports: int | None = None,
        parallel: bool = False,
        impairments: Impairments | None = None,
        precision: str | None = None,
        device: str | None = None,
        name: str | None = None,
        trainable: bool = True,
    ) -> None:
        super().__init__(
            tx_codebook,
            rx_codebook,
            parallel=parallel,
            impairments=impairments,
            precision=precision,
            device=device,
            name=name,
            trainable=trainable,
        )
        self.num_beams = _checks.integer("num_beams", num_beams)
        check_num_beams("num_beams", self.num_beams, tx_codebook)
        check_num_beams("num_beams", self.num_beams, rx_codebook)
        if self.num_beams > 1:
            self._near_tx = Surroundings("tx_codebook", self.tx)
            self._near_rx = Surroundings("rx_codebook", self.rx)
            drift = self.impairments.drift(SHORTEST_TRAINING * self.num_beams)
            warn_of_drift(f"num_beams={self.num_beams}", drift, "num_ports needs power alone")
        most = max(map(most_beams, (tx_codebook, rx_codebook)))
        ports = self.num_beams if num_ports is None else num_ports
        self.num_ports = _checks.integer("num_ports", ports)
        if not self.num_beams <= self.num_ports <= most:
            remedy = (
                f"give at least num_beams={self.num_beams}; the RF chains of a sub-array form at "
                f"most {most} beams at once"
            )
            raise _checks.refuse("num_ports", num_ports, remedy)
        if self.num_ports > self.num_beams:
            self._spare_tx = SpareBeams(self.tx, self.num_ports)
            self._spare_rx = SpareBeams(self.rx, self.num_ports)

    def find(self, pilots: Pilots, index: int) -> tuple[Tensor, ...]:
        """Each link's narrow transmit and receive beam, [links], for the path of this index."""
        raise NotImplementedError

    def pilots_per_beam(self, index: int) -> int:
        """The pilots that `find` sends."""
        raise NotImplementedError

    def rounds_per_beam(self, index: int) -> int:
        """The rounds of feedback that `find` needs."""
        return 1

    @property
    def num_feedback_rounds(self) -> int:
        rounds = sum(map(self.rounds_per_beam, range(self.num_beams)))
        return rounds if self.tx.num_leaves > 1 else 0

    @property
    def num_pilots(self) -> int:
        """The measurements of one training."""
        return sum(map(self.pilots_per_beam, range(self.num_beams))) + self._locating_pilots

    @property
    def num_shared_pilots(self) -> int:
        """Those that depend on no answer, and so serve all users at once."""
        return 0

    @property
    def _locating_pilots(self) -> int:
        return (self.num_beams - 1) * num_locating_pilots(self.tx, self.rx)

    def call(self, h: ChannelLike, no: Tensor) -> Beams:
        links = self.links(h, no)
        # Only with a record does a sweep keep the phases that taking a path out depends on.
        needs_phases = self.num_beams > 1 and self.impairments.turns_phase
        needs_record = needs_phases or self.num_ports > self.num_beams
        pilots = self.recording_pilots(links) if needs_record else self.pilots(links)
        return self.result_type(*map(links.unflattened, self.with_ports(pilots)))

    if TYPE_CHECKING:
        __call__ = call

    def recording_pilots(self, links: Links) -> Pilots:
        _checks.integer(
            "pilots of a search with a record", self.num_pilots, 0, _checks.MAX_RECORDED_PILOTS
        )
        return self.pilots(links, Keep.BEAMS)

    def with_ports(self, pilots: Pilots) -> list[Tensor]:
        """The fields of the result. Any beyond the beams is 0 for the further ports."""
        tx, rx, *others = self.search(pilots)
        if not (spare := self.num_ports - self.num_beams):
            return [tx, rx, *others]
        sent, heard = heard_at_each_end(pilots, tx + self.tx.first_leaf, rx + self.rx.first_leaf)
        further = self._spare_tx(tx, *sent)[:, self.num_beams :]
        formed = min(self.num_ports, most_beams(self.tx_codebook)) - self.num_beams
        told = pilots.feed_back(further[:, :formed], self.tx.num_leaves)
        return [
            ops.concat([tx, told, further[:, formed:]], 1),
            self._spare_rx(rx, *heard),
            *(ops.concat([each, *spare * [0 * each[:, :1]]], 1) for each in others),
        ]

    def search(self, pilots: Pilots) -> list[Tensor]:
        """The fields of the result, each [links, num_beams]."""
        before = pilots.count
        found = []
        for index in range(self.num_beams):
            decided = pilots.num_decisions
            tx, rx, *others = self.find(pilots, index)
            if pilots.num_decisions == decided:
                tx = pilots.feed_back(tx, self.tx.num_leaves)
            found.append((tx, rx, *others))
            if index + 1 < self.num_beams:
                path = locate_path(pilots, self._near_tx, self._near_rx, (tx, rx))
                pilots.remove(path, self.tx.first_leaf + tx, self.rx.first_leaf + rx)
        if (sent := pilots.count - before) > self.num_pilots:
            message = f"{type(self).__name__} sends {sent} pilots, but reports {self.num_pilots}"
            _checks.warn(f"{message}; correct its pilots_per_beam")
        return [ops.stack(values, axis=1) for values in zip(*found, strict=True)]

    Pilots = Pilots
    BeamTable = BeamTable
    ops = ops


@serializable
class ExhaustiveSearch(BeamSearch):
    """Measure the power of every pair of narrow beams. Without noise, this defines success.

    Arguments, input and output are those of `BeamSearch`. XLA is slightly the faster mode.

    >>> import sionna_hcb as hcb
    >>> tx, rx = hcb.design_codebook(8), hcb.design_codebook(1)
    >>> h = tx.levels[-1].vectors[5].reshape(1, 1, 8)  # a path in the middle of beam 5
    >>> search = ExhaustiveSearch(tx, rx)
    >>> search.num_pilots, int(search(h, no=0).tx_beam[0, 0])
    (8, 5)
    """

    def __init__(
        self,
        tx_codebook: Codebook,
        rx_codebook: Codebook,
        *,
        num_beams: int = 1,
        num_ports: int | None = None,
        parallel: bool = False,
        impairments: Impairments | None = None,
        precision: str | None = None,
        device: str | None = None,
        name: str | None = None,
        trainable: bool = True,
    ) -> None:
        super().__init__(
            tx_codebook,
            rx_codebook,
            num_beams=num_beams,
            num_ports=num_ports,
            parallel=parallel,
            impairments=impairments,
            precision=precision,
            device=device,
            name=name,
            trainable=trainable,
        )
        (self._at_once,) = self.at_once([-1])

    def pilots_per_beam(self, index: int) -> int:
        return 0 if index else num_pilots(self.tx.num_leaves, self.rx.num_leaves, self._at_once)

    @property
    def num_shared_pilots(self) -> int:
        return self.pilots_per_beam(0)

    def find(self, pilots: Pilots, index: int) -> tuple[Tensor, ...]:
        return pilots.sweep(self.tx.leaves, self.rx.leaves, self._at_once)

    def at_each(self, h: ChannelLike, no: Tensor) -> Beams:
        """The first beams, [..., levels], at each noise level, with one draw of noise for all."""
        links = self.links(h, ops.zeros([]))
        pilots = self.pilots(links)
        tx, rx = pilots.sweep_at_each(self.tx.leaves, self.rx.leaves, self._at_once, no)
        tx = pilots.feed_back(tx, self.tx.num_leaves)
        return Beams(links.unflattened(tx), links.unflattened(rx))


def checked_search(search: object) -> BeamSearch:
    if not isinstance(search, BeamSearch):
        raise _checks.refuse("search", search, "give a search, as HierarchicalSearch(tx, rx)")
    return search


def best_pair(links: Links, tx: BeamTable, rx: BeamTable) -> tuple[Tensor, Tensor]:
    """What a noiseless exhaustive search finds, without drawing noise of zero power."""
    probe = links.probe
    if isinstance(probe, PathProbe) and probe.paths.gain.shape[-1] == 1:  # the table has rank 1
        return probe.tx.strongest(tx.leaves)[:, 0], probe.rx.strongest(rx.leaves)[:, 0]
    table = probe.table(ops.arange(tx.leaves.start, tx.leaves.stop))
    return strongest_pair(
        lambda _, beams: links.energy(table(beams)), tx.num_leaves, rx.leaves, probe
    )
