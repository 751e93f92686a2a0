"""Counts that add up exactly, and the rates and intervals that follow from them."""

import json
import math
from dataclasses import astuple, dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from sionna_hcb import _checks
from sionna_hcb._files import PathLike, resolve, write_csv, write_figure, write_text
from sionna_hcb.study.intervals import ber_interval, success_interval
from sionna_hcb.study.settings import BEST_PAIR, DIGITAL

if TYPE_CHECKING:
    from matplotlib.figure import Figure

UNIT = 10**6  # real values are summed as integers, so that the order of chunks cannot matter
FILES = ("results.csv", "results.png", "study.json")


class Counts(NamedTuple):
    trials: int
    successes: int
    loss: int
    errors: int
    squared_errors: int
    bits: int
    rate: int

    @classmethod
    def of(cls, *per_trial: np.ndarray) -> "Counts":
        success, loss_db, errors, bits, rate = (np.asarray(x, float) for x in per_trial)
        if not np.isfinite([loss_db, rate]).all():
            raise FloatingPointError(
                "a trial gave NaN; does a search return an index out of range?"
            )
        sums = success, UNIT * loss_db, errors, errors**2, bits, UNIT * rate
        return cls(success.size, *(int(np.round(x).sum()) for x in sums))


@dataclass(frozen=True)
class Row:
    """One curve at one SNR. `_low` and `_high` bound 95% intervals; None does not apply."""

    curve: str
    snr_db: float
    num_pilots: int | None
    num_trials: int
    success: float | None
    success_low: float | None
    success_high: float | None
    gain_loss_db: float | None
    ber: float
    ber_low: float
    ber_high: float
    spectral_efficiency: float | None

    @classmethod
    def of(cls, curve: str, snr_db: float, num_pilots: int | None, counts: Counts) -> "Row":
        n = counts.trials
        low, high = success_interval(counts.successes, n)
        loss, ber = counts.loss / UNIT / n, counts.errors / counts.bits
        each = counts.bits / n
        bounds = ber_interval(counts.errors / each, counts.squared_errors / each**2, n)
        rate = counts.rate / UNIT / n if math.isfinite(snr_db) else None
        training: Any = 4 * [None] if curve == DIGITAL else [counts.successes / n, low, high, loss]
        values: list[Any] = [*training, ber, *bounds, rate]
        return cls(curve, snr_db, num_pilots, n, *values)


@dataclass(frozen=True)
class Results:
    """What `run_study` returns.

    Attributes:
        rows: one `Row` for each curve and SNR.
        record: the settings and library versions that produced them.
    """

    rows: tuple[Row, ...]
    record: dict[str, Any]

    @property
    def curves(self) -> list[str]:
        return list(dict.fromkeys(row.curve for row in self.rows))

    @property
    def best_is_greedy(self) -> bool:
        """With several streams, "best pair" takes one path after another, and can be beaten."""
        return bool(self.record["settings"]["num_streams"] > 1)

    def column(self, curve: str, name: str) -> np.ndarray:
        """One field of `Row` over the SNRs, with NaN where it does not apply."""
        for argument, value, options in (
            ("curve", curve, self.curves),
            ("name", name, [field.name for field in fields(Row)[1:]]),
        ):
            if value not in options:
                raise _checks.refuse(argument, value, f"choose one of {', '.join(options)}")
        return np.array([getattr(row, name) for row in self.rows if row.curve == curve], float)

    def plot(self) -> "Figure":
        """Success, gain lost, BER and spectral efficiency against SNR."""
        from matplotlib.figure import Figure

        figure = Figure(figsize=(10, 7.5), layout="constrained")
        panels = {
            "success": "Success rate",
            "gain_loss_db": "Mean gain lost against the best pair (dB)",
            "ber": "BER, uncoded QPSK",
            "spectral_efficiency": "Spectral efficiency (bit/s/Hz)",
        }
        for ax, (name, title) in zip(figure.subplots(2, 2).flat, panels.items(), strict=True):
            lines = [self._draw(ax, curve, name) for curve in self.curves]
            ax.set(xlabel="SNR per antenna, 1/no (dB)", ylabel=title)
            ax.grid(alpha=0.3)
        pilots = {row.curve: row.num_pilots for row in self.rows}
        labels = [f"{c}, {n} pilots" if n is not None else c for c, n in pilots.items()]
        if self.best_is_greedy:
            labels = [f"{c}, greedy: no bound" if c == BEST_PAIR else c for c in labels]
        legend = figure.legend(lines, labels, loc="outside lower center", ncols=min(4, len(labels)))
        for text in legend.get_texts():
            text.set_parse_math(False)
        figure.suptitle(self.title, parse_math=False)
        return figure

    @property
    def title(self) -> str:
        settings = self.record["settings"]
        tx, rx = _size(settings["tx"]), _size(settings["rx"])
        return f"{tx} → {rx} elements, {settings['channel']}, {settings['num_trials']:,} trials"

    def _draw(self, ax: Any, curve: str, name: str) -> Any:
        snr, values = self.column(curve, "snr_db"), self.column(curve, name)
        shown = np.isfinite(snr) & (curve != BEST_PAIR or name in ("ber", "spectral_efficiency"))
        if name == "ber":
            shown &= values > 0
            ax.set_yscale("log" if shown.any() else ax.get_yscale())
        references = {BEST_PAIR: ("--", "k"), DIGITAL: (":", "k")}
        style, color = references.get(curve, ("o-", f"C{self.curves.index(curve)}"))
        if name in ("success", "ber"):
            low, high = (self.column(curve, f"{name}_{side}")[shown] for side in ("low", "high"))
            ax.fill_between(snr[shown], low, high, color=color, alpha=0.15, linewidth=0)
        if curve in references and shown.sum() == 1:
            style += "x"
        return ax.plot(snr[shown], values[shown], style, color=color, markersize=4)[0]

    def save(self, out: PathLike) -> None:
        """Write results.csv, results.png and study.json into a folder, replacing any there."""
        table, picture, _ = (resolve(out, "out") / name for name in FILES)
        write_record(table.parent, self.record)
        write_csv(table, [[field.name for field in fields(Row)], *map(astuple, self.rows)])
        write_figure(picture, self.plot())


def _size(end: dict[str, Any]) -> str:
    if "rows" not in end:
        return str(end["num_elements"])
    rows, cols = np.multiply((end["rows"], end["cols"]), end.get("blocks", 1))
    return f"{rows}×{cols}" if rows > 1 else str(cols)


def write_record(folder: Path, record: dict[str, Any]) -> None:
    write_text(folder / "study.json", json.dumps(record, indent=2) + "\n")
