"""The command `study`: its flags, and its table."""

import math
from pathlib import Path
from typing import Annotated, Any

import typer

from sionna_hcb.cli.flags import (
    ARRAY,
    Align,
    Azimuth,
    Ideal,
    Out,
    Overwrite,
    Practical,
    Seed,
    SubConnected,
    Zenith,
    count,
    flag,
)
from sionna_hcb.cli.text import parse_list, parse_rate, parse_sector, parse_snrs, print_table

SEARCH_HELP = (
    "hierarchical[:branches], planned[:pilots], adaptive[:pilots] (needs phase-coherent pilots) "
    "or exhaustive, each also as parallel-...; several with commas. By default the paper's tree, "
    "and parallel-planned with as many pilots."
)
CHANNEL_HELP = (
    "sv (Saleh-Valenzuela), cdl-a ... cdl-e, umi, uma, rma, or a .npy, .npz or .mat file."
)


def study(
    context: typer.Context,
    tx: Annotated[str, flag("--tx", f"Transmit array: {ARRAY}; or a.npz[,b.npz].")] = "32",
    rx: Annotated[str, flag("--rx", "Receive array, in the same forms.")] = "32",
    ideal: Ideal = "ps-icd",
    practical: Practical = "fs-altmin",
    chains: Annotated[str, flag("--chains", "RF chains of each sub-array.")] = "4",
    bits: Annotated[str, flag("--bits", "Resolution of the phase shifters, 1 to 10.")] = "6",
    branching: Annotated[str, flag("--branching", "Children of a beam along each axis.")] = "2",
    oversampling: Annotated[str, flag("--oversampling", "Finer narrow beams, 1 to 16.")] = "1",
    chains_per_beam: Annotated[str, flag("--chains-per-beam", "By default all.")] = "",
    align_broadside: Align = None,
    sub_connected: SubConnected = False,
    azimuth: Azimuth = None,
    zenith: Zenith = None,
    channel: Annotated[str, flag("--channel", CHANNEL_HELP)] = "sv",
    paths: Annotated[int, flag("--paths", "Paths, or clusters, of the sv channel.")] = 1,
    rays: Annotated[int, flag("--rays", "Of each cluster.")] = 1,
    angular_spread: Annotated[float, flag("--angular-spread", "Of those rays, in degrees.")] = 0,
    fixed_orientation: Annotated[
        bool, flag("--fixed-orientation", "Do not turn a CDL's arrays.")
    ] = False,
    uplink: Annotated[bool, flag("--uplink", "--tx is the user, and --rx the station.")] = False,
    carrier: Annotated[float, flag("--carrier", "Of a 38.901 channel, in Hz.")] = 28e9,
    delay_spread: Annotated[float, flag("--delay-spread", "Of a CDL, in seconds.")] = 100e-9,
    speed: Annotated[float, flag("--speed", "Of the user, in m/s, with --qam or --coderate.")] = 0,
    variable: Annotated[str | None, flag("--variable", "Which of a file's to read.")] = None,
    axes: Annotated[str | None, flag("--axes", "A file's, as rx,tx,subcarrier,trial.")] = None,
    antenna_order: Annotated[str, flag("--antenna-order", "sionna, deepmimo or ns-3.")] = "sionna",
    normalize: Annotated[
        bool, flag("--normalize/--no-normalize", "Or keep physical gains.")
    ] = True,
    phase_error: Annotated[float, flag("--phase-error", "Of each antenna, rms degrees.")] = 0,
    gain_error: Annotated[float, flag("--gain-error", "Of each antenna, rms dB.")] = 0,
    dead: Annotated[float, flag("--dead", "The probability that an antenna is dead.")] = 0,
    coupling: Annotated[float, flag("--coupling", "Amplitude that leaks in, 0 to 1.")] = 0,
    search: Annotated[list[str] | None, flag("--search", SEARCH_HELP)] = None,
    exhaustive: Annotated[bool, flag("--exhaustive/--no-exhaustive", "As a reference.")] = True,
    known_channel: Annotated[bool, flag("--known-channel", "Add hybrid_weights as one.")] = False,
    streams: Annotated[int, flag("--streams", "Beams to find, and streams to send.")] = 1,
    qam: Annotated[int | None, flag("--qam", "4 (the default), 16, 64, 256 or 1024.")] = None,
    coderate: Annotated[
        float | None, flag("--coderate", "Of 5G LDPC, as 1/2.", parser=parse_rate, metavar="RATE")
    ] = None,
    snr: Annotated[
        list[str] | None,
        flag("--snr", "1/no in dB, as -5,0,inf or start:stop:step. By default -20:20:5."),
    ] = None,
    pilot_snr: Annotated[float | None, flag("--pilot-snr", "By default the data's.")] = None,
    perfect_csi: Annotated[bool, flag("--perfect-csi", "Know the equivalent channel.")] = False,
    coherence: Annotated[int | None, count("--coherence", "In pilots, for the net rate.")] = None,
    trials: Annotated[
        int | None, count("--trials", "By default 50000, 2000 for 38.901, or each sample once.")
    ] = None,
    min_errors: Annotated[int | None, count("--min-errors", "Faulty trials to stop at.")] = None,
    seed: Seed = 0,
    mode: Annotated[str, flag("--mode", "xla or graph.")] = "xla",
    batch_size: Annotated[int | None, count("--batch-size", "Trials in a chunk.")] = None,
    cluster: Annotated[
        str | None, flag("--cluster", "A number of local Dask workers, or a scheduler's address.")
    ] = None,
    out: Out = "results/study",
    overwrite: Overwrite = False,
) -> None:
    """Measure beam-training success, gain, BER and BLER against SNR.

    The flags from --ideal to --chains-per-beam take lists, as --bits 2,3,6, to compare designs.
    """
    from sionna_hcb.study.designs import DESIGN
    from sionna_hcb.study.runner import run_study
    from sionna_hcb.study.settings import Study, flag_of

    settings = Study(
        _end(tx),
        _end(rx),
        ideal=parse_list("--ideal", ideal, str),
        practical=parse_list("--practical", practical, str),
        num_rf_chains=parse_list("--chains", chains),
        num_bits=parse_list("--bits", bits),
        branching=parse_list("--branching", branching),
        oversampling=parse_list("--oversampling", oversampling),
        chains_per_beam=parse_list("--chains-per-beam", chains_per_beam) or None,
        align_broadside=align_broadside,
        sub_connected=sub_connected,
        azimuth=parse_sector("--azimuth", azimuth),
        zenith=parse_sector("--zenith", zenith),
        channel=channel,
        num_paths=paths,
        num_rays=rays,
        angular_spread=math.radians(angular_spread),
        fixed_orientation=fixed_orientation,
        uplink=uplink,
        carrier_frequency=carrier,
        delay_spread=delay_spread,
        speed=speed,
        variable=variable,
        axes=axes,
        antenna_order=antenna_order,
        normalize=normalize,
        phase_std=math.radians(phase_error),
        gain_std_db=gain_error,
        dead_probability=dead,
        coupling=coupling,
        searches=",".join(search).split(",") if search else Study.searches,
        exhaustive=exhaustive,
        known_channel=known_channel,
        num_streams=streams,
        qam=qam,
        coderate=coderate,
        snr_db=parse_snrs(snr) if snr else Study.snr_db,
        pilot_snr_db=pilot_snr,
        perfect_csi=perfect_csi,
        coherence=coherence,
        num_trials=trials,
        min_errors=min_errors,
        seed=seed,
        mode=mode,
        batch_size=batch_size,
    )
    # A study cannot tell a default from the same value typed.
    sources = {
        name: context.get_parameter_source(flag_of(name)[2:].replace("-", "_")) for name in DESIGN
    }
    typed = [name for name, source in sources.items() if source and source.name != "DEFAULT"]
    settings.warn_if_unused([name for name in typed if settings.is_default(name)])
    if samples := settings.samples:
        print(f"Read {samples.source}: {samples.count} samples, {samples.num_blocked} blocked")
    settings = settings if search else settings.with_best_search()
    _print(run_study(settings, out, cluster=cluster, overwrite=overwrite, progress=True))
    print(f"Wrote results.csv, results.png and study.json to {out}")


def _end(text: str) -> Any:
    several = "," in text and ".npz" in text.lower() and not Path(text).exists()
    return [name.strip() for name in text.split(",")] if several else text


def _print(results: Any) -> None:
    settings = results.record["settings"]
    header = ["curve", "SNR", "pilots", "success", "95%", "gain dB", "loss dB", "BER", "b/s/Hz"]
    coded, net = bool(settings["qam"] or settings["coderate"]), bool(settings["coherence"])
    rows: list[list[Any]] = [header + ["BLER"] * coded + ["net b/s/Hz"] * net]
    for r in results.rows:
        row = [r.curve, f"{r.snr_db:5g}", r.num_pilots, "", "", f"{r.gain_db:7.2f}", ""]
        if r.success is not None:
            row[3:5] = f"{r.success:.3f}", f"{r.success_low:.3f}-{r.success_high:.3f}"
            row[6] = f"{r.gain_loss_db:5.2f}"
        row += [f"{r.ber:.2e}", r.spectral_efficiency]
        rows.append(row + [f"{r.bler:.2e}"] * coded + [r.net_rate] * net)
    print_table(rows, results.title)
    if results.best_is_greedy:
        print('With several streams "best pair" takes paths greedily, so it is no bound.')
