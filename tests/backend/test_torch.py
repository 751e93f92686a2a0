"""What belongs to Sionna 2 and PyTorch alone."""

import copy
import io
import pickle
from importlib import metadata

import numpy as np
import pytest
import torch
from sionna import phy

import sionna_hcb as hcb

from cases import SEARCHES, H, every_layer, soft_search
from frameworks import (
    array,
    assert_same,
    assign,
    flatten,
)
from helpers import CARRIER, ROOT, book, normal, output_of, panel


@every_layer
def test_a_layer_is_a_block_that_follows_to(make, args):
    """The meta device has shapes and no values. A tensor left behind on the CPU raises there."""
    layer = make()
    expected = flatten(layer(*args))
    assert isinstance(layer, phy.Block) and layer.to("meta").device == "meta"
    found = flatten(layer(*args))
    assert [(x.is_meta, x.shape) for x in found] == [(True, x.shape) for x in expected]


def test_channels_and_links_follow_to():
    model, search = hcb.SalehValenzuela(8, 4, 2), SEARCHES["hierarchical"]()
    parent = torch.nn.ModuleList(
        [
            hcb.BeamformedChannel(model, search, pilot_no=1, normalize=True),
            hcb.HybridLink(model, search),
        ]
    ).to("meta")
    assert all(x.is_meta for x in parent[0](3, 2, 1e7))
    assert all(x.is_meta for x in [*parent.buffers(), *hcb.svd_weights(model.matrix(3), 2)])


def ofdm_link():
    cdl = phy.channel.tr38901.CDL("C", 1e-7, CARRIER, panel(1, 4), panel(1, 8), "downlink")
    pilots = {"pilot_pattern": "kronecker", "pilot_ofdm_symbol_indices": [1]}
    grid = phy.ofdm.ResourceGrid(4, 12, 120e3, **pilots)
    options = {"resource_grid": grid, "coderate": 0.5, "normalize": True}
    return hcb.HybridLink(cdl, SEARCHES["adaptive"](), **options)


def test_a_link_leaves_no_tensor_of_sionnas_blocks_behind():
    link = ofdm_link()
    link(2, 0.0)
    modules = list(link.to("meta").modules())
    held = [value for module in modules for value in vars(module).values()]
    assert {x.device.type for x in [*link.buffers(), *filter(torch.is_tensor, held)]} == {"meta"}
    assert {module.device for module in modules if isinstance(module, phy.Object)} == {"meta"}


def saved_and_loaded(layer):
    torch.save(layer, file := io.BytesIO())
    return torch.load(io.BytesIO(file.getvalue()), weights_only=False)


def assert_copies_run(layer, args):
    for each in (pickle.loads(pickle.dumps(layer)), copy.deepcopy(layer), saved_and_loaded(layer)):
        outputs = []
        for one in (layer, each):
            phy.config.seed = 2
            outputs.append(one(*args))
        assert_same(*outputs, atol=0)


@every_layer
def test_a_layer_can_be_pickled_copied_and_saved(make, args):
    assert_copies_run(make(), args)


def test_so_can_trackers_channels_and_links():
    search, model = SEARCHES["adaptive"](), hcb.SalehValenzuela(8, 4, 2)
    assert_copies_run(hcb.BeamTracker(book(8), book(4), search=search), [H, 1, search(H, 1)])
    assert_copies_run(hcb.BeamformedChannel(model, search, pilot_no=1), [3])
    assert_copies_run(hcb.HybridLink(model, search, coderate=0.5), [3, -5.0])
    assert_copies_run(ofdm_link(), [2, -5.0])


class Remote(torch.Tensor):
    """Like a tensor on a GPU, it becomes an array only if it is told to leave its device."""

    def numpy(self, *, force=False):
        assert force
        return self.as_subclass(torch.Tensor).numpy(force=True)


def test_numpy_functions_take_tensors_on_any_device(monkeypatch):
    def remote(values):
        return torch.tensor(np.asarray(values)).as_subclass(Remote)

    beams, angles = book(8).levels[-1].vectors, remote([[1.5]] * 3)
    np.testing.assert_allclose(hcb.Codebook.from_vectors(remote(beams)).levels[0].vectors, beams)
    assert np.array_equal(hcb.reorder_antennas(remote(H), 8, "deepmimo"), H)
    assert hcb.Study(8, 4, channel=remote(H)).samples.count == 5
    directions = dict.fromkeys(["aod", "zod", "aoa", "zoa"], angles)
    rays = hcb.RayChannel(8, 4, remote([[1j]] * 3), 0 * angles, **directions)
    traced = rays.impulse_responses
    monkeypatch.setattr(rays, "impulse_responses", lambda k: map(remote, traced(k)))
    assert hcb.Study(8, 4, channel=rays).samples.count == 3


def test_a_cast_does_not_drop_the_phases_of_the_tables():
    layer = hcb.HybridPrecoder(book(8))
    expected = layer([[1]], 3)
    assert torch.equal(layer.to(torch.float32).double()([[1]], 3), expected)


def test_the_state_dict_holds_the_weights_and_no_tables(tmp_path):
    trained, fresh = soft_search(), soft_search()
    for weight in trained.parameters():
        assign(weight, array(weight) + normal(*weight.shape).real)
    torch.save(trained.state_dict(), tmp_path / "weights.pt")
    assert list(trained.state_dict()) == ["tx_codebook.phases", "tx_codebook.digital"]
    assert not torch.equal(fresh(H, 0.5), trained(H, 0.5))
    fresh.load_state_dict(torch.load(tmp_path / "weights.pt"))
    assert torch.equal(fresh(H, 0.5), trained(H, 0.5))


def test_a_state_dict_of_version_0_4_loads_whole():
    model, search = (
        hcb.SalehValenzuela(2, 8, 3, num_users=2),
        hcb.ExhaustiveSearch(book(2), book(8)),
    )
    link = hcb.HybridLink(model, search, num_symbols=32, coderate=0.5, uplink=True)
    saved = torch.load(ROOT / "tests/fixtures/state_dict_v4.pt")
    link.load_state_dict(saved, strict=metadata.version("sionna").startswith("2.2."))
    assert saved and torch.equal(*link(4, 40.0))


def test_a_state_dict_of_version_0_3_loads_whole():
    model, estimator = hcb.SalehValenzuela(8, 4, num_users=2), hcb.SparseEstimator(book(8), book(4))
    link = hcb.HybridLink(model, estimator, num_symbols=32, coderate=0.5)
    saved = torch.load(ROOT / "tests/fixtures/state_dict_v3.pt")
    is_same_sionna = metadata.version("sionna").startswith("2.2.")
    torch.nn.ModuleDict({"estimate": link}).load_state_dict(saved, strict=is_same_sionna)
    assert saved and torch.equal(*link(4, 40.0))


def test_a_state_dict_of_version_0_2_loads_whole():
    def cdl():
        return phy.channel.tr38901.CDL("C", 1e-7, CARRIER, panel(1, 4), panel(1, 8), "downlink")

    saved, tree = torch.load(ROOT / "tests/fixtures/state_dict_v2.pt"), SEARCHES["exhaustive"]()
    pilots = {"pilot_pattern": "kronecker", "pilot_ofdm_symbol_indices": [1]}
    grid = phy.ofdm.ResourceGrid(4, 12, 120e3, **pilots)
    modules = torch.nn.ModuleDict(
        {
            "soft": soft_search(),
            "link": hcb.HybridLink(hcb.SalehValenzuela(8, 4), tree, coderate=0.5),
            "ofdm": hcb.HybridLink(cdl(), tree, resource_grid=grid, normalize=True),
            "ports": hcb.BeamformedChannel(cdl(), tree, grid, pilot_no=1),
        }
    )
    # The links hold Sionna's own buffers, whose names are those of its release.
    modules.load_state_dict(saved["state"], strict=metadata.version("sionna").startswith("2.2."))
    assert_same(modules["soft"](saved["h"], 2.0), saved["chance"], atol=1e-5)


def test_what_belongs_to_keras_says_so():
    link = hcb.HybridLink(hcb.SalehValenzuela(8, 4), SEARCHES["exhaustive"]())
    for call in (hcb.load_model, link.save):
        with pytest.raises(ImportError, match=r"belongs to Keras.*state_dict"):
            call("model.keras")


def test_every_public_name_loads_without_tensorflow_or_keras():
    code = """
import sys, sionna_hcb as hcb
[getattr(hcb, name) for name in hcb.__all__]
print({"tensorflow", "keras"} & sys.modules.keys())
"""
    assert output_of(code) == "set()"
