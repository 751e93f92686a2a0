"""Further ways in which a study is given a user's method: in a file, or as a design f(h)."""

import functools
import inspect
import re
import runpy
import sys
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from sionna_hcb import _checks
from sionna_hcb.choosers.own.function import MethodError
from sionna_hcb.choosers.own.method import Method

if TYPE_CHECKING:
    from sionna_hcb.choosers.own.trial import Trial

IN_A_FILE = re.compile(r"(.+\.py)(?::(.*))?", re.IGNORECASE)  # "file.py:name", or the file alone


def from_file(file: str, name: str | None) -> object:
    """Run a Python file, and return the method, function, class or layer that has this name."""
    defined = _run_file(file)
    found = None if name is None else defined.get(name)
    if name is None or not (callable(found) or hasattr(found, "method")):
        methods = [key for key, value in defined.items() if isinstance(value, Method)]
        remedy = f"its methods are {', '.join(methods)}" if methods else "it has no @hcb.method"
        raise _checks.refuse("search", f"{file}:{name or ''}", f"write {file}:name; {remedy}")
    return found.named(name) if isinstance(found, Method) else found


def _run_file(file: str) -> dict[str, object]:
    """Run a Python file, and return all that it defines. It may import the files beside it."""
    path = Path(file).expanduser().resolve()
    if not path.is_file():
        raise _checks.refuse("search", file, "there is no such file; check the path")
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))
    try:
        # It runs under a name that cannot be imported, so its functions reach workers by value.
        return runpy.run_path(str(path), run_name=f"<{path.stem}>")
    except Exception as error:
        raise MethodError(f"{file} raised an exception\n{_users_traceback(error)}") from error


def _users_traceback(error: Exception) -> str:
    """Return the text of a traceback, without the frames of `_run_file` and of `runpy`."""
    frames = traceback.extract_tb(error.__traceback__)
    outside_runpy = [frame for frame in frames if "runpy" not in frame.filename]
    lines = traceback.format_list(outside_runpy[1:]) + traceback.format_exception_only(error)
    return "".join(lines).rstrip()


def as_method(design: Callable[..., object]) -> Method:
    """Return a design for the true channel as a method, which is held to the study's hardware."""
    parameter = inspect.signature(design).parameters.get("frequencies")
    needs_frequencies = parameter is not None and parameter.default is parameter.empty
    function = functools.partial(_on_true_channel, design, needs_frequencies)
    return Method(function, batched=True).named(design.__name__)


def _on_true_channel(
    design: Callable[..., object], needs_frequencies: bool, trial: "Trial"
) -> object:
    """Call the design with a batch's channels, without their second axis if its size is 1."""
    h = trial.h[:, 0] if trial.h.shape[1] == 1 else trial.h
    return design(h, frequencies=trial.frequencies) if needs_frequencies else design(h)
