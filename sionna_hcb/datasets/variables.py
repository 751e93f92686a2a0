"""Arrays of numbers that are read in pieces, and those that are put together from several."""

import itertools
import math
import re
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

Index = tuple[slice, ...]

PART_NAMES = (("real", "imaginary"), ("real", "imag"), ("re", "im"), ("r", "i"), ("i", "q"))
FEW_ENTRIES = 8  # of a cell, that can also be chosen one by one


class Variable(NamedTuple):
    """An array of numbers, whose `read` takes a slice for each axis."""

    shape: tuple[int, ...]
    read: Callable[[Index], np.ndarray]
    cell_axes: int = 0  # the first axes, that run over the entries of a cell
    is_joined: bool = False  # its real and imaginary parts were saved as two variables

    @classmethod
    def of(cls, values: np.ndarray) -> "Variable":
        return cls(values.shape, values.__getitem__)

    @property
    def is_real(self) -> bool:
        return np.isrealobj(self.read((slice(1),) * len(self.shape)))


def of_entries(
    entries: Sequence[Mapping[str, Variable]], shape: Sequence[int], brackets: str
) -> dict[str, Variable]:
    """The variables of a MATLAB cell or array of structs, from those of its entries.

    What all entries hold in one shape is stacked, under a name such as "{:}.H". The entries are in
    MATLAB's order, and `brackets` is "{}" or "()".
    """
    opening = brackets[0]
    closing = brackets[1]
    grid = [size for size in shape if size > 1]
    found = {}
    for name, first in entries[0].items() if grid and entries else ():
        if all(name in entry and entry[name].shape == first.shape for entry in entries):
            found[f"{opening}:{closing}{name}"] = _stacked([entry[name] for entry in entries], grid)
    if len(entries) <= FEW_ENTRIES or not found:
        for number, entry in enumerate(entries, 1):
            found |= {f"{opening}{number}{closing}{name}": each for name, each in entry.items()}
    return found


def _stacked(entries: Sequence[Variable], grid: Sequence[int]) -> Variable:
    places = np.arange(len(entries)).reshape(grid, order="F")

    def read(index: Index) -> np.ndarray:
        chosen = places[index[: len(grid)]]
        values = np.stack([entries[k].read(index[len(grid) :]) for k in chosen.ravel().tolist()])
        return values.reshape(chosen.shape + values.shape[1:])

    return Variable((*grid, *entries[0].shape), read, len(grid) + entries[0].cell_axes)


def joined(real: Variable, imag: Variable) -> Variable:
    def read(index: Index) -> np.ndarray:
        values = np.array(real.read(index), complex)
        values.imag = imag.read(index)
        return values

    return real._replace(read=read, is_joined=True)


def unfolded(variable: Variable, sizes: Sequence[Sequence[int]]) -> Variable:
    """Return the variable with each axis split into these sizes, the last counting fastest."""

    def read(index: Index) -> np.ndarray:
        slices = iter(index)
        stored = []
        shape = []
        within = []
        for outer, *inner in sizes:
            start, stop, _ = next(slices).indices(outer)
            stored.append(slice(start * math.prod(inner), stop * math.prod(inner)))
            shape += [stop - start, *inner]
            within += [slice(None), *(next(slices) for _ in inner)]
        return variable.read(tuple(stored)).reshape(shape)[tuple(within)]

    return variable._replace(shape=tuple(itertools.chain(*sizes)), read=read)


def with_parts_joined(found: Mapping[str, Variable]) -> dict[str, Variable]:
    """With "h_real,h_imag" in place of each two variables that are named as parts of one."""
    result = dict(found)
    by_spelling = {name.lower(): name for name in found}
    for name, (real_word, imag_word) in itertools.product(found, PART_NAMES):
        for word in re.finditer(real_word, spelt := name.lower()):
            other = by_spelling.get(spelt[: word.start()] + imag_word + spelt[word.end() :])
            if name in result and other in result and are_parts(found[name], found[other]):
                result[f"{name},{other}"] = joined(result.pop(name), result.pop(other))
    return result


def are_parts(one: Variable, other: Variable) -> bool:
    return one.shape == other.shape and one.is_real and other.is_real
