"""The commands and their flags. Each imports its work only when it runs."""

import math
from typing import Annotated, Any

import typer

from sionna_hcb._version import __version__
from sionna_hcb.cli.text import parse_count, parse_sector, parse_snrs, print_table

app = typer.Typer(add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False)


def flag(name: str, text: str, **options: Any) -> Any:
    return typer.Option(name, help=text, **options)


def count(name: str, text: str) -> Any:
    return flag(name, text, parser=parse_count, metavar="INTEGER")


ARRAY = "32 (a row), 4x8 (rows x columns), 4x8x2 (two polarisations)"
Out = Annotated[str, flag("--out", "The folder for the results.", metavar="FOLDER")]
Overwrite = Annotated[bool, flag("--overwrite", "Replace other results in --out.")]
Seed = Annotated[int, flag("--seed", "The same seed gives the same results.")]
Ideal = Annotated[
    str, flag("--ideal", "ps-icd, flat-top, ls-icd, ps-dft, bmw-ss, deact, amcf or nr-dft.")
]
Practical = Annotated[
    str, flag("--practical", "fs-altmin, exact-altmin, pattern-fit, omp, residual-omp or none.")
]
Chains = Annotated[int, flag("--chains", "RF chains of each sub-array.")]
Bits = Annotated[int, flag("--bits", "Resolution of the phase shifters, 1 to 10.")]
Branching = Annotated[int, flag("--branching", "Children of a beam along each axis.")]
Oversampling = Annotated[int, flag("--oversampling", "Finer narrow beams on each axis, 1 to 16.")]
Align = Annotated[
    bool | None,
    flag(
        "--align-broadside/--no-align-broadside",
        "Keep broadside inside a beam. By default, with oversampling or a sector.",
    ),
]
ChainsPerBeam = Annotated[int | None, flag("--chains-per-beam", "Of a wide beam; by default all.")]
SubConnected = Annotated[bool, flag("--sub-connected", "Each chain drives its own antennas.")]
Azimuth = Annotated[str | None, flag("--azimuth", "The (transmit) sector in degrees, as -60:60.")]
Zenith = Annotated[str | None, flag("--zenith", "Likewise, as 90:120; the horizon is 90.")]


@app.callback(invoke_without_command=True)
def root(version: Annotated[bool, flag("--version", "Print the version.")] = False) -> None:
    """Hybrid beamforming, hierarchical codebooks and beam training for Sionna."""
    if version:
        print(__version__)
        raise typer.Exit


@app.command()
def study(
    context: typer.Context,
    tx: Annotated[str, flag("--tx", f"Transmit array: {ARRAY}, or a codebook.npz.")] = "32",
    rx: Annotated[str, flag("--rx", "Receive array, in the same forms.")] = "32",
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
    phase_error: Annotated[float, flag("--phase-error", "Of each antenna, rms degrees.")] = 0,
    gain_error: Annotated[float, flag("--gain-error", "Of each antenna, rms dB.")] = 0,
    dead: Annotated[float, flag("--dead", "The probability that an antenna is dead.")] = 0,
    coupling: Annotated[float, flag("--coupling", "Amplitude that leaks in, 0 to 1.")] = 0,
    channel: Annotated[
        str, flag("--channel", "sv (Saleh-Valenzuela), cdl-a ... cdl-e, or umi.")
    ] = "sv",
    paths: Annotated[int, flag("--paths", "Paths of the sv channel.")] = 1,
    fixed_orientation: Annotated[
        bool, flag("--fixed-orientation", "Do not turn a CDL's arrays from trial to trial.")
    ] = False,
    search: Annotated[
        list[str] | None,
        flag(
            "--search",
            "hierarchical[:branches] (the default), adaptive[:pilots] (needs phase-coherent "
            "pilots) or exhaustive. Separate several with commas.",
        ),
    ] = None,
    exhaustive: Annotated[
        bool, flag("--exhaustive/--no-exhaustive", "Add it as a reference.")
    ] = True,
    streams: Annotated[int, flag("--streams", "Beams to find, and streams to send.")] = 1,
    snr: Annotated[
        list[str] | None,
        flag("--snr", "1/no in dB, as -5,0,inf or start:stop:step. By default -20:20:5."),
    ] = None,
    pilot_snr: Annotated[
        float | None, flag("--pilot-snr", "Of pilots; by default the data's.")
    ] = None,
    perfect_csi: Annotated[bool, flag("--perfect-csi", "Know the equivalent channel.")] = False,
    trials: Annotated[
        int | None, count("--trials", "By default 50000, or 2000 for 38.901.")
    ] = None,
    seed: Seed = 0,
    mode: Annotated[str, flag("--mode", "xla or graph.")] = "xla",
    batch_size: Annotated[int | None, count("--batch-size", "Trials in a chunk.")] = None,
    cluster: Annotated[
        str | None, flag("--cluster", "A number of local Dask workers, or a scheduler's address.")
    ] = None,
    out: Out = "results/study",
    overwrite: Overwrite = False,
) -> None:
    """Measure beam-training success and BER against SNR."""
    from sionna_hcb.study.runner import run_study
    from sionna_hcb.study.settings import DESIGN, Study, flag_of

    settings = Study(
        tx,
        rx,
        ideal=ideal,
        practical=practical,
        num_rf_chains=chains,
        num_bits=bits,
        branching=branching,
        oversampling=oversampling,
        align_broadside=align_broadside,
        chains_per_beam=chains_per_beam,
        sub_connected=sub_connected,
        azimuth=parse_sector("--azimuth", azimuth),
        zenith=parse_sector("--zenith", zenith),
        phase_std=math.radians(phase_error),
        gain_std_db=gain_error,
        dead_probability=dead,
        coupling=coupling,
        channel=channel,
        num_paths=paths,
        fixed_orientation=fixed_orientation,
        searches=",".join(search).split(",") if search else Study.searches,
        exhaustive=exhaustive,
        num_streams=streams,
        snr_db=parse_snrs(snr) if snr else Study.snr_db,
        pilot_snr_db=pilot_snr,
        perfect_csi=perfect_csi,
        num_trials=trials,
        seed=seed,
        mode=mode,
        batch_size=batch_size,
    )
    # A study cannot tell a default from the same value typed.
    sources = {name: context.get_parameter_source(flag_of(name)[2:]) for name in DESIGN}
    typed = [name for name, source in sources.items() if source and source.name != "DEFAULT"]
    settings.warn_if_unused([name for name in typed if settings.is_default(name)])
    results = run_study(settings, out, cluster=cluster, overwrite=overwrite, progress=True)
    rows: list[list[Any]] = [
        ["curve", "SNR", "pilots", "success", "95%", "loss dB", "BER", "b/s/Hz"]
    ]
    for r in results.rows:
        training = ["", "", ""]
        if r.success is not None:
            interval = f"{r.success_low:.3f}-{r.success_high:.3f}"
            training = [f"{r.success:.3f}", interval, f"{r.gain_loss_db:5.2f}"]
        rows.append(
            [r.curve, r.snr_db, r.num_pilots, *training, f"{r.ber:.2e}", r.spectral_efficiency]
        )
    print_table(rows, results.title)
    if results.best_is_greedy:
        print('With several streams "best pair" takes paths greedily, so it is no bound.')
    print(f"Wrote results.csv, results.png and study.json to {out}")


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
    seed: Seed = 0,
    out: Out = "results/design",
    overwrite: Overwrite = False,
) -> None:
    """Design a codebook; save, export and plot it."""
    from sionna_hcb.study.report import write_design

    hardware = {"num_rf_chains": chains, "num_bits": bits, "branching": branching, "seed": seed}
    files, rows = write_design(
        out,
        array,
        overwrite=overwrite,
        ideal=ideal,
        practical=practical,
        **hardware,
        oversampling=oversampling,
        align_broadside=align_broadside,
        chains_per_beam=chains_per_beam,
        sub_connected=sub_connected,
        azimuth=parse_sector("--azimuth", azimuth),
        zenith=parse_sector("--zenith", zenith),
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

    sizes = {"num_trials": trials, "num_seeds": seeds, "seed": seed}
    print_table(reproduce_paper(out, **sizes, overwrite=overwrite, progress=True), "Table I")
    print(f"Wrote a CSV and a PNG for the table and each figure to {out}")
