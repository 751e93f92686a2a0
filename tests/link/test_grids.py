"""Resource grids as Sionna makes them: NR's pilots, and another precision."""

import numpy as np
import pytest
from sionna import phy

import sionna_hcb as hcb
from sionna_hcb.link.grid_pilots import channel_estimator

from frameworks import array, assert_same, tensor
from helpers import normal


def pusch_grid(layers, **dmrs):
    config = phy.nr.PUSCHConfig(num_layers=layers, num_antenna_ports=4, precoding="codebook")
    for name, value in dmrs.items():
        setattr(config.dmrs, name, value)
    return phy.nr.PUSCHTransmitter(config).resource_grid


DMRS = {
    "type 1": {},
    "type 2": {"config_type": 2},
    "type 2 with three groups, twice": {"config_type": 2, "num_cdm_groups_without_data": 3}
    | {"additional_position": 1},
}
CASES = [(layers, dmrs) for layers in (1, 2, 3, 4) for dmrs in DMRS.values()]
CASES += [(2, {"num_cdm_groups_without_data": 1}), (2, {"length": 2, "dmrs_port_set": [0, 4]})]


@pytest.mark.parametrize(("layers", "dmrs"), CASES, ids=str)
def test_nrs_pilots_give_each_layers_channel(layers, dmrs):
    grid, h = pusch_grid(layers, **dmrs), normal(2, layers).astype("c8")
    data = np.zeros((1, 1, layers, int(grid.num_data_symbols)), "c8")
    sent = array(phy.ofdm.ResourceGridMapper(grid)(tensor(data)))
    y = np.einsum("rs,btskf->btrkf", h, sent)
    found = array(channel_estimator(grid)(tensor(y), tensor(0.1))[0])[0, 0, :, 0]
    assert_same(found, np.broadcast_to(h[..., None, None], found.shape))


@pytest.mark.slow
@pytest.mark.parametrize(("layers", "dmrs"), [(2, DMRS["type 1"]), (4, DMRS["type 2"])])
def test_a_coded_link_on_nrs_grid_carries_its_blocks(layers, dmrs):
    model, code = hcb.SalehValenzuela(8, 8, 12), {"num_bits_per_symbol": 4, "coderate": 0.5}
    link = hcb.HybridLink(model, None, resource_grid=pusch_grid(layers, **dmrs), **code)
    assert np.array_equal(*map(array, link(10, 30.0)))


def test_pilots_that_cannot_be_separated_are_refused():
    def link(mask, pilots):
        pattern = phy.ofdm.PilotPattern(mask, pilots)
        grid = phy.ofdm.ResourceGrid(2, 4, 1e5, 1, 2, pilot_pattern=pattern)
        return hcb.HybridLink(hcb.SalehValenzuela(4, 2, 3), None, resource_grid=grid)

    first_symbol, ones = np.zeros((1, 2, 2, 4), bool), np.ones((1, 2, 4), "c8")
    first_symbol[:, :, 0] = True
    with pytest.raises(ValueError, match="not by the cover codes"):
        link(first_symbol, ones)
    with pytest.raises(ValueError, match="sends data where another sends a pilot"):
        link(np.stack([first_symbol[:, 0], ~first_symbol[:, 0]], 1), ones)


@pytest.mark.parametrize("pilots", [None, "kronecker"])
@pytest.mark.parametrize(("of_link", "of_grid"), [("double", None), ("single", "double")])
def test_a_link_takes_a_grid_of_another_precision(of_link, of_grid, pilots):
    layout = {"num_guard_carriers": (1, 2), "dc_null": True, "pilot_ofdm_symbol_indices": [1]}
    grid = phy.ofdm.ResourceGrid(3, 12, 1e5, pilot_pattern=pilots, precision=of_grid, **layout)
    options = {"resource_grid": grid, "precision": of_link, "perfect_csi": not pilots}
    assert np.array_equal(
        *map(array, hcb.HybridLink(hcb.SalehValenzuela(4, 2, 4), None, **options)(4, 30.0))
    )
