"""Writing files so that a failure leaves the old one whole."""

import csv
import io
import os
import uuid
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

from sionna_hcb._checks import refuse

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PathLike = str | os.PathLike[str]

FIGURES = (".pdf", ".svg", ".png")  # the endings of the files that a figure can be saved as
FIGURE_DPI = 110
# Matplotlib's settings for TrueType fonts. Publishers refuse its default ones, of Type 3.
TRUETYPE_FONTS: dict[Any, int] = {"pdf.fonttype": 42, "ps.fonttype": 42}
FORMULA_SIGNS = ("=", "+", "-", "@")  # a spreadsheet runs a cell that begins with one
OVERWRITE = "choose another folder, or replace it with --overwrite (overwrite=True in Python)"


def resolve(path: PathLike, name: str = "path") -> Path:
    """Check that the argument of this name is a path, and return it with any `~` expanded."""
    if not isinstance(path, str | os.PathLike) or not os.fspath(path):
        raise refuse(name, path, "give a path")
    return Path(path).expanduser()


@contextmanager
def replacing(path: PathLike) -> Iterator[BinaryIO]:
    """Yield an open file that takes the place of `path` once it is complete."""
    target = resolve(path).resolve()
    if target.is_dir():
        raise refuse("path", str(path), "this is a folder; give the name of a file")
    target.parent.mkdir(parents=True, exist_ok=True)
    draft = target.with_name(f".{uuid.uuid4().hex}.part")
    try:
        with draft.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def write_text(path: PathLike, text: str) -> None:
    with replacing(path) as file:
        file.write(text.encode())


def write_figure(path: PathLike, figure: "Figure") -> None:
    """Write a figure in the format that the path ends in."""
    from matplotlib import rc_context

    with replacing(path) as file, rc_context(TRUETYPE_FONTS):
        file_format = Path(path).suffix.removeprefix(".").lower()
        figure.savefig(file, format=file_format, dpi=max(FIGURE_DPI, figure.dpi))


def check_folder(folder: Path) -> None:
    """Refuse, before any work is done, a folder that results could not be written to."""
    # The folder may not exist yet, and is then made inside the nearest parent that does.
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise refuse("out", folder, "give a folder that you can write to")


def check_free(folder: Path, names: Iterable[str], overwrite: bool) -> None:
    """Check that files of these names can be written, and replace none without `overwrite`."""
    check_folder(folder)
    if overwrite:
        return
    taken = [name for name in names if (folder / name).exists()]
    if taken:
        raise refuse("out", folder, f"it holds {taken[0]}; {OVERWRITE}")


def write_csv(path: PathLike, rows: Iterable[Sequence[object]]) -> None:
    """Write rows, with a quote before any text that a spreadsheet would run as a formula."""
    with replacing(path) as file:
        text = io.TextIOWrapper(file, encoding="utf-8", newline="")
        writer = csv.writer(text, lineterminator="\n")
        for row in rows:
            writer.writerow([_inert(cell) if isinstance(cell, str) else cell for cell in row])
        text.detach()  # flushes the text, and leaves the file open for `replacing`


def _inert(text: str) -> str:
    """Return a text with a quote in front if it could be taken for a formula."""
    return f"'{text}" if text.lstrip().startswith(FORMULA_SIGNS) else text


def from_cell(text: str) -> str:
    """Return the text of a cell as it was given to `write_csv`, without any quote put before it."""
    unquoted = text[1:]
    return unquoted if text == _inert(unquoted) else text
