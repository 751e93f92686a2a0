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
    if line.search in REFERENCES:
        style = _style_of_reference(line, variants)
    else:
        style = _style_of_search(line, searches, variants)
    return style | {"color": _colour(line, searches, variants)}


def _style_of_reference(line: Line, variants: list[str]) -> Style:
    """Return a thin line with the reference's dashes and a hollow marker."""
    dashes, marker = REFERENCES[line.search]
    if line.variant:
        marker = _marked(variants.index(line.variant))["marker"]
    return {
        "linestyle": dashes,
        "linewidth": 1,
        "marker": marker,
        "markersize": MARKER_SIZE + 1,
        "markeredgewidth": 0.8,
        "fillstyle": "none",
    }


def _style_of_search(line: Line, searches: list[str], variants: list[str]) -> Style:
    """Return a solid line, but for the further searches of a figure that has variants."""
    index = searches.index(line.search)
    dashes = (0, LONG_DASH + DOT * (index - 1)) if variants and index > 0 else "-"
    mark = variants.index(line.variant) if line.variant else len(variants) + index
    return {"linestyle": dashes, "linewidth": 1.3, "markersize": MARKER_SIZE} | _marked(mark)


def _colour(line: Line, searches: list[str], variants: list[str]) -> str:
    """Return a colour for each search, or for each variant if there is only one search."""
    has_one_search = len(searches) <= 1
    if has_one_search and line.variant:
        return f"C{variants.index(line.variant)}"
    if line.search in REFERENCES:
        return "k"
    return f"C{len(variants)}" if has_one_search else f"C{searches.index(line.search)}"


def _marked(index: int) -> Style:
    """Return the marker with this index. Markers come again with another fill."""
    fill, marker = divmod(index, len(MARKERS))
    return {"marker": MARKERS[marker], "fillstyle": FILLS[fill % len(FILLS)]}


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
