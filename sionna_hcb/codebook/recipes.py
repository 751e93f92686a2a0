"""Designing every beam of a tree: by symmetry for a uniform array, and cell by cell for others."""

import inspect
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from sionna_hcb import _checks
from sionna_hcb.arrays.array import FINE_DENSITY, Array, unit_rows
from sionna_hcb.arrays.directions import Sector
from sionna_hcb.arrays.geometry import Geometry
from sionna_hcb.arrays.steering import moved, steering
from sionna_hcb.codebook import partition
from sionna_hcb.codebook.cells import Grid, check_size, widths_of
from sionna_hcb.codebook.relations import wrapped
from sionna_hcb.design import any_array
from sionna_hcb.design.baselines import amcf
from sionna_hcb.design.codeword import Beam, Codeword, one_chain
from sionna_hcb.design.methods import IDEAL, PRACTICAL, Ideal, Practical


@dataclass(frozen=True)
class Recipe:
    """The two steps of a design, and the hardware of one beam.

    Attributes:
        ideal: the step that designs a wide beam, or None for a grid of DFT beams, which has none.
        practical: the step that fits it to the hardware, or None to keep the ideal beams.
        chains: the RF chains that one wide beam may use.
        num_bits: the resolution of the phase shifters.
        seed: what both steps get, if they take one.
    """

    ideal: Ideal | None
    practical: Practical | None
    chains: int
    num_bits: int
    seed: int

    def narrow(self, v: np.ndarray) -> Beam:
        """Return a steering beam as one RF chain makes it, or as it is if beams stay ideal."""
        return v if self.practical is None else one_chain(v, self.num_bits)

    def wide(self, v: np.ndarray, **offered: object) -> Beam:
        """Return a wide beam as the hardware makes it, or as it is if beams stay ideal."""
        return v if self.practical is None else self.realised(v, **offered)

    def realised(self, v: np.ndarray, **offered: object) -> Codeword:
        """Run the practical step, with those of the `offered` arguments that it takes."""
        assert self.practical is not None
        result = _call(self.practical, v, self.chains, self.num_bits, seed=self.seed, **offered)
        if not isinstance(result, Codeword) or result.num_bits != self.num_bits:
            remedy = f"return a Codeword(phase_indices, f_bb, num_bits={self.num_bits})"
            raise _checks.refuse("practical(...)", result, remedy)
        return result


@dataclass(frozen=True)
class LatticeDesign:
    """The beams of equal cells over a span of Ω, from as few designs as symmetry allows.

    Attributes:
        recipe: how one beam is designed.
        geometry: the uniform array.
        span: [2, 2], the (low, high) of Ω to cover, down and across.
    """

    recipe: Recipe
    geometry: Geometry
    span: np.ndarray

    def level(self, grid: Grid, cells: np.ndarray) -> list[Beam]:
        """Return the beams for the cells [num_beams, 2] at these (down, across) of a grid."""
        recipe = self.recipe
        shape = self.geometry.shape
        widths = widths_of(self.span) / grid
        down = self._axis(0, grid[0])
        across = self._axis(1, grid[1])
        ideals = (np.kron(across[col], down[row]) for row, col in cells)
        if _is_narrow(widths, shape):
            return [recipe.narrow(v) for v in ideals]
        has_built_in_steps = (
            recipe.ideal in IDEAL.values() and recipe.practical in PRACTICAL.values()
        )
        if not has_built_in_steps:
            return [recipe.wide(v, shape=shape) for v in ideals]
        return self._from_shared_designs(ideals, cells * widths)

    def _from_shared_designs(self, ideals: Iterable[np.ndarray], shifts: np.ndarray) -> list[Beam]:
        """Return the codewords of ideal beams that are one beam, moved by `shifts` [beams, 2] in Ω.

        Moving a beam by a multiple of 2/2^bits adds a whole number of the phase shifters' steps to
        each phase, so beams that differ by such a move share one design.
        """
        num_bits = self.recipe.num_bits
        num_phases = 2**num_bits
        col, row = np.divmod(np.arange(self.geometry.num_elements), self.geometry.rows)
        # The phase step from antenna to antenna that each shift adds, in the shifters' steps.
        whole_steps, fractions = np.divmod((shifts * num_phases / 2).round(6), 1)
        whole_steps = whole_steps.astype(int)
        fractions = fractions.round(5)

        designs = {}  # for each fraction, its first codeword and that one's whole steps
        beams: list[Beam] = []
        for beam, v in enumerate(ideals):
            fraction = tuple(fractions[beam])
            if fraction not in designs:
                codeword = self.recipe.realised(v, shape=self.geometry.shape)
                designs[fraction] = codeword, whole_steps[beam]
            base, base_steps = designs[fraction]
            per_row, per_col = whole_steps[beam] - base_steps
            added = per_row * row + per_col * col  # [num_elements]
            indices = (base.phase_indices + added[:, None]) % num_phases
            beams.append(Codeword(indices, base.f_bb, num_bits))
        return beams

    def pattern_error(self, grid: Grid, cells: np.ndarray, beams: list[Beam]) -> float:
        """Return how far the `|G|` of a level's first codeword is from that of its ideal beam."""
        codeword = beams[0]
        assert isinstance(codeword, Codeword)
        row, col = cells[0]
        down = self._axis(0, grid[0])[row]
        across = self._axis(1, grid[1])[col]
        difference = self._pattern(np.kron(across, down)) - self._pattern(codeword.vector)
        return float(np.linalg.norm(difference))

    def _pattern(self, vector: np.ndarray) -> np.ndarray:
        """Return `|G|` at four points for each beamwidth and axis, with the norm of the vector."""
        rows, cols = self.geometry.shape
        return np.abs(np.fft.fft2(vector.reshape(cols, rows), (4 * cols, 4 * rows), norm="ortho"))

    def _axis(self, axis: int, count: int) -> list[np.ndarray]:
        """Return the ideal beams down (axis 0) or across (1), one for each of `count` cells."""
        num_ant = self.geometry.shape[axis]
        start, stop = self.span[axis]
        width = (stop - start) / count
        edges = start + (stop - start) * np.arange(count + 1) / count
        lows = edges[:-1]
        highs = edges[1:]
        if _is_narrow(width, num_ant):
            return list(steering(num_ant, (lows + highs) / 2))
        if self.recipe.ideal not in IDEAL.values():
            # A user's own method is called for every cell, with its low end wrapped into [-1, 1).
            lows = np.where(np.abs(lows) > 1 - 1e-9, wrapped(lows), lows)
            return [self._design(num_ant, low, low + width) for low in lows]
        first = self._design(num_ant, -1, -1 + width)
        return [moved(first, start + 1 + (stop - start) * i / count) for i in range(count)]

    def _design(self, num_ant: int, low: float, high: float) -> np.ndarray:
        """Run the ideal step for an interval of Ω, and return its checked weights [num_ant]."""
        assert self.recipe.ideal is not None
        result = _call(self.recipe.ideal, num_ant, (float(low), float(high)), seed=self.recipe.seed)
        v = _checks.unit_vector("ideal(...)", result)
        if v.size != num_ant:
            raise _checks.refuse("ideal(...).shape", v.shape, f"return {num_ant} weights")
        return v


def _is_narrow(width: np.ndarray | float, num_ant: tuple[int, int] | int) -> bool:
    """Return whether a cell is no wider than the beamwidth 2/num_ant, on one axis or on both."""
    return bool(np.all(np.multiply(width, num_ant) <= 2 + 1e-9))


def irregular_levels(
    recipe: Recipe, array: Array, sector: Sector, branching: int, oversampling: int, align: bool
) -> list[list[Beam]]:
    """Return the beams of each level for an array without symmetry.

    The directions are split again and again into cells of as many beamwidths, and each cell gets
    a design of its own. With `align`, the cuts keep away from broadside.
    """
    points = array.survey(sector, FINE_DENSITY)
    response = unit_rows(array.at(points))
    shares = partition.beam_shares(response)
    rng = np.random.default_rng(recipe.seed)
    splits = partition.splits(points, shares, branching, oversampling)
    check_size(array, [min(math.prod(splits[: k + 1]), len(points)) for k in range(len(splits))])
    num_wide_levels = len(partition.splits(points, shares, branching, oversampling=1)) - 1
    is_analog = recipe.ideal is amcf or (recipe.chains == 1 and bool(recipe.practical))

    def beam_for(cell: np.ndarray, level: int) -> Beam:
        if level < num_wide_levels:
            return recipe.wide(any_array.wide_beam(response, shares, cell, rng, is_analog))
        return recipe.narrow(any_array.steering_beam(response, shares, cell))

    levels: list[list[Beam]] = []
    cells = [np.arange(len(points))]
    for level, count in enumerate(splits):
        parents = cells
        cells = []
        for parent in parents:
            cells += partition.split(parent, count, points, response, shares, align)
        if levels and len(cells) == len(parents):  # the response is known no more finely
            break
        levels.append([beam_for(cell, level) for cell in cells])
    return levels


def dft_grid(recipe: Recipe, geometry: Geometry, oversampling: int) -> list[Beam]:
    """Return the beams of TS 38.214, 5.2.2.2.1, in the order of Sionna's `grid_of_beams_dft`."""
    counts = [size * oversampling if size > 1 else 1 for size in geometry.shape]
    check_size(geometry, [math.prod(counts)])
    positions = np.indices(counts).reshape(2, -1).T  # [num_beams, 2]; `across` runs fastest
    points = 2 * positions / counts
    return [recipe.narrow(v) for v in geometry.at(points)]


def _call(method: Callable[..., object], *args: object, **offered: object) -> object:
    """Call a method with those of the offered arguments that it has parameters for."""
    taken = inspect.signature(method).parameters
    return method(*args, **{name: value for name, value in offered.items() if name in taken})
