"""A named channel is the same model on both frameworks."""

import numpy as np
import pytest

import sionna_hcb as hcb
from sionna_hcb.channel.source import Source
from sionna_hcb.study.trials.models import named_model

from frameworks import array, tensor

# The (mean, deviation) of each statistic below, over 12,000 draws of Sionna 1.2.2.
FIGURES = {
    "cdl-a": [(1.21, 3.45), (1.257, 0.27), (0.827, 0.19), (0.900, 0.11), (0.856, 0.15)],
    "cdl-b": [(2.50, 2.41), (1.829, 0.12), (0.531, 0.14), (0.964, 0.02), (0.841, 0.10)],
    "cdl-c": [(2.37, 3.45), (1.633, 0.24), (0.670, 0.15), (0.976, 0.02), (0.844, 0.11)],
    "cdl-d": [(3.23, 3.42), (1.890, 0.21), (0.953, 0.07), (0.995, 0.01), (0.853, 0.15)],
    "cdl-e": [(3.34, 3.23), (1.882, 0.21), (0.910, 0.14), (0.996, 0.01), (0.851, 0.15)],
    "umi": [(-91.7, 13.2), (1.728, 0.53), (0.759, 0.21), (0.992, 0.03), (0.737, 0.15)],
    "uma": [(-106.1, 13.5), (2.296, 0.56), (0.726, 0.21), (0.957, 0.08), (0.754, 0.12)],
    "rma": [(-132.0, 16.3), (1.464, 0.54), (0.871, 0.16), (0.997, 0.01), (0.726, 0.14)],
}
DRAWS = 1500


def statistics(a, tau):
    """Power, delay spread, and the correlations across, down and over time."""
    a, tau = array(a)[:, 0, :, 0].astype(complex), array(tau)[:, 0, 0]
    now, later = a[..., 0], a[..., 1]
    power = np.sum(np.abs(now) ** 2, axis=(1, 2))
    shares = power / power.sum(1, keepdims=True)
    spread = np.sqrt(np.sum(shares * tau**2, 1) - np.sum(shares * tau, 1) ** 2)

    def correlation(x, y):
        x, y = (v.reshape(DRAWS, -1) for v in (x, y))
        return np.sum(x * y.conj(), 1) / np.linalg.norm(x, axis=1) / np.linalg.norm(y, axis=1)

    across, down = (np.abs(correlation(now[:, :, 0], now[:, :, k])) for k in (2, 1))
    in_time = np.sum(now * later.conj(), (1, 2, 3)).real / power.sum(1)
    return 10 * np.log10(power.sum(1) / 8), np.log10(1e9 * spread), across, down, in_time


@pytest.mark.slow
@pytest.mark.parametrize("name", FIGURES)
def test_its_statistics(name):
    link = {"carrier_frequency": 3.5e9, "normalize": False, "speed": 60, "qam": 4}
    study = hcb.Study((2, 2), 2, channel=name, batch_size=DRAWS, **link)
    model, topology = named_model(study, DRAWS)
    drawn = Source(model, tensor(np.complex64(0)).dtype, (), topology)(DRAWS, 2, 4e3)
    for found, (mean, deviation) in zip(statistics(*drawn), FIGURES[name], strict=True):
        error = 4 * deviation * np.sqrt(1 / DRAWS + 1 / 12_000)
        assert found.mean() == pytest.approx(mean, abs=error)
    assert study.describe()["tr_38901_release"] == "16.1"
