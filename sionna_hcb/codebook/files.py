"""Codebook files: a versioned `.npz` without pickles. docs/formats.md describes the format."""

import io
import json
import zipfile
import zlib
from collections.abc import Sequence
from typing import Any, BinaryIO, TypeAlias, TypeVar

import numpy as np

from sionna_hcb import _checks
from sionna_hcb._files import PathLike, replacing
from sionna_hcb.arrays.array import MAX_DIRECTIONS, MAX_IRREGULAR_ANT, Array, Measured, Positioned
from sionna_hcb.arrays.geometry import Geometry
from sionna_hcb.codebook.cells import (
    MAX_LEVELS,
    MAX_WEIGHTS,
    Cells,
    Grid,
    check_grids,
    check_size,
    lattice,
)
from sionna_hcb.codebook.tree import Level, Tree, has_papers_cells
from sionna_hcb.design.codeword import Beam, Codeword

FORMAT = "sionna-hcb codebook"
VERSION = 3  # 1 holds the paper's cells, 2 any cells, and 3 also their distances
MAX_HEADER_BYTES = 2**16
MAX_PHASES = 4 * MAX_WEIGHTS  # beams × antennas × chains over all levels
MAX_NEIGHBOURS = 6  # two on each axis: down, across and in distance

# A file's header, or the entry of one level in it. It is JSON, and is checked as it is read.
Header: TypeAlias = dict[str, Any]

Book = TypeVar("Book", bound=Tree)


def save(book: Tree, path: PathLike) -> None:
    with replacing(path) as file:
        file.write(to_bytes(book))


def to_bytes(book: Tree) -> bytes:
    """Return the contents of a codebook's file.

    It has the oldest version that can hold the codebook, so that older releases open it if they
    can.
    """
    version = _oldest_version(book)
    arrays = book.geometry.contents()
    entries = []
    for k, level in enumerate(book.levels):
        tables = _beam_tables(level)
        entry: Header = {"grid": level.grid, "quantized": level.codewords is not None}
        if book.depth is not None:
            tables["distance"] = level.distance
        if version > 1:
            tables |= _cell_tables(level.cells)
            entry["num_beams"] = level.num_beams
            entry["most_under"] = level.cells.under.shape[1]
            entry["most_neighbours"] = level.neighbours.shape[1]
        arrays |= {f"{name}_{k}": table for name, table in tables.items()}
        entries.append(entry)
    header = {
        "format": FORMAT,
        "version": version,
        "geometry": book.geometry.describe(),
        "num_rf_chains": book.num_rf_chains,
        "num_bits": book.num_bits,
        "settings": book.settings,
        "levels": entries,
    }
    if "response" in arrays:
        header["num_directions"] = len(arrays["response"])
    # To a type checker, any name here might be NumPy's own `allow_pickle`.
    members: dict[str, Any] = {"header": np.array(json.dumps(header).encode()), **arrays}
    buffer = io.BytesIO()
    np.savez_compressed(buffer, **members)
    return buffer.getvalue()


def _oldest_version(book: Tree) -> int:
    """Return the oldest version of the format that can hold this codebook."""
    if has_papers_cells(book) and "blocks" not in book.geometry.describe():
        return 1
    return 2 if book.depth is None else 3


def _beam_tables(level: Level) -> dict[str, np.ndarray]:
    """Return the arrays that hold a level's beams, by their names in the file."""
    if level.codewords is None:
        return {"vectors": level.vectors}
    phase_indices, f_bb = stacked(level)
    num_chains = np.array([codeword.f_bb.size for codeword in level.codewords], np.int16)
    return {"phase_indices": phase_indices, "f_bb": f_bb, "num_chains": num_chains}


def _cell_tables(cells: Cells) -> dict[str, np.ndarray]:
    """Return the arrays that hold a level's cells, by their names in the file."""
    return {
        "centers": cells.centers.astype(np.float64),
        "bounds": cells.bounds.astype(np.float64),
        "under": cells.under.astype(np.int32),
        "neighbours": cells.neighbours.astype(np.int32),
    }


def stacked(level: Level) -> tuple[np.ndarray, np.ndarray]:
    """Return the settings of all the codewords of a level, with zeros for idle chains.

    Returns:
        The phase indices [num_beams, num_elements, chains], and f_BB [num_beams, chains].
    """
    chains = level.num_chains
    indices = np.zeros((*level.vectors.shape, chains), np.int16)
    f_bb = np.zeros((level.num_beams, chains), complex)
    for beam, codeword in enumerate(level.codewords or ()):
        used = codeword.f_bb.size
        indices[beam, :, :used] = codeword.phase_indices
        f_bb[beam, :used] = codeword.f_bb
    return indices, f_bb


def from_file(file: BinaryIO, name: str, kind: type[Book]) -> Book:
    """Read a codebook as an instance of `kind`.

    Whatever is wrong with the file becomes a `ValueError`, which calls the file `name`.
    """
    try:
        with zipfile.ZipFile(file) as archive:
            return _decode(archive, kind)
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError) as error:
        cause = f"it is cut short, damaged or no .npz file ({error}); copy or save it again"
    except (KeyError, TypeError, AttributeError, OverflowError) as error:
        cause = f"its header is incomplete ({error}); save it again"
    except ValueError as error:
        cause = str(error)
    raise ValueError(f"cannot load the codebook {name}: {cause}")


def _decode(archive: zipfile.ZipFile, kind: type[Book]) -> Book:
    """Build the codebook from a file's arrays. Each size is checked before an array is read."""
    header = _header(archive)
    geometry = _array(archive, header)
    chains = _checks.num_rf_chains(header["num_rf_chains"])
    cells = _cells(archive, header, geometry)
    beams: list[Sequence[Beam]] = []
    num_phases = 0
    for k, entry in enumerate(header["levels"]):
        num_beams = len(cells[k].centers)
        shape = (num_beams, geometry.num_elements)
        if not entry["quantized"]:
            vectors = _read(archive, f"vectors_{k}", shape, np.complex128)
            _check_unit_norm(k, vectors)
            beams.append(list(vectors))
            continue
        chains_used = _read(archive, f"num_chains_{k}", (num_beams,), np.int16)
        most_chains = _checks.integer(f"num_chains_{k}", chains_used.max(), 1, chains)
        _checks.integer(f"num_chains_{k}", chains_used.min(), 1, chains)
        num_phases += num_beams * geometry.num_elements * most_chains
        if num_phases > MAX_PHASES:
            raise ValueError(f"it claims more than {MAX_PHASES} phases, which is the limit")
        indices = _read(archive, f"phase_indices_{k}", (*shape, most_chains), np.int16)
        f_bb = _read(archive, f"f_bb_{k}", (num_beams, most_chains), np.complex128)
        beams.append(_codewords(k, indices, f_bb, chains_used, header["num_bits"]))
    return kind(geometry, cells, beams, chains, header["settings"])


def _codewords(
    level: int, indices: np.ndarray, f_bb: np.ndarray, chains_used: np.ndarray, num_bits: int
) -> list[Codeword]:
    """Undo `stacked` for a level whose beams use `chains_used` [num_beams] chains each."""
    codewords = []
    stored_vectors = []  # a Codeword scales its f_BB, which would hide a damaged one
    for beam, used in enumerate(chains_used):
        weights = f_bb[beam, :used]
        codeword = Codeword(indices[beam, :, :used], weights, num_bits)
        codewords.append(codeword)
        stored_vectors.append(codeword.f_rf @ weights)
    _check_unit_norm(level, np.array(stored_vectors))
    return codewords


def _array(archive: zipfile.ZipFile, header: Header) -> Array:
    """Read the antenna array, which is uniform, at given positions, or measured."""
    described = header["geometry"]
    if "array" not in described:
        return Geometry(**described)
    num_elements = _checks.num_ant(described["num_elements"])
    if "num_directions" not in header:
        positions = _read(archive, "positions", (num_elements, 3), np.float64)
        return Positioned(positions, described["num_subarrays"])
    num_directions = _checks.integer("num_directions", header["num_directions"], 1, MAX_DIRECTIONS)
    _checks.integer("num_elements", num_elements, 1, MAX_IRREGULAR_ANT)
    zenith, azimuth = _read(archive, "angles", (num_directions, 2), np.float64).T
    response = _read(archive, "response", (num_directions, num_elements), np.complex128)
    return Measured(response, azimuth, zenith)


def _cells(archive: zipfile.ZipFile, header: Header, array: Array) -> list[Cells]:
    """Read the cells of each level. In version 1, they follow from the grids."""
    entries = header["levels"]
    if header["version"] == 1:
        grids = [_grid(entry) for entry in entries]
        check_grids(array, grids)
        return lattice(grids)
    counts = [_checks.integer("num_beams", entry["num_beams"]) for entry in entries]
    _checks.integer("levels", len(counts), 1, MAX_LEVELS)
    check_size(array, counts)
    return [_cells_of_level(archive, header, k, counts) for k in range(len(counts))]


def _cells_of_level(archive: zipfile.ZipFile, header: Header, k: int, counts: list[int]) -> Cells:
    """Read and check the cells of level `k`, in a codebook with `counts` beams in each level."""
    entry = header["levels"][k]
    num_beams = counts[k]
    num_above = counts[k - 1] if k > 0 else 1
    limit = min(num_beams, MAX_WEIGHTS // num_above)
    most_under = _checks.integer("most_under", entry["most_under"], 1, limit)
    most_beside = _checks.integer("most_neighbours", entry["most_neighbours"], 0, MAX_NEIGHBOURS)

    centers = _read(archive, f"centers_{k}", (num_beams, 2), np.float64)
    bounds = _read(archive, f"bounds_{k}", (num_beams, 2, 2), np.float64)
    under = _read(archive, f"under_{k}", (num_above, most_under), np.int32)
    neighbours = _read(archive, f"neighbours_{k}", (num_beams, most_beside), np.int32)
    beam_or_padding = range(-1, num_beams)
    is_consistent = (
        np.isfinite(centers).all()
        and np.isfinite(bounds).all()
        and under[:, 0].min() >= 0  # every beam above has a child
        and np.isin(under, beam_or_padding).all()
        and np.isin(neighbours, beam_or_padding).all()
    )
    if not is_consistent:
        raise ValueError(f"the cells of level {k} are inconsistent; save it again")

    distance = None
    if header["version"] >= 3:
        distance = _read(archive, f"distance_{k}", (num_beams,), np.float64)
        if not (distance > 0).all():
            raise ValueError(f"the distances of level {k} are not positive; save it again")
    grid = entry["grid"] and _grid(entry)  # None if the cells lie on no lattice
    return Cells(centers, bounds, under, neighbours, grid, distance)


def _grid(entry: Header) -> Grid:
    down, across = entry["grid"]
    return _checks.integer("grid", down), _checks.integer("grid", across)


def _check_unit_norm(level: int, vectors: np.ndarray) -> None:
    if not np.allclose(np.linalg.norm(vectors, axis=1), 1):
        raise ValueError(f"a beam of level {level} does not have unit norm; save it again")


def _header(archive: zipfile.ZipFile) -> Header:
    """Read the header, and check that it is a codebook's, of a version that this release knows."""
    try:
        header = json.loads(_read(archive, "header", (), np.bytes_).item())
    except ValueError:
        header = None
    if not isinstance(header, dict) or header.get("format") != FORMAT:
        raise ValueError(
            "it is not a sionna-hcb codebook; for raw vectors use Codebook.from_vectors"
        )
    version = _checks.integer("version", header["version"])
    if version > VERSION:
        raise ValueError(
            f"its format version {version} is newer than {VERSION}; upgrade sionna-hcb"
        )
    return header


def _read(archive: zipfile.ZipFile, key: str, shape: tuple[int, ...], kind: type) -> np.ndarray:
    """Read one array, but only if its own header claims this shape and this element type."""
    if f"{key}.npy" not in archive.namelist():
        raise ValueError(f"the array {key} is missing; save it again")
    with archive.open(f"{key}.npy") as member:
        if np.lib.format.read_magic(member) != (1, 0):
            raise ValueError(f"the array {key} is not in .npy format 1.0")
        claimed, _, dtype = np.lib.format.read_array_header_1_0(member)
        if claimed != shape or dtype.type is not kind or dtype.itemsize > MAX_HEADER_BYTES:
            raise ValueError(
                f"the array {key} claims {dtype} {claimed} where {kind.__name__} {shape} belongs"
            )
        member.seek(0)
        return np.lib.format.read_array(member, allow_pickle=False)
