"""What a study is, checked without loading a framework."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

from sionna_hcb.codebook.book import Codebook
from sionna_hcb.datasets.samples import Samples
from sionna_hcb.study import record
from sionna_hcb.study.designs import Design, Designer, can_listen_in_parallel
from sionna_hcb.study.plan import Group, Part, groups_of, part_of
from sionna_hcb.study.settings import table
from sionna_hcb.study.settings.declaration import Reach
from sionna_hcb.study.settings.table import SETTINGS, Settings
from sionna_hcb.study.sweep import Point, Sweep, Swept, axes_of, checked_sweep, points_of

if TYPE_CHECKING:
    from sionna_hcb.choosers.own.trial import Trial


@dataclass(frozen=True, kw_only=True)
class Study(Settings):
    """The settings of a Monte Carlo study of beam training and of the link behind it.

    `sweep={"tx": [16, 32], "num_pilots": [12, 20]}` runs every combination of these values, up to
    256. Values may have names, in a dict. The settings from `ideal` to `chains_per_beam` also take
    a list themselves. Points see the same channels wherever they can. A curve's numbers do not
    depend on which other curves there are. docs/studies.md says more.

    >>> study = Study(8, 1, searches=["planned"], exhaustive=False, sweep={"num_pilots": [6, 12]})
    >>> study.curves
    ['planned, pilots=6', 'best pair', 'planned, pilots=12', 'fully digital']
    """

    sweep: Sweep | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.sweep is not None:
            object.__setattr__(self, "sweep", checked_sweep(self.sweep))
        _ = self.groups  # which checks the channels and the sizes
        swept = self.sweep or {}
        self.warn_if_unused([n for n in SETTINGS if n in swept or not self.is_default(n)])

    def warn_if_unused(self, given: Sequence[str]) -> None:
        """Warn of those among these settings that cannot change the results."""
        table.warn_if_unused(given, [point.settings for point in self.points])

    @cached_property
    def swept(self) -> dict[str, Swept]:
        return axes_of(self, self.sweep or {})

    @cached_property
    def points(self) -> list[Point]:
        return points_of(self, self.swept)

    @cached_property
    def groups(self) -> list[Group]:
        return groups_of(self.points, self.swept)

    @cached_property
    def parts(self) -> list[Part]:
        """With their codebooks, which are designed on first use."""
        designer = Designer()
        return [part_of(group, self.swept, designer) for group in self.groups]

    @property
    def curves(self) -> list[str]:
        return [name for part in self.parts for name in self.curves_of(part)]

    def curves_of(self, part: Part) -> list[str]:
        axes = {name: each.axis for name, each in self.swept.items()}
        return [plan.curve.name(axes) for plan in part.plans]

    @property
    def is_38901(self) -> bool:
        return self.traits.is_38901

    @property
    def all_searches(self) -> list[Any]:
        return list(self.named_searches.values())

    def describe(self) -> dict[str, Any]:
        """Everything that decides the results, as plain data."""
        return record.settings(self.groups, self.parts, self.swept)

    def with_best_search(self) -> "Study":
        """Also with the best search by power alone for the same hardware and the tree's pilots.

        Nothing is added where several designs are compared, or the receiver has no chain to spare.
        """
        searches = best_searches(self, self.sweep or {})
        return self if searches is self.searches else dataclasses.replace(self, searches=searches)

    # In a sweep over channels, what follows is of the first.

    def draw(self, num_trials: int, snr_db: float | None = None) -> "Trial":
        """Return training data: a batched `Trial` on channels that the study will not test.

        From a file or another set of samples, they are those behind the study's `num_trials`. The
        same call returns the same channels.

        Args:
            num_trials: how many. Blocked users are left out.
            snr_db: of its pilots and data. By default the trials take the study's SNRs in turn.
        """
        from sionna_hcb.study.trials.training_data import training_trials

        return training_trials(self.groups[0], self.parts[0], num_trials, snr_db)

    @property
    def designs(self) -> list[Design]:
        return self.parts[0].designs

    @property
    def codebooks(self) -> tuple[Codebook, Codebook]:
        """The transmitter's and the receiver's, of the first design."""
        return self.designs[0].tx, self.designs[0].rx

    @property
    def samples(self) -> Samples | None:
        """The channel's samples, if it is data and no model."""
        return self.groups[0].scenario.samples

    @property
    def trials(self) -> int:
        return self.groups[0].chunks.trials

    @property
    def chunk_size(self) -> int:
        return self.groups[0].chunks.size

    @property
    def num_chunks(self) -> int:
        return self.groups[0].chunks.count

    def size_of(self, chunk: int) -> int:
        return self.groups[0].chunks.size_of(chunk)


Study.__doc__ = f"{Study.__doc__}\n{table.described()}\n"


def best_searches(settings: Settings, sweep: Sweep) -> Any:
    """The searches of `Study.with_best_search`. A budget of pilots always gets one to take it."""
    axes = axes_of(settings, sweep)
    points = [point.settings for point in points_of(settings, axes)]
    compares_designs = any(each.reach is Reach.CODEBOOKS for each in axes.values())
    if not compares_designs and all(map(can_listen_in_parallel, points)):
        best = "parallel-planned"
    elif any(point.num_pilots for point in points):
        best = "planned"
    else:
        return settings.searches
    if isinstance(settings.searches, dict):
        return {**settings.searches, best: best}
    return (*settings.searches, best)
