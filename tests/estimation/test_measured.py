"""`estimate_channel`, on pilots from a method or a laboratory."""

import numpy as np
import pytest
from methods import random_pilots

import sionna_hcb as hcb

from helpers import book, normal, panel, path


def two_paths(count):
    tx, rx = np.random.default_rng(1).uniform(-1, 1, (2, count, 2))
    return (normal(count, 2, 1, 1) * path(8, tx, 4, rx)).sum(1)


def nmse(estimate, h):
    return np.sum(np.abs(estimate - h) ** 2) / np.sum(np.abs(h) ** 2)


def test_it_gives_what_the_layer_gives_on_the_same_pilots():
    h = two_paths(20)
    layer = hcb.SparseEstimator(book(8), book(4), num_pilots=12, parallel=True, precision="double")
    f, w = np.asarray(layer._sent), np.asarray(layer._heard_on).conj()
    y = np.einsum("pbr,nrt,pt->npb", w.conj(), h, f)
    ours = hcb.estimate_channel(hcb.Measurements(y, f, w, 0), book(8), book(4), precision="double")
    theirs = layer(h, 0)
    for name in ours._fields:
        np.testing.assert_allclose(getattr(ours, name), getattr(theirs, name), atol=1e-5)


@pytest.mark.slow
def test_a_laboratory_may_use_any_weights_and_any_scale():
    h = two_paths(20)
    f, w = 1e-4 * normal(20, 12, 8, seed=2), 300 * normal(12, 2, 4, seed=3)
    y = np.einsum("pbr,nrt,npt->npb", w.conj(), h, f)
    batch = hcb.estimate_channel(hcb.Measurements(y, f, w, 1e-14), book(8), book(4))
    assert nmse(batch.h, h) < 1e-3
    one = hcb.estimate_channel(hcb.Measurements(y[3], f[3], w, 1e-14), book(8), book(4))
    assert one.h.shape == (4, 8)
    assert nmse(one.h, h[3]) < 1e-3


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        {"channel": "cdl-d", "tx": panel(2, 2, dual=True), "rx": panel(1, 2, dual=True)},
        {"channel": "sv", "tx": 8, "rx": 2, "num_users": 2},
    ],
    ids=["sub-arrays", "users"],
)
def test_its_channel_is_shaped_like_the_trials(settings):
    trial = hcb.Study(snr_db=40, **settings).draw(4)
    heard = random_pilots(trial, 20) + random_pilots(trial, 20, seed=1)
    estimate = hcb.estimate_channel(heard, trial.tx, trial.rx)
    assert estimate.h.shape == trial.h.shape
    assert nmse(estimate.h, trial.h) < 0.05


Y, F, W = np.ones((5, 1)), np.ones((5, 8)), np.ones((5, 1, 4))


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ((Y[:4], F, W, 0.1), r"y.shape.*5, 1, subcarriers"),
        ((Y, F[:, :7], W, 0.1), "for 8 antennas"),
        ((Y, F, W[:, 0], 0.1), "for one beam"),
        ((Y * np.nan, F, W, 0.1), "finite"),
        ((Y, F, W, -1), "not negative"),
        ((np.ones((2, 2, 2)), F[:2], np.ones((2, 2, 4)), 0.1), "has_subcarriers"),
    ],
)
def test_bad_measurements_are_refused(arrays, message):
    with pytest.raises(ValueError, match=message):
        hcb.estimate_channel(hcb.Measurements(*arrays), book(8), book(4))
