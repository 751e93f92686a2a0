"""Which axis of a user's array of channels is which."""

import itertools
import math
import re
from collections.abc import Iterable, Sequence

from sionna_hcb import _checks
from sionna_hcb.datasets.polar import POLAR

Layout = tuple[str, ...]  # a role for each axis
Antennas = tuple[int, int]  # of the transmitter and of the receiver

# "path" is added up, "part" holds two real numbers for each complex one, and of "first" only the
# first entry is read.
ROLES = ("trial", "subcarrier", "user", "rx", "tx", "path", "part", "first")
ONCE = ("subcarrier", "rx", "tx", "part")
FOLD = ":"  # joins the roles that share one axis, the last of which counts fastest
SPELLINGS = {
    **dict.fromkeys(("batch", "sample", "drop"), "trial"),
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


def given_axes(axes: str | Sequence[str]) -> list[Layout]:
    """Return the words of each axis in their standard spelling. A folded axis has several."""
    text = axes if isinstance(axes, str) else ",".join(map(str, axes))
    text = re.sub(rf"\s*{FOLD}\s*", FOLD, text.strip().lower())
    given = [tuple(map(_spelt, axis.split(FOLD))) for axis in re.split(r"[\s,]+", text)]
    roles = [role_of(word) for axis in given for word in axis]
    if any(roles.count(role) > 1 for role in ONCE):
        remedy = f"name each of {', '.join(ONCE)} or polar at most once"
        raise _checks.refuse("axes", axes, remedy)
    return given


def _spelt(word: str) -> str:
    singular = word.removesuffix("s")
    return _checks.choice("axes", SPELLINGS.get(singular, singular), (*ROLES, *POLAR))


def role_of(word: str) -> str:
    """A magnitude and a phase are the two parts of a number, too."""
    return "part" if word in POLAR else word


def folded_sizes(
    given: Sequence[Layout], shape: Sequence[int], antennas: Antennas, num_users: int
) -> list[list[int]] | None:
    """Return the size of each role within each axis, or None if they do not fit the shape.

    In a folded axis one role may have any size. If there are two, the users are those served.
    """
    if len(given) != len(shape):
        return None
    sizes = []
    for words, total in zip(given, shape, strict=True):
        roles = list(map(role_of, words))
        known = {"tx": antennas[0], "rx": antennas[1], "part": 2}
        if sum(role not in known for role in roles) > 1 and num_users > 1:
            known["user"] = num_users
        if sum(role not in known for role in roles) > 1:
            remedy = "only the sizes of rx, tx and part are known; fold one other role with them"
            raise _checks.refuse("axes", FOLD.join(words), remedy)
        rest = total // math.prod(known.get(role, 1) for role in roles)
        sizes.append([known.get(role, rest) for role in roles])
        if math.prod(sizes[-1]) != total:
            return None
    return sizes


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


def possible_layouts(shape: Sequence[int], antennas: Antennas, is_real: bool) -> list[Layout]:
    """Return layouts for each place that the antennas can have, however unusual."""
    found = []
    for layout in _with_antennas(shape, antennas, is_real):
        found += _with_subcarriers(layout)
    return _distinct(found, shape)


def layouts_with_users(
    shape: Sequence[int], antennas: Antennas, is_real: bool, num_users: int
) -> list[Layout]:
    """Return the possible layouts with an axis of at least so many users."""
    found = []
    for layout in _with_antennas(shape, antennas, is_real):
        for axis, role in enumerate(layout):
            if role == "trial" and shape[axis] >= num_users:
                found += _with_subcarriers(_replaced(layout, axis, "user"))
    return _distinct(found, shape)


def folded_layouts(shape: Sequence[int], antennas: Antennas, is_real: bool) -> list[Layout]:
    """Return the layouts in which one axis is as long as several roles together, in every order."""
    sizes = {"part": 2 if is_real else 1, "rx": antennas[1], "tx": antennas[0]}
    roles = [role for role, size in sizes.items() if size > 1]
    found = []
    for fold in (*itertools.permutations(roles, 2), *itertools.permutations(roles, 3)):
        others = (1 if "tx" in fold else antennas[0], 1 if "rx" in fold else antennas[1])
        for axis, size in enumerate(shape):
            if size != math.prod(sizes[role] for role in fold):
                continue
            rest = [*shape[:axis], *shape[axis + 1 :]]
            for layout in possible_layouts(rest, others, is_real and "part" not in fold):
                named = ["first" if role in fold else role for role in layout]
                found.append((*named[:axis], FOLD.join(fold), *named[axis:]))
    return found


def _with_antennas(shape: Sequence[int], antennas: Antennas, is_real: bool) -> list[Layout]:
    """Return the layouts that fit with trials on all other axes.

    Real numbers with a spare axis of two are the parts of complex ones.
    """
    places = [*range(len(shape)), None]  # an end with one antenna needs no axis
    found = []
    for rx, tx in itertools.product(places, places):
        layout = tuple("trial" if size > 1 else "first" for size in shape)
        for axis, role in ((rx, "rx"), (tx, "tx")):
            layout = layout if axis is None else _replaced(layout, axis, role)
        spare = [axis for axis, role in enumerate(layout) if role == "trial" and shape[axis] == 2]
        with_parts = [_replaced(layout, axis, "part") for axis in spare if is_real]
        found += [each for each in with_parts or [layout] if fits(each, shape, antennas)]
    return found


def _with_subcarriers(layout: Layout) -> list[Layout]:
    """Of several axes of trials, the last may as well hold subcarriers."""
    trials = [axis for axis, role in enumerate(layout) if role == "trial"]
    return [layout, _replaced(layout, trials[-1], "subcarrier")] if len(trials) > 1 else [layout]


def _replaced(layout: Layout, axis: int, role: str) -> Layout:
    return (*layout[:axis], role, *layout[axis + 1 :])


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
