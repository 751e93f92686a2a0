import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sionna_hcb as hcb
from sionna_hcb.design.exact_altmin import exact_rows
from sionna_hcb.design.fs_altmin import fast_search, two_chains
from sionna_hcb.design.methods import PRACTICAL

from helpers import normal


def lattice(bits):
    return np.exp(1j * np.pi * (-1 + np.arange(1, 2 ** (bits + 1), 2) / 2**bits))


def brute_force(v, f_bb, bits):
    sums = np.array(list(itertools.product(lattice(bits), repeat=f_bb.size))) @ f_bb
    return np.abs(v[:, None] - sums).min(axis=1)


def row_errors(solver, v, f_bb, bits):
    return np.abs(
        v - lattice(bits)[solver(v, f_bb, np.zeros((v.size, f_bb.size), int), bits)] @ f_bb
    )


@pytest.mark.parametrize(("chains", "bits"), [(1, 3), (2, 1), (3, 3), (4, 2), (5, 2)])
def test_exact_rows_equal_brute_force(chains, bits):
    v, f_bb = np.append(normal(60), 0), normal(chains, seed=1)
    expected = brute_force(v, f_bb, bits)
    np.testing.assert_allclose(row_errors(exact_rows, v, f_bb, bits), expected, atol=1e-12)


@pytest.mark.parametrize("chains", [2, 3, 4])
def test_the_fast_search_is_within_rounding_of_brute_force(chains):
    v, f_bb = np.append(normal(200), 0), 0.6 * np.exp(1j * np.arange(chains)) + 0.1
    found, best = row_errors(fast_search, v, f_bb, 4), brute_force(v, f_bb, 4)
    rounding = np.abs(f_bb[:2]).sum() * 2 * np.sin(np.pi / 32)  # half a step on two chains
    assert (found >= best - 1e-12).all() and (found <= best + rounding).all()
    assert np.mean(found - best) < rounding / 4


@pytest.mark.parametrize(("chains", "bits"), [(3, 1), (3, 6), (4, 3), (4, 10), (6, 6)])
def test_no_single_free_phase_can_improve_on_the_fast_search(chains, bits):
    """The search leaves out tries by a bound. Here every one is made."""
    v, f_bb, phases = np.append(normal(200), 0), normal(chains, seed=1), lattice(bits)
    indices = fast_search(v, f_bb, np.zeros((v.size, chains), int), bits)
    error, rest = np.abs(v - phases[indices] @ f_bb), v - phases[indices[:, 2:]] @ f_bb[2:]
    for p in range(2, chains):
        tries = rest[:, None] + f_bb[p] * (phases[indices[:, p], None] - phases)
        assert (two_chains(tries, f_bb, bits)[2].min(axis=1) > error - 1e-12).all()


def test_a_zero_digital_weight_does_no_harm():
    v, f_bb = normal(20), np.array([0, 1 + 0j])
    np.testing.assert_allclose(row_errors(fast_search, v, f_bb, 3), brute_force(v, f_bb, 3))


def test_one_chain_rounds_each_phase_around_the_circle():
    w = hcb.fs_altmin(np.exp(1j * np.radians([179, -179, 1, -89])), 1, 2)
    assert w.phase_indices[:, 0].tolist() == [3, 0, 2, 1]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "chains", "bits", "seeds", "bound"),
    [
        (hcb.fs_altmin, 4, 6, 101, 2.3e-3),
        (hcb.fs_altmin, 2, 6, 15, 0.04),
        (hcb.exact_altmin, 4, 6, 3, 5e-4),
        (hcb.exact_altmin, 6, 4, 3, 6e-4),
        (hcb.exact_altmin, 6, 2, 5, 0.022),
        (hcb.residual_omp, 6, 6, 5, 0.05),
        (hcb.omp, 15, 6, 5, 0.2),
    ],
)
def test_median_deviation(method, chains, bits, seeds, bound):
    ideals = {seed: hcb.ps_icd(32, (-1, 0), seed=seed) for seed in range(seeds)}
    errors = [hcb.deviation(v, method(v, chains, bits, seed=s)) for s, v in ideals.items()]
    assert np.median(errors) <= bound


@pytest.mark.parametrize(("chains", "bits"), [(1, 3), (2, 1), (3, 2), (4, 8)])
def test_exact_altmin_is_never_worse(chains, bits):
    for seed in range(3):
        v = normal(8, seed=seed)
        exact, fast = (
            hcb.exact_altmin(v, chains, bits, num_starts=2),
            hcb.fs_altmin(v, chains, bits),
        )
        assert hcb.deviation(v, exact) <= hcb.deviation(v, fast) + 1e-12


@pytest.mark.parametrize(("chains", "bits"), [(1, 2), (1, 6), (2, 2)])
def test_pattern_fit_gives_a_truer_lobe_on_poor_hardware(chains, bits):
    v = hcb.ps_icd(32, (-1, 0))
    ours, theirs = (
        hcb.main_lobe_mse(f(v, chains, bits), (-1, 0)) for f in (hcb.pattern_fit, hcb.fs_altmin)
    )
    assert ours < (0.7 if chains == 1 else 1) * theirs


def test_omp_recovers_a_sum_of_its_atoms():
    v = np.exp(2j * np.pi * np.outer(np.arange(16), [3, 11]) / 16) @ [1, 0.5j]
    assert hcb.deviation(v, hcb.omp(v, 2, 4)) < 1e-12


@given(
    st.sampled_from(list(PRACTICAL)),
    st.lists(st.sampled_from([0, 1, -1, 1j, 0.3 - 2j]), min_size=1, max_size=9).filter(any),
    st.integers(1, 4),
    st.integers(1, 4),
)
def test_every_codeword_is_on_the_lattice_with_unit_norm(name, v, chains, bits):
    w = PRACTICAL[name](v, chains, max(bits, 4) if name == "omp" else bits)
    assert w.phase_indices.shape == (len(v), min(chains, len(v)))
    np.testing.assert_allclose(lattice(w.num_bits)[w.phase_indices] @ w.f_bb, w.vector)
    assert np.linalg.norm(w.vector) == pytest.approx(1)


@pytest.mark.parametrize("method", PRACTICAL.values())
@pytest.mark.parametrize(
    ("args", "message"),
    [
        (([1, np.nan],), "finite"),
        (([0, 0],), "other than zero"),
        ((np.eye(2),), "v.shape"),
        (([1, 1], 0), "num_rf_chains=0"),
        (([1, 1], 1, 11), "num_bits=11"),
    ],
)
def test_bad_input(method, args, message):
    with pytest.raises(ValueError, match=message):
        method(*args)
