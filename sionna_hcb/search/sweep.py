"""A beam sweep: the table of received powers, which NR calls RSRP."""

from collections.abc import Sequence
from statistics import NormalDist
from typing import TYPE_CHECKING, TypeAlias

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

MAX_PAIRS = 2**24  # of beams in one table

Indices: TypeAlias = Sequence[int] | np.ndarray | Tensor


@serializable
class BeamSweep(Training):
    """Measure the received power of all pairs of some beams.

    The power is the mean of `|wᴴ·H·conj(v) + noise|²` over a pilot's resource elements. It is the
    RSRP of an SSB or CSI-RS sweep, noise included, and has a gradient. Transmit sub-arrays share
    the pilot's power, so theirs is added up, and the best receive sub-array counts (TS 38.215,
    5.1). XLA is the faster mode.

    Args:
        tx_codebook: the transmitter's beams. The wide beams of a `TrainableCodebook` learn from
            whatever reads the table.
        rx_codebook: the receiver's beams, which may be trainable too.
        tx_level: an index into the transmitter's `levels`, by default the last.
        rx_level: an index into the receiver's `levels`, by default the last.
        tx_beams: which beams of `tx_level` are sent, and in what order. By default all are.
        rx_beams: which beams of `rx_level` listen, and in what order. By default all do.
        parallel: whether each pilot is heard on as many receive beams as the RF chains can form
            together, False by default.
        impairments: those of the pilots, by default none. An error in feedback swaps the
            strongest transmit beam's column with another, as a wrong index in a report would.
        precision: "single" or "double". By default it is Sionna's `config.precision`.
        device: the PyTorch device under Sionna 2. By default it is Sionna's `config.device`.
        name: the layer's name.
        trainable: whether training may change the layer's weights, if it has any.

    Example:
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
        tx_beams: Indices | None = None,
        rx_beams: Indices | None = None,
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
        # The base class has their designs. Here they are kept as given, so that they can train.
        self.tx_codebook: Codebook | TrainableCodebook = tx_codebook
        self.rx_codebook: Codebook | TrainableCodebook = rx_codebook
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
        """The number of pilots in one sweep."""
        return num_pilots(len(self.tx_beams), len(self.rx_beams), self._at_once)

    @ops.entry_point
    def noise_floor(
        self, no: TensorLike, num_samples: int = 1, false_alarm: float = 0.01
    ) -> Tensor:
        """Return the power that noise alone rarely passes anywhere in a table.

        A user whose table stays below it is blocked, or too weak to serve.

        Args:
            no: the noise variance at each antenna, one value or [batch].
            num_samples: the values of one measurement, which are resource elements × pairs of
                sub-arrays, and 1 by default.
            false_alarm: about which share of the sweeps of pure noise pass it, 0.01 by default.

        Returns:
            The linear power, [1] or [batch].

        Example:
            >>> from sionna_hcb import design_codebook
            >>> sweep = BeamSweep(design_codebook(8), design_codebook(1))
            >>> round(float(sweep.noise_floor(no=1.0)[0]))
            7
        """
        tx_subarrays = self.tx.geometry.num_subarrays
        rx_subarrays = self.rx.geometry.num_subarrays
        false_alarm = _checks.real("false_alarm", false_alarm, 1e-12, 0.5)
        num_samples = _checks.integer("num_samples", num_samples)
        # Each receive sub-array has its own chance to pass, on every pair of beams.
        chance = false_alarm / (self._pairs * rx_subarrays)
        deviations = -NormalDist().inv_cdf(chance)
        samples_of_each = max(tx_subarrays, num_samples // rx_subarrays)
        ceiling = tx_subarrays * noise_ceiling(samples_of_each, deviations)
        rise = self.impairments.noise_rise(min(self._at_once, len(self.rx_beams)))
        return rise * ceiling * inputs.noise_level("no", no, None, self.rdtype)

    def call(self, h: ChannelLike, no: TensorLike) -> Tensor:
        """Sweep the beams over a channel.

        Args:
            h: the channel. It is complex [batch, num_rx_ant, num_tx_ant], a `Multipath`, or a
                frequency response [batch, num_rx, num_rx_ant, num_tx, num_tx_ant, num_symbols,
                num_subcarriers] on the pilot's resource elements. The six axes of the ray
                tracer's `paths.cfr()` are a batch of one.
            no: the noise variance at each antenna, one value or [batch]. 0 is noiseless.

        Returns:
            The linear powers, [batch, rx beams, tx beams] or
            [batch, num_rx, num_tx, rx beams, tx beams].
        """
        links = current_links(h, no, (self.tx_codebook, self.rx_codebook), (self.tx, self.rx))
        y = self.pilots(links).measure_all(self._sent, self._heard, self._at_once)
        num_links, samples, num_rx, num_tx = ops.dims(y)
        tx_subarrays = self.tx.geometry.num_subarrays
        rx_subarrays = self.rx.geometry.num_subarrays
        by_subarray = [num_links, rx_subarrays, samples // rx_subarrays, num_rx, num_tx]
        mean_power = ops.mean(ops.reshape(power(y), by_subarray), 2)
        table = tx_subarrays * ops.max(mean_power, 1)  # [links, rx beams, tx beams]
        if self.impairments.feedback_error:
            table = self._as_reported(table)
        table = inputs.nan_unless(links.valid[:, None, None], table)
        return ops.reshape(table, [*links.shape, *table.shape[1:]])

    if TYPE_CHECKING:
        __call__ = call

    def _as_reported(self, table: Tensor) -> Tensor:
        """Swap each table's strongest column with the one that the transmitter is told of."""
        best = ops.argmax(ops.max(table, 1))[:, None]  # [links, 1]
        told = self.impairments.received(best, len(self.tx_beams))
        columns = ops.arange(len(self.tx_beams))[None]
        order = ops.where(columns == best, told, columns)
        order = ops.where(columns == told, best, order)
        return ops.take_each(table, order, axis=2)


def _chosen(
    end: str, book: Codebook, level: int, beams: Indices | None
) -> tuple[int, tuple[int, ...]]:
    """Check the level and the beams of one end, and return them. None stands for all beams."""
    depth = len(book.levels)
    level = _checks.integer(f"{end}_level", level, -depth, depth - 1)
    count = book.levels[level].num_beams
    given = range(count) if beams is None else _checks.on_host(beams)
    if np.ndim(given) != 1 or not len(given):
        raise _checks.refuse(f"{end}_beams", given, "give a list of indices")
    indices = [_checks.integer(f"{end}_beams", beam, 0, count - 1) for beam in np.asarray(given)]
    return level, tuple(indices)
