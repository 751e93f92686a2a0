"""The exhaustive search of a study, and the best pair by which success is defined."""

import math
from collections.abc import Sequence

from sionna_hcb.backend import inputs, ops
from sionna_hcb.backend.types import Tensor
from sionna_hcb.beamforming.multipath import ChannelLike
from sionna_hcb.choosers.choice import Choice, Service, Situation
from sionna_hcb.choosers.trained import Trained, at_each_level
from sionna_hcb.search.base import Beams, ExhaustiveSearch, best_pair

MAX_LOSS_DB = 120  # near the limit of single precision
LEAST_GAIN = 1e-30  # added to each gain, so that the ratio of two zeros is 1


class Exhaustive(Trained):
    """One user's exhaustive search for one port. One table of all pairs serves many SNRs."""

    levels_at_once = 16
    _search: ExhaustiveSearch

    def choose_at_each(self, situation: Situation, service: Service) -> list[Choice]:
        noise_levels = inputs.as_tensors("no", situation.pilot_no)
        return at_each_level(self._search.at_each(situation.h, noise_levels))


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

    def compared(
        self, h: ChannelLike, found: Sequence[Beams], best: Beams
    ) -> list[dict[str, Tensor]]:
        """Return the measures, each [links], of each choice's first pair against the best pair."""
        search = self._search
        # [links, 1 + choices]: the best beam, and then those found
        tx = _first_ports([beams.tx_beam for beams in (best, *found)])
        rx = _first_ports([beams.rx_beam for beams in (best, *found)])
        links = search.links(h, ops.zeros([]))
        y = links.probe.response(
            search.tx.first_leaf + tx[..., None], search.rx.first_leaf + rx[..., None]
        )
        gain = links.energy(y)[:, :, 0, 0] + LEAST_GAIN

        # Each is [links, choices].
        best_over_found = gain[:, :1] / gain[:, 1:]
        loss_db = ops.clip(10 / math.log(10) * ops.log(best_over_found), 0, MAX_LOSS_DB)
        is_best_pair = (tx[:, 1:] == tx[:, :1]) & (rx[:, 1:] == rx[:, :1])
        of_each_choice = zip(
            ops.unstack(is_best_pair, axis=1), ops.unstack(loss_db, axis=1), strict=True
        )
        return [
            {"success": success, "gain_loss_db": loss, "within_1_db": loss <= 1}
            for success, loss in of_each_choice
        ]


def _first_ports(choices: Sequence[Tensor]) -> Tensor:
    """Return the first beam of each of some choices [..., ports], as [links, choices]."""
    firsts = [ops.take(beams, [0], axis=beams.ndim - 1) for beams in choices]
    return ops.reshape(ops.concat(firsts, -1), [-1, len(choices)])
