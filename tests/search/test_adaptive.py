import numpy as np
import pytest
from scipy.stats import multivariate_normal

import sionna_hcb as hcb
from sionna_hcb.search.adaptive.belief import Evidence

from frameworks import (
    array,
    fast,
    tensor,
)
from helpers import book, db, error, gain, normal, same_pair


def test_the_posterior_is_that_of_a_gaussian_path_gain():
    s, y = normal(3, 5), normal(2, 5, seed=1)  # 3 hypotheses, 2 elements
    no, power = 2.7, 1.9  # noise enough to explain y with no second path
    likelihood = []
    for row in s:
        c = power * np.outer(row, row.conj()) + no * np.eye(5)
        density = multivariate_normal(cov=np.block([[c.real, -c.imag], [c.imag, c.real]]) / 2)
        likelihood.append(density.pdf(np.hstack([y.real, y.imag])).prod())
    match, energy = (y @ s.conj().T)[None, :, None], (np.abs(s) ** 2).sum(1)[None, None]
    evidence = Evidence.of(
        tensor(y[None]), 5, tensor(match), tensor(energy), tensor(np.array([no])), mismatch=0
    )
    found, _ = evidence.posterior(tensor(np.array([power / no])))
    np.testing.assert_allclose(found[0, 0], likelihood / np.sum(likelihood))


def test_a_second_path_counts_as_noise_that_the_subcarriers_share():
    s, other = np.array([1, 1j, 1, 1j]), np.array([1, 1j, -1, -1j])  # orthogonal
    y = np.tile(5 * s + 2 * other, (1, 8, 1))  # 8 subcarriers
    match, energy = tensor(y @ s.conj())[..., None, None], np.full((1, 1, 1), 4.0)
    clean, noisy = (
        Evidence.of(tensor(y), 4, match, tensor(energy), tensor(np.array([no])), mismatch=0)
        for no in (0.0, 9.0)
    )
    assert 2 / 2 < clean.noise[0] <= 2 and float(clean.looks[0]) == pytest.approx(1)
    assert (float(noisy.noise[0]), float(noisy.looks[0])) == pytest.approx((3, 8))


@pytest.fixture(scope="module")
def search():
    return fast(hcb.AdaptiveSearch(book(32), book(32)), "xla")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("snr_db", "target"), [(-10, 0.23), (0, 0.78), (10, 0.913), (np.inf, 0.988)]
)
def test_success_and_calibration_with_the_trees_20_pilots(search, snr_db, target):
    paths = hcb.SalehValenzuela(32, 32).paths(count := 1000)
    found = search(paths, tensor(10 ** (-snr_db / 10)))
    hits = same_pair(found, hcb.ExhaustiveSearch(book(32), book(32))(paths, 0))
    assert hits.mean() > target - error(target, count)
    confidence = found.confidence.numpy().astype(float)
    for part in np.split(np.argsort(confidence[:, 0]), 4):
        claimed = np.clip(confidence[part].mean(), 0.01, 0.99)
        assert hits[part].mean() == pytest.approx(claimed, abs=error(claimed, part.size))


@pytest.mark.slow
@pytest.mark.parametrize("power", [None, 1e-12])
def test_on_a_panel_with_faint_wideband_pilots_it_beats_the_tree(power):
    tx, rx = book((4, 4)), book(2)
    a, _ = hcb.SalehValenzuela(tx, rx)(count := 600)
    h = 1e-6 * a.numpy() * normal(count, 1, 1, 1, 1, 1, 3)
    best, tree = hcb.ExhaustiveSearch(tx, rx)(h, 0), hcb.HierarchicalSearch(tx, rx)
    search = hcb.AdaptiveSearch(tx, rx, num_pilots=tree.num_pilots + 4, channel_power=power)
    ours, theirs = (same_pair(fast(s)(h, 1e-12), best).mean() for s in (search, tree))
    assert ours > theirs + error(theirs, count)


@pytest.mark.slow
def test_without_coherence_it_still_beats_the_tree_whatever_the_phase():
    books, real = (book(32), book(32)), hcb.Impairments(phase_noise=np.pi)
    paths = hcb.SalehValenzuela(32, 32).paths(count := 2000)
    search = fast(hcb.AdaptiveSearch(*books, coherent=False, impairments=real), "xla")
    hits = same_pair(search(paths, tensor(1.0)), hcb.ExhaustiveSearch(*books)(paths, 0))
    assert hits.mean() > 0.71 - error(0.71, count) > 0.63


@pytest.mark.slow
@pytest.mark.parametrize(("no", "coherent"), [(1, True), (0, True), (1, False), (0, False)])
def test_in_multipath_it_keeps_up_with_two_branches(no, coherent):
    books = book(32), book(8)
    h = array(hcb.SalehValenzuela(*books, 3).matrix(1000))
    tree = hcb.HierarchicalSearch(*books, num_branches=2)
    search = hcb.AdaptiveSearch(*books, num_pilots=tree.num_pilots, coherent=coherent)
    behind = db(gain(h, tree(h, no), *books) / gain(h, search(h, no), *books))
    assert behind.mean() < 0.1


def test_it_finds_an_oversampled_beam_of_a_sector_without_walking_down_to_it():
    tx = book(32, azimuth=(-1, 1), oversampling=4)
    h = array(hcb.SalehValenzuela(tx, 1).matrix(200))
    found = hcb.AdaptiveSearch(tx, book(1), num_pilots=10)(h, 0)
    assert hcb.HierarchicalSearch(tx, book(1)).num_pilots == 14
    assert np.mean(db(np.sum(np.abs(h) ** 2, (1, 2)) / gain(h, found, tx, book(1)))) < 0.3


def test_limits():
    assert hcb.AdaptiveSearch(book(8), book(4), num_pilots=1)(
        normal(2, 4, 8), 1
    ).confidence.shape == (2, 1)
    with pytest.raises(ValueError, match="num_pilots=5"):
        hcb.AdaptiveSearch(book(8), book(4), num_pilots=5, num_beams=2)
    with pytest.raises(ValueError, match="at most 1024"):
        hcb.AdaptiveSearch(book((33, 32), "deact", None), book(4))
    with pytest.raises(ValueError, match="fewer subcarriers"):
        hcb.AdaptiveSearch(book(8), book(4))(np.ones((1, 1, 4, 1, 8, 14, 512)), 1)
