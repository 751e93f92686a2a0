"""The tree search of a study, which shares its work among the study's SNRs."""

from sionna_hcb.backend import inputs, ops
from sionna_hcb.backend.types import Tensor
from sionna_hcb.choosers.choice import Choice, Service, Situation
from sionna_hcb.choosers.trained import Trained, at_each_level
from sionna_hcb.search.base import Beams
from sionna_hcb.search.tree.search import HierarchicalSearch, walk_of_pairs


class Hierarchical(Trained):
    """One user's tree search for one port.

    One reading of the channel and one draw of the noise serve many SNRs. The beams are those that
    the search itself would find at each SNR, if it started from the same seed every time.
    """

    levels_at_once = 16
    _search: HierarchicalSearch

    @staticmethod
    def can_run(search: HierarchicalSearch) -> bool:
        """Return whether a search keeps pairs of beams, has one port, and draws only noise."""
        draws_more = search.impairments.turns_phase or search.impairments.feedback_error
        return walk_of_pairs(search) is not None and search.num_ports == 1 and not draws_more

    def choose_at_each(self, situation: Situation, service: Service) -> list[Choice]:
        search = self._search
        walk = walk_of_pairs(search)
        assert walk is not None
        noise_levels = inputs.as_tensors("no", situation.pilot_no)
        num_levels = noise_levels.shape[0]
        links = search.links(situation.h, ops.zeros([]))
        noise = walk.draw_noise(links)

        def fill_level(level: Tensor, tx: Tensor, rx: Tensor) -> tuple[Tensor, Tensor]:
            pilots = search.pilots(links.with_noise(noise_levels[level]))
            found_tx, found_rx = walk.find(pilots, noise)
            is_level = ops.arange(num_levels) == level
            tx = ops.where(is_level, found_tx[:, None], tx)
            rx = ops.where(is_level, found_rx[:, None], rx)
            return tx, rx

        unfilled = ops.zeros([links.probe.num_links, num_levels], ops.int32)
        tx, rx = ops.repeat(fill_level, num_levels, unfilled, unfilled)
        return at_each_level(Beams(links.unflattened(tx), links.unflattened(rx)))
