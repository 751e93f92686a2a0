"""The parts of the pursuit: the search of the grid, and what saves rounds."""

import numpy as np
import pytest

import sionna_hcb as hcb
from sionna_hcb.backend import ops
from sionna_hcb.estimation.detection import GridSearch
from sionna_hcb.estimation.manifold import manifold_of
from sionna_hcb.estimation.sensing import Observed, Sensing

from frameworks import array, step_by_step
from helpers import book, db, normal, path

TX, RX = book(16), book(8, chains_per_beam=1)


def on_subcarriers(tx_omega, rx_omega, sizes):
    """Paths with gains of their own on each of four subcarriers, in Sionna's layout."""
    phases = np.exp(1j * np.angle(normal(4, len(sizes))))
    h = np.tensordot(phases * sizes, path(16, np.array(tx_omega), 8, np.array(rx_omega)), 1)
    return np.moveaxis(h, 0, -1)[None, None, :, None, :, None]


@pytest.fixture
def searches(monkeypatch):
    """The number of paths that each link has after each search of the grid."""
    counts = []
    add_to = GridSearch.add_to

    def counting(*args):
        found = add_to(*args)
        counts.append(array(found.paths.num_paths).tolist())
        return found

    monkeypatch.setattr(GridSearch, "add_to", counting)
    return counts


def estimate(h, no):
    with step_by_step():
        return hcb.SparseEstimator(TX, RX, num_pilots=24, parallel=True)(h, no)


@pytest.mark.parametrize("num_pilots", [3, 40])  # few match at the grid, and many at the antennas
def test_the_scores_are_those_of_the_whole_dictionary(num_pilots):
    complex64 = ops.float_types("single")[1]
    tx, rx = manifold_of(book((2, 3)), complex64), manifold_of(book((2, 2)), complex64)
    f, w, y = normal(1, num_pilots, 6), normal(1, num_pilots, 1, 4), normal(2, 3, num_pilots, 1)
    w /= np.linalg.norm(w, axis=-1, keepdims=True)
    split = ops.constant(np.ones((1, num_pilots, 1), "f4"))
    f_, w_, y_ = (ops.constant(x.astype("c8")) for x in (f, w, y))
    sensing = Sensing(Observed(f_, w_, split, y_), ops.constant([1.0]), hcb.Impairments(), tx, rx)

    signatures = np.einsum("pm,rm,pn,tn->rtp", w[0, :, 0], rx.on_host, f[0], tx.on_host)
    matches = np.einsum("rtp,lsp->lsrt", signatures.conj(), array(sensing.y))
    expected = np.mean(np.abs(matches) ** 2, 1).reshape(2, -1) / array(sensing.energy)
    np.testing.assert_allclose(array(sensing.scores(sensing.y)), expected, rtol=1e-3, atol=1e-4)


def test_one_search_takes_several_paths_that_lie_apart(searches):
    h = on_subcarriers([0.31, -0.52, 0.76], [-0.64, 0.12, 0.51], [1, 1, 1])
    found = estimate(h, 1e-3)
    assert searches[0] == [3]
    assert db(np.sum(np.abs(array(found.h) - h) ** 2) / np.sum(np.abs(h) ** 2)) < -35


def test_a_path_between_four_points_of_the_grid_is_taken_once(searches):
    estimate(on_subcarriers([1 / 32], [1 / 16], [1]), 1e-3)
    assert searches[0] == [1]


def test_a_finished_link_leaves_the_batch_and_each_keeps_its_own_paths(searches):
    one = on_subcarriers([0.2], [0.4], [1])
    four = on_subcarriers([0.31, -0.52, 0.76, 0], [-0.64, 0.12, 0.51, 0.9], [1, 0.4, 0.15, 0.05])
    h = np.concatenate([0 * one, four, one])
    found = estimate(h, 1e-6)
    assert len(searches[0]) == 3 and len(searches[-1]) == 1
    np.testing.assert_allclose(array(found.h), h, atol=5e-3)
