"""Weights that a function designs for the true channel. Its RF chains are the ports."""

import functools
import inspect
from collections.abc import Callable

import numpy as np

from sionna_hcb import _checks
from sionna_hcb.backend import ops
from sionna_hcb.backend.linalg import power
from sionna_hcb.beamforming.weights import DelayedWeights, HybridWeights
from sionna_hcb.channel.band import Band
from sionna_hcb.choosers.base import Chooser
from sionna_hcb.choosers.choice import Choice, Service, Situation
from sionna_hcb.choosers.front_ends import FrontEnds
from sionna_hcb.pilots.impairments import IDEAL, Impairments

# A function of h, and of its subcarriers' `frequencies` if it has that parameter.
DesignFunction = Callable[..., HybridWeights | DelayedWeights]

EQUAL_POWER_MARGIN = 1.05  # a user's power, over an equal share, that still counts as equal


class Designed(Chooser):
    """A chooser that calls a design function with the true channel.

    One user keeps the design's shares of the power. Several users get the link's precoder.
    """

    _design: DesignFunction

    def __init__(
        self, design: DesignFunction, band: Band, impairments: Impairments = IDEAL
    ) -> None:
        super().__init__(FrontEnds(impairments=impairments))
        parameter = inspect.signature(design).parameters.get("frequencies")
        needs_frequencies = parameter is not None and parameter.default is parameter.empty
        if needs_frequencies:
            design = functools.partial(design, frequencies=band.pilot_frequencies)
        self._borrow(_design=design)

    def choose(self, situation: Situation, service: Service) -> Choice:
        weights = self._design(situation.dense_channel())
        if not hasattr(weights, "f_rf"):
            remedy = "return what hybrid_weights or multi_user_weights does"
            raise _checks.refuse("search(h)", type(weights).__name__, remedy)
        return Choice(stages=weights, result=weights)

    def follow(self, situation: Situation, before: HybridWeights | DelayedWeights) -> Choice:
        return Choice(stages=before, result=before)


class UsersDesign(Designed):
    """A design that the library's user gave to a link.

    They may expect its digital stage to stay, so this warns if the link drops unequal powers.
    """

    def choose(self, situation: Situation, service: Service) -> Choice:
        choice = super().choose(situation, service)
        weights = choice.result
        if service.num_users > 1 and weights.f_bb is not None:
            powers = ops.sum(power(weights.f), -2)  # [batch, ..., users]
            largest = ops.max(ops.reshape(powers, [-1]), 0)
            ops.observe(largest * service.num_users, _warn_of_unequal_powers)
        return choice


def _warn_of_unequal_powers(largest_over_equal: np.ndarray) -> None:
    if largest_over_equal > EQUAL_POWER_MARGIN:
        _checks.warn(
            "the design gives its users unequal powers, but a link keeps only its analog stages; "
            "give the link precoder=, or return the stages from a function under @hcb.method"
        )
