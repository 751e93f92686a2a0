"""The most that one user can get with a given number of streams: a ceiling for any method."""

from sionna_hcb.backend import ops
from sionna_hcb.backend.linalg import peak, root, scaled, squared_singular_values
from sionna_hcb.beamforming.digital import water_filled
from sionna_hcb.channel.band import Band
from sionna_hcb.channel.drawn import Drawn
from sionna_hcb.choosers.base import Chooser
from sionna_hcb.choosers.choice import Choice, Service, Situation
from sionna_hcb.choosers.front_ends import FrontEnds, PortChannel


class WaterFilled(FrontEnds):
    """Fully digital ends that use the singular vectors, and share the power by water-filling.

    Both are found anew on each subcarrier and at each time step.
    """

    def link(self, channel: Drawn, choice: Choice, band: Band, service: Service) -> PortChannel:
        """Return the diagonal channel between the streams, which includes their powers."""
        assert choice.no is not None
        num_streams = service.total_streams
        if band.num_time_steps == 1:
            h = channel.diagonalised(band, num_streams)
        else:
            h = channel.matrices(band)
        scale = peak(h, [-2, -1])[..., 0]  # [batch, symbols, subcarriers, 1]
        rising_gains = squared_singular_values(scaled(h, 1 / scale[..., None]))
        relative_no = ops.square(root(choice.no)[:, None, None, None] / scale)

        # [batch, symbols, subcarriers, streams], the strongest first
        gains = ops.flip(rising_gains, -1)[..., :num_streams]
        shares = water_filled(gains, relative_no)
        amplitudes = scale * root(gains * shares)

        # [batch, symbols, subcarriers, streams, streams]
        between_streams = scaled(ops.eye(num_streams, h.dtype), amplitudes[..., None, :])
        of_one_user = between_streams[:, :, :, None]
        return PortChannel(of_one_user, powers=ops.mean(shares, 1))


class Capacity(Chooser):
    """The reference that reaches the capacity. It passes the noise on to `WaterFilled`."""

    reads_data_noise = True

    def __init__(self) -> None:
        super().__init__(WaterFilled())

    def choose(self, situation: Situation, service: Service) -> Choice:
        return Choice(no=situation.no)
