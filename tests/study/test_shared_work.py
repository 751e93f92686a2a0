"""A study shares work among its SNRs, and changes to XLA as it grows, with the same statistics."""

import numpy as np
import pytest

import sionna_hcb as hcb
from sionna_hcb.backend import ops
from sionna_hcb.choosers.choice import Service, Situation
from sionna_hcb.choosers.hierarchical import Hierarchical
from sionna_hcb.choosers.trained import CHUNKS_TO_REPAY_XLA
from sionna_hcb.study import workers

from frameworks import array, tensor, traces
from helpers import TORCH, clustered, error, normal, panel

NOISE_LEVELS = np.float32([30, 0, 1])


def on_paths():
    return 16, 8, hcb.SalehValenzuela(16, 8, num_paths=3).paths(200)


def on_matrices():
    return 12, 8, tensor(clustered(12, 8, 200))


def on_subcarriers_of_two_polarisations():
    h = normal(200, 1, 8, 1, 16, 1, 3).astype("c8")
    return panel(2, 4, dual=True), panel(1, 4, dual=True), tensor(h)


@pytest.mark.parametrize(
    ("channel", "options"),
    [
        (on_paths, {"num_pilots": 14, "parallel": True}),
        (on_matrices, {"num_branches": 3}),
        (
            on_subcarriers_of_two_polarisations,
            {"parallel": True, "impairments": hcb.Impairments(chain_noise=0.5)},
        ),
    ],
)
def test_a_tree_at_many_snrs_finds_what_the_layer_finds_at_each(channel, options):
    tx, rx, h = channel()
    books = hcb.design_codebook(tx), hcb.design_codebook(rx, chains_per_beam=1)
    search = hcb.HierarchicalSearch(*books, **options)
    seed = np.random.SeedSequence(3)
    with ops.seeded(seed):
        choices = Hierarchical(search).choose_at_each(Situation(h, tensor(NOISE_LEVELS)), Service())

    for choice, no in zip(choices, NOISE_LEVELS, strict=True):
        with ops.seeded(seed):
            alone = search(h, float(no))
        assert np.array_equal(array(choice.beams.tx_beam), array(alone.tx_beam))
        assert np.array_equal(array(choice.beams.rx_beam), array(alone.rx_beam))
    noisy, noiseless, _ = (array(choice.beams.tx_beam) for choice in choices)
    assert (noisy != noiseless).any()


@pytest.mark.parametrize(
    "options",
    [
        {"num_ports": 2},
        {"num_beams": 2},
        {"plan": [(1, 1, 2, 2), (2, 2, 1, 1)]},
        {"impairments": hcb.Impairments(phase_noise=0.1)},
        {"impairments": hcb.Impairments(feedback_error=0.1)},
    ],
)
def test_a_tree_that_does_more_runs_as_its_layer(options):
    book = hcb.design_codebook(8)
    assert Hierarchical.can_run(hcb.HierarchicalSearch(book, book))
    assert not Hierarchical.can_run(hcb.HierarchicalSearch(book, book, **options))


def test_a_study_of_single_antennas_has_no_step_to_share():
    study = hcb.Study(1, 1, searches=["hierarchical"], snr_db=[0, 10], num_trials=50)
    assert hcb.run_study(study).column("hierarchical", "success").tolist() == [1, 1]


@pytest.mark.slow
def test_a_point_is_the_same_among_more_snrs_than_one_call_serves():
    settings = {"num_paths": 2, "searches": ["parallel-planned"], "num_trials": 200}
    many = hcb.run_study(hcb.Study(8, 8, snr_db=range(-20, -2), **settings))
    few = hcb.run_study(hcb.Study(8, 8, snr_db=[-20, -8, -3], **settings))
    for curve in few.curves[:-1]:  # fully digital has no beams
        for name in ("success", "gain_loss_db", "gain_db", "ber"):
            expected = few.column(curve, name)
            assert many.column(curve, name)[[0, 12, 17]] == pytest.approx(expected, abs=1e-4)


@pytest.mark.slow
@pytest.mark.skipif(TORCH, reason="only TensorFlow compiles a study")
def test_a_study_that_grows_into_xla_keeps_its_chunks_and_its_statistics(tmp_path):
    size = 256
    settings = {"searches": ["parallel-planned"], "snr_db": [-10, 0], "batch_size": size}
    early_trials = size * CHUNKS_TO_REPAY_XLA
    short = hcb.Study(16, 8, num_trials=early_trials, **settings)
    long = hcb.Study(16, 8, num_trials=2 * early_trials, **settings)

    def traces_of_each_mode(study):
        (trials,) = workers._compiled.values()
        route = trials.routes.of(study.parts[0].plans[0])
        return [traces(f.__wrapped__) for f in (route._in_early_chunks, route._in_later_chunks)]

    early = hcb.run_study(short, tmp_path)
    assert traces_of_each_mode(short) == [1, 0]
    grown = hcb.run_study(long, tmp_path)
    assert traces_of_each_mode(long) == [0, 1]
    assert grown.rows == hcb.run_study(long).rows

    for curve in ("parallel-planned", "exhaustive"):
        in_a_graph = early.column(curve, "success")
        under_xla = 2 * grown.column(curve, "success") - in_a_graph
        for first, second in zip(in_a_graph, under_xla, strict=True):
            assert abs(first - second) < error(first, early_trials, early_trials)


@pytest.mark.parametrize("layer", [hcb.HierarchicalSearch, hcb.ExhaustiveSearch])
def test_a_search_in_double_precision_finds_the_best_pair_without_noise(layer):
    book = hcb.design_codebook(2)
    search = layer(book, book, precision="double")
    settings = {"snr_db": [-20, np.inf], "num_trials": 50, "exhaustive": False}
    results = hcb.run_study(hcb.Study(book, book, searches={"double": search}, **settings))
    noisy, noiseless = results.column("double", "success")
    assert noisy < 0.7 and noiseless == 1


class UsersTree(hcb.HierarchicalSearch):
    """A subclass, for which a study shares no work, since it might do anything."""


@pytest.mark.slow
def test_a_users_copy_of_the_tree_hears_the_same_noise_as_ours():
    searches = {"theirs": UsersTree, "ours": "hierarchical"}
    study = hcb.Study(8, 4, searches=searches, snr_db=[-5, 0], num_trials=5000, exhaustive=False)
    assert study.parts[0].uses_xla
    results = hcb.run_study(study)
    for name in ("success", "ber"):
        assert results.column("theirs", name).tolist() == results.column("ours", name).tolist()
