"""A row of 256 antennas: a user in its near field, and a band over which its beam squints."""

import matplotlib.pyplot as plt
import numpy as np
from sionna import phy

import sionna_hcb as hcb

USER = np.radians([45, 45])  # the range of azimuths in which the user stands


def near_field(ax, size):
    """Train on a user at 6 m, and map the beam found. Returns the dB lost by each codebook."""
    sector = np.radians([-60, 60])
    books = {
        "far field": hcb.design_codebook(size, azimuth=sector, oversampling=2),
        "focused": hcb.design_codebook(
            size, azimuth=sector, oversampling=2, distance=(3, 30), carrier_frequency=28e9
        ),
    }
    h = hcb.SalehValenzuela(books["focused"], 1, tx_azimuth=USER, distance=6).matrix(1).numpy()
    lost = {}
    for name, book in books.items():
        beam = int(hcb.HierarchicalSearch(book, hcb.design_codebook(1))(h, 0).tx_beam[0, 0])
        gain = np.abs(h[0, 0] @ book.levels[-1].vectors[beam].conj()) / np.linalg.norm(h)
        lost[name] = -20 * np.log10(gain)
    hcb.plot_gain_map(books["focused"], beam, ax=ax)
    ax.plot(6 * np.cos(np.pi / 4), 6 * np.sin(np.pi / 4), "r+")
    title = "{focused:.1f} dB lost, and {far field:.1f} with far-field beams".format(**lost)
    ax.set(xlim=(0, 10), ylim=(0, 10), title=title)
    return lost


def squint(ax, size):
    """The gain on each subcarrier. Returns the mean dB lost with each number of delays."""
    carrier = 140e9
    grid = phy.ofdm.ResourceGrid(1, 128, 10e9 / 128)
    model = hcb.SalehValenzuela(size, 1, tx_azimuth=USER, carrier_frequency=carrier, squint=True)
    h = phy.channel.GenerateOFDMChannel(model, grid, normalize_channel=True)(1)
    frequencies = phy.channel.subcarrier_frequencies(128, grid.subcarrier_spacing).numpy()
    lost = {}
    for count in (1, 8, 16):
        found = hcb.hybrid_weights(
            h, 1, 1, num_delays=count, frequencies=frequencies, carrier_frequency=carrier
        )
        gain = np.abs((hcb.channel_matrices(h) @ found.f).numpy()).ravel() ** 2 / size
        lost[count] = -10 * np.log10(gain.mean())
        name = f"{count} delays" if count > 1 else "phases alone"
        ax.plot(frequencies / 1e9, 10 * np.log10(gain), label=f"{name}: {lost[count]:.1f} dB lost")
    ax.set(xlabel="Offset from 140 GHz (GHz)", ylabel="Gain over the matched filter's (dB)")
    ax.set(ylim=(-30, 1), title="A path at 45°")
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.17))
    return lost


def main(size=256):
    phy.config.seed = 1
    _, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
    lost = near_field(left, size), squint(right, size)
    plt.savefig("large_arrays.png")
    return lost


if __name__ == "__main__":
    main()
