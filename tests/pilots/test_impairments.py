"""Pilots, ports and feedback that are not ideal, against closed forms."""

import numpy as np
import pytest

import sionna_hcb as hcb
from sionna_hcb.pilots.record import Keep

from frameworks import array, assert_same, fast, tensor
from helpers import book, clustered, db, error, normal, path, same_pair

TX, RX, COUNT = book(16), book(8, chains_per_beam=1), 4000
SPLIT = hcb.Impairments(chain_noise=1)
H = array(hcb.SalehValenzuela(16, 8).matrix(COUNT))
BEST = hcb.ExhaustiveSearch(TX, RX)(H, 0)


def pilots_of(h, no, keep=Keep.NOTHING, **impairments):
    search = hcb.ExhaustiveSearch(TX, RX, impairments=hcb.Impairments(**impairments))
    return search.pilots(search.links(tensor(h), tensor(no)), keep)


def beams(*indices):
    return tensor(np.tile(np.array(indices, np.int32), (COUNT, 1, 1)))


def success(search, no):
    return same_pair(fast(search)(H, tensor(no)), BEST).mean()


@pytest.mark.parametrize(
    ("impairments", "variance"),
    [
        ({"phase_noise": 0.3}, 0.09 * np.arange(9)),
        ({"frequency_offset": 0.3}, 0.03 * np.arange(9) ** 2),
    ],
)
def test_the_phase_walks_or_turns_through_every_kind_of_pilot(impairments, variance):
    h = np.ones((COUNT, 1, 8, 1, 16, 1, 2), np.complex64)
    ideal, real = (pilots_of(h, 0.0, Keep.BEAMS, **each) for each in ({}, impairments))
    for pilots in (ideal, real):
        pilots.measure(beams(0, 1), beams(0, 1, 0), 2)
        pilots.send(normal(3, 16), normal(3, 2, 8))
        pilots.measure_all(beams(0, 1)[0, 0], beams(0, 1)[0, 0], 2)
    turns = array(real.record.y) / array(ideal.record.y)  # [links, subcarriers, pilots, beams]
    np.testing.assert_allclose(turns, turns[:, :1, :, :1] * np.ones_like(turns), atol=1e-3)
    phase = np.unwrap(np.angle(turns[:, 0, :, 0]))
    np.testing.assert_allclose(phase.var(0), variance, rtol=4 * (2 / COUNT) ** 0.5, atol=1e-6)
    drift = hcb.Impairments(**impairments).drift(9)
    assert phase.var(1).mean() ** 0.5 == pytest.approx(drift, rel=0.04)


def test_each_chain_adds_noise_of_its_own():
    pilots, wide = pilots_of(0 * H, 2.0, chain_noise=0.25), [0, 2, 3]
    w = array(hcb.ExhaustiveSearch(TX, RX).rx.weights)[wide]
    expected = 2 * (0.75 * w @ w.conj().T + 0.25 * 3 * np.eye(3))
    for y in (pilots.measure(beams(0), beams(*wide), 3), pilots.send(normal(1, 16), w[None])):
        y = array(y).reshape(COUNT, 3)
        np.testing.assert_allclose(y.T @ y.conj() / COUNT, expected, atol=4 * 3 / COUNT**0.5)


def test_all_noise_after_a_split_in_four_is_the_ideal_receiver_at_6_db_less():
    real = success(hcb.ExhaustiveSearch(TX, RX, parallel=True, impairments=SPLIT), 2.0)
    ideal = hcb.ExhaustiveSearch(TX, RX, parallel=True)
    assert real == pytest.approx(success(ideal, 8.0), abs=error(real, COUNT, COUNT))
    assert real < success(ideal, 2.0) - 0.15


@pytest.mark.slow
def test_an_estimator_and_a_sweeps_floor_know_that_noise():
    ideal, real = (
        hcb.SparseEstimator(TX, RX, parallel=True, max_paths=2, impairments=each)
        for each in (None, SPLIT)
    )
    errors = [np.abs(array(x.h) - H[:500]) ** 2 for x in (ideal(H[:500], 0.4), real(H[:500], 0.1))]
    assert db(errors[0].mean() / errors[1].mean()) == pytest.approx(0, abs=0.8)
    assert array(real(0 * H[:500], 1).h).any(axis=(1, 2)).mean() < 0.01
    sweep = hcb.BeamSweep(TX, RX, parallel=True, impairments=SPLIT)
    assert 0.002 < (array(sweep(0 * H, 1)).max((1, 2)) > array(sweep.noise_floor(1))).mean() < 0.02


def test_a_search_on_power_alone_does_not_notice_phase():
    turning = hcb.Impairments(phase_noise=1, frequency_offset=np.pi)
    h, options = clustered(16, 8, 50), {"num_pilots": 20, "parallel": True, "num_ports": 2}
    ideal, real = (
        hcb.HierarchicalSearch(TX, RX, **options, impairments=x) for x in (None, turning)
    )
    assert_same(real(h, 0), ideal(h, 0))


@pytest.mark.slow
def test_phase_noise_reaches_the_adaptive_search_and_a_second_path():
    noisy, h = hcb.Impairments(phase_noise=1.5), H[:600]
    with pytest.warns(UserWarning, match="needs phase-coherent pilots"):
        real = hcb.AdaptiveSearch(TX, RX, num_pilots=12, impairments=noisy)
    ideal, best = hcb.AdaptiveSearch(TX, RX, num_pilots=12), [b[:600] for b in BEST]
    assert same_pair(real(h, 0.1), best).mean() < same_pair(ideal(h, 0.1), best).mean() - 0.1

    h = np.tile(path(16, 0.01, 8, 0.02) + 0.1 * path(16, -0.56, 8, 0.62), (100, 1, 1))
    with pytest.warns(UserWarning, match="num_beams=2 needs.*num_ports"):
        real = hcb.ExhaustiveSearch(TX, RX, num_beams=2, impairments=noisy)
    assert (array(hcb.ExhaustiveSearch(TX, RX, num_beams=2)(h, 0).tx_beam)[:, 1] == 3).all()
    assert (array(real(h, 0).tx_beam)[:, 1] == 3).mean() < 0.5


class Guess(hcb.BeamSearch):
    def pilots_per_beam(self, index):
        return 0

    def find(self, pilots, index):
        return BEST.tx_beam[:, 0], BEST.rx_beam[:, 0]


@pytest.mark.parametrize(
    ("kind", "options", "decisions"),
    [
        (hcb.HierarchicalSearch, {}, 4),
        (hcb.HierarchicalSearch, {"plan": [(1, 2, 1, 1), (3, 2, 1, 1)]}, 2),
        (hcb.ExhaustiveSearch, {}, 1),
        (Guess, {}, 1),
    ],
)
def test_without_noise_a_search_succeeds_if_all_its_feedback_does(kind, options, decisions):
    ideal = kind(TX, RX, **options)(H, 0)
    real = kind(TX, RX, **options, impairments=hcb.Impairments(feedback_error=0.2))(H, 0)
    expected = 0.8**decisions
    assert same_pair(real, ideal).mean() == pytest.approx(expected, abs=error(expected, COUNT))


@pytest.mark.slow
def test_feedback_errors_reach_sweeps_trackers_ports_and_estimates():
    wrong, h = {"impairments": hcb.Impairments(feedback_error=0.2)}, H[:1000]
    best = type(BEST)(*(beam[:1000] for beam in BEST))
    told = [
        hcb.strongest_beams(hcb.BeamSweep(TX, RX, **wrong)(h, 0)).tx_beam,
        hcb.BeamTracker(TX, RX, **wrong)(h, 0, best).tx_beam,
        hcb.ExhaustiveSearch(TX, RX, num_ports=2, **wrong)(h, 0).tx_beam[:, 1:],
        hcb.SparseEstimator(TX, RX, max_paths=1, **wrong)(h, 0).aod,
    ]
    right = [best.tx_beam, best.tx_beam, hcb.ExhaustiveSearch(TX, RX, num_ports=2)(h, 0)[0][:, 1:]]
    right.append(hcb.SparseEstimator(TX, RX, max_paths=1)(h, 0).aod)
    rates = 0.8, 0.8, 0.8**2, 0.8  # a second port is chosen beside the first, right or wrong
    for a, b, rate in zip(told, right, rates, strict=True):
        assert np.isclose(a, b, atol=1e-3).mean() == pytest.approx(rate, abs=error(rate, 1000))
    adaptive = hcb.AdaptiveSearch(TX, RX, **wrong)(h, 0)
    assert same_pair(adaptive, best).mean() < 0.8 - error(0.8, 1000)


@pytest.mark.parametrize("share", [0.5, 1])
def test_noise_after_the_splitter_makes_more_ports_cost_snr(share):
    a, tau = clustered(16, 8, 20)[:, None, :, None, :, None, None], np.zeros((20, 1, 1, 1))

    def ports(num_ports, **impairments):
        real = hcb.Impairments(**impairments)
        search = hcb.ExhaustiveSearch(TX, RX, num_ports=num_ports, impairments=real)
        return array(hcb.BeamformedChannel(len, search, pilot_no=0).beamform(a, tau)[0])

    assert_same(ports(1, chain_noise=share), ports(1))
    assert_same(ports(4, chain_noise=share), ports(4) / (1 + 3 * share) ** 0.5, atol=0.02)


def test_bad_values_are_refused_and_degrees_warn():
    for given in ({"chain_noise": 1.5}, {"feedback_error": -1}, {"phase_noise": np.nan}):
        with pytest.raises(ValueError, match=next(iter(given))):
            hcb.Impairments(**given)
    with pytest.raises(ValueError, match=r"impairments=0\.3"):
        hcb.HierarchicalSearch(TX, RX, impairments=0.3)
    with pytest.raises(ValueError, match=r"search\.impairments"):
        hcb.BeamTracker(TX, RX, search=hcb.HierarchicalSearch(TX, RX), impairments=SPLIT)
    for make, name in [(hcb.Impairments, "phase_noise"), (hcb.Impairments, "frequency_offset")]:
        with pytest.warns(UserWarning, match=rf"{name}=10 .*np.radians\(10\)"):
            make(**{name: 10})
    with pytest.warns(UserWarning, match="115°"):
        hcb.HardwareErrors(phase_std=2)
    hcb.HardwareErrors(phase_std=np.radians(90)), hcb.Impairments(phase_noise=1)
