"""The posterior over the directions of one path, given phase-coherent pilots."""

import itertools
from typing import Any, NamedTuple

import numpy as np

from sionna_hcb.backend import ops
from sionna_hcb.backend.base import Tables
from sionna_hcb.backend.kernels import beam_gains, each_row
from sionna_hcb.backend.linalg import peak, power, root, scaled
from sionna_hcb.backend.types import Tensor
from sionna_hcb.search.tables import BeamTable

POINTS = 4  # of the grid, per narrow beam and axis
# By the number of axes: how many points a closer look covers, and into how many it splits each
# along an axis.
ZOOM = {0: (1, 16), 1: (8, 16), 2: (16, 4)}
OTHER_PATHS = 0.7  # the weight of their power as noise, chosen on three paths, CDL-C and UMi


def num_points(table: BeamTable) -> int:
    return table.num_leaves * POINTS ** len(table.axes)


class Grid(Tables):
    """The candidate directions of one end.

    Attributes:
        gains: complex [num_beams, num_points], what each beam of the tree would measure.
        covers: [num_beams, num_points], 1 where a point's best narrow beam lies under that beam.
    """

    def __init__(self, table: BeamTable) -> None:
        super().__init__()
        self.table, rdtype = table, ops.real_dtype(table.weights)
        points = (table.centers[:, None] + self._split(table.widths, POINTS)).reshape(-1, 2)
        looks, self.magnification = ZOOM[len(table.axes)]
        self.num_points, self.num_looks = len(points), min(looks, len(points))
        offsets = self._split(table.widths / POINTS, self.magnification)
        self.points, self.offsets = ops.table(points, rdtype), ops.table(offsets, rdtype)
        response = table.geometry.steering(*points.T) * table.geometry.num_elements**0.5
        gains = table.vectors.conj() @ response.T
        leaf = np.abs(gains[table.first_leaf :]).argmax(0)
        covers = [np.arange(n)[:, None] == leaf * n // table.num_leaves for n in table.sizes]
        self.gains = ops.table(gains, table.weights.dtype)
        self.covers = ops.table(np.concatenate(covers).astype(float), rdtype)
        self.num_close_points = self.num_looks * self.offsets.shape[0]

    def _split(self, widths: np.ndarray, count: int) -> np.ndarray:
        """The centres of equal parts of a cell, from its own centre."""
        steps = (np.arange(count) + 0.5) / count - 0.5
        axes = [steps if axis in self.table.axes else [0] for axis in (0, 1)]
        return np.array(list(itertools.product(*axes))) * widths

    def best_leaf(self, response: Tensor) -> Tensor:
        leaves = self.table.weights[self.table.first_leaf :]
        return ops.argmax(power(beam_gains(response, leaves)))

    def look_closer(self, marginal: Tensor, sent: Tensor) -> "CloseLook":
        """Split the likeliest points, and predict on them the pilots sent, [links, pilots]."""
        chosen = ops.top_k(marginal, self.num_looks)
        points = ops.take(self.points, chosen)[:, :, None] + self.offsets
        response = self.table.response(ops.reshape(points, [-1, self.num_close_points, 2]))
        return CloseLook(
            ops.sum(ops.one_hot(chosen, self.num_points, marginal.dtype), 1),
            ops.matmul(ops.take(self.table.weights, sent), response, transpose_b=True),
            ops.matrix_transpose(
                ops.one_hot(self.best_leaf(response), self.table.num_leaves, marginal.dtype)
            ),
        )


class CloseLook(NamedTuple):
    replaced: Tensor  # [links, num_points], 1 for the points that were split
    gains: Tensor  # [links, pilots, num_close_points]
    leaves: Tensor  # [links, num_leaves, num_close_points], 1 for the best narrow beam


class Evidence(NamedTuple):
    """What the pilots say of each pair of directions, which predicts the response s_i to pilot i.

    Attributes:
        matched: the mean over samples of |Σ conj(s_i)·y_i/noise|², [links, rx points, tx points].
        energy: E = Σ |s_i|², of the same shape.
        noise: [links], the deviation of all that one path on the grid does not explain.
        looks: [links], how many independent looks the samples amount to.
    """

    matched: Tensor
    energy: Tensor
    noise: Tensor
    looks: Tensor

    @classmethod
    def of(
        cls,
        heard: Tensor,
        count: Any,
        match: Tensor,
        energy: Tensor,
        no: Tensor,
        mismatch: float,
    ) -> "Evidence":
        """Weigh `count` pilots, [links, samples, ≥ count], whose Σ conj(s_i)·y_i is `match`.

        Two things count as further noise: the share `mismatch` of the power, for a path between
        points, and what the best fit leaves beyond the noise, which is due to other paths.
        Neither averages out over the samples, as the receiver's noise does.
        """
        count, samples = ops.cast(count, no.dtype), ops.cast(ops.dims(heard)[1], no.dtype)
        scale = ops.maximum(peak(heard, [1, 2]), root(no)[:, None, None])
        no = ops.square(root(no) / scale[:, 0, 0])
        total = ops.sum(power(scaled(heard, 1 / scale)), [1, 2]) / samples
        matched = ops.mean(power(scaled(match, 1 / scale[..., None])), 1)
        left = (total - ops.max(matched / (energy + 1e-6), [1, 2])) / count
        others = ops.maximum(left - no * (1 + 2 * ops.rsqrt(count * samples)), 0)
        unexplained = mismatch * total / count + OTHER_PATHS * others + 1e-12
        variance = no + unexplained
        return cls(
            matched / variance[:, None, None],
            energy,
            ops.maximum(scale[:, 0, 0] * ops.sqrt(variance), 1e-30),
            variance / (no / samples + unexplained),
        )

    def posterior(self, snr: Tensor) -> tuple[Tensor, Tensor]:
        """The probability of each pair of directions, and the path's SNR if it lies there.

        With a path gain CN(0, snr·noise²) integrated out, each look adds to the log-likelihood
        matched·snr/(1 + snr·E) - log(1 + snr·E).
        """
        snr, looks = snr[:, None, None], self.looks[:, None, None]
        variance = snr / (1 + snr * self.energy)
        log_likelihood = looks * (self.matched * variance - ops.log(1 + snr * self.energy))
        weight = ops.exp(log_likelihood - ops.max(log_likelihood, [1, 2], keepdims=True))
        probability = weight / ops.sum(weight, [1, 2], keepdims=True)
        return probability, self.matched * variance**2 + variance


def pool(rx_weights: Tensor, values: Tensor, tx_weights: Tensor) -> Tensor:
    """Sum values [links, rx points, tx points] into [links, rx beams, tx beams]."""
    if rx_weights.ndim == 3:
        return rx_weights @ ops.matmul(values, tx_weights, transpose_b=True)
    across = ops.matrix_transpose(each_row(values, tx_weights))
    return ops.matrix_transpose(each_row(across, rx_weights))
