"""Pictures of a beam and of a tree. Each draws on Matplotlib axes and returns them."""

from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from sionna_hcb import _checks
from sionna_hcb.arrays.geometry import Geometry
from sionna_hcb.arrays.steering import grid, steering, to_gains
from sionna_hcb.codebook.book import Codebook, checked_codebook
from sionna_hcb.codebook.tree import Level
from sionna_hcb.design.codeword import Codeword
from sionna_hcb.design.measures import gain_pattern
from sionna_hcb.design.patterns import Pattern, sample

FLOOR_DB = -40
MAX_CURVES = 64  # of one level


def plot_beam(
    v: ArrayLike | Codeword,
    ax: Any = None,
    *,
    pattern: Pattern | None = None,
    polar: bool = False,
    db: bool = False,
    **style: Any,
) -> Any:
    """Draw the gain |G| of a row of antennas.

    Args:
        v: the codeword.
        ax: where to draw; by default a new figure. Polar axes show the angle from broadside at
            half-wavelength spacing, and others show Ω.
        pattern: a target to draw beside it.
        polar: make the new axes polar.
        db: show 20·log10 |G|.
        style: passed to `ax.plot`, such as `label`.

    >>> import sionna_hcb as hcb
    >>> ax = plot_beam(hcb.ps_icd(16, (0, 0.5)), pattern=(0, 0.5))
    >>> len(ax.lines)
    2
    """
    vector = _checks.unit_vector("v", v)
    omega = grid(max(1024, 8 * vector.size))
    target = None if pattern is None else sample(pattern, omega.size)
    ax = _new_axes(1, polar)[0] if ax is None else ax
    if target is not None:
        _draw(ax, omega, target, db, color="0.4", linestyle="--", linewidth=1, label="target")
    _draw(ax, omega, gain_pattern(vector, omega), db, **style)
    return ax


def plot_codebook(
    codebook: Codebook, axes: Any = None, *, polar: bool = False, db: bool = False
) -> Any:
    """Draw each level of a tree on its own axes, widest first, and return the axes.

    A panel is cut across its columns, through its beams nearest to the horizon, and an irregular
    array is drawn against azimuth. Of a level with more than 64 such beams, an evenly spaced 64
    are drawn. `plot_gain_map` shows both angles.

    Args:
        codebook: the tree to draw.
        axes: one for each level; by default a new figure.
        polar: make the new axes polar.
        db: show 20·log10 |G|.

    >>> import sionna_hcb as hcb
    >>> len(plot_codebook(hcb.design_codebook(8)))
    3
    """
    geometry = checked_codebook("codebook", codebook).geometry
    levels = codebook.levels
    axes = _new_axes(len(levels), polar) if axes is None else np.ravel(axes)
    if len(axes) != len(levels):
        raise _checks.refuse("len(axes)", len(axes), f"give {len(levels)}, one for each level")
    for depth, (ax, level) in enumerate(zip(axes, levels, strict=True)):
        if isinstance(geometry, Geometry):
            cut = _draw_in_omega(ax, geometry, level, db)
        else:
            cut = _draw_in_azimuth(ax, codebook, level, db)
        ax.set_title(f"level {depth}: {level.num_beams} beams{cut}", fontsize="medium")
    return axes


def _draw_in_omega(ax: Any, array: Geometry, level: Level, db: bool) -> str:
    """Returns what the title must say of the cut."""
    omega = grid(max(1024, 4 * max(array.shape)))
    cuts = level.vectors
    spacing = array.vertical_spacing
    tilt = min(level.vertical_omega, key=abs)
    if array.cols > 1:
        through = np.abs(level.vertical_omega - tilt) < 0.05 / array.rows
        rows = cuts[through].reshape(-1, array.cols, array.rows)
        cuts = rows @ steering(array.rows, -tilt) * array.rows**0.5
        spacing = array.horizontal_spacing
    for cut in cuts[:: -(-len(cuts) // MAX_CURVES)]:
        _draw(ax, omega, np.abs(to_gains(cut, omega.size)), db, spacing, linewidth=1)
    return f", cut at vertical Ω = {tilt:.2g}" if min(array.shape) > 1 else ""


def _draw_in_azimuth(ax: Any, book: Codebook, level: Level, db: bool) -> str:
    azimuths, zeniths = book.sector.within(book.geometry.sector)
    azimuth, zenith = np.linspace(*azimuths, 1024), np.mean(zeniths)
    gains = np.abs(book.geometry.response(azimuth, zenith) @ level.vectors.conj().T)
    gains = gains[:, :: -(-level.num_beams // MAX_CURVES)]
    ax.plot(azimuth if ax.name == "polar" else np.degrees(azimuth), _shown(gains, db), linewidth=1)
    if ax.name != "polar":
        ax.set(xlabel="Azimuth (°)", ylabel="|G| (dB)" if db else "|G|")
    ax.grid(True, alpha=0.3)
    return f", cut at a zenith of {np.degrees(zenith):.0f}°" if np.ptp(zeniths) else ""


def _shown(gain: np.ndarray, db: bool) -> np.ndarray:
    return 20 * np.log10(np.maximum(gain, 10 ** (FLOOR_DB / 20))) if db else gain


def lay_out(figure: Any, count: int, polar: bool) -> np.ndarray:
    """Fill an empty figure with axes for `count` levels."""
    cols = min(count, 3) if polar else 1
    rows = -(-count // cols)
    figure.set_size_inches((4 * cols, 3 * rows) if polar else (8, 1.5 + 1.6 * rows))
    return np.array([figure.add_subplot(rows, cols, k + 1, polar=polar) for k in range(count)])


def _new_axes(count: int, polar: bool) -> np.ndarray:
    from matplotlib import pyplot

    return lay_out(pyplot.figure(layout="constrained"), count, polar)


def _draw(
    ax: Any, omega: np.ndarray, gain: np.ndarray, db: bool, spacing: float = 0.5, **style: Any
) -> None:
    values = _shown(gain, db)
    if ax.name == "polar":
        angle = np.linspace(-np.pi / 2, np.pi / 2, 2 * omega.size)
        ax.plot(angle, np.interp(2 * spacing * np.sin(angle), omega, values, period=2), **style)
        ax.set(theta_zero_location="N", thetamin=-90, thetamax=90)
        ax.yaxis.set_major_locator(MaxNLocator(3))
    else:
        ax.plot(omega, values, **style)
        ax.set(xlim=(-1, 1), xlabel="Ω", ylabel="|G| (dB)" if db else "|G|")
    ax.grid(True, alpha=0.3)
