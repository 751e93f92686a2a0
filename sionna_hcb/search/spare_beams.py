"""Beams for the RF chains that a search leaves idle, concluded from the powers in its record."""

from typing import NamedTuple

import numpy as np

from sionna_hcb.backend import ops
from sionna_hcb.backend.base import Tables
from sionna_hcb.backend.kernels import each_row
from sionna_hcb.backend.linalg import power, scaled
from sionna_hcb.backend.types import Tensor
from sionna_hcb.codebook.tree import most_beams
from sionna_hcb.pilots.pilots import Pilots
from sionna_hcb.pilots.tables import BeamTable

# The factor on the scores of the first beam's neighbours. It decides among narrow beams that only
# their common wide beam has heard.
NEIGHBOUR = 1.05
REPEATS = 0.3  # a beam with a smaller share outside those chosen mostly repeats them


class HeardBeams(NamedTuple):
    """The measurements of a record, as one end sees them.

    Attributes:
        beams: [links, measurements], that end's beam in each, as an index into its `BeamTable`.
        strength: [links, measurements], the energy that was heard.
    """

    beams: Tensor
    strength: Tensor


class Span:
    """The subspace spanned by the narrow beams that each device has chosen so far.

    Beams are indices into the last level, [devices]. Add one before asking anything.
    """

    def __init__(self, table: BeamTable) -> None:
        self._narrow = table.weights[table.first_leaf :]
        self._basis: list[Tensor] = []  # orthonormal vectors, each [devices, num_elements]
        self._outside: Tensor  # [devices, narrow beams], each beam's share of power outside

    def add(self, beam: Tensor) -> None:
        """Extend the span by a beam, with one step of Gram-Schmidt."""
        new = ops.take(self._narrow, beam)
        for earlier in self._basis:
            new = new - earlier * ops.sum(ops.conj(earlier) * new, -1, keepdims=True)
        new = scaled(new, ops.rsqrt(ops.sum(power(new), -1, keepdims=True) + 1e-6))
        along_new = power(each_row(ops.conj(new), self._narrow))
        outside_before = self._outside if self._basis else 1.0
        self._outside = outside_before - along_new
        self._basis.append(new)

    def mostly_holds(self, beam: Tensor) -> Tensor:
        """Return whether at most the share `REPEATS` of a beam's power lies outside the span."""
        return ops.take_each(self._outside, beam) <= REPEATS

    def best_outside(self, scores: Tensor) -> Tensor:
        """Return the beam with the largest product of its score and its share outside the span.

        The scores are [devices, narrow beams]. Beams that mostly repeat those chosen come last. If
        all do, the least repeating one wins.
        """
        outside = self._outside
        return ops.argmax(ops.where(outside > REPEATS, scores * outside, outside - 1))


class SpareBeams(Tables):
    """Chooses the beams for the further ports of one end."""

    def __init__(self, table: BeamTable, num_ports: int) -> None:
        super().__init__()
        self.table = table
        self._num_ports = num_ports
        self._num_formed = min(num_ports, most_beams(table.codebook))
        self._coverage = ops.table(_coverage(table), ops.real_dtype(table.weights))

    def __call__(self, found: Tensor, heard: HeardBeams) -> Tensor:
        """Return the beams of all ports, [links, num_ports], as indices into the last level.

        First come the beams `found`, [links, num_beams], and then the strongest others. Ports for
        which this end has no RF chains repeat the first beam.
        """
        chosen = list(ops.unstack(found, axis=1))
        scores = self.scores(chosen[0], heard)
        span = Span(self.table)
        for port in range(1, self._num_formed):
            span.add(chosen[port - 1])
            if port == len(chosen):
                chosen.append(span.best_outside(scores))
        repeats = [chosen[0]] * (self._num_ports - len(chosen))
        return ops.stack(chosen + repeats, 1)

    def scores(self, first: Tensor, heard: HeardBeams) -> Tensor:
        """Return how strong each narrow beam seems, [links, narrow beams].

        `first`, [links], is the beam that the search found, whose neighbours are favoured.
        """
        table = self.table
        nearby = ops.take(table.nearby, first) - table.first_leaf
        is_near = ops.max(ops.one_hot(nearby, table.num_leaves, heard.strength.dtype), 1)
        return self._of_narrow_beams(heard) * (1 + (NEIGHBOUR - 1) * is_near)

    def _of_narrow_beams(self, heard: HeardBeams) -> Tensor:
        """Return an estimate of each narrow beam's received power, [links, narrow beams].

        A measured beam gets its strongest measurement. Any other gets that of its nearest measured
        ancestor in the tree, weighted by how well that ancestor covers it.
        """
        table = self.table
        # [links, beams of all levels], with -1 for a beam that was not measured
        strongest = ops.max_by_index(heard.strength, heard.beams, len(table.vectors))
        scores = ops.zeros_like(heard.strength[:, :1])
        for level in range(len(table.sizes)):
            of_ancestor = ops.take(strongest, table.ancestors[:, level], axis=1)
            scores = ops.where(of_ancestor >= 0, of_ancestor * self._coverage[:, level], scores)
        return scores


def _coverage(table: BeamTable) -> np.ndarray:
    """Return how well each ancestor hears a narrow beam, [narrow beams, levels].

    It is their power gain, over that of the narrow beam which this ancestor hears best.
    """
    narrow = table.vectors[table.first_leaf :]
    overlaps = [np.sum(table.vectors[above] * narrow.conj(), 1) for above in table.lines.T]
    gains = np.abs(np.stack(overlaps, 1)) ** 2
    best_under = np.full(len(table.vectors), 1e-12)
    np.maximum.at(best_under, table.lines, gains)
    return gains / best_under[table.lines]


def heard_at_each_end(pilots: Pilots, tx: Tensor, rx: Tensor) -> tuple[HeardBeams, HeardBeams]:
    """Return the recorded measurements as the transmitter and as the receiver sees them.

    A transmit beam's strength is summed over the distinct beams that heard it. If no pilot was
    recorded, the beams `tx` and `rx`, [links, count], are returned with a strength of 0.
    """
    record = pilots.record
    if record is None:
        silence = ops.zeros(ops.dims(tx), pilots.no.dtype)
        return HeardBeams(tx, silence), HeardBeams(rx, silence)
    strength = ops.stop_gradient(pilots.energy(record.y))  # [links, pilots, width]

    is_repeat = record.rx[..., 1:] == record.rx[..., :-1]
    further = ops.where(is_repeat, ops.zeros_like(strength[..., 1:]), strength[..., 1:])
    at_tx = HeardBeams(record.tx, strength[..., 0] + ops.sum(further, -1))

    flat = [-1, record.rx.shape[1] * record.rx.shape[2]]  # [links, pilots·width]
    at_rx = HeardBeams(ops.reshape(record.rx, flat), ops.reshape(strength, flat))
    return at_tx, at_rx
