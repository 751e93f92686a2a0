"""Predict the best narrow beam (Set A) from the RSRP of a few beams (Set B), in Munich.

The scene is traced once. A small network learns on some city blocks, with fixed beams in Set B and
with beams that learn along with it (Heng, Mo and Andrews, arXiv:2107.13121). Both meet our
searches, at equal pilots, on blocks that they have not seen.
"""

import matplotlib.pyplot as plt
import numpy as np

from sionna import phy, rt  # isort: skip  (first: it picks Mitsuba's variant)

import keras

import sionna_hcb as hcb

STATION, PILOTS, BLOCK = (8.5, 21, 27), 16, 40  # a block's side is in metres
BATCH = 256
NO = 1e-12  # -90 dBm of noise against 30 dBm sent


def trace(num_users, num_samples):
    """Flat channels [users, 1, 64] and positions of the users, in front, who have a path."""
    scene = rt.load_scene(rt.scene.munich)
    scene.frequency = 28e9
    scene.tx_array = rt.PlanarArray(num_rows=4, num_cols=16, pattern="tr38901", polarization="V")
    scene.rx_array = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
    scene.add(rt.Transmitter("station", position=STATION, orientation=(np.pi / 4, 0, 0)))
    rng = np.random.default_rng(0)
    places = rng.uniform(20, 200, num_users) * np.exp(
        1j * np.radians(rng.uniform(-15, 105, num_users))
    )
    places = np.stack(
        [places.real + STATION[0], places.imag + STATION[1], 0 * places.real + 1.5], 1
    )
    for k, place in enumerate(places.tolist()):
        scene.add(rt.Receiver(f"user{k}", position=place))
    paths = rt.PathSolver()(scene, max_depth=3, refraction=False, samples_per_src=num_samples)
    h = paths.cir(out_type="numpy")[0].sum(axis=(4, 5))[:, :, 0]
    served = np.mean(np.abs(h) ** 2, axis=(1, 2)) > NO / 10
    print(f"{served.sum()} users are served; {(~served).sum()} are indoors, blocked or too weak")
    return h[served], places[served]


def turned(h):
    """Each channel moved a little in Ω, so that every beam is some user's best."""
    col, row = np.divmod(np.arange(64), 4)
    across, down = np.random.default_rng(0).uniform(-0.15, 0.15, (2, len(h), 1, 1))
    return (h * np.exp(1j * np.pi * (across * col + down * row))).astype(np.complex64)


class Predictor(keras.Model):
    """From a channel, through the noisy RSRP of Set B, to a score for each beam of Set A."""

    def __init__(self, set_b, num_beams):
        super().__init__()
        hidden = [keras.layers.Dense(256, "gelu") for _ in range(3)]
        self.set_b, self.network = set_b, keras.Sequential([*hidden, keras.layers.Dense(num_beams)])

    def call(self, h):
        power = self.set_b(h, NO)[:, 0] / NO
        shares = power / keras.ops.mean(power, axis=1, keepdims=True)
        return self.network(keras.ops.sqrt(shares + 1e-6) - 1)

    def learn(self, h, labels, epochs):
        rate = keras.optimizers.schedules.CosineDecay(1e-2, epochs * len(h) // BATCH + 1)
        loss = keras.losses.SparseCategoricalCrossentropy(from_logits=True)
        self.compile(keras.optimizers.Adam(rate), loss, jit_compile=True)
        self.fit(h, labels, batch_size=BATCH, epochs=epochs, verbose=0)
        return self


def main(num_users=3000, num_samples=20_000, epochs=30):
    phy.config.seed = 1
    keras.utils.set_random_seed(1)
    h, places = trace(num_users, num_samples)
    unseen = (places[:, :2] // BLOCK).sum(axis=1) % 3 == 0
    azimuth, zenith = np.radians([-60, 60]), np.radians([90, 135])
    tx = hcb.design_codebook((4, 16), azimuth=azimuth, zenith=zenith, oversampling=2)
    rx = hcb.design_codebook(1)
    set_a = hcb.BeamSweep(tx, rx)
    level = max(k for k, each in enumerate(tx.levels) if each.num_beams <= PILOTS)
    known = turned(np.tile(h[~unseen], (32, 1, 1)))
    labels = hcb.strongest_beams(set_a(known, 0)).tx_beam.numpy()

    h = h[unseen]
    predictions = {}
    sweeps = {
        "fixed beams": hcb.BeamSweep(tx, rx, tx_level=level),
        "learned beams": hcb.BeamSweep(hcb.TrainableCodebook(tx), rx, tx_level=level),
    }
    for name, set_b in sweeps.items():
        predictor = Predictor(set_b, set_a.num_pilots).learn(known, labels, epochs)
        predictions[f"network, {name}"] = predictor(h)[:, None]
    tree = hcb.HierarchicalSearch(tx, rx, num_pilots=set_b.num_pilots)
    adaptive = hcb.AdaptiveSearch(tx, rx, num_pilots=set_b.num_pilots)
    predictions["planned tree"] = tree(h, NO)
    predictions["adaptive search (coherent pilots)"] = adaptive(h, NO)
    _, ax = plt.subplots(layout="constrained")
    results = {}
    for name, predicted in predictions.items():
        scores = hcb.beam_scores(predicted, set_a(h, 0))
        results[name] = top_1, _, near, gap = np.mean(scores, axis=1)
        print(f"{name}: Top-1 {top_1:.2f}, within 1 dB {near:.2f}, RSRP difference {gap:.1f} dB")
        ax.ecdf(scores.rsrp_difference_db.numpy(), label=name)
    title = (
        f"{len(h)} users on unseen blocks; {set_b.num_pilots} pilots for {set_a.num_pilots} beams"
    )
    ax.set(xlabel="RSRP difference (dB)", ylabel="Share of users", xlim=(0, 15), title=title)
    ax.legend(loc="lower right")
    plt.savefig("beam_prediction.png")
    return results


if __name__ == "__main__":
    main()
