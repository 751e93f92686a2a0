"""What a study is, checked without loading a framework."""

import dataclasses
import inspect
import os
import uuid
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sionna_hcb import _checks
from sionna_hcb.arrays.geometry import as_array, one_panel, uniform
from sionna_hcb.codebook.book import Codebook, load_codebook
from sionna_hcb.codebook.factory import design_codebook
from sionna_hcb.codebook.tree import check_num_beams, digest

SALEH_VALENZUELA = "saleh-valenzuela"
CHANNELS = (SALEH_VALENZUELA, "cdl-a", "cdl-b", "cdl-c", "cdl-d", "cdl-e", "umi")
# name: the public class, and the argument that "name:number" sets, with its largest value
SEARCHES = {
    "hierarchical": ("HierarchicalSearch", "num_branches", _checks.MAX_BRANCHES),
    "adaptive": ("AdaptiveSearch", "num_pilots", _checks.MAX_PILOTS),
    "exhaustive": ("ExhaustiveSearch", None, 0),
}
ALIASES = {"sv": SALEH_VALENZUELA, "cdl": "cdl-c", "tree": "hierarchical"}
BEST_PAIR, DIGITAL = "best pair", "fully digital"
DESIGN: tuple[str, ...] = (
    "ideal",
    "practical",
    "num_rf_chains",
    "num_bits",
    "branching",
    "oversampling",
)
DESIGN += ("align_broadside", "chains_per_beam", "sub_connected", "azimuth", "zenith")
ERRORS = {"phase_std": "--phase-error", "gain_std_db": "--gain-error"}
ERRORS |= {"dead_probability": "--dead", "coupling": "--coupling"}
# The settings whose flag is not their own name.
FLAGS = ERRORS | {
    "num_rf_chains": "--chains",
    "num_bits": "--bits",
    "num_paths": "--paths",
    "searches": "--search",
    "num_streams": "--streams",
    "snr_db": "--snr",
    "pilot_snr_db": "--pilot-snr",
    "num_trials": "--trials",
}

MAX_SNRS = 1000
MAX_TRIALS = 10**10
VALUES_AT_ONCE = 2**24  # in the largest tensor of a batch
MAX_VALUES = 2**28
RAYS = 480  # that a 38.901 model computes for each pair of antennas


@dataclass(frozen=True)
class Study:
    """The settings of a Monte Carlo study of beam training and uncoded QPSK.

    Attributes:
        tx, rx: each an array as for `design_codebook`, a `Codebook`, or a codebook's file.
        ideal, practical, num_rf_chains, num_bits, branching: how arrays get their codebooks.
        oversampling, align_broadside, chains_per_beam, sub_connected: likewise.
        azimuth, zenith: the transmitter's sector, in which Saleh-Valenzuela paths then lie.
        phase_std, gain_std_db, dead_probability, coupling: `HardwareErrors` at both ends.
        channel: "saleh-valenzuela", "cdl-a" to "cdl-e", or "umi".
        num_paths: of a Saleh-Valenzuela channel.
        fixed_orientation: keep Sionna's default orientations of a CDL's arrays. Otherwise each
            trial turns them, so that no result hinges on where a cluster falls in a beam.
        searches: "hierarchical[:branches]", "adaptive[:pilots]", "exhaustive", or your own
            `f(tx_codebook, rx_codebook, num_beams=, precision=) -> BeamSearch`. A study with
            a search of your own cannot be resumed.
        exhaustive: add the exhaustive search as a reference.
        num_streams: how many beams each search finds, and streams the data uses.
        snr_db: the values of 1/no in dB; `inf` is noiseless.
        pilot_snr_db: that of all pilots; by default the data's.
        perfect_csi: know the equivalent channel, instead of estimating it from four pilots.
        num_trials: channels drawn; by default 50,000, or 2,000 of a 38.901 model.
        seed: fixes the codebooks, the channels and the noise.
        mode: "xla" or "graph". They draw different numbers. Sionna 2 runs eagerly either way.
        batch_size: trials in a chunk; by default as many as fit a fixed memory budget.
    """

    tx: Any = 32
    rx: Any = 32
    _: dataclasses.KW_ONLY
    ideal: Any = "ps-icd"
    practical: Any = "fs-altmin"
    num_rf_chains: int = 4
    num_bits: int = 6
    branching: int = 2
    oversampling: int = 1
    align_broadside: bool | None = None
    chains_per_beam: int | None = None
    sub_connected: bool = False
    azimuth: Sequence[float] | None = None
    zenith: Sequence[float] | None = None
    phase_std: float = 0.0
    gain_std_db: float = 0.0
    dead_probability: float = 0.0
    coupling: float = 0.0
    channel: str = SALEH_VALENZUELA
    num_paths: int = 1
    fixed_orientation: bool = False
    searches: Sequence[str | Callable[..., Any]] = ("hierarchical",)
    exhaustive: bool = True
    num_streams: int = 1
    snr_db: Sequence[float] = (-20, -15, -10, -5, 0, 5, 10, 15, 20)
    pilot_snr_db: float | None = None
    perfect_csi: bool = False
    num_trials: int | None = None
    seed: int = 0
    mode: str = "xla"
    batch_size: int | None = None

    def __post_init__(self) -> None:
        def keep(name: str, check: Callable[..., Any], *limits: Any) -> None:
            value = getattr(self, name)
            if value is not None or self.__dataclass_fields__[name].default is not None:
                object.__setattr__(self, name, check(name, value, *limits))

        keep("tx", _end)
        keep("rx", _end)
        keep("channel", _named, CHANNELS)
        keep("num_paths", _checks.integer, 1, _checks.MAX_PATHS)
        keep("searches", _searches)
        keep("num_streams", _checks.integer)
        keep("snr_db", _snrs)
        keep("pilot_snr_db", _checks.snr_db)
        keep("num_trials", _checks.integer, 1, MAX_TRIALS)
        keep("seed", lambda _, value: _checks.seed(value))
        keep("mode", _checks.choice, ("xla", "graph"))
        keep("batch_size", _checks.integer, 1, min(2**16, max(1, MAX_VALUES // self._values())))
        if self.channel != SALEH_VALENZUELA and self.num_paths != 1:
            raise _checks.refuse(
                "num_paths", self.num_paths, f"{self.channel} has its own; leave it out"
            )
        for name in ("tx", "rx"):
            if self.channel == SALEH_VALENZUELA:
                one_panel(getattr(self, name), name)
            else:
                uniform(as_array(getattr(self, name)), name, "38.901 models have no other")
        if self._values() > MAX_VALUES:
            remedy = f"{self.channel} takes at most {MAX_VALUES // RAYS} pairs; use smaller arrays"
            raise _checks.refuse("tx × rx antennas", self._values() // RAYS, remedy)
        self.warn_if_unused([n for n in (*DESIGN, "fixed_orientation") if not self.is_default(n)])

    def is_default(self, name: str) -> bool:
        return bool(getattr(self, name) == self.__dataclass_fields__[name].default)

    def warn_if_unused(self, given: Sequence[str]) -> None:
        """Warn of those among these settings that cannot change the results."""
        causes = {}
        if isinstance(self.tx, Codebook) and isinstance(self.rx, Codebook):
            causes["both codebooks are given, and keep their own design"] = list(DESIGN)
        elif str(self.practical).lower() == "none":
            causes["ideal beams have no phase shifters"] = ["num_bits"]
        if not self.channel.startswith("cdl"):
            causes["it is a setting of the CDL channels"] = ["fixed_orientation"]
        for cause, names in causes.items():
            if unused := [f"{name} ({flag_of(name)})" for name in names if name in given]:
                warnings.warn(f"no effect of {', '.join(unused)}: {cause}", stacklevel=4)

    def _values(self) -> int:
        """The size of one trial's largest tensor."""
        tx, rx = as_array(self.tx).num_ant, as_array(self.rx).num_ant
        if self.channel == SALEH_VALENZUELA:
            return 4 * self.num_streams * self.num_paths * (tx + rx)
        return RAYS * tx * rx

    @property
    def trials(self) -> int:
        return self.num_trials or (50_000 if self.channel == SALEH_VALENZUELA else 2_000)

    @property
    def chunk_size(self) -> int:
        fits = 2 ** (max(1, VALUES_AT_ONCE // self._values()).bit_length() - 1)
        return min(self.batch_size or min(fits, 4096), self.trials)

    @property
    def num_chunks(self) -> int:
        return -(-self.trials // self.chunk_size)

    @property
    def all_searches(self) -> list[Any]:
        return list(dict.fromkeys([*self.searches, *(["exhaustive"] if self.exhaustive else [])]))

    @property
    def curves(self) -> list[str]:
        return [*map(_label, self.all_searches), BEST_PAIR, DIGITAL]

    @cached_property
    def codebooks(self) -> tuple[Codebook, Codebook]:
        """The transmitter's and the receiver's, designed on first use."""
        design = {name: getattr(self, name) for name in (*DESIGN, "seed")}
        tx = self.tx if isinstance(self.tx, Codebook) else design_codebook(self.tx, **design)
        rx = self.rx
        no_sector: dict[str, Any] = {"azimuth": None, "zenith": None}
        if not isinstance(rx, Codebook):
            same = rx == self.tx and not any(tx.sector)
            rx = tx if same else design_codebook(rx, **design | no_sector)
        for book in (tx, rx):
            check_num_beams("num_streams", self.num_streams, book)
        if self.channel == SALEH_VALENZUELA:
            _checks.warn_of_idle_streams(self.num_streams, self.num_paths)
        return tx, rx

    def describe(self) -> dict[str, Any]:
        """Everything that decides the results, as plain data."""
        names = ("channel", "num_paths", "num_streams", "seed", "mode", *ERRORS)
        pilot_snr = self.pilot_snr_db
        return {
            "tx": _describe_codebook(self.codebooks[0]),
            "rx": _describe_codebook(self.codebooks[1]),
            "searches": [_identity(search) for search in self.all_searches],
            "snr_db": [_plain(snr) for snr in self.snr_db],
            "pilot_snr_db": None if pilot_snr is None else _plain(pilot_snr),
            "perfect_csi": bool(self.perfect_csi),
            "fixed_orientation": bool(self.fixed_orientation),
            "num_trials": self.trials,
            "batch_size": self.chunk_size,
            **{name: getattr(self, name) for name in names},
        }


def flag_of(setting: str) -> str:
    return FLAGS.get(setting, f"--{setting.replace('_', '-')}")


def _end(name: str, value: Any) -> Any:
    if isinstance(value, os.PathLike) or (isinstance(value, str) and _is_file(value)):
        return load_codebook(value)
    return value if isinstance(value, Codebook) else as_array(value, name)


def _is_file(text: str) -> bool:
    return text.lower().endswith(".npz") or any(mark in text for mark in "/\\~")


def _named(name: str, value: Any, options: Any) -> str:
    return _checks.choice(name, ALIASES.get(str(value).strip().lower(), value), options)


def _searches(name: str, value: Any) -> tuple[Any, ...]:
    def canonical(search: Any) -> Any:
        if inspect.isclass(search) or inspect.isfunction(search):
            return search
        kind, colon, number = str(search).partition(":")
        kind = _named("search", kind, SEARCHES)
        _, argument, most = SEARCHES[kind]
        if colon and not (number.strip().isdecimal() and 1 <= int(number) <= most):
            remedy = (
                f"write {kind}:N with {argument} N from 1 to {most}" if most else f"write {kind}"
            )
            raise _checks.refuse("search", search, remedy)
        return f"{kind}:{int(number)}" if colon else kind

    given = value if isinstance(value, list | tuple) else [value]
    searches = tuple(dict.fromkeys(map(canonical, given)))
    if len(set(labels := list(map(_label, searches)))) < len(labels):
        raise _checks.refuse(name, labels, "give each of your searches a name of its own")
    return searches


def _snrs(name: str, value: Any) -> tuple[float, ...]:
    values: Any = [value] if np.isscalar(value) or not np.iterable(value) else value
    if not 1 <= len(values) <= MAX_SNRS:
        raise _checks.refuse(name, value, f"give 1 to {MAX_SNRS} values in dB")
    return tuple(sorted({_checks.snr_db(name, snr) + 0.0 for snr in values}))


def _label(search: Any) -> str:
    return search if isinstance(search, str) else search.__name__


def _identity(search: Any) -> str:
    """Nothing shows whether a user's code has changed, so no two runs of it count as the same."""
    return search if isinstance(search, str) else f"{search.__name__}, run {uuid.uuid4().hex[:8]}"


def _describe_codebook(book: Codebook) -> dict[str, Any]:
    hardware = {"num_rf_chains": book.num_rf_chains, "num_bits": book.num_bits}
    return book.geometry.describe() | hardware | book.settings | {"digest": digest(book)}


def _plain(snr: float) -> float | str:
    return snr if np.isfinite(snr) else "inf"  # JSON has no infinity
