"""Every channel model of Sionna, through `HybridLink` and `BeamformedChannel`."""

import warnings

import numpy as np
import pytest
from sionna import phy
from sionna.phy.channel import tr38901

import sionna_hcb as hcb

from frameworks import fast, sim_ber, tensor
from helpers import CARRIER, TORCH, book, normal, panel

GRID = phy.ofdm.ResourceGrid(2, 12, 120e3)
SYSTEM_LEVEL = {"umi": tr38901.UMi, "uma": tr38901.UMa, "rma": tr38901.RMa}
BATCH = 8


def drop(name, users=1):
    return lambda size: phy.channel.gen_single_sector_topology(size, users, name)


def make(name, direction="downlink", bs=(2, 2), ut=(1, 2)):
    """A model, its search, and the options that it needs."""
    bs, ut = panel(*bs), panel(*ut)
    arrays = (bs, ut) if direction == "downlink" else (ut, bs)
    tx, rx = (int(each.num_ant) for each in arrays)
    search = hcb.HierarchicalSearch(*map(hcb.design_codebook, arrays))
    if name in SYSTEM_LEVEL:
        walls = [] if name == "rma" else ["low"]
        model = SYSTEM_LEVEL[name](CARRIER, *walls, ut, bs, direction)
        return model, search, {"topology": drop(name)}

    def samples():
        yield from (
            (a, np.zeros((1, 1, 1), "f4")) for a in normal(64, 1, rx, 1, tx, 1, 2).astype("c8")
        )

    models = {
        "rayleigh": lambda: phy.channel.RayleighBlockFading(1, rx, 1, tx),
        "dataset": lambda: phy.channel.CIRDataset(samples, BATCH, 1, rx, 1, tx, 1, 2),
        "tdl": lambda: tr38901.TDL("A", 1e-7, CARRIER, num_rx_ant=rx, num_tx_ant=tx),
        "cdl": lambda: tr38901.CDL("B", 1e-7, CARRIER, ut, bs, direction),
    }
    return models[name](), search, {}


def check_link_and_channel(name, direction, mode):
    model, search, options = make(name, direction)
    link = hcb.HybridLink(model, search, normalize=True, num_symbols=16, **options)
    beamformed = hcb.BeamformedChannel(model, search, GRID, pilot_no=0, normalize=True, **options)
    ports = phy.channel.GenerateOFDMChannel(beamformed, GRID)

    def both(batch_size, ebno_db):
        return *link(batch_size, ebno_db), ports(batch_size)

    run = both if mode == "eager" else fast(both, mode)
    (bits, clean, h), (sent, noisy, again) = (
        map(np.asarray, run(BATCH if TORCH else tensor(BATCH), tensor(ebno_db)))
        for ebno_db in (20.0, -40.0)
    )
    assert bits.shape == (BATCH, 1, 32) and np.array_equal(bits, clean)
    assert np.mean(sent != noisy) > 0.3
    gain = np.mean(np.abs(h) ** 2, axis=(1, 2, 3, 4, 5, 6))  # of 8 pairs of antennas
    assert h.shape == (BATCH, 1, 1, 1, 1, 2, 12) and gain.mean() > 1 and gain.max() < 8.01
    assert not np.allclose(h, again)


@pytest.mark.parametrize("direction", ["downlink", "uplink"])
@pytest.mark.parametrize("name", ["rayleigh", "dataset", "tdl", "cdl", *SYSTEM_LEVEL])
def test_eagerly(name, direction):
    check_link_and_channel(name, direction, "eager")


@pytest.mark.parametrize(
    ("name", "direction", "mode"),
    [
        ("rayleigh", "uplink", "xla"),
        ("dataset", "downlink", "graph"),  # XLA has no data sets
        ("tdl", "downlink", "graph"),
        ("cdl", "uplink", "graph"),
        ("umi", "downlink", "xla"),
        ("uma", "uplink", "graph"),
        ("rma", "downlink", "graph"),
    ],
)
@pytest.mark.skipif(TORCH, reason="Sionna 2's models run eagerly; test_link.py compiles a link")
@pytest.mark.slow
def test_compiled(name, direction, mode):
    check_link_and_channel(name, direction, mode)


@pytest.mark.slow
def test_sim_ber_in_a_graph_keeps_the_users_last_set_and_says_so():
    umi, search, _ = make("umi")
    with pytest.warns(UserWarning, match="without topology="):
        link = hcb.HybridLink(umi, search, normalize=True)
    with pytest.raises(ValueError, match="call the model's set_topology"):
        link(3, 0.0)
    umi.set_topology(*drop("umi")(3))
    with pytest.warns(UserWarning, match="batch_size=500 has no effect: the model draws 3"):
        assert link(500, 0.0)[0].shape[0] == 3
    ber = sim_ber(link, [-30.0, 30.0], 3, 2, "graph")
    assert ber[0] > 0.3 and ber[1] == 0


def test_a_topology_drops_new_users_for_each_call_and_batch_size():
    umi, search, _ = make("umi")
    channel = hcb.BeamformedChannel(umi, search, pilot_no=0, topology=drop("umi", users=2))
    places = []
    for size in (2, 2, 5):
        assert channel(size)[0].shape[:5] == (size, 2, 1, 1, 2)
        places.append(umi._scenario.ut_loc.numpy().copy())
    assert not np.allclose(*places[:2])


def test_two_arguments_mean_what_they_mean_to_umi():
    umi, search, _ = make("umi")
    umi.set_topology(*drop("umi")(3))
    channel = hcb.BeamformedChannel(umi, search, pilot_no=0)
    draws = [
        channel(14, 1000.0),
        channel(14, sampling_frequency=1000.0),
        channel(3, 14, 1000.0),
        channel(3, 14),
    ]
    with pytest.warns(UserWarning, match="is read as"):
        draws.append(channel(14, 1000))
    assert {(a.shape[0], a.shape[-1]) for a, _ in draws} == {(3, 14)}


def test_without_a_grid_normalize_agrees_with_sionnas_time_channel():
    tdl, one = tr38901.TDL("A", 300e-9, CARRIER), hcb.HierarchicalSearch(book(1), book(1))
    ours = hcb.BeamformedChannel(tdl, one, pilot_no=0, normalize=True)
    taps = []
    for model, normalize in ((ours, False), (tdl, True)):
        phy.config.seed = 4
        draw = phy.channel.GenerateTimeChannel(model, 20e6, 2, -60, 120, normalize)
        taps.append(np.abs(np.asarray(draw(20))))
    np.testing.assert_allclose(*taps, rtol=5e-3, atol=1e-5)
    with pytest.warns(UserWarning, match="for an OFDM channel, give the grid"):
        phy.channel.GenerateOFDMChannel(ours, GRID)(2)


@pytest.mark.parametrize("name", ["cdl", "umi"])
@pytest.mark.parametrize(
    ("tx", "rx", "direction", "message"),
    [
        ((8, 2), 16, "downlink", "tx_codebook is for 8×2 antennas, but .* has 2×8"),
        (16, 16, "downlink", "tx_codebook is for 1×16"),
        ((2, 8), "1x8x2", "uplink", "swap the codebooks|tx_codebook is for 2×8"),
        ((2, 8), 16, "uplink", "swap the codebooks: in an uplink"),
    ],
)
def test_a_codebook_for_another_array_of_as_many_antennas(name, tx, rx, direction, message):
    model, _, options = make(name, direction, (2, 8), (1, 16))
    search = hcb.HierarchicalSearch(book(tx), book(rx))
    with pytest.raises(ValueError, match=message):
        hcb.HybridLink(model, search, **options)
    with pytest.raises(ValueError, match=message):
        hcb.BeamformedChannel(model, search, pilot_no=0)


def test_arrays_that_do_fit_and_spacings_that_only_move_the_angles():
    def wrap(bs, tx):
        cdl = tr38901.CDL("A", 1e-7, CARRIER, panel(1, 1), bs, "downlink")
        return hcb.BeamformedChannel(cdl, hcb.HierarchicalSearch(tx, book(1)), pilot_no=0)

    with warnings.catch_warnings(action="error"):
        wrap(panel(2, 4), book("2x2x2"))  # two halves, each on its own chains
        wrap(panel(2, 4), hcb.Codebook.from_vectors([book(8).levels[-1].vectors]))
    with pytest.raises(ValueError, match="2 sub-arrays of 1×4"):
        wrap(panel(1, 4, dual=True), book(8))
    with pytest.warns(UserWarning, match="angles are wrong"):
        wrap(panel(2, 4, element_vertical_spacing=0.8), book((2, 4)))


def test_each_drop_is_new_and_keeps_what_the_caller_set():
    umi = phy.channel.tr38901.UMi(CARRIER, "low", panel(1, 4), panel(1, 8), "downlink")
    umi.set_topology(*phy.channel.gen_single_sector_topology(3, 1, "umi"), los=False)

    def indoors(size):
        return phy.channel.gen_single_sector_topology(size, 1, "umi", indoor_probability=0.5)

    search = hcb.HierarchicalSearch(book(8), book(4))
    channel, draws = hcb.BeamformedChannel(umi, search, pilot_no=0, topology=indoors), []
    for seed in (1, 2, 3, 2):
        phy.config.seed = seed
        draws.append(np.array(channel(20, 1, 1.0)[0]))
        assert not np.any(np.asarray(umi._scenario.los))
        if seed == 2:  # the same seed after another drop
            channel(7, 1, 1.0)
    assert np.array_equal(draws[1], draws[3])
