"""The ideal step for an array without symmetry, on its responses to a set of directions.

The functions take these arguments:

- `response`: [directions, num_ant], with rows of unit norm, so that every direction is asked for
  the same share of the gain that it allows.
- `weights`: [directions], the part of a beamwidth that each direction stands for.
- `inside`: the indices of the directions in the beam's cell.
"""

import numpy as np

NUM_STARTS = 12
NUM_ITERATIONS = 60
# AAᴴ has eigenvalues near 1 where the array has any gain. This keeps a beam from wasting power on
# what lies far below, and on directions outside the set.
REGULARIZER = 0.1


def steering_beam(response: np.ndarray, weights: np.ndarray, inside: np.ndarray) -> np.ndarray:
    """Return the beam [num_ant] that collects the most over its cell, reduced to its phases."""
    return np.exp(1j * np.angle(_principal(response[inside], weights[inside])))


def wide_beam(
    response: np.ndarray,
    weights: np.ndarray,
    inside: np.ndarray,
    rng: np.random.Generator,
    one_chain: bool,
) -> np.ndarray:
    """Return a beam [num_ant] whose gain `|Aᴴv|` is flat over its cell, under free phases.

    This is PS-ICD's problem, or with `one_chain` AMCF's. The fit is v = (AAᴴ + λ)⁻¹Ag, and g then
    takes the phases of Aᴴv. Of several starts, the one whose weak directions are the strongest
    wins, since a search fails in those.
    """
    cell = response[inside]
    cell_weights = weights[inside]
    num_ant = response.shape[1]
    gains_to_beam = (cell * cell_weights[:, None]).T  # [num_ant, directions of the cell]
    if not one_chain:
        gram = (response.T * weights) @ response.conj()
        gains_to_beam = np.linalg.solve(gram + REGULARIZER * np.eye(num_ant), gains_to_beam)

    # The starts are the principal beam with more and more noise, [num_ant, starts].
    noise = rng.normal(size=(num_ant, NUM_STARTS, 2)) @ [1, 1j] / np.sqrt(num_ant)
    noise_levels = np.linspace(0, 1, NUM_STARTS) ** 2
    v = _principal(cell, cell_weights)[:, None] + noise * noise_levels
    for _ in range(NUM_ITERATIONS):
        wanted_gains = np.exp(1j * np.angle(cell.conj() @ v))
        v = gains_to_beam @ wanted_gains
        if one_chain:
            v = np.exp(1j * np.angle(v))

    # [directions of the cell, starts]
    power = np.abs(cell.conj() @ v) ** 2 / np.sum(np.abs(v) ** 2, axis=0)
    weakness = cell_weights @ (1 / (power + 1e-9))
    return np.asarray(v[:, np.argmin(weakness)])


def _principal(response: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the unit vector [num_ant] that collects the most weighted power of the responses."""
    left_vectors, _, _ = np.linalg.svd(response.T * np.sqrt(weights), full_matrices=False)
    return left_vectors[:, 0]
