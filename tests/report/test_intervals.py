import numpy as np
import pytest
from scipy import stats

from sionna_hcb.report.intervals import ber_interval, success_interval

TRIALS, BITS, REPEATS = 2000, 64, 1500


@pytest.mark.parametrize("snr_db", range(0, 55, 5))
def test_ber_is_covered_on_a_rayleigh_channel_from_many_errors_to_none(snr_db):
    rng, snr = np.random.default_rng(snr_db), 10 ** (snr_db / 10)
    true = (1 - np.sqrt(snr / (1 + snr))) / 2
    chance = stats.norm.sf(np.sqrt(2 * snr * rng.exponential(size=(REPEATS, TRIALS))))
    wrong = rng.binomial(BITS, chance) / BITS
    low, high = np.transpose([ber_interval(x.sum(), x @ x, TRIALS) for x in wrong])
    assert np.mean((low <= true) & (true <= high)) >= 0.93
    if snr_db <= 10:  # thousands of errors
        assert np.mean(high - low) < 1.1 * 2 * 1.96 * wrong.mean(axis=1).std()


def test_a_first_error_raises_the_upper_bound():
    highs = [ber_interval(n / BITS, n / BITS**2, TRIALS)[1] for n in range(4)]
    assert (np.diff(highs) > 0).all() and highs[0] == pytest.approx(3.69 / 2 / TRIALS, rel=0.01)


@pytest.mark.parametrize("wrong", [1, 5, 50])
def test_whole_blocks_in_error_count_as_single_trials(wrong):
    exact = stats.binomtest(wrong, 50).proportion_ci()
    assert ber_interval(wrong, wrong, 50) == pytest.approx(tuple(exact))


def test_success_is_wilsons_and_is_covered_next_to_certainty():
    wilson = stats.binomtest(10, 50).proportion_ci(method="wilson")
    assert success_interval(10, 50) == pytest.approx(tuple(wilson))
    hits, rates = np.arange(1001), 1 - np.geomspace(1e-5, 0.5, 300)[:, None]
    low, high = np.transpose([success_interval(count, 1000) for count in hits])
    covered = stats.binom.pmf(hits, 1000, rates) * ((low <= rates) & (rates <= high))
    assert covered.sum(axis=1).min() > 0.92
