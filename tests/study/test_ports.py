"""Ports and estimates in a study."""

import numpy as np
import pytest

import sionna_hcb as hcb

from frameworks import array
from helpers import book, clustered, db

QUICK = {"snr_db": [5], "mode": "graph", "exhaustive": False}
H = clustered(8, 4, 150)


@pytest.fixture(scope="module")
def results():
    searches = ["parallel-planned:10", "parallel-compressive:10"]
    settings = {"sweep": {"num_ports": [2, 4]}, "num_streams": 2, "coherence": 100}
    return hcb.run_study(hcb.Study(8, 4, channel=H, searches=searches, **settings, **QUICK))


@pytest.mark.slow
def test_more_ports_raise_the_rate_and_their_sounding_is_charged(results):
    two, estimated, _, digital, four = sorted(
        results.rows, key=lambda r: r.swept == {"num_ports": 4}
    )
    assert two.spectral_efficiency < four.spectral_efficiency < digital.spectral_efficiency
    for row, sounding in ((two, 8), (four, 16), (estimated, 16)):
        assert row.num_sounding_pilots == sounding
        share = 1 - (row.num_pilots + sounding) / 100
        assert row.net_rate == pytest.approx(share * row.spectral_efficiency)
    assert digital.num_sounding_pilots is None and four.nmse_db is None


@pytest.mark.slow
def test_the_nmse_is_that_of_the_layer_and_is_saved_and_drawn(results, tmp_path):
    h = H / np.sqrt(np.mean(np.abs(H) ** 2, axis=(1, 2), keepdims=True))
    found = hcb.SparseEstimator(book(8), book(4), num_pilots=10, parallel=True)(h, 10**-0.5)
    expected = db(np.mean(np.abs(array(found.h) - h) ** 2))
    assert results.column("parallel-compressive:10", "nmse_db") == pytest.approx(expected, abs=0.7)
    results.save(tmp_path)
    assert hcb.load_results(tmp_path) == results
    (line,) = results.plot().axes[-1].lines
    assert line.get_label() == "parallel-compressive:10, 10 + 16 pilots"


@pytest.mark.slow
def test_an_estimate_is_made_of_each_searchs_own_pilots():
    study = hcb.Study(8, 4, num_paths=2, estimate=True, num_trials=1000, **QUICK)
    tree, estimated, best, _ = hcb.run_study(study).rows
    assert estimated.curve == "hierarchical+estimate" and estimated.num_pilots == tree.num_pilots
    assert estimated.gain_db > best.gain_db and estimated.nmse_db < -3 and not estimated.success


def test_ports_that_no_search_takes_warn():
    with pytest.warns(UserWarning, match=r"no effect of num_ports \(--ports\)"):
        hcb.Study(8, 4, searches=["compressive"], num_ports=2, **QUICK)
