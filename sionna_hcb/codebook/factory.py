"""From an array and the names of two methods to a whole codebook."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from sionna_hcb import _checks
from sionna_hcb.arrays.array import Array
from sionna_hcb.arrays.directions import Sector
from sionna_hcb.arrays.geometry import ArrayLike, Geometry, as_array, uniform
from sionna_hcb.arrays.near_field import Depth
from sionna_hcb.codebook import cells as tiling
from sionna_hcb.codebook.book import Codebook
from sionna_hcb.codebook.cells import Cells
from sionna_hcb.codebook.focus import focused_tree
from sionna_hcb.codebook.recipes import LatticeDesign, Recipe, dft_grid, irregular_levels
from sionna_hcb.codebook.relations import relate
from sionna_hcb.codebook.tree import unit_vectors
from sionna_hcb.design.codeword import Beam
from sionna_hcb.design.methods import IDEAL, PRACTICAL, Ideal, Practical

DFT = "nr-dft"
# Baselines that their authors build from other hardware than a few chains of phase shifters.
OWN_HARDWARE = {
    "bmw-ss": "switches antennas off",
    "deact": "switches antennas off",
    "ps-dft": "takes an RF chain for each DFT beam",
}
FAIR_PATTERN_ERROR = 0.15  # root mean square, of |G| at unit mean power

Method = TypeVar("Method", bound=Ideal)


class _Request(NamedTuple):
    """The checked arguments of `design_codebook` that say which tree to design.

    Attributes:
        recipe: the two design steps, and the hardware of one beam.
        ideal_name, practical_name: the names of those steps in the codebook's settings.
        sector: the directions to cover.
        branching: the parts into which a level splits each axis of a beam.
        oversampling: how much finer than a beamwidth the last level is.
        align_broadside: whether broadside is kept well inside a cell.
        axis_by_axis: whether each level splits one axis alone.
    """

    recipe: Recipe
    ideal_name: str
    practical_name: str
    sector: Sector
    branching: int
    oversampling: int
    align_broadside: bool
    axis_by_axis: bool


def design_codebook(
    array: ArrayLike,
    ideal: str | Ideal = "ps-icd",
    practical: str | Practical | None = "fs-altmin",
    *,
    num_rf_chains: int = 4,
    num_bits: int = 6,
    branching: int = 2,
    seed: int = 0,
    azimuth: Sequence[float] | np.ndarray | None = None,
    zenith: Sequence[float] | np.ndarray | None = None,
    oversampling: int = 1,
    align_broadside: bool | None = None,
    chains_per_beam: int | None = None,
    sub_connected: bool = False,
    axis_by_axis: bool = False,
    distance: float | Sequence[float] | np.ndarray | None = None,
    carrier_frequency: float | None = None,
) -> Codebook:
    """Design a hierarchical codebook in the two steps of Chen, Qi and Li (arXiv:2002.06351).

    The last level holds steering beams, each on one RF chain. Each wide beam above is first
    designed without regard to the hardware (the ideal step), and then approximated by phase
    shifters and a few RF chains (the practical step).

    By default the cells are the paper's, **which put a beam edge on broadside** and cost a user
    there 3.9 dB on each axis: give `oversampling` or `align_broadside` unless you need them.

    Args:
        array: an int (a uniform linear array), (rows, cols), a Sionna array or an `Array`.
        ideal: "ps-icd" (the default), "flat-top", "ls-icd", "ps-dft", "bmw-ss", "deact", "amcf",
            or your own `f(num_ant, (low, high)) -> vector`. "nr-dft" is NR's flat grid of DFT
            beams.
        practical: "fs-altmin" (the default), "exact-altmin", "pattern-fit", "omp", "residual-omp",
            your own `f(v, num_rf_chains, num_bits) -> Codeword`, or None to keep the ideal beams.
            Your own functions are called for every beam, and also get `seed` and the array's
            `shape` if they have parameters of those names.
        num_rf_chains: the RF chains of each panel and polarisation, 4 by default. At most one for
            each antenna is used.
        num_bits: the resolution of the phase shifters, 1 to 10. By default it is 6.
        branching: the paper's M, the parts into which a level splits each axis of a beam. By
            default it is 2.
        seed: fixes the random starts, so the same seed gives the same codebook. By default it is 0.
        azimuth: the (low, high) of the sector to cover, in radians; low may equal high. By default
            it is all that the array tells apart.
        zenith: the same for the zenith, which runs from 0 (up) to π.
        oversampling: how much finer than a beamwidth the last level is on each axis, from 1 (the
            default) to 16.
        align_broadside: whether to keep broadside well inside a cell at every level. By default it
            is on with oversampling or a sector.
        chains_per_beam: the chains that a wide beam may use, by default all. With 1, a receiver
            can listen on a beam for each chain.
        sub_connected: whether each chain drives its own block of the antennas, which is then a
            sub-array. By default, every chain drives all of them.
        axis_by_axis: whether each level of a panel splits one axis, so that a search's plan can
            choose the width on each axis. By default, a level splits both.
        distance: the (nearest, farthest) in metres of users in the near field of a row or a panel.
            The tree is then over angle and distance, at least 2× oversampled, and its wide beams
            use only the middle antennas. By default the waves are plane.
        carrier_frequency: in Hz. It is needed with a `distance` alone.

    Returns:
        The `Codebook`, with its widest level first.

    Example:
        >>> [level.num_beams for level in design_codebook(8, oversampling=2).levels]
        [2, 4, 8, 16]
    """
    geometry, chains = _subarray_and_chains(array, num_rf_chains, sub_connected)
    branching = _checks.integer("branching", branching, 2, _checks.MAX_ANT)
    oversampling = _checks.integer("oversampling", oversampling, 1, tiling.MAX_OVERSAMPLING)
    sector = Sector.checked(azimuth, zenith)
    if align_broadside is None:
        align_broadside = oversampling > 1 or any(sector)
    ideal_name, ideal_step = _resolve("ideal", ideal, {**IDEAL, DFT: None})
    practical_name, practical_step = _resolve("practical", practical, {**PRACTICAL, "none": None})
    if chains_per_beam is None:
        chains_per_beam = chains
    chains_per_beam = _checks.integer("chains_per_beam", chains_per_beam, 1, num_rf_chains)
    recipe = Recipe(
        ideal=ideal_step,
        practical=practical_step,
        chains=min(chains, chains_per_beam),
        num_bits=_checks.num_bits(num_bits),
        seed=_checks.seed(seed),
    )
    _warn_of_mirror_lobes(recipe, geometry)
    request = _Request(
        recipe=recipe,
        ideal_name=ideal_name,
        practical_name=practical_name,
        sector=sector,
        branching=branching,
        oversampling=oversampling,
        align_broadside=bool(align_broadside),
        axis_by_axis=bool(axis_by_axis),
    )
    settings = _settings(request, chains)

    depth = Depth.checked(distance, carrier_frequency)
    if depth is None:
        if carrier_frequency is not None:
            _checks.warn("carrier_frequency has no effect without a distance")
        cells, beams = _in_far_field(request, geometry)
    else:
        cells, beams = _in_near_field(request, geometry, depth)
        settings["ideal"] = "focused"
        settings["distance"] = [depth.nearest, depth.farthest]
        settings["carrier_frequency"] = depth.carrier_frequency
    return Codebook(geometry, cells, beams, chains, settings)


def _subarray_and_chains(
    array: ArrayLike, num_rf_chains: int, sub_connected: bool
) -> tuple[Array, int]:
    """Return the array, in blocks if it is sub-connected, and the RF chains of each sub-array."""
    geometry = as_array(array)
    chains = _checks.num_rf_chains(num_rf_chains)
    if not sub_connected:
        return geometry, min(chains, geometry.num_elements)
    panel = uniform(geometry, "array", "leave sub_connected out").whole
    return panel.in_blocks(min(chains, panel.num_elements)), 1


def _resolve(
    name: str, method: str | Method | None, table: Mapping[str, Method | None]
) -> tuple[str, Method | None]:
    """Return the name and the function of a design step that was given as either."""
    if not callable(method):
        key = _checks.choice(name, method, table)
        return key, table[key]
    for key, function in table.items():
        if function is method:
            return key, method
    return f"own: {getattr(method, '__name__', 'function')}", method


def _warn_of_mirror_lobes(recipe: Recipe, geometry: Array) -> None:
    if recipe.practical is not None and recipe.num_bits == 1 and geometry.num_elements > 1:
        _checks.warn(
            "num_bits=1 gives every one-chain beam an equal lobe at -Ω, so a search cannot tell "
            "a direction from its mirror image; use 2 bits or more"
        )


def _settings(request: _Request, num_rf_chains: int) -> dict[str, object]:
    """Return a codebook's record of how it was designed. Options that are off are left out."""
    settings: dict[str, object] = {
        "ideal": request.ideal_name,
        "practical": request.practical_name,
        "branching": request.branching,
        "seed": request.recipe.seed,
    }
    if request.sector.azimuth:
        settings["azimuth"] = list(request.sector.azimuth)
    if request.sector.zenith:
        settings["zenith"] = list(request.sector.zenith)
    if request.oversampling > 1:
        settings["oversampling"] = request.oversampling
    if request.align_broadside:
        settings["align_broadside"] = True
    if request.recipe.chains < num_rf_chains:
        settings["chains_per_beam"] = request.recipe.chains
    if request.axis_by_axis:
        settings["axis_by_axis"] = True
    return settings


def _in_near_field(
    request: _Request, geometry: Array, depth: Depth
) -> tuple[list[Cells], list[list[Beam]]]:
    """Return the cells and the beams of each level of a tree over angle and distance."""
    has_default_design = (
        request.ideal_name == "ps-icd"
        and request.practical_name in ("fs-altmin", "none")
        and request.branching == 2
        and not request.axis_by_axis
    )
    if not has_default_design:
        _checks.warn("ideal, practical, branching and axis_by_axis have no effect with a distance")
    if geometry.num_subarrays > getattr(geometry, "num_polarizations", 1):
        remedy = "its panels or blocks form the same beam, and cannot focus; give one panel"
        raise _checks.refuse("array", str(geometry), remedy)
    panel = uniform(geometry, "array", "leave distance out")
    return focused_tree(request.recipe, panel, request.sector, depth, request.oversampling)


def _in_far_field(request: _Request, geometry: Array) -> tuple[list[Cells], list[list[Beam]]]:
    """Return the cells and the beams of each level of a tree for plane waves."""
    if request.ideal_name == DFT:
        if any(request.sector):
            raise _checks.refuse("ideal", DFT, "this grid covers all directions; give no sector")
        panel = uniform(geometry, "array", "choose ps-icd")
        beams = [dft_grid(request.recipe, panel, request.oversampling)]
    elif isinstance(geometry, Geometry):
        return _on_a_lattice(request, geometry)
    else:
        beams = _for_irregular_array(request, geometry)
    # These beams have no cells in advance, so their patterns must show them.
    vectors = [unit_vectors(level, geometry) for level in beams]
    return relate(geometry, request.sector, vectors), beams


def _for_irregular_array(request: _Request, array: Array) -> list[list[Beam]]:
    """Return the beams of each level, after checking that the methods suit such an array."""
    if request.ideal_name not in ("ps-icd", "amcf"):
        raise _checks.refuse("ideal", request.ideal_name, "an irregular array takes ps-icd or amcf")
    if request.practical_name in ("omp", "pattern-fit"):
        raise _checks.refuse("practical", request.practical_name, "it needs a uniform array")
    return irregular_levels(
        request.recipe,
        array,
        request.sector,
        request.branching,
        request.oversampling,
        request.align_broadside,
    )


def _on_a_lattice(request: _Request, geometry: Geometry) -> tuple[list[Cells], list[list[Beam]]]:
    """Return the equal cells of a uniform array's tree, and the beams that fill them."""
    span = tiling.sector_span(geometry, request.sector)
    grids = tiling.tree_grids(geometry, request.branching, span, request.oversampling)
    if request.align_broadside:
        span = tiling.around_broadside(geometry, span, grids)
    if request.axis_by_axis:
        grids = tiling.axis_by_axis(grids)
    tiling.check_grids(geometry, grids)
    positions = tiling.positions_in(geometry, request.sector, grids, span)
    design = LatticeDesign(request.recipe, geometry, span)
    beams = [design.level(grid, cells) for grid, cells in zip(grids, positions, strict=True)]
    if request.ideal_name in OWN_HARDWARE and request.recipe.practical is not None:
        num_wide = len(grids) - 1
        errors = [design.pattern_error(grids[k], positions[k], beams[k]) for k in range(num_wide)]
        _warn_of_unfair_baseline(request, max(errors, default=0))
    return tiling.lattice(grids, span, positions), beams


def _warn_of_unfair_baseline(request: _Request, pattern_error: float) -> None:
    """Warn if the phase shifters spoil a baseline that was meant for other hardware."""
    if pattern_error > FAIR_PATTERN_ERROR:
        ideal = request.ideal_name
        recipe = request.recipe
        _checks.warn(
            f"{ideal} {OWN_HARDWARE[ideal]}, which {request.practical_name} with "
            f"{recipe.chains} RF chains and {recipe.num_bits} bits cannot imitate: its "
            f"patterns are {pattern_error:.0%} off. For a fair baseline give practical=None "
            "(--practical none)"
        )
