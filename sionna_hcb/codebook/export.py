"""Codebooks for other tools: MATLAB and phase-shifter hardware."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.io import savemat

from sionna_hcb import _checks
from sionna_hcb._files import PathLike, replacing, resolve, write_csv
from sionna_hcb.codebook.files import stacked
from sionna_hcb.codebook.tree import Tree, antenna_weights
from sionna_hcb.design.codeword import nearest_index, phase_set

LEVEL_FIELDS = ["vectors", "coverage", "vertical_coverage", "azimuth", "zenith"]
LEVEL_FIELDS += ["children", "neighbours"]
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


def _matlab_variables(book: Tree) -> dict[str, Any]:
    levels = np.empty(len(book.levels), object)
    for k, level in enumerate(book.levels):
        fields = {name: getattr(level, name) for name in LEVEL_FIELDS}
        levels[k] = {name: value for name, value in fields.items() if value is not None}
        if book.depth is not None:
            levels[k]["distance"] = level.distance
        if level.codewords:
            levels[k]["phase_indices"], levels[k]["f_bb"] = stacked(level)
    numbers = {name: n for name, n in book.geometry.describe().items() if name != "array"}
    described = {name: np.array(n, float) for name, n in numbers.items()}
    return {
        "convention": MAT_CONVENTION,
        "geometry": described | book.geometry.contents(),
        "phase_set": phase_set(book.num_bits) if book.num_bits else [],
        "levels": levels,
    }


def _settings_rows(book: Tree) -> Iterator[list[Any]]:
    yield [CSV_CONVENTION]
    place = ["level", "beam", "chain", "element", "row", "col"]
    yield [*place, "phase_index", "phase_deg", "weight_real", "weight_imag"]
    for k, level in enumerate(book.levels):
        for beam, codeword in enumerate(level.codewords or ()):
            degrees = np.degrees(phase_set(codeword.num_bits)).round(9).tolist()
            indices = nearest_index(np.angle(antenna_weights(codeword.f_rf)), codeword.num_bits)
            for chain, weight in enumerate(antenna_weights(codeword.f_bb).tolist()):
                for n, index in enumerate(indices[:, chain].tolist()):
                    col, row = divmod(n, getattr(book.geometry, "rows", 1))
                    where = [k, beam, chain, n, row, col]
                    yield [*where, index, degrees[index], weight.real, weight.imag]
