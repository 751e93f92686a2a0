import numpy as np
import pytest
from sionna import phy

import sionna_hcb as hcb

from frameworks import array, sim_ber, tensor
from helpers import book, ray_tracer

RAYS = {
    "gain": [[1e-6, 5e-7j], [], [2e-6]],
    "delay": [[3e-7, 4e-7], [], [1e-7]],
    "aod": [[0.3, -0.5], [], [0.1]],
    "zod": [[1.4, 1.9], [], [1.6]],
    "aoa": [[-0.8, 0.2], [], [0.4]],
    "zoa": [[1.5, 1.2], [], [1.3]],
}


def test_the_rays_of_sionnas_tracer_give_its_own_channel():
    rt = ray_tracer()
    scene = rt.load_scene(rt.scene.simple_reflector)
    options = {"pattern": "iso", "polarization": "V"}
    scene.tx_array = rt.PlanarArray(num_rows=2, num_cols=4, **options)
    scene.rx_array = rt.PlanarArray(num_rows=3, num_cols=1, **options)
    scene.add(rt.Transmitter("tx", position=[-2, -1, 2]))
    scene.add(rt.Receiver("rx", position=[1, 0.5, 1]))
    paths = rt.PathSolver()(scene, max_depth=1, samples_per_src=10**4)
    a, tau = paths.cir(out_type="numpy")
    names = {"aod": "phi_t", "zod": "theta_t", "aoa": "phi_r", "zoa": "theta_r"}
    angles = {name: getattr(paths, theirs).numpy()[0] for name, theirs in names.items()}
    model = hcb.RayChannel(scene.tx_array, scene.rx_array, a[0, 0, :, 0, :, 0], tau[0], **angles)
    ours, delays = model(None)
    assert a.shape[4] == 2
    np.testing.assert_allclose(array(ours)[0], a, atol=1e-3 * np.abs(a).max())
    np.testing.assert_allclose(array(delays)[0], tau, atol=1e-12)


def test_ragged_and_padded_rays_agree_and_serve_a_link():
    padded = {k: np.array([row + [np.nan] * (2 - len(row)) for row in v]) for k, v in RAYS.items()}
    ragged, filled = (hcb.RayChannel((2, 4), 4, **rays) for rays in (RAYS, padded))
    a, tau = ragged(None)
    h = array(phy.channel.cir_to_ofdm_channel(tensor(np.float32([0, 5e6])), a, tau))
    assert np.array_equal(a, filled(None)[0]) and not h[1].any()
    np.testing.assert_allclose(h[0, 0, 0, 0, 0, 0], [1e-6 + 5e-7j, 1e-6 - 5e-7j], rtol=1e-4)
    link = hcb.HybridLink(ragged, hcb.ExhaustiveSearch(book((2, 4)), book(4)), normalize=True)
    assert sim_ber(link, [20], 600, 1, "graph") == pytest.approx(1 / 6, abs=0.04)  # one is blocked


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"aod": [[30, -50], [], [10]]}, "aod=-50.0: give radians"),
        ({"delay": [[300, 400], [], [100]]}, "give seconds"),
        ({"zoa": [[1.5], [], [1.3, 1]]}, r"zoa\[0, 1\]=nan"),
        ({"gain": [1, 2, 3]}, "a row of numbers for each sample"),
    ],
)
def test_bad_rays(change, message):
    with pytest.raises(ValueError, match=message):
        hcb.RayChannel(8, 4, **RAYS | change)
