"""Checks on the tensors that a layer is called with.

Types and shapes are checked while a graph is traced, and values as far as `ops.require` can.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from sionna.phy import config

from sionna_hcb import _checks
from sionna_hcb.backend import ops
from sionna_hcb.backend.types import DType, Size, Tensor, TensorLike


def precision(value: str | None) -> str:
    """Return "single" or "double": the given precision, or else that of Sionna's `config`."""
    return _checks.choice("precision", value or config.precision, ("single", "double"))


def precision_of(x: Tensor) -> str:
    return "single" if ops.real_dtype(x) == ops.float32 else "double"


def count(name: str, value: Size | None) -> Size:
    """Check that a size is positive, and return it as an int if it is known while tracing."""
    known = ops.known(value) if ops.is_tensor(value) else value
    if known is None and value is not None:  # only the running graph will know it
        return value
    return _checks.integer(name, known)


def as_tensors(name: str, value: Any) -> Tensor:
    """Convert a number, a list or an array to a tensor, with none of its precision lost.

    A layer's arguments all pass through here, so None stays None, and a named tuple stays one,
    with each of its fields converted.
    """
    if value is None or hasattr(value, "_keras_history"):  # a placeholder of a functional model
        return value
    if hasattr(value, "_fields"):
        return type(value)(*[as_tensors(name, part) for part in value])
    if _checks.is_traced_pair(value):
        value = _checks.on_host(value)
    if isinstance(value, float):
        return ops.constant(value, ops.float_types("double")[0])
    try:
        tensor = ops.gathered(value)
        if tensor is not None:
            return tensor
        array = np.asarray(value)
    except (TypeError, ValueError):
        array = np.array(None)  # which is refused below
    if type(value) is not int and array.dtype.kind not in "biufc":
        raise _checks.refuse(name, value, "give a tensor, an array or a list of numbers")
    return ops.constant(array)


def is_finite(x: Tensor) -> Tensor:
    """Return where both the real and the imaginary part are finite."""
    return ops.is_finite(ops.real(x)) & ops.is_finite(ops.imag(x))


def require_finite(name: str, x: Tensor) -> Tensor:
    """Refuse NaN and infinity, and return the mask of the finite entries."""
    return ops.require(name, x, is_finite, "give finite numbers, with no NaN or infinity")


def finite(name: str, x: TensorLike, dtype: DType) -> Tensor:
    """Return `x` as a tensor of this type, and refuse NaN and infinity.

    Where a compiler drops the check, a NaN flows on to the output.
    """
    x = ops.cast(as_tensors(name, x), dtype)
    require_finite(name, x)
    return x


def require_index(name: str, x: Tensor, low: int, count: int, what: str) -> Tensor:
    """Refuse indices outside `low` to `count - 1`, and return the mask of the valid ones."""
    remedy = f"give indices into {what}, {low} to {count - 1}"
    return ops.require(name, x, lambda i: (i >= low) & (i < count), remedy)


def nan_unless(valid: Tensor, x: Tensor) -> Tensor:
    """Return `x` with NaN where it is not valid, so that bad input cannot pass for a result."""
    return ops.where(valid, x, ops.constant(math.nan, x.dtype))


def noise_level(name: str, no: TensorLike, batch_size: Size | None, dtype: DType) -> Tensor:
    """Check a noise variance, and return it with the shape [1] or [batch].

    Where a compiler drops the check, a bad value becomes NaN.
    """
    no = as_tensors(name, no)
    if no.dtype.is_complex:
        raise _checks.refuse(f"{name}.dtype", dtype_name(no), "give a real variance")
    first, *others = shape(no) or (1,)
    fits = not isinstance(batch_size, int) or first in (1, None, batch_size)
    if not fits or any(size != 1 for size in others):
        raise refuse_shape(name, no, "give one value, or one for each example")
    remedy = "give a finite variance ≥ 0; for an SNR in dB, give 10**(-snr_db / 10)"
    valid = ops.require(name, no, lambda n: (n >= 0) & ops.is_finite(ops.cast(n, dtype)), remedy)
    return ops.reshape(nan_unless(valid, ops.cast(no, dtype)), [-1])


def shape(x: Tensor) -> tuple[int | None, ...]:
    """Return the static shape, which has None for a size that a graph does not know."""
    return tuple(x.shape)


def compatible(found: Sequence[int | None], wanted: Sequence[int | None]) -> bool:
    """Return whether two static shapes can be the same."""
    pairs = zip(found, wanted, strict=False)
    return len(found) == len(wanted) and all(a is None or b is None or a == b for a, b in pairs)


def refuse_shape(name: str, x: Tensor, remedy: str) -> ValueError:
    """Return the error to raise for a tensor of the wrong shape."""
    return _checks.refuse(f"{name}.shape", shape(x), remedy)


def dtype_name(x: Tensor) -> str:
    """Return the name of a tensor's type, such as "complex64", on either framework."""
    return str(getattr(x.dtype, "name", x.dtype)).removeprefix("torch.")
