"""Each benchmark runs to its end at a tiny size. Nothing here looks at a time."""

import os

import pytest

from helpers import ROOT, python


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
    ],
)
def test_a_benchmark_runs(name, last_table, tmp_path):
    without_onednn = os.environ | {"TF_ENABLE_ONEDNN_OPTS": "0"}
    script = ROOT / "benchmarks" / f"{name}.py"
    done = python(script, "--tiny", cwd=tmp_path, env=without_onednn)
    assert done.returncode == 0, done.stderr
    assert last_table in done.stdout and "retracing" not in done.stderr
