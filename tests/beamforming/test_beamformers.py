import numpy as np
import pytest

import sionna_hcb as hcb

from frameworks import (
    UNCHECKED,
    array,
    check_gradients,
    compiled,
    gradients,
    tensor,
    total,
)
from helpers import book, normal, path, response

DOUBLE = {"precision": "double"}


@pytest.mark.parametrize("bits", [1, 2, 6, 10])
def test_the_quantizer_picks_the_nearest_phase_of_the_papers_set(bits):
    phases = np.pi * (-1 + np.arange(1, 2 ** (bits + 1), 2) / 2**bits)
    x = np.random.default_rng(0).uniform(-10, 10, 500)
    nearest = phases[np.cos(x[:, None] - phases).argmax(axis=1)]
    quantizer = hcb.PhaseQuantizer(bits, **DOUBLE)
    np.testing.assert_allclose(quantizer(x), nearest)
    np.testing.assert_allclose(quantizer(3 * np.exp(1j * x)), np.exp(1j * nearest))


def test_ties_go_up_and_the_gradient_goes_straight_through():
    x, quantizer = np.radians([0, 90, 180, -90]).astype("f4"), hcb.PhaseQuantizer(2)
    np.testing.assert_allclose(np.degrees(array(quantizer(x))), [45, 135, -135, -45], atol=1e-4)
    assert gradients(lambda x: total(quantizer(x)), [x])[0].tolist() == [1] * 4


def test_own_matrices_follow_the_system_model_as_written():
    rf = np.exp(1j * np.angle(normal(3, 8, 4)))
    bb, x, y = normal(3, 6, 4, 2, seed=1), normal(3, 6, 5, 2, seed=2), normal(3, 6, 5, 8, seed=3)
    both = rf[:, None] @ bb  # a digital stage for each of six subcarriers
    f = both / np.linalg.norm(both, axis=(2, 3), keepdims=True)
    w = both / np.linalg.norm(both, axis=2, keepdims=True)
    sent = hcb.HybridPrecoder(**DOUBLE)(x, f_rf=rf, f_bb=bb)
    np.testing.assert_allclose(sent, np.einsum("bfns,bfts->bftn", f, x))
    received = hcb.HybridCombiner(**DOUBLE)(y, w_rf=rf, w_bb=1e-20 * bb)
    np.testing.assert_allclose(received, np.einsum("bfns,bftn->bfts", w.conj(), y))


@pytest.mark.parametrize("given", [{"beams": [[0, 1], [5, 5]]}, {"f_rf": normal(2, 6, 2)}])
def test_the_analog_stage_is_on_the_lattice_and_the_total_power_is_one(given):
    f_rf, f_bb = hcb.HybridPrecoder(book(6, num_bits=3)).stages(**given)
    np.testing.assert_allclose(f_rf.numpy() ** 8, -1, atol=1e-5)
    np.testing.assert_allclose(np.linalg.norm(f_rf @ f_bb, axis=(1, 2)), 1, rtol=1e-5)


def test_overlapping_beams_give_white_noise_and_a_repeated_beam_gives_nothing():
    w = np.matmul(*map(array, hcb.HybridCombiner(book(5)).stages([[2, 3, 4], [2, 2, 3]])))
    gram = w.conj().transpose(0, 2, 1) @ w
    np.testing.assert_allclose(gram, [np.eye(3), np.diag([1, 0, 1])], atol=1e-5)


def test_found_beams_collect_the_whole_array_gain_for_each_example():
    h = path(16, np.array([-13, 5]) / 16, 8, np.array([3, -7]) / 8)
    found = hcb.HierarchicalSearch(book(16), book(8))(h, 0)
    sent = hcb.HybridPrecoder(book(16))(np.ones((2, 1)), found).numpy()
    y = hcb.HybridCombiner(book(8))(np.einsum("brt,bt->br", h, sent), found)
    np.testing.assert_allclose(np.abs(y) ** 2, 16 * 8, rtol=1e-5)


def test_a_codeword_points_the_same_way_at_both_ends():
    w, a = hcb.fs_altmin(hcb.ps_icd(16, (0.25, 0.75))), response(16, [0.5, -0.5])
    expected = a @ w.vector.conj()
    np.testing.assert_allclose(a @ hcb.HybridPrecoder()([1], w).numpy(), expected, atol=1e-5)
    np.testing.assert_allclose(hcb.HybridCombiner()(a, w)[:, 0], expected, atol=1e-5)
    assert abs(expected[0]) > 10 * abs(expected[1])


def test_gradients_match_finite_differences():
    precoder, combiner, h = hcb.HybridPrecoder(**DOUBLE), hcb.HybridCombiner(**DOUBLE), normal(3, 4)

    def link(f_rf, w_rf, f_bb, w_bb):
        sent = precoder(normal(1, 2), f_rf=f_rf, f_bb=f_bb)
        return combiner(sent @ tensor(h.T), w_rf=w_rf, w_bb=w_bb)

    check_gradients(link, [normal(4, 2), normal(3, 2), normal(2, 2), normal(2, 2, seed=1)])


def test_unchecked_an_index_out_of_range_gives_nan_and_not_the_nearest_beam():
    send = compiled(hcb.HybridPrecoder(book(8)), UNCHECKED)
    sent = array(send(tensor(np.ones((3, 1))), tensor([[8], [7], [-1]])))
    assert np.isnan(sent).all(axis=1).tolist() == [True, False, True]


@pytest.mark.parametrize(
    ("x", "given", "message"),
    [
        (np.ones((1, 1)), {"beams": [[8]]}, "beams=8: give indices into the last level, 0 to 7"),
        (np.ones((1, 1)), {"beams": [[0.5]]}, "integer indices"),
        (np.ones((1, 5)), {"beams": [[0, 1, 2, 3, 4]]}, "at most 4 beams"),
        (np.ones((1, 2)), {"beams": [[0]]}, r"x.shape=\(1, 2\)"),
        (np.ones((3, 1)), {"beams": [[0], [1]]}, r"x.shape=\(3, 1\)"),
        (np.ones((1, 2)), {"beams": [[0]], "f_bb": np.ones((1, 2))}, "at most 1 streams"),
        (np.ones((1, 1)), {"f_rf": np.ones((1, 8))}, "no more chains than antennas"),
        (np.ones((1, 1)), {"f_rf": np.ones((8, 5))}, "4 RF chains"),
        (np.ones((1, 1)), {"f_rf": np.ones((6, 1))}, "8 antennas"),
        (np.ones((1, 1)), {}, "either beams or f_rf"),
    ],
)
def test_bad_input(x, given, message):
    with pytest.raises(ValueError, match=message):
        hcb.HybridPrecoder(book(8))(x, **given)


def test_the_stages_of_sub_arrays_can_be_given_back_with_their_zeros():
    precoder = hcb.HybridPrecoder(book("1x4x2"))
    f_rf, f_bb = precoder.stages(1)
    np.testing.assert_allclose(
        precoder([[1, 0]], f_rf=f_rf, f_bb=f_bb), precoder([[1, 0]], 1), atol=1e-6
    )


@pytest.mark.parametrize("phases", [[0.1, -2, 1], [0, np.pi, np.pi]])
def test_phases_given_as_weights_warn(phases, recwarn):
    hcb.HybridPrecoder()([[1]], f_rf=[[1], [0], [-1]])
    assert not recwarn
    with pytest.warns(UserWarning, match="w_rf is real"):
        hcb.HybridCombiner()(np.ones((1, 3)), w_rf=np.reshape(phases, (3, 1)))


@pytest.mark.parametrize(("n1", "n2"), [(4, 2), (2, 3), (4, 1)])
def test_an_nr_beam_sends_the_vector_of_its_l_and_m(n1, n2):
    nr = book((n2, n1), ideal="nr-dft", practical=None, oversampling=4)
    indices = nr.nr_indices()
    beams = np.arange(len(indices))[:, None]
    sent = hcb.HybridPrecoder(nr)(np.ones((len(beams), 1)), beams)
    u = [np.exp(2j * np.pi * m * np.arange(n2) / (4 * n2)) for _, m in indices]
    v = [
        np.kron(np.exp(2j * np.pi * i * np.arange(n1) / (4 * n1)), u_m)
        for (i, _), u_m in zip(indices, u, strict=True)
    ]
    np.testing.assert_allclose(sent, np.array(v) / np.sqrt(n1 * n2), atol=1e-5)
