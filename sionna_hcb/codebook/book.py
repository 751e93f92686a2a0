"""The codebook that users hold: a tree of beams that can be built, saved and exported."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sionna_hcb import _checks
from sionna_hcb._files import PathLike, resolve
from sionna_hcb.arrays.geometry import ArrayLike, as_array, uniform
from sionna_hcb.codebook import files
from sionna_hcb.codebook.export import export
from sionna_hcb.codebook.own import OWN, as_levels, own_cells
from sionna_hcb.codebook.tree import Level, Tree, antenna_weights


class Codebook(Tree):
    """A tree of beams, from `design_codebook`, `load_codebook` or `Codebook.from_vectors`.

    Attributes:
        levels: each a `Codebook.Level`, widest first. Searches return indices into the last.
        geometry: the `Array`. Every sub-array uses the same beams, on RF chains of its own.
        sector: the `.azimuth` and `.zenith` that it was designed for, each None if left open.
        depth: its `.nearest` and `.farthest` distance and its `.carrier_frequency`, or None.
        num_rf_chains: the RF chains of one sub-array.

    >>> import sionna_hcb as hcb
    >>> [level.num_beams for level in hcb.design_codebook(8).levels]
    [2, 4, 8]
    """

    Level = Level  # for help()

    @classmethod
    def from_vectors(
        cls, levels: Sequence[Any], array: ArrayLike = None, *, num_rf_chains: int = 4
    ) -> "Codebook":
        """A codebook of your own beams, which keep the order given.

        Their patterns on the array tell where each points, which narrower beams lie under it and
        which are its neighbours. A beam v collects |vᴴa|² of the response a, so a steering beam
        is the response itself, as in Sionna's `grid_of_beams_dft`.

        Args:
            levels: vectors [num_beams, num_elements] or `Codeword`s; or a list with such beams
                for each level. Levels are sorted by size. Vectors are scaled to unit norm, and rows
                of zeros at the end of a level are dropped as padding.
            array: as in `design_codebook`; by default a row.
            num_rf_chains: how many beams a sub-array can use at once.

        >>> Codebook.from_vectors([[1, 1j], [1, -1j]]).levels[0].omega.tolist()
        [0.5, -0.5]
        """
        levels = as_levels(levels)
        size = len(getattr(levels[0][0], "vector", levels[0][0]))
        geometry = as_array(size if array is None else array)
        cells = own_cells(geometry, levels, assumed=array is None)
        settings = {"ideal": OWN, "array_given": array is not None}
        return cls(geometry, cells, levels, num_rf_chains, settings)

    def precoding_vec(
        self, beam: int, level: int = -1, subarray: int = 0
    ) -> tuple[np.ndarray, np.ndarray]:
        """One beam as the (real, imaginary) antenna weights that `rt.RadioMapSolver` takes.

        Wrap each part in `mitsuba.Float`. The other sub-arrays are silent.
        """
        depth = len(self.levels)
        count = self.geometry.num_subarrays
        chosen = self.levels[_checks.integer("level", level, -depth, depth - 1)]
        beam = _checks.integer("beam", beam, 0, chosen.num_beams - 1)
        active = np.arange(count) == _checks.integer("subarray", subarray, 0, count - 1)
        weights = np.kron(active, antenna_weights(chosen.vectors[beam]))
        return weights.real.astype(np.float32), weights.imag.astype(np.float32)

    def nr_indices(self) -> np.ndarray:
        """For `ideal="nr-dft"`, int [num_beams, 2]: the (l, m) of TS 38.214's v that each sends.

        l runs across the N1 columns and m down the N2 rows; they are a PMI's i₁,₁ and i₁,₂. The
        antennas multiply by a codeword's conjugate, so both count backward along the beams.

        >>> from sionna_hcb import design_codebook
        >>> design_codebook(4, ideal="nr-dft").nr_indices().tolist()
        [[0, 0], [3, 0], [2, 0], [1, 0]]
        """
        if (ideal := self.settings.get("ideal")) != "nr-dft":
            raise _checks.refuse("ideal", ideal, 'only "nr-dft" beams have indices in NR')
        factor = self.settings.get("oversampling", 1)
        shape = uniform(self.geometry, "", "").shape
        down, across = (size * factor if size > 1 else 1 for size in shape)
        rows, cols = np.divmod(np.arange(down * across), across)
        return np.stack([-cols % across, -rows % down], axis=1)

    def save(self, path: PathLike) -> None:
        """Write a file that `load_codebook` reads back bit for bit."""
        files.save(self, path)

    def export(self, path: PathLike) -> None:
        """Write a `.mat` for MATLAB, or a `.csv` of phase-shifter settings."""
        export(self, path)


def load_codebook(path: PathLike) -> Codebook:
    """Read a file that `Codebook.save` wrote. A damaged or foreign file raises `ValueError`.

    >>> import tempfile
    >>> import sionna_hcb as hcb
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = hcb.design_codebook(8).save(f"{folder}/beams.npz")
    ...     load_codebook(f"{folder}/beams.npz").num_ant
    8
    """
    with resolve(path).open("rb") as file:
        return files.from_file(file, str(path), Codebook)


def checked_codebook(name: str, value: Any) -> Codebook:
    if not isinstance(value, Codebook):
        raise _checks.refuse(name, value, "give a codebook from design_codebook or load_codebook")
    return value
