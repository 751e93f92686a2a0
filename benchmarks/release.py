"""This checkout against release 0.3.0. Runs all cases, or those named.

Each version runs in a process of its own, and the two take turns.
"""

import os
import shlex
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from sizes import PARTS, TINY, sized

from sionna_hcb._stack import framework

ROOT, RELEASE = Path(__file__).resolve().parents[1], "10b3403"
REPEATS = int(os.environ.get("REPEATS", 3))  # of each command
STUDY = "-m sionna_hcb study"
COMMANDS = {  # arguments of Python
    "design": "-c 'import sionna_hcb; sionna_hcb.design_codebook(1024)'",
    "default": STUDY,
    "few-trials": f"{STUDY} --trials 100",
    "coded": f"{STUDY} --tx 4x4 --rx 4 --channel cdl-c --qam 16 --coderate 1/2 --snr -10:4:2 "
    "--search hierarchical:2 --no-exhaustive --trials 500",
    "study-umi": f"{STUDY} --tx 4x8 --rx 4 --channel umi --search hierarchical",
}
LAYERS = ["matrices", "paths", "exhaustive", "adaptive", "soft", "precoder", "link", "ports"]


def layer_calls():
    """Calls that both versions understand."""
    from sionna import phy

    import sionna_hcb as hcb
    from sionna_hcb.backend import ops

    size, batch, no = sized(32, 2), sized(2048, 2), ops.constant(1.0)
    book, model = hcb.design_codebook(size), hcb.SalehValenzuela(size, size)
    tree, paths = hcb.HierarchicalSearch(book, book), model.paths(batch)
    few = hcb.Multipath(*(part[:64] for part in paths))
    channel = hcb.BeamformedChannel(model, tree, phy.ofdm.ResourceGrid(2, 12, 1e5), pilot_no=1)
    return {
        "matrices": (tree, paths.matrix(), no),
        "paths": (tree, paths, no),
        "exhaustive": (hcb.ExhaustiveSearch(book, book), paths, no),
        "adaptive": (hcb.AdaptiveSearch(book, book), few, no),
        "soft": (hcb.SoftSearch(hcb.TrainableCodebook(book), book), paths, no),
        "precoder": (
            hcb.HybridPrecoder(book),
            phy.utils.complex_normal([batch, 64, 1]),
            tree(paths, no),
        ),
        "link": (hcb.HybridLink(model, tree), batch, no),
        "ports": (channel.beamform, *model(len(few.gain))),
    }


def serve():
    """Answer each line "case mode" with the seconds of one call."""
    from timing import compiled, steady

    calls = {name: compiled(*call) for name, call in layer_calls().items()}
    for line in sys.stdin:
        name, mode = line.split()
        print(steady(calls[name][mode]), flush=True)


def start(package, *args, **options):
    env = os.environ | {"PYTHONPATH": str(package), "TF_CPP_MIN_LOG_LEVEL": "3"}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    return subprocess.Popen([sys.executable, *args], env=env, text=True, **pipes, **options)


def compare_layers(packages, names):
    servers = [start(package, __file__, "serve", *["--tiny"] * TINY) for package in packages]

    def seconds(server, line):
        print(line, file=server.stdin, flush=True)
        return float(server.stdout.readline())

    modes = ["eager"] if framework() == "torch" else sized(["graph", "XLA"], ["graph"])
    for line in (f"{name} {mode}" for name in names for mode in modes):
        rounds = [[seconds(server, line) for server in servers] for _ in range(sized(6, 2))]
        print(f"| {line} | {np.median([new / old for old, new in rounds[1:]]):.3g} |", flush=True)
    for server in servers:
        server.communicate()


def compare_command(packages, name, folder):
    arguments = shlex.split(sized(COMMANDS[name], "-m sionna_hcb design --array 2"))

    def seconds(package):
        began = time.perf_counter()
        (process := start(package, *arguments, cwd=tempfile.mkdtemp(dir=folder))).communicate()
        assert process.returncode == 0
        return time.perf_counter() - began

    old, new = np.median([list(map(seconds, packages)) for _ in range(sized(REPEATS, 1))], axis=0)
    print(f"| {COMMANDS[name]} | {new / old:.3g} | {old:.1f} s, {new:.1f} s |", flush=True)


def main(names):
    with tempfile.TemporaryDirectory() as folder:
        release = ROOT if TINY else Path(folder) / "release"  # a shallow clone has no history
        if not TINY:
            subprocess.run(["git", "clone", "--quiet", ROOT, release], check=True)
            subprocess.run(["git", "checkout", "--quiet", RELEASE], cwd=release, check=True)
        print("| Case | Time, against the release's |")
        if layers := [name for name in names if name in LAYERS]:
            compare_layers([release, ROOT], layers)
        for name in (name for name in names if name in COMMANDS):
            compare_command([release, ROOT], name, folder)


if __name__ == "__main__":
    if PARTS == ["serve"]:
        serve()
    else:
        main(PARTS or sized([*LAYERS, *COMMANDS], ["paths", "design"]))
