"""Reading beams that a user brings: a flat list or levels, in any order."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from sionna_hcb import _checks
from sionna_hcb.arrays.array import Array
from sionna_hcb.arrays.directions import Sector
from sionna_hcb.arrays.geometry import Geometry
from sionna_hcb.arrays.steering import ceil_div
from sionna_hcb.codebook.cells import Cells, check_size, lattice, nests, tree_grids
from sionna_hcb.codebook.relations import normalized_power, relate
from sionna_hcb.codebook.tree import Tree, unit_vectors
from sionna_hcb.design.codeword import BeamLike

OWN = "own vectors"  # what such a codebook's settings give as "ideal"
NOT_A_ROW = (
    "these narrow beams do not steer a uniform row; give from_vectors their array, as (rows, cols) "
    "or from Array.from_positions or Array.from_response"
)
CHECKED_BEAMS = 64  # of a level
STEERING_GAIN = 0.7  # the share of the array's gain above which beams count as steering beams
TRANSPOSED_RATIO = 1.1  # columns with so much more gain than the rows suggest a transposed table
NARROWER_RATIO = 1.5  # a level with so much more gain than the last is likely meant for data
NEAR_EDGE = 0.35  # of a cell's width, from its centre
MIN_GAIN_IN_CELL = 0.1  # of one antenna's

# What a user gave as beams, before it is known to be tensors, arrays, lists or codewords.
Unchecked: TypeAlias = Any


def as_levels(beams: Unchecked) -> list[Sequence[BeamLike]]:
    """Return a user's beams as a list of levels, with the fewest beams first."""
    try:
        beams = _checks.on_host(beams)
        if isinstance(beams, list | tuple):
            beams = [_checks.on_host(each) for each in beams]
        is_one_level = _is_one_beam(beams[0])
        if isinstance(beams, np.ndarray) and beams.ndim == 3:
            is_padded_tree = not beams.any(axis=-1).all()
            if not is_padded_tree:  # a grid of beams, as Sionna's
                beams = beams.reshape(-1, beams.shape[-1])
                is_one_level = True
        given = [beams] if is_one_level else beams
        levels = [_without_padding(level, k) for k, level in enumerate(given)]
        levels.sort(key=len)
        num_weights(levels[0][0])  # raises unless there is a beam
    except (TypeError, IndexError, KeyError):
        remedy = "give [num_beams, num_ant], or a list with one such array for each level"
        raise _checks.refuse("levels", beams, remedy) from None
    return levels


def num_weights(beam: Unchecked) -> int:
    """Return the length of a vector, or of a codeword's vector."""
    return len(beam.vector if hasattr(beam, "vector") else beam)


def _is_one_beam(entry: Unchecked) -> bool:
    """Return whether an entry of a user's list is a single beam, and not a level of beams."""
    if hasattr(entry, "__len__") and hasattr(entry[0], "vector"):  # a list of codewords
        return False
    return hasattr(entry, "vector") or np.ndim(entry[0]) == 0


def _without_padding(beams: Sequence[BeamLike], level: int) -> Sequence[BeamLike]:
    """Drop the rows of zeros with which a level was filled up to the size of the others."""
    is_beam = [bool(np.any(_checks.on_host(getattr(beam, "vector", beam)))) for beam in beams]
    count = is_beam.count(True)
    has_only_padding_last = count > 0 and all(is_beam[:count])
    if is_beam and not has_only_padding_last:
        raise ValueError(
            f"levels: beam {is_beam.index(False)} of level {level} is all zeros (both count from "
            "0); give it weights, or move it behind the level's beams, where it counts as padding"
        )
    return beams[:count]


def own_cells(array: Array, levels: Sequence[Sequence[BeamLike]], assumed: bool) -> list[Cells]:
    """Return the paper's cells if the beams fill them in order, and else what their patterns show.

    `assumed` says that the user gave no array, so that it was taken to be a row.
    """
    counts = [len(level) for level in levels]
    check_size(array, counts)
    vectors = [unit_vectors(level, array) for level in levels]
    papers_cells = _papers_cells(array, counts)
    is_array_unknown = assumed and not steers_a_row(vectors[-1])
    if is_array_unknown:
        _checks.warn(f"{NOT_A_ROW}, with a beam in each row; until then their angles mean nothing")
    else:
        _warn_of_misread_beams(array, vectors)
    if papers_cells and (is_array_unknown or _fill(array, vectors, papers_cells)):
        return papers_cells
    return relate(array, Sector(), vectors)


def _warn_of_misread_beams(array: Array, levels: Sequence[np.ndarray]) -> None:
    """Warn if a square table looks transposed, or if the beams for data are not the narrowest."""
    last = levels[-1]
    is_square = len(last) == array.num_elements
    if len(levels) == 1 and not is_square:
        return
    gains = [_peak_gain(array, level) for level in levels]
    last_gain = gains[-1]
    column_gain = _peak_gain(array, last.T) if is_square else 0.0
    if column_gain > max(STEERING_GAIN, TRANSPOSED_RATIO * last_gain):
        _checks.warn(
            f"levels: the rows of this square table reach {last_gain:.0%} of the array's gain, and "
            f"its columns {column_gain:.0%}; beams are read from rows, so transpose it"
        )
    elif max(gains) > NARROWER_RATIO * last_gain:
        _checks.warn(
            f"levels: data goes over the level with the most beams, {len(last)}, which reach "
            f"{last_gain:.0%} of the array's gain where another level's reach {max(gains):.0%}; "
            "give probing beams a codebook of their own"
        )


def _some_of(beams: np.ndarray) -> np.ndarray:
    """Return at most `CHECKED_BEAMS` of the entries on the first axis, at an odd stride."""
    stride = ceil_div(len(beams), CHECKED_BEAMS) | 1
    return beams[::stride]


def _peak_gain(array: Array, vectors: np.ndarray) -> float:
    """Return the share of the array's gain that beams have in their best directions, on average."""
    density = 4  # directions for each beamwidth and axis
    some = _some_of(vectors)
    some = some / np.linalg.norm(some, axis=1, keepdims=True).clip(1e-300)
    if isinstance(array, Geometry):
        panels = some.reshape(-1, array.cols, array.rows)
        gains = np.fft.fft2(panels, (density * array.cols, density * array.rows), axes=(1, 2))
        return float(np.mean(np.abs(gains).max(axis=(1, 2)) ** 2)) / array.num_elements
    response = array.at(array.survey(Sector(), density))
    return float(normalized_power(response, some).max(axis=0).mean())


def has_assumed_row(book: Tree) -> bool:
    """Return whether a codebook holds a user's vectors, on a row that the user did not give."""
    is_assumed = book.settings.get("ideal") == OWN and not book.settings.get("array_given")
    return is_assumed and isinstance(book.geometry, Geometry) and book.geometry.whole.rows == 1


def check_array_is_known(name: str, book: Tree, purpose: str) -> None:
    """Refuse to model paths on an array that was only assumed, and does not fit the beams."""
    if has_assumed_row(book) and not steers_a_row(book.levels[-1].vectors):
        raise _checks.refuse(name, book, f"{purpose} needs the array's response, but {NOT_A_ROW}")


def steers_a_row(vectors: np.ndarray) -> bool:
    """Return whether beams [num_beams, num_ant] have a row's phases, whatever their taper.

    Beams that are too few to be narrow always pass, and so do those of one-bit phase shifters.
    """
    num_beams, num_ant = vectors.shape
    some = _some_of(vectors)
    # Each beam's peak gain, as a share of what its taper allows.
    peaks = np.abs(np.fft.fft(some, 8 * num_ant)).max(axis=1) / np.abs(some).sum(axis=1)
    has_one_bit = np.allclose((some * some[:, :1].conj()).imag, 0)
    return bool(num_beams < num_ant or has_one_bit or np.mean(peaks**2) > STEERING_GAIN)


def _papers_cells(array: Array, counts: list[int]) -> list[Cells] | None:
    """Return the paper's equal cells for levels of so many beams, or None if there are none."""
    if not isinstance(array, Geometry):
        return None
    if array.rows == 1:
        grids = [(1, count) for count in counts]
    elif array.cols == 1:
        grids = [(count, 1) for count in counts]
    else:
        branching = max(2, round(counts[0] ** 0.5))
        grids = tree_grids(array, branching)
    fits = nests(grids) and counts == [down * across for down, across in grids]
    return lattice(grids) if fits else None


def _fill(array: Array, levels: Sequence[np.ndarray], cells: Sequence[Cells]) -> bool:
    """Return whether the beams fill these cells in order.

    Each beam must be the strongest at its cell's centre, and a narrow one also near its edges.
    """
    for vectors, level in zip(levels, cells, strict=True):
        beams = _some_of(np.arange(len(vectors)))
        widths = np.diff(level.bounds[beams])[..., 0]  # [beams, 2]
        offsets = (-NEAR_EDGE, 0, NEAR_EDGE) if level is cells[-1] else (0,)
        for offset in offsets:
            points = level.centers[beams] + offset * widths
            power = normalized_power(array.at(points), vectors)  # [points, all beams]
            own_power = power[np.arange(len(beams)), beams]
            is_beaten = (own_power < 0.999 * power.max(axis=1)).any()
            is_weak = own_power.min() * array.num_elements < MIN_GAIN_IN_CELL
            if is_beaten or is_weak:
                return False
    return True
