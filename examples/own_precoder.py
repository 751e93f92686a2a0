"""A precoder for a known channel: sparse precoding by orthogonal matching pursuit.

After El Ayach et al., arXiv:1305.2460. Each RF chain points along one of the true paths.
"""

import numpy as np

import sionna_hcb as hcb


def pursue(target, candidates, num_chains):
    """Return the columns of `candidates` that best span `target`, and their digital stage."""
    chosen, residual = [], target
    for _ in range(num_chains):
        chosen.append(np.linalg.norm(candidates.conj().T @ residual, axis=1).argmax())
        analog = candidates[:, chosen]
        digital = np.linalg.lstsq(analog, target, rcond=None)[0]
        residual = target - analog @ digital
    return analog, digital


@hcb.method
def matching_pursuit(trial):
    u, _, vh = np.linalg.svd(trial.h[0])
    f, w = vh[: trial.num_streams].conj().T, u[:, : trial.num_streams]
    tx_beams = trial.round(trial.paths.tx_response.conj().T)
    rx_beams = trial.round(trial.paths.rx_response.T)
    f_rf, f_bb = pursue(f, tx_beams, trial.tx.num_rf_chains)
    w_rf, w_bb = pursue(w, rx_beams, trial.rx.num_rf_chains)
    f_bb /= np.linalg.norm(f_rf @ f_bb)
    return {"f_rf": f_rf, "f_bb": f_bb, "w_rf": w_rf, "w_bb": w_bb}


def main(num_trials=300, snr_db=(-30, -25, -20, -15, -10)):
    study = hcb.Study(
        64,
        16,
        num_paths=8,
        num_rays=10,
        angular_spread=np.radians(7.5),
        num_streams=3,
        searches={"matching pursuit": matching_pursuit},
        known_channel=True,
        exhaustive=False,
        snr_db=snr_db,
        num_trials=num_trials,
    )
    results = hcb.run_study(study)
    curves = ["matching pursuit", "known channel", "fully digital", "capacity"]
    results.plot(measures="spectral_efficiency", curves=curves).savefig("own_precoder.png")
    return results


if __name__ == "__main__":
    main()
