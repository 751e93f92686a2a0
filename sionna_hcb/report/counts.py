"""Sums over trials, and the rates and intervals that follow from them."""

import dataclasses
import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from sionna_hcb.report.intervals import (
    Sums,
    ber_interval,
    mean_interval,
    ratio_interval,
    success_interval,
)


class Outcomes(NamedTuple):
    """Of each trial, with zeros for what does not apply."""

    success: np.ndarray
    loss_db: np.ndarray
    gain: np.ndarray
    rate: np.ndarray
    missed_power: np.ndarray
    channel_power: np.ndarray
    weakest_rate: np.ndarray
    collided: np.ndarray


class Counts(NamedTuple):
    """Sums over the trials that were not blocked. Errors are each trial's share of them.

    The fields from `sent` on are over the trials in which bits were sent.
    """

    drawn: int
    trials: int
    successes: int
    near: int
    loss_db: float
    gain: float
    rate: float
    missed_power: float  # of the channel, by an estimate
    channel_power: float
    weakest_rate: float
    collided: float
    squared_gain: float
    squared_rate: float
    squared_missed_power: float
    squared_channel_power: float
    missed_times_channel_power: float
    largest_gain: float
    largest_rate: float
    largest_missed_power: float
    largest_channel_power: float
    sent: int = 0
    faulty: int = 0
    bit_errors: float = 0.0
    squared_bit_errors: float = 0.0
    block_errors: float = 0.0
    squared_block_errors: float = 0.0

    @classmethod
    def of(cls, drawn: int, block_length: int, errors: np.ndarray, trials: Outcomes) -> "Counts":
        """The bit errors are [trials or 0, streams]."""
        success, loss_db, *others = np.asarray(trials, float)
        if not np.isfinite([loss_db, *others]).all():
            raise FloatingPointError(
                "a trial gave NaN; does a search return an index out of range?"
            )
        bits, blocks = errors.mean(axis=1) / block_length, (errors > 0).mean(axis=1)
        gain, rate, missed, channel = with_intervals = others[:4]
        each: Any = success > 0, loss_db <= 1, loss_db, *others
        each += gain**2, rate**2, missed**2, channel**2, missed * channel
        largest = [values.max(initial=0).item() for values in with_intervals]
        of_bits = np.ones(len(errors), int), blocks > 0, bits, bits**2, blocks, blocks**2
        sums = [*(x.sum().item() for x in each), *largest, *(x.sum().item() for x in of_bits)]
        return cls(drawn, len(success), *sums)

    def joined(self, other: "Counts") -> "Counts":
        """Return the counts of both sets of trials."""
        pairs = zip(self._fields, self, other, strict=True)
        both: Any = [max(a, b) if name.startswith("largest") else a + b for name, a, b in pairs]
        return Counts(*both)

    def sums(self, name: str) -> Sums:
        values = (getattr(self, prefix + name) for prefix in ("", "squared_", "largest_"))
        return Sums(self.trials, *values)

    def without_bits(self) -> "Counts":
        return self._replace(**self._field_defaults)


@dataclass(frozen=True)
class Row:
    """One curve at one SNR. `_low` and `_high` bound 95% intervals; None does not apply.

    Attributes:
        num_trials: the trials behind BER and BLER. `min_errors` can make them fewer than
        num_channels: those behind all other figures.
        num_blocked: the trials left out of both.
        success, within_1_db, gain_loss_db: how the first pair found compares with the codebooks'
            own best pair: the share that are it, the share within 1 dB of it, and the mean dB lost.
        gain_db: 10·log10 of the mean beamforming gain of a stream. Strong trials decide that
            mean, so it hides failures: compare by rate.
        gain_p10_db: the gain that a tenth of the trials stay below, to 0.1 dB.
        search, swept: the curve's search or reference, and the swept settings that it depends on.
        ber, bler: a block is what one stream sends in one trial.
        spectral_efficiency, net_rate: in bit/s/Hz; the second without the overhead's share of a
            coherence block.
        num_sounding_pilots: those that sound the transmit ports after training, if it has several.
        nmse_db: an estimate's summed squared error over the channels' summed power.
        num_feedback_rounds: how often training waits for the receiver's answer.
        weakest_rate: of several users, whose sum is the spectral efficiency.
        collision_rate: the share of those users whose beam a stronger one had taken.
    """

    curve: str
    snr_db: float
    num_pilots: int | None
    num_trials: int
    success: float | None
    success_low: float | None
    success_high: float | None
    gain_loss_db: float | None
    ber: float
    ber_low: float
    ber_high: float
    spectral_efficiency: float | None
    gain_db: float | None = None
    bler: float | None = None
    bler_low: float | None = None
    bler_high: float | None = None
    within_1_db: float | None = None
    net_rate: float | None = None
    num_blocked: int | None = None
    num_channels: int | None = None
    gain_p10_db: float | None = None
    search: str | None = None
    swept: dict[str, Any] = field(default_factory=dict, hash=False)
    num_sounding_pilots: int | None = None
    nmse_db: float | None = None
    num_feedback_rounds: int | None = None
    weakest_rate: float | None = None
    collision_rate: float | None = None
    spectral_efficiency_low: float | None = None
    spectral_efficiency_high: float | None = None
    gain_db_low: float | None = None
    gain_db_high: float | None = None
    nmse_db_low: float | None = None
    nmse_db_high: float | None = None

    @classmethod
    def of(
        cls,
        curve: str,
        snr_db: float,
        num_pilots: int | None,
        counts: Counts,
        *,
        has_beams: bool = True,
        has_users: bool = False,
        has_collisions: bool = False,
        num_sounding_pilots: int | None = None,
        num_feedback_rounds: int | None = None,
        coherence: int | None = None,
        feedback_cost: float = 0.0,
        num_samples: int | None = None,
    ) -> "Row":
        """A sample that is used again may give the same outcome, so it narrows no interval."""
        if not (n := counts.trials):
            raise ValueError(f"all {counts.drawn} trials are blocked; give users with a path")
        worth = min(1, (num_samples or counts.drawn) / counts.drawn)

        def errors(total: float, squares: float, worst: float) -> tuple[float, ...]:
            share = min(1, worth * n / counts.sent)  # fewer rounds repeat the samples less
            sums = share * total, share * squares, share * counts.sent
            return total / counts.sent, *ber_interval(*sums, worst)

        success = counts.successes / n, *success_interval(worth * counts.successes, worth * n)
        training = [*success, counts.loss_db / n] if has_beams else [None] * 4
        rate = counts.rate / n if math.isfinite(snr_db) else None
        pilots = (num_pilots or 0) + (num_sounding_pilots or 0)
        overhead = pilots + feedback_cost * (num_feedback_rounds or 0)
        net = rate * max(0, 1 - overhead / coherence) if coherence and rate else None
        values: list[Any] = [*training, *errors(counts.bit_errors, counts.squared_bit_errors, 0.5)]
        values += [rate, _db(counts.gain / n)]
        values += errors(counts.block_errors, counts.squared_block_errors, 1.0)
        values += [counts.near / n if has_beams else None, net, counts.drawn - n, n]
        intervals = {"gain_db": tuple(map(_db, mean_interval(counts.sums("gain").worth(worth))))}
        if rate is not None:
            intervals["spectral_efficiency"] = mean_interval(counts.sums("rate").worth(worth))
        if counts.channel_power:
            missed = counts.sums("missed_power").worth(worth)
            whole = counts.sums("channel_power").worth(worth)
            ratios = ratio_interval(missed, whole, worth * counts.missed_times_channel_power)
            intervals["nmse_db"] = tuple(map(_db, ratios))
        bounds: dict[str, Any] = {}
        for name, (low, high) in intervals.items():
            bounds |= {f"{name}_low": low, f"{name}_high": high}
        return dataclasses.replace(
            cls(curve, snr_db, num_pilots, counts.sent, *values),
            **bounds,
            num_sounding_pilots=num_sounding_pilots,
            num_feedback_rounds=num_feedback_rounds,
            weakest_rate=counts.weakest_rate / n if has_users and rate is not None else None,
            collision_rate=counts.collided / n if has_collisions else None,
            nmse_db=_db(counts.missed_power / counts.channel_power)
            if counts.channel_power
            else None,
        )


def _db(power: float) -> float:
    return 10 * math.log10(power) if power else -math.inf
