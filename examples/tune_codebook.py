"""Tune a base station's wide beams to users between -10° and 35°, and test on fresh channels."""

import keras
import matplotlib.pyplot as plt
import numpy as np
import tensorflow as tf
from scipy.stats import binomtest
from sionna import phy

import sionna_hcb as hcb

SNR_DB = -2.5  # where the codebook that we start from succeeds about half the time


def main(num_steps=600, num_trials=20_000, snr_db=(-10, -7.5, -5, SNR_DB, 0, 5, 10, 20)):
    phy.config.seed = 1
    start = hcb.design_codebook(32)
    channel = hcb.SalehValenzuela(32, 32, tx_sector=hcb.degrees_to_omega([-10, 35]))

    trainable = hcb.TrainableCodebook(start)
    h = keras.Input((32, 32), dtype="complex64")
    model = keras.Model(h, hcb.SoftSearch(trainable, start)(h, 10 ** (-SNR_DB / 10)))
    model.compile(keras.optimizers.Adam(keras.optimizers.schedules.CosineDecay(0.05, num_steps)))
    fresh = tf.data.Dataset.range(num_steps).map(lambda _: channel.matrix(512))
    model.fit(fresh, shuffle=False, verbose=2)
    tuned = trainable.to_codebook()
    tuned.save("tuned.npz")

    paths = channel.paths(num_trials)
    best = hcb.ExhaustiveSearch(start, start)(paths, 0)
    _, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
    intervals = {}
    for name, book in {"start": start, "tuned": tuned}.items():
        search = hcb.HierarchicalSearch(book, start)
        rows = []
        for snr in snr_db:
            hits = np.equal(search(paths, 10 ** (-snr / 10)), best).all(axis=0).sum()
            rows.append((hits / num_trials, *binomtest(hits, num_trials).proportion_ci()))
        rate, low, high = np.transpose(rows)
        left.errorbar(snr_db, rate, (rate - low, high - rate), capsize=3, label=name)
        intervals[name] = rows[snr_db.index(SNR_DB)]
        print("{} at {} dB: {:.3f} (95%: {:.3f} to {:.3f})".format(name, SNR_DB, *intervals[name]))
        for k, v in enumerate(book.levels[0].vectors):
            hcb.plot_beam(v, right, color=f"C{len(intervals) - 1}", linestyle=["--", "-"][k])
    left.set(xlabel="SNR per antenna (dB)", ylabel="Success rate")
    left.legend()
    right.set_title("The two widest beams")
    plt.savefig("tune_codebook.png")
    return intervals


if __name__ == "__main__":
    main()
