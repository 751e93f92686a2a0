"""Adding up the chunks of one part of a study, in their order, until it has enough."""

import collections
from collections.abc import Iterator
from typing import Any

import numpy as np

from sionna_hcb import _checks
from sionna_hcb.report.counts import Counts, Row
from sionna_hcb.report.distribution import Histogram
from sionna_hcb.study.plan import Part
from sionna_hcb.study.workers import MAX_WORKERS

REPEATS = (
    "channel: two chunks drew the same channels, which then count twice. Each worker starts a "
    "model afresh, so let it draw from Sionna's generator, or give its channels as samples"
)


class Tally:
    """Its memory does not grow with the trials.

    Attributes:
        wanted: [curves, SNRs], whether bits are still to be sent there.
    """

    def __init__(self, part: Part) -> None:
        self._part = part
        shape = len(part.recipes), len(part.settings.snr_db)
        self.wanted = np.ones(shape, bool)
        self._totals = np.zeros((*shape, len(Counts._fields)), object)
        self._gains = dict.fromkeys(np.ndindex(shape), Histogram())
        self._curves: list[dict[str, Any]] = []
        self._recent: collections.deque[str] = collections.deque(maxlen=MAX_WORKERS)
        self._repeats = False

    @property
    def is_done(self) -> bool:
        return not self.wanted.any()

    def can_use(self, saved: dict[str, Any], curve: int, chunk: int) -> bool:
        """Whether a curve's saved chunk has all its trials, and bits wherever they are wanted."""
        if saved["size"] != self._part.chunks.size_of(chunk):
            return False
        counts = (Counts(*saved["counts"][snr]) for snr in np.flatnonzero(self.wanted[curve]))
        return all(each.sent == each.trials for each in counts)

    def add(self, results: dict[int, Any], chunk: int) -> int:
        """Returns the trials that are now done, or no longer needed."""
        chunks, min_errors = self._part.chunks, self._part.settings.min_errors
        for curve, snr in self._gains:
            counts = Counts(*results[curve]["counts"][snr])
            counts = counts if self.wanted[curve, snr] else counts.without_bits()
            self._totals[curve, snr] = Counts(*self._totals[curve, snr]).joined(counts)
            self._gains[curve, snr] += Histogram.unpacked(results[curve]["gains"][snr])
        self._curves = [results[curve]["facts"] for curve in sorted(results)]
        self._warn_of_repeats(results[0]["drawn"])
        # Samples may be in some order, so points stop only where all were used equally often.
        if min_errors and chunks.ends_round(chunk):
            self.wanted &= self._totals[..., Counts._fields.index("faulty")] < min_errors
        return chunks.trials - chunks.first_of(chunk) if self.is_done else chunks.size_of(chunk)

    def points(self, names: Iterator[str]) -> Iterator[tuple[Row, Histogram]]:
        """Each row and its gains. The curves take the next of these names."""
        for curve, recipe in enumerate(self._part.recipes):
            name = next(names)
            for snr, snr_db in enumerate(recipe.settings.snr_db):
                row = Row.of(
                    name,
                    snr_db,
                    counts=Counts(*self._totals[curve, snr]),
                    coherence=recipe.settings.coherence,
                    has_users=recipe.settings.num_users > 1,
                    feedback_cost=recipe.settings.feedback_cost,
                    num_samples=self._part.chunks.num_samples,
                    **self._curves[curve],
                )
                yield row, self._gains[curve, snr]

    def _warn_of_repeats(self, digest: str) -> None:
        if digest and digest in self._recent and not self._repeats:
            self._repeats = True
            _checks.warn(REPEATS)
        self._recent.append(digest)
