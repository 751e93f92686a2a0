"""The commands and their flags. Each imports its work only when it runs."""

from typing import Annotated, Any

import typer

from sionna_hcb._version import __version__
from sionna_hcb.cli.flags import (
    ARRAY,
    Align,
    Azimuth,
    Bits,
    Branching,
    Chains,
    ChainsPerBeam,
    Ideal,
    Out,
    Oversampling,
    Overwrite,
    Practical,
    Seed,
    SubConnected,
    Zenith,
    count,
    flag,
)
from sionna_hcb.cli.study import study, with_declared_flags
from sionna_hcb.cli.text import parse_distance, parse_sector, print_table

app = typer.Typer(add_completion=False, rich_markup_mode="rich", pretty_exceptions_enable=False)


@app.callback(invoke_without_command=True)
def root(version: Annotated[bool, flag("--version", "Print the version.")] = False) -> None:
    """Hybrid beamforming, hierarchical codebooks and beam training for Sionna."""
    if version:
        print(__version__)
        raise typer.Exit


app.command()(with_declared_flags(study))


@app.command()
def design(
    array: Annotated[str, flag("--array", f"{ARRAY}.")] = "32",
    ideal: Ideal = "ps-icd",
    practical: Practical = "fs-altmin",
    chains: Chains = 4,
    bits: Bits = 6,
    branching: Branching = 2,
    oversampling: Oversampling = 1,
    align_broadside: Align = None,
    chains_per_beam: ChainsPerBeam = None,
    sub_connected: SubConnected = False,
    azimuth: Azimuth = None,
    zenith: Zenith = None,
    distance: Annotated[
        Any,  # (nearest, farthest) or None, but for a tuple Typer would expect two words
        flag(
            "--distance",
            "Focus on users at nearest:farthest metres.",
            parser=parse_distance,
            metavar="RANGE",
        ),
    ] = None,
    carrier: Annotated[float | None, flag("--carrier", "In Hz, which --distance needs.")] = None,
    seed: Seed = 0,
    out: Out = "results/design",
    overwrite: Overwrite = False,
) -> None:
    """Design a codebook; save, export and plot it."""
    from sionna_hcb.study.design_files import write_design

    files, rows = write_design(
        out,
        array,
        overwrite=overwrite,
        ideal=ideal,
        practical=practical,
        num_rf_chains=chains,
        num_bits=bits,
        branching=branching,
        seed=seed,
        oversampling=oversampling,
        align_broadside=align_broadside,
        chains_per_beam=chains_per_beam,
        sub_connected=sub_connected,
        azimuth=parse_sector("--azimuth", azimuth),
        zenith=parse_sector("--zenith", zenith),
        distance=distance,
        carrier_frequency=carrier,
    )
    print_table(rows, "Beams within their own cells")
    print(f"Wrote {', '.join(files)} to {out}")


@app.command()
def paper(
    trials: Annotated[int, count("--trials", "Channels behind each success rate.")] = 100_000,
    seeds: Annotated[int, flag("--seeds", "Designs behind each median.")] = 9,
    seed: Seed = 0,
    out: Out = "results/paper",
    overwrite: Overwrite = False,
) -> None:
    """Compute the paper's table and figures."""
    from sionna_hcb.study.paper import reproduce_paper

    rows = reproduce_paper(
        out, num_trials=trials, num_seeds=seeds, seed=seed, overwrite=overwrite, progress=True
    )
    print_table(rows, "Table I")
    print(f"Wrote a CSV and a PNG for the table and each figure to {out}")
