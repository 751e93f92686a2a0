import numpy as np
import pytest
from sionna import phy

import sionna_hcb as hcb
from sionna_hcb.pilots import pilots

from cases import QUIET, H
from frameworks import MODES, array, assert_same, compiled, fast, gradients, loss_of, tensor, traces
from helpers import book, cell, db, gain, path


def test_a_slow_user_at_0_db_is_followed_with_three_pilots():
    books, starts = (book(32), book(1)), np.linspace(-0.6, 0.4, 50)
    tracker, best = hcb.BeamTracker(*books), hcb.ExhaustiveSearch(*books)
    track, lost, sent = fast(tracker), [], []
    beams = tracker(h := path(32, starts, 1, 0 * starts), 0, best(h, 0))
    for step in range(100):
        h = path(32, starts + 0.002 * step, 1, 0 * starts)
        beams = track(tensor(h), tensor(1.0), beams)
        lost.append(db(gain(h, best(h, 0), *books) / gain(h, beams, *books)))
        sent.append(array(beams.num_pilots))
    assert np.mean(lost) < 0.2 and tracker.num_pilots == np.min(sent) == 3 and np.mean(sent) < 3.2


@pytest.mark.parametrize("scale", [1, 1e-17])
def test_a_lost_beam_is_noticed_and_searched_for_and_the_pilots_are_counted(scale):
    tracker = hcb.BeamTracker(book(32), book(8))
    before = scale * path(32, [0.28] * 3, 8, [0.1] * 3)
    after = scale * path(32, [0.34, -0.6, 0.28], 8, [0.1, 0.6, 0.1]) * [[[1]], [[1]], [[0]]]
    no = 1e-4 * scale**2
    beams = tracker(after, no, tracker(before, no, tracker.search(before, no)))
    assert array(beams.tx_beam)[:2, 0].tolist() == cell([0.34, -0.6], 32).tolist()
    assert array(beams.lost).ravel().tolist() == [0, 1, 1]
    assert array(beams.num_pilots).ravel().tolist() == [5, 5 + 16 + 1, 5 + 16 + 1]


@pytest.mark.parametrize(("parallel", "count"), [(False, 9), (True, 6)])
def test_between_panels_it_reaches_every_neighbouring_pair(parallel, count):
    panel = book((4, 4), chains_per_beam=1)
    last, tracker = panel.levels[-1], hcb.BeamTracker(panel, panel, parallel=parallel)
    tx, rx = np.repeat(last.neighbours[5], 4), np.tile(last.neighbours[10], 4)
    start = last.vectors[10, :, None] * last.vectors[5]
    beams = tracker.search(np.tile(start, (16, 1, 1)), 0)
    moved = [last.vectors[new] + 0.5 * last.vectors[old] for new, old in ((rx, 10), (tx, 5))]
    found = tracker(moved[0][:, :, None] * moved[1][:, None], 0, beams)
    assert np.array_equal(np.concatenate(found[:2], 1).T, [tx, rx]) and not array(found.lost).any()
    assert tracker.num_pilots == count and (array(found.num_pilots) == count).all()


def test_it_sees_nothing_that_it_did_not_measure(monkeypatch):
    tracker, h = hcb.BeamTracker(book(8), book(4)), path(8, [0.6, 0.3], 4, [-0.3, 0.2])
    beams = tracker.search(h[[0, 0]], 0)
    monkeypatch.setattr(pilots.Pilots, "_noisy", lambda self, y, normal: 0 * y)
    assert all(field[0] == field[1] for field in tracker(h, 1, beams))


@pytest.mark.parametrize("mode", MODES)
def test_it_compiles_once_and_has_a_gradient(mode):
    tracker = hcb.BeamTracker(book(8), book(4), precision="double")
    start = tracker(H, QUIET, tracker.search(H[::-1], 0))
    run = compiled(lambda h, no: tracker(h, no, start), mode)
    for no in (QUIET, 2 * QUIET):
        assert_same(run(tensor(H), tensor(no)), tracker(H, no, start))
    assert traces(run) == 1 and array(start.reference).dtype == np.float64
    (slope,) = gradients(lambda h: loss_of(run(h, tensor(QUIET))), [2 * H])
    assert np.isfinite(slope).all() and slope.any()


def test_a_beamformed_channel_tracks_or_holds_given_beams():
    tracker, grid = hcb.BeamTracker(book(8), book(1)), phy.ofdm.ResourceGrid(1, 12, 1e5)
    tracking, holding = (
        hcb.BeamformedChannel(len, layer, grid, pilot_no=0) for layer in (tracker, tracker.search)
    )
    first, second = (path(8, at, 1, 0).reshape(1, 1, 1, 1, 8, 1, 1) for at in (0.1, 0.3))
    beams = tracking.beamform(first, tau := np.zeros((1, 1, 1, 1)))[2]
    found = [channel.beamform(second, tau, beams=beams)[2] for channel in (holding, tracking)]
    assert [array(each.tx_beam).item() for each in found] == [4, 5]


def test_bad_input():
    tracker = hcb.BeamTracker(book(8), book(4))
    with pytest.raises(ValueError, match="one beam for each link"):
        tracker(H, 0, tracker.search(H[:2], 0))
    with pytest.raises(ValueError, match="the output of a search"):
        tracker(H, 0, [1, 2])
    with pytest.raises(ValueError, match="the same codebooks"):
        hcb.BeamTracker(book(8), book(2), search=tracker.search)
