import io
import json
import os
import zipfile

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import loadmat

import sionna_hcb as hcb
from sionna_hcb.codebook.tree import digest

from helpers import ROOT, book


@given(
    st.sampled_from([1, 5, 8, (2, 3), "2x2x2"]),
    st.sampled_from(["fs-altmin", "residual-omp", None]),
    st.integers(2, 10),
)
def test_files_come_back_bit_for_bit(tmp_path_factory, array, practical, bits):
    saved = book(array, "ls-icd", practical, num_bits=bits, num_rf_chains=2)
    saved.save(file := tmp_path_factory.mktemp("a folder") / "book.npz")
    loaded = hcb.load_codebook(file)
    assert (digest(loaded), loaded.settings, loaded.num_bits) == (
        digest(saved),
        saved.settings,
        saved.num_bits,
    )
    for old, new in zip(
        saved.levels[0].codewords or (), loaded.levels[0].codewords or (), strict=True
    ):
        assert np.array_equal(old.phase_indices, new.phase_indices)
        assert old.f_bb.tobytes() == new.f_bb.tobytes()


def test_a_version_1_file_opens():
    loaded = hcb.load_codebook(file := ROOT / "tests/fixtures/codebook_v1.npz")
    assert (loaded.geometry.rows, loaded.geometry.cols, loaded.num_ant) == (2, 4, 16)
    assert (loaded.num_bits, loaded.num_rf_chains, loaded.settings["ideal"]) == (4, 2, "ps-icd")
    with np.load(file) as raw:  # decoded as docs/formats.md says
        for k, level in enumerate(loaded.levels):
            f_rf = np.exp(1j * np.pi * ((2 * raw[f"phase_indices_{k}"] + 1) / 16 - 1))
            np.testing.assert_allclose(
                level.vectors, np.einsum("bnc,bc->bn", f_rf, raw[f"f_bb_{k}"])
            )


@pytest.mark.parametrize(
    ("version", "kind"),
    [
        *(
            (2, kind)
            for kind in ("sector", "sub_connected", "positions", "response", "own", "nr_dft")
        ),
        *((3, kind) for kind in ("near_row", "near_panel")),
    ],
)
def test_a_stored_file_of_each_kind_opens(version, kind):
    folder = ROOT / f"tests/fixtures/codebooks_v{version}"
    names = ["vectors", "azimuth", "zenith", "children", "neighbours"]
    if version == 3:
        names.append("distance")
    loaded = hcb.load_codebook(folder / f"{kind}.npz")
    found = {f"{kind}/response": loaded.geometry.response([-0.4, 0.3], 1.7)}
    for k, level in enumerate(loaded.levels):
        for name in names:
            found[f"{kind}/{k}/{name}"] = getattr(level, name)
    with np.load(folder / "expected.npz") as held:  # by the codebooks before they were saved
        assert set(found) == {name for name in held if name.startswith(f"{kind}/")}
        for name, values in found.items():
            np.testing.assert_allclose(values, held[name], atol=1e-12)


def test_a_failed_write_leaves_the_old_file_whole(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    book(4).save("~/book.npz")

    def disk_full(_):
        raise OSError("no space left")

    monkeypatch.setattr(os, "fsync", disk_full)
    with pytest.raises(OSError, match="no space"):
        book(8).save("~/book.npz")
    assert hcb.load_codebook("~/book.npz").num_ant == 4
    assert os.listdir(tmp_path) == ["book.npz"]  # noqa: PTH208


@pytest.mark.parametrize(
    ("header", "arrays", "message"),
    [
        ({"version": 4}, {}, "version 4 is newer"),
        ({"format": "other"}, {}, "not a sionna-hcb codebook"),
        ({"geometry": {"rows": 10**6, "cols": 10**6}}, {}, "rows=1000000"),
        ({"levels": [{"grid": [1, 10**8], "quantized": True}]}, {}, "at most"),
        ({"levels": None}, {}, "header is incomplete"),
        ({"num_bits": 2}, {}, "integers from 0 to 3"),
        ({}, {"f_bb_0": np.ones((2, 4), complex)}, "unit norm"),
        ({}, {"f_bb_0": np.full((2, 4), np.nan, complex)}, "finite"),
        ({}, {"f_bb_0": np.ones((2, 4), object)}, "claims object"),
    ],
)
def test_inconsistent_files_are_refused_by_name_and_cause(tmp_path, header, arrays, message):
    book(8).save(file := tmp_path / "odd.npz")
    content = dict(np.load(file))
    content["header"] = np.array(json.dumps(json.loads(content["header"].item()) | header).encode())
    np.savez(file, **content | arrays)
    with pytest.raises(ValueError, match=f"odd.npz.*{message}"):
        hcb.load_codebook(file)


def test_an_enormous_array_is_refused_before_it_is_read(tmp_path):
    book(8).save(tmp_path / "good.npz")
    claim = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        claim, {"descr": "<c16", "fortran_order": False, "shape": (10**12,)}
    )
    with (
        zipfile.ZipFile(tmp_path / "good.npz") as good,
        zipfile.ZipFile(tmp_path / "bad.npz", "w") as bad,
    ):
        for name in good.namelist():
            bad.writestr(name, claim.getvalue() if name == "f_bb_0.npy" else good.read(name))
    with pytest.raises(ValueError, match=r"claims complex128 \(1000000000000"):
        hcb.load_codebook(tmp_path / "bad.npz")


def test_a_cut_or_damaged_file_is_never_misread(tmp_path):
    book(4).save(file := tmp_path / "book.npz")
    whole = file.read_bytes()
    for at in range(0, len(whole), 7):
        file.write_bytes(whole[:at])
        with pytest.raises(ValueError, match="cut short"):
            hcb.load_codebook(file)
        file.write_bytes(whole[:at] + bytes([whole[at] ^ 0x55]) + whole[at + 1 :])
        try:
            assert digest(hcb.load_codebook(file)) == digest(book(4))
        except ValueError as refusal:
            assert "book.npz" in str(refusal)


def test_the_matlab_file_rebuilds_its_vectors(tmp_path):
    book(8).export(tmp_path / "book.mat")
    content = loadmat(tmp_path / "book.mat", simplify_cells=True)
    level = content["levels"][0]
    f_rf = np.exp(1j * content["phase_set"][level["phase_indices"]])
    np.testing.assert_allclose(
        np.einsum("bnc,bc->bn", f_rf, level["f_bb"]), book(8).levels[0].vectors
    )
    assert "conj(v)" in content["convention"]


def test_the_hardware_settings_aim_where_the_file_says(tmp_path):
    book(8).export(tmp_path / "book.csv")
    table = np.genfromtxt(tmp_path / "book.csv", delimiter=",", names=True, skip_header=1)
    rows = table[(table["level"] == 1) & (table["beam"] == 3)]  # Ω from 0.5 to 1
    terms = (rows["weight_real"] + 1j * rows["weight_imag"]) * np.exp(
        1j * np.radians(rows["phase_deg"])
    )
    there, mirror = (
        abs(terms @ np.exp(1j * np.pi * rows["col"] * omega)) for omega in (0.75, -0.75)
    )
    assert there > 1.8 and mirror < 0.4
    with pytest.raises(ValueError, match="ideal beams"):
        book(8, practical=None).export(tmp_path / "ideal.csv")
