"""How well the beams of a level fill their cells."""

from typing import NamedTuple

import numpy as np

from sionna_hcb.arrays.array import unit_rows
from sionna_hcb.arrays.geometry import Geometry
from sionna_hcb.arrays.steering import ceil_div, grid
from sionna_hcb.codebook.partition import beam_shares
from sionna_hcb.codebook.relations import covered, normalized_power
from sionna_hcb.codebook.tree import Level, Tree

POINTS_PER_BEAMWIDTH = 8  # on each axis, in a cell of a lattice
SURVEY_DENSITY = 4  # points for each beamwidth and axis, for any other cells
MAX_BEAMS = 64  # that are measured in one level


class _CellGains(NamedTuple):
    """What one beam gives to its cell.

    Attributes:
        power: its power gain in each direction of the cell.
        share: the part of all its power that falls in the cell.
    """

    power: np.ndarray
    share: float


def level_quality(book: Tree, level: Level) -> tuple[float, float, float]:
    """Return the beams' mean gain in dB, its deviation in dB, and their share of power in a cell.

    Each is taken over a beam's own cell, and then averaged over the level's beams, or over an
    evenly spaced 64 of them.
    """
    beams = range(0, level.num_beams, ceil_div(level.num_beams, MAX_BEAMS))
    if isinstance(book.geometry, Geometry) and level.grid:
        cells = [_in_box(book.geometry, level, beam) for beam in beams]
    else:
        cells = _where_strongest(book, level, beams)
    measures = []
    for cell in cells:
        if cell.power.size:
            power = cell.power + 1e-12  # so that a null has a logarithm
            measures.append((10 * np.log10(power.mean()), np.std(10 * np.log10(power)), cell.share))
    gain_db, ripple_db, share = np.mean(measures, axis=0).tolist()
    return gain_db, ripple_db, share


def _in_box(array: Geometry, level: Level, beam: int) -> _CellGains:
    """Return a beam's gains over its cell of a lattice, which is a box of Ω."""
    gains = level.vectors[beam].conj().reshape(array.cols, array.rows)
    area = 1.0  # as a share of all of Ω
    for axis, num_ant in enumerate(array.shape):
        low, high = level.cells.bounds[beam, axis]
        count = max(1, round(POINTS_PER_BEAMWIDTH * num_ant * (high - low) / 2))
        omega = (low + high) / 2 + grid(count) * (high - low) / 2
        # The last axis, of antennas, goes, and a first axis of `count` directions comes.
        gains = np.polynomial.polynomial.polyval(np.exp(1j * np.pi * omega), gains.T).T
        area *= (high - low) / 2
    power = np.abs(gains) ** 2
    return _CellGains(power, power.mean() * area)


def _where_strongest(book: Tree, level: Level, beams: range) -> list[_CellGains]:
    """Return each beam's gains over the directions in which it is the strongest of its level."""
    array = book.geometry
    response = array.at(array.survey(book.sector, SURVEY_DENSITY))
    power = normalized_power(response, level.vectors)  # [directions, num_beams]
    if isinstance(array, Geometry):
        weights = np.ones(len(response))
    else:
        weights = beam_shares(unit_rows(response))
    weighted = power * weights[:, None]
    winner = np.where(covered(power), power.argmax(axis=1), -1)
    cells = []
    for beam in beams:
        is_inside = winner == beam
        share = weighted[is_inside, beam].sum() / weighted[:, beam].sum()
        cells.append(_CellGains(array.num_elements * power[is_inside, beam], share))
    return cells
