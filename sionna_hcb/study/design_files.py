"""A codebook's files, picture and quality, as `sionna-hcb design` leaves them."""

from typing import Any

from matplotlib.figure import Figure

from sionna_hcb._files import PathLike, check_free, resolve, write_figure
from sionna_hcb.codebook.factory import design_codebook
from sionna_hcb.codebook.quality import level_quality
from sionna_hcb.plots.beams import lay_out, plot_codebook
from sionna_hcb.plots.maps import plot_gain_map

FILES = ("codebook.npz", "codebook.mat", "codebook.csv", "codebook.png", "gain.png")


def write_design(
    out: PathLike, array: Any, *, overwrite: bool = False, **design: Any
) -> tuple[list[str], list[list[Any]]]:
    """Design a codebook and write it. Returns the files' names and the quality of each level."""
    folder = resolve(out, "out")
    check_free(folder, FILES, overwrite)
    book = design_codebook(array, **design)
    saved, matlab, settings, picture, gain_map = (folder / name for name in FILES)
    book.save(saved)
    book.export(matlab)
    if book.num_bits:
        book.export(settings)
    else:
        settings.unlink(missing_ok=True)  # it would describe the codebook just replaced
    figure = Figure(layout="constrained")
    plot_codebook(book, lay_out(figure, len(book.levels), polar=False))
    write_figure(picture, figure)
    ax = plot_gain_map(book, ax=Figure(layout="constrained").add_subplot())
    write_figure(gain_map, ax.figure)
    rows: list[list[Any]] = [["level", "beams", "chains", "gain_db", "ripple_db", "in_cell"]]
    for depth, level in enumerate(book.levels):
        chains = level.num_chains or None
        rows.append([depth, level.num_beams, chains, *level_quality(book, level)])
    return [name for name in FILES if (folder / name).exists()], rows
