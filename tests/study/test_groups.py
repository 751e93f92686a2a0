"""Several users from traced rays, and on the blocks of a sub-connected station."""

import numpy as np
import pytest

import sionna_hcb as hcb

from frameworks import array
from helpers import book, response

QUICK = {"snr_db": 10, "exhaustive": False, "mode": "graph"}
OMEGAS = np.linspace(-0.9, 0.9, 10)
GAINS = np.r_[0, np.arange(1.0, 10)] / 5  # the first user is blocked


def rays():
    level = np.full((10, 1), np.pi / 2)
    angles = {"aod": np.arcsin(OMEGAS)[:, None], "aoa": 0 * level, "zod": level, "zoa": level}
    return hcb.RayChannel(8, 1, GAINS[:, None], 0 * level, **angles)


class Traced:
    """What a study reads of Sionna's `Paths`, for users who receive or who send."""

    def __init__(self, users_send):
        self.users_send = users_send

    def cir(self, out_type):
        h = GAINS[:, None] * response(8, OMEGAS)
        if self.users_send:
            return h.T.reshape(1, 8, 10, 1, 1, 1), np.zeros((1, 10, 1))
        return h.reshape(10, 1, 1, 8, 1, 1), np.zeros((10, 1, 1))


def members(channel, seed):
    """The gains tell the users apart."""
    study = hcb.Study(8, 1, channel=channel, num_users=4, normalize=False, seed=seed)
    return np.round(5 * np.abs(study.samples.trials(0, study.trials, False)[:, 0, :, 0]))


@pytest.mark.parametrize("channel", [rays, lambda: Traced(False)], ids=["rays", "paths"])
def test_users_with_a_path_are_dealt_into_groups_by_the_seed(channel):
    groups = members(channel(), 0)
    assert groups.shape == (2, 4)
    assert len(set(groups.ravel()) - {0}) == 8
    np.testing.assert_array_equal(members(channel(), 0), groups)
    assert (members(channel(), 1) != groups).any()


@pytest.mark.slow
@pytest.mark.parametrize("uplink", [False, True])
def test_groups_have_the_rate_of_their_members(uplink):
    groups = members(Traced(False), 0).astype(int)
    h = (GAINS[:, None] * response(8, OMEGAS))[groups]
    h = h[..., None] if uplink else h[:, :, None]
    expected = hcb.sum_rate(h, hcb.multi_user_weights(h, no=0.1, uplink=uplink), 0.1)
    arrays = (1, 8) if uplink else (8, 1)
    settings = {"channel": Traced(uplink), "num_users": 4, "normalize": False, "uplink": uplink}
    digital = hcb.run_study(hcb.Study(*arrays, **settings, searches=[], **QUICK)).rows[-1]
    assert digital.spectral_efficiency == pytest.approx(array(expected).mean(), 1e-3)


def test_too_few_users_and_the_wrong_direction_are_refused():
    with pytest.raises(ValueError, match="only 9 users have a path"):
        hcb.Study(8, 1, channel=Traced(False), num_users=10)
    with pytest.raises(ValueError, match="trace one receiver"):
        hcb.Study(1, 8, channel=Traced(False), num_users=2, uplink=True)


@pytest.mark.slow
@pytest.mark.parametrize("uplink", [False, True])
def test_each_block_of_a_sub_connected_station_serves_a_user(uplink):
    omegas = np.random.default_rng(0).uniform(-1, 1, (20, 2))
    h = response(16, omegas) + 0.3 * response(16, omegas[::-1])  # [trials, users, antennas]
    narrow = book(16, num_rf_chains=4, sub_connected=True).levels[-1].f
    best = np.sum(np.abs(h.reshape(20, 2, 4, 4) @ narrow.T) ** 2, axis=2).argmax(axis=-1)
    stage = np.einsum("tbe,bc->tbec", narrow[best[:, [0, 1, 0, 1]]], np.eye(4)).reshape(20, 16, 4)
    ports = h @ stage
    expected = hcb.sum_rate(ports, hcb.multi_user_weights(ports, no=0.1, uplink=uplink), 0.1)

    study = hcb.Study(
        *((1, 16) if uplink else (16, 1)),
        channel=h[..., None] if uplink else h[:, :, None],
        axes="trial,user,rx,tx",
        normalize=False,
        num_users=2,
        uplink=uplink,
        sub_connected=True,
        searches=["exhaustive", "compressive:8"],
        pilot_snr_db=60,
        **QUICK,
    )
    swept, estimated, known, _ = hcb.run_study(study).rows
    assert swept.spectral_efficiency == pytest.approx(array(expected).mean(), 1e-3)
    assert estimated.spectral_efficiency == pytest.approx(known.spectral_efficiency, 0.02)


def test_an_uplink_of_traced_users_can_be_swept_from_one_user():
    study = hcb.Study(1, 8, channel=Traced(True), uplink=True, sweep={"num_users": [1, 3]})
    assert [group.scenario.num_samples for group in study.groups] == [10, 3]
