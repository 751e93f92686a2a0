"""Listening on several beams at once, and planning the pilots."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sionna_hcb as hcb
from sionna_hcb.pilots.pilots import Pilots

from frameworks import array, fast, step_by_step, tensor
from helpers import book, circle, db, error, gain, normal, path, same_pair

ONE_CHAIN = {"practical": "pattern-fit", "chains_per_beam": 1}


def parallel(kind, tx, rx, **options):
    return kind(tx, rx, parallel=True, **options)


@pytest.mark.parametrize("form", ["own beams", "table"])
def test_beams_on_one_pilot_share_the_antennas_noise_and_other_pilots_do_not(form):
    rx, count, no = book(4, oversampling=4, chains_per_beam=1), 20_000, 3.0
    search = parallel(hcb.ExhaustiveSearch, book(2), rx)
    pilots = Pilots(search.links(tensor(np.zeros((count, 4, 2), "c8")), tensor(no)))
    tx, beams = np.int32([0, 1]), search.rx.first_leaf + np.int32([0, 1, 1, 3, 2])
    if form == "table":
        y = pilots.measure_all(tensor(tx), tensor(beams), 4)
    else:
        y = pilots.measure(*(tensor(np.tile(b, (count, 1, 1))) for b in (tx, beams)), 4)
    y, w = array(y).reshape(count, 10), rx.levels[-1].vectors[[0, 1, 1, 3, 2]]
    together = np.equal.outer(*2 * [np.arange(5) // 4])
    expected = no * np.kron(w.conj() @ w.T * together, np.eye(2))
    assert np.abs(expected[0, 2]) > 0.8 * no and pilots.count == 4
    np.testing.assert_allclose(y.T @ y.conj() / count, expected, atol=4 * no / np.sqrt(count))


def test_a_parallel_sweep_errs_like_a_receiver_with_noise_at_its_antennas():
    rx, count = book(3, oversampling=2, chains_per_beam=1), 20_000  # 8 beams, 3 at once
    h = np.tile(path(1, 0, 3, 0.2), (count, 1, 1))
    w, noise = rx.levels[-1].vectors.conj(), 2 * normal(count, 3, 3)
    y = np.einsum("kn,bkn->bk", w, h[:, None, :, 0] + noise[:, np.arange(8) // 3])
    expected = np.bincount(np.abs(y).argmax(1)) / count
    search = parallel(hcb.ExhaustiveSearch, book(1), rx)
    found = np.bincount(np.ravel(search(h, 4).rx_beam)) / count
    assert search.num_pilots == 3 and (abs(found - expected) < error(expected, count, count)).all()


@pytest.mark.parametrize("chains_per_beam", [1, 2])
@pytest.mark.parametrize("kind", [hcb.HierarchicalSearch, hcb.AdaptiveSearch])
@pytest.mark.parametrize("budget", [7, 19])
def test_no_pilot_needs_more_chains_than_there_are_and_all_are_counted(
    kind, chains_per_beam, budget, monkeypatch
):
    rx, heard, measure = book(16, chains_per_beam=chains_per_beam), [], Pilots.measure
    chains = np.concatenate([[level.num_chains] * level.num_beams for level in rx.levels])

    def recording(self, tx, beams, at_once=1, *phases):
        for group, first in itertools.product(
            range(tx.shape[1]), range(0, beams.shape[2], at_once)
        ):
            rows = array(beams)[:, group, first : first + at_once]
            heard.extend([max(chains[np.unique(row)].sum() for row in rows)] * tx.shape[2])
        return measure(self, tx, beams, at_once, *phases)

    monkeypatch.setattr(Pilots, "measure", recording)
    search = parallel(kind, book(4), rx, num_pilots=budget)
    with step_by_step():
        search(normal(6, 16, 4), [0, 0, 1, 1, 30, 30])
    assert max(heard) == 4 and len(heard) == search.num_pilots <= budget


def test_a_codebook_without_a_free_chain_says_how_to_design_one():
    with pytest.warns(UserWarning, match="chains_per_beam=1"):
        parallel(hcb.HierarchicalSearch, book(8), book(8))


def test_a_search_that_hides_pilots_is_found_out():
    class Modest(hcb.HierarchicalSearch):
        def pilots_per_beam(self, index):
            return 3

    with pytest.warns(UserWarning, match="sends 10 pilots, but reports 3"):
        Modest(book(8), book(4))(normal(1, 4, 8), 1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "budget", "target", "count"),
    [
        (hcb.HierarchicalSearch, 12, 0.79, 20_000),
        (hcb.HierarchicalSearch, 20, 0.85, 20_000),
        (hcb.AdaptiveSearch, 20, 0.92, 2000),
    ],
)
def test_success_at_0_db_on_four_chains(kind, budget, target, count):
    books, paths = (book(32), book(32, **ONE_CHAIN)), hcb.SalehValenzuela(32, 32).paths(count)
    found = fast(parallel(kind, *books, num_pilots=budget), "xla")(paths, tensor(1.0))
    hits = same_pair(found, hcb.ExhaustiveSearch(*books)(paths, 0))
    assert hits.mean() > target - error(target, count)
    if kind is hcb.AdaptiveSearch:
        assert hits.mean() == pytest.approx(array(found.confidence).mean(), abs=error(0.92, count))


def test_facing_panels_keep_their_gain_under_noise():
    tx, rx = book((8, 8), oversampling=4), book((2, 4), oversampling=4, chains_per_beam=1)
    h = np.ones((300, 8, 64))
    found = parallel(hcb.HierarchicalSearch, tx, rx, num_pilots=24)(h, 1)
    assert db(512 / gain(h, found, tx, rx).mean()) < 0.5


def test_a_plan_by_hand_is_followed():
    tx, rx, h = book(16), book(8), normal(20, 8, 16)
    search = hcb.HierarchicalSearch(tx, rx, plan=[(1, 0), (-1, -1)])

    def strongest(matrix, t, r, tx_beams, rx_beams):
        w, v = rx.levels[r].vectors[rx_beams], tx.levels[t].vectors[tx_beams]
        row, col = divmod(np.abs(w.conj() @ matrix @ v.conj().T).argmax(), len(v))
        return tx_beams[col], rx_beams[row]

    for matrix, found in zip(h, np.concatenate(search(h, 0), 1), strict=True):
        t, r = strongest(matrix, 1, 0, np.arange(4), np.arange(2))
        assert tuple(found) == strongest(matrix, 3, 2, 4 * t + np.arange(4), 4 * r + np.arange(4))
    assert search.num_pilots == 8 + 16 and search.plan == ((1, 0, 1), (3, 2, 1))


def test_a_plan_can_choose_the_axis_and_stop_early():
    panel = book((4, 4), axis_by_axis=True)
    assert [level.grid for level in panel.levels] == [(1, 2), (2, 2), (2, 4), (4, 4)]
    assert len(hcb.HierarchicalSearch(panel, book(1), num_pilots=8).plan) >= 2
    fine = book(8, oversampling=4)
    early = hcb.HierarchicalSearch(fine, book(1), plan=[(2, 0)])(path(8, [0.4], 1, [0]), 0)
    assert abs(fine.levels[-1].omega[early.tx_beam[0, 0]] - 0.4) < 1 / 8


@pytest.mark.filterwarnings("ignore:num_pilots=.* stops at wide beams")
@given(
    st.sampled_from([3, 16, (2, 4), circle(8)]),
    st.sampled_from([1, 4, 8]),
    st.integers(16, 90),
    st.booleans(),
)
def test_a_plan_keeps_its_budget_and_can_be_given_back(tx, rx, budget, at_once):
    books = book(tx), book(rx, chains_per_beam=1)
    search = hcb.HierarchicalSearch(*books, num_pilots=budget, parallel=at_once)
    again = hcb.HierarchicalSearch(*books, plan=search.plan, parallel=at_once)
    assert again.plan == search.plan and again.num_pilots == search.num_pilots <= budget
    pilots = Pilots(
        search.links(tensor(normal(2, books[1].num_ant, books[0].num_ant)), tensor(1.0))
    )
    tx_beam, rx_beam = map(array, search.search(pilots))
    assert pilots.count == search.num_pilots
    assert tx_beam.max() < search.tx.num_leaves and rx_beam.max() < search.rx.num_leaves


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"num_pilots": 3}, "num_pilots=3: give an integer from 4"),
        ({"num_pilots": 20, "num_branches": 2}, "plans its own branches"),
        ({"plan": [(2, 1), (1, 1)]}, "from wide levels to narrow"),
        ({"plan": [(3, 0)]}, "a level of plan=3"),
        ({"plan": [1, 2]}, "give steps"),
        ({"plan": [(2, 1)], "num_pilots": 20}, "this plan takes 32"),
    ],
)
def test_bad_plans(options, message):
    with pytest.raises(ValueError, match=message):
        hcb.HierarchicalSearch(book(8), book(4), **options)


def test_a_budget_that_stops_at_wide_beams_warns():
    with pytest.warns(UserWarning, match="stops at wide beams"):
        hcb.HierarchicalSearch(book(32), book(32), num_pilots=12)
