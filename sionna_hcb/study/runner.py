"""Running a study: its chunks, wherever they come from, added up in their order."""

from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass

from sionna_hcb import _checks
from sionna_hcb._files import PathLike, check_free, resolve
from sionna_hcb.report.results import Results, is_figure
from sionna_hcb.study import record as records
from sionna_hcb.study.data import ChunkResult, ChunkResults, Json
from sionna_hcb.study.identity import curve_identities
from sionna_hcb.study.progress import progress_bar
from sionna_hcb.study.searches import is_method
from sionna_hcb.study.store import Store
from sionna_hcb.study.study import Study
from sionna_hcb.study.tally import Tally, check_kept_trials
from sionna_hcb.study.workers import Cluster, Job, Task, checked_cluster, compute

# For each part, the identity of each curve, or None for a curve that cannot be stored.
Identities = list[list[str | None]]


def run_study(
    study: Study,
    out: PathLike | None = None,
    *,
    cluster: Cluster | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> Results:
    """Measure success, gain, BER, BLER and spectral efficiency, all on the same channels.

    The trials run in independent chunks, whose seeds follow from the study's. The chunks are added
    up in their order, so neither the results nor where a point stops depend on where they run.

    Args:
        study: the `Study` to run.
        out: a folder for the results and each curve's finished chunks. A later run there computes
            only what is new: more trials, more searches or more swept values. A study that has no
            curve in common with the folder's is refused. A path that ends in .pdf, .svg or .png
            gets the figure alone. By default nothing is written.
        cluster: a Dask `Client`, a scheduler's address, or a number of local workers. By default
            the chunks run in this process.
        overwrite: whether to replace another study in `out`, and to compute your own methods
            afresh. By default it is False.
        progress: whether to show a progress bar. By default it is False.

    Returns:
        The results, with a row for each curve at each SNR.

    Example:
        >>> import sionna_hcb as hcb
        >>> study = hcb.Study(8, 1, searches=["hierarchical"], snr_db=[0, 10], num_trials=20)
        >>> results = hcb.run_study(study)
        >>> results.curves
        ['hierarchical', 'exhaustive', 'best pair', 'fully digital']
        >>> results.column("hierarchical", "ber").shape
        (2,)
    """
    if not isinstance(study, Study):
        raise _checks.refuse("study", study, "give a Study, as run_study(Study(32, 8))")
    check_kept_trials(study.parts)
    cluster = checked_cluster(cluster)
    job = Job.of(study.parts)
    identities = [
        curve_identities(group, part, job.versions)
        for group, part in zip(study.groups, study.parts, strict=True)
    ]
    record = _record(study, job, identities)
    store = _store(out, record, overwrite)
    warned: set[tuple[str, str]] = set()
    tallies = [Tally(part, warned) for part in study.parts]
    schedule = Schedule(study, identities, tallies, store, overwrite)

    total = sum(part.chunks.trials for part in study.parts)
    with (
        progress_bar("trials", total, progress) as advance,
        closing(compute(job, schedule.tasks(), cluster, schedule.save)) as results,
    ):
        for task, computed in results:
            tally = tallies[task.part]
            if not tally.is_done:  # workers run ahead of where a part stops
                num_finished = tally.add(task.saved | computed, task.chunk)
                advance(num_finished)
            if all(each.is_done for each in tallies):
                break

    points = [
        point
        for part, tally in zip(study.parts, tallies, strict=True)
        for point in tally.points(study.curves_of(part))
    ]
    finished = Results.of(points, record)
    if store and not overwrite and store.shows(finished):
        return finished
    if store:
        store.delete_old_results()
    if out is not None:
        finished.save(out)
    return finished


@dataclass
class Schedule:
    """Says which curves of each chunk are still to be computed, and stores them when they are.

    Attributes:
        study: the study that is run.
        identities: the names under which its curves are stored.
        tallies: one for each part. They tell at which SNRs bits are still wanted.
        store: the folder of finished chunks, or None if nothing is stored.
        overwrite: whether a user's own methods are computed afresh.
    """

    study: Study
    identities: Identities
    tallies: list[Tally]
    store: Store | None
    overwrite: bool

    def tasks(self) -> Iterator[Task]:
        """Yield the chunks of each part in turn, until its tally has enough."""
        for part, tally in enumerate(self.tallies):
            for chunk in range(self.study.parts[part].chunks.count):
                if tally.is_done:
                    break
                yield self._task(part, chunk)

    def save(self, task: Task, computed: ChunkResults) -> None:
        """Store the chunk of each computed curve that has an identity."""
        for curve, result in computed.items():
            identity = self.identities[task.part][curve]
            if self.store and identity:
                self.store.save(identity, task.chunk, result)

    def _task(self, part: int, chunk: int) -> Task:
        """Return a chunk's task, with the stored results that serve and the curves to compute."""
        group = self.study.groups[part]
        tally = self.tallies[part]
        wanted = {}
        saved = {}
        for curve in range(len(self.identities[part])):
            result = self._stored(part, curve, chunk)
            if result and tally.can_use(result, curve, chunk):
                saved[curve] = result
            else:
                wanted[curve] = tally.wanted[curve].tolist()
        samples = group.scenario.samples_of(group.chunks, chunk) if wanted else None
        return Task(part, chunk, wanted, samples, saved)

    def _stored(self, part: int, curve: int, chunk: int) -> ChunkResult | None:
        """Return a curve's chunk from an earlier run, or None if it must be computed."""
        identity = self.identities[part][curve]
        if not self.store or not identity:
            return None
        search = self.study.parts[part].plans[curve].approach.search
        if self.overwrite and is_method(search):
            return None
        return self.store.load(identity, chunk)


def _record(study: Study, job: Job, identities: Identities) -> dict[str, Json]:
    """Return the contents of `study.json`."""
    return {
        "settings": study.describe(),
        "versions": job.versions,
        **records.layout(study.groups, study.parts, study.swept),
        "identities": [identity for of_part in identities for identity in of_part],
    }


def _store(out: PathLike | None, record: dict[str, Json], overwrite: bool) -> Store | None:
    """Check that `out` may be written to, and return its store unless it is None or a figure."""
    if out is None:
        return None
    path = resolve(out, "out")
    if is_figure(path):
        check_free(path.parent, [path.name], overwrite)
        return None
    return Store(path, record, overwrite)
