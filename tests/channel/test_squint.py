"""Antennas with delays of their own, against the closed form of beam squint."""

import numpy as np
import pytest
from sionna import phy

import sionna_hcb as hcb

from frameworks import array, assert_same, tensor
from helpers import book, ray_tracer, response, street

CARRIER, SIZE, SINE = 140e9, 64, 45 / 64  # on the centre of a beam
GRID = phy.ofdm.ResourceGrid(2, 32, 20e9 / 32)
OFFSETS = (np.arange(32) - 16) * 20e9 / 32
SQUINT = {"carrier_frequency": CARRIER, "squint": True}
LEVEL = {"zod": [[np.pi / 2]], "aoa": [[0]], "zoa": [[np.pi / 2]]}
RAY = hcb.RayChannel(SIZE, 1, [[1]], [[0]], aod=[[np.arcsin(SINE)]], **LEVEL, **SQUINT)
SEARCH = hcb.ExhaustiveSearch(book(SIZE, practical=None), book(1, practical=None))


def on_grid(a, tau):
    return array(phy.channel.cir_to_ofdm_channel(tensor(OFFSETS.astype("f4")), a, tau))


def dirichlet():
    return np.abs(response(SIZE, SINE * OFFSETS / CARRIER).sum(1)) ** 2 / SIZE


def test_at_an_offset_a_direction_looks_further_out():
    angle = np.arcsin([SINE, SINE])
    model = hcb.SalehValenzuela(SIZE, 4, tx_azimuth=angle, rx_azimuth=-angle, num_users=2, **SQUINT)
    for h in (on_grid(*model(3))[2, 1, :, 0, :, 0], on_grid(*RAY(1))[0, 0, :, 0, :, 0]):
        omega = SINE * (1 + OFFSETS / CARRIER)
        assert_same(h[0] / h[0, 0], response(SIZE, omega).T, atol=5e-3)
        assert_same(h[:, 0] / h[0, 0], response(len(h), -omega).T, atol=5e-3)


def test_sionnas_ofdm_channel_gets_the_gain_of_the_closed_form_on_each_subcarrier():
    beamformed = hcb.BeamformedChannel(
        RAY, SEARCH, GRID, pilot_no=0, num_pilot_subcarriers=1, normalize=True
    )
    channel = phy.channel.OFDMChannel(beamformed, GRID, return_channel=True)
    _, h = channel(tensor(np.ones((2, 1, 1, 2, 32), "c8")), 0.0)
    assert_same(np.abs(array(h)[1, 0, 0, 0, 0, 1]) ** 2, dirichlet(), atol=0.02)
    with pytest.raises(ValueError, match=r"resource_grid=None.*delays of their own"):
        hcb.BeamformedChannel(RAY, SEARCH, pilot_no=0)(1)


def test_several_rays_between_ports_are_the_beamed_response_and_serving_links_set_the_scale():
    a, tau = hcb.SalehValenzuela(8, 2, 3, max_delay=1e-9, num_users=2, **SQUINT)(2, 2)
    search = hcb.ExhaustiveSearch(book(8, practical=None), book(2, practical=None))
    channel = hcb.BeamformedChannel(len, search, GRID, pilot_no=0, normalize="serving")
    *ports, beams = channel.beamform(a, tau)
    h = on_grid(a, tau)[:, :, :, 0]
    h = h / np.sqrt(np.mean(np.abs(h) ** 2, axis=(2, 3, 4, 5), keepdims=True))
    v = search.tx_codebook.levels[-1].vectors[array(beams.tx_beam)[:, 0, 0, 0]]
    w = search.rx_codebook.levels[-1].vectors[array(beams.rx_beam)[:, :, 0, 0]]
    expected = np.einsum("bur,burtsf,bt->busf", w.conj(), h, v.conj())
    assert_same(on_grid(*ports)[:, :, 0, 0, 0], expected, atol=0.01)


def test_a_link_loses_the_subcarriers_that_its_beam_misses():
    options = {"resource_grid": GRID, "perfect_csi": True, "normalize": True}
    link = hcb.HybridLink(RAY, SEARCH, **options)
    hybrid, digital = (
        np.mean(np.not_equal(*map(array, x(50, -8.0)))) for x in (link, link.fully_digital())
    )
    assert digital < 0.002 and hybrid > 0.1


@pytest.mark.slow
def test_the_ray_tracers_own_delays_go_through_a_channel_and_a_study():
    rt, scene = ray_tracer(), street(2)
    options = {"num_rows": 1, "pattern": "iso", "polarization": "V"}
    scene.tx_array, scene.rx_array = (rt.PlanarArray(num_cols=n, **options) for n in (4, 1))
    paths = rt.PathSolver()(
        scene, max_depth=1, synthetic_array=False, samples_per_src=2000, max_num_paths_per_src=2000
    )
    grid, search = phy.ofdm.ResourceGrid(1, 8, 1e7), hcb.ExhaustiveSearch(book(4), book(1))
    band = (np.arange(8, dtype="f4") - 4) * 1e7
    channel = hcb.BeamformedChannel(paths, search, grid, pilot_no=0)
    ours = array(phy.channel.cir_to_ofdm_channel(tensor(band), *channel(1)))[0, :, 0, 0, 0, 0]
    beam = search.tx_codebook.levels[-1].vectors[array(channel.beams.tx_beam)[0, 0, 0, 0]]
    theirs = beam.conj() @ paths.cfr(band, out_type="numpy")[:, 0, 0, :, 0]
    assert_same(np.abs(ours) / np.abs(theirs).max(), np.abs(theirs) / np.abs(theirs).max())
    assert hcb.Study(4, 1, channel=paths).samples.count == 2
