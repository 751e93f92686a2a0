"""From the ports to the streams: sounding the ports, and the digital stage that follows from it.

A *sounding* is a noisy estimate of the channel between the ports, made at the first symbol.
"""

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

# The range to which an LMMSE combiner clips the noise, relative to its user's strongest entry.
LEAST_RELATIVE_NO = 1e-5
MOST_RELATIVE_NO = 1e5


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
    mixing = ports.switches.best(sounding[:, 0], no, service.num_streams or 1)
    mixing = mixing[:, None, None]  # [batch, 1, 1, users, rx ports, rx ports]
    return ports._replace(h=mixing @ ports.h, switches=None, sounding=mixing @ sounding)


def between_streams(ports: PortChannel, no: Tensor, csi_no: Tensor, service: Service) -> Streams:
    """Design the digital stage from a sounding, and return the channel between the streams.

    The stage is designed on each subcarrier, and kept for all symbols. One user gets the singular
    vectors, and several get the service's precoder. A precoder that was given stays, and only the
    receivers' part is designed.

    Args:
        ports: the channel between the ports.
        no: the variance of the noise, [1] or [batch].
        csi_no: the variance of the error in each entry of a sounding, [1] or [batch].
        service: the users, their streams and the direction.
    """
    sounding = _sounded(ports, csi_no, service) if ports.sounding is None else ports.sounding
    if ports.powers is not None:
        streams = _behind_given_precoder(ports.h, sounding, no, service)
        return streams._replace(powers=ports.powers)
    if service.uplink:
        return _from_users(ports.h, sounding, no, service.precoder)
    if service.num_users > 1:
        return _to_users(ports.h, sounding, no, service.precoder)
    return _of_one_user(ports, sounding, no, service.total_streams)


def _sounded(ports: PortChannel, csi_no: Tensor, service: Service) -> Tensor:
    """Return a noisy estimate of the channel at the first symbol, which keeps that axis.

    Its error has the variance `csi_no`, except with one user and a given precoder. Each column of h
    then includes its stream's amplitude √p. The pilot is sent at power 1 and the estimate is
    multiplied by √p, so the error has the variance p·`csi_no`.
    """
    h = ports.h[:, :1]
    if ports.powers is None or service.num_users > 1:
        return noisy(h, csi_no)
    variances = ports.powers * csi_no[:, None, None]  # [batch, 1 or subcarriers, streams]
    return h + scaled(white(h), root(variances)[:, None, :, None, None])


def _of_one_user(ports: PortChannel, sounding: Tensor, no: Tensor, num_streams: int) -> Streams:
    """Return one user's streams, which use the singular vectors of the sounding."""
    # [batch, symbols, subcarriers, rx ports, tx ports]
    h = ports.h[:, :, :, 0]
    known = sounding[:, :, :, 0]
    if tuple(h.shape[-2:]) == (1, 1):  # there is no digital stage to design
        return Streams(h, known, is_diagonal=True)
    # [batch, 1 + symbols, subcarriers, streams, streams], with the sounding first
    both = behind_svd(ops.concat([known, h], 1), known, num_streams)
    if ports.shares is None:
        both = scaled(both, num_streams**-0.5)
    else:
        amplitudes = root(ops.cast(ports.shares, no.dtype))
        both = scaled(both, amplitudes[:, None, :, None])
    return Streams(h=both[:, 1:], known=both[:, :1], is_diagonal=True)


def _to_users(h: Tensor, sounding: Tensor, no: Tensor, precoder: str) -> Streams:
    """Return the streams of a downlink to several users.

    Each user listens in its strongest direction, and the station precodes for those.
    """
    w = ops.conj(strongest_direction(sounding))
    # [batch, symbols, subcarriers, users, tx ports]
    rows = ops.sum(w * h, -2)
    known_rows = ops.sum(w * sounding, -2)
    f = downlink_precoder(known_rows, no, precoder)  # [batch, 1, subcarriers, tx ports, users]
    may_be_idle = precoder == "max-rate"
    powers = ops.sum(power(f[:, 0]), -2) if may_be_idle else None
    return Streams(rows @ f, are_apart=True, powers=powers)


def _from_users(h: Tensor, sounding: Tensor, no: Tensor, precoder: str) -> Streams:
    """Return the streams of an uplink from several users.

    Each user sends in its strongest direction. The modem's LMMSE equaliser then separates them.
    """
    # [batch, 1 + symbols, subcarriers, rx ports, users], with the sounding first
    both = behind_best_beams(ops.concat([sounding, h], 1), sounding)
    num_ports, num_users = both.shape[-2:]
    if num_ports > num_users:
        both = in_span_of_users(both)
    powers = uplink_powers(adjoint(both[:, :1]), no, precoder)  # [batch, 1, subcarriers, users]
    both = scaled(both, root(powers)[..., None, :])
    may_be_idle = precoder == "max-rate"
    return Streams(h=both[:, 1:], known=both[:, :1], powers=powers[:, 0] if may_be_idle else None)


def _behind_given_precoder(h: Tensor, sounding: Tensor, no: Tensor, service: Service) -> Streams:
    """Reduce each receiver's ports to one output for each of its streams.

    One user keeps the span of its streams, and each of several users keeps its LMMSE direction.
    `h` and `sounding` are [batch, symbols, subcarriers, users, rx ports, streams].
    """
    are_apart = service.num_users > 1
    has_spare_ports = h.shape[-2] > (service.num_streams or 1)
    if has_spare_ports:
        scale = peak(sounding, [-2, -1])
        directions = scaled(sounding, 1 / scale)
        if are_apart:
            relative_no = ops.square(root(no)[:, None, None, None, None, None] / scale)
            directions = _lmmse_directions(directions, relative_no, service.num_users)
        combiner = adjoint(directions @ orthonormalizer(directions))
        h = combiner @ h
        sounding = combiner @ sounding
    if are_apart:
        return Streams(h[..., 0, :], are_apart=True)
    return Streams(h[:, :, :, 0], sounding[:, :, :, 0])


def _lmmse_directions(known: Tensor, relative_no: Tensor, num_users: int) -> Tensor:
    """Return each user's LMMSE combiner for its own stream, [..., users, rx ports, 1], of norm 1.

    `known` is [..., users, rx ports, streams], and stream k is meant for user k.
    """
    is_own_stream = ops.eye(num_users, known.dtype)[:, None]  # [users, 1, streams]
    own_column = ops.sum(known * is_own_stream, -1, keepdims=True)
    loading = ops.clip(relative_no, LEAST_RELATIVE_NO, MOST_RELATIVE_NO)
    noise = scaled(ops.eye(known.shape[-2], known.dtype), loading)
    covariance = known @ adjoint(known) + noise
    return unit_norm(ops.solve_positive(covariance, own_column), -2)


def noisy(x: Tensor, no: Tensor) -> Tensor:
    """Return x, [batch, ...], plus complex Gaussian noise of the variance `no`, [1] or [batch]."""
    further_axes = [1] * (x.ndim - 1)
    deviation = ops.reshape(root(no), [-1, *further_axes])
    return x + scaled(white(x), deviation)


def white(like: Tensor) -> Tensor:
    """Draw complex Gaussian noise of variance 1, in the shape and the precision of `like`."""
    both_parts = ops.normal([2, *ops.dims(like)], ops.real_dtype(like)) * 0.5**0.5
    real, imaginary = ops.unstack(both_parts)
    return ops.complex(real, imaginary)
