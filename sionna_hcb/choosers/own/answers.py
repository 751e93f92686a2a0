"""Reading what a method returns: its keys and its shapes. Every array gets the trials in front."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from sionna_hcb import _checks
from sionna_hcb.choosers.own.function import Broken
from sionna_hcb.choosers.own.trial import Setup
from sionna_hcb.codebook.tree import most_beams
from sionna_hcb.report.measures import is_taken

Answer = dict[str, np.ndarray]

# The keys of each kind of answer, the transmitter's before the receiver's.
BEAMS = "tx_beam", "rx_beam"
ANALOG = "f_rf", "w_rf"
DIGITAL = "f_bb", "w_bb"
DELAYS = "f_delays", "w_delays"
FULLY_DIGITAL = "f", "w"
KEYS = ("h", *BEAMS, *ANALOG, *DIGITAL, *DELAYS, *FULLY_DIGITAL)
MEASURE = "measures/"  # begins the key of each further number


def as_arrays(returned: Any) -> Answer:
    """Return one call's dict as arrays, with each of its measures under a key of its own."""
    if hasattr(returned, "f_rf") and hasattr(returned, "_asdict"):  # as from hybrid_weights
        returned = {key: value for key, value in returned._asdict().items() if key in KEYS}
    if not isinstance(returned, Mapping):
        kind = type(returned).__name__
        raise Broken(f"it returned a {kind}; return a dict with some of {', '.join(KEYS)}")
    answer: Answer = {}
    for key, value in returned.items():
        if key == "measures" and isinstance(value, Mapping):
            answer |= {f"{MEASURE}{name}": _array(name, each) for name, each in value.items()}
        elif key in KEYS:
            answer[key] = _array(key, value)
        else:
            raise Broken(
                f"it returned the key {key!r}; use {', '.join(KEYS)}, or a dict of measures"
            )
    return answer


def _array(name: str, value: Any) -> np.ndarray:
    """Return a copy, since a method may fill the same array again for its next trial."""
    try:
        array = np.array(_checks.on_host(value))
    except ValueError:
        array = np.array(None)
    if array.dtype.kind not in "biufc":
        raise Broken(f"{name} is a {type(value).__name__}; give numbers in a regular array")
    return array


def stacked(answers: Sequence[Answer]) -> Answer:
    """Join the answers of single trials, which must all have the same form."""
    form = _form(answers[0])
    for place, answer in enumerate(answers):
        if _form(answer) != form:
            raise Broken(
                f"it returned {_form(answer)}, but {form} in an earlier trial. Keep the keys and "
                "the shapes; a column of zeros is a chain that is off",
                place,
            )
    return {key: np.stack([answer[key] for answer in answers]) for key in form}


def _form(answer: Answer) -> dict[str, tuple[int, ...]]:
    return {key: value.shape for key, value in answer.items()}


class AnswerReader:
    """Checks an answer for so many trials, and gives each of its arrays all its axes.

    Those are, after the trials:

    - h: [subcarriers, users, rx, tx]
    - tx_beam: [ports]; rx_beam: [users, ports]
    - f_rf: [tx, chains]; w_rf: [users, rx, chains]; the delays likewise
    - f_bb, f: [1 or subcarriers, chains or tx, all streams]
    - w_bb, w: [users, 1 or subcarriers, chains or rx, streams]
    """

    def __init__(self, setup: Setup, num_trials: int, num_subcarriers: int) -> None:
        self._setup = setup
        self._num_trials = num_trials
        self._subcarriers = num_subcarriers
        self._users = [setup.service.num_users] if setup.service.num_users > 1 else []

    def read(self, given: Answer) -> Answer:
        self._check_numbers(given)
        kinds = [kind for kind in (BEAMS, ANALOG, FULLY_DIGITAL) if given.keys() & set(kind)]
        if given.keys() & {*DIGITAL, *DELAYS} and ANALOG not in kinds:
            raise Broken("digital stages and delays need f_rf and w_rf; fully digital is f and w")
        if len(kinds) > 1 or not (kinds or "h" in given):
            raise Broken(
                f"it returned {list(given)}; return h, or tx_beam and rx_beam, or f_rf and w_rf, "
                "or f and w"
            )
        answer = {key: self._measure(key, given[key]) for key in given if key.startswith(MEASURE)}
        tx, rx = self._setup.tx, self._setup.rx
        if "h" in given:
            wanted = [self._subcarriers, *self._users, rx.num_ant, tx.num_ant]
            h = self._shaped("h", given["h"], wanted, *[wanted[1:]] * (self._subcarriers == 1))
            shape = self._num_trials, self._subcarriers, -1, rx.num_ant, tx.num_ant
            answer["h"] = h.reshape(shape).astype(complex)
        if BEAMS in kinds:
            answer |= self._beams(given)
        if ANALOG in kinds:
            answer |= self._hybrid(given)
        if FULLY_DIGITAL in kinds:
            answer["f"] = self._precoder("f", self._or_one("f", given, tx.num_ant, []), tx.num_ant)
            answer["w"] = self._combiner(
                "w", self._or_one("w", given, rx.num_ant, self._users), rx.num_ant
            )
        return answer

    def _check_numbers(self, given: Answer) -> None:
        for key, values in given.items():
            name = key.removeprefix(MEASURE)
            if values.shape[:1] != (self._num_trials,):
                remedy = f"give the {self._num_trials} trials on its first axis"
                raise Broken(f"{name} has the shape {list(values.shape)}; {remedy}")
            if (wrong := np.argwhere(~np.isfinite(values))).size:
                raise Broken(f"{name} holds a NaN or an infinity", int(wrong[0, 0]))

    def _measure(self, key: str, values: np.ndarray) -> np.ndarray:
        name = key.removeprefix(MEASURE)
        if not re.fullmatch(r"[^\W\d_][\w -]*\b", name) or is_taken(name):
            remedy = "begin with a letter, use words and digits, and take no name of our columns"
            raise Broken(f"a measure is called {name!r}; {remedy}")
        if values.dtype.kind == "c":
            raise Broken(f"the measure {name} is complex; give a real number")
        return self._shaped(name, values, []).astype(float)

    def _beams(self, given: Answer) -> Answer:
        answer = {}
        service = self._setup.service
        for key, end, lead in zip(
            BEAMS, (self._setup.tx, self._setup.rx), ([], self._users), strict=True
        ):
            count = end.book.levels[-1].num_beams
            if key not in given and count > 1:
                raise Broken(f"{key} is missing; only an end with one antenna may be left out")
            beams = given.get(key, np.zeros([self._num_trials, *lead], int))
            if beams.dtype.kind not in "iu":
                raise Broken(f"{key} holds {beams.dtype} numbers; give integers")
            if (wrong := np.argwhere((beams < 0) | (beams >= count))).size:
                problem = f"{key} holds {beams[tuple(wrong[0])]}"
                raise Broken(f"{problem}; give indices from 0 to {count - 1}", int(wrong[0, 0]))
            beams = self._shaped(key, beams, lead, [*lead, "ports"])
            is_rx = key == "rx_beam"
            answer[key] = beams.reshape(self._num_trials, *[service.num_users] * is_rx, -1)
            streams = service.num_streams or 1 if is_rx else service.total_streams
            least = -(-streams // end.num_subarrays)
            most = most_beams(end.book)
            if self._users and not is_rx and end.book.geometry != end.book.geometry.whole:
                least, most = service.num_users, end.num_subarrays  # a beam for each block
            self._check_count(key, "beams", answer[key].shape[-1], least, most)
        return answer

    def _hybrid(self, given: Answer) -> Answer:
        tx = self._setup.tx
        rx = self._setup.rx
        service = self._setup.service
        f_rf = self._stage("f_rf", self._or_one("f_rf", given, tx.num_ant, []), [], tx.num_ant)
        w_rf = self._or_one("w_rf", given, rx.num_ant, self._users)
        w_rf = self._stage("w_rf", w_rf, self._users, rx.num_ant)
        w_rf = w_rf if self._users else w_rf[:, None]
        self._check_count("f_rf", "chains", f_rf.shape[-1], service.total_streams, tx.num_chains)
        self._check_count("w_rf", "chains", w_rf.shape[-1], service.num_streams or 1, rx.num_chains)
        answer = {"f_rf": f_rf, "w_rf": w_rf}
        if "f_bb" in given:
            answer["f_bb"] = self._precoder("f_bb", given["f_bb"], f_rf.shape[-1])
        if "w_bb" in given:
            answer["w_bb"] = self._combiner("w_bb", given["w_bb"], w_rf.shape[-1])
        if given.keys() & set(DELAYS):
            if self._users:
                raise Broken("true time delays serve one user; leave them out")
            for key, stage in zip(DELAYS, (f_rf, w_rf), strict=True):
                chains = stage.shape[-1]
                delays = given.get(key, np.zeros((self._num_trials, 1, chains)))
                answer[key] = self._shaped(key, delays.real, ["delays", chains]).astype(float)
        return answer

    def _or_one(self, key: str, given: Answer, num_ant: int, lead: list[int]) -> np.ndarray:
        if key in given:
            return given[key]
        if num_ant > 1:
            raise Broken(f"{key} is missing; only an end with one antenna may be left out")
        return np.ones([self._num_trials, *lead, 1, 1], complex)

    def _stage(self, key: str, stage: np.ndarray, lead: list[int], num_ant: int) -> np.ndarray:
        stage = self._shaped(key, stage, [*lead, num_ant, "chains"], [*lead, num_ant])
        return stage.reshape(self._num_trials, *lead, num_ant, -1).astype(complex)

    def _precoder(self, key: str, stage: np.ndarray, rows: int) -> np.ndarray:
        service = self._setup.service
        matrix = [rows, service.total_streams if service.num_streams else "streams"]
        stage = self._shaped(key, stage, matrix, [self._subcarriers, *matrix], [1, *matrix])
        return stage.reshape(self._num_trials, -1, *stage.shape[-2:]).astype(complex)

    def _combiner(self, key: str, stage: np.ndarray, rows: int) -> np.ndarray:
        users = self._users
        service = self._setup.service
        matrix = [rows, service.num_streams or "streams"]
        forms = [[*users, *band, *matrix] for band in ([], [self._subcarriers], [1])]
        stage = self._shaped(key, stage, *forms)
        shape = self._num_trials, service.num_users, -1, *stage.shape[-2:]
        return stage.reshape(shape).astype(complex)

    def _shaped(self, name: str, values: np.ndarray, *forms: Sequence[Any]) -> np.ndarray:
        """Refuse values that have none of these shapes. A word stands for any size."""
        shape = values.shape[1:]
        for form in forms:
            fits = (isinstance(b, str) or a == b for a, b in zip(shape, form, strict=False))
            if len(form) == len(shape) and 0 not in shape and all(fits):
                return values
        lead = [self._num_trials] if self._setup.bound.method.batched else []
        wanted = dict.fromkeys(f"[{', '.join(map(str, [*lead, *form]))}]" for form in forms)
        raise Broken(f"{name} has the shape {[*lead, *shape]}; give {' or '.join(wanted)}")

    @staticmethod
    def _check_count(key: str, what: str, count: int, least: int, most: int) -> None:
        if count > most:
            raise Broken(f"{key} has {count} {what}, but the RF chains of that end allow {most}")
        if count < least:
            raise Broken(f"{key} has {count} {what}, but the streams need {least}")
