"""What a user's method is given: one trial, or many, in NumPy."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeAlias, overload

import numpy as np
import numpy.typing as npt

from sionna_hcb import _checks
from sionna_hcb.backend.types import Tensor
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

# Appended to a trial's seed, so that the method's own draws leave the pilots' noise as it is.
METHODS_STREAM = 0
NOISE_STREAM = 1

# The sizes that some axes must have. A word names an axis that may have any size.
ShapePattern: TypeAlias = Sequence[int | str]


class Setup(NamedTuple):
    """What all trials of a method have in common.

    Attributes:
        bound: the method, with its codebooks, its budget of pilots and its impairments.
        tx, rx: the hardware of each end.
        service: the users who are served at once, and their streams.
        frequencies: those of the pilots' subcarriers, in Hz from the carrier, or None if unknown.
        carrier_frequency: in Hz, or None if unknown.
    """

    bound: BoundMethod
    tx: EndHardware
    rx: EndHardware
    service: Service
    frequencies: tuple[float, ...] | None
    carrier_frequency: float | None


@dataclass(eq=False)
class Ledger:
    """What a method has used of a trial so far.

    Attributes:
        num_pilots: the pilots that it has sent.
        num_rounds: its rounds of feedback, one for each call that sent pilots.
        knows_channel: whether it has read the true channel or its paths.
        has_fed_back: whether it has called `feed_back`.
        read_impairments: whether it has read the impairments, as it must to apply them itself.
    """

    num_pilots: int = 0
    num_rounds: int = 0
    knows_channel: bool = False
    has_fed_back: bool = False
    read_impairments: bool = False


class Trial:
    r"""One channel, and the means to learn it. Your function under `@method` is called with one.

    A method can learn the channel H in two ways:

    - It sends pilots, with `measure` or `measure_beams`. These are counted, and have the noise and
      the impairments of the study.
    - It reads the true channel, as `h` or `paths`. The results then mark it as knowing the channel.

    A pilot that is sent through the weights f and heard through the weights w gives

    .. math::

        y = w^H (H f + n), \qquad n \sim \mathcal{CN}(0, \sigma^2 I),

    where f and w have norm 1, and σ² is `pilot_no`. `feed_back` carries a decision from the
    receiver to the transmitter, and `round` shows what the phase shifters make of an analog stage.

    All arrays are NumPy's, and are the method's own to change. In their shapes, tx and rx are the
    numbers of antennas. With `batched=True`, and from `Study.draw`, every array has the trials on a
    further first axis. Weights without that axis serve all trials.

    Attributes:
        tx, rx: the `Codebook` of each end. It knows its array (`geometry`, `num_ant`), the
            `num_rf_chains` of a sub-array, the phase shifters' `num_bits`, and its `levels`.
        no: the noise variance of the data at each receive antenna, for a transmit power of 1. It
            is one number, or [trials] if the trials of a batch differ.
        pilot_no: the noise variance of the pilots, in the same form.
        num_users: the users who are served at once.
        num_streams: the streams of each user.
        num_pilots: the most pilots that the method may send, or None if there is no limit.
        num_trials: the trials of a batch, or None for a single trial.
        frequencies: [subcarriers], in Hz from the carrier, or None if a file does not say.
        carrier_frequency: in Hz, or None if the channel does not say.

    You never make a trial yourself. Studies and links do, from these arguments.

    Args:
        setup: the hardware, the users and the band, which all trials share.
        h: the true channel, [users, subcarriers, rx, tx], perhaps with the trials in front.
        no, pilot_no: the two noise variances above.
        seed: the integers from which the noise and `rng` follow.
        paths: a function that returns the true paths, which is called only if they are read.
        ledger: where the trial counts what the method has used.

    Example:
        This method sweeps the transmitter's narrow beams, and keeps the strongest.

        >>> import numpy as np
        >>> import sionna_hcb as hcb
        >>> @hcb.method
        ... def sweep(trial):
        ...     beams = np.arange(trial.tx.levels[-1].num_beams)
        ...     heard = trial.measure_beams(beams, np.zeros_like(beams))
        ...     power = np.sum(np.abs(heard.y) ** 2, axis=(1, 2))  # [pilots]
        ...     return {"tx_beam": power.argmax()}
        >>> study = hcb.Study(8, 1, searches=[sweep], snr_db=10, num_trials=20, exhaustive=False)
        >>> int(hcb.run_study(study).rows[0].num_pilots)
        8

        `Study.draw` gives a batch of trials to try things on, or to train a network with.

        >>> trials = hcb.Study(8, 4, snr_db=10).draw(100)
        >>> trials.h.shape  # [trials, subcarriers, rx, tx]
        (100, 1, 4, 8)
    """

    def __init__(
        self,
        setup: Setup,
        h: np.ndarray,
        no: float | np.ndarray,
        pilot_no: float | np.ndarray,
        seed: Sequence[int],
        paths: Callable[[], TruePaths],
        ledger: Ledger,
    ) -> None:
        self._setup = setup
        self._h = h
        self._seed = seed
        self._paths = paths
        self._ledger = ledger
        self._pilot_no = pilot_no
        self.tx = setup.bound.tx_codebook
        self.rx = setup.bound.rx_codebook
        self.no = _own_copy(no)
        self.pilot_no = _own_copy(pilot_no)
        self.num_users = setup.service.num_users
        self.num_streams = setup.service.num_streams or 1
        self.num_pilots = setup.bound.num_pilots
        self.num_trials = len(h) if h.ndim == 5 else None
        self.frequencies = None if setup.frequencies is None else np.array(setup.frequencies)
        self.carrier_frequency = setup.carrier_frequency

    @cached_property
    def h(self) -> np.ndarray:
        """The true channel, complex [subcarriers, rx, tx] or [subcarriers, users, rx, tx].

        The users have an axis only if there are several. A flat channel has one subcarrier.
        Reading this marks a method as knowing the channel.

        Example:
            >>> import sionna_hcb as hcb
            >>> hcb.Study(8, 4, num_users=2).draw(5).h.shape
            (5, 1, 2, 4, 8)
        """
        self._ledger.knows_channel = True
        h = self._h.swapaxes(-4, -3) if self._has_users else self._h[..., 0, :, :, :]
        return h.astype(complex)

    @cached_property
    def paths(self) -> TruePaths:
        """The true `gain`, `tx_response`, `rx_response` and `delay` of each path.

        They are at the carrier, and before any hardware errors. A channel that comes as matrices or
        as clusters has none, and raises an error. Reading this marks a method as knowing the
        channel.

        Example:
            >>> import sionna_hcb as hcb
            >>> paths = hcb.Study(8, 4, num_paths=3).draw(5).paths
            >>> paths.gain.shape, paths.tx_response.shape
            ((5, 3), (5, 3, 8))
        """
        self._ledger.knows_channel = True
        paths = self._paths()  # each [trials, users, ...]
        trials = slice(None) if self.num_trials else 0
        users = slice(None) if self._has_users else 0
        return TruePaths(
            gain=paths.gain[trials, users],
            tx_response=paths.tx_response[trials, users],
            rx_response=paths.rx_response[trials, users],
            delay=paths.delay[trials, users],
        )

    @cached_property
    def rng(self) -> np.random.Generator:
        """A generator for the method's own random numbers.

        They follow from the seed and the trial, so they repeat on any number of workers.

        Example:
            >>> import sionna_hcb as hcb
            >>> trials = hcb.Study(8, 1).draw(5)
            >>> f = np.exp(2j * np.pi * trials.rng.random((6, 8)))  # six random beams
            >>> trials.measure(f).y.shape
            (5, 6, 1, 1)
        """
        return np.random.default_rng([*self._seed, METHODS_STREAM])

    @property
    def impairments(self) -> Impairments:
        """The sizes of the impairments of the pilots and of feedback.

        Give them to `estimate_channel`, which then draws the errors in feedback.

        Example:
            >>> import sionna_hcb as hcb
            >>> hcb.Study(8, 4, feedback_error=0.1).draw(5).impairments.feedback_error
            0.1
        """
        self._ledger.read_impairments = True
        return self._setup.bound.impairments

    def measure(
        self,
        f: npt.ArrayLike | None,
        w: npt.ArrayLike | None = None,
        *,
        f_bb: npt.ArrayLike | None = None,
        w_bb: npt.ArrayLike | None = None,
    ) -> Measurements:
        """Send pilots through weights of your own, and return what the receiver hears.

        The weights are settings of the phase shifters, so the entries of a beam must have equal
        moduli. Their phases are rounded to the shifters' bits, and each beam is scaled to norm 1.
        All sub-arrays use the same setting, so the weights are those of one sub-array. Each call
        counts as one round of feedback.

        Args:
            f: the transmit weights, [pilots, tx]. Give None for a transmitter with one antenna.
            w: the receive weights, [pilots, beams, rx]. Each pilot is heard on all its beams at
                once, so there may be as many as the receiver has RF chains. It may be left out for
                a receiver with one antenna. Several users all hear each pilot, and may have weights
                of their own, [users, pilots, beams, rx].
            f_bb: digital weights [pilots, chains], to send each pilot on several RF chains. `f` is
                then [pilots, tx, chains]. By default a pilot takes one chain.
            w_bb: digital weights [pilots, beams, chains], to form each receive beam on several RF
                chains. `w` is then [pilots, beams, rx, chains]. By default a beam takes one chain.

        Returns:
            `Measurements`, whose `y` is [pilots, beams, subcarriers], with the users in front if
            there are several. If there are sub-arrays, the receiver's and the transmitter's follow
            as two further axes. Its `f` and `w` are the beams that the hardware formed, and its
            `no` is the pilots' noise variance.

        Example:
            >>> import sionna_hcb as hcb
            >>> trials = hcb.Study(8, 4).draw(5)
            >>> dft = np.fft.fft(np.eye(8))  # eight pilots
            >>> heard = trials.measure(dft, np.ones((8, 1, 4)))
            >>> heard.y.shape  # [trials, pilots, beams, subcarriers]
            (5, 8, 1, 1)
        """
        tx, rx = self._setup.tx, self._setup.rx
        if f is None and w is not None and tx.num_elements == 1:
            pilot_axis = -3 if w_bb is None else -4
            f = np.ones((np.shape(w)[pilot_axis], 1))
        f, tx_chains = self._formed_beams("f", tx, f, f_bb, ["pilots"])
        num_pilots = f.shape[-2]
        if w is None and rx.num_elements == 1:
            w = np.ones((num_pilots, 1, 1))
        w, chains_per_beam = self._formed_beams("w", rx, w, w_bb, [num_pilots, "beams"])
        _check_chains("f", tx, tx_chains)
        _check_chains("w", rx, chains_per_beam * w.shape[-2])
        return self._send(f, w)

    def measure_beams(
        self,
        tx_beams: npt.ArrayLike,
        rx_beams: npt.ArrayLike,
        tx_level: int = -1,
        rx_level: int = -1,
    ) -> Measurements:
        """Send pilots through beams of the codebooks, and return what the receiver hears.

        Pilot k is sent on `tx_beams[k]` and heard on `rx_beams[k]`. Each call counts as one round
        of feedback.

        Args:
            tx_beams: [pilots], indices into a level of the codebook `tx`.
            rx_beams: [pilots], indices into a level of the codebook `rx`; or [pilots, beams], to
                hear each pilot on several beams at once. With the users or the trials in front,
                give the axis of the beams even if it has length 1.
            tx_level: the level of the transmit beams. 0 is the widest, and -1, the default, is the
                narrowest.
            rx_level: the level of the receive beams, counted in the same way.

        Returns:
            `Measurements`, whose `y` is [pilots, beams, subcarriers], with the users in front if
            there are several. If there are sub-arrays, the receiver's and the transmitter's follow
            as two further axes. Its `f` and `w` are the weights of the beams.

        Example:
            >>> import sionna_hcb as hcb
            >>> trials = hcb.Study(8, 4).draw(5)
            >>> heard = trials.measure_beams([0, 1, 2], [0, 0, 0])
            >>> heard.y.shape  # [trials, pilots, beams, subcarriers]
            (5, 3, 1, 1)
        """
        tx = _checked_level("tx_level", self._setup.tx, tx_level)
        rx = _checked_level("rx_level", self._setup.rx, rx_level)
        tx_beams = checked_indices("tx_beams", np.atleast_1d(tx_beams), tx.num_beams)
        rx_beams = checked_indices("rx_beams", np.atleast_1d(rx_beams), rx.num_beams)
        if rx_beams.ndim == 1:
            rx_beams = rx_beams[:, None]
        f = tx.vectors[tx_beams].conj()  # [..., pilots, tx]
        w = rx.vectors[rx_beams]  # [..., pilots, beams, rx]
        _check_shape("tx_beams", tx_beams.shape, ["pilots"], self._optional_axes("f"))
        _check_shape("rx_beams", rx_beams.shape, [f.shape[-2], "beams"], self._optional_axes("w"))
        num_beams = w.shape[-2]
        most = beams_at_once(self._setup.rx.book, rx_level)
        if num_beams > most:
            raise Broken(
                f"rx_beams has {num_beams} beams at once, but the RF chains form {most} of this "
                "level; spread them over more pilots, or give chains_per_beam=1"
            )
        return self._send(f, w)

    @overload
    def feed_back(self, choice: int | np.integer, num_choices: int) -> np.integer: ...

    @overload
    def feed_back(
        self, choice: np.ndarray | Tensor | Sequence[npt.ArrayLike], num_choices: int
    ) -> np.ndarray: ...

    def feed_back(self, choice: object, num_choices: int) -> np.integer | np.ndarray:
        """Report a decision of the receiver, and return what the transmitter learns of it.

        With the probability `impairments.feedback_error`, each index arrives as a random other
        one. If a method sends pilots, returns beams and never calls this, the transmit beams that
        it returns are fed back in that way.

        Args:
            choice: an index from 0 to `num_choices - 1`, or an array of them.
            num_choices: how many values an index can take.

        Returns:
            The indices that arrive, shaped like `choice`.

        Example:
            >>> import sionna_hcb as hcb
            >>> trials = hcb.Study(8, 4).draw(3)  # whose feedback has no errors
            >>> trials.feed_back([5, 0, 7], num_choices=8).tolist()
            [5, 0, 7]
        """
        count = _checks.integer("num_choices", num_choices)
        self._ledger.has_fed_back = True
        received = self._air.received(checked_indices("choice", choice, count), count)
        return received[()]  # a scalar, if it has no axes

    def round(self, f_rf: npt.ArrayLike, end: str | None = None) -> np.ndarray:
        """Return what the phase shifters would set for an analog stage of either end.

        Each entry gets modulus 1 and the nearest phase that the shifters have, or 0 where its chain
        has no wire to its antenna. A column of zeros stays off. Design a digital stage behind the
        result, since rounding afterwards would undo it.

        Args:
            f_rf: the analog precoder or combiner, [..., antennas, chains]. A vector is one column.
            end: "tx" or "rx". By default it is the end that has so many antennas. It is needed
                only if both have, and their shifters differ.

        Returns:
            The complex stage, shaped like `f_rf`.

        Example:
            >>> import sionna_hcb as hcb
            >>> trials = hcb.Study(4, 1).draw(1)
            >>> f_rf = trials.round([2, 3j, -0.5, 1 + 1j])
            >>> np.abs(f_rf).round(6).tolist()
            [1.0, 1.0, 1.0, 1.0]
        """
        stage = checked_numbers("f_rf", f_rf)
        columns = stage[:, None] if stage.ndim == 1 else stage
        ends = {"tx": self._setup.tx, "rx": self._setup.rx}
        candidates = list(ends.values())
        if end is not None:
            candidates = [ends[_checks.choice("end", end, ends)]]
        fitting = [each for each in candidates if columns.shape[-2:-1] == (each.num_ant,)]
        if not fitting:
            sizes = " or ".join(f"[{each.num_ant}, chains]" for each in candidates)
            raise Broken(f"round got the shape {list(stage.shape)}; give {sizes}")
        kinds_of_shifters = {(each.book.num_bits, each.num_subarrays) for each in fitting}
        if len(kinds_of_shifters) > 1:
            raise Broken('both ends have that many antennas; give round end="tx" or end="rx"')
        return fitting[0].rounded(columns).reshape(stage.shape)

    @property
    def _has_users(self) -> bool:
        """Whether there are several users, who then have an axis in what the method sees."""
        return self._setup.service.num_users > 1

    @cached_property
    def _air(self) -> Air:
        """The channel with its noise, which is made when pilots or feedback first need it."""
        h = self._h
        no = self._pilot_no
        if not self._has_users:
            h = h[..., 0, :, :, :]
        elif isinstance(no, np.ndarray):
            no = no[:, None]  # [trials, 1], for all users
        bound = self._setup.bound
        tx, rx = bound.tx_codebook.geometry, bound.rx_codebook.geometry
        return Air(h, no, tx, rx, bound.impairments, seed=[*self._seed, NOISE_STREAM])

    def _optional_axes(self, name: str) -> tuple[int, ...]:
        """Return the axes that "f" or "w" may have in front: the trials, and for "w" the users."""
        trials_axis = self._h.shape[:-4]
        if name == "w" and self._has_users:
            return (*trials_axis, self._h.shape[-4])
        return trials_axis

    def _formed_beams(
        self,
        name: str,
        end: EndHardware,
        analog: npt.ArrayLike | None,
        digital: npt.ArrayLike | None,
        beam_axes: ShapePattern,
    ) -> tuple[np.ndarray, int]:
        """Return the beams that an end forms of these settings, and the chains that each takes.

        The beams are [..., *beam_axes, elements].
        """
        analog = checked_numbers(name, analog)
        pattern: list[int | str] = [*beam_axes, end.num_elements]
        if digital is not None:
            pattern.append("chains")
        _check_shape(name, analog.shape, pattern, self._optional_axes(name))
        if digital is None:
            return end.pilot_beams(name, analog, None), 1
        digital = checked_numbers(f"{name}_bb", digital)
        *leading, _, num_chains = analog.shape
        _check_shape(f"{name}_bb", digital.shape, [*leading, num_chains], optional=())
        return end.pilot_beams(name, analog, digital), num_chains

    def _send(self, f: np.ndarray, w: np.ndarray) -> Measurements:
        """Count and send pilots through f [..., pilots, tx] and w [..., pilots, beams, rx]."""
        self._count_pilots(f.shape[-2])
        if self._has_users and f.ndim == 3:
            f = f[:, None]  # [trials, 1, pilots, tx], which all users hear
        y = self._air.hear(f, w)
        no = _own_copy(self._pilot_no)
        pilot_axis = -5 if self._air.has_subarrays else -3
        return Measurements(y, f, w, no, _pilot_axis=pilot_axis, _has_users=self._has_users)

    def _count_pilots(self, pilots: int) -> None:
        """Enter one round of pilots in the ledger, unless they pass the budget or `MAX_HEARD`."""
        ledger = self._ledger
        budget = self._setup.bound.num_pilots
        if budget is not None and ledger.num_pilots + pilots > budget:
            raise Broken(
                f"{pilots} pilots after {ledger.num_pilots} pass the budget of {budget}; send "
                "fewer, or raise num_pilots (--pilots)"
            )
        values_per_pilot = self._h.size // self._h.shape[-1]
        if pilots * values_per_pilot > MAX_HEARD:
            raise Broken(
                f"{pilots} pilots at once form over {MAX_HEARD} values; send them in parts"
            )
        ledger.num_pilots += pilots
        ledger.num_rounds += 1


def _own_copy(no: float | np.ndarray) -> float | np.ndarray:
    """Return a noise variance that the method may change without changing the trial's."""
    return no.copy() if isinstance(no, np.ndarray) else no


def fits_pattern(shape: tuple[int, ...], pattern: ShapePattern) -> bool:
    """Return whether a shape has the pattern's axes and sizes, and no empty axis."""
    if len(shape) != len(pattern) or 0 in shape:
        return False
    for size, wanted in zip(shape, pattern, strict=True):
        if size != wanted and not isinstance(wanted, str):
            return False
    return True


def _check_shape(
    name: str, shape: tuple[int, ...], pattern: ShapePattern, optional: tuple[int, ...]
) -> None:
    """Check that a shape fits the pattern, with none, all or the last of `optional` in front."""
    num_in_front = len(shape) - len(pattern)
    if 0 <= num_in_front <= len(optional):
        num_left_out = len(optional) - num_in_front
        if fits_pattern(shape, [*optional[num_left_out:], *pattern]):
            return
    in_front = f", or with {list(optional)} in front" if optional else ""
    wanted = ", ".join(map(str, pattern))
    raise Broken(f"{name} has the shape {list(shape)}; give [{wanted}]{in_front}")


def _check_chains(name: str, end: EndHardware, num_chains: int) -> None:
    """Check that a sub-array has the RF chains that one pilot takes."""
    if num_chains > end.book.num_rf_chains:
        raise Broken(
            f"{name} takes {num_chains} RF chains at once, but there are "
            f"{end.book.num_rf_chains}; spread its beams over more pilots"
        )


def _checked_level(name: str, end: EndHardware, index: int) -> Level:
    """Return a level of an end's codebook. A negative index counts from the narrowest."""
    levels = end.book.levels
    return levels[_checks.integer(name, index, -len(levels), len(levels) - 1)]


def checked_numbers(name: str, value: object) -> np.ndarray:
    """Return a value as a complex array, and refuse NaN and infinity."""
    try:
        on_host = value if type(value) is np.ndarray else _checks.on_host(value)
        array = np.asarray(on_host, complex)
    except (TypeError, ValueError):
        raise Broken(f"{name} is a {type(value).__name__}; give an array of numbers") from None
    if not np.isfinite(array).all():  # None has become NaN
        problem = "is missing" if value is None else "holds a NaN or an infinity"
        raise Broken(f"{name} {problem}")
    return array


def checked_indices(name: str, value: object, count: int) -> np.ndarray:
    """Return a value as an array of integers, and refuse any outside 0 to `count - 1`."""
    indices = np.asarray(_checks.on_host(value))
    if indices.dtype.kind not in "iu" or not indices.size:
        raise Broken(f"{name} is {value!r}; give integers")
    if indices.min() < 0 or indices.max() >= count:
        wrong = indices.min() if indices.min() < 0 else indices.max()
        raise Broken(f"{name} holds {wrong}; give indices from 0 to {count - 1}")
    return indices
