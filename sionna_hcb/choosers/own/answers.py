"""Reading what a method returns: its keys and its shapes. Every array gets the trials in front."""

import math
import re
from collections.abc import Mapping, Sequence

import numpy as np

from sionna_hcb import _checks
from sionna_hcb.choosers.for_estimates import is_sub_connected
from sionna_hcb.choosers.own.function import Broken
from sionna_hcb.choosers.own.shifters import EndHardware
from sionna_hcb.choosers.own.trial import Setup, ShapePattern, fits_pattern
from sionna_hcb.codebook.tree import most_beams
from sionna_hcb.report.measures import is_taken

# What a method returned, as arrays under the keys below.
Answer = dict[str, np.ndarray]

# The keys of each kind of answer, the transmitter's before the receiver's.
BEAMS = "tx_beam", "rx_beam"
ANALOG = "f_rf", "w_rf"
DIGITAL = "f_bb", "w_bb"
DELAYS = "f_delays", "w_delays"
FULLY_DIGITAL = "f", "w"
KEYS = ("h", *BEAMS, *ANALOG, *DIGITAL, *DELAYS, *FULLY_DIGITAL)
MEASURE = "measures/"  # begins the key of each further number

# A letter, and then words and digits that spaces or hyphens may part.
MEASURE_NAME = re.compile(r"[^\W\d_][\w -]*\b")


def as_arrays(returned: object) -> Answer:
    """Return one call's dict as arrays, with each of its measures under a key of its own."""
    if hasattr(returned, "f_rf") and hasattr(returned, "_asdict"):  # as from hybrid_weights
        returned = {key: value for key, value in returned._asdict().items() if key in KEYS}
    if not isinstance(returned, Mapping):
        kind = type(returned).__name__
        raise Broken(f"it returned a {kind}; return a dict with some of {', '.join(KEYS)}")
    answer: Answer = {}
    for key, value in returned.items():
        if key == "measures" and isinstance(value, Mapping):
            for name, measure in value.items():
                answer[f"{MEASURE}{name}"] = _copied_array(name, measure)
        elif key in KEYS:
            answer[key] = _copied_array(key, value)
        else:
            raise Broken(
                f"it returned the key {key!r}; use {', '.join(KEYS)}, or a dict of measures"
            )
    return answer


def _copied_array(name: str, value: object) -> np.ndarray:
    """Return a value as a new array of numbers, since a method may refill its own next time."""
    try:
        array = np.array(_checks.on_host(value))
    except ValueError:
        array = np.array(None)  # which is refused below
    if array.dtype.kind not in "biufc":
        raise Broken(f"{name} is a {type(value).__name__}; give numbers in a regular array")
    return array


def stacked(answers: Sequence[Answer]) -> Answer:
    """Join the answers of single trials, which must all have the same keys and shapes."""
    first_shapes = _shapes(answers[0])
    for place, answer in enumerate(answers):
        if _shapes(answer) != first_shapes:
            raise Broken(
                f"it returned {_shapes(answer)}, but {first_shapes} in an earlier trial. Keep the "
                "keys and the shapes; a column of zeros is a chain that is off",
                place,
            )
    return {key: np.stack([answer[key] for answer in answers]) for key in first_shapes}


def _shapes(answer: Answer) -> dict[str, tuple[int, ...]]:
    return {key: value.shape for key, value in answer.items()}


def _has_any(answer: Answer, keys: Sequence[str]) -> bool:
    return any(key in answer for key in keys)


class AnswerReader:
    """Checks a method's answer to several trials, and gives each of its arrays all its axes.

    Those are, after the trials:

    - h: [subcarriers, users, rx, tx]
    - tx_beam: [ports]; rx_beam: [users, ports]
    - f_rf: [tx, chains]; w_rf: [users, rx, chains]
    - f_delays, w_delays: [delays, chains]
    - f_bb, f: [1 or subcarriers, chains or tx, all streams]
    - w_bb, w: [users, 1 or subcarriers, chains or rx, streams]
    """

    def __init__(self, setup: Setup, num_trials: int, num_subcarriers: int) -> None:
        self._setup = setup
        self._service = setup.service
        self._num_trials = num_trials
        self._subcarriers = num_subcarriers
        self._has_users = setup.service.num_users > 1
        # A method gives the users an axis only if there are several.
        self._users_axis = [setup.service.num_users] if self._has_users else []

    def read(self, given: Answer) -> Answer:
        """Return the answer with all its axes, or raise `Broken` for the first rule it breaks."""
        self._check_numbers(given)
        self._check_keys(given)
        answer = {key: self._measure(key, given[key]) for key in given if key.startswith(MEASURE)}
        if "h" in given:
            answer["h"] = self._estimate(given["h"])
        if _has_any(given, BEAMS):
            answer["tx_beam"] = self._tx_beams(given)
            answer["rx_beam"] = self._rx_beams(given)
        if _has_any(given, ANALOG):
            answer |= self._hybrid(given)
        if _has_any(given, FULLY_DIGITAL):
            answer |= self._fully_digital(given)
        return answer

    def _check_numbers(self, given: Answer) -> None:
        """Check that every array has the trials in front, and is finite."""
        for key, values in given.items():
            name = key.removeprefix(MEASURE)
            if values.shape[:1] != (self._num_trials,):
                remedy = f"give the {self._num_trials} trials on its first axis"
                raise Broken(f"{name} has the shape {list(values.shape)}; {remedy}")
            not_finite = np.argwhere(~np.isfinite(values))
            if not_finite.size:
                raise Broken(f"{name} holds a NaN or an infinity", place=int(not_finite[0, 0]))

    @staticmethod
    def _check_keys(given: Answer) -> None:
        """Check that the keys make one kind of answer, an estimate, or both."""
        kinds = [kind for kind in (BEAMS, ANALOG, FULLY_DIGITAL) if _has_any(given, kind)]
        if _has_any(given, DIGITAL + DELAYS) and ANALOG not in kinds:
            raise Broken("digital stages and delays need f_rf and w_rf; fully digital is f and w")
        chooses_nothing = not kinds and "h" not in given
        if len(kinds) > 1 or chooses_nothing:
            raise Broken(
                f"it returned {list(given)}; return h, or tx_beam and rx_beam, or f_rf and w_rf, "
                "or f and w"
            )

    def _measure(self, key: str, values: np.ndarray) -> np.ndarray:
        """Return a further measure as real numbers [trials], once its name is checked."""
        name = key.removeprefix(MEASURE)
        if not MEASURE_NAME.fullmatch(name) or is_taken(name):
            remedy = "begin with a letter, use words and digits, and take no name of our columns"
            raise Broken(f"a measure is called {name!r}; {remedy}")
        if values.dtype.kind == "c":
            raise Broken(f"the measure {name} is complex; give a real number")
        self._check_shape(name, values, [[]])
        return values.astype(float)

    def _estimate(self, h: np.ndarray) -> np.ndarray:
        """Return an estimate as [trials, subcarriers, users, rx, tx]."""
        matrix = [self._setup.rx.num_ant, self._setup.tx.num_ant]
        patterns = [[self._subcarriers, *self._users_axis, *matrix]]
        if self._subcarriers == 1:  # a flat channel may come without that axis
            patterns.append([*self._users_axis, *matrix])
        self._check_shape("h", h, patterns)
        return h.reshape(self._num_trials, self._subcarriers, -1, *matrix).astype(complex)

    def _tx_beams(self, given: Answer) -> np.ndarray:
        """Return the transmit beams as [trials, ports]."""
        tx = self._setup.tx
        beams = self._beam_indices("tx_beam", given, tx, []).reshape(self._num_trials, -1)
        if self._has_users and is_sub_connected(tx.book):  # each block forms one beam
            least = self._service.num_users
            most = tx.num_subarrays
        else:
            least = math.ceil(self._service.total_streams / tx.num_subarrays)
            most = most_beams(tx.book)
        _check_count("tx_beam", "beams", beams.shape[-1], least, most)
        return beams

    def _rx_beams(self, given: Answer) -> np.ndarray:
        """Return the receive beams as [trials, users, ports]."""
        rx = self._setup.rx
        beams = self._beam_indices("rx_beam", given, rx, self._users_axis)
        beams = beams.reshape(self._num_trials, self._service.num_users, -1)
        least = math.ceil((self._service.num_streams or 1) / rx.num_subarrays)
        _check_count("rx_beam", "beams", beams.shape[-1], least, most_beams(rx.book))
        return beams

    def _beam_indices(
        self, key: str, given: Answer, end: EndHardware, users_axis: list[int]
    ) -> np.ndarray:
        """Return one end's checked indices into its last level, or zeros if it has one beam."""
        count = end.book.levels[-1].num_beams
        if key not in given and count > 1:
            raise _missing(key)
        beams = given.get(key, np.zeros([self._num_trials, *users_axis], int))
        if beams.dtype.kind not in "iu":
            raise Broken(f"{key} holds {beams.dtype} numbers; give integers")
        outside = np.argwhere((beams < 0) | (beams >= count))
        if outside.size:
            first = tuple(outside[0])
            remedy = f"give indices from 0 to {count - 1}"
            raise Broken(f"{key} holds {beams[first]}; {remedy}", place=int(first[0]))
        self._check_shape(key, beams, [users_axis, [*users_axis, "ports"]])
        return beams

    def _hybrid(self, given: Answer) -> Answer:
        """Return both analog stages, with whichever digital stages and delays were given."""
        tx, rx = self._setup.tx, self._setup.rx
        f_rf = self._analog_stage("f_rf", given, tx.num_ant, [])
        w_rf = self._analog_stage("w_rf", given, rx.num_ant, self._users_axis)
        if not self._has_users:
            w_rf = w_rf[:, None]
        tx_chains = f_rf.shape[-1]
        rx_chains = w_rf.shape[-1]
        _check_count("f_rf", "chains", tx_chains, self._service.total_streams, tx.num_chains)
        _check_count("w_rf", "chains", rx_chains, self._service.num_streams or 1, rx.num_chains)
        answer = {"f_rf": f_rf, "w_rf": w_rf}
        if "f_bb" in given:
            answer["f_bb"] = self._precoder("f_bb", given["f_bb"], tx_chains)
        if "w_bb" in given:
            answer["w_bb"] = self._combiner("w_bb", given["w_bb"], rx_chains)
        if _has_any(given, DELAYS):
            if self._has_users:
                raise Broken("true time delays serve one user; leave them out")
            answer["f_delays"] = self._delays("f_delays", given, tx_chains)
            answer["w_delays"] = self._delays("w_delays", given, rx_chains)
        return answer

    def _fully_digital(self, given: Answer) -> Answer:
        """Return `f` and `w`, which have a row for each antenna."""
        tx, rx = self._setup.tx, self._setup.rx
        f = self._given_or_ones("f", given, tx.num_ant, [])
        f = self._precoder("f", f, tx.num_ant)
        w = self._given_or_ones("w", given, rx.num_ant, self._users_axis)
        w = self._combiner("w", w, rx.num_ant)
        return {"f": f, "w": w}

    def _given_or_ones(
        self, key: str, given: Answer, num_ant: int, users_axis: list[int]
    ) -> np.ndarray:
        """Return an end's weights. If it has one antenna and was left out, its weight is 1."""
        if key in given:
            return given[key]
        if num_ant > 1:
            raise _missing(key)
        return np.ones([self._num_trials, *users_axis, 1, 1], complex)

    def _analog_stage(
        self, key: str, given: Answer, num_ant: int, users_axis: list[int]
    ) -> np.ndarray:
        """Return a stage as [trials, *users_axis, antennas, chains]. A vector is one chain."""
        stage = self._given_or_ones(key, given, num_ant, users_axis)
        self._check_shape(key, stage, [[*users_axis, num_ant, "chains"], [*users_axis, num_ant]])
        return stage.reshape(self._num_trials, *users_axis, num_ant, -1).astype(complex)

    def _delays(self, key: str, given: Answer, num_chains: int) -> np.ndarray:
        """Return an end's delays as [trials, delays, chains], or zeros if it gave none."""
        delays = given.get(key, np.zeros((self._num_trials, 1, num_chains)))
        if delays.imag.any():
            raise Broken(f"{key} is complex; give delays in seconds")
        self._check_shape(key, delays, [["delays", num_chains]])
        return delays.real.astype(float)

    def _precoder(self, key: str, stage: np.ndarray, rows: int) -> np.ndarray:
        """Return a digital precoder as [trials, 1 or subcarriers, rows, all streams]."""
        streams = self._service.total_streams if self._service.num_streams else "streams"
        patterns = [[*band, rows, streams] for band in self._subcarrier_axes()]
        self._check_shape(key, stage, patterns)
        return stage.reshape(self._num_trials, -1, rows, stage.shape[-1]).astype(complex)

    def _combiner(self, key: str, stage: np.ndarray, rows: int) -> np.ndarray:
        """Return a digital combiner as [trials, users, 1 or subcarriers, rows, streams]."""
        streams = self._service.num_streams or "streams"
        patterns = [[*self._users_axis, *band, rows, streams] for band in self._subcarrier_axes()]
        self._check_shape(key, stage, patterns)
        shape = self._num_trials, self._service.num_users, -1, rows, stage.shape[-1]
        return stage.reshape(shape).astype(complex)

    def _subcarrier_axes(self) -> list[list[int]]:
        """Return the ways to give a digital stage's subcarriers: no axis, all, or one for all."""
        return [[], [self._subcarriers], [1]]

    def _check_shape(self, name: str, values: np.ndarray, patterns: Sequence[ShapePattern]) -> None:
        """Check that the shape after the trials fits one of these patterns."""
        shape = values.shape[1:]
        if any(fits_pattern(shape, pattern) for pattern in patterns):
            return
        # The message shows the shapes as the method sees them.
        trials_axis = [self._num_trials] if self._setup.bound.method.batched else []
        texts = [", ".join(map(str, [*trials_axis, *pattern])) for pattern in patterns]
        wanted = " or ".join(f"[{text}]" for text in dict.fromkeys(texts))
        raise Broken(f"{name} has the shape {[*trials_axis, *shape]}; give {wanted}")


def _missing(key: str) -> Broken:
    """Return the error for an end that was left out, though it has something to choose."""
    return Broken(f"{key} is missing; only an end with one antenna may be left out")


def _check_count(key: str, what: str, count: int, least: int, most: int) -> None:
    """Check that a number of beams or chains fits the hardware, and can carry the streams."""
    if count > most:
        raise Broken(f"{key} has {count} {what}, but the RF chains of that end allow {most}")
    if count < least:
        raise Broken(f"{key} has {count} {what}, but the streams need {least}")
