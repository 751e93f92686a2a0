"""What a study is, checked without loading a framework."""

import copy
import dataclasses
import inspect
import math
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from sionna_hcb import _checks, _sionna
from sionna_hcb.arrays.array import Array
from sionna_hcb.arrays.geometry import one_panel, uniform
from sionna_hcb.arrays.order import ORDERS
from sionna_hcb.codebook.book import Codebook
from sionna_hcb.codebook.matching import check_arrays
from sionna_hcb.codebook.tree import check_num_beams
from sionna_hcb.datasets.cir_dataset import Responses
from sionna_hcb.datasets.samples import SUBCARRIERS, Samples, read_samples
from sionna_hcb.datasets.stored import is_stored
from sionna_hcb.report.curves import BEST_PAIR, DIGITAL, KNOWN
from sionna_hcb.study.designs import (
    DESIGN,
    LISTS,
    Design,
    array_of,
    checked_end,
    checked_list,
    make_designs,
)
from sionna_hcb.study.searches import checked_searches, identity, is_parallel, label_of

SALEH_VALENZUELA = "saleh-valenzuela"
CDLS = ("cdl-a", "cdl-b", "cdl-c", "cdl-d", "cdl-e")
CHANNELS = (SALEH_VALENZUELA, *CDLS, "umi", "uma", "rma")
TR_38901 = "16.1"  # the release of the named channels: the one that both Sionnas have
ALIASES = {"sv": SALEH_VALENZUELA, "cdl": "cdl-c"}
ERRORS = ("phase_std", "gain_std_db", "dead_probability", "coupling")
# The settings whose flag is not their own name.
FLAGS = {
    "num_rf_chains": "--chains",
    "num_bits": "--bits",
    "num_paths": "--paths",
    "num_rays": "--rays",
    "carrier_frequency": "--carrier",
    "searches": "--search",
    "num_streams": "--streams",
    "snr_db": "--snr",
    "pilot_snr_db": "--pilot-snr",
    "num_trials": "--trials",
    "phase_std": "--phase-error",
    "gain_std_db": "--gain-error",
    "dead_probability": "--dead",
}
# The range of each real setting, and its unit.
RANGES = {
    "angular_spread": (0, 1.5, " in radians"),
    "carrier_frequency": (5e8, 1e11, " in Hz"),
    "delay_spread": (0, 1e-4, " in seconds"),
    "speed": (0, 1e3, " in m/s"),
    "phase_std": (0, math.pi, " in radians"),
    "gain_std_db": (0, 20, ""),
    "dead_probability": (0, 1, ""),
    "coupling": (0, 1, ""),
    "coderate": (0.2, 0.95, ""),
}

QAM = ("4", "16", "64", "256", "1024")
MAX_SNRS = 1000
FLAT_TRIALS, MODEL_TRIALS = 50_000, 2_000  # by default, of Saleh-Valenzuela and of other models
MAX_TRIALS = 10**10
VALUES_AT_ONCE = 2**24  # in the largest tensor of a batch
MAX_VALUES = 2**28
RAYS = 480  # that a 38.901 model computes for each pair of antennas
FEW_RAYS = 16  # beyond which a search is faster on the matrix
GRID = 14, 48  # the OFDM symbols and subcarriers of a coded link
CODED_SYMBOLS = 256  # of a block on a channel that has no grid


@dataclass(frozen=True)
class Study:
    """The settings of a Monte Carlo study of beam training and of the link behind it.

    All designs and searches see the same channels. docs/studies.md says more.

    Attributes:
        tx, rx: each an array as for `design_codebook`, a `Codebook` or its file; or several
            codebooks, in a list or a dict of names.
        ideal, practical, num_rf_chains, num_bits, branching, oversampling, chains_per_beam: how
            arrays get their codebooks. Each may be a list, and every combination is a design.
        align_broadside, sub_connected: likewise, for all designs.
        azimuth, zenith: the base station's sector, in which Saleh-Valenzuela paths then lie.
        channel: "saleh-valenzuela", "cdl-a" to "cdl-e", "umi", "uma" or "rma"; a Sionna channel
            model, or a function without arguments that makes one; or samples: ray-traced `Paths`,
            a `RayChannel`, an array of matrices, or a .npy, .npz or .mat file.
        num_paths, num_rays, angular_spread: of a Saleh-Valenzuela channel.
        fixed_orientation: keep Sionna's default orientations of a CDL's arrays. Otherwise each
            trial turns them, so that no result hinges on where a cluster falls in a beam.
        uplink: `tx` is the user, and `rx` the base station.
        carrier_frequency, delay_spread, speed: of a 38.901 channel, in Hz, s and m/s.
        topology: for your own UMi, UMa or RMa, as in `HybridLink`.
        variable, axes, antenna_order: how a file or an array is read, such as "H",
            "rx,tx,subcarrier,trial" and "deepmimo". The first two are asked for if needed.
        normalize: scale each trial to unit mean power. Without it, the physical gains stay, and
            the SNR is transmit power over noise. Saleh-Valenzuela keeps its fading either way.
        phase_std, gain_std_db, dead_probability, coupling: `HardwareErrors` at both ends.
        searches: "hierarchical[:branches]", "planned[:pilots]", "adaptive[:pilots]" or
            "exhaustive", each also after "parallel-"; or your own
            `f(tx_codebook, rx_codebook, num_beams=, precision=) -> BeamSearch`. A study with a
            search or a channel model of your own cannot be resumed.
        exhaustive, known_channel: add the exhaustive search, and `hybrid_weights`, as references.
        num_streams: how many beams each search finds, and streams the data uses.
        qam, coderate: the constellation's size and the LDPC code's rate; by default uncoded QPSK.
            With either, a channel model runs over a resource grid, as in `HybridLink`.
        snr_db: the values of 1/no in dB; `inf` is noiseless.
        pilot_snr_db: that of training and sounding; by default the data's.
        perfect_csi: know the equivalent channel, instead of estimating it from four pilots.
        coherence: the length of a coherence block, in pilots, for the rate net of training.
        num_trials: by default each sample once, 50,000 of Saleh-Valenzuela, or 2,000 of a model.
            More trials than samples are rounded up to whole rounds of them.
        min_errors: send no more bits at a point once so many trials have had a bit error. All
            other measures go on to the end, so that every point has them from the same channels.
        seed: fixes the codebooks, the channels and the noise.
        mode: "xla" or "graph". They draw different numbers. Sionna 2 runs eagerly either way.
        batch_size: trials in a chunk; by default as many as fit a fixed memory budget.
    """

    tx: Any = 32
    rx: Any = 32
    _: dataclasses.KW_ONLY
    ideal: Any = "ps-icd"
    practical: Any = "fs-altmin"
    num_rf_chains: int | Sequence[int] = 4
    num_bits: int | Sequence[int] = 6
    branching: int | Sequence[int] = 2
    oversampling: int | Sequence[int] = 1
    chains_per_beam: int | Sequence[int] | None = None
    align_broadside: bool | None = None
    sub_connected: bool = False
    azimuth: Sequence[float] | None = None
    zenith: Sequence[float] | None = None
    channel: Any = SALEH_VALENZUELA
    num_paths: int = 1
    num_rays: int = 1
    angular_spread: float = 0.0
    fixed_orientation: bool = False
    uplink: bool = False
    carrier_frequency: float = 28e9
    delay_spread: float = 100e-9
    speed: float = 0.0
    topology: Callable[..., Any] | None = None
    variable: str | None = None
    axes: str | Sequence[str] | None = None
    antenna_order: str = "sionna"
    normalize: bool = True
    phase_std: float = 0.0
    gain_std_db: float = 0.0
    dead_probability: float = 0.0
    coupling: float = 0.0
    searches: Sequence[str | Callable[..., Any]] = ("hierarchical",)
    exhaustive: bool = True
    known_channel: bool = False
    num_streams: int = 1
    qam: int | None = None
    coderate: float | None = None
    snr_db: Sequence[float] = (-20, -15, -10, -5, 0, 5, 10, 15, 20)
    pilot_snr_db: float | None = None
    perfect_csi: bool = False
    coherence: int | None = None
    num_trials: int | None = None
    min_errors: int | None = None
    seed: int = 0
    mode: str = "xla"
    batch_size: int | None = None

    def __post_init__(self) -> None:
        def keep(name: str, check: Callable[..., Any], *limits: Any) -> None:
            value = getattr(self, name)
            if value is not None or self.__dataclass_fields__[name].default is not None:
                object.__setattr__(self, name, check(name, value, *limits))

        keep("tx", checked_end)
        keep("rx", checked_end)
        for name in LISTS:
            keep(name, checked_list)
        for name in RANGES:
            keep(name, _real)
        for name in ("num_streams", "coherence", "min_errors"):
            keep(name, _checks.integer)
        keep("channel", _channel)
        keep("num_paths", _checks.integer, 1, _checks.MAX_PATHS)
        keep("num_rays", _checks.integer, 1, _checks.MAX_PATHS // self.num_paths)
        keep("antenna_order", _checks.choice, ORDERS)
        keep("searches", checked_searches)
        keep("qam", lambda name, size: int(_checks.choice(name, size, QAM)))
        keep("snr_db", _snrs)
        keep("pilot_snr_db", _checks.snr_db)
        keep("num_trials", _checks.integer, 1, MAX_TRIALS)
        keep("seed", lambda _, value: _checks.seed(value))
        keep("mode", _checks.choice, ("xla", "graph"))
        self._check_channel()
        keep("batch_size", _checks.integer, 1, min(2**16, max(1, MAX_VALUES // self._values())))
        given = [
            field.name for field in dataclasses.fields(self) if not self.is_default(field.name)
        ]
        self.warn_if_unused(given)

    def _check_channel(self) -> None:
        if self.name != SALEH_VALENZUELA and self.num_paths != 1:
            remedy = f"{self.name or 'this channel'} has its own; leave it out"
            raise _checks.refuse("num_paths", self.num_paths, remedy)
        for end, array in zip(("tx", "rx"), self.arrays, strict=True):
            if self.name == SALEH_VALENZUELA:
                one_panel(array, end)
            elif self.name:
                uniform(array, end, "38.901 models have no other")
        if self._values() > MAX_VALUES:
            pairs = math.prod(array.num_ant for array in self.arrays)
            remedy = f"one trial would hold over {MAX_VALUES} values; use smaller arrays"
            raise _checks.refuse("tx × rx antennas", pairs, remedy)
        if self.samples and not self.normalize and not 1e-15 < self.samples.largest < 1e15:
            remedy = "physical gains must lie within ±300 dB; scale them, or normalise"
            raise _checks.refuse("the channel's largest entry", self.samples.largest, remedy)
        if self.samples and self.trials < self.samples.count:
            message = f"num_trials={self.trials} takes the first of {self.samples.count} samples"
            _checks.warn(f"{message}, which misleads if they are in some order")

    def is_default(self, name: str) -> bool:
        value, default = getattr(self, name), self.__dataclass_fields__[name].default
        return value is default or (np.isscalar(value) and bool(value == default))

    def warn_if_unused(self, given: Sequence[str]) -> None:
        """Warn of those among these settings that cannot change the results."""
        name, ends_given = self.name, not any(isinstance(end, Array) for end in (self.tx, self.rx))
        is_38901 = name not in (None, SALEH_VALENZUELA)
        rules = [
            (ends_given, DESIGN, "both codebooks are given, and keep their own design"),
            (
                str(self.practical).lower() == "none",
                ["num_bits"],
                "ideal beams have no phase shifters",
            ),
            (name not in CDLS, ["fixed_orientation", "delay_spread"], "only CDL channels have it"),
            (
                not is_38901,
                ["carrier_frequency", "speed"],
                "only the named 38.901 channels have it",
            ),
            (is_38901 and not self.has_grid, ["speed"], "users move only with qam or coderate"),
            (not is_38901 and self.azimuth is self.zenith is None, ["uplink"], "swap the arrays"),
            (name != SALEH_VALENZUELA, ["num_rays", "angular_spread"], "it is Saleh-Valenzuela's"),
            (not is_stored(self.channel), ["variable", "axes", "antenna_order"], "no file is read"),
            (bool(name or self.samples), ["topology"], "only a model of your own takes it"),
        ]
        for applies, names, cause in rules:
            if applies and (unused := [f"{n} ({flag_of(n)})" for n in names if n in given]):
                _checks.warn(f"no effect of {', '.join(unused)}: {cause}")

    @property
    def name(self) -> str | None:
        """The channel's, if it is one of ours."""
        return self.channel if isinstance(self.channel, str) else None

    @property
    def arrays(self) -> tuple[Array, Array]:
        return array_of(self.tx), array_of(self.rx)

    @cached_property
    def samples(self) -> Samples | None:
        """The channel's samples, if it is data and no model."""
        if self.name:
            return None
        return read_samples(self.channel, self.arrays, self.variable, self.axes, self.antenna_order)

    @cached_property
    def model(self) -> Any:
        """The user's own channel model, made if a function was given."""
        if self.name or self.samples:
            return None
        return self.channel() if _takes_no_arguments(self.channel) else self.channel

    @cached_property
    def dataset(self) -> Responses | None:
        """The samples of that model, if it is a `CIRDataset`."""
        if not (generator := _sionna.dataset_generator(self.model)):
            return None
        found = Responses(generator, self.num_trials or MODEL_TRIALS)
        if found.has_more and not self.num_trials:
            _checks.warn(
                f"the study takes the first {found.count} samples of the CIRDataset, which "
                "misleads if they are in some order; give their number as num_trials"
            )
        return found

    @cached_property
    def num_samples(self) -> int | None:
        """How many distinct channels there are, unless each trial draws a new one."""
        samples = self.samples or self.dataset
        return samples.count if samples else None

    @cached_property
    def has_grid(self) -> bool:
        """Whether data goes over a resource grid."""
        is_model = self.name != SALEH_VALENZUELA and self.samples is None
        return is_model and (self.qam is not None or self.coderate is not None)

    def _values(self) -> int:
        """The size of one trial's largest tensor."""
        tx, rx = (array.num_ant for array in self.arrays)
        if self.samples:
            channel = 4 * len(SUBCARRIERS) * tx * rx
        elif self.name == SALEH_VALENZUELA:
            rays = self.num_paths * self.num_rays
            as_matrix = rays > FEW_RAYS or self.sub_connected or self.known_channel
            channel = max(4 * self.num_streams * rays * (tx + rx), 4 * tx * rx * as_matrix)
        else:
            channel = max(RAYS, math.prod(GRID) * self.has_grid) * tx * rx
        symbols = math.prod(GRID) if self.has_grid else CODED_SYMBOLS
        demapping = self.num_streams * symbols * max(self.qam or 0, 16 * bool(self.coderate)) * 4
        return max(channel, demapping, bool(self.coupling) * max(tx, rx) ** 2)

    @cached_property
    def trials(self) -> int:
        """Samples are used equally often, since a partial round would favour the first."""
        count = self.num_samples
        if count is None:
            drawn = FLAT_TRIALS if self.name == SALEH_VALENZUELA else MODEL_TRIALS
            return self.num_trials or drawn
        asked = self.num_trials or count
        return asked if asked < count else -(-asked // count) * count

    @cached_property
    def chunk_size(self) -> int:
        fits = 2 ** (max(1, VALUES_AT_ONCE // self._values()).bit_length() - 1)
        size = min(self.batch_size or min(fits, 4096), self.trials)
        count = self.num_samples
        return size // count * count if count and count < size else size

    @property
    def _round(self) -> int:
        """The fewest trials that end with a chunk and use all samples equally often."""
        return max(self.chunk_size, min(self.num_samples or 0, self.trials))

    @property
    def num_chunks(self) -> int:
        return -(-self.trials // self._round) * -(-self._round // self.chunk_size)

    def first_of(self, chunk: int) -> int:
        rounds, place = divmod(chunk, -(-self._round // self.chunk_size))
        return rounds * self._round + place * self.chunk_size

    def size_of(self, chunk: int) -> int:
        return min(self.first_of(chunk + 1), self.trials) - self.first_of(chunk)

    def ends_round(self, chunk: int) -> bool:
        return self.first_of(chunk + 1) % self._round == 0

    @property
    def all_searches(self) -> list[Any]:
        return list(dict.fromkeys([*self.searches, *(["exhaustive"] if self.exhaustive else [])]))

    @property
    def curves(self) -> list[str]:
        kinds = [*map(label_of, self.all_searches), BEST_PAIR, *[KNOWN] * self.known_channel]
        labels = [f", {design.label}" * bool(design.label) for design in self.designs]
        return [kind + label for label in labels for kind in kinds] + [DIGITAL]

    @cached_property
    def designs(self) -> list[Design]:
        """The pairs of codebooks, designed on first use."""
        settings = {name: getattr(self, name) for name in (*DESIGN, "seed")}
        parallel = any(map(is_parallel, self.searches))
        found = make_designs((self.tx, self.rx), settings, int(self.uplink), parallel)
        for design in found:
            check_num_beams("num_streams", self.num_streams, design.tx)
            check_num_beams("num_streams", self.num_streams, design.rx)
            if self.samples and hasattr(self.channel, "tx_array"):
                check_arrays((self.channel.tx_array, self.channel.rx_array), (design.tx, design.rx))
        if self.name == SALEH_VALENZUELA:
            _checks.warn_of_idle_streams(self.num_streams, self.num_paths * self.num_rays)
            if len({(design.tx.sector, design.rx.sector) for design in found}) > 1:
                message = f"paths lie in the sector of {found[0].label}, which the others lack"
                _checks.warn(message)
        return found

    @property
    def codebooks(self) -> tuple[Codebook, Codebook]:
        """The transmitter's and the receiver's, of the first design."""
        return self.designs[0].tx, self.designs[0].rx

    def with_best_search(self) -> "Study":
        """Also with the best search by power alone for the same hardware and the tree's pilots.

        Nothing is added where several designs are compared, or the receiver has no chain to spare.
        """
        values = [self.tx, *(getattr(self, name) for name in LISTS)]
        if any(isinstance(value, dict | tuple) for value in values) or self.chains_per_beam:
            return self
        is_designed = isinstance(self.rx, Array) and str(self.practical).lower() != "none"
        if (
            not is_designed
            or self.sub_connected
            or self.num_rf_chains == 1
            or self.rx.num_elements < 3
        ):
            return self
        study = copy.copy(self)  # which keeps the samples that were read
        vars(study).update(searches=(*self.searches, "parallel-planned"))
        vars(study).pop("designs", None)
        return study

    def describe(self) -> dict[str, Any]:
        """Everything that decides the results, as plain data."""
        plain = ["num_paths", "num_rays", "num_streams", "qam", "coherence", "min_errors", *RANGES]
        switches = ["perfect_csi", "fixed_orientation", "uplink", "normalize", "known_channel"]
        described = self.designs[0].describe() | {
            "channel": "samples" if self.samples else identity(self.channel),
            "searches": list(map(identity, self.all_searches)),
            "snr_db": list(map(_plain, self.snr_db)),
            "pilot_snr_db": None if self.pilot_snr_db is None else _plain(self.pilot_snr_db),
            "num_trials": self.trials,
            "batch_size": self.chunk_size,
            "resource_grid": self.has_grid,
            **{name: getattr(self, name) for name in (*plain, "seed", "mode")},
            **{name: bool(getattr(self, name)) for name in switches},
        }
        if self.name not in (None, SALEH_VALENZUELA):
            described["tr_38901_release"] = TR_38901
        if self.samples:
            described["samples"] = {"count": self.samples.count, "digest": self.samples.digest}
        if self.designs[0].label:
            described["designs"] = [
                {"label": each.label, "listed": each.listed, **each.describe()}
                for each in self.designs
            ]
        return described


def flag_of(setting: str) -> str:
    return FLAGS.get(setting, f"--{setting.replace('_', '-')}")


def _channel(name: str, value: Any) -> Any:
    if isinstance(value, str):
        if os.sep in value or Path(value).suffix:
            return Path(value)
        options = (*CHANNELS, "or a .npy, .npz or .mat file")
        return _checks.choice(name, ALIASES.get(value.strip().lower(), value), options)
    if not (callable(value) or is_stored(value) or hasattr(value, "cir")):
        remedy = "give a name, a Sionna model, ray-traced paths, an array of matrices or a file"
        raise _checks.refuse(name, value, remedy)
    return value


def _takes_no_arguments(model: Any) -> bool:
    """A channel model needs at least a batch size."""
    if hasattr(model, "precision"):
        return False
    parameters = inspect.signature(model).parameters.values()
    return all(p.default is not p.empty or p.kind is p.VAR_KEYWORD for p in parameters)


def _real(name: str, value: Any) -> float:
    low, high, unit = RANGES[name]
    return _checks.real(name + unit, value, low, high)


def _snrs(name: str, value: Any) -> tuple[float, ...]:
    values: Any = [value] if np.isscalar(value) or not np.iterable(value) else value
    if not 1 <= len(values) <= MAX_SNRS:
        raise _checks.refuse(name, value, f"give 1 to {MAX_SNRS} values in dB")
    return tuple(sorted({_checks.snr_db(name, snr) + 0.0 for snr in values}))


def _plain(snr: float) -> float | str:
    return snr if np.isfinite(snr) else "inf"  # JSON has no infinity
