"""A worker runs the same study as this process, for each kind of channel."""

import sys
import types

import numpy as np
import pytest
from sionna import phy

import sionna_hcb as hcb

from helpers import CARRIER, TORCH, normal, panel, ray_tracer, street, trace

pytestmark = [pytest.mark.slow, pytest.mark.optimised]  # as the workers are

COMMON = {"tx": (2, 2), "rx": 2, "snr_db": [0], "mode": "graph", "exhaustive": False, "seed": 3}
COMMON |= {"searches": [], "num_trials": 8, "batch_size": 4, "num_rf_chains": 1, "num_bits": 4}
COMMON |= {"phase_std": 0.2, "gain_std_db": 1, "dead_probability": 0.1, "coupling": 0.1}
WIDE = {"bandwidth": 2e9, "num_delays": 2, "max_delay": 5e-10, "normalize": False}


def rays():
    flat, aod = np.full((4, 2), np.pi / 2), np.linspace(-1, 1, 8).reshape(4, 2)
    angles = {"aod": aod, "zod": flat, "aoa": -aod, "zoa": flat}
    band = {"carrier_frequency": 4e9, "squint": True}
    return hcb.RayChannel((2, 2), 2, normal(4, 2), 1e-9 * (flat + aod), **angles, **band)


def dataset():
    gains = normal(8, 1, 2, 1, 4, 2, 1).astype("c8")
    delays = np.array([[[0, 1e-9]]], "f4")
    return phy.channel.CIRDataset(lambda: ((a, delays) for a in gains), 4, 1, 2, 1, 4, 2, 1)


def model_maker():
    def model():  # a local function is sent whole: a worker cannot import this file
        return phy.channel.tr38901.CDL("C", 1e-9, CARRIER, panel(1, 2), panel(2, 2), "downlink")

    return model


def traced():
    ray_tracer()
    return trace(street(4), (2, 2), (1, 2))


def saved(folder):
    np.savez(folder / "h.npz", train=normal(4, 2, 20, 8), test=normal(4, 2, 20, 8, seed=1))
    reading = {"variable": "test", "axes": "tx,rx,subcarrier,trial", "antenna_order": "deepmimo"}
    return {"channel": folder / "h.npz", "normalize": False, **reading}


# Each with every setting that acts on it away from its default.
KINDS = {
    "Saleh-Valenzuela": lambda _: (
        WIDE
        | {"num_paths": 2, "num_rays": 2, "angular_spread": 0.1, "carrier_frequency": 10e9}
        | {"distance": (0.1, 0.2), "focus": False, "azimuth": (-1, 1), "zenith": (1, 2)}
    ),
    "38.901": lambda _: (
        {"channel": "cdl-a", "uplink": True, "fixed_orientation": True, "delay_spread": 3e-7}
        | {"carrier_frequency": 7e9, "speed": 30, "qam": 16, "normalize": False}
    ),
    "a function that makes a model": lambda _: WIDE | {"channel": model_maker()},
    "rays": lambda _: WIDE | {"channel": rays()},
    "traced paths": lambda _: WIDE | {"channel": traced()},
    "a data set": lambda _: WIDE | {"channel": dataset() if TORCH else dataset},
    "a data set on a grid": lambda _: {"channel": dataset, "qam": 16, "normalize": False},
    "an array": lambda _: {"channel": normal(8, 20, 2, 4), "normalize": False},
    "a file": saved,
}


@pytest.fixture(scope="module")
def client():
    from distributed import Client, LocalCluster

    local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=1, **local) as cluster, Client(cluster) as connected:
        yield connected


@pytest.mark.filterwarnings("ignore:this channel hides a loss")
@pytest.mark.parametrize("kind", KINDS)
def test_a_worker_gives_the_same_rows(kind, client, tmp_path):
    study = hcb.Study(**COMMON | KINDS[kind](tmp_path))
    assert hcb.run_study(study, cluster=client).rows == hcb.run_study(study).rows


def test_a_module_that_a_worker_lacks_is_named_with_the_remedy(client, monkeypatch):
    module = types.ModuleType("only_here")
    module.model = model_maker()
    module.model.__module__ = "only_here"
    module.model.__qualname__ = "model"
    monkeypatch.setitem(sys.modules, "only_here", module)
    study = hcb.Study(**COMMON, channel=module.model)
    with pytest.raises(ValueError, match=r"cannot import 'only_here'.* install it there"):
        hcb.run_study(study, cluster=client)
