"""The best pair of two codebooks, and how the beams that a search found compare with it."""

import math
from typing import NamedTuple

import numpy as np

from sionna_hcb.backend import ops
from sionna_hcb.backend.types import Tensor
from sionna_hcb.beamforming.multipath import ChannelLike
from sionna_hcb.channel.choosers import Trained
from sionna_hcb.codebook.book import Codebook
from sionna_hcb.search.base import Beams, ExhaustiveSearch, best_pair

MAX_LOSS_DB = 120  # near the limit of single precision


class Verdict(NamedTuple):
    """Of each trial's first pair of beams."""

    success: Tensor
    loss_db: Tensor


class BestPair(Trained):
    """What an exhaustive search finds without noise, known in advance."""

    def __init__(self, reference: ExhaustiveSearch) -> None:
        super().__init__(reference)
        self.num_pilots = self.num_feedback_rounds = None
        self._reference = reference

    def choose(self, h: ChannelLike, no: Tensor) -> Beams:
        search = self._reference
        if search.num_beams > 1:
            return Beams(*search(h, 0.0))
        links = search.links(h, ops.zeros([]))
        pair = best_pair(links, search.tx, search.rx)
        return Beams(*(ops.reshape(beam, [*links.shape, 1]) for beam in pair))

    def has_beams_of(self, codebooks: tuple[Codebook, ...]) -> bool:
        """Whether the indices of these codebooks mean the same beams, on as many chains."""
        return all(
            np.array_equal(one.levels[-1].vectors, other.levels[-1].vectors)
            and one.num_rf_chains == other.num_rf_chains
            for one, other in zip(codebooks, self.codebooks, strict=True)
        )

    def verdict(self, h: ChannelLike, found: Beams, best: Beams) -> Verdict:
        search, pairs = self._reference, zip(found, best, strict=True)
        tx, rx = (ops.reshape(ops.stack([a[..., 0], b[..., 0]], -1), [-1, 2, 1]) for a, b in pairs)
        links = search.links(h, ops.zeros([]))
        y = links.probe.response(search.tx.first_leaf + tx, search.rx.first_leaf + rx)
        gain = links.energy(y)[:, :, 0, 0]
        success = ops.all((tx[:, 0] == tx[:, 1]) & (rx[:, 0] == rx[:, 1]), -1)
        loss = 10 / math.log(10) * ops.log((gain[:, 1] + 1e-30) / (gain[:, 0] + 1e-30))
        return Verdict(success, ops.clip(loss, 0, MAX_LOSS_DB))
