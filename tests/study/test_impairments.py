"""Impairments and feedback in a study."""

import numpy as np
import pytest

import sionna_hcb as hcb

from helpers import book, error

QUICK = {"mode": "graph", "exhaustive": False, "num_trials": 2000}


@pytest.mark.slow
def test_a_sweep_of_feedback_errors_reaches_named_searches_and_users_own():
    def own(tx, rx, num_beams, precision):
        return hcb.ExhaustiveSearch(tx, rx, num_beams=num_beams, precision=precision)

    searches, sweep = ["hierarchical", "exhaustive", own], {"feedback_error": [0, 0.2]}
    results = hcb.run_study(hcb.Study(8, 2, searches=searches, sweep=sweep, snr_db=np.inf, **QUICK))
    for name, rate in {"hierarchical": 0.8**3, "exhaustive": 0.8, "own": 0.8}.items():
        assert results.column(f"{name}, feedback error=0", "success") > 0.998
        found = results.column(f"{name}, feedback error=0.2", "success")
        assert found == pytest.approx(rate, abs=error(rate, 2000))
    assert results.curves.count("best pair") == 1


@pytest.mark.slow
def test_noise_after_the_splitter_costs_only_those_who_need_several_chains():
    settings = {"num_ports": 4, "known_channel": True, "sweep": {"chain_noise": [0, 1]}}
    study = hcb.Study(4, 4, searches=["exhaustive"], snr_db=np.inf, **settings, **QUICK)
    results = hcb.run_study(study)

    def lost(name):
        ideal, real = (results.column(f"{name}, chain noise={s}", "gain_db") for s in (0, 1))
        return ideal - real

    # One of four beams holds most of a path, so the receiver keeps that chain alone.
    assert 0.5 < lost("exhaustive") < 1.5 and lost("best pair") == 0
    assert abs(lost("known channel")) < 0.02 and "fully digital" in results.curves


def test_a_ready_search_that_keeps_other_impairments_warns():
    ready = hcb.HierarchicalSearch(book(4), book(4))
    with pytest.warns(UserWarning, match="keeps its own impairments"):
        hcb.Study(4, 4, searches=[ready], phase_noise=0.1).describe()


@pytest.mark.slow
def test_rounds_of_feedback_are_shown_and_charged():
    rounds = {"hierarchical": 3, "exhaustive": 1, "adaptive:5": 4, "compressive:4": 1}
    settings = QUICK | {"num_trials": 4, "coherence": 100, "feedback_cost": 2.5, "snr_db": 10}
    rows = hcb.run_study(hcb.Study(8, 2, searches=list(rounds), **settings)).rows
    assert [row.num_feedback_rounds for row in rows] == [*rounds.values(), None, None]
    for row in rows[:4]:
        spent = row.num_pilots + (row.num_sounding_pilots or 0) + 2.5 * rounds[row.curve]
        assert row.net_rate == pytest.approx(row.spectral_efficiency * (1 - spent / 100))


def test_everything_that_trains_counts_its_rounds():
    books = book(8), book(4)
    two = hcb.HierarchicalSearch(*books, plan=[(1, 1), (2, 1)], num_beams=2)
    layers = hcb.BeamSweep(*books), hcb.BeamTracker(*books), hcb.SparseEstimator(*books, search=two)
    assert [layer.num_feedback_rounds for layer in (two, *layers)] == [4, 1, 1, 4]


def run_own(search, **settings):
    settings = QUICK | {"snr_db": [0], "num_trials": 8} | settings
    return hcb.run_study(hcb.Study(8, 4, searches={"mine": search}, **settings)).rows[0]


@pytest.mark.slow
def test_a_class_or_a_function_gets_only_the_arguments_that_it_takes():
    assert run_own(hcb.SparseEstimator) == run_own("compressive")
    plain = run_own(lambda tx, rx: hcb.HierarchicalSearch(tx, rx), feedback_error=0.3)
    assert plain == run_own("hierarchical", feedback_error=0.3)
    with pytest.warns(UserWarning, match="needs phase-coherent pilots"):
        run_own(lambda tx, rx, **_: hcb.SparseEstimator(tx, rx, max_paths=1), phase_noise=1)


def test_a_setting_that_a_function_cannot_honour_is_named():
    with pytest.raises(ValueError, match=r"num_ports \(--ports\)=2: mine cannot honour"):
        run_own(lambda tx, rx: hcb.HierarchicalSearch(tx, rx), num_ports=2)
    ready = hcb.HierarchicalSearch(book(8), book(4))
    with pytest.raises(ValueError, match="made beforehand"):
        run_own(lambda tx, rx: ready, phase_noise=0.1)
    with pytest.raises(ValueError, match=r"<lambda>\(trial\).*@hcb.method"):
        run_own(lambda trial: {})
