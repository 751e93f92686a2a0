import warnings

import numpy as np
import pytest
from scipy import stats
from sionna import phy
from sionna.phy.channel.tr38901 import CDL, PanelArray

import sionna_hcb as hcb
from sionna_hcb.channel.band import NARROW
from sionna_hcb.channel.drawn import Response
from sionna_hcb.choosers.choice import Choice, Service
from sionna_hcb.choosers.given import as_chooser
from sionna_hcb.link.coding import Coding
from sionna_hcb.link.digital_stage import Streams
from sionna_hcb.link.modem import Modem
from sionna_hcb.search.base import Beams

from frameworks import (
    MODES,
    array,
    sim_ber,
    tensor,
)
from helpers import CARRIER, TORCH, book, error, normal, panel


def on_grid(**options):
    channel = hcb.SalehValenzuela(8, 4, tx_sector=(0.375, 0.37501), rx_sector=(-0.25, -0.24999))
    search = hcb.HierarchicalSearch(book(8, practical=None), book(4, practical=None))
    return hcb.HybridLink(channel, search, **{"num_symbols": 16} | options)


@pytest.mark.parametrize("mode", MODES)
def test_qpsk_matches_the_rayleigh_closed_form_at_the_array_gain(mode):
    link, ebno_db = on_grid(pilot_snr_db=np.inf), np.array([-15.0, -8])
    ber = sim_ber(link, ebno_db, 10_000, 2, mode)
    snr = 32 * 10 ** (ebno_db / 10)
    expected = (1 - np.sqrt(snr / (1 + snr))) / 2
    assert (np.abs(ber - expected) < error(expected, 20_000)).all()


def test_an_estimated_channel_costs_what_theory_says():
    # With one antenna at each end there is nothing to train, and only the estimate is noisy.
    search = hcb.HierarchicalSearch(book(1), book(1))
    for perfect, error_variance in ((True, 0), (False, 0.5)):
        options = {"pilot_snr_db": 0, "num_csi_pilots": 2, "perfect_csi": perfect, "num_symbols": 8}
        bits, bits_hat = hcb.HybridLink(hcb.SalehValenzuela(1, 1), search, **options)(20_000, 7.0)
        squared = 1 / ((1 + error_variance) * (1 + 1 / (2 * 10**0.7)))  # correlation of y with ĥ
        expected = (1 - np.sqrt(squared / (2 - squared))) / 2
        assert np.mean(array(bits != bits_hat)) == pytest.approx(
            expected, abs=error(expected, 20_000)
        )


def test_ebno_counts_bits_rate_and_streams():
    search = hcb.HierarchicalSearch(book(8), book(4), num_beams=2)
    with pytest.warns(UserWarning, match="more than num_paths=1"):
        link = hcb.HybridLink(
            hcb.SalehValenzuela(8, 4), search, num_bits_per_symbol=4, coderate=0.5
        )
    assert float(link.ebnodb2no(10)) == pytest.approx(1 / (10 * 4 * 0.5 * 2))
    bits, bits_hat = link(20, np.inf)  # one path for two streams
    assert np.array_equal(bits[:, 0], bits_hat[:, 0]) and np.isfinite(bits_hat).all()


@pytest.mark.slow
@pytest.mark.parametrize(("mode", "coderate"), [("xla", None), ("graph", 0.75)])
def test_two_streams_on_cdl_decode_without_error_when_there_is_no_noise(mode, coderate):
    cdl = CDL("C", 100e-9, CARRIER, panel(1, 4), panel(2, 4), "downlink")
    search = hcb.HierarchicalSearch(book((2, 4)), book(4), num_beams=2)
    link = hcb.HybridLink(cdl, search, num_bits_per_symbol=4, coderate=coderate)
    ber = sim_ber(link, [-15.0, np.inf], 32, 1, mode)
    assert ber[0] > 0.1 and ber[1] == 0


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: on_grid(num_streams=2), "num_streams=2"),
        (lambda: on_grid(num_bits_per_symbol=3), "QAM takes"),
        (lambda: on_grid(coderate=0.5, num_symbols=2), "5G LDPC"),
        (lambda: hcb.HybridLink(hcb.SalehValenzuela((2, 4), 4), on_grid().search), "same array"),
        (lambda: on_grid()(0, 1.0), "batch_size=0"),
        (lambda: on_grid()(4, np.nan), "ebno_db=nan"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_the_equivalent_channel_has_power_one_on_each_live_port():
    h, beams = normal(1, 1, 4, 8).astype("c8"), Beams(tensor([[1, 5, 1]]), tensor([[2]]))
    chooser = as_chooser(hcb.ExhaustiveSearch(book(8), book(4)), NARROW)
    found = chooser.ends.link(Response(tensor(h[0])), Choice(beams), NARROW, Service()).h
    w, v = book(4).levels[-1].vectors[2], book(8).levels[-1].vectors[[1, 5]]
    np.testing.assert_allclose(np.ravel(found), [*(w.conj() @ h[0, 0] @ v.conj().T), 0], atol=1e-5)


class Recorder(phy.Block):
    def call(self, llr):
        self.llr = llr
        return llr[:, :100]


def test_the_decoder_gets_true_log_likelihood_ratios(monkeypatch):
    """On a Gaussian channel, QPSK's have a mean of 2·SNR and a variance of 4·SNR."""
    modem = Modem(coding := Coding(2, 100, 0.5, precision="single"))
    monkeypatch.setattr(coding, "_decoder", seen := Recorder())
    h, frame = tensor(np.full([100, 1, 1, 1, 1], 3e-6j, "c8")), modem.draw(100, 1)
    modem.send(Streams(h), frame, tensor([6e-12]), tensor([0.0]))
    bits, llr = coding._encoder(frame.bits[:, 0]), seen.llr
    signed = np.ravel(llr * (2 * bits - 1))
    assert (signed.mean(), signed.var()) == pytest.approx((3, 6), rel=0.05)


def attenuated(model, decibels):
    def draw(*args):
        a, tau = model(*args)
        return a * 10 ** (-decibels / 20), tau

    return draw


@pytest.mark.parametrize("loss_db", [None, 110, 400])
def test_normalized_one_path_is_awgn_at_the_array_gain(loss_db):
    plain = on_grid()
    model = attenuated(plain.channel_model, loss_db) if loss_db else plain.channel_model
    link = hcb.HybridLink(model, plain.search, normalize=True, pilot_snr_db=np.inf)
    bits, bits_hat = link(200, -14.0)
    expected = stats.norm.sf(np.sqrt(2 * 32 * 10**-1.4))
    assert np.mean(array(bits != bits_hat)) == pytest.approx(
        expected, abs=error(expected, 200 * 256)
    )


def test_the_amplitude_of_paths_is_that_of_their_matrix():
    paths = hcb.SalehValenzuela(4, 2, 5).paths(6)
    expected = np.sqrt(np.mean(np.abs(array(paths.matrix())) ** 2, axis=(1, 2)))
    np.testing.assert_allclose(paths.amplitude(), expected, rtol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("mode", [None] if TORCH else [None, *MODES])
def test_element_gain_is_not_passed_off_as_snr(mode):
    bs = PanelArray(1, 2, "single", "V", "38.901", CARRIER)
    cdl = CDL("D", 100e-9, CARRIER, panel(1, 1), bs, "downlink")
    link = hcb.HybridLink(cdl, hcb.HierarchicalSearch(book(2), book(1)))
    cause = "element gain" if mode == "xla" else r"is \+7\.\d dB"
    with pytest.warns(UserWarning, match=f"{cause}.*normalize=True"):
        sim_ber(link, [0.0], 200, 1, mode)


def test_fading_alone_does_not_warn_but_path_loss_does_at_once():
    model, search = hcb.SalehValenzuela(1, 1), hcb.HierarchicalSearch(book(1), book(1))
    with warnings.catch_warnings(action="error"):
        link = hcb.HybridLink(attenuated(model, 0), search)
        for _ in range(30):
            link(1, 0.0)
    with pytest.warns(UserWarning, match="mean power"):
        hcb.HybridLink(attenuated(model, 110), search)(1, 0.0)


@pytest.mark.slow
def test_coded_64_qam_has_the_block_error_rate_of_the_interleaved_code():
    """On AWGN at rate 1/2 and 6.5 dB it is about 0.04, and 0.13 without the interleaver."""
    search, count = hcb.HierarchicalSearch(book(1), book(1)), 1000
    options = {"num_bits_per_symbol": 6, "coderate": 0.5, "normalize": True, "perfect_csi": True}
    bits, bits_hat = hcb.HybridLink(hcb.SalehValenzuela(1, 1), search, **options)(count, 6.5)
    assert np.any(array(bits != bits_hat), axis=-1).mean() == pytest.approx(
        0.037, abs=error(0.037, count)
    )


@pytest.mark.parametrize("on_a_grid", [False, True])
def test_water_filling_shares_out_the_power_of_a_link(on_a_grid):
    a = tensor(
        np.tile(np.diag([2, 1]).astype("c8")[:, None, :, None, None], (200, 1, 1, 1, 1, 1, 1))
    )
    grid = phy.ofdm.ResourceGrid(8, 16, 1e5, num_streams_per_tx=2) if on_a_grid else None
    link = hcb.HybridLink(
        lambda *_: (a, tensor(np.zeros((200, 1, 1, 1), "f4"))),
        lambda h: hcb.hybrid_weights(h, 2, 2, None, water_filling=True, no=0.4),
        num_streams=2,
        resource_grid=grid,
        perfect_csi=True,
        normalize=True,  # which divides the gains by 5/4
    )
    ber = np.not_equal(*map(np.asarray, link(200, 0.0))).mean((0, 2))
    gains = np.array([4, 1]) / 1.25
    shares = (1 + np.sum(0.4 / gains)) / 2 - 0.4 / gains
    expected = stats.norm.sf(np.sqrt(gains * shares / float(link.ebnodb2no(0.0))))
    assert (np.abs(ber - expected) < error(expected, 200 * 256)).all()


def test_a_stream_that_water_filling_leaves_dry_sends_no_bits():
    a = np.tile(np.diag([2, 0.1]).astype("c8")[:, None, :, None, None], (20, 1, 1, 1, 1, 1, 1))
    link = hcb.HybridLink(
        lambda *_: (tensor(a), tensor(np.zeros((20, 1, 1, 1), "f4"))),
        lambda h: hcb.hybrid_weights(h, 2, 2, None, water_filling=True, no=0.1),
        num_streams=2,
        normalize=True,
    )
    _, _, sent = link.transmit(20, 20.0)
    assert np.asarray(sent).mean((0, 2)).tolist() == [1, 0]
    np.testing.assert_array_equal(*link(20, 20.0))
