import numpy as np
import pytest
from scipy import stats
from sionna import phy

import sionna_hcb as hcb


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
