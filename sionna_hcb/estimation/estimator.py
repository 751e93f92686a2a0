"""The layer that estimates paths and a channel from phase-coherent pilots."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from sionna_hcb import _checks
from sionna_hcb.backend import inputs, ops
from sionna_hcb.backend.base import record, serializable
from sionna_hcb.backend.types import Spec, Tensor, TensorLike
from sionna_hcb.beamforming.multipath import ChannelLike, Multipath
from sionna_hcb.codebook.book import Codebook
from sionna_hcb.estimation.path_finder import MAX_PATHS, PathFinder, check_arrays
from sionna_hcb.estimation.random_beams import random_beams
from sionna_hcb.pilots.impairments import Impairments, warn_of_drift
from sionna_hcb.pilots.reading import Links, as_given, per_link
from sionna_hcb.pilots.record import Keep
from sionna_hcb.search.base import BeamSearch, Training

NUM_PILOTS = 20  # on random beams, by default


@record
class Estimate(NamedTuple):
    """An estimated channel and its paths, in the order found. Places without a path hold zeros.

    The angles are in radians, in each array's own frame. A corner of a panel's Ω is no real
    direction, and gets the angles of the nearest.

    Attributes:
        h: the channel, shaped like the one given. For a `Multipath` it is a matrix.
        gain: complex [..., max_paths], so that h = Σ gain·a_rx·a_txᵀ. For a frequency response or
            several sub-arrays, a last axis has rx sub-arrays × tx sub-arrays × resource elements.
        aod: the azimuths of departure, [..., max_paths].
        zod: the zeniths of departure, [..., max_paths].
        aoa: the azimuths of arrival, [..., max_paths].
        zoa: the zeniths of arrival, [..., max_paths].
    """

    h: Tensor
    gain: Tensor
    aod: Tensor
    zod: Tensor
    aoa: Tensor
    zoa: Tensor


@record
class NearEstimate(NamedTuple):
    """An `Estimate` in the near field, where each path also has a distance.

    Attributes:
        h: the channel, shaped like the one given. For a `Multipath` it is a matrix.
        gain: complex [..., max_paths], with a last axis of samples where `Estimate` has one.
        aod: the azimuths of departure in radians, [..., max_paths].
        zod: the zeniths of departure in radians, [..., max_paths].
        aoa: the azimuths of arrival in radians, [..., max_paths].
        zoa: the zeniths of arrival in radians, [..., max_paths].
        distance: in metres, [..., max_paths]. If both ends focus, it is the transmitter's.
    """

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
    points of the grid. All subcarriers and polarisations share the directions. If the pilots hold
    only noise, the estimate is zero. Noise passes for a path in about one trial in 1000. The
    estimator **needs phase-coherent pilots**, and trusts the response of each codebook's array.

    In a link or a `BeamformedChannel`, the analog stages are `hybrid_weights` of the estimate, and
    every RF chain is a port. Memory does not grow with the batch. XLA is no faster than a graph.

    Args:
        tx_codebook: gives the transmitter's array, sector, RF chains and bits.
        rx_codebook: gives the same for the receiver.
        num_pilots: how many pilots to send on random beams, 20 by default. The beams are the same
            for all links, and need no feedback between them.
        parallel: whether each of those pilots is heard on every RF chain, False by default.
        search: a search whose pilots are used in place of random beams. By default there is none.
        max_paths: the most paths that are kept, up to 64, and 24 by default.
        off_grid: whether directions are refined, True by default. False is plain OMP on a grid of
            two points for each beamwidth. A measured array is known at its own directions alone,
            and keeps to those.
        seed: fixes the random beams, and is 0 by default.
        impairments: those of the pilots, by default the search's. An error in feedback moves a
            path's direction of departure. A frequency offset is estimated along with the paths,
            which takes random beams: on a search's pilots it looks much like a direction.
        precision: "single" or "double". By default it is Sionna's `config.precision`.
        device: the PyTorch device under Sionna 2. By default it is Sionna's `config.device`.
        name: the layer's name.
        trainable: whether training may change the layer's weights, if it has any.

    Example:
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
            sent, heard_on = self._random_weights()
            self._sent = ops.table(sent, self.cdtype)
            self._heard_on = ops.table(heard_on, self.cdtype)
        is_near = tx_codebook.depth is not None or rx_codebook.depth is not None
        self._result_type: type[Estimate | NearEstimate] = NearEstimate if is_near else Estimate
        self._call = ops.graph_when_eager(self._estimate)

    def _random_weights(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the pilots' weights, [pilots, tx elements] and [pilots, width, rx elements]."""
        rng = np.random.default_rng(self.seed)
        count = self.num_pilots
        sent = random_beams(self.tx_codebook, self._finder.tx.on_host, count, rng)
        heard_on = random_beams(self.rx_codebook, self._finder.rx.on_host, count * self._width, rng)
        return sent, heard_on.reshape(count, self._width, -1)

    def _checked_pilots(self, asked: int | None) -> int:
        """Return the number of pilots. A search decides it, and also sets `parallel`."""
        if self.search is None:
            count = NUM_PILOTS if asked is None else asked
        else:
            count = self.search.num_pilots
            is_parallel_alone = self.parallel and not self.search.parallel
            if asked not in (None, count) or is_parallel_alone:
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
        """How often the transmitter waits for an answer. Random beams need one at most."""
        if self.search is None:
            return super().num_feedback_rounds
        return self.search.num_feedback_rounds

    @property
    def num_shared_pilots(self) -> int:
        """The number of pilots that depend on no answer, and so serve all users at once."""
        return self.num_pilots if self.search is None else self.search.num_shared_pilots

    def call(self, h: ChannelLike, no: TensorLike) -> Estimate | NearEstimate:
        """Send the pilots through a channel, and estimate it from what is heard.

        Args:
            h: the channel. It is complex [batch, num_rx_ant, num_tx_ant], a `Multipath`, or a
                frequency response [batch, num_rx, num_rx_ant, num_tx, num_tx_ant, num_symbols,
                num_subcarriers] on the pilot's resource elements. The six axes of the ray
                tracer's `paths.cfr()` are a batch of one.
            no: the noise variance at each antenna, one value or [batch]. 0 is noiseless.

        Returns:
            An `Estimate` with `h`, `gain`, `aod`, `zod`, `aoa` and `zoa`. The last five begin with
            [batch, max_paths] or [batch, num_rx, num_tx, max_paths]. With a codebook for the near
            field it is a `NearEstimate`, in which `distance` follows.
        """
        self._links_at_once(self.links(h, no))  # bad input is refused outside the graph
        return self._result_type(*self._call(h, no))

    if TYPE_CHECKING:
        __call__ = call

    def _estimate(self, h: Tensor | Multipath, no: Tensor) -> Estimate | NearEstimate:
        """Return the estimate, with the axes of `h`, and with NaN for any link that is invalid."""
        links = self.links(h, no)
        tx, rx = self.tx.geometry, self.rx.geometry
        matrices, gain, *angles = [
            inputs.nan_unless(per_link(links.valid, field.ndim), field)
            for field in self._fields_in_parts(links)
        ]
        is_flat = len(links.shape) == 1
        if is_flat and tx.num_subarrays * rx.num_subarrays == 1:
            gain = gain[..., 0]  # of the only sample
        paths = [ops.reshape(x, [*links.shape, *ops.dims(x)[1:]]) for x in (gain, *angles)]
        return self._result_type(as_given(matrices, h, tx, rx), *paths)

    def _fields_in_parts(self, links: Links) -> list[Tensor]:
        """Return `_fields_of` all links, computed for a few at a time to bound the memory."""
        samples = links.probe.num_samples
        h: Spec = (
            self.cdtype,
            self.rx.geometry.num_elements,
            samples,
            self.tx.geometry.num_elements,
        )
        gain: Spec = (self.cdtype, self.max_paths, samples)
        angle: Spec = (self.rdtype, self.max_paths)
        num_angles = len(self._result_type._fields) - 2  # with the distance, if there is one
        specs = [h, gain] + [angle] * num_angles

        def part(some: Tensor) -> list[Tensor]:
            return self._fields_of(links.take(some))

        return ops.in_parts(part, links.probe.num_links, self._links_at_once(links), specs)

    def _fields_of(self, links: Links) -> list[Tensor]:
        """Send the pilots on these links, and return the fields from `PathFinder.estimate`."""
        pilots = self.pilots(links, Keep.WEIGHTS)
        if self.search is None:
            pilots.send(self._sent, self._heard_on)
        else:
            self.search.search(pilots)
        assert pilots.record is not None
        return self._finder.estimate(pilots.record, pilots.no)

    def _links_at_once(self, links: Links) -> int:
        """Return how many links to estimate together, and refuse a channel that is too large."""
        samples = links.probe.num_samples if isinstance(links.probe.num_samples, int) else 1
        return self._finder.links_at_once(samples, self._width)
