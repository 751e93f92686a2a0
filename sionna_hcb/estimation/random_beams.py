"""Beams that hear every direction a little, each on one RF chain."""

import math

import numpy as np

from sionna_hcb.codebook.book import Codebook
from sionna_hcb.codebook.tree import antenna_weights
from sionna_hcb.design.codeword import nearest_index, phasors


def random_beams(
    book: Codebook, grid: np.ndarray, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Return random antenna weights, [count, num_elements], that the phase shifters can form.

    They are the rows of a DFT behind random phases, so that each `num_elements` of them hear all
    directions equally. In a sector they are random sums of the responses in `grid`, which is
    [points, num_elements], and so waste less power outside it.
    """
    size = book.geometry.num_elements
    if any(book.sector):
        mixes = np.exp(2j * np.pi * rng.random((count, len(grid))))
        phases = np.angle(antenna_weights(mixes @ grid))
    else:
        # Each DFT has its rows in a random order, and its own mask of phases, in turns.
        num_dfts = math.ceil(count / size)
        rows = np.concatenate([rng.permutation(size) for _ in range(num_dfts)])[:count]
        dft_of_beam = np.arange(count) // size
        masks = rng.random((num_dfts, size))[dft_of_beam]  # [count, num_elements]
        phases = 2 * np.pi * (masks + np.outer(rows, np.arange(size)) / size)
    if book.num_bits is None:
        return np.exp(1j * phases)
    return np.asarray(phasors(book.num_bits)[nearest_index(phases, book.num_bits)])
