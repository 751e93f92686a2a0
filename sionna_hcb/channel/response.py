"""An array's response on tensors, for the channel models that place paths themselves."""

from typing import NamedTuple

import numpy as np

from sionna_hcb.arrays.array import Array, Measured
from sionna_hcb.arrays.near_field import centred
from sionna_hcb.backend import ops
from sionna_hcb.backend.base import Tables
from sionna_hcb.backend.linalg import WORKING_SET, detours, phasor, scaled
from sionna_hcb.backend.types import DType, Tensor
from sionna_hcb.beamforming.multipath import Multipath
from sionna_hcb.channel.sight import Sight, missing_part


def unit_vectors(azimuth: Tensor, zenith: Tensor) -> Tensor:
    flat = ops.sin(zenith)
    return ops.stack([flat * ops.cos(azimuth), flat * ops.sin(azimuth), ops.cos(zenith)], -1)


class ArrayResponse(Tables):
    """`Array.response`, from directions [..., 3] to complex [..., num_ant]."""

    def __init__(self, array: Array, rdtype: DType, cdtype: DType) -> None:
        super().__init__()
        self._measured = isinstance(array, Measured)
        if isinstance(array, Measured):
            self._directions = ops.table(array.directions, rdtype)
            self._table = ops.table(array.table, cdtype)
        else:
            assert array.positions is not None
            self._axes = np.flatnonzero(array.positions.any(axis=0)).tolist() or [0]
            self._phases = ops.table(2 * np.pi * array.positions.T, rdtype)
            self.places = ops.table(centred(array.positions).T, rdtype)

    def __call__(self, directions: Tensor, nearness: Tensor = None) -> Tensor:
        """`nearness`, [...], is the wavelength over the distance, or None for plane waves."""
        if not self._measured:
            phases = self._along(directions, self._phases)
            if nearness is not None:
                phases = phases - 2 * np.pi * self._detours(directions, nearness)
            return phasor(phases)
        rows = ops.reshape(directions, [-1, 3])

        def nearest(some: Tensor) -> list[Tensor]:
            return [
                ops.argmax(ops.matmul(ops.take(rows, some), self._directions, transpose_b=True))
            ]

        size = max(1, WORKING_SET // self._directions.shape[0])
        (index,) = ops.in_parts(nearest, ops.dims(rows)[0], size, [(ops.int32,)])
        return ops.take(self._table, ops.reshape(index, ops.dims(directions)[:-1]))

    def lags(self, directions: Tensor, nearness: Tensor = None) -> Tensor:
        """[..., num_ant]: how many periods of the carrier later than the centre each is reached."""
        plane = -self._along(directions, self.places)
        return plane if nearness is None else plane + self._detours(directions, nearness)

    def _along(self, directions: Tensor, places: Tensor) -> Tensor:
        return sum(directions[..., k : k + 1] * places[k] for k in self._axes)

    def _detours(self, directions: Tensor, nearness: Tensor) -> Tensor:
        along = self._along(directions, self.places)
        squared = ops.sum(self.places**2, 0)
        return detours(along, squared, nearness[..., None])[0]


class Traced(NamedTuple):
    """Rays [links, rays], with directions on a further axis, before any array has received them.

    Attributes:
        nearness: the wavelength over each ray's length, or None for plane waves.
        sight: the lines of sight, or None if every ray is the product of two responses.
    """

    gain: Tensor
    departure: Tensor
    arrival: Tensor
    nearness: Tensor | None
    sight: Sight | None = None

    def products(self, tx: ArrayResponse, rx: ArrayResponse) -> Multipath:
        """Return each ray as the product of the two arrays' responses."""
        return Multipath(
            self.gain, tx(self.departure, self.nearness), rx(self.arrival, self.nearness)
        )

    def paths(self, tx: ArrayResponse, rx: ArrayResponse) -> Multipath:
        """Return the channel as a sum of products.

        The rays come first. What a line of sight lacks then follows, as one further term for each
        antenna of the smaller array.
        """
        rays = self.products(tx, rx)
        if self.sight is None:
            return rays
        missing = self.missing(rays, tx, rx)
        links, num_rx, num_tx = ops.dims(missing)
        count = min(num_rx, num_tx)
        one_each = ops.broadcast_to(ops.eye(count, missing.dtype), [links, count, count])
        if num_rx <= num_tx:
            terms = Multipath(ops.ones_like(one_each[..., 0]), missing, one_each)
        else:
            terms = Multipath(
                ops.ones_like(one_each[..., 0]), one_each, ops.matrix_transpose(missing)
            )
        terms = terms._replace(gain=terms.gain * self.sight.of_ray(self.gain)[:, None])
        return Multipath(*(ops.concat(pair, 1) for pair in zip(rays, terms, strict=True)))

    def missing(self, rays: Multipath, tx: ArrayResponse, rx: ArrayResponse) -> Tensor:
        """Return [links, rx, tx]: what the product lacks of a line of sight with a gain of 1."""
        assert self.sight is not None
        at_tx = self.sight.of_ray(rays.tx_response)
        at_rx = self.sight.of_ray(rays.rx_response)
        return missing_part(at_rx[..., None] * at_tx[:, None], self._excess(tx, rx))

    def gains(self, tx: ArrayResponse, rx: ArrayResponse) -> Tensor:
        """Return each ray's gain between each pair of antennas, [links, rx, tx, rays]."""
        rays = self.products(tx, rx)
        a = ops.einsum("bp,bpr,bpt->brtp", rays.gain, rays.rx_response, rays.tx_response)
        if self.sight is None:
            return a
        own_gain = scaled(self.gain, self.sight.ray)
        return a + self.missing(rays, tx, rx)[..., None] * own_gain[:, None, None]

    def delays(
        self, tx: ArrayResponse, rx: ArrayResponse, delay: Tensor, carrier_frequency: float
    ) -> Tensor:
        """Return each pair's own delays, [links, rx, tx, rays], given those between the centres."""
        at_tx = ops.matrix_transpose(tx.lags(self.departure, self.nearness))
        at_rx = ops.matrix_transpose(rx.lags(self.arrival, self.nearness))
        lags = at_rx[:, :, None] + at_tx[:, None]
        if self.sight is not None:
            lags = lags + self._excess(tx, rx)[..., None] * self.sight.ray[:, None, None]
        return delay[:, None, None] + lags / carrier_frequency

    def _excess(self, tx: ArrayResponse, rx: ArrayResponse) -> Tensor:
        assert self.sight is not None
        return self.sight.excess(self.departure, self.arrival, self.nearness, tx.places, rx.places)
