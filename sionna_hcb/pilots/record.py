"""What was sent and heard, one pilot after another. Conclusions are drawn from this alone."""

from collections.abc import Sequence
from enum import Enum
from typing import NamedTuple

from sionna_hcb.backend import ops
from sionna_hcb.backend.types import Tensor


class Keep(Enum):
    """What is recorded of each pilot, which is no more than will be read.

    Attributes:
        NOTHING: no record, for a search alone.
        BEAMS: the beams and what they heard, from which further ports are chosen.
        WEIGHTS: also the antenna weights, which an estimate needs.
    """

    NOTHING = "for a search alone"
    BEAMS = "and what they heard, for ports"
    WEIGHTS = "too, for an estimate"

    def of_weights(self, weights: Tensor) -> Tensor:
        """Return weights [..., num_elements] if they are kept, and else with an empty last axis."""
        return weights if self is Keep.WEIGHTS else weights[..., :0]


class Record(NamedTuple):
    """The pilots that were sent, in their order, and what was heard of each.

    Each pilot is heard on `width` receive beams. One that is heard on fewer repeats its last.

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
        """Return the record of all pairs within each group of beams.

        Args:
            tx, rx: the beams, [links, groups, T] and [links, groups, R].
            y: the measurements, [links, samples, groups, R, T].
            at_once: how many receive beams heard one pilot.
            tables: the transmitter's and the receiver's weights, which the beams index.
        """
        groups = tx.shape[1]
        num_tx = tx.shape[2]
        num_rx = rx.shape[2]
        width = min(at_once, num_rx)
        together = in_groups(num_rx, width)
        count = groups * num_tx * len(together)
        tx, rx = one_by_one(tx, rx, together)

        # [links, samples, groups, T, pilots for each transmit beam, width]
        y = ops.take(ops.matrix_transpose(y), together, axis=4)
        y = ops.reshape(y, [*ops.dims(y)[:2], count, width])

        split_of_one_tx = [
            [width if first + k < num_rx else 0 for k in range(width)]
            for first in range(0, num_rx, width)
        ]
        split = ops.constant(split_of_one_tx * (groups * num_tx), ops.real_dtype(y))
        split = ops.broadcast_to(split, ops.dims(rx))  # [links, pilots, width]
        tx_table, rx_table = tables
        return cls(tx, rx, ops.take(tx_table, tx), ops.take(rx_table, rx), split, y)

    @classmethod
    def joined(cls, records: Sequence["Record"]) -> "Record":
        """Return one record that has the pilots of all of these, one after another."""
        if len(records) == 1:
            return records[0]
        width = max(record.rx.shape[2] for record in records)
        filled = [record._filled(width) for record in records]
        return cls(
            tx=ops.concat([record.tx for record in filled], 1),
            rx=ops.concat([record.rx for record in filled], 1),
            tx_weights=ops.concat([record.tx_weights for record in filled], 1),
            rx_weights=ops.concat([record.rx_weights for record in filled], 1),
            split=ops.concat([record.split for record in filled], 1),
            y=ops.concat([record.y for record in filled], 2),
        )

    def _filled(self, width: int) -> "Record":
        """Return this record with `width` beams for each pilot, and with weights for each link."""
        links = ops.dims(self.y)[0]
        own_width = self.rx.shape[2]
        places = in_groups(own_width, width)[0]  # the last beam fills the new places
        rx_weights = ops.take(self.rx_weights, places, axis=2)
        is_no_repeat = ops.cast(ops.arange(width) < own_width, self.split.dtype)
        return Record(
            tx=self.tx,
            rx=ops.take(self.rx, places, axis=2),
            tx_weights=ops.broadcast_to(self.tx_weights, [links, *self.tx_weights.shape[1:]]),
            rx_weights=ops.broadcast_to(rx_weights, [links, *rx_weights.shape[1:]]),
            split=ops.take(self.split, places, axis=2) * is_no_repeat,
            y=ops.take(self.y, places, axis=3),
        )


def one_by_one(tx: Tensor, rx: Tensor, together: list[list[int]]) -> tuple[Tensor, Tensor]:
    """List the pilots that measure all pairs within each group, in the order of sending.

    Args:
        tx, rx: the beams, [links, groups, T] and [links, groups, R].
        together: each row has the places, among the R, of the beams that hear one pilot.

    Returns:
        Each pilot's transmit beam, [links, pilots], and receive beams, [links, pilots, width].
    """
    groups, num_tx = tx.shape[1:]
    pilots_per_tx = len(together)
    width = len(together[0])
    count = groups * num_tx * pilots_per_tx
    sent = ops.tile(tx[..., None], [1, 1, 1, pilots_per_tx])  # [links, groups, T, pilots_per_tx]
    heard_on = ops.take(rx, [together] * num_tx, axis=2)  # the same, and then [width]
    return ops.reshape(sent, [-1, count]), ops.reshape(heard_on, [-1, count, width])


def in_groups(count: int, size: int) -> list[list[int]]:
    """Return 0 … count - 1 in rows of `size`. The last number is repeated to fill its row.

    >>> in_groups(5, 3)
    [[0, 1, 2], [3, 4, 4]]
    """
    return [[min(first + k, count - 1) for k in range(size)] for first in range(0, count, size)]
