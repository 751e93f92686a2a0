import numpy as np
import pytest
from scipy import special, stats

from sionna_hcb.report.intervals import (
    Sums,
    ber_interval,
    mean_interval,
    ratio_interval,
    success_interval,
)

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


def sums_of(x):
    return Sums(len(x), x.sum(), x @ x, x.max())


def covered(intervals, true):
    """Whether 95% are, within three standard errors."""
    low, high = np.transpose(intervals)
    return np.mean((low <= true) & (true <= high)) > 0.95 - 3 * np.sqrt(0.95 * 0.05 / len(low))


def gains(rng, shadowing_db, trials):
    """Rayleigh fading under log-normal shadowing, with a mean of 1."""
    nepers = shadowing_db * np.log(10) / 10
    shadow = np.exp(nepers * rng.normal(size=(REPEATS, trials)) - nepers**2 / 2)
    return shadow * rng.exponential(size=(REPEATS, trials))


@pytest.mark.parametrize(
    ("shadowing_db", "trials"), [(0, 20), (0, 2000), (4, 256), (8, 256), (8, 2000), (13, 2000)]
)
def test_a_mean_gain_is_covered_also_where_a_few_strong_trials_decide_it(shadowing_db, trials):
    drawn = 1e-12 * gains(np.random.default_rng(0), shadowing_db, trials)
    assert covered([mean_interval(sums_of(x)) for x in drawn], 1e-12)


@pytest.mark.parametrize("trials", [20, 2000])
@pytest.mark.parametrize("snr", [0.01, 1000])
def test_the_rate_of_a_rayleigh_channel_is_covered_and_its_interval_is_not_wide(snr, trials):
    rates = np.log2(1 + snr * gains(np.random.default_rng(1), 0, trials))
    intervals = [mean_interval(sums_of(x)) for x in rates]
    assert covered(intervals, np.exp(1 / snr) * special.exp1(1 / snr) / np.log(2))
    if trials == 2000:
        assert np.diff(intervals).mean() < 1.1 * 2 * 1.96 * rates.mean(axis=1).std()


@pytest.mark.parametrize("shadowing_db", [0, 8])
@pytest.mark.parametrize("floor", [0, 0.1, 10])
def test_an_nmse_is_covered_whether_its_error_follows_the_channel_or_the_noise(floor, shadowing_db):
    rng = np.random.default_rng(2)
    channel = gains(rng, shadowing_db, 500)
    missed = (0.1 * channel + floor) * rng.gamma(4, 1 / 4, channel.shape)
    pairs = zip(missed, channel, strict=True)
    assert covered([ratio_interval(sums_of(m), sums_of(c), m @ c) for m, c in pairs], 0.1 + floor)
