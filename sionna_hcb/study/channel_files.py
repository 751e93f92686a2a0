"""The arrays in a .npy, .npz or .mat file, each readable in pieces. Nothing is ever unpickled."""

import contextlib
import shutil
import tempfile
import weakref
import zipfile
import zlib
from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from sionna_hcb import _checks

MATLAB_NUMBERS = ("double", "single", "int", "uint")


class Variable(NamedTuple):
    """An array of numbers, whose `read` takes a slice for each axis."""

    shape: tuple[int, ...]
    is_real: bool | None  # None until it is read
    read: Callable[[tuple[slice, ...]], np.ndarray]


def variables(path: Path) -> dict[str, Variable]:
    """By their names. The file's first bytes decide how it is read."""
    with readable(path), path.open("rb") as file:
        head = file.read(520)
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
            raise ValueError("it is no .npy, .npz or .mat file")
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

    def read(index: tuple[slice, ...]) -> np.ndarray:
        # Mapped anew for each piece, so that the pages read so far do not add up.
        return np.array(np.load(on_disk(), mmap_mode="r", allow_pickle=False)[index])

    return Variable(shape, dtype.kind != "c", read) if dtype.kind in "iufc" else None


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
        self._archive, self._name = archive, name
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


def _mat5(path: Path) -> dict[str, Variable | None]:
    """This version cannot be read in pieces, but MATLAB keeps its variables below 2 GB."""
    from scipy.io import loadmat, whosmat

    whole = cache(lambda name: loadmat(path, variable_names=[name], appendmat=False)[name])

    def read(name: str, index: tuple[slice, ...]) -> np.ndarray:
        return np.asarray(whole(name)[index])

    return {
        name: Variable(shape, None, partial(read, name))
        for name, shape, kind in whosmat(path, appendmat=False)
        if kind.startswith(MATLAB_NUMBERS)
    }


def _hdf5(path: Path, transposed: bool) -> dict[str, Variable | None]:
    """Version 7.3 stores the axes in reverse, and complex numbers as pairs."""
    import h5py

    found: dict[str, Variable | None] = {}
    step = -1 if transposed else 1

    def read(name: str, index: tuple[slice, ...]) -> np.ndarray:
        with h5py.File(path, "r") as file:
            values = file[name][index[::step]]
        values = values["real"] + 1j * values["imag"] if values.dtype.names else values
        return np.asarray(values.T if transposed else values)

    def visit(name: str, item: Any) -> None:
        if not isinstance(item, h5py.Dataset) or name.startswith("#") or item.external:
            return
        kind = np.array(item.attrs.get("MATLAB_class", "double")).astype(str).item()
        is_complex = item.dtype.names == ("real", "imag") or item.dtype.kind == "c"
        if kind.startswith(MATLAB_NUMBERS) and (is_complex or item.dtype.kind in "iuf"):
            found[name] = Variable(item.shape[::step], not is_complex, partial(read, name))

    with h5py.File(path, "r") as file:
        file.visititems(visit)
    return found
