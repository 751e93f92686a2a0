import numpy as np
import pytest
from sionna import phy

import sionna_hcb as hcb

from frameworks import array, sim_ber, tensor
from helpers import book, rays_of, street, trace

RAYS = {
    "gain": [[1e-6, 5e-7j], [], [2e-6]],
    "delay": [[3e-7, 4e-7], [], [1e-7]],
    "aod": [[0.3, -0.5], [], [0.1]],
    "zod": [[1.4, 1.9], [], [1.6]],
    "aoa": [[-0.8, 0.2], [], [0.4]],
    "zoa": [[1.5, 1.2], [], [1.3]],
}


@pytest.mark.slow
def test_the_rays_of_sionnas_tracer_give_its_own_response():
    """The gains come from single antennas, as in a file of rays, and the arrays are turned."""
    scene, band = street(6), np.linspace(-4e7, 4e7, 5)
    expected = trace(scene, (2, 4), (3, 2)).cfr(band, out_type="numpy")
    arrays, rays = (scene.tx_array, scene.rx_array), rays_of(scene)
    assert np.count_nonzero(rays["gain"], axis=1).min() > 1
    for tx, rx in (arrays, ((2, 4), book((3, 2)))):
        a, tau = hcb.RayChannel(tx, rx, **rays)(None)
        h = array(phy.channel.cir_to_ofdm_channel(tensor(np.float32(band)), a, tau))
        np.testing.assert_allclose(h[:, 0], expected, atol=0.01 * np.abs(expected).max())


@pytest.mark.parametrize(
    ("reference", "col", "row"), [(None, 1.5, 0.5), ("DeepMIMO", 0, 1), ("origin", 0, 0)]
)
def test_gains_have_their_phase_at_the_reference(reference, col, row):
    first = {name: values[:1] for name, values in RAYS.items()}
    h = hcb.RayChannel((2, 4), 1, **first, phase_reference=reference).paths([0]).matrix()
    n, azimuth, zenith = np.arange(8)[:, None], np.array(first["aod"]), np.array(first["zod"])
    phase = np.sin(zenith) * np.sin(azimuth) * (n // 2 - col) + np.cos(zenith) * (row - n % 2)
    np.testing.assert_allclose(h[0, 0], np.exp(1j * np.pi * phase) @ first["gain"][0], rtol=1e-4)


@pytest.mark.parametrize("gain", [[-80, -120], [0, -6], [95, 110], [-80j, 120]])
def test_gains_in_db_warn(gain):
    with pytest.warns(UserWarning, match="look like dB"):
        hcb.RayChannel(8, 4, **RAYS | {"gain": [gain, [], gain[:1]]})


def test_ragged_and_padded_rays_agree_and_serve_a_link():
    padded = {k: np.array([row + [np.nan] * (2 - len(row)) for row in v]) for k, v in RAYS.items()}
    ragged, filled = (
        hcb.RayChannel((2, 4), 4, **rays, phase_reference="origin") for rays in (RAYS, padded)
    )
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
        ({"tx_orientation": [90, 0, 0]}, "tx_orientation=90.0: give radians"),
        ({"rx_orientation": np.zeros((2, 3))}, r"\[3, 3\] for each sample"),
        ({"gain": [1, 2, 3]}, "a row of numbers for each sample"),
    ],
)
def test_bad_rays(change, message):
    with pytest.raises(ValueError, match=message):
        hcb.RayChannel(8, 4, **RAYS | change)
