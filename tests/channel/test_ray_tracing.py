import numpy as np
import pytest

import sionna_hcb as hcb

from frameworks import sim_ber
from helpers import FEW_RAYS, ray_tracer

pytestmark = pytest.mark.slow

rt = ray_tracer()

# Free space, with users along the centre of a beam of a 4×8 panel.
LEFT, UP = 0.375, -0.25
DIRECTION = np.array([np.sqrt(1 - LEFT**2 - UP**2), LEFT, UP])


@pytest.fixture(scope="module")
def scene():
    scene = rt.load_scene()
    scene.frequency = 28e9
    scene.tx_array = rt.PlanarArray(num_rows=4, num_cols=8, pattern="iso", polarization="VH")
    scene.rx_array = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
    scene.add(rt.Transmitter("tx", position=[0, 0, 0]))
    for k, distance in enumerate((10, 1000)):
        scene.add(rt.Receiver(f"rx{k}", position=(distance * DIRECTION).tolist()))
    return scene


def trained(scene, **options):
    paths = rt.PathSolver()(scene, max_depth=0, **FEW_RAYS, **options)
    search = hcb.HierarchicalSearch(*map(hcb.design_codebook, (scene.tx_array, scene.rx_array)))
    return hcb.BeamformedChannel(paths, search, pilot_no=1e-20), paths


def test_the_beam_points_at_the_user_at_any_distance_with_the_full_gain(scene):
    channel, paths = trained(scene)
    a, _ = channel(2, 3, 1e3)
    last, beams = channel.search.tx_codebook.levels[-1], np.ravel(channel.beams.tx_beam)
    np.testing.assert_allclose(last.azimuth[beams], np.arctan2(LEFT, DIRECTION[0]))
    np.testing.assert_allclose(last.zenith[beams], np.arccos(UP))
    friis = (299_792_458 / 28e9 / (4 * np.pi * np.array([10, 1000]))) ** 2
    power = np.abs(a[0, :, 0, 0, :, 0, 0]) ** 2  # the ports are V, V, H, H
    np.testing.assert_allclose(power / friis[:, None], [[32, 0, 0, 0]] * 2, atol=0.01)
    np.testing.assert_allclose(
        channel.beamform(*paths.cir(out_type="numpy"))[0], a[:1, ..., :1], rtol=1e-5
    )


def test_no_path_at_all_gives_a_silent_channel(scene):
    a, _ = trained(scene, los=False)[0](1)
    assert a.shape == (1, 2, 1, 1, 4, 1, 1) and not a.numpy().any()


def test_delays_per_antenna_need_a_grid(scene):
    with pytest.raises(ValueError, match="resource_grid=None"):
        trained(scene, synthetic_array=False)[0](1)


def test_a_codeword_lights_up_the_right_part_of_a_radio_map(scene):
    import mitsuba as mi

    channel, _ = trained(scene)
    channel(1)
    vector = channel.search.tx_codebook.precoding_vec(np.ravel(channel.beams.tx_beam)[0])
    wall = {"center": [10, 0, 0], "orientation": [0, np.pi / 2, 0], "size": [16, 16]}
    radio_map = rt.RadioMapSolver()(
        scene,
        **wall,
        cell_size=[1, 1],
        precoding_vec=tuple(map(mi.Float, vector)),
        samples_per_tx=10**6,
    )
    brightest = radio_map.cell_centers.numpy().reshape(-1, 3)[radio_map.path_gain.numpy().argmax()]
    np.testing.assert_allclose(brightest, 10 * DIRECTION / DIRECTION[0], atol=1.2)


def test_mistakes_with_paths_name_their_cause(scene):
    channel, paths = trained(scene)
    with pytest.raises(ValueError, match='out_type="numpy"'):
        channel.beamform(*paths.cir())
    turned = hcb.HierarchicalSearch(hcb.design_codebook("8x4x2"), channel.search.rx_codebook)
    with pytest.raises(ValueError, match="has 2 sub-arrays of 4×8"):
        hcb.BeamformedChannel(paths, turned, pilot_no=0)


@pytest.mark.parametrize("mode", [None, "graph"])
def test_a_normalised_link_runs_on_paths(mode):

    scene = rt.load_scene()
    scene.tx_array = rt.PlanarArray(num_rows=1, num_cols=4, pattern="iso", polarization="V")
    scene.rx_array = rt.PlanarArray(num_rows=1, num_cols=2, pattern="iso", polarization="V")
    scene.add(rt.Transmitter("tx", position=[0, 0, 0]))
    scene.add(rt.Receiver("rx", position=[100, 40, 0]))
    channel, paths = trained(scene)
    link = hcb.HybridLink(paths, channel.search, normalize=True)
    ber = sim_ber(link, [-30.0, 15.0], 4, 1, mode)
    assert ber[0] > 0.3 and ber[1] == 0
