"""Pilots on weights that are in no codebook."""

import numpy as np
import pytest

import sionna_hcb as hcb

from frameworks import array, assert_same, assign, check_gradients, tensor, weights_of
from helpers import book, normal

SEARCH = hcb.ExhaustiveSearch(book(8), book(4), precision="double")
TX, RX = normal(3, 8), normal(3, 2, 4, seed=1)


def unit(x):
    return x / np.linalg.norm(x, axis=-1, keepdims=True)


def pilots_of(h, no):
    h = hcb.Multipath(*map(tensor, h)) if isinstance(h, tuple) else tensor(h)
    return SEARCH.pilots(SEARCH.links(h, tensor(np.float64(no))))


def test_they_measure_the_channel_behind_unit_weights_and_are_counted():
    paths = normal(5, 2), normal(5, 2, 8), normal(5, 2, 4)
    h = np.einsum("lp,lpn,lpm->lmn", *paths)
    expected = np.einsum("pkm,lmn,pn->lpk", unit(RX), h, unit(TX))
    for given in (h, paths):
        pilots = pilots_of(given, 0)
        assert_same(pilots.send(TX, RX)[:, 0], expected, atol=1e-9)
        own = pilots.send(TX * np.ones((5, 1, 1)), RX * np.ones((5, 1, 1, 1)))
        assert_same(own[:, 0], expected, atol=1e-9)
        assert pilots.count == 6


def test_beams_that_hear_one_pilot_share_the_antennas_noise():
    y = array(pilots_of(np.zeros((20_000, 4, 8), complex), 3).send(TX, RX))[:, 0]
    covariance = np.einsum("lpk,lpj->pkj", y, y.conj()) / len(y)
    expected = 3 * unit(RX) @ unit(RX).conj().swapaxes(1, 2)
    np.testing.assert_allclose(covariance, expected, atol=4 * 3 / len(y) ** 0.5)


def test_a_gradient_flows_to_the_weights():
    check_gradients(lambda tx, rx: pilots_of(normal(2, 4, 8), 0).send(tx, rx), [TX, RX])


@pytest.mark.parametrize(
    ("tx", "rx", "message"),
    [(TX.T, RX, r"tx.shape=.*\[pilots, 8\]"), (TX, normal(3, 5, 4), "at once=5.*1 to 4")],
)
def test_what_the_hardware_lacks_is_refused(tx, rx, message):
    with pytest.raises(ValueError, match=message):
        pilots_of(normal(2, 4, 8), 0).send(tx, rx)


def test_a_sweep_measures_a_trainable_codebook_as_it_is_now():
    trainable, h = hcb.TrainableCodebook(book(8)), normal(5, 4, 8)
    sweep = hcb.BeamSweep(trainable, book(4), tx_level=1)
    before = array(sweep(h, 0))
    for weight in weights_of(sweep):
        assign(weight, array(weight) + normal(*weight.shape).real.astype("f4"))
    assert_same(sweep(h, 0), hcb.BeamSweep(trainable.to_codebook(), book(4), tx_level=1)(h, 0))
    assert np.abs(array(sweep(h, 0)) - before).max() > 0.5
    with pytest.raises(ValueError, match="takes every RF chain"):
        hcb.BeamSweep(book(4), trainable, rx_level=0, parallel=True)
