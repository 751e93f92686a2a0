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

DIGEST_LENGTH = 16  # hexadecimal digits


class MethodError(ValueError):
    """A user's method failed, or returned what cannot be used."""


class Broken(ValueError):
    """A rule that a method broke. Whoever catches this knows the method's name and the trial.

    Attributes:
        place: the index in the batch of the trial that broke it, if that is known.
    """

    def __init__(self, message: str, place: int | None = None) -> None:
        super().__init__(message)
        self.place = place


@dataclass(frozen=True, eq=False)
class UserFunction:
    """A user's function of a trial, with the arguments of its decorator and its own options.

    Attributes:
        function: takes a trial and the `settings`, and returns a dict.
        version: the text under which a study may resume its curve, or None.
        batched: whether it takes many trials at once.
        hardware: "phase shifters", or "any" if its analog weights are free.
        settings: the further arguments that it is called with.
        label: a name to use in place of the function's own, or None.
    """

    function: Callable[..., object]
    version: str | None = None
    batched: bool = False
    hardware: str = "phase shifters"
    settings: Mapping[str, Any] = field(default_factory=dict)
    label: str | None = None

    @property
    def __name__(self) -> str:
        if self.label:
            return self.label
        return str(getattr(self.function, "__name__", type(self.function).__name__))

    def answer(self, trial: object) -> object:
        """Call the function on a trial, and return whatever it returns.

        If it raises an exception, its traceback goes into the message, which survives the way
        back from a worker.
        """
        try:
            return self.function(trial, **self.settings)
        except Exception as error:
            users_frames = error.__traceback__.tb_next if error.__traceback__ else None
            lines = traceback.format_exception(type(error), error, users_frames)
            raise Broken(f"it raised an exception\n{''.join(lines).rstrip()}") from error

    def code_digest(self) -> str:
        """Return a digest of the function's own code, its defaults and the constants it captured.

        It catches the commonest edit for which a user forgets to raise the version. Helpers and
        global variables are not seen.
        """
        text = _stable_text(self.function, within=())
        return hashlib.sha256(text.encode()).hexdigest()[:DIGEST_LENGTH]


def _stable_text(value: object, within: tuple[object, ...]) -> str:
    """Return a text for a value that is the same in every process, or "" if there is none.

    `within` are the functions and the containers that hold the value, so that a cycle ends.
    """
    if any(value is outer for outer in within):
        return ""
    parts = _parts(value)
    if parts is not None:
        texts = [_stable_text(part, (*within, value)) for part in parts]
        if isinstance(value, set | frozenset):  # whose order differs between processes
            texts.sort()
        return f"({', '.join(texts)})"
    if isinstance(value, np.ndarray) and value.dtype.kind in "biufc":
        return hashlib.sha256(value.tobytes()).hexdigest()
    is_plain = isinstance(value, str | bytes | int | float | complex | np.number | slice)
    if is_plain or value is None or value is Ellipsis:
        return repr(value)
    return ""


def _parts(value: object) -> Iterable[object] | None:
    """Return what a function or a container is made of, or None for any other value."""
    if isinstance(value, FunctionType):
        return value.__code__, value.__defaults__, value.__kwdefaults__, _captured(value)
    if isinstance(value, functools.partial):
        return value.func, value.args, value.keywords
    if isinstance(value, CodeType):
        return value.co_code, value.co_names, value.co_consts
    if isinstance(value, dict):
        return value.items()
    if isinstance(value, tuple | list | set | frozenset):
        return value
    return None


def _captured(function: FunctionType) -> list[object]:
    """Return the constants in a function's closure.

    What the function may change, such as a log of its calls, is left out: the variables that it
    assigns to, and lists, dicts and sets.
    """
    code = function.__code__
    assigned = {each.argval for each in dis.get_instructions(code) if each.opname == "STORE_DEREF"}
    cells = zip(code.co_freevars, function.__closure__ or (), strict=True)
    values = [cell.cell_contents for name, cell in cells if name not in assigned]
    return [value for value in values if not isinstance(value, list | dict | set)]
