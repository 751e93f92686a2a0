"""How each line of a figure looks. No two differ by their colour alone, and none hides another."""

import itertools
from collections.abc import Sequence
from typing import Any, TypeAlias

from sionna_hcb.report.curves import BEST_PAIR, CAPACITY, DIGITAL, KNOWN, MAX_RATE
from sionna_hcb.report.lines import Line

# The line style and the marker of each reference.
REFERENCES = {
    BEST_PAIR: ("--", "x"),
    KNOWN: ("-.", "+"),
    DIGITAL: (":", "*"),
    CAPACITY: ("-", "_"),
    MAX_RATE: ("-", "_"),
}
MARKERS = "osD^vP<>phX"
FILLS = ("full", "none", "left", "top")
# The lengths of a stroke and of the gap after it, in line widths.
LONG_DASH = (9, 2)
DOT = (1, 2)
SEE_THROUGH = (3, 3)  # for a line that lies on another

MARKER_SIZE = 4.5  # points
MARKER_GROWTH = 3  # points, for each marker that a hollow one must enclose
MAX_ENCLOSED = 3  # beyond which markers would grow into blots
CLOSE = 0.02  # of a panel's height: about a marker's radius

Style: TypeAlias = dict[str, Any]  # keyword arguments of Matplotlib's `plot`
Points: TypeAlias = dict[float, float]  # a line's height at each x, as the axis scales it


def styles_of(lines: Sequence[Line], panels: Sequence[Sequence[Points]]) -> list[Style]:
    """Return the style of each line, given the points that each line has in each panel.

    Dashes tell the searches apart, and markers their variants. Without variants, markers tell the
    searches apart. A line that lies on earlier ones lets them show through.
    """
    searches = list(dict.fromkeys(line.search for line in lines if line.search not in REFERENCES))
    variants = list(dict.fromkeys(line.variant for line in lines if line.variant))
    styles = []
    for line, depth in zip(lines, _depths(len(lines), panels), strict=True):
        style = _own_style(line, searches, variants)
        if depth:
            style["fillstyle"] = "none"
            style["markersize"] = MARKER_SIZE + MARKER_GROWTH * min(depth, MAX_ENCLOSED)
            if style["linestyle"] == "-":
                style["linestyle"] = (depth, SEE_THROUGH)
        styles.append(style)
    return styles


def _own_style(line: Line, searches: list[str], variants: list[str]) -> Style:
    """Return the style that a line has where no other is in its way."""
    style: Style = {"markersize": MARKER_SIZE, "linewidth": 1.3, "linestyle": "-"}
    if line.search in REFERENCES:
        dashes, marker = REFERENCES[line.search]
        style |= {"color": "k", "linestyle": dashes, "marker": marker, "linewidth": 1}
        style |= {"markersize": MARKER_SIZE + 1, "markeredgewidth": 0.8}
    else:
        index = searches.index(line.search)
        style |= _marked(index + len(variants))
        if variants and index > 0:
            pattern = LONG_DASH + DOT * (index - 1)
            style["linestyle"] = (0, pattern)
    if line.variant:
        style |= _marked(variants.index(line.variant))
    if line.search in REFERENCES:
        style["fillstyle"] = "none"
    if len(searches) > 1:  # a search then keeps one colour in all its variants
        style["color"] = "k" if line.search in REFERENCES else f"C{searches.index(line.search)}"
    return style


def _marked(index: int) -> Style:
    """Return the colour and the marker with this index. Markers come again with another fill."""
    fill, marker = divmod(index, len(MARKERS))
    return {"color": f"C{index}", "marker": MARKERS[marker], "fillstyle": FILLS[fill % len(FILLS)]}


def _depths(num_lines: int, panels: Sequence[Sequence[Points]]) -> list[int]:
    """Return for each line the lowest depth that no earlier line under it has, in any panel."""
    tolerances = [CLOSE * _height(panel) for panel in panels]
    depths: list[int] = []
    for upper in range(num_lines):
        taken = {
            depths[lower]
            for panel, tolerance in zip(panels, tolerances, strict=True)
            for lower in range(upper)
            if _coincide(panel[lower], panel[upper], tolerance)
        }
        depths.append(next(depth for depth in itertools.count() if depth not in taken))
    return depths


def _height(panel: Sequence[Points]) -> float:
    """Return the distance from a panel's lowest point to its highest."""
    heights = [height for points in panel for height in points.values()]
    return max(heights) - min(heights) if heights else 0


def _coincide(first: Points, second: Points, tolerance: float) -> bool:
    """Return whether two lines are this close at more than half of the x values that both have."""
    gaps = [abs(first[x] - second[x]) for x in first.keys() & second.keys()]
    close = [gap for gap in gaps if gap <= tolerance]
    return 2 * len(close) > len(gaps)
