"""The operations of `tf_ops`, which documents them, on PyTorch.

New tensors go to the device of the layer or function that is running: see `entry_point`.
"""

import builtins
import contextlib
import functools
import math
import threading
import typing
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import torch
from sionna.phy import config, dtypes
from torch import Tensor
from torch import dtype as DType

from sionna_hcb import _checks
from sionna_hcb.backend.types import Axis, Decorated, Pick, Size, Spec, State


class _Running(threading.local):
    """The device of the public function or layer that this thread is running."""

    def __init__(self) -> None:
        self.device: Any = None


_running = _Running()


def _device() -> Any:
    return _running.device or config.device


# Types and shapes

int32 = torch.int32
float32 = torch.float32
is_tensor = torch.is_tensor


def cast(x: Any, dtype: DType) -> Tensor:
    return x.to(dtype) if is_tensor(x) else torch.scalar_tensor(x, dtype=dtype, device=_device())


def ensure_shape(x: Tensor, shape: Sequence[int | None]) -> Tensor:
    return x  # whose sizes are always known


def float_types(precision: str) -> tuple[DType, DType]:
    return dtypes[precision]["torch"]["dtype"], dtypes[precision]["torch"]["cdtype"]


def real_dtype(x: Tensor) -> DType:
    return real(x).dtype


def is_integer(x: Tensor) -> bool:
    return not (x.is_floating_point() or x.is_complex() or x.dtype == torch.bool)


def eps(x: Tensor) -> float:
    return torch.finfo(x.dtype).eps


def dims(x: Tensor) -> list[Size]:
    return list(x.shape)


# Making and arranging

zeros_like = torch.zeros_like
ones_like = torch.ones_like
broadcast_to = torch.broadcast_to
tile = torch.tile
reshape = torch.reshape
transpose = torch.permute


def constant(values: Any, dtype: DType = None) -> Tensor:
    if isinstance(values, np.ndarray):
        values = values.copy()  # PyTorch takes no negative strides
    return torch.tensor(values, dtype=dtype, device=_device())


table = constant


def gathered(value: Any) -> Tensor | None:
    if is_tensor(value):
        return value.to(_device())
    if not isinstance(value, list | tuple):
        return None
    parts = [gathered(part) for part in value]
    if builtins.all(part is None for part in parts):
        return None
    return stack([constant(v) if p is None else p for v, p in zip(value, parts, strict=True)])


def zeros(shape: Sequence[Size], dtype: DType = float32) -> Tensor:
    return torch.zeros(shape, dtype=dtype, device=_device())


def arange(*bounds: int) -> Tensor:
    return torch.arange(*bounds, dtype=int32, device=_device())


def eye(size: int, dtype: DType) -> Tensor:
    return torch.eye(size, dtype=dtype, device=_device())


def one_hot(indices: Tensor, size: int, dtype: DType) -> Tensor:
    return (indices[..., None] == arange(size)).to(dtype)


def matrix_transpose(x: Tensor) -> Tensor:
    return x.mT


def stack(parts: Sequence[Tensor], axis: int = 0) -> Tensor:
    return torch.stack(list(parts), axis)


def unstack(x: Tensor, axis: int = 0) -> Sequence[Tensor]:
    return torch.unbind(x, axis)


def concat(parts: Sequence[Tensor], axis: int) -> Tensor:
    return torch.cat(list(parts), axis)


def flip(x: Tensor, axis: int) -> Tensor:
    return torch.flip(x, [axis])


def take(x: Tensor, indices: Tensor | Sequence[Any], axis: int = 0) -> Tensor:
    chosen: Tensor = indices if is_tensor(indices) else constant(indices)
    axis %= x.ndim
    values = torch.index_select(x, axis, chosen.reshape(-1).long())
    return values.reshape([*x.shape[:axis], *chosen.shape, *x.shape[axis + 1 :]])


def take_each(x: Tensor, indices: Tensor, axis: int = 1) -> Tensor:
    if axis == x.ndim - 1:  # where a gather is several times as fast
        places = indices.reshape([len(x), *[1] * (axis - 1), math.prod(indices.shape[1:])]).long()
        values = x.gather(axis, places.expand([*x.shape[:-1], -1]))
        return values.reshape([*x.shape[:-1], *indices.shape[1:]])
    rows = arange(len(x)).reshape([-1] + [1] * (indices.ndim - 1))
    values = x.movedim(axis, 1)[rows, indices]  # [rows, *indices, *the other axes]
    between = range(indices.ndim, indices.ndim + axis - 1)
    return values.movedim(tuple(between), tuple(range(1, axis)))


# Element by element

complex = torch.complex
angle = torch.angle
abs = torch.abs
sign = torch.sgn
floor = torch.floor
square = torch.square
sqrt = torch.sqrt
rsqrt = torch.rsqrt
exp = torch.exp
log = torch.log
log1p = torch.log1p
real = torch.real
sin = torch.sin
cos = torch.cos
is_finite = torch.isfinite
stop_gradient = torch.detach
conj = torch.conj_physical  # the lazy one breaks .numpy()


def imag(x: Tensor) -> Tensor:
    return x.imag if x.is_complex() else zeros_like(x)


scaled = torch.mul
times = torch.mul


def maximum(x: Tensor, other: Any) -> Tensor:
    return torch.clamp(x, min=other)


def minimum(x: Tensor, other: Any) -> Tensor:
    return torch.clamp(x, max=other)


def clip(x: Tensor, low: Any, high: Any) -> Tensor:
    return minimum(maximum(x, low), high)


def where(condition: Any, x: Any, y: Any) -> Tensor:
    return torch.where(cast(condition, torch.bool), x, y)


# Along axes


def sum(x: Tensor, axis: Axis = None, keepdims: bool = False) -> Tensor:
    return x.sum(axis, keepdim=keepdims, dtype=x.dtype)


def mean(x: Tensor, axis: Axis = None, keepdims: bool = False) -> Tensor:
    return x.mean(axis, keepdim=keepdims)


def max(x: Tensor, axis: Axis, keepdims: bool = False) -> Tensor:
    return x.amax(axis, keepdim=keepdims)


all = torch.all
any_of = torch.any


def cumsum(x: Tensor) -> Tensor:
    return torch.cumsum(x, -1)


def softmax(x: Tensor) -> Tensor:
    return torch.softmax(x, -1)


def argmax(x: Tensor) -> Tensor:
    return x.argmax(-1).to(int32)


def argsort(x: Tensor) -> Tensor:
    return torch.argsort(x, stable=True).to(int32)


def max_by_index(values: Tensor, indices: Tensor, size: int) -> Tensor:
    none = values.new_full([len(values), 1 + size], -1)
    return none.scatter_reduce(1, indices.long() + 1, values, "amax")[:, 1:]


def top_k(x: Tensor, count: int) -> Tensor:
    if count == 1:
        return argmax(x)[..., None]
    # Not torch.topk, which breaks ties in no fixed order.
    return torch.argsort(x, dim=-1, descending=True, stable=True)[..., :count].to(int32)


# Linear algebra

einsum = torch.einsum
qr = torch.linalg.qr


def matmul(
    a: Tensor,
    b: Tensor,
    transpose_a: bool = False,
    transpose_b: bool = False,
    adjoint_a: bool = False,
    adjoint_b: bool = False,
) -> Tensor:
    return _turned(a, transpose_a, adjoint_a) @ _turned(b, transpose_b, adjoint_b)


def _turned(x: Tensor, transpose: bool, adjoint: bool) -> Tensor:
    if adjoint:
        return x.mH
    return x.mT if transpose else x


def diag_part(x: Tensor) -> Tensor:
    return torch.diagonal(x, dim1=-2, dim2=-1)


def eigh(x: Tensor) -> tuple[Tensor, Tensor]:
    """Return eigenvalues and eigenvectors, with a gradient that is finite where values repeat.

    They repeat on a channel with too few paths, and PyTorch's own gradient is then NaN. So the
    first-order change of both results is written out, with repeats left alone.
    """
    values, vectors = torch.linalg.eigh(x.detach())
    if not x.requires_grad:
        return values, vectors
    change = vectors.mH @ (x - x.detach()) @ vectors  # zero, but for its gradient
    gaps = values[..., None, :] - values[..., None]
    return values + real(diag_part(change)), vectors + vectors @ (change * gaps / (gaps**2 + 1e-20))


def solve(a: Tensor, b: Tensor) -> Tensor:
    return torch.linalg.solve_ex(a, b).result


def solve_positive(a: Tensor, b: Tensor) -> Tensor:
    return torch.cholesky_solve(b, torch.linalg.cholesky_ex(a).L)


def real_pairs(x: Tensor) -> Tensor:
    return torch.view_as_real(x.resolve_conj())


# Random numbers, from Sionna's generator


def _generator() -> Any:
    """Return Sionna's generator, or None in compiled code, which takes PyTorch's own.

    Sionna's seed sets both.
    """
    if torch.compiler.is_compiling() or str(_device()) == "meta":
        return None
    return config.torch_rng(str(_device()))


def normal(shape: Sequence[Size], dtype: DType) -> Tensor:
    empty = torch.empty(shape, dtype=dtype, device=_device())
    generator = _generator()
    return empty.normal_(generator=generator) if generator else torch.randn_like(empty)


def uniform(shape: Sequence[Size], dtype: DType) -> Tensor:
    empty = torch.empty(shape, dtype=dtype, device=_device())
    generator = _generator()
    return empty.uniform_(generator=generator) if generator else torch.rand_like(empty)


class RepeatableNoise:
    def __init__(self) -> None:
        self._kept: dict[int, Tensor] = {}  # the generator's state, or without one the values

    def block(self, number: int, shape: Sequence[Size], dtype: DType) -> Tensor:
        generator = _generator()
        if number not in self._kept:
            state = generator.get_state() if generator else None
            values = normal(shape, dtype)
            self._kept[number] = values if state is None else state
            return values
        if not generator:
            return self._kept[number]
        again = torch.Generator(_device()).set_state(self._kept[number])
        return torch.empty(shape, dtype=dtype, device=_device()).normal_(generator=again)


@contextlib.contextmanager
def seeded(seed: np.random.SeedSequence) -> Iterator[None]:
    generator = config.torch_rng(config.device)
    before = generator.get_state()
    generator.manual_seed(int(seed.generate_state(1, np.uint64)[0]))
    try:
        yield
    finally:
        generator.set_state(before)


# Loops


def repeat(step: Callable[..., tuple[Any, ...]], count: int, *state: Any) -> tuple[Any, ...]:
    for i in range(count):
        state = step(i, *state)
    return state


def repeat_while(
    goes_on: Callable[..., Tensor], step: Callable[..., tuple[Any, ...]], most: int, *state: Any
) -> tuple[Any, ...]:
    with torch.no_grad():
        for _ in range(most):
            is_wanted = goes_on(*state)
            if _has_value(is_wanted) and not is_wanted:
                break
            state = step(*state)
    return state


def update_rows(is_wanted: Tensor, update: Callable[[Pick, State], State], state: State) -> State:
    if not _has_value(is_wanted):

        def merged(new: Tensor, old: Tensor) -> Tensor:
            return torch.where(is_wanted.reshape([-1] + [1] * (old.ndim - 1)), new, old)

        return _each_tensor(merged, update(lambda x: x, state), state)

    rows = is_wanted.nonzero()[:, 0]
    if len(rows) == 0:
        return state
    if len(rows) == len(is_wanted):
        return update(lambda x: x, state)

    def pick(x: Tensor) -> Tensor:
        return x.index_select(0, rows)

    updated = update(pick, _each_tensor(pick, state))
    return _each_tensor(lambda new, old: old.index_copy(0, rows, new), updated, state)


def _each_tensor(function: Callable[..., Tensor], *records: Any) -> Any:
    """Apply a function to the matching tensors of some named tuples, which may be nested."""
    if is_tensor(records[0]):
        return function(*records)
    fields = [_each_tensor(function, *parts) for parts in zip(*records, strict=True)]
    return type(records[0])(*fields)


def in_parts(
    function: Callable[[Tensor], Sequence[Tensor]], count: int, size: int, specs: Sequence[Spec]
) -> list[Tensor]:
    parts = [function(arange(first, min(first + size, count))) for first in range(0, count, size)]
    empty = [zeros([0, *row], kind) for kind, *row in specs]
    return [concat(column, 0) for column in zip(empty, *parts, strict=True)]


# Between Python and compiled code


def entry_point(function: Decorated) -> Decorated:
    """Run on the device of the first argument: a method's layer, or a function's tensor."""

    @functools.wraps(function)
    def placed(*args: Any, **kwargs: Any) -> Any:
        first = args[0] if args else next(iter(kwargs.values()), None)
        before = _running.device
        if isinstance(first, tuple) and first:
            first = first[0]
        if isinstance(first, torch.Tensor | torch.nn.Module):
            _running.device = first.device
        try:
            return function(*args, **kwargs)
        finally:
            _running.device = before

    return typing.cast(Decorated, placed)


def call_foreign(function: Callable[..., Any], *args: Any) -> Any:
    return function(*args)


def compiled(function: Callable[..., Any], xla: bool = False) -> Callable[..., Any]:
    """Return the function without gradients. On a CPU, torch.compile is not worth its minutes."""

    def run(*args: Any) -> Any:
        try:
            with torch.no_grad():
                return function(*args)
        except RuntimeError as error:
            if "allocate" not in str(error):  # a CPU's error has no class of its own
                raise
            raise MemoryError from error

    return run


def warm_up(calls: Sequence[Callable[[], Any]]) -> None:
    """Do nothing, since nothing is compiled."""


def graph_when_eager(function: Callable[..., Any]) -> Callable[..., Any]:
    return function


def known(x: Tensor) -> np.ndarray | None:
    return x.numpy(force=True) if _has_value(x) else None


def is_stale(x: Tensor) -> bool:
    return False


def as_size(count: Size) -> Size:
    return count


def observe(value: Tensor, observer: Callable[[np.ndarray], None]) -> bool:
    if _has_value(value):
        observer(value.numpy(force=True))
    return _has_value(value)


def through_numpy(
    function: Callable[..., dict[str, np.ndarray]],
    tensors: Sequence[Tensor],
    example: Callable[[], dict[str, np.ndarray]],
) -> dict[str, Tensor]:
    def call() -> dict[str, Tensor]:
        results = function(*(x.numpy(force=True) for x in tensors))
        return {key: constant(x) for key, x in results.items()}

    return torch.compiler.disable(call)() if torch.compiler.is_compiling() else call()


def require(name: str, value: Tensor, valid: Callable[[Tensor], Tensor], remedy: str) -> Tensor:
    """Refuse invalid values, and return the mask. Compiled code drops the check, as XLA does."""
    mask = valid(value)
    if _has_value(value) and not mask.all():
        raise _checks.refuse(name, value[~mask].numpy(force=True).flat[0], remedy)
    return mask


def _has_value(x: Tensor) -> bool:
    return not (torch.compiler.is_compiling() or x.is_meta)
