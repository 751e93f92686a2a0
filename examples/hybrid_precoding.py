"""Hybrid precoding for a known channel against fully digital, in the setting of Yu et al. (2016).

12×12 to 6×6 antennas, five clusters of ten rays, three streams.
"""

import matplotlib.pyplot as plt
import numpy as np
from sionna import phy

import sionna_hcb as hcb

STREAMS = 3


def main(num_channels=200, tx=(12, 12), rx=(6, 6), bits=(1, 2, 3, 4, 6)):
    phy.config.seed = 1
    model = hcb.SalehValenzuela(
        tx, rx, num_paths=5, num_rays=10, angular_spread=np.radians(10), uniform_in="angle"
    )
    paths = model.paths(num_channels)
    h = paths.matrix()
    rays = paths.tx_response.numpy().conj().swapaxes(1, 2), paths.rx_response.numpy().swapaxes(1, 2)

    def rate(weights, snr_db=0):
        f, w = weights
        return hcb.achievable_rate(h, f, w, 10 ** (-snr_db / 10)).numpy().mean()

    def hybrid(num_rf_chains, num_bits, **options):
        found = hcb.hybrid_weights(h, STREAMS, num_rf_chains, num_bits, **options)
        return found.f, found.w

    designs = {
        "fully digital": hcb.svd_weights(h, STREAMS),
        "column updates": hybrid(3, None),
        "PE-AltMin": hybrid(3, None, method="pe-altmin"),
        "OMP over the true rays": hybrid(3, None, method="omp", dictionary=rays),
        "sub-connected": hybrid(3, None, sub_connected=True, method="max-rate", no=1),
    }
    _, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
    snrs = np.arange(-35, 6, 5)
    rates = {}
    for (name, weights), style in zip(
        designs.items(), ["k:", "o-", "x--", "s-", "^-"], strict=True
    ):
        rates[name] = rate(weights)
        left.plot(snrs, [rate(weights, snr) for snr in snrs], style, label=name)
    left.set(xlabel="SNR per antenna (dB)", title="3 RF chains, continuous phases")

    for chains, color in ((3, "C0"), (6, "C4")):
        for method, style in (("column-updates", "o-"), ("rounded", "o--")):
            name = f"{method}, {chains} chains"
            rates[name] = [rate(hybrid(chains, b, method=method)) for b in bits]
            right.plot(bits, rates[name], style, color=color, label=name)
    right.axhline(rates["fully digital"], color="k", linestyle=":", label="fully digital")
    right.set(xlabel="Bits of the phase shifters", title="0 dB")
    for ax in (left, right):
        ax.set(ylabel="Spectral efficiency (bit/s/Hz)")
        ax.grid(alpha=0.3)
        ax.legend()
    plt.savefig("hybrid_precoding.png")
    for name, value in rates.items():
        print(name, np.round(value, 2))
    return rates


if __name__ == "__main__":
    main()
