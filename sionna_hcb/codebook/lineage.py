"""The relations between a codebook's beams across several levels, as searches read them."""

import numpy as np

from sionna_hcb.codebook.cells import padded
from sionna_hcb.codebook.relations import wrapped
from sionna_hcb.codebook.tree import Level, Tree

RING_WEIGHT = 1e-3  # of 1/distance against Ω, so that it decides among rings in one direction


def descendants(book: Tree, above: int, below: int) -> np.ndarray:
    """Return the beams of level `below` that lie under each beam of level `above`.

    The table is [beams above, most], padded with -1. For `above` = -1 it has a single row, as if
    one beam stood above the whole tree.
    """
    count = book.levels[above].num_beams if above >= 0 else 1
    table = np.arange(count)[:, None]
    for level in book.levels[above + 1 : below + 1]:
        # [count, beams so far, children of each]
        children = np.where(table[..., None] < 0, -1, level.cells.under[table])
        table = padded([np.unique(row[row >= 0]) for row in children.reshape(count, -1)])
    return table


def ancestors(book: Tree) -> np.ndarray:
    """Return the beam of each level that lies above each narrow beam, [levels, narrow beams]."""
    beams = np.arange(book.levels[-1].num_beams)
    from_the_bottom = [beams]
    for k in reversed(range(1, len(book.levels))):
        beams = _parents(book.levels[k - 1], book.levels[k])[beams]
        from_the_bottom.append(beams)
    return np.array(from_the_bottom[::-1])


def _parents(above: Level, below: Level) -> np.ndarray:
    """Return the parent of each beam `below`. Of several, it is the one most like the beam."""
    parents = np.zeros(below.num_beams, int)
    best = np.full(below.num_beams, -1.0)
    for beam, row in enumerate(above.children):
        children = row[row >= 0]
        correlation = np.abs(below.vectors[children] @ above.vectors[beam].conj())
        parents[children[correlation > best[children]]] = beam
        best[children] = np.maximum(best[children], correlation)
    return parents


def middle_leaves(book: Tree, level: int) -> np.ndarray:
    """Return, for each beam of a level, the narrow beam under it that is nearest to its centre."""
    wide = book.levels[level]
    narrow = book.levels[-1]
    under = descendants(book, level, len(book.levels) - 1)  # [beams, most]
    offsets = narrow.cells.centers[under] - wide.cells.centers[:, None]  # [beams, most, 2]
    in_angle = np.where(under < 0, np.inf, np.abs(wrapped(offsets)).sum(axis=-1))
    in_rings = np.abs(1 / narrow.distance[under] - 1 / wide.distance[:, None])
    nearest = (in_angle + RING_WEIGHT * in_rings).argmin(axis=1)
    return under[np.arange(len(under)), nearest]


def filled(table: np.ndarray, level: Level) -> np.ndarray:
    """Return a table of a level's beams, with the nearest further beams in place of each -1.

    All links of a batch send as many pilots, so those with fewer beams to try look around.
    """
    table = table.copy()
    for row in table:
        is_empty = row < 0
        if not is_empty.any():
            continue
        neighbours = level.neighbours[row[~is_empty]].ravel()
        their_neighbours = level.neighbours[neighbours[neighbours >= 0]].ravel()
        any_others = range(min(level.num_beams, 2 * len(row)))
        nearest_first = dict.fromkeys([*neighbours, *their_neighbours, *any_others])
        spare = [beam for beam in nearest_first if beam not in row]
        row[is_empty] = np.resize(spare or row[:1], is_empty.sum())  # repeats them if need be
    return table
