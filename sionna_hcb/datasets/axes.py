"""Which axis of a user's array of channels is which.

The *role* of an axis says what it runs over, such as the trials or the receive antennas. A *layout*
gives each axis a role. A *folded* axis holds several roles, as a flattened matrix does.
"""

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
ONCE = ("subcarrier", "rx", "tx", "part")  # the roles that at most one axis can have
FOLD = ":"  # joins the roles that share one axis, the last of which counts fastest
# The other words that a user may give for a role.
SPELLINGS = {
    **dict.fromkeys(("batch", "sample", "drop"), "trial"),
    **dict.fromkeys(("sc", "frequency"), "subcarrier"),
    **dict.fromkeys(("tap", "ray", "cluster", "delay"), "path"),
    **dict.fromkeys(("symbol", "time", "1"), "first"),
}

# The layouts that are recognised without being named.
SIONNAS = "trial,first,rx,first,tx,first,subcarrier"  # Sionna's frequency response
TRACED = "trial,rx,first,tx,first,subcarrier"  # that of its ray tracer, a trial for each receiver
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
IN_A_CELL = ["rx,tx", "rx,tx,trial", "rx,tx,subcarrier", "subcarrier,rx,tx"]  # of each entry


def given_axes(axes: str | Sequence[str]) -> list[Layout]:
    """Return the words of each axis in their standard spelling. A folded axis has several."""
    text = axes if isinstance(axes, str) else ",".join(map(str, axes))
    text = re.sub(rf"\s*{FOLD}\s*", FOLD, text.strip().lower())
    given = []
    for axis in re.split(r"[\s,]+", text):
        given.append(tuple(_standard_spelling(word) for word in axis.split(FOLD)))
    roles = [role_of(word) for axis in given for word in axis]
    if any(roles.count(role) > 1 for role in ONCE):
        remedy = f"name each of {', '.join(ONCE)} or polar at most once"
        raise _checks.refuse("axes", axes, remedy)
    return given


def _standard_spelling(word: str) -> str:
    singular = word.removesuffix("s")
    return _checks.choice("axes", SPELLINGS.get(singular, singular), (*ROLES, *POLAR))


def role_of(word: str) -> str:
    """Return the role that a word names. A magnitude and a phase are two parts of a number, too."""
    return "part" if word in POLAR else word


def folded_sizes(
    given: Sequence[Layout], shape: Sequence[int], antennas: Antennas, num_users: int
) -> list[list[int]] | None:
    """Return the size of each role within each axis, or None if they do not fit the shape.

    The sizes of rx, tx and part are known, and one other role in an axis takes what is left. If
    there are two others, the users are taken to be as many as are served.
    """
    if len(given) != len(shape):
        return None
    num_tx, num_rx = antennas
    sizes = []
    for words, total in zip(given, shape, strict=True):
        roles = [role_of(word) for word in words]
        known = {"tx": num_tx, "rx": num_rx, "part": 2}
        unknown = [role for role in roles if role not in known]
        if len(unknown) > 1 and num_users > 1:
            known["user"] = num_users
            unknown = [role for role in unknown if role != "user"]
        if len(unknown) > 1:
            remedy = "only the sizes of rx, tx and part are known; fold one other role with them"
            raise _checks.refuse("axes", FOLD.join(words), remedy)
        rest = total // math.prod(known.get(role, 1) for role in roles)
        within_axis = [known.get(role, rest) for role in roles]
        if math.prod(within_axis) != total:
            return None
        sizes.append(within_axis)
    return sizes


def fits(layout: Layout, shape: Sequence[int], antennas: Antennas) -> bool:
    """Whether these roles agree with a shape and with the antennas."""
    if len(layout) != len(shape) or 0 in shape:
        return False
    sizes = dict(zip(layout, shape, strict=True))
    has_the_antennas = (sizes.get("tx", 1), sizes.get("rx", 1)) == antennas
    return has_the_antennas and sizes.get("part", 2) == 2


def likely_layouts(
    shape: Sequence[int], antennas: Antennas, is_real: bool, from_matlab: bool, cell_axes: int
) -> list[Layout]:
    """Return the usual layouts that fit a shape.

    Real numbers with a spare axis of two are the parts of complex ones. The transmit axis comes
    first only if nothing else fits. The first `cell_axes` axes run over the entries of a cell.
    """
    usual = USUAL + ONE_ANTENNA
    if from_matlab:
        usual += USUAL_IN_MATLAB
    if cell_axes:
        usual = ["trial," * cell_axes + name for name in IN_A_CELL]
    swapped = [name.replace("rx,tx", "tx,rx") for name in usual if "rx,tx" in name]
    one_matrix = ["rx,tx"]
    axes_of_two = [axis for axis, size in enumerate(shape) if is_real and size == 2]

    for names in (usual, swapped, one_matrix):
        with_parts = [
            _inserted(layout, axis, "part")
            for axis in axes_of_two
            for layout in _fitting(names, _without(shape, axis), antennas)
        ]
        found = with_parts or _fitting(names, shape, antennas)
        if found:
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
                found += _with_subcarriers(replaced(layout, axis, "user"))
    return _distinct(found, shape)


def folded_layouts(shape: Sequence[int], antennas: Antennas, is_real: bool) -> list[Layout]:
    """Return the layouts in which one axis is as long as several roles together, in every order."""
    num_tx, num_rx = antennas
    sizes = {"part": 2 if is_real else 1, "rx": num_rx, "tx": num_tx}
    roles = [role for role, size in sizes.items() if size > 1]
    folds = [fold for count in (2, 3) for fold in itertools.permutations(roles, count)]
    found = []
    for fold in folds:
        # What is in the folded axis is not looked for among the other axes.
        tx_left = 1 if "tx" in fold else num_tx
        rx_left = 1 if "rx" in fold else num_rx
        parts_left = is_real and "part" not in fold
        for axis, size in enumerate(shape):
            if size != math.prod(sizes[role] for role in fold):
                continue
            for layout in possible_layouts(_without(shape, axis), (tx_left, rx_left), parts_left):
                others = tuple("first" if role in fold else role for role in layout)
                found.append(_inserted(others, axis, FOLD.join(fold)))
    return found


def _with_antennas(shape: Sequence[int], antennas: Antennas, is_real: bool) -> list[Layout]:
    """Return the layouts that fit with trials on all other axes.

    Real numbers with a spare axis of two are the parts of complex ones.
    """
    places = [*range(len(shape)), None]  # an end with one antenna needs no axis
    found = []
    for rx_axis, tx_axis in itertools.product(places, places):
        layout = tuple("trial" if size > 1 else "first" for size in shape)
        if rx_axis is not None:
            layout = replaced(layout, rx_axis, "rx")
        if tx_axis is not None:
            layout = replaced(layout, tx_axis, "tx")
        spare = [axis for axis, role in enumerate(layout) if role == "trial" and shape[axis] == 2]
        candidates = [layout]
        if is_real and spare:
            candidates = [replaced(layout, axis, "part") for axis in spare]
        found += [each for each in candidates if fits(each, shape, antennas)]
    return found


def _with_subcarriers(layout: Layout) -> list[Layout]:
    """Return a layout, and if it has several axes of trials also one with subcarriers last."""
    trial_axes = [axis for axis, role in enumerate(layout) if role == "trial"]
    if len(trial_axes) <= 1:
        return [layout]
    return [layout, replaced(layout, trial_axes[-1], "subcarrier")]


def replaced(layout: Layout, axis: int, role: str) -> Layout:
    """Return a layout with another role for one of its axes."""
    return (*layout[:axis], role, *layout[axis + 1 :])


def _inserted(layout: Layout, axis: int, role: str) -> Layout:
    return (*layout[:axis], role, *layout[axis:])


def _without(shape: Sequence[int], axis: int) -> list[int]:
    return [*shape[:axis], *shape[axis + 1 :]]


def _fitting(names: Iterable[str], shape: Sequence[int], antennas: Antennas) -> list[Layout]:
    """Return those layouts, named as "trial,rx,tx", that fit a shape and would lose no link."""
    found = []
    for name in names:
        layout = tuple(name.split(","))
        device_axes = DEVICES.get(name, ())
        if fits(layout, shape, antennas) and all(shape[axis] == 1 for axis in device_axes):
            found.append(layout)
    return found


def _distinct(layouts: Iterable[Layout], shape: Sequence[int]) -> list[Layout]:
    """Return the layouts without those that differ from an earlier one only on axes of size 1."""
    found: dict[Layout, Layout] = {}
    for layout in layouts:
        long_axes = tuple(role for role, size in zip(layout, shape, strict=True) if size > 1)
        found.setdefault(long_axes, layout)
    return list(found.values())
