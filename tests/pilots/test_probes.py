"""The responses of pairs of beams on paths, against sums written out in NumPy."""

import numpy as np
import pytest

import sionna_hcb as hcb
from sionna_hcb.pilots.probes import FEW_BEAMS, PathProbe

from frameworks import array, tensor
from helpers import normal


@pytest.mark.parametrize("num_paths", [1, 3])
@pytest.mark.parametrize("num_beams", [8, FEW_BEAMS + 1])
def test_a_table_on_paths_is_the_sum_over_the_paths(num_paths, num_beams):
    links, samples = 5, 2
    gain = normal(links, samples, num_paths, seed=1).astype("c8")
    tx_response = normal(links, num_paths, 6, seed=2).astype("c8")
    rx_response = normal(links, num_paths, 4, seed=3).astype("c8")
    tx_weights = normal(num_beams, 6, seed=4).astype("c8")
    rx_weights = normal(num_beams, 4, seed=5).astype("c8")
    tx, rx = np.int32([7, 0, 3]), np.int32([2, 5])

    paths = hcb.Multipath(
        gain=tensor(gain), tx_response=tensor(tx_response), rx_response=tensor(rx_response)
    )
    probe = PathProbe(paths, tensor(tx_weights), tensor(rx_weights))
    found = array(probe.table(tensor(tx))(tensor(rx)))

    sent = tx_response @ tx_weights[tx].T
    received = rx_response @ rx_weights[rx].T
    assert found == pytest.approx(np.einsum("lsp,lpr,lpt->lsrt", gain, received, sent), abs=1e-4)
