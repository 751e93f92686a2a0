"""An LMMSE estimator from a sample covariance, beside OMP and our estimator, on the same pilots.

The paths lie within ±30° at both ends, which the covariance learns and the others are told.
"""

import numpy as np
from scipy.linalg import block_diag

import sionna_hcb as hcb

NUM_PILOTS = 16


def sound(trial):
    """Send the same random beams in every trial, and listen on every RF chain."""
    rng = np.random.default_rng(0)
    f = np.exp(2j * np.pi * rng.random((NUM_PILOTS, trial.tx.num_ant)))
    w = np.exp(2j * np.pi * rng.random((NUM_PILOTS, trial.rx.num_rf_chains, trial.rx.num_ant)))
    return trial.measure(f, w)


@hcb.method(batched=True)
def lmmse(trial, covariance):
    heard = sound(trial)
    # y = sensing·vec(H) + noise. The beams that hear one pilot share the antennas' noise.
    sensing = np.einsum("pbr,pt->pbrt", heard.w.conj(), heard.f).reshape(-1, len(covariance))
    noise = block_diag(*(heard.no * heard.w.conj() @ heard.w.swapaxes(1, 2)))
    cross = sensing @ covariance
    weights = np.linalg.solve(cross @ sensing.conj().T + noise, cross).conj()
    h = heard.y.reshape(trial.num_trials, -1) @ weights
    return {"h": h.reshape(-1, 1, trial.rx.num_ant, trial.tx.num_ant)}


@hcb.method(batched=True)
def sparse(trial, off_grid):
    return {"h": hcb.estimate_channel(sound(trial), trial.tx, trial.rx, off_grid=off_grid).h}


def main(num_trials=300, snr_db=(-10, 0, 10, 20, 30)):
    settings = {"num_paths": 3, "snr_db": snr_db, "num_trials": num_trials, "exhaustive": False}
    settings["azimuth"] = np.radians([-30, 30])
    samples = hcb.Study(16, 8, **settings).draw(20_000).h.reshape(-1, 16 * 8)
    searches = {
        "LMMSE": lmmse.options(covariance=samples.T @ samples.conj() / len(samples)),
        "OMP": sparse.options(off_grid=False),
        "OMP off the grid": sparse.options(off_grid=True),
    }
    results = hcb.run_study(hcb.Study(16, 8, searches=searches, **settings))
    results.plot(measures="nmse_db").savefig("own_estimator.png")
    return results


if __name__ == "__main__":
    main()
