"""What the declaration of a setting holds, and the check that follows from it."""

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import Enum
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, TypeAlias, TypeVar, dataclass_transform

import numpy as np

from sionna_hcb import _checks
from sionna_hcb.study.settings.kinds import Kind, Plain, Value

Given = TypeVar("Given")
Kept = TypeVar("Kept")
Instance = TypeVar("Instance")

# A `table.Settings`. That class is built from the declarations, so they cannot import it.
PointSettings: TypeAlias = Any

SCIENTIFIC_FROM = 1e6  # a number this large is written as 2.8e10


class Converted(Generic[Given, Kept]):
    """The annotation of a setting that is passed as a `Given`, and read back as a `Kept`.

    For example, `snr_db` may be passed as a number or a list, and its check makes a tuple of it.
    Type checkers take a dataclass's argument from `__set__`, and its attribute from `__get__`.
    No instance of this class is ever made.
    """

    if TYPE_CHECKING:

        def __get__(self, instance: object, owner: type | None = None) -> Kept: ...
        def __set__(self, instance: object, value: Given) -> None: ...


@dataclass_transform()
def frozen_settings(*, kw_only: bool = False) -> Callable[[type[Instance]], type[Instance]]:
    """Return the decorator that makes a class of settings a frozen dataclass.

    It hides from mypy that the class is frozen. In a frozen class, mypy would read an inherited
    `Converted` field as the type that is given, and not as the one that is kept.
    """
    return dataclass(frozen=True, kw_only=kw_only)


class Reach(Enum):
    """The stage that a setting acts on, and so the curves that it can change.

    In a sweep, a curve that the setting cannot change is computed only once.
    """

    CHANNEL = "all curves, and the channels that they share"
    CODEBOOKS = "the curves on the study's own codebooks"
    BEAMS = "the curves that take their number of beams from the study"
    PORTS = "the searches that the study makes"
    PILOTS = "the searches and estimators that the study makes"
    SPLITTER = "the searches and estimators that it makes, and the references with phase shifters"
    BUDGET = "the curves that take their number of pilots from the study"
    DELAYS = "the known channel, and a user's own methods"
    STREAMS = "all curves, on the same channels, with their beams and their modem"
    MODEM = "the bits of all curves, behind the same beams"
    LINK = "all curves, on the same channels and with the same modem"


class Need(NamedTuple):
    """A condition without which a setting has no effect.

    Attributes:
        holds: tells from the settings of one point whether the condition is met.
        cause: what the warning says if it is met at no point.
    """

    holds: Callable[[PointSettings], bool]
    cause: str


@dataclass(frozen=True)
class Setting:
    """The declaration of one setting, from which its check, its flag and its help follow.

    Attributes:
        flag: its name on the command line, or None for a setting of Python alone.
        kind: its range and its unit.
        help: its description in `--help`, without the unit and the default.
        in_python: its description in `help(Study)`, where `help` does not serve for that too.
        reach: the curves that it changes, or None if it cannot be swept.
        needs: the conditions under which it has an effect.
        axis: its title in a figure, by default its flag's words.
        word: its form in a curve's name, by default its flag's words and then "={}".
        listed: whether a list of values is itself a sweep, as `num_bits=[2, 6]`.
        titled: whether a figure's title names it, unless it has its default.
        recorded: whether `study.json` has it under its name. Others show in a digest there.
        free: whether no chunk depends on it, so that it is no part of a curve's identity.
        selects: whether it only says which curves a study has, and changes none of them.
        name: its name in Python, which `declared_in` fills in.
        default: its value if none is given.
        group: its heading in `--help`, which `declared_in` fills in.
    """

    flag: str | None
    kind: Kind
    help: str
    in_python: str | None = None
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
    default: Value = None
    group: str = ""

    @property
    def words(self) -> str:
        """Its flag as plain words, such as "chains per beam"."""
        return (self.flag or self.name).removeprefix("--").replace("-", " ")

    @property
    def axis_title(self) -> str:
        """Its title on the axis of a figure, with the unit."""
        title = self.axis or self.words.capitalize()
        return f"{title} ({self.kind.unit})" if self.kind.unit else title

    def checked(self, value: Value) -> Value:
        """Return one checked value, or a tuple of them if a `listed` setting was given several."""
        if not (self.listed and _is_list(value)):
            return self.checked_one(value)
        distinct = tuple(dict.fromkeys(map(self.checked_one, value)))
        if not distinct:
            raise _checks.refuse(self.name, value, "give at least one value")
        return distinct if len(distinct) > 1 else distinct[0]

    def checked_one(self, value: Value) -> Value:
        """Return one checked value. None passes if it is the default."""
        return None if self._is_unset(value) else self.kind.checked(self.name, value)

    def plain(self, value: Value) -> Value:
        """Return a checked value as plain data, for `study.json` and `results.csv`."""
        return None if self._is_unset(value) else self.kind.plain(value)

    def shown(self, value: Value) -> Plain:
        """Return a checked value as a figure shows it, or None if it has no short form."""
        return "none" if value is None else self.kind.shown(value)

    def in_words(self, shown: Plain) -> str:
        """Return a shown value as it stands in a curve's name, such as "bits=2"."""
        if not isinstance(shown, float):
            text = str(shown)
        elif shown >= SCIENTIFIC_FROM:
            text = np.format_float_scientific(shown, trim="-", exp_digits=1).replace("+", "")
        else:
            text = f"{shown:.10g}"
        template = self.word or self.words + "={}"
        return template.format(text)

    def _is_unset(self, value: object) -> bool:
        return value is None and self.default is None


def _is_list(value: object) -> bool:
    """Return whether a value holds several, unlike a text or an array without axes."""
    has_length = hasattr(value, "__len__") and not isinstance(value, str)
    return has_length and getattr(value, "ndim", 1) > 0


def setting(default: Value, flag: str | None, kind: Kind, help: str, **more: Any) -> Value:
    """Return a dataclass field that carries its `Setting`, whose other attributes are in `more`."""
    declared = Setting(flag, kind, help, default=default, **more)
    return dataclasses.field(default=default, metadata={"setting": declared})


def declared_in(*groups: type) -> dict[str, Setting]:
    """Return the settings of these dataclasses by name. Each class's docstring is their heading."""
    settings = {}
    for group in groups:
        heading = str(group.__doc__).rstrip(".")
        for field in dataclasses.fields(group):
            declared = field.metadata["setting"]
            settings[field.name] = dataclasses.replace(declared, name=field.name, group=heading)
    return settings
