"""Adding up the chunks of one part of a study, in their order, until it has enough."""

import collections
import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from sionna_hcb import _checks
from sionna_hcb.report.distribution import Histogram
from sionna_hcb.report.intervals import Sums
from sionna_hcb.report.kept import Point
from sionna_hcb.report.measures import measure_named
from sionna_hcb.report.row import Row
from sionna_hcb.report.statistics import Summary
from sionna_hcb.study.data import ChunkResult, ChunkResults
from sionna_hcb.study.plan import Part
from sionna_hcb.study.workers import MAX_WORKERS

MAX_KEPT = 2**22  # trials × curves × SNRs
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

    Args:
        part: the part whose chunks are added up.
        warned: each (search, cause) that has been warned of. All parts of a study share it.

    Attributes:
        wanted: [curves, SNRs], whether bits are still to be sent there.
    """

    def __init__(self, part: Part, warned: set[tuple[str, str]]) -> None:
        self._part = part
        num_snrs = len(part.settings.snr_db)
        self.wanted = np.array([[plan.approach.sends_bits] * num_snrs for plan in part.plans])
        self._warned = warned

        # Both are by (curve, SNR), and then by the name of the measure.
        places = list(itertools.product(range(len(part.plans)), range(num_snrs)))
        self._summaries: dict[tuple[int, int], dict[str, Summary]] = {at: {} for at in places}
        self._kept: dict[tuple[int, int], dict[str, list[np.ndarray]]] = {at: {} for at in places}

        self._num_drawn = 0
        self._num_served = 0  # the trials in which no user was blocked
        self._recent_digests: collections.deque[str] = collections.deque(maxlen=MAX_WORKERS)
        self._has_warned_of_repeats = False

    @property
    def is_done(self) -> bool:
        """Whether every curve that sends bits has had its `min_errors` at every SNR.

        Without `min_errors` this stays False, even after the last chunk.
        """
        return not self.wanted.any()

    def can_use(self, saved: ChunkResult, curve: int, chunk: int) -> bool:
        """Return whether a stored chunk of this curve can stand in for computing it.

        It must match `Part.block_of`, have a BER at each SNR where bits are still wanted, and with
        `keep_trials` hold the values of each trial.
        """
        if saved["block"] != self._part.block_of(chunk):
            return False
        if self._part.settings.keep_trials and "trials" not in saved:
            return False
        wanted_snrs = np.flatnonzero(self.wanted[curve])
        return all("ber" in saved["points"][snr] for snr in wanted_snrs)

    def add(self, results: ChunkResults, chunk: int) -> int:
        """Add one chunk of every curve, and return by how many trials the progress bar advances.

        That is the chunk's own trials, plus all later ones if the part is now done.
        """
        chunks = self._part.chunks
        self._num_drawn += chunks.size_of(chunk)
        # All curves share the channels, so the first can speak for them.
        self._num_served += results[0]["served"]
        self._warn_of_repeats(results[0]["drawn"])
        for curve, result in results.items():
            self._pass_on(self._part.plans[curve].curve.search, result["notes"])

        for curve, snr in self._summaries:
            self._add_summaries(curve, snr, results[curve]["points"][snr])
            if self._part.settings.keep_trials:
                self._keep(curve, snr, results[curve]["trials"][snr])
            # Stored samples may be sorted, so the bits stop only after a whole pass over them.
            if chunks.ends_round(chunk):
                self._stop_if_enough_errors(curve, snr)

        if self.is_done:
            return chunks.trials - chunks.first_of(chunk)
        return chunks.size_of(chunk)

    def points(self, names: Sequence[str]) -> Iterator[tuple[Row, Histogram, Point]]:
        """Yield the row, the histogram of the gain and any kept trials of each curve at each SNR.

        `names` has the name of each curve. The `Point` here holds kept trials, not swept settings.
        """
        if not self._num_served:
            raise ValueError(f"all {self._num_drawn} trials are blocked; give users with a path")
        # A sample that is used again may give the same outcome, so it narrows no interval.
        num_samples = self._part.chunks.num_samples or math.inf
        distinct_share = min(1, num_samples / self._num_drawn)
        num_distinct = self._num_served * distinct_share

        for (curve, snr), summaries in self._summaries.items():
            has_bits = "ber" in summaries
            num_trials = Sums(*summaries["ber"]).trials if has_bits else self._num_served
            cells = {
                "curve": names[curve],
                "snr_db": self._part.settings.snr_db[snr],
                "num_trials": num_trials,
                "num_channels": self._num_served,
                "num_blocked": self._num_drawn - self._num_served,
            }
            for name, summary in summaries.items():
                cells |= measure_named(name).cells(summary, num_distinct)
            kept = {name: np.concatenate(each) for name, each in self._kept[curve, snr].items()}
            yield Row.of(cells), Histogram.unpacked(summaries["gain_p10_db"]), kept

    def _still_counts(self, curve: int, snr: int, name: str) -> bool:
        """Return whether a measure is still added up for this curve at this SNR.

        The measures of the bits stop at `min_errors`. The others go on while the part runs.
        """
        return bool(self.wanted[curve, snr]) or not measure_named(name).of_bits

    def _add_summaries(self, curve: int, snr: int, summaries: dict[str, Summary]) -> None:
        so_far = self._summaries[curve, snr]
        for name, new in summaries.items():
            if not self._still_counts(curve, snr, name):
                continue
            if name in so_far:
                so_far[name] = measure_named(name).statistic.joined(so_far[name], new)
            else:
                so_far[name] = new

    def _keep(self, curve: int, snr: int, trials: dict[str, list[float]]) -> None:
        """Keep the value of each measure in each trial of a chunk."""
        kept = self._kept[curve, snr]
        for name, values in trials.items():
            if values and self._still_counts(curve, snr, name):
                kept.setdefault(name, []).append(np.array(values, float))

    def _stop_if_enough_errors(self, curve: int, snr: int) -> None:
        """Stop a curve's bits at this SNR once `min_errors` trials have had an error."""
        min_errors = self._part.settings.min_errors
        if min_errors and self.wanted[curve, snr]:
            trials_with_errors = Sums(*self._summaries[curve, snr]["ber"]).nonzero
            self.wanted[curve, snr] = trials_with_errors < min_errors

    def _pass_on(self, search: str, notes: dict[str, str]) -> None:
        """Warn of each way in which the hardware changed a method's answers, once in a study."""
        for cause, message in notes.items():
            if (search, cause) not in self._warned:
                self._warned.add((search, cause))
                _checks.warn(message)

    def _warn_of_repeats(self, digest: str) -> None:
        """Warn once if a chunk's channels have the same digest as those of a recent one."""
        if digest and digest in self._recent_digests and not self._has_warned_of_repeats:
            self._has_warned_of_repeats = True
            _checks.warn(REPEATS)
        self._recent_digests.append(digest)
