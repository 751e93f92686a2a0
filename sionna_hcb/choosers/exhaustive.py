"""The exhaustive search of a study, and the best pair by which success is defined."""

import math

from sionna_hcb.backend import ops
from sionna_hcb.backend.types import Tensor
from sionna_hcb.beamforming.multipath import ChannelLike
from sionna_hcb.choosers.choice import Choice, Service, Situation
from sionna_hcb.choosers.trained import Trained
from sionna_hcb.search.base import Beams, ExhaustiveSearch, best_pair

MAX_LOSS_DB = 120  # near the limit of single precision


class Exhaustive(Trained):
    """One user's search for one port, whose table of all pairs serves many noise levels."""

    levels_at_once = 16
    _search: ExhaustiveSearch

    def choose_at_each(self, situation: Situation, service: Service) -> list[Choice]:
        tx, rx = self._search.at_each(situation.h, situation.pilot_no)
        levels = range(situation.pilot_no.shape[0])
        return [Choice(Beams(tx[..., k : k + 1], rx[..., k : k + 1])) for k in levels]


class BestPair(Trained):
    """What an exhaustive search finds without noise, known in advance."""

    sends_pilots = False
    _search: ExhaustiveSearch

    def choose(self, situation: Situation, service: Service) -> Choice:
        search = self._search
        if search.num_beams > 1:
            return Choice(Beams(*search(situation.h, 0.0)))
        links = search.links(situation.h, ops.zeros([]))
        tx, rx = best_pair(links, search.tx, search.rx)
        shape = [*links.shape, 1]
        return Choice(Beams(ops.reshape(tx, shape), ops.reshape(rx, shape)))

    def overhead(self, service: Service) -> dict[str, int]:
        return {}

    def compared(self, h: ChannelLike, found: Beams, best: Beams) -> dict[str, Tensor]:
        """Return the measures of each trial's first pair of beams against the best pair."""
        search = self._search
        # [links, 2, 1]: the pair found, and then the best
        tx = ops.reshape(ops.stack([found.tx_beam[..., 0], best.tx_beam[..., 0]], -1), [-1, 2, 1])
        rx = ops.reshape(ops.stack([found.rx_beam[..., 0], best.rx_beam[..., 0]], -1), [-1, 2, 1])
        links = search.links(h, ops.zeros([]))
        y = links.probe.response(search.tx.first_leaf + tx, search.rx.first_leaf + rx)
        gain = links.energy(y)[:, :, 0, 0] + 1e-30
        loss_db = ops.clip(10 / math.log(10) * ops.log(gain[:, 1] / gain[:, 0]), 0, MAX_LOSS_DB)
        return {
            "success": ops.all((tx[:, 0] == tx[:, 1]) & (rx[:, 0] == rx[:, 1]), -1),
            "gain_loss_db": loss_db,
            "within_1_db": loss_db <= 1,
        }
