"""What a study found, and its files."""

import csv
import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from sionna_hcb import _checks
from sionna_hcb._files import FIGURES, PathLike, resolve, write_csv, write_figure, write_text
from sionna_hcb.report import table
from sionna_hcb.report.curves import axes_and_curves
from sionna_hcb.report.distribution import Histogram
from sionna_hcb.report.lines import Labels, Selection
from sionna_hcb.report.row import Row
from sionna_hcb.report.titles import title

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FILES = ("results.csv", "results.png", "results.pdf", "gain_cdf.csv", "gain_cdf.png", "study.json")


@dataclass(frozen=True)
class Results:
    """What `run_study` and `load_results` return.

    Attributes:
        rows: one `Row` for each curve and SNR.
        record: the settings and library versions that produced them.
        gain_percentiles: for each (curve, snr_db), the gains in dB that 1% to 99% of the trials
            stay below.
    """

    rows: tuple[Row, ...]
    record: dict[str, Any]
    gain_percentiles: table.Percentiles = field(default_factory=dict, repr=False)

    @classmethod
    def of(cls, points: Sequence[tuple[Row, Histogram]], record: dict[str, Any]) -> "Results":
        percentiles = {(row.curve, row.snr_db): gains.percentiles() for row, gains in points}
        rows = [row for row, _ in points]
        return cls(table.with_settings(rows, record), record, percentiles)

    @property
    def curves(self) -> list[str]:
        return list(dict.fromkeys(row.curve for row in self.rows))

    @property
    def best_is_greedy(self) -> bool:
        """With several beams, "best pair" takes one path after another, and can be beaten."""
        settings = self.record["settings"]
        return bool(settings.get("num_beams", settings["num_streams"]) > 1)

    @property
    def title(self) -> str:
        """The arrays and the channel; and on a second line the design and the link."""
        return title(self.record, self.rows)

    def column(self, curve: str, name: str) -> np.ndarray:
        """One field of `Row` over the SNRs, with NaN where it does not apply."""
        for argument, value, options in (
            ("curve", curve, self.curves),
            ("name", name, table.numeric_columns()),
        ):
            if value not in options:
                raise _checks.refuse(argument, value, f"choose one of {'; '.join(options)}")
        return np.array([getattr(row, name) for row in self.rows if row.curve == curve], float)

    def plot(
        self,
        axes: Any = None,
        measures: str | Sequence[str] | None = None,
        *,
        x: str | None = None,
        curves: str | Sequence[str] | None = None,
        labels: Labels = None,
        at: Mapping[str, Any] | None = None,
    ) -> "Figure":
        """Draw each measure against the SNR or a swept setting.

        Args:
            axes: Matplotlib axes, one for each measure; by default a new figure.
            measures: fields of `Row`. By default success, gain, BER or with a code BLER, and the
                spectral efficiency or with a coherence block the net rate; and any estimate's NMSE.
            x: "snr_db", "num_pilots" or a swept setting. By default the SNR, or at one SNR the
                first list of numbers.
            curves: which to draw and in what order, by their own names or their searches'.
            labels: one for each line, or a dict from a curve's or a search's name to its label.
            at: values to keep of what is not on the x axis, as {"snr_db": 0, "tx": [16, 64]}.
        """
        from sionna_hcb.report.figure import draw_measures

        selection = Selection(self.rows, self.record, curves, at, self.best_is_greedy)
        return draw_measures(selection, x, labels, axes, measures)

    def plot_gain_cdf(
        self,
        ax: Any = None,
        *,
        curves: str | Sequence[str] | None = None,
        labels: Labels = None,
        at: Mapping[str, Any] | None = None,
    ) -> "Figure":
        """Draw the distribution of the gain over trials, which shows how often a search fails.

        The arguments are those of `plot`. The SNR is by default the one nearest to 0 dB.
        """
        from sionna_hcb.report.figure import draw_cdf

        if not self.gain_percentiles:
            raise ValueError("these results have no gain_cdf.csv; run the study again for one")
        nearest = {"snr_db": min((row.snr_db for row in self.rows), key=abs)}
        selection = Selection(
            self.rows, self.record, curves, nearest | dict(at or {}), self.best_is_greedy
        )
        return draw_cdf(selection, self.gain_percentiles, labels, ax)

    def save(self, out: PathLike) -> None:
        """Write the tables, the figures and study.json into a folder, replacing any there.

        A path that ends in .pdf, .svg or .png gets the figure alone.
        """
        if is_figure(folder := resolve(out, "out")):
            write_figure(folder, self.plot())
            return
        figure, (axes, _) = self.plot(), axes_and_curves(self.record)
        write_record(folder, self.record)
        write_csv(folder / "results.csv", table.row_cells(self.rows, list(axes)))
        write_figure(folder / "results.png", figure)
        figure.set_layout_engine("none")  # it is laid out now, which takes longer than drawing
        write_figure(folder / "results.pdf", figure)
        if self.gain_percentiles:
            write_csv(folder / "gain_cdf.csv", table.percentile_cells(self.gain_percentiles))
            write_figure(folder / "gain_cdf.png", self.plot_gain_cdf())
        else:  # any that are there belong to the results just replaced
            for name in ("gain_cdf.csv", "gain_cdf.png"):
                (folder / name).unlink(missing_ok=True)


def is_figure(path: Path) -> bool:
    return path.suffix.lower() in FIGURES and not path.is_dir()


def write_record(folder: Path, record: dict[str, Any]) -> None:
    write_text(folder / "study.json", json.dumps(record, indent=2) + "\n")


def load_results(folder: PathLike) -> Results:
    """Read what a study of any release saved in a folder, to plot it again."""
    folder = resolve(folder, "folder")
    folder = folder.parent if folder.name in FILES else folder
    with _reading(folder / "results.csv") as content:
        numbers, rows = zip(*table.read_rows(content), strict=True)
    with _reading(folder / "study.json") as content:
        record = json.loads(content)
        rows = table.with_settings(rows, record)
        title(record, rows)  # which reads all else that a plot needs
    for number, row in zip(numbers, rows, strict=True):
        if row.search is None:
            table.check_added_row(number, row)
    if not (folder / "gain_cdf.csv").exists():
        return Results(rows, record)
    with _reading(folder / "gain_cdf.csv") as content:
        return Results(rows, record, table.read_percentiles(content))


@contextmanager
def _reading(path: Path) -> Iterator[bytes]:
    try:
        yield path.read_bytes()
    except OSError as error:
        remedy = "give a folder with the results.csv and study.json of a finished study"
        raise _checks.refuse("folder", path.parent, f"{remedy} ({error.strerror})") from None
    except (ValueError, csv.Error) as error:
        raise _checks.refuse(
            "folder", path.parent, f"{path.name} cannot be read: {error}"
        ) from None
    except (KeyError, IndexError, TypeError, AttributeError) as error:
        remedy = f"{path.name} is incomplete ({error!r}); restore it, or run the study again"
        raise _checks.refuse("folder", path.parent, remedy) from None
