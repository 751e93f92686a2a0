"""The layer that estimates paths and a channel from phase-coherent pilots."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from sionna_hcb import _checks
from sionna_hcb.backend import inputs, ops
from sionna_hcb.backend.base import record, serializable
from sionna_hcb.backend.types import Spec, Tensor
from sionna_hcb.beamforming.multipath import ChannelLike
from sionna_hcb.codebook.book import Codebook
from sionna_hcb.estimation.path_finder import MAX_PATHS, PathFinder, check_arrays
from sionna_hcb.estimation.random_beams import random_beams
from sionna_hcb.pilots.impairments import Impairments, warn_of_drift
from sionna_hcb.pilots.reading import Links, as_given
from sionna_hcb.pilots.record import Keep
from sionna_hcb.search.base import BeamSearch, Training

NUM_PILOTS = 20


@record
class Estimate(NamedTuple):
    """A channel and its paths, in the order found. Places without a path hold zeros.

    Attributes:
        h: shaped like the channel given; a matrix for a `Multipath`.
        gain: [..., max_paths], so that h = Σ gain·a_rx·a_txᵀ. For a frequency response or several
            sub-arrays it has a last axis of rx sub-arrays × tx sub-arrays × resource elements.
        aod, zod, aoa, zoa: [..., max_paths], in radians in each array's own frame. A corner of
            a panel's Ω is no real direction, and gets the angles of the nearest.
    """

    h: Tensor
    gain: Tensor
    aod: Tensor
    zod: Tensor
    aoa: Tensor
    zoa: Tensor


@record
class NearEstimate(NamedTuple):
    """An `Estimate`, with each path's distance in metres; if both ends focus, the sender's."""

    h: Tensor
    gain: Tensor
    aod: Tensor
    zod: Tensor
    aoa: Tensor
    zoa: Tensor
    distance: Tensor


@serializable
class SparseEstimator(Training):
    """Estimate H = Σ gain·a_rx·a_txᵀ from a few pilots, by compressed sensing off the grid.

    Paths are added one by one, by orthogonal matching pursuit (Alkhateeb et al., arXiv:1401.7426),
    until what is left is no more than noise. After each, all directions are refined between the
    points of the grid. All subcarriers and polarisations share the directions. A blocked user gets
    zeros, but for one in 1000. It **needs phase-coherent pilots**, and trusts the arrays.

    In a link or a `BeamformedChannel`, the analog stages are `hybrid_weights` of the estimate, and
    every RF chain is a port. Memory does not grow with the batch. XLA is no faster than a graph.

    Args:
        tx_codebook, rx_codebook: they give the arrays, sectors, RF chains and bits.
        num_pilots: of random beams, 20 by default. They are the same for all links, and need no
            feedback between them.
        parallel: hear each of those pilots on every RF chain.
        search: use the pilots of this search in place of random beams.
        max_paths: the most that are kept, up to 64.
        off_grid: False is plain OMP on a grid of two points for each beamwidth. A measured array
            is known at its own directions alone, and keeps to those.
        seed: fixes the random beams.
        impairments: those of the pilots, by default the search's. An error in feedback moves a
            path's direction of departure. A frequency offset is estimated along with the paths,
            which takes random beams: on a search's pilots it looks much like a direction.

    Input:
        h: [batch, rx, tx], a `Multipath`, or a frequency response in Sionna's layout.
        no: the noise variance at each antenna, one value or [batch]; 0 is noiseless.

    Output:
        `h`, `gain`, `aod`, `zod`, `aoa` and `zoa`. The last five begin with [batch, max_paths] or
        [batch, num_rx, num_tx, max_paths]. With a codebook for the near field, `distance` follows.

    >>> from sionna_hcb import design_codebook
    >>> estimator = SparseEstimator(design_codebook(16), design_codebook(1), num_pilots=8)
    >>> h = np.exp(1j * np.pi * np.sin(0.3) * np.arange(16))[None, None]
    >>> round(float(estimator(h, 0).aod[0, 0]), 3)
    0.3
    """

    def __init__(
        self,
        tx_codebook: Codebook,
        rx_codebook: Codebook,
        *,
        num_pilots: int | None = None,
        parallel: bool = False,
        search: BeamSearch | None = None,
        max_paths: int = 24,
        off_grid: bool = True,
        seed: int = 0,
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
        self.max_paths = _checks.integer("max_paths", max_paths, 1, MAX_PATHS)
        self.off_grid = bool(off_grid)
        self.seed = _checks.seed(seed)
        check_arrays(tx_codebook, rx_codebook, "SparseEstimator")
        self.search = None if search is None else self._own_search(search)
        self.num_pilots = self._checked_pilots(num_pilots)
        self._finder = PathFinder(
            (tx_codebook, rx_codebook),
            self.num_pilots,
            self.impairments,
            self.max_paths,
            self.off_grid,
            self.cdtype,
        )
        self._warn_of_drift()
        self._width = rx_codebook.num_rf_chains if self.parallel else 1
        if search is None:
            rng = np.random.default_rng(self.seed)
            count = self.num_pilots
            sent = random_beams(tx_codebook, self._finder.tx.on_host, count, rng)
            heard_on = random_beams(rx_codebook, self._finder.rx.on_host, count * self._width, rng)
            self._sent = ops.table(sent, self.cdtype)
            self._heard_on = ops.table(heard_on.reshape(count, self._width, -1), self.cdtype)
        is_near = tx_codebook.depth is not None or rx_codebook.depth is not None
        self._result_type: Any = NearEstimate if is_near else Estimate
        self._call = ops.graph_when_eager(self._estimate)

    def _checked_pilots(self, asked: int | None) -> int:
        if self.search is None:
            count = NUM_PILOTS if asked is None else asked
        else:
            count = self.search.num_pilots
            if asked not in (None, count) or self.parallel > self.search.parallel:
                remedy = "the search sends the pilots; give these to it"
                raise _checks.refuse("(num_pilots, parallel)", (asked, self.parallel), remedy)
            self.parallel = self.search.parallel
        return _checks.integer("num_pilots", count, 1, _checks.MAX_PILOTS)

    def _warn_of_drift(self) -> None:
        remedy = "HierarchicalSearch with num_ports (--ports) needs power alone"
        drift = self.impairments.drift(self.num_pilots, with_offset=self.search is not None)
        warn_of_drift("SparseEstimator", drift, f"{remedy}, and random beams bear an offset")

    @property
    def num_feedback_rounds(self) -> int:
        return (
            super().num_feedback_rounds if self.search is None else self.search.num_feedback_rounds
        )

    @property
    def num_shared_pilots(self) -> int:
        return self.num_pilots if self.search is None else self.search.num_shared_pilots

    def call(self, h: ChannelLike, no: Tensor) -> Estimate | NearEstimate:
        self._links_at_once(self.links(h, no))  # bad input is refused outside the graph
        return self._result_type(*self._call(h, no))

    if TYPE_CHECKING:
        __call__ = call

    def _estimate(self, h: ChannelLike, no: Tensor) -> Any:
        links = self.links(h, no)
        tx, rx = self.tx.geometry, self.rx.geometry
        samples = links.probe.num_samples
        specs: list[Spec] = [(self.cdtype, rx.num_elements, samples, tx.num_elements)]
        specs += [(self.cdtype, self.max_paths, samples)]
        specs += [(self.rdtype, self.max_paths) for _ in self._result_type._fields[2:]]
        size = self._links_at_once(links)
        fields = ops.in_parts(
            lambda some: self._of(links.take(some)), links.probe.num_links, size, specs
        )
        matrices, gain, *angles = (
            inputs.nan_unless(ops.reshape(links.valid, [-1] + [1] * (x.ndim - 1)), x)
            for x in fields
        )
        if len(links.shape) == 1 and tx.num_subarrays * rx.num_subarrays == 1:
            gain = gain[..., 0]
        paths = (ops.reshape(x, [*links.shape, *ops.dims(x)[1:]]) for x in (gain, *angles))
        return self._result_type(as_given(matrices, h, tx, rx), *paths)

    def _of(self, links: Links) -> list[Tensor]:
        """The fields of an estimate for these links, with h as a probe holds it."""
        pilots = self.pilots(links, Keep.WEIGHTS)
        if self.search is None:
            pilots.send(self._sent, self._heard_on)
        else:
            self.search.search(pilots)
        assert pilots.record is not None
        return self._finder.estimate(pilots.record, pilots.no)

    def _links_at_once(self, links: Links) -> int:
        samples = links.probe.num_samples if isinstance(links.probe.num_samples, int) else 1
        return self._finder.links_at_once(samples, self._width)
