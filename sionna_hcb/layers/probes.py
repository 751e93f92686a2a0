"""What pairs of beams would measure without noise, on a matrix or on paths.

Every transmitter and receiver of every example form a *link*. The values of one measurement are
its *elements*: one for each resource element and each pair of sub-arrays.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf

from sionna_hcb import _checks
from sionna_hcb.codebook.geometry import Geometry
from sionna_hcb.layers import inputs
from sionna_hcb.layers.inputs import dims
from sionna_hcb.layers.linalg import each_row, parts, real_form, scaled, side_by_side, times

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
        xla = inputs.under_xla()  # which may not read complex numbers in place
        self._reals = tf.stack(parts(h), -1) if xla else tf.bitcast(h, h.dtype.real_dtype)

    def response(self, tx: tf.Tensor, rx: tf.Tensor) -> tf.Tensor:
        (_, groups, t), r, (links, rows, elements, cols) = tx.shape, rx.shape[-1], dims(self.h)
        # On a CPU, small real products are much faster than complex ones. So h is read in place
        # as pairs of reals, and the four real products are added up at the very end.
        w, (re, im) = tf.stack(parts(self.rx_weights), 1), parts(self.tx_weights)
        v = tf.stack([tf.stack([re, -im], -1), tf.stack([im, re], -1)], 1)
        w = tf.reshape(tf.gather(w, rx), [links, groups * 2 * r, rows])
        v = tf.reshape(tf.gather(v, tx), [links * groups, 2 * t, 2 * cols])
        combined = w @ tf.reshape(self._reals, [links, rows, elements * 2 * cols])
        combined = tf.reshape(combined, [links * groups, 2 * r * elements, 2 * cols])
        y = tf.reshape(tf.matmul(combined, v, transpose_b=True), [-1, 2, elements * t, 2])
        y = tf.complex(y[:, 0, :, 0] - y[:, 1, :, 1], y[:, 0, :, 1] + y[:, 1, :, 0])
        return tf.transpose(tf.reshape(y, [links, groups, r, elements, t]), [0, 3, 1, 2, 4])

    def table(self, tx: tf.Tensor) -> Callable[[tf.Tensor], tf.Tensor]:
        sent = tf.einsum("lmen,tn->lemt", self.h, tf.gather(self.tx_weights, tx))
        return lambda rx: tf.einsum("rm,lemt->lert", tf.gather(self.rx_weights, rx), sent)

    def size(self) -> tf.Tensor:
        # Each row is projected on a fixed vector with no pattern, which is one quick pass over h.
        links, rows, elements, cols = dims(self.h)
        mix = tf.constant(TINY * np.sin(np.arange(1, 2 * cols + 1) ** 2), self._reals.dtype)
        projected = tf.reshape(self._reals, [-1, 2 * cols]) @ mix[:, None]
        return tf.reduce_sum(tf.abs(tf.reshape(projected, [links, rows * elements])), 1)

    def take(self, links: tf.Tensor) -> Probe:
        return MatrixProbe(tf.gather(self.h, links), self.tx_weights, self.rx_weights)


class PathProbe(Probe):
    """A channel given as gains [links, elements, paths] and responses [links, paths, num_ant]."""

    def __init__(self, paths: Multipath, tx_weights: tf.Tensor, rx_weights: tf.Tensor) -> None:
        self.tx_weights, self.rx_weights, self.paths = tx_weights, rx_weights, paths
        self.num_links, self.num_elements = dims(paths.gain)[:2]
        self._tx, self._rx = side_by_side(paths.tx_response), side_by_side(paths.rx_response)

    def response(self, tx: tf.Tensor, rx: tf.Tensor) -> tf.Tensor:
        def gains(weights: tf.Tensor, beams: tf.Tensor, response: tf.Tensor) -> tf.Tensor:
            if weights.shape[0] <= FEW_BEAMS:  # one product for all beams serves every level
                every = each_row(response, real_form(weights))
                total = tf.transpose(tf.gather(every, beams, axis=2, batch_dims=1), [0, 2, 3, 4, 1])
            else:
                chosen = tf.gather(real_form(weights), beams)[..., None, :]
                total = tf.reduce_sum(chosen * response[:, None, None, None], -1)
            return tf.complex(*tf.unstack(total, axis=-2))[:, None]

        sent = gains(self.tx_weights, tx, self._tx)[:, :, :, None]
        received = gains(self.rx_weights, rx, self._rx)[..., None, :]
        return tf.reduce_sum(self.paths.gain[:, :, None, None, None] * received * sent, -1)

    def table(self, tx: tf.Tensor) -> Callable[[tf.Tensor], tf.Tensor]:
        sent = beam_gains(self.paths.tx_response, tf.gather(self.tx_weights, tx))
        forms = tf.unstack(real_form(tf.linalg.matrix_transpose(sent))[:, None], axis=-2)

        def rows(rx: tf.Tensor) -> tf.Tensor:
            received = beam_gains(self.paths.rx_response, tf.gather(self.rx_weights, rx))
            weighted = times(
                self.paths.gain[:, :, None], tf.linalg.matrix_transpose(received)[:, None]
            )
            return tf.complex(
                *(tf.matmul(side_by_side(weighted), f, transpose_b=True) for f in forms)
            )

        return rows

    def size(self) -> tf.Tensor:
        gain = tf.reduce_sum(TINY * sum(map(tf.abs, parts(self.paths.gain))), 1)
        tx, rx = (tf.reduce_mean(tf.abs(response), -1) for response in (self._tx, self._rx))
        return tf.reduce_sum(gain * tx * rx, 1)

    def take(self, links: tf.Tensor) -> Probe:
        paths = Multipath(*(tf.gather(part, links) for part in self.paths))
        return PathProbe(paths, self.tx_weights, self.rx_weights)


def beam_gains(response: tf.Tensor, weights: tf.Tensor) -> tf.Tensor:
    """The complex gain of each beam for each response, on a new last axis."""
    forms = tf.transpose(real_form(weights), [1, 0, 2])
    return tf.complex(*tf.unstack(each_row(side_by_side(response), forms), axis=-2))


class Links(NamedTuple):
    """A checked channel and noise level.

    Attributes:
        probe: the channel.
        no: the noise variance, [links].
        unit: [links], a scale in which measurements can be squared safely.
        valid: [links], False where XLA let a bad value through.
        shape: [batch] or [batch, num_rx, num_tx].
    """

    probe: Probe
    no: tf.Tensor
    unit: tf.Tensor
    valid: tf.Tensor
    shape: list[Any]

    def energy(self, y: tf.Tensor) -> tf.Tensor:
        """Σ |y/unit|² over the elements of [links, elements, ...]."""
        factor = tf.reshape(1 / self.unit, [-1] + [1] * (y.shape.rank - 1))
        return tf.reduce_sum(sum(tf.square(part * factor) for part in parts(y)), 1)

    def take(self, links: tf.Tensor) -> "Links":
        no, unit, valid = (tf.gather(values, links) for values in self[1:-1])
        return Links(self.probe.take(links), no, unit, valid, dims(links))


def read_links(
    h: Any, no: tf.Tensor, arrays: tuple[Geometry, Geometry], weights: tuple[tf.Tensor, tf.Tensor]
) -> Links:
    """Check a channel in any of the three forms against the transmit and receive arrays."""
    dtype = weights[0].dtype
    probe: Probe
    if isinstance(h, tuple | list):
        h = _checked_paths(Multipath(*(tf.cast(part, dtype) for part in h)), *arrays)
        if arrays[0].num_subarrays * arrays[1].num_subarrays > 1:
            return read_links(h.matrix(), no, arrays, weights)
        probe = PathProbe(h._replace(gain=h.gain[:, None]), *weights)
        shape = dims(h.gain)[:1]
    else:
        shape, matrices = _as_matrices(tf.cast(h, dtype), *arrays)
        probe = MatrixProbe(matrices, *weights)
    no = inputs.noise_level(
        "no", no, shape[0] if isinstance(shape[0], int) else None, dtype.real_dtype
    )
    no = tf.reshape(tf.broadcast_to(no[:, None], [shape[0], math.prod(shape[1:])]), [-1])
    size = probe.size()
    valid = inputs.require_finite("h", size) & tf.math.is_finite(no)
    unit = tf.clip_by_value(tf.maximum(size / TINY, tf.sqrt(no)), 1e-36, 1e36)
    return Links(probe, no, tf.stop_gradient(unit), valid, shape)


def check_antennas(name: str, found: tuple[Any, Any], tx: Geometry, rx: Geometry) -> None:
    """Refuse a channel whose (num_rx_ant, num_tx_ant) are not those of the codebooks."""
    if found != (rx.num_ant, tx.num_ant):
        swapped = found == (tx.num_ant, rx.num_ant)
        raise ValueError(
            f"{name} has {found[0]} receive and {found[1]} transmit antennas, but rx_codebook has "
            f"{rx.num_ant} and tx_codebook {tx.num_ant}: "
            + ("swap the codebooks" if swapped else "design the codebooks for the channel's arrays")
        )


def _checked_paths(paths: Multipath, tx: Geometry, rx: Geometry) -> Multipath:
    lead = paths.gain.shape
    if lead.rank != 2 or not all(lead.is_compatible_with(part.shape[:-1]) for part in paths[1:]):
        remedy = "give gain as [batch, num_paths] and responses as [batch, num_paths, num_ant]"
        raise _checks.refuse("h", [inputs.shape(part) for part in paths], remedy)
    check_antennas("h", (paths.rx_response.shape[-1], paths.tx_response.shape[-1]), tx, rx)
    return paths


def _as_matrices(h: tf.Tensor, tx: Geometry, rx: Geometry) -> tuple[list[Any], tf.Tensor]:
    if h.shape.rank not in (3, 7) or 0 in h.shape[1:]:
        remedy = (
            "give [batch, num_rx_ant, num_tx_ant], or [batch, num_rx, num_rx_ant, num_tx, "
            "num_tx_ant, num_symbols, num_subcarriers]"
        )
        raise _checks.refuse("h.shape", inputs.shape(h), remedy)
    flat = h.shape.rank == 3
    check_antennas("h", tuple(h.shape[1:] if flat else h.shape[2:5:2]), tx, rx)
    batch, *rest = dims(h)
    num_rx, num_tx, count = (1, 1, 1) if flat else (rest[0], rest[2], rest[4] * rest[5])
    receivers, senders = (rx.num_subarrays, rx.num_elements), (tx.num_subarrays, tx.num_elements)
    if not flat or receivers[0] * senders[0] > 1:
        h = tf.reshape(h, [batch, num_rx, *receivers, num_tx, *senders, count])
        h = tf.transpose(h, [0, 1, 4, 3, 2, 5, 7, 6])
    if senders[0] > 1:  # they share the pilot's power, on orthogonal sequences
        h = scaled(h, senders[0] ** -0.5)
    shape = [batch] if flat else [batch, num_rx, num_tx]
    elements = receivers[0] * senders[0] * count
    return shape, tf.reshape(h, [math.prod(shape), receivers[1], elements, senders[1]])
