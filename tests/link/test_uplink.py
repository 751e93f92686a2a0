"""Several users who send to one station, against the closed form and by duality."""

import numpy as np
import pytest
from sionna.phy.channel import gen_single_sector_topology
from sionna.phy.channel.tr38901 import UMi
from sionna.phy.ofdm import ResourceGrid

import sionna_hcb as hcb
from sionna_hcb.backend import ops

from frameworks import MODES, array, compiled, fast
from helpers import CARRIER, book, error, normal, panel

H = normal(30, 3, 8, 2)  # [batch, users, the station's antennas, a user's]
QUICK = {"num_users": 3, "uplink": True, "snr_db": 0, "exhaustive": False, "mode": "graph"}


def closed_form(columns, no):
    """Each user's SINR behind LMMSE, for [..., orthonormal ports, users] with their amplitudes."""
    errors = np.linalg.inv(
        np.eye(columns.shape[-1]) + columns.conj().swapaxes(-1, -2) @ columns / no
    )
    return 1 / np.einsum("...kk->...k", errors).real - 1


def at_ports(h, found):
    columns = (h @ array(found.f))[..., 0].swapaxes(1, 2)
    return np.linalg.qr(array(found.w_rf))[0].conj().swapaxes(1, 2) @ columns


@pytest.mark.parametrize("chains", [None, 3, 4])
def test_the_rate_is_that_of_lmmse_behind_coloured_ports(chains):
    found = hcb.multi_user_weights(H, chains, 2, no=0.5, uplink=True)
    np.testing.assert_allclose(np.sum(np.abs(array(found.f)) ** 2, axis=(2, 3)), 1 / 3, 1e-4)
    expected = np.log2(1 + closed_form(at_ports(H, found), 0.5)).sum(1)
    np.testing.assert_allclose(array(hcb.sum_rate(H, found, 0.5)), expected, 1e-3)


@pytest.mark.parametrize("chains", [None, 4])
def test_max_min_has_the_same_sinr_in_both_directions(chains):
    options, dual = {"no": 0.5, "method": "max-min"}, H.conj().swapaxes(2, 3)
    up = closed_form(at_ports(H, hcb.multi_user_weights(H, chains, uplink=True, **options)), 0.5)
    down = array(hcb.sum_rate(dual, hcb.multi_user_weights(dual, chains, **options), 0.5))
    np.testing.assert_allclose(np.log2(1 + up), np.tile(down[:, None] / 3, 3), 1e-3)


@pytest.mark.parametrize("mode", MODES)
def test_it_compiles_on_sionnas_layout_and_max_rate_is_never_lower(mode):
    def rates(h):
        designs = (
            hcb.multi_user_weights(h, no=9.0, uplink=True, method=m) for m in ("rzf", "max-rate")
        )
        return [hcb.sum_rate(h, each, 9.0)[:, 0, 0] for each in designs]

    response = H.transpose(0, 2, 1, 3)[:, None, ..., None, None].astype(np.complex64)
    equal, raised = map(array, compiled(rates, mode)(ops.constant(response)))
    expected = hcb.sum_rate(H, hcb.multi_user_weights(H, no=9.0, uplink=True), 9.0)
    np.testing.assert_allclose(equal, array(expected), 1e-3)
    assert (raised > equal - 1e-4).all()
    assert raised.mean() > 1.02 * equal.mean()


@pytest.mark.slow
def test_a_study_has_those_rates_and_counts_every_users_pilots():
    stored = {"channel": H, "axes": "trial,user,rx,tx", "normalize": False}
    study = hcb.Study(2, 8, **QUICK, **stored, searches=["hierarchical", "compressive:12"])
    tree, estimated, known, digital = hcb.run_study(study).rows
    for row, chains in ((digital, None), (known, (4, 2))):
        rates = hcb.sum_rate(H, hcb.multi_user_weights(H, chains, no=1.0, uplink=True), 1.0)
        assert row.spectral_efficiency == pytest.approx(array(rates).mean(), 0.01)
    assert tree.num_pilots == 3 * hcb.HierarchicalSearch(book(2), book(8)).num_pilots
    assert (estimated.num_pilots, tree.num_sounding_pilots) == (36, 12)


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        {"num_paths": 2, "chain_noise": 0.2, "phase_std": 0.1},
        {"channel": "cdl-d", "coderate": 0.5, "precoder": "max-rate"},
        {"channel": "umi", "precoder": "max-min"},
    ],
    ids=["sv", "cdl", "umi"],
)
def test_training_comes_near_the_known_channel(settings):
    searches = ["exhaustive", "compressive:32"]
    study = hcb.Study(2, 16, **QUICK | settings | {"snr_db": 15}, searches=searches, num_trials=24)
    *trained, known, digital = (row.spectral_efficiency for row in hcb.run_study(study).rows)
    assert 0.7 * known < min(trained) <= max(trained) < digital


def test_the_ber_is_that_of_a_plain_lmmse_receiver():
    model, no, count = hcb.SalehValenzuela(1, 4, 3, num_users=3), 0.1, 4000
    link = hcb.HybridLink(model, None, uplink=True, perfect_csi=True, num_symbols=8)
    bits, decided = fast(lambda: link(count, 10 * np.log10(1 / (no * 2 * 3))))()
    h = array(model.matrix(count))[..., 0].swapaxes(1, 2) / np.sqrt(3)
    x = np.sign(normal(count, 3, 8).view(float)).view(complex) / np.sqrt(2)
    y = h @ x + np.sqrt(no) * normal(count, 4, 8, seed=1)
    adjoint = h.conj().swapaxes(1, 2)
    x_hat = np.linalg.solve(adjoint @ h + no * np.eye(3), adjoint @ y)
    expected = np.mean(x_hat.view(float) * x.view(float) < 0)
    assert np.mean(array(bits) != array(decided)) == pytest.approx(
        expected, abs=error(expected, 3 * count, 3 * count)
    )


@pytest.mark.slow
def test_a_coded_link_takes_sionnas_uplink_as_it_is():
    user, station = panel(1, 2), panel(1, 16)
    model = UMi(CARRIER, "low", user, station, "uplink")
    pilots = {"pilot_pattern": "kronecker", "pilot_ofdm_symbol_indices": [2, 11]}
    grid = ResourceGrid(14, 48, 30e3, num_tx=3, num_streams_per_tx=1, **pilots)
    link = hcb.HybridLink(
        model,
        hcb.ExhaustiveSearch(book(user), book(station)),
        resource_grid=grid,
        coderate=0.5,
        normalize=True,
        topology=lambda count: gen_single_sector_topology(count, 3, "umi"),
    )
    for each in (link, link.fully_digital()):
        clear, noisy = (
            np.not_equal(*map(array, each(6, ebno_db))).any(2) for ebno_db in (20.0, -25.0)
        )
        assert clear.shape == (6, 3)
        assert clear.mean() < 0.1 < 0.9 < noisy.mean()


def test_a_design_for_the_other_direction_is_refused():
    model = hcb.SalehValenzuela(4, 4, num_users=2)
    link = hcb.HybridLink(model, lambda h: hcb.multi_user_weights(h, 2, uplink=True))
    with pytest.raises(ValueError, match=r"separate devices"):
        link(2, 0.0)
