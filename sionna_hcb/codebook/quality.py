"""How well the beams of a level fill their cells."""

import numpy as np

from sionna_hcb.arrays.geometry import Geometry
from sionna_hcb.codebook.tree import Level

POINTS_PER_ANT = 8
MAX_BEAMS = 64


def level_quality(level: Level, geometry: Geometry) -> tuple[float, float, float]:
    """Over each beam's cell: the mean gain in dB, its deviation in dB, and the share of power.

    The figures are means over the level's beams, or over an evenly spaced 64 of them.
    """
    cells, shape = level.grid[::-1], (geometry.cols, geometry.rows)
    points = [-(-POINTS_PER_ANT * n // count) for n, count in zip(shape, cells, strict=True)]
    sizes = np.multiply(points, cells)
    measures = []
    for beam in range(0, level.num_beams, -(-level.num_beams // MAX_BEAMS)):
        corner = np.array([level.vertical_coverage[beam, 0], level.coverage[beam, 0]])
        turn = geometry.steering(*(corner + 1 / sizes[::-1])) * np.sqrt(geometry.num_elements)
        gains = np.fft.fft2((level.vectors[beam] * turn.conj()).reshape(shape), sizes.tolist())
        inside = np.abs(gains[: points[0], : points[1]]) ** 2 + 1e-12
        ripple = np.std(10 * np.log10(inside))
        measures.append((10 * np.log10(inside.mean()), ripple, inside.mean() / level.num_beams))
    gain, ripple, share = np.mean(measures, axis=0).tolist()
    return gain, ripple, share
