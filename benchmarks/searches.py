"""The figure and tables of docs/choosing-a-search.md. It writes searches.png."""

import matplotlib.pyplot as plt
import numpy as np
from sizes import TINY

import sionna_hcb as hcb


def run(column, *arrays, **settings):
    """Print one column of a study, and return the results and the searches' names."""
    if TINY:
        arrays, searches = (2, 2), settings["searches"][: 3 if len(settings["snr_db"]) > 2 else 1]
        settings |= {"num_trials": 2, "mode": "graph", "searches": searches}
    results = hcb.run_study(hcb.Study(*arrays, **settings))
    print(f"\n{results.title}: {column} at {settings['snr_db']} dB")
    for curve in (curves := results.curves[:-2]):
        values = " | ".join(f"{value:.3f}" for value in results.column(curve, column))
        print(f"| {curve} | {results.column(curve, 'num_pilots')[0]:.0f} | {values} |", flush=True)
    return results, curves


def one_path():
    _, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained", sharey=True)
    searches, snrs = ["hierarchical", "hierarchical:2", "adaptive"], [-10, -5, 0, 5, 10, 20, np.inf]
    results, curves = run("success", searches=searches, snr_db=snrs, num_trials=4096)
    for curve, color in zip(curves, ("C0", "C3", "C1", "C2"), strict=True):
        label = f"{curve}, {results.column(curve, 'num_pilots')[0]:.0f} pilots"
        left.plot(snrs[:-1], results.column(curve, "success")[:-1], "o-", color=color, label=label)
    left.set(xlabel="SNR per antenna (dB)", ylabel="Success rate", ylim=(0, 1))

    searches = [
        *(f"hierarchical:{n}" for n in (1, 2, 3, 4)),
        *(f"adaptive:{n}" for n in (12, 20, 36, 68)),
    ]
    results, curves = run("success", searches=searches, snr_db=[0], num_trials=2048)
    for kind in ("hierarchical", "adaptive", "exhaustive"):
        rows = [row for row in results.rows if row.curve.startswith(kind)]
        right.semilogx([r.num_pilots for r in rows], [r.success for r in rows], "o-", label=kind)
    right.set(xlabel="Pilots, at 0 dB")
    for ax in (left, right):
        ax.legend(loc="lower right")
        ax.grid(alpha=0.3)
    plt.savefig("searches.png")


def multipath():
    searches = ["hierarchical", "adaptive:16", "hierarchical:2", "adaptive:28"]
    common = {"searches": searches, "exhaustive": False, "snr_db": [0, np.inf], "num_trials": 1024}
    for channel in ({"num_paths": 3}, {"channel": "cdl-c"}, {"channel": "umi"}):
        run("gain_loss_db", 32, 8, **common, **channel)


if __name__ == "__main__":
    one_path()
    multipath()
