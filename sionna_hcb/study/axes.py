"""Which axis of a user's array of channels is which."""

import re
from collections.abc import Sequence

from sionna_hcb import _checks

Layout = tuple[str, ...]  # a role for each axis

# "part" holds a real and an imaginary part, and of an axis "first" only the first entry is read.
ROLES = ("trial", "subcarrier", "rx", "tx", "part", "first")
SPELLINGS = {"batch": "trial", "sample": "trial", "user": "trial", "sc": "subcarrier"}
SPELLINGS |= {"frequency": "subcarrier", "symbol": "first", "time": "first", "1": "first"}
USUAL = [
    "trial,rx,tx",
    "rx,tx,trial",
    "trial,subcarrier,rx,tx",
    "trial,rx,tx,subcarrier",
    "rx,tx,subcarrier,trial",
    "trial,first,rx,first,tx,first,subcarrier",
]
USUAL_IN_MATLAB = ["subcarrier,rx,tx,trial"]  # in NumPy, that shape has its trials first
ONE_ANTENNA = ["trial,rx", "trial,tx", "rx,trial", "tx,trial"]
AS_PARTS = ["trial,rx,tx,part", "trial,part,rx,tx", "rx,tx,part,trial"]


def given_layout(axes: str | Sequence[str]) -> Layout:
    words = re.split(r"[\s,]+", axes.strip()) if isinstance(axes, str) else list(axes)
    words = [str(word).lower().removesuffix("s") for word in words]
    layout = tuple(_checks.choice("axes", SPELLINGS.get(word, word), ROLES) for word in words)
    if any(layout.count(role) > 1 for role in ROLES[:-1]):
        raise _checks.refuse("axes", axes, "name each of them once")
    return layout


def fits(layout: Layout, shape: Sequence[int], antennas: tuple[int, int]) -> bool:
    """Whether these roles agree with a shape and with the (tx, rx) antennas."""
    sizes = dict(zip(layout, shape, strict=False))
    right = (sizes.get("tx", 1), sizes.get("rx", 1)) == antennas and sizes.get("part", 2) == 2
    one_link = len(shape) != 7 or "first" not in layout or (shape[1], shape[3]) == (1, 1)
    return len(layout) == len(shape) and right and one_link and 0 not in shape


def likely_layouts(
    shape: Sequence[int], antennas: tuple[int, int], is_real: bool, from_matlab: bool
) -> list[Layout]:
    """The usual layouts that fit. The transmit axis comes first only if nothing else fits."""
    usual = USUAL + USUAL_IN_MATLAB * from_matlab + ONE_ANTENNA + AS_PARTS * is_real
    swapped = [layout.replace("rx,tx", "tx,rx") for layout in usual]
    for names in (usual, swapped, ["rx,tx"]):
        found: dict[Layout, Layout] = {}
        for layout in (tuple(name.split(",")) for name in names):
            if fits(layout, shape, antennas):  # what an axis of one entry is called changes nothing
                matter = tuple(role for role, size in zip(layout, shape, strict=True) if size > 1)
                found.setdefault(matter, layout)
        if found:
            return list(found.values())
    return []
