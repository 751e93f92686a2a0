"""The precoder of a study and of a link, and the users to whom it gives no power."""

import methods
import numpy as np
import pytest
from sionna.phy.ofdm import ResourceGrid

import sionna_hcb as hcb

from frameworks import array, fast
from helpers import book, error, normal

USERS = {"tx": 8, "rx": 1, "num_users": 3, "snr_db": -5, "exhaustive": False, "mode": "graph"}
METHODS = ["rzf", "max-rate", "max-min"]


@pytest.mark.slow
def test_a_sweep_gives_each_precoder_the_rate_of_multi_user_weights():
    h, no = normal(40, 3, 1, 8), 10**0.5
    stored = {"channel": h, "axes": "trial,user,rx,tx", "normalize": False}
    study = hcb.Study(**USERS, **stored, searches=["hierarchical"], sweep={"precoder": METHODS})
    rows = {row.curve: row for row in hcb.run_study(study).rows}
    for method in METHODS:
        expected = array(
            hcb.sum_rate(h, hcb.multi_user_weights(h, no=no, method=method), no)
        ).mean()
        assert rows[f"fully digital, {method}"].spectral_efficiency == pytest.approx(expected, 1e-3)
    rzf, most, fair = (rows[f"hierarchical, {method}"] for method in METHODS)
    assert most.spectral_efficiency > rzf.spectral_efficiency
    assert fair.weakest_rate > rzf.weakest_rate > most.weakest_rate
    assert most.unsent_share > 0
    assert rzf.unsent_share is None


@pytest.mark.slow
def test_a_study_and_a_link_count_only_the_bits_that_were_sent():
    study = hcb.Study(**USERS, searches=[], precoder="max-rate", num_trials=2000)
    results = hcb.run_study(study)
    row = results.rows[-1]
    assert "max-rate precoder" in results.title
    link = hcb.HybridLink(hcb.SalehValenzuela(8, 1, num_users=3), None, precoder="max-rate")
    ebno_db = -5 - 10 * np.log10(2 * 3)
    bits, decided = fast(lambda: link(2000, ebno_db))()
    assert np.mean(array(bits) != array(decided)) == pytest.approx(
        row.ber, abs=error(row.ber, 2000, 2000)
    )
    bits, decided, sent = map(array, link.fully_digital().transmit(2000, ebno_db))
    assert 1 - sent.mean() == pytest.approx(row.unsent_share, abs=error(0.5, 2000, 2000))
    assert np.mean((bits != decided)[sent == 0]) == pytest.approx(0.5, abs=0.01)
    assert row.unsent_share > 0.3 > row.ber


def test_on_a_grid_only_the_subcarriers_without_power_are_not_sent():
    @hcb.method
    def halves(trial):
        """Each of two users gets one half of the band."""
        is_upper = trial.frequencies >= 0
        f = trial.h[:, :, 0].conj().swapaxes(1, 2) * np.stack([is_upper, ~is_upper], 1)[:, None]
        return {"f": f / np.linalg.norm(f, axis=(1, 2), keepdims=True)}

    grid = ResourceGrid(2, 16, 120e3, num_streams_per_tx=2, num_guard_carriers=(2, 2))
    model = hcb.SalehValenzuela(8, 1, num_users=2)
    link = hcb.HybridLink(model, halves(book(8), book(1)), resource_grid=grid, perfect_csi=True)
    bits, decided, sent = map(array, link.transmit(5, 60.0))
    np.testing.assert_array_equal(sent.sum(axis=1), 1)
    assert not (bits != decided)[sent == 1].any()
    bits, decided = link(5, 60.0)
    np.testing.assert_array_equal(array(bits), array(decided))


@pytest.mark.slow
def test_an_own_method_for_several_users_is_shown_beside_max_rate():
    study = hcb.Study(**USERS, searches=[methods.estimator], num_trials=20)
    *_, rzf, most = hcb.run_study(study).rows
    assert (rzf.curve, most.curve) == ("fully digital", "fully digital max-rate")
    assert most.spectral_efficiency > rzf.spectral_efficiency


def test_a_method_cannot_take_the_name_of_a_reference():
    with pytest.raises(ValueError, match="a name of its own"):
        hcb.Study(8, 4, searches={"capacity": methods.analog})


def test_a_coded_block_that_would_be_mostly_erased_is_held_back():
    @hcb.method
    def uneven(trial):
        """The second user gets only the upper half of the band."""
        has_power = np.stack([np.ones(len(trial.h)), trial.frequencies >= 0], 1)
        f = np.linalg.pinv(trial.h[:, :, 0]) * has_power[:, None]
        return {"f": f / np.linalg.norm(f, axis=(1, 2), keepdims=True)}

    grid, model = ResourceGrid(4, 16, 120e3, 1, 2), hcb.SalehValenzuela(8, 1, 3, num_users=2)
    options = {"resource_grid": grid, "coderate": 0.5, "perfect_csi": True}
    link = hcb.HybridLink(model, uneven(book(8), book(1)), **options)
    sent = array(link.transmit(3, 60.0)[2])
    np.testing.assert_array_equal(sent.mean(axis=(0, 2)), [1, 0])


def test_a_link_warns_that_it_does_not_keep_a_designs_powers():
    def design(h):
        return hcb.multi_user_weights(h, 4, no=0.1, method="max-rate", priorities=[1, 0, 0])

    with pytest.warns(UserWarning, match="give the link precoder="):
        hcb.HybridLink(hcb.SalehValenzuela(8, 1, num_users=3), design)(4, 5.0)
