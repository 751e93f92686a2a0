"""An antenna array is its response: directions in, one complex number for each antenna out."""

import hashlib
from typing import Any, NamedTuple

import numpy as np
import numpy.typing as npt
from scipy.spatial import KDTree

from sionna_hcb import _checks, _sionna
from sionna_hcb.arrays import near_field
from sionna_hcb.arrays.directions import (
    HORIZON,
    Sector,
    checked_angles,
    checked_zenith,
    natural_sector,
    unit_vectors,
)

MAX_IRREGULAR_ANT = 1024
MAX_DIRECTIONS = 2**16  # of a measured response
MAX_SURVEY = 2**14  # directions on which an irregular array is examined
BEAM_EDGE = 0.405  # |correlation|² of two responses half a beamwidth apart: sinc²(1/2)


class Zoom(NamedTuple):
    """Directions at two resolutions: about two for each beamwidth and axis, and finer ones.

    The finer responses around coarse direction k are `base[k] * detail[k % len(detail)]`.
    """

    coarse: np.ndarray  # [num_coarse, num_elements]
    base: np.ndarray  # [num_coarse, num_elements]
    detail: np.ndarray  # [1 or num_coarse, num_fine, num_elements]


class Array:
    """An antenna array of any shape, for wherever an int, (rows, cols) or a Sionna array goes.

    Make one with `Array.from_positions` or `Array.from_response`. Angles are in radians, in the
    array's own frame, as in Sionna: azimuth 0 at zenith π/2 looks along x, and z is up.

    Attributes:
        num_ant: the antennas of the whole array.
        num_subarrays, num_elements: its identical parts, such as polarisations, and the antennas
            of each. A codeword has `num_elements` weights.
        positions: [num_elements, 3] in wavelengths, or None if only the response is known.

    >>> row = Array.from_positions([[0, 0, 0], [0, 0.5, 0], [0, 1.7, 0]])
    >>> row.num_ant
    3
    """

    # Inside the package a direction is a *point*: two coordinates, down and across, of period 2.
    # They are (zenith, azimuth)/π, and for a uniform array its two Ω.
    num_elements: int
    num_subarrays: int
    positions: np.ndarray | None

    @staticmethod
    def from_positions(positions: Any) -> "Array":
        """Isotropic antennas, whose response to the unit vector u is exp(+j2π·u·position).

        Args:
            positions: [num_ant, 3] in wavelengths, or a Sionna array, such as `rt.AntennaArray`.

        >>> turn = np.arange(8) * np.pi / 4
        >>> Array.from_positions(np.stack([np.cos(turn), np.sin(turn), 0 * turn], 1)).num_ant
        8
        """
        if hasattr(positions, "normalized_positions"):
            places = np.array(positions.normalized_positions, float).reshape(3, -1).T
            return Positioned(places, positions.num_ant // len(places))
        if hasattr(positions, "ant_pos"):
            positions = in_wavelengths(positions)
        array = Positioned(positions)
        distinct = np.unique(array.positions, axis=0)
        gap = np.median(KDTree(distinct).query(distinct, [2])[0])  # infinite for one antenna
        if gap < 0.15:
            message = f"positions are {gap:.2g} wavelengths apart; if they are in metres, divide "
            _checks.warn(f"{message}them by the wavelength")
        return array

    @staticmethod
    def from_response(
        response: npt.ArrayLike, azimuth: npt.ArrayLike, zenith: npt.ArrayLike | None = None
    ) -> "Array":
        """A measured or simulated array, known at these directions alone.

        Any other direction takes the response of the nearest one, since measured phases seldom
        bear interpolation. The whole is scaled to a mean power of 1 for each antenna.

        Args:
            response: complex [num_directions, num_ant], as it enters the channel h. Rows with a
                NaN, or of zeros, are left out, and counted in `num_missing`.
            azimuth, zenith: [num_directions], at any spacing. By default, on the horizon.
        """
        array = Measured(response, azimuth, HORIZON if zenith is None else zenith)
        if array.num_missing:
            total = array.num_missing + len(array.points)
            message = f"response: {array.num_missing} of {total} rows are NaN or zero, and left out"
            _checks.warn(message)
        if array.neighbours_alike() < 0.7:
            _checks.warn(
                "response: neighbouring directions are far from alike, so beams will have gaps; "
                "give [num_directions, num_ant] with three or more directions for each beamwidth"
            )
        return array

    @property
    def num_ant(self) -> int:
        return self.num_subarrays * self.num_elements

    @property
    def whole(self) -> "Array":
        """The array before any split into sub-connected blocks."""
        return self

    @property
    def sector(self) -> Sector:
        """The directions that this array tells apart."""
        assert self.positions is not None
        return natural_sector(self.positions)

    def response(
        self,
        azimuth: npt.ArrayLike,
        zenith: npt.ArrayLike = HORIZON,
        *,
        distance: npt.ArrayLike | None = None,
        carrier_frequency: float | None = None,
    ) -> np.ndarray:
        """Complex [..., num_elements]: what each antenna of a sub-array receives from there.

        With a `distance` from the centre, in metres, the wave is spherical.
        """
        angles = checked_angles("azimuth", azimuth), checked_zenith("zenith", zenith)
        if distance is None:
            return self._toward(unit_vectors(*angles))
        metres = _checks.array("distance", distance, float)
        positions = self.placed("distance")
        carrier = near_field.checked_carrier(carrier_frequency, "distance")
        wavelength = near_field.SPEED_OF_LIGHT / carrier
        near_field.check_outside(max(metres.min(), 0) - 1e-12, positions, wavelength)
        return near_field.spherical(positions, unit_vectors(*angles), wavelength / metres)

    def placed(self, needed_by: str) -> np.ndarray:
        """The positions, which a measured response lacks."""
        if self.positions is None:
            raise _checks.refuse("array", self, f"{needed_by} needs the antennas' positions")
        return self.positions

    def _toward(self, directions: np.ndarray) -> np.ndarray:
        assert self.positions is not None
        return np.exp(2j * np.pi * directions @ self.positions.T)

    def at(self, points: np.ndarray) -> np.ndarray:
        """The response at points [..., 2]."""
        return self._toward(unit_vectors(np.pi * points[..., 1], np.pi * points[..., 0]))

    def angles(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The azimuth and the zenith of points, and whether such a direction exists."""
        return np.pi * points[:, 1], np.pi * points[:, 0], np.ones(len(points), bool)

    def survey(self, sector: Sector, density: int) -> np.ndarray:
        """Points [count, 2] over a sector; if possible, `density` for each beamwidth and axis."""
        raise NotImplementedError

    def zoom(self, sector: Sector, splits: tuple[int, int]) -> Zoom:
        """`splits` is the wanted ratio of the resolutions, with one axis and with two."""
        response = self.at(points := self.survey(sector, 64))
        unit = response / np.linalg.norm(response, axis=1, keepdims=True)
        chosen: list[int] = []
        likeness = np.zeros(len(points))
        nearest = np.zeros(len(points), int)
        while (apart := np.flatnonzero(likeness < BEAM_EDGE)).size:
            match = np.abs(unit @ unit[apart[0]].conj()) ** 2
            nearest[match > likeness] = len(chosen)
            likeness = np.maximum(match, likeness)
            chosen.append(apart[0])
        groups = [np.flatnonzero(nearest == k) for k in range(len(chosen))]
        size = min(max(map(len, groups)), max(splits[0], splits[1] ** 2))
        fine = [group[np.arange(size) * len(group) // size] for group in groups]
        return Zoom(response[chosen], np.ones_like(response[chosen]), response[fine])

    def around(self, points: np.ndarray, sector: Sector) -> tuple[np.ndarray, list[np.ndarray]]:
        """Responses within a beamwidth of each point, in factors that can be chosen in turn.

        Returns `base` and `details`, each of those [1 or points, choices, num_elements]. The
        responses near point k are `base[k]` times one choice from each detail.
        """
        response = self.at(self.survey(sector, 64))
        unit = response / np.linalg.norm(response, axis=1, keepdims=True)
        size = np.clip(2**24 // (len(points) * self.num_elements), 16, 128)
        choices = []
        for centre in self.at(points):
            alike = np.abs(unit @ centre.conj()) ** 2
            lobe = np.flatnonzero(alike >= BEAM_EDGE**2 * alike.max())
            choices.append(lobe[np.arange(size) * len(lobe) // size])
        return np.ones((len(points), self.num_elements)), [response[choices]]

    def contents(self) -> dict[str, np.ndarray]:
        """The tables that define an irregular array, for its file."""
        return {}

    def describe(self) -> dict[str, Any]:
        sha = hashlib.sha256(b"".join(table.tobytes() for table in self.contents().values()))
        sizes = {"num_elements": self.num_elements, "num_subarrays": self.num_subarrays}
        return sizes | {"array": sha.hexdigest()[:16]}

    def __repr__(self) -> str:
        return f"Array({self})"


def in_wavelengths(panel: Any) -> np.ndarray:
    """[num_ant, 3], the positions of a `PanelArray` of either Sionna, on any device."""
    return np.array(_checks.on_host(panel.ant_pos), float) / _sionna.wavelength(panel)


class Positioned(Array):
    positions: np.ndarray

    def __init__(self, positions: npt.ArrayLike, num_subarrays: int = 1) -> None:
        self.positions = _checks.frozen(_checks.array("positions", positions, float))
        shape = self.positions.shape
        if shape[1:] != (3,) or not 1 <= shape[0] <= _checks.MAX_ANT:
            remedy = f"give [num_ant, 3] in wavelengths, for up to {_checks.MAX_ANT} antennas"
            raise _checks.refuse("positions.shape", shape, remedy)
        self.num_elements = shape[0]
        self.num_subarrays = _checks.integer("num_subarrays", num_subarrays, 1, 2)

    def survey(self, sector: Sector, density: int) -> np.ndarray:
        _checks.integer("antennas of an irregular array", self.num_elements, 1, MAX_IRREGULAR_ANT)
        ranges = np.array(sector.within(self.sector)[::-1])
        x, y, z = np.ptp(self.positions, axis=0)
        apertures = 0.5 + np.array([max(x, z, y * (z == 0)), max(x, y)])
        beams = np.diff(ranges)[:, 0] * apertures  # a beam is 1/aperture radians wide, at least
        spread = np.maximum(beams[beams > 0], 1)
        finest = min(density, (MAX_SURVEY / spread.prod()) ** (1 / max(1, spread.size)))
        if finest < 3:
            remedy = f"at most {MAX_SURVEY // 3**spread.size} fit; give wavelengths, or a sector"
            raise _checks.refuse(
                "beamwidths that these positions span", round(spread.prod()), remedy
            )
        counts = np.where(beams > 0, np.maximum(beams, 1) * finest, 1).astype(int)
        axes = [
            np.interp(np.arange(n) + 0.5, [0, n], e) for n, e in zip(counts, ranges, strict=True)
        ]
        return np.stack(np.meshgrid(*axes, indexing="ij"), -1).reshape(-1, 2) / np.pi

    def contents(self) -> dict[str, np.ndarray]:
        return {"positions": self.positions}

    def __str__(self) -> str:
        return f"{self.num_ant} antennas on no regular grid"


class Measured(Array):
    def __init__(self, response: Any, azimuth: npt.ArrayLike, zenith: npt.ArrayLike) -> None:
        azimuth, zenith = checked_angles("azimuth", azimuth), checked_zenith("zenith", zenith)
        shape = np.shape(response)
        if azimuth.ndim != 1 or zenith.shape not in ((), azimuth.shape):
            remedy = "give one azimuth and one zenith for each row; flatten a grid of angles"
            raise _checks.refuse("shapes of the angles", (azimuth.shape, zenith.shape), remedy)
        if len(shape) != 2 or shape[0] != len(azimuth):
            hint = "; this one looks transposed" * (shape[1:] == azimuth.shape)
            raise _checks.refuse("response.shape", shape, f"give [{len(azimuth)}, num_ant]{hint}")
        _checks.integer("directions of response", shape[0], 1, MAX_DIRECTIONS)
        self.num_elements = _checks.integer("antennas of response", shape[1], 1, MAX_IRREGULAR_ANT)
        values = np.asarray(_checks.on_host(response))
        kept = (values == values).all(axis=1) & (values != 0).any(axis=1)
        if not kept.any():
            raise _checks.refuse("response", response, "give at least one row without NaN")
        values = _checks.array("response", values[kept], complex)
        size = np.linalg.norm(values / np.abs(values).max()) * np.abs(values).max()
        factor = np.sqrt(values.size) / size
        self.table = _checks.frozen(values if abs(factor - 1) < 1e-12 else values * factor)
        self._angles = np.stack(np.broadcast_arrays(zenith, azimuth), 1)[kept]
        self.points = self._angles / np.pi
        self.directions = unit_vectors(*self._angles.T[::-1])
        self.num_subarrays = 1
        self.positions = None
        self.num_missing = int((~kept).sum())
        self._nearest = KDTree(self.directions)

    @property
    def sector(self) -> Sector:
        turns = np.sort(self._angles[:, 1] % (2 * np.pi))
        gaps = np.diff(turns, append=turns[0] + 2 * np.pi)  # the widest is what was not measured
        low = float((turns[(gaps.argmax() + 1) % len(turns)] + np.pi) % (2 * np.pi) - np.pi)
        zenith = float(self._angles[:, 0].min()), float(self._angles[:, 0].max())
        return Sector((low, low + 2 * np.pi - float(gaps.max())), zenith)

    def _toward(self, directions: np.ndarray) -> np.ndarray:
        return self.table[self._nearest.query(directions)[1]]

    def neighbours_alike(self) -> float:
        """The median |correlation|² between a direction's response and the nearest other's."""
        unit = self.table / np.linalg.norm(self.table, axis=1, keepdims=True)
        other = self._nearest.query(self.directions, [min(2, len(unit))])[1][:, 0]
        return float(np.median(np.abs(np.sum(unit * unit[other].conj(), 1)) ** 2))

    def survey(self, sector: Sector, density: int) -> np.ndarray:
        points = self.points[sector.holds(*self._angles.T[::-1])]
        if not len(points):
            remedy = f"no direction of the response lies there; they span {self.sector}"
            raise _checks.refuse("(azimuth, zenith)", tuple(sector), remedy)
        if len(points) > MAX_SURVEY:
            points = np.random.default_rng(0).permutation(points)[:MAX_SURVEY]
        return points[np.lexsort(points.T[::-1])]

    def contents(self) -> dict[str, np.ndarray]:
        return {"response": self.table, "angles": self._angles}

    def __str__(self) -> str:
        return f"{self.num_ant} antennas, known at {len(self.points)} directions"
