"""Calling a user's method on a batch of channels, all in NumPy."""

import functools
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from sionna_hcb.channel.band import Band
from sionna_hcb.choosers.own.answers import MEASURE, Answer, AnswerReader, as_arrays, stacked
from sionna_hcb.choosers.own.function import Broken, MethodError
from sionna_hcb.choosers.own.holding import Warn, held
from sionna_hcb.choosers.own.paths import TruePaths, true_paths
from sionna_hcb.choosers.own.trial import Ledger, Setup, Trial


class Batch(NamedTuple):
    """Trials on the host.

    Attributes:
        h: [trials, users, subcarriers, rx, tx].
        no, pilot_no: [trials].
        origin: the arrays of the paths that h was made of, each with the trials in front, or none.
        numbers: [trials], by which errors name them and their random numbers differ.
        entropy: the seed of all of them.
    """

    h: np.ndarray
    no: np.ndarray
    pilot_no: np.ndarray
    origin: list[np.ndarray]
    numbers: np.ndarray
    entropy: Sequence[int]

    def trial(self, setup: Setup, place: int | None, ledger: Ledger) -> Trial:
        """Return the trial at this place, or for None all as one batched trial."""
        if place is None:
            h = self.h
            some = slice(None)
            seed = [*self.entropy, int(self.numbers[0])]
            no = _one_if_equal(self.no)
            pilot_no = _one_if_equal(self.pilot_no)
        else:
            h = self.h[place]
            some = slice(place, place + 1)
            seed = [*self.entropy, int(self.numbers[place])]
            no = float(self.no[place])
            pilot_no = float(self.pilot_no[place])
        paths = functools.partial(self._paths, setup, some)
        return Trial(setup, h, no, pilot_no, seed, paths, ledger)

    def _paths(self, setup: Setup, some: slice) -> TruePaths:
        origin = [part[some] for part in self.origin]
        return true_paths(origin, self.h[some], np.array(setup.frequencies))


def _one_if_equal(values: np.ndarray) -> Any:
    return float(values[0]) if (values == values[0]).all() else values


def answered(setup: Setup, batch: Batch, band: Band, name: str, warn: Warn) -> Answer:
    """Return the method's checked answer to each trial, with its overhead among the measures."""
    method = setup.bound.method
    count = len(batch.h)
    places = [None] if method.batched else range(count)
    ledgers = []
    answers = []
    for place in places:
        ledgers.append(ledger := Ledger())
        with _blaming(name, batch.numbers if place is None else batch.numbers[place : place + 1]):
            answers.append(as_arrays(method.answer(batch.trial(setup, place, ledger))))
    with _blaming(name, batch.numbers):
        given = answers[0] if method.batched else stacked(answers)
        answer = AnswerReader(setup, count, batch.h.shape[2]).read(given)
        answer = held(answer, setup, band, warn)
    used = {
        field: np.broadcast_to([getattr(ledger, field) for ledger in ledgers], count)
        for field in vars(ledgers[0])
    }
    _feed_back(answer, used, setup, batch, warn)
    return answer | {f"{MEASURE}{key}": each for key, each in _facts(answer, used, setup).items()}


@contextmanager
def _blaming(name: str, numbers: np.ndarray) -> Iterator[None]:
    """Name the method and the trial in any error."""
    try:
        yield
    except Broken as error:
        where = f"trial {numbers[error.place or 0]}"
        raise MethodError(f"method {name}, {where}: {error}") from error.__cause__


def _feed_back(
    answer: Answer, used: dict[str, np.ndarray], setup: Setup, batch: Batch, warn: Warn
) -> None:
    """Let errors in feedback reach a method that measured and did not see to that itself."""
    is_spared = (used["num_pilots"] > 0) & ~used["has_fed_back"]
    count = setup.tx.book.levels[-1].num_beams
    if not setup.bound.impairments.feedback_error or not is_spared.any() or count == 1:
        return
    if "tx_beam" in answer:
        # A seed of its own, or these draws would repeat the noise of the first trial's pilots.
        later = batch._replace(entropy=[*batch.entropy, 1])
        told = later.trial(setup, None, Ledger()).feed_back(answer["tx_beam"], count)
        answer["tx_beam"] = np.where(is_spared[:, None], told, answer["tx_beam"])
    elif not used["read_impairments"].all():
        warn(
            "feedback",
            "feedback_error does not reach it, which flatters its curve. Pass what the transmitter "
            "learns through trial.feed_back, or give estimate_channel "
            "impairments=trial.impairments",
        )


def _facts(answer: Answer, used: dict[str, np.ndarray], setup: Setup) -> dict[str, np.ndarray]:
    """Return what a study reports of the method itself, under the names of its measures."""
    tx = setup.tx
    ones = np.ones(len(used["num_pilots"]))
    has_choices = tx.book.levels[-1].num_beams > 1
    facts = {
        "num_pilots": used["num_pilots"],
        "mean_pilots": used["num_pilots"],
        "num_feedback_rounds": used["num_rounds"] if has_choices else 0 * ones,
        "knows_channel": used["knows_channel"],
    }
    if tx.is_free:
        facts["any_hardware"] = ones
    if "f" in answer and "f_rf" not in answer:
        facts["fully_digital"] = ones
    # The ports for which the link must still find a precoder.
    if "f" in answer:
        ports = 0 * ones
    elif "f_rf" in answer:
        ports = answer["f_rf"].any(axis=1).sum(axis=1)
    elif "tx_beam" in answer:
        ports = ones * answer["tx_beam"].shape[1] * tx.num_subarrays
    else:
        ports = ones * tx.num_chains
    # A method that measures may read the channel only to log a number, so it pays all the same.
    is_told = used["knows_channel"] & (used["num_pilots"] == 0)
    facts["num_sounded"] = np.where(is_told, 0, ports)
    return {name: np.asarray(values, float) for name, values in facts.items()}
