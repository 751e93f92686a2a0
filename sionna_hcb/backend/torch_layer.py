"""The base classes on Sionna 2's blocks: precision, forgiving calls and devices."""

import functools
from collections.abc import Callable, Generator
from typing import Any, NoReturn, TypeVar

import numpy as np
import torch
from sionna import phy
from torch import Tensor
from torch import dtype as DType

from sionna_hcb import _sionna, _stack
from sionna_hcb.backend import inputs, ops
from sionna_hcb.backend.calls import Described, Forgiving

__all__ = [
    "Adjustable",
    "ChannelModel",
    "Layer",
    "Model",
    "Tables",
    "open_model",
    "record",
    "serializable",
]

Class = TypeVar("Class", bound=type)


def serializable(cls: Class) -> Class:
    return cls


def open_model(*args: Any, **kwargs: Any) -> NoReturn:
    raise _stack.keras_only("load_model")


def record(cls: Any) -> Any:
    """Let a named tuple pass through a Sionna block.

    A block rebuilds each tuple that it is given from one generator of its parts.
    """
    from_fields = cls.__new__

    @functools.wraps(from_fields)
    def new(kind: type, *parts: Any, **named: Any) -> Any:
        rebuilt = len(parts) == 1 and isinstance(parts[0], Generator)
        return from_fields(kind, *(parts[0] if rebuilt else parts), **named)

    cls.__new__ = new
    return cls


class Tables(torch.nn.Module):
    """A holder of constant tensors, which follow their layer to another device.

    They are buffers that `state_dict` leaves out, since they follow from a codebook.
    """

    def __setattr__(self, name: str, value: Any) -> None:
        if isinstance(value, torch.Tensor) and not isinstance(value, torch.nn.Parameter):
            self.register_buffer(name, value, persistent=False)
        else:
            super().__setattr__(name, value)


class Adjustable(Tables):
    def __init__(self, dtype: DType) -> None:
        super().__init__()
        self._value = ops.zeros([], dtype)

    def read(self) -> Tensor:
        return self._value

    def assign(self, value: Tensor) -> None:
        self._buffers["_value"] = value


class _Placed(Tables, phy.Object):
    """A Sionna object that follows `.to(device)` with all that it holds."""

    @property
    def rdtype(self) -> DType:
        return self.dtype

    @property
    def options(self) -> dict[str, Any]:
        return {"precision": self.precision, "device": self.device}

    def __setattr__(self, name: str, value: Any) -> None:
        is_table = isinstance(value, Tables) and not isinstance(value, _Placed)
        is_table |= type(value) is torch.Tensor and name.startswith("_")
        if isinstance(getattr(type(self), name, None), property):
            object.__setattr__(self, name, value)
        else:
            super().__setattr__(name, value.to(self.device) if is_table else value)

    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> Any:
        """Move to the device that `.to()` asks for, and keep the types.

        Only `precision` sets them: a cast to a real type would drop the phases.
        """
        probe = fn(torch.empty(0, dtype=self.dtype, device=self.device))

        def moved(x: Tensor) -> Tensor:
            return fn(x) if x.dtype == probe.dtype == self.dtype else x.to(probe.device)

        _carry_along(self, str(probe.device), set())
        return super()._apply(moved, recurse)


def _carry_along(value: Any, device: str, seen: set[int]) -> Any:
    """Move what PyTorch leaves behind: the tensors that Sionna's objects hold as attributes."""
    if type(value) in (list, tuple):
        return type(value)(_carry_along(part, device, seen) for part in value)
    if isinstance(value, torch.Tensor):
        return value if isinstance(value, torch.nn.Parameter) else value.to(device)
    is_module = isinstance(value, torch.nn.Module)
    if id(value) in seen or not (is_module or type(value).__module__.startswith("sionna.phy")):
        return value
    seen.add(id(value))
    if isinstance(value, phy.Object):
        _sionna.set_device(value, device)
    for child in value.children() if is_module else ():
        _carry_along(child, device, seen)
    for name, part in vars(value).items():
        vars(value)[name] = _carry_along(part, device, seen)
    return value


class ChannelModel(_Placed, phy.channel.ChannelModel):
    def __init__(self, precision: str | None = None, device: str | None = None) -> None:
        super().__init__(precision=inputs.precision(precision), device=device)


class Layer(Described, Forgiving, _Placed, phy.Block):
    """A Sionna block that takes the arguments of a Keras layer."""

    def __init__(
        self,
        *,
        precision: str | None = None,
        device: str | None = None,
        name: str | None = None,
        trainable: bool = True,
    ) -> None:
        super().__init__(precision=inputs.precision(precision), device=device)
        self.name = name
        self.trainable = trainable
        _sionna.mark_built(self)

    def parameter(self, name: str, values: np.ndarray) -> Tensor:
        start = torch.tensor(values, dtype=self.dtype, device=self.device)
        return torch.nn.Parameter(start, self.trainable)

    def add_loss(self, loss: Tensor) -> None:
        """Ignore a loss that Keras would collect. A PyTorch loop takes its own from the output."""

    @ops.entry_point
    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        # Not the block's own, which would pass Python's floats through single precision.
        kwargs.pop("training", None)
        bound = self._bind(args, kwargs)
        return torch.nn.Module.__call__(self, *bound.args, **bound.kwargs)


class Model(Layer):
    """A layer that opens the `state_dict` of an earlier release."""

    FORMER_PARTS: tuple[str, ...] = ()  # which an older `state_dict` lists, and which are not read

    def _load_from_state_dict(self, state: dict[str, Tensor], prefix: str, *args: Any) -> None:
        former = tuple(f"{prefix}{name}." for name in self.FORMER_PARTS)
        for key in [key for key in state if key.startswith(former)]:
            del state[key]
        super()._load_from_state_dict(state, prefix, *args)

    def save(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise _stack.keras_only("A model's save")
