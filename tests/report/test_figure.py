import re

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.figure import Figure

import sionna_hcb as hcb

from helpers import ROOT, db, error

QUICK = {"num_trials": 50, "mode": "graph", "exhaustive": False}


@pytest.mark.slow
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
    assert "fs-altmin, 4 → 1 chains; uncoded QPSK" in ax.get_title()


@pytest.mark.slow
def test_references_differ_at_one_snr_and_a_noiseless_point_is_mentioned():
    figure = hcb.run_study(hcb.Study(2, 2, snr_db=[0, np.inf], known_channel=True, **QUICK)).plot()
    assert len({line.get_marker() for line in figure.axes[1].lines}) == 4
    assert "noiseless point is left out" in figure.get_suptitle()


@pytest.fixture(scope="module")
def swept():
    sweep = {"tx": [4, 8], "num_pilots": [6, 10]}
    study = hcb.Study(4, 2, searches=["tree", "planned"], snr_db=[0, 10], sweep=sweep, **QUICK)
    return hcb.run_study(study)


def drawn(results, *args, **options):
    ax = Figure().subplots()
    results.plot(ax, *args, **options)
    labels = ax.get_legend_handles_labels()[1]
    assert labels == [text.get_text() for text in ax.get_legend().texts]
    return ax, dict(zip(labels, ax.lines, strict=True))


@pytest.mark.slow
def test_the_x_axis_the_curves_and_their_labels_can_be_chosen(swept):
    choice = {"curves": ["fully digital", "planned"], "labels": {"planned": "Ours"}}
    ax, lines = drawn(swept, "gain_db", x="tx", at={"snr_db": 10, "num_pilots": 10}, **choice)
    assert list(lines) == ["fully digital", "Ours"] and ax.get_xlabel().endswith(
        "antennas, at an SNR of 10 dB"
    )
    expected = [(n, swept.column(f"planned, tx={n}, pilots=10", "gain_db")[1]) for n in (4, 8)]
    np.testing.assert_array_equal(lines["Ours"].get_xydata(), expected)
    _, lines = drawn(
        swept, "success", x="num_pilots", at={"tx": 8}, curves="planned", labels=["a", "b"]
    )
    assert lines["b"].get_xdata().tolist() == [6, 10]
    for bad in ({"x": "speed"}, {"curves": "x"}, {"labels": {"x": "y"}}, {"at": {"tx": 5}}):
        with pytest.raises(ValueError, match=r"choose|no line"):
            swept.plot(**bad)


def test_a_legend_lists_what_is_drawn_and_lines_differ_in_greyscale(swept):
    assert not [
        label for label in drawn(swept, "success")[1] if "best" in label or "digital" in label
    ]
    for x in ("snr_db", "tx", "num_pilots"):
        lines = drawn(swept, "gain_db", x=x)[1].values()
        looks = {(str(line._unscaled_dash_pattern), line.get_marker()) for line in lines}
        assert len(looks) == len(lines) > 8


def test_searches_that_differ_in_their_pilots_are_one_line():
    results = hcb.run_study(
        hcb.Study(8, 2, searches=["planned:6", "planned:10"], snr_db=0, **QUICK)
    )
    ax, lines = drawn(results, "success")
    assert ax.get_xlabel() == "Pilots sent, at an SNR of 0 dB" and list(lines) == ["planned"]


def test_a_figures_path_gets_a_figure_and_a_folder_a_pdf(swept, tmp_path):
    for name in ("a.pdf", "b.SVG", "all"):
        swept.save(tmp_path / name)
    for name in ("a.pdf", "all/results.pdf"):
        content = (tmp_path / name).read_bytes()
        assert content.startswith(b"%PDF") and b"/Type3" not in content
    assert b"<svg" in (tmp_path / "b.SVG").read_bytes()
    with pytest.raises(ValueError, match="--overwrite"):
        hcb.run_study(hcb.Study(2, 1), tmp_path / "a.pdf")


def test_the_distribution_of_the_gain_is_that_of_a_rayleigh_path():
    count = 20_000
    results = hcb.run_study(hcb.Study(4, 2, snr_db=[-9, 2], **QUICK | {"num_trials": count}))
    figure = results.plot_gain_cdf(curves="fully digital")
    gains_db, shares = figure.axes[0].lines[0].get_data()
    assert np.abs(1 - np.exp(-(10 ** (gains_db / 10)) / 8) - shares).max() < error(0.5, count)
    digital, tree = results.rows[-1], results.rows[1]
    assert digital.gain_p10_db == pytest.approx(db(-8 * np.log(0.9)), abs=0.4)
    assert digital.gain_p10_db - tree.gain_p10_db > 2 * (digital.gain_db - tree.gain_db)
    assert figure.axes[0].get_xlabel().endswith("at an SNR of 2 dB")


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


@pytest.fixture(scope="module")
def clear():
    """At these SNRs no bit is lost, and the exhaustive search finds the best pair."""
    study = hcb.Study(4, 2, num_paths=3, snr_db=[40, 45, 50], **QUICK | {"exhaustive": True})
    return hcb.run_study(study)


def test_a_panel_without_errors_is_left_out_unless_it_is_asked_for(clear, swept):
    def labels(figure):
        return [ax.get_ylabel() for ax in figure.axes]

    assert "BER" not in labels(clear.plot()) and "BER" in labels(clear.plot(measures="ber"))
    assert "BER" in labels(clear.plot(Figure().subplots(2, 2)))  # as many as a program expects
    assert "BER" in labels(swept.plot(at={"snr_db": 0}))


def test_of_two_lines_that_coincide_the_upper_lets_the_lower_show(clear):
    curves = ["best pair", "exhaustive", "fully digital"]
    lower, upper, apart = clear.plot(measures="gain_db", curves=curves).axes[0].lines
    np.testing.assert_allclose(lower.get_ydata(), upper.get_ydata(), atol=0.01)
    assert upper.get_fillstyle() == "none" and upper.get_linestyle() != "-"
    assert upper.get_markersize() > lower.get_markersize() == apart.get_markersize()


@pytest.mark.parametrize("layout", [None, "constrained"])
def test_a_legend_covers_no_line_and_stays_in_the_figure(swept, layout):
    figure = Figure(figsize=(5, 6), layout=layout)
    ax = figure.subplots()
    swept.plot(ax, "spectral_efficiency")
    figure.draw_without_rendering()
    box = ax.get_legend().get_window_extent()
    for line in ax.lines:
        start, end = ax.transData.transform(line.get_xydata())
        assert not box.count_contains(np.linspace(start, end, 200))
    assert figure.bbox.contains(*box.p0) and figure.bbox.contains(*box.p1)


@pytest.mark.parametrize("measure", ["ber", "gain_loss_db"])
def test_one_panel_fits_a_column_with_legible_text_in_embedded_fonts(swept, measure, tmp_path):
    labels = {"planned": "a name that is far too long for one line of a narrow legend"}
    figure = swept.plot(measures=measure, at={"tx": 8}, labels=labels)
    with plt.rc_context({"pdf.compression": 0}):
        figure.savefig(tmp_path / "one.pdf")
    content = (tmp_path / "one.pdf").read_bytes()
    assert b"/MediaBox [ 0 0 252 " in content  # points, at 72 to the inch
    assert b"/FontFile2" in content and b"/Type3" not in content
    assert min(map(float, re.findall(rb"([\d.]+) Tf", content))) >= 8
    inches = figure.get_tightbbox()
    assert inches.x0 >= 0 and inches.x1 <= 3.5 and inches.y0 >= 0


def test_a_line_that_is_added_to_an_error_rate_stays_in_sight_and_its_ticks_are_true(swept):
    figure = swept.plot(measures="ber")
    (ax,) = figure.axes
    ax.plot([0, 10], [1e-3, 1e-8])
    figure.draw_without_rendering()
    assert ax.get_ylim()[0] < 1e-8
    ax.set_yticks([0.5, 0.01])
    assert [label.get_text() for label in ax.get_yticklabels()] == ["0.5", "10⁻²"]
