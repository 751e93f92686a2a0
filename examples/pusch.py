"""Sionna's own NR PUSCH transmitter and receiver, unchanged, over trained beams."""

import matplotlib.pyplot as plt
import numpy as np
from sionna import phy
from sionna.phy.channel.tr38901 import CDL, PanelArray

import sionna_hcb as hcb

CARRIER = 28e9


def main(batch_size=32, num_batches=10, snr_db=(-20.0, -16, -12, -8, -4, 0, 4, 8)):
    phy.config.seed = 1
    pusch = phy.nr.PUSCHConfig()
    pusch.carrier.subcarrier_spacing = 120
    transmitter = phy.nr.PUSCHTransmitter(pusch)
    receiver, grid = phy.nr.PUSCHReceiver(transmitter), transmitter.resource_grid
    ut = PanelArray(1, 4, "single", "V", "omni", CARRIER)
    bs = PanelArray(4, 4, "dual", "cross", "38.901", CARRIER)  # a port for each polarisation
    cdl = CDL("B", 100e-9, CARRIER, ut, bs, "uplink")

    search = hcb.HierarchicalSearch(
        *(hcb.design_codebook(array, oversampling=2) for array in (ut, bs))
    )
    beamformed = hcb.BeamformedChannel(cdl, search, grid, pilot_no=0, normalize=True)
    channel = phy.channel.OFDMChannel(beamformed, grid)

    def link(batch_size, ebno_db):
        no = 10 ** (-ebno_db / 10)  # here the axis is the SNR per antenna
        beamformed.pilot_no = no
        x, bits = transmitter(batch_size)
        return bits, receiver(channel(x, no), no)

    _, bler = phy.utils.sim_ber(link, list(snr_db), batch_size, num_batches)

    _, ax = plt.subplots()
    ax.semilogy(snr_db, np.where(bler > 0, bler, np.nan), "o-")
    ax.set(xlabel="SNR per antenna (dB)", ylabel="Transport block error rate")
    plt.savefig("pusch.png")
    return bler.numpy()


if __name__ == "__main__":
    main()
