"""Following a moving user with a few pilots."""

from typing import TYPE_CHECKING, Any, NamedTuple

from sionna_hcb import _checks
from sionna_hcb.backend import inputs, ops
from sionna_hcb.backend.base import record, serializable
from sionna_hcb.backend.linalg import mean_amplitude, root
from sionna_hcb.backend.types import Tensor
from sionna_hcb.beamforming.multipath import ChannelLike
from sionna_hcb.codebook.book import Codebook
from sionna_hcb.pilots.impairments import Impairments
from sionna_hcb.pilots.pilots import Pilots, noise_ceiling, num_pilots
from sionna_hcb.pilots.reading import Links
from sionna_hcb.search.base import BeamSearch, Training
from sionna_hcb.search.tree.search import HierarchicalSearch

NOISE_DEVIATIONS = 2.8  # noise alone gives a pilot so much power once in 400


@record
class TrackedBeams(NamedTuple):
    """`Beams`, and what tracking the first pair showed, each [..., 1].

    Attributes:
        reference: the largest amplitude heard since the last search; a drop is measured from it.
        lost: 1 where the beam was lost and the search took over, and 0 elsewhere.
        num_pilots: what each link sent in this call.
    """

    tx_beam: Tensor
    rx_beam: Tensor
    reference: Tensor
    lost: Tensor
    num_pilots: Tensor


@serializable
class BeamTracker(Training):
    """Measure the last pair and its neighbours, and keep the strongest.

    The receiver tries its neighbours, and then the transmitter its own, as in NR's procedures P-3
    and P-2 (TR 38.802, 6.1.6.1): 3 pilots for a ULA and one antenna, 5 between ULAs and 9 between
    UPAs, or fewer with `parallel`. The beam is *lost* if the best power, mean |y|², is no more
    than noise, or is `drop_db` below the best since the last search. A search then takes over, and
    one more pilot shows whether its pair is better. A path that is stronger than the one followed
    goes unseen until then, so also search now and then.

    A batch runs the search on all its links, and uses and counts it only for those that are lost.
    XLA is the faster mode.

    Args:
        tx_codebook, rx_codebook: the beams of the two ends.
        impairments: the `Impairments` of pilots and feedback; by default none.
        parallel: hear each pilot on as many receive beams as the RF chains form together.
        precision: "single", "double", or None for Sionna's setting.
        search: takes over a lost link; by default the tree. Its impairments are the tracker's.
        drop_db: the fall in power that counts as a loss.

    Input:
        h: [batch, rx, tx], a `Multipath`, or a frequency response in Sionna's layout.
        no: the noise variance at each antenna, one value or [batch]; 0 is noiseless.
        beams: the output of a search for one beam, or of this layer. A beam of -1 is lost.
            If `search` has further ports, the first is followed and the others are held.

    Output:
        `tx_beam`, `rx_beam`, `reference`, `lost` and `num_pilots`.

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
            options = {"parallel": self.parallel, "impairments": impairments, **self.options}
            search = HierarchicalSearch(tx_codebook, rx_codebook, **options)
        self.search = self._own_search(search)
        self.drop_db = _checks.real("drop_db", drop_db, 0, 200)
        if self.search.num_beams > 1:
            raise _checks.refuse("search.num_beams", self.search.num_beams, "give it one beam")
        (self._at_once,) = self.at_once([-1])
        self._tries = tuple(min(end.nearby.shape[1], end.num_leaves) for end in (self.tx, self.rx))

    @property
    def num_pilots(self) -> int:
        """The pilots of one call, while the beam is not lost."""
        return num_pilots(1, self._tries[1], self._at_once) + self._tries[0] - 1

    def call(self, h: ChannelLike, no: Tensor, beams: Any) -> TrackedBeams:
        links = self.links(h, no)
        pilots = self.pilots(links)
        (tx, rx, reference) = self._previous(links, beams)
        was_lost = (tx < 0) | (rx < 0)
        tx, rx, amplitude = self._look_around(pilots, ops.maximum(tx, 0), ops.maximum(rx, 0))
        tracking = pilots.count

        samples = ops.cast(pilots.num_samples, self.rdtype)
        rise = self.impairments.noise_rise(min(self._at_once, self._tries[1]))
        noise = root(rise * pilots.no * noise_ceiling(samples, NOISE_DEVIATIONS))
        lost = was_lost | (amplitude <= ops.maximum(noise, reference * 10 ** (-self.drop_db / 20)))
        new_tx, new_rx, *_ = self.search.search(pilots)
        check = _amplitudes(pilots, self.tx.first_leaf + new_tx, self.rx.first_leaf + new_rx)[:, 0]
        better = lost & (check > amplitude)
        fields = (
            ops.where(better, new_tx[:, 0], tx),
            ops.where(better, new_rx[:, 0], rx),
            ops.maximum(amplitude, ops.where(lost, check, reference)),
            ops.cast(lost, ops.int32),
            tracking + ops.cast(lost, ops.int32) * (self.search.num_pilots + 1),
        )
        tx, rx, *rest = (links.unflattened(field[:, None]) for field in fields)
        if beams.tx_beam.shape[-1] > 1:  # the further ports stay as they are
            tx, rx = (
                ops.concat([first, ops.cast(ports[..., 1:], ops.int32)], -1)
                for first, ports in ((tx, beams.tx_beam), (rx, beams.rx_beam))
            )
        return TrackedBeams(tx, rx, *rest)

    if TYPE_CHECKING:
        __call__ = call

    def _look_around(self, pilots: Pilots, tx: Tensor, rx: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The best pair near these indices in the last levels, and its amplitude."""
        tx = ops.take(self.tx.nearby, tx)[:, : self._tries[0]]
        rx = ops.take(self.rx.nearby, rx)[:, : self._tries[1]]
        heard = _amplitudes(pilots, tx[:, :1], rx, self._at_once)
        rx = ops.take_each(rx, ops.argmax(heard))
        heard = ops.max(heard, 1, keepdims=True)
        if self._tries[0] > 1:
            heard = ops.concat([heard, _amplitudes(pilots, tx[:, 1:], rx[:, None])], 1)
        tx = ops.take_each(tx, pilots.feed_back(ops.argmax(heard), self._tries[0]))
        return tx - self.tx.first_leaf, rx - self.rx.first_leaf, ops.max(heard, 1)

    def _previous(self, links: Links, beams: Any) -> tuple[Tensor, Tensor, Tensor]:
        """The last beams and the reference, each [links]."""
        if not hasattr(beams, "tx_beam") or not ops.is_integer(beams.tx_beam):
            raise _checks.refuse("beams", beams, "give the output of a search or of a tracker")
        wanted = [size if isinstance(size, int) else None for size in links.shape]
        wanted.append(beams.tx_beam.shape[-1] if self.search.num_ports > 1 else 1)
        ends = []
        for beam, table in ((beams.tx_beam, self.tx), (beams.rx_beam, self.rx)):
            if not inputs.compatible(beam.shape, wanted):
                raise inputs.refuse_shape("beams", beam, f"give {wanted}: one beam for each link")
            beam = beam[..., 0]
            valid = inputs.require_index("beams", beam, -1, table.num_leaves, "the last level")
            ends.append(ops.reshape(ops.cast(ops.where(valid, beam, -1), ops.int32), [-1]))
        reference = getattr(beams, "reference", ops.zeros_like(ends[0]))
        return ends[0], ends[1], ops.reshape(ops.cast(reference, self.rdtype), [-1])


def _amplitudes(pilots: Pilots, tx: Tensor, rx: Tensor, at_once: int = 1) -> Tensor:
    """[links, R·T], the root of the mean power of all pairs of [links, T] and [links, R]."""
    y = pilots.measure(tx[:, None], rx[:, None], at_once)
    return ops.reshape(mean_amplitude(y, 1), [-1, tx.shape[1] * rx.shape[1]])
