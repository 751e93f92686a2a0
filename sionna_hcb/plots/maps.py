"""Gain over directions or over the floor, of one beam or of a whole codebook."""

from typing import Any

import numpy as np

from sionna_hcb import _checks
from sionna_hcb.arrays.array import Array
from sionna_hcb.arrays.near_field import Depth
from sionna_hcb.codebook.book import Codebook, checked_codebook

RANGE_DB = 30
NUM_ANGLES = 181  # on each axis
NUM_DISTANCES = 48


def plot_gain_map(
    codebook: Codebook, beam: int | None = None, level: int = -1, ax: Any = None
) -> Any:
    """Draw a beam's gain in dB over azimuth and zenith, in degrees, and return the axes.

    An array that tells only one of the angles apart gets a curve. Dashes mark the sector. A
    codebook with distances gets a map of the plane at its own height, in metres.

    Args:
        codebook: whose array gives the response.
        beam: an index in the level, or None for the best gain of any beam in each direction.
        level: an index into `codebook.levels`.
        ax: where to draw; by default a new figure.

    >>> import sionna_hcb as hcb
    >>> ax = plot_gain_map(hcb.design_codebook((2, 4)), beam=3)
    >>> ax.has_data()
    True
    """
    array = checked_codebook("codebook", codebook).geometry
    depth = len(codebook.levels)
    level = _checks.integer("level", level, -depth, depth - 1) % depth
    vectors = codebook.levels[level].vectors
    title = f"Best of the {len(vectors)} beams of level {level}"
    if beam is not None:
        vectors = vectors[[_checks.integer("beam", beam, 0, len(vectors) - 1)]]
        title = f"Beam {beam} of level {level}"
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.figure(layout="constrained").add_subplot()
    ax.set_title(title, fontsize="medium")
    if codebook.depth is not None:
        return _draw_floor(ax, array, vectors, codebook.depth)
    ranges = array.sector.within(array.sector)
    count = NUM_ANGLES if all(low < high for low, high in ranges) else 8 * NUM_ANGLES
    azimuth, zenith = (np.unique(np.linspace(*ends, count)) for ends in ranges)
    gain = np.array([np.abs(array.response(azimuth, z) @ vectors.conj().T).max(1) for z in zenith])
    db = 20 * np.log10(np.maximum(gain, gain.max() * 10 ** (-RANGE_DB / 20)))
    dashes = {"color": "C3", "linestyle": "--", "linewidth": 1}
    if min(db.shape) > 1:
        mesh = ax.pcolormesh(np.degrees(azimuth), np.degrees(zenith), db)
        ax.figure.colorbar(mesh, ax=ax, label="Gain (dB)")
        ax.set(xlabel="Azimuth (°)", ylabel="Zenith (°)", ylim=np.degrees(ranges[1][::-1]))
        for edge in codebook.sector.zenith or ():
            ax.axhline(np.degrees(edge), **dashes)
    else:
        name, angles = ("Zenith", zenith) if len(zenith) > 1 else ("Azimuth", azimuth)
        ax.plot(np.degrees(angles), db.ravel(), linewidth=1)
        ax.set(xlabel=f"{name} (°)", ylabel="Gain (dB)")
        ax.grid(True, alpha=0.3)
    for edge in codebook.sector[len(azimuth) == 1] or ():
        ax.axvline(np.degrees(edge), **dashes)
    return ax


def _draw_floor(ax: Any, array: Array, vectors: np.ndarray, depth: Depth) -> Any:
    """On rays from the array, which a narrow beam cannot fall between."""
    count = NUM_ANGLES if len(vectors) > 1 else max(NUM_ANGLES, 6 * array.num_elements)
    azimuth = np.arcsin(np.linspace(-1, 1, min(count, 4096) | 1))
    metres = np.geomspace(depth.nearest, max(depth.farthest, 2 * depth.nearest), NUM_DISTANCES)
    rings = (
        array.response(azimuth, distance=r, carrier_frequency=depth.carrier_frequency)
        for r in metres
    )
    gain = np.array([np.abs(ring @ vectors.conj().T).max(1) for ring in rings])
    db = 20 * np.log10(np.maximum(gain, gain.max() * 10 ** (-RANGE_DB / 20)))
    ahead = np.outer(metres, np.cos(azimuth))
    left = np.outer(metres, np.sin(azimuth))
    mesh = ax.pcolormesh(ahead, left, db, shading="gouraud", rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, label="Gain (dB)")
    ax.set(xlabel="Ahead of the array (m)", ylabel="To its left (m)", aspect="equal")
    return ax
