"""Codebooks for other tools: MATLAB and phase-shifter hardware."""

from collections.abc import Iterator

import numpy as np
from scipy.io import savemat

from sionna_hcb import _checks
from sionna_hcb._files import PathLike, replacing, resolve, write_csv
from sionna_hcb.codebook.files import stacked
from sionna_hcb.codebook.tree import Level, Tree, antenna_weights
from sionna_hcb.design.codeword import Codeword, nearest_index, phase_set

LEVEL_FIELDS = [
    "vectors",
    "coverage",
    "vertical_coverage",
    "azimuth",
    "zenith",
    "children",
    "neighbours",
]
PLACE_COLUMNS = ["level", "beam", "chain", "element", "row", "col"]
SETTING_COLUMNS = ["phase_index", "phase_deg", "weight_real", "weight_imag"]
MAT_CONVENTION = (
    "Row b of vectors is codeword v, with gain G(Omega) = sum_n v(n) exp(-j pi (n-1) Omega). "
    "An array whose response is exp(+j pi (n-1) Omega) multiplies its antennas by conj(v), both "
    "to send and to receive. v = exp(j phase_set(phase_indices(b,:,:) + 1)) * f_bb(b,:).', "
    "so phase_indices count from 0. Element n-1 = col*rows + row. "
    "children and neighbours count from 0, and -1 is none."
)
CSV_CONVENTION = (
    "# Settings to apply as they are; the codeword's conjugate is already taken. An element's "
    "signal is multiplied by the sum over chains of (weight_real + j*weight_imag) * "
    "exp(+j*phase_deg) both to send and to receive. A path from Omega reaches column n as "
    "exp(+j*pi*n*Omega). Everything counts from 0."
)


def export(book: Tree, path: PathLike) -> None:
    """Write a `.mat` for MATLAB, or a `.csv` of phase-shifter settings, as the path's end says."""
    suffix = resolve(path).suffix.lower()
    if suffix == ".mat":
        with replacing(path) as file:
            savemat(file, _matlab_variables(book), do_compression=True)
    elif suffix != ".csv":
        raise _checks.refuse("path", str(path), "end it in .mat or .csv; save writes .npz")
    elif any(level.codewords is None for level in book.levels):
        remedy = "ideal beams have no phase settings; export .mat, or design with a practical step"
        raise _checks.refuse("path", str(path), remedy)
    else:
        write_csv(path, _settings_rows(book))


def _matlab_variables(book: Tree) -> dict[str, object]:
    """Return the variables of the `.mat` file by name. A dict becomes a struct there."""
    levels = np.empty(len(book.levels), object)  # a cell array
    for k, level in enumerate(book.levels):
        levels[k] = _matlab_level(level, is_focused=book.depth is not None)
    numbers = {
        name: np.array(value, float)
        for name, value in book.geometry.describe().items()
        if name != "array"  # the digest, which is text
    }
    return {
        "convention": MAT_CONVENTION,
        "geometry": numbers | book.geometry.contents(),
        "phase_set": phase_set(book.num_bits) if book.num_bits else [],
        "levels": levels,
    }


def _matlab_level(level: Level, is_focused: bool) -> dict[str, np.ndarray]:
    """Return the fields of a level's struct."""
    tables = {name: getattr(level, name) for name in LEVEL_FIELDS}
    fields = {name: table for name, table in tables.items() if table is not None}
    if is_focused:
        fields["distance"] = level.distance
    if level.codewords:
        phase_indices, f_bb = stacked(level)
        fields["phase_indices"] = phase_indices
        fields["f_bb"] = f_bb
    return fields


def _settings_rows(book: Tree) -> Iterator[list[object]]:
    """Yield the rows of the `.csv` file: its convention, its header, and each phase shifter."""
    yield [CSV_CONVENTION]
    yield [*PLACE_COLUMNS, *SETTING_COLUMNS]
    num_rows = getattr(book.geometry, "rows", 1)
    for k, level in enumerate(book.levels):
        for beam, codeword in enumerate(level.codewords or ()):
            for setting in _shifter_settings(codeword, num_rows):
                yield [k, beam, *setting]


def _shifter_settings(codeword: Codeword, num_rows: int) -> Iterator[list[float]]:
    """Yield the columns from "chain" on, for each phase shifter of a codeword."""
    degrees = np.degrees(phase_set(codeword.num_bits)).round(9).tolist()
    indices = nearest_index(np.angle(antenna_weights(codeword.f_rf)), codeword.num_bits)
    for chain, weight in enumerate(antenna_weights(codeword.f_bb).tolist()):
        for element, index in enumerate(indices[:, chain].tolist()):
            col, row = divmod(element, num_rows)
            yield [chain, element, row, col, index, degrees[index], weight.real, weight.imag]
