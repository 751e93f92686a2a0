"""Each feature with each other one: the pair works, or is refused with its cause."""

import contextlib
import itertools
import re

import methods
import numpy as np
import pytest

import sionna_hcb as hcb

from frameworks import step_by_step
from helpers import ROOT, TORCH, book

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:no effect of")]

BASE = {"tx": 20, "rx": 4, "num_paths": 2, "snr_db": 20, "num_trials": 8, "exhaustive": False}
BASE |= {"coherence": 1000, "keep_trials": True}
FEATURES = {
    "users": {"num_users": 2},
    "estimate": {"estimate": True, "num_trials": 128},  # the NMSE of eight scatters by 3 dB
    "ports": {"num_ports": 2},
    "sub-connected": {"sub_connected": True, "num_rf_chains": 2},
    "dual": {"tx": "2x4x2", "rx": "1x2x2", "channel": "cdl-c", "num_paths": 1},
    "impaired": {"phase_noise": 0.02, "chain_noise": 0.5, "feedback_error": 0.01},
    "near field": {"distance": (0.15, 1)},
    "delays": {"bandwidth": 4e9, "num_delays": 2},
    "coded": {"coderate": 0.5},
    "noncoherent": {"searches": ["noncoherent:30"]},
    "own method": {"searches": [methods.estimator.options(count=60)]},
    "uplink of users": {"num_users": 2, "uplink": True},
    "max-rate": {"num_users": 2, "precoder": "max-rate"},
    "max-min": {"num_users": 2, "precoder": "max-min"},
    "switched chains": {"chain_noise": 1, "num_ports": 2},
}
# TensorFlow takes seconds to trace a pair, so it runs the others step by step.
TRACED = [
    ("users", "estimate"),
    ("ports", "dual"),
    ("near field", "delays"),
    ("users", "near field"),
]
TRACED += [("coded", "uplink of users"), ("sub-connected", "max-rate")]
REFUSED = {
    ("users", "streams"): "each user gets one",
    ("users", "delays"): "serve one user",
    ("uplink of users", "delays"): "serve one user",
    ("uplink of users", "streams"): "each user gets one",
    ("uplink of users", "own method"): "downlink alone",
    ("ports", "sub-connected"): "form at most 1 beams",
    ("sub-connected", "near field"): "cannot focus",
    ("sub-connected", "delays"): "fully connected",
    ("near field", "noncoherent"): "assumes plane waves",
}
# A feature that includes another need not be crossed with it, nor with what that one refuses.
IMPLIED = [("users", "uplink of users"), ("users", "max-rate"), ("delays", "max-rate")]
IMPLIED += [("users", "max-min"), ("delays", "max-min"), ("max-rate", "max-min")]
IMPLIED += [("ports", "switched chains"), ("sub-connected", "switched chains")]
WORKING = [
    pair
    for pair in itertools.combinations(FEATURES, 2)
    if pair not in (*REFUSED, *IMPLIED) and pair[::-1] not in REFUSED
]


def settings_of(pair):
    features = FEATURES | {"streams": {"num_streams": 2}}
    settings = dict(BASE)
    for name in pair:
        settings |= features[name]
    if settings.get("uplink"):
        settings |= {"tx": settings["rx"], "rx": settings["tx"]}
    return settings


@pytest.mark.parametrize("pair", REFUSED, ids=" and ".join)
def test_a_pair_is_refused_with_its_cause(pair):
    with pytest.raises(ValueError, match=REFUSED[pair]):
        hcb.run_study(hcb.Study(**settings_of(pair)))


def test_the_manual_lists_just_those():
    page = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    table = page.split("## Pairs that are refused")[1].split("\n## ")[0]
    assert re.findall(r"^\| ([a-z][^|]*) \| ([^|]*) \|", table, re.MULTILINE) == list(REFUSED)


@pytest.mark.filterwarnings("ignore:Even though the `tf.config")
@pytest.mark.parametrize("pair", WORKING, ids=" and ".join)
def test_a_pair_comes_near_fully_digital_and_never_passes_it(pair):
    settings = settings_of(pair)
    with contextlib.nullcontext() if pair in TRACED else step_by_step():
        results = hcb.run_study(hcb.Study(**settings))
    *hybrid, digital = rows = [
        row for row in results.rows if row.search != "fully digital max-rate"
    ]
    for row in hybrid:
        assert 0.7 < row.spectral_efficiency / digital.spectral_efficiency < 1.001
        assert digital.gain_db - 8 < row.gain_db < digital.gain_db + 0.3
        if row.nmse_db is not None and "feedback_error" not in settings:  # which moves a whole path
            assert row.nmse_db < -3
    for row in rows:
        check_consistent(row, settings.get("num_users", 1))
        kept = results.trials(row.curve, "spectral_efficiency")
        assert kept.mean() == pytest.approx(row.spectral_efficiency)


def check_consistent(row, users):
    """The rate, the gain, the bits and the overhead must describe one and the same link."""
    snr = 10 ** ((row.gain_db + row.snr_db) / 10) / users
    assert row.spectral_efficiency <= users * np.log2(1 + snr) + 1e-3  # Jensen's inequality
    assert row.spectral_efficiency_low < row.spectral_efficiency < row.spectral_efficiency_high
    assert row.ber < (0.1 if users > 1 else 0.02)
    overhead = (row.num_pilots or 0) + (row.num_sounding_pilots or 0)
    assert (overhead > 0) == (row.search not in ("best pair", "known channel", "fully digital"))
    assert row.net_rate == pytest.approx(row.spectral_efficiency * (1 - overhead / 1000))


def test_a_tracker_follows_a_near_user_through_impaired_pilots():
    tx, rx = book(32, distance=(0.2, 2), carrier_frequency=28e9), book(1)
    real = hcb.Impairments(phase_noise=1, frequency_offset=1, chain_noise=1)
    tracker = hcb.BeamTracker(tx, rx, impairments=real)
    way = zip(np.linspace(0, 0.2, 12), 1 / np.linspace(4, 1, 12), strict=True)
    steps = [tx.geometry.response(a, distance=r, carrier_frequency=28e9) for a, r in way]
    beams = tracker.search(steps[0].reshape(1, 1, -1), 0.01)
    for h in steps:
        beams = tracker(h.reshape(1, 1, -1), 0.01, beams)
        beam = tx.levels[-1].vectors[int(beams.tx_beam[0, 0])]
        assert not int(beams.lost[0, 0]) and abs(h.ravel() @ beam.conj()) ** 2 > 0.7 * 32


@pytest.mark.optimised  # as the workers are
def test_a_near_field_codebook_in_a_sweep_gives_the_same_on_a_worker():
    near = book(20, distance=(0.15, 1), carrier_frequency=28e9)
    study = hcb.Study(**BASE | {"tx": near}, sweep={"distance": [0.2, 1]})
    assert hcb.run_study(study, cluster=1) == hcb.run_study(study)


ON_WORKERS = {
    "downlink": ("own method", "max-rate", "impaired", "coded"),
    "uplink": ("uplink of users", "max-min", "dual"),
    "one user": ("switched chains", "own method", "delays"),
}


@pytest.mark.optimised
@pytest.mark.parametrize("features", ON_WORKERS.values(), ids=list(ON_WORKERS))
def test_what_is_new_gives_the_same_trials_on_a_worker(features):
    if not TORCH and features != ON_WORKERS["uplink"]:
        pytest.skip("TensorFlow takes a minute to trace this twice, and other tests send methods")
    study = hcb.Study(**settings_of(features))
    here, there = hcb.run_study(study), hcb.run_study(study, cluster=1)
    assert here.rows == there.rows
    for curve in here.curves:
        np.testing.assert_array_equal(here.trials(curve, "gain_db"), there.trials(curve, "gain_db"))
