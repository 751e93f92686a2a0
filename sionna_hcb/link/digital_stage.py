"""From the ports to the streams: sounding the ports, and the digital stage that follows from it."""

from typing import NamedTuple

from sionna_hcb.backend import ops
from sionna_hcb.backend.linalg import adjoint, orthonormalizer, peak, power, root, scaled, unit_norm
from sionna_hcb.backend.types import Tensor
from sionna_hcb.beamforming.digital import behind_svd
from sionna_hcb.beamforming.precoders import downlink_precoder, uplink_powers
from sionna_hcb.beamforming.users import behind_best_beams, in_span_of_users, strongest_direction
from sionna_hcb.choosers.choice import Service
from sionna_hcb.choosers.front_ends import PortChannel

NUM_CSI_PILOTS = 4  # from each port, by default


class Streams(NamedTuple):
    """The channel from streams of unit power to outputs with white noise.

    Attributes:
        h: [batch, symbols, subcarriers, outputs, streams]. The streams share a power of 1.
        known: the h that the receiver expects from the sounding, or None if it must
            learn h anew.
        are_apart: whether each output is a user of its own, who cannot use the others.
        powers: [batch, 1 or subcarriers, streams], which h already includes. They show which
            streams are idle, and are None if none can be.
        is_diagonal: whether `known` is a diagonal matrix, so that each output is equalised alone.
    """

    h: Tensor
    known: Tensor | None = None
    are_apart: bool = False
    powers: Tensor | None = None
    is_diagonal: bool = False


def switched(ports: PortChannel, no: Tensor, csi_no: Tensor, service: Service) -> PortChannel:
    """Choose from a noisy sounding which receive chains stay on, and return the ports behind them.

    The sounding is kept for the digital stage. Ports without switches are returned as they are.
    """
    if ports.switches is None:
        return ports
    sounding = noisy(ports.h[:, :1], csi_no)
    mixing = ports.switches.best(sounding[:, 0], no, service.num_streams or 1)[:, None, None]
    return ports._replace(h=mixing @ ports.h, switches=None, sounding=mixing @ sounding)


def between_streams(ports: PortChannel, no: Tensor, csi_no: Tensor, service: Service) -> Streams:
    """Design the digital stage on each subcarrier from a sounding at the first symbol, and hold it.

    One user gets the singular vectors, and several get the service's precoder. A precoder that
    was given stays, and only the receivers' part is designed.

    Args:
        no, csi_no: the variance of the noise, and of the error in each entry of a sounding. Each
            is [1] or [batch].
    """
    sounding = _sounded(ports, csi_no, service) if ports.sounding is None else ports.sounding
    if ports.powers is not None:
        return _behind_given_precoder(ports.h, sounding, no, service)._replace(powers=ports.powers)
    if service.uplink:
        return _from_users(ports.h, sounding, no, service.precoder)
    if service.num_users > 1:
        return _to_users(ports.h, sounding, no, service.precoder)
    h = ports.h[:, :, :, 0]
    known = sounding[:, :, :, 0]
    streams = service.total_streams
    if tuple(h.shape[-2:]) == (1, 1):  # there is no digital stage to design
        return Streams(h, known, is_diagonal=True)
    both = behind_svd(ops.concat([known, h], 1), known, streams)
    if ports.shares is None:
        both = scaled(both, streams**-0.5)
    else:
        both = scaled(both, root(ops.cast(ports.shares, no.dtype))[:, None, :, None])
    return Streams(both[:, 1:], both[:, :1], is_diagonal=True)


def _sounded(ports: PortChannel, csi_no: Tensor, service: Service) -> Tensor:
    """Return a noisy estimate of the channel at the first symbol.

    With one user and a given precoder, h already includes each stream's power. Pilots are sent at
    the full power, so the variance of their error is scaled by the stream's power too.
    """
    h = ports.h[:, :1]
    if ports.powers is None or service.num_users > 1:
        return noisy(h, csi_no)
    variances = ports.powers * csi_no[:, None, None]
    return h + scaled(white(h), root(variances)[:, None, :, None, None])


def _to_users(h: Tensor, sounding: Tensor, no: Tensor, precoder: str) -> Streams:
    """Each user listens in its strongest direction, and the station precodes for those."""
    w = ops.conj(strongest_direction(sounding))
    # [batch, symbols, subcarriers, users, tx ports]
    rows = ops.sum(w * h, -2)
    f = downlink_precoder(ops.sum(w * sounding, -2), no, precoder)
    powers = ops.sum(power(f[:, 0]), -2) if precoder == "max-rate" else None
    return Streams(rows @ f, are_apart=True, powers=powers)


def _from_users(h: Tensor, sounding: Tensor, no: Tensor, precoder: str) -> Streams:
    """Each user sends in its strongest direction. The modem's LMMSE equaliser then parts them."""
    # [batch, 1 + symbols, subcarriers, rx ports, users], with the sounding first
    both = behind_best_beams(ops.concat([sounding, h], 1), sounding)
    both = in_span_of_users(both) if both.shape[-2] > both.shape[-1] else both
    powers = uplink_powers(adjoint(both[:, :1]), no, precoder)
    both = scaled(both, root(powers)[..., None, :])
    may_be_idle = precoder == "max-rate"
    return Streams(both[:, 1:], both[:, :1], powers=powers[:, 0] if may_be_idle else None)


def _behind_given_precoder(h: Tensor, sounding: Tensor, no: Tensor, service: Service) -> Streams:
    """Reduce each receiver's ports to one output for each of its streams.

    One user keeps the span of its streams, and each of several users keeps its LMMSE direction.
    """
    are_apart = service.num_users > 1
    if h.shape[-2] > (service.num_streams or 1):
        scale = peak(sounding, [-2, -1])
        known = scaled(sounding, 1 / scale)
        if are_apart:  # each user's LMMSE combiner
            own = ops.sum(
                known * ops.eye(service.num_users, known.dtype)[:, None], -1, keepdims=True
            )
            noise = ops.square(root(no)[:, None, None, None, None, None] / scale)
            noise = scaled(ops.eye(known.shape[-2], known.dtype), ops.clip(noise, 1e-5, 1e5))
            known = unit_norm(ops.solve_positive(known @ adjoint(known) + noise, own), -2)
        combiner = adjoint(known @ orthonormalizer(known))
        h = combiner @ h
        sounding = combiner @ sounding
    if are_apart:
        return Streams(h[..., 0, :], are_apart=True)
    return Streams(h[:, :, :, 0], sounding[:, :, :, 0])


def noisy(x: Tensor, no: Tensor) -> Tensor:
    return x + scaled(white(x), ops.reshape(root(no), [-1] + [1] * (x.ndim - 1)))


def white(like: Tensor) -> Tensor:
    re, im = ops.unstack(ops.normal([2, *ops.dims(like)], ops.real_dtype(like)) * 0.5**0.5)
    return ops.complex(re, im)
