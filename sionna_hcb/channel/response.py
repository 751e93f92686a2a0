"""An array's response on tensors, for the channel models that place paths themselves.

A ray's nearness is the wavelength over its length. Plane waves have None.
"""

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
    """Return the directions (x, y, z) of angles in radians, on a new last axis."""
    horizontal = ops.sin(zenith)
    x = horizontal * ops.cos(azimuth)
    y = horizontal * ops.sin(azimuth)
    return ops.stack([x, y, ops.cos(zenith)], -1)


class ArrayResponse(Tables):
    """An array's response to directions, as `Array.response` gives it, but on tensors.

    Attributes:
        places: the antennas' positions, [3, num_ant], in wavelengths from their centre. A measured
            array has none.
    """

    def __init__(self, array: Array, rdtype: DType, cdtype: DType) -> None:
        super().__init__()
        self._measured = isinstance(array, Measured)
        if isinstance(array, Measured):
            self._directions = ops.table(array.directions, rdtype)
            self._table = ops.table(array.table, cdtype)
        else:
            assert array.positions is not None
            # Only the coordinates in which some antenna is off the origin need to be computed.
            self._axes = np.flatnonzero(array.positions.any(axis=0)).tolist() or [0]
            self._phases = ops.table(2 * np.pi * array.positions.T, rdtype)
            self.places = ops.table(centred(array.positions).T, rdtype)

    def __call__(self, directions: Tensor, nearness: Tensor | None = None) -> Tensor:
        """Return the complex response [..., num_ant] to directions [..., 3] of nearness [...]."""
        if self._measured:
            return self._nearest_measured(directions)
        phases = self._along(directions, self._phases)
        if nearness is not None:
            phases = phases - 2 * np.pi * self._detours(directions, nearness)
        return phasor(phases)

    def lags(self, directions: Tensor, nearness: Tensor | None = None) -> Tensor:
        """Return by how many carrier periods each antenna lags the centre, [..., num_ant]."""
        of_plane_wave = -self._along(directions, self.places)
        if nearness is None:
            return of_plane_wave
        return of_plane_wave + self._detours(directions, nearness)

    def _nearest_measured(self, directions: Tensor) -> Tensor:
        """Return the response that was measured nearest to each direction, [..., num_ant]."""
        rows = ops.reshape(directions, [-1, 3])

        def nearest(some: Tensor) -> list[Tensor]:
            cosines = ops.matmul(ops.take(rows, some), self._directions, transpose_b=True)
            return [ops.argmax(cosines)]

        rows_at_once = max(1, WORKING_SET // self._directions.shape[0])
        (index,) = ops.in_parts(nearest, ops.dims(rows)[0], rows_at_once, [(ops.int32,)])
        return ops.take(self._table, ops.reshape(index, ops.dims(directions)[:-1]))

    def _along(self, directions: Tensor, places: Tensor) -> Tensor:
        """Project places [3, num_ant] onto directions [..., 3], which gives [..., num_ant]."""
        projections = sum(directions[..., k : k + 1] * places[k] for k in self._axes)
        assert not isinstance(projections, int)  # there is at least one axis
        return projections

    def _detours(self, directions: Tensor, nearness: Tensor) -> Tensor:
        """Return the wavelengths by which a spherical wave lags a plane one, [..., num_ant]."""
        along = self._along(directions, self.places)
        squared = ops.sum(self.places**2, 0)
        detour, _ = detours(along, squared, nearness[..., None])
        return detour


class Traced(NamedTuple):
    """The rays of each link, before any array has received them.

    Attributes:
        gain: their complex amplitudes, [links, rays].
        departure: their directions from the transmit array, in its frame, [links, rays, 3].
        arrival: their directions from the receive array, in its frame, [links, rays, 3].
        nearness: the wavelength over each ray's length, [links, rays], or None for plane waves.
        sight: the lines of sight, or None if every ray is the product of two responses.
    """

    gain: Tensor
    departure: Tensor
    arrival: Tensor
    nearness: Tensor | None
    sight: Sight | None = None

    def products(self, tx: ArrayResponse, rx: ArrayResponse) -> Multipath:
        """Return each ray as the product of the two arrays' responses."""
        tx_response = tx(self.departure, self.nearness)
        rx_response = rx(self.arrival, self.nearness)
        return Multipath(self.gain, tx_response, rx_response)

    def paths(self, tx: ArrayResponse, rx: ArrayResponse) -> Multipath:
        """Return the channel as a sum of products.

        The rays come first. What a line of sight lacks then follows, as one further term for each
        antenna of the smaller array.
        """
        rays = self.products(tx, rx)
        if self.sight is None:
            return rays
        terms = _as_paths(self.missing(rays, tx, rx))
        gain_of_terms = terms.gain * self.sight.of_ray(self.gain)[:, None]
        return Multipath(
            ops.concat([rays.gain, gain_of_terms], 1),
            ops.concat([rays.tx_response, terms.tx_response], 1),
            ops.concat([rays.rx_response, terms.rx_response], 1),
        )

    def missing(self, rays: Multipath, tx: ArrayResponse, rx: ArrayResponse) -> Tensor:
        """Return what the product in `rays` lacks of a line of sight of gain 1, [links, rx, tx]."""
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
        gain_of_sight = scaled(self.gain, self.sight.ray)  # 0 for all other rays
        return a + self.missing(rays, tx, rx)[..., None] * gain_of_sight[:, None, None]

    def delays(
        self, tx: ArrayResponse, rx: ArrayResponse, delay: Tensor, carrier_frequency: float
    ) -> Tensor:
        """Return each pair of antennas' own delays in seconds, [links, rx, tx, rays].

        `delay`, [links, rays], is that between the arrays' centres.
        """
        # [links, antennas, rays], in periods of the carrier
        at_tx = ops.matrix_transpose(tx.lags(self.departure, self.nearness))
        at_rx = ops.matrix_transpose(rx.lags(self.arrival, self.nearness))
        lags = at_rx[:, :, None] + at_tx[:, None]
        if self.sight is not None:
            lags = lags + self._excess(tx, rx)[..., None] * self.sight.ray[:, None, None]
        return delay[:, None, None] + lags / carrier_frequency

    def _excess(self, tx: ArrayResponse, rx: ArrayResponse) -> Tensor:
        """Return the wavelengths of a line of sight that its product misses, [links, rx, tx]."""
        assert self.sight is not None and self.nearness is not None
        return self.sight.excess(self.departure, self.arrival, self.nearness, tx.places, rx.places)


def _as_paths(matrices: Tensor) -> Multipath:
    """Write matrices [links, rx, tx] as a path of gain 1 for each antenna of the smaller end."""
    links, num_rx, num_tx = ops.dims(matrices)
    count = int(min(num_rx, num_tx))
    one_antenna_each = ops.broadcast_to(ops.eye(count, matrices.dtype), [links, count, count])
    gain = ops.ones_like(one_antenna_each[..., 0])
    if num_rx <= num_tx:
        return Multipath(gain, tx_response=matrices, rx_response=one_antenna_each)
    return Multipath(gain, tx_response=one_antenna_each, rx_response=ops.matrix_transpose(matrices))
