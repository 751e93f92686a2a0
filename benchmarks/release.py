"""This checkout against release 0.3.0. Runs all cases, or those named.

Each version runs in a process of its own, and the two take turns.
"""

import compileall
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
    "finished": STUDY,  # timed in a folder in which it has run before
    "cdl-c": f"{STUDY} --tx 8x8 --rx 2x4 --align-broadside --channel cdl-c --snr -15:5:5 "
    "--trials 256 --search hierarchical,parallel-planned,parallel-compressive --pilots 48 "
    "--ports 1,4 --known-channel --no-exhaustive",
    "study-umi": f"{STUDY} --tx 4x8 --rx 4 --channel umi --search hierarchical",
}
LAYERS = ["matrices", "paths", "exhaustive", "adaptive", "soft", "precoder", "link", "ports"]
LAYERS += ["estimator"]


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
        "estimator": estimator_call(),
        "ports": (channel.beamform, *model(len(few.gain))),
    }


def estimator_call():
    """The estimator of the README's study, on eight of its channels at each of its five SNRs."""
    import sionna_hcb as hcb
    from sionna_hcb.backend import ops

    sizes = sized([(8, 8), (2, 4)], [4, 4])
    tx, rx = (hcb.design_codebook(size, align_broadside=True) for size in sizes)
    h = np.load(os.environ["CHANNELS"])
    no = np.repeat(10 ** (-np.arange(-15, 6, 5) / 10), 8)[: len(h)]
    estimator = hcb.SparseEstimator(tx, rx, num_pilots=sized(48, 4), parallel=True)
    return estimator, ops.constant(h), ops.constant(no.astype("f4"))


def save_channels(path):
    """Draw the estimator's channels once, so that both versions get the same."""
    import sionna_hcb as hcb

    sizes = sized([(8, 8), (2, 4)], [4, 4])
    h = hcb.Study(*sizes, channel=sized("cdl-c", "sv"), num_trials=1).draw(sized(40, 2)).h
    # From [trials, subcarriers, rx, tx] to Sionna's seven axes.
    np.save(path, np.moveaxis(h, 1, -1)[:, None, :, None, :, None].astype("c8"))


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

    def run(package, place):
        process = start(package, *arguments, cwd=place)
        process.communicate()
        assert process.returncode == 0

    finished = {}  # a folder with the study's results, for each package
    if name == "finished":
        for package in packages:
            finished[package] = tempfile.mkdtemp(dir=folder)
            run(package, finished[package])

    def seconds(package):
        place = finished.get(package) or tempfile.mkdtemp(dir=folder)
        began = time.perf_counter()
        run(package, place)
        return time.perf_counter() - began

    old, new = np.median([list(map(seconds, packages)) for _ in range(sized(REPEATS, 1))], axis=0)
    print(f"| {name} | {new / old:.3g} | {old:.1f} s, {new:.1f} s |", flush=True)


def main(names):
    with tempfile.TemporaryDirectory() as folder:
        release = ROOT if TINY else Path(folder) / "release"  # a shallow clone has no history
        if not TINY:
            subprocess.run(["git", "clone", "--quiet", ROOT, release], check=True)
            subprocess.run(["git", "checkout", "--quiet", RELEASE], cwd=release, check=True)
            for package in (release, ROOT):  # as pip does when it installs one
                compileall.compile_dir(package / "sionna_hcb", quiet=1)
        print("| Case | Time, against the release's |")
        if layers := [name for name in names if name in LAYERS]:
            os.environ["CHANNELS"] = f"{folder}/channels.npy"
            save_channels(os.environ["CHANNELS"])
            compare_layers([release, ROOT], layers)
        for name in (name for name in names if name in COMMANDS):
            compare_command([release, ROOT], name, folder)


if __name__ == "__main__":
    if PARTS == ["serve"]:
        serve()
    else:
        main(PARTS or sized([*LAYERS, *COMMANDS], ["paths", "design"]))
