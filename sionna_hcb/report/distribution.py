"""The distribution of the gain over trials, in a memory that does not grow with them."""

import base64
import zlib
from dataclasses import dataclass, field

import numpy as np

STEP_DB = 0.1
FLOOR = 1e-40  # counts for a gain of 0
PERCENTS = tuple(range(1, 100))


@dataclass(frozen=True, eq=False)
class Histogram:
    """`counts[k]` trials have a gain between `first + k` and one more times `STEP_DB`."""

    first: int = 0
    counts: np.ndarray = field(default_factory=lambda: np.zeros(0, np.int64))

    @classmethod
    def of(cls, gains: np.ndarray) -> "Histogram":
        if not gains.size:
            return cls()
        bins = np.floor(10 * np.log10(gains.astype(float).clip(FLOOR)) / STEP_DB).astype(np.int64)
        return cls(int(bins.min()), np.bincount(bins - bins.min()))

    def __add__(self, other: "Histogram") -> "Histogram":
        both = [each for each in (self, other) if each.counts.size] or [self]
        first = min(each.first for each in both)
        counts = np.zeros(max(each.first + each.counts.size for each in both) - first, np.int64)
        for each in both:
            counts[each.first - first :][: each.counts.size] += each.counts
        return Histogram(first, counts)

    def percentiles(self) -> tuple[float, ...]:
        """The gain in dB that each of `PERCENTS` of the trials stay below."""
        reached = np.cumsum(self.counts)
        wanted = np.array(PERCENTS) / 100 * reached[-1]
        bins = np.searchsorted(reached, wanted)
        within = 1 - (reached[bins] - wanted) / self.counts[bins]
        return tuple(np.round((self.first + bins + within) * STEP_DB, 2).tolist())

    def packed(self) -> str:
        """As short text, for a chunk's file."""
        numbers = np.concatenate([[self.first], self.counts]).astype("<i4")
        return base64.b64encode(zlib.compress(numbers.tobytes(), 1)).decode()

    @classmethod
    def unpacked(cls, text: str) -> "Histogram":
        numbers = np.frombuffer(zlib.decompress(base64.b64decode(text)), "<i4")
        return cls(int(numbers[0]), numbers[1:])
