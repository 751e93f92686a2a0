"""Who aims beams at whom. Devices with fewer partners than others leave their last ports silent."""

from typing import NamedTuple

from sionna_hcb.backend import ops
from sionna_hcb.backend.types import Tensor
from sionna_hcb.channel.cir import Served


class Partners(NamedTuple):
    """For each device at one end of a link, the devices at the other end that it aims beams at.

    Attributes:
        serves: [1 or batch, devices, devices at the other end], 1 for a partner and otherwise 0.
            None means that every device at the other end is a partner.
        most: the largest number of partners that any one device has.
    """

    serves: Tensor | None
    most: int

    def chosen(self, x: Tensor) -> Tensor:
        """Select each device's partners along axis 2 of x, in the order of their indices.

        A device with fewer than `most` partners gets filler entries, which `side_by_side` zeroes.
        """
        if self.serves is None:
            return x
        batch, devices, count, *rest = ops.dims(x)
        places = ops.broadcast_to(ops.top_k(self.serves, self.most), [batch, devices, self.most])
        x = ops.take_each(ops.reshape(x, [-1, count, *rest]), ops.reshape(places, [-1, self.most]))
        return ops.reshape(x, [batch, devices, self.most, *rest])

    def side_by_side(self, stages: Tensor) -> Tensor:
        """Join the stages [batch, devices, most, antennas, chains] of each device's partners.

        The result is [batch, devices, antennas, most × chains].
        """
        if self.serves is not None:
            count = ops.sum(self.serves, -1, keepdims=True)
            is_there = (ops.cast(ops.arange(self.most), count.dtype) < count)[..., None, None]
            stages = ops.where(is_there, stages, ops.zeros_like(stages))
        batch, devices, _, antennas, each = ops.dims(stages)
        stages = ops.transpose(stages, [0, 1, 3, 2, 4])
        return ops.reshape(stages, [batch, devices, antennas, self.most * each])


class Association(NamedTuple):
    """The partners of the receivers, and of the transmitters."""

    rx: Partners
    tx: Partners

    @classmethod
    def of(cls, served: Served) -> "Association":
        columns = [[row[k] for row in served] for k in range(len(served[0]))]
        return cls(_partners(served), _partners(columns))

    def scheduled(self, now: Tensor, most: tuple[int, int]) -> "Association":
        """Return the association limited to the pairs that `now`, [batch, num_rx, num_tx], names.

        `most` is the largest number of partners of a transmitter and of a receiver. If no receiver
        has several partners, the receivers keep their beams even when idle. The transmitters do so
        only in an uplink, where they have one partner and some receiver has several.
        """
        rx = self.rx if self.rx.most == 1 else Partners(now, min(self.rx.most, most[1]))
        if self.tx.most == 1 < self.rx.most:
            return Association(rx, self.tx)
        return Association(rx, Partners(ops.matrix_transpose(now), min(self.tx.most, most[0])))


# One transmitter whose chooser has already pooled the beams of all its users.
POOLED = Association(Partners(None, 1), Partners(None, 1))


def _partners(served: Served) -> Partners:
    most = max([sum(row) for row in served])
    if all(map(all, served)):
        return Partners(None, most)
    return Partners(ops.constant([[[float(x) for x in row] for row in served]], ops.float32), most)
