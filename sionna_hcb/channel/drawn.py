"""A drawn channel, in the three forms in which one comes. All do the same few things.

- `for_pilots(band)` is what a search takes: the first time step on the pilots' subcarriers.
- `behind(w, f)` is the channel between ports, whose weights are [batch, devices, antennas, ports].
  They are what the antennas multiply by, so `w` is already conjugated.
- `matrices(band)` is [batch, time steps, subcarriers, rx, tx], one receiver after another.
- `diagonalised(band, num_streams)` is the streams' channel behind an SVD precoder and combiner.
- `paths` is what it is made of, as a `Multipath` or as taps, or None.
- `amplitude()` is each example's root mean power per pair of antennas.

They are named tuples of tensors, so they pass in and out of compiled functions.
"""

from typing import NamedTuple

from sionna_hcb import _checks
from sionna_hcb.backend import ops
from sionna_hcb.backend.layout import as_response, axes, channel_matrices
from sionna_hcb.backend.linalg import (
    mean_amplitude,
    peak,
    power,
    reciprocal,
    root,
    scaled,
    squared_singular_values,
)
from sionna_hcb.backend.types import Tensor
from sionna_hcb.beamforming.digital import behind_svd
from sionna_hcb.beamforming.multipath import Multipath
from sionna_hcb.channel import cir
from sionna_hcb.channel.band import Band
from sionna_hcb.channel.errors import Errors, with_errors


class Rays(NamedTuple):
    """One flat link with a few rays, whose matrix is never formed."""

    paths: Multipath

    def devices(self) -> tuple[int, int]:
        return 1, 1

    def amplitude(self) -> Tensor:
        return self.paths.amplitude()

    def normalized(self, band: Band) -> "Rays":
        gain, tx, rx = self.paths
        return Rays(Multipath(scaled(gain, reciprocal(self.amplitude())[:, None]), tx, rx))

    def with_errors(self, errors: Errors) -> "Rays":
        return Rays(with_errors(self.paths, errors))

    def for_pilots(self, band: Band) -> Multipath:
        return self.paths

    def behind(self, w: Tensor, f: Tensor) -> "Rays":
        gain, tx, rx = self.paths
        w, f = ops.cast(w, gain.dtype), ops.cast(f, gain.dtype)
        return Rays(Multipath(gain, ops.sum(tx[..., None] * f, 2), ops.sum(rx[..., None] * w, 2)))

    def matrices(self, band: Band) -> Tensor:
        gain, tx, rx = self.paths
        return ops.sum((gain[..., None] * rx)[..., None] * tx[:, :, None], 1)[:, None, None]

    def diagonalised(self, band: Band, num_streams: int) -> Tensor:
        gain, tx, rx = self.paths
        _checks.integer("num_streams", num_streams, 1, min(tx.shape[-1], rx.shape[-1]))
        scale = peak(gain, 1)
        gain = scaled(gain, 1 / scale)
        if gain.shape[-1] == 1:
            squares = power(gain) * ops.sum(power(tx), -1) * ops.sum(power(rx), -1)
        else:  # H has the singular values of a core of paths × paths
            tx, rx = (ops.qr(ops.matrix_transpose(response))[1] for response in (tx, rx))
            core = ops.matmul(rx * gain[:, None], tx, transpose_b=True)
            squares = ops.flip(squared_singular_values(core), -1)
        missing = [ops.zeros_like(scale)] * num_streams
        values = ops.concat([scale * root(squares), *missing], -1)[:, :num_streams]
        return scaled(ops.eye(num_streams, gain.dtype), values[:, None, None, :, None])


class Response(NamedTuple):
    """Matrices [batch, rx, tx], or a frequency response in Sionna's layout on the whole band.

    `paths` are those that it was made of, if it comes straight from a model.
    """

    h: Tensor
    paths: "Multipath | Taps | None" = None

    def devices(self) -> tuple[int, int]:
        size = axes(as_response(self.h))
        return size.num_rx, size.num_tx

    def amplitude(self) -> Tensor:
        return ops.reshape(mean_amplitude(self.h, list(range(1, self.h.ndim))), [-1])

    def normalized(self, band: Band, serving: cir.Served | None = None) -> "Response":
        each_link = [1, 2] if self.h.ndim == 3 else [2, 4, 5, 6]
        amplitude = mean_amplitude(self.h, each_link)
        if serving is not None:
            mask = ops.constant([list(map(float, row)) for row in serving], amplitude.dtype)
            mask = ops.sqrt(mask / ops.mean(mask, 1, keepdims=True))[:, None, :, None, None, None]
            amplitude = mean_amplitude(amplitude * mask, 3)
        return Response(scaled(self.h, reciprocal(amplitude)))

    def with_errors(self, errors: Errors) -> "Response":
        return Response(with_errors(self.h, errors))

    def for_pilots(self, band: Band) -> Tensor:
        if self.h.ndim == 3 or band.pilot_frequencies == band.frequencies:
            return self.h if self.h.ndim == 3 else self.h[..., :1, :]
        places = [band.frequencies.index(each) for each in band.pilot_frequencies]
        return ops.take(self.h[..., :1, :], places, axis=6)

    def behind(self, w: Tensor, f: Tensor) -> "Response":
        return Response(cir.between_ports(as_response(self.h), w, f))

    def matrices(self, band: Band) -> Tensor:
        return channel_matrices(as_response(self.h))

    def diagonalised(self, band: Band, num_streams: int) -> Tensor:
        return _diagonalised(self.matrices(band), num_streams)


class Taps(NamedTuple):
    """Impulse responses in Sionna's layout. Ports are formed before any band is spanned."""

    a: Tensor
    tau: Tensor

    @property
    def paths(self) -> "Taps":
        return self

    def devices(self) -> tuple[int, int]:
        return axes(self.a).num_rx, axes(self.a).num_tx

    def amplitude(self) -> Tensor:
        return Response(cir.first_response(self.a, self.tau, [0.0])).amplitude()

    def normalized(self, band: Band, serving: cir.Served | None = None) -> "Taps":
        return Taps(cir.normalized(self.a, band.coherence(self.tau), serving), self.tau)

    def with_errors(self, errors: Errors) -> "Taps":
        return Taps(with_errors(self.a, errors), self.tau)

    def for_pilots(self, band: Band) -> Tensor:
        return cir.first_response(self.a, self.tau, band.pilot_frequencies)

    def behind(self, w: Tensor, f: Tensor) -> "Taps":
        return Taps(cir.between_ports(self.a, w, f), self.tau)

    def matrices(self, band: Band) -> Tensor:
        return cir.matrices(self.a, self.tau, band.frequencies)

    def diagonalised(self, band: Band, num_streams: int) -> Tensor:
        return _diagonalised(self.matrices(band), num_streams)


Drawn = Rays | Response | Taps


def on_band(taps: Taps, band: Band) -> Taps | Response:
    """Return the taps as they are, or their frequency response if antennas have their own delays.

    With such delays, antennas can be combined only on each subcarrier.
    """
    if taps.tau.ndim == 4:
        return taps
    return Response(cir.squinted_response(*taps, band.frequencies), taps)


def with_devices_swapped(channel: Drawn) -> Drawn:
    """Count the receivers as transmitters and the reverse. Each link's matrix stays as it is."""
    swap = [0, 3, 2, 1, 4, 5, 6]
    if isinstance(channel, Taps):
        delays = [0, 2, 1, 3] if channel.tau.ndim == 4 else swap[:6]
        return Taps(ops.transpose(channel.a, swap), ops.transpose(channel.tau, delays))
    assert isinstance(channel, Response)
    return Response(ops.transpose(channel.h, swap))


def users_as_receivers(taps: Taps, uplink: bool) -> Taps:
    """Return one station's links, with its users on the receivers' axis in either direction."""
    num_rx, num_tx = taps.devices()
    if (num_rx if uplink else num_tx) != 1:
        direction = "receiver" if uplink else "transmitter"
        remedy = (
            f"a link with uplink={uplink} has one {direction}; for several cells use "
            "BeamformedChannel"
        )
        raise _checks.refuse("(num_rx, num_tx)", (num_rx, num_tx), remedy)
    return Taps(*with_devices_swapped(taps)) if num_tx > 1 else taps


def prepared(channel: Drawn, band: Band, normalize: bool, errors: Errors) -> Drawn:
    """Return the channel, normalised if asked, with the hardware errors applied.

    The errors come last, because normalising would make up for a dead antenna.
    """
    return (channel.normalized(band) if normalize else channel).with_errors(errors)


def _diagonalised(h: Tensor, num_streams: int) -> Tensor:
    return behind_svd(h, h, _checks.integer("num_streams", num_streams, 1, min(h.shape[-2:])))
