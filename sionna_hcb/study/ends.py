"""What a study is given for each end of the link: an array, or codebooks."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TypeAlias, TypeGuard

import numpy as np

from sionna_hcb import _checks
from sionna_hcb._files import PathLike
from sionna_hcb.arrays.array import Array
from sionna_hcb.arrays.geometry import ArrayLike, as_array
from sionna_hcb.codebook.book import Codebook, load_codebook

BookOrFile: TypeAlias = Codebook | PathLike

# What a user may give as `tx` or `rx`, and what `checked_end` makes of it.
EndLike: TypeAlias = "ArrayLike | BookOrFile | Sequence[BookOrFile] | Mapping[str, BookOrFile]"
CheckedEnd: TypeAlias = Array | Codebook | dict[str, Codebook]


def checked_end(name: str, value: EndLike) -> CheckedEnd:
    """Return the array, the codebook, or the codebooks by their names. Files are loaded."""
    if _is_list_of_codebooks(value):
        if len(value) == 1:
            return _loaded(value[0])
        return _checked_codebooks(name, _by_names(value))
    if isinstance(value, Mapping):
        return _checked_codebooks(name, value)
    if _is_codebook(value):
        return _loaded(value)
    if isinstance(value, list | range | np.ndarray) and np.size(value) > 1:
        _checks.warn(
            f"{name}={list(value)} is read as one panel of rows × columns, not as several "
            "arrays; write a panel as a tuple, or as '4x8'"
        )
    return as_array(value, name)


def array_of(end: CheckedEnd) -> Array:
    """Return the whole array of an end. Several codebooks all have the same one."""
    first = next(iter(end.values())) if isinstance(end, dict) else end
    return as_array(first).whole


def books_of(*ends: CheckedEnd) -> list[Codebook]:
    """Return the codebooks that the user gave for these ends."""
    books: list[Codebook] = []
    for end in ends:
        if isinstance(end, dict):
            books.extend(end.values())
        elif isinstance(end, Codebook):
            books.append(end)
    return books


def _checked_codebooks(name: str, given: Mapping[str, BookOrFile]) -> dict[str, Codebook]:
    """Load named codebooks, and check that they are all for the same array."""
    if not given or not all(map(_is_codebook, given.values())):
        raise _checks.refuse(name, given, "give a codebook, or its file, under each name")
    books = {str(key): _loaded(each) for key, each in given.items()}
    distinct_arrays = {repr(book.geometry.whole.describe()) for book in books.values()}
    if len(distinct_arrays) > 1:
        arrays = {key: str(book.geometry.whole) for key, book in books.items()}
        raise _checks.refuse(name, arrays, "they share channels, so give them the same array")
    return books


def _loaded(book: BookOrFile) -> Codebook:
    return book if isinstance(book, Codebook) else load_codebook(book)


def _is_codebook(value: object) -> TypeGuard[BookOrFile]:
    """Return whether it is a codebook or looks like the path of one, unlike "4x8"."""
    if isinstance(value, str):
        return value.lower().endswith(".npz") or any(mark in value for mark in "/\\~")
    return isinstance(value, Codebook | os.PathLike)


def _is_list_of_codebooks(value: object) -> TypeGuard[Sequence[BookOrFile]]:
    return isinstance(value, list | tuple) and len(value) > 0 and all(map(_is_codebook, value))


def _by_names(books: Sequence[BookOrFile]) -> dict[str, BookOrFile]:
    """Return the codebooks under short names, or under their whole paths if two names clash."""
    names = [_short_name(book, place) for place, book in enumerate(books)]
    if len(set(names)) < len(names):
        names = [str(book) for book in books]
    return dict(zip(names, books, strict=True))


def _short_name(book: BookOrFile, place: int) -> str:
    """Return a name for the codebook at this place in a list."""
    if isinstance(book, Codebook):
        return f"codebook {place}"
    path = Path(book)
    # `sionna-hcb design` calls every file codebook.npz, so the folder tells those apart.
    if path.stem == "codebook" and path.parent.name:
        return path.parent.name
    return path.stem
