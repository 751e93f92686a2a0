import numpy as np
import pytest

import sionna_hcb as hcb

from helpers import response

LOBE = (-1, 0)
SIZES = (16, 32, 64, 128)


def transcribed_ps_icd(n, magnitude, phase, num_updates):
    """The paper's equations as printed, with its real matrix R and its p, q and d."""
    size = magnitude.size
    a = response(n, -1 + (2 * np.arange(1, size + 1) - 1) / size).T
    gram = a.conj().T @ a
    r, phase = np.block([[gram.real, -gram.imag], [gram.imag, gram.real]]), phase.copy()
    for i in range(num_updates + 1):
        g, k = magnitude * np.exp(1j * phase), i % size
        yield a @ g / np.linalg.norm(a @ g)
        t = np.concatenate([g.real, g.imag])
        others = [m for m in range(2 * size) if m not in (k, k + size)]
        d = sum(t[m] * r[m] for m in others)
        p, q = (sum(t[m] * r[row, m] for m in others) for row in (k, k + size))
        phase[k] = np.angle((p + d[k]) + 1j * (q + d[k + size]))


@pytest.mark.parametrize("shape", [lambda o: 1.0 * (o < 0), lambda o: np.maximum(0, 0.7 - abs(o))])
def test_ps_icd_follows_the_paper_update_by_update(shape):
    magnitude = shape(-1 + (2 * np.arange(24) + 1) / 24)
    start = np.random.default_rng(5).uniform(-np.pi, np.pi, 24)
    for count, expected in enumerate(transcribed_ps_icd(6, magnitude, start, 60)):
        v = hcb.ps_icd(6, shape, seed=5, num_points=24, num_updates=count, start="random")
        np.testing.assert_allclose(v, expected, atol=1e-10)


@pytest.mark.parametrize(
    ("n", "bound"), list(zip(SIZES, (5e-3, 2.2e-3, 1.5e-3, 1.2e-3), strict=True))
)
def test_ps_icd_is_flat(n, bound):
    errors = [hcb.main_lobe_mse(hcb.ps_icd(n, LOBE, seed=s), LOBE, inner=True) for s in range(9)]
    assert np.median(errors) <= bound


@pytest.mark.parametrize(
    ("n", "printed", "stop"),
    [(16, 1.5e-3, -30), (32, 7.834e-4, -33), (64, 4.939e-4, -37), (128, 3.435e-4, -41)],
)
def test_flat_top_halves_the_error_of_table_1(n, printed, stop):
    v = hcb.flat_top(n, LOBE)
    assert hcb.main_lobe_mse(v, LOBE, inner=True) <= printed / 2
    assert hcb.stop_band_db(v, LOBE) <= stop


def test_the_papers_grid_is_degenerate_at_128_antennas():
    with pytest.warns(UserWarning, match="num_points=128"):
        v = hcb.ps_icd(128, LOBE, num_points=128, start="random")
    assert hcb.main_lobe_mse(v, LOBE) > 0.1


@pytest.mark.parametrize("method", ["ps_icd", "flat_top", "ls_icd", "ps_dft", "bmw_ss", "deact"])
@pytest.mark.parametrize("low", [0.25, 0.75])
def test_a_beam_lies_where_it_was_asked_even_across_the_wrap(method, low):
    v = getattr(hcb, method)(32, (low, low + 0.5))
    gain = np.abs(response(32, low + np.linspace(0, 0.5, 200)).conj() @ v)
    assert np.linalg.norm(v) == pytest.approx(1)
    assert np.mean(gain**2) / 4 > 2 / 3  # the share of the power, on a quarter of all Ω


@pytest.mark.parametrize(
    ("method", "expected"),
    [(hcb.ls_icd, (0.0256, 0.0245, 0.0242, 0.0246)), (hcb.bmw_ss, (0.0448, 0.023, 0.0302, 0.0158))],
)
def test_baselines_match_an_independent_implementation(method, expected):
    found = [hcb.main_lobe_mse(method(n, LOBE), LOBE, inner=True) for n in SIZES]
    np.testing.assert_allclose(found, expected, rtol=0.03)


def test_ps_dft_is_a_sum_of_its_sectors_dft_beams_with_a_flat_lobe():
    v = hcb.ps_dft(32, LOBE)
    at_centres = hcb.gain_pattern(v, -1 + (2 * np.arange(32) + 1) / 32)
    np.testing.assert_allclose(at_centres, [2**0.5] * 16 + [0] * 16, atol=1e-9)
    assert hcb.main_lobe_mse(v, LOBE) < 0.012


@pytest.mark.parametrize(
    "shape", [hcb.triangular_pattern(-1, 0), hcb.step_pattern([-1, -0.5, 0], [1, 2])]
)
def test_ps_icd_follows_other_shapes_better_than_least_squares(shape):
    ours, baseline = (hcb.main_lobe_mse(f(32, shape), shape) for f in (hcb.ps_icd, hcb.ls_icd))
    assert ours < baseline / 2


def test_a_pattern_may_be_written_for_one_number_at_a_time():
    assert np.allclose(hcb.ps_icd(8, lambda o: 1 if o < 0 else 0), hcb.ps_icd(8, [-1, 0]))


def test_measures_of_an_isotropic_antenna():
    v = np.eye(8)[0]
    assert hcb.main_lobe_mse(v, LOBE) == pytest.approx((2**0.5 - 1) ** 2)
    assert hcb.stop_band_db(v, LOBE) == pytest.approx(-10 * np.log10(2))
    assert hcb.deviation(v, np.eye(8)[1]) == pytest.approx(2**0.5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: hcb.ps_icd(32, (-30, 30)), "degrees_to_omega"),
        (lambda: hcb.ps_icd(32, (0.5, 0.5)), "low < high"),
        (lambda: hcb.ps_icd(32, ()), "interval"),
        (lambda: hcb.ps_icd(32, (0, np.nan)), "finite"),
        (lambda: hcb.ps_icd(32, lambda o: 0 * o), "zero at all"),
        (lambda: hcb.ps_icd(32, lambda o: o), "≥ 0"),
        (lambda: hcb.ps_icd(0, LOBE), "num_ant=0"),
        (lambda: hcb.ps_icd(10**9, LOBE), "1 to 4096"),
        (lambda: hcb.bmw_ss(24, LOBE), "power of two"),
        (lambda: hcb.gain_pattern([1, 1], [45]), "degrees_to_omega"),
        (lambda: hcb.omega_to_degrees(1.5), "no direction"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()
