"""Fully digital: every antenna has an RF chain, and both ends know the channel."""

from sionna_hcb.backend import ops
from sionna_hcb.backend.linalg import adjoint, unit_norm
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
    """The ports are the directions that matter at the first symbol, on each subcarrier.

    For one user those are the singular vectors. Several users each listen in their strongest
    direction, and the station has ports that span those.
    """

    def link(self, channel: Drawn, choice: Choice, band: Band, service: Service) -> PortChannel:
        if service.num_users == 1:
            return PortChannel(channel.diagonalised(band, service.total_streams)[:, :, :, None])
        h = by_user(channel, band, service)
        check_num_users(service.num_users, h.shape[-2] if service.uplink else h.shape[-1])
        if service.uplink:
            columns = in_span_of_users(behind_best_beams(h, h))
            return PortChannel(ops.matrix_transpose(columns)[..., None])
        # [batch, symbols, subcarriers, users, tx]
        rows = ops.sum(ops.conj(strongest_direction(h[:, :1])) * h, -2)
        basis, _ = ops.qr(adjoint(unit_norm(rows[:, :1], -1)))
        return PortChannel((rows @ basis)[..., None, :])


class Digital(Chooser):
    """It has nothing to choose."""

    needs_matrices = False

    def __init__(self) -> None:
        super().__init__(DigitalEnds())

    def choose(self, situation: Situation, service: Service) -> Choice:
        return Choice()
