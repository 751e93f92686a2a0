"""Weights that raise the rate itself."""

import itertools

import numpy as np
import pytest

import sionna_hcb as hcb

from frameworks import MODES, array, assert_same, compiled, tensor
from helpers import clustered, normal

H = clustered(24, 12, 40)


def rates(h, chains, bits, at=1.0, streams=2, **options):
    found = hcb.hybrid_weights(h, streams, chains, bits, **options)
    return array(hcb.achievable_rate(h, found.f, found.w, at)).reshape(len(h), -1).mean(1), found


@pytest.mark.slow
@pytest.mark.parametrize(
    ("chains", "bits", "sub", "gain"),
    [(2, None, True, 0.7), (4, 1, True, 0.1), (2, 1, False, 0.05), (4, 6, False, -1e-4)],
)
def test_it_is_never_below_the_default_and_keeps_to_the_hardware(chains, bits, sub, gain):
    default, before = rates(H, chains, bits, sub_connected=sub)
    raised, found = rates(H, chains, bits, sub_connected=sub, method="max-rate", no=1)
    assert (raised > default - 1e-3).all() and np.mean(raised - default) > gain
    assert_same(np.abs(array(found.f_rf)), np.abs(array(before.f_rf)))
    if bits:
        assert_same(array(found.f_rf) ** 2**bits, -np.abs(array(found.f_rf)))


def test_on_a_band_of_unequal_subcarriers_and_at_any_scale():
    h = H.reshape(10, 4, 12, 24) * np.array([1, 0.1, 2, 0.01])[:, None, None]
    options = {"sub_connected": True, "method": "max-rate"}
    raised, faint = (faint_rate(h, s, options) for s in (1, 1e-8))
    assert (raised > rates(h, 2, 2, 30, sub_connected=True)[0] - 1e-3).all()
    assert faint.mean() == pytest.approx(raised.mean(), abs=0.02)


def faint_rate(h, scale, options):
    found = hcb.hybrid_weights(scale * h, 2, 2, 2, no=30 * scale**2, **options)
    return array(hcb.achievable_rate(h, found.f, found.w, 30)).mean(1)


def test_with_one_bit_it_comes_near_brute_force():
    h = normal(60, 1, 8)
    signs = np.array(list(itertools.product([1, -1], repeat=8))).T / 8**0.5
    best = np.log2(1 + np.abs(h[:, 0] @ signs).max(1) ** 2)
    found = rates(h, 1, 1, streams=1, method="max-rate")[0]
    assert (found < best + 1e-4).all() and np.mean(best - found) < 0.03


@pytest.mark.parametrize("mode", MODES)
def test_it_compiles(mode):
    def rate(h):
        found = hcb.hybrid_weights(h, 1, 2, None, sub_connected=True, method="max-rate", no=1.0)
        return hcb.achievable_rate(h, found.f, found.w, 1.0)

    h = tensor(H[:3, :2, :4])
    assert_same(compiled(rate, mode)(h), rate(h), atol=0.02)
