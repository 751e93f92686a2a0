"""An antenna array is its response: directions in, one complex number for each antenna out.

Inside the package, a direction is a *point*: two coordinates, down and across, each of period 2.
For a uniform array they are its two Ω, and for any other array they are (zenith, azimuth)/π.
A *survey* is a set of points that samples all the directions of a sector.
"""

import hashlib
from typing import NamedTuple, Protocol, TypeAlias, TypeGuard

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
FINE_DENSITY = 64  # points for each beamwidth and axis, in the finest survey
MIN_DENSITY = 3  # points for each beamwidth and axis, below which a survey is refused
MAX_VALUES_AROUND = 2**24  # the number of complex values that `around` aims to stay within
SUSPICIOUS_SPACING = 0.15  # wavelengths; antennas that are closer were likely given in metres
MIN_NEIGHBOUR_CORRELATION = 0.7  # |correlation|² below which a measured response is too sparse

# The numbers and the fingerprint that identify an array, in a form that JSON can hold.
ArrayDescription: TypeAlias = dict[str, int | float | str | list[int]]


class SionnaPanel(Protocol):
    """An array of Sionna's 38.901 models, such as a `PanelArray`."""

    @property
    def ant_pos(self) -> object:
        """The positions of the antennas in metres, [num_ant, 3]."""


class SionnaTracedArray(Protocol):
    """An array of Sionna's ray tracer, such as an `rt.PlanarArray`."""

    @property
    def normalized_positions(self) -> object:
        """The positions in wavelengths, [3, positions]. Two polarisations share a position."""

    @property
    def num_ant(self) -> int:
        """The number of antennas, of all polarisations."""


class Zoom(NamedTuple):
    """An array's responses to directions at two resolutions, for a coarse and then a fine search.

    The finer responses around coarse direction k are `base[k] * detail[k % len(detail)]`.

    Attributes:
        coarse: [num_coarse, num_elements], about two directions for each beamwidth and axis.
        base: [num_coarse, num_elements], the factor that the finer responses around each share.
        detail: [1 or num_coarse, num_fine, num_elements], the factor in which they differ.
    """

    coarse: np.ndarray
    base: np.ndarray
    detail: np.ndarray


class Array:
    """An antenna array of any shape, for wherever an int, (rows, cols) or a Sionna array goes.

    Make one with `Array.from_positions` or `Array.from_response`. Angles are in radians, in the
    array's own frame, which is Sionna's: azimuth 0 at zenith π/2 looks along x, and z is up.

    Some methods take directions as *points*, which have two coordinates of period 2. For a uniform
    array they are Ω down and Ω across, and for any other array they are (zenith, azimuth)/π.

    Attributes:
        num_subarrays: the number of the array's identical parts, such as polarisations.
        num_elements: the number of antennas of each part. A codeword has so many weights.
        positions: [num_elements, 3] in wavelengths, or None if only the response is known.

    Example:
        >>> row = Array.from_positions([[0, 0, 0], [0, 0.5, 0], [0, 1.7, 0]])
        >>> row.num_ant
        3
    """

    num_elements: int
    num_subarrays: int
    positions: np.ndarray | None

    @staticmethod
    def from_positions(positions: npt.ArrayLike | SionnaPanel | SionnaTracedArray) -> "Array":
        """Return an array of isotropic antennas at the given positions.

        The response of the antenna at position p to the unit vector u is exp(+j2π·u·p).

        Args:
            positions: [num_ant, 3] in wavelengths, or a Sionna array, such as `rt.AntennaArray`.

        Example:
            >>> turn = np.arange(8) * np.pi / 4
            >>> Array.from_positions(np.stack([np.cos(turn), np.sin(turn), 0 * turn], 1)).num_ant
            8
        """
        if is_traced_array(positions):
            return _from_ray_tracer(positions)
        array = Positioned(in_wavelengths(positions) if is_sionna_panel(positions) else positions)
        _warn_if_in_metres(array.positions)
        return array

    @staticmethod
    def from_response(
        response: npt.ArrayLike, azimuth: npt.ArrayLike, zenith: npt.ArrayLike | None = None
    ) -> "Array":
        """Return a measured or simulated array, which is known at the given directions alone.

        Any other direction takes the response of the nearest one, since measured phases seldom
        bear interpolation. The whole response is scaled to a mean power of 1 for each antenna.

        Args:
            response: complex [num_directions, num_ant], as it enters the channel h. Rows with a
                NaN, or of zeros, are left out, and counted in `num_missing`.
            azimuth: [num_directions] in radians, at any spacing.
            zenith: [num_directions] in radians. By default, all directions are on the horizon.

        Example:
            >>> azimuth = np.linspace(-1, 1, 41)
            >>> response = np.exp(1j * np.pi * np.outer(np.sin(azimuth), np.arange(4)))
            >>> Array.from_response(response, azimuth)
            Array(4 antennas, known at 41 directions)
        """
        array = Measured(response, azimuth, HORIZON if zenith is None else zenith)
        if array.num_missing:
            total = array.num_missing + len(array.points)
            message = f"response: {array.num_missing} of {total} rows are NaN or zero, and left out"
            _checks.warn(message)
        if array.neighbours_alike() < MIN_NEIGHBOUR_CORRELATION:
            _checks.warn(
                "response: neighbouring directions are far from alike, so beams will have gaps; "
                "give [num_directions, num_ant] with three or more directions for each beamwidth"
            )
        return array

    @property
    def num_ant(self) -> int:
        """The number of antennas of the whole array, with all its sub-arrays."""
        return self.num_subarrays * self.num_elements

    @property
    def whole(self) -> "Array":
        """The array as it was before any split into sub-connected blocks."""
        return self

    @property
    def sector(self) -> Sector:
        """The ranges of azimuth and zenith in which this array tells directions apart."""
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
        """Return what each antenna of a sub-array receives from the given directions.

        Args:
            azimuth: in radians, of any shape [...] that broadcasts with `zenith` and `distance`.
            zenith: in radians from 0 (up) to π. By default it is the horizon, π/2.
            distance: in metres from the array's centre, for a spherical wave. By default the
                wave is plane.
            carrier_frequency: in Hz. It is needed with a `distance` alone.

        Returns:
            The complex response, [..., num_elements].

        Example:
            >>> pair = Array.from_positions([[0, 0, 0], [0, 0.5, 0]])
            >>> np.angle(pair.response(np.radians(30)), deg=True).round().tolist()
            [0.0, 90.0]
        """
        azimuth = checked_angles("azimuth", azimuth)
        zenith = checked_zenith("zenith", zenith)
        if distance is None:
            return self._toward(unit_vectors(azimuth, zenith))
        metres = _checks.array("distance", distance, float)
        positions = self.placed("distance")
        carrier = near_field.checked_carrier(carrier_frequency, "distance")
        wavelength = near_field.SPEED_OF_LIGHT / carrier
        nearest = max(metres.min(), 0) - 1e-12  # so that 0 is refused even for a single antenna
        near_field.check_outside(nearest, positions, wavelength)
        return near_field.spherical(positions, unit_vectors(azimuth, zenith), wavelength / metres)

    def placed(self, needed_by: str) -> np.ndarray:
        """Return the antennas' positions, or raise `ValueError` for a measured response.

        Args:
            needed_by: the name of what needs the positions, for the error message.

        Returns:
            The positions in wavelengths, [num_elements, 3].
        """
        if self.positions is None:
            raise _checks.refuse("array", self, f"{needed_by} needs the antennas' positions")
        return self.positions

    def _toward(self, directions: np.ndarray) -> np.ndarray:
        """Return the response [..., num_elements] to plane waves from unit vectors [..., 3]."""
        assert self.positions is not None
        return np.exp(2j * np.pi * directions @ self.positions.T)

    def at(self, points: np.ndarray) -> np.ndarray:
        """Return the complex response [..., num_elements] to plane waves from points.

        Args:
            points: [..., 2], the coordinates down and across of each direction.
        """
        zenith = np.pi * points[..., 0]
        azimuth = np.pi * points[..., 1]
        return self._toward(unit_vectors(azimuth, zenith))

    def angles(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Convert points to angles.

        Args:
            points: [count, 2], the coordinates down and across of each direction.

        Returns:
            The azimuth and the zenith in radians, and whether such a direction exists. Each of
            the three is [count].
        """
        zenith = np.pi * points[:, 0]
        azimuth = np.pi * points[:, 1]
        return azimuth, zenith, np.ones(len(points), bool)

    def survey(self, sector: Sector, density: int) -> np.ndarray:
        """Return points [count, 2] that sample the directions of a sector.

        Args:
            sector: the ranges of azimuth and zenith to sample.
            density: the wanted number of points for each beamwidth and axis. A large array gets
                fewer, and a measured one gets the directions at which it is known.
        """
        raise NotImplementedError

    def zoom(self, sector: Sector, splits: tuple[int, int]) -> Zoom:
        """Return the responses to a coarse set of directions, and to finer ones around each.

        Args:
            sector: the ranges of azimuth and zenith to cover.
            splits: the wanted ratio of the two resolutions, first for an array that resolves one
                axis, and then for one that resolves two.
        """
        response = self.at(self.survey(sector, FINE_DENSITY))  # [points, num_elements]
        centres, groups = _group_into_beams(response)
        split_on_one_axis, split_on_two_axes = splits
        num_wanted = max(split_on_one_axis, split_on_two_axes**2)
        num_fine = min(max(map(len, groups)), num_wanted)
        fine = [_resampled(group, num_fine) for group in groups]
        coarse = response[centres]
        return Zoom(coarse, base=np.ones_like(coarse), detail=response[fine])

    def around(self, points: np.ndarray, sector: Sector) -> tuple[np.ndarray, list[np.ndarray]]:
        """Return the responses within a beamwidth of each point, as factors to choose in turn.

        Args:
            points: [count, 2], the coordinates down and across of each direction.
            sector: the ranges of azimuth and zenith in which to look.

        Returns:
            A `base` [count, num_elements], and a list of details, each [1 or count, choices,
            num_elements]. A response near point k is `base[k]` times one choice from each detail.
        """
        response = self.at(self.survey(sector, FINE_DENSITY))  # [directions, num_elements]
        unit = unit_rows(response)
        num_choices = np.clip(MAX_VALUES_AROUND // (len(points) * self.num_elements), 16, 128)
        choices = []
        for centre in self.at(points):
            correlation = np.abs(unit @ centre.conj()) ** 2
            lobe = np.flatnonzero(correlation >= BEAM_EDGE**2 * correlation.max())
            choices.append(_resampled(lobe, num_choices))
        base = np.ones((len(points), self.num_elements))
        return base, [response[choices]]

    def contents(self) -> dict[str, np.ndarray]:
        """Return the tables that define an irregular array, by their names in a codebook's file."""
        return {}

    def describe(self) -> ArrayDescription:
        """Return what identifies the array in a file: its sizes, and a digest of its tables."""
        tables = b"".join(table.tobytes() for table in self.contents().values())
        return {
            "num_elements": self.num_elements,
            "num_subarrays": self.num_subarrays,
            "array": hashlib.sha256(tables).hexdigest()[:16],
        }

    def __repr__(self) -> str:
        return f"Array({self})"


class Positioned(Array):
    """Isotropic antennas at any positions [num_elements, 3], in wavelengths."""

    positions: np.ndarray

    def __init__(self, positions: object, num_subarrays: int = 1) -> None:
        self.positions = _checks.frozen(_checks.array("positions", positions, float))
        shape = self.positions.shape
        if shape[1:] != (3,) or not 1 <= shape[0] <= _checks.MAX_ANT:
            remedy = f"give [num_ant, 3] in wavelengths, for up to {_checks.MAX_ANT} antennas"
            raise _checks.refuse("positions.shape", shape, remedy)
        self.num_elements = shape[0]
        self.num_subarrays = _checks.integer("num_subarrays", num_subarrays, 1, 2)

    def survey(self, sector: Sector, density: int) -> np.ndarray:
        """Return the points [count, 2] of an even grid of zenith and azimuth over a sector."""
        _checks.integer("antennas of an irregular array", self.num_elements, 1, MAX_IRREGULAR_ANT)
        azimuth_range, zenith_range = sector.within(self.sector)
        ranges = np.array([zenith_range, azimuth_range])
        # A beam is at least 1/aperture radians wide.
        num_beamwidths = np.diff(ranges)[:, 0] * self._apertures()
        counts = _points_per_axis(num_beamwidths, density)
        axes = [
            np.interp(np.arange(count) + 0.5, [0, count], ends)  # the middles of equal parts
            for count, ends in zip(counts, ranges, strict=True)
        ]
        angles = np.stack(np.meshgrid(*axes, indexing="ij"), -1)  # [zeniths, azimuths, 2]
        return angles.reshape(-1, 2) / np.pi

    def _apertures(self) -> np.ndarray:
        """Return the lengths in wavelengths with which the array resolves zenith and azimuth."""
        depth, width, height = np.ptp(self.positions, axis=0)
        in_zenith = max(depth, width) if height == 0 else max(depth, height)
        in_azimuth = max(depth, width)
        return 0.5 + np.array([in_zenith, in_azimuth])

    def contents(self) -> dict[str, np.ndarray]:
        return {"positions": self.positions}

    def __str__(self) -> str:
        return f"{self.num_ant} antennas on no regular grid"


class Measured(Array):
    """An array that is known only by a table of its responses to some directions.

    Attributes:
        table: complex [directions, num_elements], the responses, at a mean power of 1.
        points: [directions, 2], the (zenith, azimuth)/π of each row.
        directions: [directions, 3], the unit vector of each row.
        num_missing: how many of the given rows were NaN or zero, and were left out.
    """

    def __init__(
        self, response: npt.ArrayLike, azimuth: npt.ArrayLike, zenith: npt.ArrayLike
    ) -> None:
        azimuth = checked_angles("azimuth", azimuth)
        zenith = checked_zenith("zenith", zenith)
        shape = np.shape(response)
        _check_one_row_per_direction(shape, azimuth, zenith)
        self.num_elements = _checks.integer("antennas of response", shape[1], 1, MAX_IRREGULAR_ANT)
        self.num_subarrays = 1
        self.positions = None

        values = np.asarray(_checks.on_host(response))
        is_number = values == values  # unlike np.isnan, this takes values of any type
        is_kept = is_number.all(axis=1) & (values != 0).any(axis=1)
        if not is_kept.any():
            raise _checks.refuse("response", response, "give at least one row without NaN")
        self.num_missing = int((~is_kept).sum())
        values = _checks.array("response", values[is_kept], complex)
        self.table = _checks.frozen(_at_unit_power(values))

        self._angles = np.stack(np.broadcast_arrays(zenith, azimuth), 1)[is_kept]
        self.points = self._angles / np.pi
        self.directions = unit_vectors(self._azimuth, self._zenith)
        self._nearest = KDTree(self.directions)

    @property
    def _zenith(self) -> np.ndarray:
        return self._angles[:, 0]

    @property
    def _azimuth(self) -> np.ndarray:
        return self._angles[:, 1]

    @property
    def sector(self) -> Sector:
        """The ranges of the measured angles. In azimuth, that is all but the widest gap."""
        azimuths = np.sort(self._azimuth % (2 * np.pi))
        gaps = np.diff(azimuths, append=azimuths[0] + 2 * np.pi)
        after_widest_gap = azimuths[(gaps.argmax() + 1) % len(azimuths)]
        low = float((after_widest_gap + np.pi) % (2 * np.pi) - np.pi)  # from -π to π
        high = low + 2 * np.pi - float(gaps.max())
        zenith_range = float(self._zenith.min()), float(self._zenith.max())
        return Sector((low, high), zenith_range)

    def _toward(self, directions: np.ndarray) -> np.ndarray:
        _, rows = self._nearest.query(directions)
        return self.table[rows]

    def neighbours_alike(self) -> float:
        """Return the median |correlation|² of a direction's response with its nearest other's."""
        unit = unit_rows(self.table)
        rank = min(2, len(unit))  # the nearest direction of all is the direction itself
        _, neighbours = self._nearest.query(self.directions, [rank])  # [directions, 1]
        correlation = np.sum(unit * unit[neighbours[:, 0]].conj(), 1)
        return float(np.median(np.abs(correlation) ** 2))

    def survey(self, sector: Sector, density: int) -> np.ndarray:
        """Return the measured points [count, 2] in a sector, whatever the density."""
        points = self.points[sector.holds(self._azimuth, self._zenith)]
        if not len(points):
            remedy = f"no direction of the response lies there; they span {self.sector}"
            raise _checks.refuse("(azimuth, zenith)", tuple(sector), remedy)
        if len(points) > MAX_SURVEY:
            points = np.random.default_rng(0).permutation(points)[:MAX_SURVEY]
        by_zenith_then_azimuth = np.lexsort([points[:, 1], points[:, 0]])
        return points[by_zenith_then_azimuth]

    def contents(self) -> dict[str, np.ndarray]:
        return {"response": self.table, "angles": self._angles}

    def __str__(self) -> str:
        return f"{self.num_ant} antennas, known at {len(self.points)} directions"


def is_sionna_panel(value: object) -> TypeGuard[SionnaPanel]:
    return hasattr(value, "ant_pos")


def is_traced_array(value: object) -> TypeGuard[SionnaTracedArray]:
    return hasattr(value, "normalized_positions")


def in_wavelengths(panel: SionnaPanel) -> np.ndarray:
    """Return the positions [num_ant, 3] of a `PanelArray` of either Sionna, in wavelengths."""
    return np.array(_checks.on_host(panel.ant_pos), float) / _sionna.wavelength(panel)


def unit_rows(response: np.ndarray) -> np.ndarray:
    """Return responses [directions, num_elements] with each row scaled to unit norm."""
    return response / np.linalg.norm(response, axis=1, keepdims=True)


def _from_ray_tracer(array: SionnaTracedArray) -> Positioned:
    """Return an array of Sionna's ray tracer, with a sub-array for each polarisation."""
    positions = np.array(array.normalized_positions, float).reshape(3, -1).T  # [positions, 3]
    return Positioned(positions, num_subarrays=array.num_ant // len(positions))


def _warn_if_in_metres(positions: np.ndarray) -> None:
    """Warn if neighbouring antennas are so close that the positions may not be in wavelengths."""
    distinct = np.unique(positions, axis=0)
    to_neighbour, _ = KDTree(distinct).query(distinct, [2])  # infinite for a single antenna
    spacing = np.median(to_neighbour)
    if spacing < SUSPICIOUS_SPACING:
        _checks.warn(
            f"positions are {spacing:.2g} wavelengths apart; if they are in metres, divide "
            "them by the wavelength"
        )


def _group_into_beams(response: np.ndarray) -> tuple[list[int], list[np.ndarray]]:
    """Choose centres among directions, until each direction lies in the main lobe of one.

    Args:
        response: [directions, num_elements].

    Returns:
        The index of each centre, and the indices of the directions that are most like it.
    """
    unit = unit_rows(response)
    centres: list[int] = []
    best_correlation = np.zeros(len(response))
    best_centre = np.zeros(len(response), int)
    uncovered = np.arange(len(response))
    while uncovered.size:
        centre = uncovered[0]
        correlation = np.abs(unit @ unit[centre].conj()) ** 2
        best_centre[correlation > best_correlation] = len(centres)
        best_correlation = np.maximum(correlation, best_correlation)
        centres.append(centre)
        uncovered = np.flatnonzero(best_correlation < BEAM_EDGE)
    return centres, [np.flatnonzero(best_centre == k) for k in range(len(centres))]


def _resampled(indices: np.ndarray, count: int) -> np.ndarray:
    """Return `count` evenly spaced entries, with repeats if there are too few."""
    return indices[np.arange(count) * len(indices) // count]


def _points_per_axis(num_beamwidths: np.ndarray, density: int) -> np.ndarray:
    """Return how many zeniths and azimuths a survey takes, so that it has at most `MAX_SURVEY`.

    Args:
        num_beamwidths: [2], how many the sector spans on each axis; 0 where it is a single angle.
        density: the wanted number of points for each beamwidth.
    """
    is_spanned = num_beamwidths > 0
    spans = np.maximum(num_beamwidths[is_spanned], 1)
    num_axes = spans.size
    affordable = min(density, (MAX_SURVEY / spans.prod()) ** (1 / max(1, num_axes)))
    if affordable < MIN_DENSITY:
        most = MAX_SURVEY // MIN_DENSITY**num_axes
        remedy = f"at most {most} fit; give wavelengths, or a sector"
        raise _checks.refuse("beamwidths that these positions span", round(spans.prod()), remedy)
    return np.where(is_spanned, np.maximum(num_beamwidths, 1) * affordable, 1).astype(int)


def _check_one_row_per_direction(
    shape: tuple[int, ...], azimuth: np.ndarray, zenith: np.ndarray
) -> None:
    """Check that a measured response of this shape has a row for each pair of angles."""
    if azimuth.ndim != 1 or zenith.shape not in ((), azimuth.shape):
        remedy = "give one azimuth and one zenith for each row; flatten a grid of angles"
        raise _checks.refuse("shapes of the angles", (azimuth.shape, zenith.shape), remedy)
    if len(shape) != 2 or shape[0] != len(azimuth):
        remedy = f"give [{len(azimuth)}, num_ant]"
        if shape[1:] == azimuth.shape:
            remedy += "; this one looks transposed"
        raise _checks.refuse("response.shape", shape, remedy)
    _checks.integer("directions of response", shape[0], 1, MAX_DIRECTIONS)


def _at_unit_power(values: np.ndarray) -> np.ndarray:
    """Scale values to a mean power of 1. Those that have it, such as a file's, keep every bit."""
    peak = np.abs(values).max()
    norm = np.linalg.norm(values / peak) * peak  # so that the squares cannot overflow
    factor = np.sqrt(values.size) / norm
    return values if abs(factor - 1) < 1e-12 else values * factor
