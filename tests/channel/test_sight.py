"""A line of sight between two near arrays has the exact distance between each pair of antennas."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import sionna_hcb as hcb
from sionna_hcb.arrays.geometry import as_array

from frameworks import array, assert_same
from helpers import CARRIER, FEW_RAYS, db, ray_tracer

WAVELENGTH = 299_792_458 / CARRIER
TX_TURN, RX_TURN = (0.4, -0.3, 0.7), (2.5, 0.2, -1.1)


def antennas(shape, turn, centre=(0, 0, 0)):
    """In metres."""
    positions = as_array(shape).positions
    turned = Rotation.from_euler("ZYX", turn).apply(positions - positions.mean(0))
    return WAVELENGTH * turned + centre


def detours(tx, rx, metres):
    """[rx, tx]: how much farther apart than the centres."""
    return np.linalg.norm(rx[:, None] - tx, axis=-1) - metres


def ray_to(place):
    metres = np.linalg.norm(place)
    azimuth, zenith = np.arctan2(place[1], place[0]), np.arccos(place[2] / metres)
    back = azimuth - np.copysign(np.pi, azimuth) if any(place[:2]) else 0.0
    angles = {"aod": azimuth, "zod": zenith, "aoa": back, "zoa": np.pi - zenith, "distance": metres}
    turns = {"tx_orientation": TX_TURN, "rx_orientation": RX_TURN, "carrier_frequency": CARRIER}
    return {name: [[value]] for name, value in angles.items()} | turns


@pytest.mark.parametrize("place", [(0.3, 0.1, -0.1), (0, 0, 0.3)], ids=["aslant", "overhead"])
@pytest.mark.parametrize(("tx", "rx"), [(32, 8), ((4, 8), (6, 6))])
def test_tilted_rows_and_panels_in_every_form(tx, rx, place):
    farther = detours(antennas(tx, TX_TURN), antennas(rx, RX_TURN, place), np.linalg.norm(place))
    exact = 0.5j * np.exp(-2j * np.pi * farther / WAVELENGTH)
    rays = hcb.RayChannel(tx, rx, [[0.5j]], [[0]], **ray_to(place), squint=True)
    a, tau = map(array, rays(None))
    assert_same([a[0, 0, :, 0, :, 0, 0], rays.paths([0]).matrix()[0]], [exact, exact])
    np.testing.assert_allclose(tau[0, 0, :, 0, :, 0] * 299_792_458, farther, atol=1e-5)


def test_only_the_line_of_sight_of_several_rays_couples_both_ends():
    ray = ray_to((0.3, 0.1, -0.1))
    bounce = ray | {"aod": [[-0.5]], "distance": [[0.5]], "line_of_sight": [[False]]}
    both = ray | {name: [bounce[name][0] + ray[name][0], bounce[name][0]] for name in list(ray)[:5]}
    direct, scattered = (
        array(hcb.RayChannel(32, 8, [[gain]], [[0]], **one).paths([0]).matrix())[0]
        for gain, one in ((1, ray), (0.5j, bounce))
    )
    rays = hcb.RayChannel(32, 8, [[0.5j, 1], [0.5j]], [[0, 0], [0]], **both)
    expected = np.array([direct + scattered, scattered])
    assert_same(
        [rays.paths([0, 1]).matrix(), array(rays(None)[0]).sum(5)[:, 0, :, 0, :, 0]], 2 * [expected]
    )
    assert np.linalg.matrix_rank(scattered, 1e-3) == 1 < np.linalg.matrix_rank(direct, 1)


def test_angles_in_each_arrays_own_frame_need_to_be_told():
    facing = {"aod": [[0]], "aoa": [[0]], "zod": [[np.pi / 2]], "zoa": [[np.pi / 2]]}
    facing |= {"distance": [[3]], "carrier_frequency": CARRIER}
    with pytest.warns(UserWarning, match="give line_of_sight="):
        hcb.RayChannel(256, 16, [[1]], [[0]], **facing)
    h = array(
        hcb.RayChannel(256, 16, [[1]], [[0]], **facing, line_of_sight=[[True]]).paths([0]).matrix()
    )
    np.testing.assert_allclose(np.linalg.svd(h[0])[1][:3], [33.7, 33.6, 32.4], atol=0.06)


@pytest.mark.slow
@pytest.mark.parametrize(("tx", "rx"), [((1, 48), (1, 16)), ((6, 8), (4, 6))])
def test_tilted_arrays_match_sionnas_ray_tracer(tx, rx):
    rt, place = ray_tracer(), (0.4, 0.2, -0.1)
    scene, options = rt.load_scene(), {"pattern": "iso", "polarization": "V"}
    scene.frequency = CARRIER
    scene.tx_array = rt.PlanarArray(num_rows=tx[0], num_cols=tx[1], **options)
    scene.rx_array = rt.PlanarArray(num_rows=rx[0], num_cols=rx[1], **options)
    scene.add(rt.Transmitter("tx", position=[0, 0, 0], orientation=list(TX_TURN)))
    scene.add(rt.Receiver("rx", position=list(place), orientation=list(RX_TURN)))
    paths = rt.PathSolver()(scene, max_depth=0, synthetic_array=False, **FEW_RAYS)
    # Its amplitudes and signs also hold the distance and the polarisations' mismatch.
    traced = np.exp(-2j * np.pi * CARRIER * paths.tau.numpy().astype(float)).ravel()
    ours = array(hcb.RayChannel(tx, rx, [[1]], [[0]], **ray_to(place))(None)[0]).ravel()
    assert np.abs(np.mean(traced * ours.conj())) > 0.9999


@pytest.mark.parametrize("squint", [False, True])
def test_saleh_valenzuelas_first_path_is_a_line_of_sight_between_upright_arrays(squint):
    directions = {"tx_azimuth": (0.5, 0.5), "tx_zenith": (1.2, 1.2)}
    directions |= {"rx_azimuth": (-0.3, -0.3), "rx_zenith": (np.pi - 1.2, np.pi - 1.2)}
    band = {"distance": 0.2, "carrier_frequency": CARRIER, "squint": squint}
    model = hcb.SalehValenzuela((2, 16), (3, 8), **directions, **band)
    place = 0.2 * np.array([np.sin(1.2) * np.cos(0.5), np.sin(1.2) * np.sin(0.5), np.cos(1.2)])
    tx, rx = antennas((2, 16), (0, 0, 0)), antennas((3, 8), (np.pi + 0.8, 0, 0), place)
    exact = np.exp(-2j * np.pi * detours(tx, rx, 0.2) / WAVELENGTH)
    for h in (array(model.matrix(1))[0], array(model(1)[0])[0, 0, :, 0, :, 0, 0]):
        assert_same(h / h[0, 0], exact / exact[0, 0])


@pytest.mark.slow
def test_a_study_has_several_streams_on_one_line_of_sight():
    count, metres = 1000, 0.2
    settings = {"snr_db": [10], "num_trials": count, "exhaustive": False, "mode": "graph"}
    tree, digital = hcb.run_study(
        hcb.Study(32, 16, distance=metres, num_streams=2, **settings)
    ).rows
    rng, gains = np.random.default_rng(0), []
    for aod, aoa in np.arcsin(rng.uniform(-1, 1, (count, 2))):
        tx, rx = antennas(32, (-aod, 0, 0)), antennas(16, (np.pi - aoa, 0, 0), (metres, 0, 0))
        h = np.exp(-2j * np.pi * detours(tx, rx, metres) / WAVELENGTH)
        gains.append(np.linalg.svd(h, compute_uv=False)[:2] ** 2)
    rates = np.log2(1 + 5 * rng.exponential(size=(count, 1)) * gains).sum(1)
    assert digital.spectral_efficiency == pytest.approx(
        rates.mean(), abs=4 * rates.std() * np.sqrt(2 / count)
    )
    assert digital.gain_db == pytest.approx(db(np.mean(gains)), abs=0.6)
    assert tree.spectral_efficiency > np.log2(1 + 10 * 32 * 16)  # more than any one stream has
