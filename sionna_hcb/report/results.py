"""What a study found, and its files."""

import csv
import json
import re
from collections.abc import Sequence
from dataclasses import astuple, dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from sionna_hcb import _checks
from sionna_hcb._files import PathLike, from_cell, resolve, write_csv, write_figure, write_text
from sionna_hcb.report.counts import Row
from sionna_hcb.report.curves import BEST_PAIR, DIGITAL, KNOWN
from sionna_hcb.report.spreadsheet import Line, read_lines
from sionna_hcb.report.titles import title

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FILES = ("results.csv", "results.png", "study.json")
REQUIRED = ("curve", "snr_db", "num_trials", "ber")
TOTALS = re.compile(r"(grand |sub)?(totals?|sum|mean|average)\W*", re.IGNORECASE)


@dataclass(frozen=True)
class Results:
    """What `run_study` and `load_results` return.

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

    @property
    def title(self) -> str:
        """The arrays and the channel; and on a second line the design and the link."""
        return title(self.record, self.rows)

    def column(self, curve: str, name: str) -> np.ndarray:
        """One field of `Row` over the SNRs, with NaN where it does not apply."""
        for argument, value, options in (
            ("curve", curve, self.curves),
            ("name", name, [field.name for field in fields(Row)[1:]]),
        ):
            if value not in options:
                raise _checks.refuse(argument, value, f"choose one of {', '.join(options)}")
        return np.array([getattr(row, name) for row in self.rows if row.curve == curve], float)

    def plot(self, axes: Any = None, measures: str | Sequence[str] | None = None) -> "Figure":
        """Draw each measure against SNR, or at one SNR against the one list of numbers.

        Args:
            axes: Matplotlib axes, one for each measure; by default a new figure.
            measures: fields of `Row`. By default success, gain, BER or with a code BLER, and the
                spectral efficiency or with a coherence block the net rate.
        """
        from sionna_hcb.report.figure import draw

        return draw(self.rows, self.record, axes, measures)

    def save(self, out: PathLike) -> None:
        """Write results.csv, results.png and study.json into a folder, replacing any there."""
        table, picture, _ = (resolve(out, "out") / name for name in FILES)
        write_record(table.parent, self.record)
        write_csv(table, [[field.name for field in fields(Row)], *map(astuple, self.rows)])
        write_figure(picture, self.plot())


def write_record(folder: Path, record: dict[str, Any]) -> None:
    write_text(folder / "study.json", json.dumps(record, indent=2) + "\n")


def load_results(folder: PathLike) -> Results:
    """Read what a study of any release saved in a folder, to plot it again."""
    folder = resolve(folder, "folder")
    folder = folder.parent if folder.name in FILES else folder
    try:
        record, table = ((folder / name).read_bytes() for name in ("study.json", "results.csv"))
    except OSError as error:
        remedy = "give a folder with the results.csv and study.json of a finished study"
        raise _checks.refuse("folder", folder, f"{remedy} ({error.strerror})") from None
    try:
        lines = read_lines(table, REQUIRED)
        rows = tuple(map(_row, lines))
    except (ValueError, csv.Error) as error:
        raise _checks.refuse("folder", folder, f"results.csv cannot be read: {error}") from None
    try:
        results = Results(rows, json.loads(record))
        _, curves = results.title, _curves(results.record["settings"])  # all that a plot reads
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        remedy = f"study.json is damaged ({error!r}); restore it, or run the study again"
        raise _checks.refuse("folder", folder, remedy) from None
    for line, row in zip(lines, rows, strict=True):
        if row.curve not in curves:
            _check_added_row(folder, line, row, results.record["settings"]["num_trials"])
    return results


def _row(line: Line) -> Row:
    for name in REQUIRED:
        if not line.cells.get(name):
            curve = line.cells.get("curve", "")
            raise ValueError(f"the row {curve!r} lacks its {name} in line {line.number}")
    values: dict[str, Any] = {"curve": from_cell(line.cells["curve"])}
    for name in (field.name for field in fields(Row)[1:]):
        values[name] = line.whole(name) if name.startswith("num_") else line.real(name)
    return Row(**values)


def _curves(settings: dict[str, Any]) -> set[str]:
    """The names that a study with this record can give its curves."""
    kinds = [name.partition(", run ")[0] for name in settings["searches"]]
    kinds += [BEST_PAIR, KNOWN, DIGITAL]
    labels = ["", *(f", {design['label']}" for design in settings.get("designs", []))]
    return {kind + label for kind in kinds for label in labels}


def _check_added_row(folder: Path, line: Line, row: Row, num_trials: int) -> None:
    """A curve may have been renamed or added, but a sum over curves is none."""
    where = f"line {line.number} of results.csv, {row.curve!r},"
    if TOTALS.fullmatch(row.curve):
        raise _checks.refuse("folder", folder, f"{where} sums up other rows; delete it")
    cause = "has more trials than the study" if row.num_trials > num_trials else "is new"
    _checks.warn(f"{where} {cause}, and is read as a curve; if it sums up others, delete it")
