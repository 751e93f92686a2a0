"""A measure's trials add up to the same, however they are divided into chunks."""

import functools
import json

import numpy as np
import pytest
from scipy import stats

from sionna_hcb.report.measures import MEASURES, summaries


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
