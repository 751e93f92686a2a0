"""What a study found, and its files."""

import csv
import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from sionna_hcb import _checks
from sionna_hcb._files import FIGURES, PathLike, resolve, write_csv, write_figure, write_text
from sionna_hcb.report import table
from sionna_hcb.report.curves import CAPACITY
from sionna_hcb.report.distribution import Histogram
from sionna_hcb.report.kept import CHANNEL, Difference, Kept, Point, paired, read_kept, write_kept
from sionna_hcb.report.lines import Labels, Selection
from sionna_hcb.report.measures import measure_named
from sionna_hcb.report.row import Row
from sionna_hcb.report.titles import title

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FILES = (
    "results.csv",
    "results.png",
    "results.pdf",
    "gain_cdf.csv",
    "gain_cdf.png",
    "trials.npz",
    "study.json",
)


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
    _kept: Kept = field(default_factory=dict, repr=False, compare=False)

    @classmethod
    def of(
        cls, points: Sequence[tuple[Row, Histogram, Point]], record: dict[str, Any]
    ) -> "Results":
        """Return the results with these rows. The capacity stays only where it is the ceiling."""
        rows = table.with_settings([row for row, _, _ in points], record)
        if not any(row.analog_rate is not None or row.fully_digital for row in rows):
            rows = tuple(row for row in rows if not (row.search == CAPACITY and row.ber is None))
        curves = {row.curve for row in rows}
        shown = {
            (row.curve, row.snr_db): (gains, trials)
            for row, gains, trials in points
            if row.curve in curves
        }
        percentiles = {at: gains.percentiles() for at, (gains, _) in shown.items()}
        kept = {at: trials for at, (_, trials) in shown.items() if trials}
        ours = table.further_columns({})
        own = dict.fromkeys(name for row in rows for name in row.further if name not in ours)
        return cls(rows, record | {"own_measures": list(own)}, percentiles, kept)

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
            ("name", name, table.numeric_columns(self.record)),
        ):
            if value not in options:
                raise _checks.refuse(argument, value, f"choose one of {'; '.join(options)}")
        return np.array([row.cell(name) for row in self.rows if row.curve == curve], float)

    def trials(self, curve: str, name: str) -> np.ndarray:
        """Return a measure in each trial, [SNRs, trials]. The study needs `keep_trials=True`.

        Blocked users are left out. A gain or an NMSE is in dB, and its column is the mean of the
        powers. Where `min_errors` stopped the bits, the later trials' BER and BLER are NaN.
        """
        points = self._kept_points(curve, name)
        values = np.full((len(points), len(points[0][CHANNEL])), np.nan)
        for row, point in zip(values, points, strict=True):
            row[: len(point[name])] = measure_named(name).statistic.of_each(point[name])
        return values

    def difference(self, curve: str, other: str, name: str) -> Difference:
        """Return a measure of one curve less that of another, as `mean`, `low` and `high`, [SNRs].

        Both curves saw the same channels, so this 95% interval is narrower than their own two would
        suggest. The study needs `keep_trials=True`.
        """
        pairs = list(zip(*(self._kept_points(each, name) for each in (curve, other)), strict=True))
        statistic = measure_named(name).statistic
        if not statistic.is_smooth:
            raise _checks.refuse("name", name, "give a measure that is a mean over the trials")
        channels, others = (point[CHANNEL] for point in pairs[0])
        if not np.array_equal(channels, others):
            raise _checks.refuse("other", other, f"its trials are not those of {curve}")
        bounds = [paired(statistic, one[name], two[name], channels) for one, two in pairs]
        return Difference(*np.array(bounds).T)

    def _kept_points(self, curve: str, name: str) -> list[Point]:
        if not self._kept:
            remedy = "run the study with keep_trials=True (--keep-trials)"
            raise ValueError(f"these results have no single trials; {remedy}")
        points = [point for (each, _), point in self._kept.items() if each == curve]
        if not points:
            curves = dict.fromkeys(each for each, _ in self._kept)
            raise _checks.refuse("curve", curve, f"choose one of {'; '.join(curves)}")
        names = [key for key in points[0] if key != CHANNEL and all(key in p for p in points)]
        if name not in names:
            raise _checks.refuse("name", name, f"{curve} has {', '.join(names)}")
        return points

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
        figure = self.plot()
        write_record(folder, self.record)
        write_csv(folder / "results.csv", table.row_cells(self.rows, self.record))
        if self._kept:
            write_kept(folder / "trials.npz", self._kept)
        else:
            (folder / "trials.npz").unlink(missing_ok=True)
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
    """Read what a study of any release saved in a folder, to plot it again.

    >>> import tempfile
    >>> import sionna_hcb as hcb
    >>> study = hcb.Study(8, 1, searches=["hierarchical"], snr_db=[0, 10], num_trials=20)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     results = hcb.run_study(study, folder)
    ...     load_results(folder) == results
    True
    """
    folder = resolve(folder, "folder")
    folder = folder.parent if folder.name in FILES else folder
    with _reading(folder / "results.csv") as content:
        lines = table.read_rows(content)
    with _reading(folder / "study.json") as content:
        record = json.loads(content)
        columns = table.numeric_columns(record)
    with _reading(folder / "results.csv"):
        numbers = [line.number for line in lines]
        rows: Any = [table.as_row(line, columns) for line in lines]
    with _reading(folder / "study.json"):
        rows = table.with_settings(rows, record)
        title(record, rows)  # which reads all else that a plot needs
    for number, row in zip(numbers, rows, strict=True):
        if row.search is None:
            table.check_added_row(number, row)
    return Results(
        rows,
        record,
        _if_there(folder / "gain_cdf.csv", table.read_percentiles),
        _if_there(folder / "trials.npz", read_kept),
    )


def _if_there(path: Path, read: Callable[[bytes], Any]) -> Any:
    if not path.exists():
        return {}
    with _reading(path) as content:
        return read(content)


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
