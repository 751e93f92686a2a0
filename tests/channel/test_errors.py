import numpy as np
import pytest
from sionna import phy

import sionna_hcb as hcb

from frameworks import array, sim_ber
from helpers import book, error, normal

COUNT = 4000


def test_each_kind_of_error_has_its_statistics():
    def drawn(**errors):
        return array(hcb.HardwareErrors(**errors, end="tx")(np.ones((COUNT, 2, 4))))

    assert np.angle(drawn(phase_std=0.3)).std(axis=0) == pytest.approx(0.3, rel=0.05)
    gains = np.abs(drawn(gain_std_db=2))
    assert np.std(20 * np.log10(gains)) == pytest.approx(2, rel=0.03)
    assert np.mean(gains**2) == pytest.approx(1, abs=0.02)
    dead = drawn(dead_probability=0.2) == 0
    assert dead.mean() == pytest.approx(0.2, abs=error(0.2, 4 * COUNT))
    assert np.array_equal(dead[:, 0], dead[:, 1])  # the receiver is sound
    leaked = drawn(coupling=0.5) * np.sqrt(1.25) - 1
    assert np.mean(np.abs(leaked) ** 2) == pytest.approx(0.25, rel=0.05)


def test_a_given_coupling_acts_on_the_response_at_each_end():
    c, h = normal(4, 4), normal(2, 4, 4, seed=1)
    for end, expected in {"rx": c @ h, "tx": h @ c.T, "both": c @ h @ c.T}.items():
        np.testing.assert_allclose(hcb.HardwareErrors(coupling=c, end=end)(h), expected, atol=1e-5)
    paths = hcb.SalehValenzuela(4, 4, 2).paths(2)
    found = hcb.HardwareErrors(coupling=c)(paths).matrix()
    np.testing.assert_allclose(found, c @ array(paths.matrix()) @ c.T, atol=1e-5)
    with pytest.raises(ValueError, match="the tx array has 8"):
        hcb.HardwareErrors(coupling=c)(normal(1, 4, 8))


def test_a_device_keeps_its_errors_toward_all_partners_and_over_the_band():
    h = array(hcb.HardwareErrors(phase_std=0.5, end="tx")(np.ones((2, 3, 2, 2, 4, 2, 5))))
    assert (h == h[:, :1, :1, :, :, :1, :1]).all() and np.unique(h).size == 2 * 2 * 4


def test_phase_errors_cost_a_trained_link_the_gain_that_theory_says():
    tx, std = book(32, oversampling=4), 0.5
    model, search = hcb.SalehValenzuela(tx, 1), hcb.ExhaustiveSearch(tx, book(1))
    gains = []
    for errors in (None, hcb.HardwareErrors(phase_std=std)):
        phy.config.seed = 1
        channel = hcb.BeamformedChannel(model, search, pilot_no=0, normalize=True, errors=errors)
        gains.append(np.mean(np.abs(array(channel(1000)[0])) ** 2))
    coherent = np.exp(-(std**2))
    assert gains[1] / gains[0] == pytest.approx(coherent + (1 - coherent) / 32, abs=0.015)
    dead = [hcb.HardwareErrors(dead_probability=1)]
    link = hcb.HybridLink(model, search, normalize=True, errors=dead)
    assert sim_ber(link, [30], 50, 1) == pytest.approx(0.5, abs=error(0.5, 50 * 256))
