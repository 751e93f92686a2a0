"""The tree search of a study, which shares its work among the study's SNRs."""

from collections.abc import Callable

from sionna_hcb.backend import inputs, ops
from sionna_hcb.backend.types import Tensor
from sionna_hcb.choosers.choice import Choice, Service, Situation
from sionna_hcb.choosers.trained import Trained, at_each_level
from sionna_hcb.pilots.pilots import Pilots, at_any_noise_level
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
        walk = walk_of_pairs(search)
        if walk is None or not walk.plan:  # single antennas leave no step to take
            return False
        draws_more = search.impairments.turns_phase or search.impairments.feedback_error
        return search.num_ports == 1 and not draws_more

    def choose_at_each(self, situation: Situation, service: Service) -> list[Choice]:
        search = self._search
        walk = walk_of_pairs(search)
        assert walk is not None
        noise_levels = inputs.as_tensors("no", situation.pilot_no)
        num_levels = noise_levels.shape[0]
        links = search.links(situation.h, ops.zeros([]))
        noiseless = search.pilots(links)
        normal = walk.draw_noise(links)

        def prepare(step: int, tx: Tensor, rx: Tensor) -> Callable[[Pilots], Tensor]:
            return at_any_noise_level(noiseless, tx, rx, walk.at_once[step], normal[step])

        # The first step tries the same beams at every SNR.
        first_step = prepare(0, *walk.first_beams(links.probe.num_links))

        def fill_level(level: Tensor, tx: Tensor, rx: Tensor) -> tuple[Tensor, Tensor]:
            pilots = search.pilots(links.with_noise(noise_levels[level]))

            def hear(step: int, tx_beams: Tensor, rx_beams: Tensor) -> Tensor:
                measure = first_step if step == 0 else prepare(step, tx_beams, rx_beams)
                return pilots.strength(measure(pilots), tx_beams, rx_beams)

            found_tx, found_rx = walk.follow(pilots, hear, pilots.feed_back)
            is_level = ops.arange(num_levels) == level
            tx = ops.where(is_level, found_tx[:, None], tx)
            rx = ops.where(is_level, found_rx[:, None], rx)
            return tx, rx

        unfilled = ops.zeros([links.probe.num_links, num_levels], ops.int32)
        tx, rx = ops.repeat(fill_level, num_levels, unfilled, unfilled)
        return at_each_level(Beams(links.unflattened(tx), links.unflattened(rx)))
