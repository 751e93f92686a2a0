"""A beam sweep: the table of received powers, which NR calls RSRP."""

from collections.abc import Sequence
from statistics import NormalDist
from typing import TYPE_CHECKING, Any

import numpy as np

from sionna_hcb import _checks
from sionna_hcb.backend import inputs, ops
from sionna_hcb.backend.base import serializable
from sionna_hcb.backend.linalg import power
from sionna_hcb.backend.types import Tensor, TensorLike
from sionna_hcb.beamforming.multipath import ChannelLike
from sionna_hcb.codebook.book import Codebook
from sionna_hcb.pilots.impairments import Impairments
from sionna_hcb.pilots.pilots import noise_ceiling, num_pilots
from sionna_hcb.search.base import Training
from sionna_hcb.search.trainable import TrainableCodebook, current_links, design_of

MAX_PAIRS = 2**24


@serializable
class BeamSweep(Training):
    """Measure P = mean |wᴴ·H·conj(v) + noise|² for all pairs of some beams.

    P is the RSRP of an SSB or CSI-RS sweep, noise included, and has a gradient. The mean is over a
    pilot's resource elements. Transmit sub-arrays share the pilot's power, so theirs is added up,
    and the best receive sub-array counts (TS 38.215, 5.1). XLA is the faster mode.

    Args:
        tx_codebook, rx_codebook: each a `Codebook`, or a `TrainableCodebook`, whose wide beams then
            learn from whatever reads the table.
        parallel: hear each pilot on as many receive beams as the RF chains form together.
        precision: "single", "double", or None for Sionna's setting.
        impairments: those of the pilots; by default none. An error in feedback swaps the
            strongest transmit beam's column with another, as a wrong index in a report would.
        tx_level, rx_level: indices into each codebook's `levels`.
        tx_beams, rx_beams: which beams of those levels, and in what order; by default all.

    Input:
        h: [batch, rx, tx], a `Multipath`, or a frequency response in Sionna's layout.
        no: the noise variance at each antenna, one value or [batch]; 0 is noiseless.

    Output:
        [batch, rx beams, tx beams] or [batch, num_rx, num_tx, rx beams, tx beams].

    >>> from sionna_hcb import design_codebook
    >>> sweep = BeamSweep(design_codebook(8), design_codebook(1), tx_beams=[1, 4])
    >>> sweep(np.ones((1, 1, 8)), 0).numpy().round().tolist()
    [[[0.0, 3.0]]]
    """

    def __init__(
        self,
        tx_codebook: Codebook | TrainableCodebook,
        rx_codebook: Codebook | TrainableCodebook,
        *,
        tx_level: int = -1,
        rx_level: int = -1,
        tx_beams: Sequence[int] | None = None,
        rx_beams: Sequence[int] | None = None,
        parallel: bool = False,
        impairments: Impairments | None = None,
        precision: str | None = None,
        device: str | None = None,
        name: str | None = None,
        trainable: bool = True,
    ) -> None:
        super().__init__(
            design_of(tx_codebook),
            design_of(rx_codebook),
            parallel=parallel,
            impairments=impairments,
            precision=precision,
            device=device,
            name=name,
            trainable=trainable,
        )
        self.tx_level, self.tx_beams = _chosen("tx", self.tx.codebook, tx_level, tx_beams)
        self.rx_level, self.rx_beams = _chosen("rx", self.rx.codebook, rx_level, rx_beams)
        self.tx_codebook: Any = tx_codebook
        self.rx_codebook: Any = rx_codebook
        is_wide = self.rx.starts[self.rx_level] < self.rx.first_leaf
        if self.parallel and is_wide and isinstance(rx_codebook, TrainableCodebook):
            remedy = "a trained wide beam takes every RF chain of the receiver; leave it out"
            raise _checks.refuse("parallel", parallel, remedy)
        self._at_once = self.at_once([self.rx_level])[0]
        self._pairs = len(self.tx_beams) * len(self.rx_beams)
        _checks.integer("tx beams × rx beams", self._pairs, 1, MAX_PAIRS)
        self._sent = ops.table(self.tx.starts[self.tx_level] + np.array(self.tx_beams), ops.int32)
        self._heard = ops.table(self.rx.starts[self.rx_level] + np.array(self.rx_beams), ops.int32)

    @property
    def num_pilots(self) -> int:
        """The pilots of one sweep."""
        return num_pilots(len(self.tx_beams), len(self.rx_beams), self._at_once)

    @ops.entry_point
    def noise_floor(
        self, no: TensorLike, num_samples: int = 1, false_alarm: float = 0.01
    ) -> Tensor:
        """The power, [1] or [batch], that noise alone passes in about so few sweeps.

        A user whose table stays below it is blocked, or too weak to serve. `num_samples` is the
        values of one measurement: resource elements × pairs of sub-arrays.
        """
        ports = self.tx.geometry.num_subarrays
        branches = self.rx.geometry.num_subarrays
        chance = _checks.real("false_alarm", false_alarm, 1e-12, 0.5) / (self._pairs * branches)
        each_branch = max(ports, _checks.integer("num_samples", num_samples) // branches)
        ceiling = ports * noise_ceiling(each_branch, -NormalDist().inv_cdf(chance))
        rise = self.impairments.noise_rise(min(self._at_once, len(self.rx_beams)))
        return rise * ceiling * inputs.noise_level("no", no, None, self.rdtype)

    def call(self, h: ChannelLike, no: Tensor) -> Tensor:
        links = current_links(h, no, (self.tx_codebook, self.rx_codebook), (self.tx, self.rx))
        y = self.pilots(links).measure_all(self._sent, self._heard, self._at_once)
        count, samples, *beams = ops.dims(y)
        ports = self.tx.geometry.num_subarrays
        branches = self.rx.geometry.num_subarrays
        by_branch = ops.reshape(power(y), [count, branches, samples // branches, *beams])
        table = ports * ops.max(ops.mean(by_branch, 2), 1)
        if self.impairments.feedback_error:
            table = self._as_reported(table)
        table = inputs.nan_unless(links.valid[:, None, None], table)
        return ops.reshape(table, [*links.shape, *table.shape[1:]])

    if TYPE_CHECKING:
        __call__ = call

    def _as_reported(self, table: Tensor) -> Tensor:
        best = ops.argmax(ops.max(table, 1))[:, None]
        beams = ops.arange(len(self.tx_beams))[None]
        told = self.impairments.received(best, len(self.tx_beams))
        order = ops.where(beams == told, best, ops.where(beams == best, told, beams))
        return ops.take_each(table, order, axis=2)


def _chosen(end: str, book: Codebook, level: int, beams: Any) -> tuple[int, tuple[int, ...]]:
    depth = len(book.levels)
    level = _checks.integer(f"{end}_level", level, -depth, depth - 1)
    count = book.levels[level].num_beams
    beams = range(count) if beams is None else _checks.on_host(beams)
    if np.ndim(beams) != 1 or not len(beams):
        raise _checks.refuse(f"{end}_beams", beams, "give a list of indices")
    return level, tuple(_checks.integer(f"{end}_beams", b, 0, count - 1) for b in np.asarray(beams))
