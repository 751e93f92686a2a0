"""Names for what the functions on tensors take and give, whatever the framework."""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias, TypeVar

Tensor: TypeAlias = Any  # a tf.Tensor or a torch.Tensor
TensorLike: TypeAlias = Any  # a tensor, an array, a list of numbers or a number
DType: TypeAlias = Any
Size: TypeAlias = Any  # an int, or a tensor where a graph does not know it
Axis: TypeAlias = int | Sequence[int] | None
Spec: TypeAlias = tuple[Any, ...]  # the type of a tensor, and then the sizes of each of its rows

# What a decorator takes and returns, so that it hides no signature.
Decorated = TypeVar("Decorated", bound=Callable[..., Any])
