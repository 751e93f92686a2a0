"""All groups of settings as one checked record, and the table of their declarations."""

import copy
import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sionna_hcb import _checks
from sionna_hcb.arrays.array import Array
from sionna_hcb.datasets.samples import subcarriers
from sionna_hcb.study.ends import array_of, books_of
from sionna_hcb.study.searches import by_name, is_method
from sionna_hcb.study.settings import needs
from sionna_hcb.study.settings.declaration import declared_in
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
DESIGN = tuple(
    name for name, each in SETTINGS.items() if {needs.A_DESIGN, needs.A_SECTOR} & set(each.needs)
)


@dataclass(frozen=True)
class Settings(Run, LinkSettings, Impaired, PilotSettings, Propagation, Hardware):
    """Each value checked by itself, with no file of channels read and no codebook designed."""

    def __post_init__(self) -> None:
        for name, declared in SETTINGS.items():
            object.__setattr__(self, name, declared.checked(getattr(self, name)))

    @cached_property
    def name(self) -> str | None:
        """The channel's, if it is one of ours."""
        return self.channel if isinstance(self.channel, str) else None

    @cached_property
    def traits(self) -> Traits:
        return Traits.of(self.channel)

    @cached_property
    def names_a_link(self) -> bool:
        return self.qam is not None or self.coderate is not None

    @cached_property
    def has_grid(self) -> bool:
        """Whether data goes over a resource grid."""
        return self.names_a_link and self.traits.has_delays and not self.traits.is_data

    @cached_property
    def has_bandwidth(self) -> bool:
        """Whether one is given, and has an effect."""
        return self.bandwidth is not None and not self.has_grid and not self.traits.is_stored

    @cached_property
    def subcarriers(self) -> list[float]:
        """Of a channel that is neither flat nor on a grid."""
        return subcarriers(self.bandwidth if self.has_bandwidth else None)

    @cached_property
    def carrier(self) -> float:
        """In Hz. By default a given codebook for the near field has its say."""
        depths = [book.depth for book in books_of(self.tx, self.rx) if book.depth]
        if depths and self.traits.places_paths and self.is_default("carrier_frequency"):
            return depths[0].carrier_frequency
        return self.carrier_frequency

    @cached_property
    def focusing_end(self) -> str | None:
        """The one whose codebook the study designs for the distance: the larger, or the station."""
        if not (self.focus and self.distance and self.traits.places_paths):
            return None
        tx, rx = (array.num_ant for array in self.arrays)
        return "rx" if rx > tx or (rx == tx and self.uplink) else "tx"

    @cached_property
    def arrays(self) -> tuple[Array, Array]:
        return array_of(self.tx), array_of(self.rx)

    @cached_property
    def named_searches(self) -> dict[str, Any]:
        """Under the names of their curves, with the exhaustive one if it is wanted."""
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
        return any(map(is_method, self.named_searches.values()))

    def without_channel(self) -> "Settings":
        """Return a copy to send to workers, whose samples then travel chunk by chunk.

        All that is derived from the channel is settled first, so a worker runs the same study.
        """
        for name, attribute in vars(Settings).items():
            if isinstance(attribute, cached_property):
                getattr(self, name)
        settled = copy.copy(self)
        object.__setattr__(settled, "channel", None)
        return settled

    def is_default(self, name: str) -> bool:
        value = getattr(self, name)
        default = SETTINGS[name].default
        return value is default or (np.isscalar(value) and bool(value == default))


def flag_of(name: str) -> str | None:
    return SETTINGS[name].flag if name in SETTINGS else None


def with_flag(name: str) -> str:
    return f"{name} ({flag})" if (flag := flag_of(name)) else name


def warn_if_unused(given: Iterable[str], points: Sequence[Settings]) -> None:
    """Warn of those among these settings that cannot change the results at any point."""
    unused: dict[str, list[str]] = {}
    for name in given:
        unmet = [[need for need in SETTINGS[name].needs if not need.holds(p)] for p in points]
        if all(unmet):
            unused.setdefault(unmet[0][0].cause, []).append(with_flag(name))
    for cause, names in unused.items():
        _checks.warn(f"no effect of {', '.join(names)}: {cause}")


def described() -> str:
    """The settings as sections of a docstring."""
    sections: dict[str, list[str]] = {}
    for name, each in SETTINGS.items():
        unit = each.kind.unit.replace("degrees", "radians")
        text = f"{name} ({unit}): {each.help}" if unit else f"{name}: {each.help}"
        indents: dict[str, Any] = {"initial_indent": 8 * " ", "subsequent_indent": 12 * " "}
        sections.setdefault(each.group, []).append(textwrap.fill(text, 100, **indents))
    return "\n\n".join("\n".join([f"    {group}:", *lines]) for group, lines in sections.items())
