"""Several users in one link, in a `BeamformedChannel`, and in a study."""

import numpy as np
import pytest
from scipy.special import erfc
from sionna import phy

import sionna_hcb as hcb
from sionna_hcb.choosers.choice import Service
from sionna_hcb.choosers.front_ends import PortChannel
from sionna_hcb.link.coding import Coding
from sionna_hcb.link.digital_stage import between_streams
from sionna_hcb.link.modem import Modem
from sionna_hcb.link.ofdm import OfdmModem
from sionna_hcb.search.sharing import Sharing

from frameworks import array, assert_same, fast, tensor
from helpers import book, clustered, error, normal, path

TX, RX, ONE = book(16), book(4), book(1)
QUICK = {"mode": "graph", "exhaustive": False}


def seven_axes(h):
    """From [batch, users, rx, tx]."""
    return h[:, :, :, None, :, None, None].astype(np.complex64)


def fixed(h):
    a, tau = tensor(seven_axes(h)), tensor(np.zeros((*h.shape[:2], 1, 1), np.float32))
    return lambda *_: (a, tau)


def ber(link, batch_size, ebno_db):
    bits, bits_hat = map(array, link(batch_size, ebno_db))
    return (bits != bits_hat).mean(axis=(0, 2))


def test_the_model_draws_each_user_paths_of_its_own():
    model = hcb.SalehValenzuela(4, 2, 3, num_users=3, max_delay=1)
    (a, tau), h = model(2000), array(model.matrix(2000))
    assert (tuple(a.shape), tuple(tau.shape)) == ((2000, 3, 2, 1, 4, 3, 1), (2000, 3, 1, 3))
    for first in (h[..., 0, 0], array(a).sum(5)[:, :, 0, 0, 0, 0]):
        np.testing.assert_allclose(first.T @ first.conj() / 2000, np.eye(3), atol=0.1)


def test_the_weaker_of_two_users_in_one_beam_gets_its_next_best_and_spare_chains_serve():
    h = np.array([0.5 * path(16, 0.09, 1, 0), path(16, 0.05, 1, 0), 0.1 * path(16, -0.6, 1, 0)])
    search = hcb.HierarchicalSearch(TX, ONE)
    found = Sharing(search)(search, tensor(seven_axes(h[None])), tensor(0.0))
    assert array(found.tx_beam)[0, 0, 0, :3].tolist() == [8, 9, 3]
    assert (
        array(found.collided).tolist() == [[1, 0, 0]]
        and len(set(array(found.tx_beam).ravel())) == 4
    )
    assert not ber(hcb.HybridLink(fixed(h[None]), search, normalize=True), 1, 60.0).any()


def test_the_link_is_a_chain_of_plain_sionna_blocks_with_the_interference_that_remains():
    h = normal(400, 3, 1, 3)
    h = h / np.sqrt(np.mean(np.abs(h) ** 2, axis=(2, 3), keepdims=True))
    link = hcb.HybridLink(fixed(h), None, perfect_csi=True, normalize=True)
    ours, no = ber(link, 400, 0.0).mean(), 1 / 6

    bits = phy.mapping.BinarySource()([400, 3, 256])
    f = phy.mimo.rzf_precoding_matrix(tensor(h[:, :, 0].astype("c8")), 3 * no) / 3**0.5
    e = h[:, :, 0] @ array(f)
    y = phy.channel.AWGN()(tensor((e @ array(phy.mapping.Mapper("qam", 2)(bits))).astype("c8")), no)
    theirs = (
        array(phy.mapping.Demapper("app", "qam", 2, hard_out=True)(y, no)) != array(bits)
    ).mean()
    assert ours == pytest.approx(theirs, abs=error(theirs, 307_200, 307_200))
    assert ours > 1.1 * np.mean(erfc(np.abs(np.einsum("bkk->bk", e)) / (2 * no) ** 0.5) / 2)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["search", "estimator", "known", "digital"])
def test_on_a_grid_every_chooser_serves_every_user(kind):
    search = {
        "search": lambda: hcb.HierarchicalSearch(TX, RX, num_ports=2),
        "estimator": lambda: hcb.SparseEstimator(TX, RX, max_paths=3),
        "known": lambda: lambda h: hcb.multi_user_weights(h, 2),
        "digital": lambda: None,
    }[kind]()
    pilots = {"pilot_pattern": "kronecker", "pilot_ofdm_symbol_indices": [1]}
    grid = phy.ofdm.ResourceGrid(4, 12, 1e5, num_streams_per_tx=2, **pilots)
    model = hcb.SalehValenzuela(16, 4, 2, num_users=2, max_delay=1e-7)
    link = fast(hcb.HybridLink(model, search, resource_grid=grid))
    assert (ber(link, 40, tensor(25.0)) < 0.02).all() and (ber(link, 40, tensor(-25.0)) > 0.2).all()


def test_users_on_a_grid_do_not_equalise_together():
    h = normal(50, 2, 1, 4)  # a joint receiver would undo any precoder
    grid = phy.ofdm.ResourceGrid(
        4, 12, 1e5, num_streams_per_tx=2, pilot_pattern="kronecker", pilot_ofdm_symbol_indices=[1]
    )
    blind = hcb.HybridLink(fixed(h), None, resource_grid=grid, pilot_snr_db=-60, normalize=True)
    assert (ber(blind, 50, 60.0) > 0.1).all()


@pytest.mark.parametrize("on_grid", [False, True])
def test_zero_forcing_on_an_estimate_leaves_its_error_as_interference(on_grid):
    """Eight users on ports of their own, against the same link written out in NumPy."""
    users, coding, count = 8, Coding(2, 8, None, precision="single"), 4000
    if on_grid:
        grid = phy.ofdm.ResourceGrid(1, 8, 1e5, 1, users)
        modem, csi_no = OfdmModem(grid, coding, True, precision="single"), 0.02
    else:
        modem, csi_no = Modem(coding), 0.01
    f = np.linalg.inv(np.eye(users) + csi_no**0.5 * normal(10 * count, users, users))
    heard = f / np.linalg.norm(f, axis=1, keepdims=True) / users**0.5
    gain = np.einsum("bkk->bk", heard)[..., None]
    if not on_grid:  # on the grid, a user knows what it hears exactly
        gain = gain + csi_no**0.5 * normal(*gain.shape, seed=1)
    x = np.sign(normal(10 * count, users, 8, seed=2).view(float)).view(complex)
    expected = (np.sign((heard @ x / gain).view(float)) != x.view(float)).mean(axis=(1, 2))
    h = np.broadcast_to(
        np.eye(users, dtype="c8")[:, None], (count, 1, 1 + 7 * on_grid, users, 1, users)
    )
    frame, no = modem.draw(count, users), tensor(np.array([1e-6, csi_no], "f4"))
    streams = between_streams(PortChannel(tensor(h)), no[:1], no[1:], Service(users))
    wrong = array(modem.send(streams, frame, no[:1], no[1:])) != array(frame.bits)
    tolerance = 4 * expected.std() * np.sqrt(1.1 / count)
    assert wrong.mean() == pytest.approx(expected.mean(), abs=tolerance)
    assert tolerance < 0.15 * expected.mean()


def test_what_a_link_cannot_serve_is_refused():
    model, search = hcb.SalehValenzuela(16, 4, num_users=5), hcb.HierarchicalSearch(TX, RX)
    with pytest.raises(ValueError, match=r"num_users=5.*has 4"):
        hcb.HybridLink(model, search)(2, 0.0)
    with pytest.raises(ValueError, match="each user gets one"):
        hcb.HybridLink(model, search, num_streams=2)


def test_cells_of_unequal_size_and_a_choice_of_who_is_served():
    a, tau = normal(2, 6, 4, 2, 16, 1, 1), np.zeros((2, 6, 2, 1))
    search, cells = hcb.ExhaustiveSearch(TX, RX), np.array(5 * [[1, 0]] + [[0, 1]])

    def ports(users, **options):
        channel = hcb.BeamformedChannel(len, search, pilot_no=0, rx_tx_association=cells[users])
        return array(channel.beamform(a[:, users], tau[:, users], **options)[0])

    unequal = ports([0, 1, 5])
    assert unequal.shape[1:5] == (3, 1, 2, 2) and not unequal[:, :, :, 1, 1].any()
    alone = hcb.BeamformedChannel(len, search, pilot_no=0).beamform(a[:, :2, :, :1], tau[:, :2, :1])
    assert_same(unequal[:, :2, :, :1], alone[0])

    now = np.array([[1, 0, 0, 1, 0, 1], [0, 0, 1, 0, 1, 1]], bool)
    chosen = ports([*range(6)], scheduled=now)
    assert chosen.shape[4] == 4 and not chosen[..., 2:, :, :].any()
    for example, users in enumerate(map(np.flatnonzero, now)):
        assert_same(chosen[example, users][:, :, :, :2], ports(users)[example])
    with pytest.raises(ValueError, match="scheduled at once=5"):
        ports([*range(6)], scheduled=np.ones((2, 6)))


@pytest.mark.slow
def test_sionnas_fair_scheduler_turns_the_port_to_each_user_in_turn():
    from sionna.sys import PFSchedulerSUMIMO

    gains = np.array([1, 0.5, 2, 1, 3, 0.7])  # of more users than chains, each on a beam's centre
    h = np.array([g * path(16, (4 * k - 11) / 16, 1, 0) for k, g in enumerate(gains)])
    channel = hcb.BeamformedChannel(len, hcb.HierarchicalSearch(TX, ONE), pilot_no=0)
    a, tau = fixed(h[None])()
    possible = np.log2(1 + 16 * gains**2).astype("f4")
    scheduler, rate, beams = PFSchedulerSUMIMO(6, 1, 1, batch_size=1, beta=0.5), 0 * possible, None
    served = []
    for _ in range(12):
        now = scheduler(tensor(rate[None]), tensor(possible[None, None, None]))[:, 0, 0, :, 0]
        ports, _, beams = channel.beamform(a, tau, beams=beams, scheduled=now)
        rate = np.log2(1 + np.abs(array(ports)[0, :, 0, 0, 0, 0, 0]) ** 2) * array(now)[0]
        served.append(rate.argmax())
        assert rate.max() == pytest.approx(possible[served[-1]], abs=0.01)
    assert set(served) == set(range(6))


def test_with_one_path_each_the_rate_lies_between_alkhateebs_bound_and_no_interference():
    omega, gain = np.random.default_rng(0).uniform(-1, 1, (2, 300, 4)), normal(300, 4)
    h = gain[..., None, None] * path(32, omega[0], 4, omega[1])
    rate = array(hcb.sum_rate(h, hcb.multi_user_weights(h, 4, None, precision="double"), 1))
    steering = np.exp(1j * np.pi * omega[0][..., None] * np.arange(32)) / 32**0.5
    ratio = np.linalg.cond(steering) ** 2
    alone = np.abs(gain) ** 2 * 32 * 4 / 4
    bound = np.log2(1 + alone * (4 / (ratio + 1 / ratio + 2))[:, None]).sum(1)
    assert (bound - 0.01 < rate).all() and (rate < np.log2(1 + alone).sum(1) + 0.01).all()


@pytest.mark.slow
def test_a_study_sums_rates_and_counts_pilots_as_they_are_sent():
    h = clustered(8, 2, 240).reshape(60, 4, 2, 8)
    h = h / np.sqrt(np.mean(np.abs(h) ** 2, axis=(2, 3), keepdims=True))
    options = {"searches": ["hierarchical", "exhaustive"], "axes": "trial,user,rx,tx", "snr_db": 10}
    rows = hcb.run_study(hcb.Study(8, 2, channel=h, num_users=3, **options, **QUICK)).rows
    tree, sweep, known, digital = rows
    assert (tree.num_pilots, sweep.num_pilots, tree.num_sounding_pilots) == (4 + 3 * 4, 16, 16)
    expected = hcb.sum_rate(h[:, :3], hcb.multi_user_weights(h[:, :3], no=0.1), 0.1)
    assert digital.spectral_efficiency == pytest.approx(array(expected).mean(), abs=0.01)
    assert tree.spectral_efficiency < known.spectral_efficiency < digital.spectral_efficiency
    assert all(0 < row.weakest_rate < row.spectral_efficiency / 3 for row in rows)
    with pytest.raises(ValueError, match="which axis"):
        hcb.Study(8, 2, channel=h, num_users=3)


@pytest.mark.slow
@pytest.mark.parametrize("channel", ["sv", "cdl-a", "umi"])
def test_users_can_be_swept_on_the_named_channels(channel):
    size = 2000 if channel == "sv" else 8
    settings = {"channel": channel, "snr_db": [30], "num_trials": size, **QUICK}
    results = hcb.run_study(hcb.Study(8, 1, sweep={"num_users": [1, 2]}, **settings))
    one, two = (results.column(f"fully digital, users={n}", "spectral_efficiency") for n in (1, 2))
    assert 1.4 * one < two < 2 * one and results.plot().axes[0].get_xlabel().startswith("Users")
    if channel == "sv":  # one of two users moves whenever both lie in the same of 8 cells
        moved = results.column("hierarchical, users=2", "collision_rate")
        assert moved == pytest.approx(1 / 16, abs=error(1 / 8, size) / 2)


def test_errors_in_feedback_reach_a_moved_user_and_the_spare_ports():
    count, chance = 4000, 0.2
    h = np.array([0.5 * path(16, 0.09, 1, 0), path(16, 0.05, 1, 0)])
    h = tensor(seven_axes(np.tile(h, (count, 1, 1, 1))))

    def beams(feedback_error):
        real = hcb.Impairments(feedback_error=feedback_error)
        search = hcb.ExhaustiveSearch(TX, ONE, impairments=real)
        found = Sharing(search)(search, h, tensor(0.0))
        return array(found.tx_beam)[:, 0, 0], array(found.collided)

    (right, _), (told, collided) = beams(0), beams(chance)
    as_before = (told[:, 0] == right[:, 0]) & (collided[:, 0] == 1)
    for port in (1, 2, 3):  # wherever all earlier ports are right
        wrong = told[as_before, port] != right[as_before, port]
        assert wrong.mean() > chance - error(chance, as_before.sum())
        as_before &= told[:, port] == right[:, port]
