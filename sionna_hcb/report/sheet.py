"""What stands around the curves of a figure: its size, its title and its legend."""

import math
import re
import textwrap
from collections.abc import Sequence
from typing import Any, NamedTuple

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.lines import Line2D
from matplotlib.transforms import ScaledTranslation

from sionna_hcb._files import TRUETYPE_FONTS

POINTS_PER_INCH = 72
CHARACTER_WIDTH = 0.56  # of the font size, on average
LINE_SPACING = 1.5  # of the font size, in a title or a legend
LEGEND_HANDLE_LENGTH = 3.2  # in units of the font size
LEGEND_HANDLE_CHARACTERS = 10  # the room that an entry takes beside its label
MAX_LEGEND_COLUMNS = 4


class PanelSize(NamedTuple):
    """The inches that one panel takes with its labels, its text in points, and a PNG's dots."""

    width: float
    height: float
    font: float
    dpi: int


# A single panel fills one column of an IEEE paper, whose smallest text has 8 points.
IN_A_COLUMN = PanelSize(width=3.5, height=2.6, font=8, dpi=200)
AMONG_OTHERS = PanelSize(width=4.8, height=3.4, font=10, dpi=100)


class Sheet(Figure):
    """A figure whose PDF has TrueType fonts. Publishers refuse Matplotlib's default, Type 3."""

    def savefig(self, *args: Any, **kwargs: Any) -> None:
        with rc_context(TRUETYPE_FONTS):
            super().savefig(*args, **kwargs)


def new_panels(count: int) -> list[Axes]:
    """Return the panels of a new figure. Up to three stand in a row, and four in a square."""
    size = _panel_size(count)
    across = 2 if count == 4 else min(count, 3)
    down = math.ceil(count / across)
    inches = (size.width * across, size.height * down)
    sheet = Sheet(figsize=inches, dpi=size.dpi, layout="constrained")
    return [sheet.add_subplot(down, across, index + 1) for index in range(count)]


def finish_new(panels: Sequence[Axes], labels: Sequence[str], heading: str) -> Figure:
    """Give a new figure its title and one legend under all panels, and grow it to hold both."""
    figure = _figure_of(panels[0])
    size = _panel_size(len(panels))
    characters = _characters_in(figure.get_figwidth(), size.font)
    for ax in panels:
        _fit_text(ax, size)

    heading = _wrapped(heading, characters)
    figure.suptitle(heading, parse_math=False, fontsize=size.font)

    drawn: dict[str, Line2D] = {}
    for ax in panels:
        drawn |= _drawn(ax, labels)
    shown = [label for label in labels if label in drawn]
    texts = [_wrapped(label, characters - LEGEND_HANDLE_CHARACTERS) for label in shown]
    columns = _legend_columns(texts, characters)
    legend = figure.legend(
        [drawn[label] for label in shown],
        texts,
        loc="outside lower center",
        ncols=columns,
        fontsize=size.font,
        handlelength=LEGEND_HANDLE_LENGTH,
        columnspacing=1,
        frameon=False,
    )
    _keep_as_text(legend)

    legend_lines = sum(len(text.splitlines()) for text in texts)
    text_lines = len(heading.splitlines()) + math.ceil(legend_lines / columns)
    text_height = text_lines * LINE_SPACING * size.font / POINTS_PER_INCH
    figure.set_figheight(figure.get_figheight() + text_height)
    return figure


def finish_given(panels: Sequence[Axes], labels: Sequence[str], heading: str) -> Figure:
    """Give a user's axes a legend each, and the first of them the title."""
    figure = _figure_of(panels[0])
    characters = _characters_in(panels[0].bbox.width / figure.dpi, IN_A_COLUMN.font)
    panels[0].set_title(_wrapped(heading, characters), parse_math=False, fontsize=IN_A_COLUMN.font)
    for ax in panels:
        drawn = _drawn(ax, labels)
        legend = ax.legend(
            drawn.values(), drawn.keys(), fontsize="small", handlelength=LEGEND_HANDLE_LENGTH
        )
        _keep_as_text(legend)
        if _covers_a_line(legend, ax):
            _move_below(legend, ax)
    return figure


def _panel_size(count: int) -> PanelSize:
    return IN_A_COLUMN if count == 1 else AMONG_OTHERS


def _figure_of(ax: Axes) -> Figure:
    """Return the whole figure, also of axes that lie in a subfigure."""
    figure = ax.get_figure(root=True)
    assert isinstance(figure, Figure)
    return figure


def _fit_text(ax: Axes, size: PanelSize) -> None:
    """Set the size of a panel's text, and break labels that are longer than their axis."""
    ax.tick_params(which="both", labelsize=size.font)
    for axis, inches in ((ax.xaxis, size.width), (ax.yaxis, size.height)):
        characters = _characters_in(0.9 * inches, size.font)
        axis.set_label_text(_wrapped(axis.get_label_text(), characters), fontsize=size.font)
        axis.get_offset_text().set_fontsize(size.font)


def _characters_in(inches: float, font: float) -> int:
    return max(1, int(inches * POINTS_PER_INCH / (CHARACTER_WIDTH * font)))


def _wrapped(text: str, characters: int) -> str:
    """Return a text in lines of at most this many characters, broken after commas if it can be."""
    lines = []
    for paragraph in text.splitlines():
        line, *phrases = re.split(r"(?<=[,;]) ", paragraph)
        for phrase in phrases:
            if len(f"{line} {phrase}") <= characters:
                line = f"{line} {phrase}"
            else:
                lines.append(line)
                line = phrase
        lines.append(line)
    return "\n".join(textwrap.fill(line, characters, break_on_hyphens=False) for line in lines)


def _legend_columns(labels: Sequence[str], characters: int) -> int:
    """Return how many columns of these labels fit into a line of so many characters."""
    longest = max(map(len, labels), default=0)
    fitting = characters // (LEGEND_HANDLE_CHARACTERS + longest)
    return max(1, min(MAX_LEGEND_COLUMNS, len(labels), fitting))


def _drawn(ax: Axes, labels: Sequence[str]) -> dict[str, Line2D]:
    """Return the lines of a panel that have one of these labels, each under its label."""
    return {str(line.get_label()): line for line in ax.lines if line.get_label() in labels}


def _keep_as_text(legend: Legend) -> None:
    """Keep Matplotlib from reading a user's label with dollar signs as a formula."""
    for text in legend.get_texts():
        text.set_parse_math(False)


def _covers_a_line(legend: Legend, ax: Axes) -> bool:
    """Return whether a legend covers a line even at the best place that Matplotlib finds."""
    ax.autoscale_view()
    box = legend.get_window_extent()
    paths = [line.get_transform().transform_path(line.get_path()) for line in ax.lines]
    return any(path.intersects_bbox(box, filled=False) for path in paths)


def _move_below(legend: Legend, ax: Axes) -> None:
    """Put a legend under the label of the x axis, and make room for it there."""
    figure = _figure_of(ax)
    x_axis = ax.xaxis.get_tightbbox()
    labels_height = (ax.bbox.y0 - x_axis.y0) / figure.dpi if x_axis else 0  # inches
    under_labels = ax.transAxes + ScaledTranslation(0, -labels_height, figure.dpi_scale_trans)
    legend.set_loc("upper center")
    legend.set_bbox_to_anchor((0.5, 0), transform=under_labels)
    if figure.get_layout_engine() is None:  # an engine would make the room itself
        left, bottom, width, height = ax.get_position().bounds
        room = min(1.1 * legend.get_window_extent().height / figure.bbox.height, height / 2)
        ax.set_position((left, bottom + room, width, height - room))
