"""What a user's method is given: one trial, or many, in NumPy."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import numpy.typing as npt

from sionna_hcb import _checks
from sionna_hcb.choosers.choice import Service
from sionna_hcb.choosers.own.air import Air
from sionna_hcb.choosers.own.bound import BoundMethod
from sionna_hcb.choosers.own.function import Broken
from sionna_hcb.choosers.own.paths import TruePaths
from sionna_hcb.choosers.own.shifters import EndHardware
from sionna_hcb.codebook.tree import Level, beams_at_once
from sionna_hcb.pilots.impairments import Impairments
from sionna_hcb.pilots.measurements import Measurements

MAX_HEARD = 2**27  # values that one call of `measure` may form


class Setup(NamedTuple):
    """What all trials of a method have in common.

    Attributes:
        frequencies: of the pilots' subcarriers, in Hz from the carrier, or None if unknown.
    """

    bound: BoundMethod
    tx: EndHardware
    rx: EndHardware
    service: Service
    frequencies: tuple[float, ...] | None
    carrier_frequency: float | None


class Ledger:
    """What a method has used of a trial."""

    def __init__(self) -> None:
        self.num_pilots = 0
        self.num_rounds = 0
        self.knows_channel = False
        self.has_fed_back = False
        self.read_impairments = False


class Trial:
    """One channel, and the means to learn it. A function under `@method` is called with it.

    All arrays are NumPy's, and are the method's own to change. Weights enter the link's equation
    as written: y = wᴴ·H·f + noise. With `batched=True`, and from `Study.draw`, every array has the
    trials on a further first axis. Weights without that axis serve all trials.

    Attributes:
        tx, rx: the two `Codebook`s, which know their arrays (`geometry`, `num_ant`), the
            `num_rf_chains` of a sub-array, and `num_bits`.
        no, pilot_no: the noise variance at each receive antenna, of the data and of the pilots.
            Each is one number, or [trials] if the trials of a batch differ.
        num_users, num_streams: who are served at once, and the streams of each.
        num_pilots: the budget, or None if there is no limit.
        num_trials: of a batch, or None for a single trial.
        frequencies: [subcarriers], in Hz from the carrier, or None if a file does not say.
        carrier_frequency: in Hz, or None if the channel does not say.

    >>> from sionna_hcb import Study
    >>> trials = Study(8, 4, snr_db=10).draw(100)
    >>> trials.h.shape, trials.measure_beams([0, 1, 2], [0, 0, 0]).y.shape
    ((100, 1, 4, 8), (100, 3, 1, 1))
    """

    def __init__(
        self,
        setup: Setup,
        h: np.ndarray,
        no: Any,
        pilot_no: Any,
        seed: Sequence[int],
        paths: Callable[[], TruePaths],
        ledger: Ledger,
    ) -> None:
        """`h` is [users, subcarriers, rx, tx], and may have the trials in front."""
        self._setup = setup
        self._h = h
        self._seed = seed
        self._paths = paths
        self._ledger = ledger
        self._pilot_no = pilot_no
        self.tx = setup.bound.tx_codebook
        self.rx = setup.bound.rx_codebook
        self.no = no if isinstance(no, float) else no.copy()
        self.pilot_no = pilot_no if isinstance(pilot_no, float) else pilot_no.copy()
        self.num_users = setup.service.num_users
        self.num_streams = setup.service.num_streams or 1
        self.num_pilots = setup.bound.num_pilots
        self.num_trials = len(h) if h.ndim == 5 else None
        self.frequencies = None if setup.frequencies is None else np.array(setup.frequencies)
        self.carrier_frequency = setup.carrier_frequency

    @cached_property
    def h(self) -> np.ndarray:
        """The true channel, [subcarriers, rx, tx] or [subcarriers, users, rx, tx].

        A flat channel has one subcarrier. Reading this marks a method as knowing the channel.
        """
        self._ledger.knows_channel = True
        h = self._h.swapaxes(-4, -3) if self._has_users else self._h[..., 0, :, :, :]
        return h.astype(complex)

    @cached_property
    def paths(self) -> TruePaths:
        """The true `gain`, `tx_response`, `rx_response` and `delay` of each path.

        A method that reads this is marked as knowing the channel.
        """
        self._ledger.knows_channel = True
        paths = self._paths()
        trials = slice(None) if self.num_trials else 0
        users = slice(None) if self._has_users else 0
        return TruePaths(*(part[trials, users] for part in paths))

    @cached_property
    def rng(self) -> np.random.Generator:
        """The method's own random numbers, which follow from the seed and the trial."""
        return np.random.default_rng([*self._seed, 0])

    @property
    def impairments(self) -> Impairments:
        """The sizes of the pilots' impairments, as `estimate_channel` takes them."""
        self._ledger.read_impairments = True
        return self._setup.bound.impairments

    def measure(
        self,
        f: npt.ArrayLike,
        w: npt.ArrayLike | None = None,
        *,
        f_bb: npt.ArrayLike | None = None,
        w_bb: npt.ArrayLike | None = None,
    ) -> Measurements:
        """Send pilots through these settings of the phase shifters. That is one round of feedback.

        The phases are rounded to the lattice, and each beam is scaled to norm 1. All sub-arrays
        use the same setting, so the weights are those of one sub-array.

        Args:
            f: [pilots, tx]. It may be None for a transmitter with one antenna.
            w: [pilots, beams, rx], with at most as many beams as the receiver has RF chains. It may
                be left out for a receiver with one antenna. Several users all hear each pilot, and
                may have [users, pilots, beams, rx].
            f_bb: [pilots, chains], for pilots on several chains. `f` is then [pilots, tx, chains].
            w_bb: [pilots, beams, chains], likewise with `w` [pilots, beams, rx, chains].

        Returns:
            `y` [pilots, beams, subcarriers], with the users in front if there are several; and
            `f`, `w` and `no` as the hardware formed them.
        """
        tx, rx = self._setup.tx, self._setup.rx
        if f is None and w is not None and tx.num_elements == 1:
            f = np.ones((np.shape(w)[-3 if w_bb is None else -4], 1))
        f, f_chains = self._beams("f", tx, f, f_bb, ("pilots",))
        if w is None and rx.num_elements == 1:
            w = np.ones((f.shape[-2], 1, 1))
        w, w_chains = self._beams("w", rx, w, w_bb, (f.shape[-2], "beams"))
        for end, name, chains in ((tx, "f", f_chains), (rx, "w", w_chains * w.shape[-2])):
            if chains > end.book.num_rf_chains:
                raise Broken(
                    f"{name} takes {chains} RF chains at once, but there are "
                    f"{end.book.num_rf_chains}; spread its beams over more pilots"
                )
        return self._send(f, w)

    def measure_beams(
        self,
        tx_beams: npt.ArrayLike,
        rx_beams: npt.ArrayLike,
        tx_level: int = -1,
        rx_level: int = -1,
    ) -> Measurements:
        """Send pilots through beams of the codebooks. That is one round of feedback.

        Args:
            tx_beams: [pilots], indices into a level of `tx`.
            rx_beams: [pilots], or [pilots, beams] to hear each pilot on several beams at once. With
                a users' or a trials' axis in front, give that last axis in any case.
            tx_level, rx_level: 0 is the widest, and -1 the narrowest.
        """
        tx = _level("tx_level", self._setup.tx, tx_level)
        rx = _level("rx_level", self._setup.rx, rx_level)
        tx_beams = checked_indices("tx_beams", np.atleast_1d(tx_beams), tx.num_beams)
        rx_beams = checked_indices("rx_beams", np.atleast_1d(rx_beams), rx.num_beams)
        f = tx.vectors[tx_beams].conj()
        w = rx.vectors[rx_beams[:, None] if rx_beams.ndim == 1 else rx_beams]
        self._check_shape("tx_beams", f.shape[:-1], ("pilots",), self._own_axes("f"))
        self._check_shape("rx_beams", w.shape[:-1], (f.shape[-2], "beams"), self._own_axes("w"))
        if w.shape[-2] > (most := beams_at_once(self._setup.rx.book, rx_level)):
            raise Broken(
                f"rx_beams has {w.shape[-2]} beams at once, but the RF chains form {most} of this "
                "level; spread them over more pilots, or give chains_per_beam=1"
            )
        return self._send(f, w)

    def feed_back(self, choice: npt.ArrayLike, num_choices: int) -> Any:
        """Return what the transmitter learns of indices among so many choices.

        With the probability `feedback_error`, each is another one. If a method returns beams and
        never calls this, its last transmit beams are fed back in that way.
        """
        count = _checks.integer("num_choices", num_choices)
        self._ledger.has_fed_back = True
        return self._air.received(checked_indices("choice", choice, count), count)[()]

    def round(self, f_rf: npt.ArrayLike, end: str | None = None) -> np.ndarray:
        """Return what the phase shifters would set for an analog stage [..., antennas, chains].

        Entries get modulus 1 and the nearest phase of the lattice, and 0 where a chain has no wire
        to an antenna. A column of zeros stays off. Design a digital stage behind this.

        Args:
            f_rf: of either end. A vector is one column.
            end: "tx" or "rx". It is needed only if both have as many antennas, but other shifters.
        """
        stage = checked_numbers("f_rf", f_rf)
        columns = stage[:, None] if stage.ndim == 1 else stage
        ends = {"tx": self._setup.tx, "rx": self._setup.rx}
        if end is not None:
            ends = {end: ends[_checks.choice("end", end, ends)]}
        fitting = [each for each in ends.values() if columns.shape[-2:-1] == (each.num_ant,)]
        if not fitting:
            sizes = " or ".join(f"[{each.num_ant}, chains]" for each in ends.values())
            raise Broken(f"round got the shape {list(stage.shape)}; give {sizes}")
        if len({(each.book.num_bits, each.num_subarrays) for each in fitting}) > 1:
            raise Broken('both ends have that many antennas; give round end="tx" or end="rx"')
        return fitting[0].rounded(columns).reshape(stage.shape)

    @property
    def _has_users(self) -> bool:
        return self._setup.service.num_users > 1

    @cached_property
    def _air(self) -> Air:
        h = self._h
        no = self._pilot_no
        if not self._has_users:
            h = h[..., 0, :, :, :]
        elif not isinstance(no, float):
            no = no[:, None]
        bound = self._setup.bound
        arrays = bound.tx_codebook.geometry, bound.rx_codebook.geometry
        return Air(h, no, *arrays, bound.impairments, [*self._seed, 1])

    def _own_axes(self, name: str) -> tuple[int, ...]:
        """Return the axes that weights may have in front: the trials, and for `w` the users."""
        trials = self._h.shape[:-4]
        return (*trials, self._h.shape[-4]) if name == "w" and self._has_users else trials

    def _beams(
        self, name: str, end: EndHardware, analog: Any, digital: Any, axes: tuple[int | str, ...]
    ) -> tuple[np.ndarray, int]:
        """Return the beams that an end forms of these settings, and the chains that each takes."""
        analog = checked_numbers(name, analog)
        axes = (*axes, end.num_elements) if digital is None else (*axes, end.num_elements, "chains")
        self._check_shape(name, analog.shape, axes, self._own_axes(name))
        if digital is None:
            return end.pilot_beams(name, analog, None), 1
        digital = checked_numbers(f"{name}_bb", digital)
        self._check_shape(f"{name}_bb", digital.shape, analog.shape[:-2] + analog.shape[-1:], ())
        return end.pilot_beams(name, analog, digital), analog.shape[-1]

    def _check_shape(
        self, name: str, shape: tuple[int, ...], axes: tuple[int | str, ...], own: tuple[int, ...]
    ) -> None:
        """A word among the axes stands for any size. The last `own` axes may precede them."""
        extra = len(shape) - len(axes)
        if 0 <= extra <= len(own) and 0 not in shape and shape[:extra] == own[len(own) - extra :]:
            for size, wanted in zip(shape[extra:], axes, strict=True):
                if size != wanted and not isinstance(wanted, str):
                    break
            else:
                return
        in_front = f", or with {list(own)} in front" if own else ""
        wanted = ", ".join(map(str, axes))
        raise Broken(f"{name} has the shape {list(shape)}; give [{wanted}]{in_front}")

    def _send(self, f: np.ndarray, w: np.ndarray) -> Measurements:
        ledger = self._ledger
        budget = self._setup.bound.num_pilots
        pilots = f.shape[-2]
        if budget is not None and ledger.num_pilots + pilots > budget:
            raise Broken(
                f"{pilots} pilots after {ledger.num_pilots} pass the budget of {budget}; send "
                "fewer, or raise num_pilots (--pilots)"
            )
        if pilots * self._h.size // self._h.shape[-1] > MAX_HEARD:
            raise Broken(
                f"{pilots} pilots at once form over {MAX_HEARD} values; send them in parts"
            )
        ledger.num_pilots += pilots
        ledger.num_rounds += 1
        if self._has_users and f.ndim == 3:
            f = f[:, None]
        y = self._air.hear(f, w)
        no = self._pilot_no if isinstance(self._pilot_no, float) else self._pilot_no.copy()
        axis = -5 if self._air.has_subarrays else -3
        return Measurements(y, f, w, no, _pilot_axis=axis, _has_users=self._has_users)


def _level(name: str, end: EndHardware, index: int) -> Level:
    levels = end.book.levels
    return levels[_checks.integer(name, index, -len(levels), len(levels) - 1)]


def checked_numbers(name: str, value: Any) -> np.ndarray:
    """Return a complex array with no NaN or infinity."""
    try:
        array = np.asarray(value if type(value) is np.ndarray else _checks.on_host(value), complex)
    except (TypeError, ValueError):
        raise Broken(f"{name} is a {type(value).__name__}; give an array of numbers") from None
    if not np.isfinite(array).all():
        raise Broken(f"{name} {'is missing' if value is None else 'holds a NaN or an infinity'}")
    return array


def checked_indices(name: str, value: Any, count: int) -> np.ndarray:
    indices = np.asarray(_checks.on_host(value))
    if indices.dtype.kind not in "iu" or not indices.size:
        raise Broken(f"{name} is {value!r}; give integers")
    if indices.min() < 0 or indices.max() >= count:
        wrong = indices.min() if indices.min() < 0 else indices.max()
        raise Broken(f"{name} holds {wrong}; give indices from 0 to {count - 1}")
    return indices
