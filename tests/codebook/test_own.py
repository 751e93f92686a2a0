"""Sectors, oversampling, and users' own arrays and beams, judged by what searches find on them."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import loadmat
from sionna import phy

import sionna_hcb as hcb

from frameworks import array
from helpers import book, circle, db, error, gain, normal, response, same_pair, uneven_response

SECTOR = {"azimuth": (-np.pi / 3, np.pi / 3), "zenith": (np.pi / 2, 2 * np.pi / 3)}
both_searches = pytest.mark.parametrize("kind", [hcb.HierarchicalSearch, hcb.AdaptiveSearch])


def below_phase_only(kind, codebook, responses):
    h = responses[:, None]
    best = np.abs(responses).sum(axis=1) ** 2 / responses.shape[1]
    return db(best / gain(h, kind(codebook, book(1))(h, 0), codebook, book(1)))


def test_oversampled_panels_get_their_full_gain_on_broadside_and_elsewhere():
    tx, rx = book((8, 8), oversampling=4), book((4, 4), oversampling=4)
    paths = hcb.SalehValenzuela(tx, rx).paths(300)
    h = np.concatenate([np.ones((1, 16, 64)), array(paths.matrix())])
    lost = db(
        np.sum(np.abs(h) ** 2, (1, 2)) / gain(h, hcb.HierarchicalSearch(tx, rx)(h, 0), tx, rx)
    )
    assert lost[0] < 0.3 and lost[1:].mean() < 0.5


@pytest.mark.parametrize("options", [{"align_broadside": True}, {"oversampling": 2}, SECTOR])
def test_broadside_lies_well_inside_a_cell_of_every_level(options):
    for level in book(32, **options).levels:
        low, high = level.coverage.T
        # A sector cannot turn, so it only grows, and keeps its distance in beamwidths.
        unit = np.minimum(high - low, 2 / 32) if options is SECTOR else high - low
        assert (np.minimum(-low, high) / unit).max() > 0.2


def test_a_sector_spends_no_beam_outside_and_wins_under_noise():
    whole, part = book((4, 8), align_broadside=True), book((4, 8), **SECTOR)
    last = part.levels[-1]
    assert last.num_beams < 32 and (last.zenith > 1.3).all()
    h = array(hcb.SalehValenzuela(part, 1).matrix(count := 4000))
    rates, pilots = [], []
    for tx in (whole, part):
        search = hcb.HierarchicalSearch(tx, book(1))
        rates.append(same_pair(search(h, 1), hcb.ExhaustiveSearch(tx, book(1))(h, 0)).mean())
        pilots.append(search.num_pilots)
    assert rates[1] > rates[0] + error(rates[0], count, count) and pilots[1] <= pilots[0]


@both_searches
def test_designed_on_half_the_angles_of_a_response_and_tested_on_the_others(kind):
    azimuth = np.sort(np.random.default_rng(0).uniform(-1.2, 1.2, 400))
    measured = hcb.Array.from_response(uneven_response(azimuth[::2]), azimuth[::2])
    codebook = hcb.design_codebook(measured, oversampling=4)
    assert below_phase_only(kind, codebook, uneven_response(azimuth[1::2])).mean() < 1


@both_searches
def test_a_ring_is_served_all_around(kind):
    responses = circle(16).response(np.linspace(-np.pi, np.pi, 200))
    assert below_phase_only(kind, book(circle(16), oversampling=4), responses).mean() < 0.5


def test_several_beams_and_training_on_a_ring():
    tx, azimuth = book(circle(16), oversampling=2), np.array([0.4, -2.0])
    h = (circle(16).response(azimuth) * [[1], [0.1j]]).T @ response(4, np.array([0.3, -0.7]))
    found = hcb.HierarchicalSearch(tx, book(4), num_beams=2)(h.T[None], 0)
    np.testing.assert_allclose(tx.levels[-1].azimuth[found.tx_beam[0]], azimuth, atol=0.12)
    trainable = hcb.TrainableCodebook(tx)
    assert hcb.SoftSearch(trainable, book(1))(circle(16).response([0.4])[None], 0)[0] > 0.9
    assert np.array_equal(trainable.to_codebook().levels[0].children, tx.levels[0].children)


def test_known_phase_errors_need_the_array_and_then_confidence_is_earned():
    errors = np.exp(1j * np.random.default_rng(0).uniform(-1.5, 1.5, 16))
    beams = [level.vectors * errors for level in book(16).levels]
    with pytest.warns(UserWarning, match="do not steer a uniform row"):
        assumed = hcb.Codebook.from_vectors(beams)
    with pytest.raises(ValueError, match="needs the array's response"):
        hcb.AdaptiveSearch(assumed, book(1))
    azimuth = np.arcsin(np.linspace(-0.999, 0.999, 1024))
    measured = hcb.Array.from_response(response(16, np.sin(azimuth)) * errors, azimuth)
    own = hcb.Codebook.from_vectors(beams, measured)
    h = hcb.SalehValenzuela(own, 1).matrix(200)
    found = hcb.AdaptiveSearch(own, book(1), num_pilots=8)(h, 0)
    hits = same_pair(found, hcb.ExhaustiveSearch(own, book(1))(h, 0))
    assert hits.mean() > 0.95 and array(found.confidence).mean() > 0.9


@pytest.mark.slow
@pytest.mark.parametrize("oversampling", [1, 2])
def test_sionnas_dft_grid_is_taken_and_is_ours_by_name(oversampling):
    beams = array(phy.mimo.grid_of_beams_dft(4, 8, oversampling, oversampling))
    own = hcb.Codebook.from_vectors(beams, (4, 8))
    named = book((4, 8), "nr-dft", None, oversampling=oversampling)
    np.testing.assert_allclose(own.levels[0].vectors, named.levels[0].vectors, atol=1e-5)
    h = hcb.SalehValenzuela(own, 1).matrix(100)
    best = gain(h, hcb.ExhaustiveSearch(own, book(1))(h, 0), own, book(1))
    found = hcb.AdaptiveSearch(own, book(1), num_pilots=24)(h, 0)
    assert np.median(db(best / gain(h, found, own, book(1)))) < 0.01


@given(st.permutations(range(25)))
def test_a_sweep_in_any_order_knows_its_angles_and_neighbours(order):
    degrees = np.linspace(-60, 60, 25)[order]
    (level,) = hcb.Codebook.from_vectors(response(32, np.sin(np.radians(degrees)))).levels
    np.testing.assert_allclose(np.degrees(level.azimuth), degrees, atol=0.2)
    inner = np.abs(degrees) < 60
    steps = np.sort(degrees[level.neighbours[inner]] - degrees[inner, None])
    assert (steps == [-5, 5]).all()


def test_a_dft_grid_under_our_wide_beams_has_overlapping_cells():
    dft = np.fft.fftshift(array(phy.mimo.grid_of_beams_dft_ula(16)), 0)
    own = hcb.Codebook.from_vectors([dft, *(level.vectors for level in book(16).levels[:-1])])
    h = hcb.SalehValenzuela(16, 1).matrix(2000)
    found, best = (k(own, book(1))(h, 0) for k in (hcb.HierarchicalSearch, hcb.ExhaustiveSearch))
    assert same_pair(found, best).mean() >= 0.98 and own.levels[-1].azimuth[8] == pytest.approx(0)


@given(st.integers(2, 6), st.lists(st.integers(1, 9), min_size=1, max_size=3), st.integers(0, 99))
def test_with_every_branch_a_tree_reaches_any_beam_of_any_codebook(num_ant, sizes, seed):
    own = hcb.Codebook.from_vectors([normal(n, num_ant, seed=seed + n) for n in sizes], num_ant)
    for above, below in zip(own.levels, own.levels[1:], strict=False):
        assert set(above.children.ravel()) - {-1} == set(range(below.num_beams))
    h = normal(4, 1, num_ant, seed=seed)
    found = hcb.HierarchicalSearch(own, book(1), num_branches=64, precision="double")(h, 0)
    best = np.abs(h[:, 0] @ own.levels[-1].vectors.conj().T).max(axis=1) ** 2
    np.testing.assert_allclose(gain(h, found, own, book(1)), best)


@settings(max_examples=10)
@given(st.integers(2, 7), st.integers(0, 99))
def test_on_any_level_array_the_best_beam_follows_from_the_positions(num_ant, seed):
    rng = np.random.default_rng(seed)
    places = np.column_stack([rng.uniform(0, 1, num_ant), 0.5 * np.arange(num_ant), [0] * num_ant])
    tree = hcb.design_codebook(hcb.Array.from_positions(places), oversampling=4)
    azimuth = rng.uniform(-np.pi, np.pi, 50)
    h = np.exp(2j * np.pi * np.column_stack([np.cos(azimuth), np.sin(azimuth)]) @ places[:, :2].T)
    found = hcb.ExhaustiveSearch(tree, book(1))(h[:, None], 0)
    assert db(gain(h[:, None], found, tree, book(1)).mean() / num_ant) > -0.5
    for above, below in itertools.pairwise(tree.levels):
        assert set(above.children.ravel()) - {-1} == set(range(below.num_beams))


def test_amcf_and_chains_per_beam_leave_chains_free():
    v = hcb.amcf(32, (-0.5, 0))
    inside, outside = (
        hcb.gain_pattern(v, np.linspace(*ends, 99)) for ends in ((-0.45, -0.05), (0.1, 1))
    )
    assert np.ptp(np.abs(v)) < 1e-9 and inside.min() > 2 * outside.max()
    assert [level.num_chains for level in book(16, chains_per_beam=2).levels] == [2, 2, 2, 1]


def test_sub_connected_blocks_get_the_whole_arrays_gain_on_one_path():
    tx = book(32, sub_connected=True, oversampling=4)
    model = hcb.SalehValenzuela(tx, 1)
    channel = hcb.BeamformedChannel(model, hcb.ExhaustiveSearch(tx, book(1)), pilot_no=0)
    a, tau = model(50)
    ports, _, beams = channel.beamform(a, tau)
    kept = np.sum(np.abs(array(ports)) ** 2, 4) / np.sum(np.abs(array(a)) ** 2, 4)
    analog = array(hcb.HybridPrecoder(tx).stages(beams)[0])[0]
    assert kept.min() > 0.9 and np.array_equal(analog != 0, np.repeat(np.eye(4), 8, axis=0))


def test_new_kinds_save_load_and_export(tmp_path):
    measured = hcb.Array.from_response(uneven_response(a := np.linspace(-1, 1, 101)), a)
    kinds = [book((4, 8), **SECTOR), book(circle(16)), book(measured), book(16, sub_connected=True)]
    for original in [*kinds, book((2, 4), "nr-dft", oversampling=2)]:
        original.save(tmp_path / "book.npz")
        copy = hcb.load_codebook(tmp_path / "book.npz")
        assert (copy.settings, copy.num_ant) == (original.settings, original.num_ant)
        np.testing.assert_array_equal(*(b.geometry.response(0.3) for b in (copy, original)))
        for name in ("vectors", "children", "neighbours", "azimuth", "zenith"):
            for levels in zip(copy.levels, original.levels, strict=True):
                np.testing.assert_array_equal(*(getattr(level, name) for level in levels))
        original.export(tmp_path / "book.csv")
        original.export(tmp_path / "book.mat")
        exported = loadmat(tmp_path / "book.mat")["levels"].ravel()[-1]["vectors"].item()
        np.testing.assert_array_equal(exported, original.levels[-1].vectors)


@pytest.mark.parametrize("array", [16, circle(16)], ids=["row", "circle"])
def test_beams_in_columns_and_probes_as_data_beams_warn(array):
    azimuth = np.linspace(-1.4, 1.5, 16)
    narrow = hcb.design_codebook(array).geometry.response(azimuth)
    probes = np.exp(2j * np.pi * np.random.default_rng(0).random((24, 16)))
    for fine in (narrow, [probes[:12], narrow]):
        hcb.Codebook.from_vectors(fine, array)
    with pytest.warns(UserWarning, match="transpose it"):
        hcb.Codebook.from_vectors(narrow.T, array)
    with pytest.warns(UserWarning, match="most beams, 24"):
        hcb.Codebook.from_vectors([probes, narrow], array)


@pytest.mark.parametrize("form", [list, np.asarray])
def test_a_tree_that_is_padded_with_zeros(form):
    padded, levels = np.zeros((4, 16, 16), complex), book(16).levels
    for rows, level in zip(padded, levels, strict=True):
        rows[: level.num_beams] = level.vectors
    found = hcb.Codebook.from_vectors(form(padded), 16)
    for ours, theirs in zip(found.levels, levels, strict=True):
        np.testing.assert_allclose(ours.vectors, theirs.vectors)
    padded[2, 5] = 0
    with pytest.raises(ValueError, match="beam 5 of level 2 is all zeros"):
        hcb.Codebook.from_vectors(form(padded), 16)
