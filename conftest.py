import os
import sys

import pytest
from hypothesis import settings

from sionna_hcb._stack import framework

if framework() == "torch":
    collect_ignore_glob = ["*/backend/tf_*", "*/test_keras.py"]
    os.environ.setdefault("OMP_NUM_THREADS", "1")  # the tests run in several processes
else:
    collect_ignore_glob = ["*/backend/torch_*", "*/test_torch.py"]

os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
os.environ["MPLBACKEND"] = "agg"
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _seeded_sionna():
    if "sionna.phy" in sys.modules:
        sys.modules["sionna.phy"].config.seed = 1
