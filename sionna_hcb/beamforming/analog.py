"""Phase shifters F_RF for which F_RF·F_BB can come near to given matrices, at one end.

Each method takes a `target` [batch, subcarriers, num_ant, num_streams] with orthonormal columns,
and returns F_RF, [batch, num_ant, num_rf_chains].
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from sionna_hcb.backend import ops
from sionna_hcb.backend.linalg import adjoint, phasor, power, root, scaled, whitener
from sionna_hcb.backend.types import Tensor
from sionna_hcb.beamforming.digital import singular_vectors
from sionna_hcb.beamforming.quantizer import rounded

NUM_ITERATIONS = 20  # with continuous phases
NUM_SETTLING = 6  # after each column has moved onto the lattice
FINE_BITS = 5
GOLDEN = (1 + 5**0.5) / 2  # an irrational rate makes a chirp follow no pattern of the array
NUM_TURNS = 8  # of a whole column within one step of the lattice, that are tried before rounding


class Shifters(NamedTuple):
    """The hardware of one end. Each of its sub-arrays has an equal share of the chains."""

    num_rf_chains: int
    num_bits: int | None
    sub_connected: bool
    num_subarrays: int = 1

    @property
    def num_blocks(self) -> int:
        """The groups of consecutive antennas that have chains of their own."""
        return self.num_rf_chains if self.sub_connected else self.num_subarrays

    def nearest(self, x: Tensor) -> Tensor:
        return phasor(rounded(ops.angle(x), self.num_bits))

    def connections(self, like: Tensor) -> Tensor:
        """[num_ant, num_rf_chains], 1 where a chain reaches an antenna of `like`."""
        size = like.shape[-2]
        block_of_antenna = ops.arange(size) * self.num_blocks // size
        block_of_chain = ops.arange(self.num_rf_chains) * self.num_blocks // self.num_rf_chains
        return ops.cast(block_of_antenna[:, None] == block_of_chain, ops.real_dtype(like))

    @property
    def of_one_subarray(self) -> "Shifters":
        if self.sub_connected:
            return self
        return Shifters(self.num_rf_chains // self.num_subarrays, self.num_bits, False)


def by_subarray(
    design: Callable[[Tensor, Shifters], Sequence[Tensor]], target: Tensor, shifters: Shifters
) -> list[Tensor]:
    """Design each sub-array for its own rows of the target, and join the results.

    The error of the whole is the sum of the sub-arrays' errors, so nothing is lost that way.
    `design` returns tables [batch, rows, chains], which are joined along a diagonal.
    """
    count = shifters.num_subarrays
    if count == 1 or shifters.sub_connected:
        return list(design(target, shifters))
    _, subcarriers, size, streams = ops.dims(target)
    split = ops.reshape(target, [-1, subcarriers, count, size // count, streams])
    split = ops.transpose(split, [0, 2, 1, 3, 4])
    split = ops.reshape(split, [-1, subcarriers, size // count, streams])
    joined = []
    for table in design(split, shifters.of_one_subarray):
        rows, chains = table.shape[1:]
        table = ops.reshape(table, [-1, count, rows, 1, chains])
        blocks = table * ops.eye(count, table.dtype)[:, None, :, None]
        joined.append(ops.reshape(blocks, [-1, count * rows, count * chains]))
    return joined


def fitted(
    target: Tensor, shifters: Shifters, fit: Callable[[Tensor, Shifters], Tensor] | None = None
) -> Tensor:
    """Return F_RF by this method, by default `column_updates`, with no column that repeats."""

    def design(rows: Tensor, own: Shifters) -> list[Tensor]:
        return [without_repeats((fit or column_updates)(rows, own), rows, own)]

    return by_subarray(design, target, shifters)[0]


def column_updates(target: Tensor, shifters: Shifters) -> Tensor:
    """The second step of Chen, Qi and Li for a matrix, with the rounding inside the loop.

    Fit F_BB by least squares, then give each column in turn the phases of its best fit to what the
    others leave. Columns move onto the lattice one after another, so that those still free can
    make up for the error.
    """
    wide = _side_by_side(target)
    chains = shifters.num_rf_chains
    mask = shifters.connections(wide)

    def sweep(f_rf: Tensor, num_rounded: Tensor | None) -> Tensor:
        f_bb = least_squares(f_rf, wide)
        wanted = ops.matmul(wide, f_bb, adjoint_b=True)
        gram = ops.matmul(f_bb, f_bb, adjoint_b=True)
        residual = wanted - f_rf @ gram
        columns = list(ops.unstack(f_rf, axis=-1))
        for k, old in enumerate(columns):
            fit = residual[..., k] + old * gram[:, k, k, None]
            new = _unit_modulus(fit)
            if num_rounded is not None:
                new = ops.where(k < num_rounded, shifters.nearest(fit), new)
            columns[k] = scaled(new, mask[:, k])
            residual = residual - (columns[k] - old)[..., None] * gram[:, None, k]
        return ops.stack(columns, -1)

    start = scaled(_start(wide, shifters), mask)
    (f_rf,) = ops.repeat(lambda _, f_rf: (sweep(f_rf, None),), NUM_ITERATIONS, start)
    if shifters.num_bits is None:
        return f_rf

    def round_column(k: Tensor, f_rf: Tensor) -> tuple[Tensor, ...]:
        column = ops.take(f_rf, ops.cast(k, ops.int32), axis=2)
        f_rf = ops.where(ops.arange(chains) == k, best_turn(column, shifters)[..., None], f_rf)
        return ops.repeat(lambda _, f_rf: (sweep(f_rf, k + 1),), NUM_SETTLING, f_rf)

    return ops.repeat(round_column, chains, f_rf)[0]


def rounded_afterwards(target: Tensor, shifters: Shifters) -> Tensor:
    """`column_updates` with continuous phases, which are then rounded."""
    f_rf = column_updates(target, shifters._replace(num_bits=None))
    return scaled(shifters.nearest(f_rf), shifters.connections(f_rf))


def pe_altmin(target: Tensor, shifters: Shifters) -> Tensor:
    """Yu, Shen, Zhang and Letaief (arXiv:1601.07340): a semi-unitary F_BB, then all phases."""
    mask = shifters.connections(target)

    def step(_: Tensor, f_rf: Tensor) -> tuple[Tensor]:
        match = ops.matmul(f_rf[:, None], target, adjoint_a=True)
        white, unitary = whitener(match)
        f_bb = match @ white @ adjoint(unitary)
        return (scaled(_unit_modulus(ops.sum(target @ adjoint(f_bb), 1)), mask),)

    start = scaled(_start(_side_by_side(target), shifters), mask)
    (f_rf,) = ops.repeat(step, 2 * NUM_ITERATIONS, start)
    return scaled(shifters.nearest(f_rf), mask)


def without_repeats(f_rf: Tensor, target: Tensor, shifters: Shifters) -> Tensor:
    """Give a column that adds nothing to the others the phases of what they leave of the target.

    On a coarse lattice, or for a target with zeros, two columns can become the same, and a stream
    is lost. The new column has a part along that residual, to which the others are orthogonal.
    """
    if shifters.sub_connected:
        return f_rf
    wide = _side_by_side(target)

    def mend(k: Tensor, f_rf: Tensor) -> tuple[Tensor]:
        is_own = ops.arange(shifters.num_rf_chains) == k
        others = ops.where(is_own, ops.zeros_like(f_rf), f_rf)
        both = ops.concat([ops.sum(f_rf - others, -1, keepdims=True), wide], -1)
        left = both - others @ least_squares(others, both)
        sizes = ops.sum(power(left), -2)
        wanted = ops.take_each(left[..., 1:], ops.argmax(sizes[:, 1:]), axis=2)
        column = shifters.nearest(best_turn(wanted, shifters))
        repeats = is_own & (sizes[:, :1, None] < 1e-2)
        return (ops.where(repeats, column[..., None], f_rf),)

    return ops.repeat(mend, shifters.num_rf_chains, f_rf)[0]


def omp(target: Tensor, shifters: Shifters, dictionary: Tensor) -> Tensor:
    """El Ayach et al. (arXiv:1305.2460), over columns [1 or batch, num_ant, count]."""
    wide = residual = _side_by_side(target)
    atoms = shifters.nearest(dictionary)
    columns = []
    for _ in range(shifters.num_rf_chains):
        match = ops.sum(power(ops.matmul(atoms, residual, adjoint_a=True)), -1)
        best = ops.cast(ops.one_hot(ops.argmax(match), atoms.shape[-1], match.dtype), atoms.dtype)
        columns.append(atoms @ best[..., None])
        f_rf = ops.concat(columns, -1)
        residual = wide - f_rf @ least_squares(f_rf, wide)
    return f_rf


def _side_by_side(target: Tensor) -> Tensor:
    batch, subcarriers, size, streams = ops.dims(target)
    return ops.reshape(ops.transpose(target, [0, 2, 1, 3]), [batch, size, subcarriers * streams])


def least_squares(f_rf: Tensor, target: Tensor) -> Tensor:
    """F_BB, which stays finite where columns repeat."""
    size, chains = f_rf.shape[-2:]
    ridge = 30 * ops.eps(ops.real(f_rf)) * size * chains * ops.eye(chains, f_rf.dtype)
    gram = ops.matmul(f_rf, f_rf, adjoint_a=True) + ridge
    return ops.solve_positive(gram, ops.matmul(f_rf, target, adjoint_a=True))


def _unit_modulus(x: Tensor) -> Tensor:
    size = power(x)
    return ops.where(size > 1e-30, scaled(x, ops.rsqrt(size + 1e-36)), ops.ones_like(x))


def _start(wide: Tensor, shifters: Shifters) -> Tensor:
    """The phases of the target's main directions. A spare chain makes one of them exact.

    Any vector is the sum of two with entries of equal size. Chains beyond that start as chirps,
    and so do all spare ones on a coarse lattice, where they are better used to mend the rounding.
    """
    (size, rank) = wide.shape[-2:]
    chains = shifters.num_rf_chains
    main = wide if rank <= chains else singular_vectors(wide, chains)[1]
    phases = _unit_modulus(main)
    spare = chains - main.shape[-1]
    if shifters.sub_connected:
        return ops.take(phases, [k % main.shape[-1] for k in range(chains)], axis=2)
    pairs = min(spare, main.shape[-1]) if (shifters.num_bits or FINE_BITS) >= FINE_BITS else 0
    share = (power(main) / (ops.max(power(main), -2, keepdims=True) + 1e-30))[..., :pairs]
    apart = ops.complex(root(share), root(1 - share))
    paired = phases[..., :pairs]
    n = ops.cast(ops.arange(size), share.dtype)[:, None]
    rates = ops.cast(ops.arange(1, 1 + spare - pairs), share.dtype)
    chirps = phasor(math.pi * rates * n**2 / GOLDEN) * ops.ones_like(main[..., :1])
    return ops.concat([paired * apart, phases[..., pairs:], paired * ops.conj(apart), chirps], -1)


def best_turn(column: Tensor, shifters: Shifters) -> Tensor:
    """The column [batch, num_ant] at the common phase at which it is nearest to the lattice."""
    if shifters.num_bits is None:
        return column
    steps = ops.cast(ops.arange(NUM_TURNS), ops.real_dtype(column)) + 0.5
    turns = phasor(steps * (2 * math.pi / 2**shifters.num_bits / NUM_TURNS))
    turned = column[:, None] * turns[:, None]
    match = power(ops.sum(turned * ops.conj(shifters.nearest(turned)), -1))
    return ops.take_each(turned, ops.argmax(match))
