import functools
import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from sionna import phy

import sionna_hcb as hcb
from sionna_hcb.pilots import pilots
from sionna_hcb.search.base import best_pair

from frameworks import (
    UNCHECKED,
    compiled,
    fast,
    step_by_step,
    tensor,
)
from helpers import book, cell, error, normal, path, same_pair

KINDS = [hcb.HierarchicalSearch, hcb.ExhaustiveSearch, hcb.AdaptiveSearch]
every_kind = pytest.mark.parametrize("kind", KINDS)


def walk(h, tx, rx, branches):
    """The tree search as a plain loop over one matrix. Returns the pair and the pilots used."""

    def children(codebook, depth, parent):
        if depth >= len(codebook.levels):
            return [(parent, codebook.levels[-1].vectors[parent])]
        vectors = codebook.levels[depth].vectors
        count = len(vectors) // (codebook.levels[depth - 1].num_beams if depth else 1)
        return list(enumerate(vectors))[count * parent : count * (parent + 1)]

    kept, used = [(0, 0)], 0
    for depth in range(max(len(tx.levels), len(rx.levels))):
        power = {
            (t, r): abs(w.conj() @ h @ v.conj())
            for a, b in kept
            for (t, v), (r, w) in itertools.product(children(tx, depth, a), children(rx, depth, b))
        }
        kept, used = sorted(power, key=power.get, reverse=True)[:branches], used + len(power)
    return kept[0], used


@pytest.mark.parametrize(
    ("tx", "rx", "branching", "branches", "num_pilots"),
    [
        (16, 8, 2, 1, 14),
        (32, 32, 2, 1, 20),
        (4, 16, 2, 1, 12),
        (1, 8, 2, 1, 6),
        (8, 1, 2, 3, 12),
        (32, 8, 2, 2, 28),
        (10, 3, 3, 2, 21),
        ((2, 8), (2, 2), 2, 1, 20),
    ],
)
def test_the_tree_equals_a_plain_loop(tx, rx, branching, branches, num_pilots):
    tx, rx = book(tx, branching=branching), book(rx, branching=branching)
    h = normal(30, rx.num_ant, tx.num_ant)
    search = hcb.HierarchicalSearch(tx, rx, num_branches=branches, precision="double")
    pairs, used = zip(*(walk(matrix, tx, rx, branches) for matrix in h), strict=True)
    assert np.concatenate(search(h, 0), axis=1).tolist() == list(map(list, pairs))
    assert search.num_pilots == used[0] == num_pilots


@pytest.mark.parametrize("working_set", [1, 2**21])
def test_exhaustive_sums_energy_over_resource_elements_and_sub_arrays(monkeypatch, working_set):
    monkeypatch.setattr(pilots, "WORKING_SET", working_set)
    tx, rx, h = book("2x3x2"), book("1x4x2"), normal(4, 2, 8, 3, 12, 2, 3)
    w, v = rx.levels[-1].vectors.conj(), tx.levels[-1].vectors.conj()
    y = np.einsum("im,brpmtqnsf,jn->brtijpqsf", w, h.reshape(4, 2, 2, 4, 3, 2, 6, 2, 3), v)
    best = (np.abs(y) ** 2).sum(axis=(5, 6, 7, 8)).reshape(4, 2, 3, -1).argmax(axis=-1)
    found = hcb.ExhaustiveSearch(tx, rx)(h, 0)
    assert np.array_equal(found.rx_beam * len(v) + found.tx_beam, best[..., None])
    flat_tree = hcb.HierarchicalSearch(tx, rx, num_branches=64)(h, 0)  # it keeps every branch
    assert same_pair(flat_tree, found).all()


@pytest.mark.parametrize("kind", KINDS[:2])
@pytest.mark.parametrize(("array", "elements"), [(2, 1), (2, 4), ("1x2x2", 1)])
def test_errors_between_two_beams_follow_square_law_detection(kind, array, elements):
    count, no, subarrays = 20_000, 1.5, book(array).geometry.num_subarrays
    h = np.tile(
        path(2, 0.5, 1, 0).reshape(1, 1, 1, 1, 2, 1, 1),
        (2 * count, 1, 1, 1, subarrays, 1, elements),
    )
    wrong = kind(book(array), book(1))(h, np.tile([no, 0], count)).tx_beam.numpy().ravel() == 0
    freedom = 2 * elements * subarrays  # sub-arrays share the power, so the energy stays 2 each
    expected = stats.ncf.cdf(1, freedom, freedom, 2 * 2 * elements / no)
    assert wrong[::2].mean() == pytest.approx(expected, abs=error(expected, count))
    assert not wrong[1::2].any()


def test_success_matches_an_independent_implementation():
    count, paths = 20_000, hcb.SalehValenzuela(32, 32).paths(20_000)
    tree, everything = (fast(kind(book(32), book(32))) for kind in KINDS[:2])
    best = everything(paths, tensor(0.0))

    def success(search, snr_db):
        return same_pair(search(paths, tensor(10 ** (-snr_db / 10))), best).mean()

    for snr_db, rate in {-10: 0.155, -5: 0.359, 0: 0.621, 5: 0.823, 10: 0.923, 20: 0.984}.items():
        assert success(tree, snr_db) == pytest.approx(rate, abs=error(rate, count, 100_000))
    assert success(tree, np.inf) >= 0.99
    assert success(everything, -10) == pytest.approx(0.821, abs=error(0.821, count, 10_000))


@pytest.mark.slow
@pytest.mark.parametrize(("bits", "target"), [(6, 0.53), (2, 0.39)])
def test_pattern_fit_makes_one_chain_useful(bits, target):
    analog = book(32, practical="pattern-fit", num_rf_chains=1, num_bits=bits)
    paths = hcb.SalehValenzuela(32, 32).paths(20_000)
    best = hcb.ExhaustiveSearch(analog, analog)(paths, 0)
    rate = same_pair(hcb.HierarchicalSearch(analog, analog)(paths, 1), best).mean()
    assert rate > target - error(target, 20_000)


@pytest.mark.slow
@every_kind
@pytest.mark.parametrize(("tx", "num_paths"), [((2, 4), 1), (128, 3)])
def test_paths_and_their_matrix_give_the_same_beams(kind, tx, num_paths):
    paths = hcb.SalehValenzuela(tx, 4, num_paths, precision="double").paths(12)
    search, found = kind(book(tx), book(4), num_beams=2, precision="double"), []
    for h in (paths, paths.matrix()):
        phy.config.seed = 2
        links = search.links(h, tensor(0.0))
        found.append([search(h, 0.1)[:2], best_pair(links, search.tx, search.rx)])
    assert all(map(np.array_equal, *found))


@every_kind
def test_a_search_sees_nothing_that_it_did_not_measure(kind, monkeypatch):
    """With every measurement zero, two different channels must look alike."""
    monkeypatch.setattr(pilots.Pilots, "_noisy", lambda self, y, normal: 0 * y)
    found = kind(book(8), book(4))(path(8, [0.6, -0.4], 4, [-0.3, 0.8]), 1)
    assert all(field[0] == field[1] for field in found)


@pytest.mark.parametrize(
    "kind", [hcb.HierarchicalSearch, functools.partial(hcb.AdaptiveSearch, num_pilots=31)]
)
@pytest.mark.parametrize("num_beams", [1, 3])
def test_num_pilots_counts_the_measurements_made(kind, num_beams, monkeypatch):
    counts, measure = [], pilots.Pilots.measure

    def counting(self, tx, rx, at_once=1, *phases):
        counts.append(tx.shape[1] * tx.shape[2] * -(-rx.shape[2] // at_once))
        return measure(self, tx, rx, at_once, *phases)

    monkeypatch.setattr(pilots.Pilots, "measure", counting)
    with step_by_step():
        (search := kind(book((2, 4)), book(4), num_beams=num_beams))(normal(1, 4, 8), 1)
    assert sum(counts) == search.num_pilots


@pytest.mark.slow
@pytest.mark.parametrize("kind", [*KINDS[:2], functools.partial(hcb.AdaptiveSearch, num_pilots=70)])
def test_further_beams_find_weaker_paths_and_not_the_neighbours_of_the_first(kind):
    rng = np.random.default_rng(0)  # the first path is near a corner, as strong in three neighbours
    tx = (np.array([[4.45], [11], [20]]) + rng.uniform(0.35, 0.5, (3, 20))) / 16 - 1
    rx = (np.array([[9.45], [2], [14]]) + rng.uniform(0.35, 0.5, (3, 20))) / 8 - 1
    h = np.einsum("p,pbrt->brt", [1, 0.25j, -0.08], path(32, tx, 16, rx))
    found = kind(book(32), book(16), num_beams=3)(h, 1e-6)
    assert np.array_equal(found.tx_beam, cell(tx, 32).T)
    assert np.array_equal(found.rx_beam, cell(rx, 16).T)


def test_further_beams_on_a_panel():
    def planar(down, across):
        return np.kron(path(8, across, 1, 0), path(4, down, 1, 0))[0]

    h = np.outer(path(4, 0.45, 1, 0), planar(0.05, 0.23)) + 0.2 * np.outer(
        path(4, -0.7, 1, 0), planar(-0.7, -0.6)
    )
    found = hcb.HierarchicalSearch(book((4, 8)), book(4), num_beams=2)(h[None], 0).tx_beam[0]
    last = book((4, 8)).levels[-1]
    assert (last.vertical_omega[found].tolist(), last.omega[found].tolist()) == (
        [0.25, -0.75],
        [0.125, -0.625],
    )


@functools.cache
def small(kind):
    return fast(kind(book(3), book(2), num_beams=2))


@every_kind
@given(
    st.lists(
        st.complex_numbers(width=64, allow_nan=False, allow_infinity=False), min_size=6, max_size=6
    ),
    st.sampled_from([0, 1e-30, 1, 1e30]),
)
def test_any_finite_channel_gives_valid_indices(kind, entries, no):
    h = np.array([entries, [0] * 6], "c8").reshape(2, 2, 3)
    found = small(kind)(tensor(h), tensor(float(no)))
    assert np.isin(found.tx_beam, range(4)).all() and np.isin(found.rx_beam, range(2)).all()


@every_kind
def test_single_antennas_at_both_ends(kind):
    assert np.ravel(kind(book(1), book(1))([[[2.0]]], 0.1)[:2]).tolist() == [0, 0]


def test_unchecked_only_the_example_with_nan_is_marked():
    h = normal(3, 4, 8)
    h[1, 2, 5] = np.nan
    found = compiled(hcb.HierarchicalSearch(book(8), book(4)), UNCHECKED)(tensor(h), 0.0)
    assert (found.tx_beam[:, 0] == -1).numpy().tolist() == [False, True, False]


@pytest.mark.parametrize(
    ("h", "no", "message"),
    [
        (np.ones((2, 8, 4)), 1, "swap the codebooks, or transpose h"),
        (np.ones((2, 4, 6)), 1, "design the codebooks for"),
        (np.ones((4, 8)), 1, r"h.shape=\(4, 8\)"),
        (np.ones((2, 4, 8)), -10, "no=-10: give a finite variance"),
        (np.ones((2, 4, 8)), np.inf, "no=inf"),
        (np.ones((2, 4, 8)), [1, 1, 1], "one for each example"),
    ],
)
def test_bad_calls(h, no, message):
    with pytest.raises(ValueError, match=message):
        hcb.HierarchicalSearch(book(8), book(4))(h, no)


def test_bad_settings():
    with pytest.raises(ValueError, match="tx_codebook=8"):
        hcb.HierarchicalSearch(8, book(4))
    with pytest.raises(ValueError, match="num_beams=3: 2 antennas"):
        hcb.HierarchicalSearch(book(8), book(2), num_beams=3)


@pytest.mark.slow
@pytest.mark.parametrize("kind", [*KINDS[:2], functools.partial(hcb.AdaptiveSearch, num_pilots=31)])
def test_beams_never_repeat_though_paths_are_too_few(kind):
    for beams in kind(book(16), book(4), num_beams=4)(hcb.SalehValenzuela(16, 4).matrix(40), 0)[:2]:
        assert (np.diff(np.sort(beams)) > 0).all()


def test_each_block_of_a_sweep_has_noise_of_its_own(monkeypatch):
    monkeypatch.setattr(pilots, "WORKING_SET", 1)
    found = hcb.ExhaustiveSearch(book(2), book(4))(np.zeros((2000, 4, 2)), 1)
    np.testing.assert_allclose(
        np.bincount(np.ravel(found.rx_beam)) / 2000, 0.25, atol=error(0.25, 2000)
    )
