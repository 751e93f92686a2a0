"""Names for what the functions on tensors take and give, whatever the framework."""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias, TypeVar

import numpy as np

from sionna_hcb.backend.tensor import DType as DType
from sionna_hcb.backend.tensor import Tensor as Tensor

# A tensor, an array, a number, or nested lists of those.
TensorLike: TypeAlias = Tensor | np.ndarray | np.number | complex | Sequence["TensorLike"]

# The length of an axis: an int, or a scalar tensor where a graph does not know it.
Size: TypeAlias = int | Tensor

# The axes to reduce over. None stands for all.
Axis: TypeAlias = int | Sequence[int] | None

# The element type of a tensor, and then its sizes without the first.
Spec: TypeAlias = tuple[DType, *tuple[Size, ...]]

# An operation that is taken from the framework as it is.
Operation: TypeAlias = Callable[..., Tensor]

# What a decorator takes and returns, so that it hides no signature.
Decorated = TypeVar("Decorated", bound=Callable[..., Any])

# A tensor, or a record of them that may hold further records. Its type passes through a function.
State = TypeVar("State")

# A function that selects some rows of a tensor.
Pick: TypeAlias = Callable[[Tensor], Tensor]
