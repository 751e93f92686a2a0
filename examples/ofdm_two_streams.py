"""Coded OFDM on CDL-C with two streams and a walking user: BLER against fully digital."""

import matplotlib.pyplot as plt
import numpy as np
from sionna import phy
from sionna.phy.channel.tr38901 import CDL, PanelArray

import sionna_hcb as hcb

CARRIER, STREAMS = 28e9, 2


def main(batch_size=50, num_batches=4, ebno_db=tuple(range(-16, 3, 2))):
    phy.config.seed = 1
    bs = PanelArray(4, 8, "single", "V", "38.901", CARRIER)
    ut = PanelArray(1, 4, "single", "V", "omni", CARRIER)
    cdl = CDL("C", 100e-9, CARRIER, ut, bs, "downlink", min_speed=1.0)
    grid = phy.ofdm.ResourceGrid(
        14, 48, 120e3, 1, STREAMS, pilot_pattern="kronecker", pilot_ofdm_symbol_indices=[2, 11]
    )
    books = [hcb.design_codebook(array, oversampling=2) for array in (bs, ut)]
    search = hcb.HierarchicalSearch(*books, num_beams=STREAMS, num_branches=2)

    link = {"resource_grid": grid, "num_bits_per_symbol": 4, "coderate": 0.5, "normalize": True}
    trained = hcb.HybridLink(cdl, search, **link)
    links = {
        f"trained with {search.num_pilots} pilots": trained,
        "known channel": hcb.HybridLink(cdl, lambda h: hcb.hybrid_weights(h, STREAMS, 4), **link),
        "fully digital": trained.fully_digital(),
    }
    _, ax = plt.subplots()
    curves = {}
    for name, each in links.items():
        _, bler = phy.utils.sim_ber(each, np.float32(ebno_db), batch_size, num_batches)
        curves[name] = bler = bler.numpy()
        ax.semilogy(ebno_db, np.where(bler > 0, bler, np.nan), "o-", label=name)
    ax.set(xlabel="Eb/N0 (dB)", ylabel="BLER, 16-QAM at rate 1/2")
    ax.legend()
    plt.savefig("ofdm_two_streams.png")
    return curves


if __name__ == "__main__":
    main()
