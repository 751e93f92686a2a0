"""Whatever was run in a folder before, a run gives the rows of a fresh one, or is refused."""

import dataclasses
import shutil

import numpy as np
import pytest
from sionna import phy

import sionna_hcb as hcb
from sionna_hcb.study import workers
from sionna_hcb.study.settings.table import SETTINGS

from frameworks import step_by_step
from helpers import ROOT, book, normal

pytestmark = [
    pytest.mark.filterwarnings("ignore::sionna_hcb._checks.HcbWarning"),
    pytest.mark.filterwarnings("ignore:Even though the `tf.config"),
]

SMALL = {"snr_db": [0], "num_trials": 16, "batch_size": 8, "mode": "graph", "exhaustive": False}
# Studies on which a change of each setting has an effect.
BASES = {
    "flat": {"tx": 4, "rx": 4, "num_paths": 2, "num_rays": 2, "angular_spread": 0.1}
    | {"searches": ["hierarchical", "parallel-planned"], "num_ports": 2, "coherence": 50},
    "wide": {"tx": 8, "rx": 1, "bandwidth": 8e9, "num_delays": 2, "distance": 0.1}
    | {"num_rf_chains": 2},
    "cdl": {"tx": 2, "rx": 2, "channel": "cdl-c", "qam": 4},
    "file": {"tx": (2, 2), "rx": 4, "channel": normal(4, 4, 4), "axes": "trial,rx,tx"},
}
# For each declared setting: a study, and another value.
CHANGES = {
    "tx": ("flat", (2, 2)),
    "rx": ("flat", book(4)),
    "ideal": ("flat", "ls-icd"),
    "practical": ("flat", "omp"),
    "num_rf_chains": ("flat", 2),
    "num_bits": ("flat", 2),
    "branching": ("flat", 4),
    "oversampling": ("flat", 2),
    "chains_per_beam": ("flat", 4),
    "align_broadside": ("flat", True),
    "sub_connected": ("cdl", True),
    "azimuth": ("flat", (-0.5, 0.5)),
    "zenith": ("file", (1.5, 2)),
    "channel": ("cdl", "cdl-a"),
    "num_paths": ("flat", 3),
    "num_users": ("flat", 2),
    "num_rays": ("flat", 3),
    "angular_spread": ("flat", 0.2),
    "fixed_orientation": ("cdl", True),
    "uplink": ("cdl", True),
    "carrier_frequency": ("wide", 40e9),
    "distance": ("wide", 0.2),
    "focus": ("wide", False),
    "bandwidth": ("wide", 4e9),
    "delay_spread": ("cdl", 1e-6),
    "speed": ("cdl", 50),
    "topology": ("file", len),
    "variable": ("file", "h"),
    "axes": ("file", "trial,tx,rx"),
    "antenna_order": ("file", "deepmimo"),
    "normalize": ("file", False),
    "phase_std": ("flat", 0.3),
    "gain_std_db": ("flat", 2),
    "dead_probability": ("flat", 0.2),
    "coupling": ("flat", 0.3),
    "searches": ("flat", ["parallel-planned", "hierarchical"]),
    "num_pilots": ("flat", 4),
    "num_beams": ("flat", 2),
    "num_ports": ("flat", 3),
    "estimate": ("file", True),
    "exhaustive": ("flat", True),
    "known_channel": ("file", True),
    "num_delays": ("wide", 4),
    "max_delay": ("wide", 4e-11),
    "pilot_snr_db": ("flat", -10),
    "phase_noise": ("flat", 0.3),
    "frequency_offset": ("flat", 0.3),
    "chain_noise": ("flat", 0.5),
    "feedback_error": ("flat", 0.3),
    "snr_db": ("flat", [5]),
    "num_streams": ("flat", 2),
    "qam": ("flat", 16),
    "coderate": ("file", 0.5),
    "perfect_csi": ("flat", True),
    "coherence": ("flat", 30),
    "feedback_cost": ("flat", 2),
    "num_trials": ("flat", 12),
    "min_errors": ("flat", 1),
    "precoder": ("flat", "max-rate"),
    "keep_trials": ("flat", True),
    "seed": ("flat", 1),
    "mode": ("flat", "xla"),
    "batch_size": ("flat", 4),
}


@pytest.fixture(autouse=True)
def _without_tracing_or_figures(monkeypatch):
    """Either would take far longer than these few trials do."""
    monkeypatch.setattr("sionna_hcb.report.results.write_figure", lambda *_: None)
    with step_by_step():
        yield


def interrupt(study, folder):
    """Leave the folder as Ctrl-C does after the first chunk."""
    run_chunk = workers.run_chunk

    def first_alone(job, part, chunk, *rest):
        if part or chunk:
            raise KeyboardInterrupt
        return run_chunk(job, part, chunk, *rest)

    with pytest.MonkeyPatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(workers, "run_chunk", first_alone)
        hcb.run_study(study, folder)


def prepare(study, folder):
    """Folders of this study: finished, interrupted, and with fewer trials."""
    hcb.run_study(study, folder / "finished")
    interrupt(study, folder / "interrupted")
    hcb.run_study(dataclasses.replace(study, num_trials=8), folder / "shorter")
    return folder


def assert_fresh_or_refused(study, folders, copies):
    run_chunk, computed = workers.run_chunk, {}

    def computed_once(job, part, chunk, wanted, samples):
        """What a run does not take from its folder is the same in every run of this study."""
        keys = {curve: (part, chunk, curve, *sends) for curve, sends in wanted.items()}
        if not computed.keys() >= set(keys.values()):
            results = run_chunk(job, part, chunk, wanted, samples)
            computed.update({keys[curve]: result for curve, result in results.items()})
        return {curve: computed[key] for curve, key in keys.items()}

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(workers, "run_chunk", computed_once)
        compare_with_fresh(study, shutil.copytree(folders, copies / "copy"))


def compare_with_fresh(study, folders):
    fresh = hcb.run_study(study).rows
    for folder in folders.iterdir():
        try:
            rows = hcb.run_study(study, folder).rows
        except ValueError as error:
            assert "--overwrite" in str(error)
            # A refusal must not be all that stands between a user and another study's numbers.
            for name in ("study.json", "chunks/study.json", "results.csv", "gain_cdf.csv"):
                (folder / name).unlink(missing_ok=True)
            rows = hcb.run_study(study, folder).rows
        assert rows == fresh


@pytest.fixture(scope="module")
def folders_of(tmp_path_factory):
    made = {}

    def folders(base):
        if base not in made:
            made[base] = prepare(hcb.Study(**SMALL | BASES[base]), tmp_path_factory.mktemp(base))
        return made[base]

    return folders


def test_every_declared_setting_is_changed_here():
    assert CHANGES.keys() == SETTINGS.keys()


@pytest.mark.slow
@pytest.mark.parametrize("name", CHANGES)
def test_another_value_of_a_setting(name, folders_of, tmp_path):
    base, value = CHANGES[name]
    study = hcb.Study(**SMALL | BASES[base] | {name: value})
    assert_fresh_or_refused(study, folders_of(base), tmp_path)


BITS, PILOTS = {"num_bits": [2, 6]}, {"num_pilots": [4, 8]}
BOOKS = {"coarse": book(4, num_bits=2), "fine": book(4)}
ORDERS = {
    "the keys of a sweep": ({"sweep": BITS | PILOTS}, {"sweep": PILOTS | BITS}),
    "the values of a sweep": ({"sweep": {"tx": [2, 4]}}, {"sweep": {"tx": [4, 2]}}),
    "a list of values": ({"num_bits": [2, 6]}, {"num_bits": [6, 2]}),
    "named codebooks": ({"tx": BOOKS}, {"tx": dict(reversed(BOOKS.items()))}),
    "the names of codebooks": (
        {"tx": BOOKS},
        {"tx": dict(zip(BOOKS, [*BOOKS.values()][::-1], strict=True))},
    ),
    "the names of searches": (
        {"searches": {"a": "tree", "b": "sweep"}},
        {"searches": {"b": "tree", "a": "sweep"}},
    ),
    "one search fewer": (
        {"searches": ["tree", "exhaustive"], "exhaustive": True, "estimate": True},
        {"searches": ["tree"], "exhaustive": True, "estimate": True},
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize(("before", "after"), ORDERS.values(), ids=ORDERS)
def test_another_order(before, after, tmp_path):
    common = SMALL | {"tx": 4, "rx": 2, "searches": ["planned"]}
    folders = prepare(hcb.Study(**common | before), tmp_path / "before")
    assert_fresh_or_refused(hcb.Study(**common | after), folders, tmp_path)


@pytest.mark.slow
def test_a_search_of_ones_own_inside_an_estimator_is_never_reused(tmp_path):
    tx, rx = book(8), book(2)

    def nmse(beams, out=None):
        class Mine(hcb.BeamSearch):
            def pilots_per_beam(self, index):
                return 8

            def find(self, pilots, index):
                return pilots.sweep(beams, self.rx.leaves)

        mine = hcb.SparseEstimator(tx, rx, search=Mine(tx, rx), max_paths=2)
        study = hcb.Study(tx, rx, searches=[mine], **SMALL)
        return hcb.run_study(study, out, overwrite=True).rows[0].nmse_db

    assert nmse(range(6, 10), tmp_path) != nmse(range(2, 6), tmp_path) == nmse(range(2, 6))


def test_ready_layers_that_differ_in_a_nested_codebook_have_different_identities():
    from sionna_hcb.study.identity import as_data

    def layer(seed):
        tx, rx = book(8, seed=seed), book(2)
        return hcb.SparseEstimator(tx, rx, search=hcb.HierarchicalSearch(tx, rx))

    assert as_data(layer(0)) == as_data(layer(0)) != as_data(layer(1))


def test_a_folder_of_release_0_3_opens_and_is_not_mixed_with(tmp_path):
    folder = shutil.copytree(ROOT / "tests/fixtures/study_v3", tmp_path / "old")
    before = hcb.load_results(folder)
    with pytest.raises(ValueError, match=r"sionna-hcb was 0\.3\.0.*--overwrite"):
        hcb.run_study(hcb.Study(4, 2, **SMALL), folder)
    assert hcb.load_results(folder) == before and np.isfinite(before.rows[0].ber)


def test_the_seed_fixes_the_pilots_of_a_grid():
    study = hcb.Study(**SMALL | BASES["cdl"] | {"searches": [], "num_trials": 8})
    first = hcb.run_study(study)
    phy.config.seed = 2
    assert hcb.run_study(study).rows == first.rows
