"""A user's pilots: the hardware that they pass, and their agreement with `Pilots`."""

import numpy as np
import pytest

import sionna_hcb as hcb
from sionna_hcb.choosers.own.air import Air
from sionna_hcb.pilots.record import Keep

from helpers import book, normal, panel


def unit(weights):
    return weights / np.linalg.norm(weights, axis=-1, keepdims=True)


def both_models(tx, rx, h, no, impairments, width):
    """What each hears of three pilots through h [links, subcarriers, rx, tx]."""
    f = unit(normal(3, tx.geometry.num_elements, seed=1))
    w = unit(1 + normal(3, width, rx.geometry.num_elements, seed=2))
    air = Air(h, no, tx.geometry, rx.geometry, impairments, [0])
    y = np.concatenate([air.hear(f[:1], w[:1]), air.hear(f[1:], w[1:])], axis=1)
    y = y.reshape(len(h), 3, width, h.shape[1], -1).transpose(0, 4, 3, 1, 2)

    search = hcb.ExhaustiveSearch(tx, rx, impairments=impairments, precision="double")
    response = h.transpose(0, 2, 3, 1)[:, None, :, None, :, None, :]
    pilots = search.pilots(search.links(hcb.backend.ops.constant(response), no), Keep.NOTHING)
    ours = np.asarray(pilots.send(f, w.conj()))
    return y.reshape(len(h), -1), ours.reshape(len(h), -1)


ENDS = {
    "rows": lambda: (book(8), book(4)),
    "two polarisations": lambda: (book(panel(2, 2, dual=True)),) * 2,
}


@pytest.mark.parametrize("ends", ENDS)
@pytest.mark.parametrize("width", [1, 2])
def test_both_models_hear_the_same_signal(ends, width):
    tx, rx = ENDS[ends]()
    h = normal(5, 3, rx.num_ant, tx.num_ant)
    theirs, ours = both_models(tx, rx, h, 0.0, hcb.Impairments(), width)
    np.testing.assert_allclose(theirs, ours, atol=1e-9)


@pytest.mark.parametrize(
    "impairments",
    [{}, {"chain_noise": 0.6}, {"phase_noise": 0.5}, {"frequency_offset": 0.9}],
    ids=str,
)
@pytest.mark.parametrize("width", [1, 3])
def test_both_models_have_the_same_covariance(impairments, width):
    count = 40_000
    h = np.broadcast_to(normal(1, 1, 4, 8), (count, 1, 4, 8))
    heard = both_models(book(8), book(4), h, 0.7, hcb.Impairments(**impairments), width)
    theirs, ours = (y.conj().T @ y / count for y in heard)
    powers = np.sqrt(np.diag(ours).real)
    assert (np.abs(theirs - ours) < 4 * np.sqrt(2 / count) * np.outer(powers, powers)).all()


def drawn(**settings):
    return hcb.Study(**{"tx": 8, "rx": 4, "snr_db": 200} | settings).draw(6)


def test_pilots_have_rounded_phases_and_unit_power():
    trial = drawn(num_bits=2)
    f, w = 7 * np.exp(1j * normal(3, 8).real), np.exp(3j * normal(3, 2, 4).real)
    heard = trial.measure(f, w)
    for asked, formed in ((f, heard.f), (w, heard.w)):
        nearest = 1j ** np.round(np.angle(asked) / (np.pi / 2))
        offset = formed[..., :1] / nearest[..., :1]  # a lattice may begin at any phase
        assert np.allclose(np.linalg.norm(formed, axis=-1), 1)
        assert np.abs(np.angle(formed / asked)).max() <= np.pi / 4 + 1e-9
        assert np.allclose((formed / offset) ** 4, 1)
    expected = np.einsum("pbr,nkrt,pt->npbk", heard.w.conj(), trial.h, heard.f)
    np.testing.assert_allclose(heard.y, expected, atol=1e-6)


def test_a_pilot_on_several_chains_is_their_sum():
    trial = drawn()
    f, f_bb = trial.round(normal(3, 8, 2)), normal(3, 2)
    heard = trial.measure(f, np.ones((3, 1, 4)), f_bb=f_bb)
    np.testing.assert_allclose(heard.f, unit(np.einsum("ptc,pc->pt", f, f_bb)))


def test_a_codebooks_beams_come_ready_to_use():
    trial = drawn()
    tx, rx = trial.tx.levels[-1], trial.rx.levels[-1]
    heard = trial.measure_beams([5, 1], [2, 3])
    np.testing.assert_allclose(heard.f, tx.f[[5, 1]])
    np.testing.assert_allclose(heard.w[:, 0], rx.w[[2, 3]])
    y = np.einsum(
        "pr,nrt,pt->np", rx.vectors[[2, 3]].conj(), trial.h[:, 0], tx.vectors[[5, 1]].conj()
    )
    np.testing.assert_allclose(heard.y[:, :, 0, 0], y, atol=1e-6)


@pytest.mark.parametrize(
    ("f", "w", "message"),
    [
        (np.ones((3, 7)), np.ones((3, 1, 4)), r"f has the shape \[3, 7\]; give \[pilots, 8\]"),
        (np.ones((3, 8)), np.ones((3, 4)), r"give \[3, beams, 4\]"),
        (np.ones((3, 8)), np.ones((3, 3, 4)), "3 RF chains at once, but there are 2"),
        (np.ones((3, 8)) * np.arange(1, 9), np.ones((3, 1, 4)), "unequal size"),
        (np.full((3, 8), np.nan), np.ones((3, 1, 4)), "NaN"),
        (np.ones((6, 8)), np.ones((6, 1, 4)), "budget of 5"),
    ],
)
def test_pilots_beyond_the_hardware_are_refused(f, w, message):
    with pytest.raises(ValueError, match=message):
        drawn(num_rf_chains=2, num_pilots=5, searches=[hcb.method(dict)]).measure(f, w)


def test_one_trials_wiring_does_not_depend_on_the_others_in_its_batch():
    trial = drawn(rx=2, sub_connected=True, num_rf_chains=2)
    crossed = np.kron([[0, 1], [1, 0]], np.ones((4, 1)))
    together = trial.round(np.stack([crossed, np.ones((8, 2))]))
    np.testing.assert_array_equal(together[0] != 0, crossed != 0)
    np.testing.assert_array_equal(together[1] != 0, crossed == 0)
