"""The finished chunks of a study, on disk, so that a stopped run goes on where it was."""

import json
import shutil
from pathlib import Path
from typing import Any

from sionna_hcb import _checks
from sionna_hcb._files import OVERWRITE, check_folder, write_text
from sionna_hcb.report.results import FILES, write_record
from sionna_hcb.study.identity import fingerprint
from sionna_hcb.study.settings.table import DESIGN, SETTINGS, flag_of, with_flag

DIGEST = "[0-9a-f]" * 16  # how the names of all that we keep under chunks/ begin
FREE = {name for name, declared in SETTINGS.items() if declared.free}


class Store:
    """A folder that holds one study. Nothing in it changes until a chunk is finished."""

    def __init__(self, folder: Path, record: dict[str, Any], overwrite: bool) -> None:
        check_folder(folder)
        self.folder, self.record = folder, record
        other = self._difference()
        self._claimed, self._replacing = False, bool(other)
        if other and not overwrite:
            remedy = f"it holds {other}; {OVERWRITE}"
            raise _checks.refuse("out", folder, remedy)

    def _difference(self) -> str | None:
        if not any((self.folder / name).exists() for name in FILES):
            return None
        try:
            old = json.loads((self.folder / "study.json").read_bytes())
            changed = _changes(old, self.record)
        except (OSError, ValueError, KeyError, TypeError, AttributeError):
            return "results with no readable study.json"
        return f"a study that differs in {'; '.join(changed)}" if changed else None

    def load(self, identity: str, chunk: int) -> Any:
        """Return a curve's chunk as it was saved, or None if it must be computed."""
        try:
            saved = json.loads(self._path(identity, chunk).read_bytes())
            is_whole = saved["check"] == fingerprint([identity, chunk, saved["result"]])
        except (OSError, ValueError, KeyError, TypeError):
            return None
        return saved["result"] if is_whole and not self._replacing else None

    def save(self, identity: str, chunk: int, result: Any) -> None:
        self.claim()
        check = fingerprint([identity, chunk, result])
        write_text(self._path(identity, chunk), json.dumps({"check": check, "result": result}))

    def claim(self) -> None:
        """Make the folder this study's. The results of a study that it replaces are deleted."""
        if self._claimed:
            return
        if self._replacing:
            for path in (self.folder / "chunks").glob(f"{DIGEST}*"):
                _delete(path)
            for name in FILES:
                _delete(self.folder / name)
        write_record(self.folder, self.record)
        self._claimed = True

    def _path(self, identity: str, chunk: int) -> Path:
        return self.folder / "chunks" / identity / f"{chunk}.json"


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
    had, has = old["settings"], new["settings"]
    free = FREE - {"num_trials"}
    if has["num_trials"] > had["num_trials"]:  # which may lift their limit on the batch size
        free |= {"num_trials", *["batch_size"] * (had["batch_size"] == had["num_trials"])}
    for name in [name for name in has | had if name not in free]:
        before, now = had.get(name), has.get(name)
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
