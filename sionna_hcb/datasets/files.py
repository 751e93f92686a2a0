"""The arrays in a .npy, .npz, .mat or HDF5 file, readable in pieces. Nothing is unpickled."""

import contextlib
import shutil
import tempfile
import warnings
import weakref
import zipfile
import zlib
from collections.abc import Callable, Iterator, Mapping
from functools import cache, partial
from pathlib import Path
from typing import IO, Any

import numpy as np

from sionna_hcb import _checks
from sionna_hcb.datasets.variables import PART_NAMES, Index, Variable, of_entries

MATLAB_NUMBERS = ("double", "single", "int", "uint")


def variables(path: Path) -> dict[str, Variable]:
    """By their names. The file's first bytes decide how it is read."""
    with readable(path), path.open("rb") as file:
        head = file.read(520)
        found: Mapping[str, Variable | None]
        if head.startswith(b"\x93NUMPY"):
            file.seek(0)
            found = {path.stem: _npy(file, lambda: path)}
        elif head.startswith(b"PK"):
            found = _npz(path)
        elif b"\x89HDF" in (head[:4], head[512:516]):
            found = _hdf5(path, transposed=head.startswith(b"MATLAB"))
        elif head[126:128] in (b"IM", b"MI"):
            found = _mat5(path)
        else:
            raise ValueError("it is no .npy, .npz, .mat or HDF5 file")
    return {name: variable for name, variable in found.items() if variable}


@contextlib.contextmanager
def readable(path: Path) -> Iterator[None]:
    from scipy.io.matlab import MatReadError

    try:
        yield
    except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
        raise _checks.refuse("channel", path, f"{error.strerror}; check the path") from None
    except (ValueError, TypeError, IndexError, EOFError, OSError, RuntimeError, KeyError) as error:
        raise _unreadable(path, error) from None
    except (zipfile.BadZipFile, zlib.error, MatReadError) as error:
        raise _unreadable(path, error) from None


def _unreadable(path: Path, error: Exception) -> ValueError:
    return _checks.refuse("channel", path, f"it cannot be read ({error}); copy or save it again")


def _npy(file: IO[bytes], on_disk: Callable[[], Path]) -> Variable | None:
    old = np.lib.format.read_magic(file) == (1, 0)
    header = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
    shape, _, dtype = header(file)

    def read(index: Index) -> np.ndarray:
        # Mapped anew for each piece, so that the pages read so far do not add up.
        return np.array(np.load(on_disk(), mmap_mode="r", allow_pickle=False)[index])

    return Variable(shape, read) if dtype.kind in "iufc" else None


def _npz(path: Path) -> dict[str, Variable | None]:
    found = {}
    with zipfile.ZipFile(path) as archive:
        for name in (name for name in archive.namelist() if name.endswith(".npy")):
            with archive.open(name) as member:
                found[name.removesuffix(".npy")] = _npy(member, _Unpacked(path, name))
    return found


class _Unpacked:
    """A member of an archive, copied on first use to a temporary file, in which one can seek."""

    def __init__(self, archive: Path, name: str) -> None:
        self._archive = archive
        self._name = name
        self._path: Path | None = None

    def __call__(self) -> Path:
        if self._path is None:
            folder = tempfile.mkdtemp(prefix="sionna-hcb-")
            weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
            with zipfile.ZipFile(self._archive) as archive:
                if archive.getinfo(self._name).file_size > shutil.disk_usage(folder).free:
                    raise OSError(f"{self._name} does not fit into the temporary folder, TMPDIR")
                self._path = Path(archive.extract(self._name, folder))
        return self._path


def _mat5(path: Path) -> dict[str, Variable]:
    """This version cannot be read in pieces, but MATLAB keeps its variables below 2 GB."""
    from scipy.io import loadmat, whosmat

    whole = cache(lambda name: loadmat(path, variable_names=[name], appendmat=False)[name])

    def read(name: str, index: Index) -> np.ndarray:
        return np.asarray(whole(name)[index])

    try:
        listed = whosmat(path, appendmat=False)
    except TypeError:  # SciPy cannot list a MATLAB object, such as a string or a table
        return _whole_mat5(path)
    found = {}
    for name, shape, kind in listed:
        if kind.startswith(MATLAB_NUMBERS) and not name.startswith("__"):
            found[name] = Variable(shape, partial(read, name))
        elif kind in ("struct", "cell"):
            found |= _under(name, _within_mat5(whole(name)))
    return found


def _whole_mat5(path: Path) -> dict[str, Variable]:
    """Load every variable. Those whose names begin with "__" are the file's own bookkeeping."""
    from scipy.io import loadmat

    with warnings.catch_warnings(action="ignore"):  # SciPy gives all objects the same name
        loaded = loadmat(path, appendmat=False)
    found: dict[str, Variable] = {}
    for name, value in loaded.items():
        if not name.startswith("__"):
            found |= _under(name, _within_mat5(value))
    return found


def _within_mat5(value: Any) -> dict[str, Variable]:
    """The numbers in a matrix, cell or struct, by what follows its name in MATLAB."""
    # SciPy gives MATLAB's objects and function handles as subclasses of an array.
    if type(value) is not np.ndarray or not value.size:
        return {}
    if value.dtype.kind in "iufc":
        return {"": Variable.of(value)}
    entries = value.ravel(order="F")
    if value.dtype.names:
        structs = [
            _fields({field: _within_mat5(entry[field]) for field in value.dtype.names})
            for entry in entries
        ]
        return structs[0] if value.size == 1 else of_entries(structs, value.shape, "()")
    is_cell = value.dtype.kind == "O"
    return of_entries(list(map(_within_mat5, entries)), value.shape, "{}") if is_cell else {}


def _hdf5(path: Path, transposed: bool) -> dict[str, Variable]:
    """Version 7.3 stores the axes in reverse, complex numbers as pairs, and cells as references."""
    import h5py

    step = -1 if transposed else 1

    def read(reference: Any, index: Index) -> np.ndarray:
        with h5py.File(path, "r") as file:
            values = file[reference][index[::step]]
        if fields := values.dtype.names:
            values = values[fields[0]] + 1j * values[fields[1]]
        return np.asarray(values.T if transposed else values)

    def is_field_of_many(item: Any) -> bool:
        """An array of structs keeps each field as references that are not called a cell."""
        refers = isinstance(item, h5py.Dataset) and h5py.check_dtype(ref=item.dtype)
        return bool(refers) and "MATLAB_class" not in item.attrs

    def entries(item: Any, outer: tuple[Any, ...]) -> list[dict[str, Variable]]:
        return [within(file[each], (*outer, item)) if each else {} for each in np.ravel(item[()])]

    def within(item: Any, outer: tuple[Any, ...]) -> dict[str, Variable]:
        if item in outer:  # a group may hold a link to itself
            return {}
        kind = np.array(item.attrs.get("MATLAB_class", "")).astype(str).item()
        if isinstance(item, h5py.Group):
            own = [key for key in item if isinstance(item.get(key, getlink=True), h5py.HardLink)]
            fields = {key: item[key] for key in own if not key.startswith("#")}
            if not fields or not all(map(is_field_of_many, fields.values())):
                return _fields({key: within(each, (*outer, item)) for key, each in fields.items()})
            columns = zip(*(entries(each, (*outer, item)) for each in fields.values()), strict=True)
            structs = [_fields(dict(zip(fields, each, strict=True))) for each in columns]
            return of_entries(structs, item[own[0]].shape[::-1], "()")
        if not isinstance(item, h5py.Dataset) or item.external or "MATLAB_empty" in item.attrs:
            return {}
        if h5py.check_dtype(ref=item.dtype):
            return of_entries(entries(item, outer), item.shape[::-1], "{}")
        parts = tuple(field.lower() for field in item.dtype.names or ())
        is_number = parts in PART_NAMES or item.dtype.kind in "iufc"
        if is_number and item.shape and (not kind or kind.startswith(MATLAB_NUMBERS)):
            return {"": Variable(item.shape[::step], partial(read, item.ref))}
        return {}

    with h5py.File(path, "r") as file:
        return {name.removeprefix("."): each for name, each in within(file, ()).items()}


def _fields(fields: Mapping[str, Mapping[str, Variable]]) -> dict[str, Variable]:
    """The variables of a struct, from those of its fields."""
    found: dict[str, Variable] = {}
    for field, inner in fields.items():
        found |= _under(f".{field}", inner)
    return found


def _under(name: str, inner: Mapping[str, Variable]) -> dict[str, Variable]:
    return {name + rest: variable for rest, variable in inner.items()}
