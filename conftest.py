import gc
import os
import sys

import pytest
from hypothesis import settings

from sionna_hcb._stack import framework

if framework() == "torch":
    collect_ignore_glob = ["*/backend/tf_*", "*/test_keras.py", "*/_models.py"]
else:
    collect_ignore_glob = ["*/backend/torch_*", "*/test_torch.py"]

# The tests run in several processes, and most spend longer compiling than computing.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("TF_NUM_INTRAOP_THREADS", "1")
os.environ.setdefault("XLA_FLAGS", "--xla_backend_optimization_level=0")
os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
os.environ["MPLBACKEND"] = "agg"
gc.set_threshold(100_000, 20, 100)  # tracing makes millions of objects that stay alive
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True, scope="session")
def _imports_stay():
    """Spare the collections below from going through all that the tests have imported."""
    gc.freeze()


@pytest.fixture(autouse=True, scope="module")
def _graphs_freed():
    """A traced graph is full of cycles, so only a full collection frees its memory."""
    yield
    gc.collect()


@pytest.fixture(autouse=True)
def _seeded_sionna():
    if "sionna.phy" in sys.modules:
        sys.modules["sionna.phy"].config.seed = 1


def _set_graph_optimiser(is_on):
    if framework() == "tensorflow" and "tensorflow" in sys.modules:
        options = {"disable_meta_optimizer": not is_on}
        sys.modules["tensorflow"].config.optimizer.set_experimental_options(options)


@pytest.fixture(autouse=True, scope="module")
def _no_graph_optimiser():
    """It takes half of a first call, and it changes the rounding.

    It is switched off before a module's shared results are made, so that they equal a test's own.
    """
    _set_graph_optimiser(False)


@pytest.fixture(autouse=True)
def _graph_optimiser_if_marked(request):
    """Tests that are marked `optimised` have it, as users do."""
    _set_graph_optimiser(request.node.get_closest_marker("optimised") is not None)
    yield
    _set_graph_optimiser(False)
