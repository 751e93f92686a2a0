"""Estimating the path behind a pair of beams, so that a search can look past it.

A path between two beams also shows in their neighbours and side lobes. Blocking those would
hide other paths and still leak, so the path is located finely and subtracted instead.
"""

from sionna_hcb.backend import ops
from sionna_hcb.backend.kernels import beam_gains
from sionna_hcb.backend.linalg import peak, power, scaled
from sionna_hcb.backend.types import Tensor
from sionna_hcb.search.multipath import Multipath
from sionna_hcb.search.pilots import Pilots
from sionna_hcb.search.probes import PathProbe
from sionna_hcb.search.tables import BeamTable


def num_locating_pilots(tx: BeamTable, rx: BeamTable) -> int:
    """The pair itself, and its two neighbours along each axis of each array."""
    return 1 + 2 * (len(tx.axes) + len(rx.axes))


def locate_path(
    pilots: Pilots, tables: tuple[BeamTable, BeamTable], found: tuple[Tensor, Tensor]
) -> PathProbe:
    """The single path that best explains pilots on and around the narrow beams found."""
    moves = [(end, axis) for end, table in enumerate(tables) for axis in table.axes]
    columns = [[beam[:, None]] for beam in found]
    for end, axis in moves:
        columns[end].append(ops.take(tables[end].neighbours[axis], found[end]))
        columns[1 - end].append(ops.stack(2 * [found[1 - end]], 1))
    beams = [table.first_leaf + ops.concat(c, 1) for table, c in zip(tables, columns, strict=True)]
    y = pilots.measure(beams[0][..., None], beams[1][..., None])[..., 0, 0]

    relative = scaled(y, 1 / peak(y, [1, 2]))
    omega = [ops.take(table.directions, beam) for table, beam in zip(tables, found, strict=True)]
    for k, (end, axis) in enumerate(moves):
        table, three = tables[end], [0, 2 * k + 1, 2 * k + 2]
        shifts = table.shifts[axis]
        weights = ops.take(table.weights, ops.take(beams[end], three, axis=1))
        expected = beam_gains(weights * table.response(omega[end])[:, None], table.response(shifts))
        match = power(ops.take(relative, three, axis=2) @ ops.conj(expected))
        score = ops.sum(match, 1) / (ops.sum(power(expected), 1) + 1e-9)
        omega[end] = omega[end] + ops.take(shifts, ops.argmax(score))

    responses = [table.response(at)[:, None] for table, at in zip(tables, omega, strict=True)]
    both = tables[0].weights, tables[1].weights
    path = PathProbe(Multipath(ops.ones_like(y[:, :1, :1]), *responses), *both)
    expected = path.response(beams[0][..., None], beams[1][..., None])[..., 0, 0]
    gain = ops.sum(ops.conj(expected) * y, -1, keepdims=True)
    gain = scaled(gain, 1 / (ops.sum(power(expected), -1, keepdims=True) + 1e-9))
    return PathProbe(Multipath(gain, *responses), *both)
