"""A hierarchical codebook: levels of beams, from the widest to the narrowest."""

import hashlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from sionna_hcb import _checks
from sionna_hcb.arrays.geometry import Geometry
from sionna_hcb.codebook.cells import Grid, cell_bounds, cell_positions, check_grids
from sionna_hcb.design.codeword import Codeword


class _Frozen:
    def __setattr__(self, name: str, value: Any) -> None:
        if name in vars(self):
            raise AttributeError(f"{name} cannot change; build a new codebook")
        super().__setattr__(name, value)


class Level(_Frozen):
    """Beams of one width that together cover every direction.

    Attributes:
        vectors: complex [num_beams, num_elements], the unit-norm codewords of one sub-array.
        codewords: the `Codeword` of each beam, or None if the beams are ideal.
        num_chains: the most RF chains that one beam needs, or 0 if the beams are ideal.
        grid: the number of beams (down, across).
        coverage, vertical_coverage: [num_beams, 2], each beam's (low, high) of Ω across the
            columns and down the rows.
        omega, vertical_omega: [num_beams], the centres of those intervals.
        azimuth, zenith: [num_beams], that direction in radians, in the array's own frame.
        visible: [num_beams], False where no real direction has this Ω, as in the corners of a
            planar tree. The angles are then those at the edge of the visible region.
    """

    def __init__(
        self, beams: Sequence[Any], grid: Grid, cells: np.ndarray, geometry: Geometry
    ) -> None:
        vectors = [_checks.unit_vector("beam", beam) for beam in beams]
        if (sizes := {vector.size for vector in vectors}) != {geometry.num_elements}:
            remedy = f"give every beam {geometry.num_elements} weights, one for each element"
            raise _checks.refuse("weights per beam", sorted(sizes), remedy)
        self.vectors = _checks.frozen(np.stack(vectors))
        self.codewords = tuple(beams) if all(isinstance(b, Codeword) for b in beams) else None
        self.num_chains = max((codeword.f_bb.size for codeword in self.codewords or ()), default=0)
        self.num_beams, self.grid = len(vectors), grid
        bounds = _checks.frozen(cell_bounds(cells, grid))
        self.vertical_coverage, self.coverage = bounds[:, 0], bounds[:, 1]
        self.vertical_omega, self.omega = _checks.frozen(bounds.mean(axis=-1)).T
        up = -self.vertical_omega / (2 * geometry.vertical_spacing)
        left = self.omega / (2 * geometry.horizontal_spacing)
        forward = np.sqrt(np.maximum(0, 1 - up**2 - left**2))
        self.azimuth = _checks.frozen(np.arctan2(left, forward))
        self.zenith = _checks.frozen(np.arctan2(np.hypot(left, forward), up))
        self.visible = _checks.frozen(up**2 + left**2 <= 1)

    def __repr__(self) -> str:
        return f"Level({self.num_beams} beams)"


class Tree(_Frozen):
    """What a `Codebook` holds, with its invariants."""

    def __init__(
        self,
        geometry: Geometry,
        grids: Sequence[Grid],
        beams: Sequence[Sequence[Any]],
        num_rf_chains: int,
        settings: Mapping[str, Any],
    ) -> None:
        check_grids(geometry, grids)
        self.geometry = geometry
        self.num_rf_chains = min(_checks.num_rf_chains(num_rf_chains), geometry.num_elements)
        self._settings = dict(settings)
        self.levels = tuple(
            Level(*parts, geometry)
            for parts in zip(beams, grids, cell_positions(grids), strict=True)
        )
        codewords = [codeword for level in self.levels for codeword in level.codewords or ()]
        if (used := max(level.num_chains for level in self.levels)) > self.num_rf_chains:
            raise _checks.refuse("num_rf_chains", num_rf_chains, f"a codeword here needs {used}")
        if len(bits := {c.num_bits for c in codewords}) > 1:
            raise _checks.refuse("num_bits", sorted(bits), "give all codewords the same resolution")

    @property
    def num_ant(self) -> int:
        """The antennas of the whole array."""
        return self.geometry.num_ant

    @property
    def num_bits(self) -> int | None:
        """The resolution of the phase shifters, or None if every beam is ideal."""
        return next((level.codewords[0].num_bits for level in self.levels if level.codewords), None)

    @property
    def settings(self) -> dict[str, Any]:
        """How the beams were designed."""
        return dict(self._settings)

    def __repr__(self) -> str:
        beams = [level.num_beams for level in self.levels]
        return f"Codebook({self.num_ant} antennas, beams per level {beams}, {self._settings})"


def antenna_weights(codeword: np.ndarray) -> np.ndarray:
    """What the antennas multiply by, when they send and when they receive.

    Sionna's response to a direction is exp(+jπnΩ) at both ends, and a codeword is stored as the
    paper defines it, so this is its conjugate. It is the only place where the two meet.
    """
    return codeword.conj()


def check_num_beams(name: str, count: int, book: Tree) -> None:
    """Refuse more beams of the last level than a sub-array can form at once."""
    last = book.levels[-1]
    chains_each = last.num_chains or 1
    if count > (most := min(book.num_rf_chains // chains_each, last.num_beams)):
        remedy = (
            f"{book.geometry.num_elements} antennas on {book.num_rf_chains} RF chains form at "
            f"most {most} beams at once; use fewer, or more chains and antennas"
        )
        raise _checks.refuse(name, count, remedy)


def digest(book: Tree) -> str:
    """A fingerprint of everything in a codebook that can change a result."""
    grids = [level.grid for level in book.levels]
    sha = hashlib.sha256(repr((book.geometry, book.num_rf_chains, grids)).encode())
    for level in book.levels:
        sha.update(level.vectors.tobytes())
    return sha.hexdigest()[:16]
