"""The plain data that passes between the steps of a study, its workers and its files."""

from typing import Any, NotRequired, TypeAlias, TypedDict

import numpy as np

from sionna_hcb.report.statistics import Summary

Json: TypeAlias = Any  # what `json` reads and writes

# The channels of one chunk: matrices, the (a, tau) of a data set, or None if trials draw their own.
ChunkSamples: TypeAlias = np.ndarray | tuple[np.ndarray, np.ndarray] | None


class ChunkResult(TypedDict):
    """What one curve measured in one chunk of trials. It is stored as JSON.

    Attributes:
        block: what `Part.block_of` returns for the chunk.
        served: the number of trials in which no user is blocked.
        drawn: a digest of the chunk's channels if another chunk might repeat them, or else "".
        points: for each SNR, the summary of each measure.
        notes: for each way in which the hardware changed a method's answers, a warning.
        trials: for each SNR, each measure in each trial. It is there only with `keep_trials`.
    """

    block: list[int]
    served: int
    drawn: str
    points: list[dict[str, Summary]]
    notes: dict[str, str]
    trials: NotRequired[list[dict[str, list[float]]]]


ChunkResults: TypeAlias = dict[int, ChunkResult]  # by the place of each curve in its part
