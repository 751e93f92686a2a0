"""A beam sweep: the table of received powers, which NR calls RSRP."""

from collections.abc import Sequence
from statistics import NormalDist
from typing import Any

import numpy as np

from sionna_hcb import _checks
from sionna_hcb.backend import inputs, ops
from sionna_hcb.backend.base import serializable
from sionna_hcb.backend.types import Tensor, TensorLike
from sionna_hcb.codebook.book import Codebook
from sionna_hcb.search.base import Training
from sionna_hcb.search.multipath import ChannelLike
from sionna_hcb.search.pilots import Pilots, mean_power, noise_ceiling, num_pilots

MAX_PAIRS = 2**24


@serializable
class BeamSweep(Training):
    """Measure P = mean |wᴴ·H·conj(v) + noise|² for all pairs of some beams.

    The mean is over a pilot's resource elements and pairs of sub-arrays. P is the RSRP of an SSB or
    CSI-RS sweep (TS 38.215, 5.1), noise included, and has a gradient. XLA is the faster mode.

    Args:
        tx_codebook, rx_codebook, parallel, precision: as for `BeamSearch`.
        tx_level, rx_level: indices into each codebook's `levels`.
        tx_beams, rx_beams: which beams of those levels, and in what order; by default all.

    Input:
        h, no: as for `BeamSearch`.

    Output:
        [batch, rx beams, tx beams] or [batch, num_rx, num_tx, rx beams, tx beams].

    >>> from sionna_hcb import design_codebook
    >>> sweep = BeamSweep(design_codebook(8), design_codebook(1), tx_beams=[1, 4])
    >>> sweep(np.ones((1, 1, 8)), 0).numpy().round().tolist()
    [[[0.0, 3.0]]]
    """

    def __init__(
        self,
        tx_codebook: Codebook,
        rx_codebook: Codebook,
        *,
        tx_level: int = -1,
        rx_level: int = -1,
        tx_beams: Sequence[int] | None = None,
        rx_beams: Sequence[int] | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(tx_codebook, rx_codebook, **kwargs)
        self.tx_level, self.tx_beams = _chosen("tx", tx_codebook, tx_level, tx_beams)
        self.rx_level, self.rx_beams = _chosen("rx", rx_codebook, rx_level, rx_beams)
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
        number of values in each mean.
        """
        chance = _checks.real("false_alarm", false_alarm, 1e-12, 0.5) / self._pairs
        ceiling = noise_ceiling(
            _checks.integer("num_samples", num_samples), -NormalDist().inv_cdf(chance)
        )
        return ceiling * inputs.noise_level("no", no, None, self.rdtype)

    def call(self, h: ChannelLike, no: Tensor) -> Tensor:
        links = self.links(h, no)
        table = mean_power(Pilots(links).measure_all(self._sent, self._heard, self._at_once))
        table = inputs.nan_unless(links.valid[:, None, None], table)
        return ops.reshape(table, [*links.shape, *table.shape[1:]])


def _chosen(end: str, book: Codebook, level: int, beams: Any) -> tuple[int, tuple[int, ...]]:
    depth = len(book.levels)
    level = _checks.integer(f"{end}_level", level, -depth, depth - 1)
    count = book.levels[level].num_beams
    beams = range(count) if beams is None else _checks.on_host(beams)
    if np.ndim(beams) != 1 or not len(beams):
        raise _checks.refuse(f"{end}_beams", beams, "give a list of indices")
    return level, tuple(_checks.integer(f"{end}_beams", b, 0, count - 1) for b in np.asarray(beams))
