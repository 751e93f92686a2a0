"""The pictures of a study's results. No two lines differ by their colour alone."""

import math
import textwrap
from collections.abc import Sequence
from typing import Any, TypeAlias, cast

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.lines import Line2D

from sionna_hcb import _checks
from sionna_hcb.report.curves import BEST_PAIR, CAPACITY, DIGITAL, KNOWN, MAX_RATE
from sionna_hcb.report.distribution import PERCENTS
from sionna_hcb.report.lines import PILOTS, SNR, Labels, Line, Selection
from sionna_hcb.report.measures import MEASURES, measure_named
from sionna_hcb.report.statistics import Errors
from sionna_hcb.report.table import Percentiles
from sionna_hcb.report.titles import title

# The measures that compare with the best pair, whose own line would say nothing there.
AGAINST_BEST_PAIR = ("success", "within_1_db", "gain_loss_db")
# The line style and the marker of each reference.
REFERENCES = {
    BEST_PAIR: ("--", "x"),
    KNOWN: ("-.", "+"),
    DIGITAL: (":", "*"),
    CAPACITY: ("-", "_"),
    MAX_RATE: ("-", "_"),
}
MARKERS = "osD^vP<>phX"
FILLS = ("full", "none", "left", "top")
# The lengths of a stroke and of the gap after it, in line widths.
LONG_DASH = (9, 2)
DOT = (1, 2)
# A distribution has a marker at every twelfth percentile, and each line's are shifted by three.
CDF_MARKER_STEP = 12
CDF_MARKER_SHIFT = 3

SPAN_FOR_LOG = 16  # the ratio of an axis's ends from which it is logarithmic
MAX_OWN_TICKS = 8  # values on the x axis, up to which each has its own tick

# The sizes of a new figure, in inches.
MIN_WIDTH = 8
PANEL_WIDTH = 5.2
PANEL_HEIGHT = 3.2
MARGIN_HEIGHT = 1.3  # for all but the panels and the rows of the legend
LEGEND_ROW_HEIGHT = 0.23

TITLE_CHARACTERS_PER_INCH = 11
LEGEND_CHARACTERS_PER_INCH = 12
LEGEND_HANDLE_CHARACTERS = 10  # the room that an entry takes beside its label
LEGEND_HANDLE_LENGTH = 3.5  # in units of the font size
MAX_LEGEND_COLUMNS = 4

Style: TypeAlias = dict[str, Any]  # keyword arguments of Matplotlib's `plot`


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
    panels = _new_panels(len(names), lines) if axes is None else list(np.asarray(axes).ravel())
    if len(panels) != len(names):
        remedy = f"give one for each of {names}, or choose measures"
        raise _checks.refuse("len(axes)", len(panels), remedy)

    for ax, name in zip(panels, names, strict=True):
        for line, style in zip(lines, _styles(lines), strict=True):
            _draw_line(ax, line, style, name)
        _set_x_axis(ax, selection, x, lines)
        ax.set_ylabel(measure_named(name).axis_label)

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
    panel = _new_panels(1, lines)[0] if ax is None else ax
    shares = np.divide(PERCENTS, 100)
    for index, (line, style) in enumerate(zip(lines, _styles(lines), strict=True)):
        row = line.rows[0]
        gains_db = percentiles.get((row.curve, row.snr_db))
        if gains_db:
            first_marker = CDF_MARKER_SHIFT * index % CDF_MARKER_STEP
            markevery = (first_marker, CDF_MARKER_STEP)
            panel.plot(gains_db, shares, **style, markevery=markevery, label=line.label)
    panel.set_xlabel(f"Beamforming gain (dB), {_snr_in_words(selection)}")
    panel.set(ylabel="Share of trials below it", ylim=(0, 1))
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

    has_several_users = any(row.weakest_rate is not None for row in rows)
    has_success = any(row.success is not None and row.search != BEST_PAIR for row in rows)
    if has_several_users:
        names = [rate, error_rate, "weakest_rate"]
    elif has_success:
        names = ["success", gain, error_rate, rate]
    else:
        names = [gain, error_rate, rate]

    for name in ("collision_rate", "nmse_db"):
        if any(row.cell(name) is not None for row in rows):
            names.append(name)
    return names


def _new_panels(count: int, lines: Sequence[Line]) -> list[Axes]:
    """Return the panels of a new figure, which has room for a legend of these lines."""
    across = 3 if count > 4 else min(count, 2)
    down = math.ceil(count / across)
    width = max(MIN_WIDTH, PANEL_WIDTH * across)
    legend_columns = _legend_columns(width, [line.label for line in lines])
    legend_rows = math.ceil(len(lines) / legend_columns)
    height = MARGIN_HEIGHT + PANEL_HEIGHT * down + LEGEND_ROW_HEIGHT * legend_rows
    figure = Figure(figsize=(width, height), layout="constrained")
    return [figure.add_subplot(down, across, index + 1) for index in range(count)]


def _legend_columns(width: float, labels: Sequence[str]) -> int:
    """Return how many columns a legend of these labels has in a figure so many inches wide."""
    column_characters = LEGEND_HANDLE_CHARACTERS + max(map(len, labels))
    fitting = int(LEGEND_CHARACTERS_PER_INCH * width) // column_characters
    return max(1, min(MAX_LEGEND_COLUMNS, len(labels), fitting))


def _styles(lines: Sequence[Line]) -> list[Style]:
    """Return the style of each line.

    Dashes tell the searches apart, and markers their variants. Without variants, markers tell the
    searches apart.
    """
    searches = list(dict.fromkeys(line.search for line in lines if line.search not in REFERENCES))
    variants = list(dict.fromkeys(line.variant for line in lines if line.variant))
    styles = []
    for line in lines:
        style: Style = {"markersize": 5}
        if line.search in REFERENCES:
            dashes, marker = REFERENCES[line.search]
            style |= {"color": "k", "linestyle": dashes, "marker": marker, "markersize": 6}
        else:
            index = searches.index(line.search)
            style |= _marked(index + len(variants))
            if variants and index > 0:
                pattern = LONG_DASH + DOT * (index - 1)
                style["linestyle"] = (0, pattern)
        if line.variant:
            style |= _marked(variants.index(line.variant))
        if line.variant and line.search in REFERENCES:
            style |= {"fillstyle": "none", "linewidth": 1}
        styles.append(style)
    return styles


def _marked(index: int) -> Style:
    """Return the colour and the marker with this index. Markers come again with another fill."""
    fill, marker = divmod(index, len(MARKERS))
    return {"color": f"C{index}", "marker": MARKERS[marker], "fillstyle": FILLS[fill % len(FILLS)]}


def _draw_line(ax: Axes, line: Line, style: Style, name: str) -> None:
    """Draw the measure of this name along a line, with its 95% interval if it has one."""
    statistic = measure_named(name).statistic
    is_error_rate = isinstance(statistic, Errors)
    values = _column(line, name)
    shown = np.isfinite(line.x) & np.isfinite(values)
    if is_error_rate:
        shown &= values > 0  # a logarithmic axis has no zero
    if not shown.any() or (line.search == BEST_PAIR and name in AGAINST_BEST_PAIR):
        return

    x = line.x[shown]
    if is_error_rate:
        ax.set_yscale("log")
    low = _column(line, f"{name}_low")
    high = _column(line, f"{name}_high")
    if statistic.has_interval and np.isfinite(low).any():
        _draw_interval(ax, x, low[shown], high[shown], style["color"])
    ax.plot(x, values[shown], label=line.label, **style)


def _column(line: Line, name: str) -> np.ndarray:
    """Return a column of a line's rows, [points], with NaN where it does not apply."""
    return np.array([row.cell(name) for row in line.rows], float)


def _draw_interval(ax: Axes, x: np.ndarray, low: np.ndarray, high: np.ndarray, color: str) -> None:
    """Shade a band between two bounds, or a bar if there is only one point."""
    if len(x) == 1:
        ax.vlines(x, low, high, color=color, alpha=0.15, linewidth=6)
    else:
        ax.fill_between(x, low, high, color=color, alpha=0.15, linewidth=0)


def _set_x_axis(ax: Axes, selection: Selection, x: str, lines: Sequence[Line]) -> None:
    """Give the x axis its label, and unless it is the SNR also its scale and its ticks."""
    if x == SNR:
        ax.set_xlabel(_snr_label(selection))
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
        if len(coordinates) <= MAX_OWN_TICKS:
            ax.set_xticks(coordinates, [f"{value:g}" for value in coordinates])
            ax.set_xticks([], minor=True)


def _snr_label(selection: Selection) -> str:
    """Return what the SNR means, which depends on whether the channel includes its path loss."""
    settings = selection.record["settings"]
    if settings.get("normalize", True) or _is_saleh_valenzuela(settings["channel"]):
        return "SNR per antenna, 1/no (dB)"
    return "Transmit power over noise (dB)"


def _is_saleh_valenzuela(channel: str) -> bool:
    return channel.lower().replace("-", "").startswith("salehvalenzuela")


def _snr_in_words(selection: Selection) -> str:
    """Return the one SNR of a selection, as "at 10 dB" or "noiseless"."""
    snr_db = selection.rows[0].snr_db
    return f"at {snr_db:g} dB" if math.isfinite(snr_db) else "noiseless"


def _wrapped(heading: str, inches: float) -> str:
    """Return a title with its lines broken to fit a figure of this width."""
    width = int(TITLE_CHARACTERS_PER_INCH * inches)
    return "\n".join(textwrap.fill(line, width) for line in heading.splitlines())


def _finished(
    panels: Sequence[Axes],
    lines: Sequence[Line],
    selection: Selection,
    notes: list[str],
    *,
    is_new: bool,
) -> Figure:
    """Add the title with its notes, the legend and the grid, and return the panels' figure.

    A new figure gets one legend under all panels. A user's own axes get one each.
    """
    figure = cast(Figure, panels[0].figure)  # unless the user's axes are in a subfigure
    study_title = title(selection.record, selection.rows)
    heading = "\n".join(filter(None, [study_title, "; ".join(notes)]))
    labels = [line.label for line in lines]
    if is_new:
        legends = [_legend_below(figure, panels, labels)]
        figure.suptitle(_wrapped(heading, figure.get_figwidth()), parse_math=False)
    else:
        legends = [_legend_inside(ax, labels) for ax in panels]
        panels[0].set_title(heading, parse_math=False, fontsize="small")
    for legend in legends:
        for text in legend.get_texts():
            text.set_parse_math(False)
    for ax in panels:
        ax.grid(True, alpha=0.3)
    return figure


def _legend_below(figure: Figure, panels: Sequence[Axes], labels: Sequence[str]) -> Legend:
    """Add one legend under a figure, of those labels that any panel has drawn."""
    drawn: dict[str, Line2D] = {}
    for ax in panels:
        drawn |= _drawn(ax, labels)
    shown = [label for label in labels if label in drawn]
    return figure.legend(
        [drawn[label] for label in shown],
        shown,
        handlelength=LEGEND_HANDLE_LENGTH,
        loc="outside lower center",
        ncols=_legend_columns(figure.get_figwidth(), shown or [""]),
    )


def _legend_inside(ax: Axes, labels: Sequence[str]) -> Legend:
    """Add a legend to one panel, of those labels that it has drawn."""
    drawn = _drawn(ax, labels)
    return ax.legend(
        drawn.values(), drawn.keys(), fontsize="small", handlelength=LEGEND_HANDLE_LENGTH
    )


def _drawn(ax: Axes, labels: Sequence[str]) -> dict[str, Line2D]:
    """Return the lines of a panel that have one of these labels, each under its label."""
    return {str(line.get_label()): line for line in ax.lines if line.get_label() in labels}
