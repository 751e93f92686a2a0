"""Running a study: its chunks, wherever they come from, added up."""

import itertools
from collections.abc import Iterator
from contextlib import closing
from typing import Any

import numpy as np

from sionna_hcb import _checks
from sionna_hcb._files import PathLike, resolve
from sionna_hcb.study.progress import progress_bar
from sionna_hcb.study.results import Counts, Results, Row
from sionna_hcb.study.settings import Study
from sionna_hcb.study.store import Store
from sionna_hcb.study.workers import Job, checked_cluster, compute


def run_study(
    study: Study,
    out: PathLike | None = None,
    *,
    cluster: Any = None,
    overwrite: bool = False,
    progress: bool = False,
) -> Results:
    """Measure success, gain lost, BER and spectral efficiency, all on the same channels.

    A study is independent chunks with seeds derived from its own. Their counts are integers, so
    the results do not depend on where the chunks run, or in what order.

    Args:
        study: the settings.
        out: a folder for the results and the finished chunks. Run again, the same study goes
            on from those chunks; another study is refused.
        cluster: a Dask `Client`, a scheduler's address, or a number of local workers.
        overwrite: replace another study in `out`.
        progress: show a progress bar.
    """
    if not isinstance(study, Study):
        raise _checks.refuse("study", study, "give a Study, as run_study(Study(32, 8))")
    cluster, job = checked_cluster(cluster), Job(study)
    record = {"settings": study.describe(), "versions": job.versions}
    store = None if out is None else Store(resolve(out, "out"), record, overwrite)
    totals = np.zeros((len(study.curves), len(study.snr_db), len(Counts._fields)), object)
    num_pilots: list[int] = []

    with progress_bar("trials", study.trials, progress) as advance:

        def add(result: dict[str, Any]) -> None:
            totals[...] += np.array(result["counts"], object)
            num_pilots[:] = result["num_pilots"]
            advance(Counts(*result["counts"][0][0]).trials)

        def unfinished() -> Iterator[int]:
            for chunk in range(study.num_chunks):
                if store and (result := store.load(chunk)):
                    add(result)
                else:
                    yield chunk

        with closing(compute(job, unfinished(), cluster)) as results:
            for chunk, result in results:
                if store:
                    store.save(chunk, result)
                add(result)

    rows = (
        Row.of(curve, snr, pilots, Counts(*counts))
        for curve, pilots, each in itertools.zip_longest(study.curves, num_pilots, totals)
        for snr, counts in zip(study.snr_db, each, strict=True)
    )
    finished = Results(tuple(rows), record)
    if out is not None:
        finished.save(out)
    return finished
