"""Reading beams that a user brings: a flat list or levels, in any order."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sionna_hcb import _checks
from sionna_hcb.arrays.array import Array
from sionna_hcb.arrays.directions import Sector
from sionna_hcb.arrays.geometry import Geometry
from sionna_hcb.codebook.cells import Cells, check_size, lattice, nests, tree_grids
from sionna_hcb.codebook.relations import normalized_power, relate
from sionna_hcb.codebook.tree import Tree, unit_vectors

OWN = "own vectors"
NOT_A_ROW = (
    "these narrow beams do not steer a uniform row; give from_vectors their array, as (rows, cols) "
    "or from Array.from_positions or Array.from_response"
)
CHECKED_BEAMS = 64  # of a level


def as_levels(beams: Any) -> list[Sequence[Any]]:
    """The levels, with the fewest beams first."""
    try:
        beams = _checks.on_host(beams)
        if isinstance(beams, list | tuple):
            beams = list(map(_checks.on_host, beams))
        flat = hasattr(beams[0], "vector") or np.ndim(beams[0][0]) == 0
        flat &= not hasattr(beams[0], "__len__") or not hasattr(beams[0][0], "vector")
        if isinstance(beams, np.ndarray) and beams.ndim == 3:  # a grid of beams, as Sionna's
            is_padded_tree = not beams.any(axis=-1).all()
            if not is_padded_tree:
                beams = beams.reshape(-1, beams.shape[-1])
                flat = True
        given = [beams] if flat else beams
        levels = sorted(map(_without_padding, given, range(len(given))), key=len)
        len(getattr(levels[0][0], "vector", levels[0][0]))
    except (TypeError, IndexError, KeyError):
        remedy = "give [num_beams, num_ant], or a list with one such array for each level"
        raise _checks.refuse("levels", beams, remedy) from None
    return levels


def _without_padding(beams: Sequence[Any], level: int) -> Sequence[Any]:
    """Drop the rows of zeros with which a level was filled up to the size of the others."""
    is_beam = [bool(np.any(_checks.on_host(getattr(beam, "vector", beam)))) for beam in beams]
    count = sum(is_beam)
    if is_beam and not (count and all(is_beam[:count])):
        raise ValueError(
            f"levels: beam {is_beam.index(False)} of level {level} is all zeros (both count from "
            "0); give it weights, or move it behind the level's beams, where it counts as padding"
        )
    return beams[:count]


def own_cells(array: Array, levels: Sequence[Sequence[Any]], assumed: bool) -> list[Cells]:
    """The paper's cells if the beams fill them in order, and else what their patterns show."""
    check_size(array, [len(level) for level in levels])
    vectors = [unit_vectors(level, array) for level in levels]
    papers = _papers_cells(array, [len(level) for level in levels])
    unknown = assumed and not steers_a_row(vectors[-1])
    if unknown:
        _checks.warn(f"{NOT_A_ROW}, with a beam in each row; until then their angles mean nothing")
    else:
        _warn_of_misread_beams(array, vectors)
    if papers and (unknown or _fill(array, vectors, papers)):
        return papers
    return relate(array, Sector(), vectors)


def _warn_of_misread_beams(array: Array, levels: Sequence[np.ndarray]) -> None:
    """Beams that carry data are the narrowest of all, and a square table may be transposed."""
    last = levels[-1]
    is_square = len(levels[-1]) == array.num_elements
    if len(levels) == 1 and not is_square:
        return
    focus = [_focus(array, level) for level in levels]
    if is_square and (as_columns := _focus(array, last.T)) > max(0.7, 1.1 * focus[-1]):
        _checks.warn(
            f"levels: the rows of this square table reach {focus[-1]:.0%} of the array's gain, and "
            f"its columns {as_columns:.0%}; beams are read from rows, so transpose it"
        )
    elif max(focus) > 1.5 * focus[-1]:
        _checks.warn(
            f"levels: data goes over the level with the most beams, {len(last)}, which reach "
            f"{focus[-1]:.0%} of the array's gain where another level's reach {max(focus):.0%}; "
            "give probing beams a codebook of their own"
        )


def _focus(array: Array, vectors: np.ndarray) -> float:
    """The share of the array's gain that beams reach in their best directions, on average."""
    some = vectors[:: -(-len(vectors) // CHECKED_BEAMS) | 1]
    some = some / np.linalg.norm(some, axis=1, keepdims=True).clip(1e-300)
    if isinstance(array, Geometry):
        grids = some.reshape(-1, array.cols, array.rows)
        gains = np.fft.fft2(grids, (4 * array.cols, 4 * array.rows), (1, 2))
        return float(np.mean(np.abs(gains).max(axis=(1, 2)) ** 2)) / array.num_elements
    return float(normalized_power(array.at(array.survey(Sector(), 4)), some).max(axis=0).mean())


def check_array_is_known(name: str, book: Tree, purpose: str) -> None:
    """Refuse to model paths on an array that was only assumed, and does not fit the beams."""
    assumed = book.settings.get("ideal") == OWN and not book.settings.get("array_given")
    row = isinstance(book.geometry, Geometry) and book.geometry.rows == 1
    if assumed and row and not steers_a_row(book.levels[-1].vectors):
        raise _checks.refuse(name, book, f"{purpose} needs the array's response, but {NOT_A_ROW}")


def steers_a_row(vectors: np.ndarray) -> bool:
    """Whether beams that are enough to be narrow have a row's phases, whatever their taper."""
    count, size = vectors.shape
    some = vectors[:: -(-count // CHECKED_BEAMS) | 1]
    peaks = np.abs(np.fft.fft(some, 8 * size)).max(axis=1) / np.abs(some).sum(axis=1)
    one_bit = np.allclose((some * some[:, :1].conj()).imag, 0)
    return bool(count < size or one_bit or np.mean(peaks**2) > 0.7)


def _papers_cells(array: Array, counts: list[int]) -> list[Cells] | None:
    if not isinstance(array, Geometry):
        return None
    grids = [(n, 1) if array.cols == 1 < array.rows else (1, n) for n in counts]
    if min(array.shape) > 1:
        grids = tree_grids(array, max(2, round(counts[0] ** 0.5)))
    fits = nests(grids) and counts == [down * across for down, across in grids]
    return lattice(grids) if fits else None


def _fill(array: Array, levels: Sequence[np.ndarray], cells: Sequence[Cells]) -> bool:
    """Whether each beam is the strongest at its cell's centre, and a narrow one near its edges."""
    for vectors, level in zip(levels, cells, strict=True):
        beams = np.arange(len(vectors))[:: -(-len(vectors) // CHECKED_BEAMS) | 1]
        for offset in (-0.35, 0, 0.35) if level is cells[-1] else (0,):
            points = level.centers[beams] + offset * np.diff(level.bounds[beams])[..., 0]
            power = normalized_power(array.at(points), vectors)
            own = power[np.arange(len(beams)), beams]
            if (own < 0.999 * power.max(axis=1)).any() or own.min() * array.num_elements < 0.1:
                return False
    return True
