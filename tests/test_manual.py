"""Runs every example, every Python block of the manual, and the notebook."""

import json
import re
import runpy

import numpy as np
import pytest

from helpers import ROOT, TORCH, is_for_the_other_framework, ray_tracer

pytestmark = pytest.mark.slow

PAGES = [
    ROOT / "README.md",
    *sorted(ROOT.glob("docs/*.md")),
]  # the site checks the reference's links

ON_PYTORCH_ALONE = pytest.mark.skipif(
    not TORCH, reason="it calls only public names, and takes a minute to trace on TensorFlow"
)


@pytest.fixture(autouse=True)
def _elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def example(name, tmp_path, **size):
    if is_for_the_other_framework((ROOT / "examples" / f"{name}.py").read_text(encoding="utf-8")):
        pytest.skip("this example shows the other framework")
    result = runpy.run_path(str(ROOT / "examples" / f"{name}.py"))["main"](**size)
    assert (tmp_path / f"{name}.png").stat().st_size > 1000
    return result


def test_pipeline(tmp_path):
    tree, exhaustive = example("pipeline", tmp_path, batch_size=300, num_batches=1).values()
    assert exhaustive[0] < tree[0] and tree[-1] < 0.03


def test_sionna2_pipeline(tmp_path):
    start, tuned = example("sionna2_pipeline", tmp_path, num_steps=60, num_batches=1).values()
    assert tuned[1] < 0.9 * start[1] and tuned[-1] < 0.03


def test_ofdm_two_streams(tmp_path):
    sizes = {"batch_size": 3, "num_batches": 1, "ebno_db": (-25.0, 30.0)}
    assert np.array_equal([*example("ofdm_two_streams", tmp_path, **sizes).values()], [[1, 0]] * 3)


def test_hybrid_precoding(tmp_path):
    rates = example("hybrid_precoding", tmp_path, num_channels=20, tx=(3, 6), rx=(2, 3), bits=[1])
    assert rates["fully digital"] > rates["column updates"] > rates["sub-connected"]
    assert rates["column-updates, 3 chains"] > rates["rounded, 3 chains"]


def test_beam_prediction(tmp_path):
    ray_tracer()
    scores = example("beam_prediction", tmp_path, num_users=200, num_samples=1000, epochs=4)
    assert all(top_1 <= near and gap < 15 for top_1, _, near, gap in scores.values())


def test_tracking(tmp_path):
    ray_tracer()
    hold, retrain, track = example("tracking", tmp_path, num_steps=25, num_samples=3000).values()
    assert track[0] < hold[0] / 2 and hold[1] < track[1] < retrain[1] / 2


@ON_PYTORCH_ALONE
def test_large_arrays(tmp_path):
    near, wide = example("large_arrays", tmp_path)
    assert near["focused"] < 1 < 4 < near["far field"] and wide[16] < 0.5 < 7 < wide[1]


def test_pusch(tmp_path):
    assert example(
        "pusch", tmp_path, batch_size=4, num_batches=1, snr_db=(-25.0, 20.0)
    ).tolist() == [1, 0]


def test_multi_user(tmp_path):
    (trained,), (digital,) = example("multi_user", tmp_path, batch_size=16, ebno_db=[-5.0]).values()
    assert digital < trained < 0.4


def test_ray_tracing(tmp_path):
    ray_tracer()
    azimuths, snrs = example("ray_tracing", tmp_path, num_samples=10**4)
    assert azimuths[0] == pytest.approx(np.degrees(np.arctan2(8, 40)), abs=4) and snrs[2] == 0


def test_tune_codebook(tmp_path):
    start, tuned = example(
        "tune_codebook", tmp_path, num_steps=100, num_trials=4000, snr_db=(-2.5,)
    ).values()
    assert tuned[1] > start[2] and tuned[0] > start[0] + 0.05


def test_own_precoder(tmp_path):
    results = example("own_precoder", tmp_path, num_trials=10, snr_db=[-10])
    rates = {row.curve: row.spectral_efficiency for row in results.rows}
    assert (
        rates["best pair"] < rates["matching pursuit"] < rates["known channel"] < rates["capacity"]
    )


def test_own_estimator(tmp_path):
    results = example("own_estimator", tmp_path, num_trials=30, snr_db=[-10, 30])
    lmmse, omp, ours = (results.column(curve, "nmse_db") for curve in results.curves[:3])
    assert lmmse[0] < ours[0] and ours[1] < omp[1] - 5


def test_own_search(tmp_path):
    results = example("own_search", tmp_path, num_trials=200, snr_db=[-5, 20])
    assert results.column("bisection", "success")[0] > results.column("hierarchical", "success")[0]
    noisy, clear = results.column("bisection", "mean_pilots")
    assert 12 <= clear < 14 < noisy


def test_own_network(tmp_path):
    results = example("own_network", tmp_path, num_trials=200, num_steps=2000)
    assert results.column("network", "success")[-1] > 0.7


@ON_PYTORCH_ALONE
def test_energy_efficiency(tmp_path):
    full, sub = example("energy_efficiency", tmp_path, num_trials=5, chains=[2, 16]).values()
    assert full[0] > sub[0] and full[1] < sub[1]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_pages_links_exist_and_its_code_runs(page):
    text = page.read_text(encoding="utf-8")
    assert not [
        link for link in re.findall(r"\]\(([^):#]+)[)#]", text) if not (page.parent / link).exists()
    ]
    scope = {"__name__": "manual"}
    for block in re.findall(r"```python\n(.*?)```", text, re.DOTALL):
        if not is_for_the_other_framework(block):
            exec(block, scope)


def test_the_notebook():
    cells = json.loads((ROOT / "examples/tutorial.ipynb").read_text(encoding="utf-8"))["cells"]
    exec(
        "\n".join("".join(cell["source"]) for cell in cells if cell["cell_type"] == "code"),
        scope := {},
    )
    assert scope["rates"]["tree"][-1] > 0.9
    drawing = [cell for cell in cells if "ax" in "".join(cell["source"]) and "outputs" in cell]
    assert all("image/png" in cell["outputs"][-1]["data"] for cell in drawing)
