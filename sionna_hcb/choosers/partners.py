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
        """Select each device's partners from x, in the order of their indices.

        `x` is [batch, devices, devices at the other end, ...], and the result is [batch, devices,
        most, ...]. A device with fewer partners gets filler entries, which `side_by_side` zeroes.
        """
        if self.serves is None:
            return x
        batch, devices, candidates, *entry = ops.dims(x)
        indices = ops.top_k(self.serves, self.most)
        indices = ops.broadcast_to(indices, [batch, devices, self.most])
        # The batch and the devices become one axis.
        x = ops.reshape(x, [-1, candidates, *entry])
        indices = ops.reshape(indices, [-1, self.most])
        return ops.reshape(ops.take_each(x, indices), [batch, devices, self.most, *entry])

    def side_by_side(self, stages: Tensor) -> Tensor:
        """Join the stages [batch, devices, most, antennas, chains] of each device's partners.

        The result is [batch, devices, antennas, most × chains].
        """
        if self.serves is not None:
            num_partners = ops.sum(self.serves, -1, keepdims=True)
            places = ops.cast(ops.arange(self.most), num_partners.dtype)
            is_partner = places < num_partners  # [1 or batch, devices, most]
            stages = ops.where(is_partner[..., None, None], stages, ops.zeros_like(stages))
        batch, devices, _, antennas, chains = ops.dims(stages)
        stages = ops.transpose(stages, [0, 1, 3, 2, 4])  # [batch, devices, antennas, most, chains]
        return ops.reshape(stages, [batch, devices, antennas, self.most * chains])


class Association(NamedTuple):
    """Which transmitters and receivers aim beams at each other.

    Attributes:
        rx: the partners of each receiver.
        tx: the partners of each transmitter.
    """

    rx: Partners
    tx: Partners

    @classmethod
    def of(cls, served: Served) -> "Association":
        """Return the association of a table [num_rx][num_tx], which is True for partners."""
        by_transmitter = list(zip(*served, strict=True))
        return cls(rx=_partners(served), tx=_partners(by_transmitter))

    def scheduled(self, now: Tensor, most_of_tx: int, most_of_rx: int) -> "Association":
        """Return the association limited to the pairs that are scheduled.

        A device aims only at its scheduled partners, with two exceptions:

        - If no receiver has several partners, idle receivers keep their beams.
        - If some receiver has several partners and no transmitter has, the link is taken for an
          uplink, and idle transmitters keep their beams.

        Args:
            now: [batch, num_rx, num_tx], 1 for a pair that is scheduled.
            most_of_tx: the most partners that a transmitter can serve at once.
            most_of_rx: the most partners that a receiver can serve at once.
        """
        rx = self.rx
        if self.rx.most != 1:
            rx = Partners(now, min(self.rx.most, most_of_rx))
        is_uplink = self.tx.most == 1 and self.rx.most > 1
        if is_uplink:
            return Association(rx, self.tx)
        tx = Partners(ops.matrix_transpose(now), min(self.tx.most, most_of_tx))
        return Association(rx, tx)


# One transmitter whose chooser has already pooled the beams of all its users.
POOLED = Association(Partners(None, 1), Partners(None, 1))


def _partners(served: Served) -> Partners:
    """Return the partners of the devices that are the rows of a table."""
    most = max([sum(row) for row in served])
    if all(map(all, served)):
        return Partners(None, most)
    mask = [[float(is_partner) for is_partner in row] for row in served]
    return Partners(ops.constant([mask], ops.float32), most)
