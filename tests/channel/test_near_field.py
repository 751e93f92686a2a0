"""Spherical waves: the response, the tree over angle and distance, and the estimator."""

import numpy as np
import pytest
from scipy.io import loadmat

import sionna_hcb as hcb
from sionna_hcb.arrays.geometry import as_array

from frameworks import array, assert_same
from helpers import FEW_RAYS, book, db, gain, ray_tracer

CARRIER, WAVELENGTH = 28e9, 299_792_458 / 28e9
DEPTH = {"distance": (0.4, 4.0), "carrier_frequency": CARRIER}
NEAR, ONE = book(64, azimuth=(-1, 1), **DEPTH), book(1)
PANEL = hcb.Array.from_positions(as_array((4, 24)).positions)


def by_pythagoras(positions, azimuth, zenith, metres):
    flat = np.sin(zenith)
    direction = np.stack(
        [flat * np.cos(azimuth), flat * np.sin(azimuth), np.cos(zenith) + 0 * azimuth], -1
    )
    point = positions.mean(0) + direction * np.asarray(metres)[..., None] / WAVELENGTH
    return np.exp(-2j * np.pi * np.linalg.norm(point[..., None, :] - positions, axis=-1))


def likeness(a, b):
    return np.abs(np.mean(a * np.conj(b), axis=-1))


def users(count, codebook=NEAR, seed=0):
    azimuth, metres = np.random.default_rng(seed).uniform((-1, 0.4), (1, 4), (count, 2)).T
    return by_pythagoras(codebook.geometry.positions, azimuth, np.pi / 2, metres)[:, None]


def test_the_response_is_that_of_each_antennas_own_distance_and_plane_from_afar():
    near, far = (
        PANEL.response(0.6, 1.2, distance=r, carrier_frequency=CARRIER) for r in (0.3, 1e6)
    )
    assert likeness(near, by_pythagoras(PANEL.positions, 0.6, 1.2, 0.3)) > 1 - 1e-9
    assert likeness(near, far) < 0.8
    np.testing.assert_allclose(far, PANEL.response(0.6, 1.2), atol=1e-4)
    angles = {"aod": [[0.6]], "zod": [[1.2]], "aoa": [[-0.2]], "zoa": [[1.6]]}
    angles["line_of_sight"] = [[False]]
    rays = hcb.RayChannel(
        PANEL, 16, [[1]], [[0]], **angles, distance=[[0.3]], carrier_frequency=CARRIER
    )
    _, tx, rx = map(array, rays.paths([0]))
    assert_same(tx[0, 0], near)
    assert likeness(rx, by_pythagoras(as_array(16).positions, -0.2, 1.6, 0.3)) > 1 - 1e-6


@pytest.mark.slow
def test_the_response_is_that_of_sionnas_ray_tracer():
    rt = ray_tracer()
    scene, options = rt.load_scene(), {"num_rows": 1, "pattern": "iso", "polarization": "V"}
    scene.frequency = CARRIER
    scene.tx_array, scene.rx_array = (rt.PlanarArray(num_cols=n, **options) for n in (64, 1))
    scene.add(rt.Transmitter("tx", position=[0, 0, 0]))
    scene.add(rt.Receiver("rx", position=[0.8, 0.6, 0]))
    paths = rt.PathSolver()(scene, max_depth=0, synthetic_array=False, **FEW_RAYS)
    traced = paths.cir(out_type="numpy")[0].ravel()
    ours = as_array(64).response(np.arctan2(0.6, 0.8), distance=1, carrier_frequency=CARRIER)
    assert (
        likeness(traced / np.abs(traced), ours)
        > 0.9999
        > 1.2 * likeness(ours, as_array(64).response(0.6435))
    )


def test_the_models_paths_lie_at_the_distances_of_its_codebook():
    last = NEAR.levels[-1]
    h = array(hcb.SalehValenzuela(NEAR, 1, distance=0.5).paths(200).tx_response)
    found = last.distance[hcb.ExhaustiveSearch(NEAR, ONE)(h, 0).tx_beam]
    assert np.abs(1 / found - 2).max() < 0.3
    model = hcb.SalehValenzuela(NEAR, 1)
    assert type(model).from_config(model.get_config()).distance == (0.4, 4.0)


def test_the_tree_plans_ports_and_the_tracker_find_users_that_plane_waves_miss():
    h, far = users(300), book(64, oversampling=2)
    tree = hcb.HierarchicalSearch(NEAR, ONE)
    planned = hcb.HierarchicalSearch(NEAR, ONE, num_pilots=64, num_ports=3)
    tracked = hcb.BeamTracker(NEAR, ONE)(h, 0, tree(h, 0))
    for found in (tree(h, 0), planned(h, 0), tracked):
        assert np.mean(db(64 / gain(h, found, NEAR, ONE))) < 0.5
    assert np.mean(db(64 / gain(h, hcb.ExhaustiveSearch(far, ONE)(h, 0), far, ONE))) > 1.5
    assert tree.num_pilots < 48 and [level.num_chains for level in NEAR.levels] == [2, 2, 1, 1]


def test_a_panel_focuses_too():
    depth = {"distance": (0.2, 1.0), "carrier_frequency": CARRIER, "azimuth": (-0.7, 0.7)}
    panel = book((12, 32), zenith=(1.2, 2.0), **depth)
    h = array(hcb.SalehValenzuela(panel, 1).paths(100).tx_response)
    assert np.mean(db(384 / gain(h, hcb.HierarchicalSearch(panel, ONE)(h, 0), panel, ONE))) < 1.2


def test_the_estimator_finds_angles_and_distances():
    azimuth, metres = np.array([0.5, -0.31]), np.array([0.55, 1.7])
    h = ([1, 0.5j] @ by_pythagoras(NEAR.geometry.positions, azimuth, np.pi / 2, metres))[
        None, :, None
    ]
    found = hcb.SparseEstimator(ONE, NEAR, num_pilots=12, parallel=True, max_paths=5)(h, 1e-5)
    np.testing.assert_allclose(array(found.aoa)[0, :2], azimuth, atol=2e-3)
    np.testing.assert_allclose(array(found.distance)[0, :2], metres, rtol=0.02)
    assert_same(found.h, h, atol=0.02)


def test_it_saves_exports_and_is_drawn_over_the_floor(tmp_path):
    NEAR.save(tmp_path / "near.npz")
    again = hcb.load_codebook(tmp_path / "near.npz")
    assert again.depth == NEAR.depth and np.isinf(book(4).levels[0].distance).all()
    for ours, theirs in zip(NEAR.levels, again.levels, strict=True):
        assert all(
            np.array_equal(getattr(ours, n), getattr(theirs, n))
            for n in ("vectors", "distance", "children")
        )
    NEAR.export(tmp_path / "near.mat")
    assert np.allclose(
        loadmat(tmp_path / "near.mat", simplify_cells=True)["levels"][-1]["distance"],
        NEAR.levels[-1].distance,
    )

    last = NEAR.levels[-1]
    beam = int(np.argmin(np.abs(last.azimuth - 0.3) + np.abs(last.distance - 0.6)))
    (mesh,) = hcb.plot_gain_map(NEAR, beam).collections
    brightest = mesh.get_coordinates().reshape(-1, 2)[mesh.get_array().argmax()]
    focus = last.distance[beam] * np.array([np.cos(last.azimuth[beam]), np.sin(last.azimuth[beam])])
    np.testing.assert_allclose(brightest, focus, atol=0.03)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: hcb.design_codebook(64, distance=(1, 2)), "carrier_frequency=None"),
        (lambda: hcb.design_codebook(64, distance=(1, 2), carrier_frequency=28), "in Hz"),
        (lambda: hcb.design_codebook(64, distance=(2, 1), carrier_frequency=CARRIER), "nearest"),
        (lambda: hcb.design_codebook(256, **DEPTH), "1.37 m across"),
        (lambda: hcb.design_codebook(64, num_rf_chains=1, **DEPTH), "two RF chains"),
        (lambda: hcb.design_codebook(64, sub_connected=True, **DEPTH), "cannot focus"),
        (
            lambda: hcb.design_codebook(2048, distance=(11, 99), carrier_frequency=CARRIER),
            "at most",
        ),
        (lambda: hcb.AdaptiveSearch(NEAR, ONE), "assumes plane waves"),
        (lambda: hcb.HierarchicalSearch(NEAR, book(4), num_beams=2), "assumes plane waves"),
    ],
)
def test_what_cannot_focus_is_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()
