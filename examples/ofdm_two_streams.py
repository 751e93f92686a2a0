"""Coded OFDM on CDL-C with two streams: BER, and spectral efficiency against fully digital."""

import matplotlib.pyplot as plt
import numpy as np
import tensorflow as tf
from sionna import phy
from sionna.phy.channel.tr38901 import CDL, PanelArray

import sionna_hcb as hcb

CARRIER, STREAMS, BITS, RATE = 28e9, 2, 4, 0.5


def main(batch_size=32, num_batches=10, ebno_db=(-12.0, -9, -6, -3, 0, 3, 6)):
    phy.config.seed = 1
    bs = PanelArray(4, 8, "single", "V", "38.901", CARRIER)
    ut = PanelArray(1, 4, "single", "V", "omni", CARRIER)
    cdl = CDL("C", 100e-9, CARRIER, ut, bs, "downlink")
    grid = phy.ofdm.ResourceGrid(
        6, 48, 120e3, 1, STREAMS, pilot_pattern="kronecker", pilot_ofdm_symbol_indices=[1]
    )
    books = hcb.design_codebook(bs), hcb.design_codebook(ut)
    search = hcb.HierarchicalSearch(*books, num_beams=STREAMS, num_branches=2)
    beamformed = hcb.BeamformedChannel(cdl, search, grid, pilot_no=0, normalize=True)

    n = int(grid.num_data_symbols) * BITS
    encoder = phy.fec.ldpc.LDPC5GEncoder(int(n * RATE), n, num_bits_per_symbol=BITS)
    decoder = phy.fec.ldpc.LDPC5GDecoder(encoder)
    source, mapper = phy.mapping.BinarySource(), phy.mapping.Mapper("qam", BITS)
    demapper, awgn = phy.mapping.Demapper("app", "qam", BITS), phy.channel.AWGN()
    to_grid, estimator = phy.ofdm.ResourceGridMapper(grid), phy.ofdm.LSChannelEstimator(grid)
    equalizer = phy.ofdm.LMMSEEqualizer(grid, phy.mimo.StreamManagement(np.ones((1, 1)), STREAMS))
    channel = phy.channel.GenerateOFDMChannel(beamformed, grid)

    def link(batch_size, ebno_db):
        no = phy.utils.ebnodb2no(ebno_db, BITS, RATE, grid)
        beamformed.pilot_no = no
        h = hcb.channel_matrices(
            channel(batch_size)
        )  # between the ports: the analog stage is now fixed
        f_bb, w_bb = hcb.svd_weights(awgn(h[:, :1], no), STREAMS)  # from one noisy sounding

        bits = source([batch_size, 1, STREAMS, encoder.k])
        x = tf.transpose(to_grid(mapper(encoder(bits))), [0, 3, 4, 2, 1])
        y = tf.matmul(w_bb, awgn(h @ f_bb @ x, no), adjoint_a=True)
        y = tf.transpose(y, [0, 4, 3, 1, 2])
        return bits, decoder(demapper(*equalizer(y, *estimator(y, no), no)))

    ber, _ = phy.utils.sim_ber(link, list(ebno_db), batch_size, num_batches, graph_mode="graph")

    a, tau = cdl(4 * batch_size, 1, 1.0)
    frequencies = phy.channel.subcarrier_frequencies(grid.fft_size, grid.subcarrier_spacing)
    full = hcb.channel_matrices(
        phy.channel.cir_to_ofdm_channel(frequencies, a, tau, normalize=True)
    )
    rates = {"hybrid": [], "fully digital": []}
    for no in phy.utils.ebnodb2no(list(ebno_db), BITS, RATE, grid):
        ports = phy.channel.cir_to_ofdm_channel(frequencies, *beamformed.beamform(a, tau, no)[:2])
        for name, h in (("hybrid", hcb.channel_matrices(ports)), ("fully digital", full)):
            rates[name].append(np.mean(hcb.spectral_efficiency(h, no, STREAMS)))

    _, (left, right) = plt.subplots(1, 2, figsize=(9, 4), layout="constrained")
    left.semilogy(ebno_db, np.where(ber > 0, ber, np.nan), "o-")
    left.set(xlabel="Eb/N0 (dB)", ylabel="BER, 16-QAM at rate 1/2")
    for name, rate in rates.items():
        right.plot(ebno_db, rate, "o-", label=name)
    right.set(xlabel="Eb/N0 (dB)", ylabel="Spectral efficiency (bit/s/Hz)")
    right.legend()
    plt.savefig("ofdm_two_streams.png")
    return ber.numpy(), rates


if __name__ == "__main__":
    main()
