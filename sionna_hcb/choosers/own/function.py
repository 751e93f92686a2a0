"""A user's function with what its decorator says of it."""

import dis
import functools
import hashlib
import traceback
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from types import CodeType, FunctionType
from typing import Any

import numpy as np


class MethodError(ValueError):
    """A user's method failed, or returned what cannot be used."""


class Broken(ValueError):
    """A rule that a method broke. Whoever catches this knows the method's name and the trial.

    Attributes:
        place: which of several trials broke it, if that is known.
    """

    def __init__(self, message: str, place: int | None = None) -> None:
        super().__init__(message)
        self.place = place


@dataclass(frozen=True, eq=False)
class UserFunction:
    """The arguments of `method`, and the options that the function is called with."""

    function: Callable[..., Any]
    version: str | None = None
    batched: bool = False
    hardware: str = "phase shifters"
    settings: Mapping[str, Any] = field(default_factory=dict)
    label: str | None = None  # in place of the function's name

    @property
    def __name__(self) -> str:
        return self.label or str(getattr(self.function, "__name__", type(self.function).__name__))

    def answer(self, trial: Any) -> Any:
        """Call the function. Its traceback goes into the message, where a worker keeps it."""
        try:
            return self.function(trial, **self.settings)
        except Exception as error:
            inside = error.__traceback__.tb_next if error.__traceback__ else None
            lines = traceback.format_exception(type(error), error, inside)
            raise Broken(f"it raised an exception\n{''.join(lines).rstrip()}") from error

    def code_digest(self) -> str:
        """Return a digest of the function's own code, its defaults and the constants it captured.

        It catches the commonest edit for which a user forgets to raise the version. Helpers and
        global variables are not seen.
        """
        return hashlib.sha256(_text(self.function, ()).encode()).hexdigest()[:16]


def _text(value: Any, within: tuple[Any, ...]) -> str:
    """Return what is the same in every process, and nothing for an object that has no such form.

    `within` are the functions and the containers that hold the value, so that a cycle ends.
    """
    if any(value is outer for outer in within):
        return ""
    if (parts := _parts(value)) is not None:
        texts = [_text(part, (*within, value)) for part in parts]
        return f"({', '.join(sorted(texts) if isinstance(value, set | frozenset) else texts)})"
    if isinstance(value, np.ndarray) and value.dtype.kind in "biufc":
        return hashlib.sha256(value.tobytes()).hexdigest()
    is_plain = isinstance(value, str | bytes | int | float | complex | np.number | slice)
    return repr(value) if is_plain or value is None or value is Ellipsis else ""


def _parts(value: Any) -> Iterable[Any] | None:
    if isinstance(value, FunctionType):
        return value.__code__, value.__defaults__, value.__kwdefaults__, _captured(value)
    if isinstance(value, functools.partial):
        return value.func, value.args, value.keywords
    if isinstance(value, CodeType):
        return value.co_code, value.co_names, value.co_consts
    if isinstance(value, dict):
        return value.items()
    return value if isinstance(value, tuple | list | set | frozenset) else None


def _captured(function: FunctionType) -> list[Any]:
    """Return what it takes from around it, but for what it may change, such as a log of calls."""
    code = function.__code__
    rebound = {each.argval for each in dis.get_instructions(code) if each.opname == "STORE_DEREF"}
    cells = zip(code.co_freevars, function.__closure__ or (), strict=True)
    values = [cell.cell_contents for name, cell in cells if name not in rebound]
    return [value for value in values if not isinstance(value, list | dict | set)]
