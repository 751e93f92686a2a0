"""Polar pairs, folded axes, saved workspaces, MATLAB's objects and plain HDF5."""

import itertools
import re
import struct

import h5py
import numpy as np
import pytest
from scipy.io import savemat

import sionna_hcb as hcb

from helpers import clustered, db, normal, path

H = clustered(8, 4, 30)


def read(channel, tx=8, rx=4, **options):
    found = hcb.Study(tx, rx, channel=channel, **options).samples
    return found.trials(0, found.count, normalize=False)[:, 0]


def refusal(channel, **options):
    with pytest.raises(ValueError) as caught:
        read(channel, **options)
    return str(caught.value)


def offered(message):
    return re.search(r"--axes (.*?)\. ", message)[1].split(" or ")


MAGNITUDES = {"linear": np.abs, "dB": lambda h: db(np.abs(h) ** 2)}
PHASES = {
    "radians": np.angle,
    "from zero": lambda h: np.angle(h) % (2 * np.pi),
    "degrees": lambda h: np.angle(h, deg=True),
}


@pytest.mark.parametrize("scale", [1, 1e-6])
@pytest.mark.parametrize("order", [1, -1], ids=["magnitude first", "phase first"])
@pytest.mark.parametrize(("magnitude", "phase"), list(itertools.product(MAGNITUDES, PHASES)))
def test_a_magnitude_and_a_phase_are_refused_until_named(magnitude, phase, order, scale, tmp_path):
    first, second = [MAGNITUDES[magnitude](scale * H), PHASES[phase](H)][::order]
    np.savez(file := tmp_path / "h.npz", a=first, b=second)
    for channel, options in ((np.stack([first, second], -1), {}), (file, {"variable": "a,b"})):
        as_polar, as_parts = re.findall(r"--axes (\S+)", refusal(channel, **options))
        np.testing.assert_allclose(read(channel, axes=as_polar, **options), scale * H, 1e-5)
        believed = read(channel, axes=as_parts, **options)
        np.testing.assert_allclose(believed, first + 1j * second, 1e-5)


def test_decibels_that_are_never_negative_can_be_stated_and_paths_are_added_as_numbers():
    loud = 1e4 * np.stack([H, 2 * H[::-1]], -1)
    pairs = np.stack([db(np.abs(loud) ** 2), np.angle(loud)])
    np.testing.assert_allclose(read(pairs, axes="polar-dB,trial,rx,tx,path"), loud.sum(-1), 1e-4)


@pytest.mark.parametrize("scale", [1e-6, 1, 2, 3, 100, 170])
@pytest.mark.parametrize("h", [H, path(8, np.linspace(-1, 1, 30), 4, np.full(30, 0.3))])
def test_real_and_imaginary_parts_pass_at_any_scale(h, scale):
    np.testing.assert_allclose(read(scale * np.stack([h.real, h.imag], -1)), scale * h, 1e-5)


PARTS = np.stack([H.real, H.imag], 1)  # [trial, part, rx, tx]
FOLDED = {
    "trial,rx,part:tx": np.concatenate([H.real, H.imag], -1),
    "trial,rx,tx:part": H.view(float),
    "trial,part:rx,tx": np.concatenate([H.real, H.imag], -2),
    "trial,rx:tx": H.reshape(30, -1),
    "tx:rx,trial": H.transpose(1, 2, 0).reshape(32, 30, order="F"),
    "trial,part:rx:tx": PARTS.reshape(30, -1),
    "trial,part,rx:tx": PARTS.reshape(30, 2, -1),
}


@pytest.mark.parametrize("axes", FOLDED)
def test_a_fold_is_offered_in_every_order_and_read_as_named(axes):
    folds = offered(refusal(FOLDED[axes]))
    assert axes in folds and len(folds) > 1
    np.testing.assert_allclose(read(FOLDED[axes], axes=axes), H, 1e-5)


def test_trials_may_be_folded_too_but_not_with_a_second_unknown_size():
    samples = hcb.Study(8, 4, channel=H.reshape(-1, 8), axes="trials : rx, tx").samples
    np.testing.assert_allclose(samples.trials(7, 5, normalize=False)[:, 0], H[7:12], 1e-5)
    assert "one other role" in refusal(H, axes="trial:subcarrier,rx,tx")


@pytest.fixture
def workspace(tmp_path):
    users = normal(1, 40, 3, 32)  # [subcarrier, trial, user, tx]
    leftovers = {"steer": users[0, 0, :1].T, "last": users[0, -1, -1:], "snr": np.arange(5.0)}
    channels = {"H_val": users[:, :10], "H": users.transpose(3, 2, 0, 1)}
    savemat(tmp_path / "all.mat", leftovers | channels)
    return tmp_path / "all.mat", users[0]


def test_a_workspace_offers_its_largest_variables_first(workspace):
    file, users = workspace
    for count in (1, 3):
        message = refusal(file, tx=32, rx=1, num_users=count)
        assert "any of H [32, 3, 1, 40], H_val [1, 10, 3, 32]" in message
    np.testing.assert_allclose(read(file, 32, 1, num_users=3, variable="H"), users, 1e-5)
    for axes in offered(refusal(file, tx=32, rx=1, num_users=2, variable="H")):
        assert read(file, 32, 1, num_users=2, variable="H", axes=axes).shape[1:] == (2, 32)
    assert "sweep the users" in refusal(file, tx=32, rx=1, sweep={"num_users": [1, 3]})


def test_a_leftover_in_a_usual_layout_does_not_hide_the_channels(tmp_path):
    np.savez(file := tmp_path / "h.npz", last=H[:2], H=H.transpose(2, 0, 1))
    assert "any of H [8, 30, 4], last [2, 4, 8]" in refusal(file)


def matlab_string(name):
    """The bytes of a variable of class 17, as MATLAB writes a string, a table or a datetime."""

    def tag(kind, data):
        return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)

    def flags(matlab_class):
        return tag(6, struct.pack("<II", matlab_class, 0))

    numbers = tag(6, struct.pack("<6I", 0xDD000000, 2, 1, 1, 1, 1))
    handle = tag(14, flags(13) + tag(5, struct.pack("<ii", 6, 1)) + tag(1, b"") + numbers)
    return tag(14, flags(17) + tag(1, name) + tag(1, b"MCOS") + tag(1, b"string") + handle)


def test_matlabs_objects_are_skipped(tmp_path):
    savemat(file := tmp_path / "h.mat", {"data": {"H": H}})
    file.write_bytes(file.read_bytes() + matlab_string(b"note") + matlab_string(b"date"))
    np.testing.assert_allclose(read(file), H, 1e-5)
    assert "holds data.H [30, 4, 8]," in refusal(file, tx=6, rx=1)


@pytest.mark.parametrize("fields", [None, "Re,Im"])
def test_plain_hdf5(fields, tmp_path):
    with h5py.File(file := tmp_path / "h.h5", "w") as out:
        out["run/H"] = np.rec.fromarrays([H.real, H.imag], names=fields) if fields else H
        out["run/note"], out["carrier"], out["nothing"] = "CDL-C", 28e9, h5py.Empty("f")
    np.testing.assert_allclose([read(str(file)), read(file, variable="/run/H")], [H, H], 1e-5)
