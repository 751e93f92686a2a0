"""A small network that predicts the best of 32 narrow beams from the power of 8 wide ones.

It is trained in NumPy, so that it runs under either Sionna. Any framework's model can stand in.
"""

import numpy as np
from scipy.special import softmax

import sionna_hcb as hcb

WIDE_LEVEL, NUM_WIDE, NUM_HIDDEN = 2, 8, 128


def features(trial):
    """Sweep the wide beams, and return their amplitudes on a common scale, [trials, beams]."""
    heard = trial.measure_beams(np.arange(NUM_WIDE), np.zeros(NUM_WIDE, int), tx_level=WIDE_LEVEL)
    amplitudes = np.abs(heard.y[:, :, 0, 0])
    return 3 * amplitudes / amplitudes.max(axis=1, keepdims=True) - 1


def train(trial, num_steps):
    """Return the weights of two layers, after gradient descent on the cross-entropy."""
    gains = np.abs(trial.h[:, 0, 0] @ trial.tx.levels[-1].f.T)
    inputs, labels = features(trial), np.eye(gains.shape[1])[gains.argmax(axis=1)]
    first = trial.rng.normal(size=(NUM_WIDE, NUM_HIDDEN)) / np.sqrt(NUM_WIDE)
    second = np.zeros((NUM_HIDDEN, labels.shape[1]))
    for rate in np.linspace(0.5, 0, num_steps):
        batch = trial.rng.integers(len(inputs), size=256)
        hidden = np.maximum(inputs[batch] @ first, 0)
        error = (softmax(hidden @ second, axis=1) - labels[batch]) / len(batch)
        first -= rate * inputs[batch].T @ (error @ second.T * (hidden > 0))
        second -= rate * hidden.T @ error
    return first, second


@hcb.method(batched=True)
def network(trial, weights):
    scores = np.maximum(features(trial) @ weights[0], 0) @ weights[1]
    return {"tx_beam": scores.argmax(axis=1)}


def main(num_trials=2000, num_steps=10_000):
    # DEACT's wide beams slope, so their powers tell where in a beam the user is.
    settings = {"ideal": "deact", "snr_db": [0, 5, 10, 15, 20, 25, 30], "num_trials": num_trials}
    weights = train(hcb.Study(32, 1, **settings).draw(50_000), num_steps)
    searches = [network.options(weights=weights), "hierarchical"]
    results = hcb.run_study(hcb.Study(32, 1, searches=searches, **settings))
    results.plot(measures="success").savefig("own_network.png")
    return results


if __name__ == "__main__":
    main()
