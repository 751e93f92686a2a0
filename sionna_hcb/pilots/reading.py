"""Reading a search's input: a channel in any of its forms, and a noise level."""

import math
from typing import NamedTuple

from sionna_hcb import _checks
from sionna_hcb.arrays.array import Array
from sionna_hcb.backend import inputs, ops
from sionna_hcb.backend.layout import Axes, as_response, axes
from sionna_hcb.backend.linalg import parts, scaled
from sionna_hcb.backend.types import Size, Tensor, TensorLike
from sionna_hcb.beamforming.multipath import ChannelLike, Multipath
from sionna_hcb.pilots.probes import TINY, MatrixProbe, PathProbe, Probe

MAX_SCALE = 1e36  # a link's scale and its reciprocal both stay finite in single precision
MIN_SCALE = 1e-36

# Between [batch, num_rx, rx sub-arrays, rx elements, num_tx, tx sub-arrays, tx elements, REs]
# and [batch, num_rx, num_tx, rx elements, rx sub-arrays, tx sub-arrays, REs, tx elements].
_LINKS_FIRST = (0, 1, 4, 3, 2, 5, 7, 6)  # the same permutation leads back


class Links(NamedTuple):
    """A checked channel and noise level, with all pairs of devices on one axis of links.

    Attributes:
        probe: the channel.
        no: the noise variance, [links].
        scale: [links], a scale in which measurements can be squared safely.
        valid: [links], False where XLA let a bad value through.
        shape: the axes that the links came from, [batch] or [batch, num_rx, num_tx].
    """

    probe: Probe
    no: Tensor
    scale: Tensor
    valid: Tensor
    shape: list[Size]

    def energy(self, y: Tensor) -> Tensor:
        """Return `Σ|y/scale|²` over the samples of y [links, samples, ...], as [links, ...]."""
        factor = per_link(1 / self.scale, y.ndim)
        return ops.sum(sum(ops.square(part * factor) for part in parts(y)), 1)

    def unflattened(self, values: Tensor) -> Tensor:
        """Return values [links, ...] with the axes `shape` in front, and -1 for invalid links."""
        marked = ops.where(per_link(self.valid, values.ndim), values, -ops.ones_like(values))
        return ops.reshape(marked, [*self.shape, *ops.dims(values)[1:]])

    def with_noise(self, no: Tensor) -> "Links":
        """Return these noiseless links with one noise variance, without reading them again."""
        no = ops.broadcast_to(ops.cast(no, self.no.dtype), ops.dims(self.no))
        scale = ops.minimum(ops.maximum(self.scale, ops.sqrt(no)), MAX_SCALE)
        return self._replace(no=no, scale=scale)

    def take(self, links: Tensor) -> "Links":
        """Return the links that have these indices."""
        return Links(
            probe=self.probe.take(links),
            no=ops.take(self.no, links),
            scale=ops.take(self.scale, links),
            valid=ops.take(self.valid, links),
            shape=ops.dims(links),
        )


def per_link(values: Tensor, ndim: int) -> Tensor:
    """Return values [links] as [links, 1, ..., 1], to broadcast against `ndim` axes."""
    return ops.reshape(values, [-1] + [1] * (ndim - 1))


def read_links(
    h: ChannelLike, no: TensorLike, arrays: tuple[Array, Array], weights: tuple[Tensor, Tensor]
) -> Links:
    """Check a channel and its noise level, and return them as links.

    Args:
        h: matrices, paths or a frequency response.
        no: the noise variance, one value or [batch].
        arrays: the transmit and the receive array.
        weights: the transmitter's and the receiver's beams, each [num_beams, num_elements].
    """
    shape, probe = _read_channel(h, arrays, weights)
    batch_size = shape[0]
    links_per_example = math.prod(shape[1:])
    no = inputs.noise_level("no", no, batch_size, ops.real_dtype(weights[0]))  # [1 or batch]
    no = ops.broadcast_to(no[:, None], [batch_size, links_per_example])
    no = ops.reshape(no, [-1])  # [links]

    size = probe.size()
    valid = inputs.require_finite("h", size) & ops.is_finite(no)
    scale = ops.clip(ops.maximum(size / TINY, ops.sqrt(no)), MIN_SCALE, MAX_SCALE)
    return Links(probe, no, ops.stop_gradient(scale), valid, shape)


def _read_channel(
    h: ChannelLike, arrays: tuple[Array, Array], weights: tuple[Tensor, Tensor]
) -> tuple[list[Size], Probe]:
    """Return the shape of the links, and the probe that suits the form of the channel."""
    tx, rx = arrays
    tx_weights, rx_weights = weights
    dtype = tx_weights.dtype
    if isinstance(h, tuple | list):
        paths = Multipath(*(ops.cast(part, dtype) for part in h))
        _check_paths(paths, tx, rx)
        if tx.num_subarrays * rx.num_subarrays > 1:
            return _read_channel(paths.matrix(), arrays, weights)
        one_sample = paths._replace(gain=paths.gain[:, None])  # gains [links, 1, paths]
        return ops.dims(paths.gain)[:1], PathProbe(one_sample, tx_weights, rx_weights)

    shape, matrices = by_link(ops.cast(h, dtype), tx, rx)
    if tx.num_subarrays > 1:  # they share a pilot's power
        matrices = scaled(matrices, tx.num_subarrays**-0.5)
    return shape, MatrixProbe(matrices, tx_weights, rx_weights)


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


def _check_paths(paths: Multipath, tx: Array, rx: Array) -> None:
    """Refuse paths whose shapes do not fit each other or the arrays."""
    tx_fits = inputs.compatible(paths.gain.shape, paths.tx_response.shape[:-1])
    rx_fits = inputs.compatible(paths.gain.shape, paths.rx_response.shape[:-1])
    if paths.gain.ndim != 2 or not (tx_fits and rx_fits):
        remedy = "give gain as [batch, num_paths] and responses as [batch, num_paths, num_ant]"
        raise _checks.refuse("h", [inputs.shape(part) for part in paths], remedy)
    check_antennas("h", (paths.rx_response.shape[-1], paths.tx_response.shape[-1]), tx, rx)


def by_link(h: Tensor, tx: Array, rx: Array) -> tuple[list[Size], Tensor]:
    """Return the shape of the links, and h as [links, rx elements, samples, tx elements].

    The samples are rx sub-arrays × tx sub-arrays × resource elements.
    """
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
        h = ops.transpose(h, _LINKS_FIRST)
    samples = pairs * resource_elements
    return shape, ops.reshape(h, [math.prod(shape), rx.num_elements, samples, tx.num_elements])


def as_given(matrices: Tensor, h: Tensor | Multipath, tx: Array, rx: Array) -> Tensor:
    """Undo `by_link`: return matrices in the shape of `h`, or of its matrix if `h` is paths."""
    if isinstance(h, tuple | list):
        batch_size = ops.dims(h[0])[0]
        shape = [batch_size, rx.num_ant, tx.num_ant]
        size = Axes(batch_size, 1, rx.num_ant, 1, tx.num_ant, [])
    else:
        shape = ops.dims(h)
        size = axes(as_response(h))
    links = [size.batch, size.num_rx, size.num_tx]
    samples = [rx.num_subarrays, tx.num_subarrays, math.prod(size.tail)]
    matrices = ops.reshape(matrices, [*links, rx.num_elements, *samples, tx.num_elements])
    return ops.reshape(ops.transpose(matrices, _LINKS_FIRST), shape)
