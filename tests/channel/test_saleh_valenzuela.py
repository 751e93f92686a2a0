import json

import numpy as np
import pytest
from scipy import stats
from sionna import phy

import sionna_hcb as hcb

from helpers import circle, uneven_response


def test_one_path_has_a_rayleigh_gain_and_uniform_directions():
    h = hcb.SalehValenzuela(3, 2, tx_sector=(0.2, 0.6)).matrix(4000).numpy()
    tx, rx = (np.angle(other / h[:, 0, 0]) / np.pi for other in (h[:, 0, 1], h[:, 1, 0]))
    assert stats.kstest(np.abs(h[:, 0, 0]) ** 2, "expon").pvalue > 1e-3
    assert stats.kstest(tx, "uniform", (0.2, 0.4)).pvalue > 1e-3
    assert stats.kstest(rx, "uniform", (-1, 2)).pvalue > 1e-3


@pytest.mark.parametrize("max_delay", [0, 1e-6])
def test_sionnas_ofdm_channel_takes_it(max_delay):
    model, grid = (
        hcb.SalehValenzuela(8, 4, 3, max_delay=max_delay),
        phy.ofdm.ResourceGrid(2, 6, 1e6),
    )
    channel = phy.channel.OFDMChannel(model, grid, return_channel=True)
    phy.config.seed = 1
    y, h = channel(np.ones((2000, 1, 8, 2, 6), "c8"))
    assert y.shape == (2000, 1, 4, 2, 6)
    assert np.mean(np.abs(h.numpy()) ** 2) == pytest.approx(1, abs=4 / np.sqrt(3 * 2000))
    assert np.linalg.matrix_rank(h[0, 0, :, 0, :, 0, 0], tol=1e-4) == 3
    assert np.allclose(h[..., 0], h[..., 1], atol=1e-5) == (max_delay == 0)
    phy.config.seed = 1
    np.testing.assert_allclose(h[:, 0, :, 0, :, 0, 3], model.matrix(2000), atol=1e-5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: hcb.SalehValenzuela("2x2x2", 4), "one polarisation"),
        (lambda: hcb.SalehValenzuela(4, 4, 0), "num_paths=0"),
        (lambda: hcb.SalehValenzuela(4, 4, tx_sector=(-30, 30)), "degrees_to_omega"),
        (lambda: hcb.SalehValenzuela(4, 4).matrix(-1), "batch_size=-1"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def sines(response):
    return np.angle(np.asarray(response)[..., 1]) / np.pi


def test_clusters_have_uniform_angles_and_laplacian_rays():
    spread, count = np.radians(4), 3000
    options = {"num_rays": 2, "angular_spread": spread, "uniform_in": "angle"}
    model = hcb.SalehValenzuela(2, 2, 2, tx_azimuth=(0.2, 0.2), **options)
    paths = model.paths(count)
    offsets = np.arcsin(sines(paths.tx_response)).ravel() - 0.2
    assert stats.kstest(offsets, stats.laplace(scale=spread / 2**0.5).cdf).pvalue > 1e-4
    arrivals = np.arcsin(sines(paths.rx_response))
    assert stats.kstest(arrivals[:, 0], stats.uniform(-np.pi / 2, np.pi).cdf).pvalue > 1e-4
    within, between, _ = np.median(np.abs(np.diff(arrivals)), axis=0)
    assert within < spread < between / 5
    a, _ = model(count)
    assert a.shape[5] == 2 and abs(2 * np.mean(np.abs(np.asarray(a)) ** 2) - 1) < 0.05


def test_paths_lie_in_a_codebooks_sector_and_any_array_is_saved():
    sector = hcb.design_codebook(4, azimuth=(0.1, 0.5))
    found = np.arcsin(sines(hcb.SalehValenzuela(sector, 1).paths(500).tx_response))
    np.testing.assert_allclose([found.min(), found.max()], [0.1, 0.5], atol=0.01)
    measured = hcb.Array.from_response(uneven_response(a := np.linspace(-1, 1, 99)), a)
    model = hcb.SalehValenzuela(circle(8), measured, rx_azimuth=(0.3, 0.3), tx_azimuth=(2, 2))
    copy = hcb.SalehValenzuela.from_config(json.loads(json.dumps(model.get_config()))).paths(1)
    np.testing.assert_allclose(copy.tx_response[0, 0], circle(8).response(2), atol=1e-5)
    np.testing.assert_allclose(copy.rx_response[0, 0], measured.response(0.3), atol=1e-5)
