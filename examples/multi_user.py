"""A UMi base station serves four users: BER after beam training, against fully digital."""

import matplotlib.pyplot as plt
from sionna import phy
from sionna.phy.channel.tr38901 import PanelArray, UMi

import sionna_hcb as hcb

CARRIER, USERS = 28e9, 4


def main(batch_size=200, ebno_db=(-15.0, -10.0, -5.0, 0.0, 5.0, 10.0)):
    phy.config.seed = 1
    bs = PanelArray(2, 16, "single", "V", "38.901", CARRIER)
    ut = PanelArray(1, 2, "single", "V", "omni", CARRIER)
    tx, rx = hcb.design_codebook(bs, oversampling=2), hcb.design_codebook(ut, oversampling=2)
    link = hcb.HybridLink(
        UMi(CARRIER, "low", ut, bs, "downlink"),
        hcb.HierarchicalSearch(tx, rx, num_branches=2),
        normalize=True,
        topology=lambda size: phy.channel.gen_single_sector_topology(size, USERS, "umi"),
    )

    _, ax = plt.subplots()
    bers = {}
    for name, each in {"trained beams": link, "fully digital": link.fully_digital()}.items():
        bers[name] = [float(phy.utils.compute_ber(*each(batch_size, point))) for point in ebno_db]
        ax.semilogy(ebno_db, bers[name], "o-", label=name)
    ax.set(xlabel="Eb/N0 (dB)", ylabel=f"BER of {USERS} users")
    ax.legend()
    plt.savefig("multi_user.png")
    return bers


if __name__ == "__main__":
    main()
