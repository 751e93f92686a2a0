"""What mypy says of a user's program, from outside the package."""

import re
import shutil
from pathlib import Path

import pytest

import sionna_hcb as hcb

from helpers import ROOT, TORCH, is_for_the_other_framework, python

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
    "search(h, no).tx_beam.nunpy()",
    "hcb.design_codebook(8.5)",
]


@pytest.fixture(scope="module")
def errors(tmp_path_factory):
    """The lines that mypy refuses in each file: one program, and this framework's examples."""
    if TORCH and not (Path(hcb.__file__).parent / "backend/tensor.pyi").exists():
        pytest.skip("an editable install lacks the stub that names PyTorch's tensors")
    folder = tmp_path_factory.mktemp("user")
    (folder / "program.py").write_text(RIGHT + "\n".join(WRONG))
    for example in (ROOT / "examples").glob("*.py"):
        if not is_for_the_other_framework(example.read_text(encoding="utf-8")):
            shutil.copy(example, folder)
    result = python("-m", "mypy", "--config-file", ROOT / "tests/mypy.ini", ".", cwd=folder)
    assert re.search(r"checked 1\d source files", result.stdout), result.stdout + result.stderr
    return re.findall(r"^(\S+):(\d+): error: (.*)", result.stdout, re.MULTILINE)


def test_mypy_finds_each_mistake_and_nothing_else(errors):
    lines = {int(line) for file, line, _ in errors if file == "program.py"}
    first = RIGHT.count("\n") + 1
    assert lines == set(range(first, first + len(WRONG))), errors


def test_mypy_accepts_the_examples(errors):
    assert not [error for error in errors if error[0] != "program.py"]
