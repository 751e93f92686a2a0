"""Every function reads the ray tracer's six axes, or says that it does not."""

import numpy as np
import pytest

import sionna_hcb as hcb

from frameworks import array, assert_same
from helpers import book, normal

CFR = normal(3, 4, 1, 8, 1, 5)  # [receivers, rx, transmitters, tx, time steps, subcarriers]
MATRICES = CFR[:, :, 0].transpose(0, 3, 4, 1, 2)


def test_layers_take_six_axes_as_a_batch_of_one():
    books = book(8), book(4)
    for layer in (hcb.HierarchicalSearch(*books), hcb.BeamSweep(*books), hcb.SoftSearch(*books)):
        assert_same(layer(CFR, 0), layer(CFR[None], 0))
    assert_same(hcb.HardwareErrors(coupling=2 * np.eye(4), end="rx")(CFR), 2 * CFR)
    assert_same(hcb.channel_matrices(CFR), hcb.channel_matrices(CFR[None]))


def test_weights_and_codebooks_settle_the_reading():
    f = normal(8, 3) / np.linalg.norm(normal(8, 3))
    assert_same(hcb.achievable_rate(CFR, f, None, 1), hcb.achievable_rate(MATRICES, f, None, 1))
    assert_same(hcb.sum_rate(CFR[:, :1], f, 1), hcb.sum_rate(CFR[None, :, :1], f, 1))
    options = {"method": "omp", "dictionary": (book(8), book(4))}
    assert_same(*(hcb.hybrid_weights(h, 1, 2, **options).f_rf for h in (CFR, MATRICES)))


@pytest.mark.parametrize(
    "function",
    [
        lambda h: hcb.spectral_efficiency(h, 1, 1),
        lambda h: hcb.svd_weights(h, 1)[0],
        lambda h: hcb.hybrid_weights(h, 1, 1).f,
        lambda h: hcb.rzf_weights(h, 1),
    ],
)
def test_without_arrays_it_warns_once_and_the_remedy_works(function):
    with pytest.warns(UserWarning, match=r"paths.cfr\(\), give h\[:, None\]") as caught:
        function(CFR)
    assert len(caught) == 1
    assert_same(np.abs(array(function(CFR[:, None]))), np.abs(array(function(MATRICES))))
