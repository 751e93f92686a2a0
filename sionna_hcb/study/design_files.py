"""A codebook's files, picture and quality, as `sionna-hcb design` leaves them."""

from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from sionna_hcb._files import PathLike, check_free, resolve, write_figure
from sionna_hcb.arrays.geometry import ArrayLike
from sionna_hcb.codebook.book import Codebook
from sionna_hcb.codebook.factory import design_codebook
from sionna_hcb.codebook.quality import level_quality
from sionna_hcb.plots.beams import lay_out, plot_codebook
from sionna_hcb.plots.maps import plot_gain_map
from sionna_hcb.report.curves import Cell

FILES = ("codebook.npz", "codebook.mat", "codebook.csv", "codebook.png", "gain.png")


def write_design(
    out: PathLike, array: ArrayLike, *, overwrite: bool = False, **design: Any
) -> tuple[list[str], list[list[Cell]]]:
    """Design a codebook with the options in `design`, and write it into the folder `out`.

    Returns:
        The names of the files, and a table with the quality of each level.
    """
    folder = resolve(out, "out")
    check_free(folder, FILES, overwrite)
    book = design_codebook(array, **design)
    _write_codebook(book, folder)
    _write_pictures(book, folder)
    table = _quality_table(book)
    written = [name for name in FILES if (folder / name).exists()]
    return written, table


def _write_codebook(book: Codebook, folder: Path) -> None:
    """Write the codebook for Python and for MATLAB, and the settings of any phase shifters."""
    book.save(folder / "codebook.npz")
    book.export(folder / "codebook.mat")
    phase_settings = folder / "codebook.csv"
    if book.num_bits:
        book.export(phase_settings)
    else:
        phase_settings.unlink(missing_ok=True)  # it would describe the codebook just replaced


def _write_pictures(book: Codebook, folder: Path) -> None:
    """Write the beams of every level, and a map of the best gain in each direction."""
    beams = Figure(layout="constrained")
    plot_codebook(book, lay_out(beams, len(book.levels), polar=False))
    write_figure(folder / "codebook.png", beams)

    gain_map = Figure(layout="constrained")
    plot_gain_map(book, ax=gain_map.add_subplot())
    write_figure(folder / "gain.png", gain_map)


def _quality_table(book: Codebook) -> list[list[Cell]]:
    """Return a row of headings, and a row for each level."""
    rows: list[list[Cell]] = [["level", "beams", "chains", "gain_db", "ripple_db", "in_cell"]]
    for depth, level in enumerate(book.levels):
        chains = level.num_chains or None
        gain_db, ripple_db, in_cell = level_quality(book, level)
        rows.append([depth, level.num_beams, chains, gain_db, ripple_db, in_cell])
    return rows
