"""The most that one user can get with so many streams: a ceiling for any method."""

from sionna_hcb.backend import ops
from sionna_hcb.backend.linalg import peak, root, scaled, squared_singular_values
from sionna_hcb.beamforming.digital import water_filled
from sionna_hcb.channel.band import Band
from sionna_hcb.channel.drawn import Drawn
from sionna_hcb.choosers.base import Chooser
from sionna_hcb.choosers.choice import Choice, Service, Situation
from sionna_hcb.choosers.front_ends import FrontEnds, PortChannel


class WaterFilled(FrontEnds):
    """Singular vectors and water-filling on each subcarrier, which follow the channel in time."""

    def link(self, channel: Drawn, choice: Choice, band: Band, service: Service) -> PortChannel:
        streams = service.total_streams
        h = (
            channel.diagonalised(band, streams)
            if band.num_time_steps == 1
            else channel.matrices(band)
        )
        scale = peak(h, [-2, -1])[..., 0]
        gains = ops.flip(squared_singular_values(scaled(h, 1 / scale[..., None])), -1)[
            ..., :streams
        ]
        # [batch, symbols, subcarriers, streams]
        shares = water_filled(gains, ops.square(root(choice.no)[:, None, None, None] / scale))
        between_streams = scaled(
            ops.eye(streams, h.dtype), (scale * root(gains * shares))[..., None, :]
        )
        return PortChannel(between_streams[:, :, :, None], powers=ops.mean(shares, 1))


class Capacity(Chooser):
    """It needs to know only the noise."""

    reads_data_noise = True

    def __init__(self) -> None:
        super().__init__(WaterFilled())

    def choose(self, situation: Situation, service: Service) -> Choice:
        return Choice(no=situation.no)
