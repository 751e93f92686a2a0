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
from typing import IO, Any, TypeAlias

import numpy as np

from sionna_hcb import _checks
from sionna_hcb.datasets.variables import NUMBER_KINDS, PART_NAMES, Index, Variable, of_entries

Hdf5Object: TypeAlias = Any  # a file, group, dataset or reference of h5py, which has no types

MATLAB_NUMBERS = ("double", "single", "int", "uint")  # how MATLAB's numeric classes begin

# How each format shows in the first bytes of a file.
HEAD_BYTES = 520
NPY_SIGNATURE = b"\x93NUMPY"
ZIP_SIGNATURE = b"PK"
HDF5_SIGNATURE = b"\x89HDF"
MAT73_HEADER_BYTES = 512  # of text, before the HDF5 content of a .mat file of version 7.3
MAT5_BYTE_ORDER = slice(126, 128)  # where a .mat file of version 5 has "IM" or "MI"


def variables(path: Path) -> dict[str, Variable]:
    """Return the numeric arrays in a file by their names. Its first bytes tell its format."""
    with readable(path), path.open("rb") as file:
        head = file.read(HEAD_BYTES)
        found: Mapping[str, Variable | None]
        if head.startswith(NPY_SIGNATURE):
            file.seek(0)
            found = {path.stem: _npy(file, lambda: path)}
        elif head.startswith(ZIP_SIGNATURE):
            found = _npz(path)
        elif head.startswith(HDF5_SIGNATURE) or head.startswith(HDF5_SIGNATURE, MAT73_HEADER_BYTES):
            found = _hdf5(path, transposed=head.startswith(b"MATLAB"))
        elif head[MAT5_BYTE_ORDER] in (b"IM", b"MI"):
            found = _mat5(path)
        else:
            raise ValueError("it is no .npy, .npz, .mat or HDF5 file")
    return {name: variable for name, variable in found.items() if variable}


@contextlib.contextmanager
def readable(path: Path) -> Iterator[None]:
    """Turn any error in reading this file into one that names it and says what to do."""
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
    """Return the array whose header an open .npy file holds, or None if it is not of numbers.

    `on_disk` returns the path from which its numbers are read later.
    """
    if np.lib.format.read_magic(file) == (1, 0):
        shape, _, dtype = np.lib.format.read_array_header_1_0(file)
    else:
        shape, _, dtype = np.lib.format.read_array_header_2_0(file)

    def read(index: Index) -> np.ndarray:
        # Mapped anew for each piece, so that the pages read so far do not add up.
        return np.array(np.load(on_disk(), mmap_mode="r", allow_pickle=False)[index])

    return Variable(shape, read) if dtype.kind in NUMBER_KINDS else None


def _npz(path: Path) -> dict[str, Variable | None]:
    """Return the arrays in a .npz archive, with None for those that are not of numbers."""
    found = {}
    with zipfile.ZipFile(path) as archive:
        names = [name for name in archive.namelist() if name.endswith(".npy")]
        for name in names:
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
        """Return the path of the copy, which is deleted together with this object."""
        if self._path is None:
            folder = tempfile.mkdtemp(prefix="sionna-hcb-")
            weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
            with zipfile.ZipFile(self._archive) as archive:
                if archive.getinfo(self._name).file_size > shutil.disk_usage(folder).free:
                    raise OSError(f"{self._name} does not fit into the temporary folder, TMPDIR")
                self._path = Path(archive.extract(self._name, folder))
        return self._path


def _mat5(path: Path) -> dict[str, Variable]:
    """Return the arrays in a .mat file of version 5.

    This version cannot be read in pieces, but MATLAB keeps its variables below 2 GB.
    """
    from scipy.io import loadmat, whosmat

    @cache
    def whole(name: str) -> np.ndarray:
        return loadmat(path, variable_names=[name], appendmat=False)[name]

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
    """Return the arrays in a .mat file of version 5, by loading all of it at once.

    Names that begin with "__" are the file's own bookkeeping.
    """
    from scipy.io import loadmat

    with warnings.catch_warnings(action="ignore"):  # SciPy gives all objects the same name
        loaded = loadmat(path, appendmat=False)
    found: dict[str, Variable] = {}
    for name, value in loaded.items():
        if not name.startswith("__"):
            found |= _under(name, _within_mat5(value))
    return found


def _within_mat5(value: object) -> dict[str, Variable]:
    """Return the arrays in a matrix, cell or struct, named by what follows its name in MATLAB."""
    # SciPy gives MATLAB's objects and function handles as subclasses of an array.
    if type(value) is not np.ndarray or not value.size:
        return {}
    if value.dtype.kind in NUMBER_KINDS:
        return {"": Variable.of(value)}
    entries = value.ravel(order="F")
    if value.dtype.names:
        structs = [
            _fields({field: _within_mat5(entry[field]) for field in value.dtype.names})
            for entry in entries
        ]
        return structs[0] if value.size == 1 else of_entries(structs, value.shape, "()")
    if value.dtype.kind == "O":  # a cell
        return of_entries([_within_mat5(entry) for entry in entries], value.shape, "{}")
    return {}


def _hdf5(path: Path, transposed: bool) -> dict[str, Variable]:
    """Return the arrays in an HDF5 file, which may be a .mat file of version 7.3.

    MATLAB stores complex numbers as pairs, cells as references, and the axes in reverse, which
    `transposed` undoes.
    """
    import h5py

    with h5py.File(path, "r") as file:
        found = _Hdf5Reader(path, file, transposed).within(file, parents=())
    return {name.removeprefix("."): variable for name, variable in found.items()}


class _Hdf5Reader:
    """A walk through an open HDF5 file, whose variables open it again when they are read.

    In each method, `parents` are the groups and cells through which an item was reached.
    """

    def __init__(self, path: Path, file: Hdf5Object, transposed: bool) -> None:
        self._path = path
        self._file = file
        self._transposed = transposed

    def within(self, item: Hdf5Object, parents: tuple[Hdf5Object, ...]) -> dict[str, Variable]:
        """Return the arrays in a group or dataset, named by what follows its name in MATLAB."""
        import h5py

        if item in parents:  # a group may hold a link to itself
            return {}
        matlab_class = np.array(item.attrs.get("MATLAB_class", "")).astype(str).item()
        if isinstance(item, h5py.Group):
            return self._within_group(item, parents)
        if not isinstance(item, h5py.Dataset) or item.external or "MATLAB_empty" in item.attrs:
            return {}
        if h5py.check_dtype(ref=item.dtype):  # a cell
            return of_entries(self._entries(item, parents), item.shape[::-1], "{}")

        fields = tuple(field.lower() for field in item.dtype.names or ())
        has_numbers = fields in PART_NAMES or item.dtype.kind in NUMBER_KINDS
        means_numbers = not matlab_class or matlab_class.startswith(MATLAB_NUMBERS)
        if not (has_numbers and item.shape and means_numbers):
            return {}
        shape = item.shape[::-1] if self._transposed else item.shape
        return {"": Variable(shape, partial(_read_hdf5, self._path, item.ref, self._transposed))}

    def _within_group(
        self, group: Hdf5Object, parents: tuple[Hdf5Object, ...]
    ) -> dict[str, Variable]:
        """Return the arrays in a group, which is one struct or an array of structs."""
        import h5py

        parents = (*parents, group)
        keys = [key for key in group if isinstance(group.get(key, getlink=True), h5py.HardLink)]
        fields = {key: group[key] for key in keys if not key.startswith("#")}
        if not fields or not all(map(_is_field_of_many, fields.values())):
            return _fields({key: self.within(item, parents) for key, item in fields.items()})

        # Each field lists its value in every struct. Regroup them into the fields of each struct.
        by_field = [self._entries(item, parents) for item in fields.values()]
        by_struct = zip(*by_field, strict=True)
        structs = [_fields(dict(zip(fields, values, strict=True))) for values in by_struct]
        return of_entries(structs, group[keys[0]].shape[::-1], "()")

    def _entries(
        self, references: Hdf5Object, parents: tuple[Hdf5Object, ...]
    ) -> list[dict[str, Variable]]:
        """Return the arrays behind each entry of a dataset of references."""
        parents = (*parents, references)
        return [
            self.within(self._file[reference], parents) if reference else {}
            for reference in np.ravel(references[()])
        ]


def _is_field_of_many(item: Hdf5Object) -> bool:
    """Whether an item is a field of an array of structs, whose references are not called a cell."""
    import h5py

    has_references = isinstance(item, h5py.Dataset) and h5py.check_dtype(ref=item.dtype)
    return bool(has_references) and "MATLAB_class" not in item.attrs


def _read_hdf5(path: Path, reference: Hdf5Object, transposed: bool, index: Index) -> np.ndarray:
    """Return a piece of a dataset, with pairs of fields joined into complex numbers."""
    import h5py

    stored_index = index[::-1] if transposed else index
    with h5py.File(path, "r") as file:
        values = file[reference][stored_index]
    if values.dtype.names:
        real, imag = values.dtype.names
        values = values[real] + 1j * values[imag]
    return np.asarray(values.T if transposed else values)


def _fields(fields: Mapping[str, Mapping[str, Variable]]) -> dict[str, Variable]:
    """Return the variables of a struct, from those of its fields."""
    found: dict[str, Variable] = {}
    for field, inner in fields.items():
        found |= _under(f".{field}", inner)
    return found


def _under(name: str, inner: Mapping[str, Variable]) -> dict[str, Variable]:
    """Return the variables with this name in front of their own."""
    return {name + rest: variable for rest, variable in inner.items()}
