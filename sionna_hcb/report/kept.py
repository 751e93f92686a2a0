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
from sionna_hcb.report.statistics import Statistic

# Beside the measures, a point keeps under this name which channel each trial had. Trials with the
# same number used the same sample of a file.
CHANNEL = "_channel"

Point = dict[str, np.ndarray]  # the values of each measure, as the trials handed them in
Kept = dict[tuple[str, float], Point]  # for each curve and SNR


class Difference(NamedTuple):
    """One curve less another at each SNR, and the bounds of its 95% interval."""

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
    """
    count = min(len(one), len(other))  # `min_errors` may have stopped the bits of one earlier
    one = one[:count]
    other = other[:count]
    channels = channels[:count]
    values = [statistic.value(statistic.summary(each)) for each in (one, other)]
    if values[0] is None or values[1] is None:
        return math.nan, math.nan, math.nan
    _, places = np.unique(channels, return_inverse=True)
    totals = np.bincount(places, statistic.influences(one) - statistic.influences(other))
    errors = totals * len(totals) / count
    unseen = max(float(np.abs(errors).max()), statistic.span)
    errors = np.append(errors, unseen)
    spread = errors.std(ddof=1) / math.sqrt(len(errors))
    reach = errors.mean() + stdtrit(len(totals), 0.975) * spread
    difference = values[0] - values[1]
    return difference, difference - reach, difference + reach


def write_kept(path: Path, kept: Kept) -> None:
    """Write a .npz file, whose "points" lists each curve and SNR, and "3/ber" is of the fourth."""
    arrays = {
        f"{place}/{name}": values
        for place, point in enumerate(kept.values())
        for name, values in point.items()
    }
    with replacing(path) as file:
        np.savez_compressed(file, points=json.dumps(list(kept)), **arrays)  # type: ignore[arg-type]


def read_kept(content: bytes) -> Kept:
    try:
        with np.load(io.BytesIO(content), allow_pickle=False) as file:
            arrays = dict(file)
    except (zipfile.BadZipFile, EOFError) as error:
        raise ValueError(error) from None
    kept: Kept = {(curve, snr_db): {} for curve, snr_db in json.loads(str(arrays.pop("points")))}
    points = list(kept.values())
    for key, values in arrays.items():
        place, name = key.split("/", 1)
        points[int(place)][name] = values
    return kept
