"""The codebook that users hold: a tree of beams that can be built, saved and exported."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from sionna_hcb import _checks
from sionna_hcb._files import PathLike, resolve
from sionna_hcb.arrays.geometry import ArrayLike, as_geometry
from sionna_hcb.codebook import files
from sionna_hcb.codebook.cells import tree_grids
from sionna_hcb.codebook.export import export
from sionna_hcb.codebook.tree import Tree, antenna_weights


class Codebook(Tree):
    """A tree of beams, from `design_codebook`, `load_codebook` or `Codebook.from_vectors`.

    Attributes:
        levels: the `Level`s, widest first. With f times as many beams in the next level, the
            children of beam i are f·i … f·i + f - 1.
        geometry: the array. Every sub-array uses the same beams, on RF chains of its own.
        num_rf_chains: the RF chains of one sub-array.
    """

    @classmethod
    def from_vectors(
        cls, levels: Sequence[Sequence[Any]], array: ArrayLike = None, *, num_rf_chains: int = 4
    ) -> "Codebook":
        """A codebook of your own beams.

        Args:
            levels: for each level, widest first, its vectors [num_beams, num_elements] or its
                `Codeword`s, from Ω = -1 upward. Vectors are scaled to unit norm.
            array: as in `design_codebook`; by default a row. A planar array takes the levels
                of a tree that `design_codebook` would make for it, in the same order.
            num_rf_chains: how many beams a sub-array can use at once.

        >>> Codebook.from_vectors([[[1, -1j], [1, 1j]]]).levels[0].omega.tolist()
        [-0.5, 0.5]
        """
        try:
            counts = [len(level) for level in levels]
            size = len(getattr(levels[0][0], "vector", levels[0][0]))
        except (TypeError, IndexError, KeyError):
            remedy = "give a list with one [num_beams, num_ant] array for each level"
            raise _checks.refuse("levels", levels, remedy) from None
        geometry = as_geometry(size if array is None else array)
        grids = [(n, 1) if geometry.cols == 1 < geometry.rows else (1, n) for n in counts]
        if min(geometry.rows, geometry.cols) > 1:
            grids = tree_grids(geometry, max(2, round(counts[0] ** 0.5)))
            if counts != (expected := [down * across for down, across in grids]):
                raise _checks.refuse("beams per level", counts, f"this array needs {expected}")
        book = cls(geometry, grids, levels, num_rf_chains, {"ideal": "own vectors"})
        last = book.levels[-1]
        aim = geometry.steering(last.vertical_omega, last.omega)
        gains = np.abs(np.sum(aim.conj() * last.vectors, axis=1)) ** 2 * geometry.num_elements
        if np.median(gains) < 0.5:
            message = "most beams of the last level miss their own cell; check their order and sign"
            warnings.warn(message, stacklevel=2)
        return book

    def precoding_vec(
        self, beam: int, level: int = -1, subarray: int = 0
    ) -> tuple[np.ndarray, np.ndarray]:
        """One beam as the (real, imaginary) antenna weights that `rt.RadioMapSolver` takes.

        Wrap each part in `mitsuba.Float`. The other sub-arrays are silent.
        """
        depth, count = len(self.levels), self.geometry.num_subarrays
        chosen = self.levels[_checks.integer("level", level, -depth, depth - 1)]
        beam = _checks.integer("beam", beam, 0, chosen.num_beams - 1)
        active = np.arange(count) == _checks.integer("subarray", subarray, 0, count - 1)
        weights = np.kron(active, antenna_weights(chosen.vectors[beam]))
        return weights.real.astype(np.float32), weights.imag.astype(np.float32)

    def save(self, path: PathLike) -> None:
        """Write a file that `load_codebook` reads back bit for bit."""
        files.save(self, path)

    def export(self, path: PathLike) -> None:
        """Write a `.mat` for MATLAB, or a `.csv` of phase-shifter settings."""
        export(self, path)


def load_codebook(path: PathLike) -> Codebook:
    """Read a file that `Codebook.save` wrote. A damaged or foreign file raises `ValueError`."""
    with resolve(path).open("rb") as file:
        return files.from_file(file, str(path), Codebook)


def checked_codebook(name: str, value: Any) -> Codebook:
    if not isinstance(value, Codebook):
        raise _checks.refuse(name, value, "give a codebook from design_codebook or load_codebook")
    return value
