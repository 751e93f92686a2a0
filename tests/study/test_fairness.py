"""Faults that would flatter a user's method, and that no comparison of two curves would show."""

import cloudpickle
import methods
import numpy as np
import pytest

import sionna_hcb as hcb

from helpers import error

QUICK = {"tx": 4, "rx": 2, "snr_db": 0, "num_trials": 4, "exhaustive": False}
ANY_BEAMS = {"tx_beam": 0, "rx_beam": 0}


def run(method, out=None, **settings):
    return hcb.run_study(hcb.Study(**QUICK | settings, searches=[method]), out)


def test_the_budget_holds_for_all_rounds_together():
    @hcb.method
    def twice(trial):
        for _ in range(2):
            trial.measure_beams([0, 1], [0, 0])
        return ANY_BEAMS

    assert run(twice, num_pilots=4).rows[0].num_pilots == 4
    with pytest.raises(ValueError, match="2 pilots after 2 pass the budget of 3"):
        run(twice, num_pilots=3)


def test_each_trial_and_each_round_has_fresh_noise_at_the_level_of_the_pilots():
    noise = []

    @hcb.method
    def listening(trial):
        for _ in range(2):
            heard = trial.measure_beams([0], [0])
            noise.append(heard.y.item() - heard.w[0, 0].conj() @ trial.h[0] @ heard.f[0])
        return ANY_BEAMS

    run(listening, num_trials=200, snr_db=30, pilot_snr_db=0)
    assert len(np.unique(np.round(noise, 4))) == len(noise) == 400
    assert np.mean(np.abs(noise) ** 2 > 1) == pytest.approx(1 / np.e, abs=error(1 / np.e, 400))


def test_a_pilot_on_several_chains_has_rounded_phases():
    sent = []

    @hcb.method
    def off_the_lattice(trial):
        f = np.exp(0.3j * np.arange(4))[None, :, None] * [1, 1j]  # [pilots, tx, chains]
        heard = trial.measure(f, np.ones((1, 1, 2)), f_bb=[[1, 0]])
        sent.append(heard.f[0])
        return ANY_BEAMS

    run(off_the_lattice, num_bits=2)
    np.testing.assert_allclose((2 * np.array(sent)) ** 4, -1, atol=1e-5)  # odd multiples of 45°


def test_a_method_does_not_resume_on_other_hardware(tmp_path):
    def mine(trial):
        return {"f_rf": trial.round(np.ones((4, 1))), "w_rf": trial.round(np.ones((2, 1)))}

    run(hcb.method(mine, version="1"), tmp_path)
    assert run(hcb.method(mine, version="1", hardware="any"), tmp_path).rows[0].any_hardware


@pytest.mark.slow
def test_own_digital_stages_suffer_the_splitters_noise():
    @hcb.method
    def one_of_two_chains(trial):
        w_rf = trial.round(np.array([[1, 1], [1, -1]]))
        f_rf = trial.round(np.ones((4, 1)))
        return {"f_rf": f_rf, "f_bb": [[0.5]], "w_rf": w_rf, "w_bb": [[1], [0]]}

    # With all noise behind a splitter for two chains, each has twice as much.
    clean, split = (run(one_of_two_chains, chain_noise=share).rows[0] for share in (0, 1))
    assert clean.gain_db - split.gain_db == pytest.approx(10 * np.log10(2), abs=0.01)


def test_the_ports_of_own_stages_are_sounded_and_charged():
    @hcb.method
    def two_ports(trial):
        trial.measure_beams([0], [0])
        f_rf = trial.round(np.array([[1, 1], [1, -1], [1, 1], [1, -1]]))
        return {"f_rf": f_rf, "w_rf": trial.round(np.ones((2, 1)))}

    row = run(two_ports, coherence=100).rows[0]
    assert row.num_sounding_pilots == 8
    assert row.net_rate == pytest.approx(row.spectral_efficiency * (1 - 9 / 100))


@pytest.mark.parametrize(
    "declared", [{"version": "2"}, {"batched": False}, {"hardware": "any"}], ids=str
)
def test_a_method_that_is_declared_anew_is_pickled_as_declared(declared):
    again = hcb.method(methods.tree.function, **{"batched": True} | declared)
    restored = cloudpickle.loads(cloudpickle.dumps(again))
    for name, value in declared.items():
        assert getattr(restored, name) == value != getattr(methods.tree, name)
