"""The values of single trials, their file, and the paired difference of two curves."""

import io
import json
import math
import zipfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from sionna_hcb._files import replacing
from sionna_hcb.report.intervals import UPPER
from sionna_hcb.report.statistics import Statistic

# A *point* is one curve at one SNR. With `keep_trials`, it keeps each measure of each trial.
# Beside the measures, a point keeps under this name which channel each trial had. Trials with the
# same number used the same sample of a file.
CHANNEL = "_channel"

Point = dict[str, np.ndarray]  # the values of each measure, as the trials handed them in
Kept = dict[tuple[str, float], Point]  # for each curve and SNR


class Difference(NamedTuple):
    """A measure of one curve less that of another, as `Results.difference` returns it.

    Each field is in the unit of the measure, and is NaN at an SNR where a curve has no value.

    Attributes:
        mean: [SNRs], the difference.
        low: [SNRs], the lower bound of its 95% interval.
        high: [SNRs], the upper bound of its 95% interval.

    Example:
        An interval that lies above zero shows that the first curve is the better one.

        >>> import sionna_hcb as hcb
        >>> study = hcb.Study(
        ...     8, 1, searches=["hierarchical"], snr_db=[-10], num_trials=200, keep_trials=True
        ... )
        >>> gap = hcb.run_study(study).difference("fully digital", "hierarchical", "gain_db")
        >>> bool(0 < gap.low[0] < gap.mean[0] < gap.high[0])
        True
    """

    mean: np.ndarray
    low: np.ndarray
    high: np.ndarray


def paired(
    statistic: Statistic, one: np.ndarray, other: np.ndarray, channels: np.ndarray
) -> tuple[float, float, float]:
    """Return the difference of a statistic between two curves' trials, and its 95% interval.

    This is Student's interval of the trials' differences, in which repeats of one channel count as
    one. Where two curves seldom differ, a sample may lack the trial that does. So each bound counts
    one channel more than was seen, which differs as much as any may.

    Args:
        statistic: how the trials add up.
        one: [trials, ...], the values of the first curve.
        other: [trials, ...], the values of the curve that is subtracted.
        channels: [trials], the number of each trial's channel.
    """
    count = min(len(one), len(other))  # `min_errors` may have stopped the bits of one earlier
    one = one[:count]
    other = other[:count]
    channels = channels[:count]
    value = statistic.value(statistic.summary(one))
    other_value = statistic.value(statistic.summary(other))
    if value is None or other_value is None:
        return math.nan, math.nan, math.nan

    influences = statistic.influences(one) - statistic.influences(other)  # [trials]
    _, channel_of_trial = np.unique(channels, return_inverse=True)
    totals = np.bincount(channel_of_trial, weights=influences)  # [channels]
    num_channels = len(totals)
    errors = totals * num_channels / count
    unseen = max(float(np.abs(errors).max()), statistic.span)
    errors = np.append(errors, unseen)

    standard_error = errors.std(ddof=1) / math.sqrt(len(errors))
    margin = errors.mean() + stdtrit(num_channels, UPPER) * standard_error
    difference = value - other_value
    return difference, difference - margin, difference + margin


def write_kept(path: Path, kept: Kept) -> None:
    """Write the kept trials as a .npz file.

    Its entry "points" lists the curve and the SNR of each point. An entry such as "3/ber" holds a
    measure of the point with that index.
    """
    arrays = {
        f"{place}/{name}": values
        for place, point in enumerate(kept.values())
        for name, values in point.items()
    }
    with replacing(path) as file:
        # mypy fears that one of the arrays is named `allow_pickle`.
        np.savez_compressed(file, points=json.dumps(list(kept)), **arrays)  # type: ignore[arg-type]


def read_kept(content: bytes) -> Kept:
    """Return the kept trials in the content of a file that `write_kept` wrote."""
    try:
        with np.load(io.BytesIO(content), allow_pickle=False) as file:
            arrays = dict(file)
    except (zipfile.BadZipFile, EOFError) as error:
        raise ValueError(error) from None
    listed = json.loads(str(arrays.pop("points")))
    kept: Kept = {(curve, snr_db): {} for curve, snr_db in listed}
    points = list(kept.values())
    for key, values in arrays.items():
        place, name = key.split("/", 1)
        points[int(place)][name] = values
    return kept
