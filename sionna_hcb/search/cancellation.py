"""Estimating the path behind a pair of beams, so that a search can look past it.

A path between two beams also shows in their neighbours and side lobes. Blocking those would
hide other paths and still leak, so the path is located finely and subtracted instead.
"""

import numpy as np
import tensorflow as tf

from sionna_hcb.backend.linalg import best_of, peak, power, scaled
from sionna_hcb.search.pilots import Pilots
from sionna_hcb.search.probes import Multipath, PathProbe, beam_gains
from sionna_hcb.search.tables import Tree

OFFSETS = np.linspace(-1, 1, 257)  # candidate directions, in cells from the centre of a beam


def num_locating_pilots(tx: Tree, rx: Tree) -> int:
    """The pair itself, and its two neighbours along each axis of each array."""
    return 1 + 2 * (len(tx.axes) + len(rx.axes))


def locate_path(
    pilots: Pilots, trees: tuple[Tree, Tree], found: tuple[tf.Tensor, tf.Tensor]
) -> PathProbe:
    """The single path that best explains pilots on and around the narrow beams found."""
    moves = [(end, axis) for end, tree in enumerate(trees) for axis in tree.axes]
    columns = [[beam[:, None]] for beam in found]
    for end, axis in moves:
        columns[end].append(tf.gather(trees[end].neighbours(axis), found[end]))
        columns[1 - end].append(tf.stack(2 * [found[1 - end]], 1))
    beams = [tree.first_leaf + tf.concat(c, 1) for tree, c in zip(trees, columns, strict=True)]
    y = pilots.measure(beams[0][..., None], beams[1][..., None])[..., 0, 0]

    rdtype, unit = y.dtype.real_dtype, scaled(y, 1 / peak(y, [1, 2]))
    omega = [
        tf.gather(tf.constant(tree.centers, rdtype), beam)
        for tree, beam in zip(trees, found, strict=True)
    ]
    for k, (end, axis) in enumerate(moves):
        tree, three = trees[end], [0, 2 * k + 1, 2 * k + 2]
        shifts = tf.constant(np.outer(OFFSETS, tree.widths * np.eye(2)[axis]), rdtype)
        weights = tf.gather(tree.weights, tf.gather(beams[end], three, axis=1))
        expected = beam_gains(weights * tree.response(omega[end])[:, None], tree.response(shifts))
        match = power(tf.gather(unit, three, axis=2) @ tf.math.conj(expected))
        score = tf.reduce_sum(match, 1) / (tf.reduce_sum(power(expected), 1) + 1e-9)
        omega[end] += tf.gather(shifts, best_of(score)[:, 0])

    responses = [tree.response(at)[:, None] for tree, at in zip(trees, omega, strict=True)]
    tables = trees[0].weights, trees[1].weights
    path = PathProbe(Multipath(tf.ones_like(y[:, :1, :1]), *responses), *tables)
    expected = path.response(beams[0][..., None], beams[1][..., None])[..., 0, 0]
    gain = tf.reduce_sum(tf.math.conj(expected) * y, -1, keepdims=True)
    gain = scaled(gain, 1 / (tf.reduce_sum(power(expected), -1, keepdims=True) + 1e-9))
    return PathProbe(Multipath(gain, *responses), *tables)
