"""Beams for the RF chains that a search leaves idle, concluded from the powers in its record."""

import numpy as np

from sionna_hcb.backend import ops
from sionna_hcb.backend.base import Tables
from sionna_hcb.backend.kernels import each_row
from sionna_hcb.backend.linalg import power, scaled
from sionna_hcb.backend.types import Tensor
from sionna_hcb.codebook.tree import most_beams
from sionna_hcb.pilots.pilots import Pilots
from sionna_hcb.pilots.tables import BeamTable

NEIGHBOUR = 1.05  # decides among narrow beams that only their common wide beam has heard
REPEATS = 0.3  # a beam with a smaller share outside those chosen mostly repeats them


class Span:
    """The narrow beams that each device has chosen so far."""

    def __init__(self, table: BeamTable) -> None:
        self._narrow = table.weights[table.first_leaf :]
        self._basis: list[Tensor] = []
        self._outside: Tensor = 1.0  # each beam's share of power outside their span

    def add(self, beam: Tensor) -> None:
        new = ops.take(self._narrow, beam)
        for earlier in self._basis:
            new = new - earlier * ops.sum(ops.conj(earlier) * new, -1, keepdims=True)
        self._basis.append(scaled(new, ops.rsqrt(ops.sum(power(new), -1, keepdims=True) + 1e-6)))
        self._outside = self._outside - power(each_row(ops.conj(self._basis[-1]), self._narrow))

    def mostly_holds(self, beam: Tensor) -> Tensor:
        """Return whether at most the share `REPEATS` of a beam's power lies outside the span."""
        return ops.take_each(self._outside, beam) <= REPEATS

    def best_outside(self, scores: Tensor) -> Tensor:
        """Return the beam with the largest product of its score and its share outside the span.

        Beams that mostly repeat those chosen come last. If all do, the least repeating one wins.
        """
        outside = self._outside
        return ops.argmax(ops.where(outside > REPEATS, scores * outside, outside - 1))


class SpareBeams(Tables):
    """Chooses the further ports of one end."""

    def __init__(self, table: BeamTable, num_ports: int) -> None:
        super().__init__()
        self.table = table
        self._num_ports = num_ports
        self._num_formed = min(num_ports, most_beams(table.codebook))
        narrow = table.vectors[table.first_leaf :]
        gains = [np.sum(table.vectors[above] * narrow.conj(), 1) for above in table.lines.T]
        reach = np.abs(np.stack(gains, 1)) ** 2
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
        chosen = list(ops.unstack(found, axis=1))
        scores = self.scores(chosen[0], beams, strength)
        span = Span(self.table)
        for k in range(1, self._num_formed):
            span.add(chosen[k - 1])
            if k == len(chosen):
                chosen.append(span.best_outside(scores))
        return ops.stack(chosen + chosen[:1] * (self._num_ports - len(chosen)), 1)

    def scores(self, first: Tensor, beams: Tensor, strength: Tensor) -> Tensor:
        """[links, narrow beams], how strong each seems to a link that found the beam `first`."""
        table = self.table
        nearby = ops.take(table.nearby, first) - table.first_leaf
        is_near = ops.max(ops.one_hot(nearby, table.num_leaves, strength.dtype), 1)
        return self._of_narrow_beams(beams, strength) * (1 + (NEIGHBOUR - 1) * is_near)

    def _of_narrow_beams(self, beams: Tensor, strength: Tensor) -> Tensor:
        """Return an estimate of each narrow beam's received power, [links, narrow beams].

        A measured beam gets its strongest measurement. Any other gets that of its nearest measured
        ancestor in the tree, weighted by how well that ancestor covers it.
        """
        table = self.table
        best = ops.max_by_index(strength, beams, len(table.vectors))
        scores = ops.zeros_like(strength[:, :1])
        for level in range(len(table.sizes)):
            above = ops.take(best, table.ancestors[:, level], axis=1)
            scores = ops.where(above >= 0, above * self._reach[:, level], scores)
        return scores


def heard_at_each_end(
    pilots: Pilots, tx: Tensor, rx: Tensor
) -> tuple[tuple[Tensor, Tensor], tuple[Tensor, Tensor]]:
    """Return (beams, strengths) of the pilots that were sent, for tx and for rx.

    A transmit beam's strength is summed over the distinct beams that heard it. If no pilot was
    recorded, `tx` and `rx` are returned with a strength of 0.
    """
    if (record := pilots.record) is None:
        silence = ops.zeros(ops.dims(tx), pilots.no.dtype)
        return (tx, silence), (rx, silence)
    strength = ops.stop_gradient(pilots.energy(record.y))
    repeats = record.rx[..., 1:] == record.rx[..., :-1]
    further = ops.where(repeats, ops.zeros_like(strength[..., 1:]), strength[..., 1:])
    flat = [-1, record.rx.shape[1] * record.rx.shape[2]]
    sent = record.tx, strength[..., 0] + ops.sum(further, -1)
    return sent, (ops.reshape(record.rx, flat), ops.reshape(strength, flat))
