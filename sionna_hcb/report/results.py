"""What a study found, and its files."""

import csv
import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from sionna_hcb import _checks
from sionna_hcb._files import FIGURES, PathLike, resolve, write_csv, write_figure, write_text
from sionna_hcb.report import table
from sionna_hcb.report.curves import CAPACITY, JsonObject
from sionna_hcb.report.distribution import Histogram
from sionna_hcb.report.kept import CHANNEL, Difference, Kept, Point, paired, read_kept, write_kept
from sionna_hcb.report.lines import Labels, Selection
from sionna_hcb.report.measures import measure_named
from sionna_hcb.report.row import Row
from sionna_hcb.report.titles import title

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Parsed = TypeVar("Parsed")

# All files that a study may write into its folder.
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
    """What a study found, to read, compare, plot and save.

    `run_study` and `load_results` return it. A *curve* is a search or a reference, at one value of
    each swept setting that it depends on.

    Attributes:
        rows: one `Row` for each curve and SNR.
        record: the settings and the library versions that produced the rows, as in study.json.
        gain_percentiles: for each (curve, snr_db), the 99 gains in dB that 1% to 99% of the trials
            stay below.

    Example:
        >>> import sionna_hcb as hcb
        >>> study = hcb.Study(8, 1, searches=["exhaustive"], snr_db=[0, 10], num_trials=20)
        >>> results = hcb.run_study(study)
        >>> [(row.curve, row.snr_db) for row in results.rows[:2]]
        [('exhaustive', 0.0), ('exhaustive', 10.0)]
        >>> len(results.gain_percentiles["exhaustive", 10.0])
        99
    """

    rows: tuple[Row, ...]
    record: JsonObject
    gain_percentiles: table.Percentiles = field(default_factory=dict, repr=False)
    _kept: Kept = field(default_factory=dict, repr=False, compare=False)

    @classmethod
    def of(cls, points: Sequence[tuple[Row, Histogram, Point]], record: JsonObject) -> "Results":
        """Return the results of a study that has just finished. `run_study` calls this.

        Args:
            points: for each curve and SNR, its row, the histogram of its gain and any kept trials.
            record: the study's settings and library versions.
        """
        rows = table.with_settings([row for row, _, _ in points], record)
        rows = _without_needless_capacity(rows)
        curves = {row.curve for row in rows}
        percentiles = {}
        kept = {}
        for row, gains, trials in points:
            if row.curve not in curves:
                continue
            percentiles[row.curve, row.snr_db] = gains.percentiles()
            if trials:
                kept[row.curve, row.snr_db] = trials
        return cls(rows, record | {"own_measures": _own_measures(rows)}, percentiles, kept)

    @property
    def curves(self) -> list[str]:
        """The names of the curves, in the order of the rows.

        Example:
            >>> import sionna_hcb as hcb
            >>> study = hcb.Study(8, 1, searches=["exhaustive"], snr_db=[0], num_trials=20)
            >>> hcb.run_study(study).curves
            ['exhaustive', 'best pair', 'fully digital']
        """
        return list(dict.fromkeys(row.curve for row in self.rows))

    @property
    def best_is_greedy(self) -> bool:
        """Whether the curve "best pair" is no upper bound on the searches.

        With several beams it takes one path after another, so a search can beat it.

        Example:
            >>> import sionna_hcb as hcb
            >>> study = hcb.Study(8, 1, searches=["exhaustive"], snr_db=[0], num_trials=20)
            >>> hcb.run_study(study).best_is_greedy
            False
        """
        settings = self.record["settings"]
        return bool(settings.get("num_beams", settings["num_streams"]) > 1)

    @property
    def title(self) -> str:
        """The study in two lines, as its figures and its printed table are headed.

        The first names the arrays, the channel and the trials, and the second the design and link.

        Example:
            >>> import sionna_hcb as hcb
            >>> study = hcb.Study(8, 1, searches=["exhaustive"], snr_db=[0], num_trials=20)
            >>> hcb.run_study(study).title.split(", ")[0]
            '8 → 1 elements'
        """
        return title(self.record, self.rows)

    def column(self, curve: str, name: str) -> np.ndarray:
        """Return one column of one curve, over the SNRs.

        Args:
            curve: one of `curves`.
            name: a numeric field of `Row`, such as "ber", or an entry of its `further`.

        Returns:
            The values as floats, [SNRs], with NaN where the column does not apply.

        Example:
            >>> import sionna_hcb as hcb
            >>> study = hcb.Study(8, 1, searches=["exhaustive"], snr_db=[0, 10], num_trials=20)
            >>> hcb.run_study(study).column("exhaustive", "num_pilots")
            array([8., 8.])
        """
        _check_among("curve", curve, self.curves)
        _check_among("name", name, table.numeric_columns(self.record))
        return np.array([row.cell(name) for row in self.rows if row.curve == curve], float)

    def trials(self, curve: str, name: str) -> np.ndarray:
        """Return a measure of one curve in each single trial. The study needs `keep_trials=True`.

        Blocked users are left out. A gain or an NMSE is in dB, whereas its column in the rows
        averages the powers. Where `min_errors` stopped the bits, the later trials' BER and BLER
        are NaN.

        Args:
            curve: one of `curves`.
            name: a measure that the curve has, such as "gain_db" or "spectral_efficiency".

        Returns:
            The values, [SNRs, trials].

        Example:
            >>> import sionna_hcb as hcb
            >>> study = hcb.Study(
            ...     8, 1, searches=["exhaustive"], snr_db=[0, 10], num_trials=20, keep_trials=True
            ... )
            >>> hcb.run_study(study).trials("exhaustive", "gain_db").shape
            (2, 20)
        """
        points = self._kept_points(curve, name)
        statistic = measure_named(name).statistic
        num_trials = len(points[0][CHANNEL])
        values = np.full((len(points), num_trials), np.nan)
        for snr_index, point in enumerate(points):
            measured = statistic.of_each(point[name])
            values[snr_index, : len(measured)] = measured
        return values

    def difference(self, curve: str, other: str, name: str) -> Difference:
        """Return a measure of one curve less that of another, with its 95% interval.

        Both curves saw the same channels, so this is Student's interval of the differences trial by
        trial. It is narrower than the curves' own two intervals would suggest. The study needs
        `keep_trials=True`.

        Args:
            curve: one of `curves`.
            other: the curve to subtract, which must have seen the same channels.
            name: a measure of both that is a mean over the trials, such as "spectral_efficiency".

        Returns:
            A `Difference` of `mean`, `low` and `high`, each [SNRs] and in the measure's unit.

        Example:
            >>> import sionna_hcb as hcb
            >>> study = hcb.Study(
            ...     8, 1, searches=["exhaustive"], snr_db=[0, 10], num_trials=20, keep_trials=True
            ... )
            >>> results = hcb.run_study(study)
            >>> gap = results.difference("fully digital", "exhaustive", "spectral_efficiency")
            >>> (gap.mean > 0).tolist()
            [True, True]
        """
        points = self._kept_points(curve, name)
        other_points = self._kept_points(other, name)
        pairs = list(zip(points, other_points, strict=True))
        statistic = measure_named(name).statistic
        if not statistic.is_smooth:
            raise _checks.refuse("name", name, "give a measure that is a mean over the trials")
        channels = points[0][CHANNEL]
        if not np.array_equal(channels, other_points[0][CHANNEL]):
            raise _checks.refuse("other", other, f"its trials are not those of {curve}")
        at_each_snr = [paired(statistic, one[name], two[name], channels) for one, two in pairs]
        mean, low, high = np.array(at_each_snr).T  # [SNRs, 3] -> [3, SNRs]
        return Difference(mean, low, high)

    def _kept_points(self, curve: str, name: str) -> list[Point]:
        """Return a curve's kept trials at each SNR, after checking that they hold this measure."""
        if not self._kept:
            remedy = "run the study with keep_trials=True (--keep-trials)"
            raise ValueError(f"these results have no single trials; {remedy}")
        points = [point for (each, _), point in self._kept.items() if each == curve]
        if not points:
            curves = dict.fromkeys(each for each, _ in self._kept)
            raise _checks.refuse("curve", curve, f"choose one of {'; '.join(curves)}")
        measures = [key for key in points[0] if key != CHANNEL]
        names = [key for key in measures if all(key in point for point in points)]
        if name not in names:
            raise _checks.refuse("name", name, f"{curve} has {', '.join(names)}")
        return points

    def plot(
        self,
        axes: "Axes | Sequence[Axes] | np.ndarray | None" = None,
        measures: str | Sequence[str] | None = None,
        *,
        x: str | None = None,
        curves: str | Sequence[str] | None = None,
        labels: Labels = None,
        at: Mapping[str, object] | None = None,
    ) -> "Figure":
        """Draw each measure in a panel, against the SNR, the pilots or a swept setting.

        Args:
            axes: Matplotlib axes to draw into, one for each measure. By default a new figure is
                made. With one measure, it fits a column of 3.5 inches and has text of 8 points.
            measures: the name of a measure, such as "ber", or a list of names. By default they are
                the success rate, the gain, the BER (with a code the BLER) and the spectral
                efficiency (with a coherence block the net rate). With several users, the weakest
                user's rate replaces the first two. Any collision rate and NMSE are added. A new
                figure leaves out those that say nothing, such as a BER with hardly any errors.
            x: "snr_db", "num_pilots" or a swept setting. By default it is the SNR. At a single SNR
                it is the first swept setting of numbers, or else the pilots if a search was run
                with several numbers of them.
            curves: which curves to draw and in what order, by their own names or by those of their
                searches. By default all are drawn.
            labels: the texts of the legend, as a list with one for each line, or as a dict from a
                curve's or a search's name to its label. By default they are the curves' names
                with their pilots.
            at: the values to keep of the SNR in dB or of swept settings, such as
                `{"snr_db": 0, "tx": [16, 64]}`. By default all are kept.

        Returns:
            The Matplotlib figure.

        Example:
            >>> import sionna_hcb as hcb
            >>> study = hcb.Study(8, 1, searches=["exhaustive"], snr_db=[0, 10], num_trials=20)
            >>> figure = hcb.run_study(study).plot(measures=["success", "spectral_efficiency"])
            >>> [ax.get_ylabel() for ax in figure.axes]
            ['Success rate', 'Spectral efficiency (bit/s/Hz)']
        """
        from sionna_hcb.report.figure import draw_measures

        selection = Selection(self.rows, self.record, curves, at, self.best_is_greedy)
        return draw_measures(selection, x, labels, axes, measures)

    def plot_gain_cdf(
        self,
        ax: "Axes | None" = None,
        *,
        curves: str | Sequence[str] | None = None,
        labels: Labels = None,
        at: Mapping[str, object] | None = None,
    ) -> "Figure":
        """Draw the distribution of the gain over trials, which shows how often a search fails.

        Args:
            ax: the Matplotlib axes to draw into. By default a new figure is made.
            curves: which curves to draw and in what order, by their own names or by those of their
                searches. By default all are drawn.
            labels: the texts of the legend, as a list with one for each line, or as a dict from a
                curve's or a search's name to its label. By default they are the curves' names
                with their pilots.
            at: one SNR in dB, and the values to keep of swept settings, such as
                `{"snr_db": 10, "tx": [16, 64]}`. By default the SNR is the one nearest to 0 dB,
                and all other values are kept.

        Returns:
            The Matplotlib figure.

        Example:
            >>> import sionna_hcb as hcb
            >>> study = hcb.Study(8, 1, searches=["exhaustive"], snr_db=[0, 10], num_trials=20)
            >>> figure = hcb.run_study(study).plot_gain_cdf(at={"snr_db": 10})
            >>> figure.axes[0].get_xlabel()
            'Beamforming gain (dB), at an SNR of 10 dB'
        """
        from sionna_hcb.report.figure import draw_cdf

        if not self.gain_percentiles:
            raise ValueError("these results have no gain_cdf.csv; run the study again for one")
        nearest_to_zero = min((row.snr_db for row in self.rows), key=abs)
        chosen: dict[str, object] = {"snr_db": nearest_to_zero}
        chosen.update(at or {})
        selection = Selection(self.rows, self.record, curves, chosen, self.best_is_greedy)
        return draw_cdf(selection, self.gain_percentiles, labels, ax)

    def save(self, out: PathLike) -> None:
        """Write the tables, the figures and study.json into a folder, replacing any there.

        Args:
            out: the folder, which is made if need be. A path that ends in .pdf, .svg or .png gets
                the figure of `plot` alone.

        Example:
            >>> import os, tempfile
            >>> import sionna_hcb as hcb
            >>> study = hcb.Study(8, 1, searches=["exhaustive"], snr_db=[0, 10], num_trials=20)
            >>> with tempfile.TemporaryDirectory() as folder:
            ...     hcb.run_study(study).save(folder)
            ...     sorted(name for name in os.listdir(folder) if name.startswith("results"))
            ['results.csv', 'results.pdf', 'results.png']
        """
        path = resolve(out, "out")
        if is_figure(path):
            write_figure(path, self.plot())
        else:
            self._save_folder(path)

    def _save_folder(self, folder: Path) -> None:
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


def _without_needless_capacity(rows: tuple[Row, ...]) -> tuple[Row, ...]:
    """Return the rows without those of the capacity, unless it is the ceiling of some method.

    It is that of a method that gives its own digital stages, or that is fully digital.
    """
    if any(row.analog_rate is not None or row.fully_digital for row in rows):
        return rows
    return tuple(row for row in rows if not (row.search == CAPACITY and row.ber is None))


def _own_measures(rows: Sequence[Row]) -> list[str]:
    """Return the names of the measures that users' methods have added to these rows."""
    declared = table.further_columns({})
    names = dict.fromkeys(name for row in rows for name in row.further)
    return [name for name in names if name not in declared]


def _check_among(argument: str, value: str, options: Sequence[str]) -> None:
    if value not in options:
        raise _checks.refuse(argument, value, f"choose one of {'; '.join(options)}")


def is_figure(path: Path) -> bool:
    """Whether a path for results names the file of a figure, and not a folder."""
    return path.suffix.lower() in FIGURES and not path.is_dir()


def write_record(folder: Path, record: JsonObject) -> None:
    """Write a study's record into a folder, as study.json."""
    write_text(folder / "study.json", json.dumps(record, indent=2) + "\n")


def load_results(folder: PathLike) -> Results:
    """Read the results that a study of any release saved in a folder, to use or plot them again.

    A spreadsheet may have saved results.csv again in the meantime. A row that the study did not
    write is read as a curve, with a warning.

    Args:
        folder: the folder with results.csv and study.json, or the path of one of the study's files
            in it. gain_cdf.csv and trials.npz are read too if they are there.

    Returns:
        The `Results`, as `run_study` returned them.

    Example:
        >>> import tempfile
        >>> import sionna_hcb as hcb
        >>> study = hcb.Study(8, 1, searches=["hierarchical"], snr_db=[0, 10], num_trials=20)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     results = hcb.run_study(study, folder)
        ...     hcb.load_results(folder) == results
        True
    """
    folder = resolve(folder, "folder")
    folder = folder.parent if folder.name in FILES else folder
    # The two files depend on each other. Each step is under the file that its errors blame.
    with _reading(folder / "results.csv") as content:
        lines = table.read_rows(content)
    with _reading(folder / "study.json") as content:
        record = json.loads(content)
        columns = table.numeric_columns(record)
    with _reading(folder / "results.csv"):
        bare_rows = [table.as_row(line, columns) for line in lines]
    with _reading(folder / "study.json"):
        rows = table.with_settings(bare_rows, record)
        title(record, rows)  # checks that the record has all else that a plot needs
    for line, row in zip(lines, rows, strict=True):
        if row.search is None:
            table.check_added_row(line.number, row)
    percentiles = _if_there(folder / "gain_cdf.csv", table.read_percentiles)
    kept = _if_there(folder / "trials.npz", read_kept)
    return Results(rows, record, percentiles or {}, kept or {})


def _if_there(path: Path, parse: Callable[[bytes], Parsed]) -> Parsed | None:
    """Return what `parse` makes of a file's content, or None if there is no such file."""
    if not path.exists():
        return None
    with _reading(path) as content:
        return parse(content)


@contextmanager
def _reading(path: Path) -> Iterator[bytes]:
    """Yield a file's content, and turn errors in reading or using it into one that names it."""
    try:
        yield path.read_bytes()
    except OSError as error:
        remedy = "give a folder with the results.csv and study.json of a finished study"
        raise _checks.refuse("folder", path.parent, f"{remedy} ({error.strerror})") from None
    except (ValueError, csv.Error) as error:
        problem = f"{path.name} cannot be read: {error}"
        raise _checks.refuse("folder", path.parent, problem) from None
    except (KeyError, IndexError, TypeError, AttributeError) as error:
        remedy = f"{path.name} is incomplete ({error!r}); restore it, or run the study again"
        raise _checks.refuse("folder", path.parent, remedy) from None
