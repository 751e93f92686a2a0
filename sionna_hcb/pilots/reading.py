"""Reading a search's input: a channel in any of its forms, and a noise level."""

import math
from typing import NamedTuple

from sionna_hcb import _checks
from sionna_hcb.arrays.array import Array
from sionna_hcb.backend import inputs, ops
from sionna_hcb.backend.layout import Axes, as_response, axes
from sionna_hcb.backend.linalg import parts, scaled
from sionna_hcb.backend.types import Size, Tensor
from sionna_hcb.beamforming.multipath import ChannelLike, Multipath
from sionna_hcb.pilots.probes import TINY, MatrixProbe, PathProbe, Probe


class Links(NamedTuple):
    """A checked channel and noise level.

    Attributes:
        probe: the channel.
        no: the noise variance, [links].
        scale: [links], a scale in which measurements can be squared safely.
        valid: [links], False where XLA let a bad value through.
        shape: [batch] or [batch, num_rx, num_tx].
    """

    probe: Probe
    no: Tensor
    scale: Tensor
    valid: Tensor
    shape: list[Size]

    def energy(self, y: Tensor) -> Tensor:
        """Σ |y/scale|² over the samples of [links, samples, ...]."""
        factor = ops.reshape(1 / self.scale, [-1] + [1] * (y.ndim - 1))
        return ops.sum(sum(ops.square(part * factor) for part in parts(y)), 1)

    def unflattened(self, values: Tensor) -> Tensor:
        """[links, ...] as [*shape, ...], with -1 for the links that are not valid."""
        valid = ops.reshape(self.valid, [-1] + [1] * (values.ndim - 1))
        marked = ops.where(valid, values, -ops.ones_like(values))
        return ops.reshape(marked, [*self.shape, *ops.dims(values)[1:]])

    def take(self, links: Tensor) -> "Links":
        no, scale, valid = (ops.take(values, links) for values in (self.no, self.scale, self.valid))
        return Links(self.probe.take(links), no, scale, valid, ops.dims(links))


def read_links(
    h: ChannelLike, no: Tensor, arrays: tuple[Array, Array], weights: tuple[Tensor, Tensor]
) -> Links:
    """Check a channel in any of the three forms against the transmit and receive arrays."""
    dtype = weights[0].dtype
    probe: Probe
    if isinstance(h, tuple | list):
        h = _checked_paths(Multipath(*(ops.cast(part, dtype) for part in h)), *arrays)
        if arrays[0].num_subarrays * arrays[1].num_subarrays > 1:
            return read_links(h.matrix(), no, arrays, weights)
        probe = PathProbe(Multipath(h.gain[:, None], *h[1:]), *weights)
        shape = ops.dims(h.gain)[:1]
    else:
        shape, matrices = by_link(ops.cast(h, dtype), *arrays)
        if (ports := arrays[0].num_subarrays) > 1:  # they share a pilot's power
            matrices = scaled(matrices, ports**-0.5)
        probe = MatrixProbe(matrices, *weights)
    no = inputs.noise_level("no", no, shape[0], ops.real_dtype(weights[0]))
    no = ops.reshape(ops.broadcast_to(no[:, None], [shape[0], math.prod(shape[1:])]), [-1])
    size = probe.size()
    valid = inputs.require_finite("h", size) & ops.is_finite(no)
    scale = ops.clip(ops.maximum(size / TINY, ops.sqrt(no)), 1e-36, 1e36)
    return Links(probe, no, ops.stop_gradient(scale), valid, shape)


def check_antennas(name: str, found: tuple[Size, ...], tx: Array, rx: Array) -> None:
    """Refuse a channel whose (num_rx_ant, num_tx_ant) are not those of the codebooks."""
    if found != (rx.num_ant, tx.num_ant):
        swapped = found == (tx.num_ant, rx.num_ant)
        remedy = "swap the codebooks, or transpose h if its transmit antennas come first"
        raise ValueError(
            f"{name} has {found[0]} receive and {found[1]} transmit antennas, but rx_codebook has "
            f"{rx.num_ant} and tx_codebook {tx.num_ant}: "
            + (remedy if swapped else "design the codebooks for the channel's arrays")
        )


def _checked_paths(paths: Multipath, tx: Array, rx: Array) -> Multipath:
    fits = [inputs.compatible(paths.gain.shape, part.shape[:-1]) for part in paths[1:]]
    if paths.gain.ndim != 2 or not all(fits):
        remedy = "give gain as [batch, num_paths] and responses as [batch, num_paths, num_ant]"
        raise _checks.refuse("h", [inputs.shape(part) for part in paths], remedy)
    check_antennas("h", (paths.rx_response.shape[-1], paths.tx_response.shape[-1]), tx, rx)
    return paths


def by_link(h: Tensor, tx: Array, rx: Array) -> tuple[list[Size], Tensor]:
    """The shape of the links, and h as [links, rx elements, samples, tx elements]."""
    is_flat = h.ndim == 3
    size = axes(as_response(h))
    check_antennas("h", (size.rx_ant, size.tx_ant), tx, rx)
    shape = [size.batch] if is_flat else [size.batch, size.num_rx, size.num_tx]
    resource_elements = math.prod(size.tail)
    pairs = rx.num_subarrays * tx.num_subarrays
    if not is_flat or pairs > 1:
        receivers = [size.num_rx, rx.num_subarrays, rx.num_elements]
        senders = [size.num_tx, tx.num_subarrays, tx.num_elements]
        h = ops.reshape(h, [size.batch, *receivers, *senders, resource_elements])
        # [batch, num_rx, num_tx, rx antennas, rx sub-arrays, tx sub-arrays, REs, tx antennas]
        h = ops.transpose(h, [0, 1, 4, 3, 2, 5, 7, 6])
    samples = pairs * resource_elements
    return shape, ops.reshape(h, [math.prod(shape), rx.num_elements, samples, tx.num_elements])


def as_given(matrices: Tensor, h: ChannelLike, tx: Array, rx: Array) -> Tensor:
    """The inverse of `by_link`, to the shape of `h`; for paths, that of their matrix."""
    if isinstance(h, tuple | list):
        shape = [ops.dims(h[0])[0], rx.num_ant, tx.num_ant]
        size = Axes(shape[0], 1, rx.num_ant, 1, tx.num_ant, [])
    else:
        shape = ops.dims(h)
        size = axes(as_response(h))
    between = [rx.num_subarrays, tx.num_subarrays, math.prod(size.tail)]
    links = [size.batch, size.num_rx, size.num_tx]
    matrices = ops.reshape(matrices, [*links, rx.num_elements, *between, tx.num_elements])
    return ops.reshape(ops.transpose(matrices, [0, 1, 4, 3, 2, 5, 7, 6]), shape)
