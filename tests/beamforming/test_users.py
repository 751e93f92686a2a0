"""Weights and rates for several users."""

import numpy as np
import pytest

import sionna_hcb as hcb

from frameworks import MODES, array, assert_same, compiled, tensor
from helpers import clustered, normal

H = clustered(16, 4, 120).reshape(20, 2, 3, 4, 16)  # [batch, subcarriers, users, rx, tx]
SIONNAS = H.transpose(0, 2, 3, 4, 1)[:, :, :, None, :, None]


def heard(h, found):
    return np.einsum("busr,bsurt,bstk->bsuk", array(found.w)[..., 0].conj(), h, array(found.f))


def by_hand(e, no):
    own = np.abs(np.einsum("...kk->...k", e)) ** 2
    return np.log2(1 + own / (no + np.sum(np.abs(e) ** 2, -1) - own)).sum(-1)


def test_fully_digital_it_is_the_pseudo_inverse_behind_each_users_strongest_direction():
    rows = np.einsum("bsur,bsurt->bsut", np.linalg.svd(H)[0][..., 0].conj(), H)
    f = np.linalg.pinv(rows)
    expected = by_hand(rows @ (f / np.linalg.norm(f, axis=2, keepdims=True)) / 3**0.5, 0.1)
    assert_same(hcb.sum_rate(H, hcb.multi_user_weights(H), 0.1), expected)


@pytest.mark.parametrize(
    "hardware", [{"num_rf_chains": 3}, {"num_rf_chains": (4, 2), "sub_connected": True}]
)
def test_it_nulls_interference_on_the_lattice_and_goes_through_both_layers(hardware):
    found = hcb.multi_user_weights(H, num_bits=2, **hardware)
    e, f_rf = heard(H, found), array(found.f_rf)
    assert np.abs(e * (1 - np.eye(3))).max() < 1e-3
    assert_same(f_rf**4, -np.abs(f_rf))
    assert np.count_nonzero(f_rf[0]) == (16 if "sub_connected" in hardware else 48)
    assert_same(np.linalg.norm(array(found.f), axis=2) ** 2, np.full((20, 2, 3), 1 / 3))
    assert_same(hcb.sum_rate(H, found, 0.1), by_hand(e, 0.1))
    assert_same(
        hcb.sum_rate(SIONNAS, hcb.multi_user_weights(SIONNAS, num_bits=2, **hardware), 0.1)[:, 0],
        by_hand(e, 0.1),
    )

    x = normal(20, 2, 3)
    y = np.einsum("bsurt,bst->busr", H, array(hcb.HybridPrecoder(num_bits=2)(x, found)))
    assert_same(hcb.HybridCombiner(num_bits=2)(y, found)[..., 0], np.einsum("bsuk,bsk->bus", e, x))


def test_on_liangs_setting_it_stays_near_fully_digital():
    h = array(hcb.SalehValenzuela(128, 1, 10, uniform_in="angle").matrix(800)).reshape(
        200, 4, 1, 128
    )
    digital = array(hcb.sum_rate(h, hcb.multi_user_weights(h).f, 1))
    for bits, target in {None: 1.05, 1: 5.4}.items():
        gaps = digital - array(hcb.sum_rate(h, hcb.multi_user_weights(h, 4, bits).f, 1))
        assert 0 < gaps.mean() < target + 3 * gaps.std() / 200**0.5


def test_regularising_helps_in_noise_and_no_scale_or_weak_user_upsets_it():
    def rate(h, at, **options):
        return array(hcb.sum_rate(h, hcb.multi_user_weights(h, 3, None, **options), at)).mean()

    assert rate(H, 30, no=30) > rate(H, 30) + 0.02
    assert rate(1e-8 * H, 30e-16, no=30e-16) == pytest.approx(rate(H, 30, no=30), abs=0.02)
    assert np.isfinite(rate(H * np.array([1, 0, 1e-4])[:, None, None], 1))


def test_without_combiners_users_with_several_antennas_have_their_best():
    found = hcb.multi_user_weights(H, 3, no=1)
    g = np.einsum("bsurt,bstk->bsurk", H, array(found.f))
    total = g @ g.conj().swapaxes(-1, -2) + np.eye(4)
    own = np.einsum("bsuru->bsur", g)[..., None]
    error = 1 - (own.conj().swapaxes(-1, -2) @ np.linalg.solve(total, own)).real[..., 0, 0]
    assert_same(hcb.sum_rate(H, found.f, 1), -np.log2(error).sum(-1), atol=0.01)
    with pytest.warns(UserWarning, match="several antennas give w"):
        hcb.sum_rate(H[..., :3, :], found.f, 1)
    with pytest.raises(ValueError, match=r"num_users=3.*has 2"):
        hcb.multi_user_weights(H, 2)


@pytest.mark.parametrize("mode", MODES[:1])
def test_it_compiles(mode):
    def rate(h):
        return hcb.sum_rate(h, hcb.multi_user_weights(h, 2, None, no=1.0), 1.0)

    h = tensor(H[:3, 0, :2, :2, :4])
    assert_same(compiled(rate, mode)(h), rate(h), atol=0.02)
