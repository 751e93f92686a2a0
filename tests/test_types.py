"""What mypy says of a user's program, from outside the package."""

import re
from pathlib import Path

import pytest

import sionna_hcb as hcb

from helpers import ROOT, python

pytestmark = pytest.mark.slow

RIGHT = """
import numpy as np
import sionna_hcb as hcb

h, no = np.ones((1, 4, 8)), 0.1
tx, rx = hcb.design_codebook(8), hcb.design_codebook(4)
search = hcb.HierarchicalSearch(tx, rx)
print(search(h, no).tx_beam, hcb.AdaptiveSearch(tx, rx)(h, no).confidence)
print(hcb.SparseEstimator(tx, rx)(h, no).aod, hcb.hybrid_weights(h, 2, 4).f_rf)
bits, bits_hat = hcb.HybridLink(hcb.SalehValenzuela(8, 4), search)(10, 5.0)
hcb.run_study(hcb.Study(32, 8, num_trials=5)).column("hierarchical", "ber")
"""
WRONG = [
    "search(h, no).tx_beem",
    "hcb.hybrid_weights(h, 2, 4).f_fr",
    "search(h)",
    "hcb.Study(32, 8, num_trails=5)",
    "hcb.SparseEstimator(tx, rx)(h, no).angle",
    "hcb.sum_rate(h, h)",
]


def test_mypy_finds_each_mistake_and_nothing_else(tmp_path):
    pytest.importorskip("mypy")
    (tmp_path / "sionna_hcb").symlink_to(Path(hcb.__file__).parent)
    (tmp_path / "program.py").write_text(RIGHT + "\n".join(WRONG))
    options = ["--config-file", ROOT / "pyproject.toml", "--follow-imports", "silent"]
    report = python("-m", "mypy", *options, "program.py", cwd=tmp_path).stdout
    lines = {int(line) for line in re.findall(r"program.py:(\d+): error", report)}
    first = RIGHT.count("\n") + 1
    assert lines == set(range(first, first + len(WRONG))), report
