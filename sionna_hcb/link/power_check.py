"""Warning when a channel's mean power is not the 1 that an SNR assumes."""

import math

import numpy as np
from scipy.special import gammaincinv

from sionna_hcb import _checks

TOLERANCE_DB = 2.0  # a mean power this near to 0 dB is never warned of
FALSE_ALARM = 1e-7  # the chance at each look that a true mean of 1 seems too low, or too high


class PowerCheck:
    """Averages the power of all draws so far, and warns once when it is surely not near 1."""

    def __init__(self) -> None:
        self._total = 0.0
        self._count = 0
        self._warned = False

    def observe(self, amplitudes: np.ndarray) -> None:
        """Add draws to the average, each given as its root mean power per pair of antennas."""
        self._total += float(np.sum(np.square(amplitudes, dtype=float)))
        self._count += amplitudes.size
        mean = self._total / self._count
        # A draw's power varies most if all antennas fade together, and is then exponential. The
        # sum of such powers has a gamma distribution.
        low, high = gammaincinv(self._count, [FALSE_ALARM, 1 - FALSE_ALARM]) / self._count
        may_be_chance = low < mean < high
        decibels = 10 * math.log10(mean) if mean else -math.inf
        if abs(decibels) > TOLERANCE_DB and not may_be_chance:
            self.warn(f"the channel's mean power per pair of antennas is {decibels:+.1f} dB")

    def warn(self, cause: str) -> None:
        """Warn that the curve is shifted for this cause, unless a warning was given before."""
        if not self._warned:
            self._warned = True
            _checks.warn(
                f"{cause}, but Eb/N0 assumes 0 dB, so the curve is shifted by as much; "
                "give normalize=True to scale each draw to unit mean power"
            )
