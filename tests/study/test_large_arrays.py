"""Distances, bands and delays in a study, and the warnings where a channel leaves them out."""

import numpy as np
import pytest
from sionna import phy
from sionna.phy.channel.tr38901 import CDL, UMi

import sionna_hcb as hcb
from sionna_hcb.cli import main

from helpers import CARRIER, book, db, panel, response, street, trace

QUICK = {"snr_db": [np.inf], "exhaustive": False, "mode": "graph"}
AT_45 = {"azimuth": np.radians([45, 45])}


def lost_db(results, curve, reference="fully digital"):
    return (results.column(reference, "gain_db") - results.column(curve, "gain_db"))[0]


@pytest.mark.slow
def test_only_a_codebook_that_focuses_keeps_a_near_users_gain():
    sector = {"azimuth": np.radians([-30, 30]), "oversampling": 2, "practical": None}
    settings = {"distance": 0.5, "sweep": {"focus": [True, False]}, "num_trials": 50}
    results = hcb.run_study(hcb.Study(64, 1, **sector, **settings, **QUICK))
    assert lost_db(results, "hierarchical, focus=True") < 1
    assert lost_db(results, "best pair, focus=False") > 4


@pytest.mark.slow
def test_squint_costs_the_closed_form_and_delays_win_it_back():
    settings = {"carrier_frequency": 140e9, "bandwidth": 20e9, "num_trials": 4, "num_rf_chains": 1}
    beam = hcb.Codebook.from_vectors(response(64, [0.5**0.5]), 64)
    ray = {"aod": [[np.pi / 4]], "aoa": [[0]], "zod": [[np.pi / 2]], "zoa": [[np.pi / 2]]}
    rays = hcb.RayChannel(64, 1, [[1]], [[0]], **ray, carrier_frequency=140e9, squint=True)
    offsets = (np.arange(16) - 7.5) / 16 * 20 / 140
    expected = -db(np.mean(np.abs(response(64, 0.5**0.5 * offsets).mean(1)) ** 2))

    results = hcb.run_study(hcb.Study(beam, 1, channel=rays, bandwidth=20e9, **QUICK))
    assert lost_db(results, "best pair") == pytest.approx(expected, abs=0.02)
    sweep = {"num_delays": [1, 16]}
    results = hcb.run_study(hcb.Study(64, 1, **AT_45, **settings, sweep=sweep, **QUICK))
    assert lost_db(results, "known channel, delays=1") == pytest.approx(expected, abs=0.7)
    assert lost_db(results, "known channel, delays=16") < 0.2


@pytest.mark.slow
def test_a_model_of_ones_own_may_squint():
    model = hcb.SalehValenzuela(
        32, 1, tx_azimuth=AT_45["azimuth"], carrier_frequency=1e11, squint=True
    )
    sweep = {"bandwidth": [0, 3e10]}
    results = hcb.run_study(hcb.Study(32, 1, channel=model, sweep=sweep, num_trials=4, **QUICK))
    flat, wide = (results.column(f"best pair, bandwidth={b}", "gain_db") for b in ("0", "3e10"))
    assert flat > wide + 3


@pytest.mark.slow
def test_the_command_sweeps_distances_and_designs_for_one(tmp_path, capsys):
    folder = str(tmp_path / "near")
    assert not main(
        ["design", "--array", "20", "--distance", "0.2:2", "--carrier", "6e10", "--out", folder]
    )
    near = hcb.load_codebook(f"{folder}/codebook.npz")
    assert near.depth == (0.2, 2, 6e10) and hcb.Study(near, 1).carrier == 6e10
    flags = "--tx 8 --rx 1 --distance 1,2:5 --snr 0 --trials 8 --no-exhaustive --mode graph"
    assert not main(["study", *flags.split(), "--out", str(tmp_path)])
    assert "hierarchical, distance=2:5" in hcb.load_results(tmp_path).curves


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"distance": 0.1}, "m across"),
        ({"distance": (30, 3)}, "nearest, farthest"),
        ({"bandwidth": 1e11}, "no more than the carrier"),
        ({"channel": "umi", "carrier_frequency": 2e11}, "38.901 ends"),
        ({"bandwidth": 1e9, "num_delays": 4, "num_users": 2}, "one user"),
    ],
)
def test_bad_distances_and_bands_are_refused(settings, message):
    with pytest.raises(ValueError, match=message):
        hcb.Study(64, 1, **settings)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"channel": "umi"}, "near field at 10 m"),
        ({"channel": "cdl-c", "bandwidth": 2e9}, "beam squint"),
        ({"bandwidth": 1e10}, "fall between"),
        ({"num_delays": 4}, "no effect of num_delays"),
    ],
)
def test_a_study_warns_of_what_it_leaves_out(settings, message):
    with pytest.warns(UserWarning, match=message):
        hcb.Study(256, 1, **settings)


def test_a_link_and_a_channel_warn_once_of_what_their_model_hides():
    search = hcb.HierarchicalSearch(book(256, "deact", None), book(1))
    arrays, grid = (panel(1, 1), panel(1, 256)), phy.ofdm.ResourceGrid(1, 16, 2e9 / 16)
    cdl = CDL("A", 1e-8, CARRIER, *arrays, "downlink")
    # 8.25 dB is published for a band of a fourteenth of the carrier.
    with pytest.warns(UserWarning, match=r"loss of 8\.[23] dB of beam squint"):
        hcb.HybridLink(cdl, search, resource_grid=grid, perfect_csi=True)
    in_time = hcb.BeamformedChannel(cdl, search, pilot_no=0)
    in_time(1, 1, 1e8)
    with pytest.warns(UserWarning, match="beam squint"):
        in_time(1, 1, 2e9)
    in_time(1, 1, 4e9)

    umi = UMi(CARRIER, "low", *arrays, "downlink")
    drop = {"min_bs_ut_dist": 10.0, "isd": 40.0}
    umi.set_topology(*phy.channel.gen_single_sector_topology(1, 1, "umi", **drop))
    with pytest.warns(UserWarning, match="near field"):
        hcb.BeamformedChannel(umi, search, pilot_no=0)(1, 1, 1.0)


@pytest.mark.slow
def test_paths_of_a_synthetic_array_warn_of_a_near_user():
    with pytest.warns(UserWarning, match="near field"):
        hcb.Study(128, 1, channel=trace(street(2), (1, 128), (1, 1)))
