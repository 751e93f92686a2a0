"""Switching receive chains off where noise enters after the splitter.

With a share s of the noise after the splitter, each of K chains has the noise (1 - s + s·K)·no. So
a chain that hears little costs more than it brings, and a receiver does better without it.
"""

import itertools
import math
from typing import NamedTuple

from sionna_hcb.arrays.steering import spread_evenly
from sionna_hcb.backend import ops
from sionna_hcb.backend.linalg import (
    adjoint,
    block_diagonal,
    orthonormalizer,
    peak,
    power,
    product,
    root,
    scaled,
    squared_singular_values,
    unit_norm,
    whitener,
)
from sionna_hcb.backend.types import Tensor
from sionna_hcb.beamforming import analog
from sionna_hcb.beamforming.digital import singular_vectors
from sionna_hcb.pilots.impairments import Impairments

FREELY_CHOSEN = 4  # every subset of the first so many chains is tried
JUDGED_SUBCARRIERS = 8  # the sets of chains are compared on at most so many subcarriers
LEAST_NOISE = 1e-9  # relative to a link's strongest entry, so that a noiseless rate is finite


class Switches(NamedTuple):
    """The sets of chains that each receiver can leave on.

    Attributes:
        mixing: [batch, users, sets, ports, ports]. Each turns the ports' signals with all chains on
            into those with one set on. The noise is white before and after.
    """

    mixing: Tensor

    @classmethod
    def of(
        cls, stage: Tensor, impairments: Impairments, num_streams: int, num_subarrays: int
    ) -> "Switches | None":
        """Return the switches behind an analog stage, or None if switching cannot help.

        Every sub-array switches alike, and enough chains stay on for the streams.

        Args:
            stage: [batch, users, elements, chains], the analog stage of one sub-array.
            impairments: which give the share of the noise that enters after the splitter.
            num_streams: the streams of each user.
            num_subarrays: the sub-arrays of each receiver.
        """
        num_chains = stage.shape[-1]
        needed = math.ceil(num_streams / num_subarrays)
        if not impairments.chain_noise or needed >= num_chains:
            return None
        stage = unit_norm(stage, -2)
        # Only the products of the columns matter, so they are written in a basis of their span.
        basis = stage @ orthonormalizer(stage)
        # [batch, users, 1, chains, chains]
        columns = ops.matmul(basis, stage, adjoint_a=True)[:, :, None]
        is_on = ops.sign(ops.sum(power(columns), -2))  # [batch, users, 1, chains]
        stays_on = _sets_left_on(is_on, needed)  # [batch, users, sets, chains]

        # [batch, users, sets, chains, chains]
        columns_of_sets = columns * ops.ones_like(ops.cast(stays_on[..., None, :], columns.dtype))
        with_some = impairments.whitener(columns_of_sets, _sharing_the_splitter(stays_on))
        with_all = impairments.whitener(columns, _sharing_the_splitter(is_on))
        # The whitener T of a covariance C has the inverse Tᴴ·C.
        undoing_all = adjoint(with_all) @ _noise_covariance(columns, is_on, impairments.chain_noise)
        mixing = ops.matrix_transpose(undoing_all @ with_some)
        return cls(block_diagonal(mixing, num_subarrays))

    def best(self, sounded: Tensor, no: Tensor, num_streams: int) -> Tensor:
        """Return each user's mixing with the most rate on a noisy sounding.

        Args:
            sounded: [batch, subcarriers, users, rx ports, tx ports], with all chains on.
            no: the noise variance of the data, [1] or [batch].
            num_streams: the streams of each user.

        Returns:
            The mixing matrices, [batch, users, rx ports, rx ports].
        """
        batch, users, num_sets, num_ports, _ = ops.dims(self.mixing)
        judged = spread_evenly(JUDGED_SUBCARRIERS, sounded.shape[1]).tolist()
        # [batch, users, subcarriers, rx ports, tx ports]
        sounded = ops.transpose(ops.take(sounded, judged, axis=1), [0, 2, 1, 3, 4])

        # Each user of each example is a link, so the first two axes become one.
        sounded = ops.reshape(sounded, [-1, *sounded.shape[2:]])
        mixing = ops.reshape(self.mixing, [-1, num_sets, num_ports, num_ports])
        no = ops.reshape(ops.broadcast_to(no[:, None], [batch, users]), [-1])

        # [links, sets, subcarriers, rx ports, tx ports]
        heard = mixing[:, :, None] @ sounded[:, None]
        best_mixing = ops.take_each(mixing, _with_most_rate(heard, no, num_streams))
        return ops.reshape(best_mixing, [batch, users, num_ports, num_ports])


def _sets_left_on(is_on: Tensor, needed: int) -> Tensor:
    """Return masks [..., sets, chains] of the sets to try, from the chains in use [..., 1, chains].

    A set that has too few of the chains in use is replaced by all of them.
    """
    subsets = ops.constant(_subsets(is_on.shape[-1], needed), is_on.dtype)
    stays_on = is_on * subsets
    has_too_few = ops.sum(stays_on, -1, keepdims=True) < needed
    all_in_every_set = is_on + 0 * stays_on
    return ops.where(has_too_few, all_in_every_set, stays_on)


def _sharing_the_splitter(is_on: Tensor) -> Tensor:
    """Return the number of chains that are on in place of each 1 of a mask [..., chains]."""
    return is_on * ops.sum(is_on, -1, keepdims=True)


def _noise_covariance(columns: Tensor, is_on: Tensor, chain_noise: float) -> Tensor:
    """Return (1 - s)·WᴴW + s·K·I, [..., chains, chains], for K chains on and the share s."""
    of_antennas = scaled(adjoint(columns) @ columns, 1 - chain_noise)
    own_variance = chain_noise * ops.sum(is_on, -1)[..., None, None]
    return of_antennas + scaled(ops.eye(columns.shape[-1], columns.dtype), own_variance)


def with_best_number_of_chains(
    h: Tensor,
    f_rf: Tensor,
    w_rf: Tensor,
    num_streams: int,
    shifters: analog.Shifters,
    impairments: Impairments,
) -> Tensor:
    """Return `w_rf`, or a design on fewer chains that has more rate at a high SNR.

    Args:
        h: [batch, subcarriers, users, rx, tx], the channel as the receivers know it.
        f_rf: [batch, tx, chains].
        w_rf: [batch, users, rx, chains]. In the result, a chain that is off has zeros.
        num_streams: the streams of each user.
        shifters: the hardware of each user.
        impairments: which give the share of the noise that enters after the splitter.
    """
    counts = _smaller_numbers_of_chains(num_streams, shifters)
    if not impairments.chain_noise or not counts:
        return w_rf
    h = ops.stop_gradient(scaled(h, 1 / peak(h, [1, 3, 4])))
    tx_whitener, _ = whitener(f_rf)
    # [batch, users, subcarriers, rx, tx ports]
    arriving = ops.transpose(product(h, f_rf @ tx_whitener), [0, 2, 1, 3, 4])

    # Each user of each example is a link, so the first two axes become one.
    given_shape = ops.dims(w_rf)
    arriving = ops.reshape(arriving, [-1, *arriving.shape[2:]])
    w_rf = ops.reshape(w_rf, [-1, *w_rf.shape[2:]])

    target = singular_vectors(arriving, num_streams)[1]
    designs = [w_rf]
    for count in counts:
        fewer = analog.fitted(target, shifters._replace(num_rf_chains=count))
        switched_off = ops.zeros_like(w_rf[..., count:])
        designs.append(ops.concat([fewer, switched_off], -1))

    stages = ops.stack(designs, 1)  # [links, designs, rx, chains]
    columns = unit_norm(stages, -2)
    combiners = adjoint(columns @ impairments.whitener(columns))
    # [links, designs, subcarriers, rx ports, tx ports]
    heard = combiners[:, :, None] @ arriving[:, None]
    noiseless = ops.zeros([1], ops.real_dtype(h))
    best = _with_most_rate(heard, noiseless, num_streams)
    return ops.reshape(ops.take_each(stages, best), given_shape)


def _smaller_numbers_of_chains(num_streams: int, shifters: analog.Shifters) -> list[int]:
    """Return the numbers of chains, short of all, for which to try a design.

    Every block of antennas keeps equally many. Beyond `FREELY_CHOSEN` for each block, only the
    least that carries the streams and the powers of two are tried.
    """
    needed = math.ceil(num_streams / shifters.num_blocks)
    available = shifters.num_rf_chains // shifters.num_blocks
    return [
        count * shifters.num_blocks
        for count in range(needed, available)
        if count <= FREELY_CHOSEN or count == needed or count.bit_count() == 1
    ]


def _with_most_rate(heard: Tensor, no: Tensor, num_streams: int) -> Tensor:
    """Return the index [links] of the option with the most rate, at equal power for the streams.

    `heard` is [links, options, subcarriers, rx ports, tx ports], and `no` is [1] or [links].
    """
    scale = peak(heard, [1, 2, 3, 4])
    heard = ops.stop_gradient(scaled(heard, 1 / scale))
    # [links, options, subcarriers, streams]
    gains = squared_singular_values(heard)[..., -num_streams:]
    relative_no = ops.square(root(no)[:, None, None, None] / scale[..., 0])
    snr = gains / (num_streams * ops.clip(relative_no, LEAST_NOISE, 1 / LEAST_NOISE))
    return ops.argmax(ops.sum(ops.log1p(snr), [2, 3]))


def _subsets(num_chains: int, least: int) -> list[list[float]]:
    """Return masks [sets, chains] of the sets of at least `least` chains to try, the whole first.

    Ports come strongest first. So beyond every subset of the first few, only single chains and
    the first k are tried.
    """
    first_k = [tuple(range(count)) for count in range(num_chains, 0, -1)]
    singles = [(chain,) for chain in range(num_chains)]
    first_few = range(min(num_chains, FREELY_CHOSEN))
    of_first_few = [
        subset
        for size in range(len(first_few))
        for subset in itertools.combinations(first_few, size)
    ]
    distinct = dict.fromkeys([*first_k, *singles, *of_first_few])
    large_enough = [subset for subset in distinct if len(subset) >= least]
    return [[float(chain in subset) for chain in range(num_chains)] for subset in large_enough]
