"""The ideal step for an array without symmetry, on its responses to a set of directions.

Each function takes responses of unit norm, [directions, num_ant], so that every direction is
asked for the same share of what it allows. `weights` is the part of a beamwidth that each stands
for, and `inside` marks those in the beam's cell.
"""

import numpy as np

NUM_STARTS = 12
NUM_ITERATIONS = 60
# AAᴴ has eigenvalues near 1 where the array has any gain. This keeps a beam from wasting power on
# what lies far below, and on directions outside the set.
REGULARIZER = 0.1


def steering_beam(response: np.ndarray, weights: np.ndarray, inside: np.ndarray) -> np.ndarray:
    """The phases of the beam that collects the most over its cell."""
    return np.exp(1j * np.angle(_principal(response[inside], weights[inside])))


def wide_beam(
    response: np.ndarray,
    weights: np.ndarray,
    inside: np.ndarray,
    rng: np.random.Generator,
    one_chain: bool,
) -> np.ndarray:
    """PS-ICD's problem, or with `one_chain` AMCF's: fit |Aᴴv| to the cell under free phases.

    The fit is v = (AAᴴ + λ)⁻¹Ag, and g then takes the phases of Aᴴv. Of several starts, the one
    whose weak directions are the strongest wins, since a search fails in those.
    """
    cell = response[inside]
    size = response.shape[1]
    back = (cell * weights[inside, None]).T
    if not one_chain:
        gram = (response.T * weights) @ response.conj()
        back = np.linalg.solve(gram + REGULARIZER * np.eye(size), back)
    noise = rng.normal(size=(size, NUM_STARTS, 2)) @ [1, 1j] / np.sqrt(size)
    v = _principal(cell, weights[inside])[:, None] + noise * np.linspace(0, 1, NUM_STARTS) ** 2
    for _ in range(NUM_ITERATIONS):
        v = back @ np.exp(1j * np.angle(cell.conj() @ v))
        v = np.exp(1j * np.angle(v)) if one_chain else v
    power = np.abs(cell.conj() @ v) ** 2 / np.sum(np.abs(v) ** 2, axis=0)
    return np.asarray(v[:, np.argmin(weights[inside] @ (1 / (power + 1e-9)))])


def _principal(response: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return np.linalg.svd(response.T * np.sqrt(weights), full_matrices=False)[0][:, 0]
