"""Every setting of a study, in the groups of `sionna-hcb study --help`.

The docstring of each class is its heading there. `declaration.Setting` explains the arguments of
`setting`.
"""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias

import numpy as np
import numpy.typing as npt

from sionna_hcb import _checks
from sionna_hcb.arrays.order import ORDERS
from sionna_hcb.codebook.cells import MAX_OVERSAMPLING
from sionna_hcb.design.methods import Ideal, Practical
from sionna_hcb.study.ends import CheckedEnd, EndLike
from sionna_hcb.study.searches import CheckedSearches, SearchesLike
from sionna_hcb.study.settings import kinds, needs
from sionna_hcb.study.settings.declaration import Converted, Reach, frozen_settings, setting
from sionna_hcb.study.settings.kinds import Angle, OneOf, Real, Switch, Whole
from sionna_hcb.study.settings.traits import SALEH_VALENZUELA, ForeignChannel

if TYPE_CHECKING:
    from sionna_hcb.channel.source import Topology


class HasCir(Protocol):
    """The `Paths` of Sionna's ray tracer, which are known by their method `cir`."""

    @property
    def cir(self) -> Callable[..., object]: ...


Integers: TypeAlias = int | Sequence[int] | np.ndarray  # one value, or several to sweep
Numbers: TypeAlias = float | np.number | Sequence[float] | np.ndarray

# A name or a file, a model or a function that makes one, ray-traced paths, or matrices.
ChannelSource: TypeAlias = str | os.PathLike[str] | Callable[..., object] | HasCir | npt.ArrayLike

MAX_TRIALS = 10**10

# Keyword arguments of `setting` that several declarations share.
Shared: TypeAlias = dict[str, Any]

# `study.json` has the settings of a design with each codebook, and not under their own names.
OF_CODEBOOKS: Shared = {"reach": Reach.CODEBOOKS, "needs": [needs.A_DESIGN], "recorded": False}
OF_THE_SECTOR: Shared = {"reach": Reach.CHANNEL, "needs": [needs.A_SECTOR], "recorded": False}
OF_A_FILE: Shared = {"needs": [needs.A_FILE], "recorded": False}
OF_THE_PILOTS: Shared = {"reach": Reach.PILOTS, "titled": True}
OF_THE_DRAW: Shared = {"reach": Reach.CHANNEL, "titled": True}


@frozen_settings()
class Hardware:
    """Arrays and design."""

    tx: Converted[EndLike, CheckedEnd] = setting(
        32,
        "--tx",
        kinds.End(),
        "The transmit array, as 32 (a row), 4x8 (rows x columns) or 4x8x2 (two polarisations); or "
        "codebooks or their files, which keep their own design.",
        in_python=(
            'The transmit array, as `32` (a row), `(4, 8)` or `"4x8"` (rows × columns), `"4x8x2"` '
            "(two polarisations), an `Array` or a Sionna array. It may also be a `Codebook` or its "
            "file, which keeps its own design, or several of those for one array, in a list or a "
            "dict of names."
        ),
        reach=Reach.CHANNEL,
        axis="Transmit antennas",
        recorded=False,
    )
    rx: Converted[EndLike, CheckedEnd] = setting(
        32,
        "--rx",
        kinds.End(),
        "The receive array, in the same forms.",
        in_python="The receive array or its codebooks, in the same forms as `tx`.",
        reach=Reach.CHANNEL,
        axis="Receive antennas",
        recorded=False,
    )
    _: KW_ONLY
    ideal: str | Ideal | Sequence[str | Ideal] = setting(
        "ps-icd",
        "--ideal",
        kinds.DesignMethod(),
        "ps-icd, flat-top, ls-icd, ps-dft, bmw-ss, deact, amcf or nr-dft.",
        in_python=(
            'The method that designs the ideal wide beams. It is "ps-icd", "flat-top", "ls-icd", '
            '"ps-dft", "bmw-ss", "deact", "amcf", "nr-dft" or a function of your own.'
        ),
        word="{}",
        listed=True,
        **OF_CODEBOOKS,
    )
    practical: str | Practical | Sequence[str | Practical | None] | None = setting(
        "fs-altmin",
        "--practical",
        kinds.DesignMethod(),
        "fs-altmin, exact-altmin, pattern-fit, omp, residual-omp or none.",
        in_python=(
            'The method that fits those beams to the hardware. It is "fs-altmin", "exact-altmin", '
            '"pattern-fit", "omp", "residual-omp", a function of your own, or None to keep the '
            "ideal beams."
        ),
        word="{}",
        listed=True,
        **OF_CODEBOOKS,
    )
    num_rf_chains: Converted[Integers, int | tuple[int, ...]] = setting(
        4,
        "--chains",
        Whole(1, _checks.MAX_RF_CHAINS),
        "RF chains of each sub-array.",
        in_python="The number of RF chains of each sub-array.",
        axis="RF chains",
        listed=True,
        **OF_CODEBOOKS,
    )
    num_bits: Converted[Integers, int | tuple[int, ...]] = setting(
        6,
        "--bits",
        Whole(1, _checks.MAX_BITS),
        "Resolution of the phase shifters, 1 to 10.",
        in_python="The resolution of the phase shifters, from 1 to 10 bits.",
        axis="Bits of the phase shifters",
        listed=True,
        reach=Reach.CODEBOOKS,
        needs=[needs.A_DESIGN, needs.PHASE_SHIFTERS],
        recorded=False,
    )
    branching: Converted[Integers, int | tuple[int, ...]] = setting(
        2,
        "--branching",
        Whole(2, _checks.MAX_ANT),
        "Children of a beam along each axis.",
        in_python="The number of children of a beam in the tree, along each axis of the array.",
        listed=True,
        **OF_CODEBOOKS,
    )
    oversampling: Converted[Integers, int | tuple[int, ...]] = setting(
        1,
        "--oversampling",
        Whole(1, MAX_OVERSAMPLING),
        "Finer narrow beams, 1 to 16.",
        in_python="The factor, from 1 to 16, by which the narrow beams lie closer on each axis.",
        listed=True,
        **OF_CODEBOOKS,
    )
    chains_per_beam: Converted[
        Integers | Sequence[int | None] | None, int | tuple[int | None, ...] | None
    ] = setting(
        None,
        "--chains-per-beam",
        Whole(1, _checks.MAX_RF_CHAINS),
        "The RF chains of a wide beam; by default all.",
        in_python="The number of RF chains that form a wide beam, or None for all.",
        axis="RF chains of a wide beam",
        listed=True,
        **OF_CODEBOOKS,
    )
    align_broadside: bool | None = setting(
        None,
        "--align-broadside",
        Switch(),
        "Keep broadside inside a beam. By default, with oversampling or a sector.",
        in_python=(
            "Whether broadside lies inside a beam, and not on the edge between two. With None, it "
            "does if there is oversampling or a sector."
        ),
        **OF_CODEBOOKS,
    )
    sub_connected: bool = setting(
        False,
        "--sub-connected",
        Switch(),
        "Each chain drives its own antennas.",
        in_python="Whether each RF chain drives its own antennas, and not all of them.",
        **OF_CODEBOOKS,
    )
    azimuth: Sequence[float] | np.ndarray | None = setting(
        None,
        "--azimuth",
        kinds.AngleRange(),
        "The base station's sector, low:high, in which Saleh-Valenzuela paths then lie.",
        in_python=(
            "The (low, high) azimuth of the base station's sector in radians, or None for no "
            "limit. Its codebook covers that sector, and Saleh-Valenzuela's paths lie in it."
        ),
        **OF_THE_SECTOR,
    )
    zenith: Sequence[float] | np.ndarray | None = setting(
        None,
        "--zenith",
        kinds.AngleRange(),
        "Likewise, counted down from straight up.",
        in_python=(
            "The (low, high) zenith angle of that sector in radians, counted down from straight "
            "up, or None for no limit."
        ),
        **OF_THE_SECTOR,
    )


@frozen_settings(kw_only=True)
class Propagation:
    """Channel."""

    channel: Converted[ChannelSource, ForeignChannel] = setting(
        SALEH_VALENZUELA,
        "--channel",
        kinds.Channel(),
        "sv (Saleh-Valenzuela), cdl-a to cdl-e, umi, uma, rma, or a .npy, .npz, .mat or HDF5 "
        "file. In Python also a Sionna model, a function that makes one, ray-traced Paths, a "
        "RayChannel or an array.",
        in_python=(
            'A name, which is "saleh-valenzuela" (or "sv"), "cdl-a" to "cdl-e", "umi", "uma" or '
            '"rma". It may also be a Sionna channel model, a function that makes one, ray-traced '
            "`Paths`, a `RayChannel`, an array of matrices such as [trials, rx, tx], or a .npy, "
            ".npz, .mat or HDF5 file."
        ),
        reach=Reach.CHANNEL,
        word="{}",
        recorded=False,
    )
    num_paths: int = setting(
        1,
        "--paths",
        Whole(1, _checks.MAX_PATHS),
        "Paths, or clusters, of Saleh-Valenzuela.",
        in_python="The number of paths, or clusters, of Saleh-Valenzuela.",
        reach=Reach.CHANNEL,
    )
    num_users: int = setting(
        1,
        "--users",
        Whole(1, _checks.MAX_RF_CHAINS),
        "Who are served at once, each with one stream. The rate is then their sum. A file needs an "
        "axis named user. Traced users are dealt into groups by the seed.",
        in_python=(
            "The number of users who are served at once, each with one stream. The rate is then "
            'their sum. A file needs an axis named "user". Ray-traced users are dealt into groups '
            "by the seed."
        ),
        **OF_THE_DRAW,
    )
    num_rays: int = setting(
        1,
        "--rays",
        Whole(1, _checks.MAX_PATHS),
        "Rays of each cluster.",
        in_python="The number of rays in each cluster of Saleh-Valenzuela.",
        needs=[needs.OWN_RAYS],
        **OF_THE_DRAW,
    )
    angular_spread: float = setting(
        0.0,
        "--angular-spread",
        Angle(1.5),
        "The deviation of those rays' angles.",
        in_python="The deviation of the rays' angles within a cluster.",
        needs=[needs.OWN_RAYS],
        **OF_THE_DRAW,
    )
    fixed_orientation: bool = setting(
        False,
        "--fixed-orientation",
        Switch(),
        "Keep Sionna's orientations of a CDL's arrays. Otherwise each trial turns them, so that no "
        "result hinges on where a cluster falls in a beam.",
        in_python=(
            "Whether a CDL's arrays keep Sionna's orientations. Otherwise each trial turns them, "
            "so that no result hinges on where a cluster falls in a beam."
        ),
        reach=Reach.CHANNEL,
        needs=[needs.A_CDL],
    )
    uplink: bool = setting(
        False,
        "--uplink",
        Switch(),
        "tx is the user, and rx the base station.",
        in_python="Whether `tx` is the user, and `rx` the base station.",
        reach=Reach.CHANNEL,
        needs=[needs.A_STATION],
    )
    carrier_frequency: float = setting(
        28e9,
        "--carrier",
        Real(5e8, 1e12, "Hz"),
        "Of a 38.901 channel, up to 1e11; or of Saleh-Valenzuela with a distance or a bandwidth.",
        in_python=(
            "The carrier of a named 38.901 channel, up to 1e11, or of Saleh-Valenzuela with a "
            "`distance` or a `bandwidth`."
        ),
        needs=[needs.A_CARRIER],
        **OF_THE_DRAW,
    )
    distance: Converted[Numbers | None, tuple[float, float] | None] = setting(
        None,
        "--distance",
        kinds.Distance(),
        "The length of each Saleh-Valenzuela path, or a range nearest:farthest. Its waves are then "
        "spherical, and the first ray is a line of sight.",
        in_python=(
            "The length of each Saleh-Valenzuela path, or a range (nearest, farthest). Its waves "
            "are then spherical, and the first ray is a line of sight. None means the far field, "
            "unless a given codebook has distances."
        ),
        needs=[needs.OWN_RAYS],
        **OF_THE_DRAW,
    )
    focus: bool = setting(
        True,
        "--focus",
        Switch(),
        "Design the larger array's codebook for that distance, and not for the far field.",
        in_python=(
            "Whether the larger array's codebook is designed for `distance`, and not for the far "
            "field."
        ),
        reach=Reach.CODEBOOKS,
        needs=[needs.A_DISTANCE],
        recorded=False,
    )
    bandwidth: float | None = setting(
        None,
        "--bandwidth",
        Real(0, 1e12, "Hz"),
        "Spread 16 subcarriers over this band. Saleh-Valenzuela's beams then squint.",
        in_python=(
            "The band over which 16 subcarriers are spread. Saleh-Valenzuela's beams then squint. "
            "With None, Saleh-Valenzuela is flat, and a 38.901 channel has 8 subcarriers across "
            "100 MHz."
        ),
        needs=[needs.NO_FILE, needs.NO_GRID],
        **OF_THE_DRAW,
    )
    delay_spread: float = setting(
        100e-9,
        "--delay-spread",
        Real(0, 1e-4, "seconds"),
        "Of a CDL.",
        in_python="The delay spread of a named CDL.",
        needs=[needs.A_CDL],
        **OF_THE_DRAW,
    )
    speed: float = setting(
        0.0,
        "--speed",
        Real(0, 1e3, "m/s"),
        "Of the user, with qam or coderate.",
        in_python="The user's speed in a named 38.901 channel. It needs `qam` or `coderate`.",
        needs=[needs.A_38901_NAME, needs.TIME_STEPS],
        **OF_THE_DRAW,
    )
    topology: Topology | None = setting(
        None,
        None,
        kinds.Kind(),
        "For your own UMi, UMa or RMa, as in HybridLink.",
        in_python=(
            "For a UMi, UMa or RMa model of your own, a function from a batch size to the "
            "arguments of the model's `set_topology`. It drops new users for each draw."
        ),
        needs=[needs.AN_OWN_MODEL],
        recorded=False,
    )
    variable: str | None = setting(
        None,
        "--variable",
        kinds.Text(),
        "Which of a file's to read, or a,b for a real and an imaginary part.",
        in_python=(
            'The variable to read from a file, or "a,b" for a real and an imaginary part. With '
            "None, it is the only one that fits."
        ),
        **OF_A_FILE,
    )
    axes: str | Sequence[str] | None = setting(
        None,
        "--axes",
        kinds.Text(),
        "A file's, as rx,tx,subcarrier,trial. Other roles are user, path, part, polar and first. "
        "Roles that share an axis are joined by a colon, as rx:tx, and the last counts fastest.",
        in_python=(
            'The role of each axis of a file or an array, as "rx,tx,subcarrier,trial". Other roles '
            "are user, path, part, polar and first. Roles that share an axis are joined by a "
            'colon, as "rx:tx", and the last counts fastest. With None, the numbers of antennas '
            "tell the axes apart."
        ),
        **OF_A_FILE,
    )
    antenna_order: str = setting(
        "sionna",
        "--antenna-order",
        OneOf(ORDERS),
        "A file's: sionna, deepmimo or ns-3.",
        in_python=(
            'The order of the antennas in a file or an array, which is "sionna", "deepmimo" or '
            '"ns-3".'
        ),
        reach=Reach.CHANNEL,
        **OF_A_FILE,
    )
    normalize: bool = setting(
        True,
        "--normalize",
        Switch(),
        "Scale each trial to unit mean power. Otherwise the physical gains stay, and the SNR is "
        "transmit power over noise. Saleh-Valenzuela keeps its fading either way.",
        in_python=(
            "Whether each trial is scaled to unit mean power. Otherwise the physical gains stay, "
            "and the SNR is transmit power over noise. Saleh-Valenzuela keeps its fading either "
            "way."
        ),
        reach=Reach.CHANNEL,
    )
    phase_std: float = setting(
        0.0,
        "--phase-error",
        Angle(math.pi),
        "The rms error of each antenna.",
        in_python="The rms phase error of each antenna, at both ends.",
        **OF_THE_DRAW,
    )
    gain_std_db: float = setting(
        0.0,
        "--gain-error",
        Real(0, 20, "dB"),
        "The rms error of each antenna.",
        in_python="The rms gain error of each antenna, at both ends.",
        **OF_THE_DRAW,
    )
    dead_probability: float = setting(
        0.0,
        "--dead",
        Real(0, 1),
        "The probability that an antenna is dead.",
        axis="Share of dead antennas",
        **OF_THE_DRAW,
    )
    coupling: float = setting(
        0.0, "--coupling", Real(0, 1), "The amplitude that leaks into an antenna.", **OF_THE_DRAW
    )


@frozen_settings(kw_only=True)
class PilotSettings:
    """Training."""

    searches: Converted[SearchesLike, CheckedSearches] = setting(
        ("hierarchical",),
        "--search",
        kinds.Searches(),
        "hierarchical[:branches], planned[:pilots], noncoherent[:pilots], exhaustive, or with "
        "phase-coherent pilots adaptive[:pilots] or compressive[:pilots]; each also as "
        "parallel-... The command adds parallel-planned by default. Your own method is "
        "file.py:name. In Python also that method itself, a design f(h), a ready search or "
        "estimator, or a class or a function that makes one from two codebooks, and gets "
        "those of num_beams, num_ports and precision that it takes; in a list, or a dict of names.",
        in_python=(
            "The methods to compare, as one, a list, or a dict by the names of their curves. Ours "
            'are "hierarchical[:branches]", "planned[:pilots]", "noncoherent[:pilots]", '
            '"exhaustive", and with phase-coherent pilots "adaptive[:pilots]" and '
            '"compressive[:pilots]". Each may also begin with "parallel-". Yours may be a '
            '`method`, its place as "file.py:name", a design `f(h)`, a ready search or estimator, '
            "or a class or a function that makes one from two codebooks. That gets any of "
            "`num_beams`, `num_ports` and `precision` that it takes."
        ),
        recorded=False,
        selects=True,
    )
    num_pilots: int | None = setting(
        None,
        "--pilots",
        Whole(1, _checks.MAX_PILOTS),
        "The budget of each search that takes a number of pilots, and has none of its "
        "own. By default a plan gets the pilots of the paper's tree, and the others 20.",
        in_python=(
            "The budget of each search that takes a number of pilots, and has none of its own. "
            'With None, "planned" gets the pilots of the paper\'s tree, and our other searches 20.'
        ),
        reach=Reach.BUDGET,
        needs=[needs.A_BUDGET],
    )
    num_beams: int | None = setting(
        None,
        "--beams",
        Whole(1, _checks.MAX_RF_CHAINS),
        "The paths that a search finds. By default one for each stream, or as many as the "
        "arrays can form; with ports, one.",
        in_python=(
            "The number of paths that a search finds. With None, it is one for each stream, or as "
            "many as the arrays can form; with `num_ports`, it is one."
        ),
        reach=Reach.BEAMS,
        titled=True,
        recorded=False,
    )
    num_ports: int | None = setting(
        None,
        "--ports",
        Whole(1, _checks.MAX_RF_CHAINS),
        "The beams that a search returns: its own, and then the best others that it heard.",
        in_python=(
            "The number of beams that a search returns. They are its own, and then the best others "
            "that it heard. With None, it returns its own."
        ),
        reach=Reach.PORTS,
        needs=[needs.A_MADE_SEARCH],
        titled=True,
    )
    estimate: bool = setting(
        False,
        "--estimate",
        Switch(),
        "Add for each search the link on the channel that SparseEstimator makes of its pilots.",
        in_python=(
            "Whether each search gets a second curve, for the link on the channel that "
            "`SparseEstimator` estimates from the search's pilots."
        ),
        needs=[needs.A_SEARCH],
        selects=True,
    )
    exhaustive: bool = setting(
        True,
        "--exhaustive",
        Switch(),
        "Add the exhaustive search as a reference.",
        in_python="Whether the exhaustive search is added as a reference.",
        recorded=False,
        selects=True,
    )
    known_channel: bool = setting(
        False,
        "--known-channel",
        Switch(),
        "Add hybrid_weights as a reference.",
        in_python="Whether `hybrid_weights`, which is told the channel, is added as a reference.",
        selects=True,
    )
    num_delays: int | None = setting(
        None,
        "--delays",
        Whole(1, _checks.MAX_ANT),
        "Add that reference, with so many true time delays behind each RF chain.",
        in_python=(
            "The number of true time delays behind each RF chain, or None for none. It adds the "
            "reference that knows the channel, and needs a `bandwidth`."
        ),
        reach=Reach.DELAYS,
        needs=[needs.A_BANDWIDTH],
        titled=True,
    )
    max_delay: float = setting(
        1e-9,
        "--max-delay",
        Real(1e-15, 1e-6, "seconds"),
        "The longest of those.",
        in_python="The longest of the true time delays.",
        reach=Reach.DELAYS,
        needs=[needs.DELAYS],
        titled=True,
    )
    pilot_snr_db: float | None = setting(
        None,
        "--pilot-snr",
        kinds.Snr(),
        "Of training and sounding; by default the data's.",
        in_python="The SNR of the pilots for training and sounding, or None for the data's SNR.",
        reach=Reach.LINK,
        axis="SNR of the pilots",
        titled=True,
    )


@frozen_settings(kw_only=True)
class Impaired:
    """Impairments."""

    phase_noise: float = setting(
        0.0,
        "--phase-noise",
        Angle(math.pi),
        "The rms step of the oscillators' phase from one pilot to the next.",
        **OF_THE_PILOTS,
    )
    frequency_offset: float = setting(
        0.0,
        "--frequency-offset",
        Angle(math.pi),
        "Each link's phase turns from pilot to pilot by a fixed angle within ± this.",
        in_python=(
            "The bound of the frequency offset. Each link's phase turns from pilot to pilot by a "
            "fixed angle within ± this."
        ),
        **OF_THE_PILOTS,
    )
    chain_noise: float = setting(
        0.0,
        "--chain-noise",
        Real(0, 1),
        "The share of the noise that enters after the receiver's splitter, in pilots and data.",
        axis="Share of the noise after the splitter",
        reach=Reach.SPLITTER,
        titled=True,
    )
    feedback_error: float = setting(
        0.0,
        "--feedback-error",
        Real(0, 1),
        "The probability that the transmitter learns a wrong beam.",
        axis="Probability of an error in feedback",
        **OF_THE_PILOTS,
    )


@frozen_settings(kw_only=True)
class LinkSettings:
    """Link."""

    snr_db: Converted[Numbers, tuple[float, ...]] = setting(
        (-20, -15, -10, -5, 0, 5, 10, 15, 20),
        "--snr",
        kinds.Snrs(),
        "The values of 1/no in dB; inf is noiseless. The command also takes start:stop:step.",
        in_python=(
            "The SNR per antenna, 1/no in dB, as one value or a list. Infinity means no noise."
        ),
    )
    num_streams: int = setting(
        1,
        "--streams",
        Whole(),
        "Streams of data.",
        in_python="The number of data streams.",
        reach=Reach.STREAMS,
    )
    qam: int | None = setting(
        None,
        "--qam",
        OneOf((4, 16, 64, 256, 1024)),
        "4 (the default), 16, 64, 256 or 1024. With this or a code, a channel model runs over a "
        "resource grid, as in HybridLink.",
        in_python=(
            "The points of the constellation, which are 4, 16, 64, 256 or 1024. None means 4. With "
            "this or a `coderate`, a channel model runs over an OFDM resource grid."
        ),
        reach=Reach.MODEM,
        axis="Points of the constellation",
    )
    coderate: float | None = setting(
        None,
        "--coderate",
        Real(0.2, 0.95),
        "Of 5G LDPC, as 1/2; by default no code.",
        in_python="The rate of the 5G LDPC code, from 0.2 to 0.95, or None for no code.",
        reach=Reach.MODEM,
        axis="Code rate",
    )
    precoder: str = setting(
        "rzf",
        "--precoder",
        OneOf(_checks.PRECODERS),
        "The digital stage for several users, on every curve: rzf is regularised zero forcing at "
        "equal power, max-rate raises the sum rate by WMMSE, and max-min gives all the same SINR.",
        in_python=(
            'The digital stage for several users, on every curve. "rzf" is regularised zero '
            'forcing at equal power, "max-rate" raises the sum rate by WMMSE, and "max-min" gives '
            "all users the same SINR."
        ),
        reach=Reach.MODEM,
        needs=[needs.USERS],
        word="{}",
    )
    perfect_csi: bool = setting(
        False,
        "--perfect-csi",
        Switch(),
        "Know the channel between the ports, instead of estimating it from four pilots each.",
        in_python=(
            "Whether the channel between the ports is known, and not estimated from four pilots "
            "for each port."
        ),
        reach=Reach.MODEM,
    )
    coherence: int | None = setting(
        None,
        "--coherence",
        Whole(),
        "A coherence block's length in pilots, for the net rate.",
        in_python=(
            "The length of a coherence block in pilots. Unless it is None, the results have the "
            "rate net of training."
        ),
        reach=Reach.LINK,
        axis="Coherence block (pilots)",
        titled=True,
    )
    feedback_cost: float = setting(
        0.0,
        "--feedback-cost",
        Real(0, 1e9, "pilots"),
        "The time that each round of feedback takes from the net rate.",
        reach=Reach.LINK,
        needs=[needs.A_COHERENCE],
        axis="Cost of a round of feedback",
        titled=True,
    )


@frozen_settings(kw_only=True)
class Run:
    """Run."""

    num_trials: int | None = setting(
        None,
        "--trials",
        Whole(1, MAX_TRIALS),
        "By default 50000 of Saleh-Valenzuela, 2000 of a model, or each sample once. More trials "
        "than samples are rounded up to whole rounds of them.",
        in_python=(
            "The number of trials. None means 50000 of Saleh-Valenzuela, 2000 of a model, or each "
            "sample once. More trials than samples are rounded up, so that all samples are used "
            "equally often."
        ),
        free=True,
    )
    min_errors: int | None = setting(
        None,
        "--min-errors",
        Whole(),
        "Send no more bits at a point once so many trials have had an error. All other measures "
        "go on, so that every point has them from the same channels.",
        in_python=(
            "The number of trials with an error after which a point sends no more bits, or None "
            "for no limit. All other measures go on, so that every point has them from the same "
            "channels."
        ),
        free=True,
    )
    keep_trials: bool = setting(
        False,
        "--keep-trials",
        Switch(),
        "Keep every measure of every trial, for a paired difference of two curves. Memory then "
        "grows with the trials.",
        in_python=(
            "Whether every measure of every trial is kept, for a paired difference of two curves. "
            "Memory then grows with the trials."
        ),
        free=True,
    )
    seed: int = setting(
        0,
        "--seed",
        Whole(0, 2**63 - 1),
        "Fixes the codebooks, the channels and the noise.",
        in_python="The seed of the codebooks, the channels and the noise.",
        reach=Reach.CHANNEL,
    )
    mode: str = setting(
        "xla",
        "--mode",
        OneOf(("xla", "graph")),
        "xla or graph, which draw different numbers. A study of a few hundred trials may be "
        "quicker as a graph, and then runs as one. Sionna 2 runs eagerly either way.",
        in_python=(
            'How TensorFlow compiles the trials, "xla" or "graph". The two draw different numbers. '
            "A study of a few hundred trials may be quicker as a graph, and then runs as one. "
            "A beam search, unless it is adaptive, runs as a graph in a study's first blocks. "
            "Sionna 2 runs eagerly either way."
        ),
    )
    batch_size: int | None = setting(
        None,
        "--batch-size",
        Whole(1, 2**16),
        "Trials in a block, which is seeded and stored as one. By default, as many as the "
        "channel's size allows.",
        in_python=(
            "The number of trials in a block, which is seeded and stored as one. With None, it is "
            "as many as the channel's size allows."
        ),
    )
