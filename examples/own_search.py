"""A bisection down the codebook's tree, which repeats its pilots for as long as it is in doubt."""

import numpy as np

import sionna_hcb as hcb


@hcb.method
def bisection(trial, margin=4.0, most_repeats=8):
    """The station has an array, and the user has one antenna."""
    beam = 0
    for level in range(len(trial.tx.levels)):
        halves = [2 * beam, 2 * beam + 1]
        power = np.zeros(2)
        for _ in range(most_repeats):
            heard = trial.measure_beams(halves, [0, 0], tx_level=level)
            power += np.abs(heard.y[:, 0, 0]) ** 2 / heard.no
            if abs(power[0] - power[1]) > margin * np.sqrt(power.sum()) / 2:
                break
        beam = halves[trial.feed_back(power.argmax(), 2)]
    return {"tx_beam": beam}


def main(num_trials=1000, snr_db=(-10, -5, 0, 5, 10, 15, 20)):
    study = hcb.Study(
        64,
        1,
        searches=[bisection, "hierarchical", "planned:48"],
        snr_db=snr_db,
        num_trials=num_trials,
        coherence=400,
    )
    results = hcb.run_study(study)
    print("Pilots on average:", results.column("bisection", "mean_pilots").round(1))
    results.plot(measures=["success", "net_rate"]).savefig("own_search.png")
    return results


if __name__ == "__main__":
    main()
