"""Beams for the chains that a search leaves idle."""

import numpy as np
import pytest
from sionna import phy

import sionna_hcb as hcb
from sionna_hcb.pilots.pilots import Pilots

from frameworks import array, fast
from helpers import book, clustered, db, path

TX, RX = book(16), book(8, chains_per_beam=1)
ON_BEAMS = [(2, 6), (9, 1), (13, 3)]  # three paths in the middle of these beams, the first loudest
H = sum(
    gain * path(16, [(2 * tx + 1) / 16 - 1], 8, [(2 * rx + 1) / 8 - 1])
    for gain, (tx, rx) in zip([1, 0.7j, -0.5], ON_BEAMS, strict=True)
)
KINDS = {
    "tree": lambda **more: hcb.HierarchicalSearch(TX, RX, num_branches=2, **more),
    "exhaustive": lambda **more: hcb.ExhaustiveSearch(TX, RX, parallel=True, **more),
    "adaptive": lambda **more: hcb.AdaptiveSearch(TX, RX, num_pilots=10, parallel=True, **more),
}


def between_ports(h, found):
    """From the codewords alone."""
    v, w = (
        np.linalg.qr(end.levels[-1].vectors[array(beams)].swapaxes(1, 2))[0]
        for end, beams in ((TX, found.tx_beam), (RX, found.rx_beam))
    )
    return w.conj().swapaxes(1, 2) @ h @ v.conj()


@pytest.mark.slow
@pytest.mark.parametrize("make", KINDS.values(), ids=KINDS)
def test_ports_follow_the_beams_found_as_before_and_cost_no_pilot(make):
    h, plain, ported = clustered(16, 8, 40), make(), make(num_ports=4)
    first, found = plain(h, 0), ported(h, 0)
    assert ported.num_pilots == plain.num_pilots and found.tx_beam.shape == (40, 4)
    for beam, ports in zip(first[:2], found[:2], strict=True):
        assert np.array_equal(beam, ports[:, :1])
        assert all(len(set(row)) == 4 for row in array(ports))


@pytest.mark.parametrize(
    "search",
    [
        lambda: hcb.ExhaustiveSearch(TX, RX, num_ports=3),
        lambda: hcb.HierarchicalSearch(TX, RX, num_pilots=28, parallel=True, num_ports=3),
    ],
)
def test_each_path_gets_a_port_in_the_order_of_its_power(search):
    found = search()(H, 0)
    assert [*zip(array(found.tx_beam)[0], array(found.rx_beam)[0], strict=True)] == ON_BEAMS


def test_a_plan_for_ports_keeps_its_budget_and_leaves_no_receive_chain_idle(monkeypatch):
    sent, measure = [], Pilots.measure

    def counted(self, tx, rx, at_once=1):
        sent.append((tx.shape[1] * tx.shape[2] * rx.shape[2], at_once))
        return measure(self, tx, rx, at_once)

    monkeypatch.setattr(Pilots, "measure", counted)
    for budget in (12, 20, 33):
        sent.clear()
        search = hcb.HierarchicalSearch(TX, RX, num_pilots=budget, parallel=True, num_ports=4)
        search(H, 0)
        assert {at_once for _, at_once in sent} == {4}
        assert sum(pairs for pairs, _ in sent) == 4 * search.num_pilots <= 4 * budget


def test_on_clusters_ports_close_most_of_the_gap_to_the_svd():
    h, gaps = clustered(16, 8, 300), []
    best = np.mean(np.linalg.svd(h)[1][:, 0] ** 2)
    for ports in (1, 4):
        search = hcb.HierarchicalSearch(TX, RX, num_pilots=24, parallel=True, num_ports=ports)
        gains = np.linalg.svd(between_ports(h, fast(search)(h, 1.0)))[1][:, 0] ** 2
        gaps.append(db(best / gains.mean()))
    assert 0 < gaps[1] < gaps[0] / 3


def test_on_an_oversampled_grid_no_port_mostly_repeats_the_first():
    fine = book(16, oversampling=4)
    found = hcb.ExhaustiveSearch(fine, book(1), num_ports=4)(clustered(16, 1, 50), 0)
    v = fine.levels[-1].vectors[array(found.tx_beam)]
    assert (np.abs(v[:, 1:] @ v[:, 0, :, None].conj()) ** 2 < 0.71).all()
    assert not array(found.rx_beam).any()  # one antenna repeats its beam


def test_ports_go_through_the_precoder_and_the_combiner_and_add_no_power():
    rx = book(8, num_rf_chains=2)
    found = hcb.ExhaustiveSearch(TX, rx, num_ports=4)(H, 0)
    assert np.array_equal(found.rx_beam, [[6, 1, 6, 6]])
    sent = array(hcb.HybridPrecoder(TX)(np.eye(4)[None], found))
    np.testing.assert_allclose(sent[0] @ sent[0].conj().T, np.eye(4) / 4, atol=1e-5)
    heard = np.abs(array(hcb.HybridCombiner(rx)(sent @ H[0].T, found)))[0]
    expected = np.diag([1, 0.7, 0, 0]) * np.sqrt(16 * 8 / 4)
    np.testing.assert_allclose(heard, expected, atol=0.15)


def test_a_channel_model_has_the_ports_and_a_link_gains_by_them():
    model = hcb.SalehValenzuela(16, 8, 4)
    searches = [hcb.ExhaustiveSearch(TX, RX, num_ports=ports) for ports in (1, 4)]
    a, tau = model(3)
    ports, _, found = hcb.BeamformedChannel(model, searches[1], pilot_no=0).beamform(a, tau)
    h, found = array(a).sum(5)[:, 0, :, 0, :, 0], type(found)(*(x[:, 0, 0] for x in found))
    np.testing.assert_allclose(
        np.abs(array(ports).sum(5)[:, 0, :, 0, :, 0]), np.abs(between_ports(h, found)), atol=0.3
    )
    errors = []
    for search in searches:
        phy.config.seed = 2
        link = hcb.HybridLink(model, search, pilot_snr_db=np.inf, num_symbols=16)
        errors.append(np.not_equal(*map(array, link(1000, -14.0))).mean())
    assert errors[1] < 0.75 * errors[0]


def test_a_tracker_follows_the_first_port_and_holds_the_others():
    search = hcb.ExhaustiveSearch(TX, RX, num_ports=3)
    moved = path(16, [7 / 16 - 1], 8, [13 / 8 - 1])
    found = hcb.BeamTracker(TX, RX, search=search)(moved, 0, search(H, 0))
    assert np.array_equal(found[:2], [[[3, 9, 13]], [[6, 1, 3]]])


@pytest.mark.parametrize("settings", [{"num_ports": 5}, {"num_beams": 2, "num_ports": 1}])
def test_ports_lie_between_the_beams_and_the_chains(settings):
    with pytest.raises(ValueError, match=r"num_ports=.*at most 4 beams"):
        hcb.HierarchicalSearch(TX, RX, **settings)
