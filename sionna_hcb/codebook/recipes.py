"""Designing every beam of a tree: by symmetry for a uniform array, and cell by cell for others."""

import inspect
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from sionna_hcb import _checks
from sionna_hcb.arrays.array import Array
from sionna_hcb.arrays.directions import Sector
from sionna_hcb.arrays.geometry import Geometry
from sionna_hcb.arrays.steering import moved, steering
from sionna_hcb.codebook import partition
from sionna_hcb.codebook.cells import Grid, check_size
from sionna_hcb.design import any_array
from sionna_hcb.design.baselines import amcf
from sionna_hcb.design.codeword import Codeword, one_chain
from sionna_hcb.design.methods import IDEAL, PRACTICAL, Ideal, Practical


@dataclass(frozen=True)
class Recipe:
    """The two steps of a design, and the hardware of one beam."""

    ideal: Ideal
    practical: Practical | None
    chains: int
    num_bits: int
    seed: int

    def narrow(self, v: np.ndarray) -> Any:
        return v if self.practical is None else one_chain(v, self.num_bits)

    def wide(self, v: np.ndarray, **offered: Any) -> Any:
        if self.practical is None:
            return v
        result = _call(self.practical, v, self.chains, self.num_bits, seed=self.seed, **offered)
        if not isinstance(result, Codeword) or result.num_bits != self.num_bits:
            remedy = f"return a Codeword(phase_indices, f_bb, num_bits={self.num_bits})"
            raise _checks.refuse("practical(...)", result, remedy)
        return result


@dataclass(frozen=True)
class LatticeDesign:
    """The beams of equal cells over a span of Ω, from as few designs as symmetry allows."""

    recipe: Recipe
    geometry: Geometry
    span: np.ndarray

    def level(self, grid: Grid, cells: np.ndarray) -> list[Any]:
        recipe = self.recipe
        shape = self.geometry.shape
        widths = np.diff(self.span)[:, 0] / grid
        down, across = (self._axis(axis, grid[axis]) for axis in (0, 1))
        ideals = (np.kron(across[j], down[i]) for i, j in cells)
        if (widths * shape <= 2 + 1e-9).all():
            return list(map(recipe.narrow, ideals))
        if recipe.ideal not in IDEAL.values() or recipe.practical not in PRACTICAL.values():
            return [recipe.wide(v, shape=shape) for v in ideals]
        # Moving a beam by a multiple of 2/2^bits adds a whole number of lattice steps to each
        # phase, so cells that differ by such a move share one design.
        size = 2**recipe.num_bits
        designs = {}
        beams = []
        col, row = np.divmod(np.arange(self.geometry.num_elements), shape[0])
        whole, rest = np.divmod((cells * widths * size / 2).round(6), 1)
        for v, steps, residue in zip(ideals, whole.astype(int), rest.round(5), strict=True):
            if (key := tuple(residue)) not in designs:
                designs[key] = recipe.wide(v, shape=shape), steps
            base, first = designs[key]
            per_row, per_col = steps - first
            indices = (base.phase_indices + (per_row * row + per_col * col)[:, None]) % size
            beams.append(Codeword(indices, base.f_bb, recipe.num_bits))
        return beams

    def pattern_error(self, grid: Grid, cells: np.ndarray, beams: list[Codeword]) -> float:
        """How far the |G| of a level's first beam is from that of its ideal."""
        down, across = (self._axis(axis, grid[axis])[cells[0, axis]] for axis in (0, 1))
        pair = np.reshape([np.kron(across, down), beams[0].vector], (2, *self.geometry.shape[::-1]))
        ideal, built = np.abs(np.fft.fft2(pair, [4 * n for n in pair.shape[1:]], (1, 2), "ortho"))
        return float(np.linalg.norm(ideal - built))

    def _axis(self, axis: int, count: int) -> list[np.ndarray]:
        """The ideal beams along one axis, one for each of its cells."""
        num_ant = self.geometry.shape[axis]
        (start, stop) = self.span[axis]
        edges = start + (stop - start) * np.arange(count + 1) / count
        if (width := (stop - start) / count) * num_ant <= 2 + 1e-9:
            return list(steering(num_ant, (edges[:-1] + edges[1:]) / 2))
        if self.recipe.ideal not in IDEAL.values():
            lows = np.where(np.abs(edges[:-1]) > 1 - 1e-9, (edges[:-1] + 1) % 2 - 1, edges[:-1])
            return [self._design(num_ant, low, low + width) for low in lows]
        first = self._design(num_ant, -1, -1 + width)
        return [moved(first, start + 1 + (stop - start) * i / count) for i in range(count)]

    def _design(self, num_ant: int, low: float, high: float) -> np.ndarray:
        result = _call(self.recipe.ideal, num_ant, (float(low), float(high)), seed=self.recipe.seed)
        v = _checks.unit_vector("ideal(...)", result)
        if v.size != num_ant:
            raise _checks.refuse("ideal(...).shape", v.shape, f"return {num_ant} weights")
        return v


def irregular_levels(
    recipe: Recipe, array: Array, sector: Sector, branching: int, oversampling: int, align: bool
) -> list[list[Any]]:
    """Split the directions again and again into parts of as many beamwidths, and fill each."""
    points = array.survey(sector, 64)
    response = array.at(points)
    response = response / np.linalg.norm(response, axis=1, keepdims=True)
    shares = partition.beam_shares(response)
    rng = np.random.default_rng(recipe.seed)
    counts = partition.splits(points, shares, branching, oversampling)
    check_size(array, [min(math.prod(counts[: k + 1]), len(points)) for k in range(len(counts))])
    num_wide = len(partition.splits(points, shares, branching, 1)) - 1
    levels: list[list[Any]] = []
    cells = [np.arange(len(points))]
    for depth, count in enumerate(counts):
        parts = (partition.split(cell, count, points, response, shares, align) for cell in cells)
        cells = [part for each in parts for part in each]
        beams = []
        if levels and len(cells) == len(levels[-1]):  # the response is known no more finely
            break
        for cell in cells:
            if depth < num_wide:
                analog = recipe.ideal is amcf or (recipe.chains == 1 and bool(recipe.practical))
                beams.append(recipe.wide(any_array.wide_beam(response, shares, cell, rng, analog)))
            else:
                beams.append(recipe.narrow(any_array.steering_beam(response, shares, cell)))
        levels.append(beams)
    return levels


def dft_grid(recipe: Recipe, geometry: Geometry, oversampling: int) -> list[Any]:
    """The beams of TS 38.214, 5.2.2.2.1, in the order of Sionna's `grid_of_beams_dft`."""
    counts = [size * oversampling if size > 1 else 1 for size in geometry.shape]
    check_size(geometry, [math.prod(counts)])
    points = 2 * np.indices(counts).reshape(2, -1).T / counts
    return list(map(recipe.narrow, geometry.at(points)))


def _call(method: Callable[..., Any], *args: Any, **offered: Any) -> Any:
    """Call a method with those of the offered arguments that it has parameters for."""
    taken = inspect.signature(method).parameters
    return method(*args, **{name: value for name, value in offered.items() if name in taken})
