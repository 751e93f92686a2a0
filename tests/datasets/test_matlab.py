"""Parts saved apart, and MATLAB's structs and cells, in both versions of its files."""

import h5py
import numpy as np
import pytest
from scipy.io import savemat

import sionna_hcb as hcb

from helpers import normal

H = normal(12, 2, 4)


def read(file, **options):
    found = hcb.Study(4, 2, channel=file, **options).samples
    return found.trials(0, found.count, normalize=False)[:, 0]


def cell(entries, shape=(1, -1)):
    values = np.empty(len(entries), object)
    for k, entry in enumerate(entries):
        values[k] = entry
    return values.reshape(shape, order="F")


def structs(matrices):
    values = np.empty((1, len(matrices)), [("H", object), ("id", object)])
    for k, matrix in enumerate(matrices):
        values[0, k] = matrix, np.array([[k]])
    return values


def save_7_3(file, variables):
    """As MATLAB lays them out: a struct is a group, and a cell refers to its entries."""

    def refer(group, name, values):
        entries = [put(pool, str(len(pool) + id(x)), x).ref for x in values.T.flat]
        group[name] = np.array(entries, h5py.ref_dtype).reshape(values.T.shape)

    def put(group, name, value):
        if isinstance(value, dict) or value.dtype.names:
            kind, inner = "struct", group.create_group(name)
            for field in value if isinstance(value, dict) else value.dtype.names:
                (put if isinstance(value, dict) else refer)(inner, field, value[field])
        elif value.dtype == object:
            kind = "cell"
            refer(group, name, value)
        else:
            pairs = np.rec.fromarrays([value.T.real, value.T.imag], names="real,imag")
            kind, group[name] = "double", pairs if np.iscomplexobj(value) else value.T
        group[name].attrs["MATLAB_class"] = np.bytes_(kind)
        return group[name]

    with h5py.File(file, "w", userblock_size=512) as out:
        pool = out.create_group("#refs#")
        for name, value in variables.items():
            put(out, name, value)
    with file.open("r+b") as out:
        out.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


both_versions = pytest.mark.parametrize("save", [savemat, save_7_3], ids=["5", "7.3"])
FORMS = {
    "struct": ({"data": {"H": H, "fc": np.array([[28e9]])}}, "data.H"),
    "cell": ({"H": cell(list(H))}, "H{:}"),
    "column": ({"H": cell(list(H), (-1, 1))}, "H{:}"),
    "structs": ({"users": structs(H)}, "users(:).H"),
    "nested": ({"set": cell([{"user": cell([{"H": h} for h in H])}])}, "set{1}.user{:}.H"),
    "parts": ({"h_real": H.real, "h_imag": H.imag}, "h_real,h_imag"),
    "short parts": ({"s": {"Hi": H.imag, "Hr": H.real}}, "s.Hr,s/Hi"),
}


@both_versions
@pytest.mark.parametrize(("variables", "name"), FORMS.values(), ids=FORMS)
def test_it_opens_by_itself_and_by_its_name(save, variables, name, tmp_path):
    save(file := tmp_path / "h.mat", variables)
    np.testing.assert_allclose([read(file), read(file, variable=name)], [H, H], 1e-6)


@both_versions
def test_a_cell_of_drops_by_users_is_studied_whole(save, tmp_path):
    save(file := tmp_path / "h.mat", {"H": cell(list(H), (3, 4))})
    expected = H.reshape(4, 3, 2, 4).swapaxes(0, 1).reshape(H.shape)
    np.testing.assert_allclose(read(file), expected, 1e-6)


@both_versions
def test_a_cell_of_stacks_asks(save, tmp_path):
    stacks = [np.moveaxis(H[:5], 0, -1), np.moveaxis(H[5:10], 0, -1)]
    save(file := tmp_path / "h.mat", {"H": cell(stacks)})
    with pytest.raises(ValueError, match=r"any of H\{:\} \[2, 2, 4, 5\], H\{1\} .*, H\{2\}"):
        read(file)
    with pytest.raises(ValueError, match="trial,rx,tx,trial or trial,rx,tx,subcarrier"):
        read(file, variable="H{:}")
    np.testing.assert_allclose(read(file, variable="H{2}"), H[5:10], 1e-6)
    np.testing.assert_allclose(read(file, axes="trial,rx,tx,trial"), H[:10], 1e-6)


def test_half_a_channel_warns_and_the_question_offers_both_parts(tmp_path):
    np.savez(file := tmp_path / "h.npz", a=H.real, b=H.imag)
    with pytest.raises(ValueError, match="as --variable a,b"):
        read(file)
    np.testing.assert_allclose(read(file, variable="a,b"), H, 1e-6)
    for channel, options in ((file, {"variable": "a"}), (np.abs(H) + 0j, {})):
        with pytest.warns(UserWarning, match="no imaginary part"):
            read(channel, **options)
