"""What real hardware does to pilots, and to the decisions that are fed back."""

import contextlib
import dataclasses
import math
from collections.abc import Iterator
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

from sionna_hcb import _checks
from sionna_hcb.backend import ops
from sionna_hcb.backend.base import serializable
from sionna_hcb.backend.linalg import orthonormalizer, power, root, scaled
from sionna_hcb.backend.types import Tensor

MAX_ANGLE = 360.0  # so that any number of degrees gets its warning
BEARABLE_DRIFT = 0.5  # radians rms, at which a coherent sum loses about 1 dB


@serializable
@dataclass(frozen=True, kw_only=True)
class Impairments:
    """Pilots that are not ideal. Give them to a search, a sweep, a tracker or an estimator.

    Args:
        phase_noise: the deviation, in radians, of a normal step that the oscillators' phase takes
            from one pilot to the next. The beams and subcarriers that hear one pilot share it.
        frequency_offset: each link's phase also turns by a fixed angle from pilot to pilot, uniform
            within ± this, in radians. For Δf Hz and pilots T seconds apart, that is 2π·Δf·T.
        chain_noise: this share s of `no` enters after a passive splitter. With K beams at once,
            each has the antennas' noise (1 - s)·no and a noise s·K·no of its own. This also holds
            for the receive ports of a link or a `BeamformedChannel`. A link therefore switches
            off the chains that its sounding shows to cost more than they bring.
        feedback_error: with this probability, each beam that the transmitter must learn is another
            of its choices.

    >>> Impairments(chain_noise=1).noise_rise(4)
    4.0
    """

    phase_noise: float = 0.0
    frequency_offset: float = 0.0
    chain_noise: float = 0.0
    feedback_error: float = 0.0

    def __post_init__(self) -> None:
        for name in ("phase_noise", "frequency_offset"):
            angle = _checks.radians(name, getattr(self, name), MAX_ANGLE, usual=1.5)
            object.__setattr__(self, name, angle)
        for name in ("chain_noise", "feedback_error"):
            object.__setattr__(self, name, _checks.real(name, getattr(self, name), 0, 1))

    @property
    def turns_phase(self) -> bool:
        return bool(self.phase_noise or self.frequency_offset)

    def drift(self, num_pilots: int, with_offset: bool = True) -> float:
        """The rms of the phase about its mean over so many pilots."""
        span = num_pilots**2 - 1
        walked = self.phase_noise**2 * span / (6 * num_pilots)
        turned = self.frequency_offset**2 * span / 36 if with_offset else 0
        return math.sqrt(walked + turned)

    def noise_rise(self, at_once: int) -> float:
        """The noise of each of so many beams, over `no`."""
        return 1 + self.chain_noise * (at_once - 1)

    def covariance(self, overlaps: Tensor) -> Tensor:
        """That of the noise over `no`, for beams at once with these products WᴴW, [..., K, K]."""
        if not self.chain_noise:
            return overlaps
        count = overlaps.shape[-1]
        own = self.chain_noise * count * ops.eye(count, overlaps.dtype)
        return scaled(overlaps, 1 - self.chain_noise) + own

    def whitener(self, columns: Tensor, split: Tensor = None) -> Tensor:
        """The triangular T, [..., K, K], that whitens the noise behind unit `columns`.

        `split`, [..., K], is how many beams shared the splitter with each: by default all that
        have antennas in common with it, and 0 for one that only fills a place.
        """
        if not self.chain_noise:
            return orthonormalizer(columns)
        count = columns.shape[-1]
        reaches = ops.stop_gradient(ops.sign(power(columns)))
        if split is None:
            split = ops.sum(ops.sign(ops.matmul(reaches, reaches, transpose_a=True)), -1)
        shares = ops.max(reaches, -2, keepdims=True) * split[..., None, :]
        shared = scaled(columns, (1 - self.chain_noise) ** 0.5 * ops.sign(shares))
        own = scaled(ops.eye(count, columns.dtype), root(self.chain_noise * shares))
        return orthonormalizer(ops.concat([shared, own], -2))

    def received(self, choice: Tensor, num_choices: int) -> Tensor:
        """int32 indices below `num_choices`, as the transmitter learns them."""
        if not self.feedback_error or num_choices < 2:
            return choice
        chance, which = ops.unstack(ops.uniform([2, *ops.dims(choice)], ops.float32))
        step = 1 + ops.minimum(ops.cast(which * (num_choices - 1), ops.int32), num_choices - 2)
        return ops.where(chance < self.feedback_error, (choice + step) % num_choices, choice)

    def get_config(self) -> dict[str, Any]:
        return dataclasses.asdict(self)

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> "Impairments":
        return cls(**config)


IDEAL = Impairments()
_imposed: ContextVar[Impairments | None] = ContextVar("impairments", default=None)


class Oscillators:
    """The phase between the two ends of each link, which is 0 at the first pilot."""

    def __init__(self, impairments: Impairments, like: Tensor) -> None:
        self._deviation = impairments.phase_noise
        self._phase = ops.zeros_like(like)[:, None]
        share = 2 * ops.uniform(ops.dims(self._phase), like.dtype) - 1
        self._turn = impairments.frequency_offset * share

    def advance(self, count: int) -> Tensor:
        """[links, count], the phases of the next pilots."""
        shape = [ops.dims(self._phase)[0], count]
        steps = self._turn + self._deviation * ops.normal(shape, self._phase.dtype)
        after = self._phase + ops.cumsum(steps)
        self._phase = after[:, -1:] % (2 * math.pi)
        return after - steps


def checked_impairments(value: object) -> Impairments:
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
    if drift > BEARABLE_DRIFT:
        _checks.warn(
            f"{what} needs phase-coherent pilots, but its impairments let the phase drift by "
            f"{drift:.2g} radians rms; {remedy}"
        )
