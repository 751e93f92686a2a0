"""Table I and the results figures of Chen, Qi and Li, computed afresh."""

import functools
import warnings
from collections.abc import Callable, Iterator, Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sionna_hcb import _checks
from sionna_hcb._files import PathLike, check_free, resolve, write_csv, write_figure
from sionna_hcb.arrays.steering import grid
from sionna_hcb.design.codeword import Codeword
from sionna_hcb.design.measures import deviation, gain_pattern
from sionna_hcb.design.methods import IDEAL, PRACTICAL, quality
from sionna_hcb.design.patterns import Pattern, step_pattern, triangular_pattern
from sionna_hcb.design.ps_icd import ps_icd
from sionna_hcb.plots.beams import plot_beam
from sionna_hcb.report.curves import Cell
from sionna_hcb.study.designs import DesignOptions
from sionna_hcb.study.progress import progress_bar
from sionna_hcb.study.runner import run_study
from sionna_hcb.study.study import Study

LOBE = (-1, 0)  # the main lobe of the wide beam, in Ω
NUM_ANT = 32  # in the figures
NUM_BITS = 6
AS_PRINTED = "ps-icd, K=128"  # with the paper's random start and 2000 updates

# The main lobe's MSE as the paper prints it, for each of these numbers of antennas.
SIZES = (16, 32, 64, 128)
TABLE_I = {
    "ps-icd": (0.0015, 7.834e-4, 4.939e-4, 3.435e-4),
    "ls-icd": (0.0245, 0.0246, 0.0251, 0.0259),
    "bmw-ss": (0.0425, 0.0160, 0.0160, 0.0140),
}

# The codebooks whose success rates are compared.
CODEBOOKS: dict[str, DesignOptions] = {
    "ps-icd + fs-altmin, 4 chains": {},
    "bmw-ss": {"ideal": "bmw-ss", "practical": None},
    "ls-icd + omp, 12 chains": {"ideal": "ls-icd", "practical": "omp", "num_rf_chains": 12},
}

Table = list[list[Cell]]  # whose first row has the headings


def reproduce_paper(
    out: PathLike,
    *,
    num_trials: int = 100_000,
    num_seeds: int = 9,
    seed: int = 0,
    overwrite: bool = False,
    progress: bool = False,
) -> Table:
    """Write a CSV and a PNG for the table and for each figure, and return the table.

    Args:
        out: the folder for the files.
        num_trials: the trials behind each success rate.
        num_seeds: the number of seeds over which a random design's median is taken.
        seed: the first of those, and the seed of everything else.
        overwrite: whether files of the same names are replaced.
        progress: whether a progress bar is shown.
    """
    folder = resolve(out, "out")
    first_seed = _checks.seed(seed)
    num_seeds = _checks.integer("num_seeds", num_seeds, 1, 1000)
    seeds = range(first_seed, first_seed + num_seeds)
    snrs = np.arange(-15, 21, 2.5).tolist()
    studies = {
        name: Study(**design, snr_db=snrs, num_trials=num_trials, seed=seed, exhaustive=False)
        for name, design in CODEBOOKS.items()
    }
    triangle = triangular_pattern(*LOBE)
    steps = step_pattern([-1, -0.5, 0], [1, 2])
    # Each draws on the axes that it is given, and returns the numbers behind the drawing.
    drawings: dict[str, Callable[[Axes], Table]] = {
        "table_1": functools.partial(_table, seeds),
        "ideal_patterns": functools.partial(_ideal, ("ps-icd", "ls-icd", "bmw-ss"), LOBE, seed),
        "triangular_beam": functools.partial(_ideal, ("ps-icd", "ls-icd"), triangle, seed),
        "step_beam": functools.partial(_ideal, ("ps-icd", "ls-icd"), steps, seed),
        "practical_patterns": functools.partial(_practical, seed),
        "deviation": functools.partial(_deviation, seeds),
        "success": functools.partial(_success, studies),
    }
    files = [f"{name}.{kind}" for name in drawings for kind in ("csv", "png")]
    check_free(folder, files, overwrite)

    tables = {}
    with progress_bar("table and figures", len(drawings), progress) as advance:
        for name, draw in drawings.items():
            figure = Figure(figsize=(6.4, 4), layout="constrained")
            ax = figure.subplots()
            tables[name] = draw(ax)
            ax.legend(fontsize="small")
            ax.grid(True, alpha=0.3)
            write_csv(folder / f"{name}.csv", tables[name])
            write_figure(folder / f"{name}.png", figure)
            advance(1)
    return tables["table_1"]


def _table(seeds: range, ax: Axes) -> Table:
    """Draw and return Table I, the error of each ideal design against the number of antennas."""
    rows: Table = [["method", "num_ant", "paper_mse", "whole_mse", "inner_mse", "stop_band_db"]]
    for name in (AS_PRINTED, *IDEAL):
        method, _, _ = name.partition(",")
        printed = TABLE_I.get(method)
        inner_mses = []
        for place, size in enumerate(SIZES):
            measures = [list(quality(v, LOBE).values()) for v in _wide_beams(name, size, seeds)]
            whole_mse, inner_mse, stop_band_db = np.median(measures, axis=0).tolist()
            paper_mse = printed[place] if printed else None
            rows.append([name, size, paper_mse, whole_mse, inner_mse, stop_band_db])
            inner_mses.append(inner_mse)
        (line,) = ax.loglog(SIZES, inner_mses, "o-", label=name)
        if name in TABLE_I:
            ax.plot(SIZES, TABLE_I[name], "x:", color=line.get_color(), label=f"{name}, as printed")
    ax.set(xlabel="Antennas", ylabel="Inner-lobe MSE", xlim=(14, 400))
    ax.set_xticks(SIZES, [str(size) for size in SIZES])
    ax.set_xticks([], minor=True)
    return rows


def _wide_beams(name: str, size: int, seeds: range) -> Iterator[np.ndarray]:
    """Yield a method's ideal beam for each seed, or only one if the method is not random."""
    is_random = name in (AS_PRINTED, "ps-icd", "flat-top")
    for seed in seeds if is_random else seeds[:1]:
        if name == AS_PRINTED:
            with warnings.catch_warnings(action="ignore"):  # the coarse grid is the point
                v = ps_icd(size, LOBE, seed=seed, num_points=128, num_updates=2000, start="random")
        else:
            v = IDEAL[name](size, LOBE, seed=seed)
        yield v


def _patterns(beams: Mapping[str, np.ndarray | Codeword], pattern: Pattern, ax: Axes) -> Table:
    """Draw and return the gain of each beam against Ω. The wanted pattern is drawn once."""
    for place, (name, v) in enumerate(beams.items()):
        plot_beam(v, ax, pattern=pattern if place == 0 else None, label=name, linewidth=1.2)
    omega = grid(1024)
    gains = [gain_pattern(v, omega) for v in beams.values()]
    rows = np.transpose([omega, *gains]).tolist()
    return [["omega", *beams], *rows]


def _ideal(names: tuple[str, ...], pattern: Pattern, seed: int, ax: Axes) -> Table:
    """Draw and return the beams that these ideal methods design for a pattern."""
    beams = {name: IDEAL[name](NUM_ANT, pattern, seed=seed) for name in names}
    return _patterns(beams, pattern, ax)


def _practical(seed: int, ax: Axes) -> Table:
    """Draw and return an ideal beam, and what each hardware step makes of it."""
    ideal = ps_icd(NUM_ANT, LOBE, seed=seed)
    beams: dict[str, np.ndarray | Codeword] = {}
    for name, chains in (("fs-altmin", 4), ("residual-omp", 6), ("omp", 15)):
        beams[f"{name}, {chains} chains"] = PRACTICAL[name](ideal, chains, NUM_BITS, seed=seed)
    beams["ps-icd, ideal"] = ideal
    rows = _patterns(beams, LOBE, ax)
    ax.lines[-1].set(color="k", linestyle=":")  # the ideal beam
    ax.set(xlim=LOBE, ylim=(1, 1.7))
    return rows


def _deviation(seeds: range, ax: Axes) -> Table:
    """Draw and return each hardware step's deviation from the ideal beam, against the RF chains."""
    rows: Table = [["method", "num_rf_chains", "deviation"]]
    ideals = {seed: ps_icd(NUM_ANT, LOBE, seed=seed) for seed in seeds}
    most_chains = {"fs-altmin": 16, "residual-omp": 16, "omp": 16, "exact-altmin": 4}
    for name, most in most_chains.items():
        chain_counts = range(1, most + 1)
        medians = []
        for chains in chain_counts:
            errors = [
                deviation(ideal, PRACTICAL[name](ideal, chains, NUM_BITS, seed=seed))
                for seed, ideal in ideals.items()
            ]
            median = float(np.median(errors))
            rows.append([name, chains, median])
            medians.append(median)
        ax.semilogy(chain_counts, medians, "o-", label=name)
    ax.set(xlabel="RF chains", ylabel="Deviation ‖v - v_p‖")
    return rows


def _success(studies: dict[str, Study], ax: Axes) -> Table:
    """Draw and return the success rate of the hierarchical search on each codebook."""
    columns = ["snr_db", "success", "success_low", "success_high"]
    rows: Table = [["codebook", *columns]]
    for name, study in studies.items():
        results = run_study(study)
        values = {column: results.column("hierarchical", column) for column in columns}
        at_each_snr = np.transpose(list(values.values())).tolist()
        rows += [[name, *row] for row in at_each_snr]
        ax.plot(values["snr_db"], values["success"], "o-", markersize=4, label=name)
    ax.set(xlabel="SNR per antenna, 1/no (dB)", ylabel="Success rate", ylim=(0, 1))
    return rows
