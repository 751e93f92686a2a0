"""A study judges a user's method as it does ours, and holds it to the hardware."""

import warnings

import methods
import numpy as np
import pytest

import sionna_hcb as hcb

from helpers import error, panel

QUICK = {"tx": 8, "rx": 4, "snr_db": 0, "num_trials": 30, "exhaustive": False}
CLUSTERED = QUICK | {"channel": "sv", "num_paths": 4, "num_streams": 2, "num_rf_chains": 2}
DUAL = {"channel": "cdl-d", "tx": panel(1, 8, dual=True), "rx": panel(1, 4, dual=True)}
IMPAIRED = {"feedback_error": 0.05, "phase_noise": 0.05, "chain_noise": 0.3}


def run(searches, **settings):
    return hcb.run_study(hcb.Study(**QUICK | settings, searches=searches))


def rows(searches, **settings):
    return {row.curve: row for row in run(searches, **settings).rows}


@pytest.mark.parametrize(
    "settings",
    [{"snr_db": -5}, pytest.param(DUAL | IMPAIRED | {"snr_db": -10}, marks=pytest.mark.slow)],
    ids=["one path", "dual and impaired"],
)
def test_the_papers_tree_as_a_method_has_the_statistics_of_ours(settings):
    both = {"theirs": methods.tree, "ours": "hierarchical"}
    results = run(both, **settings, num_trials=3000, keep_trials=True, coherence=100, mode="graph")
    theirs, ours, *_ = results.rows
    assert 0.2 < ours.success < 0.9
    assert abs(theirs.success - ours.success) < error(ours.success, 3000, 3000)
    assert (theirs.num_pilots, theirs.num_feedback_rounds) == (ours.num_pilots, 3)
    for name in ("gain_db", "spectral_efficiency", "net_rate", "ber"):
        gap = results.difference("theirs", "ours", name)
        assert abs(gap.mean) < gap.high - gap.low  # four standard errors


@pytest.mark.slow
@pytest.mark.parametrize("settings", [{"num_paths": 3}, DUAL | IMPAIRED], ids=["sv", "dual"])
def test_our_estimator_as_a_method_has_the_statistics_of_ours(settings):
    @hcb.method(batched=True)
    def same_beams(trial):
        layer = hcb.SparseEstimator(trial.tx, trial.rx)
        heard = trial.measure(np.asarray(layer._sent), np.asarray(layer._heard_on).conj())
        return {
            "h": hcb.estimate_channel(heard, trial.tx, trial.rx, impairments=trial.impairments).h
        }

    both = {"theirs": same_beams, "ours": "compressive:20"}
    results = run(both, **settings, num_trials=300, keep_trials=True, coherence=100, mode="graph")
    for name in ("nmse_db", "spectral_efficiency", "net_rate"):
        gap = results.difference("theirs", "ours", name)
        assert abs(gap.mean) < gap.high - gap.low


def test_given_stages_have_the_rate_of_a_closed_form():
    seen = []

    @hcb.method
    def uneven(trial):
        answer = methods.hybrid.function(trial)
        answer["f_bb"] = answer["f_bb"] * np.sqrt([1.8, 0.2])
        f, w = answer["f_rf"] @ answer["f_bb"][0], answer["w_rf"] @ answer["w_bb"][0]
        g = w.conj().T @ trial.h[0] @ f
        noise = trial.no * w.conj().T @ w
        seen.append(np.linalg.slogdet(np.eye(2) + np.linalg.solve(noise, g @ g.conj().T))[1])
        return answer

    found = rows([uneven, methods.analog], **CLUSTERED)
    assert found["uneven"].spectral_efficiency == pytest.approx(
        np.mean(seen[-30:]) / np.log(2), 1e-4
    )
    assert found["uneven"].analog_rate == pytest.approx(found["analog"].spectral_efficiency, 1e-4)
    assert found["analog"].analog_rate is None


@pytest.mark.slow
def test_no_trial_is_above_the_capacity():
    @hcb.method(hardware="any")
    def greedy(trial):
        """Ten times the power, and a combiner that would hide noise if it were trusted."""
        f, w = methods.singular_vectors(trial)
        w_bb = [[1e-3, 1], [0, 1e-3]]
        return {"f_rf": f, "f_bb": np.diag([3, 1]), "w_rf": w, "w_bb": w_bb}

    @hcb.method
    def water_filling(trial):
        f, w = methods.singular_vectors(trial)
        floors = trial.no / np.linalg.svd(trial.h[0])[1][:2] ** 2
        first = np.clip((1 + floors[1] - floors[0]) / 2, 0, 1)
        return {"f": f * np.sqrt([first, 1 - first]), "w": w}

    searches = [greedy, water_filling, methods.hybrid, methods.digital]
    with pytest.warns(UserWarning, match="greedy: the precoder's power was 10 to 10"):
        results = run(searches, **CLUSTERED | {"snr_db": [-20, 10]}, keep_trials=True)
    rates = {curve: results.trials(curve, "spectral_efficiency") for curve in results.curves}
    for each in rates.values():
        assert (each <= rates["capacity"] + 1e-3).all()
    np.testing.assert_allclose(rates["water_filling"], rates["capacity"], atol=1e-3)
    np.testing.assert_allclose(rates["digital"], rates["fully digital"], atol=1e-3)
    assert rates["capacity"][0].mean() > 1.1 * rates["fully digital"][0].mean()


def test_the_capacity_is_shown_only_beside_digital_stages():
    assert "capacity" not in run([methods.analog]).curves


def test_the_table_and_the_legend_mark_a_method():
    @hcb.method(hardware="any")
    def switches(trial):
        return {"f_rf": np.eye(8, 1), "w_rf": np.eye(4, 1)}

    @hcb.method
    def genie(trial):
        strongest = np.abs(trial.paths.gain).argmax()
        f, w = trial.paths.tx_response[strongest].conj(), trial.paths.rx_response[strongest]
        return {"f_rf": trial.round(f), "w_rf": trial.round(w)}

    results = run([switches, genie, methods.digital, methods.tree])
    found = {row.curve: row for row in results.rows}
    assert [found[name].knows_channel for name in ("genie", "digital", "tree")] == [1, 1, 0]
    assert found["genie"].gain_db == pytest.approx(found["fully digital"].gain_db, abs=0.02)
    legend = [text.get_text() for text in results.plot().legends[0].get_texts()]
    assert "any hardware" in legend[0]
    assert "knows the channel" in legend[1]
    assert "fully digital" in legend[2]
    assert "knows" not in legend[3]


def test_rounding_warns_once_and_is_what_trial_round_does():
    @hcb.method
    def unrounded(trial):
        f, w = (np.exp(1j * np.angle(x)) / len(x) ** 0.5 for x in methods.singular_vectors(trial))
        return {"f_rf": f, "w_rf": trial.round(w)}

    with warnings.catch_warnings(record=True, action="always") as caught:
        found = rows([unrounded, methods.analog], num_bits=2, batch_size=10)
    (message,) = [str(each.message) for each in caught if "unrounded" in str(each.message)]
    assert "f_rf was rounded to 2 bits, by 2" in message
    assert "trial.round(f_rf)" in message
    assert found["unrounded"].gain_db == pytest.approx(found["analog"].gain_db, abs=1e-4)


def test_a_column_of_zeros_is_a_chain_that_is_off():
    @hcb.method
    def padded(trial):
        return {
            key: np.pad(x, [(0, 0), (0, 1)]) for key, x in methods.analog.function(trial).items()
        }

    found = rows([padded, methods.analog], channel="sv")
    assert found["padded"].spectral_efficiency == pytest.approx(
        found["analog"].spectral_efficiency, 1e-4
    )


def test_wires_that_do_not_exist_are_cut():
    @hcb.method
    def everywhere(trial):
        return {"f_rf": np.ones((8, 2)) * trial.round(np.ones(8))[0]}

    with pytest.warns(UserWarning, match="50% of the power of f_rf was on wires"):
        run([everywhere], rx=1, channel="sv", sub_connected=True, num_rf_chains=2)


BEAMS = {"tx_beam": 0, "rx_beam": 0}
STAGES = {"f_rf": np.ones((8, 1)), "w_rf": np.ones((4, 1))}


@pytest.mark.filterwarnings("ignore:method")
@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (None, "it returned a NoneType"),
        ({"beam": 1}, "it returned the key 'beam'"),
        ({"tx_beam": 0}, "rx_beam is missing"),
        (BEAMS | {"tx_beam": 8}, "tx_beam holds 8; give indices from 0 to 7"),
        (BEAMS | {"measures": {"ber": 0}}, "a measure is called 'ber'"),
        ({"h": np.ones((8, 4))}, r"h has the shape \[8, 4\]; give \[1, 4, 8\]"),
        (STAGES | {"f_rf": np.ones((8, 5))}, "f_rf has 5 chains"),
        (STAGES | {"f_rf": np.eye(8, 1)}, "f_rf has entries of unequal size"),
        (STAGES | {"f_bb": [[np.nan]]}, "f_bb holds a NaN"),
    ],
)
def test_a_wrong_answer_stops_the_study(answer, message):
    with pytest.raises(ValueError, match=f"method mine, trial 0: {message}"):
        run({"mine": hcb.method(lambda trial: answer)})


@pytest.mark.slow
def test_an_exception_names_its_trial_and_keeps_the_finished_chunks(tmp_path):
    calls = []

    @hcb.method(version="1")
    def fragile(trial):
        calls.append(1)
        return {"tx_beam": 0 // (len(calls) != 14), "rx_beam": 0}

    study = hcb.Study(**QUICK, searches=[fragile], batch_size=10)
    with pytest.raises(ValueError, match=r"(?s)fragile, trial 13.*test_referee.py.*ZeroDivision"):
        hcb.run_study(study, tmp_path)
    hcb.run_study(study, tmp_path)
    assert len(calls) == 14 + 20


@pytest.mark.slow
def test_writing_into_a_trial_harms_no_other_curve():
    @hcb.method
    def vandal(trial):
        trial.h[:] = 0
        trial.paths.gain[:] = 0
        trial.frequencies[:] = 1
        trial.measure_beams([0], [0]).f[:] = 0
        with pytest.raises(ValueError, match="read-only"):
            trial.tx.levels[-1].vectors[:] = 0
        return BEAMS

    others = [methods.analog, "hierarchical"]
    beside, alone = rows([vandal, *others]), rows(others)
    assert [beside[curve] for curve in alone] == list(alone.values())


def test_a_method_is_called_at_every_snr_with_both_noise_levels():
    @hcb.method
    def noise(trial):
        return BEAMS | {"measures": {"data": trial.no, "pilots": trial.pilot_no}}

    results = run([noise], snr_db=[0, 10], pilot_snr_db=20)
    np.testing.assert_allclose(results.column("noise", "data"), [1, 0.1], 1e-6)
    np.testing.assert_allclose(results.column("noise", "pilots"), [0.01, 0.01], 1e-6)


@pytest.mark.slow
def test_several_users_get_the_sum_rate_of_the_stages_given():
    rates = []

    @hcb.method
    def ours(trial):
        found = hcb.multi_user_weights(trial.h, 4, no=trial.no, num_bits=6)
        rates.append(float(np.asarray(hcb.sum_rate(trial.h, found, trial.no))[0]))
        return {key: np.asarray(getattr(found, key))[0] for key in ("f_rf", "f_bb", "w_rf", "w_bb")}

    found = rows([ours, methods.estimator], rx=1, channel="sv", num_users=3, num_trials=8)
    assert found["ours"].spectral_efficiency == pytest.approx(np.mean(rates), 1e-3)
    assert found["estimator"].nmse_db < -3


def test_reading_the_channel_to_log_a_number_spares_a_method_nothing():
    @hcb.method
    def sweep(trial, logs):
        y = trial.measure_beams(np.arange(8), np.zeros(8, int)).y
        measures = {"power": np.linalg.norm(trial.h) if logs else 0}
        return {"tx_beam": np.argsort(-np.abs(y.ravel()))[:2], "measures": measures}

    both = {"plain": sweep.options(logs=False), "logs": sweep.options(logs=True)}
    found = rows(both, rx=1, feedback_error=0.4, coherence=100)
    assert found["logs"].net_rate == found["plain"].net_rate


@pytest.mark.slow
def test_a_columns_size_is_only_a_scale():
    @hcb.method
    def shrunk(trial):
        return {key: x * [1e-20, 1e-24] for key, x in methods.analog.function(trial).items()}

    small, plain, *_ = run([shrunk, methods.analog], **CLUSTERED).rows
    assert small.spectral_efficiency == pytest.approx(plain.spectral_efficiency, 1e-4)


@pytest.mark.slow
def test_a_copy_of_fully_digital_has_its_ber():
    results = run([methods.digital], **CLUSTERED | {"num_trials": 1000}, keep_trials=True)
    gap = results.difference("digital", "fully digital", "ber")
    assert abs(gap.mean) < gap.high - gap.low
