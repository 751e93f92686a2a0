"""A study as parts that each share their channels, and the curves of each part."""

import dataclasses
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from sionna_hcb import _checks
from sionna_hcb.arrays.directions import Sector
from sionna_hcb.codebook.book import Codebook
from sionna_hcb.codebook.matching import check_arrays
from sionna_hcb.report.curves import BEST_PAIR, CAPACITY, DIGITAL, ESTIMATE, KNOWN, MAX_RATE, Curve
from sionna_hcb.study.designs import Design, Designer
from sionna_hcb.study.limits import check_limits
from sionna_hcb.study.scenario import Chunks, Scenario, batch_size_for, values_of_chooser
from sionna_hcb.study.searches import (
    Search,
    by_name,
    finds_beams,
    is_method,
    is_ready,
    takes_budget,
    takes_ports,
)
from sionna_hcb.study.settings.declaration import Reach
from sionna_hcb.study.settings.table import Settings, with_flag
from sionna_hcb.study.settings.traits import Traits
from sionna_hcb.study.sweep import Point, Swept

Axes = Mapping[str, Swept]
ALWAYS = (Reach.CHANNEL, Reach.STREAMS, Reach.MODEM, Reach.LINK)


class Group(NamedTuple):
    """The points that share their channels, before any codebook is designed."""

    scenario: Scenario
    points: list[Point]
    chunks: Chunks


class Approach(NamedTuple):
    """A search, or None for a reference, and what it depends on beside channel and link."""

    search: Search | None
    reaches: list[Reach]
    estimates: bool = False  # the search only sends an estimator's pilots
    sends_bits: bool = True


class CurvePlan(NamedTuple):
    """What a curve is computed from."""

    curve: Curve
    approach: Approach
    settings: Settings
    design: Design
    reach_of_axis: Mapping[str, Reach]

    def values_within(self, reaches: Collection[Reach]) -> tuple[tuple[str, int], ...]:
        """Return (name, index of the value) for each swept setting that has one of these reaches.

        A setting's reach is the stage that it acts on, such as the channel or the codebooks. Curves
        that agree in these values share the work of that stage.
        """
        at = self.curve.at.items()
        return tuple((name, index) for name, index in at if self.reach_of_axis[name] in reaches)


@dataclass(frozen=True)
class Part:
    """All that is needed to run the trials of the curves that share their channels.

    If `model` is None and the study has a channel model of the user's, each worker builds its own.
    """

    plans: list[CurvePlan]
    chunks: Chunks
    traits: Traits
    num_subcarriers: int  # of the pilots, and without a grid also of the data
    carrier_frequency: float | None
    model: Any = None

    @property
    def settings(self) -> Settings:
        """Of its first point. All agree on the channel."""
        return self.plans[0].settings

    @property
    def has_grid(self) -> bool:
        return self.settings.has_grid

    @property
    def uses_xla(self) -> bool:
        return self.settings.mode == "xla" and not self.chunks.is_short

    @property
    def designs(self) -> list[Design]:
        return list({plan.design.label: plan.design for plan in self.plans}.values())

    def block_of(self, chunk: int) -> list[int]:
        """Return a chunk's number of trials, the size of its block, and whether XLA is used.

        These decide its random numbers, so a saved chunk is reused only if all three match. A short
        study has a smaller block, so a study with more trials may have to compute it again.
        """
        return [self.chunks.size_of(chunk), self.chunks.size, self.uses_xla]

    def batch_size(self, codebooks: Sequence[Codebook], needs_matrices: bool) -> int:
        """Return how many trials a chooser on these codebooks takes at once."""
        return batch_size_for(values_of_chooser(self.settings, codebooks, needs_matrices))

    def for_workers(self) -> "Part":
        """Without its samples, which travel chunk by chunk."""
        plans = self.plans
        if self.chunks.num_samples:
            plans = [each._replace(settings=each.settings.without_channel()) for each in plans]
        return dataclasses.replace(self, plans=plans, model=None)


def groups_of(points: Sequence[Point], axes: Axes) -> list[Group]:
    shared: dict[Any, list[Point]] = {}
    for point in points:
        if "num_users" in axes and point.settings.traits.is_stored and not point.settings.axes:
            remedy = "to sweep the users, say which axis holds them, as --axes trial,user,rx,tx"
            raise _checks.refuse("axes", None, remedy)
        on_channel = tuple(_within(point.at, axes, [Reach.CHANNEL]).values())
        shared.setdefault((on_channel, point.settings.has_grid), []).append(point)
    groups = []
    for members in shared.values():
        scenario = Scenario(members[0].settings)
        for point in members:
            check_limits(point.settings, scenario.num_pilot_subcarriers)
        groups.append(Group(scenario, members, scenario.chunks()))
    return groups


def part_of(group: Group, axes: Axes, designer: Designer) -> Part:
    """Design a group's codebooks, and return the part that lists all of its curves.

    A curve that a swept setting cannot affect is planned once, at that setting's first value.
    """
    plans: dict[Any, CurvePlan] = {}
    reach_of_axis = {name: each.reach for name, each in axes.items()}
    for settings, at in group.points:
        design = _design(settings, _within(at, axes, [Reach.CODEBOOKS]), axes, designer)
        _check(settings, design, group.scenario)
        has_users = "num_users" in axes or settings.num_users > 1
        for name, approach in _approaches(settings, has_users).items():
            if name == BEST_PAIR and design.lacks_beams_for_streams(settings):
                continue
            curve = Curve(name, _within(at, axes, [*ALWAYS, *approach.reaches]))
            if name == MAX_RATE:
                if any(point.settings.precoder == "max-rate" for point in group.points):
                    continue  # "fully digital" is that curve
                curve.at.pop("precoder", None)
            own = (
                dataclasses.replace(settings, precoder="max-rate") if name == MAX_RATE else settings
            )
            plans.setdefault(
                (name, *curve.at.items()),
                CurvePlan(curve, approach, own, design, reach_of_axis),
            )
    scenario = group.scenario
    in_order = sorted(
        plans.values(), key=lambda plan: plan.curve.search in (DIGITAL, CAPACITY, MAX_RATE)
    )
    part = Part(
        in_order,
        group.chunks,
        scenario.traits,
        scenario.num_pilot_subcarriers,
        scenario.carrier_frequency,
        scenario.model,
    )
    if part.settings.traits.places_paths:
        _check_one_channel(part.plans)
    return part


def _check_one_channel(plans: Sequence[CurvePlan]) -> None:
    """Refuse codebooks that would each put the paths somewhere else, since they share channels."""
    first, *others = (paths_within(each.settings, each.design) for each in plans)
    for name in first:
        if any(other[name] != first[name] for other in others):
            setting = name.removeprefix("tx_").removeprefix("rx_")
            remedy = (
                "the codebooks were designed for different ones, and share their channels; say "
                "which the channel has, or give a SalehValenzuela as the channel"
            )
            raise _checks.refuse(with_flag(setting), None, remedy)


def paths_within(settings: Settings, design: Design) -> dict[str, Any]:
    """Return where Saleh-Valenzuela's paths lie: as the study says, or else as its codebooks do."""
    depth = design.tx.depth or design.rx.depth
    within: dict[str, Any] = {"distance": settings.distance or (depth and depth[:2])}
    within["carrier_frequency"] = settings.carrier
    for end, book in (("tx", design.tx), ("rx", design.rx)):
        is_station = end == ("rx" if settings.uplink else "tx")
        stated = Sector.checked(settings.azimuth, settings.zenith) if is_station else Sector()
        within[f"{end}_azimuth"] = stated.azimuth or book.sector.azimuth
        within[f"{end}_zenith"] = stated.zenith or book.sector.zenith
    return within


def _approaches(settings: Settings, has_users: bool) -> dict[str, Approach]:
    """The searches and references of a point, under the names of their curves."""
    approaches = {}
    for name, search in settings.named_searches.items():
        reaches = [] if is_ready(search) else [Reach.CODEBOOKS, Reach.PILOTS, Reach.SPLITTER]
        if takes_ports(search):
            reaches += [Reach.BEAMS, Reach.PORTS]
        if is_method(search) and not is_ready(search):
            reaches.append(Reach.DELAYS)
        if takes_budget(search):
            reaches.append(Reach.BUDGET)
        approaches[name] = Approach(search, reaches)
        if settings.estimate and finds_beams(search) and name in by_name(settings.searches):
            approaches[name + ESTIMATE] = Approach(search, reaches, estimates=True)
    if not has_users:
        approaches[BEST_PAIR] = Approach(None, [Reach.CODEBOOKS, Reach.BEAMS, Reach.SPLITTER])
    if settings.known_channel or settings.num_delays or has_users:
        approaches[KNOWN] = Approach(None, [Reach.CODEBOOKS, Reach.SPLITTER, Reach.DELAYS])
    approaches[DIGITAL] = Approach(None, [])
    if settings.has_own_method and settings.num_users == 1:
        approaches[CAPACITY] = Approach(None, [], sends_bits=False)
    elif settings.has_own_method:
        approaches[MAX_RATE] = Approach(None, [])
    return approaches


def _within(at: dict[str, int], axes: Axes, reaches: Collection[Reach]) -> dict[str, int]:
    return {name: index for name, index in at.items() if axes[name].reach in reaches}


def _design(settings: Settings, at: dict[str, int], axes: Axes, designer: Designer) -> Design:
    label = ", ".join(axes[name].axis.words[index] for name, index in at.items())
    listed = {name: axes[name].axis.places[k] for name, k in at.items() if name not in ("tx", "rx")}
    return Design(label, listed, *designer.codebooks(settings))


def _check(settings: Settings, design: Design, scenario: Scenario) -> None:
    design.num_beams(settings)
    for name, search in settings.named_searches.items():
        asked = settings.impairments
        if is_ready(search) and any(asked.values()) and vars(search.impairments) != asked:
            _checks.warn(f"{name} is a ready layer, and keeps its own impairments, not the study's")
    if scenario.samples and hasattr(settings.channel, "tx_array"):
        check_arrays((settings.channel.tx_array, settings.channel.rx_array), (design.tx, design.rx))
    is_near = settings.distance or design.is_focused
    if settings.traits.places_paths and not is_near:
        _checks.warn_of_idle_streams(settings.num_streams, settings.num_paths * settings.num_rays)
