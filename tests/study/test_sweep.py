"""Any setting is an axis, and any search a curve."""

import csv
import dataclasses
import inspect
import re

import numpy as np
import pytest

import sionna_hcb as hcb
from sionna_hcb.cli import main
from sionna_hcb.study import workers
from sionna_hcb.study.settings.table import SETTINGS
from sionna_hcb.study.trials.sampler import Sampler

from helpers import book, normal

QUICK = {"snr_db": [0], "num_trials": 200, "batch_size": 100, "mode": "graph", "exhaustive": False}
SWEEP = {"tx": [8, 16], "num_pilots": [12, 14]}
STUDY = hcb.Study(8, 4, searches=["tree", "planned"], sweep=SWEEP, **QUICK)


def numbers(row):
    return dataclasses.replace(row, curve="", search="", swept={})


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    return hcb.run_study(STUDY, folder := tmp_path_factory.mktemp("swept")), folder


@pytest.mark.slow
def test_a_point_of_a_sweep_is_the_study_of_that_point(swept):
    kinds = ["hierarchical, tx=16", "planned, tx=16, pilots=12", "best pair, tx=16"]
    assert swept[0].curves[5:] == [*kinds, "planned, tx=16, pilots=14", "fully digital, tx=16"]
    alone = hcb.run_study(hcb.Study(16, 4, searches=["tree", "planned:14"], **QUICK)).rows
    rows = [swept[0].rows[k] for k in (5, 8, 7, 9)]
    assert list(map(numbers, rows)) == list(map(numbers, alone))


@pytest.mark.slow
def test_the_table_has_a_column_for_each_axis_and_loads_again(swept):
    results, folder = swept
    with (folder / "results.csv").open() as file:
        rows = [(r["search"], r["tx"], r["pilot_budget"]) for r in csv.DictReader(file)]
    assert rows[:2] == [("hierarchical", "8", ""), ("planned", "8", "12")]
    assert results.rows[1].swept == {"tx": 8, "num_pilots": 12}
    assert hcb.load_results(folder) == results


@pytest.mark.slow
def test_points_share_channels_where_they_can(monkeypatch):
    draws, call = [], Sampler.__call__
    monkeypatch.setattr(Sampler, "__call__", lambda *args: draws.append(1) or call(*args))
    sweep = {"num_paths": [1, 3], "qam": [4, 16], "num_bits": [2, 6]}
    results = hcb.run_study(hcb.Study(2, 1, sweep=sweep, **QUICK))
    assert len(draws) == 2 * 2 and len(results.curves) == 2 * 2 * (2 * 2 + 1)
    coarse, fine = (results.column(f"fully digital, paths=3, qam={q}", "ber") for q in (4, 16))
    assert coarse < fine


@pytest.mark.slow
def test_a_sweep_resumes_and_refuses_another(swept, monkeypatch):
    results, folder = swept
    computed, run_chunk = [], workers.run_chunk
    monkeypatch.setattr(workers, "run_chunk", lambda *a: computed.append(a[1:3]) or run_chunk(*a))
    next(folder.glob("chunks/*/1.json")).unlink()
    assert hcb.run_study(STUDY, folder) == results and computed in ([(0, 1)], [(1, 1)])
    with pytest.raises(ValueError, match=r"the sweep was .*\[8, 16\].* is now .*\[12, 32\]"):
        hcb.run_study(dataclasses.replace(STUDY, sweep=SWEEP | {"tx": [12, 32]}), folder)


@pytest.mark.slow
@pytest.mark.optimised  # as the workers are
def test_a_sweep_with_a_ready_layer_runs_on_workers_under_one_progress_bar(capsys):
    ready = {"mine": hcb.HierarchicalSearch(book(4, oversampling=2), book(2))}
    sweep = {"channel": {"near": normal(50, 2, 4), "far": normal(150, 2, 4, seed=1)}}
    options = QUICK | {"num_trials": 1500, "min_errors": 100}
    study = hcb.Study(4, 2, searches=ready, sweep=sweep, **options)
    expected = hcb.run_study(study)
    assert hcb.run_study(study, cluster=1, progress=True) == expected
    assert set(re.findall(r"/(\d+)", capsys.readouterr().out)) == {"3000"}
    assert expected.curves[0] == "mine, near" and expected.rows[-1].num_channels < 1500


@pytest.mark.slow
def test_named_searches_and_ready_layers_are_scored_on_their_own_codebooks(tmp_path, monkeypatch):
    fine = book(8, oversampling=2)
    searches = {"paper": "tree", "fine": hcb.HierarchicalSearch(fine, book(4))}
    study = hcb.Study(8, 4, searches=searches, num_bits=[2, 6], **QUICK)
    results = hcb.run_study(study, tmp_path)
    assert results.curves[:4] == ["paper, bits=2", "fine", "best pair, bits=2", "paper, bits=6"]
    assert numbers(results.rows[1]) == numbers(hcb.run_study(hcb.Study(fine, 4, **QUICK)).rows[0])
    monkeypatch.setattr(workers, "run_chunk", None)
    assert hcb.run_study(study, tmp_path) == results
    with pytest.raises(ValueError, match="tx_codebook is for 2×4"):
        monkeypatch.undo()
        turned = hcb.HierarchicalSearch(book((2, 4)), book(4))
        hcb.run_study(hcb.Study(8, 4, searches=[turned], **QUICK))


def test_two_streams_use_the_two_polarisations_of_one_beam():
    h = np.kron(np.eye(2), book(4).levels[-1].vectors[:1] * 2)[None]  # four antennas to one, twice
    options = QUICK | {"normalize": False, "snr_db": [20], "num_trials": 20}
    results = hcb.run_study(hcb.Study("1x4x2", "1x1x2", channel=h, num_streams=2, **options))
    rate = 2 * np.log2(1 + 100 * 4 / 2)
    assert [row.spectral_efficiency for row in results.rows] == pytest.approx([rate] * 3, 1e-3)
    assert results.rows[0].ber == 0 and not results.best_is_greedy
    assert results.title.startswith("4 dual-polarised → 1 dual-polarised")
    for beams in (None, 1):
        study = hcb.Study("1x4x2", "1x4x2", channel="cdl-c", num_streams=2, num_beams=beams)
        assert study.describe()["num_beams"] == (beams or 2)


@pytest.mark.parametrize(
    ("sweep", "message"),
    [
        ({"bits": [2, 6]}, "choose among tx, rx, ideal"),
        ({"num_trials": [10, 20]}, "choose among"),
        ({"speed": 30}, "give a list"),
        ({"num_paths": [1, 0]}, "num_paths=0"),
        ({"num_paths": [2, 2]}, "each value once"),
        ({"seed": range(10**9)}, "1 to 256"),
        ({"seed": range(20), "num_paths": range(1, 20)}, "at most 256"),
        ({"tx": [book(4), book(8)]}, "dict of names"),
        ({"oversampling": [1, 4]}, "several values already"),
    ],
)
def test_a_bad_sweep(sweep, message):
    with pytest.raises(ValueError, match=message):
        hcb.Study(oversampling=[1, 2], sweep=sweep)


def test_a_sweep_without_effect_warns():
    for sweep, cause in (({"speed": [0, 30]}, "38.901"), ({"num_pilots": [8]}, "no search takes")):
        with pytest.warns(UserWarning, match=cause):
            hcb.Study(sweep=sweep)
    hcb.Study(delay_spread=1e-6, sweep={"channel": ["sv", "cdl-a"]})


@pytest.mark.slow
def test_comma_lists_on_the_command_line(tmp_path):
    flags = "--tx 4,2x4 --rx 1 --phase-error 0,30 --pilots 4,6 --snr 0 --trials 50 --mode graph"
    assert main(["study", *flags.split(), "--no-exhaustive", "--out", str(tmp_path)]) == 0
    last = hcb.load_results(tmp_path).rows[-2]
    assert last.curve == "planned, tx=2x4, phase error=30, pilots=6"
    assert last.swept == {"tx": "2x4", "phase_std": pytest.approx(np.pi / 6), "num_pilots": 6}


def test_each_declaration_is_an_argument_a_flag_in_its_group_and_in_the_help(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "200")
    assert main(["study", "--help"]) == 0
    groups = {part.split(" ─")[0]: part for part in capsys.readouterr().out.split("╭─ ")[2:]}
    assert list(groups) == [
        "Arrays and design",
        "Channel",
        "Training",
        "Impairments",
        "Link",
        "Run",
    ]
    for name, declared in SETTINGS.items():
        assert inspect.signature(hcb.Study).parameters[name].default == declared.default
        assert f"\n    {name}: " in hcb.Study.__doc__
        assert not declared.flag or f"│ {declared.flag} " in groups[declared.group]
