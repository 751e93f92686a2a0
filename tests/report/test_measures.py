"""A measure's trials add up to the same, however they are divided into chunks."""

import functools
import json

import numpy as np
import pytest
from scipy import stats

import sionna_hcb as hcb
from sionna_hcb.cli import main
from sionna_hcb.report.measures import MEASURES, Measure, summaries
from sionna_hcb.report.statistics import Share

from helpers import error


def cells(name, chunks, distinct=np.inf):
    measure = MEASURES[name]
    stored = [json.loads(json.dumps(summaries({name: chunk})))[name] for chunk in chunks]
    return measure.cells(functools.reduce(measure.statistic.joined, stored), distinct)


@pytest.mark.parametrize("name", MEASURES)
def test_chunks_change_nothing_and_repeats_narrow_no_interval(name):
    values = np.random.default_rng(0).random((60, 2) if name == "nmse_db" else 60)
    whole = cells(name, [values])
    assert cells(name, np.split(values, [0, 7, 40])) == pytest.approx(whole)
    assert cells(name, 10 * [values], distinct=60) == pytest.approx(whole)


def test_success_and_errors_have_the_textbooks_intervals():
    success = cells("success", [np.arange(50) < 10])
    wilson = stats.binomtest(10, 50).proportion_ci(method="wilson")
    assert list(success.values()) == pytest.approx([0.2, *wilson])
    for name in ("ber", "bler"):  # whole blocks are wrong, so they count as 50 trials
        errors = cells(name, [np.arange(50) < 5])
        assert list(errors.values()) == pytest.approx(
            [0.1, *stats.binomtest(5, 50).proportion_ci()]
        )


def test_nan_never_enters_a_table():
    with pytest.raises(FloatingPointError, match="gain_db"):
        summaries({"gain_db": np.array([1, np.nan])})


def test_a_new_measure_is_one_declaration_and_one_line(monkeypatch, tmp_path, capsys):
    from sionna_hcb.study.trials.sender import Sender

    outage = Measure("outage", Share(), "Share below 0 dB", heading="outage")
    monkeypatch.setitem(MEASURES, outage.name, outage)
    measured = Sender.measured

    def with_outage(*args):
        values = measured(*args)
        return values | {"outage": values["gain_db"] < 1}

    monkeypatch.setattr(Sender, "measured", with_outage)
    flags = "study --tx 1 --rx 1 --snr 0 --trials 2000 --mode graph --no-exhaustive --out"
    assert main([*flags.split(), str(tmp_path)]) == 0 and "outage" in capsys.readouterr().out
    results = hcb.load_results(tmp_path)
    row, rayleigh = results.rows[-1], 1 - np.exp(-1)
    assert row.outage == pytest.approx(rayleigh, abs=error(rayleigh, 2000))
    assert row.outage_low < results.column("fully digital", "outage") < row.outage_high
    (ax,) = results.plot(measures="outage").axes
    assert ax.get_ylabel() == "Share below 0 dB" and ax.collections
