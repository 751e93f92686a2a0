"""Fully digital: every antenna has an RF chain, and both ends know the channel."""

from sionna_hcb.backend import ops
from sionna_hcb.backend.linalg import adjoint, unit_norm
from sionna_hcb.backend.types import Tensor
from sionna_hcb.beamforming.users import (
    behind_best_beams,
    check_num_users,
    in_span_of_users,
    strongest_direction,
)
from sionna_hcb.channel.band import Band
from sionna_hcb.channel.drawn import Drawn
from sionna_hcb.choosers.base import Chooser
from sionna_hcb.choosers.choice import Choice, Service, Situation
from sionna_hcb.choosers.front_ends import FrontEnds, PortChannel, by_user


class DigitalEnds(FrontEnds):
    """Ends whose ports are the directions that matter at the first symbol, on each subcarrier.

    For one user those are the singular vectors. Several users each use their strongest
    direction, and the station has ports that span those.
    """

    def link(self, channel: Drawn, choice: Choice, band: Band, service: Service) -> PortChannel:
        if service.num_users == 1:
            # [batch, symbols, subcarriers, streams, streams]
            between_streams = channel.diagonalised(band, service.total_streams)
            return PortChannel(between_streams[:, :, :, None])
        h = by_user(channel, band, service)  # [batch, symbols, subcarriers, users, rx, tx]
        station_antennas = h.shape[-2] if service.uplink else h.shape[-1]
        check_num_users(service.num_users, station_antennas)
        return PortChannel(_uplink_ports(h) if service.uplink else _downlink_ports(h))


def _uplink_ports(h: Tensor) -> Tensor:
    """Return the channel [..., users, station's ports, 1] of matrices [..., users, rx, tx]."""
    columns = in_span_of_users(behind_best_beams(h, h))  # [..., station's ports, users]
    return ops.matrix_transpose(columns)[..., None]


def _downlink_ports(h: Tensor) -> Tensor:
    """Return the channel [..., users, 1, station's ports] of matrices [..., users, rx, tx]."""
    combiners = ops.conj(strongest_direction(h[:, :1]))
    rows = ops.sum(combiners * h, -2)  # [batch, symbols, subcarriers, users, tx]
    basis, _ = ops.qr(adjoint(unit_norm(rows[:, :1], -1)))  # [batch, 1, subcarriers, tx, ports]
    return (rows @ basis)[..., None, :]


class Digital(Chooser):
    """The fully digital reference. Its choice is empty, since `DigitalEnds` read the channel."""

    needs_matrices = False

    def __init__(self) -> None:
        super().__init__(DigitalEnds())

    def choose(self, situation: Situation, service: Service) -> Choice:
        return Choice()
