"""WMMSE and max-min, against brute force and figures from a separate NumPy implementation."""

import numpy as np
import pytest

import sionna_hcb as hcb
from sionna_hcb.backend import ops

from frameworks import MODES, array, compiled
from helpers import normal, response


def sinrs(h, f, no):
    """For h [..., users, tx]."""
    heard = np.abs(h @ array(f)) ** 2
    own = np.einsum("...kk->...k", heard)
    return own / (heard.sum(-1) - own + no)


def rates(h, no, chains=None, **options):
    return np.log2(1 + sinrs(h, hcb.multi_user_weights(h, chains, no=no, **options).f, no))


def one_path_each(count, users=8, antennas=32):
    angles = np.random.default_rng(1).uniform(-np.pi / 2, np.pi / 2, (count, users))
    return normal(count, users, 1) * response(antennas, np.sin(angles))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("snr_db", "most", "hybrid", "weakest"),
    [(-10, 4.55, 4.52, 0.17), (0, 15.2, 15.2, 0.91), (10, 33.2, 33.1, 2.29)],
)
def test_eight_users_reach_the_known_figures(snr_db, most, hybrid, weakest):
    h, no = one_path_each(500), 10 ** (-snr_db / 10)
    rzf, raised = (rates(h, no, method=each).sum(1) for each in ("rzf", "max-rate"))
    error = 4 * np.sqrt(2 / 500)  # of two means, in deviations of one trial
    assert (raised >= rzf - 1e-3).all()
    assert raised.mean() == pytest.approx(most, abs=error * raised.std())
    behind = rates(h, no, 8, method="max-rate").sum(1)
    assert behind.mean() == pytest.approx(hybrid, abs=error * behind.std())
    fair = rates(h, no, method="max-min")
    np.testing.assert_allclose(fair.max(1), fair.min(1), rtol=2e-3)
    assert fair.mean() == pytest.approx(weakest, abs=error * fair[:, 0].std())


def every_optimal_pair(h, no):
    """Two users' SINRs on the boundary of their region, from all powers of the dual uplink."""
    first = np.linspace(0, 1, 4001)[:, None]
    gram = h @ h.conj().swapaxes(1, 2) / no
    a, b, cross = gram[:, 0, 0].real, gram[:, 1, 1].real, np.abs(gram[:, 0, 1]) ** 2
    second = 1 - first
    return np.stack(
        [
            first * (a - second * cross / (1 + second * b)),
            second * (b - first * cross / (1 + first * a)),
        ],
        axis=-1,
    )


@pytest.mark.parametrize("no", [10, 0.3, 0.01])
def test_two_users_match_brute_force(no):
    h = normal(200, 2, 2) + 1.5 * normal(200, 1, 2, seed=1)  # often nearly in one beam
    tried = np.log2(1 + every_optimal_pair(h, no))
    for priorities in ([1, 1], [1, 3]):
        best = (tried @ priorities).max(0)
        found = rates(h, no, method="max-rate", priorities=priorities) @ priorities
        assert (found < best + 1e-3).all()
        assert found.mean() > 0.995 * best.mean()
    np.testing.assert_allclose(rates(h, no, method="max-min").min(1), tried.min(-1).max(0), 0.01)


@pytest.mark.parametrize("method", ["max-rate", "max-min"])
@pytest.mark.parametrize("mode", MODES)
def test_it_compiles_on_subcarriers_at_ray_traced_gains(method, mode):
    h = normal(6, 3, 4, 1, 8).astype(np.complex64)
    h[0, :, 1] = 0  # a blocked user
    h[1, :, 1] = h[1, :, 0]  # two in one place

    def rate(h):
        return hcb.sum_rate(h, hcb.multi_user_weights(h, no=1e-12, method=method), 1e-12)

    expected = [rates(h[:, k, :, 0], 1.0, method=method).sum(1) for k in range(3)]
    found = compiled(rate, mode)(ops.constant(1e-6 * h))
    np.testing.assert_allclose(array(found).T, expected, rtol=2e-3)
    assert np.min(expected) > 1


def test_a_user_who_is_not_worth_it_gets_exactly_no_power():
    h = np.array([[[1, 1], [0.9, 0.9]]], complex)
    f = array(hcb.multi_user_weights(h, no=0.1, method="max-rate").f)
    np.testing.assert_array_equal(f[0, :, 1], 0)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "max-rate"}, "no=None"),
        ({"method": "wmmse", "no": 1}, "max-rate"),
        ({"priorities": [1, 2], "no": 1}, "alone"),
        ({"method": "max-rate", "priorities": [1], "no": 1}, r"give \[2\]"),
        ({"method": "max-rate", "priorities": [1, -1], "no": 1}, "below 0"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        hcb.multi_user_weights(normal(1, 2, 4), **options)
