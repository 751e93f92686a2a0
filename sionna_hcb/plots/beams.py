"""Pictures of a beam and of a tree. Each draws on Matplotlib axes and returns them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from sionna_hcb import _checks
from sionna_hcb.arrays.geometry import Geometry
from sionna_hcb.arrays.steering import ceil_div, grid, steering, to_gains
from sionna_hcb.codebook.book import Codebook, checked_codebook
from sionna_hcb.codebook.tree import Level
from sionna_hcb.design.codeword import BeamLike
from sionna_hcb.design.measures import gain_pattern
from sionna_hcb.design.patterns import Pattern, sample

FLOOR_DB = -40  # the least gain that is drawn
MAX_CURVES = 64  # of one level
MIN_POINTS = 1024  # of one curve
MAX_POLAR_COLUMNS = 3  # of a figure


def plot_beam(
    v: BeamLike,
    ax: Axes | None = None,
    *,
    pattern: Pattern | None = None,
    polar: bool = False,
    db: bool = False,
    **style: Any,
) -> Axes:
    """Draw the gain `|G|` of a codeword on a row of antennas.

    Args:
        v: the codeword, as complex weights [num_ant] or a `Codeword`.
        ax: the Matplotlib axes to draw on; by default a new figure's. Polar axes show the
            angle from broadside at half-wavelength spacing, and others show Ω.
        pattern: a target to draw beside it, as a (low, high) interval of Ω or a function from Ω
            to the wanted gain. By default there is none.
        polar: whether new axes are polar. By default they are not.
        db: whether to show `20·log10 |G|`. By default the gain is linear.
        **style: arguments for `ax.plot`, such as `label`.

    Returns:
        The axes.

    Example:
        >>> import sionna_hcb as hcb
        >>> ax = plot_beam(hcb.ps_icd(16, (0, 0.5)), pattern=(0, 0.5))
        >>> len(ax.lines)
        2
    """
    vector = _checks.unit_vector("v", v)
    omega = grid(max(MIN_POINTS, 8 * vector.size))
    target = None if pattern is None else sample(pattern, omega.size)
    axes: Axes = _new_axes(1, polar)[0] if ax is None else ax
    if target is not None:
        _draw(axes, omega, target, db, color="0.4", linestyle="--", linewidth=1, label="target")
    _draw(axes, omega, gain_pattern(vector, omega), db, **style)
    return axes


def plot_codebook(
    codebook: Codebook,
    axes: Axes | Sequence[Axes] | np.ndarray | None = None,
    *,
    polar: bool = False,
    db: bool = False,
) -> np.ndarray:
    """Draw the beams of each level of a codebook on axes of its own, widest first.

    A panel is cut across its columns, through its beams nearest to the horizon, and an irregular
    array is drawn against azimuth. Of a level with more than 64 such beams, an evenly spaced 64
    are drawn. `plot_gain_map` shows both angles.

    Args:
        codebook: the codebook to draw.
        axes: Matplotlib axes, one for each level; by default a new figure's.
        polar: whether new axes are polar. By default they are not.
        db: whether to show `20·log10 |G|`. By default the gain is linear.

    Returns:
        The axes, as an array with one for each level.

    Example:
        >>> import sionna_hcb as hcb
        >>> len(plot_codebook(hcb.design_codebook(8)))
        3
    """
    geometry = checked_codebook("codebook", codebook).geometry
    levels = codebook.levels
    axes = _new_axes(len(levels), polar) if axes is None else np.asarray(axes).ravel()
    if len(axes) != len(levels):
        raise _checks.refuse("len(axes)", len(axes), f"give {len(levels)}, one for each level")
    for k, level in enumerate(levels):
        if isinstance(geometry, Geometry):
            cut = _draw_in_omega(axes[k], geometry, level, db)
        else:
            cut = _draw_in_azimuth(axes[k], codebook, level, db)
        axes[k].set_title(f"level {k}: {level.num_beams} beams{cut}", fontsize="medium")
    return axes


def _draw_in_omega(ax: Axes, array: Geometry, level: Level, db: bool) -> str:
    """Draw a uniform array's beams against Ω, and return what the title must say of the cut."""
    omega = grid(max(MIN_POINTS, 4 * max(array.shape)))
    tilt = min(level.vertical_omega, key=abs)
    if array.cols == 1:
        weights = level.vectors
        spacing = array.vertical_spacing
    else:
        is_on_cut = np.abs(level.vertical_omega - tilt) < 0.05 / array.rows
        panels = level.vectors[is_on_cut].reshape(-1, array.cols, array.rows)
        # Toward the tilt, each column acts as one antenna: [beams, cols]
        weights = panels @ steering(array.rows, -tilt) * array.rows**0.5
        spacing = array.horizontal_spacing
    stride = ceil_div(len(weights), MAX_CURVES)
    for vector in weights[::stride]:
        _draw(ax, omega, np.abs(to_gains(vector, omega.size)), db, spacing, linewidth=1)
    return f", cut at vertical Ω = {tilt:.2g}" if min(array.shape) > 1 else ""


def _draw_in_azimuth(ax: Axes, book: Codebook, level: Level, db: bool) -> str:
    """Draw any array's beams against azimuth, and return what the title must say of the cut."""
    azimuth_range, zenith_range = book.sector.within(book.geometry.sector)
    azimuth = np.linspace(*azimuth_range, MIN_POINTS)
    zenith = np.mean(zenith_range)
    # [azimuths, beams]
    gains = np.abs(book.geometry.response(azimuth, zenith) @ level.vectors.conj().T)
    stride = ceil_div(level.num_beams, MAX_CURVES)
    values = _shown(gains[:, ::stride], db)
    if ax.name == "polar":
        ax.plot(azimuth, values, linewidth=1)
    else:
        ax.plot(np.degrees(azimuth), values, linewidth=1)
        ax.set(xlabel="Azimuth (°)", ylabel="|G| (dB)" if db else "|G|")
    ax.grid(True, alpha=0.3)
    return f", cut at a zenith of {np.degrees(zenith):.0f}°" if np.ptp(zenith_range) else ""


def _shown(gain: np.ndarray, db: bool) -> np.ndarray:
    """Return amplitude gains as they are drawn: as they are, or in dB down to `FLOOR_DB`."""
    return 20 * np.log10(np.maximum(gain, 10 ** (FLOOR_DB / 20))) if db else gain


def lay_out(figure: Figure, count: int, polar: bool) -> np.ndarray:
    """Fill an empty figure with axes for `count` levels, and return them."""
    cols = min(count, MAX_POLAR_COLUMNS) if polar else 1
    rows = ceil_div(count, cols)
    figure.set_size_inches((4 * cols, 3 * rows) if polar else (8, 1.5 + 1.6 * rows))
    return np.array([figure.add_subplot(rows, cols, k + 1, polar=polar) for k in range(count)])


def _new_axes(count: int, polar: bool) -> np.ndarray:
    from matplotlib import pyplot

    return lay_out(pyplot.figure(layout="constrained"), count, polar)


def _draw(
    ax: Axes, omega: np.ndarray, gain: np.ndarray, db: bool, spacing: float = 0.5, **style: Any
) -> None:
    """Draw one gain against Ω, or on polar axes against the angle at this antenna spacing."""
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
