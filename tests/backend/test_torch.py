"""What belongs to Sionna 2 and PyTorch alone."""

import pytest
import torch
from sionna import phy

import sionna_hcb as hcb

from cases import SEARCHES, H, every_layer, soft_search
from frameworks import (
    array,
    assign,
    flatten,
)
from helpers import book, normal, output_of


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
