"""A hardware step that fits the magnitude pattern of a codeword instead of its weights."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft
from scipy.optimize import minimize

from sionna_hcb import _checks
from sionna_hcb.design import altmin
from sionna_hcb.design.codeword import Codeword, nearest_index, phasors
from sionna_hcb.design.fs_altmin import fs_altmin

OVERSAMPLING = 4
MAX_SWEEPS = 30


def pattern_fit(
    v: ArrayLike,
    num_rf_chains: int = 4,
    num_bits: int = 6,
    *,
    seed: int = 0,
    num_starts: int = 16,
    shape: tuple[int, int] | None = None,
) -> Codeword:
    """The realisable codeword whose |G| is nearest to that of `v`; the phase of G is free.

    It minimises Σ (|G(F_RF·f_BB, Ω)| - |G(v, Ω)|)² over a grid of Ω. The method is this
    package's own.

    A search sees only |G|, and few chains or bits can match that far better than they can match
    `v`. Each start is fitted with continuous phases, rounded, and then improved one phase
    shifter at a time on the lattice. FS-AltMin's result is one of the starts, so the pattern is
    never worse than its pattern.

    Args:
        v: the ideal codeword, complex [num_ant].
        num_rf_chains: the columns of F_RF, 4 by default.
        num_bits: the resolution of each phase shifter, 6 by default.
        seed: fixes the random starts.
        num_starts: how many starts are tried, 16 by default.
        shape: the (rows, cols) of a planar array, or None for a row.

    Returns:
        A `Codeword`, with `f_rf` [num_ant, chains], `f_bb` [chains] and their product `vector`.

    >>> import sionna_hcb as hcb
    >>> one_chain = hcb.pattern_fit(hcb.ps_icd(16, (0, 0.5)), num_rf_chains=1)
    >>> hcb.main_lobe_mse(one_chain, (0, 0.5), inner=True) < 0.1
    True
    """
    v, chains, num_bits, rng = altmin.checked(v, num_rf_chains, num_bits, seed)
    num_starts = _checks.integer("num_starts", num_starts, 1, 256)
    target = _Target(v, *altmin.checked_shape(shape, v.size))
    starts = [fs_altmin(v, chains, num_bits, seed=seed)]
    for spread in np.linspace(0.3, np.pi, num_starts - 1):
        phase = np.angle(v)[:, None] + rng.uniform(-spread, spread, (v.size, chains))
        indices = nearest_index(_relax(target, phase), num_bits)
        starts.append(Codeword(indices, np.ones(chains), num_bits))
    results = _descend(target, starts)
    return max(results, key=lambda codeword: float(target.match(target.gains(codeword.vector))))


class _Target:
    """The magnitude pattern of a vector on a grid over both axes of its array."""

    def __init__(self, v: np.ndarray, rows: int, cols: int) -> None:
        self.shape = cols, rows
        self.grid = [OVERSAMPLING * n if n > 1 else 1 for n in self.shape]
        self.magnitude = np.abs(self.gains(v))

    def gains(self, vectors: np.ndarray) -> np.ndarray:
        lead = vectors.shape[:-1]
        gains = fft.fft2(vectors.reshape(*lead, *self.shape), self.grid, norm="ortho")
        return gains.reshape(*lead, -1)

    def match(self, gains: np.ndarray) -> np.ndarray:
        """1 - ‖|G| - target‖²/2, with G scaled to unit norm."""
        magnitude = np.abs(gains)
        power = np.einsum("...k,...k", magnitude, magnitude)
        return magnitude @ self.magnitude / np.sqrt(power + 1e-30)

    def nearest(self, vector: np.ndarray) -> np.ndarray:
        """The weights nearest to the target magnitude under the phase of this vector's gain."""
        wanted = self.magnitude * np.exp(1j * np.angle(self.gains(vector)))
        weights = fft.ifft2(wanted.reshape(self.grid), norm="ortho")
        return weights[: self.shape[0], : self.shape[1]].ravel()


def _relax(target: _Target, phase: np.ndarray) -> np.ndarray:
    """Fit continuous phases, with equal digital weights."""

    def cost(x: np.ndarray) -> tuple[float, np.ndarray]:
        f_rf = np.exp(1j * x.reshape(phase.shape))
        norm = np.linalg.norm(f_rf.sum(axis=1))
        vector = f_rf.sum(axis=1) / norm
        nearest = target.nearest(vector)
        match = np.vdot(vector, nearest).real
        slope = (f_rf * np.conj(nearest - match * vector)[:, None]).imag / norm
        return -match, slope.ravel()

    result = minimize(cost, phase.ravel(), jac=True, method="L-BFGS-B", options={"maxiter": 100})
    return result.x.reshape(phase.shape)


def _descend(target: _Target, starts: list[Codeword]) -> list[Codeword]:
    """Move one phase shifter at a time while that helps, then refit f_BB; all starts at once."""
    num_bits = starts[0].num_bits
    table = phasors(num_bits)
    moves = np.unique(np.array([0, 1, -1, 2, -2]) % table.size)
    indices = np.stack([start.phase_indices for start in starts]).astype(int)
    f_bb = np.stack([start.f_bb for start in starts])
    each, num_ant, chains = np.arange(len(starts)), *indices.shape[1:]
    reached = np.zeros(len(starts))
    for _ in range(MAX_SWEEPS):
        gains = target.gains(np.einsum("snc,sc->sn", table[indices], f_bb))
        previous = reached
        reached = target.match(gains)
        if (reached - previous <= 1e-3 * (1 - reached) + 1e-12).all():
            break
        for n in range(num_ant):
            element = target.gains(np.arange(num_ant) == n)
            for chain in range(chains):
                tries = (indices[:, n, chain, None] + moves) % table.size
                change = f_bb[:, chain, None] * (table[tries] - table[tries[:, :1]])
                tried = gains[:, None] + change[..., None] * element
                best = target.match(tried).argmax(axis=1)
                indices[:, n, chain] = tries[each, best]
                gains = tried[each, best]
        for s in each:
            f_bb[s] = altmin.fit(target.nearest(table[indices[s]] @ f_bb[s]), indices[s], num_bits)[
                0
            ]
    return [Codeword(indices[s], f_bb[s], num_bits) for s in each]
