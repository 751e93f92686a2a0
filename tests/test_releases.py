"""What a release wrote, or was written for it, still works. `backend/` has the saved models."""

import csv
import runpy

import pytest

import sionna_hcb as hcb

from helpers import ROOT

FIXTURES = ROOT / "tests/fixtures"


@pytest.mark.slow
def test_a_program_for_version_0_2_still_passes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert runpy.run_path(str(FIXTURES / "program_v2.py"))["results"].rows


def test_results_of_version_0_2_load_whole_and_plot(tmp_path):
    results = hcb.load_results(FIXTURES / "study_v2")
    old = (FIXTURES / "study_v2/results.csv").read_text().splitlines()
    results.save(tmp_path)
    new = (tmp_path / "results.csv").read_text().splitlines()
    assert all(now.startswith(f"{before},") for before, now in zip(old, new, strict=True))
    assert hcb.load_results(tmp_path) == results
    rate = results.column("parallel-planned, bits=6", "spectral_efficiency")
    assert results.column("parallel-planned, bits=6", "net_rate") == pytest.approx(0.9 * rate, 0.03)


def test_a_swept_study_of_version_0_3_loads_whole_and_plots(tmp_path):
    results = hcb.load_results(FIXTURES / "study_v3")
    results.save(tmp_path)
    for name in ("results.csv", "gain_cdf.csv"):
        old, new = (table(folder / name) for folder in (FIXTURES / "study_v3", tmp_path))
        assert all(before.items() <= now.items() for before, now in zip(old, new, strict=True))
    assert {row.spectral_efficiency_low for row in results.rows} == {None}
    assert results.rows[-1].swept == {"num_users": 2, "distance": "2:5"}
    assert results.column("planned, users=2, distance=1", "collision_rate").min() > 0


def table(file):
    return list(csv.DictReader(file.read_text(encoding="utf-8").splitlines()))


@pytest.mark.slow
def test_a_program_for_version_0_4_still_passes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert runpy.run_path(str(FIXTURES / "program_v4.py"))["results"].rows


def test_a_study_of_version_0_4_keeps_its_own_columns_and_its_trials(tmp_path):
    results = hcb.load_results(FIXTURES / "study_v4")
    results.save(tmp_path)
    old, new = (table(folder / "results.csv") for folder in (FIXTURES / "study_v4", tmp_path))
    assert all(before.items() <= now.items() for before, now in zip(old, new, strict=True))
    peaks = results.trials("proposed", "peak")
    assert peaks.mean(axis=1) == pytest.approx(results.column("proposed", "peak"))
    assert (results.difference("capacity", "tree", "spectral_efficiency").low > 0).all()
