"""Weights that a function designs for the true channel. Its RF chains are the ports."""

import functools
import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from sionna_hcb import _checks
from sionna_hcb.backend import ops
from sionna_hcb.backend.linalg import power
from sionna_hcb.beamforming.multipath import Multipath
from sionna_hcb.beamforming.weights import DelayedWeights, HybridWeights
from sionna_hcb.channel.band import Band
from sionna_hcb.choosers.base import Chooser
from sionna_hcb.choosers.choice import Choice, Service, Situation
from sionna_hcb.choosers.front_ends import FrontEnds
from sionna_hcb.pilots.impairments import IDEAL, Impairments

# A function of h, and of its subcarriers' `frequencies` if it has that parameter.
DesignFunction = Callable[..., HybridWeights | DelayedWeights]


class Designed(Chooser):
    """One user keeps the design's shares of the power. Several get the link's precoder."""

    _design: DesignFunction

    def __init__(
        self, design: DesignFunction, band: Band, impairments: Impairments = IDEAL
    ) -> None:
        super().__init__(FrontEnds(impairments=impairments))
        asked = inspect.signature(design).parameters.get("frequencies")
        if asked is not None and asked.default is asked.empty:
            design = functools.partial(design, frequencies=band.pilot_frequencies)
        self._borrow(_design=design)

    def choose(self, situation: Situation, service: Service) -> Choice:
        h = situation.h
        found = self._design(h.matrix() if isinstance(h, Multipath) else h)
        if not hasattr(found, "f_rf"):
            remedy = "return what hybrid_weights or multi_user_weights does"
            raise _checks.refuse("search(h)", type(found).__name__, remedy)
        return Choice(stages=found, result=found)

    def follow(self, situation: Situation, before: Any) -> Choice:
        return Choice(stages=before, result=before)


class UsersDesign(Designed):
    """A design that a user gave to a link, who may expect its digital stage to stay."""

    def choose(self, situation: Situation, service: Service) -> Choice:
        choice = super().choose(situation, service)
        if service.num_users > 1 and choice.result.f_bb is not None:
            powers = ops.sum(power(choice.result.f), -2)
            ops.observe(
                ops.max(ops.reshape(powers, [-1]), 0) * service.num_users, _warn_of_unequal_powers
            )
        return choice


def _warn_of_unequal_powers(largest_over_equal: np.ndarray) -> None:
    if largest_over_equal > 1.05:
        _checks.warn(
            "the design gives its users unequal powers, but a link keeps only its analog stages; "
            "give the link precoder=, or return the stages from a function under @hcb.method"
        )
