"""Energy efficiency against RF chains at a station of 64 antennas, fully and sub-connected.

The parts' powers are those of Yu et al., arXiv:1601.07340. Put in those of your own hardware.
"""

import matplotlib.pyplot as plt
import numpy as np

import sionna_hcb as hcb

NUM_ANT, CHAINS = 64, [2, 4, 8, 16]
COMMON, CHAIN, AMPLIFIER, SHIFTER = 10.0, 0.1, 0.1, 0.01  # watts


def watts(num_chains, sub_connected):
    num_shifters = NUM_ANT if sub_connected else NUM_ANT * num_chains
    return COMMON + CHAIN * num_chains + AMPLIFIER * NUM_ANT + SHIFTER * num_shifters


def main(num_trials=200, chains=CHAINS):
    _, ax = plt.subplots(layout="constrained")
    efficiencies = {}
    for label, sub_connected in {"fully connected": False, "sub-connected": True}.items():
        study = hcb.Study(
            NUM_ANT,
            16,
            num_paths=5,
            num_rays=10,
            angular_spread=np.radians(10),
            num_streams=2,
            snr_db=0,
            num_trials=num_trials,
            known_channel=True,
            exhaustive=False,
            sub_connected=sub_connected,
            sweep={"num_rf_chains": chains},
        )
        rows = [row for row in hcb.run_study(study).rows if row.search == "known channel"]
        efficiencies[label] = [
            row.spectral_efficiency / watts(row.swept["num_rf_chains"], sub_connected)
            for row in rows
        ]
        ax.plot(chains, efficiencies[label], "o-", label=label)
    ax.set(xlabel="RF chains", ylabel="Energy efficiency (bit/Hz/J)", xticks=chains)
    ax.legend()
    plt.savefig("energy_efficiency.png")
    return efficiencies


if __name__ == "__main__":
    main()
