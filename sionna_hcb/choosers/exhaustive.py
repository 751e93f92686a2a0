"""The exhaustive search of a study, and the best pair by which success is defined."""

import math

from sionna_hcb.backend import inputs, ops
from sionna_hcb.backend.types import Tensor
from sionna_hcb.beamforming.multipath import ChannelLike
from sionna_hcb.choosers.choice import Choice, Service, Situation
from sionna_hcb.choosers.trained import Trained
from sionna_hcb.search.base import Beams, ExhaustiveSearch, best_pair

MAX_LOSS_DB = 120  # near the limit of single precision
LEAST_GAIN = 1e-30  # added to each gain, so that the ratio of two zeros is 1


class Exhaustive(Trained):
    """One user's exhaustive search for one port. One table of all pairs serves many SNRs."""

    levels_at_once = 16
    _search: ExhaustiveSearch

    def choose_at_each(self, situation: Situation, service: Service) -> list[Choice]:
        noise_levels = inputs.as_tensors("no", situation.pilot_no)
        tx, rx = self._search.at_each(situation.h, noise_levels)  # [..., levels]
        return [
            Choice(Beams(tx[..., level : level + 1], rx[..., level : level + 1]))
            for level in range(noise_levels.shape[0])
        ]


class BestPair(Trained):
    """The reference that knows, with no pilots, what an exhaustive search finds without noise."""

    sends_pilots = False
    _search: ExhaustiveSearch

    def choose(self, situation: Situation, service: Service) -> Choice:
        search = self._search
        if search.num_beams > 1:
            found = search(situation.h, 0.0)
            return Choice(Beams(found.tx_beam, found.rx_beam))
        links = search.links(situation.h, ops.zeros([]))
        tx, rx = best_pair(links, search.tx, search.rx)
        with_one_port = [*links.shape, 1]
        return Choice(Beams(ops.reshape(tx, with_one_port), ops.reshape(rx, with_one_port)))

    def overhead(self, service: Service) -> dict[str, int]:
        return {}

    def compared(self, h: ChannelLike, found: Beams, best: Beams) -> dict[str, Tensor]:
        """Return the measures, each [links], of the first pair found against the best pair."""
        search = self._search
        # [links, 2, 1]: the beam found, and then the best
        tx = _first_ports(found.tx_beam, best.tx_beam)
        rx = _first_ports(found.rx_beam, best.rx_beam)
        links = search.links(h, ops.zeros([]))
        y = links.probe.response(search.tx.first_leaf + tx, search.rx.first_leaf + rx)
        gain = links.energy(y)[:, :, 0, 0] + LEAST_GAIN  # [links, 2]
        best_over_found = gain[:, 1] / gain[:, 0]
        loss_db = ops.clip(10 / math.log(10) * ops.log(best_over_found), 0, MAX_LOSS_DB)
        is_best_pair = (tx[:, 0] == tx[:, 1]) & (rx[:, 0] == rx[:, 1])  # [links, 1]
        return {
            "success": ops.all(is_best_pair, -1),
            "gain_loss_db": loss_db,
            "within_1_db": loss_db <= 1,
        }


def _first_ports(found: Tensor, best: Tensor) -> Tensor:
    """Return the first beam of each of two choices [..., ports], as [links, 2, 1]."""
    both = ops.stack([found[..., 0], best[..., 0]], -1)
    return ops.reshape(both, [-1, 2, 1])
