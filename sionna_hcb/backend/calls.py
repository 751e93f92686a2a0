"""How a layer reads the arguments of a call, and shows those that it was made with."""

import inspect
from typing import Any

from sionna_hcb.backend import inputs

PLACEMENT = ("device", "name", "trainable")  # arguments that change no result


class Forgiving:
    """A mixin for layers, which take numbers, lists and arrays wherever `call` takes a tensor."""

    def _bind(self, args: tuple[Any, ...], kwargs: dict[str, Any]) -> inspect.BoundArguments:
        """Match the arguments with the parameters of `call`, and convert them."""
        bound = inspect.signature(self.call).bind(*args, **kwargs)  # type: ignore[attr-defined]
        bound.arguments.update(self._converted(dict(bound.arguments)))
        return bound

    def _converted(self, arguments: dict[str, Any]) -> dict[str, Any]:
        """Return the arguments as `call` gets them, which by default is as tensors."""
        return {name: inputs.as_tensors(name, value) for name, value in arguments.items()}


class Described:
    """A mixin for layers, whose `repr` shows the settings that they were made with.

    The layer must keep each argument of its `__init__` in an attribute of the same name.
    """

    @classmethod
    def _setting_names(cls) -> list[str]:
        """Return the names of the arguments of `__init__` that can change a result.

        A subclass that takes **kwargs also takes the arguments of its base.
        """
        names: list[str] = []
        for each in cls.__mro__[: cls.__mro__.index(Described)]:
            signature = inspect.signature(each.__init__)  # type: ignore[misc]
            parameters = list(signature.parameters.values())[1:]  # without self
            names += [p.name for p in parameters if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)]
            if all(p.kind is not p.VAR_KEYWORD for p in parameters):
                break
        return [name for name in dict.fromkeys(names) if name not in PLACEMENT]

    def _setting(self, name: str) -> Any:
        """Return the value of one of those arguments."""
        return getattr(self, name)

    def __repr__(self) -> str:
        names = [name for name in self._setting_names() if name in dir(self)]
        settings = ", ".join(f"{name}={_short(self._setting(name))}" for name in names)
        return f"{type(self).__name__}({settings})"

    __str__ = __repr__


def _short(value: object) -> str:
    """Return a value's `repr`, but only the class for Sionna's objects, whose own is long."""
    is_sionnas = type(value).__module__.startswith("sionna.")
    return f"{type(value).__name__}(...)" if is_sionnas else repr(value)
