"""Which axis of a user's array of channels is which."""

import itertools
import re
from collections.abc import Iterable, Sequence

from sionna_hcb import _checks

Layout = tuple[str, ...]  # a role for each axis
Antennas = tuple[int, int]  # of the transmitter and of the receiver

# "path" is added up, "part" holds a real and an imaginary part, and of "first" only the first
# entry is read.
ROLES = ("trial", "subcarrier", "rx", "tx", "path", "part", "first")
ONCE = ("subcarrier", "rx", "tx", "part")
SPELLINGS = {
    **dict.fromkeys(("batch", "sample", "user", "drop"), "trial"),
    **dict.fromkeys(("sc", "frequency"), "subcarrier"),
    **dict.fromkeys(("tap", "ray", "cluster", "delay"), "path"),
    **dict.fromkeys(("symbol", "time", "1"), "first"),
}
SIONNAS = "trial,first,rx,first,tx,first,subcarrier"
TRACED = "trial,rx,first,tx,first,subcarrier"
USUAL = [
    "trial,rx,tx",
    "rx,tx,trial",
    "trial,subcarrier,rx,tx",
    "trial,rx,tx,subcarrier",
    "rx,tx,subcarrier,trial",
    SIONNAS,
    TRACED,
]
DEVICES = {SIONNAS: (1, 3), TRACED: (2,)}  # axes that would lose links if they had several entries
USUAL_IN_MATLAB = ["subcarrier,rx,tx,trial"]  # in NumPy, that shape has its trials first
ONE_ANTENNA = ["trial,rx", "trial,tx", "rx,trial", "tx,trial"]
IN_A_CELL = ["rx,tx", "rx,tx,trial", "rx,tx,subcarrier", "subcarrier,rx,tx"]


def words_of(axes: str | Sequence[str]) -> list[str]:
    words = re.split(r"[\s,]+", axes.strip()) if isinstance(axes, str) else list(axes)
    return [str(word).lower().removesuffix("s") for word in words]


def given_layout(axes: str | Sequence[str]) -> Layout:
    """Users count as trials, unless several are served at once."""
    words = words_of(axes)
    layout = tuple(_checks.choice("axes", SPELLINGS.get(word, word), ROLES) for word in words)
    if any(layout.count(role) > 1 for role in ONCE):
        raise _checks.refuse("axes", axes, f"name each of {', '.join(ONCE)} at most once")
    return layout


def fits(layout: Layout, shape: Sequence[int], antennas: Antennas) -> bool:
    """Whether these roles agree with a shape and with the antennas."""
    sizes = dict(zip(layout, shape, strict=False))
    right = (sizes.get("tx", 1), sizes.get("rx", 1)) == antennas and sizes.get("part", 2) == 2
    return len(layout) == len(shape) and right and 0 not in shape


def likely_layouts(
    shape: Sequence[int], antennas: Antennas, is_real: bool, from_matlab: bool, cell_axes: int
) -> list[Layout]:
    """The usual layouts that fit.

    Real numbers with a spare axis of two are the parts of complex ones. The transmit axis comes
    first only if nothing else fits. The first `cell_axes` run over the entries of a cell.
    """
    usual = USUAL + ONE_ANTENNA + (USUAL_IN_MATLAB if from_matlab else [])
    if cell_axes:
        usual = ["trial," * cell_axes + name for name in IN_A_CELL]
    swapped = [name.replace("rx,tx", "tx,rx") for name in usual if "rx,tx" in name]
    for names in (usual, swapped, ["rx,tx"]):
        pairs = [axis for axis, size in enumerate(shape) if is_real and size == 2]
        as_parts = [
            (*layout[:axis], "part", *layout[axis:])
            for axis in pairs
            for layout in _fitting(names, [*shape[:axis], *shape[axis + 1 :]], antennas)
        ]
        if found := as_parts or _fitting(names, shape, antennas):
            return _distinct(found, shape)
    return []


def possible_layouts(shape: Sequence[int], antennas: Antennas) -> list[Layout]:
    """Layouts for each place that the antennas can have, however unusual."""
    found: list[Layout] = []
    places = [*range(len(shape)), None]  # an end with one antenna needs no axis
    for rx, tx in itertools.product(places, places):
        roles = ["trial" if size > 1 else "first" for size in shape]
        for axis, role in ((rx, "rx"), (tx, "tx")):
            if axis is not None:
                roles[axis] = role
        found.append(tuple(roles))
        if roles.count("trial") > 1:
            roles[len(roles) - 1 - roles[::-1].index("trial")] = "subcarrier"
            found.append(tuple(roles))
    return _distinct([layout for layout in found if fits(layout, shape, antennas)], shape)


def _fitting(names: Iterable[str], shape: Sequence[int], antennas: Antennas) -> list[Layout]:
    return [
        layout
        for name in names
        if fits(layout := tuple(name.split(",")), shape, antennas)
        and all(shape[axis] == 1 for axis in DEVICES.get(name, ()))
    ]


def _distinct(layouts: Iterable[Layout], shape: Sequence[int]) -> list[Layout]:
    """What an axis of one entry is called changes nothing."""
    found: dict[Layout, Layout] = {}
    for layout in layouts:
        matter = tuple(role for role, size in zip(layout, shape, strict=True) if size > 1)
        found.setdefault(matter, layout)
    return list(found.values())
