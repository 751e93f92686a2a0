"""From an array and the names of two methods to a whole codebook."""

from collections.abc import Mapping, Sequence
from typing import Any

from sionna_hcb import _checks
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
from sionna_hcb.design.methods import IDEAL, PRACTICAL, Ideal, Practical

DFT = "nr-dft"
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
    azimuth: Sequence[float] | None = None,
    zenith: Sequence[float] | None = None,
    oversampling: int = 1,
    align_broadside: bool | None = None,
    chains_per_beam: int | None = None,
    sub_connected: bool = False,
    axis_by_axis: bool = False,
    distance: float | Sequence[float] | None = None,
    carrier_frequency: float | None = None,
) -> Codebook:
    """Design a hierarchical codebook in the two steps of Chen, Qi and Li (arXiv:2002.06351).

    The last level holds steering beams, each on one RF chain. The wide beams above are designed.
    By default the cells are the paper's, **which put a beam edge on broadside** and cost a user
    there 3.9 dB on each axis: give `oversampling` or `align_broadside` unless you need them.

    Args:
        array: an int (a uniform linear array), (rows, cols), a Sionna array or an `Array`.
        ideal: "ps-icd", "flat-top", "ls-icd", "ps-dft", "bmw-ss", "deact", "amcf", or your own
            `f(num_ant, (low, high)) -> vector`. "nr-dft" is NR's flat grid of DFT beams.
        practical: "fs-altmin", "exact-altmin", "pattern-fit", "omp", "residual-omp", your own
            `f(v, num_rf_chains, num_bits) -> Codeword`, or None to keep the ideal beams.
            Your own functions are called for every beam, and also get `seed` and the array's
            `shape` if they have parameters of those names.
        num_rf_chains: RF chains of each panel and polarisation; at most one per antenna is used.
        num_bits: the resolution of the phase shifters, 1 to 10.
        branching: the paper's M, the parts into which a level splits each axis of a beam.
        seed: the same seed gives the same codebook.
        azimuth, zenith: the (low, high) of the sector to cover, in radians; low may equal high.
        oversampling: the last level is this much finer on each axis, 1 to 16.
        align_broadside: keep broadside well inside a cell at every level. It is on by default
            with oversampling or a sector.
        chains_per_beam: the chains that a wide beam may use, by default all. With 1, a receiver
            can listen on a beam for each chain.
        sub_connected: each chain drives its own block of the antennas, which is then a sub-array.
        axis_by_axis: on a panel, let each level split one axis, so that a search's plan can
            choose the width on each axis.
        distance, carrier_frequency: the (nearest, farthest) in metres, and the carrier in Hz, of
            users in the near field of a row or a panel. The tree is then over angle and distance,
            at least 2× oversampled, and its wide beams are those of the middle antennas.

    >>> [level.num_beams for level in design_codebook(8, oversampling=2).levels]
    [2, 4, 8, 16]
    """
    geometry = as_array(array)
    chains = _checks.num_rf_chains(num_rf_chains)
    if sub_connected:
        panel = uniform(geometry, "array", "leave sub_connected out").whole
        geometry = panel.in_blocks(min(chains, panel.num_elements))
        chains = 1
    chains = min(chains, geometry.num_elements)
    branching = _checks.integer("branching", branching, 2, _checks.MAX_ANT)
    oversampling = _checks.integer("oversampling", oversampling, 1, tiling.MAX_OVERSAMPLING)
    sector = Sector.checked(azimuth, zenith)
    align = bool(oversampling > 1 or any(sector) if align_broadside is None else align_broadside)
    ideal_name, ideal = _resolve("ideal", ideal, {**IDEAL, DFT: None})
    practical_name, practical = _resolve("practical", practical, {**PRACTICAL, "none": None})
    each = chains if chains_per_beam is None else chains_per_beam
    each = min(chains, _checks.integer("chains_per_beam", each, 1, num_rf_chains))
    recipe = Recipe(ideal, practical, each, _checks.num_bits(num_bits), _checks.seed(seed))
    if practical is not None and recipe.num_bits == 1 and geometry.num_elements > 1:
        _checks.warn(
            "num_bits=1 gives every one-chain beam an equal lobe at -Ω, so a search cannot tell "
            "a direction from its mirror image; use 2 bits or more"
        )
    settings: dict[str, Any] = {
        "ideal": ideal_name,
        "practical": practical_name,
        "branching": branching,
        "seed": recipe.seed,
    }
    chosen = {name: list(ends) for name, ends in sector._asdict().items() if ends}
    options = {"oversampling": oversampling * (oversampling > 1), "align_broadside": align}
    options |= {"chains_per_beam": each * (each < chains), "axis_by_axis": bool(axis_by_axis)}
    settings |= chosen | {name: value for name, value in options.items() if value}

    if depth := Depth.checked(distance, carrier_frequency):
        usual = (
            ideal_name == "ps-icd" and practical_name in ("fs-altmin", "none") and branching == 2
        )
        if not usual or axis_by_axis:
            _checks.warn(
                "ideal, practical, branching and axis_by_axis have no effect with a distance"
            )
        if geometry.num_subarrays > getattr(geometry, "num_polarizations", 1):
            remedy = "its panels or blocks form the same beam, and cannot focus; give one panel"
            raise _checks.refuse("array", str(geometry), remedy)
        panel = uniform(geometry, "array", "leave distance out")
        cells, beams = focused_tree(recipe, panel, sector, depth, oversampling)
        settings |= {"ideal": "focused", "distance": list(depth[:2]), "carrier_frequency": depth[2]}
        return Codebook(panel, cells, beams, chains, settings)
    if carrier_frequency is not None:
        _checks.warn("carrier_frequency has no effect without a distance")
    if ideal_name == DFT:
        if any(sector):
            raise _checks.refuse("ideal", DFT, "this grid covers all directions; give no sector")
        beams = [dft_grid(recipe, uniform(geometry, "array", "choose ps-icd"), oversampling)]
    elif isinstance(geometry, Geometry):
        cells, beams = _on_a_lattice(recipe, geometry, sector, settings)
        return Codebook(geometry, cells, beams, chains, settings)
    else:
        if ideal_name not in ("ps-icd", "amcf"):
            raise _checks.refuse("ideal", ideal_name, "an irregular array takes ps-icd or amcf")
        if practical_name in ("omp", "pattern-fit"):
            raise _checks.refuse("practical", practical_name, "it needs a uniform array")
        beams = irregular_levels(recipe, geometry, sector, branching, oversampling, align)
    cells = relate(geometry, sector, [unit_vectors(level, geometry) for level in beams])
    return Codebook(geometry, cells, beams, chains, settings)


def _on_a_lattice(
    recipe: Recipe, geometry: Geometry, sector: Sector, settings: Mapping[str, Any]
) -> tuple[list[Cells], list[list[Any]]]:
    span = tiling.sector_span(geometry, sector)
    grids = tiling.tree_grids(
        geometry, settings["branching"], span, settings.get("oversampling", 1)
    )
    if settings.get("align_broadside"):
        span = tiling.around_broadside(geometry, span, grids)
    if settings.get("axis_by_axis"):
        grids = tiling.axis_by_axis(grids)
    tiling.check_grids(geometry, grids)
    positions = tiling.positions_in(geometry, sector, grids, span)
    design = LatticeDesign(recipe, geometry, span)
    beams = list(map(design.level, grids, positions))
    if (ideal := settings["ideal"]) in OWN_HARDWARE and recipe.practical is not None:
        error = max(map(design.pattern_error, grids[:-1], positions, beams), default=0)
        if error > FAIR_PATTERN_ERROR:
            _checks.warn(
                f"{ideal} {OWN_HARDWARE[ideal]}, which {settings['practical']} with "
                f"{recipe.chains} RF chains and {recipe.num_bits} bits cannot imitate: its "
                f"patterns are {error:.0%} off. For a fair baseline give practical=None "
                "(--practical none)"
            )
    return tiling.lattice(grids, span, positions), beams


def _resolve(name: str, method: Any, table: Mapping[str, Any]) -> tuple[str, Any]:
    if not callable(method):
        key = _checks.choice(name, method, table)
        return key, table[key]
    known = [key for key, function in table.items() if function is method]
    return (known[0] if known else f"own: {getattr(method, '__name__', 'function')}"), method
