import types

import numpy as np
import pytest
from sionna import phy

import sionna_hcb as hcb

from frameworks import MODES, array, assert_same, check_gradients, compiled, tensor
from helpers import book, db, error, normal


def test_the_table_is_the_mean_power_of_the_chosen_beams():
    tx, rx, h = book(8), book(4), normal(2, 3, 4, 1, 8, 2, 5)
    sweep = hcb.BeamSweep(tx, rx, tx_level=1, tx_beams=[3, 0], rx_level=0)
    w, v = rx.levels[0].vectors.conj(), tx.levels[1].vectors[[3, 0]].conj()
    expected = np.mean(np.abs(np.einsum("im,brmtnsf,jn->brtijsf", w, h, v)) ** 2, (5, 6))
    np.testing.assert_allclose(sweep(h, 0), expected, rtol=1e-4)
    paths = hcb.SalehValenzuela(8, 4, 2).paths(3)
    assert_same(sweep(paths, 0), sweep(paths.matrix(), 0))
    assert sweep.num_pilots == 4


@pytest.mark.parametrize("tx", ["1x8", "1x8x2"])
def test_with_two_polarisations_rsrp_is_that_of_the_best_branch(tx):
    tx, rx = book(tx), book("1x4x2")
    ports, sweep = tx.geometry.num_subarrays, hcb.BeamSweep(tx, rx)
    h = normal(3, 1, 2, 4, 1, ports, 8, 1, 5)
    w, v = rx.levels[-1].vectors.conj(), tx.levels[-1].vectors.conj()
    y = np.einsum("im,bqmpnf,jn->bqpfij", w, h[:, 0, :, :, 0, :, :, 0], v) / np.sqrt(ports)
    expected = np.mean(np.sum(np.abs(y) ** 2, axis=2), axis=2).max(axis=1)
    found = sweep(h.reshape(3, 1, 8, 1, -1, 1, 5), 0)
    np.testing.assert_allclose(found[:, 0, 0], expected, rtol=1e-4)
    noise = sweep(np.zeros((4000, 1, 8, 1, 8 * ports, 1, 5), "c8"), 0.1)
    alarms = np.any(array(noise) > array(sweep.noise_floor(0.1, 10 * ports, 0.05)), (3, 4)).mean()
    assert 0.025 < alarms < 0.05 + error(0.05, 4000)


def test_its_gradient_matches_finite_differences():
    sweep = hcb.BeamSweep(book(4), book(2), parallel=True, precision="double")

    def table(h, no):
        phy.config.seed = 1
        return sweep(h, no)

    check_gradients(table, [normal(2, 2, 4), np.full(2, 0.5)], atol=1e-5)


@pytest.mark.parametrize("samples", [1, 12])
def test_a_blocked_user_is_told_from_one_in_beam_0(samples):
    count, no, sweep = 10_000, 0.1, hcb.BeamSweep(book(32), book(1))
    h = np.zeros((count + 1, 1, 1, 1, 32, 1, samples), "c8")
    h[0, 0, 0, 0, :, 0] = 3 * book(32).levels[-1].vectors[0, :, None]
    power = sweep(h, no)
    beam = array(hcb.strongest_beams(power, floor=sweep.noise_floor(no, samples, 0.05)).tx_beam)
    assert array(power)[1:].mean() == pytest.approx(no, rel=0.01)
    assert beam[0] == 0 and 0.025 < np.mean(beam[1:] >= 0) < 0.05 + error(0.05, count)


def test_a_ranking_and_a_report_follow_their_definitions():
    power = 1e-9 * 10 ** (2.5 * normal(50, 2, 3, 9).real)
    ranked = hcb.strongest_beams(power, 5)
    order = np.argsort(-power.reshape(50, 2, 27))[..., :5]
    assert np.array_equal(9 * ranked.rx_beam + ranked.tx_beam, order)
    report, best = hcb.rsrp_report(power, 9, offset_db=12), -np.sort(-db(power.max(2))) + 12
    gaps = array(report.power[..., :1] - report.power)
    assert np.array_equal(report.tx_beam, np.argsort(-power.max(2)))
    assert np.array_equal(report.rx_beam[..., 0], ranked.rx_beam[..., 0])
    assert np.array_equal(report.power[..., 0], np.clip(np.floor(best[..., 0]), -140, -44))
    assert (
        np.array_equal(gaps, np.minimum((best[..., :1] - best) // 2 * 2, 30)) and gaps.max() == 30
    )
    assert array(hcb.rsrp_report([[[1.0]], [[0.0]]], 1).power).tolist() == [[-44], [-140]]


def test_scores_of_a_table_and_of_a_search():
    power = np.array([[[1, 10, 9, 0.1]]] * 3)
    scores = hcb.beam_scores([[[0, 3, 2, 1]], [[0, 2, 3, 1]], [[3, 1, 0, 2]]], power, k=2)
    np.testing.assert_allclose(scores, [[1, 0, 0], [1, 1, 0], [1, 1, 0], [0, db(10 / 9), 10]])
    h, books = normal(9, 4, 8), (book(8), book(4))
    scores = hcb.beam_scores(hcb.ExhaustiveSearch(*books)(h, 0), hcb.BeamSweep(*books)(h, 0))
    assert array(scores.top_1).all() and not array(scores.rsrp_difference_db).any()


def test_a_perfect_ranking_scores_1_in_every_form():
    power = np.abs(normal(50, 3, 8))
    rx, tx = np.divmod(np.argsort(-power.reshape(50, 24))[:, :3], 8)
    row, ranked = power[:, :1], np.argsort(-power[:, :1])
    forms = [(tx, rx), (tx[:, 0], rx[:, 0]), types.SimpleNamespace(tx_beam=tx, rx_beam=rx)]
    for predicted in forms:
        assert array(hcb.beam_scores(predicted, power).top_1).all()
    for predicted in (ranked[:, 0, 0], ranked[:, 0], ranked[..., :3]):
        assert array(hcb.beam_scores(predicted, row).top_1).all()
    second_first = hcb.beam_scores(ranked[:, 0, [1, 0]], row, k=2)
    assert array(second_first.top_k).all() and not array(second_first.top_1).any()
    with pytest.warns(UserWarning, match="looks like a ranking"):
        hcb.beam_scores(ranked, row)
    with pytest.raises(ValueError, match=r"give \(tx_beam, rx_beam\)"):
        hcb.beam_scores(tx, power)


@pytest.mark.parametrize("mode", MODES)
def test_they_compile(mode):
    def everything(power):
        return hcb.strongest_beams(power, 2), hcb.rsrp_report(power), hcb.beam_scores(-power, power)

    power = tensor(1e-9 * np.abs(normal(3, 2, 5)))
    assert_same(compiled(everything, mode)(power), everything(power))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: hcb.BeamSweep(book(8), book(4), tx_beams=[8]), "tx_beams=8"),
        (lambda: hcb.BeamSweep(book(8), book(4), rx_level=2), "rx_level=2"),
        (lambda: hcb.strongest_beams([[[-70.0, -80.0]]]), "not dB"),
        (lambda: hcb.strongest_beams([[1.0, 2.0]]), "rx beams, tx beams"),
        (lambda: hcb.beam_scores([[[1, 2]]], [[[0.0, 0.0]]]), "blocked users"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()
