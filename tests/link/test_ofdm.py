import numpy as np
import pytest
from scipy import special
from sionna import phy
from sionna.phy.channel.tr38901 import CDL

import sionna_hcb as hcb

from frameworks import MODES, array, sim_ber, tensor
from helpers import CARRIER, TORCH, book, error, panel, rayleigh_16_qam


def grid(streams=1, symbols=4, **options):
    pilots = {"pilot_pattern": "kronecker", "pilot_ofdm_symbol_indices": [1]}
    return phy.ofdm.ResourceGrid(symbols, 24, 120e3, 1, streams, **pilots | options)


def cdl(**options):
    return CDL("C", 100e-9, CARRIER, panel(1, 4), panel(1, 8), "downlink", **options)


@pytest.mark.slow
@pytest.mark.parametrize("wideband", [False, True])
def test_uncoded_16_qam_follows_the_rayleigh_closed_form(wideband):
    options = {"resource_grid": grid(symbols=2)} if wideband else {"num_symbols": 16}
    search = hcb.ExhaustiveSearch(book(1), book(1))
    model = hcb.SalehValenzuela(1, 1, 3, max_delay=1e-6)
    link = hcb.HybridLink(model, search, num_bits_per_symbol=4, perfect_csi=True, **options)
    expected = rayleigh_16_qam(4 * 10 / (1 + wideband))  # half of the grid's energy is pilots
    assert sim_ber(link, [10], 8000, 1) == pytest.approx(expected, abs=error(expected, 8000) / 2)


@pytest.mark.slow
def test_the_digital_baseline_equals_a_chain_of_plain_sionna_blocks():
    rg, model, count, ebno_db = grid(2), cdl(), 1200, -4.0
    search = hcb.HierarchicalSearch(book(8), book(4), num_beams=2)
    options = {"num_bits_per_symbol": 4, "coderate": 0.5, "normalize": True, "perfect_csi": True}
    hybrid = hcb.HybridLink(model, search, resource_grid=rg, **options)

    n, no = 4 * int(rg.num_data_symbols), phy.utils.ebnodb2no(tensor(ebno_db), 4, 0.5, rg)
    encoder = phy.fec.ldpc.LDPC5GEncoder(n // 2, n, 4)
    bits = phy.mapping.BinarySource()([count, 1, 2, n // 2])
    x = phy.ofdm.ResourceGridMapper(rg)(phy.mapping.Mapper("qam", 4)(encoder(bits)))
    h = array(phy.channel.GenerateOFDMChannel(model, rg, normalize_channel=True)(count))
    h = h[:, 0, :, 0].transpose(0, 3, 4, 1, 2)
    h = h @ np.linalg.svd(h)[2][..., :2, :].conj().swapaxes(-1, -2) / np.float32(np.sqrt(2))
    h = tensor(h.transpose(0, 3, 4, 1, 2)[:, None, :, None].copy())
    y = phy.channel.ApplyOFDMChannel()(x, h, no)
    equalizer = phy.ofdm.LMMSEEqualizer(rg, phy.mimo.StreamManagement(np.ones((1, 1), int), 2))
    llr = phy.mapping.Demapper("app", "qam", 4)(*equalizer(y, h, 0 * no, no))
    plain = (array(phy.fec.ldpc.LDPC5GDecoder(encoder)(llr)) != array(bits)).any(-1).mean()

    ours, behind = (
        np.not_equal(*map(array, link(size, ebno_db))).any(-1).mean()
        for link, size in ((hybrid.fully_digital(), count), (hybrid, 100))
    )
    assert 0.05 < plain < 0.5 and ours == pytest.approx(plain, abs=error(plain, count, count))
    assert behind > ours + error(plain, count, 100)


def test_a_fast_user_outruns_the_pilots_and_a_slow_one_does_not():
    search, rates = hcb.HierarchicalSearch(book(8), book(4), num_beams=2, num_branches=2), []
    for speed in (1.0, 100.0):
        options = {"resource_grid": grid(2, 14), "num_bits_per_symbol": 4, "normalize": True}
        link = hcb.HybridLink(cdl(min_speed=speed), search, **options)
        rates.append(sim_ber(link, [30], 50, 1)[0])
    assert rates[0] < 2e-3 and rates[1] > 0.02


def test_digital_weights_are_set_at_the_first_symbol_and_do_not_see_the_future():
    def model(batch_size, num_time_steps, _):
        """The power moves from one of two antennas to the other after the first symbol."""
        a = np.zeros((batch_size, 1, 1, 1, 2, 1, num_time_steps), "c8")
        a[..., 0, :, 0], a[..., 1, :, 1:] = np.sqrt(2), np.sqrt(2)
        return tensor(a), tensor(np.zeros((batch_size, 1, 1, 1), "f4"))

    link = hcb.HybridLink(model, None, resource_grid=grid(), perfect_csi=True)
    wrong = np.not_equal(*map(array, link(20, 30.0)))
    assert not wrong[..., :48].any() and wrong[..., 48:].mean() > 0.4


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the channel's mean power")
@pytest.mark.parametrize("mode", [None] if TORCH else MODES)
def test_it_compiles_on_faint_channels_with_guard_carriers(mode):
    rays = {name: [[np.pi / 2]] for name in ("zod", "zoa")} | {"aod": [[0.4]], "aoa": [[0.1]]}
    model = hcb.RayChannel(8, 4, [[1e-7]], [[0]], **rays)
    rg = grid(num_guard_carriers=(2, 1), dc_null=True)
    link = hcb.HybridLink(model, hcb.HierarchicalSearch(book(8), book(4)), resource_grid=rg)
    ber = sim_ber(link, [100, 160, np.inf], 20, 1, mode)
    assert ber[0] > 0.3 and not ber[1:].any()


@pytest.mark.parametrize("rg", [None, grid(1, 2)], ids=["flat", "OFDM"])
def test_a_design_for_a_known_channel_takes_a_searchs_place(rg):
    def design(h):
        return hcb.hybrid_weights(h, 1, 2, None)

    options = {"resource_grid": rg, "perfect_csi": True, "normalize": True}
    link = hcb.HybridLink(hcb.SalehValenzuela(8, 4), design, **options)
    ebno_db = -15 + (0 if rg is None else 10 * np.log10(2))
    expected = special.erfc(np.sqrt(32 * 10**-1.5)) / 2
    for each in (link, link.fully_digital()):
        assert sim_ber(each, [ebno_db], 200, 1) == pytest.approx(
            expected, abs=error(expected, 9600)
        )


def test_a_long_block_is_split_into_codewords():
    link = hcb.HybridLink(hcb.SalehValenzuela(1, 1), None, coderate=0.9, num_symbols=6000)
    bits, bits_hat = link(1, 90)
    assert bits.shape[-1] == 10800 and np.array_equal(bits, bits_hat)


def test_bad_grids():
    model, search = hcb.SalehValenzuela(8, 4, 2), hcb.HierarchicalSearch(book(8), book(4))
    with pytest.raises(ValueError, match="raise num_ports"):
        hcb.HybridLink(model, search, resource_grid=grid(2))
    with pytest.raises(ValueError, match="kronecker"):
        hcb.HybridLink(model, search, resource_grid=phy.ofdm.ResourceGrid(2, 12, 1e5))
    with pytest.raises(ValueError, match="designed for 2"):
        hcb.HybridLink(model, lambda h: hcb.hybrid_weights(h, 2, 2))(1, 0)
