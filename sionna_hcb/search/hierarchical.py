"""The paper's search: down the tree, keeping the strongest pair of each level."""

from collections.abc import Iterator
from typing import Any

from sionna_hcb import _checks
from sionna_hcb.backend import ops
from sionna_hcb.backend.base import serializable
from sionna_hcb.backend.types import Tensor
from sionna_hcb.codebook.book import Codebook
from sionna_hcb.search.base import BeamSearch
from sionna_hcb.search.pilots import Pilots
from sionna_hcb.search.tables import BeamTable


@serializable
class HierarchicalSearch(BeamSearch):
    """Measure the power of all pairs of children, keep the strongest, and go down a level.

    When one tree ends, the other goes on alone. The other arguments, the input and the output
    are those of `BeamSearch`. XLA is the faster mode on paths, and a plain graph on matrices.

    Args:
        num_branches: how many of the strongest pairs go on from each level. Two lose their way
            much less often in multipath, for nearly twice the pilots.

    >>> from sionna_hcb import design_codebook
    >>> HierarchicalSearch(design_codebook(16), design_codebook(8)).num_pilots
    14
    """

    def __init__(
        self, tx_codebook: Codebook, rx_codebook: Codebook, *, num_branches: int = 1, **kwargs: Any
    ) -> None:
        super().__init__(tx_codebook, rx_codebook, **kwargs)
        self.num_branches = _checks.integer("num_branches", num_branches, 1, _checks.MAX_BRANCHES)

    def _plan(self) -> Iterator[tuple[int, int, int]]:
        """For each step: its depth, the pairs that it measures, and how many of them it keeps."""
        depths, kept = max(len(self.tx.sizes), len(self.rx.sizes)), 1
        for depth in range(depths):
            children = self.tx.step(depth)[1] * self.rx.step(depth)[1]
            if children > 1:
                count = kept * children
                kept = min(count, self.num_branches)
                yield depth, count, kept

    def pilots_per_beam(self, index: int) -> int:
        return sum(count for _, count, _ in self._plan())

    def find(self, pilots: Pilots, index: int) -> tuple[Tensor, ...]:
        tx = rx = ops.zeros([pilots.num_links, 1], ops.int32)  # [links, branches], within a level
        for depth, count, kept in self._plan():
            (tx_start, t), (rx_start, r) = self.tx.step(depth), self.rx.step(depth)
            children = (
                tx_start + t * tx[..., None] + ops.arange(t),
                rx_start + r * rx[..., None] + ops.arange(r),
            )
            strength = pilots.strength(pilots.measure(*children), *children)
            if len(pilots.taken) > 1:  # enough to fill a wide beam
                tx_taken, rx_taken = (ops.stack(end, 1) for end in zip(*pilots.taken, strict=True))
                tx_full = _is_full(self.tx, depth, children[0], tx_taken)[..., None, :]
                rx_full = _is_full(self.rx, depth, children[1], rx_taken)[..., None]
                strength = ops.where(tx_full | rx_full, -ops.ones_like(strength), strength)
            best = ops.top_k(ops.reshape(strength, [pilots.num_links, count]), kept)
            if count > r * t:
                tx, rx = ops.take_each(tx, best // (r * t)), ops.take_each(rx, best // (r * t))
            tx, rx = t * tx + best % t, r * rx + best // t % r
        return tx[:, 0], rx[:, 0]


def _is_full(table: BeamTable, depth: int, beams: Tensor, taken: Tensor) -> Tensor:
    """Whether all narrow beams under each of these are among those taken, [links, paths]."""
    span = table.leaves_under(depth)
    ancestors = table.step(depth)[0] + (taken - table.first_leaf) // span
    return ops.sum(ops.cast(beams[..., None] == ancestors[:, None, None], ops.int32), -1) >= span
