"""Warning when a channel's mean power is not the 1 that an SNR assumes."""

import math

import numpy as np
from scipy.special import gammaincinv

from sionna_hcb import _checks

TOLERANCE_DB = 2.0
FALSE_ALARM = 1e-7  # at each look


class PowerCheck:
    """Averages the power of all draws so far, and warns once when it is surely not near 1."""

    def __init__(self) -> None:
        self._total = 0.0
        self._count = 0
        self._warned = False

    def observe(self, amplitudes: np.ndarray) -> None:
        """Take each draw's root mean power per pair of antennas."""
        self._total += float(np.sum(np.square(amplitudes, dtype=float)))
        self._count += amplitudes.size
        mean = self._total / self._count
        # A draw's power varies most if all antennas fade together, and is then exponential.
        low, high = gammaincinv(self._count, [FALSE_ALARM, 1 - FALSE_ALARM]) / self._count
        decibels = 10 * math.log10(mean) if mean else -math.inf
        if abs(decibels) > TOLERANCE_DB and not low < mean < high:
            self.warn(f"the channel's mean power per pair of antennas is {decibels:+.1f} dB")

    def warn(self, cause: str) -> None:
        if not self._warned:
            self._warned = True
            _checks.warn(
                f"{cause}, but Eb/N0 assumes 0 dB, so the curve is shifted by as much; "
                "give normalize=True to scale each draw to unit mean power"
            )
