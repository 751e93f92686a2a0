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
        ray: a mask [links, rays], with 1 for the line of sight. A link may have none.
        tx_across: two unit vectors across that line, [links, 2, 3], in the transmit array's frame.
        rx_across: the same two vectors in the receive array's frame.
    """

    ray: Tensor
    tx_across: Tensor
    rx_across: Tensor

    @classmethod
    def between_upright_arrays(cls, ray: Tensor, departure: Tensor, arrival: Tensor) -> "Sight":
        """Return it for arrays that agree on where up is, from its directions [links, 3]."""
        tx_across, rx_across = across_upright_arrays(departure, arrival)
        return cls(ray, tx_across, rx_across)

    def of_ray(self, values: Tensor) -> Tensor:
        """Pick the line of sight's entry [links, ...] from values [links, rays, ...].

        A link that has none gets zeros.
        """
        further_axes = [1] * (values.ndim - 2)
        mask = ops.reshape(self.ray, [*ops.dims(self.ray), *further_axes])
        return ops.sum(values * ops.cast(mask, values.dtype), 1)

    def excess(
        self,
        departure: Tensor,
        arrival: Tensor,
        nearness: Tensor,
        tx_places: Tensor,
        rx_places: Tensor,
    ) -> Tensor:
        """Return the part of each pair's distance that a product of two responses misses.

        Args:
            departure, arrival: the rays' directions, [links, rays, 3].
            nearness: the wavelength over the distance between the centres, [links, rays].
            tx_places, rx_places: the antennas, [3, antennas], in wavelengths from their centre.

        Returns:
            [links, rx, tx], in wavelengths.
        """
        nearness = self.of_ray(nearness)[:, None, None]
        # Each antenna's offset along the line, [links, 1, tx] and [links, rx, 1]
        tx_along = self.of_ray(departure)[:, None] @ tx_places
        rx_along = ops.matrix_transpose(self.of_ray(arrival)[:, None] @ rx_places)
        # Its squared distance from its centre, [tx] and [rx, 1]
        tx_squared = ops.sum(tx_places**2, 0)
        rx_squared = ops.sum(rx_places**2, 0)[:, None]
        # Its offset across the line, [links, 2, antennas]
        tx_across = self.tx_across @ tx_places
        rx_across = self.rx_across @ rx_places

        # The squared length of the difference of two antennas' offsets, [links, rx, tx]
        across = ops.matmul(rx_across, tx_across, transpose_a=True)
        squared = tx_squared + rx_squared + 2 * (tx_along * rx_along - across)
        of_pair, _ = detours(tx_along + rx_along, squared, nearness)
        of_tx, _ = detours(tx_along, tx_squared, nearness)
        of_rx, _ = detours(rx_along, rx_squared, nearness)
        return of_pair - of_tx - of_rx


def across_upright_arrays(departure: Tensor, arrival: Tensor) -> tuple[Tensor, Tensor]:
    """Return a `Sight`'s `tx_across` and `rx_across`, for arrays that agree on where up is.

    `departure` and `arrival` are the directions of the line of sight, [links, 3].
    """
    tx_down, tx_left = _across(departure)
    rx_down, rx_left = _across(arrival)
    # The receiver looks back along the line, so its left is the transmitter's right.
    return ops.stack([tx_down, tx_left], 1), ops.stack([rx_down, -rx_left], 1)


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
    cos_azimuth = ops.cos(azimuth)
    sin_azimuth = ops.sin(azimuth)
    down = [ops.cos(zenith) * cos_azimuth, ops.cos(zenith) * sin_azimuth, -ops.sin(zenith)]
    left = [-sin_azimuth, cos_azimuth, ops.zeros_like(azimuth)]
    return ops.stack(down, -1), ops.stack(left, -1)
