"""Gain over azimuth and zenith, of one beam or of a whole codebook."""

from typing import Any

import numpy as np

from sionna_hcb import _checks
from sionna_hcb.codebook.book import Codebook, checked_codebook

RANGE_DB = 30
NUM_ANGLES = 181  # on each axis


def plot_gain_map(
    codebook: Codebook, beam: int | None = None, level: int = -1, ax: Any = None
) -> Any:
    """Draw a beam's gain in dB over azimuth and zenith, in degrees, and return the axes.

    An array that tells only one of the angles apart gets a curve. Dashes mark the sector.

    Args:
        codebook: whose array gives the response.
        beam: an index in the level, or None for the best gain of any beam in each direction.
        level: an index into `codebook.levels`.
        ax: where to draw; by default a new figure.
    """
    array, depth = checked_codebook("codebook", codebook).geometry, len(codebook.levels)
    level = _checks.integer("level", level, -depth, depth - 1) % depth
    vectors = codebook.levels[level].vectors
    title = f"Best of the {len(vectors)} beams of level {level}"
    if beam is not None:
        vectors = vectors[[_checks.integer("beam", beam, 0, len(vectors) - 1)]]
        title = f"Beam {beam} of level {level}"
    ranges = array.sector.within(array.sector)
    count = NUM_ANGLES if all(low < high for low, high in ranges) else 8 * NUM_ANGLES
    azimuth, zenith = (np.unique(np.linspace(*ends, count)) for ends in ranges)
    gain = np.array([np.abs(array.response(azimuth, z) @ vectors.conj().T).max(1) for z in zenith])
    db = 20 * np.log10(np.maximum(gain, gain.max() * 10 ** (-RANGE_DB / 20)))
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.figure(layout="constrained").add_subplot()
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
    ax.set_title(title, fontsize="medium")
    return ax
