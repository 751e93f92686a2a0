"""Calling a user's method on a batch of channels, all in NumPy."""

import functools
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from sionna_hcb.channel.band import Band
from sionna_hcb.choosers.own.answers import MEASURE, Answer, AnswerReader, as_arrays, stacked
from sionna_hcb.choosers.own.function import Broken, MethodError
from sionna_hcb.choosers.own.holding import Warn, within_hardware
from sionna_hcb.choosers.own.paths import TruePaths, true_paths
from sionna_hcb.choosers.own.trial import Ledger, Setup, Trial


class Batch(NamedTuple):
    """The channels and the noise of several trials, as NumPy arrays.

    Attributes:
        h: [trials, users, subcarriers, rx, tx].
        no, pilot_no: [trials], the noise variance of the data and of the pilots.
        origin: the arrays of the paths that h was made of, each with the trials in front, or none.
        numbers: [trials], by which errors name the trials and their random numbers differ.
        entropy: the part of the seed that all trials share.
    """

    h: np.ndarray
    no: np.ndarray
    pilot_no: np.ndarray
    origin: list[np.ndarray]
    numbers: np.ndarray
    entropy: Sequence[int]

    def trial(self, setup: Setup, place: int | None, ledger: Ledger) -> Trial:
        """Return the trial at this place in the batch, or for None all as one batched trial."""
        if place is None:
            h = self.h
            rows = slice(None)
            seed = [*self.entropy, int(self.numbers[0])]
            no = _one_if_equal(self.no)
            pilot_no = _one_if_equal(self.pilot_no)
        else:
            h = self.h[place]
            rows = slice(place, place + 1)
            seed = [*self.entropy, int(self.numbers[place])]
            no = float(self.no[place])
            pilot_no = float(self.pilot_no[place])
        find_paths = functools.partial(self._paths, setup, rows)
        return Trial(setup, h, no, pilot_no, seed, find_paths, ledger)

    def only(self, is_kept: np.ndarray) -> "Batch":
        """Return the trials for which a mask [trials] is True."""
        return Batch(
            h=self.h[is_kept],
            no=self.no[is_kept],
            pilot_no=self.pilot_no[is_kept],
            origin=[part[is_kept] for part in self.origin],
            numbers=self.numbers[is_kept],
            entropy=self.entropy,
        )

    def _paths(self, setup: Setup, rows: slice) -> TruePaths:
        origin = [part[rows] for part in self.origin]
        return true_paths(origin, self.h[rows], np.array(setup.frequencies))


def _one_if_equal(values: np.ndarray) -> float | np.ndarray:
    """Return one number if all values are the same, and otherwise the array."""
    return float(values[0]) if (values == values[0]).all() else values


class TrialUsage(NamedTuple):
    """What a method used of each trial: the fields of its `Ledger`, as arrays [trials]."""

    num_pilots: np.ndarray
    num_rounds: np.ndarray
    knows_channel: np.ndarray
    has_fed_back: np.ndarray
    read_impairments: np.ndarray

    @classmethod
    def of(cls, ledgers: Sequence[Ledger], num_trials: int) -> "TrialUsage":
        """Gather a ledger for each trial, or repeat the one ledger of a batched method."""

        def column(name: str) -> np.ndarray:
            return np.broadcast_to([getattr(ledger, name) for ledger in ledgers], num_trials)

        return cls(**{name: column(name) for name in cls._fields})


def answered(setup: Setup, batch: Batch, band: Band, name: str, warn: Warn) -> Answer:
    """Return the method's checked answer to each trial, with its overhead among the measures.

    Errors call the method by `name`.
    """
    num_trials, _, num_subcarriers, _, _ = batch.h.shape
    answers, ledgers = _call_on_trials(setup, batch, name)
    with _blaming(name, batch.numbers):
        given = answers[0] if setup.bound.method.batched else stacked(answers)
        answer = AnswerReader(setup, num_trials, num_subcarriers).read(given)
        answer = within_hardware(answer, setup, band, warn)
    used = TrialUsage.of(ledgers, num_trials)
    _apply_feedback_errors(answer, used, setup, batch, warn)
    for key, values in _measures_of_method(answer, used, setup).items():
        answer[f"{MEASURE}{key}"] = values
    return answer


def _call_on_trials(setup: Setup, batch: Batch, name: str) -> tuple[list[Answer], list[Ledger]]:
    """Call the method on each trial, or once on all, and return each call's answer and ledger."""
    method = setup.bound.method
    places = [None] if method.batched else range(len(batch.h))
    answers = []
    ledgers = []
    for place in places:
        ledger = Ledger()
        numbers = batch.numbers if place is None else batch.numbers[place : place + 1]
        with _blaming(name, numbers):
            returned = method.answer(batch.trial(setup, place, ledger))
            answers.append(as_arrays(returned))
        ledgers.append(ledger)
    return answers, ledgers


@contextmanager
def _blaming(name: str, numbers: np.ndarray) -> Iterator[None]:
    """Turn a broken rule into a `MethodError` that names the method and the trial."""
    try:
        yield
    except Broken as error:
        where = f"trial {numbers[error.place or 0]}"
        raise MethodError(f"method {name}, {where}: {error}") from error.__cause__


def _apply_feedback_errors(
    answer: Answer, used: TrialUsage, setup: Setup, batch: Batch, warn: Warn
) -> None:
    """Apply errors in feedback to a method that sent pilots and never called `feed_back`.

    Its transmit beams are changed in place. Other answers have no index to change, so they get a
    warning.
    """
    skipped_feedback = (used.num_pilots > 0) & ~used.has_fed_back
    num_beams = setup.tx.book.levels[-1].num_beams
    if not setup.bound.impairments.feedback_error or not skipped_feedback.any() or num_beams == 1:
        return
    if "tx_beam" in answer:
        # A seed of its own, or these draws would repeat the noise of the first trial's pilots.
        reseeded = batch._replace(entropy=[*batch.entropy, 1])
        received = reseeded.trial(setup, None, Ledger()).feed_back(answer["tx_beam"], num_beams)
        answer["tx_beam"] = np.where(skipped_feedback[:, None], received, answer["tx_beam"])
    elif not used.read_impairments.all():
        warn(
            "feedback",
            "feedback_error does not reach it, which flatters its curve. Pass what the transmitter "
            "learns through trial.feed_back, or give estimate_channel "
            "impairments=trial.impairments",
        )


def _measures_of_method(answer: Answer, used: TrialUsage, setup: Setup) -> dict[str, np.ndarray]:
    """Return what a study reports of the method itself, each [trials], named as its measures."""
    num_trials = len(used.num_pilots)
    tx_has_choices = setup.tx.book.levels[-1].num_beams > 1
    measures = {
        "num_pilots": used.num_pilots,
        "mean_pilots": used.num_pilots,
        "num_feedback_rounds": used.num_rounds if tx_has_choices else np.zeros(num_trials),
        "knows_channel": used.knows_channel,
    }
    if setup.tx.is_free:
        measures["any_hardware"] = np.ones(num_trials)
    if "f" in answer and "f_rf" not in answer:
        measures["fully_digital"] = np.ones(num_trials)
    # A method that measures may read the channel only to log a number, so it pays all the same.
    is_told_channel = used.knows_channel & (used.num_pilots == 0)
    measures["num_sounded"] = np.where(is_told_channel, 0, _ports_to_sound(answer, setup))
    return {name: np.asarray(values, float) for name, values in measures.items()}


def _ports_to_sound(answer: Answer, setup: Setup) -> int | np.ndarray:
    """Return the transmit ports for which the link must still find a precoder, or [trials]."""
    if "f" in answer:
        return 0
    if "f_rf" in answer:
        is_on = answer["f_rf"].any(axis=1)  # [trials, chains]
        return np.asarray(is_on.sum(axis=1))
    if "tx_beam" in answer:
        return answer["tx_beam"].shape[1] * setup.tx.num_subarrays
    return setup.tx.num_chains
