"""The posterior over the directions of one path, given phase-coherent pilots."""

import itertools
from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf

from sionna_hcb.backend.inputs import dims
from sionna_hcb.backend.linalg import best_of, each_row, peak, power, root, scaled
from sionna_hcb.search.probes import beam_gains
from sionna_hcb.search.tables import Tree

POINTS = 4  # of the grid, per narrow beam and axis
# By the number of axes: how many points a closer look covers, and into how many it splits each
# along an axis.
ZOOM = {0: (1, 16), 1: (8, 16), 2: (16, 4)}
OTHER_PATHS = 0.7  # the weight of their power as noise, chosen on three paths, CDL-C and UMi


def num_points(tree: Tree) -> int:
    return tree.num_leaves * POINTS ** len(tree.axes)


class Grid:
    """The candidate directions of one end.

    Attributes:
        gains: complex [num_beams, num_points], what each beam of the tree would measure.
        covers: [num_beams, num_points], 1 where a point's best narrow beam lies under that beam.
    """

    def __init__(self, tree: Tree) -> None:
        self.tree, rdtype = tree, tree.weights.dtype.real_dtype
        points = (tree.centers[:, None] + self._split(tree.widths, POINTS)).reshape(-1, 2)
        looks, self.magnification = ZOOM[len(tree.axes)]
        self.num_points, self.num_looks = len(points), min(looks, len(points))
        with tf.init_scope():
            self.points = tf.constant(points, rdtype)
            self.offsets = tf.constant(
                self._split(tree.widths / POINTS, self.magnification), rdtype
            )
            response = tree.response(self.points)
            self.gains = tf.transpose(beam_gains(response, tree.weights))
            leaf = self.best_leaf(response)
            levels = [tf.one_hot(leaf // (tree.num_leaves // n), n, axis=0) for n in tree.sizes]
            self.covers = tf.cast(tf.concat(levels, 0), rdtype)
        self.num_close_points = self.num_looks * self.offsets.shape[0]

    def _split(self, widths: np.ndarray, count: int) -> np.ndarray:
        """The centres of equal parts of a cell, from its own centre."""
        steps = (np.arange(count) + 0.5) / count - 0.5
        axes = [steps if axis in self.tree.axes else [0] for axis in (0, 1)]
        return np.array(list(itertools.product(*axes))) * widths

    def best_leaf(self, response: tf.Tensor) -> tf.Tensor:
        leaves = self.tree.weights[self.tree.first_leaf :]
        return best_of(power(beam_gains(response, leaves)))[..., 0]

    def look_closer(self, marginal: tf.Tensor, sent: tf.Tensor) -> "CloseLook":
        """Split the likeliest points, and predict on them the pilots sent, [links, pilots]."""
        chosen = best_of(marginal, self.num_looks)
        points = tf.gather(self.points, chosen)[:, :, None] + self.offsets
        response = self.tree.response(tf.reshape(points, [-1, self.num_close_points, 2]))
        return CloseLook(
            tf.reduce_sum(tf.one_hot(chosen, self.num_points, dtype=marginal.dtype), 1),
            tf.matmul(tf.gather(self.tree.weights, sent), response, transpose_b=True),
            tf.one_hot(
                self.best_leaf(response), self.tree.num_leaves, axis=1, dtype=marginal.dtype
            ),
        )


class CloseLook(NamedTuple):
    replaced: tf.Tensor  # [links, num_points], 1 for the points that were split
    gains: tf.Tensor  # [links, pilots, num_close_points]
    leaves: tf.Tensor  # [links, num_leaves, num_close_points], 1 for the best narrow beam


class Evidence(NamedTuple):
    """What the pilots say of each pair of directions, which predicts the response s_i to pilot i.

    Attributes:
        matched: the mean over elements of |Σ conj(s_i)·y_i/noise|², [links, rx points, tx points].
        energy: E = Σ |s_i|², of the same shape.
        noise: [links], the deviation of all that one path on the grid does not explain.
        looks: [links], how many independent looks the elements amount to.
    """

    matched: tf.Tensor
    energy: tf.Tensor
    noise: tf.Tensor
    looks: tf.Tensor

    @classmethod
    def of(
        cls,
        heard: tf.Tensor,
        count: Any,
        match: tf.Tensor,
        energy: tf.Tensor,
        no: tf.Tensor,
        mismatch: float,
    ) -> "Evidence":
        """Weigh `count` pilots, [links, elements, ≥ count], whose Σ conj(s_i)·y_i is `match`.

        Two things count as further noise: the share `mismatch` of the power, for a path between
        points, and what the best fit leaves beyond the noise, which is due to other paths.
        Neither averages out over the elements, as the receiver's noise does.
        """
        count, elements = tf.cast(count, no.dtype), tf.cast(dims(heard)[1], no.dtype)
        unit = tf.maximum(peak(heard, [1, 2]), root(no)[:, None, None])
        no = tf.square(root(no) / unit[:, 0, 0])
        total = tf.reduce_sum(power(scaled(heard, 1 / unit)), [1, 2]) / elements
        matched = tf.reduce_mean(power(scaled(match, 1 / unit[..., None])), 1)
        left = (total - tf.reduce_max(matched / (energy + 1e-6), [1, 2])) / count
        others = tf.nn.relu(left - no * (1 + 2 * tf.math.rsqrt(count * elements)))
        unexplained = mismatch * total / count + OTHER_PATHS * others + 1e-12
        variance = no + unexplained
        return cls(
            matched / variance[:, None, None],
            energy,
            tf.maximum(unit[:, 0, 0] * tf.sqrt(variance), 1e-30),
            variance / (no / elements + unexplained),
        )

    def posterior(self, snr: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        """The probability of each pair of directions, and the path's SNR if it lies there.

        With a path gain CN(0, snr·noise²) integrated out, each look adds to the log-likelihood
        matched·snr/(1 + snr·E) - log(1 + snr·E).
        """
        snr, looks = snr[:, None, None], self.looks[:, None, None]
        variance = snr / (1 + snr * self.energy)
        log_likelihood = looks * (self.matched * variance - tf.math.log(1 + snr * self.energy))
        weight = tf.exp(log_likelihood - tf.reduce_max(log_likelihood, [1, 2], keepdims=True))
        probability = weight / tf.reduce_sum(weight, [1, 2], keepdims=True)
        return probability, self.matched * variance**2 + variance


def pool(rx_weights: tf.Tensor, values: tf.Tensor, tx_weights: tf.Tensor) -> tf.Tensor:
    """Sum values [links, rx points, tx points] into [links, rx beams, tx beams]."""
    if rx_weights.shape.rank == 3:
        return rx_weights @ tf.matmul(values, tx_weights, transpose_b=True)
    across = tf.linalg.matrix_transpose(each_row(values, tx_weights))
    return tf.linalg.matrix_transpose(each_row(across, rx_weights))
