import numpy as np
import pytest
from scipy import stats
from sionna import phy
from sionna.phy.channel.tr38901 import CDL, AntennaArray

import sionna_hcb as hcb

from frameworks import (
    MODES,
    array,
    compiled,
    tensor,
    traces,
)
from helpers import CARRIER, TORCH, book, error, normal, panel, path, response

GRID = phy.ofdm.ResourceGrid(2, 12, 1e6)
BAND = phy.channel.subcarrier_frequencies(12, 1e6)


def fixed(a, tau=None):
    """A channel model that always draws the same response."""
    a = np.asarray(a, "c8")
    tau = np.zeros([a.shape[axis] for axis in (0, 1, 3, 5)]) if tau is None else tau
    drawn = tensor(a), tensor(np.asarray(tau, "f4"))
    return lambda *_: drawn


def wrap(model, tx, rx, grid=None, num_beams=1, **options):
    search = hcb.HierarchicalSearch(book(tx), book(rx), num_beams=num_beams)
    return hcb.BeamformedChannel(model, search, grid, **{"pilot_no": 0} | options)


@pytest.mark.parametrize("direction", ["downlink", "uplink"])
@pytest.mark.parametrize("spacing", [0.5, 0.4])
def test_a_turned_panel_points_at_the_line_of_sight_of_cdl_d(direction, spacing):
    yaw, tilt, turn = 0.5, -0.6, -0.3
    bs, ut = panel(8, 16, element_horizontal_spacing=spacing), panel(1, 8)
    angles = {
        "bs_orientation": tensor([yaw, tilt, 0]),
        "ut_orientation": tensor([np.pi + turn, 0, 0]),
    }
    cdl = CDL("D", 30e-9, CARRIER, ut, bs, direction, **angles)
    order = 1 if direction == "downlink" else -1
    books = [hcb.design_codebook(antennas) for antennas in (bs, ut)]
    channel = hcb.BeamformedChannel(cdl, hcb.HierarchicalSearch(*books[::order]), GRID, pilot_no=0)
    channel(4)
    bs_beam, ut_beam = (np.ravel(beam) for beam in channel.beams[::order])

    # 38.901 has the path leave at zenith 98.5° and azimuth 0, and arrive from the opposite side.
    sin, cos = np.sin(np.radians(98.5)), np.cos(np.radians(98.5))
    left, up = -sin * np.sin(yaw), sin * np.cos(yaw) * np.sin(tilt) + cos * np.cos(tilt)
    last = books[0].levels[-1]
    azimuth, zenith = last.azimuth[bs_beam], last.zenith[bs_beam]
    reach = 0.6  # of a cell: near an edge, the scattered rays can tip the choice
    np.testing.assert_allclose(np.cos(zenith), up, atol=reach / 4)
    np.testing.assert_allclose(
        np.sin(zenith) * np.sin(azimuth), left, atol=reach / 8 / (2 * spacing)
    )
    np.testing.assert_allclose(
        books[1].levels[-1].omega[ut_beam], -sin * np.sin(turn), atol=reach / 4
    )


def test_sub_arrays_are_consecutive_antennas_of_sionnas_arrays():
    for antennas, count in (
        (panel(2, 3, dual=True, num_rows=2, num_cols=2), 8),
        (AntennaArray(2, 3, "dual", "VH", "omni", CARRIER), 2),
    ):
        geometry = hcb.design_codebook(antennas).geometry
        assert (geometry.num_subarrays, geometry.num_ant) == (count, int(antennas.num_ant))
        positions = antennas.ant_pos.numpy().reshape(count, geometry.cols, geometry.rows, 3)
        col, row = np.indices((geometry.cols, geometry.rows))
        steps = np.stack([0 * col, col, -row], -1) * 0.5 * phy.SPEED_OF_LIGHT / CARRIER
        np.testing.assert_allclose(positions - positions[:, :1, :1], [steps] * count, atol=1e-7)


def weights(codebook, beams):
    """The ports by another route: QR of the conjugate codewords, on each sub-array."""
    q, r = np.linalg.qr(codebook.levels[-1].vectors[np.ravel(beams)].conj().T)
    return np.kron(np.eye(codebook.geometry.num_subarrays), q * np.sign(np.diag(r).real))


@pytest.mark.parametrize("normalize", [False, True])
def test_ports_first_equals_beamforming_the_full_frequency_response(normalize):
    a, tau = CDL(
        "C", 100e-9, CARRIER, panel(1, 3, True), panel(2, 3, True), "downlink", min_speed=30
    )(3, 2, 1e3)
    channel = wrap(fixed(5 * a, tau), "2x3x2", "1x3x2", GRID, 2, normalize=normalize)
    ports = phy.channel.GenerateOFDMChannel(channel, GRID)(3)
    full = phy.channel.cir_to_ofdm_channel(BAND, 5 * a, tau, normalize)
    for b, (tx, rx) in enumerate(zip(*channel.beams, strict=True)):
        f, w = weights(book("2x3x2"), tx), weights(book("1x3x2"), rx)
        np.testing.assert_allclose(
            ports[b, 0, :, 0], np.einsum("mi,mnsf,nj->ijsf", w, full[b, 0, :, 0], f), atol=1e-3
        )
    assert np.array_equal(
        channel.beams, channel.search(full.numpy()[..., :1, [0, 2, 3, 5, 6, 8, 9, 11]], 0)
    )


def test_interference_goes_through_the_beams_that_each_device_really_uses():
    a, served = normal(1, 4, 2, 2, 8, 1, 1), [[0, 1], [1, 0], [1, 0], [0, 1]]
    channel = wrap(fixed(a), 8, 2, rx_tx_association=served)
    ports, (tx, rx) = channel(1)[0], (beams.numpy()[0] for beams in channel.beams)
    assert ports.shape == (1, 4, 1, 2, 2, 1, 1)
    for station, users in enumerate(([1, 2], [0, 3])):
        assert tx[users[0], station] != tx[users[1], station]
        f = weights(book(8), tx[users, station])
        for user, row in enumerate(served):
            w = weights(book(2), rx[user, row.index(1)])
            expected = w.T @ a[0, user, :, station, :, 0, 0] @ f
            np.testing.assert_allclose(ports[0, user, :, station, :, 0, 0], expected, atol=1e-5)


def test_two_users_in_one_beam_give_no_nan():
    a = path(8, [0.1, 0.12], 1, [0, 0]).reshape(1, 2, 1, 1, 8, 1, 1)
    h = wrap(fixed(a), 8, 1)(1)[0].numpy().reshape(1, 2, 2)
    assert np.abs(h[..., 0]).min() > 2 and not h[..., 1].any()
    assert np.linalg.norm(hcb.rzf_weights(h, 0)) == pytest.approx(1)


def test_array_gain_shifts_the_ber_curve_by_the_number_of_antenna_pairs():
    count, snr = 2000, 3.0
    a = np.tile(
        path(16, 3 / 16, 4, -1 / 4).reshape(1, 1, 4, 1, 16, 1, 1), (count, 1, 1, 1, 1, 1, 2)
    )
    channel = phy.channel.OFDMChannel(
        wrap(fixed(7 * a), 16, 4, GRID, normalize=True), GRID, return_channel=True
    )
    y, h = channel(np.full((count, 1, 1, 2, 12), (1 + 1j) / 2**0.5, "c8"), 64 / snr)
    expected = stats.norm.sf(np.sqrt(snr))
    assert np.mean((y / h[:, :, :, 0, 0]).numpy().real < 0) == pytest.approx(
        expected, abs=error(expected, 24 * count)
    )


def test_beams_hold_for_the_slot_and_the_time_channel_takes_them():
    a = path(16, np.linspace(1, 3, 8) / 16, 1, 0).T.reshape(
        1, 1, 1, 1, 16, 1, 8
    )  # on to the next beam
    channel = phy.channel.TimeChannel(wrap(fixed(a), 16, 1), 1e6, 8, l_min=0, l_max=0)
    gain = np.abs(np.ravel(channel(np.ones((1, 1, 1, 8), "c8")))) ** 2
    assert gain[0] == pytest.approx(16, rel=1e-4) and (np.diff(gain) < 0).all() and gain[-1] < 1e-6


@pytest.mark.parametrize("mode", MODES)
def test_in_a_graph_the_beams_are_at_hand_and_the_noise_changes_without_retracing(mode):
    a = np.tile(path(8, 3 / 8, 4, 1 / 4).reshape(1, 1, 4, 1, 8, 1, 1), (50, 1, 1, 1, 1, 1, 1))
    channel = wrap(fixed(a), 8, 4, GRID, 2)

    def draw():
        return channel(50, 1, 1.0)[0], channel.beams.tx_beam[..., 0]

    draw = compiled(draw, mode)
    ports, beams = draw()
    assert np.isfinite(ports).all() and (beams.numpy() == 5).all()  # one path for two beams
    channel.pilot_no = 1e3
    assert np.mean(array(draw()[1]) == 5) < 0.6 and traces(draw) == 1
    if not TORCH:
        with pytest.raises(RuntimeError, match="inside the same"):
            _ = channel.beams


@pytest.mark.parametrize(
    ("shape", "options", "message"),
    [
        ((1, 1, 8, 1, 4, 1, 1), {}, "swap the codebooks"),
        ((1, 2, 4, 2, 8, 1, 1), {}, "who serves whom"),
        ((1, 5, 4, 1, 8, 1, 1), {}, "at most 4 beams"),
        ((1, 2, 4, 2, 8, 1, 1), {"rx_tx_association": [[1, 2], [0, 1]]}, "zeros and ones"),
        ((1, 1, 4, 1, 8, 1, 1), {"pilot_no": -3}, "pilot_no=-3"),
    ],
)
def test_bad_input(shape, options, message):
    with pytest.raises(ValueError, match=message):
        wrap(fixed(np.ones(shape)), 8, 4, **options)(1)


@pytest.mark.parametrize("grid", [None, GRID])
def test_scaled_by_its_serving_link_a_receiver_keeps_its_interference(grid):
    levels = np.array([[1e-5, 3e-7], [2e-9, 1e-8]])[:, None, :, None, None, None]
    a, cells = levels * normal(6, 2, 4, 2, 8, 1, 1), {"rx_tx_association": np.eye(2)}
    own = np.sqrt(np.mean(np.abs(a[:, [0, 1], :, [0, 1]]) ** 2, axis=(2, 3, 4, 5))).T
    expected = wrap(fixed(a / own.reshape(6, 2, 1, 1, 1, 1, 1)), 8, 4, grid, **cells)(6)[0]
    found = wrap(fixed(a), 8, 4, grid, normalize="serving", **cells)(6)[0]
    np.testing.assert_allclose(found, expected, atol=1e-4)
    with pytest.warns(UserWarning, match='give normalize="serving"'):
        wrap(fixed(a), 8, 4, grid, normalize=True, **cells)


def test_a_grid_with_more_streams_than_ports_gets_a_warning():
    grid = phy.ofdm.ResourceGrid(1, 4, 1e5, num_streams_per_tx=2)

    def draw(num_ports):
        search = hcb.HierarchicalSearch(book(8), book(4), num_ports=num_ports)
        return hcb.BeamformedChannel(hcb.SalehValenzuela(8, 4), search, grid, pilot_no=0.1)(2)

    with pytest.warns(UserWarning, match="give the search num_ports=2"):
        draw(1)
    a, _ = draw(2)
    assert a.shape[4] == 2


def test_a_first_argument_with_two_readings_gets_a_warning():
    umi = phy.channel.tr38901.UMi(CARRIER, "low", panel(1, 2), panel(2, 2), "downlink")
    umi.set_topology(*phy.channel.gen_single_sector_topology(3, 1, "umi"))
    search = hcb.HierarchicalSearch(book((2, 2)), book(2))
    channel = hcb.BeamformedChannel(umi, search, pilot_no=0.1)
    with pytest.warns(UserWarning, match="3, is read as the batch size"):
        channel(3, sampling_frequency=1e6)
    a, _ = channel(num_time_steps=3, sampling_frequency=1e6)
    assert a.shape[-1] == 3


def test_a_measured_array_may_receive_from_a_row_of_as_many_antennas():
    azimuth = np.linspace(-1, 1, 41)
    measured = book(hcb.Array.from_response(response(4, np.sin(azimuth)), azimuth))
    search = hcb.ExhaustiveSearch(book(4), measured)
    a, _ = hcb.BeamformedChannel(hcb.SalehValenzuela(4, 4), search, pilot_no=0.1)(2)
    assert tuple(a.shape[:5]) == (2, 1, 1, 1, 1)
