"""The finished chunks of each curve, on disk, so that a run computes only what is new."""

import json
import shutil
from collections.abc import Iterator
from pathlib import Path

from sionna_hcb import _checks
from sionna_hcb._files import OVERWRITE, check_folder, write_text
from sionna_hcb.report.results import FILES, Results, load_results, write_record
from sionna_hcb.study.data import ChunkResult, Json
from sionna_hcb.study.identity import fingerprint
from sionna_hcb.study.settings.table import DESIGN, flag_of, with_flag

# This glob matches the start of every curve's entry in chunks/, whichever release wrote it.
DIGEST = 16 * "[0-9a-f]"

Comparison = tuple[str, object, object]  # a label, the value before and the value now


class Store:
    """A folder for studies that have curves in common. Nothing changes until a chunk is finished.

    `chunks/study.json` is the record of the last run, finished or not. The results beside `chunks/`
    stay those of the last finished run, with their own record.
    """

    def __init__(self, folder: Path, record: dict[str, Json], overwrite: bool) -> None:
        """Open the folder for the run that `record` describes. Another study needs `overwrite`."""
        check_folder(folder)
        self._folder = folder
        self._record = record
        self._is_prepared = False
        self._other_study = self._find_other_study()
        if self._other_study and not overwrite:
            raise _checks.refuse("out", folder, f"it holds {self._other_study}; {OVERWRITE}")

    def load(self, identity: str, chunk: int) -> ChunkResult | None:
        """Return a curve's chunk as it was saved, or None if it must be computed."""
        try:
            saved = json.loads(self._path(identity, chunk).read_bytes())
            is_whole = saved["check"] == fingerprint([identity, chunk, saved["result"]])
        except (OSError, ValueError, KeyError, TypeError):
            return None
        return saved["result"] if is_whole and not self._other_study else None

    def save(self, identity: str, chunk: int, result: ChunkResult) -> None:
        """Write a curve's chunk, with a checksum by which `load` knows that it is whole."""
        self._prepare_for_writing()
        check = fingerprint([identity, chunk, result])
        write_text(self._path(identity, chunk), json.dumps({"check": check, "result": result}))

    def shows(self, results: Results) -> bool:
        """Return whether the folder already has all files of exactly these results.

        Drawing their figures again would take most of the time of a study that is finished.
        """
        keeps_trials = self._record["settings"].get("keep_trials")
        expected = [name for name in FILES if keeps_trials or name != "trials.npz"]
        if not all((self._folder / name).exists() for name in expected):
            return False
        try:
            return load_results(self._folder) == results
        except ValueError:
            return False

    def delete_old_results(self) -> None:
        """Delete the previous run's tables, trials and figures, before the new ones are written.

        Otherwise an interruption could leave some of the old files beside the new study.json.
        """
        self._prepare_for_writing()
        for name in FILES:
            if name != "study.json":
                _delete(self._folder / name)

    def _prepare_for_writing(self) -> None:
        """Before the first write, delete any study that is overwritten, and record this run."""
        if self._is_prepared:
            return
        if self._other_study:
            chunks = (self._folder / "chunks").glob(f"{DIGEST}*")
            results = [self._folder / name for name in FILES]
            for path in [*chunks, *results]:
                _delete(path)
        write_record(self._folder / "chunks", self._record)
        self._is_prepared = True

    def _path(self, identity: str, chunk: int) -> Path:
        return self._folder / "chunks" / identity / f"{chunk}.json"

    def _find_other_study(self) -> str | None:
        """Describe the study in the folder if it conflicts with this one, or else return None.

        It conflicts if it shares no curve with this one, has more trials, or has no readable
        record. A curve without an identity never counts as shared. Overwriting a study that
        conflicts deletes all of its chunks.
        """
        paths = [self._folder / name for name in ("chunks/study.json", "study.json", *FILES)]
        present = [path for path in paths if path.exists()]
        if not present:
            return None
        new = self._record
        try:
            old = json.loads(present[0].read_bytes())
            has_fewer_trials = new["settings"]["num_trials"] < old["settings"]["num_trials"]
            common_curves = set(old.get("identities", ())) & set(new["identities"])
            common_curves.discard(None)  # which stands for any curve with a user's code in it
            if common_curves and not has_fewer_trials:
                return None
            changes = "; ".join(_changes(old, new))
            return f"a study that differs in {changes or 'its curves'}"
        except (OSError, ValueError, KeyError, TypeError, AttributeError):
            return "results with no readable study.json"


def _delete(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


def _changes(old: dict[str, Json], new: dict[str, Json]) -> list[str]:
    """Return a phrase for each library or setting that differs, with its flag and both values."""
    phrases: dict[str, str] = {}
    for label, before, now in _comparisons(old, new):
        if before != now:
            phrases.setdefault(label, f"{label} was {before} and is now {now}")
    return list(phrases.values())


def _comparisons(old: dict[str, Json], new: dict[str, Json]) -> Iterator[Comparison]:
    """Yield each library and each setting of two records, whether it differs or not."""
    for library, version in new["versions"].items():
        yield f"the version of {library}", old["versions"].get(library), version
    for name in new["settings"] | old["settings"]:
        before = old["settings"].get(name)
        now = new["settings"].get(name)
        if name == "designs":
            yield "the list of designs", _labels(before), _labels(now)
            yield "a design's digest", fingerprint({name: before}), fingerprint({name: now})
        elif name == "sweep":
            yield "the sweep", _in_order(before), _in_order(now)
        elif isinstance(now, dict) and isinstance(before, dict):
            yield from _differing_entries(name, before, now)
        else:
            yield with_flag(name), before, now


def _differing_entries(
    name: str, before: dict[str, Json], now: dict[str, Json]
) -> Iterator[Comparison]:
    """Yield what differs in a codebook or the samples, and the digest only if nothing else does."""
    keys = [key for key in now | before if before.get(key) != now.get(key)]
    without_digest = [key for key in keys if key != "digest"]
    setting = "channel" if name == "samples" else name
    for key in without_digest or keys:
        has_own_flag = key in DESIGN or key == "seed"
        flag = flag_of(key if has_own_flag else setting)
        yield f"{name} {key} ({flag})", before.get(key), now.get(key)


def _labels(designs: list[dict[str, Json]] | None) -> list[str]:
    return [design["label"] for design in designs or ()]


def _in_order(sweep: dict[str, Json] | None) -> object:
    """Return a sweep as a list of its axes, so that their order counts in a comparison."""
    return list(sweep.items()) if sweep else sweep
