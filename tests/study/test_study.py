import csv
import dataclasses
import json
import os
import signal

import numpy as np
import pytest
from scipy import special
from sionna import phy

import sionna_hcb as hcb
from sionna_hcb.report.results import Results
from sionna_hcb.study import store, workers
from sionna_hcb.study.trials.sampler import resource_grid

from frameworks import assert_same, sim_ber, tensor, traces
from helpers import CARRIER, TORCH, book, db, error, panel, rayleigh_16_qam

SMALL = hcb.Study(8, 4, snr_db=[0, 10], num_trials=1150, batch_size=100, mode="graph")


@pytest.fixture(scope="module")
def expected():
    return hcb.run_study(SMALL)


def test_the_curves_match_theory_and_compile_once():
    study = hcb.Study(
        32, 32, snr_db=[-20, 0, np.inf], num_trials=10_000, perfect_csi=True, exhaustive=False
    )
    results, after = hcb.run_study(study), phy.utils.complex_normal([3])
    phy.config.seed = 1  # as before the study, which must leave Sionna's generator alone
    assert_same(after, phy.utils.complex_normal([3]))
    assert results.column("hierarchical", "success")[1] == pytest.approx(
        0.621, abs=error(0.621, 10_000)
    )
    snr = 1024 / 100
    ber = (1 - np.sqrt(snr / (2 + snr))) / 2
    assert results.column("fully digital", "ber")[0] == pytest.approx(ber, abs=error(ber, 10_000))
    rate = np.exp(1 / snr) * special.exp1(1 / snr) / np.log(2)
    assert results.column("fully digital", "spectral_efficiency")[0] == pytest.approx(
        rate, abs=0.06
    )
    assert results.column("fully digital", "gain_db") == pytest.approx(db(1024), abs=0.2)
    assert results.column("best pair", "success").tolist() == [1] * 3
    assert results.column("hierarchical", "ber")[2] == 0
    (trials,) = workers._compiled.values()
    (sender,), tree = trials.senders.values(), trials.routes.of(study.parts[0].plans[0])
    graphs = [sender._errors, sender._rated, tree._in_early_chunks, tree._referee._judged]
    assert TORCH or {traces(graph.__wrapped__) for graph in graphs} == {1}


class FirstPair(hcb.BeamSearch):
    def pilots_per_beam(self, index):
        return 0

    def find(self, pilots, index):
        return 2 * (tensor(np.zeros(pilots.num_links, np.int32)),)


def test_gain_lost_by_a_search_of_ones_own():
    study = hcb.Study(
        2, 1, searches=[FirstPair], snr_db=0, num_trials=8000, mode="graph", exhaustive=False
    )
    row = hcb.run_study(study).rows[0]
    assert (row.curve, row.num_pilots) == ("FirstPair", 0)
    assert row.success == pytest.approx(0.5, abs=error(0.5, 8000))
    catalan = 0.9159656  # half the time the loss is 20·log10 cot x, for x uniform up to π/4
    assert row.gain_loss_db == pytest.approx(20 / np.log(10) * 2 / np.pi * catalan, abs=0.4)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"channel": "CDL_A", "tx": "2x2x2"},
        {"channel": "umi"},
        {"num_paths": 3, "num_streams": 2},
        {"channel": "uma", "uplink": True, "carrier_frequency": 7e9},
        {"channel": "rma"},
        {
            "num_paths": 3,
            "num_rays": 8,
            "angular_spread": 0.1,
            "sub_connected": True,
            "num_rf_chains": 2,
        },
    ],
    ids=["cdl", "umi", "paths", "uma", "rma", "clusters"],
)
def test_other_channels_rank_the_curves_as_they_must(options):
    study = dataclasses.replace(SMALL, snr_db=[-10, 40], num_trials=64, batch_size=32, **options)
    results = hcb.run_study(study)
    tree, everything, best, digital = (
        results.column(c, "spectral_efficiency") for c in results.curves
    )
    assert tree[0] < best[0] < digital[0] and everything[1] == pytest.approx(best[1], rel=0.02)
    # At unit mean power no beam collects more than the array gain.
    assert digital[0] < study.num_streams * np.log2(1 + 0.1 * 32)


@pytest.mark.slow
def test_success_on_cdl_d_does_not_hinge_on_the_orientation():
    """Unturned, the line of sight lies on an edge at both ends, and any of four pairs may win."""
    common = {"channel": "cdl-d", "snr_db": 10, "num_trials": 256, "exhaustive": False}
    turned, fixed = (
        hcb.run_study(hcb.Study(16, 8, fixed_orientation=keep, mode="graph", **common)).rows[0]
        for keep in (False, True)
    )
    assert turned.success > 0.97 - error(0.97, 256) and fixed.success < 0.7
    assert turned.spectral_efficiency > fixed.spectral_efficiency + 1


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"tx": book(4), "rx": book(2), "num_bits": 3}, r"num_bits \(--bits\): both codebooks"),
        ({"practical": None, "num_bits": 3}, "ideal beams have no phase shifters"),
        ({"fixed_orientation": True}, "CDL channels"),
        ({"num_streams": 2}, "more than num_paths=1"),
    ],
)
def test_settings_that_do_nothing_or_harm_warn(settings, message):
    with pytest.warns(UserWarning, match=message):
        hcb.Study(**{"tx": 4, "rx": 2} | settings).describe()


@pytest.mark.slow
def test_a_stopped_study_goes_on_and_never_mixes_with_another(tmp_path, monkeypatch, expected):
    computed, run_chunk = [], workers.run_chunk

    def interrupted(job, part, chunk, *rest):
        computed.append(chunk)
        if len(computed) == 5:
            raise KeyboardInterrupt
        return run_chunk(job, part, chunk, *rest)

    monkeypatch.setattr(workers, "run_chunk", interrupted)
    with pytest.raises(KeyboardInterrupt):
        hcb.run_study(SMALL, tmp_path)
    for change, name in (
        ({"seed": 1}, r"\(--seed\) was 0 and is now 1.*--overwrite"),
        ({"num_paths": 3}, r"num_paths \(--paths\) was 1 and is now 3"),
        ({"snr_db": [0]}, "--snr"),
    ):
        with pytest.raises(ValueError, match=f"differs in.*{name}"):
            hcb.run_study(dataclasses.replace(SMALL, **change), tmp_path)
    damaged = next(tmp_path.glob("chunks/*/1.json"))
    damaged.write_text(damaged.read_text().replace('"served": 100', '"served": 101', 1))
    assert hcb.run_study(SMALL, tmp_path, overwrite=True) == expected  # its own chunks stay
    assert computed[5:] == [1, *range(4, 12)]
    assert {row.num_trials for row in expected.rows} == {1150}
    assert json.loads((tmp_path / "study.json").read_text()) == expected.record
    stored = {file.read_text().partition("result")[2] for file in tmp_path.glob("chunks/*/*")}
    assert len(stored) == 12 * len(expected.curves)

    hcb.run_study(dataclasses.replace(SMALL, num_trials=10), tmp_path, overwrite=True)
    assert len(list(tmp_path.glob("chunks/*/*"))) == len(expected.curves)


@pytest.mark.slow
@pytest.mark.optimised  # as the workers are
def test_a_cluster_gives_the_same_counts_though_a_worker_is_killed(tmp_path, monkeypatch):
    from distributed import Client, LocalCluster

    expected = hcb.run_study(SMALL)  # the shared one is not optimised, and rounds otherwise
    local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **local) as cluster, Client(cluster) as client:
        victims, save = [min(client.run(os.getpid).values())], store.Store.save

        def kill_then_save(*args):
            if victims:
                os.kill(victims.pop(), signal.SIGKILL)
            save(*args)

        monkeypatch.setattr(store.Store, "save", kill_then_save)
        assert hcb.run_study(SMALL, tmp_path, cluster=cluster.scheduler_address) == expected
        assert not victims
        assert hcb.run_study(SMALL, cluster=client) == expected


def test_a_users_text_stays_text(tmp_path, expected):
    name = r"=1+$\nonsense$"
    Results((dataclasses.replace(expected.rows[0], curve=name),), expected.record).save(tmp_path)
    with (tmp_path / "results.csv").open() as file:
        assert next(csv.DictReader(file))["curve"] == f"'{name}"


def test_the_pilots_snr_alone_decides_success(expected):
    results = hcb.run_study(dataclasses.replace(SMALL, pilot_snr_db=10, exhaustive=False))
    at_10_db = expected.column("hierarchical", "success")[1]
    assert results.column("hierarchical", "success").tolist() == [at_10_db] * 2


@pytest.mark.slow
def test_more_trials_can_be_added_to_a_finished_study(tmp_path, monkeypatch, expected):
    hcb.run_study(dataclasses.replace(SMALL, num_trials=950), tmp_path)
    computed, run_chunk = [], workers.run_chunk
    monkeypatch.setattr(workers, "run_chunk", lambda *a: computed.append(a[2]) or run_chunk(*a))
    assert hcb.run_study(SMALL, tmp_path) == expected == hcb.load_results(tmp_path)
    assert computed == [9, 10, 11]
    with pytest.raises(ValueError, match="--trials"):
        hcb.run_study(dataclasses.replace(SMALL, num_trials=950), tmp_path)


def test_each_point_stops_at_the_chunk_that_brings_enough_errors(expected):
    rows = hcb.run_study(dataclasses.replace(SMALL, min_errors=150)).rows
    assert len({row.num_trials for row in rows}) > 2
    for row, full in zip(rows, expected.rows, strict=True):
        faulty = round(row.bler * row.num_trials)
        assert row == full if full.bler * 1150 < 150 else 150 <= faulty < 250


def test_min_errors_leaves_every_point_the_same_channels():
    study = dataclasses.replace(SMALL, min_errors=100, snr_db=[-10, 0, 5], pilot_snr_db=10)
    results = hcb.run_study(study)
    assert len({row.num_trials for row in results.rows}) > 2
    assert {row.num_channels for row in results.rows} == {max(r.num_trials for r in results.rows)}
    for curve in results.curves:  # with pilots of one SNR, the gain cannot depend on the data's
        assert np.ptp(results.column(curve, "gain_db")) == 0


@pytest.mark.slow
def test_a_search_with_its_own_codebook_is_scored_on_that():
    aligned = book(8, align_broadside=True)

    def mine(tx, rx, **options):
        return hcb.HierarchicalSearch(aligned, rx, **options)

    own, given = (
        hcb.run_study(dataclasses.replace(SMALL, exhaustive=False, **change)).rows[1]
        for change in ({"searches": [mine]}, {"tx": aligned})
    )
    assert (
        dataclasses.replace(own, curve=given.curve, search=given.search) == given
        and own.success > 0.8
    )


def test_a_sweep_that_serves_every_snr_errs_as_often_as_one_for_each():
    class OneByOne(hcb.ExhaustiveSearch):
        pass

    study = dataclasses.replace(
        SMALL, searches=[OneByOne], snr_db=[-10, 0, np.inf], num_trials=8000, batch_size=None
    )
    results = hcb.run_study(study)
    slow, quick = (results.column(curve, "success") for curve in ("OneByOne", "exhaustive"))
    assert (np.abs(slow - quick) <= error(slow, 8000, 8000)).all()


@pytest.mark.slow
def test_several_designs_see_the_same_channels_and_gain_compares_them(expected):
    lists = {"num_bits": [2, 6], "searches": ["tree", "parallel"], "exhaustive": False}
    results = hcb.run_study(dataclasses.replace(SMALL, **lists, known_channel=True, coherence=40))
    for name in ("success", "ber"):
        alone = expected.column("hierarchical", name)
        assert np.array_equal(results.column("hierarchical, bits=6", name), alone)
    kinds = "hierarchical", "parallel-planned", "best pair", "known channel"
    coarse, fine = ([results.column(f"{k}, bits={b}", "gain_db")[0] for k in kinds] for b in (2, 6))
    digital = results.column("fully digital", "gain_db")[0]
    assert np.less(coarse, fine).all() and sorted(fine) == fine and 0 <= digital - fine[-1] < 0.02
    row = results.rows[0]
    assert row.net_rate == pytest.approx(row.spectral_efficiency * (1 - 10 / 40))
    assert row.success < row.within_1_db < 1


@pytest.mark.slow
def test_a_study_of_several_designs_resumes_and_refuses_another_sector(tmp_path, monkeypatch):
    sector = {"azimuth": (-1, 1), "num_trials": 10, "exhaustive": False}
    study = dataclasses.replace(SMALL, num_bits=[2, 6], **sector)
    first = hcb.run_study(study, tmp_path)
    monkeypatch.setattr(workers, "run_chunk", None)
    assert hcb.run_study(study, tmp_path) == first
    with pytest.raises(ValueError, match=r"\(--azimuth\) was \[-1.0, 1.0\] and is now None"):
        hcb.run_study(dataclasses.replace(study, azimuth=None), tmp_path)


@pytest.mark.slow
def test_uncoded_16_qam_follows_the_rayleigh_closed_form():
    study = hcb.Study(1, 1, qam=16, snr_db=15, perfect_csi=True, num_trials=20_000, mode="graph")
    row, expected = hcb.run_study(study).rows[-1], rayleigh_16_qam(10**1.5)
    assert row.ber == pytest.approx(expected, abs=row.ber_high - row.ber_low)
    assert row.ber_high - row.ber_low < 0.1 * expected


@pytest.mark.slow
def test_a_coded_study_on_a_model_gives_the_bler_of_the_ofdm_link():
    def model():
        return phy.channel.tr38901.CDL("C", 1e-7, CARRIER, panel(1, 2), panel(1, 4), "downlink")

    count, code = 200, {"coderate": 0.5, "normalize": True}
    options = {"snr_db": (1, 4), "num_trials": count, "exhaustive": False, "mode": "graph"}
    rows = hcb.run_study(hcb.Study(4, 2, channel=model, qam=16, **code, **options)).rows
    search, grid = hcb.HierarchicalSearch(book(4), book(2)), resource_grid(1)
    link = hcb.HybridLink(model(), search, resource_grid=grid, num_bits_per_symbol=4, **code)
    for row, each in ((rows[1], link), (rows[-2], link.fully_digital())):  # at 4 dB and 1 dB
        ebno_db = row.snr_db + db(float(link.ebnodb2no(0.0)))
        bler = np.not_equal(*map(np.asarray, each(count, ebno_db))).any(-1).mean()
        assert 0.05 < bler < 0.95 and row.bler == pytest.approx(bler, abs=error(bler, count, count))


@pytest.mark.slow
@pytest.mark.parametrize("on_a_grid", [False, True], ids=["flat", "grid"])
def test_a_study_and_sim_ber_on_a_link_give_the_same_ber(on_a_grid):
    def model():
        if not on_a_grid:
            return hcb.SalehValenzuela(8, 4, 3)
        return phy.channel.tr38901.CDL("C", 1e-7, CARRIER, panel(1, 4), panel(1, 8), "downlink")

    count, snr_db = (600, -5) if on_a_grid else (20_000, 0)
    channel = {"channel": model, "qam": 4} if on_a_grid else {"num_paths": 3}
    options = {"snr_db": snr_db, "num_trials": count, "exhaustive": False, "mode": "graph"}
    tree, _, digital = hcb.run_study(hcb.Study(8, 4, phase_std=0.5, **channel, **options)).rows
    link = hcb.HybridLink(
        model(),
        hcb.HierarchicalSearch(book(8), book(4)),
        resource_grid=resource_grid(1) if on_a_grid else None,
        normalize=on_a_grid,
        errors=hcb.HardwareErrors(phase_std=0.5),
    )
    for row, each in ((tree, link), (digital, link.fully_digital())):
        ber = sim_ber(each, [snr_db + db(float(link.ebnodb2no(0.0)))], count, 1)[0]
        width = row.ber_high - row.ber_low  # four standard errors
        assert ber == pytest.approx(row.ber, abs=np.sqrt(2) * width) and width < 0.2 * row.ber


@pytest.mark.slow
def test_hardware_errors_reach_the_channel(expected):
    rows = hcb.run_study(dataclasses.replace(SMALL, dead_probability=0.5)).rows
    assert rows[-1].gain_db == pytest.approx(expected.rows[-1].gain_db - db(4), abs=0.4)


@pytest.mark.slow
def test_a_finished_study_draws_its_figures_again_only_if_they_are_missing_or_stale(tmp_path):
    def redraws(**changes):
        (tmp_path / "results.pdf").write_bytes(b"as it was")
        hcb.run_study(dataclasses.replace(study, **changes), tmp_path)
        return (tmp_path / "results.pdf").read_bytes().startswith(b"%PDF")

    study = hcb.Study(4, 1, snr_db=[0, 10], num_trials=20, exhaustive=False)
    hcb.run_study(study, tmp_path)
    assert not redraws()
    (tmp_path / "gain_cdf.png").unlink()
    assert redraws() and not redraws()
    table = tmp_path / "results.csv"
    table.write_text(table.read_text().replace("hierarchical,10", "hierarchical,11"))
    assert redraws() and "hierarchical,11" not in table.read_text()
    assert redraws(known_channel=True)


def test_a_sector_may_be_an_array_in_the_uplink():
    sector = np.radians([-60, 60])
    as_array, as_pair = (hcb.Study(4, 8, azimuth=s, uplink=True) for s in (sector, tuple(sector)))
    assert as_array.describe() == as_pair.describe()


def test_only_a_study_of_little_work_skips_xla():
    def uses_xla(tx, rx, num_trials):
        study = hcb.Study(
            tx, rx, channel="cdl-b", num_trials=num_trials, ideal="deact", practical=None
        )
        return not study.groups[0].chunks.is_short

    assert not uses_xla(32, 8, 500)
    assert uses_xla(32, 8, 2000) and uses_xla(256, 64, 500)
