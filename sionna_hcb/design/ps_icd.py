"""PS-ICD, the paper's first step: an ideal codeword for any pattern."""

import numpy as np

from sionna_hcb import _checks
from sionna_hcb.arrays.steering import to_vector
from sionna_hcb.design.patterns import Pattern, sample

MAX_POINTS = 2**18  # of the grid of Ω
MAX_SWEEPS = 200  # each of which updates every point once
TOLERANCE = 1e-4  # the fraction by which a sweep must lower the error for the sweeps to go on


def ps_icd(
    num_ant: int,
    pattern: Pattern,
    *,
    seed: int = 0,
    num_points: int | None = None,
    num_updates: int | None = None,
    start: str = "chirp",
) -> np.ndarray:
    """Design an ideal codeword for any pattern, by PS-ICD (Chen, Qi and Li, Algorithm 1).

    Phase-shifted ideal codeword design minimises ‖Aᴴv - g‖ over the codeword v and over the phases
    of g. A holds the steering vectors of a grid of Ω, and the magnitudes of g are the pattern
    there. Each update gives g[k] the phase of Σ_{i≠k} (AᴴA)[k, i]·g[i].

    Args:
        num_ant: the number of antennas N, in a row at half-wavelength spacing.
        pattern: a (low, high) interval of Ω, or a function from Ω to the wanted `|G|`.
        seed: fixes the random start. By default it is 0.
        num_points: the size of the grid, the paper's K. By default it is max(128, 8·num_ant).
        num_updates: the number of updates, the paper's R_max. By default, whole sweeps over the
            grid run until they stop helping.
        start: the first phases of g. The default, "chirp", usually ends flatter than the paper's
            "random".

    Returns:
        The codeword, complex128 [num_ant] of unit norm.

    Example:
        >>> from sionna_hcb import gain_pattern
        >>> gain_pattern(ps_icd(32, (-1, 0)), [-0.5, 0.5]).round(1).tolist()
        [1.4, 0.0]
    """
    num_ant = _checks.num_ant(num_ant)
    size = max(128, 8 * num_ant) if num_points is None else num_points
    size = _checks.integer("num_points", size, num_ant, MAX_POINTS)
    if size < 2 * num_ant:
        message = (
            f"num_points={size} leaves the gain free between points; use {4 * num_ant} or more"
        )
        _checks.warn(message)
    if num_updates is not None:
        num_updates = _checks.integer("num_updates", num_updates, 0)
    rng = np.random.default_rng(_checks.seed(seed))
    target = sample(pattern, size)
    if _checks.choice("start", start, ("chirp", "random")) == "chirp":
        phase = chirp(target, num_ant, spread=rng.uniform(0.6, 0.9))
    else:
        phase = rng.uniform(-np.pi, np.pi, size)
    gains = _align_phases(target * np.exp(1j * phase), num_ant, num_updates)
    return _checks.unit_vector("pattern", to_vector(gains, num_ant))


def chirp(target: np.ndarray, num_ant: int, spread: float) -> np.ndarray:
    """Return phases [points] that give each part of the lobe to another part of the array.

    The slope of the phase picks the antenna that serves a direction. It runs over the fraction
    `spread` of the array in step with the lobe's energy. It starts at the lowest point of the
    `target` [points], so that a lobe may wrap around.
    """
    first = int(np.argmin(target))
    energy = np.roll(target, -first) ** 2
    share = (np.cumsum(energy) - energy / 2) / energy.sum()
    antenna = (num_ant - 1) * (0.5 + spread * (share - 0.5))
    phase = -2 * np.pi / target.size * (np.cumsum(antenna) - antenna / 2)
    return np.roll(phase, first)


def _align_phases(g: np.ndarray, num_ant: int, num_updates: int | None) -> np.ndarray:
    """Run PS-ICD's updates on the gains `g` [points] in place, and return them.

    Points whose target is zero are skipped.
    """
    size = g.size
    target = np.abs(g).tolist()
    active = np.flatnonzero(g)
    low = int(active[0])
    high = int(active[-1]) + 1
    lobe = g[low:high]  # a view, which follows the updates
    # AᴴA is circulant, so each of its rows, less the diagonal, is a slice of this one.
    row = np.tile(size * np.fft.ifft(np.ones(num_ant), size), 2)
    row[::size] = 0

    def sweep(points: np.ndarray) -> None:
        for k in points.tolist():
            row_k = row[size - k + low : size - k + high]
            pull = complex(row_k.dot(lobe))
            if abs(pull) > 1e-9:
                g[k] = target[k] * pull / abs(pull)

    if num_updates is not None:
        num_sweeps, num_left = divmod(num_updates, size)
        for _ in range(num_sweeps):
            sweep(active)
        sweep(active[active < num_left])
        return g
    error = np.inf
    for _ in range(MAX_SWEEPS):
        sweep(active)
        previous = error
        error = 1 - np.linalg.norm(to_vector(g, num_ant)) ** 2
        if previous - error <= TOLERANCE * error:
            break
    return g
