"""The pictures of a study's results. No two lines differ by their colour alone."""

import math
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from sionna_hcb import _checks
from sionna_hcb.report.curves import BEST_PAIR, CAPACITY, DIGITAL, KNOWN, MAX_RATE
from sionna_hcb.report.distribution import PERCENTS
from sionna_hcb.report.lines import PILOTS, SNR, Labels, Line, Selection
from sionna_hcb.report.measures import MEASURES, measure_named
from sionna_hcb.report.statistics import Errors
from sionna_hcb.report.table import Percentiles
from sionna_hcb.report.titles import title

AGAINST_BEST_PAIR = ("success", "within_1_db", "gain_loss_db")
REFERENCES = {BEST_PAIR: ("--", "x"), KNOWN: ("-.", "+"), DIGITAL: (":", "*")}
REFERENCES |= {CAPACITY: ("-", "_"), MAX_RATE: ("-", "_")}
MARKERS = "osD^vP<>phX"
FILLS = ("full", "none", "left", "top")
SPAN_FOR_LOG = 16  # the ratio of an axis's ends from which it is logarithmic
TITLE_CHARACTERS_PER_INCH = 11

Style = dict[str, Any]


def draw_measures(
    selection: Selection, x: str | None, labels: Labels, axes: Any, measures: Any
) -> Figure:
    measures = _checked_measures(measures, selection)
    x = selection.checked_x(x)
    lines = selection.lines(x, labels)
    own = axes is None
    axes = _new_axes(len(measures), lines) if axes is None else np.ravel(axes)
    if len(axes) != len(measures):
        remedy = f"give one for each of {measures}, or choose measures"
        raise _checks.refuse("len(axes)", len(axes), remedy)
    for ax, name in zip(axes, measures, strict=True):
        for line, style in zip(lines, _styles(lines), strict=True):
            _draw_line(ax, line, style, name)
        _set_x_axis(ax, selection, x, lines)
        ax.set_ylabel(measure_named(name).axis_label)
    notes = selection.fixed(x)
    if not all(np.isfinite(line.x).all() for line in lines):
        notes.append("The noiseless point is left out: see results.csv")
    return _finished(axes, own, lines, selection, notes)


def draw_cdf(selection: Selection, percentiles: Percentiles, labels: Labels, ax: Any) -> Figure:
    if len(selection.kept[SNR]) > 1:
        raise _checks.refuse("SNRs of at", len(selection.kept[SNR]), "give one")
    lines = selection.lines(SNR, labels)
    own = ax is None
    axes = _new_axes(1, lines) if ax is None else [ax]
    for place, (line, style) in enumerate(zip(lines, _styles(lines), strict=True)):
        if gains := percentiles.get((line.rows[0].curve, line.rows[0].snr_db)):
            marks = {"markevery": (3 * place % 12, 12), "label": line.label}
            axes[0].plot(gains, np.divide(PERCENTS, 100), **style, **marks)
    axes[0].set_xlabel(f"Beamforming gain (dB), {_noise(selection)}")
    axes[0].set(ylabel="Share of trials below it", ylim=(0, 1))
    return _finished(axes, own, lines, selection, selection.fixed(SNR))


def _checked_measures(measures: Any, selection: Selection) -> list[str]:
    if measures is None:
        rows = selection.rows
        settings = selection.record["settings"]
        measures = [
            "success",
            "gain_loss_db" if rows[0].gain_db is None else "gain_db",
            "bler" if settings.get("coderate") else "ber",
            "net_rate" if settings.get("coherence") else "spectral_efficiency",
        ]
        if any(row.weakest_rate is not None for row in rows):
            measures[:2] = ["weakest_rate"]
            measures.reverse()
        for name in ("collision_rate", "nmse_db"):
            if any(getattr(row, name) is not None for row in rows):
                measures.append(name)
        if "success" in measures and all(r.success is None or r.search == BEST_PAIR for r in rows):
            measures.remove("success")
    measures = [measures] if isinstance(measures, str) else list(measures)
    known = [*MEASURES, *selection.record.get("own_measures", ())]
    if not measures or not set(measures) <= set(known):
        raise _checks.refuse("measures", measures, f"choose among {', '.join(known)}")
    return measures


def _new_axes(count: int, lines: Sequence[Line]) -> list[Any]:
    across = min(count, 3 if count > 4 else 2)
    down = -(-count // across)
    width = max(8, 5.2 * across)
    legend_rows = -(-len(lines) // _legend_columns(width, [line.label for line in lines]))
    figure = Figure(figsize=(width, 1.3 + 3.2 * down + 0.23 * legend_rows), layout="constrained")
    return [figure.add_subplot(down, across, k + 1) for k in range(count)]


def _legend_columns(width: float, labels: Sequence[str]) -> int:
    return max(1, min(4, len(labels), int(12 * width) // (10 + max(map(len, labels)))))


def _styles(lines: Sequence[Line]) -> list[Style]:
    """Dashes tell the searches apart and markers their variants; without variants, markers do."""
    searches = [s for s in dict.fromkeys(line.search for line in lines) if s not in REFERENCES]
    variants = list(dict.fromkeys(line.variant for line in lines if line.variant))
    styles = []
    for line in lines:
        style: Style = {"markersize": 5}
        if line.search in REFERENCES:
            dashes, marker = REFERENCES[line.search]
            style |= {"color": "k", "linestyle": dashes, "marker": marker, "markersize": 6}
        else:
            k = searches.index(line.search)
            style |= _marked(k + len(variants))
            if variants and k:  # a long dash and k - 1 dots
                style["linestyle"] = (0, (9, 2, *(k - 1) * (1, 2)))
        if line.variant:
            style |= _marked(variants.index(line.variant))
        if line.variant and line.search in REFERENCES:
            style |= {"fillstyle": "none", "linewidth": 1}
        styles.append(style)
    return styles


def _marked(k: int) -> Style:
    fill, marker = divmod(k, len(MARKERS))
    return {"color": f"C{k}", "marker": MARKERS[marker], "fillstyle": FILLS[fill % len(FILLS)]}


def _draw_line(ax: Any, line: Line, style: Style, name: str) -> None:
    def column(field: str) -> np.ndarray:
        return np.array([row.cell(field) for row in line.rows], float)

    values = column(name)
    shown = np.isfinite(line.x) & np.isfinite(values)
    is_error_rate = isinstance(measure_named(name).statistic, Errors)
    if is_error_rate:
        shown &= values > 0
    if not shown.any() or (line.search == BEST_PAIR and name in AGAINST_BEST_PAIR):
        return
    x = line.x[shown]
    if is_error_rate:
        ax.set_yscale("log")
    if measure_named(name).statistic.has_interval and np.isfinite(column(f"{name}_low")).any():
        low, high = (column(f"{name}_{side}")[shown] for side in ("low", "high"))
        band = ax.vlines if len(x) == 1 else ax.fill_between
        band(x, low, high, color=style["color"], alpha=0.15, linewidth=6 if len(x) == 1 else 0)
    ax.plot(x, values[shown], label=line.label, **style)


def _set_x_axis(ax: Any, selection: Selection, x: str, lines: Sequence[Line]) -> None:
    if x == SNR:
        settings = selection.record["settings"]
        physical = not (settings.get("normalize", True) or _keeps_fading(settings["channel"]))
        ax.set_xlabel(
            "Transmit power over noise (dB)" if physical else "SNR per antenna, 1/no (dB)"
        )
        return
    heading = "Pilots sent" if x == PILOTS else selection.axes[x].title
    ax.set_xlabel(f"{heading}, {_noise(selection)}" if len(selection.kept[SNR]) == 1 else heading)
    places = np.unique(np.concatenate([line.x for line in lines]))
    if x != PILOTS and not selection.axes[x].is_numeric:
        names = [str(selection.axes[x].places[int(place)]) for place in places]
        ax.set_xticks(places, names, parse_math=False)
    elif places.size:
        if places[0] > 0 and places[-1] >= SPAN_FOR_LOG * places[0]:
            ax.set_xscale("log")
        if len(places) <= 8:
            ax.set_xticks(places, [f"{place:g}" for place in places])
            ax.set_xticks([], minor=True)


def _keeps_fading(channel: str) -> bool:
    return channel.lower().replace("-", "").startswith("salehvalenzuela")


def _noise(selection: Selection) -> str:
    snr_db = selection.rows[0].snr_db
    return f"at {snr_db:g} dB" if math.isfinite(snr_db) else "noiseless"


def _wrapped(heading: str, inches: float) -> str:
    width = int(TITLE_CHARACTERS_PER_INCH * inches)
    return "\n".join(textwrap.fill(line, width) for line in heading.splitlines())


def _finished(
    axes: Sequence[Any], own: bool, lines: Sequence[Line], selection: Selection, notes: list[str]
) -> Figure:
    """With a title, and a legend of what is drawn: one under a new figure, or one in each axes."""
    figure: Figure = axes[0].figure
    heading = "\n".join(filter(None, [title(selection.record, selection.rows), "; ".join(notes)]))
    labels = [line.label for line in lines]
    drawn = [{d.get_label(): d for d in ax.lines if d.get_label() in labels} for ax in axes]
    options: dict[str, Any] = {"handlelength": 3.5}
    if own:
        every = {label: handle for each in drawn for label, handle in each.items()}
        labels = [label for label in labels if label in every]
        columns = _legend_columns(figure.get_figwidth(), labels or [""])
        options |= {"loc": "outside lower center", "ncols": columns}
        legends = [figure.legend([every[label] for label in labels], labels, **options)]
        figure.suptitle(_wrapped(heading, figure.get_figwidth()), parse_math=False)
    else:
        legends = [
            ax.legend(each.values(), each.keys(), fontsize="small", **options)
            for ax, each in zip(axes, drawn, strict=True)
        ]
        axes[0].set_title(heading, parse_math=False, fontsize="small")
    for legend in legends:
        for text in legend.get_texts():
            text.set_parse_math(False)
    for ax in axes:
        ax.grid(True, alpha=0.3)
    return figure
