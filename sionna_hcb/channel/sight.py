"""A line of sight between two arrays that are near each other.

The distance between two antennas is then no sum of one term for each. So the path's matrix is not
the product of two responses, and can carry several streams.
"""

import math
from typing import NamedTuple

from sionna_hcb.backend import ops
from sionna_hcb.backend.linalg import detours, phasor, root
from sionna_hcb.backend.types import Tensor


class Sight(NamedTuple):
    """The line of sight of each link.

    Attributes:
        ray: [links, rays], 1 for the ray that is the line of sight. A link may have none.
        tx_across, rx_across: [links, 2, 3], the same two unit vectors across that line, as each
            array sees them in its own frame.
    """

    ray: Tensor
    tx_across: Tensor
    rx_across: Tensor

    @classmethod
    def between_upright_arrays(cls, ray: Tensor, departure: Tensor, arrival: Tensor) -> "Sight":
        """Return it for arrays that agree on where up is, from its directions [links, 3]."""
        tx_down, tx_left = _across(departure)
        rx_down, rx_left = _across(arrival)
        # The receiver looks back along the line, so its left is the transmitter's right.
        return cls(ray, ops.stack([tx_down, tx_left], 1), ops.stack([rx_down, -rx_left], 1))

    def of_ray(self, values: Tensor) -> Tensor:
        """Return [links, ...] of values [links, rays, ...], with zeros for a link that has none."""
        mask = ops.reshape(self.ray, [*ops.dims(self.ray), *[1] * (values.ndim - 2)])
        return ops.sum(values * ops.cast(mask, values.dtype), 1)

    def excess(
        self,
        departure: Tensor,
        arrival: Tensor,
        nearness: Tensor,
        tx_places: Tensor,
        rx_places: Tensor,
    ) -> Tensor:
        """Return [links, rx, tx]: the wavelengths of each pair's distance that a product misses.

        Args:
            departure, arrival: [links, rays, 3].
            nearness: [links, rays], the wavelength over the distance between the centres.
            tx_places, rx_places: [3, antennas], in wavelengths from each array's centre.
        """
        nearness = self.of_ray(nearness)[:, None, None]
        # [links, 1, tx] and [links, rx, 1]
        tx_along = self.of_ray(departure)[:, None] @ tx_places
        rx_along = ops.matrix_transpose(self.of_ray(arrival)[:, None] @ rx_places)
        tx_squared = ops.sum(tx_places**2, 0)
        rx_squared = ops.sum(rx_places**2, 0)[:, None]
        # [links, rx, tx]
        across = ops.matmul(
            self.rx_across @ rx_places, self.tx_across @ tx_places, transpose_a=True
        )
        squared = tx_squared + rx_squared + 2 * (tx_along * rx_along - across)
        of_pair, _ = detours(tx_along + rx_along, squared, nearness)
        of_tx, _ = detours(tx_along, tx_squared, nearness)
        of_rx, _ = detours(rx_along, rx_squared, nearness)
        return of_pair - of_tx - of_rx


def missing_part(product: Tensor, excess: Tensor) -> Tensor:
    """Return what must be added to the product of two responses, [links, rx, tx], to be exact."""
    return product * (phasor(-2 * math.pi * excess) - 1)


def _across(direction: Tensor) -> tuple[Tensor, Tensor]:
    """Return the unit vectors toward a growing zenith and azimuth, at directions [links, 3].

    A flat array is given its directions without their part along x, which is restored here.
    """
    x, y, z = ops.unstack(direction, axis=-1)
    x = ops.where(x == 0, root(1 - y**2 - z**2), x)
    azimuth = ops.angle(ops.complex(x, y))
    zenith = ops.angle(ops.complex(z, root(x**2 + y**2)))
    ahead = ops.cos(azimuth)
    left = ops.sin(azimuth)
    down = [ops.cos(zenith) * ahead, ops.cos(zenith) * left, -ops.sin(zenith)]
    return ops.stack(down, -1), ops.stack([-left, ahead, ops.zeros_like(left)], -1)
