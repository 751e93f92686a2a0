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
        columns = last.vectors * np.sqrt(codebook.geometry.num_elements)
        if last.codewords and last.num_chains == 1:
            columns = np.stack([codeword.f_rf[:, 0] for codeword in last.codewords])
        self.codebook = codebook
        self._columns = ops.table(antenna_weights(columns), dtype)

    def stages(self, beams: Tensor) -> tuple[Tensor, Tensor]:
        """Analog [..., num_ant, num_ports] and digital [..., num_ports, num_ports] weights."""
        analog = self.analog(beams)
        copies = self.codebook.geometry.num_subarrays
        return block_diagonal(analog, copies), block_diagonal(orthonormalizer(analog), copies)

    def analog(self, beams: Tensor) -> Tensor:
        """The phase shifters of one sub-array, [..., num_elements, beams]."""
        count = self._columns.shape[0]
        most = most_beams(self.codebook)
        valid = inputs.require_index("beams", beams, 0, count, "the last level")
        if beams.shape[-1] > most:  # as from a search whose other end has more chains
            is_formed = ops.any_of(beams[..., None] == beams[..., None, :most], -1)
            given = ops.cast(~is_formed, ops.int32) * beams.shape[-1]
            valid = valid & ops.require(
                "num_beams", given, lambda n: n == 0, too_many(self.codebook)
            )
        columns = ops.take(self._columns, ops.clip(beams, 0, count - 1))
        return ops.matrix_transpose(inputs.nan_unless(valid[..., None], columns))
