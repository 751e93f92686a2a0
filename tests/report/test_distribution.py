import numpy as np

from sionna_hcb.report.distribution import Histogram

from helpers import db, normal


def test_chunks_add_up_to_the_percentiles_of_all_their_trials():
    gains = np.abs(normal(30_000)) ** 2 * np.repeat(
        [1e-12, 0, 1, 1e3, 50], [9000, 100, 900, 5000, 15_000]
    )
    total = Histogram()
    for chunk in np.split(gains, [0, 5000, 9050, 20_000]):
        total += Histogram.unpacked(Histogram.of(chunk).packed())
    expected = np.percentile(gains, range(1, 100), method="inverted_cdf")
    np.testing.assert_allclose(total.percentiles(), db(expected), atol=0.1)
