"""A study on the user's own channels."""

import dataclasses
import pickle
import tracemalloc

import h5py
import numpy as np
import pytest
from scipy.io import savemat

import sionna_hcb as hcb
from sionna_hcb.cli import main
from sionna_hcb.datasets import samples
from sionna_hcb.study import workers

from helpers import book, db, normal, path, ray_tracer, rays_of, street, trace

H = normal(7, 3, 2, 4)  # [trials, subcarriers, rx, tx]
QUICK = {"snr_db": [0], "mode": "graph", "exhaustive": False}


def read(channel, tx=4, rx=2, **options):
    found = hcb.Study(tx, rx, channel=channel, **options).samples
    return found.trials(0, found.count, normalize=False)


def save_7_3(file, variables):
    with h5py.File(file, "w", userblock_size=512) as out:
        for name, values in variables.items():
            pairs = np.rec.fromarrays([values.T.real, values.T.imag], names="real,imag")
            out[name] = pairs if np.iscomplexobj(values) else values.T
            out[name].attrs["MATLAB_class"] = np.bytes_("double")
    with file.open("r+b") as out:
        out.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def save_with(function):
    def save(file, variables):
        with file.open("wb") as out:
            function(out, variables)

    return save


WRITERS = {
    "h.npy": save_with(lambda out, v: np.save(out, v["H"])),
    "h.NPZ": save_with(lambda out, v: np.savez_compressed(out, notes=np.array([{}]), **v)),
    "five.MAT": save_with(lambda out, v: savemat(out, v | {"note": "text"}, do_compression=True)),
    "seven.mat": save_7_3,
}


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize(
    ("stored", "expected"),
    [
        (H, H),
        (H.transpose(2, 3, 1, 0).astype("c8"), H),
        (np.stack([H[:, 0].real, H[:, 0].imag], -1), H[:, :1]),
        (np.stack([H.real, H.imag], -1), H),
        (np.stack([H[:, 0].real, H[:, 0].imag]), H[:, :1]),
        (np.asfortranarray(H[:, 0].transpose(1, 2, 0)), H[:, :1]),
        (H[:, 0].swapaxes(1, 2), H[:, :1]),
    ],
)
def test_files_as_people_save_them(name, stored, expected, tmp_path, monkeypatch):
    monkeypatch.setattr(samples, "VALUES_AT_ONCE", 50)
    WRITERS[name](tmp_path / name, {"H": stored, "carrier": np.array([[28e9]])})
    np.testing.assert_allclose(read(str(tmp_path / name)), expected, atol=1e-6)


@pytest.mark.parametrize("name", WRITERS)
def test_between_equal_arrays_no_format_swaps_the_ends(name, tmp_path):
    square = normal(4, 4, 5)
    WRITERS[name](tmp_path / name, {"H": square})
    found = read(str(tmp_path / name), 4, 4)
    np.testing.assert_allclose(found[:, 0], square.transpose(2, 0, 1), atol=1e-6)


def test_arrays_in_sionnas_and_deepmimos_layouts():
    np.testing.assert_allclose(read(H.transpose(0, 2, 3, 1)[:, None, :, None, :, None]), H, 1e-6)
    found = read(H.transpose(0, 2, 3, 1), "2x2", antenna_order="DeepMIMO")
    np.testing.assert_allclose(found, H[..., [2, 0, 3, 1]], 1e-6)
    square = normal(5, 4, 4)
    np.testing.assert_allclose(read(square, 4, 4)[:, 0], square, 1e-6)
    parts = np.stack([H[:, 0].real, H[:, 0].imag], -1)
    np.testing.assert_allclose(read(parts, axes="trials, rx, tx, part"), H[:, :1], 1e-6)


def test_where_it_is_ambiguous_it_asks(tmp_path):
    np.savez(file := tmp_path / "two.npz", train=H, test=H[:3], angles=np.ones(7))
    savemat(matlab := tmp_path / "h.mat", {"H": H.transpose(1, 2, 3, 0)})
    for args, message in (
        ((file,), r"any of train \[7, 3, 2, 4\], test \[3, 3, 2, 4\] could be"),
        ((normal(4, 4, 4), 4, 4), "trial,rx,tx or rx,tx,trial"),
        ((matlab,), "trial,rx,tx,subcarrier or subcarrier,rx,tx,trial"),
        ((np.ones((7, 2, 2, 4)),), "trial,part,rx,tx or trial,rx,part,tx"),
        ((file, 8), r"holds train \[7, 3, 2, 4\].*8 transmit antennas"),
        ((H[:, 0], 4, 1), "1 receive"),
    ):
        with pytest.raises(ValueError, match=message):
            read(*args)
    assert len(read(file, variable="test")) == 3
    np.testing.assert_allclose(read(matlab, axes="subcarrier,rx,tx,trial"), H, 1e-6)


class Trap:
    def __reduce__(self):
        return pytest.fail, ("it was unpickled",)


def test_nan_pickles_and_damage_are_refused(tmp_path):
    broken = H.copy()
    broken[5, 2, 1, 3] = np.nan
    with pytest.raises(ValueError, match=r"\[5, 2, 1, 3\] is \(?nan"):
        read(broken)
    np.save(tmp_path / "objects.npy", np.array([Trap()]))
    (tmp_path / "pickle.npy").write_bytes(pickle.dumps(Trap()))
    for name, write in WRITERS.items():
        write(tmp_path / name, {"H": H})
        (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[:-200])
    for name in ("objects.npy", "pickle.npy", "missing.mat", *WRITERS):
        with pytest.raises(ValueError, match=f"channel=.*{name}"):
            read(tmp_path / name)


@pytest.mark.parametrize("name", ["h.npy", "h.NPZ", "seven.mat"])
def test_a_file_is_read_in_pieces(name, tmp_path, monkeypatch):
    monkeypatch.setattr(samples, "VALUES_AT_ONCE", 2**12)
    WRITERS[name](tmp_path / name, {"H": (large := np.full((2, 4, 40_000), 1j))})
    tracemalloc.start()
    hcb.Study(4, 2, channel=tmp_path / name).samples.trials(39_000, 500, normalize=True)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < large.nbytes / 4


@pytest.mark.slow
def test_blocked_users_repeats_and_physical_gains():
    # Off the beams' edges, where rounding would choose the best pair and so the phase of its noise.
    h = path(8, np.linspace(-0.9, 0.9, 40), 4, np.full(40, 0.1))
    h = 1e-6 * h * (np.arange(40) % 4 > 0)[:, None, None]
    study = hcb.Study(8, 4, channel=h, **QUICK)
    once, often = (hcb.run_study(dataclasses.replace(study, num_trials=n)) for n in (None, 400))
    assert (once.rows[0].num_trials, once.rows[0].num_blocked, often.rows[0].num_blocked) == (
        30,
        10,
        100,
    )
    assert once.rows[-1].gain_db == pytest.approx(db(32), abs=1e-3) and "10 blocked" in once.title
    assert often.rows[1].success_low == pytest.approx(once.rows[1].success_low)
    physical = hcb.run_study(dataclasses.replace(study, normalize=False, snr_db=120))
    for row, same in zip(physical.rows, once.rows, strict=True):
        assert (row.ber, row.gain_db + 120) == pytest.approx((same.ber, same.gain_db), abs=1e-3)
    assert physical.plot().axes[0].get_xlabel() == "Transmit power over noise (dB)"


@pytest.mark.slow
@pytest.mark.optimised  # as the workers are
def test_own_channels_resume_by_their_numbers_and_reach_workers_without_the_file(
    tmp_path, monkeypatch
):
    from distributed import Client, LocalCluster

    h, options = normal(90, 2, 4), {"batch_size": 10, "num_trials": 400, "min_errors": 90, **QUICK}
    np.save(file := tmp_path / "h.npy", h)
    expected = hcb.run_study(hcb.Study(4, 2, channel=file, **options), tmp_path / "out")
    assert len({row.num_trials for row in expected.rows}) > 1
    monkeypatch.chdir(tmp_path.parent)
    with (
        LocalCluster(n_workers=2, host="127.0.0.1", dashboard_address=None) as local,
        Client(local) as client,
    ):
        monkeypatch.chdir(tmp_path)  # the workers stay behind, where h.npy is not
        assert (
            hcb.run_study(hcb.Study(4, 2, channel="h.npy", **options), cluster=client) == expected
        )
    monkeypatch.setattr(workers, "run_chunk", None)
    assert hcb.run_study(hcb.Study(4, 2, channel=h, **options), "out").rows == expected.rows
    h[80, 0, 0] = 1
    with pytest.raises(ValueError, match=r"samples digest \(--channel\)"):
        hcb.run_study(hcb.Study(4, 2, channel=h, **options), "out")


ORDERED = normal(100, 2, 4) * np.logspace(0, -1.5, 100)[:, None, None]  # ever farther away
ORDERED_DB = db(np.mean(np.linalg.norm(ORDERED, 2, axis=(1, 2)) ** 2))


@pytest.mark.slow
@pytest.mark.parametrize("batch_size", [30, 250])
@pytest.mark.parametrize("more", [{"num_trials": 150}, {"num_trials": 5000, "min_errors": 120}])
def test_ordered_samples_all_count_equally_often(more, batch_size):
    options = {"normalize": False, "batch_size": batch_size, **more, **QUICK}
    row = hcb.run_study(hcb.Study(4, 2, channel=ORDERED, **options)).rows[-1]
    assert row.gain_db == pytest.approx(ORDERED_DB, abs=1e-4)
    assert row.num_trials % 100 == 0 and 200 <= row.num_trials < 1000


@pytest.mark.slow
@pytest.mark.optimised  # as the workers are
def test_workers_neither_restart_a_dataset_nor_repeat_a_model_in_silence():
    from distributed import Client, LocalCluster

    h = ORDERED[:, None, :, None, :, None, None].astype("c8")

    def dataset():
        from sionna.phy.channel import CIRDataset

        return CIRDataset(lambda: ((a, np.zeros((1, 1, 1), "f4")) for a in h), 16, 1, 2, 1, 4, 1, 1)

    def own_generator():
        rng = np.random.default_rng(0)
        return lambda size, *_: (h[rng.integers(100, size=size)], np.zeros((size, 1, 1, 1), "f4"))

    study = hcb.Study(4, 2, channel=dataset, normalize=False, batch_size=16, **QUICK)
    alone = hcb.run_study(study).rows
    assert (alone[-1].num_trials, alone[-1].gain_db) == (100, pytest.approx(ORDERED_DB, abs=1e-4))
    local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **local) as cluster, Client(cluster) as client:
        assert hcb.run_study(study, cluster=client).rows == alone
        with pytest.warns(UserWarning, match="two chunks drew the same channels"):
            hcb.run_study(dataclasses.replace(study, channel=own_generator), cluster=client)


def test_a_sionna_model_can_be_sent_to_workers():
    study = hcb.Study(4, 2, channel=hcb.SalehValenzuela(4, 2, 2), num_trials=50, **QUICK)
    assert pickle.loads(workers._pickled(workers.Job.of(study.parts))).parts[0].chunks.trials == 50
    with pytest.raises(ValueError, match="give both the same array"):
        hcb.run_study(dataclasses.replace(study, tx=8))


@pytest.mark.slow
def test_each_traced_receiver_is_a_trial():
    rt = ray_tracer()
    scene, options = rt.load_scene(rt.scene.simple_wedge), {"pattern": "iso", "polarization": "V"}
    scene.tx_array = rt.PlanarArray(num_rows=1, num_cols=4, **options)
    scene.rx_array = rt.PlanarArray(num_rows=1, num_cols=2, **options)
    scene.add(rt.Transmitter("tx", position=[0, 0, 100]))
    for k in range(3):
        scene.add(rt.Receiver(f"rx{k}", position=[20, 0, 100 + k]))
    paths = rt.PathSolver()(scene, max_depth=0, samples_per_src=100)
    row = hcb.run_study(hcb.Study(4, 2, channel=paths, normalize=False, **QUICK)).rows[-1]
    friis = (float(scene.wavelength[0]) / (4 * np.pi * 20)) ** 2
    assert row.num_trials == 3 and row.gain_db == pytest.approx(db(8 * friis), abs=0.05)
    with pytest.raises(ValueError, match="tx_codebook is for 2×2"):
        hcb.run_study(hcb.Study("2x2", 2, channel=paths))


def test_rays_are_samples_too():
    level = {name: [[np.pi / 2], [], [np.pi / 2]] for name in ("zod", "zoa")}
    rays = hcb.RayChannel(
        4, 2, [[2], [], [1j]], zero := [[0], [], [0]], aod=zero, aoa=zero, **level
    )
    np.testing.assert_allclose(read(rays)[:, 0, 1, 3], [2, 0, 1j], atol=1e-6)


@pytest.mark.slow
def test_the_command_compares_saved_codebooks_on_a_file(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    np.save("h.npy", H)
    book(4).save("paper/codebook.npz")
    book(4, oversampling=2).save("fine.npz")
    flags = "--tx paper/codebook.npz,fine.npz --rx 2 --snr 0 --qam 16 --coderate 1/2 --mode graph"
    assert main(["study", "--channel", "h.npy", *flags.split(), "--no-exhaustive"]) == 0
    assert "h.npy as [trial, subcarrier, rx, tx]: 7 samples" in capsys.readouterr().out
    results = hcb.load_results("results/study")
    assert results.curves[::2] == ["hierarchical, paper", "hierarchical, fine", "fully digital"]


@pytest.mark.slow
def test_a_street_gives_the_same_study_as_paths_as_a_response_and_as_rays():
    scene = street(40)
    paths, band = trace(scene, (2, 8), (1, 4)), np.array(samples.subcarriers(None))
    channels = [paths, paths.cfr(band), hcb.RayChannel((2, 8), 4, **rays_of(scene))]
    first, *others = (
        hcb.run_study(hcb.Study((2, 8), 4, channel=channel, **QUICK)).rows for channel in channels
    )
    for rows in others:
        for row, same in zip(rows, first, strict=True):
            assert (row.num_trials, row.success) == (40, same.success)
            assert row.spectral_efficiency == pytest.approx(same.spectral_efficiency, abs=0.01)


@pytest.mark.slow
def test_repeated_samples_narrow_no_interval_and_each_is_drawn():
    h = normal(40, 2, 4)
    study = hcb.Study(4, 2, channel=h, normalize=False, searches=["compressive:8"], **QUICK)
    once, often = (hcb.run_study(dataclasses.replace(study, num_trials=n)) for n in (40, 400))
    for name in ("spectral_efficiency", "gain_db"):
        for column in (f"{name}_low", f"{name}_high"):
            same = once.column("fully digital", column)
            assert often.column("fully digital", column) == pytest.approx(same)
    few, many = (each.rows[0].nmse_db_high - each.rows[0].nmse_db_low for each in (once, often))
    assert many > 0.8 * few and once.rows[0].nmse_db_low < once.rows[0].nmse_db
    panels = once.plot(measures=["spectral_efficiency", "gain_db", "nmse_db"]).axes
    assert [len(ax.collections) for ax in panels] == [3, 3, 1]
