"""Phase shifters F_RF for which F_RF·F_BB can come near to given matrices, at one end.

Each method takes a `target` [batch, subcarriers, num_ant, num_streams] with orthonormal columns,
and returns F_RF, [batch, num_ant, num_rf_chains]. The lattice is the set of phases that the
shifters can take.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

from sionna_hcb.backend import ops
from sionna_hcb.backend.linalg import adjoint, phasor, power, root, scaled, whitener
from sionna_hcb.backend.types import Tensor
from sionna_hcb.beamforming.digital import singular_vectors
from sionna_hcb.beamforming.quantizer import rounded

NUM_ITERATIONS = 20  # passes over all columns, with continuous phases
NUM_SETTLING = 6  # further passes, after each column has moved onto the lattice
FINE_BITS = 5  # with fewer, the lattice counts as coarse
GOLDEN = (1 + 5**0.5) / 2  # an irrational rate makes a chirp follow no pattern of the array
NUM_TURNS = 8  # common phases of a column, within one step of the lattice, tried before rounding

_LEAST_NEW_POWER = 1e-2  # a column with less outside the span of the others repeats them
_ZERO_POWER = 1e-30  # an entry with no more power than this counts as zero


class Shifters(NamedTuple):
    """The phase shifters of one end, and how they are wired to its RF chains.

    Attributes:
        num_rf_chains: the chains of the whole array.
        num_bits: the resolution of a phase, or None for continuous phases.
        sub_connected: whether each chain drives only its own block of consecutive antennas.
        num_subarrays: the polarisations times the panels. Each has an equal share of the chains.
    """

    num_rf_chains: int
    num_bits: int | None
    sub_connected: bool
    num_subarrays: int = 1

    @property
    def num_blocks(self) -> int:
        """The number of groups of consecutive antennas that have chains of their own."""
        return self.num_rf_chains if self.sub_connected else self.num_subarrays

    def nearest(self, x: Tensor) -> Tensor:
        """Return the weights of modulus 1 on the lattice whose phases are nearest to those of x."""
        return phasor(rounded(ops.angle(x), self.num_bits))

    def connections(self, like: Tensor) -> Tensor:
        """Return a real mask [num_ant, num_rf_chains], with 1 where a chain drives an antenna.

        `like` is [..., num_ant, columns], and gives the number of antennas and the precision.
        """
        num_ant = like.shape[-2]
        block_of_antenna = ops.arange(num_ant) * self.num_blocks // num_ant
        block_of_chain = ops.arange(self.num_rf_chains) * self.num_blocks // self.num_rf_chains
        return ops.cast(block_of_antenna[:, None] == block_of_chain, ops.real_dtype(like))

    @property
    def of_one_subarray(self) -> "Shifters":
        """The hardware of one sub-array. A sub-connected array stays whole."""
        if self.sub_connected:
            return self
        num_rf_chains = self.num_rf_chains // self.num_subarrays
        return Shifters(num_rf_chains, self.num_bits, sub_connected=False)


# A method of this file: from a target and the hardware to F_RF.
AnalogMethod: TypeAlias = Callable[[Tensor, Shifters], Tensor]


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
    _, subcarriers, num_ant, streams = ops.dims(target)
    num_elements = num_ant // count
    split = ops.reshape(target, [-1, subcarriers, count, num_elements, streams])
    split = ops.transpose(split, [0, 2, 1, 3, 4])  # [batch, count, subcarriers, elements, streams]
    split = ops.reshape(split, [-1, subcarriers, num_elements, streams])
    return [_along_diagonal(table, count) for table in design(split, shifters.of_one_subarray)]


def _along_diagonal(table: Tensor, count: int) -> Tensor:
    """Join blocks [batch·count, rows, chains] into matrices [batch, count·rows, count·chains]."""
    rows, chains = table.shape[1:]
    table = ops.reshape(table, [-1, count, rows, 1, chains])
    # [batch, count, rows, count, chains]
    blocks = table * ops.eye(count, table.dtype)[:, None, :, None]
    return ops.reshape(blocks, [-1, count * rows, count * chains])


def fitted(target: Tensor, shifters: Shifters, fit: AnalogMethod | None = None) -> Tensor:
    """Return F_RF by the method `fit`, by default `column_updates`, with no column that repeats."""
    method = fit or column_updates

    def design(rows: Tensor, subarray: Shifters) -> list[Tensor]:
        return [without_repeats(method(rows, subarray), rows, subarray)]

    (f_rf,) = by_subarray(design, target, shifters)
    return f_rf


def column_updates(target: Tensor, shifters: Shifters) -> Tensor:
    """Fit F_RF by the second step of Chen, Qi and Li for a matrix, and round inside the loop.

    Fit F_BB by least squares, then give each column in turn the phases of its best fit to what the
    others leave. Columns move onto the lattice one after another, so that those still free can
    make up for the error.
    """
    wide = _side_by_side(target)
    chains = shifters.num_rf_chains
    mask = shifters.connections(wide)

    def sweep(f_rf: Tensor, num_rounded: Tensor | None) -> Tensor:
        """Update each column once. The first `num_rounded` stay on the lattice."""
        f_bb = least_squares(f_rf, wide)
        wanted = ops.matmul(wide, f_bb, adjoint_b=True)  # [batch, num_ant, chains]
        gram = ops.matmul(f_bb, f_bb, adjoint_b=True)  # [batch, chains, chains]
        residual = wanted - f_rf @ gram
        columns = list(ops.unstack(f_rf, axis=-1))
        for k, old in enumerate(columns):
            fit = residual[..., k] + old * gram[:, k, k, None]  # [batch, num_ant]
            new = _unit_modulus(fit)
            if num_rounded is not None:
                new = ops.where(k < num_rounded, shifters.nearest(fit), new)
            columns[k] = scaled(new, mask[:, k])
            change = columns[k] - old
            residual = residual - change[..., None] * gram[:, None, k]
        return ops.stack(columns, -1)

    def sweeps(count: int, f_rf: Tensor, num_rounded: Tensor | None) -> Tensor:
        (f_rf,) = ops.repeat(lambda _, stage: (sweep(stage, num_rounded),), count, f_rf)
        return f_rf

    def round_column(k: Tensor, f_rf: Tensor) -> tuple[Tensor]:
        column = ops.take(f_rf, ops.cast(k, ops.int32), axis=2)
        column = best_turn(column, shifters)
        f_rf = ops.where(ops.arange(chains) == k, column[..., None], f_rf)
        return (sweeps(NUM_SETTLING, f_rf, num_rounded=k + 1),)

    start = scaled(_start(wide, shifters), mask)
    f_rf = sweeps(NUM_ITERATIONS, start, num_rounded=None)
    if shifters.num_bits is not None:
        (f_rf,) = ops.repeat(round_column, chains, f_rf)
    return f_rf


def rounded_afterwards(target: Tensor, shifters: Shifters) -> Tensor:
    """Fit F_RF by `column_updates` with continuous phases, and then round them."""
    f_rf = column_updates(target, shifters._replace(num_bits=None))
    return scaled(shifters.nearest(f_rf), shifters.connections(f_rf))


def pe_altmin(target: Tensor, shifters: Shifters) -> Tensor:
    """Fit F_RF by alternating between a semi-unitary F_BB and all phases, and then round them.

    This is PE-AltMin of Yu, Shen, Zhang and Letaief (arXiv:1601.07340).
    """
    mask = shifters.connections(target)

    def step(_: Tensor, f_rf: Tensor) -> tuple[Tensor]:
        # [batch, subcarriers, chains, streams]
        match = ops.matmul(f_rf[:, None], target, adjoint_a=True)
        white, unitary = whitener(match)
        f_bb = match @ white @ adjoint(unitary)  # the semi-unitary matrix nearest to `match`
        wanted = ops.sum(target @ adjoint(f_bb), 1)  # [batch, num_ant, chains]
        return (scaled(_unit_modulus(wanted), mask),)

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
        own = ops.sum(f_rf - others, -1, keepdims=True)
        # [batch, num_ant, 1 + the target's columns]: one fit serves column k and the target.
        both = ops.concat([own, wide], -1)
        residuals = both - others @ least_squares(others, both)
        powers = ops.sum(power(residuals), -2)
        is_repeated = powers[:, :1, None] < _LEAST_NEW_POWER

        worst_fitted = ops.argmax(powers[:, 1:])
        wanted = ops.take_each(residuals[..., 1:], worst_fitted, axis=2)  # [batch, num_ant]
        column = shifters.nearest(best_turn(wanted, shifters))
        return (ops.where(is_own & is_repeated, column[..., None], f_rf),)

    (f_rf,) = ops.repeat(mend, shifters.num_rf_chains, f_rf)
    return f_rf


def omp(target: Tensor, shifters: Shifters, dictionary: Tensor) -> Tensor:
    """Choose the columns of F_RF from a dictionary [1 or batch, num_ant, count].

    This is the orthogonal matching pursuit of El Ayach et al. (arXiv:1305.2460).
    """
    wide = _side_by_side(target)
    atoms = shifters.nearest(dictionary)
    residual = wide
    columns = []
    for _ in range(shifters.num_rf_chains):
        match = ops.sum(power(ops.matmul(atoms, residual, adjoint_a=True)), -1)  # [batch, count]
        is_best = ops.one_hot(ops.argmax(match), atoms.shape[-1], match.dtype)
        columns.append(atoms @ ops.cast(is_best, atoms.dtype)[..., None])
        f_rf = ops.concat(columns, -1)
        residual = wide - f_rf @ least_squares(f_rf, wide)
    return f_rf


def least_squares(f_rf: Tensor, target: Tensor) -> Tensor:
    """Return the F_BB, [..., chains, columns], that minimises ‖target - F_RF·F_BB‖.

    A ridge at the level of rounding errors keeps it finite where columns of F_RF repeat.
    """
    num_ant, chains = f_rf.shape[-2:]
    ridge = 30 * ops.eps(ops.real(f_rf)) * num_ant * chains
    gram = ops.matmul(f_rf, f_rf, adjoint_a=True) + ridge * ops.eye(chains, f_rf.dtype)
    return ops.solve_positive(gram, ops.matmul(f_rf, target, adjoint_a=True))


def best_turn(column: Tensor, shifters: Shifters) -> Tensor:
    """Turn a column [batch, num_ant] by the common phase that brings it nearest to the lattice."""
    if shifters.num_bits is None:
        return column
    lattice_step = 2 * math.pi / 2**shifters.num_bits
    places = ops.cast(ops.arange(NUM_TURNS), ops.real_dtype(column)) + 0.5
    turns = phasor(places * (lattice_step / NUM_TURNS))
    turned = column[:, None] * turns[:, None]  # [batch, turns, num_ant]
    match = power(ops.sum(turned * ops.conj(shifters.nearest(turned)), -1))
    return ops.take_each(turned, ops.argmax(match))


def _side_by_side(target: Tensor) -> Tensor:
    """Join the targets of all subcarriers in one matrix, [batch, num_ant, subcarriers·streams]."""
    batch, subcarriers, num_ant, streams = ops.dims(target)
    by_antenna = ops.transpose(target, [0, 2, 1, 3])  # [batch, num_ant, subcarriers, streams]
    return ops.reshape(by_antenna, [batch, num_ant, subcarriers * streams])


def _unit_modulus(x: Tensor) -> Tensor:
    """Return x/|x|, and 1 where x is zero."""
    squared = power(x)
    phases = scaled(x, ops.rsqrt(squared + 1e-36))
    return ops.where(squared > _ZERO_POWER, phases, ops.ones_like(x))


def _start(wide: Tensor, shifters: Shifters) -> Tensor:
    """Return the F_RF to start from, which has the phases of the target's main directions.

    A spare chain makes one of those directions exact, since any vector is the sum of two with
    entries of equal size. Chains beyond that start as chirps, and so do all spare ones on a coarse
    lattice, where they are better used to mend the rounding.
    """
    chains = shifters.num_rf_chains
    main = wide  # [batch, num_ant, directions]
    if wide.shape[-1] > chains:
        _, main = singular_vectors(wide, chains)
    num_main = main.shape[-1]
    phases = _unit_modulus(main)
    if shifters.sub_connected:
        return ops.take(phases, [k % num_main for k in range(chains)], axis=2)

    num_spare = chains - num_main
    is_fine = shifters.num_bits is None or shifters.num_bits >= FINE_BITS
    num_pairs = min(num_spare, num_main) if is_fine else 0
    # An entry of the relative size cos θ is the mean of its phasor turned by +θ and by -θ.
    strongest = ops.max(power(main), -2, keepdims=True)
    cos_squared = (power(main) / (strongest + _ZERO_POWER))[..., :num_pairs]
    turn = ops.complex(root(cos_squared), root(1 - cos_squared))
    paired = phases[..., :num_pairs]
    unpaired = phases[..., num_pairs:]
    chirps = _chirps(num_spare - num_pairs, like=main)
    return ops.concat([paired * turn, unpaired, paired * ops.conj(turn), chirps], -1)


def _chirps(count: int, like: Tensor) -> Tensor:
    """Return chirps of rising rates, [batch, num_ant, count], for `like` [batch, num_ant, ...]."""
    rdtype = ops.real_dtype(like)
    n = ops.cast(ops.arange(like.shape[-2]), rdtype)[:, None]
    rates = ops.cast(ops.arange(1, 1 + count), rdtype)
    return phasor(math.pi * rates * n**2 / GOLDEN) * ops.ones_like(like[..., :1])
