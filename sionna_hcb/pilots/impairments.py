"""What real hardware does to pilots, and to the decisions that are fed back."""

import contextlib
import dataclasses
import math
from collections.abc import Iterator
from contextvars import ContextVar
from dataclasses import dataclass

from sionna_hcb import _checks
from sionna_hcb.backend import ops
from sionna_hcb.backend.base import serializable
from sionna_hcb.backend.linalg import orthonormalizer, power, root, scaled
from sionna_hcb.backend.types import Tensor

MAX_ANGLE = 360.0  # so that any number of degrees gets its warning
USUAL_ANGLE = 1.5  # radians, beyond which a round number is likely meant in degrees
BEARABLE_DRIFT = 0.5  # radians rms, at which a coherent sum loses about 1 dB


@serializable
@dataclass(frozen=True, kw_only=True)
class Impairments:
    """What imperfect hardware does to pilots and to feedback.

    Give it to a search, a sweep, a tracker or an estimator. Each impairment is 0 by default.

    Args:
        phase_noise: the deviation, in radians, of a normal step that the oscillators' phase takes
            from one pilot to the next. The beams and subcarriers that hear one pilot share it.
        frequency_offset: each link's phase also turns by a fixed angle from pilot to pilot, uniform
            within ± this, in radians. For Δf Hz and pilots T seconds apart, that is 2π·Δf·T.
        chain_noise: the share s of `no`, from 0 to 1, that enters after a passive splitter. With K
            beams at once, each has the antennas' noise (1 - s)·no and a noise s·K·no of its own.
            This also holds for the receive ports of a link or a `BeamformedChannel`. A link
            therefore switches off the chains that its sounding shows to cost more than they bring.
        feedback_error: the probability that a beam which the transmitter must learn arrives as
            another of its choices.

    Example:
        >>> Impairments(chain_noise=1).noise_rise(4)
        4.0
    """

    phase_noise: float = 0.0
    frequency_offset: float = 0.0
    chain_noise: float = 0.0
    feedback_error: float = 0.0

    def __post_init__(self) -> None:
        for name in ("phase_noise", "frequency_offset"):
            angle = _checks.radians(name, getattr(self, name), MAX_ANGLE, usual=USUAL_ANGLE)
            object.__setattr__(self, name, angle)
        for name in ("chain_noise", "feedback_error"):
            share = _checks.real(name, getattr(self, name), 0, 1)
            object.__setattr__(self, name, share)

    @property
    def turns_phase(self) -> bool:
        """Whether the phase changes from one pilot to the next."""
        return bool(self.phase_noise or self.frequency_offset)

    def drift(self, num_pilots: int, with_offset: bool = True) -> float:
        r"""Return the rms of the phase about its mean over a training, in radians.

        For n pilots, the phase noise σ and the frequency offset ω, it is

        .. math:: \sqrt{(n^2 - 1) \left( \frac{\sigma^2}{6n} + \frac{\omega^2}{36} \right)}.

        Args:
            num_pilots: the length n of the training.
            with_offset: whether the frequency offset counts, True by default.

        Example:
            >>> round(Impairments(phase_noise=0.1).drift(20), 2)
            0.18
        """
        span = num_pilots**2 - 1
        from_noise = self.phase_noise**2 * span / (6 * num_pilots)
        from_offset = self.frequency_offset**2 * span / 36 if with_offset else 0
        return math.sqrt(from_noise + from_offset)

    def noise_rise(self, at_once: int) -> float:
        """Return the noise variance of each beam over `no`, which is 1 + s·(K - 1).

        Args:
            at_once: the number K of beams that share the splitter.

        Example:
            >>> Impairments(chain_noise=0.5).noise_rise(3)
            2.0
        """
        return 1 + self.chain_noise * (at_once - 1)

    def covariance(self, overlaps: Tensor) -> Tensor:
        """Return the noise covariance of K beams over `no`, which is (1 - s)·WᴴW + s·K·I.

        Args:
            overlaps: the products WᴴW of the beams, complex [..., K, K] like the result.
        """
        if not self.chain_noise:
            return overlaps
        count = overlaps.shape[-1]
        own = self.chain_noise * count * ops.eye(count, overlaps.dtype)
        return scaled(overlaps, 1 - self.chain_noise) + own

    def whitener(self, columns: Tensor, split: Tensor | None = None) -> Tensor:
        """Return the triangular matrix, [..., K, K], that whitens the noise behind K beams.

        Args:
            columns: the beams' weights, each of unit norm, complex [..., num_elements, K].
            split: [..., K], how many beams shared the splitter with each, and 0 for a beam that
                only fills a place. By default it counts all that have antennas in common with it.
        """
        if not self.chain_noise:
            return orthonormalizer(columns)
        count = columns.shape[-1]
        uses_antenna = ops.stop_gradient(ops.sign(power(columns)))  # [..., num_elements, K]
        if split is None:
            common_antennas = ops.matmul(uses_antenna, uses_antenna, transpose_a=True)
            split = ops.sum(ops.sign(common_antennas), -1)
        is_used = ops.max(uses_antenna, -2, keepdims=True)  # [..., 1, K]
        ways = is_used * split[..., None, :]
        # Each row is one source of white noise: first the antennas, and then the chains.
        from_antennas = scaled(columns, (1 - self.chain_noise) ** 0.5 * ops.sign(ways))
        from_chains = scaled(ops.eye(count, columns.dtype), root(self.chain_noise * ways))
        return orthonormalizer(ops.concat([from_antennas, from_chains], -2))

    def received(self, choice: Tensor, num_choices: int) -> Tensor:
        """Return indices as the transmitter learns them. An error gives any other index alike.

        Args:
            choice: the indices that the receiver reports, int32 of any shape.
            num_choices: how many values each index can take.
        """
        if not self.feedback_error or num_choices < 2:
            return choice
        chance, which = ops.unstack(ops.uniform([2, *ops.dims(choice)], ops.float32))
        other = ops.cast(which * (num_choices - 1), ops.int32)
        step = 1 + ops.minimum(other, num_choices - 2)  # from 1 to num_choices - 1
        return ops.where(chance < self.feedback_error, (choice + step) % num_choices, choice)

    def get_config(self) -> dict[str, float]:
        """Return the four values by name, for Keras to save."""
        return dataclasses.asdict(self)

    @classmethod
    def from_config(cls, config: dict[str, float]) -> "Impairments":
        """Return the impairments that Keras saved.

        Args:
            config: what `get_config` returned.
        """
        return cls(**config)


IDEAL = Impairments()
_imposed: ContextVar[Impairments | None] = ContextVar("impairments", default=None)


class Oscillators:
    """The phase between the two ends of each link, which is 0 at the first pilot.

    Args:
        impairments: they give the phase noise, and the bound of each link's frequency offset.
        like: any real tensor [links], for its size and type.
    """

    def __init__(self, impairments: Impairments, like: Tensor) -> None:
        self._deviation = impairments.phase_noise
        self._phase = ops.zeros_like(like)[:, None]  # [links, 1]
        share = 2 * ops.uniform(ops.dims(self._phase), like.dtype) - 1
        self._turn = impairments.frequency_offset * share

    def advance(self, count: int) -> Tensor:
        """Return the phases of the next pilots, [links, count], and move on past them."""
        shape = [ops.dims(self._phase)[0], count]
        steps = self._turn + self._deviation * ops.normal(shape, self._phase.dtype)
        after_each = self._phase + ops.cumsum(steps)
        self._phase = after_each[:, -1:] % (2 * math.pi)
        return after_each - steps


def checked_impairments(value: object) -> Impairments:
    """Return the impairments that apply: those `imposed`, or else the given ones, or else none."""
    if value is not None and not isinstance(value, Impairments):
        raise _checks.refuse("impairments", value, "give them as Impairments(phase_noise=0.1)")
    return _imposed.get() or value or IDEAL


@contextlib.contextmanager
def imposed(impairments: Impairments) -> Iterator[None]:
    """Give these impairments to every layer that is made meanwhile, unless they are none.

    So a study reaches the layers inside a user's function, which need not know of impairments.
    """
    before = _imposed.set(None if impairments == IDEAL else impairments)
    try:
        yield
    finally:
        _imposed.reset(before)


def warn_of_drift(what: str, drift: float, remedy: str) -> None:
    """Warn that `what` loses its coherence, if the phase drifts by too many radians rms."""
    if drift > BEARABLE_DRIFT:
        _checks.warn(
            f"{what} needs phase-coherent pilots, but its impairments let the phase drift by "
            f"{drift:.2g} radians rms; {remedy}"
        )
