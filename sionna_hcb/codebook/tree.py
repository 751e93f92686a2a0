"""A hierarchical codebook: levels of beams, from the widest to the narrowest."""

import hashlib
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias, cast

import numpy as np

from sionna_hcb import _checks
from sionna_hcb.arrays.array import Array
from sionna_hcb.arrays.directions import Sector
from sionna_hcb.arrays.geometry import Geometry
from sionna_hcb.arrays.near_field import Depth
from sionna_hcb.codebook.cells import Cells, Grid, check_grids, check_size, lattice, nests
from sionna_hcb.design.codeword import BeamLike, Codeword

# A table that is None unless the array is uniform. Users know which array they gave, so `Any` in
# place of None spares them a check.
IfUniform: TypeAlias = np.ndarray | Any


class _Frozen:
    """An object whose attributes can each be set only once."""

    def __setattr__(self, name: str, value: object) -> None:
        if name in vars(self):
            raise AttributeError(f"{name} cannot change; build a new codebook")
        super().__setattr__(name, value)


class Level(_Frozen):
    """The beams of one width, which are an entry of `Codebook.levels`.

    Attributes:
        num_beams: the number of beams.
        vectors: complex [num_beams, num_elements], the unit-norm codewords of one sub-array.
        codewords: the `Codeword` of each beam, or None if the beams are ideal.
        num_chains: the most RF chains that one beam needs, or 0 if the beams are ideal.
        chains_to_form: the same number, but for ideal beams what hardware would need, 1 or 2.
        azimuth: [num_beams], where each beam points, in radians in the array's own frame.
        zenith: [num_beams], the other angle of that direction, in radians.
        distance: [num_beams], in metres, at which each is focused; infinite for a plane wave.
        visible: [num_beams], False where no real direction lies there, as in the corners of a
            panel's Ω. The angles are then those at the edge of the visible region.
        children: int [num_beams, most], the beams of the next level under each, padded with -1.
        neighbours: int [num_beams, most], the beams of this level beside each, padded with -1.
        omega: [num_beams], each beam's Ω across the columns. This and the next three are None
            unless the array is uniform.
        vertical_omega: [num_beams], each beam's Ω down the rows.
        coverage: [num_beams, 2], the (low, high) of Ω across the columns that each beam serves.
        vertical_coverage: [num_beams, 2], the same down the rows.
        grid: the number of cells (down, across), or None if the beams lie on no such lattice.
        cells: the record of the beams' cells, from which these tables are read.

    Example:
        >>> import sionna_hcb as hcb
        >>> hcb.design_codebook(8).levels[0].coverage.tolist()
        [[-1.0, 0.0], [0.0, 1.0]]
    """

    def __init__(
        self, beams: Sequence[BeamLike], cells: Cells, below: Cells | None, array: Array
    ) -> None:
        self.vectors = _checks.frozen(unit_vectors(beams, array))
        self.num_beams = len(beams)
        if len(cells.centers) != self.num_beams:
            raise _checks.refuse("beams of a level", self.num_beams, f"give {len(cells.centers)}")

        codewords = tuple(beam for beam in beams if isinstance(beam, Codeword))
        self.codewords = codewords if len(codewords) == self.num_beams else None
        self.num_chains = max((codeword.f_bb.size for codeword in self.codewords or ()), default=0)
        self.chains_to_form = self.num_chains or _chains_for_ideal(self.vectors)

        for table in (cells.centers, cells.bounds, cells.under, cells.neighbours):
            _checks.frozen(table)
        self.cells = cells
        self.grid = cells.grid
        self.neighbours = cells.neighbours
        self.children = np.zeros((self.num_beams, 0), int) if below is None else below.under

        azimuth, zenith, visible = array.angles(cells.centers)
        self.azimuth = _checks.frozen(azimuth)
        self.zenith = _checks.frozen(zenith)
        self.visible = _checks.frozen(visible)
        far = np.full(self.num_beams, np.inf)
        self.distance = _checks.frozen(far if cells.distance is None else cells.distance)

        is_uniform = isinstance(array, Geometry)
        self.vertical_omega: IfUniform = cells.centers[:, 0] if is_uniform else None
        self.omega: IfUniform = cells.centers[:, 1] if is_uniform else None
        self.vertical_coverage: IfUniform = cells.bounds[:, 0] if is_uniform else None
        self.coverage: IfUniform = cells.bounds[:, 1] if is_uniform else None

    @property
    def f(self) -> np.ndarray:
        """The beams as the f of y = wᴴ·H·f, when this end sends; [num_beams, num_elements]."""
        return antenna_weights(self.vectors)

    @property
    def w(self) -> np.ndarray:
        """The beams as the w of y = wᴴ·H·f, when this end receives; [num_beams, num_elements]."""
        return antenna_weights(self.vectors).conj()  # the link's equation conjugates it again

    def __repr__(self) -> str:
        return f"Level({self.num_beams} beams)"


def _chains_for_ideal(vectors: np.ndarray) -> int:
    """Return the RF chains that form an ideal beam: 1 if its weights are equal in size, else 2."""
    sizes = np.abs(vectors)
    return 1 if np.allclose(sizes, sizes[:, :1]) else 2


def _as_cells(geometry: Array, levels: Sequence[Cells] | Sequence[Grid]) -> Sequence[Cells]:
    """Return the cells of each level. Grids stand for equal cells over all of Ω."""
    if all(isinstance(level, Cells) for level in levels):
        return cast(Sequence[Cells], levels)
    grids = cast(Sequence[Grid], levels)
    check_grids(geometry, grids)
    return lattice(grids)


class Tree(_Frozen):
    """The data of a `Codebook`, which explains it, and the checks that keep it consistent."""

    def __init__(
        self,
        geometry: Array,
        grids: Sequence[Cells] | Sequence[Grid],
        beams: Sequence[Sequence[BeamLike]],
        num_rf_chains: int,
        settings: Mapping[str, object],
    ) -> None:
        cells = _as_cells(geometry, grids)
        check_size(geometry, [len(level.centers) for level in cells])
        self.geometry = geometry
        self.num_rf_chains = min(_checks.num_rf_chains(num_rf_chains), geometry.num_elements)
        self._settings = dict(settings)
        self.sector = Sector.checked(settings.get("azimuth"), settings.get("zenith"))
        self.depth = Depth.checked(settings.get("distance"), settings.get("carrier_frequency"))
        cells_below = [*cells[1:], None]
        self.levels = tuple(
            Level(level_beams, level_cells, below, geometry)
            for level_beams, level_cells, below in zip(beams, cells, cells_below, strict=True)
        )

        needed = max(level.num_chains for level in self.levels)
        if needed > self.num_rf_chains:
            raise _checks.refuse("num_rf_chains", num_rf_chains, f"a codeword here needs {needed}")
        bits = {codeword.num_bits for level in self.levels for codeword in level.codewords or ()}
        if len(bits) > 1:
            raise _checks.refuse("num_bits", sorted(bits), "give all codewords the same resolution")
        self._num_bits = bits.pop() if bits else None

    @property
    def num_ant(self) -> int:
        """The number of antennas of the whole array."""
        return self.geometry.num_ant

    @property
    def num_bits(self) -> int | None:
        """The resolution of the phase shifters, or None if every beam is ideal."""
        return self._num_bits

    @property
    def settings(self) -> dict[str, Any]:
        """How the beams were designed, as a new dict of the values in the codebook's file."""
        return dict(self._settings)

    def __repr__(self) -> str:
        beams = [level.num_beams for level in self.levels]
        return f"Codebook({self.num_ant} antennas, beams per level {beams}, {self._settings})"


def unit_vectors(beams: Sequence[BeamLike], array: Array) -> np.ndarray:
    """Return beams as vectors [num_beams, num_elements] of unit norm, checked for this array."""
    vectors = [_checks.unit_vector("beam", beam) for beam in beams]
    sizes = {vector.size for vector in vectors}
    if sizes != {array.num_elements}:
        remedy = f"give [num_beams, {array.num_elements}], a weight for each antenna of a sub-array"
        raise _checks.refuse("weights per beam", sorted(sizes), remedy)
    return np.stack(vectors)


def antenna_weights(codeword: np.ndarray) -> np.ndarray:
    """Return what the antennas multiply by, when they send and when they receive.

    Sionna's response to a direction is exp(+jπnΩ) at both ends, and a codeword is stored as the
    paper defines it, so this is its conjugate. It is the only place where the two meet.
    """
    return codeword.conj()


def has_papers_cells(book: Tree) -> bool:
    """Return whether each level has equal cells over all of Ω, so that its grid says all."""
    grids = [level.grid for level in book.levels if level.grid is not None]
    if len(grids) < len(book.levels) or not nests(grids):
        return False
    pairs = zip(book.levels, lattice(grids), strict=True)
    return all(np.array_equal(level.cells.bounds, cells.bounds) for level, cells in pairs)


def beams_at_once(book: Tree, level: int) -> int:
    """Return how many beams of this level a sub-array's chains can form together."""
    return max(1, book.num_rf_chains // book.levels[level].chains_to_form)


def most_beams(book: Tree) -> int:
    """Return on how many beams of the last level a sub-array can carry streams at once."""
    last = book.levels[-1]
    return min(book.num_rf_chains // (last.num_chains or 1), last.num_beams)


def too_many(book: Tree) -> str:
    """Return the remedy of an error about more beams than `most_beams`."""
    return (
        f"{book.geometry.num_elements} antennas on {book.num_rf_chains} RF chains form at most "
        f"{most_beams(book)} beams at once; use fewer, or more chains and antennas"
    )


def check_far_field(name: str, book: Tree, needed_by: str) -> None:
    """Refuse a codebook with distances, since what `needed_by` names assumes plane waves."""
    if book.depth is not None:
        distances = book.depth.nearest, book.depth.farthest
        remedy = f"{needed_by} assumes plane waves; use the tree with num_ports, or SparseEstimator"
        raise _checks.refuse(f"distance of {name}", distances, remedy)


def check_num_beams(name: str, count: int, book: Tree) -> None:
    """Check that the codebook can form `count` beams at once, as the argument `name` asks."""
    if count > most_beams(book):
        raise _checks.refuse(name, count, too_many(book))


def digest(book: Tree) -> str:
    """Return a fingerprint of everything in a codebook that can change a result."""
    described = (book.geometry.describe(), book.num_rf_chains, book.sector)
    sha = hashlib.sha256(repr(described).encode())
    for level in book.levels:
        for table in (level.vectors, level.cells.under, level.neighbours):
            sha.update(table.astype(complex).tobytes())
    return sha.hexdigest()[:16]
