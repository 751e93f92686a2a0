"""Adding up the chunks of one part of a study, in their order, until it has enough."""

import collections
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from sionna_hcb import _checks
from sionna_hcb.report.distribution import Histogram
from sionna_hcb.report.intervals import Sums
from sionna_hcb.report.kept import Point
from sionna_hcb.report.measures import measure_named
from sionna_hcb.report.row import Row
from sionna_hcb.report.statistics import Summary
from sionna_hcb.study.plan import Part
from sionna_hcb.study.workers import MAX_WORKERS

MAX_KEPT = 2**22
REPEATS = (
    "channel: two chunks drew the same channels, which then count twice. Each worker starts a "
    "model afresh, so let it draw from Sionna's generator, or give its channels as samples"
)


def check_kept_trials(parts: Sequence[Part]) -> None:
    """Refuse to keep more trials than fit into about a gigabyte."""
    count = sum(
        part.chunks.trials * len(part.plans) * len(part.settings.snr_db)
        for part in parts
        if part.settings.keep_trials
    )
    if count > MAX_KEPT:
        remedy = f"keep_trials holds at most {MAX_KEPT}; give fewer of them"
        raise _checks.refuse("trials × curves × SNRs", count, remedy)


class Tally:
    """The running statistics of one part of a study, for each curve and SNR.

    It stores summaries, so its memory does not grow with the trials unless `keep_trials` is set.

    Attributes:
        wanted: [curves, SNRs], whether bits are still to be sent there.
    """

    def __init__(self, part: Part, warned: set[tuple[str, str]]) -> None:
        self._part = part
        shape = len(part.plans), len(part.settings.snr_db)
        self.wanted = np.array([[plan.approach.sends_bits] * shape[1] for plan in part.plans])
        self._warned = warned  # which all parts of a study share
        self._summaries: dict[Any, dict[str, Summary]] = {at: {} for at in np.ndindex(shape)}
        self._kept: dict[Any, dict[str, list[np.ndarray]]] = {at: {} for at in np.ndindex(shape)}
        self._num_drawn = self._num_served = 0
        self._recent: collections.deque[str] = collections.deque(maxlen=MAX_WORKERS)
        self._repeats = False

    @property
    def is_done(self) -> bool:
        return not self.wanted.any()

    def can_use(self, saved: dict[str, Any], curve: int, chunk: int) -> bool:
        """Whether a curve's saved chunk has all its trials, and bits wherever they are wanted."""
        if saved["block"] != self._part.block_of(chunk):
            return False
        if self._part.settings.keep_trials and "trials" not in saved:
            return False
        return all("ber" in saved["points"][snr] for snr in np.flatnonzero(self.wanted[curve]))

    def add(self, results: dict[int, Any], chunk: int) -> int:
        """Add every curve's chunk, and return the trials that are now done or no longer needed."""
        chunks = self._part.chunks
        min_errors = self._part.settings.min_errors
        self._num_drawn += chunks.size_of(chunk)
        self._num_served += results[0]["served"]
        # "drawn" is a digest of the chunk's channels, which all curves share.
        self._warn_of_repeats(results[0]["drawn"])
        for curve, result in results.items():
            self._pass_on(self._part.plans[curve].curve.search, result["notes"])
        for (curve, snr), so_far in self._summaries.items():
            for name, new in results[curve]["points"][snr].items():
                measure = measure_named(name)
                if self.wanted[curve, snr] or not measure.of_bits:
                    so_far[name] = (
                        measure.statistic.joined(so_far[name], new) if name in so_far else new
                    )
            if self._part.settings.keep_trials:
                self._keep(curve, snr, results[curve]["trials"][snr])
            # A point stops once `min_errors` trials have had an error. Stored samples may be
            # sorted, so it stops only after a whole pass over them.
            if min_errors and self.wanted[curve, snr] and chunks.ends_round(chunk):
                self.wanted[curve, snr] &= Sums(*so_far["ber"]).nonzero < min_errors
        return chunks.trials - chunks.first_of(chunk) if self.is_done else chunks.size_of(chunk)

    def points(self, names: Sequence[str]) -> Iterator[tuple[Row, Histogram, Point]]:
        """Yield each row, the distribution of its gain and any kept trials, under these names."""
        if not self._num_served:
            raise ValueError(f"all {self._num_drawn} trials are blocked; give users with a path")
        # A sample that is used again may give the same outcome, so it narrows no interval.
        distinct = self._num_served * min(
            1, (self._part.chunks.num_samples or math.inf) / self._num_drawn
        )
        for (curve, snr), summaries in self._summaries.items():
            cells = {
                "curve": names[curve],
                "snr_db": self._part.settings.snr_db[snr],
                "num_trials": Sums(*summaries["ber"]).trials
                if "ber" in summaries
                else self._num_served,
                "num_channels": self._num_served,
                "num_blocked": self._num_drawn - self._num_served,
            }
            for name, summary in summaries.items():
                cells |= measure_named(name).cells(summary, distinct)
            kept = {name: np.concatenate(each) for name, each in self._kept[curve, snr].items()}
            yield Row.of(cells), Histogram.unpacked(summaries["gain_p10_db"]), kept

    def _keep(self, curve: int, snr: int, trials: dict[str, list[Any]]) -> None:
        for name, values in trials.items():
            if values and (self.wanted[curve, snr] or not measure_named(name).of_bits):
                self._kept[curve, snr].setdefault(name, []).append(np.array(values, float))

    def _pass_on(self, search: str, notes: dict[str, str]) -> None:
        """Warn once of each way in which the hardware changed a method's answers."""
        for cause, message in notes.items():
            if (search, cause) not in self._warned:
                self._warned.add((search, cause))
                _checks.warn(message)

    def _warn_of_repeats(self, digest: str) -> None:
        if digest and digest in self._recent and not self._repeats:
            self._repeats = True
            _checks.warn(REPEATS)
        self._recent.append(digest)
