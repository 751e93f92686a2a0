"""True time delays, designed from the channel alone."""

import numpy as np
import pytest
from sionna import phy

import sionna_hcb as hcb

from frameworks import array, assert_same, compiled, tensor
from helpers import TORCH, db, normal, path

CARRIER, OFFSETS = 140e9, (np.arange(16) - 8) * 20e9 / 16
LINES = {"frequencies": OFFSETS, "carrier_frequency": CARRIER}


def squinting(num_tx, tx_sine, num_rx=1, rx_sine=0.0):
    """[batch, subcarriers, rx, tx], with a phase of its own on each subcarrier."""
    stretch = 1 + OFFSETS / CARRIER
    h = path(num_tx, np.outer(tx_sine, stretch), num_rx, np.outer(rx_sine, stretch))
    return h * np.exp(1j * np.angle(normal(len(h), 16, 1, 1)))


def block_gain(size, sines):
    """[batch, subcarriers], of antennas that share the delay of their middle one."""
    return np.abs(path(size, np.outer(sines, OFFSETS / CARRIER), 1, 0).mean(-1)[..., 0]) ** 2


def lost_db(h, f, w):
    through = np.abs(array(w).conj().swapaxes(-1, -2) @ h @ array(f))[..., 0, 0] ** 2
    return db(h[0, 0].size / through.mean(1))


def test_one_path_loses_little_more_than_the_closed_form_for_its_angle():
    sines = np.array([0.707, -0.9, 0.3, 0])
    h = squinting(128, sines)
    found = hcb.hybrid_weights(h, 1, 1, num_delays=8, **LINES)
    assert (np.abs(lost_db(h, found.f, found.w) + db(block_gain(16, sines).mean(1))) < 0.1).all()
    steps = np.diff(array(found.f_delays)[..., 0])
    np.testing.assert_allclose(steps.mean(1), 8 * sines / CARRIER, atol=2e-12)
    plain = hcb.hybrid_weights(h, 1, 1)
    assert lost_db(h, plain.f, plain.w)[0] > 6


def test_built_from_its_shifters_and_whole_delays_at_radio_frequency_it_is_the_same():
    h = squinting(32, [0.6, -0.8], 16, [-0.7, 0.9])
    found = hcb.hybrid_weights(
        h, 1, 1, 3, num_delays=4, max_delay=1.2e-10, precision="double", **LINES
    )

    def built(shifters, delays, digital):
        assert_same(array(shifters) ** 8, -np.ones(shifters.shape))
        assert 0 == array(delays).min() < array(delays).max() <= 1.2e-10
        each = np.repeat(array(delays), shifters.shape[1] // 4, axis=1)[:, None]
        return (
            array(shifters)[:, None]
            * np.exp(-2j * np.pi * (CARRIER + OFFSETS)[:, None, None] * each)
        ) @ digital

    f = built(found.f_rf, found.f_delays, array(found.f_bb))
    w = built(array(found.w_rf).conj(), found.w_delays, array(found.w_bb).conj()).conj()
    assert_same([f, w], [found.f, found.w])
    in_blocks = block_gain(8, [0.6, -0.8]) * block_gain(4, [-0.7, 0.9])
    rounding = np.sinc(1 / 8) ** 4  # of three bits at both ends
    assert (lost_db(h, f, w) < 0.05 - db(in_blocks.mean(1) * rounding)).all()

    x = normal(2, 16, 1)
    sent = array(hcb.HybridPrecoder(num_bits=3)(x, found))
    assert_same(sent, (f @ x[..., None])[..., 0])
    assert_same(
        hcb.HybridCombiner(num_bits=3)(h[..., 0], found),
        (w.conj().swapaxes(2, 3) @ h[..., :1])[..., 0],
    )


def test_each_chain_follows_a_path_of_its_own():
    h = squinting(64, [0.8], 16, [-0.5]) + 0.7 * squinting(64, [-0.6], 16, [0.9])
    rates = [
        array(hcb.achievable_rate(h, found.f, found.w, 1)).mean()
        for found in (
            hcb.hybrid_weights(h, 2, 2),
            hcb.hybrid_weights(h, 2, 2, num_delays=8, **LINES),
        )
    ]
    digital = array(hcb.spectral_efficiency(h, 1, 2)).mean()
    assert rates[0] + 2 < digital - 0.3 < rates[1]


def test_a_link_and_a_beamformed_channel_apply_them_between_the_pilots_subcarriers():
    angle, grid = np.radians([45, 45]), phy.ofdm.ResourceGrid(1, 32, 20e9 / 32)
    model = hcb.SalehValenzuela(64, 1, tx_azimuth=angle, carrier_frequency=CARRIER, squint=True)

    def design(h, frequencies):
        return hcb.hybrid_weights(h, 1, 1, num_delays=16, frequencies=frequencies)

    channel = hcb.BeamformedChannel(model, design, grid, pilot_no=0, normalize=True)
    h = array(phy.channel.GenerateOFDMChannel(channel, grid)(2))
    assert (np.abs(db(np.abs(h) ** 2 / 64)) < 0.3).all()
    link = hcb.HybridLink(model, design, resource_grid=grid, perfect_csi=True, normalize=True)
    assert np.mean(np.not_equal(*map(array, link(40, -8.0)))) < 0.002


@pytest.mark.skipif(TORCH, reason="its loops take minutes to unroll")
def test_it_compiles():
    def lost(h):
        return hcb.hybrid_weights(h, 1, 1, num_delays=2, **LINES).f_delays

    h = tensor(squinting(8, [0.7]))
    assert_same(1e12 * compiled(lost, "xla")(h), 1e12 * lost(h))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"num_delays": 3}, "divisor"),
        ({"frequencies": None}, "frequencies=None"),
        ({"frequencies": OFFSETS[:4]}, "16 subcarriers"),
        ({"frequencies": CARRIER + OFFSETS}, "offsets from the carrier"),
        ({"max_delay": 2}, "in seconds"),
        ({"sub_connected": True}, "fully connected"),
    ],
)
def test_bad_delays_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        hcb.hybrid_weights(squinting(8, [0.7]), 1, 1, **{"num_delays": 2, **LINES, **options})
