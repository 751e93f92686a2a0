"""Each method against each impairment, for docs/real-hardware.md. It writes impairments.png."""

import warnings

import matplotlib.pyplot as plt
import numpy as np
from sizes import sized

import sionna_hcb as hcb

SIZE = sized(32, 4)
VALUES = {
    "phase_noise": [0, np.radians(20), np.radians(60)],
    "frequency_offset": [0, np.radians(10), np.radians(180)],
    "chain_noise": [0, 0.5, 1],
    "feedback_error": [0, 0.01, 0.05],
}
REALISTIC = {
    "phase_noise": 0.3,
    "frequency_offset": 0.5,
    "chain_noise": 0.5,
    "feedback_error": 0.01,
}
RX = hcb.design_codebook(SIZE, practical="pattern-fit", chains_per_beam=1)


def ports(tx, rx, **options):
    return hcb.HierarchicalSearch(tx, RX, num_pilots=20, parallel=True, num_ports=4, **options)


SEARCHES = {
    "paper's tree": "hierarchical",
    "planned tree": "parallel-planned",
    "with four ports": ports,
    "noncoherent": "parallel-noncoherent",
    "adaptive": "parallel-adaptive",
    "estimate": "parallel-compressive",
}


def run(exhaustive=False, **settings):
    settings |= {"searches": sized(SEARCHES, ["hierarchical"]), "exhaustive": exhaustive}
    size = {"snr_db": 0, "num_trials": sized(2000, 2), "mode": sized("xla", "graph")}
    return hcb.run_study(hcb.Study(SIZE, SIZE, **settings, **size))


def main():
    warnings.filterwarnings("ignore", ".*needs phase-coherent pilots")  # as this is to show
    figure, axes = plt.subplots(2, 2, figsize=(10, 7), layout="constrained", sharey=True)
    for ax, (name, values) in zip(axes.flat, VALUES.items(), strict=True):
        results = run(sweep={name: sized(values, values[:2])})
        searches = list(dict.fromkeys(row.search for row in results.rows if row.num_pilots))
        results.plot([ax], "spectral_efficiency", curves=[*searches, "fully digital"])
        ax.set_title("")
        ax.get_legend().remove()  # all panels share one
        print(f"\n| {name} | {np.round(values, 2)} |")
        for search in searches:
            rates = [row.spectral_efficiency for row in results.rows if row.search == search]
            print(f"| {search} | {np.round(rates, 2)} |", flush=True)
    handles, labels = axes[0, 0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=3, handlelength=3)
    plt.savefig("impairments.png")
    print("\n| All at once | Rounds | bit/s/Hz | Success |")
    for row in run(exhaustive=True, **REALISTIC).rows:
        rate = f"{row.spectral_efficiency:.2f}"
        print(f"| {row.curve} | {row.num_feedback_rounds} | {rate} | {row.success} |")


if __name__ == "__main__":
    main()
