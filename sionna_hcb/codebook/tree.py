"""A hierarchical codebook: levels of beams, from the widest to the narrowest."""

import hashlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from sionna_hcb import _checks
from sionna_hcb.arrays.array import Array
from sionna_hcb.arrays.directions import Sector
from sionna_hcb.arrays.geometry import Geometry
from sionna_hcb.arrays.near_field import Depth
from sionna_hcb.codebook.cells import Cells, Grid, check_grids, check_size, lattice, nests
from sionna_hcb.design.codeword import Codeword


class _Frozen:
    def __setattr__(self, name: str, value: Any) -> None:
        if name in vars(self):
            raise AttributeError(f"{name} cannot change; build a new codebook")
        super().__setattr__(name, value)


class Level(_Frozen):
    """Beams of one width: an entry of `Codebook.levels`.

    Attributes:
        num_beams: how many there are.
        vectors: complex [num_beams, num_elements], the unit-norm codewords of one sub-array.
        f, w: the same beams as they enter y = wᴴ·H·f, when this end sends and when it receives.
        codewords: the `Codeword` of each beam, or None if the beams are ideal.
        num_chains: the most RF chains that one beam needs, or 0 if the beams are ideal.
        azimuth, zenith: [num_beams], where each points, in radians in the array's own frame.
        distance: [num_beams], in metres, at which each is focused; infinite for a plane wave.
        visible: [num_beams], False where no real direction lies there, as in the corners of a
            panel's Ω. The angles are then those at the edge of the visible region.
        children: int [num_beams, most], the beams of the next level under each, padded with -1.
        neighbours: int [num_beams, most], the beams of this level beside each, padded with -1.
        omega, vertical_omega: [num_beams], each beam's Ω across the columns and down the rows.
        coverage, vertical_coverage: [num_beams, 2], the (low, high) of Ω that it serves. These
            four are None unless the array is uniform.
        grid: the number of cells (down, across), or None if the beams lie on no such lattice.
    """

    def __init__(
        self, beams: Sequence[Any], cells: Cells, below: Cells | None, array: Array
    ) -> None:
        self.vectors = _checks.frozen(unit_vectors(beams, array))
        self.codewords = tuple(beams) if all(isinstance(b, Codeword) for b in beams) else None
        self.num_chains = max((codeword.f_bb.size for codeword in self.codewords or ()), default=0)
        self.num_beams = len(beams)
        self.cells = cells
        self.grid = cells.grid
        if len(cells.centers) != self.num_beams:
            raise _checks.refuse("beams of a level", self.num_beams, f"give {len(cells.centers)}")
        centers, bounds, _, self.neighbours = map(_checks.frozen, cells[:4])
        self.children = below.under if below else np.zeros((self.num_beams, 0), int)
        self.azimuth, self.zenith, self.visible = map(_checks.frozen, array.angles(centers))
        far = np.full(self.num_beams, np.inf)
        self.distance = _checks.frozen(far if cells.distance is None else cells.distance)
        in_omega: Any = [*centers.T, *bounds.swapaxes(0, 1)]
        in_omega = in_omega if isinstance(array, Geometry) else [None] * 4
        self.vertical_omega: np.ndarray = in_omega[0]
        self.omega: np.ndarray = in_omega[1]
        self.vertical_coverage: np.ndarray = in_omega[2]
        self.coverage: np.ndarray = in_omega[3]
        # Two chains form any ideal beam, and one chain a beam whose weights are equal in size.
        sizes = np.abs(self.vectors)
        self.chains_to_form = self.num_chains or (1 if np.allclose(sizes, sizes[:, :1]) else 2)

    @property
    def f(self) -> np.ndarray:
        return antenna_weights(self.vectors)

    @property
    def w(self) -> np.ndarray:
        return antenna_weights(self.vectors).conj()  # the link's equation conjugates it again

    def __repr__(self) -> str:
        return f"Level({self.num_beams} beams)"


class Tree(_Frozen):
    """What a `Codebook` holds, with its invariants."""

    def __init__(
        self,
        geometry: Array,
        grids: Sequence[Cells] | Sequence[Grid],
        beams: Sequence[Sequence[Any]],
        num_rf_chains: int,
        settings: Mapping[str, Any],
    ) -> None:
        cells: Any = grids
        if not all(isinstance(level, Cells) for level in cells):
            check_grids(geometry, cells)
            cells = lattice(cells)
        check_size(geometry, [len(level.centers) for level in cells])
        self.geometry = geometry
        self.num_rf_chains = min(_checks.num_rf_chains(num_rf_chains), geometry.num_elements)
        self._settings = dict(settings)
        self.sector = Sector.checked(settings.get("azimuth"), settings.get("zenith"))
        self.depth = Depth.checked(settings.get("distance"), settings.get("carrier_frequency"))
        self.levels = tuple(
            Level(*parts, geometry) for parts in zip(beams, cells, [*cells[1:], None], strict=True)
        )
        codewords = [codeword for level in self.levels for codeword in level.codewords or ()]
        if (used := max(level.num_chains for level in self.levels)) > self.num_rf_chains:
            raise _checks.refuse("num_rf_chains", num_rf_chains, f"a codeword here needs {used}")
        if len(bits := {c.num_bits for c in codewords}) > 1:
            raise _checks.refuse("num_bits", sorted(bits), "give all codewords the same resolution")
        self._num_bits = bits.pop() if bits else None

    @property
    def num_ant(self) -> int:
        """The antennas of the whole array."""
        return self.geometry.num_ant

    @property
    def num_bits(self) -> int | None:
        """The resolution of the phase shifters, or None if every beam is ideal."""
        return self._num_bits

    @property
    def settings(self) -> dict[str, Any]:
        """How the beams were designed."""
        return dict(self._settings)

    def __repr__(self) -> str:
        beams = [level.num_beams for level in self.levels]
        return f"Codebook({self.num_ant} antennas, beams per level {beams}, {self._settings})"


def unit_vectors(beams: Sequence[Any], array: Array) -> np.ndarray:
    vectors = [_checks.unit_vector("beam", beam) for beam in beams]
    if (sizes := {vector.size for vector in vectors}) != {array.num_elements}:
        remedy = f"give [num_beams, {array.num_elements}], a weight for each antenna of a sub-array"
        raise _checks.refuse("weights per beam", sorted(sizes), remedy)
    return np.stack(vectors)


def antenna_weights(codeword: np.ndarray) -> np.ndarray:
    """What the antennas multiply by, when they send and when they receive.

    Sionna's response to a direction is exp(+jπnΩ) at both ends, and a codeword is stored as the
    paper defines it, so this is its conjugate. It is the only place where the two meet.
    """
    return codeword.conj()


def has_papers_cells(book: Tree) -> bool:
    """Whether the grids of the levels say all about their cells."""
    grids: Any = [level.grid for level in book.levels]
    if None in grids or not nests(grids):
        return False
    pairs = zip(book.levels, lattice(grids), strict=True)
    return all(np.array_equal(level.cells.bounds, cells.bounds) for level, cells in pairs)


def beams_at_once(book: Tree, level: int) -> int:
    """How many beams of this level a sub-array's chains can form together."""
    return max(1, book.num_rf_chains // book.levels[level].chains_to_form)


def most_beams(book: Tree) -> int:
    """The beams of the last level that a sub-array can carry streams on."""
    last = book.levels[-1]
    return min(book.num_rf_chains // (last.num_chains or 1), last.num_beams)


def too_many(book: Tree) -> str:
    return (
        f"{book.geometry.num_elements} antennas on {book.num_rf_chains} RF chains form at most "
        f"{most_beams(book)} beams at once; use fewer, or more chains and antennas"
    )


def check_far_field(name: str, book: Tree, needed_by: str) -> None:
    if book.depth is not None:
        remedy = f"{needed_by} assumes plane waves; use the tree with num_ports, or SparseEstimator"
        raise _checks.refuse(f"distance of {name}", book.depth[:2], remedy)


def check_num_beams(name: str, count: int, book: Tree) -> None:
    if count > most_beams(book):
        raise _checks.refuse(name, count, too_many(book))


def digest(book: Tree) -> str:
    """A fingerprint of everything in a codebook that can change a result."""
    sha = hashlib.sha256(repr((book.geometry.describe(), book.num_rf_chains, book.sector)).encode())
    for level in book.levels:
        for table in (level.vectors, level.cells.under, level.neighbours):
            sha.update(table.astype(complex).tobytes())
    return sha.hexdigest()[:16]
