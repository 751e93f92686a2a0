"""The distribution of the gain over trials, in a memory that does not grow with them."""

import base64
import zlib
from dataclasses import dataclass, field

import numpy as np

STEP_DB = 0.1  # the width of a bin
FLOOR = 1e-40  # stands in for a gain of 0, which has no logarithm
PERCENTS = tuple(range(1, 100))  # the percentiles that a study reports


@dataclass(frozen=True, eq=False)
class Histogram:
    """How many trials have their gain in each bin. Bin n starts at n · `STEP_DB` dB.

    Attributes:
        first: the number of the lowest bin.
        counts: [bins], the trials in each bin from that one on.
    """

    first: int = 0
    counts: np.ndarray = field(default_factory=lambda: np.zeros(0, np.int64))

    @classmethod
    def of(cls, gains: np.ndarray) -> "Histogram":
        """Return the histogram of linear power gains, [trials]."""
        if not gains.size:
            return cls()
        gains_db = 10 * np.log10(gains.astype(float).clip(FLOOR))
        bins = np.floor(gains_db / STEP_DB).astype(np.int64)
        first = int(bins.min())
        return cls(first, np.bincount(bins - first))

    def __add__(self, other: "Histogram") -> "Histogram":
        """Return the histogram of the trials of both."""
        filled = [each for each in (self, other) if each.counts.size] or [self]
        first = min(each.first for each in filled)
        end = max(each.first + each.counts.size for each in filled)
        counts = np.zeros(end - first, np.int64)
        for each in filled:
            start = each.first - first
            counts[start : start + each.counts.size] += each.counts
        return Histogram(first, counts)

    def percentiles(self) -> tuple[float, ...]:
        """Return the gain in dB that each of `PERCENTS` of the trials stay below."""
        cumulative = np.cumsum(self.counts)
        ranks = np.array(PERCENTS) / 100 * cumulative[-1]
        bins = np.searchsorted(cumulative, ranks)
        # The trials of a bin are taken to be spread evenly over it.
        within_bin = 1 - (cumulative[bins] - ranks) / self.counts[bins]
        gains_db = (self.first + bins + within_bin) * STEP_DB
        return tuple(np.round(gains_db, 2).tolist())

    def packed(self) -> str:
        """Return the histogram as a short text, for a chunk's file."""
        numbers = np.concatenate([[self.first], self.counts]).astype("<i4")
        compressed = zlib.compress(numbers.tobytes(), level=1)
        return base64.b64encode(compressed).decode()

    @classmethod
    def unpacked(cls, text: str) -> "Histogram":
        """Return the histogram that `packed` turned into this text."""
        content = zlib.decompress(base64.b64decode(text))
        numbers = np.frombuffer(content, "<i4")
        return cls(first=int(numbers[0]), counts=numbers[1:])
