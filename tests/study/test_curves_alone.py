"""A curve's numbers do not depend on the other curves, and a folder keeps each curve."""

import dataclasses
import time

import numpy as np
import pytest

import sionna_hcb as hcb
from sionna_hcb.study import scenario, workers

pytestmark = pytest.mark.slow

QUICK = {"snr_db": [0], "mode": "graph", "exhaustive": False}
SMALL = hcb.Study(4, 2, num_trials=40, batch_size=20, **QUICK)


def numbers(rows):
    return [dataclasses.replace(row, curve="", swept={}) for row in rows]


def test_the_blocks_do_not_depend_on_the_curves():
    plain = hcb.Study(64, 64)
    more = {"searches": ["compressive"], "known_channel": True, "qam": 1024, "num_streams": 2}
    assert hcb.Study(64, 64, **more).chunk_size == plain.chunk_size == 4096


def test_curves_that_work_in_smaller_batches_change_no_other(monkeypatch):
    monkeypatch.setattr(scenario, "VALUES_AT_ONCE", 2**14)
    alone = hcb.Study(16, 8, num_trials=300, **QUICK)
    crowd = dataclasses.replace(alone, searches=["planned", "tree"], known_channel=True)
    part = crowd.parts[0]
    assert part.batch_size((), needs_matrices=True) < part.chunks.size < 300
    tree, best, digital = hcb.run_study(alone).rows
    _, same_tree, same_best, known, same_digital = hcb.run_study(crowd).rows
    assert (tree, best, digital) == (same_tree, same_best, same_digital)
    # One path leaves the known channel nothing to lose, if its batches hold the right trials.
    assert known.gain_db == pytest.approx(digital.gain_db, abs=0.01)
    assert known.ber == pytest.approx(digital.ber, abs=(digital.ber_high - digital.ber_low) / 2)


def test_curves_share_their_noise():
    study = dataclasses.replace(SMALL, searches={"one": "tree", "other": "tree"}, snr_db=[-5])
    one, other = (dataclasses.replace(r, search="") for r in numbers(hcb.run_study(study).rows[:2]))
    assert one == other and 0 < one.success < 1


def test_a_folder_computes_only_what_is_new_and_keeps_what_is_not_asked_for(tmp_path, monkeypatch):
    computed, run_chunk = set(), workers.run_chunk

    def noting(job, part, chunk, wanted, samples):
        computed.update(job.parts[part].plans[curve].curve.search for curve in wanted)
        return run_chunk(job, part, chunk, wanted, samples)

    def newly_computed(**changes):
        study = dataclasses.replace(SMALL, **changes)
        fresh = hcb.run_study(study).rows
        computed.clear()
        with monkeypatch.context() as patch:
            patch.setattr(workers, "run_chunk", noting)
            assert hcb.run_study(study, tmp_path).rows == fresh == hcb.load_results(tmp_path).rows
        return computed

    assert newly_computed() == {"hierarchical", "best pair", "fully digital"}
    assert newly_computed(searches=["sweep"]) == {"exhaustive"}
    assert newly_computed(searches=["sweep", "tree"]) == set()
    assert newly_computed(sweep={"feedback_error": [0.1, 0]}) == {"hierarchical"}
    mine = [lambda tx, rx: hcb.HierarchicalSearch(tx, rx)]
    assert newly_computed(searches=mine) == newly_computed(searches=mine) == {"<lambda>"}


def test_a_stopped_run_leaves_the_last_results_whole(tmp_path, monkeypatch):
    before, run_chunk = hcb.run_study(SMALL, tmp_path), workers.run_chunk

    def stopping(job, part, chunk, *rest):
        if chunk:
            raise KeyboardInterrupt
        return run_chunk(job, part, chunk, *rest)

    monkeypatch.setattr(workers, "run_chunk", stopping)
    with pytest.raises(KeyboardInterrupt):
        hcb.run_study(dataclasses.replace(SMALL, num_bits=2), tmp_path)
    assert hcb.load_results(tmp_path) == before


def test_on_a_cluster_a_chunk_is_kept_though_an_earlier_one_is_still_running(monkeypatch):
    from distributed import Client

    kept = []

    def slow_at_first(job, part, chunk, *rest):
        time.sleep(0 if chunk else 2)
        return {0: chunk}

    monkeypatch.setattr(workers, "run_chunk", slow_at_first)
    tasks = (workers.Task(0, chunk, {0: [True]}, None, {}) for chunk in range(3))
    local = {
        "processes": False,
        "protocol": "tcp://",
        "dashboard_address": None,
        "host": "127.0.0.1",
    }
    with Client(n_workers=1, threads_per_worker=2, **local) as client:
        job = workers.Job.of([])
        results = workers.compute(job, tasks, client, lambda task, _: kept.append(task.chunk))
        assert [computed[0] for _, computed in results] == [0, 1, 2]
    assert np.argmin(kept) == 2
