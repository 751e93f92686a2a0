"""The finished chunks of each curve, on disk, so that a run computes only what is new."""

import json
import shutil
from pathlib import Path
from typing import Any

from sionna_hcb import _checks
from sionna_hcb._files import OVERWRITE, check_folder, write_text
from sionna_hcb.report.results import FILES, write_record
from sionna_hcb.study.identity import fingerprint
from sionna_hcb.study.settings.table import DESIGN, flag_of, with_flag

DIGEST = "[0-9a-f]" * 16  # how the names of all curves' chunks begin, in every release


class Store:
    """A folder for studies that have curves in common. Nothing changes until a chunk is finished.

    `chunks/study.json` is the record of the last run, finished or not. The results beside `chunks/`
    stay those of the last finished run, with their own record.
    """

    def __init__(self, folder: Path, record: dict[str, Any], overwrite: bool) -> None:
        check_folder(folder)
        self._folder = folder
        self._record = record
        self._is_prepared = False
        self._other_study = self._find_other_study()
        if self._other_study and not overwrite:
            raise _checks.refuse("out", folder, f"it holds {self._other_study}; {OVERWRITE}")

    def load(self, identity: str, chunk: int) -> Any:
        """Return a curve's chunk as it was saved, or None if it must be computed."""
        try:
            saved = json.loads(self._path(identity, chunk).read_bytes())
            is_whole = saved["check"] == fingerprint([identity, chunk, saved["result"]])
        except (OSError, ValueError, KeyError, TypeError):
            return None
        return saved["result"] if is_whole and not self._other_study else None

    def save(self, identity: str, chunk: int, result: Any) -> None:
        self._prepare_for_writing()
        check = fingerprint([identity, chunk, result])
        write_text(self._path(identity, chunk), json.dumps({"check": check, "result": result}))

    def delete_old_tables(self) -> None:
        """Delete the previous run's tables and trials, before the new results are written.

        Otherwise an interruption could leave the old tables beside the new study.json.
        """
        self._prepare_for_writing()
        for name in FILES:
            if name.endswith((".csv", ".npz")):
                _delete(self._folder / name)

    def _prepare_for_writing(self) -> None:
        """Before the first write, delete any study that is overwritten, and record this run."""
        if self._is_prepared:
            return
        if self._other_study:
            chunks = (self._folder / "chunks").glob(f"{DIGEST}*")
            for path in [*chunks, *(self._folder / name for name in FILES)]:
                _delete(path)
        write_record(self._folder / "chunks", self._record)
        self._is_prepared = True

    def _path(self, identity: str, chunk: int) -> Path:
        return self._folder / "chunks" / identity / f"{chunk}.json"

    def _find_other_study(self) -> str | None:
        """Describe the study in the folder if it conflicts with this one, or else return None.

        It conflicts if it shares no curve with this one, has more trials, or has no readable
        record. Overwriting it then deletes all of its chunks.
        """
        held = [self._folder / name for name in ("chunks/study.json", "study.json", *FILES)]
        if not (present := [path for path in held if path.exists()]):
            return None
        try:
            old = json.loads(present[0].read_bytes())
            has_fewer_trials = (
                self._record["settings"]["num_trials"] < old["settings"]["num_trials"]
            )
            common = set(old.get("identities", ())) & set(self._record["identities"])
            if common - {None} and not has_fewer_trials:
                return None
            return (
                f"a study that differs in {'; '.join(_changes(old, self._record)) or 'its curves'}"
            )
        except (OSError, ValueError, KeyError, TypeError, AttributeError):
            return "results with no readable study.json"


def _delete(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


def _changes(old: dict[str, Any], new: dict[str, Any]) -> list[str]:
    """Each setting or library that differs, with its flag and both values."""
    changes: dict[str, str] = {}

    def note(label: str, before: Any, now: Any) -> None:
        if before != now:
            changes.setdefault(label, f"{label} was {before} and is now {now}")

    for library, version in new["versions"].items():
        note(f"the version of {library}", old["versions"].get(library), version)
    had = old["settings"]
    has = new["settings"]
    for name in has | had:
        before = had.get(name)
        now = has.get(name)
        if name == "designs":
            labels = ([design["label"] for design in each or ()] for each in (before, now))
            note("the list of designs", *labels)
            note("a design's digest", *(fingerprint({name: each}) for each in (before, now)))
        elif name == "sweep":
            note("the sweep", *(each and list(each.items()) for each in (before, now)))
        elif isinstance(now, dict) and isinstance(before, dict):  # a codebook, or the samples
            keys = [key for key in now | before if before.get(key) != now.get(key)]
            for key in [key for key in keys if key != "digest"] or keys:
                owner = "channel" if name == "samples" else name
                flag = flag_of(key if key in (*DESIGN, "seed") else owner)
                note(f"{name} {key} ({flag})", before.get(key), now.get(key))
        else:
            note(with_flag(name), before, now)
    return list(changes.values())
