"""A study of a user's method against a bare NumPy loop around it, with start-up taken out."""

import time

import numpy as np
from sizes import sized

import sionna_hcb as hcb

NUM_TX, NUM_RX, SECONDS = 32, 8, 2e-3
FEW, MANY = sized((1000, 4000), (2, 4))
RNG = np.random.default_rng(0)
F, W = np.exp(2j * np.pi * RNG.random((1, NUM_TX))), np.exp(2j * np.pi * RNG.random((1, 1, NUM_RX)))


def method(trial, num_calls):
    """Some calls of `measure`, and 2 ms of work."""
    for _ in range(num_calls):
        trial.measure(F, W)
    end = time.perf_counter() + SECONDS
    while time.perf_counter() < end:
        pass
    return {"tx_beam": 0, "rx_beam": 0}


class BareTrial:
    """What a user would write in place of a study: a channel, and pilots with no hardware."""

    def __init__(self):
        self.h = RNG.standard_normal((NUM_RX, NUM_TX, 2)) @ [1, 1j]

    def measure(self, f, w):
        y = np.einsum("pbr,rt,pt->pb", w.conj(), self.h, f)
        return y + RNG.standard_normal((*y.shape, 2)) @ [1, 1j]


def bare(num_trials, num_calls):
    for _ in range(num_trials):
        method(BareTrial(), num_calls)


def study(num_trials, num_calls):
    searches = [hcb.method(method).options(num_calls=num_calls)]
    settings = {"snr_db": 0, "exhaustive": False, "mode": "graph", "batch_size": FEW}
    hcb.run_study(hcb.Study(NUM_TX, NUM_RX, searches=searches, num_trials=num_trials, **settings))


def seconds_per_trial(run, num_calls):
    """Start-up is the same for few trials and for many."""
    seconds = []
    for num_trials in (FEW, MANY):
        start = time.perf_counter()
        run(num_trials, num_calls)
        seconds.append(time.perf_counter() - start)
    return (seconds[1] - seconds[0]) / (MANY - FEW)


if __name__ == "__main__":
    study(2, 0)  # loads the framework
    print("| Calls of measure | Bare loop (ms) | Study (ms) | Time ratio |")
    for num_calls in (0, 1, 20):
        loop, ours = (seconds_per_trial(run, num_calls) for run in (bare, study))
        print(
            f"| {num_calls} | {1e3 * loop:.2f} | {1e3 * ours:.2f} | {ours / loop:.2f} |", flush=True
        )
