"""A study as parts that each share their channels, and the curves of each part."""

import dataclasses
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypedDict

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
from sionna_hcb.study.settings.traits import ForeignChannel, Traits
from sionna_hcb.study.sweep import Point, Swept

Axes = Mapping[str, Swept]  # the swept settings, by their names
SweptValues = tuple[tuple[str, int], ...]  # the names of some, each with the index of its value

# The reaches of the settings that every curve depends on.
ALWAYS = (Reach.CHANNEL, Reach.STREAMS, Reach.MODEM, Reach.LINK)


class Group(NamedTuple):
    """The points that share their channels, before any codebook is designed.

    Attributes:
        scenario: where their channels come from.
        points: the settings of each.
        chunks: how their trials are divided.
    """

    scenario: Scenario
    points: list[Point]
    chunks: Chunks


class Approach(NamedTuple):
    """How a curve chooses its beams, and which settings that depends on.

    Attributes:
        search: the search, or None for a reference, which is told the channel.
        reaches: the reaches of the settings that it depends on, beside those in `ALWAYS`.
        estimates: whether the search only sends the pilots for an estimator.
        sends_bits: whether the curve has error rates. The capacity has none.
    """

    search: Search | None
    reaches: list[Reach]
    estimates: bool = False
    sends_bits: bool = True


class CurvePlan(NamedTuple):
    """What a curve is computed from.

    Attributes:
        curve: the name of its search, and its place on each swept setting that can change it.
        approach: how it chooses its beams.
        settings: those of the first point that has this curve.
        design: the codebooks of that point.
        reach_of_axis: the reach of each swept setting, by its name.
    """

    curve: Curve
    approach: Approach
    settings: Settings
    design: Design
    reach_of_axis: Mapping[str, Reach]

    def values_within(self, reaches: Collection[Reach]) -> SweptValues:
        """Return (name, index of the value) for each swept setting that has one of these reaches.

        A setting's reach is the stage that it acts on, such as the channel or the codebooks. Curves
        that agree in these values share the work of that stage.
        """
        at = self.curve.at.items()
        return tuple((name, index) for name, index in at if self.reach_of_axis[name] in reaches)


@dataclass(frozen=True)
class Part:
    """All that is needed to run the trials of the curves that share their channels.

    Attributes:
        plans: one for each curve.
        chunks: how the trials are divided.
        traits: what sort of channel it is.
        num_subcarriers: those of the pilots, and without a resource grid also of the data.
        carrier_frequency: in Hz, or None if it is not known.
        model: the user's own channel model, if any. On a worker it is None, and is made anew.
    """

    plans: list[CurvePlan]
    chunks: Chunks
    traits: Traits
    num_subcarriers: int
    carrier_frequency: float | None
    model: ForeignChannel = None

    @property
    def settings(self) -> Settings:
        """The settings of its first point. All of its points agree on the channel."""
        return self.plans[0].settings

    @property
    def has_grid(self) -> bool:
        """Whether data goes over a resource grid."""
        return self.settings.has_grid

    @property
    def uses_xla(self) -> bool:
        """Whether XLA is asked for, and there are enough trials for it to pay."""
        return self.settings.mode == "xla" and not self.chunks.is_short

    @property
    def designs(self) -> list[Design]:
        """The distinct designs of its curves."""
        by_label = {plan.design.label: plan.design for plan in self.plans}
        return list(by_label.values())

    def block_of(self, chunk: int) -> list[int]:
        """Return [trials in this chunk, trials in a full chunk, whether the study uses XLA].

        These decide its random numbers, so a saved chunk is reused only if all three match. A study
        with less than one full chunk shrinks its chunks to fit, so a later one with more trials may
        have to compute that chunk again. So may one that is no longer short, and uses XLA.
        """
        return [self.chunks.size_of(chunk), self.chunks.size, self.uses_xla]

    def batch_size(self, codebooks: Sequence[Codebook], needs_matrices: bool) -> int:
        """Return how many trials a chooser on these codebooks takes at once."""
        return batch_size_for(values_of_chooser(self.settings, codebooks, needs_matrices))

    def for_workers(self) -> "Part":
        """Return a copy without its model and its samples. The samples travel chunk by chunk."""
        plans = self.plans
        if self.chunks.num_samples:
            plans = [each._replace(settings=each.settings.without_channel()) for each in plans]
        return dataclasses.replace(self, plans=plans, model=None)


class PathRegion(TypedDict):
    """The arguments of `SalehValenzuela` that say where its paths lie. None sets no limit."""

    distance: tuple[float, float] | None
    carrier_frequency: float
    tx_azimuth: tuple[float, float] | None
    tx_zenith: tuple[float, float] | None
    rx_azimuth: tuple[float, float] | None
    rx_zenith: tuple[float, float] | None


def groups_of(points: Sequence[Point], axes: Axes) -> list[Group]:
    """Sort the points into groups that share their channels, and check each point's limits."""
    by_channel: dict[tuple[tuple[int, ...], bool], list[Point]] = {}
    for point in points:
        settings = point.settings
        if "num_users" in axes and settings.traits.is_stored and not settings.axes:
            remedy = "to sweep the users, say which axis holds them, as --axes trial,user,rx,tx"
            raise _checks.refuse("axes", None, remedy)
        channel_indices = _within(point.at, axes, [Reach.CHANNEL]).values()
        key = tuple(channel_indices), settings.has_grid
        by_channel.setdefault(key, []).append(point)

    groups = []
    for members in by_channel.values():
        scenario = Scenario(members[0].settings)
        for point in members:
            check_limits(point.settings, scenario.num_pilot_subcarriers)
        groups.append(Group(scenario, members, scenario.chunks()))
    return groups


def part_of(group: Group, axes: Axes, designer: Designer) -> Part:
    """Design a group's codebooks, and return the part that lists all of its curves.

    A curve that a swept setting cannot affect is planned once, at that setting's first value.
    """
    scenario = group.scenario
    plans: dict[tuple[str, SweptValues], CurvePlan] = {}
    for point in group.points:
        design = _design(point, axes, designer)
        _check_point(point.settings, design, scenario)
        for plan in _plans_at(point, design, group, axes):
            key = plan.curve.search, tuple(plan.curve.at.items())
            plans.setdefault(key, plan)

    digital_last = sorted(plans.values(), key=_is_fully_digital)
    part = Part(
        digital_last,
        group.chunks,
        scenario.traits,
        scenario.num_pilot_subcarriers,
        scenario.carrier_frequency,
        scenario.model,
    )
    if part.settings.traits.places_paths:
        _check_one_channel(part.plans)
    return part


def _plans_at(point: Point, design: Design, group: Group, axes: Axes) -> list[CurvePlan]:
    """Return the plan of every curve of one point, including those that other points share."""
    reach_of_axis = {name: each.reach for name, each in axes.items()}
    has_users = "num_users" in axes or point.settings.num_users > 1
    plans = []
    for name, approach in _approaches(point.settings, has_users).items():
        settings = point.settings
        if name == BEST_PAIR and design.lacks_beams_for_streams(settings):
            continue
        at = _within(point.at, axes, [*ALWAYS, *approach.reaches])
        if name == MAX_RATE:
            if any(other.settings.precoder == "max-rate" for other in group.points):
                continue  # "fully digital" is that curve
            at.pop("precoder", None)
            settings = dataclasses.replace(settings, precoder="max-rate")
        plans.append(CurvePlan(Curve(name, at), approach, settings, design, reach_of_axis))
    return plans


def _is_fully_digital(plan: CurvePlan) -> bool:
    return plan.curve.search in (DIGITAL, CAPACITY, MAX_RATE)


def _check_one_channel(plans: Sequence[CurvePlan]) -> None:
    """Refuse curves whose codebooks would put the paths in different regions.

    The curves of a part share their channels, so they must agree on where the paths lie.
    """
    regions = [paths_within(plan.settings, plan.design) for plan in plans]
    for name, value in regions[0].items():
        if any(region.get(name) != value for region in regions[1:]):
            setting = name.removeprefix("tx_").removeprefix("rx_")
            remedy = (
                "the codebooks were designed for different ones, and share their channels; say "
                "which the channel has, or give a SalehValenzuela as the channel"
            )
            raise _checks.refuse(with_flag(setting), None, remedy)


def paths_within(settings: Settings, design: Design) -> PathRegion:
    """Return where Saleh-Valenzuela's paths lie: as the study says, or else as its codebooks do."""
    depth = design.tx.depth or design.rx.depth
    designed_distance = (depth.nearest, depth.farthest) if depth else None
    of_station = Sector.checked(settings.azimuth, settings.zenith)
    of_user = Sector()
    tx_sector, rx_sector = (of_user, of_station) if settings.uplink else (of_station, of_user)
    return PathRegion(
        distance=settings.distance or designed_distance,
        carrier_frequency=settings.carrier,
        tx_azimuth=tx_sector.azimuth or design.tx.sector.azimuth,
        tx_zenith=tx_sector.zenith or design.tx.sector.zenith,
        rx_azimuth=rx_sector.azimuth or design.rx.sector.azimuth,
        rx_zenith=rx_sector.zenith or design.rx.sector.zenith,
    )


def _approaches(settings: Settings, has_users: bool) -> dict[str, Approach]:
    """Return the searches and the references of a point, under the names of their curves.

    `has_users` says whether the point has several users, or their number is swept.
    """
    approaches = {}
    for name, search in settings.named_searches.items():
        reaches = _reaches_of(search)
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


def _reaches_of(search: Search) -> list[Reach]:
    """Return the reaches of the settings that a search depends on, beside those in `ALWAYS`."""
    if is_ready(search):
        return []
    reaches = [Reach.CODEBOOKS, Reach.PILOTS, Reach.SPLITTER]
    if takes_ports(search):
        reaches += [Reach.BEAMS, Reach.PORTS]
    if is_method(search):
        reaches.append(Reach.DELAYS)
    if takes_budget(search):
        reaches.append(Reach.BUDGET)
    return reaches


def _within(at: dict[str, int], axes: Axes, reaches: Collection[Reach]) -> dict[str, int]:
    """Return the entries of `at` for the swept settings that have one of these reaches.

    `at` maps the name of each swept setting to the index of a point's value.
    """
    return {name: index for name, index in at.items() if axes[name].reach in reaches}


def _design(point: Point, axes: Axes, designer: Designer) -> Design:
    """Return the codebooks of a point, labelled by the swept settings that shape them."""
    at = _within(point.at, axes, [Reach.CODEBOOKS])
    label = ", ".join(axes[name].axis.words[index] for name, index in at.items())
    listed = {
        name: axes[name].axis.places[index]
        for name, index in at.items()
        if name not in ("tx", "rx")
    }
    tx, rx, parallel_rx = designer.codebooks(point.settings)
    return Design(label, listed, tx, rx, parallel_rx)


def _check_point(settings: Settings, design: Design, scenario: Scenario) -> None:
    """Refuse or warn of a point's settings that do not suit its codebooks or its channel."""
    # This call refuses more beams or streams than the codebooks can carry.
    design.num_beams(settings)

    asked = settings.impairments
    for name, search in settings.named_searches.items():
        if is_ready(search) and any(asked.values()) and vars(search.impairments) != asked:
            _checks.warn(f"{name} is a ready layer, and keeps its own impairments, not the study's")

    channel = settings.channel
    if scenario.samples and hasattr(channel, "tx_array"):
        check_arrays((channel.tx_array, channel.rx_array), (design.tx, design.rx))

    is_near = settings.distance or design.is_focused
    if settings.traits.places_paths and not is_near:
        _checks.warn_of_idle_streams(settings.num_streams, settings.num_paths * settings.num_rays)
