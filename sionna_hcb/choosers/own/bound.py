"""A user's method together with the hardware that it runs on."""

from typing import Any

from sionna_hcb import _checks
from sionna_hcb.backend import inputs
from sionna_hcb.choosers.own.function import UserFunction
from sionna_hcb.codebook.book import Codebook, checked_codebook
from sionna_hcb.pilots.impairments import Impairments, checked_impairments

MAX_DELAY_RANGE = 1e-15, 1e-6  # the least and the most that `max_delay` may be, in seconds


class BoundMethod:
    """A method on given hardware, which `HybridLink` and `BeamformedChannel` take as a search.

    Calling a method with two codebooks returns one.

    Attributes:
        method: the user's function, with what its decorator says of it.
        tx_codebook, rx_codebook: they give each end's array, RF chains and phase shifters.
        num_pilots: the most pilots that one trial may send, or None for no limit.
        impairments: the impairments of the pilots and of feedback.
        num_delays: the true time delays behind each RF chain, or None if there are none.
        max_delay: the longest of those delays, in seconds.
        options: the precision of the link, and its device if one was given.
    """

    def __init__(
        self,
        method: UserFunction,
        tx_codebook: Codebook,
        rx_codebook: Codebook,
        num_pilots: int | None,
        impairments: Impairments | None,
        num_delays: int | None,
        max_delay: float,
        precision: str | None,
        device: str | None,
    ) -> None:
        self.method = method
        self.tx_codebook = checked_codebook("tx_codebook", tx_codebook)
        self.rx_codebook = checked_codebook("rx_codebook", rx_codebook)
        if num_pilots is not None:
            num_pilots = _checks.integer("num_pilots", num_pilots, 0)
        self.num_pilots = num_pilots
        self.impairments = checked_impairments(impairments)
        self.num_delays = None if num_delays is None else _checks.integer("num_delays", num_delays)
        shortest, longest = MAX_DELAY_RANGE
        self.max_delay = _checks.real("max_delay in seconds", max_delay, shortest, longest)
        self.options: dict[str, Any] = {"precision": inputs.precision(precision)}
        if device is not None:
            self.options["device"] = device
        self.__name__ = method.__name__

    @staticmethod
    def _setting_names() -> list[str]:
        """Return the names of the attributes that decide its results, as a layer does."""
        hardware = ["tx_codebook", "rx_codebook", "num_delays", "max_delay"]
        return ["method", *hardware, "num_pilots", "impairments"]

    def __repr__(self) -> str:
        return f"{self.method!r}({self.tx_codebook!r}, {self.rx_codebook!r})"
