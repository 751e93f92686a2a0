"""A drawn channel, in the three forms in which one comes. All do the same few things.

- `devices()` is the number of receivers and of transmitters.
- `amplitude()` is each example's root mean power per pair of antennas, [batch].
- `normalized(band)` is the channel with each link at a mean power of 1 on the band.
- `with_errors(errors)` is the channel behind newly drawn hardware errors.
- `for_pilots(band)` is what a search takes: the first time step on the pilots' subcarriers.
- `behind(w, f)` is the channel between ports, whose weights are [batch, devices, antennas, ports].
  They are what the antennas multiply by, so `w` is already conjugated.
- `matrices(band)` is [batch, time steps, subcarriers, rx, tx], one receiver after another.
- `diagonalised(band, num_streams)` is the streams' channel behind an SVD precoder and combiner,
  [batch, time steps, subcarriers, num_streams, num_streams].
- `paths` is what it is made of, as a `Multipath` or as taps, or None.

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
    """One flat link with a few rays, whose matrix between the antennas need not be formed.

    Attributes:
        paths: the rays.
    """

    paths: Multipath

    def devices(self) -> tuple[int, int]:
        """Return the number of receivers and of transmitters."""
        return 1, 1

    def amplitude(self) -> Tensor:
        """Return each example's root mean power per pair of antennas, [batch]."""
        return self.paths.amplitude()

    def normalized(self, band: Band) -> "Rays":
        """Scale each example to a mean power of 1, which is the same on any band."""
        gain, tx, rx = self.paths
        gain = scaled(gain, reciprocal(self.amplitude())[:, None])
        return Rays(Multipath(gain, tx, rx))

    def with_errors(self, errors: Errors) -> "Rays":
        return Rays(with_errors(self.paths, errors))

    def for_pilots(self, band: Band) -> Multipath:
        """Return the rays themselves, since they are the same on every subcarrier."""
        return self.paths

    def behind(self, w: Tensor, f: Tensor) -> "Rays":
        """Return the rays between the ports of weights [batch, 1, antennas, ports]."""
        gain, tx, rx = self.paths
        w = ops.cast(w, gain.dtype)
        f = ops.cast(f, gain.dtype)
        # [batch, paths, ports]
        at_tx_ports = ops.sum(tx[..., None] * f, 2)
        at_rx_ports = ops.sum(rx[..., None] * w, 2)
        return Rays(Multipath(gain, at_tx_ports, at_rx_ports))

    def matrices(self, band: Band) -> Tensor:
        """Return the one matrix of each example, as [batch, 1, 1, rx, tx]."""
        gain, tx, rx = self.paths
        received = gain[..., None] * rx
        of_each_ray = received[..., None] * tx[:, :, None]  # [batch, paths, rx, tx]
        return ops.sum(of_each_ray, 1)[:, None, None]

    def diagonalised(self, band: Band, num_streams: int) -> Tensor:
        """Return the strongest singular values on a diagonal, [batch, 1, 1, streams, streams]."""
        gain, tx, rx = self.paths
        _checks.integer("num_streams", num_streams, 1, min(tx.shape[-1], rx.shape[-1]))
        scale = peak(gain, 1)
        gain = scaled(gain, 1 / scale)
        if gain.shape[-1] == 1:
            squares = power(gain) * ops.sum(power(tx), -1) * ops.sum(power(rx), -1)
        else:  # H has the singular values of a core of paths × paths
            _, tx_triangle = ops.qr(ops.matrix_transpose(tx))
            _, rx_triangle = ops.qr(ops.matrix_transpose(rx))
            core = ops.matmul(rx_triangle * gain[:, None], tx_triangle, transpose_b=True)
            squares = ops.flip(squared_singular_values(core), -1)
        zeros = [ops.zeros_like(scale)] * num_streams  # for the streams that have no path
        values = ops.concat([scale * root(squares), *zeros], -1)[:, :num_streams]
        return scaled(ops.eye(num_streams, gain.dtype), values[:, None, None, :, None])


class Response(NamedTuple):
    """A channel that is given by its matrices.

    Attributes:
        h: flat matrices [batch, rx, tx], or a frequency response in Sionna's layout on the whole
            band.
        paths: those that it was made of, if it comes straight from a model.
    """

    h: Tensor
    paths: "Multipath | Taps | None" = None

    def devices(self) -> tuple[int, int]:
        """Return the number of receivers and of transmitters."""
        return _devices(as_response(self.h))

    def amplitude(self) -> Tensor:
        """Return each example's root mean power per pair of antennas, [batch]."""
        all_but_batch = list(range(1, self.h.ndim))
        return ops.reshape(mean_amplitude(self.h, all_but_batch), [-1])

    def normalized(self, band: Band, serving: cir.Served | None = None) -> "Response":
        """Scale each link to a mean power of 1.

        With `serving`, a receiver's links share the scale of those that serve it.
        """
        axes_of_a_link = [1, 2] if self.h.ndim == 3 else [2, 4, 5, 6]
        amplitude = mean_amplitude(self.h, axes_of_a_link)
        if serving is not None:
            mask = cir.serving_mask(serving, amplitude.dtype)
            # With these weights, the mean over all transmitters is that over the serving ones.
            weights = ops.sqrt(mask / ops.mean(mask, 1, keepdims=True))
            amplitude = mean_amplitude(amplitude * weights[:, None, :, None, None, None], 3)
        return Response(scaled(self.h, reciprocal(amplitude)))

    def with_errors(self, errors: Errors) -> "Response":
        return Response(with_errors(self.h, errors))

    def for_pilots(self, band: Band) -> Tensor:
        """Return the first symbol on the pilots' subcarriers. Flat matrices stay as they are."""
        if self.h.ndim == 3:
            return self.h
        first_symbol = self.h[..., :1, :]
        if band.pilot_frequencies == band.frequencies:
            return first_symbol
        subcarriers = [band.frequencies.index(each) for each in band.pilot_frequencies]
        return ops.take(first_symbol, subcarriers, axis=6)

    def behind(self, w: Tensor, f: Tensor) -> "Response":
        """Return the response between the ports of weights [batch, devices, antennas, ports]."""
        return Response(cir.between_ports(as_response(self.h), w, f))

    def matrices(self, band: Band) -> Tensor:
        """Return the matrices as [batch, symbols, subcarriers, rx, tx]."""
        return channel_matrices(as_response(self.h))

    def diagonalised(self, band: Band, num_streams: int) -> Tensor:
        """Return the streams' channel behind the singular vectors of the first symbol."""
        return _diagonalised(self.matrices(band), num_streams)


class Taps(NamedTuple):
    """Impulse responses in Sionna's layout. Ports are formed before any band is spanned.

    Attributes:
        a: the gains, [batch, num_rx, rx_ant, num_tx, tx_ant, paths, time steps].
        tau: the delays in seconds, [batch, num_rx, num_tx, paths]. If each pair of antennas has its
            own, they have the first six axes of `a`, and the taps must pass `on_band` first.
    """

    a: Tensor
    tau: Tensor

    @property
    def paths(self) -> "Taps":
        return self

    def devices(self) -> tuple[int, int]:
        """Return the number of receivers and of transmitters."""
        return _devices(self.a)

    def amplitude(self) -> Tensor:
        """Return each example's root mean power at the carrier and the first time step, [batch]."""
        at_carrier = cir.first_response(self.a, self.tau, [0.0])
        return Response(at_carrier).amplitude()

    def normalized(self, band: Band, serving: cir.Served | None = None) -> "Taps":
        """Scale each link to a mean power of 1 over the band.

        With `serving`, a receiver's links share the scale of those that serve it.
        """
        return Taps(cir.normalized(self.a, band.coherence(self.tau), serving), self.tau)

    def with_errors(self, errors: Errors) -> "Taps":
        return Taps(with_errors(self.a, errors), self.tau)

    def for_pilots(self, band: Band) -> Tensor:
        """Return the frequency response of the first time step on the pilots' subcarriers."""
        return cir.first_response(self.a, self.tau, band.pilot_frequencies)

    def behind(self, w: Tensor, f: Tensor) -> "Taps":
        """Return the taps between the ports of weights [batch, devices, antennas, ports]."""
        return Taps(cir.between_ports(self.a, w, f), self.tau)

    def matrices(self, band: Band) -> Tensor:
        """Return one transmitter's matrices, [batch, time steps, subcarriers, rx, tx]."""
        return cir.matrices(self.a, self.tau, band.frequencies)

    def diagonalised(self, band: Band, num_streams: int) -> Tensor:
        """Return the streams' channel behind the singular vectors of the first time step."""
        return _diagonalised(self.matrices(band), num_streams)


Drawn = Rays | Response | Taps


def on_band(taps: Taps, band: Band) -> Taps | Response:
    """Return the taps as they are, or their frequency response if antennas have their own delays.

    With such delays, antennas can be combined only on each subcarrier.
    """
    if taps.tau.ndim == 4:
        return taps
    return Response(cir.squinted_response(taps.a, taps.tau, band.frequencies), taps)


def with_devices_swapped(channel: Drawn) -> Drawn:
    """Count the receivers as transmitters and the reverse. Each link's matrix stays as it is."""
    if isinstance(channel, Taps):
        return _taps_with_devices_swapped(channel)
    assert isinstance(channel, Response)
    return Response(_swapped(channel.h))


def users_as_receivers(taps: Taps, uplink: bool) -> Taps:
    """Return one station's links, with its users on the receivers' axis in either direction."""
    num_rx, num_tx = taps.devices()
    num_stations = num_rx if uplink else num_tx
    if num_stations != 1:
        role = "receiver" if uplink else "transmitter"
        remedy = (
            f"a link with uplink={uplink} has one {role}; for several cells use BeamformedChannel"
        )
        raise _checks.refuse("(num_rx, num_tx)", (num_rx, num_tx), remedy)
    return _taps_with_devices_swapped(taps) if num_tx > 1 else taps


def prepared(channel: Drawn, band: Band, normalize: bool, errors: Errors) -> Drawn:
    """Return the channel, normalised if asked, with the hardware errors applied.

    The errors come last, because normalising would make up for a dead antenna.
    """
    if normalize:
        channel = channel.normalized(band)
    return channel.with_errors(errors)


def _devices(x: Tensor) -> tuple[int, int]:
    """Return (num_rx, num_tx) of a tensor in Sionna's layout. A graph must know both."""
    size = axes(x)
    return int(size.num_rx), int(size.num_tx)


def _taps_with_devices_swapped(taps: Taps) -> Taps:
    a = _swapped(taps.a)
    if taps.tau.ndim == 4:
        return Taps(a, ops.transpose(taps.tau, [0, 2, 1, 3]))  # [batch, num_tx, num_rx, paths]
    return Taps(a, _swapped(taps.tau))


def _swapped(x: Tensor) -> Tensor:
    """Return a tensor in Sionna's layout as [batch, num_tx, rx_ant, num_rx, tx_ant, ...]."""
    return ops.transpose(x, [0, 3, 2, 1, *range(4, x.ndim)])


def _diagonalised(h: Tensor, num_streams: int) -> Tensor:
    """Check the number of streams, and return matrices h behind their own singular vectors."""
    num_streams = _checks.integer("num_streams", num_streams, 1, min(h.shape[-2:]))
    return behind_svd(h, known=h, num_streams=num_streams)
