"""Switching receive chains off where noise enters after the splitter.

With a share s of the noise after the splitter, each of K chains has the noise (1 - s + s·K)·no. So
a chain that hears little costs more than it brings, and a receiver does better without it.
"""

import itertools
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

FREELY_CHOSEN = 4  # chains, of which every subset is tried
JUDGED_SUBCARRIERS = 8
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
        """Return the switches behind stages [batch, users, elements, chains], if any can help.

        Every sub-array switches alike, and enough chains stay on for the streams.
        """
        num_chains = stage.shape[-1]
        needed = -(-num_streams // num_subarrays)
        if not impairments.chain_noise or needed >= num_chains:
            return None
        stage = unit_norm(stage, -2)
        # Only the products of the columns matter, so they are written in their own span.
        columns = ops.matmul(stage @ orthonormalizer(stage), stage, adjoint_a=True)[:, :, None]
        is_on = ops.sign(ops.sum(power(columns), -2))  # [batch, users, 1, chains]
        kept = is_on * ops.constant(_subsets(num_chains, needed), is_on.dtype)
        kept = ops.where(ops.sum(kept, -1, keepdims=True) < needed, is_on + 0 * kept, kept)
        split = kept * ops.sum(kept, -1, keepdims=True)  # [batch, users, sets, chains]
        columns_of_sets = columns * ops.ones_like(ops.cast(kept[..., None, :], columns.dtype))
        with_some = impairments.whitener(columns_of_sets, split)
        with_all = impairments.whitener(columns, is_on * ops.sum(is_on, -1, keepdims=True))
        # The whitener T of a covariance C has the inverse Tᴴ·C.
        own_noise = impairments.chain_noise * ops.sum(is_on, -1)[..., None, None]
        covariance = scaled(adjoint(columns) @ columns, 1 - impairments.chain_noise)
        covariance = covariance + scaled(ops.eye(num_chains, columns.dtype), own_noise)
        mixing = ops.matrix_transpose(adjoint(with_all) @ covariance @ with_some)
        return cls(block_diagonal(mixing, num_subarrays))

    def best(self, sounded: Tensor, no: Tensor, num_streams: int) -> Tensor:
        """Return each user's mixing with the most rate on a noisy sounding.

        Args:
            sounded: [batch, subcarriers, users, rx ports, tx ports], with all chains on.
            no: the noise variance of the data, [1] or [batch].

        Returns:
            [batch, users, rx ports, rx ports].
        """
        batch, users, *each = ops.dims(self.mixing)
        some = spread_evenly(JUDGED_SUBCARRIERS, sounded.shape[1]).tolist()
        sounded = ops.transpose(ops.take(sounded, some, axis=1), [0, 2, 1, 3, 4])
        # Each user of each example is a link.
        sounded = ops.reshape(sounded, [-1, *sounded.shape[2:]])
        mixing = ops.reshape(self.mixing, [-1, *each])
        no = ops.reshape(ops.broadcast_to(no[:, None], [batch, users]), [-1])
        best = _with_most_rate(mixing[:, :, None] @ sounded[:, None], no, num_streams)
        return ops.reshape(ops.take_each(mixing, best), [batch, users, *each[1:]])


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
        num_streams, shifters: of each user.
    """
    # Every sub-array keeps equally many chains.
    needed = -(-num_streams // shifters.num_blocks)
    counts = [
        count * shifters.num_blocks
        for count in range(needed, shifters.num_rf_chains // shifters.num_blocks)
        if count <= FREELY_CHOSEN or count == needed or count.bit_count() == 1
    ]
    if not impairments.chain_noise or not counts:
        return w_rf
    h = ops.stop_gradient(scaled(h, 1 / peak(h, [1, 3, 4])))
    arriving = ops.transpose(product(h, f_rf @ whitener(f_rf)[0]), [0, 2, 1, 3, 4])
    # [links, subcarriers, rx, tx ports] and [links, rx, chains]
    arriving = ops.reshape(arriving, [-1, *arriving.shape[2:]])
    shape = ops.dims(w_rf)
    w_rf = ops.reshape(w_rf, [-1, *w_rf.shape[2:]])
    target = singular_vectors(arriving, num_streams)[1]
    designs = [w_rf]
    for count in counts:
        fewer = analog.fitted(target, shifters._replace(num_rf_chains=count))
        designs.append(ops.concat([fewer, ops.zeros_like(w_rf[..., count:])], -1))
    stages = ops.stack(designs, 1)  # [links, designs, rx, chains]
    columns = unit_norm(stages, -2)
    heard = adjoint(columns @ impairments.whitener(columns))[:, :, None] @ arriving[:, None]
    noiseless = ops.zeros([1], ops.real_dtype(h))
    return ops.reshape(ops.take_each(stages, _with_most_rate(heard, noiseless, num_streams)), shape)


def _with_most_rate(heard: Tensor, no: Tensor, num_streams: int) -> Tensor:
    """Return each link's best option, of [links, options, subcarriers, rx ports, tx ports]."""
    scale = peak(heard, [1, 2, 3, 4])
    heard = ops.stop_gradient(scaled(heard, 1 / scale))
    gains = squared_singular_values(heard)[..., -num_streams:]
    relative_no = ops.square(root(no)[:, None, None, None] / scale[..., 0])
    snr = gains / (num_streams * ops.clip(relative_no, LEAST_NOISE, 1 / LEAST_NOISE))
    return ops.argmax(ops.sum(ops.log1p(snr), [2, 3]))


def _subsets(num_chains: int, least: int) -> list[list[float]]:
    """Return masks [sets, chains], the whole set first.

    Ports come strongest first. So beyond every subset of the first few, only single chains and
    the first k are tried.
    """
    first = range(min(num_chains, FREELY_CHOSEN))
    sets = [tuple(range(count)) for count in range(num_chains, 0, -1)]
    sets += [(chain,) for chain in range(num_chains)]
    sets += [each for count in first for each in itertools.combinations(first, count)]
    enough = [each for each in dict.fromkeys(sets) if len(each) >= least]
    return [[float(chain in each) for chain in range(num_chains)] for each in enough]
