"""What a study is, checked without loading a framework."""

import dataclasses
import inspect
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING

from sionna_hcb.codebook.book import Codebook
from sionna_hcb.datasets.samples import Samples
from sionna_hcb.study import record
from sionna_hcb.study.data import Json
from sionna_hcb.study.designs import Design, Designer, can_listen_in_parallel
from sionna_hcb.study.plan import Group, Part, groups_of, part_of
from sionna_hcb.study.searches import CheckedSearches, Search
from sionna_hcb.study.settings import table
from sionna_hcb.study.settings.declaration import Reach, frozen_settings
from sionna_hcb.study.settings.table import SETTINGS, Settings
from sionna_hcb.study.sweep import Point, Sweep, Swept, axes_of, checked_sweep, points_of

if TYPE_CHECKING:
    from sionna_hcb.choosers.own.trial import Trial


@frozen_settings(kw_only=True)
class Study(Settings):
    """The settings of a Monte Carlo study of beam training and of the link behind it.

    `run_study` runs it. Every search and reference gives a curve against the SNR, and all curves
    see the same channels wherever they can. A curve's numbers do not depend on which other curves
    there are. Only `tx` and `rx` may be given by position. docs/studies.md says more.

    Args:
        sweep: The settings to sweep and their values, as `{"tx": [16, 32], "num_bits": [2, 6]}`.
            Every combination of the values is a point of the study, up to 256. A setting's values
            may have names, in a dict. The default is `None`.

    Example:
        >>> budgets = {"num_pilots": [6, 12]}
        >>> study = Study(8, 1, searches=["planned"], exhaustive=False, sweep=budgets)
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
        given = [name for name in SETTINGS if name in swept or not self.is_default(name)]
        self.warn_if_unused(given)

    def warn_if_unused(self, given: Sequence[str]) -> None:
        """Warn of those among these settings that cannot change the results.

        Args:
            given: the names of the settings.
        """
        table.warn_if_unused(given, [point.settings for point in self.points])

    @cached_property
    def swept(self) -> dict[str, Swept]:
        """The settings that have several values, by their names."""
        return axes_of(self, self.sweep or {})

    @cached_property
    def points(self) -> list[Point]:
        """The settings for each combination of the swept values."""
        return points_of(self, self.swept)

    @cached_property
    def groups(self) -> list[Group]:
        """The points, in groups that share their channels."""
        return groups_of(self.points, self.swept)

    @cached_property
    def parts(self) -> list[Part]:
        """The groups with their curves and their codebooks, which are designed on first use."""
        designer = Designer()
        return [part_of(group, self.swept, designer) for group in self.groups]

    @property
    def curves(self) -> list[str]:
        """The names of all curves, as the results will have them."""
        return [name for part in self.parts for name in self.curves_of(part)]

    def curves_of(self, part: Part) -> list[str]:
        """Return the names of the curves of one part.

        Args:
            part: one of `parts`.
        """
        axes = {name: each.axis for name, each in self.swept.items()}
        return [plan.curve.name(axes) for plan in part.plans]

    @property
    def is_38901(self) -> bool:
        """Whether the channel is one of the named models of TR 38.901."""
        return self.traits.is_38901

    @property
    def all_searches(self) -> list[Search]:
        """The searches, with the exhaustive one if it is wanted."""
        return list(self.named_searches.values())

    def describe(self) -> dict[str, Json]:
        """Return everything that decides the results as plain data, as `study.json` has it.

        Example:
            >>> Study(8, 1, num_trials=20).describe()["num_trials"]
            20
        """
        return record.settings(self.groups, self.parts, self.swept)

    def with_best_search(self) -> "Study":
        """Return this study with the best search by power alone added to its searches.

        That is "parallel-planned", on the same hardware and by default with the tree's pilots.
        Where several designs are compared, or the receiver has no chain to spare, it is "planned"
        if `num_pilots` is given, and otherwise nothing is added.

        Example:
            >>> Study(8, 8).with_best_search().searches
            ('hierarchical', 'parallel-planned')
        """
        searches = best_searches(self, self.sweep or {})
        return self if searches is self.searches else dataclasses.replace(self, searches=searches)

    # In a sweep over channels, what follows is of the first.

    def draw(self, num_trials: int, snr_db: float | None = None) -> "Trial":
        """Return training data, on channels that the study will not test.

        From a file or another set of samples, they are those after the study's `num_trials`. The
        same call returns the same channels. In a sweep over channels, they are of the first.

        Args:
            num_trials: how many trials to draw. Those of blocked users are left out.
            snr_db: the SNR of their pilots and data, in dB. By default the trials take the study's
                SNRs in turn.

        Returns:
            A batched `Trial`, whose arrays have the trials on their first axis.

        Example:
            >>> len(Study(8, 2, num_trials=20).draw(50).h)
            50
        """
        from sionna_hcb.study.trials.training_data import training_trials

        return training_trials(self.groups[0], self.parts[0], num_trials, snr_db)

    @property
    def designs(self) -> list[Design]:
        """The codebooks of each design that is compared."""
        return self.parts[0].designs

    @property
    def codebooks(self) -> tuple[Codebook, Codebook]:
        """The transmitter's and the receiver's codebook, of the first design."""
        return self.designs[0].tx, self.designs[0].rx

    @property
    def samples(self) -> Samples | None:
        """The channel's samples if it is data, or None if it is a model."""
        return self.groups[0].scenario.samples

    @property
    def trials(self) -> int:
        """The number of trials, after its default and any rounding are applied."""
        return self.groups[0].chunks.trials

    @property
    def chunk_size(self) -> int:
        """The number of trials in a full chunk, which is seeded and stored as one."""
        return self.groups[0].chunks.size

    @property
    def num_chunks(self) -> int:
        """The number of chunks into which the trials are divided."""
        return self.groups[0].chunks.count

    def size_of(self, chunk: int) -> int:
        """Return the number of trials in one chunk.

        Args:
            chunk: its index, from 0 to `num_chunks - 1`.
        """
        return self.groups[0].chunks.size_of(chunk)


# The declared settings go at the head of the docstring's arguments.
Study.__doc__ = inspect.cleandoc(Study.__doc__ or "").replace(
    "Args:\n", f"Args:\n{table.described()}\n"
)


def best_searches(settings: Settings, sweep: Sweep) -> CheckedSearches:
    """Return the searches of `Study.with_best_search`.

    If a budget of pilots is given, a search that takes it is always added.
    """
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
