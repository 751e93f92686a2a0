"""Noisy measurements: all that a search ever sees of the channel."""

from collections.abc import Callable

import numpy as np
import tensorflow as tf
from sionna.phy import config

from sionna_hcb.layers.inputs import dims
from sionna_hcb.layers.linalg import WORKING_SET, best_of, peak, pick, power, repeat, scaled
from sionna_hcb.layers.probes import Probe


class Pilots:
    """Send pilots through pairs of beams, which are indices into each end's `Tree`.

    While a search looks for a further path, the paths already found are taken out of every
    measurement, and their beams are marked as taken.

    Attributes:
        no: the noise variance of each link, [links].
    """

    def __init__(self, probe: Probe, no: tf.Tensor) -> None:
        self.no, self.num_links, self.num_elements = no, probe.num_links, probe.num_elements
        self._probe = probe
        self._known: list[Probe] = []
        self._taken: list[tuple[tf.Tensor, tf.Tensor]] = []
        self._sweep_seed: tf.Tensor | None = None

    def measure(self, tx: tf.Tensor, rx: tf.Tensor) -> tf.Tensor:
        """One pilot for every pair within each group of beams.

        Args:
            tx, rx: int32 [links, groups, T] and [links, groups, R].

        Returns:
            complex [links, elements, groups, R, T], each value with noise of its own.
        """
        y = self._probe.response(tx, rx) - sum(path.response(tx, rx) for path in self._known)
        return self._noisy(y, config.tf_rng.normal([2, *dims(y)], dtype=self.no.dtype))

    def strength(self, y: tf.Tensor, tx: tf.Tensor, rx: tf.Tensor) -> tf.Tensor:
        """The norm of measurements over their elements, or -1 where a beam is taken."""
        return tf.where(self.is_free(tx, rx), norm(y), tf.constant(-1, self.no.dtype))

    def is_free(self, tx: tf.Tensor, rx: tf.Tensor) -> tf.Tensor:
        """[links, ..., R, T], whether neither beam of a pair belongs to a path already found."""
        free = tf.constant(True)
        for pair in self._taken:
            tx_taken, rx_taken = (tf.reshape(beam, [-1] + [1] * tx.shape.rank) for beam in pair)
            free &= (tx[..., None, :] != tx_taken) & (rx[..., None] != rx_taken)
        return free

    def sweep(self, tx: range, rx: range) -> tuple[tf.Tensor, tf.Tensor]:
        """The strongest of all these pairs. A second sweep rereads the same measurements."""
        if self._sweep_seed is None:
            self._sweep_seed = config.tf_rng.uniform_full_int([2], tf.int32)
        tx_beams = tf.range(tx.start, tx.stop)
        table, *known = (probe.table(tx_beams) for probe in [self._probe, *self._known])

        def rows(rx_beams: tf.Tensor) -> tf.Tensor:
            y = table(rx_beams) - sum(path(rx_beams) for path in known)
            seed = self._sweep_seed + tf.stack([0, rx_beams[0]])
            y = self._noisy(y, tf.random.stateless_normal([2, *dims(y)], seed, dtype=self.no.dtype))
            return self.strength(y, tx_beams[None], rx_beams[None])

        return strongest_pair(rows, len(tx), rx, self._probe)

    def take(self, links: tf.Tensor) -> "Pilots":
        """These links alone, for a search that works through a large batch in parts."""
        part = Pilots(self._probe.take(links), tf.gather(self.no, links))
        for path, (tx, rx) in zip(self._known, self._taken, strict=True):
            part.remove(path.take(links), tf.gather(tx, links), tf.gather(rx, links))
        return part

    def remove(self, path: Probe, tx: tf.Tensor, rx: tf.Tensor) -> None:
        self._known.append(path)
        self._taken.append((tx, rx))

    def _noisy(self, y: tf.Tensor, normal: tf.Tensor) -> tf.Tensor:
        spread = tf.reshape(tf.sqrt(self.no / 2), [-1] + [1] * (y.shape.rank - 1))
        return y + tf.complex(spread * normal[0], spread * normal[1])


def norm(y: tf.Tensor) -> tf.Tensor:
    """The norm of [links, elements, ...] over the elements."""
    scale = peak(y, list(range(1, y.shape.rank)))
    return tf.sqrt(tf.reduce_sum(power(scaled(y, 1 / scale)), 1)) * scale[:, 0]


def strongest_pair(
    rows: Callable[[tf.Tensor], tf.Tensor], num_tx: int, rx: range, probe: Probe
) -> tuple[tf.Tensor, tf.Tensor]:
    """The column and row of each link's largest entry, reading a few rows at a time."""
    links = probe.num_links if isinstance(probe.num_links, int) else 1024
    elements = probe.num_elements if isinstance(probe.num_elements, int) else 8
    most = np.clip(WORKING_SET // max(1, links * elements * num_tx), 1, len(rx))
    size = max(n for n in range(1, most + 1) if len(rx) % n == 0)

    def block(i: tf.Tensor, index: tf.Tensor, value: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        values = tf.reshape(rows(rx.start + i * size + tf.range(size)), [-1, size * num_tx])
        at = best_of(values)
        top = tf.reshape(pick(values, at), [probe.num_links])
        at = tf.reshape(at, [probe.num_links]) + i * size * num_tx
        return tf.where(top > value, at, index), tf.maximum(top, value)

    none = tf.zeros([probe.num_links], probe.tx_weights.dtype.real_dtype) - 2
    index, _ = repeat(block, len(rx) // size, tf.zeros_like(none, tf.int32), none)
    return index % num_tx, index // num_tx
