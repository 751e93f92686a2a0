"""Choosers for one station that serves several users, each with one stream.

Between their ports the channel is [batch, time steps, subcarriers, users, rx ports, tx ports].
"""

from sionna_hcb import _checks
from sionna_hcb.backend import inputs, ops
from sionna_hcb.backend.base import Layer
from sionna_hcb.backend.linalg import adjoint, unit_norm
from sionna_hcb.backend.types import Tensor
from sionna_hcb.beamforming.analog import Shifters
from sionna_hcb.beamforming.multipath import ChannelLike
from sionna_hcb.beamforming.ports import Ports
from sionna_hcb.beamforming.users import check_num_users, multi_user_weights, strongest_direction
from sionna_hcb.channel.band import Band
from sionna_hcb.channel.chains import Switches, for_each_user
from sionna_hcb.channel.choosers import Choice, Chooser, Chooses, Designed, ports_of, unowned
from sionna_hcb.channel.drawn import Drawn
from sionna_hcb.channel.partners import Cells
from sionna_hcb.codebook.tree import most_beams
from sionna_hcb.estimation.estimator import SparseEstimator
from sionna_hcb.pilots.reading import by_link
from sionna_hcb.search.base import BeamSearch, checked_search
from sionna_hcb.search.sharing import Sharing
from sionna_hcb.search.tracker import BeamTracker


class DigitalUsers(Chooser):
    """Users know their strongest directions, and the station has a port in each user's."""

    def between_ports(self, channel: Drawn, found: Choice, band: Band, num_streams: int) -> Tensor:
        h = _by_user(channel, band)
        check_num_users(h.shape[3], h.shape[5])
        rows = ops.sum(ops.conj(strongest_direction(h[:, :1])) * h, -2)
        return (rows @ ops.qr(adjoint(unit_norm(rows[:, :1], -1)))[0])[..., None, :]


class HybridUsers(Chooser):
    """Phase shifters stand at the station and at each user."""

    def between_ports(self, channel: Drawn, found: Choice, band: Band, num_streams: int) -> Tensor:
        cells = Cells.of([[True]] * channel.devices()[0])
        return _by_user(channel.behind(*self.weights(found, cells)), band)

    def _train_with(self, layer: BeamSearch | SparseEstimator, num_chains: int) -> None:
        self.options, self.impairments = layer.options, layer.impairments
        self.codebooks, self.num_chains = (layer.tx_codebook, layer.rx_codebook), num_chains
        self.num_pilots, self.num_shared_pilots = layer.num_pilots, layer.num_shared_pilots
        self.num_feedback_rounds = layer.num_feedback_rounds
        self.num_sounded = num_chains * layer.tx_codebook.geometry.num_subarrays

    def _check(self, h: Tensor) -> None:
        array = self.codebooks[0].geometry
        if array != array.whole:
            remedy = "all its blocks form the same beam, so it trains one user; use a known channel"
            raise _checks.refuse("the station's array", "sub-connected", remedy)
        check_num_users(h.shape[1], self.num_chains)


class TrainedUsers(HybridUsers):
    """A search for each user. Every chain of the station is a port."""

    def __init__(self, search: BeamSearch) -> None:
        super().__init__()
        self._train_with(search, most_beams(search.tx_codebook))
        self._sharing = Sharing(search)
        self._search = (search,)  # in a tuple, so that the link alone owns it
        self._tx_ports, self._rx_ports = (Ports(book, search.cdtype) for book in self.codebooks)

    def choose(self, h: ChannelLike, no: Tensor) -> Choice:
        self._check(h)
        return self._sharing(self._search[0], h, no)

    def weights(self, found: Choice, cells: Cells) -> tuple[Tensor, Tensor]:
        tx, rx = self.codebooks
        w = self._rx_ports.analog(found.rx_beam[:, :, 0, : most_beams(rx)])
        f = self._tx_ports.analog(found.tx_beam[:, None])
        return ports_of(w, rx, self.impairments), ports_of(f, tx)

    def switches(self, found: Choice, num_streams: int) -> Switches | None:
        rx = self.codebooks[1]
        stage = self._rx_ports.analog(found.rx_beam[..., : most_beams(rx)])
        return Switches.of(stage, self.impairments, 1, rx.geometry.num_subarrays)


class EstimatedUsers(HybridUsers):
    """The analog stages are `multi_user_weights` of the users' estimates."""

    def __init__(self, estimator: SparseEstimator) -> None:
        super().__init__()
        self._train_with(estimator, estimator.tx_codebook.num_rf_chains)
        self._estimator = unowned(estimator)

    def choose(self, h: ChannelLike, no: Tensor) -> Choice:
        self._check(h)
        return self._estimator(h, no)

    def weights(self, found: Choice, cells: Cells) -> tuple[Tensor, Tensor]:
        tx, rx = self.codebooks
        (batch, users, _), h = by_link(found.h, tx.geometry, rx.geometry)
        h = ops.transpose(ops.reshape(h, [batch, users, *h.shape[1:]]), [0, 3, 1, 2, 4])
        usable = ops.all(inputs.is_finite(h), [1, 2, 3, 4])[:, None, None, None]
        h = ops.where(usable[..., None], h, ops.zeros_like(h))
        hardware = (tx.num_rf_chains, rx.num_rf_chains), (tx.num_bits, rx.num_bits)
        stages = multi_user_weights(h, *hardware, precision=self.options["precision"])
        w_rf = for_each_user(
            h,
            stages.f_rf,
            stages.w_rf,
            Shifters(rx.num_rf_chains, rx.num_bits, False),
            self.impairments,
        )
        w, f = (inputs.nan_unless(usable, x) for x in (ops.conj(w_rf), stages.f_rf[:, None]))
        return ports_of(w, rx, self.impairments), ports_of(f, tx)


class DesignedUsers(Designed, HybridUsers):
    """A function of the true channel, such as `multi_user_weights`. The power is shared equally."""

    between_ports = HybridUsers.between_ports

    def shares(self, found: Choice, band: Band, num_streams: int) -> None:
        return None


def for_users(search: Chooses | None, band: Band) -> Chooser:
    """As `as_chooser`."""
    if search is None:
        return DigitalUsers()
    if isinstance(search, SparseEstimator):
        return EstimatedUsers(search)
    if callable(search) and not isinstance(search, type | Layer):
        return DesignedUsers(search, band)
    return TrainedUsers(
        checked_search(search.search if isinstance(search, BeamTracker) else search)
    )


def _by_user(channel: Drawn, band: Band) -> Tensor:
    h, users = channel.matrices(band), channel.devices()[0]
    return ops.reshape(h, [*ops.dims(h)[:3], users, h.shape[3] // users, h.shape[4]])
