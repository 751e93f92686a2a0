"""No floor, threshold or scale lets a strong user, link or example reach a weak one."""

import numpy as np
import pytest
from sionna import phy

import sionna_hcb as hcb

from frameworks import array, assert_same, tensor
from helpers import book, clustered

pytestmark = pytest.mark.filterwarnings("ignore:the channel's mean power")

PILOTS = {"pilot_pattern": "kronecker", "pilot_ofdm_symbol_indices": [1]}


@pytest.mark.parametrize("form", ["flat", "grid", "grid with pilots"])
def test_a_weak_users_bits_do_not_depend_on_a_user_that_it_does_not_hear(form):
    def errors(gap_db):
        a = np.diag([10 ** (gap_db / 20), 1]).astype("c8").reshape(1, 2, 1, 1, 2, 1, 1)
        drawn = tensor(np.tile(a, (20, 1, 1, 1, 1, 1, 1))), tensor(np.zeros((20, 2, 1, 1), "f4"))
        phy.config.seed = 1
        options = {
            "num_streams": 2,
            "num_bits_per_symbol": 4,
            "perfect_csi": form != "grid with pilots",
        }
        if form != "flat":
            options["resource_grid"] = phy.ofdm.ResourceGrid(4, 24, 120e3, 1, 2, **PILOTS)
        link = hcb.HybridLink(lambda *_: drawn, None, pilot_snr_db=np.inf, **options)
        return np.not_equal(*map(array, link(20, 8.0)))[:, 1].mean()

    alone = errors(0)
    assert alone > 0.003
    assert [errors(60), errors(140)] == pytest.approx([alone, alone], rel=0.02)


@pytest.mark.parametrize("chains", [None, 2])
def test_zero_forcing_gives_a_weak_user_the_same_whatever_the_others_gain(chains):
    h = clustered(16, 2, 40).reshape(20, 2, 2, 16)

    def weak_gain(factor):
        found = hcb.multi_user_weights(h * np.array([factor, 1])[:, None, None], chains)
        w, f = array(found.w)[:, 1, :, 0], array(found.f)
        return np.abs(np.einsum("br,brt,bts->bs", w.conj(), h[:, 1], f))

    assert_same(weak_gain(1e5), weak_gain(1), atol=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["tree", "estimator", "design", "rate", "normalised"])
def test_a_loud_example_or_link_leaves_the_others_of_its_batch_alone(name):
    tx, rx, h = book(8), book(4), clustered(8, 4, 6).reshape(3, 2, 4, 1, 8, 1, 1)
    tree = hcb.HierarchicalSearch(tx, rx, num_ports=2)
    ports = hcb.BeamformedChannel(len, tree, pilot_no=0, normalize=True)
    function = {
        "tree": lambda h: tree(h, 0.0).tx_beam,
        "estimator": lambda h: hcb.SparseEstimator(tx, rx, max_paths=2)(h, 0.0).h,
        "design": lambda h: hcb.hybrid_weights(h.reshape(6, 4, 8), 1, 2).f_rf,
        "rate": lambda h: hcb.spectral_efficiency(h.reshape(6, 4, 8), 1.0, 2),
        "normalised": lambda h: ports.beamform(h, np.zeros((3, 2, 1, 1)))[0],
    }[name]
    louder = h.copy()
    louder[0, 0] *= 1e8
    before, after = (array(function(each)).reshape(6, -1)[1:] for each in (h, louder))
    assert_same(after, before)
