import contextlib
import csv
import os
import re
import signal
import socket
import subprocess
import sys
import time

import numpy as np
import pytest

import sionna_hcb as hcb
from sionna_hcb.cli import main

from helpers import output_of, python


@pytest.mark.slow
def test_design_then_study_as_a_user_would(tmp_path, capsys):
    design = ["design", "--array", "2X4", "--ideal", "PS_ICD", "--out", str(tmp_path / "my book")]
    assert main(design) == 0 and "ripple_db" in capsys.readouterr().out
    assert {file.suffix for file in tmp_path.glob("my book/*")} == {".npz", ".mat", ".csv", ".png"}
    assert main(design) == 2 and "--overwrite" in capsys.readouterr().err
    assert main([*design, "--overwrite"]) == 0

    flags = "--rx 2 --snr -10:0:10 --search tree,adaptive:6 --trials 3e2 --mode graph --cluster 1"
    command = ["-m", "sionna_hcb", "study", "--tx", "my book/codebook.npz", *flags.split()]
    with socket.socket() as other_study:
        with contextlib.suppress(OSError):  # then it is taken already
            other_study.bind(("127.0.0.1", 8787))  # Dask's default port
            other_study.listen()
        done = python(*command, cwd=tmp_path)
    assert (done.returncode, done.stderr) == (0, "")
    assert "300/300" in done.stdout and "fully digital" in done.stdout
    with (tmp_path / "results/study/results.csv").open() as file:
        success = [
            float(row["success"]) for row in csv.DictReader(file) if row["curve"] == "hierarchical"
        ]
    same = hcb.Study((2, 4), 2, snr_db=[-10, 0], num_trials=300, mode="graph", exhaustive=False)
    assert success == hcb.run_study(same).column("hierarchical", "success").tolist()
    assert (tmp_path / "results/study/results.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_paper(tmp_path):
    assert main(["paper", "--trials", "2000", "--seeds", "1", "--out", str(tmp_path)]) == 0
    assert len(list(tmp_path.glob("*.csv"))) == len(list(tmp_path.glob("*.png"))) == 7
    with (tmp_path / "success.csv").open() as file:
        at_0_db = [float(row["success"]) for row in csv.DictReader(file) if row["snr_db"] == "0.0"]
    np.testing.assert_allclose(at_0_db, [0.621, 0.534, 0.382], atol=0.045)


MISTAKES = {
    "study --tx 8y4": "tx='8y4'",
    "study --tx 100000": "1 to 4096",
    "study --tx missing.npz": "missing.npz",
    "study --tx 2x2x2": "use CDL or UMi",
    "study --tx 4096 --rx 4096 --channel umi": "smaller arrays",
    "study --bits 11": "num_bits=11",
    "study --streams 5": "at most 4 beams",
    "study --search adptive": "hierarchical, adaptive, noncoherent",
    "study --search adaptive:0": "num_pilots",
    "study --channel cdl-z": "cdl-a",
    "study --snr nan": "snr_db=nan",
    "study --snr 0:1e12:1": "start:stop:step",
    "study --snr -10:5:20": "MATLAB's start:step:stop",
    "study --snr -20:5:20": "write -20:20:5",
    "study --snr -20:2:0": "write -20:0:2",
    "study --trials 1.5": "--trials",
    "study --trials 0": "num_trials=0",
    "study --trials many": "--trials",
    "study --cluster 0": "cluster='0'",
    "study --out /dev/null/x": "a folder that you can write to",
    "study --bits 2,x": "--bits='2,x'",
    "study --qam 32": "4, 16, 64",
    "study --coderate 1/0": "--coderate",
    "study --channel umi --carrier 28": "in Hz=28",
    "study --channel missing.mat": "missing.mat",
    "study --azimuth 60:-60": "low:high",
    "design --zenith -30:30": "from 0 (up)",
    "study --nonsense": "--nonsense",
    "design --array 24 --ideal bmw-ss": "power of two",
    "paper --seeds 0": "num_seeds=0",
}


@pytest.mark.parametrize("mistake", MISTAKES)
def test_a_mistake_is_one_line_and_writes_nothing(mistake, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(mistake.split()) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert MISTAKES[mistake] in line and not list(tmp_path.iterdir())


@pytest.mark.slow
def test_help_design_and_mistakes_need_no_framework_and_little_memory(tmp_path):
    code = f"""
import resource, sys
resource.setrlimit(resource.RLIMIT_DATA, (2**30, 2**30))
from sionna_hcb.cli import main
statuses = [main(line.split()) for line in ["--help", "design --array 4", *{list(MISTAKES)}]]
print(statuses[:2], set(statuses[2:]), "sionna" in sys.modules)
"""
    assert output_of(code, cwd=tmp_path).endswith("[0, 0] {2} False")


@pytest.mark.slow
def test_ctrl_c_stops_local_workers_with_one_line_and_keeps_the_chunks(tmp_path):
    flags = "study --tx 4 --rx 2 --snr 0 --trials 100000000 --mode graph --cluster 1 --out here"
    with subprocess.Popen(
        [sys.executable, "-m", "sionna_hcb", *flags.split()],
        cwd=tmp_path,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a shell may ignore it
    ) as process:
        while process.poll() is None and len(list(tmp_path.glob("here/*/*"))) < 2:
            time.sleep(0.1)
        os.killpg(process.pid, signal.SIGINT)  # as a terminal does
        (line,) = process.communicate()[1].splitlines()
    assert process.returncode == 130 and "stopped" in line and list(tmp_path.glob("here/*/*"))


@pytest.mark.filterwarnings("always::UserWarning")
def test_warnings_and_running_out_of_memory_are_one_line_each(tmp_path, monkeypatch, capsys):
    from sionna_hcb.backend import ops
    from sionna_hcb.study.trials.chunk import Trials

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(
        Trials, "run", lambda *_: ops.compiled(ops.normal)([2**24] * 2, ops.float32)
    )
    hcb.design_codebook(2, num_bits=3).save("book.npz")
    assert (
        main(["study", "--tx", "book.npz", "--rx", "book.npz", "--bits", "6", "--snr", "-20:5:10"])
        == 2
    )
    matlab, unused, memory = capsys.readouterr().err.splitlines()
    assert "write -20:10:5" in matlab and "--bits" in unused and "--batch-size" in memory


@pytest.mark.slow
def test_the_table_ends_with_its_references(tmp_path, capsys):
    flags = "--tx 4 --rx 1 --bits 2,6 --search hierarchical --snr 0 --trials 10 --known-channel"
    assert main(["study", *flags.split(), "--out", str(tmp_path)]) == 0
    names = re.findall(r"^\W*(hier|exha|best|know|full)", capsys.readouterr().out, re.MULTILINE)
    assert names == [*np.repeat(["hier", "exha", "best", "know"], 2), "full"]
