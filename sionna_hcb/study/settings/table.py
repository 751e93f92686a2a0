"""All groups of settings as one checked record, and the table of their declarations."""

import copy
import textwrap
from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np

from sionna_hcb import _checks
from sionna_hcb.arrays.array import Array
from sionna_hcb.codebook.book import Codebook
from sionna_hcb.datasets.samples import subcarriers
from sionna_hcb.study.ends import array_of, books_of
from sionna_hcb.study.searches import Search, by_name, is_method
from sionna_hcb.study.settings import kinds, needs
from sionna_hcb.study.settings.declaration import Need, Setting, declared_in, frozen_settings
from sionna_hcb.study.settings.groups import (
    Hardware,
    Impaired,
    LinkSettings,
    PilotSettings,
    Propagation,
    Run,
)
from sionna_hcb.study.settings.traits import Traits

SETTINGS = declared_in(Hardware, Propagation, PilotSettings, Impaired, LinkSettings, Run)

# The names of the settings that are passed on to `design_codebook`.
DESIGN = tuple(
    name
    for name, declared in SETTINGS.items()
    if needs.A_DESIGN in declared.needs or needs.A_SECTOR in declared.needs
)

DOCSTRING_WIDTH = 96


@frozen_settings()
class Settings(Run, LinkSettings, Impaired, PilotSettings, Propagation, Hardware):
    """All settings of a study, or of one of its points, and what follows from them directly.

    Each value is checked by itself. No file of channels is read, and no codebook is designed.
    """

    def __post_init__(self) -> None:
        for name, declared in SETTINGS.items():
            object.__setattr__(self, name, declared.checked(getattr(self, name)))

    @cached_property
    def name(self) -> str | None:
        """The channel's name, such as "cdl-c", or None if the user gave an object or a file."""
        return self.channel if isinstance(self.channel, str) else None

    @cached_property
    def traits(self) -> Traits:
        """What sort of channel it is."""
        return Traits.of(self.channel)

    @cached_property
    def names_a_link(self) -> bool:
        """Whether a constellation or a code rate was given."""
        return self.qam is not None or self.coderate is not None

    @cached_property
    def has_grid(self) -> bool:
        """Whether data goes over a resource grid."""
        return self.names_a_link and self.traits.has_delays and not self.traits.is_data

    @cached_property
    def has_bandwidth(self) -> bool:
        """Whether a bandwidth was given, and has an effect."""
        return self.bandwidth is not None and not self.has_grid and not self.traits.is_stored

    @cached_property
    def subcarriers(self) -> list[float]:
        """The subcarriers' offsets in Hz, for a channel that is neither flat nor on a grid."""
        return subcarriers(self.bandwidth if self.has_bandwidth else None)

    @cached_property
    def carrier(self) -> float:
        """The carrier frequency in Hz. By default it is that of any given near-field codebook."""
        depths = [book.depth for book in books_of(self.tx, self.rx) if book.depth]
        if depths and self.traits.places_paths and self.is_default("carrier_frequency"):
            return depths[0].carrier_frequency
        return self.carrier_frequency

    @cached_property
    def focusing_end(self) -> str | None:
        """The end, "tx" or "rx", whose codebook is designed for the distance, or None for neither.

        It is the end with more antennas, or the base station if both have as many.
        """
        if not (self.focus and self.distance and self.traits.places_paths):
            return None
        tx, rx = self.arrays
        if tx.num_ant == rx.num_ant:
            return "rx" if self.uplink else "tx"
        return "rx" if rx.num_ant > tx.num_ant else "tx"

    @cached_property
    def arrays(self) -> tuple[Array, Array]:
        """The whole arrays of the transmitter and of the receiver."""
        return array_of(self.tx), array_of(self.rx)

    @cached_property
    def named_searches(self) -> dict[str, Search]:
        """The searches by the names of their curves, with the exhaustive one if it is wanted."""
        searches = by_name(self.searches)
        if self.exhaustive:
            searches.setdefault("exhaustive", "exhaustive")
        return searches

    @cached_property
    def impairments(self) -> dict[str, float]:
        """The arguments of `Impairments`."""
        return {name: getattr(self, name) for name in declared_in(Impaired)}

    @property
    def several_users_send(self) -> bool:
        """Whether it is an uplink of several users. One user's link runs alike either way."""
        return self.uplink and self.num_users > 1

    @cached_property
    def has_own_method(self) -> bool:
        """Whether one of the searches is a user's own `method`."""
        return any(map(is_method, self.named_searches.values()))

    def without_channel(self) -> "Settings":
        """Return a copy to send to workers, whose samples then travel chunk by chunk.

        All that is derived from the channel is cached first, so a worker runs the same study.
        """
        for name, attribute in vars(Settings).items():
            if isinstance(attribute, cached_property):
                getattr(self, name)
        settled = copy.copy(self)
        object.__setattr__(settled, "channel", None)
        return settled

    def is_default(self, name: str) -> bool:
        """Return whether a setting has its default value.

        Args:
            name: the setting's name, such as "num_bits".
        """
        value = getattr(self, name)
        default = SETTINGS[name].default
        return value is default or (np.isscalar(value) and bool(value == default))


def ends_of(point: Settings) -> tuple[Array | Codebook, Array | Codebook]:
    """Return tx and rx at one point of a study, where each is a single array or codebook."""
    assert not isinstance(point.tx, dict) and not isinstance(point.rx, dict)
    return point.tx, point.rx


def flag_of(name: str) -> str | None:
    """Return the flag of a setting, or None if it has none or there is no such setting."""
    return SETTINGS[name].flag if name in SETTINGS else None


def with_flag(name: str) -> str:
    """Return a setting's name for a message, such as "num_bits (--bits)"."""
    flag = flag_of(name)
    return f"{name} ({flag})" if flag else name


def warn_if_unused(given: Iterable[str], points: Sequence[Settings]) -> None:
    """Warn of those among these settings that cannot change the results at any point."""
    names_by_cause: dict[str, list[str]] = {}
    for name in given:
        unmet_at_each_point = [_unmet_needs(name, point) for point in points]
        if all(unmet_at_each_point):
            first_unmet = unmet_at_each_point[0][0]
            names_by_cause.setdefault(first_unmet.cause, []).append(with_flag(name))
    for cause, names in names_by_cause.items():
        _checks.warn(f"no effect of {', '.join(names)}: {cause}")


def _unmet_needs(name: str, point: Settings) -> list[Need]:
    return [need for need in SETTINGS[name].needs if not need.holds(point)]


def described() -> str:
    """Return the entries of all settings for the `Args:` section of a docstring."""
    return "\n".join(map(_docstring_entry, SETTINGS.values()))


def _docstring_entry(setting: Setting) -> str:
    """Return a setting's name, meaning, unit and default, as indented and wrapped lines."""
    sentences = [setting.in_python or setting.help]
    unit = "radians" if isinstance(setting.kind, kinds.Angle) else setting.kind.unit
    if unit:
        sentences.append(f"In {unit}.")
    if setting.listed:
        sentences.append("A list is swept.")
    sentences.append(f"The default is `{_as_literal(setting.default)}`.")
    return textwrap.fill(
        f"{setting.name}: {' '.join(sentences)}",
        DOCSTRING_WIDTH,
        initial_indent=4 * " ",
        subsequent_indent=8 * " ",
        break_on_hyphens=False,
    )


def _as_literal(value: object) -> str:
    """Return a default as one would write it in Python."""
    if isinstance(value, float):
        return f"{value:g}"
    return repr(value).replace("'", '"')
