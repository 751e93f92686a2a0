"""Designing every beam of a tree, with as few runs of the design methods as symmetry allows."""

import inspect
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sionna_hcb import _checks
from sionna_hcb.arrays.geometry import ArrayLike, Geometry, as_geometry
from sionna_hcb.arrays.steering import moved, steering
from sionna_hcb.codebook.book import Codebook
from sionna_hcb.codebook.cells import Grid, cell_bounds, cell_positions, check_grids, tree_grids
from sionna_hcb.design.codeword import Codeword, one_chain
from sionna_hcb.design.methods import IDEAL, PRACTICAL, Ideal, Practical

# Baselines that their authors build from other hardware than a few chains of phase shifters.
OWN_HARDWARE = {
    "bmw-ss": "switches antennas off",
    "deact": "switches antennas off",
    "ps-dft": "takes an RF chain for each DFT beam",
}
FAIR_PATTERN_ERROR = 0.15  # root mean square, of |G| at unit mean power


def design_codebook(
    array: ArrayLike,
    ideal: str | Ideal = "ps-icd",
    practical: str | Practical | None = "fs-altmin",
    *,
    num_rf_chains: int = 4,
    num_bits: int = 6,
    branching: int = 2,
    seed: int = 0,
) -> Codebook:
    """Design a hierarchical codebook in the paper's two steps.

    The last level holds steering beams, each on one RF chain. The levels above it are designed.

    Args:
        array: an int (a row of antennas), (rows, cols), or a Sionna `PanelArray`,
            `AntennaArray` or `rt.PlanarArray`.
        ideal: "ps-icd", "flat-top", "ls-icd", "ps-dft", "bmw-ss", "deact", or your own
            `f(num_ant, (low, high)) -> vector`.
        practical: "fs-altmin", "exact-altmin", "pattern-fit", "omp", "residual-omp", your own
            `f(v, num_rf_chains, num_bits) -> Codeword`, or None to keep the ideal beams.
            Your own functions are called for every beam, and also get `seed` and the array's
            `shape` if they have parameters of those names.
        num_rf_chains: RF chains of each sub-array; at most one per element is used.
        num_bits: the resolution of the phase shifters, 1 to 10.
        branching: the paper's M, the parts into which a level splits each axis of a beam.
        seed: the same seed gives the same codebook.

    >>> [level.num_beams for level in design_codebook(8).levels]
    [2, 4, 8]
    """
    geometry = as_geometry(array)
    branching = _checks.integer("branching", branching, 2, _checks.MAX_ANT)
    grids = tree_grids(geometry, branching)
    check_grids(geometry, grids)
    ideal_name, ideal = _resolve("ideal", ideal, IDEAL)
    practical_name, practical = _resolve("practical", practical, {**PRACTICAL, "none": None})
    chains = min(_checks.num_rf_chains(num_rf_chains), geometry.num_elements)
    recipe = _Recipe(
        geometry, ideal, practical, chains, _checks.num_bits(num_bits), _checks.seed(seed)
    )
    if practical is not None and recipe.num_bits == 1 and geometry.num_elements > 1:
        warnings.warn(
            "num_bits=1 gives every one-chain beam an equal lobe at -Ω, so a search cannot tell "
            "a direction from its mirror image; use 2 bits or more",
            stacklevel=2,
        )
    beams = [recipe.level(*parts) for parts in zip(grids, cell_positions(grids), strict=True)]
    if ideal_name in OWN_HARDWARE and practical is not None:
        error = max(map(recipe.pattern_error, grids[:-1], beams), default=0)
        if error > FAIR_PATTERN_ERROR:
            warnings.warn(
                f"{ideal_name} {OWN_HARDWARE[ideal_name]}, which {practical_name} with {chains} RF "
                f"chains and {recipe.num_bits} bits cannot imitate: its patterns are {error:.0%} "
                "off. For a fair baseline give practical=None (--practical none)",
                stacklevel=2,
            )
    settings = {
        "ideal": ideal_name,
        "practical": practical_name,
        "branching": branching,
        "seed": recipe.seed,
    }
    return Codebook(geometry, grids, beams, chains, settings)


def _resolve(name: str, method: Any, table: Mapping[str, Any]) -> tuple[str, Any]:
    if not callable(method):
        key = _checks.choice(name, method, table)
        return key, table[key]
    known = [key for key, function in table.items() if function is method]
    return (known[0] if known else f"own: {getattr(method, '__name__', 'function')}"), method


def _call(method: Callable[..., Any], *args: Any, **offered: Any) -> Any:
    """Call a method with those of the offered arguments that it has parameters for."""
    taken = inspect.signature(method).parameters
    return method(*args, **{name: value for name, value in offered.items() if name in taken})


@dataclass(frozen=True)
class _Recipe:
    geometry: Geometry
    ideal: Ideal
    practical: Practical | None
    chains: int
    num_bits: int
    seed: int

    @property
    def shape(self) -> tuple[int, int]:
        return self.geometry.rows, self.geometry.cols

    def level(self, grid: Grid, cells: np.ndarray) -> list[Any]:
        down, across = map(self._axis, self.shape, grid)
        ideals = (np.kron(across[j], down[i]) for i, j in cells)
        if self.practical is None:
            return list(ideals)
        if np.greater_equal(grid, self.shape).all():
            return [one_chain(v, self.num_bits) for v in ideals]
        if self.ideal not in IDEAL.values() or self.practical not in PRACTICAL.values():
            return [self._realize(self.practical, v) for v in ideals]
        # Moving a beam by a multiple of 2/2^bits adds a whole number of lattice steps to each
        # phase, so beams `period` cells apart share one design.
        size = 2**self.num_bits
        period = grid // np.gcd(grid, size)
        col, row = np.divmod(np.arange(self.geometry.num_elements), self.geometry.rows)
        designs = {
            (i, j): self._realize(self.practical, np.kron(across[j], down[i]))
            for i, j in np.ndindex(*period)
        }
        beams = []
        for cell in cells:
            base = designs[tuple(cell % period)]
            per_row, per_col = (cell - cell % period) * size // grid
            indices = (base.phase_indices + (per_row * row + per_col * col)[:, None]) % size
            beams.append(Codeword(indices, base.f_bb, self.num_bits))
        return beams

    def pattern_error(self, grid: Grid, beams: list[Codeword]) -> float:
        """How far the |G| of a level's first beam is from that of its ideal."""
        down, across = (axis[0] for axis in map(self._axis, self.shape, grid))
        pair = np.reshape([np.kron(across, down), beams[0].vector], (2, *self.shape[::-1]))
        ideal, built = np.abs(np.fft.fft2(pair, [4 * n for n in pair.shape[1:]], (1, 2), "ortho"))
        return float(np.linalg.norm(ideal - built))

    def _axis(self, num_ant: int, count: int) -> list[np.ndarray]:
        """The ideal beams along one axis, one for each of its cells."""
        bounds = cell_bounds(np.arange(count)[:, None], (count, count))[:, 0]
        if count >= num_ant:
            return list(steering(num_ant, bounds.mean(axis=1)))
        if self.ideal not in IDEAL.values():
            return [self._design(num_ant, *cell) for cell in bounds]
        first = self._design(num_ant, *bounds[0])
        return [moved(first, 2 * i / count) for i in range(count)]

    def _design(self, num_ant: int, low: float, high: float) -> np.ndarray:
        result = _call(self.ideal, num_ant, (float(low), float(high)), seed=self.seed)
        v = _checks.unit_vector("ideal(...)", result)
        if v.size != num_ant:
            raise _checks.refuse("ideal(...).shape", v.shape, f"return {num_ant} weights")
        return v

    def _realize(self, practical: Practical, v: np.ndarray) -> Codeword:
        result = _call(practical, v, self.chains, self.num_bits, seed=self.seed, shape=self.shape)
        if not isinstance(result, Codeword) or result.num_bits != self.num_bits:
            remedy = f"return a Codeword(phase_indices, f_bb, num_bits={self.num_bits})"
            raise _checks.refuse("practical(...)", result, remedy)
        return result
