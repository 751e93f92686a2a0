"""Sionna 2 on PyTorch: the layers in a block of your own, and a codebook tuned with Adam."""

import matplotlib.pyplot as plt
import numpy as np
import torch
from sionna import phy

import sionna_hcb as hcb


class Link(phy.Block):
    """Uncoded QPSK over trained beams, with the search's pilots at the data's SNR."""

    def __init__(self, channel, tx, rx):
        super().__init__()
        self.channel, self.search = channel, hcb.HierarchicalSearch(tx, rx)
        self.precoder, self.combiner = hcb.HybridPrecoder(tx), hcb.HybridCombiner(rx)
        self.source, self.awgn = phy.mapping.BinarySource(), phy.channel.AWGN()
        self.mapper = phy.mapping.Mapper("qam", 2)
        self.demapper = phy.mapping.Demapper("app", "qam", 2, hard_out=True)

    def call(self, batch_size, ebno_db):
        no = phy.utils.ebnodb2no(ebno_db, num_bits_per_symbol=2, coderate=1)
        h = self.channel.matrix(batch_size)
        found = self.search(h, no)

        bits = self.source([batch_size, 128])
        x = torch.nn.functional.pad(self.mapper(bits), (1, 0), value=1)  # one pilot first
        y = self.precoder(x[..., None], found) @ h.mT  # [batch, symbols, antennas]
        y = self.combiner(self.awgn(y, no), found)[..., 0]

        h_hat = y[:, :1]  # the equivalent channel
        return bits, self.demapper(y[:, 1:] / h_hat, 2 * no / h_hat.abs() ** 2)


def main(num_steps=300, num_batches=5):
    phy.config.seed = 1
    start, rx = hcb.design_codebook(32), hcb.design_codebook(8)
    channel = hcb.SalehValenzuela(32, 8, tx_sector=hcb.degrees_to_omega([-10, 35]))

    trainable = hcb.TrainableCodebook(start)
    chance = hcb.SoftSearch(trainable, rx)
    optimizer = torch.optim.Adam(chance.parameters(), 0.05)
    for _ in range(num_steps):
        optimizer.zero_grad()
        (1 - chance(channel.paths(512), 1.0).mean()).backward()
        optimizer.step()

    ebno_db, curves = np.arange(-10.0, 16, 5), {}
    for name, tx in {"designed": start, "tuned": trainable.to_codebook()}.items():
        ber, _ = phy.utils.sim_ber(Link(channel, tx, rx), ebno_db, 2000, num_batches)
        curves[name] = ber.numpy()

    _, ax = plt.subplots()
    for name, ber in curves.items():
        ax.semilogy(ebno_db, np.where(ber > 0, ber, np.nan), "o-", label=name)
    ax.set(xlabel="Eb/N0 (dB)", ylabel="BER")
    ax.legend()
    plt.savefig("sionna2_pipeline.png")
    return curves


if __name__ == "__main__":
    main()
