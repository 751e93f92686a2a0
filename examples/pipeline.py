"""Beam training, a hybrid precoder and a hybrid combiner in a flat-fading Sionna link."""

import matplotlib.pyplot as plt
import numpy as np
import tensorflow as tf
from sionna import phy

import sionna_hcb as hcb


class Link(phy.Block):
    """Uncoded QPSK from 32 antennas to 8, with the search's pilots at the data's SNR."""

    def __init__(self, search):
        super().__init__()
        self.search = search
        self.channel = hcb.SalehValenzuela(search.tx_codebook, search.rx_codebook)
        self.precoder = hcb.HybridPrecoder(search.tx_codebook)
        self.combiner = hcb.HybridCombiner(search.rx_codebook)
        self.source = phy.mapping.BinarySource()
        self.mapper = phy.mapping.Mapper("qam", 2)
        self.demapper = phy.mapping.Demapper("app", "qam", 2, hard_out=True)
        self.awgn = phy.channel.AWGN()

    def call(self, batch_size, ebno_db):
        no = phy.utils.ebnodb2no(ebno_db, num_bits_per_symbol=2, coderate=1)
        h = self.channel.matrix(batch_size)
        found = self.search(h, no)

        bits = self.source([batch_size, 128])
        pilot = tf.ones([batch_size, 1], tf.complex64)
        x = tf.concat([pilot, self.mapper(bits)], axis=1)[..., None]  # [batch, symbols, streams]
        y = tf.matmul(self.precoder(x, found), h, transpose_b=True)  # [batch, symbols, antennas]
        y = self.combiner(self.awgn(y, no), found)[..., 0]

        h_hat = y[:, :1]  # the equivalent channel, from the one pilot
        return bits, self.demapper(y[:, 1:] / h_hat, 2 * no / tf.abs(h_hat) ** 2)


def main(batch_size=2000, num_batches=5):
    phy.config.seed = 1
    tx, rx = hcb.design_codebook(32, oversampling=2), hcb.design_codebook(8, oversampling=2)
    ebno_db, curves = np.arange(-15.0, 16, 5), {}
    for search in (hcb.HierarchicalSearch(tx, rx), hcb.ExhaustiveSearch(tx, rx)):
        ber, _ = phy.utils.sim_ber(
            Link(search), ebno_db, batch_size, num_batches, graph_mode="graph"
        )
        curves[f"{type(search).__name__}, {search.num_pilots} pilots"] = ber.numpy()

    _, ax = plt.subplots()
    for label, ber in curves.items():
        ax.semilogy(ebno_db, np.where(ber > 0, ber, np.nan), "o-", label=label)
    ax.set(xlabel="Eb/N0 (dB)", ylabel="BER")
    ax.legend()
    plt.savefig("pipeline.png")
    return curves


if __name__ == "__main__":
    main()
