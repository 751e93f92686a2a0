"""Reading a search's input: a channel in any of its forms, and a noise level."""

import math
from typing import Any, NamedTuple

import tensorflow as tf

from sionna_hcb import _checks
from sionna_hcb.arrays.geometry import Geometry
from sionna_hcb.backend import inputs
from sionna_hcb.backend.inputs import dims
from sionna_hcb.backend.linalg import parts, scaled
from sionna_hcb.search.probes import TINY, MatrixProbe, Multipath, PathProbe, Probe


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
        remedy = "swap the codebooks, or transpose h if its transmit antennas come first"
        raise ValueError(
            f"{name} has {found[0]} receive and {found[1]} transmit antennas, but rx_codebook has "
            f"{rx.num_ant} and tx_codebook {tx.num_ant}: "
            + (remedy if swapped else "design the codebooks for the channel's arrays")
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
