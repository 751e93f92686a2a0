"""Writing files so that a failure leaves the old one whole."""

import csv
import io
import os
import uuid
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

from sionna_hcb._checks import refuse

PathLike = str | os.PathLike[str]

FIGURES = (".pdf", ".svg", ".png")
OVERWRITE = "choose another folder, or replace it with --overwrite (overwrite=True in Python)"


def resolve(path: PathLike, name: str = "path") -> Path:
    if not isinstance(path, str | os.PathLike) or not os.fspath(path):
        raise refuse(name, path, "give a path")
    return Path(path).expanduser()


@contextmanager
def replacing(path: PathLike) -> Iterator[BinaryIO]:
    """An open file that takes the place of `path` once it is complete."""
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


def write_figure(path: PathLike, figure: Any) -> None:
    """In the format that the path ends in. Publishers refuse a PDF's default fonts, of Type 3."""
    from matplotlib import rc_context

    with replacing(path) as file, rc_context({"pdf.fonttype": 42}):
        figure.savefig(file, format=Path(path).suffix[1:].lower(), dpi=110)


def check_folder(folder: Path) -> None:
    """Refuse, before any work is done, a folder that results could not be written to."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise refuse("out", folder, "give a folder that you can write to")


def check_free(folder: Path, names: Iterable[str], overwrite: bool) -> None:
    check_folder(folder)
    if not overwrite and (taken := [name for name in names if (folder / name).exists()]):
        raise refuse("out", folder, f"it holds {taken[0]}; {OVERWRITE}")


def write_csv(path: PathLike, rows: Iterable[Sequence[Any]]) -> None:
    """Write rows, with a quote before any text that a spreadsheet would run as a formula."""
    with replacing(path) as file:
        text = io.TextIOWrapper(file, encoding="utf-8", newline="")
        rows = ([_inert(cell) if isinstance(cell, str) else cell for cell in row] for row in rows)
        csv.writer(text, lineterminator="\n").writerows(rows)
        text.detach()


def _inert(text: str) -> str:
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def from_cell(text: str) -> str:
    """Text as it was given to `write_csv`."""
    return text[1:] if text == _inert(text[1:]) else text
