"""Each benchmark runs to its end at a tiny size. Nothing here looks at a time."""

import runpy

import pytest

from helpers import ROOT, TORCH

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning")]


@pytest.mark.parametrize(
    ("name", "last_table"),
    [
        ("speed", "HybridLink"),
        ("designs", "exact_altmin |"),
        ("searches", "umi"),
        ("links", "The paper's channel"),
        ("impairments", "All at once"),
        ("known", "zero forcing"),
        ("large", "three paths"),
        ("jiang", "AdaptiveSearch"),
        ("release", "design"),
        ("own", "| 20 |"),
    ],
)
def test_a_benchmark_runs(name, last_table, tmp_path, monkeypatch, capsys):
    if not TORCH and name not in ("speed", "release", "large"):
        pytest.skip("it calls only public names, and is far quicker to try on PyTorch")
    script = str(ROOT / "benchmarks" / f"{name}.py")
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    monkeypatch.setattr("sys.argv", [script, "--tiny"])
    runpy.run_path(script, run_name="__main__")
    assert last_table in capsys.readouterr().out
