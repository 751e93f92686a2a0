"""What the declaration of a setting holds, and the check that follows from it."""

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import Enum
from typing import Any, NamedTuple

import numpy as np

from sionna_hcb import _checks
from sionna_hcb.study.settings.kinds import Kind, Plain


class Reach(Enum):
    """The curves that a setting can change. In a sweep, the others are computed once."""

    CHANNEL = "all, and the channels that they share"
    CODEBOOKS = "those on the study's own codebooks"
    BEAMS = "those that take their number of beams from the study"
    PORTS = "the searches that the study makes"
    PILOTS = "those whose search or estimator the study makes"
    SPLITTER = "those, and the references that have phase shifters"
    BUDGET = "those that take their pilots from the study"
    DELAYS = "that of the known channel"
    STREAMS = "all, on the same channels, with their beams and their modem"
    MODEM = "the bits of all, behind the same beams"
    LINK = "all, on the same channels and with the same modem"


class Need(NamedTuple):
    """A case outside which a setting has no effect, and what to say then."""

    holds: Callable[[Any], bool]  # of a study's settings
    cause: str


@dataclass(frozen=True)
class Setting:
    """All that is known of a setting, but for its name, type and default.

    Attributes:
        flag: on the command line, or None for a setting of Python alone.
        kind: its range and unit.
        help: for `help(Study)` and `--help` alike.
        reach: what it changes, or None if it cannot be swept.
        needs: the cases in which it has an effect.
        axis: its title in a figure, by default its flag's words.
        word: its form in a curve's name, by default "those words={}".
        listed: a list of values is itself a sweep, as `num_bits=[2, 6]`.
        titled: a figure's title names it, unless it has its default.
        recorded: `study.json` has it under its name. Others show in a digest there.
        free: no chunk depends on it, so it is no part of a curve's identity.
        selects: it says which curves a study has, and changes none of them.
    """

    flag: str | None
    kind: Kind
    help: str
    reach: Reach | None = None
    needs: Sequence[Need] = ()
    axis: str | None = None
    word: str | None = None
    listed: bool = False
    titled: bool = False
    recorded: bool = True
    free: bool = False
    selects: bool = False
    name: str = ""
    default: Any = None
    group: str = ""

    @property
    def words(self) -> str:
        return (self.flag or self.name).removeprefix("--").replace("-", " ")

    @property
    def axis_title(self) -> str:
        title = self.axis or self.words.capitalize()
        return f"{title} ({self.kind.unit})" if self.kind.unit else title

    def checked(self, value: Any) -> Any:
        """One value, or for a listed setting a tuple of several."""
        is_list = hasattr(value, "__len__") and not isinstance(value, str)
        if not (self.listed and is_list and getattr(value, "ndim", 1) > 0):
            return self.checked_one(value)
        values = tuple(dict.fromkeys(map(self.checked_one, value)))
        if not values:
            raise _checks.refuse(self.name, value, "give at least one value")
        return values if len(values) > 1 else values[0]

    def checked_one(self, value: Any) -> Any:
        is_unset = value is None and self.default is None
        return None if is_unset else self.kind.checked(self.name, value)

    def plain(self, value: Any) -> Any:
        return None if value is None and self.default is None else self.kind.plain(value)

    def shown(self, value: Any) -> Plain:
        return "none" if value is None else self.kind.shown(value)

    def in_words(self, shown: Plain) -> str:
        """As in "bits=2"."""
        text = f"{shown:.10g}" if isinstance(shown, float) else str(shown)
        if isinstance(shown, float) and shown >= 1e6:
            text = np.format_float_scientific(shown, trim="-", exp_digits=1).replace("+", "")
        return (self.word or f"{self.words}={{}}").format(text)


def setting(default: Any, flag: str | None, kind: Kind, help: str, **more: Any) -> Any:
    """A field of a group of settings."""
    declared = Setting(flag, kind, help, default=default, **more)
    return dataclasses.field(default=default, metadata={"setting": declared})


def declared_in(*groups: Any) -> dict[str, Setting]:
    """The settings of these dataclasses. Each one's docstring is its heading."""
    return {
        field.name: dataclasses.replace(
            field.metadata["setting"], name=field.name, group=group.__doc__.rstrip(".")
        )
        for group in groups
        for field in dataclasses.fields(group)
    }
