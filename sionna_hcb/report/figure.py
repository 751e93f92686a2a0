"""The picture of a study's results."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from sionna_hcb import _checks
from sionna_hcb.report.counts import Row
from sionna_hcb.report.curves import BEST_PAIR, DIGITAL, KNOWN
from sionna_hcb.report.titles import title

MEASURES = {
    "success": "Success rate",
    "within_1_db": "Share within 1 dB of the best pair",
    "gain_loss_db": "Mean gain lost against the best pair (dB)",
    "gain_db": "Mean beamforming gain (dB)",
    "ber": "BER",
    "bler": "BLER",
    "spectral_efficiency": "Spectral efficiency (bit/s/Hz)",
    "net_rate": "Rate net of training (bit/s/Hz)",
}
NUMBERS = {
    "num_rf_chains": "RF chains",
    "num_bits": "Bits of the phase shifters",
    "branching": "Branching",
    "oversampling": "Oversampling",
    "chains_per_beam": "RF chains of a wide beam",
}
REFERENCES = {BEST_PAIR: ("--", "x"), KNOWN: ("-.", "+"), DIGITAL: (":", "*")}
MARKERS = "osD^vP<>"


class Series(NamedTuple):
    label: str
    kind: str  # the search or the reference
    design: int | None  # which one, if colours stand for designs
    x: np.ndarray
    rows: list[Row]


def draw(rows: Sequence[Row], record: dict[str, Any], axes: Any, measures: Any) -> Figure:
    settings = record["settings"]
    if measures is None:
        gain = "gain_loss_db" if rows[0].gain_db is None else "gain_db"
        rate = "net_rate" if settings.get("coherence") else "spectral_efficiency"
        measures = ["success", gain, "bler" if settings.get("coderate") else "ber", rate]
    measures = [measures] if isinstance(measures, str) else list(measures)
    if not measures or not set(measures) <= set(MEASURES):
        raise _checks.refuse("measures", measures, f"choose among {', '.join(MEASURES)}")
    x_label, series = _series(rows, settings)
    if own := axes is None:
        down, across = -(-len(measures) // 2), min(2, len(measures))
        size = max(8, 5.2 * across), 1.4 + 3.2 * down + 0.07 * len(series)
        figure = Figure(figsize=size, layout="constrained")
        axes = [figure.add_subplot(down, across, k + 1) for k in range(len(measures))]
    if len(axes := np.ravel(axes)) != len(measures):
        remedy = f"give one for each of {measures}, or choose measures"
        raise _checks.refuse("len(axes)", len(axes), remedy)
    kinds = list(dict.fromkeys(each.kind for each in series))
    for ax, name in zip(axes, measures, strict=True):
        lines = [_line(ax, each, kinds.index(each.kind), name) for each in series]
        ax.set(xlabel=x_label, ylabel=MEASURES[name])
        ax.grid(True, alpha=0.3)
    heading, labels = title(record, rows), [each.label for each in series]
    if not all(np.isfinite(each.x).all() for each in series):
        heading += "\nThe noiseless point is left out: see results.csv"
    if own:
        columns = max(1, min(4, len(labels), int(12 * size[0]) // (8 + max(map(len, labels)))))
        legend = figure.legend(lines, labels, loc="outside lower center", ncols=columns)
        figure.suptitle(heading, parse_math=False)
    else:
        legend = axes[0].legend(lines, labels, fontsize="small")
        axes[0].set_title(heading, parse_math=False, fontsize="small")
    for text in legend.get_texts():
        text.set_parse_math(False)
    return axes[0].figure


def _series(rows: Sequence[Row], settings: dict[str, Any]) -> tuple[str, list[Series]]:
    """The label of the x axis, and the lines."""
    designs, snrs = settings.get("designs", []), {row.snr_db for row in rows}
    listed = designs[0]["listed"] if designs else {}
    numbers = [key for key in listed if key in NUMBERS]
    swept = numbers[0] if len(snrs) == len(numbers) == 1 else None
    if any(design["listed"].get(swept) == "none" for design in designs):
        swept = None
    curves = list(dict.fromkeys(row.curve for row in rows))
    each = (len(curves) - 1) // len(designs) if designs else len(curves)  # the last is digital

    lines: dict[tuple[str, str], list[tuple[float, Row]]] = {}
    for row in rows:
        place = curves.index(row.curve) // each
        if place >= len(designs):
            xs = [d["listed"][swept] for d in designs] if swept else [row.snr_db]
            lines.setdefault((row.curve, ""), []).extend((x, row) for x in xs)
            continue
        label, values = designs[place]["label"], designs[place]["listed"]
        kind = row.curve.removesuffix(f", {label}")
        if swept:  # the listed values end the label, in their order
            parts = label.rsplit(", ", len(values))
            del parts[list(values).index(swept) - len(values)]
            label = ", ".join(parts)
        lines.setdefault((kind, label), []).append((values[swept] if swept else row.snr_db, row))

    labels, series = list(dict.fromkeys(label for _, label in lines if label)), []
    for (kind, label), points in lines.items():
        points.sort(key=lambda point: point[0])
        pilots = {row.num_pilots for _, row in points} - {None}
        words = [kind, label, f"{pilots.pop()} pilots" if len(pilots) == 1 else ""]
        words += ["greedy: no bound"] * (kind == BEST_PAIR and settings["num_streams"] > 1)
        x, design = np.array([x for x, _ in points], float), labels.index(label) if label else None
        series.append(
            Series(", ".join(filter(None, words)), kind, design, x, [r for _, r in points])
        )
    if swept:
        (snr,) = snrs
        noise = f"at {snr:g} dB" if math.isfinite(snr) else "noiseless"
        return f"{NUMBERS[swept]}, {noise}", series
    physical = not settings.get("normalize", True) and settings["channel"] != "saleh-valenzuela"
    return "Transmit power over noise (dB)" if physical else "SNR per antenna, 1/no (dB)", series


def _line(ax: Any, series: Series, kind: int, name: str) -> Any:
    def column(field: str) -> np.ndarray:
        return np.array([getattr(row, field) for row in series.rows], float)

    values = column(name)
    shown = np.isfinite(series.x) & np.isfinite(values)
    shown &= series.kind != BEST_PAIR or name not in ("success", "within_1_db", "gain_loss_db")
    if name in ("ber", "bler"):
        shown &= values > 0
        ax.set_yscale("log" if shown.any() else ax.get_yscale())
    x, style = series.x[shown], {"color": f"C{kind}", "marker": "o", "markersize": 4}
    if series.kind in REFERENCES:
        dashes, marker = REFERENCES[series.kind]
        alone = np.isfinite(series.x).sum() == 1 or shown.sum() == 1
        style = {"color": "k", "linestyle": dashes, "marker": marker * bool(alone), "markersize": 9}
    elif series.design is not None:
        style["marker"] = MARKERS[kind % len(MARKERS)]
    if series.design is not None:
        style["color"] = f"C{series.design}"
    if name in ("success", "ber", "bler"):
        low, high = (column(f"{name}_{side}")[shown] for side in ("low", "high"))
        band = ax.vlines if len(x) == 1 else ax.fill_between
        band(x, low, high, color=style["color"], alpha=0.15, linewidth=6 * (len(x) == 1))
    return ax.plot(x, values[shown], **style)[0]
