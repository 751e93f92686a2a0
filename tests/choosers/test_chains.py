"""A receiver switches chains off where noise enters after its splitter."""

import itertools

import numpy as np
import pytest

import sionna_hcb as hcb
from sionna_hcb.choosers.chains import Switches
from sionna_hcb.choosers.front_ends import ports_of

from frameworks import array, tensor
from helpers import book, clustered, normal

QUICK = {"snr_db": [0], "exhaustive": False, "mode": "graph"}


@pytest.mark.parametrize("streams", [1, 2])
def test_the_ports_that_stay_on_are_the_best_of_all_subsets(streams):
    share, no = 0.6, 0.5
    stage = np.exp(1j * np.angle(normal(40, 8, 4))).astype("c8")
    arriving = normal(40, 8, 3, seed=1) * np.array([3, 1, 0.3])

    def rate(white):
        gains = np.linalg.svd(white, compute_uv=False)[:, :streams] ** 2
        return np.log2(1 + gains / (streams * no)).sum(1)

    def rate_with(chains):
        rows = stage[..., chains].swapaxes(1, 2) / np.sqrt(8)
        noise = (1 - share) * rows @ rows.conj().swapaxes(1, 2)
        noise = noise + share * len(chains) * np.eye(len(chains))
        return rate(np.linalg.solve(np.linalg.cholesky(noise), rows @ arriving))

    sets = [each for k in range(streams, 5) for each in itertools.combinations(range(4), k)]
    rates = np.array([rate_with(list(each)) for each in sets])
    impairments = hcb.Impairments(chain_noise=share)
    h = (array(ports_of(tensor(stage), book(8), impairments)).swapaxes(1, 2) @ arriving).astype(
        "c8"
    )
    switches = Switches.of(tensor(stage[:, None]), impairments, streams, 1)
    mixing = array(switches.best(tensor(h[:, None, None]), tensor(np.array([no], "f4")), streams))[
        :, 0
    ]
    np.testing.assert_allclose(rate(mixing @ h), rates.max(0), atol=1e-3)
    assert len(set(rates.argmax(0))) > 4


@pytest.mark.slow
def test_four_ports_are_hardly_worse_than_one():
    sweep, count = {"num_ports": [1, 4], "chain_noise": [0.5, 1]}, 12_000
    study = hcb.Study(32, 32, searches=["parallel-planned"], sweep=sweep, num_trials=count, **QUICK)
    results = hcb.run_study(study)
    error = 4 * 3 / np.sqrt(count)  # two searches differ by up to 3 bit/s/Hz rms in a trial
    for share, most_lost in ((0.5, 0.05), (1, 0.3)):
        one, four = (
            results.column(
                f"parallel-planned, ports={n}, chain noise={share}", "spectral_efficiency"
            )
            for n in (1, 4)
        )
        assert one - four < most_lost + error


@pytest.mark.slow
def test_the_choice_is_made_from_the_noisy_sounding():
    h = clustered(4, 4, 400)
    search = hcb.ExhaustiveSearch(
        book(4), book(4), num_ports=4, impairments=hcb.Impairments(chain_noise=1)
    )
    settings = QUICK | {"channel": h, "searches": [search], "pilot_snr_db": -30}
    sounded, known = (
        hcb.run_study(hcb.Study(4, 4, perfect_csi=perfect, **settings)).rows[0].gain_db
        for perfect in (False, True)
    )
    assert known > sounded + 1


@pytest.mark.slow
@pytest.mark.parametrize("users", [1, 2])
def test_an_estimator_and_the_known_channel_use_one_chain_for_one_path(users):
    settings = QUICK | {"snr_db": [30], "num_trials": 100, "num_users": users}
    settings |= {"searches": ["compressive:32"], "known_channel": True, "chain_noise": 1}
    estimated, *_, known, digital = hcb.run_study(hcb.Study(8, 4, **settings)).rows
    for row in (estimated, known):
        assert row.gain_db == pytest.approx(digital.gain_db, abs=0.15)


@pytest.mark.slow
@pytest.mark.parametrize("users", [1, 2])
def test_a_link_switches_as_a_study_does(users):
    real = hcb.Impairments(chain_noise=1)
    search = hcb.ExhaustiveSearch(book(8), book(4), num_ports=4, impairments=real)
    settings = QUICK | {"snr_db": [-5], "num_trials": 4000, "num_users": users}
    row = hcb.run_study(hcb.Study(8, 4, searches=[search], pilot_snr_db=20, **settings)).rows[0]
    link = hcb.HybridLink(hcb.SalehValenzuela(8, 4, num_users=users), search, pilot_snr_db=20)
    ber = np.not_equal(*map(array, link(4000, -5 - 10 * np.log10(2 * users)))).mean()
    assert ber == pytest.approx(row.ber, abs=np.sqrt(2) * (row.ber_high - row.ber_low))
