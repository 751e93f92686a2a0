import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sionna_hcb as hcb
from sionna_hcb.codebook.quality import level_quality
from sionna_hcb.codebook.tree import digest
from sionna_hcb.design import methods

from helpers import book, response


@given(st.integers(1, 5), st.integers(1, 12), st.integers(2, 4))
def test_children_tile_their_parent(rows, cols, branching):
    levels = hcb.design_codebook((rows, cols), "deact", None, branching=branching).levels
    above = np.array([[[-1, 1], [-1, 1]]])
    for level in levels:
        boxes = np.stack([level.vertical_coverage, level.coverage], axis=1)
        children = boxes.reshape(len(above), -1, 2, 2)
        np.testing.assert_allclose(children.min(axis=1)[..., 0], above[..., 0], atol=1e-12)
        np.testing.assert_allclose(children.max(axis=1)[..., 1], above[..., 1], atol=1e-12)
        assert np.diff(boxes).prod(axis=1).sum() == pytest.approx(4)
        assert len(np.unique(boxes, axis=0)) == level.num_beams
        above = boxes
    assert rows <= levels[-1].grid[0] < rows * branching
    assert cols <= levels[-1].grid[1] < cols * branching


@pytest.mark.parametrize(
    ("array", "options"),
    [
        (32, {}),
        (24, {"num_bits": 3}),
        (10, {"branching": 3, "num_bits": 10}),
        ((4, 8), {}),
        ((3, 5), {"num_rf_chains": 2}),
        ((8, 1), {}),
        (16, {"ideal": "bmw-ss", "practical": None}),
        (16, {"practical": "pattern-fit", "num_rf_chains": 1}),
        ((4, 4), {"ideal": "flat-top", "practical": "exact-altmin", "num_bits": 3}),
        ((2, 8), {"ideal": "ps-dft", "practical": "omp", "num_rf_chains": 8}),
        (16, {"ideal": "ls-icd", "practical": "residual-omp"}),
    ],
)
def test_each_beam_is_the_strongest_of_its_level_in_its_own_direction(array, options):
    codebook = book(array, **options)
    rows, cols = codebook.geometry.rows, codebook.geometry.cols
    for level in codebook.levels:
        pairs = zip(level.omega, level.vertical_omega, strict=True)
        aim = np.array(
            [np.kron(response(cols, across), response(rows, down)) for across, down in pairs]
        )
        assert np.abs(aim.conj() @ level.vectors.T).argmax(axis=1).tolist() == list(range(len(aim)))
        for codeword in level.codewords or ():
            assert codeword.f_rf.shape[0] == rows * cols
            assert codeword.f_rf.shape[1] <= options.get("num_rf_chains", 4)
    assert {c.f_bb.size for c in codebook.levels[-1].codewords or ()} <= {1}


@pytest.mark.parametrize(("bits", "designs"), [(6, 4), (2, 1 + 1 + 2 + 4)])
def test_one_design_per_residue(monkeypatch, bits, designs):
    calls = []
    monkeypatch.setitem(
        methods.PRACTICAL, "fs-altmin", lambda *a: calls.append(a) or hcb.fs_altmin(*a)
    )
    level = hcb.design_codebook(32, num_bits=bits).levels[1]
    assert len(calls) == designs
    np.testing.assert_allclose(level.vectors[3], level.vectors[0] * response(32, 1.5), atol=1e-12)


def test_the_seed_decides_the_codebook():
    first, again, other = (digest(hcb.design_codebook(8, seed=seed)) for seed in (3, 3, 4))
    assert first == again != other


@pytest.mark.parametrize("size", [1, 2, 3])
def test_a_handset_uses_as_many_chains_as_it_has_antennas(size):
    assert book(size).num_rf_chains == size
    assert [level.num_beams for level in book(size).levels] == {1: [1], 2: [2], 3: [2, 4]}[size]


def test_own_methods_and_own_vectors_give_the_same_codebook():
    ours = book(8, "deact", "residual-omp")
    own = hcb.design_codebook(
        8, lambda n, lobe: hcb.deact(n, lobe), lambda *a: hcb.residual_omp(*a)
    )
    np.testing.assert_allclose(own.levels[0].vectors[0], ours.levels[0].vectors[0])
    assert digest(hcb.Codebook.from_vectors([level.codewords for level in ours.levels])) == digest(
        ours
    )


def test_mirrored_vectors_point_the_other_way_and_one_bit_warns():
    last = book(8).levels[-1]
    (mirrored,) = hcb.Codebook.from_vectors([last.vectors.conj()]).levels
    np.testing.assert_allclose(mirrored.omega, -last.omega, atol=1e-3)
    with pytest.warns(UserWarning, match="mirror"):
        hcb.design_codebook(4, num_bits=1)


def test_ordinary_spellings():
    assert digest(hcb.design_codebook(np.int64(8), "PS_ICD", "FS-AltMin")) == digest(book(8))
    assert {digest(hcb.design_codebook(a)) for a in ([2, 4], "2x4", "2X4")} == {
        digest(book((2, 4)))
    }


def test_a_codebook_cannot_change():
    with pytest.raises(AttributeError):
        book(8).num_rf_chains = 1
    with pytest.raises(ValueError, match="read-only"):
        book(8).levels[0].vectors[0] = 0


def test_a_dft_beam_holds_77_percent_of_its_power_in_its_cell_on_each_axis():
    for array, share in ((64, 0.774), ((16, 32), 0.774**2)):
        codebook = book(array, "deact", None)
        assert level_quality(codebook, codebook.levels[-1])[2] == pytest.approx(share, abs=0.005)


@pytest.mark.parametrize(
    ("args", "options", "message"),
    [
        ((8, "psicd"), {}, "ideal='psicd': choose one of ps-icd, flat-top"),
        ((24, "bmw-ss"), {}, "power of two"),
        ((8.5,), {}, "array=8.5"),
        ((None,), {}, "array=None"),
        (((100, 100),), {}, "1 to 4096"),
        ((4096,), {"branching": 4000}, "at most"),
        ((8,), {"branching": 1}, "branching=1"),
        ((8,), {"num_bits": 0}, "num_bits=0"),
        ((8, lambda n, lobe: np.ones(3)), {}, "return 8 weights"),
        ((8, "deact", lambda v, chains, bits: v), {}, "return a Codeword"),
    ],
)
def test_bad_input(args, options, message):
    with pytest.raises(ValueError, match=message):
        hcb.design_codebook(*args, **options)


@pytest.mark.parametrize("ideal", ["bmw-ss", "deact", "ps-dft"])
def test_a_baseline_that_the_hardware_cripples_warns(ideal, recwarn):
    hcb.design_codebook(32, ideal)
    assert not recwarn
    with pytest.warns(UserWarning, match="--practical none"):
        hcb.design_codebook(32, ideal, num_rf_chains=1)
