import matplotlib.pyplot as plt
import numpy as np
import pytest

import sionna_hcb as hcb

from helpers import ROOT

QUICK = {"num_trials": 50, "mode": "graph", "exhaustive": False}


def test_at_one_snr_a_list_of_numbers_is_the_x_axis():
    lists = {"ideal": ["ps-icd", "ls-icd"], "num_bits": [6, 2]}
    results = hcb.run_study(hcb.Study(4, 1, snr_db=0, **lists, **QUICK))
    _, ax = plt.subplots()
    assert results.plot(ax, "gain_db") is ax.figure and ax.get_xlabel().startswith("Bits")
    labels = [text.get_text() for text in ax.get_legend().get_texts()]
    assert labels[::2] == [
        *(f"hierarchical, {i}, 4 pilots" for i in lists["ideal"]),
        "fully digital",
    ]
    expected = [
        (b, results.column(f"hierarchical, ls-icd, bits={b}", "gain_db")[0]) for b in (2, 6)
    ]
    np.testing.assert_array_equal(ax.lines[2].get_xydata(), expected)
    assert "fs-altmin, 4/1 chains; uncoded QPSK" in ax.get_title()


def test_references_differ_at_one_snr_and_a_noiseless_point_is_mentioned():
    figure = hcb.run_study(hcb.Study(2, 2, snr_db=[0, np.inf], known_channel=True, **QUICK)).plot()
    assert len({line.get_marker() for line in figure.axes[1].lines}) == 4
    assert "noiseless point is left out" in figure.get_suptitle()


def test_results_of_the_first_release_load_and_plot(tmp_path):
    results = hcb.load_results(ROOT / "tests/fixtures/study_v1")
    assert results.curves == ["hierarchical", "exhaustive", "best pair", "fully digital"]
    assert results.rows[0].num_pilots == 10 and results.rows[0].gain_db is None
    assert "gain lost" in results.plot().axes[1].get_ylabel()
    results.save(tmp_path)
    assert hcb.load_results(tmp_path) == results
    old, new = (
        (f / "results.csv").read_text().split()[0]
        for f in (ROOT / "tests/fixtures/study_v1", tmp_path)
    )
    assert new.startswith(f"{old},gain_db,bler,")
    with pytest.raises(ValueError, match="of a finished study"):
        hcb.load_results(tmp_path / "nowhere")
    with (tmp_path / "results.csv").open("a") as file:
        file.write("Total" + "," * new.count(",") + "\n")
    with pytest.raises(ValueError, match="'Total' lacks"):
        hcb.load_results(tmp_path)
