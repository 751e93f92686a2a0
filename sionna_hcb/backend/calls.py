"""How a layer reads the arguments of a call, on either framework."""

import inspect
from typing import Any

from sionna_hcb.backend import inputs


class Forgiving:
    """Takes numbers, lists and arrays wherever `call` takes a tensor."""

    def _bind(self, args: tuple[Any, ...], kwargs: dict[str, Any]) -> inspect.BoundArguments:
        bound = inspect.signature(self.call).bind(*args, **kwargs)  # type: ignore[attr-defined]
        bound.arguments.update(self._converted(dict(bound.arguments)))
        return bound

    def _converted(self, arguments: dict[str, Any]) -> dict[str, Any]:
        """The arguments as `call` gets them."""
        return {name: inputs.as_tensors(name, value) for name, value in arguments.items()}
