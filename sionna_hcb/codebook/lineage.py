"""The relations between a codebook's beams across several levels, as searches read them."""

import numpy as np

from sionna_hcb.codebook.cells import padded
from sionna_hcb.codebook.tree import Level, Tree


def descendants(book: Tree, above: int, below: int) -> np.ndarray:
    """The beams of level `below` under each beam of level `above`, or under all for level -1."""
    count = book.levels[above].num_beams if above >= 0 else 1
    table = np.arange(count)[:, None]
    for level in book.levels[above + 1 : below + 1]:
        reached = np.where(table[..., None] < 0, -1, level.cells.under[table]).reshape(count, -1)
        table = padded([np.unique(row[row >= 0]) for row in reached])
    return table


def ancestors(book: Tree) -> np.ndarray:
    """[levels, narrow beams], the beam above each. Of several parents, the most alike counts."""
    lines = [np.arange(book.levels[-1].num_beams)]
    for above, below in zip(book.levels[-2::-1], book.levels[:0:-1], strict=True):
        parent = np.zeros(below.num_beams, int)
        best = np.full(below.num_beams, -1.0)
        for beam, row in enumerate(above.children):
            children = row[row >= 0]
            alike = np.abs(below.vectors[children] @ above.vectors[beam].conj())
            parent[children[alike > best[children]]] = beam
            best[children] = np.maximum(best[children], alike)
        lines.append(parent[lines[-1]])
    return np.array(lines[::-1])


def middle_leaves(book: Tree, level: int) -> np.ndarray:
    """For each beam of a level, the narrow beam under it that is nearest to its centre."""
    under = descendants(book, level, len(book.levels) - 1)
    offsets = book.levels[-1].cells.centers[under] - book.levels[level].cells.centers[:, None]
    distance = np.where(under < 0, np.inf, np.abs((offsets + 1) % 2 - 1).sum(axis=-1))
    apart = 1 / book.levels[-1].distance[under] - 1 / book.levels[level].distance[:, None]
    distance = distance + 1e-3 * np.abs(apart)  # among rings in one direction
    return under[np.arange(len(under)), distance.argmin(axis=1)]


def filled(table: np.ndarray, level: Level) -> np.ndarray:
    """Rows of a level's beams, with the nearest further beams in place of each -1.

    All links of a batch send as many pilots, so those with fewer beams to try look around.
    """
    table = table.copy()
    for row in table:
        if (row < 0).any():
            ring = level.neighbours[row[row >= 0]].ravel()
            outer = level.neighbours[ring[ring >= 0]].ravel()
            nearest = dict.fromkeys([*ring, *outer, *range(min(level.num_beams, 2 * len(row)))])
            spare = [beam for beam in nearest if beam not in row]
            row[row < 0] = np.resize(spare or row[:1], (row < 0).sum())
    return table
