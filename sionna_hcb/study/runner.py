"""Running a study: its chunks, wherever they come from, added up in their order."""

import itertools
from collections.abc import Iterator
from contextlib import closing
from typing import Any

from sionna_hcb import _checks
from sionna_hcb._files import PathLike, check_free, resolve
from sionna_hcb.report.results import Results, is_figure
from sionna_hcb.study import record as records
from sionna_hcb.study.identity import curve_identities
from sionna_hcb.study.progress import progress_bar
from sionna_hcb.study.searches import is_method
from sionna_hcb.study.store import Store
from sionna_hcb.study.study import Study
from sionna_hcb.study.tally import Tally, check_kept_trials
from sionna_hcb.study.workers import Job, Task, checked_cluster, compute


def run_study(
    study: Study,
    out: PathLike | None = None,
    *,
    cluster: Any = None,
    overwrite: bool = False,
    progress: bool = False,
) -> Results:
    """Measure success, gain, BER, BLER and spectral efficiency, all on the same channels.

    A study is independent chunks with seeds derived from its own. They are added up in their order,
    so the results, and where a point stops, do not depend on where the chunks run.

    Args:
        study: the settings.
        out: a folder for the results and each curve's finished chunks. A later run there computes
            only what is new: more trials, more searches or more swept values. A study that has no
            curve in common with the folder's is refused. A path that ends in .pdf, .svg or .png
            gets the figure alone.
        cluster: a Dask `Client`, a scheduler's address, or a number of local workers.
        overwrite: replace another study in `out`, and compute your own methods afresh.
        progress: show a progress bar.

    >>> import sionna_hcb as hcb
    >>> study = hcb.Study(8, 1, searches=["hierarchical"], snr_db=[0, 10], num_trials=20)
    >>> results = run_study(study)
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
    record: dict[str, Any] = {"settings": study.describe(), "versions": job.versions}
    record |= records.layout(study.groups, study.parts, study.swept)
    record["identities"] = list(itertools.chain(*identities))
    store = _store(out, record, overwrite)
    warned: set[tuple[str, str]] = set()
    tallies = [Tally(part, warned) for part in study.parts]

    def task_of(place: int, chunk: int) -> Task:
        group = study.groups[place]
        tally = tallies[place]
        wanted = {}
        saved = {}
        for curve, identity in enumerate(identities[place]):
            is_redone = overwrite and is_method(study.parts[place].plans[curve].approach.search)
            result = store.load(identity, chunk) if store and identity and not is_redone else None
            if result and tally.can_use(result, curve, chunk):
                saved[curve] = result
            else:
                wanted[curve] = tally.wanted[curve].tolist()
        samples = group.scenario.samples_of(group.chunks, chunk) if wanted else None
        return Task(place, chunk, wanted, samples, saved)

    def tasks() -> Iterator[Task]:
        for place, tally in enumerate(tallies):
            for chunk in range(study.parts[place].chunks.count):
                if tally.is_done:
                    break
                yield task_of(place, chunk)

    def keep(task: Task, computed: dict[int, Any]) -> None:
        for curve, result in computed.items():
            if store and (identity := identities[task.part][curve]):
                store.save(identity, task.chunk, result)

    total = sum(part.chunks.trials for part in study.parts)
    with (
        progress_bar("trials", total, progress) as advance,
        closing(compute(job, tasks(), cluster, keep)) as results,
    ):
        for task, computed in results:
            if not tallies[task.part].is_done:  # workers run ahead of where a part stops
                advance(tallies[task.part].add(task.saved | computed, task.chunk))
            if all(tally.is_done for tally in tallies):
                break

    points = [
        point
        for part, tally in zip(study.parts, tallies, strict=True)
        for point in tally.points(study.curves_of(part))
    ]
    finished = Results.of(points, record)
    if store:
        store.delete_old_tables()
    if out is not None:
        finished.save(out)
    return finished


def _store(out: PathLike | None, record: dict[str, Any], overwrite: bool) -> Store | None:
    if out is None:
        return None
    if is_figure(path := resolve(out, "out")):
        check_free(path.parent, [path.name], overwrite)
        return None
    return Store(path, record, overwrite)
