"""Beams for the RF chains that a search leaves idle, concluded from the powers in its record."""

import numpy as np

from sionna_hcb.backend import ops
from sionna_hcb.backend.base import Tables
from sionna_hcb.backend.kernels import each_row
from sionna_hcb.backend.linalg import power, scaled
from sionna_hcb.backend.types import Tensor
from sionna_hcb.codebook.tree import most_beams
from sionna_hcb.pilots.tables import BeamTable

NEIGHBOUR = 1.05  # decides among narrow beams that only their common wide beam has heard
REPEATS = 0.3  # a beam with a smaller share outside those chosen mostly repeats them


class SpareBeams(Tables):
    """Chooses the further ports of one end."""

    def __init__(self, table: BeamTable, num_ports: int) -> None:
        super().__init__()
        self.table, self._num_ports = table, num_ports
        self._num_formed = min(num_ports, most_beams(table.codebook))
        narrow = table.vectors[table.first_leaf :]
        reach = np.stack(
            [
                np.abs(np.sum(table.vectors[above] * narrow.conj(), 1)) ** 2
                for above in table.lines.T
            ],
            1,
        )
        most = np.full(len(table.vectors), 1e-12)
        np.maximum.at(most, table.lines, reach)
        # How well each beam above a narrow one hears it, against the best under that beam.
        self._reach = ops.table(reach / most[table.lines], ops.real_dtype(table.weights))

    def __call__(self, found: Tensor, beams: Tensor, strength: Tensor) -> Tensor:
        """[links, num_ports]: `found`, then the strongest others, then repeats of the first.

        Args:
            found: [links, num_beams], indices into the last level.
            beams, strength: [links, measurements], the beams of the table heard, and how well.
        """
        table, chosen = self.table, list(ops.unstack(found, axis=1))
        nearby = ops.take(table.nearby, chosen[0]) - table.first_leaf
        is_near = ops.max(ops.one_hot(nearby, table.num_leaves, strength.dtype), 1)
        scores = self._of_narrow_beams(beams, strength) * (1 + (NEIGHBOUR - 1) * is_near)
        narrow = table.weights[table.first_leaf :]
        basis: list[Tensor] = []
        outside = ops.ones_like(scores)  # each beam's share of power outside the chosen ones' span
        for k in range(1, self._num_formed):
            new = ops.take(narrow, chosen[k - 1])
            for earlier in basis:
                new = new - earlier * ops.sum(ops.conj(earlier) * new, -1, keepdims=True)
            basis.append(scaled(new, ops.rsqrt(ops.sum(power(new), -1, keepdims=True) + 1e-6)))
            outside = outside - power(each_row(ops.conj(basis[-1]), narrow))
            if k == len(chosen):
                chosen.append(
                    ops.argmax(ops.where(outside > REPEATS, scores * outside, outside - 1))
                )
        return ops.stack(chosen + chosen[:1] * (self._num_ports - len(chosen)), 1)

    def _of_narrow_beams(self, beams: Tensor, strength: Tensor) -> Tensor:
        """Each one's best strength, or else that of the narrowest beam above it that has one."""
        table = self.table
        best = ops.max_by_index(strength, beams, len(table.vectors))
        scores = ops.zeros_like(strength[:, :1])
        for level in range(len(table.sizes)):
            above = ops.take(best, table.ancestors[:, level], axis=1)
            scores = ops.where(above >= 0, above * self._reach[:, level], scores)
        return scores
