"""From chosen beams to the weights between RF ports and antennas."""

import numpy as np
import tensorflow as tf

from sionna_hcb.backend import inputs
from sionna_hcb.backend.linalg import block_diagonal, orthonormalizer
from sionna_hcb.codebook.book import Codebook
from sionna_hcb.codebook.tree import antenna_weights, chains_used, check_num_beams


class Ports:
    """The ports of an array: one for each sub-array and beam, the beam counting fastest.

    Overlapping beams are made orthonormal in the digital stage. Power at the ports is then the
    radiated power, and white noise at the antennas is white at the ports. A repeated beam
    leaves its port silent.
    """

    def __init__(self, codebook: Codebook, dtype: tf.DType) -> None:
        last = codebook.levels[-1]
        columns = last.vectors * np.sqrt(codebook.geometry.num_elements)
        if last.codewords and chains_used(last) == 1:
            columns = np.stack([codeword.f_rf[:, 0] for codeword in last.codewords])
        self.codebook = codebook
        self._columns = inputs.table(antenna_weights(columns), dtype)

    def stages(self, beams: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        """Analog [..., num_ant, num_ports] and digital [..., num_ports, num_ports] weights."""
        check_num_beams("num_beams", beams.shape[-1], self.codebook)
        count = self._columns.shape[0]
        remedy = f"give indices into the last level, 0 to {count - 1}"
        valid = inputs.require("beams", beams, lambda i: (i >= 0) & (i < count), remedy)
        columns = tf.gather(self._columns, tf.clip_by_value(beams, 0, count - 1))
        analog = tf.linalg.matrix_transpose(inputs.spoil(columns, valid[..., None]))
        copies = self.codebook.geometry.num_subarrays
        return block_diagonal(analog, copies), block_diagonal(orthonormalizer(analog), copies)

    def weights(self, beams: tf.Tensor) -> tf.Tensor:
        """Both stages together, [..., num_ant, num_ports]."""
        return tf.matmul(*self.stages(beams))
