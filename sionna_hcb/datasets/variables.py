"""Arrays of numbers that are read in pieces, and those that are put together from several."""

import itertools
import math
import re
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

Index = tuple[slice, ...]  # a slice for each axis

NUMBER_KINDS = "iufc"  # NumPy's kinds of integer, real and complex numbers
# The words by which names tell a real part and an imaginary part.
PART_NAMES = (("real", "imaginary"), ("real", "imag"), ("re", "im"), ("r", "i"), ("i", "q"))
FEW_ENTRIES = 8  # a cell with at most so many entries also offers each as a variable


class Variable(NamedTuple):
    """An array of numbers that is read in pieces.

    Attributes:
        shape: the shape of the whole array.
        read: takes a slice for each axis, and returns those numbers.
        cell_axes: how many of the first axes run over the entries of a MATLAB cell.
        is_joined: whether its real and imaginary parts were saved as two variables.
    """

    shape: tuple[int, ...]
    read: Callable[[Index], np.ndarray]
    cell_axes: int = 0
    is_joined: bool = False

    @classmethod
    def of(cls, values: np.ndarray) -> "Variable":
        """Return the variable of an array in memory."""
        return cls(values.shape, values.__getitem__)

    @property
    def is_real(self) -> bool:
        """Whether its numbers have a real type, which is learnt by reading the first."""
        first_entry = tuple(slice(1) for _ in self.shape)
        return np.isrealobj(self.read(first_entry))


def of_entries(
    entries: Sequence[Mapping[str, Variable]], shape: Sequence[int], brackets: str
) -> dict[str, Variable]:
    """Return the variables of a MATLAB cell or array of structs, from those of its entries.

    What all entries hold in one shape is stacked, under a name such as "{:}.H". The entries are in
    MATLAB's order, and `brackets` is "{}" or "()".
    """
    opening = brackets[0]
    closing = brackets[1]
    grid = [size for size in shape if size > 1]
    found = {}
    if grid and entries:
        for name, first in entries[0].items():
            if all(name in entry and entry[name].shape == first.shape for entry in entries):
                stacked = _stacked([entry[name] for entry in entries], grid)
                found[f"{opening}:{closing}{name}"] = stacked
    if len(entries) <= FEW_ENTRIES or not found:
        for number, entry in enumerate(entries, 1):
            found |= {f"{opening}{number}{closing}{name}": each for name, each in entry.items()}
    return found


def _stacked(entries: Sequence[Variable], grid: Sequence[int]) -> Variable:
    """Return variables of one shape as one, [*grid, *shape]. They come in MATLAB's order."""
    entry_at = np.arange(len(entries)).reshape(grid, order="F")

    def read(index: Index) -> np.ndarray:
        chosen = entry_at[index[: len(grid)]]
        within_entry = index[len(grid) :]
        values = np.stack([entries[k].read(within_entry) for k in chosen.ravel().tolist()])
        return values.reshape(chosen.shape + values.shape[1:])  # [entries, ...] -> [*grid, ...]

    first = entries[0]
    return Variable((*grid, *first.shape), read, cell_axes=len(grid) + first.cell_axes)


def joined(real: Variable, imag: Variable) -> Variable:
    """Return the complex variable that has these two as its parts."""

    def read(index: Index) -> np.ndarray:
        values = np.array(real.read(index), complex)
        values.imag = imag.read(index)
        return values

    return real._replace(read=read, is_joined=True)


def unfolded(variable: Variable, sizes: Sequence[Sequence[int]]) -> Variable:
    """Return the variable with each axis split into these sizes, the last counting fastest."""

    def read(index: Index) -> np.ndarray:
        # Within a stored axis, only a range of the outermost new axis is in one piece. So the inner
        # ones are read whole, and are sliced afterwards.
        slices = iter(index)
        to_read = []
        unfolded_shape = []
        to_keep = []
        for outer, *inner in sizes:
            start, stop, _ = next(slices).indices(outer)
            stride = math.prod(inner)
            to_read.append(slice(start * stride, stop * stride))
            unfolded_shape += [stop - start, *inner]
            to_keep.append(slice(None))
            to_keep += [next(slices) for _ in inner]
        values = variable.read(tuple(to_read)).reshape(unfolded_shape)
        return values[tuple(to_keep)]

    shape = tuple(size for axis in sizes for size in axis)
    return variable._replace(shape=shape, read=read)


def with_parts_joined(found: Mapping[str, Variable]) -> dict[str, Variable]:
    """Return the variables, with one such as "h_real,h_imag" for each two named as its parts."""
    result = dict(found)
    by_spelling = {name.lower(): name for name in found}
    for name, (real_word, imag_word) in itertools.product(found, PART_NAMES):
        spelling = name.lower()
        for word in re.finditer(real_word, spelling):
            imag_spelling = spelling[: word.start()] + imag_word + spelling[word.end() :]
            other = by_spelling.get(imag_spelling)
            if name in result and other in result and are_parts(found[name], found[other]):
                result[f"{name},{other}"] = joined(result.pop(name), result.pop(other))
    return result


def are_parts(one: Variable, other: Variable) -> bool:
    """Whether two variables could be the real and the imaginary part of one."""
    return one.shape == other.shape and one.is_real and other.is_real
