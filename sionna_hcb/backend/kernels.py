"""Complex products written with real numbers, for speed.

On a CPU, XLA does not vectorise complex loops, and small real products are twice as fast as
complex ones. Each function here computes what its name says, and nothing more.
"""

from sionna_hcb.backend import ops
from sionna_hcb.backend.linalg import parts
from sionna_hcb.backend.types import Tensor


def as_reals(a: Tensor) -> Tensor:
    """[..., 2n]: real and imaginary parts in turn."""
    *lead, size = ops.dims(a)
    return ops.reshape(ops.real_pairs(a), [*lead, 2 * size])


def real_form(b: Tensor) -> Tensor:
    """[..., 2, 2n]: the rows that turn `as_reals(a)` into both parts of Σ a·b."""
    re, im = parts(b)
    return ops.stack([as_reals(ops.complex(re, -im)), as_reals(ops.complex(im, re))], -2)


def each_row(x: Tensor, table: Tensor) -> Tensor:
    """[..., *table.shape[:-1]]: the product of the last axis of x with each row of a table.

    Not an einsum: in TensorFlow 2.18, a float32 einsum of two matrices can be silently wrong.
    """
    *lead, size = ops.dims(x)
    rows, columns = ops.reshape(x, [-1, size]), ops.reshape(table, [-1, size])
    return ops.reshape(ops.matmul(rows, columns, transpose_b=True), [*lead, *ops.dims(table)[:-1]])


def each_link(x: Tensor, tables: Tensor) -> Tensor:
    """`each_row` for x [links, ..., n], with a table [1 or links, ..., n] for all or for each."""
    if tables.shape[0] == 1:
        return each_row(x, tables[0])
    (links, *lead, size) = ops.dims(x)
    rows = tables.shape[1:-1]
    x = ops.reshape(x, [links, -1, size])
    tables = ops.reshape(tables, [links, -1, size])
    return ops.reshape(ops.matmul(x, tables, transpose_b=True), [links, *lead, *rows])


def beam_gains(response: Tensor, weights: Tensor) -> Tensor:
    """Σ response·weights for each row of the table `weights`, on a new last axis."""
    forms = ops.transpose(real_form(weights), [1, 0, 2])  # [2, beams, 2·antennas]
    return ops.complex(*ops.unstack(each_row(as_reals(response), forms), axis=-2))


def rough_norm(x: Tensor, factor: float, num_tries: int) -> Tensor:
    """`factor` times the magnitude of each row, roughly. It is not finite if an entry is not.

    A product with vectors that follow no pattern is several times faster than a true norm. It can
    come out as 0 by accident, which more tries make less likely.
    """
    n = ops.cast(ops.arange(1, num_tries * x.shape[-1] + 1), ops.real_dtype(x))
    tries = ops.reshape(
        ops.complex(factor * ops.sin(n**2), factor * ops.cos(n**2 / 3)), [num_tries, -1]
    )
    re, im = parts(each_row(x, tries))
    return ops.sum(ops.abs(re) + ops.abs(im), -1)
