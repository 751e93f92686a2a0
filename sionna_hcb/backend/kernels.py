"""Complex products written with real numbers, for speed.

On a CPU, XLA does not vectorise complex loops, and small real products are twice as fast as
complex ones. Each function here computes what its name says, and nothing more.
"""

from sionna_hcb.backend import ops
from sionna_hcb.backend.linalg import parts
from sionna_hcb.backend.types import Tensor


def as_reals(a: Tensor) -> Tensor:
    """Return complex vectors [..., n] as [..., 2n], with real and imaginary parts in turn."""
    *lead, size = ops.dims(a)
    return ops.reshape(ops.real_pairs(a), [*lead, 2 * size])


def real_form(b: Tensor) -> Tensor:
    """Return the two rows, [..., 2, 2n], that turn `as_reals(a)` into both parts of Σ a·b."""
    re, im = parts(b)
    for_real_part = as_reals(ops.complex(re, -im))
    for_imaginary_part = as_reals(ops.complex(im, re))
    return ops.stack([for_real_part, for_imaginary_part], -2)


def each_row(x: Tensor, table: Tensor) -> Tensor:
    """Return the product of x [..., n] with each row of a table [*rows, n], as [..., *rows].

    This is no einsum, because in TensorFlow 2.18 a float32 einsum of two matrices can be silently
    wrong.
    """
    *lead, size = ops.dims(x)
    *rows, _ = ops.dims(table)
    flat_x = ops.reshape(x, [-1, size])
    flat_table = ops.reshape(table, [-1, size])
    products = ops.matmul(flat_x, flat_table, transpose_b=True)
    return ops.reshape(products, [*lead, *rows])


def each_link(x: Tensor, tables: Tensor) -> Tensor:
    """Return the product of x [links, ..., n] with each row of its link's table.

    The tables are [links, *rows, n], or [1, *rows, n] if all links share one. The result is
    [links, ..., *rows].
    """
    if tables.shape[0] == 1:
        return each_row(x, tables[0])
    links, *lead, size = ops.dims(x)
    rows = tables.shape[1:-1]
    flat_x = ops.reshape(x, [links, -1, size])
    flat_tables = ops.reshape(tables, [links, -1, size])
    products = ops.matmul(flat_x, flat_tables, transpose_b=True)
    return ops.reshape(products, [links, *lead, *rows])


def beam_gains(response: Tensor, weights: Tensor) -> Tensor:
    """Return Σ response·weights over the antennas, for each beam.

    The response is [..., antennas], the weights are [beams, antennas], and the result is
    [..., beams].
    """
    forms = ops.transpose(real_form(weights), [1, 0, 2])  # [2, beams, 2·antennas]
    both_parts = each_row(as_reals(response), forms)  # [..., 2, beams]
    re, im = ops.unstack(both_parts, axis=-2)
    return ops.complex(re, im)


def rough_norm(x: Tensor, factor: float, num_tries: int) -> Tensor:
    """Return roughly `factor` times the norm of each row. It is not finite if an entry is not.

    A product with vectors that follow no pattern is several times faster than a true norm. It can
    come out as 0 by accident, which more tries make less likely.
    """
    n = ops.cast(ops.arange(1, num_tries * x.shape[-1] + 1), ops.real_dtype(x))
    patternless = ops.complex(factor * ops.sin(n**2), factor * ops.cos(n**2 / 3))
    tries = ops.reshape(patternless, [num_tries, -1])  # [tries, n]
    re, im = parts(each_row(x, tries))
    return ops.sum(ops.abs(re) + ops.abs(im), -1)
