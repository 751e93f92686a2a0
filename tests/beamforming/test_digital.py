import numpy as np
import pytest

import sionna_hcb as hcb

from frameworks import (
    UNCHECKED,
    array,
    check_gradients,
    compiled,
    tensor,
)
from helpers import normal


@pytest.mark.parametrize("scale", [1, 1e-15])
def test_svd_weights_diagonalise_compiled_even_with_too_few_paths(scale):
    h = np.stack([normal(3, 4), normal(3, 1) @ normal(1, 4, seed=1), np.zeros((3, 4))])
    design = compiled(lambda h: hcb.svd_weights(h, 2), UNCHECKED)
    f, w = (x.numpy() for x in design(tensor(scale * h)))
    expected = np.linalg.svd(h, compute_uv=False)[:, :2, None] * np.eye(2) / np.sqrt(2)
    np.testing.assert_allclose(w.conj().transpose(0, 2, 1) @ h @ f, expected, atol=2e-3)
    np.testing.assert_allclose(np.linalg.norm(f, axis=(1, 2)), 1, rtol=1e-5)
    np.testing.assert_allclose(w.conj().transpose(0, 2, 1) @ w, [np.eye(2)] * 3, atol=1e-5)


@pytest.mark.parametrize("scale", [1, 1e-15])
def test_spectral_efficiency_is_the_log_determinant(scale):
    h, no = normal(2, 5, 3, 3), np.array([0.1, 2])
    gram = h @ h.conj().transpose(0, 1, 3, 2) / (3 * no[:, None, None, None])
    found = hcb.spectral_efficiency(scale * h, scale**2 * no, 3)
    np.testing.assert_allclose(found, np.log2(np.linalg.det(np.eye(3) + gram).real), rtol=1e-4)


@pytest.mark.parametrize("scale", [1, 1e-15])
def test_rzf_is_the_regularised_inverse_at_total_power_one(scale):
    h = normal(2, 3)
    expected = h.conj().T @ np.linalg.inv(h @ h.conj().T + 2 * 0.3 * np.eye(2))
    expected /= np.linalg.norm(expected, axis=0) * np.sqrt(2)
    np.testing.assert_allclose(
        hcb.rzf_weights(scale * h[None], 0.3 * scale**2)[0], expected, atol=1e-5
    )


@pytest.mark.parametrize("mode", [None, UNCHECKED])
def test_without_noise_rzf_is_zero_forcing_for_alike_and_for_weak_users(mode):
    alike = normal(50, 1, 8, seed=1) + 1e-3 * normal(50, 4, 8)
    h = np.concatenate([alike, normal(50, 4, 8) * np.logspace(0, -7, 4)[:, None]]).astype("c8")
    expected = np.linalg.pinv(h.astype(complex))
    expected /= 2 * np.linalg.norm(expected, axis=1, keepdims=True)
    found = compiled(lambda h: hcb.rzf_weights(h, 0), mode)(tensor(h))
    np.testing.assert_allclose(found, expected, atol=1e-3)


def test_rzf_is_finite_for_identical_users_and_users_without_a_path():
    assert np.isfinite(
        hcb.rzf_weights([[[1, 0], [1, 0]], [[1, 2], [0, 0]], [[0, 0], [0, 0]]], 0)
    ).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: hcb.svd_weights(np.ones((1, 2, 2)), 3), "num_streams=3"),
        (lambda: hcb.rzf_weights(np.ones((1, 3, 2)), 1), "num_users=3"),
        (lambda: hcb.svd_weights(np.ones(7 * [2]), 1), "separate devices"),
        (lambda: hcb.rzf_weights([[np.inf]], 1), "finite"),
        (lambda: hcb.spectral_efficiency(np.ones((1, 2, 2)), 0, 1), "no > 0"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_rounding_is_not_counted_as_further_streams():
    h = normal(20, 32, 1) @ normal(20, 1, 32, seed=1)
    expected = np.log2(1 + np.linalg.norm(h, axis=(1, 2)) ** 2 / 4e-5)
    np.testing.assert_allclose(hcb.spectral_efficiency(h, 1e-5, 4), expected, rtol=1e-4)


def test_the_rate_and_the_projector_of_svd_weights_have_true_gradients():
    def projector(h):
        f, _ = hcb.svd_weights(h, 1, precision="double")
        return abs(f), hcb.spectral_efficiency(h, 0.5, 2, precision="double")

    check_gradients(projector, [normal(2, 3, 4)])


def test_channel_matrices_put_each_devices_antennas_together():
    h = normal(2, 3, 2, 2, 4, 5, 6)
    assert array(hcb.channel_matrices(h))[1, 4, 3, 2 * 2 + 1, 1 * 4 + 3] == h[1, 2, 1, 1, 3, 4, 3]
