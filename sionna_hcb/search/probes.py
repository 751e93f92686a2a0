"""What pairs of beams would measure without noise, on a matrix or on paths.

Every transmitter and receiver of every example form a *link*. The values of one measurement are
its *elements*: one for each resource element and each pair of sub-arrays.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf

from sionna_hcb.backend.inputs import dims
from sionna_hcb.backend.linalg import (
    as_reals,
    each_row,
    parts,
    peak,
    real_form,
    root,
    scaled,
    times,
)

FEW_BEAMS = 128
TINY = 2.0**-30  # keeps a sum of finite numbers finite


class Multipath(NamedTuple):
    """A flat channel H = Σ gain·rx_response·tx_responseᵀ, kept as its paths.

    A search takes it in place of H, and is much faster on it if the paths are few.

    Attributes:
        gain: complex [batch, num_paths].
        tx_response, rx_response: complex [batch, num_paths, num_ant].
    """

    gain: tf.Tensor
    tx_response: tf.Tensor
    rx_response: tf.Tensor

    def matrix(self) -> tf.Tensor:
        """H, [batch, num_rx_ant, num_tx_ant]."""
        weighted = self.gain[..., None] * self.rx_response
        return tf.matmul(weighted, self.tx_response, transpose_a=True)

    def amplitude(self) -> tf.Tensor:
        """[batch], the root mean square of the entries of H, without forming H."""
        unit = peak(self.gain, 1)
        gain = scaled(self.gain, 1 / unit)
        overlap = gain[:, :, None] * tf.math.conj(gain)[:, None]  # [batch, paths, paths]
        for response in (self.tx_response, self.rx_response):
            overlap *= tf.matmul(response, response, adjoint_b=True) / response.shape[-1]
        return unit[:, 0] * root(tf.math.real(tf.reduce_sum(overlap, [1, 2])))


class Probe(ABC):
    """A channel behind tables of antenna weights, [num_beams, num_elements], at both ends."""

    tx_weights: tf.Tensor
    rx_weights: tf.Tensor
    num_links: Any
    num_elements: int

    @abstractmethod
    def response(self, tx: tf.Tensor, rx: tf.Tensor) -> tf.Tensor:
        """Each link's own beams, [links, groups, T] and [links, groups, R].

        Returns all pairs within each group, [links, elements, groups, R, T].
        """

    @abstractmethod
    def table(self, tx: tf.Tensor) -> Callable[[tf.Tensor], tf.Tensor]:
        """The same beams for all links: `table(tx)(rx)` is [links, elements, R, T]."""

    @abstractmethod
    def size(self) -> tf.Tensor:
        """[links], TINY times a rough magnitude of the channel; not finite if an entry is not."""

    @abstractmethod
    def take(self, links: tf.Tensor) -> "Probe":
        """The same channel on these links alone."""


class MatrixProbe(Probe):
    """A channel given as [links, num_rx_ant, elements, num_tx_ant]."""

    def __init__(self, h: tf.Tensor, tx_weights: tf.Tensor, rx_weights: tf.Tensor) -> None:
        self.tx_weights, self.rx_weights, self.h = tx_weights, rx_weights, h
        self.num_links, _, self.num_elements, _ = dims(h)
        self._reals = as_reals(h)
        self._rx_parts, self._tx_forms = tf.stack(parts(rx_weights), 1), real_form(tx_weights)

    def response(self, tx: tf.Tensor, rx: tf.Tensor) -> tf.Tensor:
        (_, groups, t), r, (links, rows, elements, cols) = tx.shape, rx.shape[-1], dims(self.h)
        # XLA on a CPU is twice as fast with small real products as with complex ones. So h is read
        # as pairs of reals, and the four real products are added up at the very end.
        w = tf.reshape(tf.gather(self._rx_parts, rx), [links, groups * 2 * r, rows])
        v = tf.reshape(tf.gather(self._tx_forms, tx), [links * groups, 2 * t, 2 * cols])
        combined = w @ tf.reshape(self._reals, [links, rows, elements * 2 * cols])
        combined = tf.reshape(combined, [links * groups, 2 * r * elements, 2 * cols])
        y = tf.reshape(tf.matmul(combined, v, transpose_b=True), [-1, 2, elements * t, 2])
        y = tf.complex(y[:, 0, :, 0] - y[:, 1, :, 1], y[:, 0, :, 1] + y[:, 1, :, 0])
        return tf.transpose(tf.reshape(y, [links, groups, r, elements, t]), [0, 3, 1, 2, 4])

    def table(self, tx: tf.Tensor) -> Callable[[tf.Tensor], tf.Tensor]:
        sent = tf.einsum("lmen,tn->lemt", self.h, tf.gather(self.tx_weights, tx))
        return lambda rx: tf.einsum("rm,lemt->lert", tf.gather(self.rx_weights, rx), sent)

    def size(self) -> tf.Tensor:
        return tf.reduce_sum(_row_sizes(self._reals, 1), [1, 2])

    def take(self, links: tf.Tensor) -> Probe:
        return MatrixProbe(tf.gather(self.h, links), self.tx_weights, self.rx_weights)


class PathProbe(Probe):
    """A channel given as gains [links, elements, paths] and responses [links, paths, num_ant]."""

    def __init__(self, paths: Multipath, tx_weights: tf.Tensor, rx_weights: tf.Tensor) -> None:
        self.tx_weights, self.rx_weights, self.paths = tx_weights, rx_weights, paths
        self.num_links, self.num_elements = dims(paths.gain)[:2]
        self.tx, self.rx = _End(paths.tx_response, tx_weights), _End(paths.rx_response, rx_weights)

    def response(self, tx: tf.Tensor, rx: tf.Tensor) -> tf.Tensor:
        sent, received = self.tx.own(tx)[:, None, :, :, None], self.rx.own(rx)[:, None]
        weighted = self.paths.gain[..., None, None] * received
        return tf.reduce_sum(weighted[..., None] * sent, 2)

    def table(self, tx: tf.Tensor) -> Callable[[tf.Tensor], tf.Tensor]:
        sent = tf.linalg.matrix_transpose(tf.complex(*self.tx.shared(tx)))
        forms = tf.unstack(real_form(sent)[:, None], axis=-2)

        def rows(rx: tf.Tensor) -> tf.Tensor:
            received = tf.linalg.matrix_transpose(tf.complex(*self.rx.shared(rx)))
            weighted = times(self.paths.gain[:, :, None], received[:, None])
            reals = as_reals(weighted)
            return tf.complex(*(tf.matmul(reals, form, transpose_b=True) for form in forms))

        return rows

    def size(self) -> tf.Tensor:
        gain = tf.reduce_sum(TINY * sum(map(tf.abs, parts(self.paths.gain))), 1)
        tx, rx = (_row_sizes(end.reals, 2) / TINY for end in (self.tx, self.rx))  # one may be 0
        return tf.reduce_sum(gain * tx * rx, 1)

    def take(self, links: tf.Tensor) -> Probe:
        paths = Multipath(*(tf.gather(part, links) for part in self.paths))
        return PathProbe(paths, self.tx_weights, self.rx_weights)


class _End:
    """The responses of one array to the paths, [links, paths, num_ant], behind its beams."""

    def __init__(self, response: tf.Tensor, weights: tf.Tensor) -> None:
        self.reals, self._forms = as_reals(response), real_form(weights)
        count = weights.shape[0]  # with few beams, one product serves every level
        self._every = self.shared(tf.range(count)) if count <= FEW_BEAMS else None

    def shared(self, beams: tf.Tensor) -> list[tf.Tensor]:
        """The real and imaginary gains, [links, paths, count], of the same beams for all links."""
        return [each_row(self.reals, tf.gather(self._forms[:, part], beams)) for part in (0, 1)]

    def own(self, beams: tf.Tensor) -> tf.Tensor:
        """The gains, [links, paths, groups, count], of beams [links, groups, count]."""
        if self._every:
            return tf.complex(*(tf.gather(x, beams, axis=2, batch_dims=1) for x in self._every))
        chosen = tf.gather(self._forms, beams)[:, None]
        total = tf.reduce_sum(chosen * self.reals[:, :, None, None, None], -1)
        return tf.complex(*tf.unstack(total, axis=-1))

    def strongest(self, beams: range) -> tf.Tensor:
        """[links, paths], the place among these beams of the best one."""
        if self._every:
            re, im = (x[..., beams.start : beams.stop] for x in self._every)
        else:
            re, im = self.shared(tf.range(beams.start, beams.stop))
        return tf.argmax(re**2 + im**2, -1, tf.int32)


def _row_sizes(x: tf.Tensor, count: int) -> tf.Tensor:
    """TINY times a rough size of each row: its products with `count` rows that have no pattern."""
    mix = TINY * np.sin(np.arange(1, count * x.shape[-1] + 1) ** 2).reshape(count, -1)
    return tf.reduce_sum(tf.abs(each_row(x, tf.constant(mix, x.dtype))), -1)


def beam_gains(response: tf.Tensor, weights: tf.Tensor) -> tf.Tensor:
    """The complex gain of each beam for each response, on a new last axis."""
    forms = tf.transpose(real_form(weights), [1, 0, 2])
    return tf.complex(*tf.unstack(each_row(as_reals(response), forms), axis=-2))
