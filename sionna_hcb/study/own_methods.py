"""Further ways in which a study is given a user's method: in a file, or as a design f(h)."""

import functools
import inspect
import re
import runpy
import sys
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any

from sionna_hcb import _checks
from sionna_hcb.choosers.own.function import MethodError
from sionna_hcb.choosers.own.method import Method

IN_A_FILE = re.compile(r"(.+\.py)(?::(.*))?", re.IGNORECASE)


def from_file(file: str, name: str | None) -> Any:
    """Run a Python file, and return what it calls so. It may import the files beside it."""
    path = Path(file).expanduser().resolve()
    if not path.is_file():
        raise _checks.refuse("search", file, "there is no such file; check the path")
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))
    try:
        # Under a name that cannot be imported, so that its functions reach workers by value.
        defined = runpy.run_path(str(path), run_name=f"<{path.stem}>")
    except Exception as error:
        frames = [
            each
            for each in traceback.extract_tb(error.__traceback__)
            if "runpy" not in each.filename
        ]
        lines = traceback.format_list(frames[1:]) + traceback.format_exception_only(error)
        raise MethodError(f"{file} raised an exception\n{''.join(lines).rstrip()}") from error
    if name not in defined or not (callable(defined[name]) or hasattr(defined[name], "method")):
        methods = [key for key, value in defined.items() if isinstance(value, Method)]
        remedy = f"its methods are {', '.join(methods)}" if methods else "it has no @hcb.method"
        raise _checks.refuse("search", f"{file}:{name or ''}", f"write {file}:name; {remedy}")
    found = defined[name]
    return found.named(name) if isinstance(found, Method) else found


def as_method(design: Callable[..., Any]) -> Method:
    """Return a design for the true channel as a method, which holds it to the study's hardware."""
    asked = inspect.signature(design).parameters.get("frequencies")
    needs_frequencies = asked is not None and asked.default is asked.empty
    function = functools.partial(_on_true_channel, design, needs_frequencies)
    return Method(function, batched=True).named(design.__name__)


def _on_true_channel(design: Callable[..., Any], needs_frequencies: bool, trial: Any) -> Any:
    h = trial.h[:, 0] if trial.h.shape[1] == 1 else trial.h
    return design(h, frequencies=trial.frequencies) if needs_frequencies else design(h)
