"""What several test files need. The formulas here do not use the package."""

import functools
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import sionna_hcb as hcb
from sionna_hcb._stack import framework

ROOT = Path(__file__).parents[1]
# For the ray tracer, which by default sets aside a million paths for each antenna: gigabytes.
FEW_RAYS = {"samples_per_src": 100, "max_num_paths_per_src": 1000}
CARRIER = 28e9
TORCH = framework() == "torch"

book = functools.cache(hcb.design_codebook)


def normal(*shape, seed=0):
    """CN(0, 1)."""
    return np.random.default_rng(seed).normal(size=(*shape, 2)) @ [1, 1j] / np.sqrt(2)


def response(num_ant, omega):
    return np.exp(1j * np.pi * np.multiply.outer(omega, np.arange(num_ant)))


def path(num_tx, tx_omega, num_rx, rx_omega):
    """a_rx·a_txᵀ, one matrix for each pair of directions."""
    return response(num_rx, rx_omega)[..., :, None] * response(num_tx, tx_omega)[..., None, :]


def cell(omega, count):
    return np.floor((np.asarray(omega) + 1) * count / 2).astype(int)


def same_pair(found, best):
    return np.equal(found[:2], best[:2]).all(axis=0)


def error(rate, *counts):
    """Four standard errors of a rate, or of the difference of two estimates of it."""
    return 4 * np.sqrt(rate * (1 - rate) * sum(1 / n for n in counts))


def panel(rows, cols, dual=False, **options):
    from sionna.phy.channel.tr38901 import PanelArray

    polarization = ("dual", "cross") if dual else ("single", "V")
    return PanelArray(rows, cols, *polarization, "omni", CARRIER, **options)


def python(*args, **options):
    """Run Python in a new process, and return it finished."""
    return subprocess.run([sys.executable, *args], capture_output=True, text=True, **options)


def output_of(code, **options):
    done = python("-c", code, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


@functools.cache
def ray_tracer():
    """`sionna.rt`, or a skip. With too old an LLVM, Sionna 2's aborts the process that runs it."""
    rt = pytest.importorskip("sionna.rt", reason="it needs LLVM or CUDA", exc_type=ImportError)
    code = """
from sionna import rt
scene = rt.load_scene()
one = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
scene.tx_array = scene.rx_array = one
scene.add(rt.Transmitter("tx", position=[0, 0, 0]))
scene.add(rt.Receiver("rx", position=[9, 0, 0]))
rt.PathSolver()(scene, max_depth=0, samples_per_src=100)
"""
    if TORCH and python("-c", code).returncode < 0:
        pytest.skip(
            "Sionna's ray tracer aborts here; it needs a newer LLVM", allow_module_level=True
        )
    return rt


@functools.cache
def circle(count):
    """Antennas half a wavelength apart on a level ring."""
    turn = 2 * np.pi * np.arange(count) / count
    ring = np.stack([np.cos(turn), np.sin(turn), 0 * turn], 1)
    return hcb.Array.from_positions(ring * count / (4 * np.pi))


def uneven_response(azimuth, num_ant=16):
    """A row with misplaced, unequal and directive elements, [directions, num_ant]."""
    rng = np.random.default_rng(5)
    places = np.arange(num_ant) + rng.uniform(-0.3, 0.3, num_ant)
    own = rng.uniform(0.5, 1.3, num_ant) * np.exp(2j * np.pi * rng.random(num_ant))
    lobes = 0.3 + np.cos(np.subtract.outer(azimuth, rng.uniform(-0.3, 0.3, num_ant))) ** 2
    return own * lobes * np.exp(1j * np.pi * np.multiply.outer(np.sin(azimuth), places))


def gain(h, found, tx, rx):
    """|wᴴ·H·conj(v)|² of each link's first pair of beams."""
    v = tx.levels[-1].vectors[np.asarray(found.tx_beam)[:, 0]]
    w = rx.levels[-1].vectors[np.asarray(found.rx_beam)[:, 0]]
    return np.abs(np.einsum("br,brt,bt->b", w.conj(), np.asarray(h), v.conj())) ** 2


def db(x):
    return 10 * np.log10(x)


def rayleigh_16_qam(snr):
    def mean_q(distance):
        ratio = distance**2 * snr / 10
        return (1 - np.sqrt(ratio / (1 + ratio))) / 2

    return (3 * mean_q(1) + 2 * mean_q(3) - mean_q(5)) / 4


def street(num_users):
    """A street of Sionna's ray tracer, with a tilted station and users who face anywhere."""
    rt, rng = ray_tracer(), np.random.default_rng(0)
    scene = rt.load_scene(rt.scene.simple_street_canyon)
    scene.frequency = 3.5e9
    scene.add(rt.Transmitter("bs", position=[-45, -3, 8], orientation=[0.3, 0.2, -0.1]))
    for k in range(num_users):
        place, turn = rng.uniform([-30, -6, 1.5], [40, 6, 1.5]), rng.uniform(-1, 1, 3) * [3, 1, 1]
        scene.add(rt.Receiver(f"user{k}", position=place.tolist(), orientation=turn.tolist()))
    return scene


def trace(scene, tx, rx):
    rt, options = ray_tracer(), {"pattern": "iso", "polarization": "V"}
    scene.tx_array = rt.PlanarArray(num_rows=tx[0], num_cols=tx[1], **options)
    scene.rx_array = rt.PlanarArray(num_rows=rx[0], num_cols=rx[1], **options)
    return rt.PathSolver()(scene, max_depth=2, refraction=False, samples_per_src=10**4)


def rays_of(scene):
    """The arguments of `RayChannel`, traced between single antennas."""
    paths = trace(scene, (1, 1), (1, 1))
    a, tau = paths.cir(out_type="numpy")
    names = {"aod": "phi_t", "zod": "theta_t", "aoa": "phi_r", "zoa": "theta_r"}
    return {
        "gain": a[:, 0, 0, 0, :, 0],
        "delay": tau[:, 0],
        "tx_orientation": scene.get("bs").orientation,
        "rx_orientation": [np.ravel(user.orientation) for user in scene.receivers.values()],
        **{name: getattr(paths, theirs).numpy()[:, 0] for name, theirs in names.items()},
    }


def clustered(num_tx, num_rx, count, num_clusters=4, seed=0):
    """Matrices of unit mean power between rows, with five rays in each cluster."""
    rng, rays = np.random.default_rng(seed), (2, count, num_clusters, 5)
    tx, rx = rng.uniform(-1, 1, (*rays[:3], 1)) + 0.04 * rng.normal(size=rays)
    gain = normal(*rays[1:], 1, 1, seed=seed + 1) / np.sqrt(5 * num_clusters)
    return (gain * path(num_tx, tx, num_rx, rx)).sum(axis=(1, 2))


def is_for_the_other_framework(code):
    return re.search(r"\b(tf|keras)\." if TORCH else r"\btorch\b", code)
