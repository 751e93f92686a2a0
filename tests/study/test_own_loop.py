"""Editing a method and running it again: what resumes, where it runs, and single trials."""

import csv
import functools

import methods
import numpy as np
import pytest

import sionna_hcb as hcb
from sionna_hcb.report.kept import paired
from sionna_hcb.report.measures import MEASURES

from helpers import ROOT, normal, python

QUICK = {"tx": 4, "rx": 2, "snr_db": [0, 10], "num_trials": 24, "batch_size": 8}


def run(searches, out=None, cluster=None, **settings):
    study = hcb.Study(**QUICK | settings, searches=searches, exhaustive=False, mode="graph")
    return hcb.run_study(study, out, cluster=cluster)


@pytest.mark.slow
def test_only_a_method_that_may_have_changed_is_computed_again(tmp_path):
    calls = []

    def mine(trial, beam=0):
        calls.append(beam)
        return {"tx_beam": beam, "rx_beam": 0}

    def calls_of(method):
        calls.clear()
        run([method, "hierarchical"], tmp_path)
        return len(calls)

    assert calls_of(hcb.method(mine, version="1")) == 48
    baselines = {path: path.stat().st_mtime_ns for path in tmp_path.glob("chunks/*/*.json")}
    assert calls_of(hcb.method(mine, version="1")) == 0
    assert calls_of(hcb.method(mine, version="1").options(beam=1)) == 48
    assert calls_of(hcb.method(mine, version="2")) == 48
    assert calls_of(hcb.method(mine)) == calls_of(hcb.method(mine)) == 48
    assert baselines == {path: path.stat().st_mtime_ns for path in baselines}


def test_measures_become_columns(tmp_path):
    results = run([methods.guess, "hierarchical"], tmp_path, keep_trials=True)
    with (tmp_path / "results.csv").open() as file:
        cells = [row["heard"] for row in csv.DictReader(file)]
    heard = results.trials("guess", "heard")
    np.testing.assert_allclose(np.array(cells[:2], float), heard.mean(axis=1))
    assert set(cells[2:]) == {""}
    loaded = hcb.load_results(tmp_path)
    assert loaded.rows == results.rows
    np.testing.assert_array_equal(loaded.trials("guess", "heard"), heard)
    assert loaded.plot(measures="heard").axes[0].get_ylabel() == "heard"


@pytest.mark.slow
def test_the_command_runs_a_file_on_workers_as_python_does_here(tmp_path):
    flags = "--tx 4 --rx 2 --snr 0,10 --trials 24 --batch-size 8 --mode graph --cluster 2"
    search = f"{ROOT / 'tests' / 'methods.py'}:guess"
    done = python(
        "-m", "sionna_hcb", "study", *flags.split(), "--search", search, "--out", tmp_path
    )
    assert done.returncode == 0, done.stderr
    there, here = hcb.load_results(tmp_path), run([methods.guess])
    for name in ("success", "heard", "gain_db", "ber"):  # only there is the graph optimised
        np.testing.assert_allclose(there.column("guess", name), here.column("guess", name), 1e-5)


@pytest.mark.slow
def test_kept_trials_add_up_to_the_columns(tmp_path):
    searches = ["hierarchical", "compressive:4"]
    run(searches, tmp_path, min_errors=3)  # its chunks lack the trials
    results = run(searches, tmp_path, min_errors=3, keep_trials=True)
    tree, estimator = results.curves[:2]
    for name in ("success", "spectral_efficiency", "ber"):
        trials = results.trials(tree, name)
        assert trials.shape == (2, 24)
        np.testing.assert_allclose(np.nanmean(trials, axis=1), results.column(tree, name), 1e-6)
    gains = 10 * np.log10(np.mean(10 ** (results.trials(tree, "gain_db") / 10), axis=1))
    np.testing.assert_allclose(gains, results.column(tree, "gain_db"), 1e-6)
    for name in ("gain_db", "spectral_efficiency"):
        expected = results.column(estimator, name) - results.column(tree, name)
        np.testing.assert_allclose(results.difference(estimator, tree, name).mean, expected, 1e-5)
    with pytest.raises(ValueError, match="a mean over the trials"):
        results.difference(estimator, tree, "gain_p10_db")


def test_trials_must_be_kept_and_must_fit():
    with pytest.raises(ValueError, match="keep_trials=True"):
        run(["hierarchical"]).trials("fully digital", "ber")
    with pytest.raises(ValueError, match="keep_trials holds at most"):
        run(["hierarchical"], keep_trials=True, num_trials=10**7)


def test_a_paired_interval_is_narrower_than_the_unpaired_one():
    results = run([methods.analog], channel="sv", num_trials=200, batch_size=200, keep_trials=True)
    gap = results.difference("fully digital", "analog", "spectral_efficiency")
    rates = [results.trials(curve, "spectral_efficiency") for curve in ("fully digital", "analog")]
    unpaired = 1.96 * np.sqrt(sum(each.var(axis=1) for each in rates) / 200)
    assert (gap.high - gap.mean < unpaired / 3).all()
    assert (gap.low > 0).all()


def rates(rng, count):
    """The second curve loses all in 5% of the trials. The mean of the exponential is 1."""
    one = rng.exponential(size=count)
    return one, one * (rng.random(count) > 0.05), 0.05


def successes(rng, count):
    chance = rng.random(count)
    return 1.0 * (chance < 0.91), 1.0 * (chance < 0.9), 0.01


def gains(rng, count):
    one = rng.exponential(size=count)
    return one, one * rng.random(count), 10 * np.log10(2)


@pytest.mark.parametrize(
    ("name", "draw"), [("spectral_efficiency", rates), ("success", successes), ("gain_db", gains)]
)
@pytest.mark.parametrize("repeats", [1, 4])
def test_a_paired_interval_covers_the_difference(name, draw, repeats):
    rng, studies, covered = np.random.default_rng(0), 1000, 0
    for _ in range(studies):
        one, other, truth = draw(rng, 200)
        each = (np.tile(x, repeats) for x in (one, other, np.arange(200)))
        _, low, high = paired(MEASURES[name].statistic, *each)
        covered += low <= truth <= high
    assert covered / studies > 0.95 - 3 * np.sqrt(0.95 * 0.05 / studies)


@pytest.mark.filterwarnings("ignore:num_trials=24 takes the first")
def test_training_data_is_held_out_of_a_file():
    channels, tested = normal(40, 2, 4), []

    @hcb.method
    def spy(trial):
        tested.append(trial.h[0, 0, 0])
        return {"tx_beam": 0, "rx_beam": 0}

    study = hcb.Study(**QUICK, searches=[spy], channel=channels, normalize=False)
    hcb.run_study(study)
    training = study.draw(16)
    np.testing.assert_allclose(training.h[:, 0], channels[24:], 1e-6)
    assert not np.isin(training.h[:, 0, 0, 0], tested).any()
    with pytest.raises(ValueError, match="tests 24 of 40 samples"):
        study.draw(17)


@pytest.mark.slow
def test_training_data_of_a_model_repeats_and_is_not_tested():
    tested = []

    @hcb.method(batched=True)
    def spy(trial):
        tested.extend(trial.h[:, 0, 0, 0])
        return {key: np.zeros(trial.num_trials, int) for key in ("tx_beam", "rx_beam")}

    study = hcb.Study(**QUICK, searches=[spy], channel="sv")
    hcb.run_study(study)
    np.testing.assert_array_equal(study.draw(30).h, study.draw(30).h)
    assert len(set(tested)) == 24
    assert not np.isin(study.draw(30).h[:, 0, 0, 0], tested).any()


def wrapped(function):
    return lambda trial: function(trial)


@pytest.mark.parametrize(
    ("before", "after"),
    [
        (lambda trial, beams=[0]: 0, lambda trial, beams=[1]: 0),
        (lambda trial: trial.h[..., None], lambda trial: trial.h[None, ...]),
        (wrapped(lambda trial: 0), wrapped(lambda trial: 1)),
        (functools.partial(wrapped, k=0), functools.partial(wrapped, k=1)),
    ],
    ids=["a default", "an index", "under a decorator", "a partial"],
)
def test_an_edit_shows_though_the_version_stays(before, after):
    assert hcb.method(before).code_digest() != hcb.method(after).code_digest()
