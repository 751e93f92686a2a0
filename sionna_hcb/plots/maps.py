"""Gain over directions or over the floor, of one beam or of a whole codebook."""

from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes

from sionna_hcb import _checks
from sionna_hcb.arrays.array import Array
from sionna_hcb.arrays.directions import Range, Sector
from sionna_hcb.arrays.near_field import Depth
from sionna_hcb.codebook.book import Codebook, checked_codebook

RANGE_DB = 30  # below the peak, down to which gains are drawn
NUM_ANGLES = 181  # on each axis of a map
NUM_CURVE_ANGLES = 8 * NUM_ANGLES
NUM_DISTANCES = 48
RAYS_PER_ANT = 6  # in a map of the floor for one beam
MAX_RAYS = 4096


def plot_gain_map(
    codebook: Codebook, beam: int | None = None, level: int = -1, ax: Axes | None = None
) -> Axes:
    """Draw a beam's gain in dB over azimuth and zenith, in degrees.

    An array that tells only one of the angles apart gets a curve. Dashes mark the sector. A
    codebook with distances gets a map of the plane at its own height, in metres.

    Args:
        codebook: the codebook that holds the beam, and whose array gives the response.
        beam: an index in the level. By default, each direction shows the best gain of any beam.
        level: an index into `codebook.levels`. By default it is the last, with the narrowest beams.
        ax: the Matplotlib axes to draw on; by default a new figure's.

    Returns:
        The axes.

    Example:
        >>> import sionna_hcb as hcb
        >>> ax = plot_gain_map(hcb.design_codebook((2, 4)), beam=3)
        >>> ax.has_data()
        True
    """
    array = checked_codebook("codebook", codebook).geometry
    num_levels = len(codebook.levels)
    level = _checks.integer("level", level, -num_levels, num_levels - 1) % num_levels
    vectors = codebook.levels[level].vectors
    if beam is None:
        title = f"Best of the {len(vectors)} beams of level {level}"
    else:
        title = f"Beam {beam} of level {level}"
        index = _checks.integer("beam", beam, 0, len(vectors) - 1)
        vectors = vectors[[index]]
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.figure(layout="constrained").add_subplot()
    ax.set_title(title, fontsize="medium")
    if codebook.depth is None:
        _draw_directions(ax, array, vectors, codebook.sector)
    else:
        _draw_floor(ax, array, vectors, codebook.depth)
    return ax


def _draw_directions(ax: Axes, array: Array, vectors: np.ndarray, sector: Sector) -> None:
    """Draw the beams' best gain over all that the array tells apart, and the sector's edges."""
    azimuth_range, zenith_range = array.sector.within(array.sector)
    has_both_angles = all(low < high for low, high in (azimuth_range, zenith_range))
    count = NUM_ANGLES if has_both_angles else NUM_CURVE_ANGLES
    azimuth = np.unique(np.linspace(*azimuth_range, count))
    zenith = np.unique(np.linspace(*zenith_range, count))
    # [zeniths, azimuths]
    gain_db = _in_db([_best_gain(array.response(azimuth, each), vectors) for each in zenith])

    if min(gain_db.shape) > 1:
        mesh = ax.pcolormesh(np.degrees(azimuth), np.degrees(zenith), gain_db)
        ax.figure.colorbar(mesh, ax=ax, label="Gain (dB)")
        top, bottom = np.degrees(zenith_range)
        ax.set(xlabel="Azimuth (°)", ylabel="Zenith (°)", ylim=(bottom, top))
        _mark_edges(ax.axhline, sector.zenith)
    else:
        name, angles = ("Zenith", zenith) if len(zenith) > 1 else ("Azimuth", azimuth)
        ax.plot(np.degrees(angles), gain_db.ravel(), linewidth=1)
        ax.set(xlabel=f"{name} (°)", ylabel="Gain (dB)")
        ax.grid(True, alpha=0.3)
    _mark_edges(ax.axvline, sector.zenith if len(azimuth) == 1 else sector.azimuth)


def _mark_edges(draw_line: Callable[..., object], edges: Range | None) -> None:
    """Draw a dashed line at each end of a sector's range, if it has one."""
    for edge in edges or ():
        draw_line(np.degrees(edge), color="C3", linestyle="--", linewidth=1)


def _draw_floor(ax: Axes, array: Array, vectors: np.ndarray, depth: Depth) -> None:
    """Draw the beams' best gain over the plane at the array's height.

    The plane is sampled on rays from the array, which a narrow beam cannot fall between.
    """
    num_rays = NUM_ANGLES
    if len(vectors) == 1:
        num_rays = max(NUM_ANGLES, RAYS_PER_ANT * array.num_elements)
    num_rays = min(num_rays, MAX_RAYS) | 1  # odd, so that one points straight ahead
    azimuth = np.arcsin(np.linspace(-1, 1, num_rays))
    metres = np.geomspace(depth.nearest, max(depth.farthest, 2 * depth.nearest), NUM_DISTANCES)
    rings = (
        array.response(azimuth, distance=radius, carrier_frequency=depth.carrier_frequency)
        for radius in metres
    )
    # [distances, rays]
    gain_db = _in_db([_best_gain(ring, vectors) for ring in rings])
    ahead = np.outer(metres, np.cos(azimuth))
    left = np.outer(metres, np.sin(azimuth))
    mesh = ax.pcolormesh(ahead, left, gain_db, shading="gouraud", rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, label="Gain (dB)")
    ax.set(xlabel="Ahead of the array (m)", ylabel="To its left (m)", aspect="equal")


def _best_gain(response: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Return the largest `|G|` of any beam, for each row of a response [count, num_elements]."""
    return np.abs(response @ vectors.conj().T).max(1)


def _in_db(rows: list[np.ndarray]) -> np.ndarray:
    """Return rows of amplitude gains as one table in dB, down to `RANGE_DB` below its peak."""
    gain = np.array(rows)
    floor = gain.max() * 10 ** (-RANGE_DB / 20)
    return 20 * np.log10(np.maximum(gain, floor))
