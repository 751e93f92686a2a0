"""An array's response on tensors, for the channel models that place paths themselves."""

from typing import NamedTuple

import numpy as np

from sionna_hcb.arrays.array import Array, Measured
from sionna_hcb.arrays.near_field import centred
from sionna_hcb.backend import ops
from sionna_hcb.backend.base import Tables
from sionna_hcb.backend.linalg import WORKING_SET, detours, phasor
from sionna_hcb.backend.types import DType, Tensor
from sionna_hcb.beamforming.multipath import Multipath


def unit_vectors(azimuth: Tensor, zenith: Tensor) -> Tensor:
    flat = ops.sin(zenith)
    return ops.stack([flat * ops.cos(azimuth), flat * ops.sin(azimuth), ops.cos(zenith)], -1)


class Response(Tables):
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
            self._places = ops.table(centred(array.positions).T, rdtype)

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
        plane = -self._along(directions, self._places)
        return plane if nearness is None else plane + self._detours(directions, nearness)

    def _along(self, directions: Tensor, places: Tensor) -> Tensor:
        return sum(directions[..., k : k + 1] * places[k] for k in self._axes)

    def _detours(self, directions: Tensor, nearness: Tensor) -> Tensor:
        along, squared = self._along(directions, self._places), ops.sum(self._places**2, 0)
        return detours(along, squared, nearness[..., None])[0]


class Traced(NamedTuple):
    """Rays [links, rays], with directions on a further axis, before any array has received them."""

    gain: Tensor
    departure: Tensor
    arrival: Tensor
    nearness: Tensor | None

    def paths(self, tx: Response, rx: Response) -> Multipath:
        return Multipath(
            self.gain, tx(self.departure, self.nearness), rx(self.arrival, self.nearness)
        )

    def squinted(
        self, tx: Response, rx: Response, delay: Tensor, carrier_frequency: float
    ) -> tuple[Tensor, Tensor]:
        """Gains and delays, each [links, rx, tx, rays], given the delays between the centres."""
        gain, at_tx, at_rx = self.paths(tx, rx)
        a = (gain[..., None] * at_rx)[..., None] * at_tx[:, :, None]
        lags = (
            rx.lags(self.arrival, self.nearness)[..., None]
            + tx.lags(self.departure, self.nearness)[:, :, None]
        )
        tau = delay[..., None, None] + lags / carrier_frequency
        return ops.transpose(a, [0, 2, 3, 1]), ops.transpose(tau, [0, 2, 3, 1])
