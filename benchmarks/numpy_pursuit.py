"""The baseline of `SparseEstimator`'s speed: a plain NumPy loop for one link between rows.

It fits and refines as the estimator does, but takes one path from each search of the grid.
"""

import numpy as np

from sionna_hcb.estimation import detection, fit, pursuit, sensing
from sionna_hcb.pilots.pilots import noise_ceiling


class NumpyPursuit:
    """For unit weights `sent` [pilots, tx] and `heard_on` [pilots, beams, rx]."""

    def __init__(self, sent, heard_on, max_paths=24):
        self.sent = sent
        self.heard_on = np.linalg.qr(heard_on.swapaxes(1, 2))[0].swapaxes(1, 2)
        self.sizes = np.array([sent.shape[-1], heard_on.shape[-1]])
        self.grids = [np.arange(2 * size) / size - 1 for size in self.sizes]
        tx, rx = self.responses(*self.grids)
        self.tx_grid, self.rx_grid = (sent @ tx.T).conj(), (self.heard_on @ rx.T).conj()
        energy = (np.abs(self.rx_grid) ** 2).sum(1).T @ np.abs(self.tx_grid) ** 2
        self.energy = energy + sensing.UNLIT * energy.mean()
        self.rules = detection.Rules(max_paths, True, energy.size)

    def responses(self, *omega):
        ends = zip(omega, self.sizes, strict=True)
        return [np.exp(1j * np.pi * np.outer(each, np.arange(size))) for each, size in ends]

    def __call__(self, h, no, rng):
        """The estimate of h, [subcarriers, rx, tx]."""
        y = np.einsum("pkm,smp->spk", self.heard_on, h @ self.sent.T).reshape(len(h), -1)
        y = y + np.sqrt(no / 2) * rng.standard_normal((len(y), 2 * y.shape[1])).view(complex)
        omega, power = np.zeros((0, 2)), np.zeros(0)
        for _ in range(2 * self.rules.max_paths + 4):
            _, residual, power, omega, promised = self.fit_and_step(y, no, omega, power)
            pair, score, energy = self.best_pair(residual)
            alarm = self.rules.further if len(power) else self.rules.first
            left = len(y) * max(y.shape[1] - len(power), 1)
            is_strong = score > no * noise_ceiling(len(y), alarm.anywhere)
            is_loud = np.sum(np.abs(residual) ** 2) > left * no * noise_ceiling(left, alarm.overall)
            stands_out = (is_strong or is_loud) and len(power) < self.rules.max_paths
            if stands_out and score > promised:
                omega, power = np.vstack([omega, pair]), np.append(power, score / energy)
            if not stands_out and promised <= pursuit.SETTLED * no:
                break
        gain, (tx, rx) = self.fit_and_step(y, no, omega, power)[0], self.responses(*omega.T)
        return (gain.T[:, None] * rx.T) @ tx

    def best_pair(self, residual):
        at_rx = residual.reshape(len(residual), len(self.sent), -1).swapaxes(0, 1) @ self.rx_grid
        scores = np.mean(np.abs(at_rx.transpose(1, 2, 0) @ self.tx_grid) ** 2, 0) / self.energy
        rx, tx = np.unravel_index(scores.argmax(), scores.shape)
        return (self.grids[0][tx], self.grids[1][rx]), scores[rx, tx], self.energy[rx, tx]

    def signatures(self, omega):
        """[paths, 3, measurements]: each path's, and its slopes for a beamwidth at each end."""
        tx, rx = self.responses(*omega.T)
        tx_slope, rx_slope = (2j * np.pi * np.arange(size) / size for size in self.sizes)
        sent = np.stack([tx, tx * tx_slope, tx], 1) @ self.sent.T
        heard = np.stack([rx, rx, rx * rx_slope], 1) @ self.heard_on.reshape(-1, self.sizes[1]).T
        return np.repeat(sent, self.heard_on.shape[1], -1) * heard

    def fit_and_step(self, y, no, omega, power):
        both = self.signatures(omega)
        s, slopes = both[:, 0], both[:, 1:].reshape(-1, y.shape[1])
        covariance = np.linalg.inv(s.conj() @ s.T + np.diag(no / power))
        gain = covariance @ (s.conj() @ y.T)
        residual = y - gain.T @ s
        power = np.mean(np.abs(gain) ** 2, 1) + no * covariance.diagonal().real

        overlap, explained, each = slopes.conj() @ slopes.T, slopes.conj() @ s.T, gain.repeat(2, 0)
        weights = each.conj() @ each.T
        curvature = ((overlap - explained @ covariance @ explained.conj().T) * weights).real
        damping = fit.DAMPING * (overlap * weights).diagonal().real
        curvature += np.diag(damping + no / (2 * fit.MAX_STEP**2))
        descent = (each.conj() * (slopes.conj() @ residual.T)).real.sum(1)
        step = np.linalg.solve(curvature, descent).clip(-fit.MAX_STEP, fit.MAX_STEP)
        moved = omega + step.reshape(-1, 2) * 2 / self.sizes
        return gain, residual, power, moved, step @ descent / len(y)
