"""The operations of this package on TensorFlow. Their meaning is documented here.

An operation without a docstring does what NumPy's of the same name does.
"""

import contextlib
import functools
import os
import typing
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeGuard

import numpy as np
import tensorflow as tf
from sionna.phy import config, dtypes

from sionna_hcb import _checks
from sionna_hcb.backend.types import Decorated, DType, Operation, Pick, Size, Spec, State, Tensor

# Types and shapes

int32: DType = tf.int32
float32: DType = tf.float32
is_tensor: Callable[[object], TypeGuard[Tensor]] = tf.is_tensor
cast: Operation = tf.cast
ensure_shape: Operation = tf.ensure_shape


def float_types(precision: str) -> tuple[DType, DType]:
    """Return the real and the complex type of a precision."""
    return dtypes[precision]["tf"]["rdtype"], dtypes[precision]["tf"]["cdtype"]


def real_dtype(x: Tensor) -> DType:
    return tf.as_dtype(x.dtype).real_dtype


def is_integer(x: Tensor) -> bool:
    return bool(tf.as_dtype(x.dtype).is_integer)


def eps(x: Tensor) -> float:
    """Return the relative rounding error of a tensor's type."""
    return float(np.finfo(tf.as_dtype(x.dtype).as_numpy_dtype).eps)


def dims(x: Tensor) -> list[Size]:
    """Return the shape, with a tensor for each size that a graph does not know."""
    return [tf.shape(x)[axis] if size is None else size for axis, size in enumerate(x.shape)]


# Making and arranging

constant: Operation = tf.constant
zeros: Operation = tf.zeros
zeros_like: Operation = tf.zeros_like
ones_like: Operation = tf.ones_like
arange: Operation = tf.range
tile: Operation = tf.tile
broadcast_to: Operation = tf.broadcast_to
reshape: Operation = tf.reshape
transpose: Operation = tf.transpose
matrix_transpose: Operation = tf.linalg.matrix_transpose
stack: Operation = tf.stack
unstack: Callable[..., list[Tensor]] = tf.unstack
concat: Operation = tf.concat


def table(values: np.ndarray, dtype: DType) -> Tensor:
    """Return a constant for a layer to keep. It outlives the graph in which it is made."""
    with tf.init_scope():
        return tf.constant(values, dtype)


def gathered(value: Any) -> Tensor | None:
    """Return a variable, or nested lists that hold tensors, as one tensor, and else None."""
    return tf.convert_to_tensor(value) if any(map(is_tensor, tf.nest.flatten(value))) else None


def eye(size: int, dtype: DType) -> Tensor:
    return tf.eye(size, dtype=dtype)


def one_hot(indices: Tensor, size: int, dtype: DType) -> Tensor:
    return tf.one_hot(indices, size, dtype=dtype)


def flip(x: Tensor, axis: int) -> Tensor:
    return tf.reverse(x, [axis])


def take(x: Tensor, indices: Tensor | Sequence[Any], axis: int = 0) -> Tensor:
    return tf.gather(x, indices, axis=axis)


def take_each(x: Tensor, indices: Tensor, axis: int = 1) -> Tensor:
    """Take entries along an axis, with other indices for each entry of the first axis."""
    return tf.gather(x, indices, axis=axis, batch_dims=1)


# Element by element

complex: Operation = tf.complex
real: Operation = tf.math.real
imag: Operation = tf.math.imag
conj: Operation = tf.math.conj
angle: Operation = tf.math.angle
abs: Operation = tf.abs
sign: Operation = tf.sign
floor: Operation = tf.floor
square: Operation = tf.square
sqrt: Operation = tf.sqrt
rsqrt: Operation = tf.math.rsqrt
exp: Operation = tf.exp
log: Operation = tf.math.log
log1p: Operation = tf.math.log1p
sin: Operation = tf.sin
cos: Operation = tf.cos
maximum: Operation = tf.maximum
minimum: Operation = tf.minimum
clip: Operation = tf.clip_by_value
where: Operation = tf.where
is_finite: Operation = tf.math.is_finite
stop_gradient: Operation = tf.stop_gradient


def scaled(x: Tensor, factor: Tensor | float) -> Tensor:
    """Multiply complex `x` by a real factor."""
    return complex(real(x) * factor, imag(x) * factor)


def times(a: Tensor, b: Tensor) -> Tensor:
    """Return a·b, computed with real numbers: on a CPU, XLA does not vectorise complex loops."""
    a_re = real(a)
    a_im = imag(a)
    b_re = real(b)
    b_im = imag(b)
    return complex(a_re * b_re - a_im * b_im, a_re * b_im + a_im * b_re)


# Along axes

sum: Operation = tf.reduce_sum
mean: Operation = tf.reduce_mean
max: Operation = tf.reduce_max
all: Operation = tf.reduce_all
any_of: Operation = tf.reduce_any
softmax: Operation = tf.nn.softmax


def cumsum(x: Tensor) -> Tensor:
    """Return the running sums along the last axis."""
    return tf.cumsum(x, -1)


def argmax(x: Tensor) -> Tensor:
    """Return the int32 index of the largest value on the last axis."""
    return tf.argmax(x, -1, tf.int32)


def argsort(x: Tensor) -> Tensor:
    """Return the int32 indices that put the last axis in rising order."""
    return tf.argsort(x)


def max_by_index(values: Tensor, indices: Tensor, size: int) -> Tensor:
    """Return each row's largest value at each index from 0 to `size - 1`, as [rows, size].

    The values are at least 0. An index that does not occur gets -1, and the index -1 is ignored.
    """
    rows = dims(values)[0]
    places = tf.where(indices < 0, -1, indices + size * tf.range(rows)[:, None])
    largest = tf.math.unsorted_segment_max(values, places, rows * size)
    return tf.reshape(tf.maximum(largest, -1), [rows, size])


def top_k(x: Tensor, count: int) -> Tensor:
    """Return the int32 indices of the largest values on the last axis, equals in their order."""
    return argmax(x)[..., None] if count == 1 else tf.math.top_k(x, count).indices


# Linear algebra. Under XLA there is no complex svd, inv, solve or slogdet.

matmul: Operation = tf.matmul
einsum: Operation = tf.einsum
diag_part: Operation = tf.linalg.diag_part
qr: Callable[[Tensor], tuple[Tensor, Tensor]] = tf.linalg.qr


def eigh(x: Tensor) -> tuple[Tensor, Tensor]:
    """Return the real eigenvalues, in rising order, and the eigenvectors of Hermitian matrices."""
    values, vectors = tf.linalg.eigh(x)
    return real(values), vectors


def solve(a: Tensor, b: Tensor) -> Tensor:
    """Return a⁻¹·b for real matrices a that are not singular."""
    return tf.linalg.solve(a, b)


def solve_positive(a: Tensor, b: Tensor) -> Tensor:
    """Return a⁻¹·b for positive definite matrices a."""
    return tf.linalg.cholesky_solve(tf.linalg.cholesky(a), b)


def real_pairs(x: Tensor) -> Tensor:
    """Return the real and the imaginary part on a new last axis. Only XLA needs a copy."""
    return tf.stack([real(x), imag(x)], -1) if _under_xla() else _pairs_in_place(x)


@tf.custom_gradient
def _pairs_in_place(x: Tensor) -> tuple[Tensor, Callable[[Tensor], Tensor]]:
    pairs = tf.stop_gradient(tf.bitcast(x, real_dtype(x)))
    return pairs, lambda slope: tf.complex(*tf.unstack(slope, axis=-1))


# Random numbers, from Sionna's generator


def normal(shape: Sequence[Size], dtype: DType) -> Tensor:
    return config.tf_rng.normal(shape, dtype=dtype)


def uniform(shape: Sequence[Size], dtype: DType) -> Tensor:
    """Draw values from [0, 1)."""
    return config.tf_rng.uniform(shape, dtype=dtype)


class RepeatableNoise:
    """Numbered blocks of standard normal values. A block is the same whenever it is read."""

    def __init__(self) -> None:
        self._key = config.tf_rng.uniform_full_int([1], tf.uint64)

    def block(self, number: Size, shape: Sequence[Size], dtype: DType) -> Tensor:
        # The raw operation, because XLA makes stateless_normal five times slower.
        return tf.raw_ops.StatelessRandomNormalV2(
            shape=shape,
            key=self._key,
            counter=tf.cast(tf.stack([0, number]), tf.uint64),
            alg=tf.random.Algorithm.PHILOX.value,
            dtype=dtype,
        )


@contextlib.contextmanager
def seeded(seed: np.random.SeedSequence) -> Iterator[None]:
    """Draw from this seed for a while, and leave the generator as it was."""
    state = config.tf_rng.state
    before = state.read_value()
    # The whole state is set: Sionna's seeds n and n + 1 give overlapping sequences.
    state.assign(seed.generate_state(3, np.uint64).view(np.int64), read_value=False)
    try:
        yield
    finally:
        state.assign(before, read_value=False)


# Loops


def repeat(step: Callable[..., tuple[Any, ...]], count: Size, *state: Any) -> tuple[Any, ...]:
    """Run `state = step(i, *state)` for each i below `count`, and return the state.

    A graph holds one copy of the step, and runs one at a time.
    """
    _, *results = tf.while_loop(
        lambda i, *_: i < count,
        lambda i, *values: (i + 1, *step(i, *values)),
        (0, *state),
        parallel_iterations=1,
        maximum_iterations=count,  # which XLA needs for a gradient
    )
    return tuple(results)


def repeat_while(
    goes_on: Callable[..., Tensor], step: Callable[..., tuple[Any, ...]], most: int, *state: Any
) -> tuple[Any, ...]:
    """Run `state = step(*state)` while `goes_on(*state)`, up to `most` times, with no gradient.

    A further step must change nothing, since PyTorch's compiler always makes the `most`.
    """
    state = tf.nest.map_structure(tf.stop_gradient, state)
    state = tf.while_loop(goes_on, step, state, parallel_iterations=1, maximum_iterations=most)
    return tuple(tf.nest.map_structure(tf.stop_gradient, state))


def update_rows(is_wanted: Tensor, update: Callable[[Pick, State], State], state: State) -> State:
    """Return the state with the wanted rows updated, and spend no time on the other rows.

    `update(pick, rows)` gets those rows of every tensor of the state, and a function that picks
    the same rows from any other tensor. A compiler needs fixed shapes, so there it gets all rows,
    and its results for those not wanted are dropped.
    """

    def of_all_rows() -> State:
        def merged(new: Tensor, old: Tensor) -> Tensor:
            return tf.where(tf.reshape(is_wanted, [-1] + [1] * (old.ndim - 1)), new, old)

        return tf.nest.map_structure(merged, update(lambda x: x, state), state)

    def of_wanted_rows() -> State:
        rows = tf.where(is_wanted)  # [wanted, 1]

        def pick(x: Tensor) -> Tensor:
            return tf.gather(x, rows[:, 0])

        def merged(new: Tensor, old: Tensor) -> Tensor:
            return tf.tensor_scatter_nd_update(old, rows, new) if old.shape[-1] != 0 else old

        updated = update(pick, tf.nest.map_structure(pick, state))
        return tf.nest.map_structure(merged, updated, state)

    compute = of_all_rows if _under_xla() else of_wanted_rows
    return tf.cond(tf.reduce_any(is_wanted), compute, lambda: state)


def in_parts(
    function: Callable[[Tensor], Sequence[Tensor]], count: Size, size: int, specs: Sequence[Spec]
) -> list[Tensor]:
    """Compute `count` rows in parts of `size`, to bound the memory, and join them.

    `function(indices)` returns some tensors with one row for each index. `specs` gives each
    tensor's type and the shape of its rows.
    """
    if isinstance(count, int) and 0 < count <= size:
        return list(function(tf.range(count)))
    if not isinstance(count, int):  # a small batch is not filled up
        size = tf.clip_by_value(count, 1, size)

    def fill_part(i: Tensor, *results: Tensor) -> tuple[Tensor, ...]:
        indices = tf.minimum(i * size + tf.range(size), count - 1)  # the last part is filled up
        pairs = zip(results, function(indices), strict=True)
        return tuple(tf.tensor_scatter_nd_update(old, [[i]], new[None]) for old, new in pairs)

    num_parts = (count + size - 1) // size
    empty = [tf.zeros([num_parts, size, *row], dtype) for dtype, *row in specs]
    results = repeat(fill_part, num_parts, *empty)
    joined = []
    for result, spec in zip(results, specs, strict=True):
        _, *row = spec
        joined.append(tf.reshape(result, [num_parts * size, *row])[:count])
    return joined


# Between Python and compiled code

_MAX_COMPILERS = 3  # at once; each call also holds its own working memory


def entry_point(function: Decorated) -> Decorated:
    """Mark a public function. The code here needs no AutoGraph, which would only slow tracing."""
    return typing.cast(Decorated, tf.autograph.experimental.do_not_convert(function))


def call_foreign(function: Callable[..., Any], *args: Any) -> Any:
    """Call code that is not ours, and that may branch on tensors as Sionna's UMi does."""
    if tf.executing_eagerly():
        return function(*args)
    context = tf.__internal__.autograph.control_status_ctx()
    enabled = type(context)(type(context.status).ENABLED)
    return tf.__internal__.autograph.tf_convert(lambda *given: function(*given), enabled)(*args)


def compiled(function: Callable[..., Any], xla: bool = False) -> Callable[..., Any]:
    """Return the form of a function that runs many times fastest, where no gradient is needed."""
    # TensorFlow counts traces by source line, and would take a new function for a retrace.
    graph = tf.function(functools.partial(function), jit_compile=xla, autograph=False)

    @functools.wraps(graph, updated=())
    def run(*args: Any) -> Any:
        try:
            return graph(*args)
        except tf.errors.ResourceExhaustedError as error:
            raise MemoryError from error

    return run


def warm_up(calls: Sequence[Callable[[], Any]]) -> None:
    """Make these first calls of compiled functions side by side, since compiling takes one core.

    They draw random numbers in no fixed order, so their results are dropped.
    """
    with ThreadPoolExecutor(min(_MAX_COMPILERS, os.cpu_count() or 1)) as pool:
        for call in [pool.submit(call) for call in calls]:
            call.result()


def graph_when_eager(function: Callable[..., Any]) -> Callable[..., Any]:
    """Return a function that runs as a graph even in eager mode, for a loop of many small steps.

    One graph serves every size of the first axis.
    """
    graphs: dict[str, Any] = {}

    def run(*args: Any) -> Any:
        if not tf.executing_eagerly():
            return function(*args)
        specs = tf.nest.map_structure(_with_any_first_size, args)
        key = repr(specs)
        if key not in graphs:
            graphs[key] = tf.function(functools.partial(function), specs, autograph=False)
        return graphs[key](*args)

    return run


def _with_any_first_size(x: Tensor) -> tf.TensorSpec:
    shape = [None, *x.shape[1:]] if x.ndim else []
    return tf.TensorSpec(shape, x.dtype)


def known(x: Tensor) -> np.ndarray | None:
    """Return a tensor's value if Python can see it now, and else None."""
    return tf.get_static_value(x)


def is_stale(x: Tensor) -> bool:
    """Return whether `x` belongs to a graph that has been left."""
    return tf.executing_eagerly() and getattr(x, "graph", None) is not None


def as_size(count: Size) -> Size:
    """Return a size in the form in which a layer is called with it."""
    return tf.cast(count, tf.int32)


def observe(value: Tensor, observer: Callable[[np.ndarray], None]) -> bool:
    """Show `value` to Python whenever it is computed. Returns False if that cannot be done."""
    if _under_xla():
        return False
    if tf.executing_eagerly():
        observer(value.numpy())
    else:
        tf.numpy_function(observer, [tf.stop_gradient(value)], [])
    return True


def through_numpy(
    function: Callable[..., dict[str, np.ndarray]],
    tensors: Sequence[Tensor],
    example: Callable[[], dict[str, np.ndarray]],
) -> dict[str, Tensor]:
    """Call a function of arrays, with no gradient.

    A graph must know the results' types and shapes beforehand. It takes them, but for their first
    axis, from an example.
    """
    if tf.executing_eagerly():
        return {key: tf.constant(x) for key, x in function(*(x.numpy() for x in tensors)).items()}
    if _under_xla():
        raise _checks.refuse("jit_compile", True, "XLA cannot call NumPy; use a plain tf.function")
    with tf.init_scope():
        expected = example()

    def in_order(*arrays: np.ndarray) -> list[np.ndarray]:
        results = function(*arrays)
        got = {key: x.shape[1:] for key, x in results.items()}
        traced = {key: x.shape[1:] for key, x in expected.items()}
        if got != traced:
            raise ValueError(f"a graph was traced for results {traced}, but got {got}")
        return [results[key] for key in expected]

    types = [tf.as_dtype(x.dtype) for x in expected.values()]
    results = tf.numpy_function(in_order, [tf.stop_gradient(x) for x in tensors], types)
    return {
        key: tf.ensure_shape(result, [None, *expected[key].shape[1:]])
        for key, result in zip(expected, results, strict=True)
    }


def require(name: str, value: Tensor, valid: Callable[[Tensor], Tensor], remedy: str) -> Tensor:
    """Refuse `value` unless `valid(value)` holds everywhere, and return that mask.

    XLA drops the check. The mask then lets a layer mark its output for every bad example.
    """
    mask = valid(value)
    seen = value if tf.executing_eagerly() else known(value)
    if seen is not None:
        with tf.init_scope():
            good = np.asarray(mask if seen is value else valid(tf.constant(seen)))
        if not good.all():
            raise _checks.refuse(name, np.asarray(seen)[~good].flat[0], remedy)
    elif not _under_xla():
        # The raw operation, because TensorFlow 2.18 logs warnings about the usual one's branches.
        shown = tf.boolean_mask(tf.reshape(value, [-1]), ~tf.reshape(mask, [-1]))[:1]
        check = tf.raw_ops.Assert(condition=tf.size(shown) == 0, data=[f"{name}=", shown, remedy])
        with tf.control_dependencies([check]):
            return tf.identity(mask)
    return mask


def _under_xla() -> bool:
    return tf.__internal__.get_enclosing_xla_context() is not None
