"""Codebook files: a versioned `.npz` without pickles. docs/formats.md describes the format."""

import io
import json
import zipfile
import zlib
from typing import Any, BinaryIO, TypeVar

import numpy as np

from sionna_hcb import _checks
from sionna_hcb._files import PathLike, replacing
from sionna_hcb.arrays.array import MAX_DIRECTIONS, MAX_IRREGULAR_ANT, Array, Measured, Positioned
from sionna_hcb.arrays.geometry import Geometry
from sionna_hcb.codebook.cells import MAX_WEIGHTS, Cells, Grid, check_grids, check_size, lattice
from sionna_hcb.codebook.tree import Level, Tree, has_papers_cells
from sionna_hcb.design.codeword import Codeword

FORMAT = "sionna-hcb codebook"
VERSION = 3
TABLES = {"centers": np.float64, "bounds": np.float64, "under": np.int32, "neighbours": np.int32}
MAX_HEADER_BYTES = 2**16

Book = TypeVar("Book", bound=Tree)


def save(book: Tree, path: PathLike) -> None:
    with replacing(path) as file:
        file.write(to_bytes(book))


def to_bytes(book: Tree) -> bytes:
    """The oldest version that can hold the codebook, so that older releases open it if they can."""
    arrays: dict[str, Any] = book.geometry.contents()
    plain = has_papers_cells(book) and "blocks" not in book.geometry.describe()
    levels: list[dict[str, Any]] = []
    for k, level in enumerate(book.levels):
        if level.codewords is None:
            arrays[f"vectors_{k}"] = level.vectors
        else:
            arrays[f"phase_indices_{k}"], arrays[f"f_bb_{k}"] = stacked(level)
            arrays[f"num_chains_{k}"] = np.array([c.f_bb.size for c in level.codewords], np.int16)
        levels.append({"grid": level.grid, "quantized": level.codewords is not None})
        if book.depth is not None:
            arrays[f"distance_{k}"] = level.distance
        if not plain:
            tables = {
                name: getattr(level.cells, name).astype(kind) for name, kind in TABLES.items()
            }
            arrays |= {f"{name}_{k}": table for name, table in tables.items()}
            levels[-1] |= {
                "num_beams": level.num_beams,
                "most_under": level.cells.under.shape[1],
                "most_neighbours": level.neighbours.shape[1],
            }
    header = {
        "format": FORMAT,
        "version": 1 if plain else 2 if book.depth is None else 3,
        "geometry": book.geometry.describe(),
        "num_rf_chains": book.num_rf_chains,
        "num_bits": book.num_bits,
        "settings": book.settings,
        "levels": levels,
    }
    if "response" in arrays:
        header["num_directions"] = len(arrays["response"])
    buffer = io.BytesIO()
    np.savez_compressed(buffer, header=np.array(json.dumps(header).encode()), **arrays)
    return buffer.getvalue()


def stacked(level: Level) -> tuple[np.ndarray, np.ndarray]:
    """A level's phase indices and digital weights, with zeros for idle chains."""
    chains = level.num_chains
    indices = np.zeros((*level.vectors.shape, chains), np.int16)
    f_bb = np.zeros((level.num_beams, chains), complex)
    for beam, codeword in enumerate(level.codewords or ()):
        used = codeword.f_bb.size
        indices[beam, :, :used] = codeword.phase_indices
        f_bb[beam, :used] = codeword.f_bb
    return indices, f_bb


def from_file(file: BinaryIO, name: str, kind: type[Book]) -> Book:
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
    header = _header(archive)
    geometry = _array(archive, header)
    chains = _checks.num_rf_chains(header["num_rf_chains"])
    cells = _cells(archive, header, geometry)
    beams: list[Any] = []
    budget = 4 * MAX_WEIGHTS
    for k, level in enumerate(header["levels"]):
        shape = (len(cells[k].centers), geometry.num_elements)
        if not level["quantized"]:
            beams.append(_read(archive, f"vectors_{k}", shape, np.complex128))
            _check_unit_norm(k, beams[-1])
            continue
        used = _read(archive, f"num_chains_{k}", shape[:1], np.int16)
        width = _checks.integer(f"num_chains_{k}", used.max(), 1, chains)
        _checks.integer(f"num_chains_{k}", used.min(), 1, chains)
        if (budget := budget - shape[0] * shape[1] * width) < 0:
            raise ValueError(f"it claims more than {4 * MAX_WEIGHTS} phases, which is the limit")
        indices = _read(archive, f"phase_indices_{k}", (*shape, width), np.int16)
        f_bb = _read(archive, f"f_bb_{k}", (shape[0], width), np.complex128)
        parts = list(zip(indices, f_bb, used, strict=True))
        beams.append([Codeword(i[:, :n], f[:n], header["num_bits"]) for i, f, n in parts])
        _check_unit_norm(k, [c.f_rf @ f[:n] for c, (_, f, n) in zip(beams[-1], parts, strict=True)])
    return kind(geometry, cells, beams, chains, header["settings"])


def _array(archive: zipfile.ZipFile, header: dict[str, Any]) -> Array:
    described = header["geometry"]
    if "array" not in described:
        return Geometry(**described)
    size = _checks.num_ant(described["num_elements"])
    if "num_directions" not in header:
        positions = _read(archive, "positions", (size, 3), np.float64)
        return Positioned(positions, described["num_subarrays"])
    count = _checks.integer("num_directions", header["num_directions"], 1, MAX_DIRECTIONS)
    shape = count, _checks.integer("num_elements", size, 1, MAX_IRREGULAR_ANT)
    zenith, azimuth = _read(archive, "angles", (count, 2), np.float64).T
    return Measured(_read(archive, "response", shape, np.complex128), azimuth, zenith)


def _cells(archive: zipfile.ZipFile, header: dict[str, Any], array: Array) -> list[Cells]:
    def grid(level: dict[str, Any]) -> Grid:
        down, across = level["grid"]
        return _checks.integer("grid", down), _checks.integer("grid", across)

    if header["version"] == 1:
        check_grids(array, grids := list(map(grid, header["levels"])))
        return lattice(grids)
    counts = [_checks.integer("num_beams", level["num_beams"]) for level in header["levels"]]
    _checks.integer("levels", len(counts), 1, 64)
    check_size(array, counts)
    cells = []
    for k, (level, count, above) in enumerate(
        zip(header["levels"], counts, [1, *counts], strict=False)
    ):
        under = _checks.integer(
            "most_under", level["most_under"], 1, min(count, MAX_WEIGHTS // above)
        )
        beside = _checks.integer("most_neighbours", level["most_neighbours"], 0, 6)
        shapes = (count, 2), (count, 2, 2), (above, under), (count, beside)
        kinds = zip(TABLES.items(), shapes, strict=True)
        centers, bounds, *beams = (_read(archive, f"{n}_{k}", shape, t) for (n, t), shape in kinds)
        sound = (
            np.isfinite(centers).all() and np.isfinite(bounds).all() and beams[0][:, 0].min() >= 0
        )
        if not sound or not all(np.isin(table, range(-1, count)).all() for table in beams):
            raise ValueError(f"the cells of level {k} are inconsistent; save it again")
        distance = None
        if header["version"] >= 3:
            distance = _read(archive, f"distance_{k}", (count,), np.float64)
            if not (distance > 0).all():
                raise ValueError(f"the distances of level {k} are not positive; save it again")
        lattice_grid = level["grid"] and grid(level)
        cells.append(Cells(centers, bounds, beams[0], beams[1], lattice_grid, distance))
    return cells


def _check_unit_norm(level: int, vectors: Any) -> None:
    if not np.allclose(np.linalg.norm(vectors, axis=1), 1):
        raise ValueError(f"a beam of level {level} does not have unit norm; save it again")


def _header(archive: zipfile.ZipFile) -> dict[str, Any]:
    try:
        header = json.loads(_read(archive, "header", (), np.bytes_).item())
    except ValueError:
        header = None
    if not isinstance(header, dict) or header.get("format") != FORMAT:
        raise ValueError(
            "it is not a sionna-hcb codebook; for raw vectors use Codebook.from_vectors"
        )
    if (version := _checks.integer("version", header["version"])) > VERSION:
        raise ValueError(
            f"its format version {version} is newer than {VERSION}; upgrade sionna-hcb"
        )
    return header


def _read(archive: zipfile.ZipFile, key: str, shape: tuple[int, ...], kind: type) -> np.ndarray:
    """One array, read only if its own header agrees with what the codebook needs."""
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
