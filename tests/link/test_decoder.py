"""Stopping early, against Sionna's decoder with all its iterations."""

import numpy as np
import pytest
from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder

from sionna_hcb.link.decoder import Decoder, ParityChecks

from frameworks import array, fast, tensor


@pytest.mark.parametrize(("k", "n"), [(120, 256), (400, 480)])
def test_across_the_waterfall_the_same_blocks_fail_with_the_same_bits(k, n):
    rng, encoder = np.random.default_rng(0), LDPC5GEncoder(k, n, 4)
    bits = rng.integers(2, size=(600, k)).astype("f4")
    variance = n / (2 * k) * 10 ** (-rng.uniform(-1, 6, (600, 1)) / 10)
    y = 2 * array(fast(encoder)(tensor(bits))) - 1 + variance**0.5 * rng.normal(size=(600, n))
    llr = tensor((2 * y / variance).astype("f4"))
    ours, theirs = array(Decoder(encoder)(llr)), array(fast(LDPC5GDecoder(encoder))(llr))
    failed = [(each != bits).any(1) for each in (ours, theirs)]
    assert 100 < failed[1].sum() < 500 and (failed[0] != failed[1]).sum() <= 2
    assert np.mean(ours != theirs) < 0.02 * np.mean(theirs != bits)


def test_one_wrong_bit_breaks_a_check():
    checks = ParityChecks(np.array([[1, 1, 0, 1], [0, 1, 1, 0]]))
    words = np.array([[1, 1, 1, 0], [1, 1, 1, 1], [1, 1, 0, 0], [0, 0, 0, 0]], "f4")
    assert array(checks.hold(tensor(words))).tolist() == [True, False, False, True]
