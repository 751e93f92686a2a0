import numpy as np
import pytest
from scipy.optimize import brentq

import sionna_hcb as hcb

from frameworks import MODES, array, assert_same, check_gradients, compiled, fast, tensor
from helpers import book, normal, path

METHODS = ["column-updates", "rounded", "pe-altmin", "omp"]


def design(h, *args, method="column-updates", **options):
    books = (book(h.shape[-1], oversampling=2), book(h.shape[-2], oversampling=2))
    dictionary = books if method == "omp" else None
    return hcb.hybrid_weights(h, *args, method=method, dictionary=dictionary, **options)


def log_det(h, f, w, no):
    g = w.conj().swapaxes(-1, -2) @ h @ f
    ratio = np.linalg.solve(no * w.conj().swapaxes(-1, -2) @ w, g @ g.conj().swapaxes(-1, -2))
    return np.linalg.slogdet(np.eye(w.shape[-1]) + ratio)[1] / np.log(2)


def gap(h, found, no=1.0):
    digital = hcb.spectral_efficiency(h, no, found.f_bb.shape[-1])
    return array(digital - hcb.achievable_rate(h, found.f, found.w, no))


@pytest.mark.parametrize(
    ("method", "sub"), [*((m, False) for m in METHODS), *((m, True) for m in METHODS[:3])]
)
def test_results_are_realisable_and_pass_through_the_layers_unchanged(method, sub):
    h = normal(3, 5, 6, 12)
    found = design(h, 2, (4, 3), (3, 2), method=method, sub_connected=(sub, False))
    f_rf, _, w_rf, _ = map(array, found)
    mask = np.repeat(np.eye(4), 3, axis=0) if sub else np.ones((12, 4))
    np.testing.assert_allclose(f_rf**8, -np.broadcast_to(mask, f_rf.shape), atol=1e-4)
    np.testing.assert_allclose(w_rf**4, -np.ones((3, 6, 3)), atol=1e-4)
    f, w, x = array(found.f), array(found.w), normal(3, 5, 2)
    np.testing.assert_allclose(np.linalg.norm(f, axis=(2, 3)), 1, atol=1e-5)
    sent = array(hcb.HybridPrecoder(num_bits=3)(x, found))
    y = hcb.HybridCombiner(num_bits=2)(np.einsum("bsrt,bst->bsr", h, sent), found)
    equivalent = w.conj().swapaxes(2, 3) @ h @ f
    np.testing.assert_allclose(y, np.einsum("bsii,bsi->bsi", equivalent, x), atol=1e-4)


def test_twice_as_many_chains_as_streams_match_fully_digital():
    h = normal(20, 8, 16)
    assert np.abs(gap(h, design(h, 2, 4, None))).max() < 2e-3


@pytest.mark.parametrize("method", METHODS[:3])
def test_one_stream_on_one_path_gets_the_whole_array_gain(method):
    h = path(16, [0, 0.37], 4, [0, -0.8])
    found = design(h, 1, (2, 1), None, method=method)
    np.testing.assert_allclose(hcb.achievable_rate(h, found.f, found.w, 1), np.log2(65), atol=1e-3)


def test_omp_over_the_true_paths_is_exact_and_over_a_codebook_finds_its_beam():
    paths = hcb.SalehValenzuela(16, 8, 3).paths(10)
    rays = array(paths.tx_response).conj().swapaxes(1, 2), array(paths.rx_response).swapaxes(1, 2)
    found = hcb.hybrid_weights(paths, 2, 3, None, method="omp", dictionary=rays)
    assert np.median(gap(paths, found)) < 0.01
    h = path(16, [0.41], 8, [-0.7])
    assert gap(h, design(h, 1, 1, method="omp"))[0] < 0.5


@pytest.mark.slow
@pytest.mark.parametrize(
    ("chains", "bits", "target"), [(3, 6, 1.05), (3, 2, 2.6), (6, 2, 0.85), (6, 1, 2.45)]
)
def test_yus_setting(chains, bits, target):
    clusters = {"num_rays": 10, "angular_spread": np.radians(10), "uniform_in": "angle"}
    h = hcb.SalehValenzuela((12, 12), (6, 6), 5, **clusters).matrix(100)
    assert array(hcb.spectral_efficiency(h, 1, 3)).mean() == pytest.approx(25.43, abs=0.3)
    lost = gap(h, fast(hcb.hybrid_weights)(h, 3, chains, bits))
    assert lost.mean() < target + 4 * lost.std() / 10


@pytest.mark.parametrize("method", METHODS)
def test_hard_channels_stay_finite_and_scale_changes_nothing(method):
    h = np.stack([np.zeros((4, 8)), path(8, 0, 4, 0), normal(4, 8), 2**-27 * normal(4, 8)])
    found = design(h, 2, 3, 2, method=method)
    assert all(np.isfinite(array(part)).all() for part in found)
    np.testing.assert_allclose(np.linalg.norm(array(found.f), axis=(1, 2)), 1, atol=1e-4)
    lost = gap(h, found, np.array([1, 1, 1, 2**-54]))
    assert lost[0] == 0 and lost[3] == pytest.approx(lost[2], abs=0.01)


@pytest.mark.parametrize("mode", MODES)
def test_it_compiles(mode):
    def rate(h):
        found = hcb.hybrid_weights(h, 2, 2, None, water_filling=True, no=2.0, precision="double")
        return hcb.achievable_rate(h, found.f, found.w, 2.0, precision="double")

    h = tensor(normal(3, 2, 4, 8))
    assert_same(compiled(rate, mode)(h), rate(h))


def test_the_rate_is_a_log_determinant_with_coloured_noise():
    h, f, w = normal(5, 3, 4, 6), 0.2 * normal(5, 6, 2, seed=1), normal(5, 3, 4, 3, seed=2)
    np.testing.assert_allclose(
        hcb.achievable_rate(h, f, w, 0.3), log_det(h, f[:, None], w, 0.3), 1e-4
    )
    expected = log_det(h, f[0], np.eye(4), 0.3)
    np.testing.assert_allclose(hcb.achievable_rate(1e-8 * h, f[0], None, 3e-17), expected, 1e-4)
    check_gradients(lambda *x: hcb.achievable_rate(*x, 0.3, precision="double"), [h, f, w], 1e-5)


@pytest.mark.parametrize("no", [0.01, 3, 100])
def test_water_filling_finds_the_level(no):
    h = normal(4, 6)
    floors = no / np.linalg.svd(h)[1][:3] ** 2
    level = brentq(lambda mu: np.maximum(mu - floors, 0).sum() - 1, 0, 1e3)
    expected = np.log2(np.maximum(level / floors, 1)).sum()
    weights = hcb.svd_weights(h[None], 3, water_filling=True, no=no)
    found = hcb.hybrid_weights(h[None], 3, (6, 4), None, water_filling=True, no=no)
    for rate in (
        hcb.spectral_efficiency(h[None], no, 3, water_filling=True),
        hcb.achievable_rate(h[None], *weights, no),
        hcb.achievable_rate(h[None], found.f, found.w, no),
    ):
        assert float(rate[0]) == pytest.approx(expected, rel=1e-3)


def test_sionnas_layout_needs_no_transposes():
    users, link = normal(2, 3, 1, 1, 8, 2, 5), normal(2, 1, 4, 1, 8, 2, 5)
    h = users[:, :, 0, 0].transpose(0, 3, 4, 1, 2)
    f = array(hcb.rzf_weights(users, 0.1))
    heard = np.abs(h @ f) ** 2
    wanted = np.einsum("...uu->...u", heard)
    expected = np.log2(1 + wanted / (heard.sum(-1) - wanted + 0.1)).sum(-1)
    np.testing.assert_allclose(hcb.sum_rate(users, f, 0.1), expected, rtol=1e-4)
    h, found = link[:, 0, :, 0].transpose(0, 3, 4, 1, 2), hcb.hybrid_weights(link, 2, 3)
    for f, w in ((found.f, found.w), hcb.svd_weights(link, 2)):
        rate = hcb.achievable_rate(link, f, w, 1)
        np.testing.assert_allclose(rate, log_det(h, array(f), array(w), 1), rtol=1e-4)
    with pytest.raises(ValueError, match="separate devices"):
        hcb.svd_weights(users, 1)


@pytest.mark.parametrize(
    ("args", "options", "message"),
    [
        ((3, 2), {}, "num_streams=3: an end has 2 RF chains"),
        ((2, 6), {}, "num_rf_chains=6: an end has 4 antennas"),
        ((2, 3), {"sub_connected": True}, "divisor of 8"),
        ((2, 2), {"method": "omp"}, "dictionary=None"),
        ((2, 2), {"water_filling": True}, "no=None"),
        ((2, 2, (1, 2, 3)), {}, "num_bits"),
    ],
)
def test_bad_input(args, options, message):
    with pytest.raises(ValueError, match=message):
        hcb.hybrid_weights(normal(1, 4, 8), *args, **options)


@pytest.mark.parametrize("method", ["column-updates", "rounded", "pe-altmin"])
def test_one_bit_loses_no_stream(method):
    rays = {"num_rays": 10, "angular_spread": np.radians(10), "uniform_in": "angle"}
    h = hcb.SalehValenzuela((4, 4), (2, 4), 5, **rays).matrix(1000)
    found = hcb.hybrid_weights(h, 3, 3, 1, method=method)
    for stage in map(array, (found.f_rf, found.w_rf)):
        assert (np.linalg.matrix_rank(stage, 1e-2) == 3).all()
        np.testing.assert_allclose(np.abs(stage.imag), 1, atol=1e-5)


def test_weights_of_more_power_than_1_warn():
    h, f = normal(3, 2, 8), normal(3, 8, 2, seed=1)
    for rate in (lambda: hcb.sum_rate(h, f, 1), lambda: hcb.achievable_rate(h, f, None, 1)):
        with pytest.warns(UserWarning, match=f"power of {np.sum(np.abs(f) ** 2) / 3:.3g}"):
            rate()


@pytest.mark.parametrize("design", ["one user", "max-rate", "delays", "users"])
def test_each_subarray_is_wired_to_its_own_chains(design):
    h, wiring = normal(5, 2, 4, 16), {"num_subarrays": 2}
    band = {"num_delays": 2, "frequencies": [-1e9, 1e9]} if design == "delays" else {}
    if design == "users":
        found = hcb.multi_user_weights(h, (4, 2), **wiring)
    else:
        method = design if design == "max-rate" else "column-updates"
        found = hcb.hybrid_weights(h, 2, (4, 2), method=method, **wiring, **band)
    for stage, block in ((found.f_rf, (8, 2)), (found.w_rf, (2, 1))):
        sizes = np.abs(array(stage))
        assert np.allclose(sizes, np.kron(np.eye(2), np.ones(block)), atol=1e-5)
