"""What a study is, checked without loading a framework."""

import copy
import inspect
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sionna_hcb import _checks, _sionna
from sionna_hcb.arrays.array import Array
from sionna_hcb.arrays.geometry import one_panel, uniform
from sionna_hcb.codebook.book import Codebook
from sionna_hcb.codebook.matching import check_arrays
from sionna_hcb.codebook.tree import check_num_beams
from sionna_hcb.datasets.cir_dataset import Responses
from sionna_hcb.datasets.samples import SUBCARRIERS, Samples, read_samples
from sionna_hcb.report.curves import BEST_PAIR, DIGITAL, KNOWN
from sionna_hcb.study.designs import LISTS, Design, make_designs
from sionna_hcb.study.searches import identity, is_parallel
from sionna_hcb.study.settings.table import DESIGN, SETTINGS, Settings, warn_if_unused

SALEH_VALENZUELA = "saleh-valenzuela"
CDLS = ("cdl-a", "cdl-b", "cdl-c", "cdl-d", "cdl-e")
CHANNELS = (SALEH_VALENZUELA, *CDLS, "umi", "uma", "rma")
TR_38901 = "16.1"  # the release of the named channels: the one that both Sionnas have
ALIASES = {"sv": SALEH_VALENZUELA, "cdl": "cdl-c"}
ERRORS = ("phase_std", "gain_std_db", "dead_probability", "coupling")
FLAT_TRIALS, MODEL_TRIALS = 50_000, 2_000  # by default, of Saleh-Valenzuela and of other models
MAX_TRIALS = 10**10
VALUES_AT_ONCE = 2**24  # in the largest tensor of a batch
MAX_VALUES = 2**28
RAYS = 480  # that a 38.901 model computes for each pair of antennas
FEW_RAYS = 16  # beyond which a search is faster on the matrix
GRID = 14, 48  # the OFDM symbols and subcarriers of a coded link
CODED_SYMBOLS = 256  # of a block on a channel that has no grid


@dataclass(frozen=True)
class Study(Settings):
    """The settings of a Monte Carlo study of beam training and of the link behind it."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_channel()
        self.warn_if_unused([name for name in SETTINGS if not self.is_default(name)])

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

    def warn_if_unused(self, given: Sequence[str]) -> None:
        warn_if_unused(given, [self])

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
        kinds = [*self.named_searches, BEST_PAIR, *[KNOWN] * self.known_channel]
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
        plain = ["num_paths", "num_rays", "num_streams", "qam", "coherence", "min_errors"]
        plain += [name for name, each in SETTINGS.items() if type(each.default) is float] + [
            "coderate"
        ]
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


def _takes_no_arguments(model: Any) -> bool:
    """A channel model needs at least a batch size."""
    if hasattr(model, "precision"):
        return False
    parameters = inspect.signature(model).parameters.values()
    return all(p.default is not p.empty or p.kind is p.VAR_KEYWORD for p in parameters)


def _plain(snr: float) -> float | str:
    return snr if np.isfinite(snr) else "inf"  # JSON has no infinity
