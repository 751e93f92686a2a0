"""Beam training in a ray-traced street, and the radio map of the beam that one user finds."""

import matplotlib.pyplot as plt
import numpy as np

from sionna import phy, rt  # isort: skip  (first: it picks Mitsuba's variant)

import mitsuba as mi

import sionna_hcb as hcb

USERS = {"in the street": (-5, 5, 1.5), "round a corner": (22, -25, 1.5), "indoors": (0, 25, 1.5)}
NO = 1e-12  # -90 dBm of noise against 30 dBm sent


def main(num_samples=10**6):
    phy.config.seed = 1
    scene = rt.load_scene(rt.scene.simple_street_canyon)
    scene.frequency = 28e9
    scene.tx_array = rt.PlanarArray(num_rows=4, num_cols=16, pattern="tr38901", polarization="V")
    scene.rx_array = rt.PlanarArray(num_rows=1, num_cols=4, pattern="iso", polarization="V")
    scene.add(rt.Transmitter("bs", position=[-45, -3, 8]))
    for k, position in enumerate(USERS.values()):
        scene.add(rt.Receiver(f"user{k}", position=list(position)))
    paths = rt.PathSolver()(scene, max_depth=4, refraction=False, samples_per_src=num_samples)

    book = hcb.design_codebook(scene.tx_array, oversampling=4)
    search = hcb.HierarchicalSearch(
        book, hcb.design_codebook(scene.rx_array, oversampling=4), num_branches=2
    )
    beamformed = hcb.BeamformedChannel(paths, search, pilot_no=NO)
    a, _ = beamformed(batch_size=1)
    beams = beamformed.beams.tx_beam[0, :, 0, 0].numpy()
    snrs = np.sum(np.abs(a[0].numpy()) ** 2, axis=(1, 2, 3, 4, 5)) / NO
    for name, beam, snr in zip(USERS, beams, snrs, strict=True):
        azimuth = np.degrees(book.levels[-1].azimuth[beam])
        print(
            name, f"azimuth {azimuth:.0f}°, SNR {10 * np.log10(snr):.0f} dB" if snr else "no path"
        )

    weights = tuple(mi.Float(part) for part in book.precoding_vec(beams[0]))
    radio_map = rt.RadioMapSolver()(
        scene, precoding_vec=weights, cell_size=(1, 1), samples_per_tx=num_samples, refraction=False
    )
    x, y, _ = np.moveaxis(radio_map.cell_centers.numpy(), -1, 0)
    gain_db = 10 * np.log10(radio_map.path_gain.numpy()[0] + 1e-20)
    _, ax = plt.subplots(layout="constrained")
    plt.colorbar(ax.pcolormesh(x, y, gain_db, vmin=-130), label="Path gain (dB)")
    places = {name: (position[0], position[1]) for name, position in USERS.items()}
    for name, place in {"base station": (-45, -3), **places}.items():
        ax.plot(*place, "wo")
        ax.annotate(name, place, (4, 4), textcoords="offset points", color="w")
    ax.set(xlabel="x (m)", ylabel="y (m)", aspect=1, title="The beam of the user in the street")
    plt.savefig("ray_tracing.png")
    return np.degrees(book.levels[-1].azimuth[beams]), snrs


if __name__ == "__main__":
    main()
