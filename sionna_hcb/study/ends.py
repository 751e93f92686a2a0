"""What a study is given for each end of the link: an array, or codebooks."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from sionna_hcb import _checks
from sionna_hcb.arrays.array import Array
from sionna_hcb.arrays.geometry import as_array
from sionna_hcb.codebook.book import Codebook, load_codebook


def checked_end(name: str, value: Any) -> Any:
    """An array, a codebook, or codebooks by their names."""
    if isinstance(value, list | tuple) and value and all(map(_is_codebook, value)):
        names = [_name(each, k) for k, each in enumerate(value)]
        names = names if len(set(names)) == len(names) else list(map(str, value))
        value = dict(zip(names, value, strict=True)) if len(value) > 1 else value[0]
    if not isinstance(value, Mapping):
        if isinstance(value, list | range | np.ndarray) and np.size(value) > 1:
            _checks.warn(
                f"{name}={list(value)} is read as one panel of rows × columns, not as several "
                "arrays; write a panel as a tuple, or as '4x8'"
            )
        if not _is_codebook(value):
            return as_array(value, name)
        return value if isinstance(value, Codebook) else load_codebook(value)
    if not value or not all(map(_is_codebook, value.values())):
        raise _checks.refuse(name, value, "give a codebook, or its file, under each name")
    books = {str(key): checked_end(name, each) for key, each in value.items()}
    if len({repr(book.geometry.whole.describe()) for book in books.values()}) > 1:
        arrays = {key: str(book.geometry.whole) for key, book in books.items()}
        raise _checks.refuse(name, arrays, "they share channels, so give them the same array")
    return books


def array_of(end: Any) -> Array:
    return as_array(next(iter(end.values())) if isinstance(end, dict) else end).whole


def books_of(*ends: Any) -> list[Codebook]:
    """Those that were given."""
    given = (each for end in ends for each in (end.values() if isinstance(end, dict) else [end]))
    return [each for each in given if isinstance(each, Codebook)]


def _is_codebook(value: Any) -> bool:
    if isinstance(value, str):
        return value.lower().endswith(".npz") or any(mark in value for mark in "/\\~")
    return isinstance(value, Codebook | os.PathLike)


def _name(value: Any, place: int) -> str:
    """`sionna-hcb design` calls every file codebook.npz, so the folder tells those apart."""
    if isinstance(value, Codebook):
        return f"codebook {place}"
    path = Path(value)
    return path.parent.name or path.stem if path.stem == "codebook" else path.stem
