"""A hardware step that fits the magnitude pattern of a codeword instead of its weights."""

import numpy as np
from scipy import fft
from scipy.optimize import minimize

from sionna_hcb import _checks
from sionna_hcb.design import altmin
from sionna_hcb.design.codeword import BeamLike, Codeword, nearest_index, phasors
from sionna_hcb.design.fs_altmin import fs_altmin

OVERSAMPLING = 4  # points of the grid of Ω for each beamwidth and axis
MAX_SWEEPS = 30  # over all phase shifters
MIN_GAIN = 1e-3  # the fraction by which some start's error must fall for the sweeps to go on
MIN_SPREAD = 0.3  # radians by which the first random start may differ from the phases of `v`
MOVES = (0, 1, -1, 2, -2)  # the lattice steps that a phase shifter tries


def pattern_fit(
    v: BeamLike,
    num_rf_chains: int = 4,
    num_bits: int = 6,
    *,
    seed: int = 0,
    num_starts: int = 16,
    shape: tuple[int, int] | None = None,
) -> Codeword:
    r"""Find a codeword that the hardware can make, and whose gain is nearest to that of `v`.

    The phase of the gain G is free. Over a grid of Ω, it minimises

    .. math::

        \sum_\Omega \left( |G(F_{RF} f_{BB}, \Omega)| - |G(v, \Omega)| \right)^2

    A search sees only `|G|`, and few chains or bits can match that far better than they can match
    `v`. Each start is fitted with continuous phases, rounded, and then improved one phase
    shifter at a time. FS-AltMin's result is one of the starts, so the pattern is never worse than
    its pattern. The method is this package's own.

    Args:
        v: the ideal codeword, complex [num_ant], or a `Codeword`.
        num_rf_chains: the number of RF chains, 4 by default. At most `num_ant` are used.
        num_bits: the resolution of each phase shifter, 1 to 10. By default it is 6.
        seed: fixes the random starts. By default it is 0.
        num_starts: how many starts are tried, 1 to 256. By default it is 16.
        shape: the (rows, cols) of a planar array. By default the antennas form a row.

    Returns:
        A `Codeword`, with `f_rf` [num_ant, chains], `f_bb` [chains] and their product `vector`.

    Example:
        >>> import sionna_hcb as hcb
        >>> one_chain = hcb.pattern_fit(hcb.ps_icd(16, (0, 0.5)), num_rf_chains=1)
        >>> hcb.main_lobe_mse(one_chain, (0, 0.5), inner=True) < 0.1
        True
    """
    v, chains, num_bits, rng = altmin.checked(v, num_rf_chains, num_bits, seed)
    num_starts = _checks.integer("num_starts", num_starts, 1, 256)
    rows, cols = altmin.checked_shape(shape, v.size)
    target = _Target(v, rows, cols)
    starts = [fs_altmin(v, chains, num_bits, seed=seed)]
    for spread in np.linspace(MIN_SPREAD, np.pi, num_starts - 1):
        phase = np.angle(v)[:, None] + rng.uniform(-spread, spread, (v.size, chains))
        indices = nearest_index(_relax(target, phase), num_bits)
        starts.append(Codeword(indices, np.ones(chains), num_bits))
    results = _descend(target, starts)
    return max(results, key=lambda codeword: float(target.match(target.gains(codeword.vector))))


class _Target:
    """The magnitude pattern of a vector on a grid over both axes of its array."""

    def __init__(self, v: np.ndarray, rows: int, cols: int) -> None:
        self.shape = cols, rows  # the antennas count down each column
        self.grid = [OVERSAMPLING * n if n > 1 else 1 for n in self.shape]
        self.magnitude = np.abs(self.gains(v))

    def gains(self, vectors: np.ndarray) -> np.ndarray:
        """Return the complex gains [..., points] of weights [..., num_ant]."""
        batch_shape = vectors.shape[:-1]
        panels = vectors.reshape(batch_shape + self.shape)  # [..., cols, rows]
        gains = fft.fft2(panels, self.grid, norm="ortho")
        return gains.reshape(*batch_shape, -1)

    def match(self, gains: np.ndarray) -> np.ndarray:
        """Return `1 - ‖|G| - target‖²/2` for gains [..., points], with G scaled to unit norm."""
        magnitude = np.abs(gains)
        power = np.einsum("...k,...k", magnitude, magnitude)
        return magnitude @ self.magnitude / np.sqrt(power + 1e-30)

    def nearest(self, vector: np.ndarray) -> np.ndarray:
        """Return the weights [num_ant] nearest to the target, under this vector's phase of G."""
        wanted = self.magnitude * np.exp(1j * np.angle(self.gains(vector)))
        weights = fft.ifft2(wanted.reshape(self.grid), norm="ortho")
        cols, rows = self.shape
        return weights[:cols, :rows].ravel()


def _relax(target: _Target, phase: np.ndarray) -> np.ndarray:
    """Return continuous phases [num_ant, chains], fitted from these with equal digital weights."""

    def cost(x: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the negative match of flattened phases, and its gradient."""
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
    """Improve all starts at once, by sweeping the phase shifters and refitting f_BB in turn."""
    num_bits = starts[0].num_bits
    table = phasors(num_bits)
    # [starts, num_ant, chains] and [starts, chains]
    indices = np.stack([start.phase_indices for start in starts]).astype(int)
    f_bb = np.stack([start.f_bb for start in starts])
    match = np.zeros(len(starts))
    for _ in range(MAX_SWEEPS):
        gains = target.gains(np.einsum("snc,sc->sn", table[indices], f_bb))  # [starts, points]
        previous = match
        match = target.match(gains)
        if (match - previous <= MIN_GAIN * (1 - match) + 1e-12).all():
            break
        _sweep(target, indices, f_bb, gains, table)
        for start in range(len(starts)):
            wanted = target.nearest(table[indices[start]] @ f_bb[start])
            f_bb[start], _ = altmin.fit(wanted, indices[start], num_bits)
    return [Codeword(indices[start], f_bb[start], num_bits) for start in range(len(starts))]


def _sweep(
    target: _Target, indices: np.ndarray, f_bb: np.ndarray, gains: np.ndarray, table: np.ndarray
) -> None:
    """Give each phase shifter in turn the best of the phases near its own.

    Args:
        target: the pattern to match.
        indices: [starts, num_ant, chains], the phase indices, which are changed in place.
        f_bb: [starts, chains], the digital weights.
        gains: [starts, points], the complex gains before the sweep.
        table: the phasors that a phase shifter can take.
    """
    num_starts, num_ant, chains = indices.shape
    each_start = np.arange(num_starts)
    moves = np.unique(np.array(MOVES) % table.size)  # the first is 0, which keeps the phase
    for antenna in range(num_ant):
        antenna_gains = target.gains(np.arange(num_ant) == antenna)  # [points]
        for chain in range(chains):
            tries = (indices[:, antenna, chain, None] + moves) % table.size  # [starts, moves]
            change = f_bb[:, chain, None] * (table[tries] - table[tries[:, :1]])
            tried = gains[:, None] + change[..., None] * antenna_gains  # [starts, moves, points]
            best = target.match(tried).argmax(axis=1)
            indices[:, antenna, chain] = tries[each_start, best]
            gains = tried[each_start, best]
