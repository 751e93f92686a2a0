"""A user's method together with the hardware that it runs on."""

from typing import Any

from sionna_hcb import _checks
from sionna_hcb.backend import inputs
from sionna_hcb.choosers.own.function import UserFunction
from sionna_hcb.codebook.book import Codebook, checked_codebook
from sionna_hcb.pilots.impairments import Impairments, checked_impairments


class BoundMethod:
    """What calling a method with two codebooks returns. `Method.__call__` has the arguments."""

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
        self.num_pilots = (
            None if num_pilots is None else _checks.integer("num_pilots", num_pilots, 0)
        )
        self.impairments = checked_impairments(impairments)
        self.num_delays = None if num_delays is None else _checks.integer("num_delays", num_delays)
        self.max_delay = _checks.real("max_delay in seconds", max_delay, 1e-15, 1e-6)
        self.options: dict[str, Any] = {"precision": inputs.precision(precision)}
        if device is not None:
            self.options["device"] = device
        self.__name__ = method.__name__

    @staticmethod
    def _setting_names() -> list[str]:
        """Return the attributes that decide its results, as a layer does."""
        hardware = ["tx_codebook", "rx_codebook", "num_delays", "max_delay"]
        return ["method", *hardware, "num_pilots", "impairments"]

    def __repr__(self) -> str:
        return f"{self.method!r}({self.tx_codebook!r}, {self.rx_codebook!r})"
