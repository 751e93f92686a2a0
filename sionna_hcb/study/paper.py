"""Table I and the results figures of Chen, Qi and Li, computed afresh."""

import functools
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from sionna_hcb import _checks
from sionna_hcb._files import PathLike, check_free, resolve, write_csv, write_figure
from sionna_hcb.arrays.steering import grid
from sionna_hcb.design.measures import deviation, gain_pattern
from sionna_hcb.design.methods import IDEAL, PRACTICAL, quality
from sionna_hcb.design.patterns import Pattern, step_pattern, triangular_pattern
from sionna_hcb.design.ps_icd import ps_icd
from sionna_hcb.plots.beams import plot_beam
from sionna_hcb.study.progress import progress_bar
from sionna_hcb.study.runner import run_study
from sionna_hcb.study.study import Study

LOBE = (-1, 0)
AS_PRINTED = "ps-icd, K=128"  # with the paper's random start and 2000 updates
SIZES = (16, 32, 64, 128)
TABLE_I = {
    "ps-icd": (0.0015, 7.834e-4, 4.939e-4, 3.435e-4),
    "ls-icd": (0.0245, 0.0246, 0.0251, 0.0259),
    "bmw-ss": (0.0425, 0.0160, 0.0160, 0.0140),
}
CODEBOOKS: dict[str, dict[str, Any]] = {
    "ps-icd + fs-altmin, 4 chains": {},
    "bmw-ss": {"ideal": "bmw-ss", "practical": None},
    "ls-icd + omp, 12 chains": {"ideal": "ls-icd", "practical": "omp", "num_rf_chains": 12},
}

Table = list[list[Any]]


def reproduce_paper(
    out: PathLike,
    *,
    num_trials: int = 100_000,
    num_seeds: int = 9,
    seed: int = 0,
    overwrite: bool = False,
    progress: bool = False,
) -> Table:
    """Write a CSV and a PNG for the table and for each figure, and return the table."""
    folder = resolve(out, "out")
    first = _checks.seed(seed)
    seeds = range(first, first + _checks.integer("num_seeds", num_seeds, 1, 1000))
    snrs = np.arange(-15, 21, 2.5).tolist()
    common = {"snr_db": snrs, "num_trials": num_trials, "seed": seed, "exhaustive": False}
    studies = {name: Study(**design, **common) for name, design in CODEBOOKS.items()}
    parts: dict[str, Callable[[Any], Table]] = {
        "table_1": functools.partial(_table, seeds),
        "ideal_patterns": functools.partial(_ideal, ("ps-icd", "ls-icd", "bmw-ss"), LOBE, seed),
        "triangular_beam": functools.partial(
            _ideal, ("ps-icd", "ls-icd"), triangular_pattern(*LOBE), seed
        ),
        "step_beam": functools.partial(
            _ideal, ("ps-icd", "ls-icd"), step_pattern([-1, -0.5, 0], [1, 2]), seed
        ),
        "practical_patterns": functools.partial(_practical, seed),
        "deviation": functools.partial(_deviation, seeds),
        "success": functools.partial(_success, studies),
    }
    check_free(folder, [f"{name}.{kind}" for name in parts for kind in ("csv", "png")], overwrite)
    tables = {}
    with progress_bar("table and figures", len(parts), progress) as advance:
        for name, part in parts.items():
            figure = Figure(figsize=(6.4, 4), layout="constrained")
            tables[name] = part(ax := figure.subplots())
            ax.legend(fontsize="small")
            ax.grid(True, alpha=0.3)
            write_csv(folder / f"{name}.csv", tables[name])
            write_figure(folder / f"{name}.png", figure)
            advance(1)
    return tables["table_1"]


def _table(seeds: range, ax: Any) -> Table:
    def designs(name: str, size: int) -> Iterator[np.ndarray]:
        for seed in seeds if name in (AS_PRINTED, "ps-icd", "flat-top") else seeds[:1]:
            if name != AS_PRINTED:
                yield IDEAL[name](size, LOBE, seed=seed)
                continue
            with warnings.catch_warnings(action="ignore"):  # the coarse grid is the point
                v = ps_icd(size, LOBE, seed=seed, num_points=128, num_updates=2000, start="random")
            yield v

    rows: Table = [["method", "num_ant", "paper_mse", "whole_mse", "inner_mse", "stop_band_db"]]
    for name in (AS_PRINTED, *IDEAL):
        printed = TABLE_I.get(name.partition(",")[0], (None,) * len(SIZES))
        for size, value in zip(SIZES, printed, strict=True):
            measures = [list(quality(v, LOBE).values()) for v in designs(name, size)]
            rows.append([name, size, value, *np.median(measures, axis=0).tolist()])
        (line,) = ax.loglog(SIZES, [row[4] for row in rows[-len(SIZES) :]], "o-", label=name)
        if name in TABLE_I:
            ax.plot(SIZES, printed, "x:", color=line.get_color(), label=f"{name}, as printed")
    ax.set(xlabel="Antennas", ylabel="Inner-lobe MSE", xlim=(14, 400))
    ax.set_xticks(SIZES, SIZES)
    ax.set_xticks([], minor=True)
    return rows


def _patterns(beams: dict[str, Any], pattern: Pattern, ax: Any) -> Table:
    for k, (name, v) in enumerate(beams.items()):
        plot_beam(v, ax, pattern=None if k else pattern, label=name, linewidth=1.2)
    omega = grid(1024)
    gains = [gain_pattern(v, omega) for v in beams.values()]
    return [["omega", *beams], *np.transpose([omega, *gains]).tolist()]


def _ideal(names: tuple[str, ...], pattern: Pattern, seed: int, ax: Any) -> Table:
    return _patterns({name: IDEAL[name](32, pattern, seed=seed) for name in names}, pattern, ax)


def _practical(seed: int, ax: Any) -> Table:
    v = ps_icd(32, LOBE, seed=seed)
    beams = {
        f"{name}, {chains} chains": PRACTICAL[name](v, chains, 6, seed=seed)
        for name, chains in (("fs-altmin", 4), ("residual-omp", 6), ("omp", 15))
    }
    rows = _patterns(beams | {"ps-icd, ideal": v}, LOBE, ax)
    ax.lines[-1].set(color="k", linestyle=":")
    ax.set(xlim=LOBE, ylim=(1, 1.7))
    return rows


def _deviation(seeds: range, ax: Any) -> Table:
    rows: Table = [["method", "num_rf_chains", "deviation"]]
    ideals = {seed: ps_icd(32, LOBE, seed=seed) for seed in seeds}
    for name, most in {"fs-altmin": 16, "residual-omp": 16, "omp": 16, "exact-altmin": 4}.items():
        for chains in range(1, most + 1):
            errors = [
                deviation(v, PRACTICAL[name](v, chains, 6, seed=s)) for s, v in ideals.items()
            ]
            rows.append([name, chains, float(np.median(errors))])
        ax.semilogy(range(1, most + 1), [row[2] for row in rows[-most:]], "o-", label=name)
    ax.set(xlabel="RF chains", ylabel="Deviation ‖v - v_p‖")
    return rows


def _success(studies: dict[str, Study], ax: Any) -> Table:
    columns = ["snr_db", "success", "success_low", "success_high"]
    rows: Table = [["codebook", *columns]]
    for name, study in studies.items():
        results = run_study(study)
        values = np.transpose([results.column("hierarchical", column) for column in columns])
        rows += [[name, *row] for row in values.tolist()]
        ax.plot(values[:, 0], values[:, 1], "o-", markersize=4, label=name)
    ax.set(xlabel="SNR per antenna, 1/no (dB)", ylabel="Success rate", ylim=(0, 1))
    return rows
