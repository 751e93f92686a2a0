"""One line of a study's results."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from sionna_hcb.report.measures import MARKS, declared_columns


@dataclass(frozen=True)
class Row:
    """One curve at one SNR. `_low` and `_high` bound 95% intervals; None does not apply.

    Attributes:
        num_trials: the trials behind BER and BLER. `min_errors` can make them fewer than
        num_channels: those behind all other figures.
        num_blocked: the trials left out of both.
        success, within_1_db, gain_loss_db: how the first pair found compares with the codebooks'
            own best pair: the share that are it, the share within 1 dB of it, and the mean dB lost.
        gain_db: 10·log10 of the mean beamforming gain of a stream. Strong trials decide that
            mean, so it hides failures: compare by rate.
        gain_p10_db: the gain that a tenth of the trials stay below, to 0.1 dB.
        search, swept: the curve's search or reference, and the swept settings that it depends on.
        ber, bler: a block is what one stream sends in one trial.
        spectral_efficiency, net_rate: in bit/s/Hz; the second without the overhead's share of a
            coherence block.
        num_sounding_pilots: those that sound the transmit ports after training, if it has several.
        nmse_db: an estimate's summed squared error over the channels' summed power.
        num_feedback_rounds: how often training waits for the receiver's answer.
        weakest_rate: of several users, whose sum is the spectral efficiency.
        collision_rate: the share of those users whose beam a stronger one had taken.
        further: all other columns by name, such as `spectral_efficiency_low`. Each is also an
            attribute.
    """

    curve: str
    snr_db: float
    num_pilots: int | None
    num_trials: int
    success: float | None
    success_low: float | None
    success_high: float | None
    gain_loss_db: float | None
    ber: float
    ber_low: float
    ber_high: float
    spectral_efficiency: float | None
    gain_db: float | None = None
    bler: float | None = None
    bler_low: float | None = None
    bler_high: float | None = None
    within_1_db: float | None = None
    net_rate: float | None = None
    num_blocked: int | None = None
    num_channels: int | None = None
    gain_p10_db: float | None = None
    search: str | None = None
    swept: dict[str, Any] = field(default_factory=dict, hash=False)
    num_sounding_pilots: int | None = None
    nmse_db: float | None = None
    num_feedback_rounds: int | None = None
    weakest_rate: float | None = None
    collision_rate: float | None = None
    further: dict[str, float] = field(default_factory=dict, hash=False)

    @classmethod
    def of(cls, cells: Mapping[str, Any]) -> "Row":
        """Return the row with these cells under the names of their columns."""
        own = {name: cells.get(name) for name in FIELDS}
        further = {name: x for name, x in cells.items() if name not in own and x is not None}
        return cls(**own, further=further)  # type: ignore[arg-type]

    def cell(self, column: str) -> Any:
        """Return its value in any column, or None if that does not apply to it."""
        return getattr(self, column) if column in FIELDS else self.further.get(column)

    @property
    def marks(self) -> list[str]:
        """What a reader must know of a user's method to compare it fairly."""
        return [words for name, words in MARKS.items() if self.further.get(name)]

    def __getattr__(self, name: str) -> float | None:
        further = vars(self).get("further", {})
        if name not in further and name not in declared_columns():
            raise AttributeError(f"a row has no column {name!r}")
        return further.get(name)


# The columns that every release since 0.3.0 has, in their order.
FIELDS = [each.name for each in dataclasses.fields(Row) if each.name not in ("swept", "further")]
