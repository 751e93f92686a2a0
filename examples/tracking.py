"""A user walks down a ray-traced street and round a corner: hold the beams, track, or retrain."""

import matplotlib.pyplot as plt
import numpy as np
from sionna import phy, rt

import sionna_hcb as hcb

NO, SPEED = 1e-11, 1.5  # -80 dBm of noise against 30 dBm sent; m/s
ROUTE = np.array([(-25, 4), (22, 4), (22, -22)])


def trace(num_steps, num_samples):
    """Times, and frequency responses in Sionna's layout with a step on each batch entry."""
    scene = rt.load_scene(rt.scene.simple_street_canyon)
    scene.frequency = 28e9
    scene.tx_array = rt.PlanarArray(num_rows=4, num_cols=16, pattern="tr38901", polarization="V")
    scene.rx_array = rt.PlanarArray(num_rows=1, num_cols=4, pattern="iso", polarization="V")
    scene.add(rt.Transmitter("station", position=[-45, -3, 8]))
    corners = np.cumsum([0, *np.linalg.norm(np.diff(ROUTE, axis=0), axis=1)])
    walked = np.linspace(0, corners[-1], num_steps)
    for k, metres in enumerate(walked):
        x, y = (float(np.interp(metres, corners, axis)) for axis in ROUTE.T)
        scene.add(rt.Receiver(f"step{k}", position=[x, y, 1.5]))
    options = {"max_depth": 4, "refraction": False, "diffraction": True}
    paths = rt.PathSolver()(scene, samples_per_src=num_samples, **options)
    h = paths.cfr(np.linspace(-50e6, 50e6, 8), out_type="numpy")
    return walked / SPEED, h[:, None], (scene.tx_array, scene.rx_array)


def main(num_steps=150, num_samples=10**5):
    phy.config.seed = 1
    times, h, arrays = trace(num_steps, num_samples)
    books = [hcb.design_codebook(array, oversampling=2, chains_per_beam=1) for array in arrays]
    search = hcb.HierarchicalSearch(*books, num_pilots=40, parallel=True)
    tracker = hcb.BeamTracker(*books, search=search, parallel=True)

    first = search(h[:1], NO)
    tracked = [tracker(h[1:2], NO, first)]
    for step in h[2:]:
        tracked.append(tracker(step[None], NO, tracked[-1]))
    start = [search.num_pilots]
    policies: dict[str, tuple[list, list[int]]] = {
        "hold": ([first] * num_steps, start + [0] * (num_steps - 1)),
        "retrain": ([search(step[None], NO) for step in h], start * num_steps),
        "track": ([first, *tracked], start + [each.num_pilots.numpy().item() for each in tracked]),
    }

    gains = 10 * np.log10(hcb.BeamSweep(*books)(h, 0).numpy()[:, 0, 0] + 1e-20)
    _, (top, bottom) = plt.subplots(2, 1, sharex=True, figsize=(8, 6), layout="constrained")
    best, results = gains.max(axis=(1, 2)), {}
    for name, (beams, pilots) in policies.items():
        tx, rx = (np.ravel([each[end].numpy() for each in beams]) for end in (0, 1))
        gain = gains[np.arange(num_steps), rx, tx]
        results[name] = lost, sent = np.mean(best - gain), np.mean(pilots)
        top.plot(times, gain, label=f"{name}: {lost:.1f} dB lost with {sent:.1f} pilots a step")
        bottom.plot(times, pilots, drawstyle="steps-mid")
    top.plot(times, best, "k:", label="best pair")
    top.set(ylabel="Gain, with path loss (dB)", ylim=(best.max() - 70, best.max() + 5))
    top.legend(loc="lower left")
    bottom.set(xlabel="Time (s)", ylabel="Pilots")
    plt.savefig("tracking.png")
    return results


if __name__ == "__main__":
    main()
