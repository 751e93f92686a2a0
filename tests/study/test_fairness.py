"""The curves of a study compare like things."""

import numpy as np
import pytest

import sionna_hcb as hcb
from sionna_hcb.arrays.geometry import Geometry

from frameworks import tensor
from helpers import book, db, normal

QUICK = {"snr_db": [0], "num_trials": 100, "mode": "graph", "exhaustive": False}


@pytest.mark.slow
@pytest.mark.parametrize("link", [{}, {"qam": 16}])
def test_saleh_valenzuela_is_the_same_by_name_and_as_an_object(link):
    named = hcb.run_study(hcb.Study(8, 4, num_paths=2, batch_size=100, **link, **QUICK))
    model = hcb.SalehValenzuela(8, 4, 2)
    given = hcb.run_study(hcb.Study(8, 4, channel=model, batch_size=100, **link, **QUICK))
    assert given.rows == named.rows and "subcarriers" not in given.title
    if not link:
        made = hcb.run_study(hcb.Study(8, 4, channel=lambda: model, batch_size=100, **QUICK))
        assert made.rows == named.rows


@pytest.mark.slow
def test_with_delays_it_keeps_its_fading_and_the_title_counts_the_pilots_subcarriers():
    model = hcb.SalehValenzuela(2, 1, max_delay=1e-7)
    results = hcb.run_study(hcb.Study(2, 1, channel=model, **QUICK | {"num_trials": 2000}))
    assert results.rows[-1].gain_p10_db == pytest.approx(db(-2 * np.log(0.9)), abs=1.3)
    assert "pilots on 8 subcarriers" in results.title


NEAR = {"distance": (0.1, 0.2), "carrier_frequency": 28e9}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("other", "stated"),
    [(NEAR, {"distance": 0.15}), ({"azimuth": (-0.5, 0.5)}, {"azimuth": (-0.4, 0.4)})],
    ids=["distance", "sector"],
)
def test_the_order_of_named_codebooks_does_not_decide_the_channel(other, stated):
    books = {"plain": book(16), "other": book(16, **other)}
    with pytest.raises(ValueError, match=f"--{next(iter(stated))}.*designed for different"):
        hcb.run_study(hcb.Study(books, 1, **QUICK))
    first, second = (
        hcb.run_study(hcb.Study(each, 1, **stated, **QUICK)).rows
        for each in (books, dict(reversed(books.items())))
    )
    assert set(first) == set(second)


@pytest.mark.slow
@pytest.mark.parametrize("tx", [Geometry(4, 4, 2), Geometry(4, 4, 1, 2)], ids=["dual", "panels"])
def test_the_known_channel_has_one_chain_for_each_subarray_as_the_searches_do(tx):
    h = normal(100, 1, 32)
    settings = {"channel": h, "normalize": False, "num_rf_chains": 1, "known_channel": True}
    known = hcb.run_study(hcb.Study(tx, 1, searches=[], **settings, **QUICK)).rows[-2]
    ceiling = db((np.abs(h).reshape(100, 2, 16).sum(2) ** 2 / 16).sum(1).mean())
    assert ceiling - 0.05 < known.gain_db < ceiling


@pytest.mark.slow
def test_the_same_ports_cost_the_same_sounding_behind_a_search_and_an_estimate():
    study = hcb.Study(16, 8, sub_connected=True, estimate=True, coherence=50, **QUICK)
    search, estimate, best, _ = hcb.run_study(study).rows
    assert (search.num_sounding_pilots, estimate.num_sounding_pilots) == (16, 16)
    share = 1 - (search.num_pilots + 16) / 50
    assert search.net_rate == pytest.approx(share * search.spectral_efficiency)
    assert best.num_sounding_pilots is None


def test_feedback_is_counted_only_where_the_transmitter_has_a_choice():
    one, small, large = book(1), book(4), book(16)
    kinds = hcb.HierarchicalSearch, hcb.AdaptiveSearch, hcb.ExhaustiveSearch, hcb.SparseEstimator
    assert {kind(one, large).num_feedback_rounds for kind in (*kinds, hcb.BeamSweep)} == {0}
    assert hcb.HierarchicalSearch(small, large).num_feedback_rounds == 2
    assert hcb.HierarchicalSearch(large, small).num_feedback_rounds == 4
    # The branches that go on may belong to different transmit beams.
    assert hcb.HierarchicalSearch(small, large, num_branches=2).num_feedback_rounds == 4


@pytest.mark.slow
def test_the_rate_is_that_of_weights_held_over_the_whole_slot():
    fixed, turning = normal(2, 50, 4).astype("c8")
    h = fixed[:, None] + turning[:, None] * np.exp(0.3j * np.arange(14))[:, None]  # [50, 14, tx]

    def model(batch_size, num_time_steps, sampling_frequency):
        a = h.transpose(0, 2, 1)[:, None, None, None, :, None].astype("c8")
        return tensor(a), tensor(np.zeros((50, 1, 1, 1), "f4"))

    settings = QUICK | {"num_trials": 50, "normalize": False, "qam": 4, "known_channel": True}
    *_, known, digital = hcb.run_study(hcb.Study(4, 1, channel=model, searches=[], **settings)).rows
    held = np.abs(np.sum(h * h[:, :1].conj(), -1)) ** 2 / np.sum(np.abs(h[:, :1]) ** 2, -1)
    for row in (known, digital):
        assert row.spectral_efficiency == pytest.approx(np.log2(1 + held).mean(), abs=1e-3)
        assert row.gain_db == pytest.approx(db(held.mean()), abs=1e-3)
