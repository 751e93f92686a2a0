"""The codebook that users hold: a tree of beams that can be built, saved and exported."""

from collections.abc import Sequence

import numpy as np
import numpy.typing as npt

from sionna_hcb import _checks
from sionna_hcb._files import PathLike, resolve
from sionna_hcb.arrays.geometry import ArrayLike, as_array, uniform
from sionna_hcb.codebook import files
from sionna_hcb.codebook.export import export
from sionna_hcb.codebook.own import OWN, as_levels, num_weights, own_cells
from sionna_hcb.codebook.tree import Level, Tree, antenna_weights
from sionna_hcb.design.codeword import BeamLike


class Codebook(Tree):
    """A hierarchical codebook, which holds levels of beams from the widest to the narrowest.

    Get one from `design_codebook`, `load_codebook` or `Codebook.from_vectors`, which call the
    constructor for you. A codebook cannot be changed.

    Args:
        geometry: the `Array`.
        grids: for each level, its number of equal cells of Ω as (down, across), or a record of its
            cells, such as a level's `cells`.
        beams: for each level, its vectors [num_beams, num_elements] or its `Codeword` objects.
        num_rf_chains: the number of RF chains of one sub-array.
        settings: how the beams were designed, by the names of `design_codebook`'s arguments.

    Attributes:
        levels: each a `Codebook.Level`, widest first. Searches return indices into the last.
        geometry: the `Array`. Every sub-array uses the same beams, on RF chains of its own.
        sector: the `.azimuth` and `.zenith` that it was designed for. Each is a (low, high) in
            radians, or None if it was left open.
        depth: the `.nearest` and `.farthest` distance in metres and the `.carrier_frequency` in Hz
            that it was designed for, or None for plane waves.
        num_rf_chains: the number of RF chains of one sub-array.

    Example:
        >>> import sionna_hcb as hcb
        >>> [level.num_beams for level in hcb.design_codebook(8).levels]
        [2, 4, 8]
    """

    Level = Level  # for help()

    @classmethod
    def from_vectors(
        cls,
        levels: npt.ArrayLike | Sequence[BeamLike | Sequence[BeamLike]],
        array: ArrayLike | None = None,
        *,
        num_rf_chains: int = 4,
    ) -> "Codebook":
        """Return a codebook of your own beams, which keep the order given.

        Their patterns on the array tell where each points, which narrower beams lie under it and
        which are its neighbours. A beam v collects `|vᴴa|²` of the response a, so a steering beam
        is the response itself, like the beams of Sionna's `grid_of_beams_dft`.

        Args:
            levels: vectors [num_beams, num_elements] or `Codeword` objects; or a list with such
                beams for each level. Levels are sorted by size. Vectors are scaled to unit norm,
                and rows of zeros at the end of a level are dropped as padding.
            array: an int, (rows, cols), a Sionna array or an `Array`. By default it is a row at
                half-wavelength spacing, with an antenna for each weight.
            num_rf_chains: how many beams a sub-array can use at once, 4 by default.

        Example:
            >>> Codebook.from_vectors([[1, 1j], [1, -1j]]).levels[0].omega.tolist()
            [0.5, -0.5]
        """
        beams = as_levels(levels)
        geometry = as_array(num_weights(beams[0][0]) if array is None else array)
        cells = own_cells(geometry, beams, assumed=array is None)
        settings = {"ideal": OWN, "array_given": array is not None}
        return cls(geometry, cells, beams, num_rf_chains, settings)

    def precoding_vec(
        self, beam: int, level: int = -1, subarray: int = 0
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return one beam as the antenna weights that Sionna's `rt.RadioMapSolver` takes.

        Args:
            beam: the beam's index in its level.
            level: an index into `levels`. By default it is the last, with the narrowest beams.
            subarray: the sub-array that sends, by default the first. The others are silent.

        Returns:
            The real and the imaginary part, each float32 [num_ant]. Wrap each in `mitsuba.Float`.

        Example:
            >>> import sionna_hcb as hcb
            >>> real, imaginary = hcb.design_codebook(8).precoding_vec(3)
            >>> real.shape
            (8,)
        """
        num_levels = len(self.levels)
        num_subarrays = self.geometry.num_subarrays
        chosen = self.levels[_checks.integer("level", level, -num_levels, num_levels - 1)]
        beam = _checks.integer("beam", beam, 0, chosen.num_beams - 1)
        subarray = _checks.integer("subarray", subarray, 0, num_subarrays - 1)
        is_active = np.arange(num_subarrays) == subarray
        weights = np.kron(is_active, antenna_weights(chosen.vectors[beam]))
        return weights.real.astype(np.float32), weights.imag.astype(np.float32)

    def nr_indices(self) -> np.ndarray:
        """Return the (l, m) of TS 38.214's vector v that each beam of an "nr-dft" codebook sends.

        l runs across the N1 columns and m down the N2 rows; they are a PMI's i₁,₁ and i₁,₂. The
        antennas multiply by a codeword's conjugate, so both count backward along the beams.

        Returns:
            The indices, int [num_beams, 2].

        Example:
            >>> from sionna_hcb import design_codebook
            >>> design_codebook(4, ideal="nr-dft").nr_indices().tolist()
            [[0, 0], [3, 0], [2, 0], [1, 0]]
        """
        ideal = self.settings.get("ideal")
        if ideal != "nr-dft":
            raise _checks.refuse("ideal", ideal, 'only "nr-dft" beams have indices in NR')
        oversampling = self.settings.get("oversampling", 1)
        panel = uniform(self.geometry, "", "")
        beams_down = panel.rows * oversampling if panel.rows > 1 else 1
        beams_across = panel.cols * oversampling if panel.cols > 1 else 1
        row, col = np.divmod(np.arange(beams_down * beams_across), beams_across)
        return np.stack([-col % beams_across, -row % beams_down], axis=1)

    def save(self, path: PathLike) -> None:
        """Write a file that `load_codebook` reads back bit for bit.

        Args:
            path: where to write the `.npz` file. A file that is there already is replaced.

        Example:
            >>> import tempfile
            >>> import sionna_hcb as hcb
            >>> with tempfile.TemporaryDirectory() as folder:
            ...     hcb.design_codebook(8).save(f"{folder}/beams.npz")
        """
        files.save(self, path)

    def export(self, path: PathLike) -> None:
        """Write the codebook for another tool. The file states its own conventions.

        Args:
            path: where to write. A name that ends in `.mat` gives a file for MATLAB. One that ends
                in `.csv` gives the phase shifters' settings, which ideal beams do not have.

        Example:
            >>> import tempfile
            >>> import sionna_hcb as hcb
            >>> with tempfile.TemporaryDirectory() as folder:
            ...     hcb.design_codebook(8).export(f"{folder}/phases.csv")
        """
        export(self, path)


def load_codebook(path: PathLike) -> Codebook:
    """Read a codebook that `Codebook.save` wrote.

    Args:
        path: the `.npz` file.

    Raises:
        ValueError: if the file is damaged, or holds no codebook.

    Example:
        >>> import tempfile
        >>> import sionna_hcb as hcb
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     hcb.design_codebook(8).save(f"{folder}/beams.npz")
        ...     load_codebook(f"{folder}/beams.npz").num_ant
        8
    """
    with resolve(path).open("rb") as file:
        return files.from_file(file, str(path), Codebook)


def checked_codebook(name: str, value: object) -> Codebook:
    """Return `value` if it is a `Codebook`, and else refuse the argument `name`."""
    if not isinstance(value, Codebook):
        raise _checks.refuse(name, value, "give a codebook from design_codebook or load_codebook")
    return value
