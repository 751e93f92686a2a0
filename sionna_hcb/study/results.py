"""What a study found, and its files."""

import csv
import json
from collections.abc import Sequence
from dataclasses import astuple, dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from sionna_hcb import _checks
from sionna_hcb._files import PathLike, from_cell, resolve, write_csv, write_figure, write_text
from sionna_hcb.study.counts import Row
from sionna_hcb.study.titles import title

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FILES = ("results.csv", "results.png", "study.json")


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
        from sionna_hcb.study.figure import draw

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
        record = json.loads((folder / "study.json").read_bytes())
        with (folder / "results.csv").open(encoding="utf-8-sig", newline="") as file:
            rows = tuple(map(_row, csv.DictReader(file)))
        title(record, rows)  # which reads all that a plot needs
    except (OSError, ValueError, KeyError, TypeError, AttributeError, csv.Error) as error:
        remedy = (
            f"give a folder with the results.csv and study.json of a finished study ({error!r})"
        )
        raise _checks.refuse("folder", folder, remedy) from None
    return Results(rows, record)


def _row(cells: dict[str, str]) -> Row:
    values: dict[str, Any] = {"curve": from_cell(cells["curve"])}
    for name in (field.name for field in fields(Row)[1:] if field.name in cells):
        number = float(cells[name]) if cells[name].strip() else None
        values[name] = int(number) if number is not None and name.startswith("num_") else number
    if None in (values["snr_db"], values["num_trials"], values["ber"]):
        raise ValueError(f"the row {values['curve']!r} lacks its snr_db, num_trials or ber")
    return Row(**values)
