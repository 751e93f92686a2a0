"""An array's response on tensors, for the channel models that place paths themselves."""

import numpy as np

from sionna_hcb.arrays.array import Array, Measured
from sionna_hcb.backend import ops
from sionna_hcb.backend.base import Tables
from sionna_hcb.backend.linalg import WORKING_SET, phasor
from sionna_hcb.backend.types import DType, Tensor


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

    def __call__(self, directions: Tensor) -> Tensor:
        if not self._measured:
            return phasor(sum(directions[..., k : k + 1] * self._phases[k] for k in self._axes))
        rows = ops.reshape(directions, [-1, 3])

        def nearest(some: Tensor) -> list[Tensor]:
            return [
                ops.argmax(ops.matmul(ops.take(rows, some), self._directions, transpose_b=True))
            ]

        size = max(1, WORKING_SET // self._directions.shape[0])
        (index,) = ops.in_parts(nearest, ops.dims(rows)[0], size, [(ops.int32,)])
        return ops.take(self._table, ops.reshape(index, ops.dims(directions)[:-1]))
