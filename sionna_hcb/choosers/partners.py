"""Who aims beams at whom. Devices with fewer partners than others leave their last ports silent."""

from typing import NamedTuple

from sionna_hcb.backend import ops
from sionna_hcb.backend.types import Tensor
from sionna_hcb.channel.cir import Served


class Partners(NamedTuple):
    """Those of the devices at one end.

    Attributes:
        serves: [1 or batch, devices, all at the other end], 1 for a partner; or None for all.
        most: that one device has.
    """

    serves: Tensor | None
    most: int

    def chosen(self, x: Tensor) -> Tensor:
        """[batch, devices, all at the other end, ...] as [batch, devices, most, ...], in order."""
        if self.serves is None:
            return x
        batch, devices, count, *rest = ops.dims(x)
        places = ops.broadcast_to(ops.top_k(self.serves, self.most), [batch, devices, self.most])
        x = ops.take_each(ops.reshape(x, [-1, count, *rest]), ops.reshape(places, [-1, self.most]))
        return ops.reshape(x, [batch, devices, self.most, *rest])

    def side_by_side(self, stages: Tensor) -> Tensor:
        """[batch, devices, most, antennas, each] as one analog stage for each device."""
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
        """With only the pairs of `now`, [batch, num_rx, num_tx], and at most so many at (tx, rx).

        A device with one partner keeps its beams, whether it is scheduled or not.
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
