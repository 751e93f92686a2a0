"""Running a study: its chunks, wherever they come from, added up in their order."""

import collections
from collections.abc import Iterator
from contextlib import closing
from typing import Any

import numpy as np

from sionna_hcb import _checks
from sionna_hcb._files import PathLike, resolve
from sionna_hcb.report.counts import Counts, Row
from sionna_hcb.report.curves import DIGITAL, KNOWN
from sionna_hcb.report.results import Results
from sionna_hcb.study.progress import progress_bar
from sionna_hcb.study.store import Store
from sionna_hcb.study.study import Study
from sionna_hcb.study.workers import MAX_WORKERS, Job, Task, checked_cluster, compute

REPEATS = (
    "channel: two chunks drew the same channels, which then count twice. Each worker starts a "
    "model afresh, so let it draw from Sionna's generator, or give its channels as samples"
)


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
        out: a folder for the results and the finished chunks. Run again, the same study goes
            on from those chunks, also with more trials; another study is refused.
        cluster: a Dask `Client`, a scheduler's address, or a number of local workers.
        overwrite: replace another study in `out`.
        progress: show a progress bar.
    """
    if not isinstance(study, Study):
        raise _checks.refuse("study", study, "give a Study, as run_study(Study(32, 8))")
    cluster, job = checked_cluster(cluster), Job(study)
    record: dict[str, Any] = {"settings": study.describe(), "versions": job.versions}
    samples = study.samples
    if samples:
        record["source"] = samples.source
    store = None if out is None else Store(resolve(out, "out"), record, overwrite)
    totals = np.zeros((len(study.curves), len(study.snr_db), len(Counts._fields)), object)
    wanted = np.ones(totals.shape[:2], bool)

    def tasks() -> Iterator[Task]:
        for chunk in range(study.num_chunks):
            saved = store.load(chunk) if store else None
            if saved and _serves(saved, study.size_of(chunk), wanted):
                yield Task(chunk, [], None, saved)
            else:
                yield Task(chunk, wanted.tolist(), _samples_of(study, chunk))

    recent: collections.deque[str] = collections.deque(maxlen=MAX_WORKERS)
    repeats = False
    with (
        progress_bar("trials", study.trials, progress) as advance,
        closing(compute(job, tasks(), cluster)) as results,
    ):
        for chunk, (result, is_new) in enumerate(results):
            if store and is_new:
                store.save(chunk, result)
            for curve, snr in np.ndindex(wanted.shape):
                counts = Counts(*result["counts"][curve][snr])
                counts = counts if wanted[curve, snr] else counts.without_bits()
                totals[curve, snr] += np.array(counts, object)
            if result["drawn"] and result["drawn"] in recent and not repeats:
                repeats = True
                _checks.warn(REPEATS)
            recent.append(result["drawn"])
            advance(result["size"])
            # Samples may be in some order, so points stop only where all were used equally often.
            if study.min_errors and study.ends_round(chunk):
                wanted &= totals[..., Counts._fields.index("faulty")] < study.min_errors
            if not wanted.any():
                break

    options: Any = {"coherence": study.coherence, "num_samples": study.num_samples}
    rows = (
        Row.of(curve, snr, pilots, Counts(*counts), has_beams=_has_beams(curve), **options)
        for curve, pilots, each in zip(study.curves, result["num_pilots"], totals, strict=True)
        for snr, counts in zip(study.snr_db, each, strict=True)
    )
    finished = Results(tuple(rows), record)
    if out is not None:
        finished.save(out)
    return finished


def _samples_of(study: Study, chunk: int) -> Any:
    first = study.first_of(chunk) % (study.num_samples or 1)
    if study.samples:
        return study.samples.trials(first, study.chunk_size, study.normalize)
    return study.dataset and study.dataset.trials(first, study.size_of(chunk), study.chunk_size)


def _serves(saved: dict[str, Any], size: int, wanted: np.ndarray) -> bool:
    counts = (Counts(*saved["counts"][curve][snr]) for curve, snr in np.argwhere(wanted))
    return saved["size"] == size and all(each.sent == each.trials for each in counts)


def _has_beams(curve: str) -> bool:
    return not curve.startswith((KNOWN, DIGITAL))
