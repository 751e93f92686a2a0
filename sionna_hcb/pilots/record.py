"""What was sent and heard, one pilot after another. Conclusions are drawn from this alone."""

from collections.abc import Sequence
from enum import Enum
from typing import NamedTuple

from sionna_hcb.backend import ops
from sionna_hcb.backend.types import Tensor


class Keep(Enum):
    """What is recorded of each pilot. Nothing is, where nothing reads it."""

    NOTHING = "for a search alone"
    BEAMS = "and what they heard, for ports"
    WEIGHTS = "too, for an estimate"

    def of_weights(self, weights: Tensor) -> Tensor:
        return weights if self is Keep.WEIGHTS else weights[..., :0]


class Record(NamedTuple):
    """Each pilot is heard on `width` beams. One that is heard on fewer repeats its last.

    Attributes:
        tx, rx: [links, pilots] and [links, pilots, width], indices into each end's `BeamTable`,
            or -1 for weights that are in no codebook.
        tx_weights, rx_weights: the same with the antennas on a further axis, and with 1 in place
            of the links if all share them. That axis is empty unless weights are kept.
        split: [links, pilots, width], how many beams heard the pilot, and 0 for a repeat.
        y: [links, samples, pilots, width], as heard, with no path taken out.
    """

    tx: Tensor
    rx: Tensor
    tx_weights: Tensor
    rx_weights: Tensor
    split: Tensor
    y: Tensor

    @classmethod
    def of_groups(
        cls, tx: Tensor, rx: Tensor, y: Tensor, at_once: int, tables: tuple[Tensor, Tensor]
    ) -> "Record":
        """From all pairs of [links, groups, T] and [links, groups, R] in these tables."""
        groups = tx.shape[1]
        t = tx.shape[2]
        r = rx.shape[2]
        together = in_groups(r, min(at_once, r))
        count = groups * t * len(together)
        width = len(together[0])
        tx, rx = one_by_one(tx, rx, together)
        y = ops.take(ops.matrix_transpose(y), together, axis=4)
        y = ops.reshape(y, [*ops.dims(y)[:2], count, width])
        split = [[width * (first + k < r) for k in range(width)] for first in range(0, r, width)]
        split = ops.constant(split * groups * t, ops.real_dtype(y))
        split = ops.broadcast_to(split, ops.dims(rx))
        return cls(tx, rx, ops.take(tables[0], tx), ops.take(tables[1], rx), split, y)

    @classmethod
    def joined(cls, records: Sequence["Record"]) -> "Record":
        if len(records) == 1:
            return records[0]
        width = max(record.rx.shape[2] for record in records)
        fields = zip(*(record._filled(width) for record in records), strict=True)
        return cls(*map(ops.concat, fields, (1, 1, 1, 1, 1, 2)))  # along the pilots

    def _filled(self, width: int) -> "Record":
        """So wide, and with weights for each link."""
        links = ops.dims(self.y)[0]
        (places,) = in_groups(self.rx.shape[2], width)
        tx_weights, rx_weights = (
            ops.broadcast_to(weights, [links, *weights.shape[1:]])
            for weights in (self.tx_weights, ops.take(self.rx_weights, places, axis=2))
        )
        rx, y = ops.take(self.rx, places, axis=2), ops.take(self.y, places, axis=3)
        is_own = ops.cast(ops.arange(width) < self.rx.shape[2], self.split.dtype)
        split = ops.take(self.split, places, axis=2) * is_own
        return Record(self.tx, rx, tx_weights, rx_weights, split, y)


def one_by_one(tx: Tensor, rx: Tensor, together: list[list[int]]) -> tuple[Tensor, Tensor]:
    """All pairs of [links, groups, T] and [links, groups, R], in the order in which they are sent.

    Each row of `together` lists receive beams that hear one pilot. Returns [links, pilots] and
    [links, pilots, width].
    """
    count = tx.shape[1] * tx.shape[2] * len(together)
    sent = ops.reshape(ops.tile(tx[..., None], [1, 1, 1, len(together)]), [-1, count])
    heard_on = ops.take(rx, [together] * tx.shape[2], axis=2)
    return sent, ops.reshape(heard_on, [-1, count, len(together[0])])


def in_groups(count: int, size: int) -> list[list[int]]:
    """0 … count - 1 in rows of `size`. The last is repeated to fill its row."""
    return [[min(first + k, count - 1) for k in range(size)] for first in range(0, count, size)]
