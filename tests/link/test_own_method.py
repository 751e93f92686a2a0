"""A user's method in a link and in a beamformed channel."""

import methods
import numpy as np
import pytest
from sionna.phy.channel import OFDMChannel
from sionna.phy.channel.tr38901 import CDL
from sionna.phy.ofdm import ResourceGrid

import sionna_hcb as hcb

from frameworks import array, fast
from helpers import CARRIER, TORCH, book, error, panel

RUNS = {"eager": lambda function: function, "graph": fast}


def ber(link, run, ebno_db, batch_size):
    bits, decided = run(lambda: link(batch_size, ebno_db))()
    return np.mean(array(bits) != array(decided))


@pytest.mark.parametrize("run", RUNS.values(), ids=RUNS)
def test_the_tree_as_a_method_has_the_ber_of_ours(run):
    tx, rx, model = book(8), book(4), hcb.SalehValenzuela(8, 4)
    searches = methods.tree(tx, rx), hcb.HierarchicalSearch(tx, rx)
    theirs, ours = (ber(hcb.HybridLink(model, each), run, -8.0, 3000) for each in searches)
    assert ours > 0.05
    assert abs(theirs - ours) < error(ours, 3000, 3000)


@pytest.mark.parametrize("run", RUNS.values(), ids=RUNS)
def test_a_link_uses_the_digital_stage_that_it_is_given(run):
    @hcb.method
    def starving(trial):
        answer = methods.hybrid.function(trial)
        return answer | {"f_bb": answer["f_bb"] * [2**0.5, 1e-6]}

    model = hcb.SalehValenzuela(8, 4, num_paths=6)
    fed, starved = (
        ber(hcb.HybridLink(model, each(book(8), book(4)), num_streams=2), run, 30.0, 50)
        for each in (methods.hybrid, starving)
    )
    assert fed < 0.001
    assert starved == pytest.approx(0.25, abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("run", RUNS.values(), ids=RUNS)
def test_a_beamformed_channel_has_the_methods_ports(run):
    station, user, grid = panel(1, 8), panel(1, 4), ResourceGrid(2, 12, 120e3)
    cdl = CDL("D", 30e-9, CARRIER, user, station, "downlink")
    seen = []

    @hcb.method
    def mine(trial):
        answer = methods.analog.function(trial)
        seen.append(np.abs(answer["w_rf"].conj().T @ trial.h @ answer["f_rf"]) ** 2 / 32)
        assert (trial.carrier_frequency, len(trial.frequencies)) == (CARRIER, len(trial.h))
        return answer

    beamformed = hcb.BeamformedChannel(cdl, mine(book(station), book(user)), grid, pilot_no=0.1)
    channel = OFDMChannel(beamformed, grid, return_channel=True)
    _, h = run(
        lambda: channel(hcb.backend.ops.constant(np.ones((20, 1, 1, 2, 12), np.complex64)))
    )()
    assert np.mean(np.abs(array(h)) ** 2) == pytest.approx(np.mean(seen[-20:]), rel=0.02)


@pytest.mark.slow
def test_true_time_delays_undo_squint():
    @hcb.method
    def delayed(trial, count=8):
        """The phases of the centre, and delays for the slope of each group's phase."""
        middle = len(trial.h) // 2
        turns = np.angle(
            trial.h[middle + 1, 0]
            / trial.h[middle, 0]
            / trial.h[middle + 1, 0, 0]
            * trial.h[middle, 0, 0]
        )
        step = trial.frequencies[middle + 1] - trial.frequencies[middle]
        delays = turns.reshape(count, -1).mean(axis=1, keepdims=True) / (2 * np.pi * step)
        period = 1 / trial.carrier_frequency
        delays = period * np.round((delays - delays.min()) / period)
        behind = np.exp(-2j * np.pi * trial.frequencies[middle] * np.repeat(delays, 64 // count, 0))
        return {"f_rf": trial.round((trial.h[middle].T * behind).conj()), "f_delays": delays}

    study = hcb.Study(
        64,
        1,
        searches={"eight": delayed, "one": delayed.options(count=1)},
        carrier_frequency=100e9,
        bandwidth=10e9,
        num_delays=8,
        snr_db=0,
        num_trials=30,
        exhaustive=False,
    )
    eight, one, *_, digital = hcb.run_study(study).rows
    assert one.gain_db + 1.5 < eight.gain_db < digital.gain_db < eight.gain_db + 0.3


def test_complex_delays_are_refused():
    @hcb.method
    def phasors(trial):
        return {"f_rf": np.ones((8, 1)), "f_delays": np.full((2, 1), 1e-11j)}

    band = {"carrier_frequency": 100e9, "bandwidth": 10e9, "num_delays": 2}
    study = hcb.Study(8, 1, searches=[phasors], snr_db=0, num_trials=2, exhaustive=False, **band)
    with pytest.raises(ValueError, match="f_delays is complex; give delays in seconds"):
        hcb.run_study(study)


@pytest.mark.skipif(TORCH, reason="only TensorFlow has graphs to leave")
def test_a_methods_answer_cannot_be_read_outside_its_graph():
    @hcb.method
    def analog(trial):
        return {"f_rf": np.ones((8, 1)), "w_rf": np.ones((4, 1))}

    channel = hcb.BeamformedChannel(hcb.SalehValenzuela(8, 4), analog(book(8), book(4)), pilot_no=1)
    channel(2, 1, 1e6)
    assert channel.beams is not None
    fast(lambda: channel(2, 1, 1e6))()
    with pytest.raises(RuntimeError, match="inside the same"):
        _ = channel.beams
