"""Paths and a channel from pilots. `backend/` tests what every layer owes."""

import numpy as np
import pytest
from sionna import phy

import sionna_hcb as hcb
from sionna_hcb.pilots.pilots import Pilots

from frameworks import array, assert_same, step_by_step
from helpers import CARRIER, book, circle, clustered, db, normal, panel, path, uneven_response

TX, RX = book(16), book(8, chains_per_beam=1)
OMEGA = np.array([[0.31, -0.52, 0.78], [-0.67, 0.12, 0.55]])
GAIN = np.array([1.0, 0.6j, -0.3 + 0.2j])
H = np.tensordot(GAIN, path(16, OMEGA[0], 8, OMEGA[1]), 1)[None]


@pytest.fixture(scope="module")
def estimator():
    return hcb.SparseEstimator(TX, RX, num_pilots=16, parallel=True)


def nmse_db(estimate, h):
    return db(np.sum(np.abs(array(estimate.h) - array(h)) ** 2) / np.sum(np.abs(array(h)) ** 2))


def three_paths(count, num_tx=16, num_rx=8):
    tx, rx = np.random.default_rng(3).uniform(-1, 1, (2, count, 3))
    return (normal(count, 3, 1, 1) * path(num_tx, tx, num_rx, rx)).sum(1) / np.sqrt(3)


def test_without_noise_it_finds_each_path_off_the_grid(estimator):
    found = estimator(H, 1e-6)
    order = np.argsort(-np.abs(array(found.gain)[0]))
    gain, aod, zod, aoa, _ = (array(field)[0, order] for field in found[1:])
    np.testing.assert_allclose(gain[:3], GAIN, atol=0.01)
    np.testing.assert_allclose(np.sin([aod[:3], aoa[:3]]), OMEGA, atol=1e-3)
    np.testing.assert_allclose(zod[:3], np.pi / 2, atol=1e-5)
    assert np.abs(gain[3:]).max() < 0.01 and nmse_db(found, H) < -45


@pytest.mark.slow
def test_its_error_is_near_that_of_known_angles_where_a_grid_has_a_floor(estimator):
    h, no = three_paths(200), 0.01
    known_angles = db(3 * no / 64)  # three gains from 64 measurements of unit mean power
    on_grid = hcb.SparseEstimator(TX, RX, num_pilots=16, parallel=True, off_grid=False)
    off, on = nmse_db(estimator(h, no), h), nmse_db(on_grid(h, no), h)
    assert known_angles < off < known_angles + 7 and on > off + 8


def test_on_its_grid_plain_omp_is_exact():
    omp = hcb.SparseEstimator(TX, RX, num_pilots=16, parallel=True, off_grid=False)
    first = omp(H, 0.1)
    tx, rx = (np.sin(array(angle)[0, :2]) for angle in (first.aod, first.aoa))
    np.testing.assert_allclose(np.cos(2 * np.pi * 16 * np.diff(tx)), 1, atol=1e-3)  # steps of 1/16
    h = np.tensordot(GAIN[:2], path(16, tx, 8, rx), 1)[None]
    assert nmse_db(omp(h, 1e-8), h) < -60


def test_a_blocked_user_gets_zeros_and_the_number_of_paths_is_found(estimator):
    found = estimator(np.concatenate([np.zeros((500, 8, 16)), np.repeat(H, 100, 0)]), 0.03)
    counts = np.count_nonzero(array(found.gain), axis=1)
    assert np.count_nonzero(counts[:500]) <= 4 and np.mean(counts[500:] == 3) > 0.75
    assert not array(found.h)[counts == 0].any() and not array(found.aod)[counts == 0].any()
    assert not array(estimator(0 * H, 0).h).any()


def test_it_sees_only_its_pilots_which_the_hardware_can_form(monkeypatch):
    tx, rx, sent, send = book(16, num_bits=2), book(8, num_rf_chains=2), [], Pilots.send

    def deaf(self, tx, rx):
        sent.extend(map(array, (tx, rx)))
        self.no = 1e6 + self.no
        return send(self, tx, rx)

    monkeypatch.setattr(Pilots, "send", deaf)
    with step_by_step():
        found = hcb.SparseEstimator(tx, rx, num_pilots=5, parallel=True, max_paths=2)(H, 0)
    assert [x.shape for x in sent] == [(5, 16), (5, 2, 8)] and not array(found.h).any()
    np.testing.assert_allclose(sent[0] ** 4, -1, atol=1e-5)
    np.testing.assert_allclose(sent[1] ** 64, -1, atol=1e-4)


AZIMUTH = np.radians(np.linspace(-70, 70, 281))
SECTOR = {"azimuth": (-0.5, 0.7), "zenith": (1.5, 2.0)}
ARRAYS = {
    "panel": lambda: book((4, 4)),
    "sector": lambda: book((4, 4), **SECTOR),
    "circle": lambda: book(circle(12)),
    "measured": lambda: book(hcb.Array.from_response(uneven_response(AZIMUTH), AZIMUTH)),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", ARRAYS)
def test_on_any_array_its_paths_add_up_to_the_channel(name):
    tx = ARRAYS[name]()
    h = hcb.SalehValenzuela(tx, 1, 2, uniform_in="angle").matrix(30)
    found = hcb.SparseEstimator(tx, book(1), num_pilots=24, max_paths=5)(h, 1e-4)
    assert nmse_db(found, h) < -25
    gain, aod, zod = map(array, found[1:4])
    paths = gain[..., None] * tx.geometry.response(aod, zod)
    assert nmse_db(found, paths.sum(1)[:, None]) < -25


@pytest.mark.slow
def test_on_sionnas_cdl_all_subcarriers_and_polarisations_share_the_directions():
    bs, ut = panel(2, 4, dual=True), panel(1, 2, dual=True)
    a, tau = phy.channel.tr38901.CDL("D", 1e-7, CARRIER, ut, bs, "downlink")(6, 1, 1e3)
    h = phy.channel.cir_to_ofdm_channel(phy.channel.subcarrier_frequencies(4, 1e7), a, tau, True)
    found = hcb.SparseEstimator(book(bs), book(ut), num_pilots=10, parallel=True)(h, 1e-3)
    assert found.h.shape == h.shape and nmse_db(found, h) < -20
    assert found.gain.shape == (6, 1, 1, 24, 16) and found.aod.shape == (6, 1, 1, 24)


@pytest.mark.slow
@pytest.mark.parametrize(
    "search",
    [
        lambda: hcb.HierarchicalSearch(TX, RX, num_pilots=28, parallel=True, num_ports=4),
        lambda: hcb.HierarchicalSearch(TX, RX, num_beams=3, parallel=True),
        lambda: hcb.AdaptiveSearch(TX, RX, num_pilots=24, parallel=True),
        lambda: hcb.ExhaustiveSearch(TX, RX),
    ],
    ids=["ports", "three beams", "adaptive", "exhaustive"],
)
def test_the_pilots_of_any_search_serve(search):
    estimator = hcb.SparseEstimator(TX, RX, search=search(), max_paths=5)
    assert estimator.num_pilots == estimator.search.num_pilots
    assert nmse_db(estimator(H, 1e-4), H) < -30


def test_paths_give_a_matrix(estimator):
    paths = hcb.SalehValenzuela(16, 8, 2).paths(4)
    assert_same(estimator(paths, 1e-8).h, paths.matrix(), atol=0.02)


@pytest.mark.slow
def test_on_clusters_its_weights_come_near_fully_digital(estimator):
    h = clustered(16, 8, 100)
    found = hcb.hybrid_weights(estimator(h, 0.1).h, 2, 4)
    rate, best = hcb.achievable_rate(h, found.f, found.w, 0.1), hcb.spectral_efficiency(h, 0.1, 2)
    assert 0 < np.mean(array(best) - array(rate)) < 0.8


@pytest.mark.slow
def test_an_array_that_is_not_as_designed_sets_a_floor_near_its_own_error(estimator):
    h = hcb.HardwareErrors(phase_std=0.2, end="tx")(three_paths(100))
    assert db(0.2**2) - 8 < nmse_db(estimator(h, 1e-3), h) < db(0.2**2) + 4


@pytest.mark.slow
def test_pilots_on_a_few_subcarriers_serve_a_link_on_the_whole_grid(estimator):
    model = hcb.SalehValenzuela(16, 8, 3, max_delay=3e-7)
    grid, (a, tau) = phy.ofdm.ResourceGrid(1, 64, 120e3), model(20)
    channel = hcb.BeamformedChannel(model, estimator, grid, pilot_no=0.01)
    frequencies = phy.channel.subcarrier_frequencies(64, 120e3)
    ports, antennas = (
        array(hcb.spectral_efficiency(phy.channel.cir_to_ofdm_channel(frequencies, *cir), 0.1, 2))
        for cir in (channel.beamform(a, tau)[:2], (a, tau))
    )
    assert (ports < antennas + 1e-3).all() and np.mean(antennas - ports) < 0.3
    link = hcb.HybridLink(hcb.SalehValenzuela(16, 8, 3), estimator, num_streams=2)
    assert np.not_equal(*map(array, link(50, 10.0))).mean() < 0.01


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"max_paths": 65}, "max_paths=65"),
        ({"num_pilots": 0}, "num_pilots=0"),
        ({"search": "tree"}, "give a search"),
        ({"search": lambda: hcb.ExhaustiveSearch(TX, book(4))}, "the same codebooks"),
        ({"search": lambda: hcb.ExhaustiveSearch(TX, RX), "num_pilots": 9}, "the search sends"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    settings = {name: value() if callable(value) else value for name, value in settings.items()}
    with pytest.raises(ValueError, match=message):
        hcb.SparseEstimator(TX, RX, **settings)


def test_too_many_subcarriers_are_refused_with_the_remedy():
    with pytest.raises(ValueError, match="give h on fewer subcarriers"):
        hcb.SparseEstimator(TX, RX, num_pilots=4096)(np.ones((1, 1, 8, 1, 16, 1, 1100)), 1)


@pytest.mark.slow
def test_a_frequency_offset_is_estimated_with_the_paths(estimator):
    h, turning = three_paths(100), hcb.Impairments(frequency_offset=np.pi)
    real = hcb.SparseEstimator(
        TX, RX, num_pilots=16, parallel=True, impairments=turning, max_paths=5
    )
    assert nmse_db(real(h, 0.01), h) < nmse_db(estimator(h, 0.01), h) + 3
    assert array(real(np.zeros((300, 8, 16)), 1).h).any(axis=(1, 2)).mean() < 0.02
    with pytest.warns(UserWarning, match="needs phase-coherent pilots.*num_ports"):
        hcb.SparseEstimator(TX, RX, impairments=hcb.Impairments(phase_noise=0.5))
