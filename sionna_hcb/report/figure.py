"""The pictures of a study's results: which panels they have, and the curves and axes of each."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter

from sionna_hcb import _checks
from sionna_hcb.report import sheet
from sionna_hcb.report.curves import BEST_PAIR
from sionna_hcb.report.distribution import PERCENTS
from sionna_hcb.report.lines import PILOTS, SNR, Labels, Line, Selection
from sionna_hcb.report.measures import MEASURES, RATE, measure_named
from sionna_hcb.report.statistics import Errors
from sionna_hcb.report.styles import Points, Style, styles_of
from sionna_hcb.report.table import Percentiles
from sionna_hcb.report.titles import title

# The measures that compare with the best pair, whose own line would say nothing there.
AGAINST_BEST_PAIR = ("success", "within_1_db", "gain_loss_db")
# The labels of the measures that are sums over the users, where there are several.
OF_SEVERAL_USERS = {
    "spectral_efficiency": f"Sum rate ({RATE})",
    "net_rate": f"Sum rate net of training ({RATE})",
}
# A distribution has a marker at every twelfth percentile, and each line's are shifted by three.
CDF_MARKER_STEP = 12
CDF_MARKER_SHIFT = 3

SPAN_FOR_LOG = 16  # the ratio of an axis's ends from which it is logarithmic
MAX_OWN_TICKS = 8  # values on the x axis, up to which each has its own tick

# An error rate gets a panel by default if this share of its points rest on enough errors, which
# is where the interval ends within this factor of the value.
LEAST_MEASURED_SHARE = 1 / 3
MAX_ERROR_FACTOR = 5

HEADROOM = 1.2  # the factor by which a logarithmic axis passes its top decade, for the markers
BAND_OPACITY = 0.15
FEW_LINES = 5  # with more lines than these, the bands fade so that they do not hide them
SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def draw_measures(
    selection: Selection,
    x: str | None,
    labels: Labels,
    axes: Axes | Sequence[Axes] | np.ndarray | None,
    measures: str | Sequence[str] | None,
) -> Figure:
    """Draw each measure in a panel of its own. `Results.plot` explains the arguments."""
    names = _checked_measures(measures, selection)
    x = selection.checked_x(x)
    lines = selection.lines(x, labels)
    if measures is None and axes is None:
        names = [name for name in names if _says_something(lines, name)] or names
    panels = sheet.new_panels(len(names)) if axes is None else list(np.asarray(axes).ravel())
    if len(panels) != len(names):
        remedy = f"give one for each of {names}, or choose measures"
        raise _checks.refuse("len(axes)", len(panels), remedy)

    styles = styles_of(lines, [[_points(line, name) for line in lines] for name in names])
    opacity = BAND_OPACITY * min(1, FEW_LINES / len(lines)) ** 2
    for ax, name in zip(panels, names, strict=True):
        for line, style in zip(lines, styles, strict=True):
            _draw_line(ax, line, style, name, opacity)
        _set_x_axis(ax, selection, x, lines)
        _set_y_axis(ax, selection, name)
        if axes is None and ax.get_yscale() == "log":
            _show_whole_decades(ax)

    notes = selection.fixed(x)
    if not all(np.isfinite(line.x).all() for line in lines):
        notes.append("The noiseless point is left out: see results.csv")
    return _finished(panels, lines, selection, notes, is_new=axes is None)


def draw_cdf(
    selection: Selection, percentiles: Percentiles, labels: Labels, ax: Axes | None
) -> Figure:
    """Draw the distribution of each selected curve's gain at one SNR, into `ax` or a new figure."""
    num_snrs = len(selection.kept[SNR])
    if num_snrs > 1:
        raise _checks.refuse("SNRs of at", num_snrs, "give one")
    lines = selection.lines(SNR, labels)
    panel = sheet.new_panels(1)[0] if ax is None else ax
    shares = np.divide(PERCENTS, 100)
    gains_db = [percentiles.get((line.rows[0].curve, line.rows[0].snr_db), ()) for line in lines]
    styles = styles_of(lines, [[dict(enumerate(gains)) for gains in gains_db]])
    for index, (line, gains, style) in enumerate(zip(lines, gains_db, styles, strict=True)):
        if gains:
            first_marker = CDF_MARKER_SHIFT * index % CDF_MARKER_STEP
            markevery = (first_marker, CDF_MARKER_STEP)
            panel.plot(gains, shares, **style, markevery=markevery, label=line.label)
    panel.set_xlabel(f"Beamforming gain (dB), {_snr_in_words(selection)}")
    panel.set(ylabel="Empirical CDF", ylim=(0, 1))
    return _finished([panel], lines, selection, selection.fixed(SNR), is_new=ax is None)


def _checked_measures(measures: str | Sequence[str] | None, selection: Selection) -> list[str]:
    """Return the names of the measures to draw, and refuse any that the study does not know."""
    if measures is None:
        measures = _default_measures(selection)
    names = [measures] if isinstance(measures, str) else list(measures)
    known = [*MEASURES, *selection.record.get("own_measures", ())]
    if not names or not set(names) <= set(known):
        raise _checks.refuse("measures", names, f"choose among {', '.join(known)}")
    return names


def _default_measures(selection: Selection) -> list[str]:
    """Return the measures that are drawn unless the user names any."""
    rows = selection.rows
    settings = selection.record["settings"]
    gain = "gain_loss_db" if rows[0].gain_db is None else "gain_db"
    error_rate = "bler" if settings.get("coderate") else "ber"
    rate = "net_rate" if settings.get("coherence") else "spectral_efficiency"

    has_success = any(row.success is not None and row.search != BEST_PAIR for row in rows)
    if _has_several_users(selection):
        names = [rate, error_rate, "weakest_rate"]
    elif has_success:
        names = ["success", gain, error_rate, rate]
    else:
        names = [gain, error_rate, rate]

    for name in ("collision_rate", "nmse_db"):
        if any(row.cell(name) is not None for row in rows):
            names.append(name)
    return names


def _has_several_users(selection: Selection) -> bool:
    return any(row.weakest_rate is not None for row in selection.rows)


def _says_something(lines: Sequence[Line], name: str) -> bool:
    """Return whether a measure is worth a panel that nobody asked for.

    It is not if it is a share that is 0 everywhere or 1 everywhere, or if it is an error rate with
    hardly any errors.
    """
    heights = {height for line in lines for height in _points(line, name).values()}
    if not heights:
        return False
    if not _is_error_rate(name):
        return heights not in ({0}, {1})
    values = np.concatenate([_column(line, name) for line in lines])
    highs = np.concatenate([_column(line, f"{name}_high") for line in lines])
    is_measured = highs <= MAX_ERROR_FACTOR * values
    return bool(is_measured[np.isfinite(values)].mean() >= LEAST_MEASURED_SHARE)


def _is_error_rate(name: str) -> bool:
    return isinstance(measure_named(name).statistic, Errors)


def _column(line: Line, name: str) -> np.ndarray:
    """Return a column of a line's rows, [points], with NaN where it does not apply."""
    return np.array([row.cell(name) for row in line.rows], float)


def _shown(line: Line, name: str) -> np.ndarray:
    """Return which points of a line the panel of this measure shows."""
    if line.search == BEST_PAIR and name in AGAINST_BEST_PAIR:
        return np.zeros(len(line.x), bool)
    values = _column(line, name)
    shown = np.isfinite(line.x) & np.isfinite(values)
    if _is_error_rate(name):
        shown &= values > 0  # a logarithmic axis has no zero
    return shown


def _points(line: Line, name: str) -> Points:
    """Return the height of each point that a line has in the panel of this measure."""
    shown = _shown(line, name)
    values = _column(line, name)[shown]
    heights = np.log10(values) if _is_error_rate(name) else values
    return dict(zip(line.x[shown], heights, strict=True))


def _draw_line(ax: Axes, line: Line, style: Style, name: str, opacity: float) -> None:
    """Draw the measure of this name along a line, with its 95% interval if it has one."""
    shown = _shown(line, name)
    if not shown.any():
        return
    x = line.x[shown]
    low = _column(line, f"{name}_low")[shown]
    high = _column(line, f"{name}_high")[shown]
    if measure_named(name).statistic.has_interval and np.isfinite(low).any():
        if len(x) == 1:
            ax.vlines(x, low, high, color=style["color"], alpha=BAND_OPACITY, linewidth=6)
        else:
            ax.fill_between(x, low, high, color=style["color"], alpha=opacity, linewidth=0)
    ax.plot(x, _column(line, name)[shown], label=line.label, **style)


def _set_y_axis(ax: Axes, selection: Selection, name: str) -> None:
    """Give the y axis its label, and for an error rate a logarithmic scale."""
    label = measure_named(name).axis_label
    if _has_several_users(selection):
        label = OF_SEVERAL_USERS.get(name, label)
    ax.set_ylabel(label, parse_math=False)
    if _is_error_rate(name) and ax.lines:
        ax.set_yscale("log")


def _show_whole_decades(ax: Axes) -> None:
    """End a logarithmic y axis at the decades around its lines, whatever their bands reach.

    A line that the user adds later scales the axis anew.
    """
    exponents = np.log10(np.concatenate([np.ravel(line.get_ydata()) for line in ax.lines]))
    highest = math.ceil(exponents.max())
    lowest = min(math.floor(exponents.min()), highest - 1)
    ax.set_ylim(10.0**lowest, HEADROOM * 10.0**highest, auto=None)
    ax.yaxis.set_major_formatter(FuncFormatter(_logarithmic_tick))
    ax.yaxis.set_minor_formatter(NullFormatter())


def _logarithmic_tick(value: float, _position: int | None) -> str:
    """Return a tick's label as plain text. A formula's exponent would be set in a smaller font."""
    exponent = round(math.log10(value)) if value > 0 else 0
    if not math.isclose(value, 10.0**exponent):
        return f"{value:g}"
    return "10" + str(exponent).translate(SUPERSCRIPTS)


def _set_x_axis(ax: Axes, selection: Selection, x: str, lines: Sequence[Line]) -> None:
    """Give the x axis its label, and unless it is the SNR also its scale and its ticks."""
    if x == SNR:
        ax.set_xlabel(_snr_label(selection))
        ax.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))  # no ticks at 2.5 dB
        return
    label = "Pilots sent" if x == PILOTS else selection.axes[x].title
    if len(selection.kept[SNR]) == 1:
        label += f", {_snr_in_words(selection)}"
    ax.set_xlabel(label)

    coordinates = np.unique(np.concatenate([line.x for line in lines]))
    if x != PILOTS and not selection.axes[x].is_numeric:
        names = [str(selection.axes[x].places[int(index)]) for index in coordinates]
        ax.set_xticks(coordinates, names, parse_math=False)
    elif coordinates.size:
        if coordinates[0] > 0 and coordinates[-1] >= SPAN_FOR_LOG * coordinates[0]:
            ax.set_xscale("log")
            ax.xaxis.set_major_formatter(FuncFormatter(_logarithmic_tick))
        if len(coordinates) <= MAX_OWN_TICKS:
            ax.set_xticks(coordinates, [f"{value:g}" for value in coordinates])
            ax.set_xticks([], minor=True)


def _snr_label(selection: Selection) -> str:
    """Return what the SNR means, which depends on whether the channel includes its path loss."""
    settings = selection.record["settings"]
    if settings.get("normalize", True) or _is_saleh_valenzuela(settings["channel"]):
        return "SNR per antenna (dB)"
    return "Transmit power over noise (dB)"


def _is_saleh_valenzuela(channel: str) -> bool:
    return channel.lower().replace("-", "").startswith("salehvalenzuela")


def _snr_in_words(selection: Selection) -> str:
    """Return the one SNR of a selection, as "at an SNR of 10 dB" or "noiseless"."""
    snr_db = selection.rows[0].snr_db
    return f"at an SNR of {snr_db:g} dB" if math.isfinite(snr_db) else "noiseless"


def _finished(
    panels: Sequence[Axes],
    lines: Sequence[Line],
    selection: Selection,
    notes: list[str],
    *,
    is_new: bool,
) -> Figure:
    """Add the grid, the title with its notes, and the legend, and return the panels' figure."""
    for ax in panels:
        ax.grid(True, alpha=0.3)
    study_title = title(selection.record, selection.rows)
    heading = "\n".join(filter(None, [study_title, "; ".join(notes)]))
    labels = [line.label for line in lines]
    finish = sheet.finish_new if is_new else sheet.finish_given
    return finish(panels, labels, heading)
