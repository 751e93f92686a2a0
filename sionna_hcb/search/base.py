"""The interface of all searches, and the exhaustive one."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple, Protocol

from sionna_hcb import _checks
from sionna_hcb.backend import ops
from sionna_hcb.backend.base import Layer, record, serializable
from sionna_hcb.backend.types import Size, Tensor, TensorLike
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
    """The beams that a search found, in the order found.

    Attributes:
        tx_beam: int32 indices into the last level of the transmitter's codebook, as
            [batch, num_ports] or [batch, num_rx, num_tx, num_ports].
        rx_beam: the same for the receiver.
    """

    tx_beam: Tensor
    rx_beam: Tensor


class HasBeams(Protocol):
    """Any result with the beams of both ends, such as that of a search or of a tracker."""

    @property
    def tx_beam(self) -> Tensor: ...
    @property
    def rx_beam(self) -> Tensor: ...


class Training(Layer):
    """A layer that sends pilots between the beams of two codebooks.

    It is the base of the searches, the sweep, the tracker and the estimator.

    Attributes:
        tx, rx: the beams of each end, as a `BeamTable`.
    """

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
        self.tx = BeamTable(tx_codebook, self.cdtype)
        self.rx = BeamTable(rx_codebook, self.cdtype)

    def at_once(self, rx_levels: Sequence[int]) -> list[int]:
        """Return how many receive beams hear one pilot, for each of some levels.

        It warns if `parallel` gains nothing on one of them.

        Args:
            rx_levels: indices into the `levels` of the receiver's codebook.
        """
        if not self.parallel:
            return [1 for _ in rx_levels]
        counts = [beams_at_once(self.rx.codebook, level) for level in rx_levels]
        without_gain = [
            level
            for level, count in zip(rx_levels, counts, strict=True)
            if count == 1 and self.rx.sizes[level] > 1
        ]
        if without_gain:
            _checks.warn(
                f"parallel=True gains nothing on level {without_gain[0]} of rx_codebook, where one "
                "beam leaves no RF chain free: design it with chains_per_beam=1 "
                "(--chains-per-beam 1), and num_rf_chains of 2 or more"
            )
        return counts

    def links(self, h: ChannelLike, no: TensorLike) -> Links:
        """Check a channel, and return it with all pairs of devices on one axis of links.

        Args:
            h: matrices, a `Multipath` or a frequency response, as a call of the layer takes them.
            no: the noise variance at each antenna, one value or [batch].
        """
        arrays = self.tx.geometry, self.rx.geometry
        return read_links(h, no, arrays, (self.tx.weights, self.rx.weights))

    def _own_search(self, search: object) -> "BeamSearch":
        """Check that a search agrees with this layer, adopt its impairments, and return it.

        They must agree because the search sends its pilots within this layer.
        """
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
        """Return the `Pilots` of a new training, with this layer's impairments.

        Args:
            links: the channel, from `links`.
            keep: what is recorded of each pilot. By default nothing is.
        """
        return Pilots(links, self.rx.codebook.num_rf_chains, keep, self.impairments)


class BeamSearch(Training):
    """The base of all searches. A new one is a subclass with `find` and `pilots_per_beam`.

    A pilot is one setting of the phase shifters at both ends, and measures
    y = wᴴ·H·conj(v) + noise on each resource element. `find` sends them through a
    `BeamSearch.Pilots`, on the beams of `self.tx` and `self.rx`, each a `BeamSearch.BeamTable`.
    `help` describes both. `BeamSearch.ops` has tensor operations that run on either framework.

    Args:
        tx_codebook: the transmitter's beams.
        rx_codebook: the receiver's beams.
        num_beams: how many distinct paths to find, 1 by default. Each path is located with a few
            more pilots and subtracted from later ones, so more than one needs coherent pilots.
        num_ports: how many beams to return, from `num_beams` (the default) up to the RF chains of
            the end that has more. The further ones are the best others that were heard, from power
            alone and with no further pilot. An end with fewer chains repeats its first beam.
        parallel: whether the receiver hears each pilot on as many beams as its RF chains can form
            together, False by default. Those beams share the antennas' noise, which by default
            enters before the splitters.
        impairments: the `Impairments` of pilots and feedback. By default there are none.
        precision: "single" or "double". By default it is Sionna's `config.precision`.
        device: the PyTorch device under Sionna 2. By default it is Sionna's `config.device`.
        name: the layer's name.
        trainable: whether training may change the layer's weights, if it has any.

    Example:
        This search tries only the first four narrow beams of the transmitter.

        >>> import sionna_hcb as hcb
        >>> class FirstFour(hcb.BeamSearch):
        ...     def pilots_per_beam(self, index):
        ...         return 4 * self.rx.num_leaves
        ...
        ...     def find(self, pilots, index):
        ...         return pilots.sweep(self.tx.leaves[:4], self.rx.leaves)
        >>> tx, rx = hcb.design_codebook(8), hcb.design_codebook(1)
        >>> h = tx.levels[-1].vectors[2].reshape(1, 1, 8)  # a path in the middle of beam 2
        >>> search = FirstFour(tx, rx)
        >>> search.num_pilots, int(search(h, no=0).tx_beam[0, 0])
        (4, 2)
    """

    result_type: type = Beams  # a named tuple, with one field for each result of `find`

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
        self.num_ports = self._checked_ports(num_ports)
        if self.num_ports > self.num_beams:
            self._spare_tx = SpareBeams(self.tx, self.num_ports)
            self._spare_rx = SpareBeams(self.rx, self.num_ports)

    def _checked_ports(self, asked: int | None) -> int:
        """Return the number of ports, and refuse one that is out of range.

        It must lie between `num_beams` and the most beams that the end with more RF chains can
        form.
        """
        most = max(most_beams(self.tx_codebook), most_beams(self.rx_codebook))
        num_ports = _checks.integer("num_ports", self.num_beams if asked is None else asked)
        if not self.num_beams <= num_ports <= most:
            remedy = (
                f"give at least num_beams={self.num_beams}; the RF chains of a sub-array form at "
                f"most {most} beams at once"
            )
            raise _checks.refuse("num_ports", asked, remedy)
        return num_ports

    def find(self, pilots: Pilots, index: int) -> tuple[Tensor, ...]:
        """Send pilots, and return each link's narrow beams for one path.

        Args:
            pilots: what the pilots are sent through. Earlier paths are already taken out of it.
            index: which path is sought, from 0 to `num_beams - 1`.

        Returns:
            The transmit and the receive beam, each int32 [links], as indices into the last level.
            Any further fields of the search's result follow them.
        """
        raise NotImplementedError

    def pilots_per_beam(self, index: int) -> int:
        """Return how many pilots `find` sends.

        Args:
            index: which path is sought, from 0 to `num_beams - 1`.
        """
        raise NotImplementedError

    def rounds_per_beam(self, index: int) -> int:
        """Return how many rounds of feedback `find` needs.

        Args:
            index: which path is sought, from 0 to `num_beams - 1`.
        """
        return 1

    @property
    def num_feedback_rounds(self) -> int:
        """How often the transmitter waits for an answer, or 0 if it has only one beam."""
        rounds = sum(map(self.rounds_per_beam, range(self.num_beams)))
        return rounds if self.tx.num_leaves > 1 else 0

    @property
    def num_pilots(self) -> int:
        """The number of pilots in one training, for all `num_beams` together."""
        return sum(map(self.pilots_per_beam, range(self.num_beams))) + self._locating_pilots

    @property
    def num_shared_pilots(self) -> int:
        """The number of pilots that depend on no answer, and so serve all users at once."""
        return 0

    @property
    def _locating_pilots(self) -> int:
        """The number of pilots that locate each path but the last, so that it can be taken out."""
        return (self.num_beams - 1) * num_locating_pilots(self.tx, self.rx)

    def call(self, h: ChannelLike, no: TensorLike) -> Beams:
        """Train the beams on a channel.

        Args:
            h: the channel. It is complex [batch, num_rx_ant, num_tx_ant], a `Multipath`, or a
                frequency response [batch, num_rx, num_rx_ant, num_tx, num_tx_ant, num_symbols,
                num_subcarriers] on the pilot's resource elements. The six axes of the ray
                tracer's `paths.cfr()` are a batch of one.
            no: the noise variance at each antenna, one value or [batch]. 0 is noiseless.

        Returns:
            `Beams` with `tx_beam` and `rx_beam`, which are int32 indices into the last levels, as
            [batch, num_ports] or [batch, num_rx, num_tx, num_ports].
        """
        links = self.links(h, no)
        # Only with a record does a sweep keep the phases that taking a path out depends on.
        needs_phases = self.num_beams > 1 and self.impairments.turns_phase
        needs_record = needs_phases or self.num_ports > self.num_beams
        pilots = self.recording_pilots(links) if needs_record else self.pilots(links)
        fields = [links.unflattened(field) for field in self.with_ports(pilots)]
        return self.result_type(*fields)

    if TYPE_CHECKING:
        __call__ = call

    def recording_pilots(self, links: Links) -> Pilots:
        """Return `Pilots` that record their beams, and refuse a search too long to record.

        Args:
            links: the channel, from `links`.
        """
        _checks.integer(
            "pilots of a search with a record", self.num_pilots, 0, _checks.MAX_RECORDED_PILOTS
        )
        return self.pilots(links, Keep.BEAMS)

    def with_ports(self, pilots: Pilots) -> list[Tensor]:
        """Run the search, and fill the further ports with the best other beams that it heard.

        Args:
            pilots: what the pilots are sent through. For further ports it must keep a record.

        Returns:
            The fields of the result, each [links, num_ports]. Any field other than the beams is 0
            for the further ports.
        """
        tx, rx, *others = self.search(pilots)
        num_further = self.num_ports - self.num_beams
        if not num_further:
            return [tx, rx, *others]
        at_tx, at_rx = heard_at_each_end(pilots, tx + self.tx.first_leaf, rx + self.rx.first_leaf)
        further_tx = self._spare_tx(tx, at_tx)[:, self.num_beams :]
        # Ports beyond the transmitter's RF chains repeat its first beam, and need no feedback.
        num_told = min(self.num_ports, most_beams(self.tx_codebook)) - self.num_beams
        told = pilots.feed_back(further_tx[:, :num_told], self.tx.num_leaves)
        fields = [ops.concat([tx, told, further_tx[:, num_told:]], 1), self._spare_rx(rx, at_rx)]
        for other in others:
            zero = 0 * other[:, :1]
            fields.append(ops.concat([other] + [zero] * num_further, 1))
        return fields

    def search(self, pilots: Pilots) -> list[Tensor]:
        """Find `num_beams` paths in turn, and take each out of the pilots for the next.

        Args:
            pilots: what the pilots are sent through.

        Returns:
            The fields of the result, each [links, num_beams].
        """
        count_before = pilots.count
        found = []
        for index in range(self.num_beams):
            decisions_before = pilots.num_decisions
            tx, rx, *others = self.find(pilots, index)
            if pilots.num_decisions == decisions_before:  # `find` fed nothing back itself
                tx = pilots.feed_back(tx, self.tx.num_leaves)
            found.append((tx, rx, *others))
            if index + 1 < self.num_beams:
                path = locate_path(pilots, self._near_tx, self._near_rx, tx, rx)
                pilots.remove(path, self.tx.first_leaf + tx, self.rx.first_leaf + rx)
        sent = pilots.count - count_before
        if sent > self.num_pilots:
            message = f"{type(self).__name__} sends {sent} pilots, but reports {self.num_pilots}"
            _checks.warn(f"{message}; correct its pilots_per_beam")
        return [ops.stack(field, axis=1) for field in zip(*found, strict=True)]

    Pilots = Pilots
    BeamTable = BeamTable
    ops = ops


@serializable
class ExhaustiveSearch(BeamSearch):
    """Measure the power of every pair of narrow beams, and keep the strongest.

    Without noise, its result defines the success of every other search. XLA is slightly the faster
    mode.

    Args:
        tx_codebook: the transmitter's beams.
        rx_codebook: the receiver's beams.
        num_beams: how many distinct paths to find, 1 by default. Each path is located with a few
            more pilots and subtracted from later ones, so more than one needs coherent pilots.
        num_ports: how many beams to return, from `num_beams` (the default) up to the RF chains of
            the end that has more. The further ones are the best others that were heard, from power
            alone and with no further pilot. An end with fewer chains repeats its first beam.
        parallel: whether the receiver hears each pilot on as many beams as its RF chains can form
            together, False by default. Those beams share the antennas' noise, which by default
            enters before the splitters.
        impairments: the `Impairments` of pilots and feedback. By default there are none.
        precision: "single" or "double". By default it is Sionna's `config.precision`.
        device: the PyTorch device under Sionna 2. By default it is Sionna's `config.device`.
        name: the layer's name.
        trainable: whether training may change the layer's weights, if it has any.

    Example:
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
        self._at_once = self.at_once([-1])[0]

    def pilots_per_beam(self, index: int) -> int:
        if index > 0:  # further paths are found in the measurements of the first sweep
            return 0
        return num_pilots(self.tx.num_leaves, self.rx.num_leaves, self._at_once)

    @property
    def num_shared_pilots(self) -> int:
        return self.pilots_per_beam(0)

    def find(self, pilots: Pilots, index: int) -> tuple[Tensor, ...]:
        return pilots.sweep(self.tx.leaves, self.rx.leaves, self._at_once)

    def at_each(self, h: ChannelLike, no: Tensor) -> Beams:
        """Return the first pair of beams at each of several noise levels, from one draw of noise.

        Args:
            h: the channel, as a tensor or a `Multipath`.
            no: the noise variances, [levels].

        Returns:
            `Beams`, as [batch, levels] or [batch, num_rx, num_tx, levels].
        """
        links = self.links(h, ops.zeros([]))
        pilots = self.pilots(links)
        tx, rx = pilots.sweep_at_each(self.tx.leaves, self.rx.leaves, self._at_once, no)
        tx = pilots.feed_back(tx, self.tx.num_leaves)
        return Beams(links.unflattened(tx), links.unflattened(rx))


def checked_search(search: object) -> BeamSearch:
    """Return the argument, and refuse it if it is no `BeamSearch`."""
    if not isinstance(search, BeamSearch):
        raise _checks.refuse("search", search, "give a search, as HierarchicalSearch(tx, rx)")
    return search


def best_pair(links: Links, tx: BeamTable, rx: BeamTable) -> tuple[Tensor, Tensor]:
    """Return the narrow beams, each [links], that a noiseless exhaustive search would find.

    Unlike that search with `no=0`, this draws no random numbers.
    """
    probe = links.probe
    if isinstance(probe, PathProbe) and probe.paths.gain.shape[-1] == 1:
        # With one path the table has rank 1, so each end can choose alone.
        return probe.tx.strongest(tx.leaves)[:, 0], probe.rx.strongest(rx.leaves)[:, 0]
    table = probe.table(ops.arange(tx.leaves.start, tx.leaves.stop))

    def rows(_: Size, rx_beams: Tensor) -> Tensor:
        return links.energy(table(rx_beams))

    return strongest_pair(rows, tx.num_leaves, rx.leaves, probe)
