"""Methods as a user would write them, which several test files need."""

import numpy as np

import sionna_hcb as hcb


@hcb.method(batched=True)
def tree(trial):
    """The paper's search, for binary trees: try the children of both ends' best beams."""
    tx = rx = np.zeros(trial.num_trials, int)
    depths = len(trial.tx.levels), len(trial.rx.levels)
    for level in range(max(depths)):
        tx_steps, rx_steps = ([0, 1] if level < depth else [0] for depth in depths)
        tx_tried = len(tx_steps) * tx[:, None] + np.repeat(tx_steps, len(rx_steps))
        rx_tried = len(rx_steps) * rx[:, None] + np.tile(rx_steps, len(tx_steps))
        levels = [min(level, depth - 1) for depth in depths]
        y = trial.measure_beams(tx_tried, rx_tried[..., None], *levels).y
        best = np.sum(np.abs(y.reshape(*tx_tried.shape, -1)) ** 2, axis=-1).argmax(axis=-1)
        tx_step, rx_step = np.divmod(best, len(rx_steps))
        tx = len(tx_steps) * tx + trial.feed_back(tx_step, len(tx_steps))
        rx = len(rx_steps) * rx + rx_step
    return {"tx_beam": tx, "rx_beam": rx}


def random_pilots(trial, count, seed=0):
    rng = np.random.default_rng(seed)
    f = np.exp(2j * np.pi * rng.random((count, trial.tx.geometry.num_elements)))
    w = np.exp(2j * np.pi * rng.random((count, 1, trial.rx.geometry.num_elements)))
    return trial.measure(f, w)


@hcb.method(batched=True)
def estimator(trial, count=20):
    heard = random_pilots(trial, count)
    estimate = hcb.estimate_channel(heard, trial.tx, trial.rx, impairments=trial.impairments)
    return {"h": estimate.h}


def singular_vectors(trial):
    """[tx, streams] and [rx, streams], of the middle subcarrier."""
    u, _, vh = np.linalg.svd(trial.h[len(trial.h) // 2])
    return vh[: trial.num_streams].conj().T, u[:, : trial.num_streams]


@hcb.method
def analog(trial):
    f, w = singular_vectors(trial)
    return {"f_rf": trial.round(f, end="tx"), "w_rf": trial.round(w, end="rx")}


@hcb.method
def hybrid(trial):
    """Those analog stages, and the singular vectors of the channel behind them."""
    stages = analog.function(trial)
    f_basis, f_factor = np.linalg.qr(stages["f_rf"])
    w_basis, w_factor = np.linalg.qr(stages["w_rf"])
    u, _, vh = np.linalg.svd(w_basis.conj().T @ trial.h @ f_basis)
    f_bb = np.linalg.solve(f_factor, vh.conj().swapaxes(1, 2)) / np.sqrt(trial.num_streams)
    return stages | {"f_bb": f_bb, "w_bb": np.linalg.solve(w_factor, u)}


@hcb.method
def digital(trial):
    f, w = singular_vectors(trial)
    return {"f": f / np.sqrt(trial.num_streams), "w": w}


@hcb.method(version="1")
def guess(trial, offset=0):
    """It sends one pilot, and draws its beams."""
    y = trial.measure_beams([0], [0]).y
    tx_beam = (trial.rng.integers(4) + offset) % 4
    return {"tx_beam": tx_beam, "rx_beam": 0, "measures": {"heard": np.abs(y).sum()}}
