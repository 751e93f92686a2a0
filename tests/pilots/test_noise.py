"""The noise that beams share when they hear one pilot together."""

import numpy as np
import pytest

from sionna_hcb.backend.linalg import coloured

from frameworks import array, tensor
from helpers import normal


def covariance_of(beams):
    beams = beams / np.linalg.norm(beams, axis=-1, keepdims=True)
    return (beams @ beams.conj().swapaxes(-1, -2)).astype("c8")


@pytest.mark.parametrize("count", [1, 2, 5])
def test_coloured_noise_is_choleskys_factor_times_white_noise(count):
    covariance = covariance_of(normal(6, 1, 3, count, 12))
    white = normal(6, 4, 3, count, 2, seed=1).astype("c8")
    found = array(coloured(tensor(white), tensor(covariance)))
    assert found == pytest.approx(np.linalg.cholesky(covariance) @ white, abs=1e-4)


def test_a_repeated_beam_hears_the_same_noise():
    covariance = covariance_of(normal(3, 12)[[0, 1, 0, 2]])
    factor = array(coloured(tensor(np.eye(4, dtype="c8")), tensor(covariance)))
    assert factor @ factor.conj().T == pytest.approx(covariance, abs=1e-5)
    assert factor[2] == pytest.approx(factor[0], abs=1e-5)
