"""A UMi base station trains a beam for each of four users, and separates them with RZF."""

import matplotlib.pyplot as plt
import numpy as np
from sionna import phy
from sionna.phy.channel.tr38901 import PanelArray, UMi

import sionna_hcb as hcb

CARRIER, USERS = 28e9, 4


def main(batch_size=200, snr_db=(-10, -5, 0, 5, 10, 15, 20)):
    phy.config.seed = 1
    bs = PanelArray(2, 16, "single", "V", "38.901", CARRIER)
    ut = PanelArray(1, 2, "single", "V", "omni", CARRIER)
    umi = UMi(CARRIER, "low", ut, bs, "downlink", enable_pathloss=False)
    umi.set_topology(*phy.channel.gen_single_sector_topology(batch_size, USERS, "umi"))
    grid = phy.ofdm.ResourceGrid(1, 64, 120e3)
    frequencies = phy.channel.subcarrier_frequencies(grid.fft_size, grid.subcarrier_spacing)

    books = (
        hcb.design_codebook(bs, num_rf_chains=USERS, oversampling=2),
        hcb.design_codebook(ut, oversampling=2),
    )
    search = hcb.HierarchicalSearch(*books, num_branches=2)
    beamformed = hcb.BeamformedChannel(umi, search, grid, pilot_no=0, normalize=True)

    a, tau = umi(batch_size, 1, 1.0)
    rates = {"RZF on the estimated equivalent channel": [], "matched filter": []}
    for no in 10 ** (-np.array(snr_db) / 10):
        h = phy.channel.cir_to_ofdm_channel(frequencies, *beamformed.beamform(a, tau, no)[:2])
        h_hat = phy.channel.AWGN()(h, no / 4)  # from four pilots on each port
        for rate, regularizer in zip(rates.values(), (no, 1e9), strict=True):
            rate.append(hcb.sum_rate(h, hcb.rzf_weights(h_hat, regularizer), no).numpy().mean())

    _, ax = plt.subplots()
    for label, rate in rates.items():
        ax.plot(snr_db, rate, "o-", label=label)
    ax.set(xlabel="SNR per antenna (dB)", ylabel="Sum rate (bit/s/Hz)")
    ax.legend()
    plt.savefig("multi_user.png")
    return rates


if __name__ == "__main__":
    main()
