"""From chosen beams to the weights between RF ports and antennas."""

import numpy as np

from sionna_hcb.backend import inputs, ops
from sionna_hcb.backend.base import Tables
from sionna_hcb.backend.linalg import block_diagonal, orthonormalizer
from sionna_hcb.backend.types import DType, Tensor
from sionna_hcb.codebook.book import Codebook
from sionna_hcb.codebook.tree import antenna_weights, most_beams, too_many


class Ports(Tables):
    """The ports of an array: one for each sub-array and beam, the beam counting fastest.

    Overlapping beams are made orthonormal in the digital stage. Power at the ports is then the
    radiated power, and white noise at the antennas is white at the ports. A repeated beam
    leaves its port silent.
    """

    def __init__(self, codebook: Codebook, dtype: DType) -> None:
        super().__init__()
        last = codebook.levels[-1]
        # [beams, num_elements]
        if last.codewords and last.num_chains == 1:
            columns = np.stack([codeword.f_rf[:, 0] for codeword in last.codewords])
        else:
            columns = last.vectors * np.sqrt(codebook.geometry.num_elements)
        self.codebook = codebook
        self._columns = ops.table(antenna_weights(columns), dtype)

    def stages(self, beams: Tensor) -> tuple[Tensor, Tensor]:
        """Return the analog and the digital weights for indices [..., beams] into the last level.

        They are [..., num_ant, num_ports] and [..., num_ports, num_ports].
        """
        analog = self.analog(beams)
        copies = self.codebook.geometry.num_subarrays
        return block_diagonal(analog, copies), block_diagonal(orthonormalizer(analog), copies)

    def analog(self, beams: Tensor) -> Tensor:
        """Return the phase shifters of one sub-array, [..., num_elements, beams].

        Where a compiler drops the checks, an invalid beam becomes NaN.
        """
        count = self._columns.shape[0]
        most = most_beams(self.codebook)
        is_valid = inputs.require_index("beams", beams, 0, count, "the last level")
        if beams.shape[-1] > most:  # as from a search whose other end has more chains
            is_valid = is_valid & self._require_repeats(beams, most)
        columns = ops.take(self._columns, ops.clip(beams, 0, count - 1))  # [..., beams, elements]
        return ops.matrix_transpose(inputs.nan_unless(is_valid[..., None], columns))

    def _require_repeats(self, beams: Tensor, most: int) -> Tensor:
        """Refuse any beam that is not among the first `most`, and return the mask of the others."""
        is_formed = ops.any_of(beams[..., None] == beams[..., None, :most], -1)
        # A refused entry holds the number of beams, since the error shows that entry.
        refused = ops.cast(~is_formed, ops.int32) * beams.shape[-1]
        return ops.require("num_beams", refused, lambda n: n == 0, too_many(self.codebook))
