"""How well the beams of a level fill their cells."""

import numpy as np

from sionna_hcb.arrays.geometry import Geometry
from sionna_hcb.arrays.steering import grid
from sionna_hcb.codebook.partition import beam_shares
from sionna_hcb.codebook.relations import covered, normalized_power
from sionna_hcb.codebook.tree import Level, Tree

POINTS_PER_BEAMWIDTH = 8
MAX_BEAMS = 64


def level_quality(book: Tree, level: Level) -> tuple[float, float, float]:
    """Over each beam's cell: the mean gain in dB, its deviation in dB, and the share of power.

    The figures are means over the level's beams, or over an evenly spaced 64 of them.
    """
    beams = range(0, level.num_beams, -(-level.num_beams // MAX_BEAMS))
    if isinstance(book.geometry, Geometry) and level.grid:
        cells = [_in_box(book.geometry, level, beam) for beam in beams]
    else:
        cells = _where_strongest(book, level, beams)
    measures = [
        (10 * np.log10(gains.mean()), np.std(10 * np.log10(gains)), share)
        for gains, share in ((gains + 1e-12, share) for gains, share in cells if gains.size)
    ]
    gain, ripple, share = np.mean(measures, axis=0).tolist()
    return gain, ripple, share


def _in_box(array: Geometry, level: Level, beam: int) -> tuple[np.ndarray, float]:
    """The power gains over a box of Ω, one axis at a time, and the share of power in it."""
    gains = level.vectors[beam].conj().reshape(array.cols, array.rows)
    area = 1.0
    for size, (low, high) in zip(array.shape, level.cells.bounds[beam], strict=True):
        count = max(1, round(POINTS_PER_BEAMWIDTH * size * (high - low) / 2))
        omega = (low + high) / 2 + grid(count) * (high - low) / 2
        gains = np.polynomial.polynomial.polyval(np.exp(1j * np.pi * omega), gains.T).T
        area *= (high - low) / 2
    power = np.abs(gains) ** 2
    return power, power.mean() * area


def _where_strongest(book: Tree, level: Level, beams: range) -> list[tuple[np.ndarray, float]]:
    array = book.geometry
    response = array.at(array.survey(book.sector, 4))
    unit = response / np.linalg.norm(response, axis=1, keepdims=True)
    power = normalized_power(response, level.vectors)
    shares = np.ones(len(unit)) if isinstance(array, Geometry) else beam_shares(unit)
    winner = np.where(covered(power), power.argmax(axis=1), -1)
    spread = power * shares[:, None]
    return [
        (
            array.num_elements * power[winner == b, b],
            spread[winner == b, b].sum() / spread[:, b].sum(),
        )
        for b in beams
    ]
