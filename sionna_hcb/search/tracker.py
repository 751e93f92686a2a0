"""Following a moving user with a few pilots."""

from typing import TYPE_CHECKING, NamedTuple

from sionna_hcb import _checks
from sionna_hcb.backend import inputs, ops
from sionna_hcb.backend.base import record, serializable
from sionna_hcb.backend.linalg import mean_amplitude, root
from sionna_hcb.backend.types import Tensor, TensorLike
from sionna_hcb.beamforming.multipath import ChannelLike
from sionna_hcb.codebook.book import Codebook
from sionna_hcb.pilots.impairments import Impairments
from sionna_hcb.pilots.pilots import Pilots, noise_ceiling, num_pilots
from sionna_hcb.pilots.reading import Links
from sionna_hcb.pilots.tables import BeamTable
from sionna_hcb.search.base import BeamSearch, HasBeams, Training
from sionna_hcb.search.tree.search import HierarchicalSearch

NOISE_DEVIATIONS = 2.8  # noise alone gives a pilot so much power once in 400


@record
class TrackedBeams(NamedTuple):
    """The beams after one step of tracking, and what tracking the first pair showed.

    Each field begins with [batch] or [batch, num_rx, num_tx].

    Attributes:
        tx_beam: int32 [..., num_ports], indices into the last level of the transmitter's codebook.
        rx_beam: the same for the receiver.
        reference: [..., 1], the largest amplitude heard since the last search. A drop is measured
            from it.
        lost: int32 [..., 1], 1 where the beam was lost and the search took over, and 0 elsewhere.
        num_pilots: int32 [..., 1], how many pilots each link sent in this call.
    """

    tx_beam: Tensor
    rx_beam: Tensor
    reference: Tensor
    lost: Tensor
    num_pilots: Tensor


@serializable
class BeamTracker(Training):
    """Follow a moving user: measure the last pair and its neighbours, and keep the strongest.

    The receiver tries its neighbours, and then the transmitter its own, as in NR's procedures P-3
    and P-2 (TR 38.802, 6.1.6.1): 3 pilots for a ULA and one antenna, 5 between ULAs and 9 between
    UPAs, or fewer with `parallel`. The beam is *lost* if the best power, the mean of `|y|²`, is no
    more than noise, or is `drop_db` below the best since the last search. A search then takes over,
    and one more pilot shows whether its pair is better. A path that is stronger than the one
    followed goes unseen until then, so also search now and then.

    A batch runs the search on all its links, and uses and counts it only for those that are lost.
    XLA is the faster mode.

    Args:
        tx_codebook: the transmitter's beams.
        rx_codebook: the receiver's beams.
        search: the search for one beam that takes over a lost link, by default a
            `HierarchicalSearch`. Its impairments are the tracker's.
        drop_db: the fall in power that counts as a loss, in dB, and 10 by default.
        parallel: whether each pilot is heard on as many receive beams as the RF chains can form
            together, False by default.
        impairments: the `Impairments` of pilots and feedback. By default they are the search's.
        precision: "single" or "double". By default it is Sionna's `config.precision`.
        device: the PyTorch device under Sionna 2. By default it is Sionna's `config.device`.
        name: the layer's name.
        trainable: whether training may change the layer's weights, if it has any.

    Example:
        >>> import sionna_hcb as hcb
        >>> tx, rx = hcb.design_codebook(8), hcb.design_codebook(1)
        >>> h = tx.levels[-1].vectors[5].reshape(1, 1, 8)  # a path in the middle of beam 5
        >>> tracker = BeamTracker(tx, rx)
        >>> beams = tracker.search(h, no=1e-4)
        >>> moved = tx.levels[-1].vectors[6].reshape(1, 1, 8)
        >>> int(tracker(moved, 1e-4, beams).tx_beam[0, 0])
        6
    """

    def __init__(
        self,
        tx_codebook: Codebook,
        rx_codebook: Codebook,
        *,
        search: BeamSearch | None = None,
        drop_db: float = 10.0,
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
        if search is None:
            search = HierarchicalSearch(
                tx_codebook,
                rx_codebook,
                parallel=self.parallel,
                impairments=impairments,
                **self.options,
            )
        self.search = self._own_search(search)
        self.drop_db = _checks.real("drop_db", drop_db, 0, 200)
        if self.search.num_beams > 1:
            raise _checks.refuse("search.num_beams", self.search.num_beams, "give it one beam")
        self._at_once = self.at_once([-1])[0]
        # How many beams each end tries: its last one, and the neighbours of that.
        self._tx_tries = min(self.tx.nearby.shape[1], self.tx.num_leaves)
        self._rx_tries = min(self.rx.nearby.shape[1], self.rx.num_leaves)

    @property
    def num_pilots(self) -> int:
        """The number of pilots in one call, while the beam is not lost."""
        return num_pilots(1, self._rx_tries, self._at_once) + self._tx_tries - 1

    def call(self, h: ChannelLike, no: TensorLike, beams: HasBeams) -> TrackedBeams:
        """Track the beams over one step, to the channel as it is now.

        Args:
            h: the channel. It is complex [batch, num_rx_ant, num_tx_ant], a `Multipath`, or a
                frequency response [batch, num_rx, num_rx_ant, num_tx, num_tx_ant, num_symbols,
                num_subcarriers] on the pilot's resource elements. The six axes of the ray
                tracer's `paths.cfr()` are a batch of one.
            no: the noise variance at each antenna, one value or [batch]. 0 is noiseless.
            beams: the output of a search for one beam, or of this layer. A beam of -1 is lost.
                If `search` has further ports, the first is followed and the others stay.

        Returns:
            `TrackedBeams` with `tx_beam`, `rx_beam`, `reference`, `lost` and `num_pilots`.
        """
        links = self.links(h, no)
        pilots = self.pilots(links)
        tx, rx, reference = self._previous(links, beams)
        was_lost = (tx < 0) | (rx < 0)
        tx, rx, amplitude = self._look_around(pilots, ops.maximum(tx, 0), ops.maximum(rx, 0))
        tracking_pilots = pilots.count
        is_lost = was_lost | (amplitude <= self._threshold(pilots, reference))

        new_tx, new_rx, new_amplitude = self._search_anew(pilots)
        takes_new = is_lost & (new_amplitude > amplitude)
        lost = ops.cast(is_lost, ops.int32)
        per_link = TrackedBeams(
            tx_beam=ops.where(takes_new, new_tx, tx),
            rx_beam=ops.where(takes_new, new_rx, rx),
            reference=ops.maximum(amplitude, ops.where(is_lost, new_amplitude, reference)),
            lost=lost,
            num_pilots=tracking_pilots + lost * (self.search.num_pilots + 1),
        )
        tracked = TrackedBeams(*[links.unflattened(field[:, None]) for field in per_link])
        if beams.tx_beam.shape[-1] > 1:
            tracked = tracked._replace(
                tx_beam=_with_further_ports(tracked.tx_beam, beams.tx_beam),
                rx_beam=_with_further_ports(tracked.rx_beam, beams.rx_beam),
            )
        return tracked

    if TYPE_CHECKING:
        __call__ = call

    def _look_around(self, pilots: Pilots, tx: Tensor, rx: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Return the best pair near these narrow beams, and its amplitude. All are [links]."""
        tx_nearby = ops.take(self.tx.nearby, tx)[:, : self._tx_tries]
        rx_nearby = ops.take(self.rx.nearby, rx)[:, : self._rx_tries]

        # The receiver tries its beams on the last transmit beam.
        by_rx = _amplitudes(pilots, tx_nearby[:, :1], rx_nearby, self._at_once)
        best_rx = ops.take_each(rx_nearby, ops.argmax(by_rx))

        # The transmitter then tries its neighbours on the best receive beam.
        by_tx = ops.max(by_rx, 1, keepdims=True)
        if self._tx_tries > 1:
            on_neighbours = _amplitudes(pilots, tx_nearby[:, 1:], best_rx[:, None])
            by_tx = ops.concat([by_tx, on_neighbours], 1)
        told = pilots.feed_back(ops.argmax(by_tx), self._tx_tries)
        best_tx = ops.take_each(tx_nearby, told)
        return best_tx - self.tx.first_leaf, best_rx - self.rx.first_leaf, ops.max(by_tx, 1)

    def _threshold(self, pilots: Pilots, reference: Tensor) -> Tensor:
        """Return the amplitude, [links], at or below which a beam is lost."""
        samples = ops.cast(pilots.num_samples, self.rdtype)
        rise = self.impairments.noise_rise(min(self._at_once, self._rx_tries))
        noise = root(rise * pilots.no * noise_ceiling(samples, NOISE_DEVIATIONS))
        dropped = reference * 10 ** (-self.drop_db / 20)
        return ops.maximum(noise, dropped)

    def _search_anew(self, pilots: Pilots) -> tuple[Tensor, Tensor, Tensor]:
        """Return the search's pair, and its amplitude in one more pilot. All are [links]."""
        tx, rx, *_ = self.search.search(pilots)
        amplitude = _amplitudes(pilots, self.tx.first_leaf + tx, self.rx.first_leaf + rx)
        return tx[:, 0], rx[:, 0], amplitude[:, 0]

    def _previous(self, links: Links, beams: HasBeams) -> tuple[Tensor, Tensor, Tensor]:
        """Check the last beams, and return the first pair and its reference, each [links]."""
        if not hasattr(beams, "tx_beam") or not ops.is_integer(beams.tx_beam):
            raise _checks.refuse("beams", beams, "give the output of a search or of a tracker")
        wanted = [size if isinstance(size, int) else None for size in links.shape]
        wanted.append(beams.tx_beam.shape[-1] if self.search.num_ports > 1 else 1)
        tx = _first_port(beams.tx_beam, self.tx, wanted)
        rx = _first_port(beams.rx_beam, self.rx, wanted)
        reference = getattr(beams, "reference", ops.zeros_like(tx))  # a search gives none
        return tx, rx, ops.reshape(ops.cast(reference, self.rdtype), [-1])


def _first_port(ports: Tensor, table: BeamTable, wanted: list[int | None]) -> Tensor:
    """Check that one end's beams have the `wanted` shape, and return the first, as [links]."""
    if not inputs.compatible(ports.shape, wanted):
        raise inputs.refuse_shape("beams", ports, f"give {wanted}: one beam for each link")
    beam = ports[..., 0]
    valid = inputs.require_index("beams", beam, -1, table.num_leaves, "the last level")
    return ops.reshape(ops.cast(ops.where(valid, beam, -1), ops.int32), [-1])


def _with_further_ports(first: Tensor, ports: Tensor) -> Tensor:
    """Return the beams `ports`, [..., num_ports], with `first` [..., 1] in the first place."""
    return ops.concat([first, ops.cast(ports[..., 1:], ops.int32)], -1)


def _amplitudes(pilots: Pilots, tx: Tensor, rx: Tensor, at_once: int = 1) -> Tensor:
    """Measure all pairs of beams [links, T] and [links, R], and return their rms, [links, R·T]."""
    y = pilots.measure(tx[:, None], rx[:, None], at_once)
    return ops.reshape(mean_amplitude(y, 1), [-1, tx.shape[1] * rx.shape[1]])
