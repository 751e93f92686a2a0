"""Noisy measurements: all that a search ever sees of the channel."""

from collections.abc import Callable

import numpy as np
import tensorflow as tf
from sionna.phy import config

from sionna_hcb.backend.inputs import dims
from sionna_hcb.backend.linalg import WORKING_SET, best_of, pick, repeat, root
from sionna_hcb.search.probes import Probe
from sionna_hcb.search.reading import Links

PHILOX = tf.random.Algorithm.PHILOX.value


class Pilots:
    """Send pilots through pairs of beams, which are indices into each end's `Tree`.

    While a search looks for a further path, the paths already found are taken out of every
    measurement, and their beams are marked as taken.

    Attributes:
        no: the noise variance of each link, [links].
        taken: the (tx, rx) beams, each [links], of the paths already found.
    """

    def __init__(self, links: Links) -> None:
        self._links, self._probe, self.no = links, links.probe, links.no
        self.num_links, self.num_elements = links.probe.num_links, links.probe.num_elements
        self._known: list[Probe] = []
        self.taken: list[tuple[tf.Tensor, tf.Tensor]] = []
        self._key: tf.Tensor | None = None

    def measure(self, tx: tf.Tensor, rx: tf.Tensor) -> tf.Tensor:
        """One pilot for every pair within each group of beams.

        Args:
            tx, rx: int32 [links, groups, T] and [links, groups, R].

        Returns:
            complex [links, elements, groups, R, T], each value with noise of its own.
        """
        y = self._probe.response(tx, rx)
        for path in self._known:
            y -= path.response(tx, rx)
        return self._noisy(y, config.tf_rng.normal([2, *dims(y)], dtype=self.no.dtype))

    def strength(self, y: tf.Tensor, tx: tf.Tensor, rx: tf.Tensor) -> tf.Tensor:
        """The energy of measurements, on a scale of each link's own; -1 where a beam is taken."""
        return self.without_taken(self._links.energy(y), tx, rx)

    def without_taken(self, values: tf.Tensor, tx: tf.Tensor, rx: tf.Tensor) -> tf.Tensor:
        """Values [links, ..., R, T], with -1 where a beam belongs to a path already found."""
        for pair in self.taken:
            tx_taken, rx_taken = (tf.reshape(beam, [-1] + [1] * tx.shape.rank) for beam in pair)
            free = (tx[..., None, :] != tx_taken) & (rx[..., None] != rx_taken)
            values = tf.where(free, values, -tf.ones_like(values))
        return values

    def sweep(self, tx: range, rx: range) -> tuple[tf.Tensor, tf.Tensor]:
        """The strongest of all these pairs. A second sweep rereads the same measurements."""
        if self._key is None:
            self._key = config.tf_rng.uniform_full_int([1], tf.uint64)
        tx_beams = tf.range(tx.start, tx.stop)
        table, *known = (probe.table(tx_beams) for probe in [self._probe, *self._known])

        def rows(rx_beams: tf.Tensor) -> tf.Tensor:
            y = table(rx_beams)
            for path in known:
                y -= path(rx_beams)
            # The raw operation, because XLA makes stateless_normal five times slower.
            counter = tf.cast(tf.stack([0, rx_beams[0]]), tf.uint64)
            normal = tf.raw_ops.StatelessRandomNormalV2(
                shape=[2, *dims(y)], key=self._key, counter=counter, alg=PHILOX, dtype=self.no.dtype
            )
            y = self._noisy(y, normal)
            return self.strength(y, tx_beams[None], rx_beams[None])

        return strongest_pair(rows, len(tx), rx, self._probe)

    def take(self, links: tf.Tensor) -> "Pilots":
        """These links alone, for a search that works through a large batch in parts."""
        part = Pilots(self._links.take(links))
        for path, (tx, rx) in zip(self._known, self.taken, strict=True):
            part.remove(path.take(links), tf.gather(tx, links), tf.gather(rx, links))
        return part

    def remove(self, path: Probe, tx: tf.Tensor, rx: tf.Tensor) -> None:
        self._known.append(path)
        self.taken.append((tx, rx))

    def _noisy(self, y: tf.Tensor, normal: tf.Tensor) -> tf.Tensor:
        spread = tf.reshape(root(self.no / 2), [-1] + [1] * (y.shape.rank - 1))
        return tf.complex(
            tf.math.real(y) + spread * normal[0], tf.math.imag(y) + spread * normal[1]
        )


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
        at = best_of(values := tf.stop_gradient(values))
        top = tf.reshape(pick(values, at), [probe.num_links])
        at = tf.reshape(at, [probe.num_links]) + i * size * num_tx
        return tf.where(top > value, at, index), tf.maximum(top, value)

    none = tf.zeros([probe.num_links], probe.tx_weights.dtype.real_dtype) - 2
    index, _ = repeat(block, len(rx) // size, tf.zeros_like(none, tf.int32), none)
    return index % num_tx, index // num_tx
